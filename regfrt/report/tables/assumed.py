"""Analyses that borrow under a stated assumption: a bound on the bias, or a prior."""

from collections.abc import Callable, Sequence

from regfrt.analysis.significance import rejects
from regfrt.report import footnotes
from regfrt.report.context import Context
from regfrt.report.exhibits import Table
from regfrt.report.tables.by_analysis import INTERVAL, NUMBER, P_VALUE, Column, analysis_table
from regfrt.results import AnalysisResult, Bounded, Posterior
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import interval, number, p_value, percent, stated


def bounds(context: Context, analyses: Sequence[Analysis]) -> Table:
    alpha = context.spec.inference.alpha

    def column(heading: str, shell: str, cell: Callable[[Bounded, int], str]) -> Column:
        return Column(
            heading,
            shell,
            lambda one, at: cell(one.bounded, at) if one.bounded else "",
            concludes=True,
        )

    def tipping_point(bounded: Bounded, decimals: int) -> str:
        if bounded.tipping_point is not None:
            return number(bounded.tipping_point, decimals)
        return "Rejects at\nany bound" if rejects(bounded.p, alpha) else "Rejects at\nno bound"

    columns = [
        Column("Bound", "", lambda *_: "", beneath=lambda one: stated(one.bias_bound or 0)),
        column(
            "Observed\ndifference (SE)",
            f"{NUMBER} ({NUMBER})",
            lambda one, at: (
                f"{number(one.control_difference, at)} ({number(one.control_difference_se, at)})"
            ),
        ),
        column("External\nshare", "xx%", lambda one, _: percent(one.external_share, 0)),
        column("p under\nthe bound", P_VALUE, lambda one, _: p_value(one.p, alpha)),
        column("Tipping\npoint", NUMBER, tipping_point),
        _trial_alone(context, analyses),
    ]
    notes = [
        "Bound: the largest bias assumed, in the outcome's unit. Observed difference: the external "
        "controls' mean less the trial controls', both at the trial's covariates. SE: its standard "
        "error. External share: of the weight of all controls. Tipping point: the largest bound at "
        "which the test rejects.",
        footnotes.p_values(context, context.with_trial_alone(analyses)),
    ]
    title = "Testing twice under a bound on the bias"
    return analysis_table(context, analyses, columns, title=title, footnotes=notes)


def priors(context: Context, analyses: Sequence[Analysis]) -> Table:
    def column(heading: str, shell: str, cell: Callable[[Posterior, int], str]) -> Column:
        return Column(
            heading,
            shell,
            lambda one, at: cell(one.posterior, at) if one.posterior else "",
            concludes=True,
        )

    def weight(analysis: Analysis) -> str:
        return stated(analysis.prior.weight) if analysis.prior else ""

    inference = context.spec.inference
    side = "below" if inference.alternative == "less" else "above"
    columns = [
        Column("Prior\nweight", "", lambda *_: "", beneath=weight),
        column("Updated\nweight", "x.xx", lambda one, _: number(one.weight, 2)),
        column("Worth in\nsubjects", "xx.x", lambda one, _: number(one.prior_subjects, 1)),
        column(
            f"Posterior mean\n({percent(1 - inference.two_sided_alpha)} interval)",
            f"{NUMBER}\n{INTERVAL}",
            lambda one, at: f"{number(one.mean, at)}\n{interval(one.interval, at)}",
        ),
        column(
            f"Probability\n{side} the null",
            P_VALUE,
            lambda one, _: p_value(probability(context, one.probability_greater), needed(context)),
        ),
        _trial_alone(context, analyses),
    ]
    notes = [
        "Weight: the probability that the external controls are informative, before the trial and "
        "after it. Worth: the number of trial controls that would say as much as the prior. The "
        "interval is a credible one, with equal tails. Probability: the posterior's, that the "
        f"effect lies {side} the null effect; {percent(needed(context))} or more rejects"
        + (
            f", as does {percent(1 - needed(context))} or less."
            if inference.alternative == "two_sided"
            else "."
        ),
        footnotes.direction(context, analyses),
        footnotes.p_values(context, context.with_trial_alone(analyses)),
    ]
    title = "The effect under the robust mixture prior"
    return analysis_table(context, analyses, columns, title=title, footnotes=notes)


def probability(context: Context, greater: float) -> float:
    """Of the side that is tested, from that of an effect above the null."""
    return 1 - greater if context.spec.inference.alternative == "less" else greater


def needed(context: Context) -> float:
    """The posterior probability that rejects."""
    return 1 - context.spec.inference.two_sided_alpha / 2


def _trial_alone(context: Context, analyses: Sequence[Analysis]) -> Column:
    def cell(result: AnalysisResult, _: int) -> str:
        return p_value(result.p_exact, context.spec.inference.alpha)

    heading = context.p_heading(map(context.trial_alone, analyses))
    return Column(f"{heading},\ntrial alone", P_VALUE, cell)
