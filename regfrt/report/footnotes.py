"""Footnotes that tables and figures share. Each is empty where it does not apply."""

from collections.abc import Callable, Sequence

from regfrt.endpoints.estimators import estimator_of
from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT
from regfrt.spec.analyses import Analysis
from regfrt.spec.deciding import TESTS
from regfrt.spec.questions import together
from regfrt.support.numbers import count, percent, stated
from regfrt.support.text import capital, counted, listed

_MOST_NAMED = 4
BOUNDED_RISK = (
    "A risk too near 0 or 1 for a ratio is first moved to a bound that both arms share: half an "
    "event, in the larger group, from that limit."
)


def direction(context: Context, analyses: Sequence[Analysis]) -> str:
    ratios = {analysis.is_ratio for analysis in analyses}
    words = {
        False: "differences are treated minus control",
        True: "ratios are treated over control",
    }
    text = f"{capital(listed(words[kind] for kind in sorted(ratios)))}."
    first = analyses[0]
    if len(set(map(context.compared, analyses))) > 1 or first.trend:
        return text
    treated, control = context.treated(first), context.control(first)
    return text if treated == "Treated" else f"{text[:-1]}: {treated} and {control}."


def effect(context: Context, analysis: Analysis) -> str:
    """A footnote that names an analysis's endpoint, effect measure and direction."""
    name = context.label(str(analysis.endpoint)).text
    return (
        f"Endpoint: {name}. Measure: {context.measure(analysis)}. {direction(context, [analysis])}"
    )


def method(context: Context, comparisons: Sequence[Analysis]) -> str:
    """A short footnote on the method of a table's analyses, and on what it borrows."""
    first = next((own for own in comparisons if not own.trend), comparisons[0])
    text, spec = capital(wording.brief_method(context.test(first))), context.spec
    if names := context.texts(name for name in spec.covariates if name in spec.adjusted_for(first)):
        named = counted(len(names), "covariate") if names[_MOST_NAMED:] else listed(names)
        only_imputed = spec.derives(first) and not estimator_of(first).uses_covariates
        text += f", {'imputed with' if only_imputed else 'adjusted for'} {named}"
    text += "; one model for all arms" * first.all_arms
    result = context.result(first) if context.results else None
    if first.learns_score:
        learnt = context.learnt(first)
        size = count(sum(learnt.subjects.values())) if learnt else "no" if result else COUNT
        text += f"; the score is learnt from {size} external controls"
    elif first.traits.pools and spec.data.registries and comparisons[1:]:
        text += "; the appendix on borrowing counts the external controls of each comparison"
    elif first.traits.pools and spec.data.registries:
        text += f"; {count(result.borrowed) if result else COUNT} external controls are borrowed"
        text += " overall" * bool(first.by)
    return f"{text} (appendix A.3)."


def decision(context: Context, comparisons: Sequence[Analysis]) -> str:
    """A short footnote on the test of a table's analyses, and on its place in the plan."""
    text, plan = capital(context.sidedness(comparisons)), context.spec.multiplicity
    text += f", over {assignments(context)}" * any(map(context.redraws, comparisons)) + "."
    deciding = [analysis for analysis in comparisons if context.decides(analysis)]
    if not deciding:
        return f"{text} It is not adjusted for multiplicity."
    level = percent(context.inference(deciding[0]).alpha)
    which = f" for {listed(map(context.compared, deciding))}" * (len(deciding) < len(comparisons))
    text += " Its boundaries decide" if context.spec.interim else " This test decides"
    text += f"{which}, at {level}"
    if plan and (
        places := [plan.analyses.index(own.id) + 1 for own in deciding if own.id in plan.analyses]
    ):
        place = f" (step {listed(map(str, places))})" * (plan.method == "fixed_sequence")
        text += f", within the {wording.MULTIPLICITY[plan.method]}{place}"
    return f"{text}." + " The others are nominal." * bool(which)


def assignments(context: Context) -> str:
    """A phrase for the assignments of the randomization test, such as `999 redrawn assignments`."""
    if context.results is None:
        draws = count(context.spec.inference.draws)
        return f"{draws} redrawn assignments, or all if the design has no more"
    drawn = [result for result in context.results.analyses if result.draws]
    draws = count(max((result.draws for result in drawn), default=0))
    if len({(result.draws, result.enumerated) for result in drawn}) > 1:
        most = count(context.spec.inference.draws)
        return f"all assignments of a comparison, or {most} redrawn ones if it has more"
    if context.enumerated:
        return f"all {draws} assignments of the design"
    return f"{draws} redrawn assignments"


