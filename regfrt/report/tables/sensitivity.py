"""Tables of the sensitivity analyses, each of which repeats an analysis with one thing changed."""

from collections.abc import Iterator
from itertools import product

from regfrt.report import findings, footnotes, wording
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, NUMBER, P_VALUE, Table
from regfrt.report.reported_tests import WITHHELD
from regfrt.results import SensitivityPoint
from regfrt.spec.analyses import Analysis
from regfrt.spec.values import spell
from regfrt.support.numbers import (
    composed,
    count,
    named,
    number,
    of_analysis,
    rejects,
    stated,
    tagged,
)

TITLES = {
    "threshold": "Sensitivity to the threshold",
    "external_shift": "Sensitivity to a shift of the external outcomes",
    "source_left_out": "Leaving out one external source at a time",
    "tipping_point": "Tipping-point analysis of missing outcomes",
    "delta": "Tipping point by deltas",
}
CHANGES = {
    "threshold": "Each threshold is held fixed throughout the test.",
    "external_shift": "The shift is added to every external outcome, and any selection redone.",
    "source_left_out": "The remaining sources are not matched again.",
    "tipping_point": "Each missing outcome in the trial takes the value supposed for its arm. "
    "The test treats these values as if they had been observed.",
    "delta": "Each arm's delta is added to its imputed values, and stays with them in any redraw.",
}


def planned(
    context: Context, analysis: Analysis
) -> Iterator[tuple[str, list[str], list[list[str]]]]:
    """Each planned kind of sensitivity analysis, its headings, and its settings in result order."""
    plan, unit = analysis.sensitivity, context.unit(str(analysis.endpoint))
    if plan.thresholds:
        yield "threshold", ["Threshold"], [[stated(threshold)] for threshold in plan.thresholds]
    if plan.external_shifts:
        shifts = [[stated(shift)] for shift in plan.external_shifts]
        yield "external_shift", [wording.with_unit("Shift", unit)], shifts
    if plan.leave_one_source_out:
        sources = [[source.name] for source in context.spec.data.registries]
        yield "source_left_out", ["Source left out"], sources
    grids = ("tipping_point", "Missing", plan.tipping_point), ("delta", "Delta,", plan.delta)
    for kind, heading, grid in grids:
        if grid:
            arms = f"{heading}\ntreated", f"{heading}\ncontrol"
            headings = [wording.with_unit(arm, unit) for arm in arms]
            pairs = product(map(stated, grid.treated), map(stated, grid.control))
            yield kind, headings, [list(pair) for pair in pairs]


def displays(context: Context, analysis: Analysis) -> Iterator[tuple[str, Table]]:
    alpha = context.inference(analysis).alpha
    estimate, p = context.estimate_heading(analysis), context.p_heading([analysis])
    level = of_analysis(composed("p ≤ {alpha}", alpha=stated(alpha)), analysis.id)
    headings = [estimate, p, level, "Borrowed"]
    shown = 4 if analysis.traits.pools else 3
    for kind, changed, settings in planned(context, analysis):
        figures = [[NUMBER, P_VALUE, "xxx", COUNT]] * len(settings)
        if context.results:
            points = context.results[analysis.id].sensitivity
            figures = [_cells(context, analysis, point) for point in points if point.kind == kind]
        whom, missing = context.population(analysis), context.spec.endpoint_of(analysis).missing
        if kind == "tipping_point" and missing == "complete_cases":
            whom += " and the trial subjects whose outcome is missing"
        table = Table(
            title=f"{TITLES[kind]} \N{EN DASH} {context.name(analysis)}",
            population=whom,
            analyses=[analysis.id],
            columns=[*changed, *headings[:shown]],
            rows=[[*a, *b[:shown]] for a, b in zip(settings, figures, strict=True)],
            align=("l" if kind == "source_left_out" else "c" * len(changed)) + "c" * shown,
            footnotes=notes(context, analysis, kind),
        )
        yield kind, table


def notes(context: Context, analysis: Analysis, kind: str) -> list[str]:
    return [
        f"{CHANGES[kind]} {footnotes.direction(context, [analysis])}",
        footnotes.p_in_brief(context, [analysis]),
        findings.turning_point(context, analysis) if kind == "delta" else "",
    ]


def _cells(context: Context, analysis: Analysis, point: SensitivityPoint) -> list[str]:
    rejected = "Yes" if rejects(point.p_exact, context.inference(analysis).alpha) else "No"
    cells = [
        named("estimate", number(point.estimate, context.decimals(analysis))),
        named("p", context.p(analysis, point.p_exact)),
        WITHHELD if context.withheld(analysis) else rejected,
        named("borrowed", count(point.borrowed)),
    ]
    settings = {
        f"{point.kind}_control": point.control_value,
        f"{point.kind}_treated": point.treated_value,
        "threshold": point.threshold,
        "external_shift": point.shift,
        "source_left_out": point.source,
    }
    for name, value in settings.items():
        if value is not None:
            cells = [tagged(cell, (name, spell(value)), analysis=analysis.id) for cell in cells]
    return cells
