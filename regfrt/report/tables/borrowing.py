"""Tables of who was borrowed, and of how the adaptive threshold was chosen."""

from collections.abc import Sequence

from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import GRID
from regfrt.report import footnotes
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, INDENT, NUMBER, Table
from regfrt.report.tables.by_analysis import ESTIMATE, Column, analysis_table
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import NOT_APPLICABLE, count, decimals_for, number, stated, unrounded
from regfrt.support.text import listed


def extent(context: Context, analyses: Sequence[Analysis]) -> Table:
    columns = [
        Column(
            "Threshold",
            "x.x",
            lambda result, _: stated(result.threshold or 0),
            applies=lambda analysis: analysis.conformal,
        ),
        Column("Available", COUNT, lambda result, _: count(result.population.external)),
        Column("Borrowed", COUNT, lambda result, _: count(result.borrowed)),
        Column(
            "Effective\nsample size", "xx.x", lambda result, _: number(result.effective_borrowed, 1)
        ),
        ESTIMATE,
        Column("Trial-only\nestimate (SE)", f"{NUMBER} ({NUMBER})", _trial_only),
    ]
    has_ratios = any(analysis.is_ratio for analysis in analyses)
    ratio = ", of the logarithm for a ratio" if has_ratios else ""
    alone = dict.fromkeys(estimator_of(analysis).alone_name for analysis in analyses)
    effective = "Effective sample size: that of the weighted controls beyond the trial's own."
    if any(analysis.conformal for analysis in analyses):
        effective += " Subjects with a conformal p-value above the threshold are borrowed."
    if any(analysis.traits.prior for analysis in analyses):
        effective += " Under a prior, it is the prior's."
    notes = [
        effective,
        f"Trial-only estimate: {listed(alone, 'or')} on the same trial subjects "
        f"without borrowing. SE: its asymptotic standard error{ratio}.",
        footnotes.direction(context, analyses),
    ]
    title = "Extent and effect of borrowing"
    return analysis_table(context, analyses, columns, title=title, footnotes=notes)


def _trial_only(result: AnalysisResult, decimals: int) -> str:
    estimate, se = result.trial_only_estimate, result.trial_only_se
    return f"{number(estimate, decimals)} ({number(se, decimals)})"


def by_source(context: Context, analyses: Sequence[Analysis]) -> Table:
    rows = []
    for analysis in analyses:
        rows.append([context.name(analysis)])
        for source in context.spec.data.registries:
            rows.append([INDENT + source.name, *_source_cells(context, analysis, source.name)])
    return Table(
        title="Borrowing by external source",
        population=context.population(),
        columns=["Source", "Analysed", "Borrowed", "Sum of weights"],
        rows=rows,
        footnotes=[
            "Analysed: subjects of the source after exclusions and matching, whatever their "
            "subgroup. Sum of weights: of the borrowed subjects in the estimated control mean."
        ],
    )


def _source_cells(context: Context, analysis: Analysis, source: str) -> list[str]:
    if context.results is None:
        return [COUNT, COUNT, "xx.x"]
    log = context.log(analysis)
    log = log[log["source"] == source]
    weight = log["weight"].sum(skipna=False)  # A prior has no weights.
    return [count(len(log)), count(int(log["borrowed"].sum())), number(weight, 1)]


def tuning(context: Context, analysis: Analysis) -> Table:
    rows = [[f"{threshold:.1f}", COUNT, *[NUMBER] * 4, ""] for threshold in GRID]
    if context.results:
        result = context.results[analysis.id]
        points = result.tuning or []
        # A squared error counts as rounding error if its root does.
        size = 1 if analysis.is_ratio else context.magnitude(result.endpoint)
        errors = [point.mse for point in points if unrounded(abs(point.mse) ** 0.5, size)]
        decimals = decimals_for([min(errors, default=0)])
        rows = []
        for point in points:
            estimate = number(point.estimate, context.decimals(analysis))
            squares = point.squared_bias, point.variance, point.mse
            parts = [number(square, decimals) for square in squares]
            chosen = "Chosen" if point.threshold == result.threshold else ""
            rows.append([f"{point.threshold:.1f}", count(point.borrowed), estimate, *parts, chosen])
    scale = "the logarithm of the ratio" if analysis.is_ratio else "the estimate"
    resamples = count(analysis.tuning.resamples) if analysis.tuning else NOT_APPLICABLE
    heading = context.estimate_heading(analysis)
    return Table(
        title=f"Choice of the threshold: {context.name(analysis)}",
        population=context.population(analysis),
        columns=["Threshold", "Borrowed", heading, "Squared bias", "Variance", "MSE", ""],
        rows=rows,
        align="crrrrrc",
        footnotes=[
            footnotes.effect(context, analysis),
            f"MSE: estimated mean squared error of {scale}, from {resamples} resamples of the "
            "trial. Bias is judged against threshold 1, which borrows nobody."
            + estimator_of(analysis).notes.get("tuning", ""),
        ],
    )
