"""The figures of the report, one module for each part of it."""

from regfrt.report.balance import is_weighted
from regfrt.report.context import Context
from regfrt.report.deciding import exhibits_of_tests
from regfrt.report.endpoint import exhibits_of
from regfrt.report.exhibits import Figure, Table
from regfrt.report.figures import (
    balance,
    borrowing,
    consort,
    effects,
    forest,
    looks,
    prognostic,
    randomization,
    sensitivity,
)
from regfrt.report.tables.sensitivity import TITLES
from regfrt.results import Results
from regfrt.spec.questions import questions


def report_figures(
    context: Context, results: Results, tables: dict[str, Table]
) -> dict[str, list[Figure]]:
    """All figures of the report, by the key of the table that they follow or else by their own."""
    figures = {
        "disposition" if "disposition" in tables else "sets": [
            consort.flow_diagram(context, results)
        ],
        "tests": list(randomization.distributions(context, results)),
        "intervals": list(effects.inversions(context)),
        "selection": [
            borrowing.selection(context, results, analysis)
            for analysis in context.analyses(lambda candidate: candidate.traits.selects)
        ],
    }
    for exhibits in exhibits_of_tests(context):
        figures |= exhibits.figures()
    for name in context.spec.endpoints:
        leading = (own.first.id for own in questions(context.spec) if own.first.endpoint == name)
        first = [f"question/{analysis_id}" for analysis_id in leading][:1]
        for key, figure in exhibits_of(context, name).figures(results):
            figures.setdefault(first.pop() if first and key == "outcomes" else key, []).append(
                figure
            )
    for key, figure in forest.forests(context):
        figures.setdefault(key, []).append(figure)
    if context.spec.interim:
        figures["boundaries"] = [looks.path(context, results)]
    if "balance" in tables:
        figures["balance"] = list(balance.covariate_balance(context, results))
        figures["balance"] += [balance.overlap(context, results)] if is_weighted(context) else []
    for group in context.by_score:
        figures[f"score/{group[0].id}"] = list(prognostic.fits(context, results, group))
    for analysis in context.spec.analyses:
        if analysis.tuning:
            curves = borrowing.threshold_curves(context, results, analysis)
            figures[f"tuning/{analysis.id}"] = [curves]
        for kind in TITLES:
            table = tables.get(key := f"{kind}/{analysis.id}")
            if table and not context.withheld(analysis):
                figures[key] = [sensitivity.display(context, results, analysis, kind, table)]
    return figures
