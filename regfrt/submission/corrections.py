"""The wrong results of earlier releases, and which of them account for a difference from a run.

An account is no excuse: the reproduction still fails, since anyone can claim an earlier release.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from pydantic import BaseModel, Field

from regfrt.analysis.checks.diagnostics import diagnose
from regfrt.analysis.trial.arm_comparison import comparison_class
from regfrt.analysis.trial.subjects import Subjects
from regfrt.data.prepared import Prepared
from regfrt.designs import draw_assignments
from regfrt.endpoints.estimators import estimator_of
from regfrt.errors import DataError, SpecError, VerificationError
from regfrt.results import AnalysisResult, Results
from regfrt.spec.after_randomization import later_variables
from regfrt.spec.analyses import Analysis
from regfrt.spec.endpoint import StatedValue
from regfrt.spec.randomization import AssignmentFile, MatchedPairs
from regfrt.submission.stored import Stored
from regfrt.submission.tally import Tally
from regfrt.support.text import listed

_OF_THE_FAMILY = frozenset({"p_adjusted", "rejected"})
_ASYMPTOTIC = frozenset({"se", "ci", "p_asymptotic", "trial_only_se", "prognostic"})
_OF_A_MARGIN = frozenset(
    {"p_value", "p_exact", "p_exact_two_sided", "p_exact_greater", "p_exact_less"}
)
"""The fields that also follow from the standard error, where no randomization test decides."""
_WARNINGS = frozenset({"warning_codes"})
_GUARANTEES = frozenset({"guarantee", "interval_guarantee", "tests"})
_OF_SOME_ENDPOINTS = frozenset({"near_ties", "rounded_wins"})
"""The errors in reading data that affect an analysis only if its endpoint's family says so."""
_CHECKS = {"losses_differ_by_arm", "entry_differs_by_arm", "unadjusted_strata"}
_CHECKS |= {"censoring_differs_by_arm", "censoring_allowed_for"}


class Correction(NamedTuple):
    """An error of earlier releases that has since been corrected."""

    last_version: int
    """The last version of the results that can have the error."""
    text: str
    """The error in words, to follow a sentence that names the release."""
    fields: frozenset[str] | None = None
    """The fields of a result that the error affects; None if it affects the whole analysis."""


