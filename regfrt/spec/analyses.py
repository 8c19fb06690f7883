"""The `inference` and `analyses` sections."""

import math
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field

from regfrt.spec.base import Identifier, Section, Value, added
from regfrt.spec.intercurrent import Imputation
from regfrt.spec.interim import Spending
from regfrt.spec.multiplicity import Multiplicity as Multiplicity
from regfrt.spec.repetition import ForEach
from regfrt.spec.traits import (
    BORROWINGS,
    OF_LOGARITHMS,
    RATIOS,
    Borrowing,
    BorrowingTraits,
    Measure,
    Score,
    Statistic,
)

EstimatorName = Literal[
    "difference_in_means",
    "aipw",
    "outcome_model",
    "ipw",
    "normalized_ipw",
    "calibration",
    "augmented_calibration",
    "pooled",
    "ancova",
    "log_rank",
    "kaplan_meier",
    "mmrm",
    "weighted_cox",
    "least_squares",
    "wilcoxon",
    "pairwise_comparisons",
    "negative_binomial",
    "mantel_haenszel",
    "logistic",
    "proportional_odds",
    "poisson",
    "quasi_poisson",
    "cox",
    "random_slope",
]
Way = Borrowing | Literal["bias_bound"]
"""A way of borrowing. Full borrowing under a bias bound counts as one of its own."""
Option = Literal[
    "covariates", "prognostic", "bias_bound", "prior", "conformal", "threshold", "tuning",
    "variance_ratio", "models.outcome", "models.sampling", "models.conformal", "mmrm", "imputation",
    "exact_ci", "sensitivity.thresholds", "sensitivity.external_shifts", "sensitivity.delta",
    "sensitivity.leave_one_source_out", "sensitivity.tipping_point", "missing.value", "clusters",
    "matched_pairs", "interim", "dunnett", "control", "all_arms", "trend", "by", "firth",
    "by_time",
]  # fmt: skip
"""A setting that does not go with every method: a row of `rules.combinations.SETTINGS`."""
Alternative = Literal["two_sided", "greater", "less"]
ALTERNATIVES: tuple[Alternative, ...] = get_args(Alternative)
Learner = Literal["glm", "random_forest", "gradient_boosting", "lasso"]
Threshold = Annotated[float, Field(ge=0, le=1)]


class Inference(Section):
    """The settings that all tests share."""

    alpha: float = Field(default=0.05, gt=0, lt=0.5)
    """The significance level of each analysis's test, whether that has one side or two."""
    alternative: Alternative = "two_sided"
    """`greater` and `less` say how the treated arm's outcome compares with the control arm's.
    An analysis may state its own."""
    draws: int = Field(default=10_000, ge=1, le=10_000_000)
    """The number of re-randomizations. A design with no more assignments than this is
    enumerated."""

    @property
    def sides(self) -> int:
        return 2 if self.alternative == "two_sided" else 1

    @property
    def two_sided_alpha(self) -> float:
        """The significance level of the corresponding two-sided test or confidence interval."""
        return self.alpha if self.alternative == "two_sided" else 2 * self.alpha


class Conformal(Section):
    """How each external subject's comparability is tested."""

    method: Literal["split", "cv+", "jackknife+", "full"] = "cv+"
    """How the trial's controls are divided between training and calibration."""
    score: Score | None = None
    """The conformal score. Defaults to `absolute_residual` for a continuous endpoint,
    `nearest_neighbor` for a binary one and `quantile` for a time to event."""
    folds: int = Field(default=10, ge=2)
    """The number of folds of `cv+`."""
    training_share: float = Field(default=0.75, gt=0, lt=1)
    """The share of controls that `split` trains on, rounded up."""
    label_conditional: bool = False
    """With `nearest_neighbor`: calibrate on the controls with the same outcome only."""


class Tuning(Section):
    """How an adaptive threshold is chosen and tested."""

    resamples: int = Field(default=100, ge=2, le=100_000)
    """Bootstrap resamples behind the estimated mean squared errors."""
    test: Literal["combined", "retuned"] = "combined"
    """The exact test: all thresholds combined, or the threshold chosen anew in every draw."""


