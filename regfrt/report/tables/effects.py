"""Tables of the treatment effect: estimates, exact tests and exact confidence intervals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from regfrt.endpoints.estimators import estimator_of
from regfrt.report import footnotes, wording
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, INTERVAL, NUMBER, P_VALUE, Table
from regfrt.report.tables.by_analysis import ESTIMATE, Column, analysis_table, p_column
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import Alternative, Analysis, Inference
from regfrt.support.numbers import NOT_APPLICABLE, count, decimals_for, interval, number, p_value
from regfrt.support.text import capital

_BOTH_SIDES = (
    "A one-sided test gives one limit. The two-sided interval takes the other from the test of the "
    "opposite side, at the same significance level. "
)
_SHAPES = {
    "unbounded": "Unbounded: on one side or both, the test does not reject even the most extreme "
    "effect tried.",
    "broken": "Broken: the test rejects some effects between the limits; the interval spans the "
    "outermost that it does not reject.",
    "empty": "Empty: the test rejects every constant effect tried.",
}


def estimates(context: Context, analyses: Sequence[Analysis], title: str) -> Table:
    """The table of estimates, standard errors, intervals, p-values and numbers borrowed."""
    analyses = context.with_counterparts(analyses)
    columns = [
        ESTIMATE,
        Column(
            "SE",
            NUMBER,
            lambda result, decimals: number(result.se, decimals),
            unadjusted=lambda _, se: se,
        ),
        Column(
            f"Asymptotic\n{context.ci_heading(analyses)}",
            INTERVAL,
            lambda result, _: context.limits(result, result.ci),
            concludes=True,
        ),
        Column(
            "Asymptotic\np",
            P_VALUE,
            lambda result, _: p_value(result.p_asymptotic, context.alpha(result)),
            concludes=True,
        ),
        p_column(context, analyses),
        Column(
            "Borrowed",
            COUNT,
            lambda result, _: borrowed(result),
            applies=lambda _: context.spec.data.registries,
        ),
    ]
    ratio = (
        "; of its logarithm for a ratio" if any(analysis.is_ratio for analysis in analyses) else ""
    )
    withheld = context.results and any(context.result(analysis).se is None for analysis in analyses)
    notes = [
        footnotes.direction(context, analyses),
        f"{footnotes.p_values(context, analyses)} No p-value here is adjusted for multiplicity.",
        footnotes.asymptotic(context, analyses),
        "A dash marks a figure that is withheld, for the reason given in the notes."
        if withheld
        else "",
        f"{footnotes.abbreviations(analyses)} CI: two-sided confidence interval. "
        f"SE: asymptotic standard error of the estimate{ratio}."
        + (" Borrowed: external controls used." if context.spec.data.registries else "")
        + (
            " Score: they served only to learn a score."
            if any(analysis.learns_score for analysis in analyses)
            else ""
        ),
    ]
    return analysis_table(context, analyses, columns, title=title, footnotes=notes, methods=True)


def borrowed(result: AnalysisResult) -> str:
    """The cell of the column Borrowed: a number of external controls, `Score` or `Prior`."""
    learnt = result.prognostic and result.prognostic.origin == "learnt"
    if result.posterior and not result.population.external:  # Its sources are summaries.
        return "Prior"
    return "Score" if learnt else count(result.borrowed)


def _mean(mean: float | None, se: float | None, decimals: int) -> str:
    return number(mean, decimals) + ("" if se is None else f" ({number(se, decimals)})")


def means(context: Context, analyses: Sequence[Analysis]) -> Table:
    columns = [
        Column(
            "Treatment",
            NUMBER,
            lambda result, decimals: _mean(result.treated_mean, result.treated_se, decimals),
            unadjusted=lambda arms, _: arms[0],
        ),
        Column(
            "Control",
            NUMBER,
            lambda result, decimals: _mean(result.control_mean, result.control_se, decimals),
            unadjusted=lambda arms, _: arms[1],
        ),
        ESTIMATE,
    ]
    notes = [
        "Treatment and Control: each analysis's estimate of the mean outcome or risk, had all "
        "analysed trial subjects received that arm."
        + "".join(sorted({estimator_of(analysis).notes.get("means", "") for analysis in analyses})),
        footnotes.direction(context, analyses),
        footnotes.BOUNDED_RISK if any(own.for_an_engine().is_ratio for own in analyses) else "",
        "The standard error of a geometric mean is that of its logarithm."
        * any(context.spec.endpoint_of(analysis).logged for analysis in analyses),
    ]
    title = "Estimated mean outcome under each arm"
    return analysis_table(context, analyses, columns, title=title, footnotes=notes)


def exact_tests(context: Context) -> Table:
    analyses = context.tested
    sides: dict[Alternative, str] = {
        "two_sided": "Two-sided",
        "greater": "One-sided,\ngreater",
        "less": "One-sided,\nless",
    }
    columns = [
        Column(
            heading, f"{P_VALUE}\n({P_VALUE}, {P_VALUE})", partial(_sided_p, side), concludes=True
        )
        for side, heading in sides.items()
    ]
    columns.append(
        Column(
            "Tuned once\n(not exact)",
            P_VALUE,
            lambda result, _: p_value(result.p_tuned_once, context.alpha(result)),
            applies=lambda analysis: analysis.tuning and context.redraws(analysis),
        )
    )
    if not context.all_exact(analyses):
        columns.append(
            Column(
                "Test", "", lambda *_: "", beneath=lambda analysis: context.validity(analysis).label
            )
        )
    redrawn = list(filter(context.redraws, analyses))
    others = dict.fromkeys(
        f", which for {endpoint.noun} is the {endpoint.compared}"
        for endpoint in map(context.spec.endpoint_of, analyses)
        if endpoint.compared != "outcome"
    )
    error = (
        "Enumeration leaves no Monte Carlo error."
        if context.enumerated
        else "In parentheses: the 95% Monte Carlo (Clopper-Pearson) interval for the p-value "
        "that all assignments would give."
    )
    notes = [
        f"Randomization tests over {footnotes.assignments(context)}. {error}" if redrawn else "",
        f"The planned test is at the {context.said_of(analyses, _planned_test)}. Greater and less "
        f"say how the treated arm's outcome compares with the control arm's{''.join(others)}. "
        + footnotes.tests(context, analyses),
        "Tuned once: the "
        f"{context.sidedness([analysis for analysis in redrawn if analysis.tuning])} p-value "
        "with the threshold chosen on the observed assignment and then held fixed. It is not "
        "exact, and it decides nothing."
        if any(analysis.tuning for analysis in redrawn)
        else "",
    ]
    title = f"{capital(context.p_heading(analyses))}-values, two-sided and one-sided"
    return analysis_table(context, analyses, columns, title=title, footnotes=notes)


def _planned_test(inference: Inference) -> str:
    side = "" if inference.alternative == "two_sided" else f" for “{inference.alternative}”"
    return wording.level(inference) + side


def _sided_p(side: Alternative, result: AnalysisResult, _: int) -> str:
    test, level = result.tests[0], round(1 - result.ci_level, 12)
    text = p_value(test.p_values[side], level if side == "two_sided" else level / 2)
    return f"{text}\n{interval(test.monte_carlo[side], 4)}" if test.monte_carlo else text


def exact_intervals(context: Context, analyses: Sequence[Analysis]) -> Table:
    one_sided = context.one_sided(analyses)
    kinds = {
        analysis.id: context.validity(analysis).interval_name.split()[0] for analysis in analyses
    }
    columns = [
        replace(ESTIMATE, unadjusted=None),
        Column(
            context.interval_heading(analyses),
            INTERVAL,
            lambda result, _: context.limits(result, result.inverted_limits),
            beneath=(lambda analysis: kinds[analysis.id]) if len(set(kinds.values())) > 1 else None,
        ),
        Column("Shape", "xxxxxxxx", lambda result, _: _shape(result)),
        Column("Effects\ntested", COUNT, lambda result, _: _searched(result)[0]),
        Column("Resolution", NUMBER, lambda result, _: _searched(result)[1]),
    ]
    if one_sided:
        own = Column("One-sided CI", INTERVAL, lambda result, _: _one_sided(context, result))
        columns.insert(2, own)
    shapes = (
        {_shape(context.result(analysis)).lower() for analysis in analyses}
        if context.results
        else set(_SHAPES)
    )
    notes = [
        f"The constant effects that the randomization test does not reject at the "
        f"{context.level(analyses)}, over {footnotes.assignments(context)}. "
        + (_BOTH_SIDES if one_sided else "")
        + "Each limit is itself rejected, and lies within the resolution of an effect that is not.",
        footnotes.interval_reasons(context, analyses),
        *(meaning for shape, meaning in _SHAPES.items() if shape in shapes),
        footnotes.direction(context, analyses),
    ]
    title = "Confidence intervals by inverting the randomization test"
    return analysis_table(context, analyses, columns, title=title, footnotes=notes)


def _shape(result: AnalysisResult) -> str:
    return (result.inverted_shape or "not computed").capitalize()


def _one_sided(context: Context, result: AnalysisResult) -> str:
    two_sided = result.alternative == "two_sided"
    return NOT_APPLICABLE if two_sided else context.limits(result, result.exact_ci)


def _searched(result: AnalysisResult) -> tuple[str, str]:
    if (search := result.exact_ci_search) is None:
        return NOT_APPLICABLE, NOT_APPLICABLE
    resolution = max(side.resolution for side in search.sides)
    return count(len(search.effects)), number(resolution, decimals_for([resolution], 2))
