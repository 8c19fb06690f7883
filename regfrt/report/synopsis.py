"""The synopsis, and the primary result in words."""

import math
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from regfrt.analysis.trial.subjects import in_subgroup
from regfrt.audit.trail import Trail
from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import FALLBACK_MEANINGS
from regfrt.report import footnotes, wording
from regfrt.report.context import Context
from regfrt.report.deciding import exhibits_of_test
from regfrt.report.endpoint import exhibits_of
from regfrt.report.estimands import missing_values
from regfrt.report.exhibits import Table
from regfrt.report.findings import amount, at_the_look, shown, turning_point
from regfrt.report.tables.overview import checks_of_the_primary, one_interval, overview
from regfrt.results import AnalysisResult, Results
from regfrt.spec.analyses import Analysis
from regfrt.spec.traits import OF_SLOPES
from regfrt.support.numbers import count, number, p_equals, percent, rejects, stated, unbroken
from regfrt.support.text import counted, listed

_LINE, _LINES = 112, 43
"""The characters in a line of the synopsis, and the lines on its page besides its headings."""


def null_hypothesis(context: Context, analysis: Analysis) -> str:
    effect = amount(context, analysis, stated(analysis.null_effect))
    if not context.redraws(analysis):
        effect = effect if analysis.null else str(int(analysis.is_ratio))
        return f"that the {context.measure(analysis)} is {effect}"
    if analysis.null:
        what = "slope" if analysis.measure == OF_SLOPES else "outcome"
        verb = "multiplies" if analysis.is_ratio else "changes"
        return f"that treatment {verb} every subject's {what} by {effect}"
    return (
        f"that {'no dose has an' if analysis.trend else 'treatment has no'} effect on any subject"
    )


def alternative(context: Context, analysis: Analysis) -> str:
    side = context.inference(analysis).alternative
    if side == "two_sided":
        return "a difference in either direction"
    if analysis.null:
        return f"an effect {'above' if side == 'greater' else 'below'} that value"
    summary = context.summary(str(analysis.endpoint))
    summary = "outcome" if estimator_of(analysis).effect_name and not analysis.is_ratio else summary
    return f"a {'higher' if side == 'greater' else 'lower'} {summary} with treatment"


def primary_result(context: Context, results: Results) -> list[str]:
    """The paragraphs on the primary result: estimate, test, intervals, and what was borrowed."""
    analysis = context.spec.primary
    parts = (_estimate, _test, _intervals)
    paragraphs = [part(context, analysis, context.result(analysis)) for part in parts]
    paragraphs += [exhibits_of_test(context, analysis).borrowed(), _counterpart(context, analysis)]
    last = [turning_point(context, analysis), _other_assumptions(context, analysis)]
    last.append(_other_arms(context, analysis))
    paragraphs = _with_the_family(context, paragraphs)
    return list(filter(None, [*paragraphs, *last]))


class Page(NamedTuple):
    """The parts of the synopsis, in their order."""

    opening: list[str]
    """The warnings that stand before all else."""
    facts: list[tuple[str, str]]
    table: Table
    paragraphs: list[tuple[str, str]]
    warnings: list[str]
    notes: list[str]
    standing: str


def page(context: Context, trail: Trail, tables: dict[str, Table]) -> Page:
    """The synopsis. Its table gets the room on one page that its words leave."""
    spec, results = context.spec, context.results
    assert results
    design = wording.DESIGNS[spec.randomization.design] + " (assumed)" * bool(spec.assumed_design)
    arms = (f"{group.heading} {context.size(group)}" for group in context.groups)
    facts = [
        ("Study", _short(": ".join(filter(None, [spec.study.id, spec.study.title])))),
        ("Design", _short(f"{design}. Subjects: {', '.join(arms)}")),
        ("Primary analysis", footnotes.method(context, [spec.primary])),
        *(("Look", wording.stage(spec, look)) for look in results.summary.looks[-1:]),
    ]
    (opening, others), paragraphs = warnings(results), _conclusion(context)
    notes, last = results.primary.notes, " ".join(standing(results, trail))
    texts = [*opening, *others, *notes, last + 24 * " ", *(f"{a}. {b}" for a, b in paragraphs)]
    used = sum(0.4 + math.ceil(len(text) / _LINE) for text in texts) + 0.8 * len(
        [*opening, *others]
    )
    used += sum(0.3 + math.ceil(len(text) / (0.8 * _LINE)) for _, text in facts)
    return Page(
        opening, facts, overview(context, tables, _LINES - used), paragraphs, others, notes, last
    )


