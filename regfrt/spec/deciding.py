"""The tests that can decide an analysis: their rules, their guarantees and their words.

`analysis/inference/deciders.py` computes each of them, and `report/deciding.py` shows it. The
manual's table of tests is made from their docstrings.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from regfrt.endpoints.estimators import estimator_of
from regfrt.spec.analyses import Analysis, Option
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Endpoint, StatedValue
from regfrt.spec.estimator import Estimator, WeakPoint
from regfrt.spec.guarantee import CONTRADICTED, GUARANTEES, Guarantee, Test
from regfrt.support.numbers import stated

LARGEST_RATIO = 10
"""The limit from which a ratio is taken for a percentage, given by mistake."""
_IN_A_SET: dict[Guarantee, Guarantee] = {
    "exact": "exact_if_set_unaffected",
    "exact_if_constant_effect": "exact_if_constant_and_set_unaffected",
}
"""What becomes of an exact guarantee in an analysis set that treatment could change."""
_EXACT = (*_IN_A_SET, *_IN_A_SET.values())
_SAME_MEMBERS = (
    " It also assumes that treatment changes nobody's membership of the analysis set, which is "
    "chosen once and not redrawn."
)
_WITHOUT_DRAWS: tuple[Option, ...] = ("interim", "dunnett")


@dataclass(frozen=True)
class DecidingTest:
    """The test that decides one analysis."""

    analysis: Analysis
    endpoint: Endpoint
    published: bool = False
    """Whether the external controls are known by their published summaries."""
    set_may_change: bool = False
    """Whether treatment could change who belongs to the analysis set."""

    key: ClassVar[Test]
    name: ClassVar[str]
    refuses: ClassVar[tuple[Option, ...]] = _WITHOUT_DRAWS
    """The settings that do not go with this test."""
    counterpart_name: ClassVar[str] = ""
    """The name of the `counterpart` in the documents; empty if the test has none."""
    counterpart_opening: ClassVar[str] = ""
    """The words with which the synopsis turns to the counterpart."""
    interval_kind: ClassVar[str] = "asymptotic confidence"
    interval_method: ClassVar[str] = ""
    """What gives `ci` under this test, if that is not the estimator's own standard error."""
    suffix: ClassVar[str] = ""
    """What follows the name of the borrowing in the name of the method."""
    footnote: ClassVar[str] = ""
    """A sentence on what the asymptotic figures of a table mean under this test."""
    p_value_meaning: ClassVar[str] = ""
    """A sentence on the fields of the result, where `p_value` is not `p_exact`."""
    description: ClassVar[str] = ""
    """A paragraph in HTML, to follow those on the estimators in the plan and the report."""

    @property
    def estimator(self) -> Estimator:
        return estimator_of(self.analysis)

    def guarantee(self) -> tuple[Guarantee, str]:
        """How far the test controls the type I error as planned, and the grounds in sentences."""
        raise NotImplementedError

    def counterpart(self) -> Analysis:
        """The analysis whose randomization test is reported with this one, or else this one."""
        return self.analysis

    def faults(self) -> Iterator[Fault]:
        """Refuse values of the test's own keys, at places relative to the analysis."""
        yield from ()

    def settings(self) -> Iterator[str]:
        """The test's own settings, as phrases for the table of analyses."""
        yield from ()

    def weak_points(self, of_the_estimate: set[WeakPoint]) -> set[WeakPoint] | None:
        """Which weak points of the estimator's asymptotic figures this test shares.

        A test that allows even for few events has None.
        """
        return of_the_estimate

    def why_untestable(self) -> str | None:
        """Why no test of the null effect controls the type I error; continues "A null effect"."""
        analysis, endpoint = self.analysis, self.endpoint
        if not analysis.is_ratio and (why := endpoint.why_too_large(analysis.null_effect)):
            return why
        if not analysis.null or (endpoint.shift and not analysis.assumes):
            return None
        if analysis.traits.selects:
            return (
                f"cannot be tested with selective borrowing on {endpoint.noun}. Selection needs "
                "every outcome shifted by the margin, and this outcome cannot be shifted."
            )
        if isinstance(endpoint.missing, StatedValue):
            return (
                f"cannot be tested on {endpoint.noun} with one value imputed for missing outcomes. "
                "That draws the arms together, and lets an inferior treatment pass."
            )
        return None

    def validity(self, codes: Iterable[str] = ()) -> "Validity":
        """The test's guarantee: as planned or, given the warning `codes` of a run, as run."""
        if why := self.why_untestable():
            return self._withheld(f"A `null_effect` {why}")
        met, found = set(codes), Validity(self, *self.guarantee())
        if "conclusion_withheld" in met:
            found = self._withheld("These data do not allow its test.")
        if self.counterpart_name:
            other = deciding_test(
                self.counterpart(), self.endpoint, self.published, self.set_may_change
            )
            own = other.validity(met - {"conclusion_withheld"})
            if self.set_may_change and not found.withheld:
                found = replace(found, reason=found.reason + _SAME_MEMBERS)
            return replace(
                found, counterpart=own, interval=own.interval, interval_reason=own.interval_reason
            )
        against = ", and ".join({why: None for code, why in CONTRADICTED.items() if code in met})

        def doubted(what: str, guarantee: Guarantee, reason: str) -> tuple[Guarantee, str]:
            if against and guarantee in _EXACT:
                return "approximate", f"The {what} is approximate at best, because {against}."
            if self.set_may_change and guarantee != "none":
                return _IN_A_SET.get(guarantee, guarantee), reason + _SAME_MEMBERS
            return guarantee, reason

        if self.analysis.exact_ci and found.redraws:
            what = "confidence interval"
            interval, reason = doubted(what, *self._under_a_shift(what))
            found = replace(found, interval=interval, interval_reason=reason)
        guarantee, reason = doubted("test", found.guarantee, found.reason)
        if self.analysis.imputation and not (found.withheld or isinstance(self, RubinsRules)):
            reason += f" {self.analysis.imputation.meaning}"
        return replace(found, guarantee=guarantee, reason=reason)

    def _withheld(self, reason: str) -> "Validity":
        nothing = Withheld(self.analysis, self.endpoint)
        return Validity(nothing, "none", f"The conclusion is withheld. {reason}")

    def _under_a_shift(self, what: str) -> tuple[Guarantee, str]:
        """The guarantee of a randomization test, or its interval, for a constant effect."""
        if why := self.estimator.why_not_constant(self.endpoint):
            return "approximate", f"The {what} is approximate, because {why}."
        reason = f"The {what} is exact if treatment adds the same amount to every outcome."
        if self.endpoint.logged:
            reason = f"The {what} is exact if treatment multiplies all outcomes by one factor."
        return "exact_if_constant_effect", reason