CORRECTIONS = {
    "single_precision": Correction(
        1,
        "It took 32-bit floats at their binary value, 0.3 as 0.30000001, which moved subjects "
        "across horizons and limits. They are now read as they were typed.",
    ),
    "near_ties": Correction(
        1, "It took times that differ only by rounding for different times. They are now tied."
    ),
    "assignment_probabilities": Correction(
        1,
        "It gave every subject the trial's share of treated subjects, although the assignment file "
        "gives unequal probabilities. That biased the estimate. Each subject's probability now "
        "comes from the file.",
    ),
    "landmark_margin": Correction(
        1,
        "It tested a margin on landmark survival by shifting pseudo-observations, which could pass "
        "an inferior treatment. The margin now has a score test or, where external controls are "
        "selected, the conclusion is withheld.",
    ),
    "shifted_stated_value": Correction(
        1,
        "For a margin or an interval it also shifted the value that stands in for missing "
        "outcomes, so the test did not keep its level. Only observed outcomes are shifted now.",
    ),
    "withheld_standard_error": Correction(
        1,
        "It gave a standard error, with its interval and p-value, where the approximation fails. "
        "They are now withheld, and the notes say why.",
        _ASYMPTOTIC,
    ),
    "compile_cache": Correction(
        1,
        "Its compile cache could run the code of one conformal score in place of another's. That "
        "may be the cause: if so, release 0.1.0 gives the recomputed values too, with an empty "
        "REGFRT_CACHE_DIR or with --engine reference.",
    ),
    "withheld_conclusion": Correction(
        2,
        "It drew a conclusion that these data cannot support. The conclusion is now withheld, and "
        "the warnings say why.",
    ),
    "hazard_ratio_variance": Correction(
        2,
        "It took the standard error of a hazard ratio that is adjusted, or has clusters or pairs, "
        "from scores at the ratio 1, so that the interval was too short under a strong effect. It "
        "now comes from residuals at the estimated ratio.",
        _ASYMPTOTIC,
    ),
    "few_clusters": Correction(
        2,
        "It referred estimates from clusters or pairs to the normal distribution, however few they "
        "were. They now have a t distribution, and clusters a larger standard error.",
        _ASYMPTOTIC,
    ),
    "linear_standardization": Correction(
        2,
        "Under a bias bound or a prior it took the external controls to the trial's covariates "
        "along straight lines, so that a curved outcome passed for an effect. Balancing weights "
        "and a regression with curves now do that.",
    ),
    "unbounded_interval": Correction(
        2,
        "It ended a ratio's interval at the end of its search, where the data set no limit.",
        frozenset({"ci"}),
    ),
    "false_alarm": Correction(
        2,
        "A check of the data ignored the design, and took chance for a difference between the arms "
        "or the strata. The warning is gone, and with it any weaker guarantee or withheld test.",
    ),
    "r_classes": Correction(
        2,
        "It took the bare values of a column of R whose class changes their meaning: a code for "
        "missing values, or a period. They are now read as R reads them.",
    ),
    "subjects_without_record": Correction(
        2,
        "It dropped the trial subjects who lacked the record that `where` chose, such as a visit. "
        "They now stay, and their outcomes are missing.",
    ),
    "dates_as_numbers": Correction(
        2, "It took dates such as 20210722 in `over` for plain numbers. They are now dates."
    ),
    "time_of_day": Correction(
        2, "It cut the times in `over` to the day. The clock time and its zone now count."
    ),
    "listed_dates": Correction(
        2,
        "It missed a date in `missing_values` or `recode` that the file writes in another form. "
        "Such dates now match.",
    ),
    "respelt_shared_subjects": Correction(
        2,
        "It missed trial subjects whom an external source holds under identifiers that differ in "
        "zeros, case or punctuation. They are now found, and no test that uses them is exact.",
    ),
    "pandas_periods": Correction(
        2, "It read a period of pandas as its number since 1970. It is now read as it prints."
    ),
    "reference_from_the_event": Correction(
        3,
        "It began a reference-based imputation after a subject's last value, and fitted its model "
        "to values seen after the intercurrent event, which could take the effect off twice. The "
        "reference now applies from the event's visit, as in rbmi.",
    ),
    "composite_shift": Correction(
        3,
        "Under a composite strategy, its margin and its confidence interval by inversion were of "
        "the effect in subjects without the event. They are now of the composite outcome.",
    ),
    "pooled_repeated_interval": Correction(
        3,
        "It centred the repeated confidence interval on the pooled estimate, so that biased "
        "external controls shifted it. The interval is now that of the trial alone.",
        frozenset({"look"}),
    ),
    "later_variable": Correction(
        3,
        "It called a test exact that uses a variable measured after randomization. The figures are "
        "the same, and the test is now called approximate.",
        _GUARANTEES,
    ),
    "rough_counts": Correction(
        3,
        "It warned too seldom that a rate ratio's interval is rough, where counts are skewed or "
        "the arms differ in dispersion. The figures are the same.",
        _WARNINGS,
    ),
    "count_by_exposure": Correction(
        3,
        "It compared the rates of a count in a hierarchy although exposure differs between the "
        "arms, which rewards short follow-up. That is now warned of, or withheld; give the count "
        "its `event_times`.",
    ),
    "missing_component": Correction(
        3,
        "It called the test of a hierarchy exact although one arm lacks a component more often. "
        "The figures are the same, and the test is now called approximate.",
        _GUARANTEES | _WARNINGS,
    ),
    "rounded_wins": Correction(
        3, "It let rounding in the last digits decide wins. Such values now tie."
    ),
    "rank_tolerance": Correction(
        3,
        "It judged ties among ranks by the largest value, so that a stated worst value could tie "
        "all outcomes. The size of that value no longer matters.",
    ),
    "shift_under_ties": Correction(
        3,
        "It tested and estimated a shift by ranks although many pairs of subjects tie, which "
        "could pass a harmful treatment. The margin and the intervals are now withheld.",
    ),
    "separated_counts": Correction(
        3,
        "It printed a rate ratio that has no finite estimate. The ratio is now bounded, and its "
        "interval withheld.",
    ),
    "unfinished_count_fit": Correction(
        3,
        "Its negative binomial fit could stop short of the maximum of the likelihood. The fit now "
        "reaches it.",
    ),
    "cut_off_ties": Correction(
        3,
        "It let rounding in the last digits move a value across a cut-off. Such a value now counts "
        "as equal to the cut-off.",
    ),
    "event_after_the_study": Correction(
        3,
        "It applied an intercurrent event that is dated after the source's last assessment to the "
        "visits that were missed. Such an event now affects nothing.",
    ),
    "missing_in_where": Correction(
        3,
        'It did not take a mark for a missing value, such as ".", for "" in a `where`. Those rows '
        "are now taken.",
    ),
    "r_native_encoding": Correction(
        3, "It ignored the code page that an R file states. The text is now read in that code page."
    ),
    "imputed_records": Correction(
        3,
        "It warned of imputed records only in files with a `visit`, and took averages for "
        "imputations. The figures are the same.",
        _WARNINGS,
    ),
    "near_miss_in_where": Correction(
        3,
        "It did not warn where a filter missed a value by a closing full stop or by full-width "
        "letters. The figures are the same.",
        _WARNINGS,
    ),
}


