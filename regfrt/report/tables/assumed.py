"""Tables of the analyses that borrow under a stated assumption: a bias bound, or a prior."""

import math
from collections.abc import Callable, Iterator, Sequence

from regfrt.report import footnotes
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, INDENT, INTERVAL, NUMBER, P_VALUE, Table
from regfrt.report.tables.by_analysis import Column, analysis_table
from regfrt.results import AnalysisResult, Bounded, Posterior
from regfrt.spec.analyses import Alternative, Analysis, Inference
from regfrt.support.numbers import count, interval, number, p_value, percent, stated


def bounds(context: Context, analyses: Sequence[Analysis]) -> Table:
    def column(heading: str, shell: str, cell: Callable[[Bounded, int], str]) -> Column:
        def filled(result: AnalysisResult, decimals: int) -> str:
            return cell(result.bounded, decimals) if result.bounded else ""

        return Column(heading, shell, filled, concludes=True)

    def difference(bounded: Bounded, decimals: int) -> str:
        gap, se = bounded.control_difference, bounded.control_difference_se
        return f"{number(gap, decimals)} ({number(se, decimals)})"

    def p(result: AnalysisResult, _: int) -> str:
        return p_value(result.p_value, context.alpha(result))

    def tipping_point(result: AnalysisResult, decimals: int) -> str:
        if result.bounded and result.bounded.tipping_point is not None:
            return number(result.bounded.tipping_point, decimals)
        every = context.nominally_rejects(context.planned(result))
        return "Rejects at\nany bound" if every else "Rejects at\nno bound"

    columns = [
        Column(
            "Bound", "", lambda *_: "", beneath=lambda analysis: stated(analysis.bias_bound or 0)
        ),
        column("Observed\ndifference (SE)", f"{NUMBER} ({NUMBER})", difference),
        column("External\nshare", "xx%", lambda bounded, _: percent(bounded.external_share, 0)),
        Column("p under\nthe bound", P_VALUE, p, concludes=True),
        Column("Tipping\npoint", NUMBER, tipping_point, concludes=True),
        _trial_alone(context, analyses),
    ]
    notes = [
        "Bound: the largest bias assumed, in the outcome's unit. Observed difference: the external "
        "controls' mean less the trial controls', both at the trial's covariates. SE: its standard "
        "error. External share: of the weight of all controls. Tipping point: the largest bound at "
        "which the test rejects."
        + " For a ratio, the bound and the tipping point are ratios, and the difference is of "
        "logarithms." * any(analysis.is_ratio for analysis in analyses),
        footnotes.p_values(context, context.with_counterparts(analyses)),
    ]
    title = "The test under a bound on the bias"
    return analysis_table(context, analyses, columns, title=title, footnotes=notes)


def priors(context: Context, analyses: Sequence[Analysis]) -> Table:
    def column(heading: str, shell: str, cell: Callable[[Posterior, int], str]) -> Column:
        def filled(result: AnalysisResult, decimals: int) -> str:
            return cell(result.posterior, decimals) if result.posterior else ""

        return Column(heading, shell, filled, concludes=True)

    def mean(posterior: Posterior, decimals: int) -> str:
        return f"{number(posterior.mean, decimals)}\n{interval(posterior.interval, decimals)}"

    def weight(analysis: Analysis) -> str:
        return stated(analysis.prior.weight) if analysis.prior else ""

    def chance(result: AnalysisResult, _: int) -> str:
        greater = result.posterior.probability_greater if result.posterior else math.nan
        inference = context.inference(context.planned(result))
        return p_value(probability(inference.alternative, greater), needed(inference))

    sides = {side_shown(context.inference(analysis)) for analysis in analyses}
    side = sides.pop() if len(sides) == 1 else "beyond"
    credible = context.ci_heading(analyses).replace("CI", "interval")
    columns = [
        Column("Prior\nweight", "", lambda *_: "", beneath=weight),
        column("Updated\nweight", "x.xx", lambda posterior, _: number(posterior.weight, 2)),
        column("Effective\nsample size", "xx.x", lambda found, _: number(found.prior_subjects, 1)),
        column(f"Posterior mean\n({credible})", f"{NUMBER}\n{INTERVAL}", mean),
        Column(f"Probability\n{side} the null", P_VALUE, chance, concludes=True),
        _trial_alone(context, analyses),
    ]
    notes = [
        "Weight: the probability that the external controls are informative, before the trial and "
        "after it. Effective sample size: the number of trial controls that would say as much as "
        "the prior. The interval is a credible one, with equal tails. Probability: the "
        f"posterior's, that the effect lies {context.said_of(analyses, _rule)}.",
        footnotes.direction(context, analyses),
        footnotes.p_values(context, context.with_counterparts(analyses)),
    ]
    title = "The effect under the robust mixture prior"
    return analysis_table(context, analyses, columns, title=title, footnotes=notes)