class Withheld(DecidingTest):
    """This stands in for a test that the plan or the data do not allow."""

    key, name = "withheld", "test"


class Randomization(DecidingTest):
    """The randomization test decides no effect, and a margin on an outcome that can be shifted.

    Of no effect it is `exact`, or `exact_if_set_unaffected` in an analysis set that treatment could
    change. Of a margin on a continuous outcome it is
    `exact_if_constant_effect`. It is `approximate` for a margin on RMST or repeated measures, or
    with a stated value for missing outcomes or after an intercurrent event.
    """

    key, name, refuses = "randomization", "randomization test", ()

    def guarantee(self) -> tuple[Guarantee, str]:
        if self.analysis.null:
            return self._under_a_shift("test")
        events = " The intercurrent events count among the outcomes."
        return "exact", (
            "The test is exact for the sharp null hypothesis that treatment changes no subject's "
            f"outcome.{self.estimator.also_unchanged}"
            + events
            * bool(self.endpoint.intercurrent_events)
        )

    def weak_points(self, of_the_estimate: set[WeakPoint]) -> set[WeakPoint]:
        shared = of_the_estimate & {"skewness", "pairs"}
        return shared if self.analysis.statistic == "studentized" else shared | {"unstudentized"}


class WaldTest(DecidingTest):
    """Wald's test decides a margin on a regression's or Cox's ratio, on wins, or after imputation.

    It is `approximate`; with full borrowing it is `rests_on_external_data`.
    """

    key: ClassVar[Test] = "wald"
    name = "Wald test"

    def guarantee(self) -> tuple[Guarantee, str]:
        opening = "The margin is tested by a normal approximation"
        if self.analysis.imputation:
            return "approximate", f"{opening}, with the jackknife's standard error."
        if not self.analysis.traits.pools:
            why = f"{self.endpoint.noun} cannot be shifted subject by subject"
            return "approximate", f"{opening}, since {why}."
        model = "their outcome or of " * self.estimator.has_means
        return "rests_on_external_data", (
            f"{opening}. It controls the type I error only if, given the covariates, the external "
            f"controls fare as the trial's controls do, and the working model of {model}being in "
            "the trial is about right."
        )