class Explanation(BaseModel):
    """A correction, and the compared parts whose differences it can account for."""

    code: str
    text: str
    parts: list[str]
    release: str = Field(exclude=True)

    def __str__(self) -> str:
        return (
            f"An error of release {self.release} can account for the {listed(self.parts)}. "
            f"{self.text}"
        )


def known_errors(stored: Stored, data: Prepared) -> list[str]:
    """Describe the earlier release's errors that the spec and data show without recomputing."""
    reached = defaultdict(list)
    for analysis in stored.spec.analyses if stored.earlier_release else ():
        for code in _of_its_release(stored, _from_plan(stored, data, analysis)):
            reached[code].append(analysis.id)
    return [
        f"An error of release {stored.earlier_release} reaches {listed(names)}. "
        f"{CORRECTIONS[code].text} Run the spec again with this release."
        for code, names in reached.items()
    ]


def explain(stored: Stored, results: Results, tallies: Sequence[Tally]) -> list[Explanation]:
    """The corrected errors that can account for the differences in `tallies`.

    There are none for a folder that fails verification, whose differences may have any cause.
    """
    if not (release := stored.earlier_release) or stored.sealed.findings.faults:
        return []
    differing = [tally for tally in tallies if tally.differing]
    causes = {
        analysis.id: _causes(stored, results, analysis, differing)
        for analysis in stored.spec.analyses
    }
    family = stored.spec.multiplicity.analyses if stored.spec.multiplicity else []
    misread, parts = _of_its_release(stored, sorted(results.data.mended)), defaultdict(list)
    misread = [code for code in misread if CORRECTIONS[code].fields is None]
    for tally in differing:
        codes = misread if tally.analysis is None else causes[tally.analysis]
        if tally.analysis in family and tally.fields <= _OF_THE_FAMILY:
            codes = [code for member in family for code in causes[member]]
        for code in dict.fromkeys(codes):
            parts[code].append(tally.part)
    return [
        Explanation(code=code, text=CORRECTIONS[code].text, parts=parts[code], release=release)
        for code in parts
    ]


@contextmanager
def as_failure(stored: Stored) -> Iterator[None]:
    """Turn a refusal of stored data into a failed reproduction, since the call is not at fault."""
    try:
        yield
    except (DataError, SpecError) as error:
        lines = [f"The results of {stored.sealed.path} cannot be recomputed from its data: {error}"]
        if stored.earlier_release and stored.sealed.findings.intact:
            lines.append(
                f"The folder is intact. Release {stored.earlier_release} computed its results and "
                "lacked this check, so they may be wrong. Mend the cause, and run the spec again."
            )
        raise VerificationError("\n".join(lines)) from None


def _of_its_release(stored: Stored, codes: Iterable[str]) -> list[str]:
    version = stored.summary.results_version
    return [code for code in dict.fromkeys(codes) if version <= CORRECTIONS[code].last_version]