def studies(context: Context, analyses: Sequence[Analysis]) -> Table:
    source, results = context.spec.data.published, context.results
    assert source and source.summaries
    counted, decimals = source.summaries.events is not None, context.decimals(analyses[0])
    rows = [["Each study", COUNT, COUNT if counted else NUMBER, f"{NUMBER} {INTERVAL}"]]
    if results:
        rows = []
        for name, size, more, mean, ends in published(context):
            events_or_sd = count(int(more)) if counted else number(more, decimals)
            estimate = f"{number(mean, decimals)} {interval(ends, decimals)}"
            rows.append([name, count(int(size)), events_or_sd, estimate])
    for analysis in analyses:
        rows.append([f"Predicted for the trial's controls: {context.name(analysis)}"])
        cells = ["xx.x", "" if counted else NUMBER, f"{NUMBER} {INTERVAL}"]
        posterior = context.result(analysis).posterior if results else None
        if posterior and (prior := posterior.predictive):
            limits = interval(prior.quantiles[::2], decimals)
            cells = [number(prior.subjects, 1), "", f"{number(prior.mean, decimals)} {limits}"]
        elif results:
            cells = ["withheld", "", ""]
        rows.append([f"{INDENT}Meta-analytic predictive prior", *cells])
    headings = ["Events", "Risk (95% interval)"] if counted else ["SD", "Mean (95% interval)"]
    return Table(
        title=f"Published control groups: {context.label(str(analyses[0].endpoint)).text}",
        population=f"the studies of source {source.name}",
        columns=["Study", "Subjects", *headings],
        rows=rows,
        footnotes=[
            "A study's interval is "
            f"{'that of Clopper and Pearson' if counted else 'from the t distribution'}. The "
            "prior's subjects are its effective sample size, before the vague component is added. "
            "Summaries cannot be standardised to the trial's covariates, selected or matched."
        ],
    )


def published(context: Context) -> Iterator[tuple[str, float, float, float, tuple[float, float]]]:
    """Each study's name, subjects, events or standard deviation, mean and 95% interval."""
    from scipy import stats

    assert context.results and context.results.data.summaries is not None
    for row in context.results.data.summaries.to_dict("records"):
        name, size = row["source"], row["subjects"]
        if "events" in row:
            limits = stats.binomtest(int(row["events"]), int(size)).proportion_ci()
            yield name, size, row["events"], row["events"] / size, (limits.low, limits.high)
        else:
            limits = stats.t.interval(0.95, size - 1, row["mean"], row["sd"] / math.sqrt(size))
            yield name, size, row["sd"], row["mean"], limits


def probability(alternative: Alternative, greater: float) -> float:
    """The posterior probability of the side tested, from that of an effect above the null."""
    return 1 - greater if alternative == "less" else greater


def side_shown(inference: Inference) -> str:
    return "below" if inference.alternative == "less" else "above"


def needed(inference: Inference) -> float:
    """The posterior probability at which the null hypothesis is rejected."""
    return 1 - inference.two_sided_alpha / 2


def _rule(inference: Inference) -> str:
    least = needed(inference)
    also = f", as does {percent(1 - least)} or less" if inference.alternative == "two_sided" else ""
    return f"{side_shown(inference)} the null effect; {percent(least)} or more rejects{also}"


def _trial_alone(context: Context, analyses: Sequence[Analysis]) -> Column:
    def cell(result: AnalysisResult, _: int) -> str:
        counterpart = context.counterpart(context.planned(result))
        return context.p(counterpart, context.result(counterpart).p_value)

    heading = context.p_heading(map(context.counterpart, analyses))
    return Column(f"{heading},\ntrial alone", P_VALUE, cell)