class ScoreTest(WaldTest):
    """The score test decides a margin on a binary, landmark or incidence endpoint.

    It is `approximate`; with full borrowing it is `rests_on_external_data`.
    """

    key, name, interval_method = "score", "score test", "score"

    def weak_points(self, of_the_estimate: set[WeakPoint]) -> None:
        return None


class StratifiedScoreTest(ScoreTest):
    """The score test of Miettinen and Nurminen decides a margin with `mantel_haenszel`.

    It is `approximate`.
    """

    name, refuses = "stratified score test", (*_WITHOUT_DRAWS, "clusters")


class RubinsRules(DecidingTest):
    """Rubin's rules decide any hypothesis after multiple imputation, and are `approximate`."""

    key, name, interval_method = "rubin", "test by Rubin's rules", "Rubin's rules"
    refuses = (*_WITHOUT_DRAWS, "clusters", "matched_pairs")
    counterpart_name, counterpart_opening = "conditional mean", "By the conditional mean"
    p_value_meaning = "is by Rubin's rules; p_exact is the conditional mean's."

    def guarantee(self) -> tuple[Guarantee, str]:
        assert self.analysis.imputation
        return "approximate", (
            "The test is by Rubin's rules, which are approximate, and cautious under a reference. "
            + self.analysis.imputation.meaning
        )

    def counterpart(self) -> Analysis:
        assert self.analysis.imputation
        by_the_mean = self.analysis.imputation.model_copy(update={"method": "conditional_mean"})
        return self.analysis.model_copy(update={"imputation": by_the_mean})


class PooledSets(RubinsRules):
    """Rubin's rules for an endpoint that is derived from imputed repeated measures."""

    refuses = (*RubinsRules.refuses, "all_arms", "trend", "by", "sensitivity.tipping_point")
    counterpart_name = "expected outcome"
    counterpart_opening = (
        "With each missing outcome as expected without the arm, which draws the arms together"
    )
    p_value_meaning = (
        "is by Rubin's rules; p_exact is that of the outcomes expected without the arm."
    )
    description = (
        "For a <em>derived endpoint</em>, multiple imputation completes the repeated measures from "
        "their mixed model (MMRM). Each set draws the covariance by a bootstrap within the arms, "
        "and then the coefficients and the missing values. The endpoint is derived from the "
        "unrounded values, and analysed in each set. Rubin's rules pool the estimates, a ratio on "
        "the log scale, and give the standard error and a t distribution. That imputation sees the "
        "arms, so it cannot serve an exact test. Where no effect is tested, an exact test is "
        "reported too, which gives each missing outcome its expectation under the MMRM without the "
        "arm. Its null hypothesis includes who misses a visit. It does not show that a result "
        "survives the assumption of the imputation."
    )

    def counterpart(self) -> Analysis:
        """The analysis of the expected outcomes. A probability of response takes `ancova`."""
        changes: dict[str, object] = {"imputation": None, "mmrm": None, "null_effect": 0}
        if self.endpoint.zero_or_one:
            changes |= {"estimator": "ancova", "statistic": "studentized", "firth": False}
        return self.analysis.model_copy(update=changes)

    def why_untestable(self) -> str | None:
        return None  # A stated value for missing outcomes gives way to the imputation.