class VarianceRatio(Section):
    """Limits on the ratio of the trial controls' residual variance to the external controls'."""

    cap: float | None = Field(default=None, gt=0, le=1e6)
    """The largest ratio used."""
    fixed: float | None = Field(default=None, gt=0, le=1e6)
    """Use this ratio and estimate none."""


class Models(Section):
    """The working models. `glm` is linear, logistic or linear quantile regression."""

    outcome: Learner = "glm"
    """The model of the outcome given the covariates."""
    sampling: Learner = "glm"
    """The model of the propensity score: being in the trial, given the covariates."""
    conformal: Learner = "glm"
    """The model behind the conformal score."""
    trees: int = Field(default=100, ge=1, le=10_000)
    """The trees of a random forest, or the stages of gradient boosting."""

    @property
    def uses_learners(self) -> bool:
        return {self.outcome, self.sampling, self.conformal} != {"glm"}


class Prognostic(Section):
    """A prognostic score that is supplied, and not learnt."""

    covariate: str
    """The numeric covariate that holds the score."""


class HalfNormal(Section):
    """A prior on the heterogeneity, which the published studies then update."""

    half_normal: float = Field(gt=0)
    """The scale of the half-normal distribution."""


class Prior(Section):
    """The robust mixture prior of the control mean."""

    weight: float = Field(ge=0, le=1)
    """The prior probability that the external controls are informative."""
    heterogeneity: Annotated[float, Field(ge=0)] | HalfNormal
    """The standard deviation of the control mean between sources, in the outcome's unit; of the log
    hazard for a hazard ratio, and of the log odds for summaries with events. With summaries it may
    be `{half_normal: SCALE}`."""

    @property
    def scale(self) -> float:
        """The heterogeneity, or the scale of its prior."""
        given = self.heterogeneity
        return given.half_normal if isinstance(given, HalfNormal) else given

    @property
    def fixed(self) -> bool:
        return not isinstance(self.heterogeneity, HalfNormal)


Structure = Literal["unstructured", "toeplitz", "autoregressive", "compound_symmetry"]


def _listed(given: object) -> object:
    return [given] if isinstance(given, str) else given


class Mmrm(Section):
    """The mixed model for repeated measures."""

    by_visit: list[str] | None = None
    """The covariates that are crossed with the visit. Defaults to all."""
    covariance: Annotated[list[Structure], BeforeValidator(_listed), Field(min_length=1)] = Field(
        default_factory=lambda: list(get_args(Structure))
    )
    """The covariance structure, or several to try in order. Defaults to all four."""
    covariance_by_arm: bool = added(False)
    """Fit a covariance for each arm, of the same structure. With one for both, dropout biases the
    estimate if the arms' covariances differ."""
    degrees_of_freedom: Literal["kenward_roger", "satterthwaite"] = "kenward_roger"
    """The method behind `se`, `df`, `ci` and `p_asymptotic`."""


class TippingPoint(Section):
    """Values supposed for the trial's missing outcomes; every pair is tested."""

    treated: list[float] = Field(min_length=1)
    """The values for treated subjects."""
    control: list[float] = Field(min_length=1)
    """The values for control subjects."""


class Deltas(Section):
    """Amounts added to the imputed values; every pair is tested."""

    treated: list[float] = Field(min_length=1, max_length=25)
    """The amounts for treated subjects."""
    control: list[float] = Field(default=[0.0], min_length=1, max_length=25)
    """The amounts for control subjects."""


class Sensitivity(Section):
    """Repeats of an analysis with one thing changed, each with its p-value."""

    thresholds: list[Threshold] = Field(default_factory=list)
    """Fixed thresholds for conformal borrowing."""
    external_shifts: list[float] = Field(default_factory=list)
    """Amounts added to every external outcome."""
    leave_one_source_out: bool = False
    """Leave out each external source in turn, without matching again."""
    tipping_point: TippingPoint | None = None
    """Values supposed for missing outcomes."""
    delta: Deltas | None = added()
    """With `imputation`: a tipping point by amounts added to the imputed values."""


