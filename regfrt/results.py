"""The results of a spec: `results.json`, and the tables stored beside it."""

from __future__ import annotations

from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from regfrt.spec.analyses import Alternative, Structure
from regfrt.spec.base import Value
from regfrt.spec.guarantee import Guarantee, Test, WarningCode
from regfrt.support.numbers import rejects, unrounded

if TYPE_CHECKING:
    from collections.abc import Callable

    import pandas as pd

    from regfrt.data.prepared import Prepared
    from regfrt.spec import Spec
    from regfrt.support.arrays import Floats

Shape = Literal["interval", "unbounded", "broken", "empty"]


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Population(Record):
    """The numbers of subjects in an analysis set."""

    treated: int
    control: int
    external: int


class ExactInterval(Record):
    """The record of the search for `exact_ci`, the confidence interval by test inversion."""

    level: float
    shape: Shape
    """The form of the set of effects that are not rejected.

    `unbounded`: a limit that the test should give is missing (a one-sided test gives one).
    `broken`: some value between the limits is rejected. `empty`: every value tried is.
    """
    resolution: float
    """The precision: each limit is rejected, and lies within this of a value that is not.

    For a ratio it is on the log scale.
    """
    tried: list[tuple[float, float]]
    """Every effect tested on all draws, in ascending order, with its exact p-value."""

    # Versions 1 and 2 lack the fields below.
    screened: list[tuple[float, float]] | None = None
    """The effects tested on only some of the draws, each with its p-value.

    None if the search was that of release 0.2.0, which screens nothing and gives no
    `exact_ci_two_sided`.
    """
    opposite: ExactInterval | None = None
    """The search that inverted the test of the other side, under a one-sided test."""

    @property
    def tested(self) -> list[tuple[float, float]]:
        """Every effect tested, whether `tried` or `screened`, in order and with its p-value."""
        return sorted([*self.tried, *(self.screened or ())])

    @property
    def sides(self) -> list[ExactInterval]:
        """The searches of all sides: this one, and any `opposite`."""
        return [self, self.opposite] if self.opposite else [self]

    @property
    def effects(self) -> set[float]:
        """The effects that the search of either side tested."""
        return {effect for search in self.sides for effect, _ in search.tested}

    def with_effects(self, reported: Callable[[float], float]) -> ExactInterval:
        """The search with each effect as it is `reported`. The resolution keeps its scale."""
        points = {
            name: [(reported(effect), p) for effect, p in tested]
            for name, tested in (("tried", self.tried), ("screened", self.screened))
            if tested
        }
        opposite = self.opposite and self.opposite.with_effects(reported)
        return self.model_copy(update={**points, "opposite": opposite})

    def is_broken_within(self, lower: float | None, upper: float | None) -> bool:
        """Whether the shape is `broken` and a rejected effect lies between these limits."""
        return self.shape == "broken" and any(
            (lower is None or lower < effect) and (upper is None or effect < upper)
            for effect, p in self.tried
            if rejects(p, 1 - self.level)
        )


class ThresholdPoint(Record):
    """One threshold of the adaptive search. Bias and variance of a ratio are on the log scale."""

    threshold: float
    estimate: float
    borrowed: int
    squared_bias: float
    variance: float
    mse: float


class SensitivityPoint(Record):
    """An analysis repeated with one thing changed; only the fields of its `kind` are set."""

    kind: Literal["threshold", "external_shift", "source_left_out", "tipping_point", "delta"]
    threshold: float | None = None
    shift: float | None = None
    source: str | None = None
    treated_value: float | None = None
    control_value: float | None = None
    estimate: float
    p_exact: float
    borrowed: int


class LearntScore(Record):
    """What a prognostic score was learnt from, and how well it predicts there."""

    subjects: dict[str, int]
    """The number of eligible subjects with an outcome, by source."""
    r_squared: float
    """The cross-validated share of the outcome's variance within sources that is explained."""
    learners: dict[str, float]
    """Each learner's share of the blend."""
    drivers: dict[str, float]
    """Each covariate's share of the score's variation, largest first."""
    calibration: list[tuple[float, float]]
    """The mean cross-validated score and the mean outcome, by tenth of the score."""