def by_sentence(
    context: Context, analyses: Sequence[Analysis], sentence: Callable[[Analysis], str | None]
) -> list[str]:
    """Each distinct sentence once, after the names of its analyses unless it holds for all."""
    alike = {sentence(some[0]): some for some in together(analyses, sentence)}
    return [
        text if len(alike) == 1 else f"{context.mention(some)}: {text}"
        for text, some in alike.items()
        if text
    ]


def reasons(context: Context, analyses: Sequence[Analysis]) -> str:
    """A footnote on what the tests assume, where that is more than the randomization."""

    def reason(analysis: Analysis) -> str | None:
        validity = context.validity(analysis)
        return None if validity.guarantee == "exact" else validity.reason

    return " ".join(by_sentence(context, analyses, reason))


def interval_reasons(context: Context, analyses: Sequence[Analysis]) -> str:
    return " ".join(
        by_sentence(context, analyses, lambda analysis: context.validity(analysis).interval_reason)
    )


def p_in_brief(context: Context, analyses: Sequence[Analysis]) -> str:
    """A short footnote on the test behind a column of p-values, for a table of the study report."""
    tests = (context.validity(analysis) for analysis in analyses if not context.withheld(analysis))
    names = dict.fromkeys(f"{validity.by.name} ({validity.label})" for validity in tests)
    text = f"P-values are {context.sidedness(analyses)}, from the {' or the '.join(names)}."
    text += " They are nominal: the boundaries of the looks decide." * bool(context.spec.interim)
    return f"{text if names else ''} Appendix A.3 says what each guarantee assumes."


def p_values(context: Context, analyses: Sequence[Analysis]) -> str:
    """A footnote that names the tests behind a column of p-values."""
    over = f" over {assignments(context)}"
    names = dict.fromkeys(
        context.validity(analysis).test_name + (over if context.redraws(analysis) else "")
        for analysis in analyses
        if not context.withheld(analysis)
    )
    sides = context.sidedness(analyses)
    named = f"{context.p_heading(analyses)}: {sides}, from the {' or the '.join(names)}."
    named += " It is nominal: the boundaries of the looks decide." * bool(context.spec.interim)
    return f"{named if names else ''} {tests(context, analyses)}"


def tests(context: Context, analyses: Sequence[Analysis]) -> str:
    """A footnote on the analyses that do not test their estimate exactly against no effect."""
    sentences = [
        f"Null effect of {context.mention([analysis])}: {stated(analysis.null_effect)}."
        for analysis in analyses
        if analysis.null
    ]
    redrawn = list(filter(context.redraws, analyses))
    if combined := [analysis for analysis in redrawn if analysis.combined]:
        sentences.append(f"Test combining all thresholds: {context.mention(combined)}.")
    for statistic, name in wording.STATISTICS.items():
        if some := [analysis for analysis in redrawn if analysis.statistic == statistic]:
            sentences.append(f"{capital(name)}: {context.mention(some)}.")
    caveats = by_sentence(context, analyses, lambda analysis: estimator_of(analysis).caveat)
    return " ".join([*sentences, reasons(context, analyses), *caveats])


def asymptotic(context: Context, analyses: Sequence[Analysis]) -> str:
    text = "Asymptotic figures rely on a normal approximation"
    if any(estimator_of(analysis).uses_t for analysis in analyses):
        text += ", or for a linear model on Student's t"
    if any(analysis.traits.pools and not analysis.assumes for analysis in analyses):
        text += " and, where outcomes are borrowed, on the borrowed controls being free of bias"
    if any(analysis.traits.selects for analysis in analyses):
        text += ". With selective borrowing they ignore the selection and may overstate precision"
    used = {type(context.test(analysis)) for analysis in analyses}
    text += "".join(test.footnote for test in TESTS if test in used)
    if context.ci_heading(analyses) == "CI":
        levels = context.said_of(analyses, lambda inference: percent(1 - inference.two_sided_alpha))
        text += f". The confidence level is {levels}"
    return text + "."


def abbreviations(analyses: Sequence[Analysis]) -> str:
    used = "".join(f" {estimator_of(analysis).name}" for analysis in analyses)
    known = {
        "AIPW": "augmented inverse probability weighting",
        "ANCOVA": "analysis of covariance",
        "MMRM": "mixed model for repeated measures",
        " IPW": "inverse probability weighting",
    }
    return " ".join(f"{short.strip()}: {full}." for short, full in known.items() if short in used)