def _short(text: str) -> str:
    """Cut a user's long text for the synopsis. The appendices have it in full."""
    return text if len(text) <= 2 * _LINE else f"{text[: 2 * _LINE - 1]}…"


def _conclusion(context: Context) -> list[tuple[str, str]]:
    """The synopsis's paragraphs with their headings: what was found, assumed and checked."""
    analysis = context.spec.primary
    result, validity = context.result(analysis), context.validity(analysis)
    found = _test(context, analysis, result, brief=True)
    estimate = shown(context, analysis, result.estimate)
    if not result.look and (limits := one_interval(context, analysis)[0]):
        estimate += f", {context.ci_heading([analysis])} {unbroken(limits)}"
    about = f"{context.label(str(analysis.endpoint)).text}, {context.compared(analysis)}"
    found = f"{_short(about)}: the {context.measure(analysis)} was {estimate}. {found}"
    found = " ".join(_with_the_family(context, [found], brief=True))
    assumed = [validity.reason * (not validity.withheld)]
    if context.results and any(_missing_outcomes(context.results)):
        missing = missing_values(context, analysis)
        assumed.append(f"Missing values: {missing}" * (missing not in assumed[0]))
    borrowed = exhibits_of_test(context, analysis).borrowed()
    checks = checks_of_the_primary(context)
    checked = [_agreement(context, checks), _counterpart(context, analysis, brief=True)]
    checked += dict.fromkeys(estimator_of(other).caveat or "" for other in checks)
    checked += dict.fromkeys(turning_point(context, other) for other in (analysis, *checks))
    paragraphs = {
        "Conclusion": found,
        "What it assumes": " ".join(assumed),
        "External controls": borrowed,
        "Sensitivity": " ".join(filter(None, checked)),
    }
    return [(heading, text.strip()) for heading, text in paragraphs.items() if text.strip()]


def _hypothesis(context: Context, analysis: Analysis) -> object:
    """A key that analyses share if they test the same hypothesis, in whichever analysis set."""
    tested = analysis.null, context.inference(analysis).alternative
    return analysis.endpoint, context.spec.contrast_of(analysis), analysis.subgroup, *tested


def _agreement(context: Context, checks: list[Analysis]) -> str:
    """A sentence on how many sensitivity analyses of the primary hypothesis agree with it."""
    primary = context.spec.primary
    checks = [own for own in checks if _hypothesis(context, own) == _hypothesis(context, primary)]
    if not checks or context.withheld(primary):
        return ""

    def finding(analysis: Analysis) -> object:
        above = context.result(analysis).estimate > analysis.reported(analysis.null)
        return not context.withheld(analysis) and context.nominally_rejects(analysis) and (above,)

    agree = sum(finding(own) == finding(primary) for own in checks)
    return (
        f"The primary conclusion is the same in {count(agree)} of {count(len(checks))} further "
        f"analys{'e' if checks[1:] else 'i'}s of its hypothesis, by the nominal p-value."
    )