class ScoreResult(Record):
    """The prognostic score of an analysis, and what it gained."""

    origin: Literal["learnt", "supplied", "none"]
    """Where the score came from. With `none`, no score could be learnt, and a note says why."""
    learnt: LearntScore | None = None
    r_squared_in_trial: float | None = None
    """The score's squared correlation with the outcome, within the arms."""
    equivalent_subjects: float | None = None
    """The further trial subjects that the analysis would need, without the score, to be as
    precise. Negative if the score cost precision."""


class Estimate(Record):
    """A value of a curve at a time, or its restricted mean up to that time."""

    time: float
    value: float
    se: float
    ci: tuple[float, float] | None
    extrapolated: bool = False
    """Whether follow-up ended earlier, in a censoring, so that the curve was continued flat."""


class ArmSurvival(Record):
    """One arm's survival curve. A median or a limit of None is not reached."""

    subjects: int
    events: int
    competing: int
    censored: int
    median: float | None
    """The median time; with competing events, it and the restricted mean are to any event."""
    median_ci: tuple[float | None, float | None]
    landmarks: list[Estimate]
    """Survival by Kaplan-Meier or, with competing events, incidence by Aalen-Johansen."""
    restricted_mean: Estimate
    median_follow_up: float | None


class Survival(Record):
    """The unadjusted survival of each arm. Confidence intervals are at the level `ci_level`."""

    treated: ArmSurvival
    control: ArmSurvival
    at_horizon: tuple[float, float] | None
    """The treated and the control arm's value of the endpoint itself; None for a hazard ratio."""
    difference_se: float | None


class Visit(Record):
    """The least-squares means at one visit, and their difference; None if not estimable."""

    visit: Value
    treated: int
    control: int
    """The number of controls with a value at the visit; `treated` counts the other arm."""
    treated_mean: float | None = None
    treated_se: float | None = None
    control_mean: float | None = None
    control_se: float | None = None
    estimate: float | None = None
    se: float | None = None
    df: float | None = None
    ci: tuple[float, float] | None = None
    """The confidence interval of the difference, at `ci_level`."""
    p_asymptotic: float | None = None
    """The nominal p-value, for the analysis's alternative and null effect."""

    # Version 3 lacks the fields below.
    treated_replaced: int = 0
    control_replaced: int = 0
    """The number of controls (in `treated_replaced`, of treated) whose value was not measured.

    The strategy for an intercurrent event stated such a value, or carried it forward.
    """


class Covariance(Record):
    """The covariance of a subject's values at the visits, as the MMRM fitted it."""

    structure: Structure | Literal["independent"]
    matrix: list[list[float]]
    """The covariance matrix; with `covariance_by_arm`, the control arm's."""
    treated_matrix: list[list[float]] | None = None
    """The treated arm's covariance matrix, with `covariance_by_arm`."""


class Imputed(Record):
    """A summary of what was imputed. The optional fields belong to multiple imputation."""

    treated: int
    control: int
    """The number of controls (in `treated`, of treated) with an imputed value in the estimand."""
    within_variance: float | None = None
    between_variance: float | None = None
    monte_carlo_se: float | None = None
    """The Monte Carlo standard error of the estimate."""
    resamples_without_a_fit: int | None = None
    """The number of imputed sets that fell back on the whole trial's covariance."""


class Bounded(Record):
    """The test under a bias bound: on the trial alone, and with full borrowing less the largest
    bias assumed."""

    p: float
    ci: tuple[float, float] | None
    """The confidence interval at `ci_level`; None if the two parts reject every effect."""
    tipping_point: float | None
    """The largest bound at which the test rejects; None if it does at none, or at all."""
    external_share: float
    """The external controls' share of the control weight."""
    control_difference: float | None
    """The external controls' mean less the trial controls', both at the trial's covariates; for a
    ratio, its logarithm."""
    control_difference_se: float | None
    curve: list[tuple[float, float]]
    """A range of bias bounds, each with its p-value."""


Mixture = list[tuple[float, float, float]]
"""Normal components, each as its weight, mean and standard deviation."""


