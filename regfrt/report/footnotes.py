"""Footnotes that tables and figures share. Each is empty where it does not apply."""

from collections.abc import Sequence

from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.numbers import count, stated
from regfrt.spec.analyses import Analysis
from regfrt.words import capital, listed

BOUNDED_RISK = (
    "A risk too near 0 or 1 for a ratio is first moved to a bound that both arms share: half an "
    "event, in the larger group, from that limit."
)
CONSTANT_EFFECT = (
    "An exact interval assumes that treatment changes every subject's outcome by the same amount."
)


def direction(context: Context, analyses: Sequence[Analysis]) -> str:
    ratios = {wording.is_ratio(analysis) for analysis in analyses}
    words = {
        False: "differences are treated minus control",
        True: "ratios are treated over control",
    }
    return f"{capital(listed(words[kind] for kind in sorted(ratios)))}. {context.arms}"


def effect(context: Context, analysis: Analysis) -> str:
    """What the figures of one analysis measure."""
    name = context.label(str(analysis.endpoint)).text
    return (
        f"Endpoint: {name}. Measure: {context.measure(analysis)}. {direction(context, [analysis])}"
    )


def assignments(context: Context) -> str:
    """The assignments to which the observed one was referred."""
    if context.results is None:
        draws = count(context.spec.inference.draws)
        return f"{draws} redrawn assignments, or all if the design has no more"
    result = context.results.primary
    if result.enumerated:
        return f"all {count(result.draws)} assignments of the design"
    return f"{count(result.draws)} redrawn assignments"


def exact_p(context: Context) -> str:
    sides = wording.sidedness(context.spec.inference)
    return f"Exact p: {sides} randomization test over {assignments(context)}."


def tests(context: Context, analyses: Sequence[Analysis]) -> str:
    """Names the analyses that do not simply test their estimate against no effect."""
    sentences = [
        f"Null effect of {context.mention([one])}: {stated(one.null_effect)}."
        for one in analyses
        if one.null_effect
    ]
    if combined := [one for one in analyses if one.combined]:
        sentences.append(f"Test combining all thresholds: {context.mention(combined)}.")
    if studentized := [one for one in analyses if one.statistic == "studentized"]:
        sentences.append(f"Studentised statistic: {context.mention(studentized)}.")
    return " ".join(sentences)


def asymptotic(analyses: Sequence[Analysis]) -> str:
    text = "Asymptotic figures rest on a normal approximation"
    if any(analysis.borrowing != "none" for analysis in analyses):
        text += " and, with borrowing, on the borrowed controls being free of bias"
    if any(map(wording.selects, analyses)):
        text += ". With selective borrowing they ignore the selection and may overstate precision"
    return text + "."


def abbreviations(analyses: Sequence[Analysis]) -> str:
    used = " ".join(wording.method(analysis) for analysis in analyses)
    known = {
        "AIPW": "augmented inverse probability weighting",
        " IPW": "inverse probability weighting",
    }
    return " ".join(f"{short.strip()}: {full}." for short, full in known.items() if short in used)
