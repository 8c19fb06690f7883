"""The primary result in words."""

from itertools import zip_longest

from regfrt.analysis.significance import rejects
from regfrt.audit.trail import Trail
from regfrt.report import footnotes, wording
from regfrt.report.context import Context
from regfrt.report.numbers import (
    count,
    interval,
    number,
    p_equals,
    percent,
    stated,
    unbroken,
)
from regfrt.results import AnalysisResult, Results
from regfrt.spec.analyses import Analysis
from regfrt.support.text import counted, listed


def null_hypothesis(context: Context, analysis: Analysis) -> str:
    effect = _amount(context, analysis, stated(analysis.null_effect))
    if not context.redraws(analysis):
        effect = effect if analysis.null else str(int(analysis.is_ratio))
        return f"that the {context.measure(analysis)} is {effect}"
    if analysis.null:
        return f"that treatment changes every subject's outcome by {effect}"
    return "that treatment has no effect on any subject"


def alternative(context: Context, analysis: Analysis) -> str:
    side = context.spec.inference.alternative
    if side == "two_sided":
        return "a difference in either direction"
    if analysis.null:
        return f"an effect {'above' if side == 'greater' else 'below'} that value"
    summary = context.summary(str(analysis.endpoint))
    return f"a {'higher' if side == 'greater' else 'lower'} {summary} with treatment"


def primary_result(context: Context, results: Results) -> list[str]:
    """Paragraphs: the estimate, the test, the intervals, and what was borrowed."""
    parts = (_estimate, _test, _intervals, _borrowing)
    paragraphs = (part(context, context.spec.primary, results.primary) for part in parts)
    return [paragraph for paragraph in paragraphs if paragraph]


def warnings(result: AnalysisResult) -> tuple[list[str], list[str]]:
    """Those that come before anything else, and the rest that the paragraphs do not state."""
    coded = list(zip_longest(result.warning_codes, result.warnings))
    first = [text for code, text in coded if code == "sign_conflict"]
    return first, [
        text for code, text in coded if code not in ("sign_conflict", "conclusion_withheld")
    ]


def standing(results: Results, trail: Trail) -> list[str]:
    """Sentences on what else a reader must weigh: the plan's history, and cautions elsewhere."""
    sentences = ["The data are simulated."] if results.spec.study.simulated else []
    if trail.departures:
        sentences.append("This analysis was not pre-specified; the title page says how it differs.")
    elif trail.draft or trail.freeze is None:
        sentences.append("This is a draft: it does not rest on a frozen spec.")
    else:
        sentences.append(f"The analysis follows the spec frozen on {trail.freeze.time[:10]}.")
    if trail.amendments:
        late = sum(bool(amendment.runs_before) for amendment in trail.amendments)
        amended = f"Amendments of the spec: {len(trail.amendments)}"
        sentences.append(f"{amended}, of which {late or 'none'} after data had been analysed.")
    sentences.append(_earlier_runs(trail))
    primary = results.primary
    missing = results.data.missing_outcomes[primary.endpoint]
    external = int(missing[results.data.subjects["group"] == "external"].sum())
    if missing.any():
        whom = counted(int(missing.sum()) - external, "trial subject")
        whom += f" and {counted(external, 'external subject')}" if external else ""
        sentences.append(f"The primary outcome was missing for {whom}.")
    if primary.fallbacks_observed:
        names = listed(name.replace("_", " ") for name in primary.fallbacks_observed)
        spec = results.spec.primary
        searched = spec.traits.selects and (spec.tuning or not spec.traits.conformal)
        where = " for one or more of the selections that it compared" if searched else ""
        sentences.append(f"The primary analysis used a fallback ({names}){where}.")
    if others := sum(len(one.warnings) for one in results.analyses if one is not primary):
        sentences.append(f"The other analyses carry {counted(others, 'warning')}.")
    return sentences


def _earlier_runs(trail: Trail) -> str:
    # The run in hand is the one that started at the trail's own time.
    starts = [event for event in trail.events if event.action == "run started"]
    earlier = starts[:-1] if starts and starts[-1].time == trail.time else starts
    if not earlier:
        return "The ledger records no earlier run."
    before = sum(event.sequence < trail.freeze.sequence for event in earlier) if trail.freeze else 0
    since = f", of which {count(before)} before that freeze" if before else ""
    return f"Earlier runs in the ledger: {count(len(earlier))}{since}."