class Predictive(Record):
    """What the sources alone predict of the control mean, before the vague component is added."""

    mean: float
    sd: float
    quantiles: tuple[float, float, float]
    """The 2.5%, 50% and 97.5% quantiles of the predicted control mean."""
    heterogeneity: float
    """The standard deviation between sources: as stated, or its posterior mean."""
    subjects: float
    """The prediction's effective sample size, in trial controls."""


class Posterior(Record):
    """The effect under the robust mixture prior.

    For a ratio, `mean` and `interval` are ratios, and the groups' means are logarithms, counted
    from the trial's controls.
    """

    probability_greater: float
    """The posterior probability that the effect lies above the null effect."""
    mean: float
    interval: tuple[float, float]
    """The credible interval with equal tails, at `ci_level`."""
    weight: float
    """The posterior weight of the informative component."""
    prior_subjects: float
    """The prior's effective sample size, in trial controls."""
    sources: dict[str, tuple[float, float]]
    """Each source's mean at the trial's covariates, and its standard error."""
    control_prior: Mixture
    control_data: tuple[float, float]
    """The trial's control mean and its standard error."""
    control_posterior: Mixture
    curve: list[tuple[float, float]]
    """Prior weights, each with its `probability_greater`."""

    # Versions 1 and 2 lack the fields below.
    tipping_point: float | None = None
    """The prior weight at which the conclusion turns; None if it does at none."""
    treated_data: tuple[float, float] | None = None
    predictive: Predictive | None = None
    densities: list[tuple[float, float, float, float]] | None = None
    """Where the components are not normal, and only their moments are given: control means, each
    with its density under the prior, the trial's controls alone, and the posterior."""


class SubgroupLevel(Record):
    """An analysis within one level of a `by` variable. A field means what its namesake in
    `AnalysisResult` does, and is None where the `note` says why."""

    variable: str
    level: str
    treated: int
    control: int
    estimate: float | None = None
    se: float | None = None
    df: float | None = None
    ci: tuple[float, float | None] | None = None
    p_asymptotic: float | None = None
    p_value: float | None = None
    guarantee: Guarantee | None = None
    rough: bool = False
    """Whether the approximation behind `ci` and `p_asymptotic` is rough at this level."""
    note: str | None = None
    p_interaction: float | None = None
    """The exploratory, two-sided p-value for one effect at all levels of the variable."""


class HypothesisTest(Record):
    """One test of an analysis's null effect, with the estimate that goes with it.

    A field means what its namesake in `AnalysisResult` does.
    """

    test: Test
    decides: bool
    """Whether this test decides, as one of each analysis does: see `DecidingTest.counterpart`."""
    guarantee: Guarantee | None
    p_value: float
    rejected: bool
    """Whether the test rejects, before any adjustment for multiplicity."""
    p_values: dict[Alternative, float]
    monte_carlo: dict[Alternative, tuple[float, float]] | None = None
    """The 95% Monte Carlo interval of each p-value, if the assignments were sampled."""
    p_tuned_once: float | None = None
    draws: int = 0
    enumerated: bool = False
    exact_ci: tuple[float | None, float | None] | None = None
    exact_ci_two_sided: tuple[float | None, float | None] | None = None
    exact_ci_search: ExactInterval | None = None
    interval_guarantee: Guarantee | None = None
    estimate: float
    se: float | None
    df: float | None
    ci: tuple[float, float | None] | None
    p_asymptotic: float | None


OF_THE_DECIDING_TEST = (
    *("test", "guarantee", "p_value", "rejected"),
    *("estimate", "se", "df", "ci", "p_asymptotic"),
)
OF_THE_DRAWS = (
    *("p_tuned_once", "draws", "enumerated"),
    *("exact_ci", "exact_ci_two_sided", "exact_ci_search", "interval_guarantee"),
)