def warnings(results: Results) -> tuple[list[str], list[str]]:
    """The synopsis's warnings: those that open it, and all others that its paragraphs omit."""
    coded = list(zip_longest(results.primary.warning_codes, results.primary.warnings))
    for result in results.analyses:  # A gate concerns the study's claims, whichever is primary.
        of_gates = (
            pair for pair in zip_longest(result.warning_codes, result.warnings) if pair not in coded
        )
        coded += [(code, text) for code, text in of_gates if code == "two_sided_gate"]
    for result in results.analyses:
        if result.role == "primary" and result.id != results.primary.id:
            own = zip_longest(result.warning_codes, result.warnings)
            coded += [
                (code, f"{result.id}: {text}") for code, text in own if (code, text) not in coded
            ]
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
        sentences.append("This is a draft: its spec is not frozen.")
    else:
        sentences.append(f"The analysis follows the spec frozen on {trail.freeze.time[:10]}.")
    for look in results.summary.looks:
        sentences += [f"The reason given for look {look.number}: “{look.reason}”"] * bool(
            look.reason
        )
        if why := look.continued_because:
            sentences.append(f"The trial went on to look {look.number} past a boundary: “{why}”")
    inputs = {path: file.sha256 for path, file in results.data.inputs.items()}
    sentences += trail.standing(inputs, results.to_json())
    primary = results.primary
    sentences += _missing_outcomes(results)
    if primary.fallbacks_observed:
        names = listed(name.replace("_", " ") for name in primary.fallbacks_observed)
        spec = results.spec.primary
        searched = spec.traits.selects and (spec.tuning or not spec.traits.conformal)
        where = " for one or more of the selections that it compared" if searched else ""
        sentences.append(f"The primary analysis used a fallback ({names}){where}.")
    if others := len(results.summary.warnings().keys() - set(primary.warnings)):
        sentences.append(
            f"The other analyses carry {counted(others, 'further warning')}, by their tables."
        )
    return sentences


def _missing_outcomes(results: Results) -> Iterator[str]:
    """A sentence on the subjects of the primary analysis who lack its outcome, if any do."""
    spec, subjects, analysis = results.spec, results.data.subjects, results.spec.primary
    external = np.asarray(subjects["group"] == "external")
    trial = ~external
    if spec.several_arms:
        compared = map(
            spec.data.arm.name_of, (spec.contrast_of(analysis).control, *spec.arms_of(analysis))
        )
        trial &= np.asarray(subjects["arm"].isin(list(compared)))
    members = in_subgroup(spec, results.data, analysis)
    lacking = results.data.outcomes[str(analysis.endpoint)].unobserved
    groups = {
        "trial subject": lacking[members & trial],
        "external subject": lacking[members & external & analysis.uses_external],
    }
    whom = [
        f"{count(int(lacks.sum()))} of {counted(len(lacks), noun)}"
        for noun, lacks in groups.items()
        if lacks.any()
    ]
    events = spec.endpoint_of(analysis).intercurrent_events.values()
    aside = ", or set aside," * any(event.strategy == "hypothetical" for event in events)
    if whom:
        yield f"The primary outcome was missing{aside} for {listed(whom)}."


def _estimate(context: Context, analysis: Analysis, result: AnalysisResult) -> str:
    contrast = "treated over control" if analysis.is_ratio else "treated minus control"
    of_means = analysis.measure == "difference" and estimator_of(analysis).has_means
    measure = "difference" if of_means else context.measure(analysis)
    contrast = "over all arms" if analysis.trend else contrast
    sentences = [f"The {measure}, {contrast}, was {shown(context, analysis, result.estimate)}."]
    if estimator_of(analysis).has_means:
        kind = exhibits_of_test(context, analysis).estimated
        sentences.insert(
            0,
            f"The {kind} {context.summary(result.endpoint)} was "
            f"{shown(context, analysis, result.treated_mean)} with treatment and "
            f"{shown(context, analysis, result.control_mean)} with control.",
        )
    if "bounded_risk" in result.fallbacks_observed:
        sentences.append(footnotes.BOUNDED_RISK)
    for name in {"bounded_hazard_ratio", "bounded_ratio"}.intersection(result.fallbacks_observed):
        sentences.append(FALLBACK_MEANINGS[name])
    return " ".join(
        [*sentences, exhibits_of(context, analysis.endpoint).by_arm(analysis, result)]
    ).strip()


