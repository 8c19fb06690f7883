"""Define-XML 2.1 for a package's data sets, with analysis results metadata."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib import resources

from regfrt.report.context import Context
from regfrt.report.document import template_environment
from regfrt.report.wording import settings
from regfrt.results import Results
from regfrt.spec import Spec, spec_sha256
from regfrt.spec.analyses import Analysis
from regfrt.spec.sources import CONTROL
from regfrt.spec.values import spell
from regfrt.submission.columns import Column, Meaning, Origin, short_label
from regfrt.submission.datasets import Dataset
from regfrt.submission.ectd import Layout, escape
from regfrt.submission.xpt import TEXT_LENGTH, Variable

_STYLESHEET = "define2-1.xsl"
_PURPOSES = {"primary": "PRIMARY OUTCOME MEASURE", "secondary": "SECONDARY OUTCOME MEASURE"}


@dataclass(frozen=True)
class Item:
    """One variable of one data set."""

    oid: str
    variable: Variable
    derivation: str
    origin: Origin
    type: str = "text"
    key: int | None = None
    comment: str | None = None
    flag: bool = False
    levels: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Condition:
    item: str
    comparator: str
    values: list[str]


@dataclass(frozen=True)
class Result:
    """One analysis, with the conditions on the rows that it uses from each data set."""

    analysis: Analysis
    purpose: str
    outcome: str
    description: str
    rows: dict[str, list[Condition]]


def define_files(
    results: Results, datasets: list[Dataset], layout: Layout, time: str
) -> dict[str, bytes]:
    """The files `define.xml` and CDISC's stylesheet, which holds its own licence, by name."""
    spec = results.spec
    environment = template_environment().overlay(finalize=_printable)
    by_table = {dataset.table: dataset for dataset in datasets}
    text = environment.get_template("define.xml").render(
        study=spec.study,
        spec_sha256=spec_sha256(spec),
        layout=layout,
        stylesheet=_STYLESHEET,
        time=time,
        short_label=short_label,
        datasets=[(dataset, list(_items(dataset))) for dataset in datasets],
        results=[
            _result(spec, analysis, results[analysis.id].warning_codes, by_table)
            for analysis in spec.analyses
        ],
    )
    return {
        "define.xml": text.encode("ascii", "xmlcharrefreplace") + b"\n",
        _STYLESHEET: (resources.files("defineutils") / "definehtml" / _STYLESHEET).read_bytes(),
    }


def _printable(value: object) -> object:
    """Replace unprintable characters in text by spaces, since XML cannot hold most of them."""
    if type(value) is not str:
        return value
    return "".join(character if character.isprintable() else " " for character in value)


def _oid(dataset: Dataset, column: str) -> str:
    return f"{dataset.name}.{dataset.variable_of(column)}"


def _items(dataset: Dataset) -> Iterator[Item]:
    study, *others = dataset.variables
    variables = {variable.name: variable for variable in others}
    yield Item(f"{dataset.name}.{study.name}", study, "The spec's study id.", "Assigned", key=1)
    for column in dataset.columns:
        meaning = dataset.meanings[column.column]
        first, *further = (variables[name] for name in column.variables)
        yield Item(
            oid=f"{dataset.name}.{first.name}",
            variable=first,
            type="text" if first.is_text else column.kind,
            flag=column.kind == "flag",
            key=dataset.keys.index(column.column) + 2 if column.column in dataset.keys else None,
            derivation=meaning.derivation,
            origin=meaning.origin,
            comment=_comment(column, meaning, first),
            levels=_as_stored(meaning.levels),
        )
        for variable in further:
            derivation = (
                f"The next {TEXT_LENGTH} characters of {first.name}."
                if first.is_text
                else f"The exact value as text, where {first.name} can hold only the nearest."
            )
            yield Item(f"{dataset.name}.{variable.name}", variable, derivation, "Derived")


def _comment(column: Column, meaning: Meaning, variable: Variable) -> str | None:
    """A comment with a variable's full name and label, if XPT's limits changed either."""
    if variable.name == meaning.name.upper() and variable.label == meaning.label:
        return None
    return f"Full name: {column.column}. Full label: {meaning.label}."


def _as_stored(texts: list[str]) -> list[str]:
    return list(dict.fromkeys(escape(text)[:TEXT_LENGTH] for text in texts))


def _result(
    spec: Spec, analysis: Analysis, codes: Sequence[str], datasets: dict[str, Dataset]
) -> Result:
    data = datasets["analysis_data"]
    groups = ["treated", "control"]
    if analysis.traits.pools and spec.data.registries:
        groups.append("external")
    in_groups = Condition(_oid(data, "group"), "IN", groups)
    rows = {data.name: [in_groups, *_subgroup(spec, analysis, data)]}
    if spec.several_arms:
        compared, control, _ = spec.contrast_of(analysis)
        fitted = (*spec.active_arms, CONTROL) if analysis.all_arms else (*compared, control)
        arms = [spec.data.arm.name_of(code) for code in fitted]
        named = _as_stored(arms + [""] * ("external" in groups))
        rows[data.name].append(Condition(_oid(data, "arm"), "IN", named))
    if analysis.traits.pools and (log := datasets.get(f"selection/{analysis.id}")):
        rows[log.name] = [Condition(_oid(log, "borrowed"), "EQ", ["Y"])]
    if analysis.traits.scored and (scores := datasets.get("scores")):
        rows[scores.name] = [Condition(_oid(scores, "id"), "EQ", [analysis.id])]
    purpose = _PURPOSES.get(analysis.role, "EXPLORATORY OUTCOME MEASURE")
    rests_on = spec.validity_of(analysis, codes).reason
    text = f"{Context(spec).heading(analysis)}. {settings(spec.test_of(analysis))}. {rests_on}"
    return Result(analysis, purpose, _oid(data, str(analysis.endpoint)), text, rows)


def _subgroup(spec: Spec, analysis: Analysis, data: Dataset) -> Iterator[Condition]:
    if analysis.subgroup is None:
        return
    subgroup = spec.subgroups[analysis.subgroup]
    item = _oid(data, subgroup.covariate)
    if subgroup.levels:
        yield Condition(item, "IN", _as_stored(list(map(spell, subgroup.levels))))
    for comparator, limit in (("GE", subgroup.min), ("LT", subgroup.below)):
        if limit is not None:
            yield Condition(item, comparator, [spell(limit)])
