"""Which tables a spec calls for. The report and the plan share their code and their numbers.

A table that is yielded here reaches the report, the plan's shells and the package's RTF files.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from regfrt.endpoints.estimators import estimator_of
from regfrt.report.context import Context
from regfrt.report.deciding import exhibits_of_tests
from regfrt.report.endpoint import exhibits_of
from regfrt.report.exhibits import APPENDIX, Table
from regfrt.report.tables import (
    borrowing,
    disposition,
    effects,
    looks,
    multiplicity,
    prognostic,
    sensitivity,
    specification,
    subjects,
)
from regfrt.report.tables import questions as by_question
from regfrt.results import Results
from regfrt.spec import spec_sha256
from regfrt.spec.analyses import Analysis
from regfrt.spec.model import TableHeading
from regfrt.spec.questions import is_key_result, questions
from regfrt.spec.rules.tables import table_keys
from regfrt.support.text import capital

SPECIFICATION = ("sources", "variables", "analyses", "interim")
"""The tables that the plan prints in full, not as shells."""
_OF_THE_SUBJECTS = ["sets", "disposition", "information", "baseline", "intercurrent"]
"""The tables of section 14.1."""


def numbered_tables(context: Context) -> dict[str, Table]:
    """All tables by key, with their numbers. The spec alone decides which there are.

    Those that earlier releases had come first, in their old order, which numbers the RTF files.
    """
    spec, tables = context.spec, dict(_tables(context))
    tables["sets"] = disposition.analysis_sets(context)
    tables |= {"disposition": disposition.disposition(context)} if spec.data.disposition else {}
    results = dict(_results(context))
    tables |= {key: table for key, table in results.items() if table}
    digest = spec_sha256(spec)[:8]
    keys = table_keys(spec) if spec.tables else {}
    stated = {keys[name]: heading for name, heading in spec.tables.items()}
    taken = {heading.number for heading in stated.values()}
    body = {"14.1.": _OF_THE_SUBJECTS, "14.2.": list(results)}
    appendices = [key for key in tables if not any(key in own for own in body.values())]
    for stem, own in (body | {APPENDIX: appendices}).items():
        numbers = (number for at in count(1) if (number := f"{stem}{at}") not in taken)
        for place, key in enumerate(key for key in own if key in tables):
            heading, table = stated.get(key, TableHeading()), tables[key]
            ids = f"; analysis {', '.join(table.analyses)}" * bool(table.analyses)
            tables[key] = replace(
                table,
                number=heading.number or next(numbers),
                title=heading.title or table.title,
                source=f"Spec {digest}{ids}" * (stem != APPENDIX),
                place=(stem, place),
            )
    return _with_warnings(context, tables) if context.results else tables


def keys_in(tables: dict[str, Table], section: str) -> list[str]:
    """The keys of the tables of a section, `14.1.`, `14.2.` or the appendices, in their order."""
    own = (key for key, table in tables.items() if table.place[0] == section)
    return sorted(own, key=lambda key: tables[key].place)


def _results(context: Context) -> Iterator[tuple[str, Table | None]]:
    """The tables of section 14.2: the key results, and then all others question by question.

    None stands for a table that `_tables` yields.
    """
    spec, every = context.spec, questions(context.spec)
    for question in (own for own in every if is_key_result(spec, own.first)):
        yield f"question/{question.first.id}", by_question.main(context, question)
    yield from (("boundaries", None), ("multiplicity", None))
    for question in every:
        first = question.first
        if not is_key_result(spec, first):
            yield f"question/{first.id}", by_question.main(context, question)
        if question.further:
            yield f"further/{first.id}", by_question.further(context, question)
        for analysis in question.analyses:
            yield from ((f"{kind}/{analysis.id}", None) for kind in sensitivity.TITLES)
        for method in (question.main, *question.further):
            for name in method[0].by:
                yield f"levels/{method[0].id}/{name}", by_question.levels(context, method, name)
    for question in every:
        yield from exhibits_of(context, question.first.endpoint).results_tables(question)


def _with_warnings(context: Context, tables: dict[str, Table]) -> dict[str, Table]:
    """Put each warning beside the conclusions that it bears on: in full once, and then in short."""
    assert context.results
    first: dict[str, object] = {}
    warned, by_id = (
        context.results.summary.warnings(),
        {own.id: own for own in context.spec.analyses},
    )
    for key in keys_in(tables, "14.2."):
        table, texts = tables[key], []
        for text, ids in warned.items() if key.startswith(("question/", "further/")) else ():
            if own := [by_id[name] for name in table.analyses if name in ids]:
                whose = _whose(context, own, [by_id[name] for name in table.analyses])
                if first.setdefault(text, table.number) != table.number:
                    text = f"{re.split(r'(?<=[.]) (?=[A-Z])', text)[0]} See Table {first[text]}."
                texts.append(whose + text)
        tables[key] = replace(table, warnings=texts)
    return tables


def _whose(context: Context, some: list[Analysis], shown: list[Analysis]) -> str:
    """The words that say which of a table's analyses a warning concerns; empty if it is all."""
    parts = [
        part
        for part in (context.short_name, context.compared)
        if len({part(own) for own in shown if not own.trend}) > 1
    ]
    if len(some) == len(shown):
        return ""
    names = (", ".join(part(own) for part in parts or [context.compared]) for own in some)
    return f"{capital('; '.join(names))}: "