def _test(
    context: Context, analysis: Analysis, result: AnalysisResult, *, brief: bool = False
) -> str:
    """The decision in words. If `brief`, it leaves out what it assumes and the other p-values."""
    inference, validity = context.inference(analysis), context.validity(analysis)
    if context.withheld(analysis):
        said = dict(zip(result.warning_codes, result.warnings, strict=False))
        reason = said.get("conclusion_withheld", validity.reason)
        return f"The hypothesis {null_hypothesis(context, analysis)} was not tested. {reason}"
    if result.look:
        return " ".join(
            [
                f"The {validity.test_name} is of the hypothesis "
                f"{null_hypothesis(context, analysis)}, against {alternative(context, analysis)}.",
                at_the_look(context, analysis, result.look),
                *[validity.reason] * (validity.guarantee != "exact"),
                "The nominal p-value ignores the looks, as the intervals below do: "
                f"{p_equals(result.p_value, inference.alpha)}.",
            ][: 2 if brief else None]
        )
    opening = exhibits_of_test(context, analysis).opening()
    text = f"{opening} {_decision(context, analysis, result)}"
    if not result.rejected and not rejects(result.p_value, inference.alpha):
        text += " This does not show that the hypothesis is true."
    if brief:
        return text
    if validity.guarantee != "exact":
        text += f" {validity.reason}"
    if context.has_counterpart(analysis):
        return text
    half, outcome = inference.two_sided_alpha / 2, context.spec.endpoint_of(analysis).compared
    beyond = ("an effect above that value", "one below it")
    sides = beyond if analysis.null else (f"a higher {outcome} with treatment", "a lower one")
    return (
        f"{text} The one-sided tests give {p_equals(result.p_exact_greater, half)} for "
        f"{sides[0]} and {p_equals(result.p_exact_less, half)} for {sides[1]}."
    )


def _decision(context: Context, analysis: Analysis, result: AnalysisResult) -> str:
    """A test's decision with its evidence, as a sentence that lacks its opening "The"."""
    inference = context.inference(analysis)
    evidence = exhibits_of_test(context, analysis).evidence()
    if result.p_exact_interval:
        low, high = (number(end, 4) for end in result.p_exact_interval)
        evidence += f", with the 95% Monte Carlo interval {low} to {high}"
    if result.p_adjusted is not None:
        evidence += f"; adjusted for multiplicity, {p_equals(result.p_adjusted, inference.alpha)}"
    test = context.validity(analysis).test_name
    verb = "rejects" if result.rejected else "does not reject"
    text = f"{test} {verb} the hypothesis {null_hypothesis(context, analysis)}"
    if inference.alternative != "two_sided":
        text += f", in favour of {alternative(context, analysis)}"
    elif result.rejected and analysis.null:
        side = "above" if result.estimate > analysis.null_effect else "below"
        text += f", with an estimate {side} that value"
    return f"{text} ({evidence})."


def _intervals(context: Context, analysis: Analysis, result: AnalysisResult) -> str:
    if context.withheld(analysis):
        return ""
    sentences = [_inverted(context, analysis, result)]
    if result.ci:
        name = exhibits_of_test(context, analysis).interval_name(percent(result.ci_level))
        sentences.append(f"The {name}, is {unbroken(context.limits(result, result.ci))}.")
    return " ".join(sentences).strip()


def _inverted(context: Context, analysis: Analysis, result: AnalysisResult) -> str:
    if (search := result.exact_ci_search) is None:
        return ""
    validity = context.validity(analysis)
    limits = unbroken(context.limits(result, result.inverted_limits))
    level = percent(context.inverted_level(analysis))
    name = validity.interval_name.replace(" ", f" {level} ", 1)
    found = {
        "interval": f"is {limits}",
        "unbounded": f"is unbounded: {limits}",
        "broken": f"spans {limits}, but is broken: some effects within it are rejected",
        "empty": "is empty: every effect tried is rejected",
    }[result.inverted_shape or search.shape]
    return f"By inverting the test, the {name} {found}. {validity.interval_reason}"