class Analysis(Section):
    """One estimate with its tests."""

    id: Identifier
    """The analysis's name in every output."""
    role: Literal["primary", "secondary", "sensitivity", "supplementary"] = "supplementary"
    """The analysis's role. Exactly one is primary, unless several are `co_primary`."""
    label: str | None = None
    """The analysis's name in the report."""
    endpoint: str | None = None
    """A key of `endpoints`. Optional where the spec has one endpoint, besides its components."""
    for_each: ForEach | None = added()
    """Repeats this analysis. Loading writes each repetition out as an analysis of its own."""
    analysis_set: str | None = added()
    """A key of `analysis_sets`, to analyse those of the trial's subjects alone."""
    subgroup: str | None = None
    """A key of `subgroups`, to analyse those subjects alone."""
    by: list[str] = added([])
    """Categorical covariates. The effect is also given within every level of each, with an
    exploratory test of interaction."""
    treated: Value | Annotated[list[Value], Field(min_length=1)] | None = added()
    """The arm of `data.arm` to compare with the control, or a list of arms to pool. Defaults to
    `data.arm.treated`."""
    control: Value | None = added()
    """The arm with which `treated` is compared, such as a lower dose. Defaults to
    `data.arm.control`."""
    all_arms: bool = added(False)
    """Fit one model to all arms of the trial, with a term for each, and not to the compared arms
    alone."""
    trend: bool = added(False)
    """Estimate the slope on `data.arm.doses` over all arms, and test that no dose has an effect."""
    borrowing: Borrowing
    """What is taken from the external controls."""
    estimator: EstimatorName | None = None
    """The estimator. Defaults to `ancova` for prognostic borrowing, `augmented_calibration` for the
    adaptive lasso, `log_rank` or with pooling `weighted_cox` for a hazard ratio, `mmrm` for
    repeated measures, `negative_binomial` for a count, `pairwise_comparisons` for an ordinal or
    hierarchical endpoint, and otherwise `aipw`."""
    covariates: list[str] | None = added()
    """The covariates of this analysis, and of its score. Defaults to all, but for those with
    `adjust: false` and the baselines of other endpoints."""
    measure: Measure | None = None
    """The effect measure. Defaults to `risk_difference` for a binary endpoint, and to `win_ratio`
    for an ordinal or hierarchical one. Otherwise it follows from the endpoint and the estimator."""
    firth: bool = added(False)
    """For `estimator: logistic`: penalise the likelihood by Firth's method, which keeps the
    estimate finite under separation."""
    by_time: list[str] = added([])
    """For `estimator: random_slope`: the covariates that are also crossed with the time."""
    mmrm: Mmrm | None = added()
    """The settings of `estimator: mmrm`."""
    imputation: Imputation | None = added()
    """For `estimator: mmrm`: impute from that model, and compare the completed values."""
    prognostic: Prognostic | None = added()
    """For prognostic borrowing: a supplied score. Without it, the score is learnt."""
    bias_bound: float | None = added(ge=0)
    """With full borrowing: test twice, assuming that given the covariates the external controls'
    mean differs from the trial controls' by at most this much, in the outcome's unit. For a hazard
    ratio it is a ratio, such as 1.1, and holds in both directions."""
    prior: Prior | None = added()
    """The prior that `robust_prior` needs."""
    conformal: Conformal | None = None
    """The settings of conformal borrowing."""
    threshold: Threshold | Literal["adaptive"] | None = None
    """For conformal borrowing: subjects with a larger p-value are borrowed. Default `adaptive`."""
    tuning: Tuning | None = None
    """The settings of an adaptive threshold."""
    variance_ratio: VarianceRatio = Field(default_factory=VarianceRatio)
    """Caps or fixes the variance ratio in the borrowing weights."""
    models: Models = Field(default_factory=Models)
    """The working models."""
    statistic: Statistic = "estimate"
    """The test statistic: the estimate, the estimate over its standard error or, for `ancova`,
    the estimate on normal scores. `ancova`, `kaplan_meier` and `mmrm` default to `studentized`, and
    so do the members of a `dunnett` family and, with `interim`, those that pool no controls."""
    null_effect: float = 0
    """The effect under test, such as a non-inferiority margin with its sign. For a ratio it is the
    ratio, and both 0 and 1 mean no effect."""
    alternative: Alternative | None = added()
    """The side that this analysis tests, at the spec's `alpha`. Defaults to that of `inference`."""
    spending: Spending | None = added()
    """With `interim`: this analysis's spending function. Defaults to that of `interim`."""
    exact_ci: bool | Literal["auto"] | None = None
    """Invert the test for a confidence interval. `auto`, the default for the primary analysis of a
    measured or RMST endpoint, does so unless that would take more than minutes."""
    bootstrap: int = Field(default=1000, ge=2, le=1_000_000)
    """Resamples for a standard error that has no formula."""
    sensitivity: Sensitivity = Field(default_factory=Sensitivity)
    """Sensitivity displays of this analysis."""

    @property
    def traits(self) -> BorrowingTraits:
        """The traits of this analysis's way of borrowing."""
        return BORROWINGS[self.borrowing]

    @property
    def way(self) -> Way:
        bounded = self.borrowing == "full" and self.bias_bound is not None
        return "bias_bound" if bounded else self.borrowing

    @property
    def combined(self) -> bool:
        """Whether the exact test combines all thresholds."""
        return self.tuning is not None and self.tuning.test == "combined"

    @property
    def has_z(self) -> bool:
        """Whether the test statistic is an estimate over its standard error."""
        return self.statistic == "studentized" and not self.combined

    @property
    def learns_score(self) -> bool:
        return self.traits.scored and self.prognostic is None

    @property
    def uses_external(self) -> bool:
        return self.traits.pools or self.learns_score

    @property
    def assumes(self) -> bool:
        """Whether the conclusion rests on a bias bound or a prior for the external controls."""
        return self.bias_bound is not None or self.traits.prior

    @property
    def target(self) -> str:
        """The key of a simulation's true effect: a reference-based assumption, or the measure."""
        assumption = self.imputation and self.imputation.assumption
        return str(self.measure if assumption in (None, "missing_at_random") else assumption)

    @property
    def bound(self) -> float:
        """The bias bound on the working scale, which is the log scale for a ratio; 0 if none."""
        return math.log(self.bias_bound or 1) if self.is_ratio else self.bias_bound or 0.0

    @property
    def is_ratio(self) -> bool:
        return self.measure in RATIOS

    @property
    def null(self) -> float:
        """The null effect on the working scale, where 0 is no effect for a ratio too."""
        if self.is_ratio and self.null_effect > 0:
            return math.log(self.null_effect)
        return self.null_effect

    def reported(self, effect: float) -> float:
        """Convert an effect from the working scale, on which a ratio is its logarithm."""
        return math.exp(min(effect, 700)) if self.is_ratio else float(effect)

    def reported_mean(self, mean: float | None) -> float | None:
        """Convert an arm's mean of logarithms to its geometric mean; any other mean stays."""
        return self.reported(mean) if mean is not None and self.measure == OF_LOGARITHMS else mean

    def for_an_engine(self) -> Self:
        """This analysis as an engine takes it: of logarithms, it is a difference in means."""
        logged = self.measure == OF_LOGARITHMS
        return self.model_copy(update={"measure": "difference"}) if logged else self

    def working(self, effect: float) -> float:
        """Convert a reported effect to the working scale, on which a ratio is its logarithm."""
        return math.log(effect) if self.is_ratio else effect

    def in_dunnett(self, family: Multiplicity | None) -> bool:
        """Whether this analysis is one of the comparisons of Dunnett's test."""
        return bool(family and family.method == "dunnett" and self.id in family.analyses)

    def is_read_as_z(self, family: Multiplicity | None, *, with_looks: bool) -> bool:
        """Whether Dunnett's test or interim boundaries call for a studentised statistic."""
        return self.in_dunnett(family) or (with_looks and not self.traits.pools)
