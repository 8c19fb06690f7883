"""Tables of `ancova`'s adjustment, and of a prognostic score's training and gain in precision."""

from collections.abc import Callable, Sequence

from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, INDENT, NUMBER, Table
from regfrt.report.tables.by_analysis import Column, analysis_table
from regfrt.results import AnalysisResult, LearntScore, ScoreResult
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import NOT_APPLICABLE, count, number, percent, stated

_SHARE = "xx.x%"
_LEARNERS = {
    "linear": "linear ridge",
    "additive": "ridge with curves",
    "interactions": "lasso with curves and products",
    "boosting": "gradient boosting",
}
_NO_SCORE = ScoreResult(origin="none")


def adjustment(context: Context, analyses: Sequence[Analysis]) -> Table:
    def scored(analysis: Analysis) -> bool:
        return analysis.traits.scored

    def explained(result: AnalysisResult, decimals: int) -> str:
        return percent((result.prognostic or _NO_SCORE).r_squared_in_trial, 1)

    def gain(result: AnalysisResult, decimals: int) -> str:
        return number((result.prognostic or _NO_SCORE).equivalent_subjects, 0)

    columns = [
        Column("Penalty", "x.xx", lambda result, _: _penalty(result)),
        Column("Explained\nin the trial", _SHARE, explained, scored),
        Column("SE", NUMBER, lambda result, at: number(result.se, at + 1)),
        Column("Estimate (SE)\nwithout the score", f"{NUMBER} ({NUMBER})", _without, scored),
        Column("Gain in\nsubjects", COUNT, gain, scored),
    ]
    has_ratio = any(analysis.is_ratio for analysis in analyses)
    ratio = "; of its logarithm for a ratio" if has_ratio else ""
    notes = [
        "Penalty: how strongly the covariates' slopes are shrunk, chosen without the arms. An "
        "infinite one leaves the covariates out, but not the score or the design's strata. SE: "
        f"asymptotic standard error of the estimate{ratio}."
    ]
    if any(map(scored, analyses)):
        notes.append(
            "Explained in the trial: the squared correlation of the score and the outcome, within "
            "the arms. Gain in subjects: how many more the same analysis would need without the "
            "score, for the same standard error. It is itself an estimate, and negative where the "
            "score cost precision."
        )
    title = "Adjustment, and the gain from the prognostic score" if notes[1:] else "Adjustment"
    return analysis_table(context, analyses, columns, title=title, footnotes=notes)


def _penalty(result: AnalysisResult) -> str:
    if result.penalty is None:
        return NOT_APPLICABLE
    return result.penalty if isinstance(result.penalty, str) else stated(result.penalty)


def _without(result: AnalysisResult, decimals: int) -> str:
    estimate, se = result.trial_only_estimate, result.trial_only_se
    return f"{number(estimate, decimals)} ({number(se, decimals + 1)})"


def learning(context: Context, analyses: Sequence[Analysis]) -> Table:
    """The table of the training and fit of the prognostic score that `analyses` share."""
    first, learnt = analyses[0], context.learnt(analyses[0])
    covariates = context.spec.covariates_of(first)
    if learnt:
        covariates = sorted(covariates, key=lambda key: -learnt.drivers.get(key, 0))

    def row(label: str, shell: str, cell: Callable[[LearntScore], str]) -> list[str]:
        blank = NOT_APPLICABLE if context.results else shell
        return [INDENT + label, cell(learnt) if learnt else blank]

    def size(source: str) -> list[str]:
        return row(source, COUNT, lambda score: count(score.subjects[source]))

    def driver(key: str) -> list[str]:
        label = context.label(key).text
        return row(label, _SHARE, lambda score: percent(score.drivers.get(key), 1))

    rows = [
        ["Subjects who train it, by source"],
        *(size(source.name) for source in context.spec.data.registries),
        ["Fit among them, cross-validated"],
        row("Variance explained", _SHARE, lambda score: percent(score.r_squared, 1)),
        row("Blend of learners", "xxxxxxxx", _blend),
        ["Share of each covariate in the score"],
        *map(driver, covariates),
    ]
    return Table(
        title=f"The prognostic score of {context.mention(analyses)}",
        population="eligible external subjects with an outcome, before matching",
        columns=["", context.label(str(first.endpoint)).text],
        rows=rows,
        align="ll",
        footnotes=[
            "No score could be learnt; the notes say why."
            if context.results and not learnt
            else "",
            "Variance explained: of the outcome within sources, by predictions for subjects who "
            "are held out of the fit. A covariate's share says how much the score varies with it; "
            "it is no causal effect, and correlated covariates divide theirs.",
            f"The run folder's file selection/{first.id}.csv says of each external subject whether "
            "they trained the score.",
        ],
    )


def _blend(learnt: LearntScore) -> str:
    shares = sorted(learnt.learners.items(), key=lambda item: -item[1])
    return ", ".join(
        f"{_LEARNERS.get(name, name)} {percent(share, 0)}" for name, share in shares if share > 0
    )