def _from_plan(stored: Stored, data: Prepared, analysis: Analysis) -> Iterator[str]:
    spec, endpoint = stored.spec, stored.spec.endpoint_of(analysis)
    diagnostics = diagnose(spec, Subjects.of(spec, data), analysis)
    own = list(diagnostics.past_errors())
    yield from sorted(data.mended - _OF_SOME_ENDPOINTS.difference(own))
    yield from (code for code in own if code not in _OF_SOME_ENDPOINTS)
    shifts = analysis.null_effect or analysis.exact_ci
    stated = isinstance(endpoint.missing, StatedValue)
    if shifts and stated and data.missing_outcomes[analysis.endpoint].any():
        yield "shifted_stated_value"
    outcome = data.outcomes[str(analysis.endpoint)]
    shifted = ~comparison_class(analysis).unshifted(outcome)
    if shifts and outcome.stated is not None and (outcome.stated & shifted).any():
        yield "composite_shift"
    if analysis in spec.sequential and analysis.traits.pools:
        yield "pooled_repeated_interval"
    if any(later_variables(spec, analysis)):
        yield "later_variable"
    design, estimator = spec.randomization, estimator_of(analysis)
    weighs = isinstance(design, AssignmentFile) and estimator.weights
    if weighs and draw_assignments(spec, data).chances is not None:
        yield "assignment_probabilities"
    units = isinstance(design, MatchedPairs) or getattr(design, "cluster", None)
    if units and not estimator.small_sample_factor:
        yield "few_clusters"
    if analysis.assumes and spec.covariates_of(analysis):
        yield "linear_standardization"
    if diagnostics.why_unsupported():
        yield "withheld_conclusion"


def _from_results(analysis: Analysis, old: AnalysisResult, new: AnalysisResult) -> Iterator[str]:
    if new.test == "withheld" and old.test != "withheld":
        yield "withheld_conclusion"
    if new.se is None and old.se is not None:
        yield "withheld_standard_error"
    if new.test == "score" and new.ci and (new.ci[0] == 0 or new.ci[1] is None):
        yield "unbounded_interval"
    gone = _CHECKS.intersection(old.warning_codes).difference(new.warning_codes)
    if "exposure_differs_by_arm" in new.warning_codes:  # That warning has only become graver.
        gone.discard("censoring_allowed_for")
    if gone:
        yield "false_alarm"
    added = set(new.warning_codes).difference(old.warning_codes)
    if analysis.measure == "rate_ratio" and "rough_approximation" in added:
        yield "rough_counts"


def _causes(
    stored: Stored, results: Results, analysis: Analysis, differing: Sequence[Tally]
) -> list[str]:
    """The codes of the errors that affect an analysis; empty unless they explain every field."""
    own = [tally for tally in differing if tally.analysis == analysis.id]
    fields = set().union(*(tally.fields for tally in own)) - _OF_THE_FAMILY
    new = results[analysis.id]
    old = next((result for result in stored.summary.analyses if result.id == analysis.id), None)
    if old is None or not (fields or any(not tally.fields for tally in own)):
        return []
    found = [*_from_plan(stored, results.data, analysis), *_from_results(analysis, old, new)]
    causes, unexplained = [], set(fields)
    for code in _of_its_release(stored, found):
        reach = CORRECTIONS[code].fields or fields
        if reach == _ASYMPTOTIC and new.test != "randomization":
            reach = _ASYMPTOTIC | _OF_A_MARGIN
        if not fields or fields & reach:
            causes.append(code)
            unexplained -= reach
    if "landmark_margin" in causes:  # Its text says so already.
        causes = [code for code in causes if code != "withheld_conclusion"]
    if not unexplained:
        return causes
    # The cache leaves no trace, so it is named only where nothing else is a cause.
    if _shared_a_symbol(stored, analysis) and _of_its_release(stored, ["compile_cache"]):
        return ["compile_cache", *causes]
    return []


def _shared_a_symbol(stored: Stored, analysis: Analysis) -> bool:
    """Whether the analysis ran one of the two kernels that could take each other's place."""
    if analysis.conformal is None or analysis.models.uses_learners or stored.engine != "core":
        return False
    binary = stored.spec.endpoint_of(analysis).zero_or_one
    return analysis.conformal.score == ("absolute_residual" if binary else "scaled_residual")