class PooledMargin(PooledSets):
    """Rubin's rules for a margin on a derived endpoint, of which there is no exact test."""

    counterpart_name = p_value_meaning = ""


class UnderAnAssumption(DecidingTest):
    """A test that rests on a stated assumption about the external controls."""

    refuses = (
        *(*_WITHOUT_DRAWS, "clusters", "sensitivity.tipping_point"),
        *("models.outcome", "models.sampling", "by"),
    )
    counterpart_name = "trial alone"
    counterpart_opening = "On the trial alone, without any assumption on the external controls"

    def counterpart(self) -> Analysis:
        return self.estimator.trial_only()

    def faults(self) -> Iterator[Fault]:
        if self.analysis.is_ratio and self.estimator.has_means:
            message = (
                f"the {self.name} works with a difference in risks only. Use `risk_difference`."
            )
            yield Fault(("measure",), message)

    def _amount(self, value: float) -> str:
        if self.endpoint.probability:
            return f"{100 * value:g} percentage points"
        return f"{value:g} {self.endpoint.unit}" if self.endpoint.unit else f"{value:g}"


class BiasBound(UnderAnAssumption):
    """Two joint tests decide under a `bias_bound`. The guarantee is `rests_on_external_data`."""

    key, name, suffix = "bounded", "test under the bias bound", " under a bias bound"
    interval_method = "under the bias bound"
    footnote = ". Under a bias bound, the interval and p allow for it; the estimate and SE do not"
    p_value_meaning = (
        "is that of the test under the bias bound; p_exact and exact_ci are of the trial alone."
    )

    def guarantee(self) -> tuple[Guarantee, str]:
        bound = self.analysis.bias_bound or 0
        most = f"a factor of {bound:g}" if self.analysis.is_ratio else self._amount(bound)
        return "rests_on_external_data", (
            "The conclusion assumes that, given the covariates, the external controls' "
            f"{self.endpoint.mean_name} differs from the trial controls' by at most {most}. With a "
            "larger bias the test can reject a true null far more often than its significance "
            f"level. {self.estimator.also_assumed}"
        )

    def faults(self) -> Iterator[Fault]:
        bound, place = self.analysis.bias_bound or 0, ("bias_bound",)
        if faults := list(super().faults()):
            yield from faults
        elif why := self.endpoint.why_too_large(bound):
            yield Fault(place, why)
        elif self.analysis.is_ratio and not 1 <= bound < LARGEST_RATIO:
            message = "is a ratio here, from 1 up and in either direction, such as 1.1"
            yield Fault(place, f"{message}; not {bound:g}.")

    def settings(self) -> Iterator[str]:
        yield f"bias at most {stated(self.analysis.bias_bound or 0)}"

    def weak_points(self, of_the_estimate: set[WeakPoint]) -> set[WeakPoint]:
        return of_the_estimate - {"small_arms", "one_variance"}  # Each group has its own t.


