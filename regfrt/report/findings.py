"""Sentences on an analysis that the synopsis and the console share."""

import math

from regfrt.report.context import Context
from regfrt.results import AnalysisResult, Look, ScoreResult
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import count, number, p_equals, percent, rejects, stated, unbroken
from regfrt.support.text import counted, listed


def amount(context: Context, analysis: Analysis, text: str) -> str:
    """Append the unit of the analysis's endpoint, if it has one, to a formatted number."""
    unit = context.unit(str(analysis.endpoint))
    return f"{text} {unit}" if unit else text


def shown(context: Context, analysis: Analysis, value: float | None) -> str:
    """Format `value` with the decimal places and the unit of the analysis's estimate."""
    return amount(context, analysis, number(value, context.decimals(analysis)))


def borrowing(context: Context, analysis: Analysis, result: AnalysisResult) -> str:
    """Sentences on what an analysis took from outside the trial, and what that changed."""
    if result.prognostic:
        return _score(context, analysis, result, result.prognostic)
    if not analysis.traits.pools:
        return ""
    text = (
        f"The analysis borrowed {count(result.borrowed)} of "
        f"{counted(result.population.external, 'external control')}"
    )
    if result.borrowed:
        text += f" (effective sample size {number(result.effective_borrowed, 1)})"
    if result.threshold is not None:
        kind = "chosen" if analysis.tuning else "fixed"
        text += f", at the {kind} threshold {stated(result.threshold)}"
    alone = shown(context, analysis, result.trial_only_estimate)
    text += f". Without borrowing, the estimate is {alone}."
    if analysis.combined and context.redraws(analysis):
        text += " The test combines all thresholds, so it does not depend on the one chosen."
    return text


def _score(context: Context, analysis: Analysis, result: AnalysisResult, score: ScoreResult) -> str:
    if score.origin == "none":
        return ""
    text = "The prognostic score was supplied."
    if analysis.learns_score:
        text = "The external controls served only to learn a prognostic score."
    fits = (
        [f"{percent(score.r_squared_in_trial, 0)} in the trial"]
        if score.r_squared_in_trial is not None
        else []
    )
    if learnt := score.learnt:
        whom = counted(sum(learnt.subjects.values()), "external subject")
        fits.insert(0, f"{percent(learnt.r_squared, 0)} among {whom}")
    if fits:
        text += f" Of the outcome's variance it explains {listed(fits)}."
    text += f" Without it, the estimate is {shown(context, analysis, result.trial_only_estimate)}"
    if score.equivalent_subjects is None:
        return f"{text}."
    change = "more trial subject" if score.equivalent_subjects > 0 else "fewer trial subject"
    if not (gain := round(score.equivalent_subjects)):
        return f"{text}, and as precise."
    return f"{text}, and the same precision would take about {counted(abs(gain), change)}."


def at_the_look(context: Context, analysis: Analysis, look: Look) -> str:
    """Sentences on an analysis at a look: its statistic, its boundary and the decision."""
    text = (
        f"The statistic is {number(look.statistic, 3)}, and the boundary {number(look.boundary, 3)}"
    )
    if look.statistic is None:
        text = "The conclusion is withheld at this look"
    elif not look.level:
        text = "It holds none of the family's level yet"
    elif look.boundary is None:
        text = "So little is spent at this look that no assignment can cross a boundary"
    if look.level:
        text += (
            f" (alpha spent {look.alpha_spent:.3g} of {stated(look.level)}; stage-wise "
            f"{p_equals(look.p_value, look.alpha_spent)})"
        )
    text += {
        "efficacy": ". The null hypothesis is rejected.",
        "not_rejected": ". The null hypothesis is not rejected.",
        "continue": ". No boundary is crossed.",
        "futility": ". The rule for futility is met; it is not binding.",
    }[look.decision]
    if look.decision == "efficacy":
        side = "above" if look.estimate > analysis.reported(analysis.null) else "below"
        if look.statistic is None or look.statistic < (look.boundary or math.inf) - look.tolerance:
            text += " Its boundary was crossed at an earlier look."
        elif context.inference(analysis).sides == 2:
            text += f" The estimate lies {side} the null effect."
    if look.conditional_power is not None and look.decision != "efficacy":
        text += f" The conditional power is {percent(look.conditional_power, 0)}."
    if look.repeated_ci:
        limits = unbroken(context.limits(context.result(analysis), look.repeated_ci))
        level, rests = repeated_level(context, analysis, look), "is approximate"
        if look.trial_only_estimate is not None:
            rests += " and of the trial alone, without the external controls"
        elif analysis.traits.pools:
            rests = "assumes that the borrowed controls are unbiased"
        text += f" The repeated {level} confidence interval, which {rests}, is {limits}."
    return text


def repeated_level(context: Context, analysis: Analysis, look: Look) -> str:
    """The confidence level of a repeated interval, which follows the share of alpha held."""
    return percent(1 - 2 * look.level / context.inference(analysis).sides)


def turning_point(context: Context, analysis: Analysis) -> str:
    """A sentence on the deltas at which the conclusion turns; empty if none were planned."""
    if not (context.results and analysis.sensitivity.delta) or context.withheld(analysis):
        return ""
    result, alpha = context.result(analysis), context.inference(analysis).alpha
    rejected = context.nominally_rejects(analysis)
    turned = [
        candidate
        for candidate in result.sensitivity
        if candidate.kind == "delta" and rejects(candidate.p_exact, alpha) != rejected
    ]
    test = "nominal test" if context.spec.interim else "test"
    if not turned:
        which = "every" if rejected else "no"
        return f"The {test} rejects under {which} pair of the planned deltas."
    point = min(
        turned,
        key=lambda candidate: (
            bool(candidate.control_value),
            math.hypot(candidate.treated_value or 0, candidate.control_value or 0),
        ),
    )
    treated, control = (
        amount(context, analysis, stated(delta or 0))
        for delta in (point.treated_value, point.control_value)
    )
    return (
        f"Among the planned deltas, the {test} first {'ceases' if rejected else 'begins'} to "
        f"reject with {treated} added to the treated arm's imputed values and "
        f"{control if point.control_value else 'nothing'} to the controls' (estimate "
        f"{shown(context, analysis, point.estimate)}, {p_equals(point.p_exact, alpha)})."
    )