def views_of(tests: list[HypothesisTest], alternative: Alternative) -> dict[str, Any]:
    """Return the fields of an `AnalysisResult` that repeat its tests.

    The first test gives the decision, and the last one the figures that come from draws.
    """
    deciding, last = tests[0], tests[-1]
    return {
        **{name: getattr(deciding, name) for name in OF_THE_DECIDING_TEST},
        **{name: getattr(last, name) for name in OF_THE_DRAWS},
        **{f"p_exact_{side}": p for side, p in last.p_values.items()},
        "p_exact": last.p_value,
        "p_exact_interval": last.monte_carlo[alternative] if last.monte_carlo else None,
    }


Decision = Literal["continue", "efficacy", "futility", "not_rejected"]


class Stage(Record):
    """One look of the trial. Nothing here tells the arms apart, but for `continued_because`."""

    number: int
    reached: int
    """The number of events or subjects reached at this look."""
    information: float
    """The information fraction: `reached` as a share of the number planned."""
    last: bool
    """Whether this is the last look, which spends all of the alpha that is left."""
    randomized: int
    corrections: int
    """The number of values that differ from those of the look before."""
    futile_below: float | None
    """The conditional power below which the rule for futility is met."""
    reason: str | None
    """Why the look was repeated on other data, or ended the trial short. The ledger has it too."""
    continued_because: str | None
    """Why the trial went on to this look past a boundary."""
    results_version: int | None = None
    """The version of this look's results, if an earlier release of regfrt took the look."""


class Look(Record):
    """One analysis at one look. Statistics and boundaries are large against the null hypothesis."""

    number: int
    information: float
    level: float
    """The significance level to spend: the spec's or, in a family, the share held by now."""
    alpha_spent: float
    """The alpha that the spending function allows up to this look."""
    alpha_used: float
    """The alpha used up to this look by the paths that stop. It is at most `alpha_spent`."""
    boundary: float | None
    """The smallest statistic at which a path stops here; None if none does."""
    nominal_level: float
    """The share of all paths that reach the boundary here, stopped before or not."""
    boundary_asymptotic: float | None
    """The boundary for a normal statistic, as the usual software gives it."""
    statistic: float | None
    """The observed test statistic; None where the conclusion is withheld."""
    tolerance: float
    """The distance within which two statistics are tied."""
    p_value: float
    """The p-value by stage-wise ordering.

    The boundary is crossed if it is at most `alpha_spent`.
    """
    decision: Decision
    estimate: float
    se: float | None
    df: float | None
    repeated_ci: tuple[float, float] | None
    """The repeated confidence interval: asymptotic, at the `nominal_level`.

    It lies around `trial_only_estimate` if there is one, and is None without a boundary or a
    standard error.
    """
    conditional_power: float | None
    """The primary analysis's conditional power at an interim look, under the estimated effect."""

    # A look that release 0.3.0 took lacks the fields below.
    trial_only_estimate: float | None = None
    """The estimate without external controls, for an analysis that pools them."""
    trial_only_se: float | None = None
    trial_only_df: float | None = None


