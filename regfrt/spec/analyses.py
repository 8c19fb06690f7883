"""The `inference`, `analyses` and `multiplicity` sections."""

import math
from typing import Annotated, Literal

from pydantic import Field

from regfrt.spec.base import Identifier, Section

Alternative = Literal["two_sided", "greater", "less"]
Estimator = Literal[
    "difference_in_means",
    "aipw",
    "outcome_model",
    "ipw",
    "normalized_ipw",
    "calibration",
    "augmented_calibration",
    "pooled",
]
Score = Literal["absolute_residual", "quantile", "scaled_residual", "nearest_neighbor"]
Learner = Literal["glm", "random_forest", "gradient_boosting", "lasso"]
Threshold = Annotated[float, Field(ge=0, le=1)]

BOOTSTRAP_ESTIMATORS = ("outcome_model", "ipw", "normalized_ipw", "calibration")
"""Estimators without a closed-form standard error."""

RATIOS = ("risk_ratio", "odds_ratio")
"""Measures that are computed on the log scale."""


class Inference(Section):
    """What every test of the spec shares."""

    alpha: float = Field(default=0.05, gt=0, lt=0.5)
    """The level of the test named by `alternative`."""
    alternative: Alternative = "two_sided"
    """`greater` and `less` say how the treated arm's outcome compares with the control arm's."""
    draws: int = Field(default=10_000, ge=1, le=10_000_000)
    """Redrawn assignments. A design with no more assignments than this is enumerated."""


class Conformal(Section):
    """How each external subject's comparability is tested."""

    method: Literal["split", "cv+", "jackknife+", "full"] = "cv+"
    """How the trial's controls are divided between training and calibration."""
    score: Score | None = None
    """Defaults to `absolute_residual` for a continuous endpoint, `nearest_neighbor` for a binary
    one and `quantile` for a time to event."""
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
    """For the outcome given the covariates."""
    sampling: Learner = "glm"
    """For membership of the trial given the covariates."""
    conformal: Learner = "glm"
    """For the conformal score."""
    trees: int = Field(default=100, ge=1, le=10_000)
    """The trees of a random forest, or the stages of gradient boosting."""

    @property
    def uses_learners(self) -> bool:
        return {self.outcome, self.sampling, self.conformal} != {"glm"}


class TippingPoint(Section):
    """Values supposed for the trial's missing outcomes; every pair is tested."""

    treated: list[float] = Field(min_length=1)
    """For treated subjects."""
    control: list[float] = Field(min_length=1)
    """For control subjects."""


class Sensitivity(Section):
    """Repeats of an analysis with one thing changed, each with its exact p-value."""

    thresholds: list[Threshold] = Field(default_factory=list)
    """Fixed thresholds for conformal borrowing."""
    external_shifts: list[float] = Field(default_factory=list)
    """Amounts added to every external outcome."""
    leave_one_source_out: bool = False
    """Leave out each external source in turn, without matching again."""
    tipping_point: TippingPoint | None = None
    """Values supposed for missing outcomes."""


class Analysis(Section):
    """One estimate with its tests."""

    id: Identifier
    """Its name in every output."""
    role: Literal["primary", "secondary", "sensitivity", "supplementary"] = "supplementary"
    """Exactly one analysis is primary."""
    label: str | None = None
    """Its name in the report."""
    endpoint: str | None = None
    """May be left out where the spec has one endpoint."""
    subgroup: str | None = None
    """A key of `subgroups`, to analyse those subjects alone."""
    borrowing: Literal["none", "full", "conformal", "adaptive_lasso"]
    """Which external controls are used."""
    estimator: Estimator | None = None
    """Defaults to `aipw`; adaptive lasso borrowing uses `augmented_calibration`."""
    measure: Literal["difference", "risk_difference", "risk_ratio", "odds_ratio"] | None = None
    """Defaults to `risk_difference` for a binary endpoint; other endpoints have `difference`."""
    conformal: Conformal | None = None
    """For conformal borrowing."""
    threshold: Threshold | Literal["adaptive"] | None = None
    """For conformal borrowing: subjects with a larger p-value are borrowed. Default `adaptive`."""
    tuning: Tuning | None = None
    """For an adaptive threshold."""
    variance_ratio: VarianceRatio = Field(default_factory=VarianceRatio)
    """Caps or fixes the variance ratio in the borrowing weights."""
    models: Models = Field(default_factory=Models)
    """The working models."""
    statistic: Literal["estimate", "studentized"] = "estimate"
    """The test statistic: the estimate, or the estimate over its standard error."""
    null_effect: float = 0
    """The constant effect under test, such as a non-inferiority margin with its sign."""
    exact_ci: bool | Literal["auto"] | None = None
    """Invert the test for an interval. `auto`, the default for the primary analysis of a
    continuous or RMST endpoint, does so unless that would take more than minutes."""
    bootstrap: int = Field(default=1000, ge=2, le=1_000_000)
    """Resamples for a standard error that has no formula."""
    sensitivity: Sensitivity = Field(default_factory=Sensitivity)
    """Sensitivity displays of this analysis."""

    @property
    def combined(self) -> bool:
        """Whether the exact test combines all thresholds."""
        return self.tuning is not None and self.tuning.test == "combined"

    def reported(self, effect: float) -> float:
        """An effect as it is shown: ratios are computed as their logarithms."""
        if self.measure in RATIOS:
            return math.exp(min(effect, 700))
        return float(effect)

    def fill_defaults(self, endpoint_type: str) -> None:
        """Write out the defaults that depend on other settings."""
        binary = endpoint_type == "binary"
        if self.estimator is None:
            lasso = self.borrowing == "adaptive_lasso"
            self.estimator = "augmented_calibration" if lasso else "aipw"
        if self.measure is None or (binary and self.measure == "difference"):
            self.measure = "risk_difference" if binary else "difference"
        if self.exact_ci is None:
            invertible = self.role == "primary" and endpoint_type in ("continuous", "rmst")
            self.exact_ci = "auto" if invertible else False
        if self.borrowing != "conformal":
            return
        self.conformal = self.conformal or Conformal()
        if self.conformal.score is None:
            self.conformal.score = _DEFAULT_SCORES.get(endpoint_type, "quantile")
        if self.threshold is None:
            self.threshold = "adaptive"
        if self.threshold == "adaptive":
            self.tuning = self.tuning or Tuning()


_DEFAULT_SCORES: dict[str, Score] = {
    "continuous": "absolute_residual",
    "binary": "nearest_neighbor",
}


class Multiplicity(Section):
    """Control of the family-wise error rate over the exact p-values of several analyses."""

    method: Literal["fixed_sequence", "holm"]
    """The procedure."""
    analyses: list[str] = Field(min_length=1)
    """The family; for `fixed_sequence`, in the order of testing."""