def _amount(context: Context, analysis: Analysis, text: str) -> str:
    unit = context.unit(str(analysis.endpoint))
    return f"{text} {unit}" if unit else text


def _shown(context: Context, analysis: Analysis, value: float | None) -> str:
    return _amount(context, analysis, number(value, context.decimals(analysis)))


def _estimate(context: Context, analysis: Analysis, result: AnalysisResult) -> str:
    contrast = "treated over control" if analysis.is_ratio else "treated minus control"
    measure = context.measure(analysis) if analysis.measure != "difference" else "difference"
    return (
        f"The estimated {context.summary(result.endpoint)} was "
        f"{_shown(context, analysis, result.treated_mean)} with treatment and "
        f"{_shown(context, analysis, result.control_mean)} with control. "
        f"The {measure}, {contrast}, was {_shown(context, analysis, result.estimate)}."
        + (f" {footnotes.BOUNDED_RISK}" if "bounded_risk" in result.fallbacks_observed else "")
    )


def _test(context: Context, analysis: Analysis, result: AnalysisResult) -> str:
    inference, basis = context.spec.inference, context.basis(analysis)
    if context.withheld(analysis):
        return f"The hypothesis {null_hypothesis(context, analysis)} was not tested. {basis.reason}"
    half = (1 - result.ci_level) / 2
    evidence = p_equals(result.p_value, inference.alpha)
    if result.p_exact_interval:
        low, high = (number(end, 4) for end in result.p_exact_interval)
        evidence += f", 95% Monte Carlo interval {low} to {high}"
    if result.p_adjusted is not None:
        evidence += f"; adjusted for multiplicity, {p_equals(result.p_adjusted, inference.alpha)}"
    text = (
        f"At the {wording.level(inference)}, the {basis.test_name} "
        f"{'rejects' if result.rejected else 'does not reject'} the hypothesis "
        f"{null_hypothesis(context, analysis)}"
    )
    if inference.alternative != "two_sided":
        text += f", in favour of {alternative(context, analysis)}"
    text += f" ({evidence})."
    if not result.rejected and not rejects(result.p_value, inference.alpha):
        text += " This does not show that the hypothesis is true."
    if basis.guarantee != "exact":
        text += f" {basis.reason}"
    beyond = ("an effect above that value", "one below it")
    sides = beyond if analysis.null else ("a higher outcome with treatment", "a lower one")
    return (
        f"{text} The one-sided tests give {p_equals(result.p_exact_greater, half)} for "
        f"{sides[0]} and {p_equals(result.p_exact_less, half)} for {sides[1]}."
    )


def _intervals(context: Context, analysis: Analysis, result: AnalysisResult) -> str:
    if context.withheld(analysis):
        return ""
    decimals, basis, sentences = context.decimals(analysis), context.basis(analysis), []
    if search := result.exact_ci_search:
        limits = unbroken(interval(result.exact_ci, decimals, apart_from=analysis.null_effect))
        name = "The " + basis.interval_name.replace(" ", f" {percent(search.level)} confidence ")
        sentences += {
            "interval": [f"{name} is {limits}."],
            "unbounded": [f"{name} is unbounded: {limits}."],
            "broken": [
                f"{name} spans {limits}, but is broken: some effects within it are rejected."
            ],
            "empty": [f"{name} is empty: every effect tried is rejected."],
        }[search.shape]
        sentences.append(basis.interval_reason)
    if result.ci:
        selects = analysis.traits.selects
        ignoring = " and ignores the selection of external controls" if selects else ""
        sentences.append(
            f"The asymptotic {percent(result.ci_level)} interval, which is approximate{ignoring}, "
            f"is {unbroken(interval(result.ci, decimals))}."
        )
    return " ".join(sentences)


def _borrowing(context: Context, analysis: Analysis, result: AnalysisResult) -> str:
    if not analysis.traits.pools:
        return ""
    text = (
        f"The analysis borrowed {count(result.borrowed)} of "
        f"{counted(result.population.external, 'external control')}"
    )
    if result.borrowed:
        text += f" (effective number {number(result.effective_borrowed, 1)})"
    if result.threshold is not None:
        kind = "chosen" if analysis.tuning else "fixed"
        text += f", at the {kind} threshold {stated(result.threshold)}"
    alone = _shown(context, analysis, result.trial_only_estimate)
    text += f". Without borrowing, the estimate is {alone}."
    if analysis.combined and context.redraws(analysis):
        text += " The test combines all thresholds, so it does not depend on the one chosen."
    return text
