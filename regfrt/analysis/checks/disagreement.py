"""A warning wherever a printed interval suggests another decision than the test has made."""

from collections.abc import Iterator

from regfrt.results import AnalysisResult
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.deciding import DecidingTest
from regfrt.support.numbers import rejects
from regfrt.support.text import capital, listed

Limits = tuple[float | None, float | None]


def with_disagreements(spec: Spec, analysis: Analysis, result: AnalysisResult) -> AnalysisResult:
    """Return the result with a warning wherever an interval disagrees with its decision.

    The decision must be final: adjusted for multiplicity, or made by the boundaries.
    """
    texts = list(_at_the_looks(analysis, result) if result.look else _once(spec, analysis, result))
    return result.model_copy(
        update={
            "warnings": result.warnings + texts,
            "warning_codes": result.warning_codes + ["interval_against_test"] * len(texts),
        }
    )


def _once(spec: Spec, analysis: Analysis, result: AnalysisResult) -> Iterator[str]:
    """Yield the warning for an analysis without boundaries, if its intervals disagree.

    The interval of a test that does not decide counts only where it suggests an effect that the
    deciding test has not shown.
    """
    if result.test == "withheld":
        return
    intervals: dict[str, Limits | None] = {}
    planned = spec.test_of(analysis)
    for test in result.tests[: 1 if result.rejected else None]:
        whose = "" if test.decides else f" of the {planned.counterpart_name}"
        kind = (planned if test.decides else DecidingTest).interval_kind
        intervals[f"{kind} interval{whose}"] = test.ci
        intervals[f"confidence interval by inversion{whose}"] = (
            test.exact_ci_two_sided or test.exact_ci
        )
    why = "Do not read an effect from an interval"
    if result.rejected:
        why = "Either the interval is too wide, or treatment changes the spread and not the mean"
    elif spec.interim:
        why += " that ignores the looks"
    elif rejects(result.p_value, spec.inference_of(analysis).alpha):
        why += " that is not adjusted for multiplicity"
    elif analysis.traits.pools and not analysis.assumes:
        why += " that assumes the borrowed controls to be unbiased"
    else:
        why += " alone, which rests on other assumptions than the test"
    if found := _in_words(analysis, result, intervals, f"{why}.", rejected=result.rejected):
        yield f"{capital(found)} The test decides."


def _at_the_looks(analysis: Analysis, result: AnalysisResult) -> Iterator[str]:
    why = "Nominal intervals ignore the looks, and a repeated interval is approximate."
    why += " One that pools external controls assumes them unbiased." * analysis.traits.pools
    for look in result.looks_so_far:
        intervals: dict[str, Limits | None] = {"repeated confidence interval": look.repeated_ci}
        if look is result.look and result.test != "withheld":
            intervals["nominal randomization interval"] = result.inverted_limits
            intervals["nominal asymptotic interval"] = result.ci
        rejected = look.decision == "efficacy"
        if found := _in_words(analysis, result, intervals, why, rejected=rejected):
            yield f"At look {look.number}, {found} The boundaries decide."


def _in_words(
    analysis: Analysis,
    result: AnalysisResult,
    intervals: dict[str, Limits | None],
    why: str,
    *,
    rejected: bool,
) -> str | None:
    """Name the `intervals` that disagree with the decision, if any do, and say `why` they may."""
    null = analysis.reported(analysis.null)
    sides = {name: _side(*limits, null) for name, limits in intervals.items() if limits}
    tested = {"greater", "less"} if result.alternative == "two_sided" else {result.alternative}
    agreeing = tested if rejected else {None}
    against = {f"the {name}": side for name, side in sides.items() if side not in agreeing}
    if not against:
        return None
    ending, found = "s" * (len(against) == 1), set(against.values())
    claim = f"{'include' if rejected else 'exclude'}{ending} the null effect"
    if rejected and found != {None}:
        claim = f"reach{'es' * bool(ending)} into the null hypothesis"
    if not found & {None, *tested}:
        why = "The estimate lies on the side that is not tested."
    decision = "rejected" if rejected else "not rejected"
    return f"{listed(against)} {claim}, although the null hypothesis is {decision}. {why}"


def _side(lower: float | None, upper: float | None, null: float) -> str | None:
    """The side of the null effect on which an interval lies, or None if it includes that effect."""
    if lower is not None and lower >= null:
        return "greater"
    return "less" if upper is not None and upper <= null else None