class PosteriorRule(UnderAnAssumption):
    """The posterior decides under `robust_prior`. The guarantee is `rests_on_external_data`."""

    key, name, interval_kind = "posterior", "posterior probability", "credible"
    interval_method = "credible"
    footnote = (
        ". Under a prior they are the posterior's mean, standard deviation and credible interval, "
        "and p is the posterior probability against the alternative, doubled if that is two-sided"
    )
    p_value_meaning = (
        "is the posterior probability against the alternative; p_exact and exact_ci are of the "
        "trial alone."
    )

    def guarantee(self) -> tuple[Guarantee, str]:
        prior, mean, ratio = self.analysis.prior, self.endpoint.mean_name, self.analysis.is_ratio
        assert prior
        linked = ratio or (self.published and self.endpoint.probability)
        mean = f"log {mean if ratio else 'odds'}" if linked else mean
        spread = f"{prior.scale:g}" if linked else self._amount(prior.scale)
        spread = f"of {spread}" if prior.fixed else f"that is half-normal with the scale {spread}"
        given, each = " and given the covariates", "external source"
        also = self.estimator.also_assumed
        if self.published:
            given, each = "", "published study"
            also = (
                "Summaries cannot be standardised to the trial's covariates, selected or matched, "
                "so any difference between the populations counts as bias."
            )
        return "rests_on_external_data", (
            f"The conclusion assumes that, with a prior probability of {prior.weight:g}{given}, "
            f"the {mean} of the trial's controls and of each {each} scatter around one value with "
            f"a standard deviation {spread}. If the sources are biased, the rule rejects a true "
            f"null more often than its significance level. {also}"
        )

    def faults(self) -> Iterator[Fault]:
        if self.analysis.prior is None:
            message = "needs `prior: {weight: ..., heterogeneity: ...}`, which has no default."
            yield Fault(("borrowing",), f"`robust_prior` {message}")
        yield from super().faults()

    def settings(self) -> Iterator[str]:
        if prior := self.analysis.prior:
            spread = stated(prior.scale) if prior.fixed else f"half-normal ({stated(prior.scale)})"
            yield f"weight {stated(prior.weight)}, heterogeneity {spread}"

    def weak_points(self, of_the_estimate: set[WeakPoint]) -> set[WeakPoint]:
        return of_the_estimate - {"one_variance"} | {"small_arms"}  # It pools no variance.


TESTS = (
    *(Randomization, ScoreTest, StratifiedScoreTest, WaldTest),
    *(RubinsRules, BiasBound, PosteriorRule),
)


def deciding_test(
    analysis: Analysis, endpoint: Endpoint, published: bool, set_may_change: bool
) -> DecidingTest:
    """Return the test that the plan has decide an analysis of `endpoint`."""
    estimator = estimator_of(analysis)
    kind: type[DecidingTest] = WaldTest
    if endpoint.probability and estimator.has_means:
        kind = ScoreTest
    elif endpoint.probability and estimator.within_strata:
        kind = StratifiedScoreTest
    if analysis.assumes:
        kind = PosteriorRule if analysis.traits.prior else BiasBound
    elif analysis.imputation and analysis.imputation.method == "multiple":
        kind = RubinsRules
    elif not analysis.null or (endpoint.shift and not analysis.imputation):
        kind = Randomization
    return kind(analysis, endpoint, published, set_may_change)


@dataclass(frozen=True)
class Validity:
    """The test that decides an analysis, and how far it controls the type I error."""

    by: DecidingTest
    guarantee: Guarantee
    reason: str
    """The grounds for the guarantee, in whole sentences."""
    interval: Guarantee | None = None
    """The guarantee of `exact_ci`, where the analysis asks for that confidence interval."""
    interval_reason: str = ""
    counterpart: "Validity | None" = None
    """The validity of the test's counterpart, if it has one. `p_exact` then holds its p-value."""

    @property
    def test(self) -> Test:
        """The test's name in the results."""
        return self.by.key

    @property
    def redraws(self) -> bool:
        """Whether a randomization test decides."""
        return isinstance(self.by, Randomization)

    @property
    def withheld(self) -> bool:
        return isinstance(self.by, Withheld)

    @property
    def exact(self) -> bool:
        """Whether the test may be called exact, under the condition that `reason` names."""
        return self.guarantee in _EXACT

    @property
    def label(self) -> str:
        """The guarantee in a few words, such as `exact if the effect is constant`."""
        return GUARANTEES[self.guarantee]

    @property
    def test_name(self) -> str:
        """The test's name, such as `exact randomization test` or `approximate score test`."""
        return self._adjective + self.by.name

    @property
    def p_name(self) -> str:
        """The p-value's name, such as `exact p-value`."""
        return f"{self._adjective}p-value"

    @property
    def interval_name(self) -> str:
        """What to call `exact_ci`."""
        return f"{'exact' if self.interval in _EXACT else 'approximate'} confidence interval"

    @property
    def _adjective(self) -> str:
        return "exact " if self.exact else "approximate " * (self.guarantee == "approximate")