class AnalysisResult(Record):
    """The result of one analysis.

    A ratio and its limits are ratios; its `se` is on the log scale.
    """

    id: str
    role: str
    endpoint: str
    subgroup: str | None
    measure: str
    population: Population
    estimate: float
    treated_mean: float | None
    control_mean: float | None
    """The control arm's mean, as `treated_mean` is the treated arm's.

    For a hazard ratio it is the share with an event; for an MMRM, the least-squares mean.
    """
    se: float | None
    ci: tuple[float, float | None] | None
    """The asymptotic confidence interval or, under a prior, the credible interval.

    A ratio that the data do not bound has the limit 0, or None.
    """
    ci_level: float
    """The confidence level: 1 - alpha for a two-sided test, 1 - 2 alpha for a one-sided one."""
    p_asymptotic: float | None
    p_exact: float
    """The p-value of the randomization test, or of the test that takes its place.

    Like `p_asymptotic` and `p_tuned_once`, it is for the `alternative` and the null effect.
    `guarantee` says whether it is exact. It is 1 where the conclusion is withheld.
    """
    p_exact_two_sided: float
    p_exact_greater: float
    p_exact_less: float
    p_exact_interval: tuple[float, float] | None
    """The 95% Monte Carlo interval of `p_exact`; None when enumerated."""
    p_tuned_once: float | None
    p_adjusted: float | None = None
    """The p-value adjusted for multiplicity, for a member of the spec's family."""
    rejected: bool
    """Whether the null hypothesis is rejected at the spec's alpha, after any adjustment."""
    exact_ci: tuple[float | None, float | None] | None
    """The confidence interval by test inversion. A limit of None is unbounded."""
    exact_ci_search: ExactInterval | None
    draws: int
    """The number of draws, or of all assignments when enumerated; 0 if the test needs none."""
    enumerated: bool
    threshold: float | None
    borrowed: int
    effective_borrowed: float
    trial_only_estimate: float | None
    """The estimate without borrowing, if the analysis borrows: see `Estimator.trial_only`."""
    trial_only_se: float | None
    fallbacks: dict[str, int]
    """For each fallback met, the number of assignments, the observed one included, that met it."""
    fallbacks_observed: list[str]
    tuning: list[ThresholdPoint] | None
    sensitivity: list[SensitivityPoint] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list)
    """What a reader of the result must not miss, in whole sentences."""
    notes: list[str] = Field(default_factory=list)
    """Why something was withheld or not computed."""

    # Version 1 lacks the fields below.
    warning_codes: list[WarningCode] = Field(default_factory=list)
    """The code of each of the `warnings`."""
    guarantee: Guarantee | None = None
    """How far the test that decides controls the type I error."""
    interval_guarantee: Guarantee | None = None
    """How far the coverage of `exact_ci` is guaranteed."""
    test: Test = "randomization"
    """The test that decides."""
    p_value: float = Field(default_factory=lambda fields: fields.get("p_exact"))
    """The p-value of the test that decides, on which `rejected` and `p_adjusted` rest."""
    cross_check: str | None = None
    """What the reference engine recomputed, in a sentence."""
    penalty: float | Literal["infinite"] | None = None
    """The penalty that `ancova` chose; if infinite, it left the covariates out."""
    prognostic: ScoreResult | None = None
    survival: Survival | None = None
    bounded: Bounded | None = None
    posterior: Posterior | None = None
    """The posterior, under a prior.

    With it or with `bounded`, `p_exact`, `exact_ci` and the draws are of the trial alone.
    """

    # Versions 1 and 2 lack the fields below.
    df: float | None = None
    """The degrees of freedom of `ci` and `p_asymptotic`; None if they are normal."""
    alternative: Alternative = "two_sided"
    tests: list[HypothesisTest] = Field(default_factory=list)
    """Every test, the deciding one first. `views_of` names the fields that repeat them."""
    exact_ci_two_sided: tuple[float | None, float | None] | None = None
    """The two-sided confidence interval by test inversion, at `ci_level`.

    It is `exact_ci` or, under a one-sided test, the effects that neither side's test rejects.
    """
    visits: list[Visit] | None = None
    covariance: Covariance | None = None
    imputation: Imputed | None = None
    details: dict[str, dict[str, float]] | None = None
    """Further figures of the estimator, by arm or by component and then by name."""
    p_adjusted_asymptotic: float | None = None
    """The usual step-down p-value of a measured outcome under `dunnett`, by one linear model."""
    look: Look | None = None
    """The analysis at this look, if it has boundaries under `interim`.

    The boundaries then decide `rejected`, and `p_value` is nominal.
    """
    earlier_looks: list[Look] = Field(default_factory=list)

    # Versions 1 to 3 lack the fields below.
    analysis_set: str | None = None
    treated_se: float | None = None
    control_se: float | None = None
    """The standard errors of a linear model's least-squares means."""
    subgroups: list[SubgroupLevel] = Field(default_factory=list)
    """The result within each level of each variable under `by`."""

    @property
    def looks_so_far(self) -> list[Look]:
        """The earlier looks and this one, in order; none for an analysis without boundaries."""
        return [look for look in (*self.earlier_looks, self.look) if look]

    @property
    def magnitude(self) -> float:
        """The size of the arms' means, beside which an estimate may be only a rounding error."""
        return max(abs(self.treated_mean or 0), abs(self.control_mean or 0))

    @property
    def inverted_limits(self) -> tuple[float | None, float | None] | None:
        """The interval by inversion to quote: the two-sided one, if the release computed it."""
        search = self.exact_ci_search
        return self.exact_ci_two_sided if search and search.opposite else self.exact_ci

    @property
    def inverted_shape(self) -> Shape | None:
        """The shape of `inverted_limits`."""
        if (search := self.exact_ci_search) is None:
            return None
        if search.opposite is None:
            return search.shape
        if (limits := self.exact_ci_two_sided) is None:
            return "empty"
        if any(side.is_broken_within(*limits) for side in search.sides):
            return "broken"
        return "unbounded" if None in limits else "interval"

    def of_test(self, test: HypothesisTest) -> AnalysisResult:
        """Return the result as if `test` were its only test."""
        fields = views_of([test], self.alternative) | {"tests": [test]}
        if test.decides:
            return self.model_copy(update=fields | {"rejected": self.rejected})
        borrowing = {"borrowed": 0} | dict.fromkeys(("p_adjusted", "bounded", "posterior"))
        return self.model_copy(update=fields | borrowing | {"role": "supplementary"})