def _other_assumptions(context: Context, primary: Analysis) -> str:
    """Sentences on the analyses that test the primary hypothesis after imputing missing values."""

    def question(analysis: Analysis) -> object:
        return _hypothesis(context, analysis), analysis.analysis_set

    found, turning = [], []
    for other in context.spec.analyses:
        if other.imputation and question(other) == question(primary) and other is not primary:
            result, alpha = context.result(other), context.inference(other).alpha
            evidence = "withheld" if context.withheld(other) else p_equals(result.p_value, alpha)
            found.append(
                f"{shown(context, other, result.estimate)} under {other.imputation.name}"
                f"{' by multiple imputation' * (other.imputation.method == 'multiple')} "
                f"({evidence})"
            )
            turning += [estimator_of(other).caveat or "", turning_point(context, other)]
    if not found:
        return ""
    opening = f"With missing values imputed, the estimate is {listed(found)}."
    opening += " These p-values ignore the looks." * bool(context.spec.interim)
    return " ".join(filter(None, dict.fromkeys([opening, *turning])))


def _other_arms(context: Context, primary: Analysis) -> str:
    """A sentence on the multiplicity family's results for the primary endpoint in other arms."""
    found = []
    for analysis in context.family:
        alike = analysis.endpoint == primary.endpoint and context.whom(analysis) == context.whom(
            primary
        )
        if alike and context.compared(analysis) != context.compared(primary):
            result, alpha = context.result(analysis), context.inference(analysis).alpha
            evidence = (
                "" if result.look else f"adjusted {p_equals(result.p_adjusted or 0, alpha)}, "
            )
            evidence += "rejected" if result.rejected else "not rejected"
            evidence = "withheld" if context.withheld(analysis) else evidence
            estimate = shown(context, analysis, result.estimate)
            found.append(f"{estimate} for {context.compared(analysis)} ({evidence})")
    return f"In the other arms of the family, the estimate is {listed(found)}." if found else ""


def _with_the_family(context: Context, paragraphs: list[str], *, brief: bool = False) -> list[str]:
    """Add the joint conclusion of co-primary analyses, or Hochberg's assumption, to a synopsis."""
    plan, primary = context.spec.multiplicity, context.spec.primary
    if plan and plan.method == "hochberg" and primary.id in plan.analyses:
        caveat = (
            "Hochberg's adjustment for multiplicity assumes independent or non-negatively "
            "dependent p-values, so its control of the family-wise error rate is not exact."
        )
        return [*paragraphs, caveat]
    if not (plan and plan.method == "co_primary"):
        return paragraphs
    failed = [analysis for analysis in context.family if not context.nominally_rejects(analysis)]
    verdict = "All did, so all their null hypotheses are rejected."
    if failed:
        verdict = f"{context.mention(failed)} did not, so no null hypothesis of theirs is rejected."
    sentences = [f"The co-primary analyses must all reach the {context.level(context.family)}."]
    sentences.append(verdict)
    for analysis in () if brief else context.family:
        result, validity = context.result(analysis), context.validity(analysis)
        evidence = p_equals(result.p_value, context.inference(analysis).alpha)
        evidence += f", {validity.label}" * (validity.guarantee != "exact")
        sentences.append(
            f"In {context.mention([analysis])}, the {context.measure(analysis)} was "
            f"{shown(context, analysis, result.estimate)} "
            f"({'conclusion withheld' if validity.withheld else evidence})."
        )
    if primary.id not in plan.analyses:
        return [*paragraphs, " ".join(sentences)]
    sentences.append(f"What follows describes {context.mention([primary])}.")
    return [" ".join(sentences), *paragraphs]


def _counterpart(context: Context, analysis: Analysis, *, brief: bool = False) -> str:
    if not context.has_counterpart(analysis):
        return ""
    alone = context.counterpart(analysis)
    result, validity = context.result(alone), context.validity(alone)
    opening = context.test(analysis).counterpart_opening
    sentences = [
        f"{opening}, the estimate is "
        f"{shown(context, alone, result.estimate)}, and the {_decision(context, alone, result)}",
        "" if validity.guarantee == "exact" else validity.reason,
        estimator_of(alone).caveat,
        _inverted(context, alone, result),
    ]
    return sentences[0] or "" if brief else " ".join(filter(None, sentences))
