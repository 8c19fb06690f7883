"""Rules on the numbers and titles that a spec gives to its tables."""

from collections.abc import Iterator

from regfrt.spec.document import Fault
from regfrt.spec.hints import suggest
from regfrt.spec.model import Spec
from regfrt.spec.questions import questions


def table_keys(spec: Spec) -> dict[str, str]:
    """The report's key of each table that `tables` may name, by the name that it takes there."""
    keys = {"analysis_sets": "sets"}
    keys |= {"disposition": "disposition"} if spec.data.disposition else {}
    keys |= {"baseline": "baseline"} if spec.covariates else {}
    for question in questions(spec):
        for method in (question.main, *question.further):
            kind = "question" if method is question.main else "further"
            for analysis in method:
                keys[analysis.id] = f"{kind}/{question.first.id}"
                keys |= {f"{analysis.id}/{by}": f"levels/{method[0].id}/{by}" for by in analysis.by}
    return keys


def table_faults(spec: Spec) -> Iterator[Fault]:
    keys, seen = table_keys(spec) if spec.tables else {}, dict[object, str]()
    for name, heading in spec.tables.items():
        place = ("tables", name)
        if name not in keys:
            yield Fault(place, f"`{name}` is no analysis and no table. {suggest(name, keys)}")
        elif (first := seen.setdefault(keys[name], name)) != name:
            yield Fault(place, f"stands in the same table as `{first}`. Keep one of the two.")
        elif heading.number and (first := seen.setdefault((heading.number,), name)) != name:
            yield Fault((*place, "number"), f"`{first}` has this number too. Choose another.")