class Intersection(Record):
    """A hypothesis of Dunnett's closed test: that none of these analyses' arms has any effect."""

    analyses: list[str]
    statistic: float
    """The largest of the analyses' studentised statistics, on the side that is tested."""
    p_value: float
    draws: int
    enumerated: bool


class Summary(Record):
    """The content of `results.json`. It holds no time, path or host."""

    results_version: Literal[1, 2, 3, 4] = 4
    spec_sha256: str
    population: Population
    analyses: list[AnalysisResult]

    # Versions 1 and 2 lack the fields below.
    arms: dict[str, int] | None = None
    """The size of each active arm, if there are several. They sum to `population.treated`."""
    intersections: list[Intersection] = Field(default_factory=list)
    """The hypotheses of Dunnett's closed test that join two or more analyses."""
    looks: list[Stage] = Field(default_factory=list)
    """The earlier looks and the present one, with `interim`."""

    def warnings(self) -> dict[str, list[str]]:
        """Each warning once, with the ids of the analyses that it concerns."""
        concerned: dict[str, list[str]] = {}
        for result in self.analyses:
            for text in result.warnings:
                concerned.setdefault(text, []).append(result.id)
        return concerned


@dataclass(frozen=True, repr=False)
class Results:
    """Everything that analysing a spec yields. `results["id"]` is one analysis."""

    summary: Summary
    """The content of `results.json`."""
    spec: Spec
    """The spec that was analysed."""
    data: Prepared
    """The prepared data. `data.subjects` is the table of the analysed subjects."""
    assignments: pd.DataFrame
    """The table of assignments: `draw` and `assignment`. Draw 0 is the observed one.

    With several arms, each comparison has its own, under the names of its `treated` arms.
    """
    selection: dict[str, pd.DataFrame]
    """For each analysis, a table of which external subjects were borrowed, and why.

    It has the rows of `data.external`, with `subject`, `source`, `conformal_p`, `borrowed`,
    `weight`, `reason` and `sampling_odds`.
    """
    draws: dict[str, pd.DataFrame]
    """For each analysis, a table of its draws.

    The columns are `draw`, `estimate`, `threshold`, `borrowed`, `probability`,
    `statistic_two_sided`, `statistic_greater`, `statistic_less`, `fallbacks`, and for an adaptive
    threshold the grid's statistics `at_0.0` to `at_1.0`. Under a non-zero null effect, all are of
    the outcomes less that effect in the treated. A ratio's `estimate` is a ratio, and its
    statistics are on the log scale.
    """
    scores: dict[str, Floats] = field(default_factory=dict)
    """For each analysis with a prognostic score, its value for each trial row of the subjects."""
    imputed: dict[str, pd.DataFrame] = field(default_factory=dict)
    """For each analysis that imputes, a table of the imputed values.

    The columns are `subject`, `imputation` (0 for the conditional mean), `visit`, `value` and
    `type`. Multiple imputation keeps the estimand's visits only.
    """
    intersections: pd.DataFrame | None = None
    """Under `dunnett`, the draws of `Summary.intersections`: `analyses`, `draw`, `assignment` and
    `statistic`."""
    looks: dict[str, pd.DataFrame] = field(default_factory=dict)
    """With `interim`, the tables `enrolled`, `paths` and any `corrections` of all looks so far."""

    @property
    def spec_sha256(self) -> str:
        """The SHA-256 of the spec's canonical form."""
        return self.summary.spec_sha256

    @property
    def population(self) -> Population:
        """The numbers of treated, control and external subjects analysed."""
        return self.summary.population

    @property
    def analyses(self) -> list[AnalysisResult]:
        """The result of each analysis, in the spec's order."""
        return self.summary.analyses

    @property
    def primary(self) -> AnalysisResult:
        """The result of the primary analysis."""
        return self[self.spec.primary.id]

    def __getitem__(self, analysis_id: str) -> AnalysisResult:
        return {result.id: result for result in self.analyses}[analysis_id]

    def to_json(self) -> str:
        """Write the summary as JSON.

        Returns:
            The text of `results.json`.
        """
        return self.summary.model_dump_json(indent=2) + "\n"

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the main figures of every analysis.

        Returns:
            A data frame with a row for each analysis, indexed by its id. The columns that decide
            come first.
        """
        import pandas as pd

        columns = ["role", "estimate", "p_value", "p_adjusted", "rejected", "test", "guarantee"]
        columns += ["se", "ci", "p_asymptotic", "p_exact", "exact_ci", "p_exact_greater"]
        columns += ["p_exact_less", "threshold", "borrowed"]
        one_sided = any(
            result.exact_ci and result.alternative != "two_sided" for result in self.analyses
        )
        columns += ["exact_ci_two_sided"] * one_sided
        columns += ["p_adjusted_asymptotic"] * bool(self.summary.intersections)
        rows = {result.id: [getattr(result, name) for name in columns] for result in self.analyses}
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def _display_frame(self) -> pd.DataFrame:
        def show(value: object) -> str:
            if isinstance(value, tuple):
                return " to ".join("unbounded" if end is None else show(end) for end in value)
            if value is None or value != value:
                return ""
            return f"{value:.4g}" if isinstance(value, float) else str(value)

        frame = self.to_frame()
        sizes = [result.magnitude for result in self.analyses]
        frame["estimate"] = list(map(unrounded, frame["estimate"], sizes))
        withheld = frame["test"] == "withheld"
        # A withheld test's 1 only stands in for a p-value.
        frame.loc[withheld, frame.columns.str.startswith(("p_value", "p_adj", "p_exact"))] = None
        if self.summary.looks:
            fields = {
                "decision": "decision",
                "p_stage_wise": "p_value",
                "repeated_ci": "repeated_ci",
            }
            for place, (column, name) in enumerate(fields.items(), 1):
                values = [getattr(result.look, name, None) for result in self.analyses]
                frame.insert(place, column, values)
        return frame.dropna(axis="columns", how="all").map(show)

    def _remarks(self) -> list[str]:
        remarks = [
            f"{result.id}: look {result.look.number} decides {result.look.decision!r}; p_value is "
            "nominal, as are ci and exact_ci."
            for result in self.analyses
            if result.look
        ]
        for planned, result in zip(self.spec.analyses, self.analyses, strict=True):
            test = self.spec.validity_of(planned, result.warning_codes).by
            meaning = test.p_value_meaning and f"p_value decides, and {test.p_value_meaning}"
            texts = filter(None, [meaning, *result.notes])
            remarks += [f"{result.id}: {text}" for text in texts]
        warnings = self.summary.warnings().items()
        return remarks + [f"{', '.join(ids)}: {text}" for text, ids in warnings]

    def __repr__(self) -> str:
        return "\n".join([self._display_frame().to_string(), *self._remarks()])

    def _repr_html_(self) -> str:
        remarks = "".join(f"<p>{escape(text)}</p>" for text in self._remarks())
        return self._display_frame().to_html() + remarks