def main_tables(results: Results) -> dict[str, Table]:
    """The report's tables of subjects and results, with the report's numbers."""
    tables = numbered_tables(Context(results.spec, results))
    return {key: table for key, table in tables.items() if key not in SPECIFICATION}


def _tables(context: Context) -> Iterator[tuple[str, Table]]:
    yield "sources", specification.sources(context)
    yield "variables", specification.variables(context)
    yield "analyses", specification.analyses(context)
    if plan := context.spec.interim:
        yield "interim", looks.planned(context, plan)
        yield "information", looks.reached(context, plan)
        yield "boundaries", looks.boundaries(context, plan)
        yield "corrections", looks.corrections(context)
    yield from _subjects(context)
    yield from _effects(context)
    yield from _adjustment(context)
    yield from _borrowing(context)
    for analysis in context.spec.analyses:
        for kind, table in sensitivity.displays(context, analysis):
            yield f"{kind}/{analysis.id}", table


def _subjects(context: Context) -> Iterator[tuple[str, Table]]:
    yield "flow", subjects.subject_flow(context)
    if context.spec.covariates:
        yield "baseline", subjects.baseline(context)
        if context.spec.data.registries:
            yield "balance", subjects.covariate_balance(context)
    if summarised := subjects.summarised(context):
        yield "records", subjects.records(context, summarised)
    if keys := [
        key for key, endpoint in context.spec.endpoints.items() if endpoint.intercurrent_events
    ]:
        yield "intercurrent", subjects.intercurrent_events(context, keys)
    yield "outcomes", subjects.outcomes(context)


def _effects(context: Context) -> Iterator[tuple[str, Table]]:
    yield (
        "results",
        effects.estimates(context, context.overall, "Estimates of the treatment effect"),
    )
    for group in context.grouped(context.spec.analyses):
        yield from exhibits_of(context, group[0].endpoint).tables(group)
    yield "tests", effects.exact_tests(context)
    if inverted := [analysis for analysis in context.tested if analysis.exact_ci]:
        yield "intervals", effects.exact_intervals(context, inverted)
    if plan := context.spec.multiplicity:
        yield "multiplicity", multiplicity.adjusted(context, plan)
        if plan.method == "dunnett":
            yield "closure", multiplicity.closed_test(context)
    if context.by_subgroup:
        yield "subgroups", effects.estimates(context, context.by_subgroup, "Estimates by subgroup")
    if averaged := context.analyses(lambda analysis: estimator_of(analysis).has_means):
        yield "means", effects.means(context, averaged)


def _adjustment(context: Context) -> Iterator[tuple[str, Table]]:
    if penalised := context.analyses(lambda analysis: analysis.estimator == "ancova"):
        yield "adjustment", prognostic.adjustment(context, penalised)
    for group in context.by_score:
        if group[0].learns_score:
            yield f"score/{group[0].id}", prognostic.learning(context, group)


def _borrowing(context: Context) -> Iterator[tuple[str, Table]]:
    analyses = context.analyses(lambda analysis: analysis.traits.pools)
    if analyses and context.spec.data.registries:
        yield "borrowing", borrowing.extent(context, analyses)
        if len(context.spec.data.registries) > 1:
            yield "borrowing_by_source", borrowing.by_source(context, analyses)
    for exhibits in exhibits_of_tests(context):
        yield from exhibits.tables()
    for analysis in context.analyses(lambda analysis: analysis.tuning):
        yield f"tuning/{analysis.id}", borrowing.tuning(context, analysis)
