"""Which tables a spec calls for. The report and the plan share their code and their numbers.

A table that is yielded here reaches the report, the plan's shells and the package's RTF files.
"""

from collections.abc import Iterator
from dataclasses import replace

from regfrt.endpoints.estimators import estimator_of
from regfrt.report.context import Context
from regfrt.report.deciding import exhibits_of_tests
from regfrt.report.endpoint import exhibits_of
from regfrt.report.exhibits import Table
from regfrt.report.tables import (
    borrowing,
    effects,
    looks,
    multiplicity,
    prognostic,
    sensitivity,
    specification,
    subjects,
)
from regfrt.results import Results

SPECIFICATION = ("sources", "variables", "analyses", "interim")
"""The tables that the plan prints in full, not as shells."""


def numbered_tables(context: Context) -> dict[str, Table]:
    """All tables by key, numbered in the report's order. The spec alone decides which there are."""
    tables = enumerate(_tables(context), start=1)
    return {key: replace(table, number=number) for number, (key, table) in tables}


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
    for analysis in context.analyses(lambda analysis: analysis.by):
        yield f"levels/{analysis.id}", effects.levels(context, analysis)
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
