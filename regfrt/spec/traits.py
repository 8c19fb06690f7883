"""What is true of each kind of endpoint, way of borrowing and estimator. Other code asks here."""

from dataclasses import dataclass
from typing import Literal

EndpointType = Literal[
    "continuous", "binary", "rmst", "survival_probability", "cumulative_incidence", "hazard_ratio"
]
Borrowing = Literal["none", "full", "conformal", "adaptive_lasso", "prognostic", "robust_prior"]
Estimator = Literal[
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
]
Statistic = Literal["estimate", "studentized", "normal_scores"]
Measure = Literal["difference", "risk_difference", "risk_ratio", "odds_ratio", "hazard_ratio"]
Score = Literal["absolute_residual", "quantile", "scaled_residual", "nearest_neighbor"]

RATIOS = ("risk_ratio", "odds_ratio", "hazard_ratio")
"""Measures that are computed on the log scale."""

_OF_MEANS: tuple[Estimator, ...] = (
    "difference_in_means",
    "aipw",
    "outcome_model",
    "ipw",
    "normalized_ipw",
    "calibration",
    "augmented_calibration",
    "pooled",
    "ancova",
)


@dataclass(frozen=True)
class EndpointTraits:
    name: str
    """In a sentence."""
    level: str
    """What `alternative: greater` says is higher with treatment."""
    measures: tuple[Measure, ...]
    """The first is the default."""
    scores: tuple[Score, ...]
    """The conformal scores that suit it; the first is the default."""
    shift: Literal["exact", "approximate"] | None = None
    """Whether "treatment adds the same amount to every outcome" can be true, or nearly so."""
    binary: bool = False
    """Each outcome is 0 or 1, and its working models are logistic."""
    probability: bool = False
    """Its mean is a probability."""
    timed: bool = False
    """It is read from a time and an event."""
    pseudo_observations: bool = False
    competing: bool = False
    """Another event can prevent the one of interest."""
    estimators: tuple[Estimator, ...] = _OF_MEANS
    """Those that suit it."""


ENDPOINTS: dict[EndpointType, EndpointTraits] = {
    "continuous": EndpointTraits(
        name="a continuous outcome",
        level="mean",
        measures=("difference",),
        scores=("absolute_residual", "quantile", "scaled_residual"),
        shift="exact",
    ),
    "binary": EndpointTraits(
        name="a binary outcome",
        level="event rate",
        measures=("risk_difference", "risk_ratio", "odds_ratio"),
        scores=("nearest_neighbor", "absolute_residual"),
        binary=True,
        probability=True,
    ),
    "rmst": EndpointTraits(
        name="restricted mean survival time",
        level="restricted mean",
        measures=("difference",),
        scores=("quantile", "absolute_residual", "scaled_residual"),
        shift="approximate",
        timed=True,
        pseudo_observations=True,
        estimators=(*_OF_MEANS, "kaplan_meier"),
    ),
    "survival_probability": EndpointTraits(
        name="survival at a landmark",
        level="survival",
        measures=("difference",),
        scores=("quantile", "absolute_residual", "scaled_residual"),
        probability=True,
        timed=True,
        pseudo_observations=True,
        estimators=(*_OF_MEANS, "kaplan_meier"),
    ),
    "cumulative_incidence": EndpointTraits(
        name="a cumulative incidence",
        level="incidence",
        measures=("difference",),
        scores=("quantile", "absolute_residual", "scaled_residual"),
        probability=True,
        timed=True,
        pseudo_observations=True,
        competing=True,
        estimators=(*_OF_MEANS, "kaplan_meier"),
    ),
    "hazard_ratio": EndpointTraits(
        name="a hazard ratio",
        level="hazard",
        measures=("hazard_ratio",),
        scores=(),
        timed=True,
        estimators=("log_rank", "ancova"),
    ),
}


@dataclass(frozen=True)
class BorrowingTraits:
    name: str
    """As a label."""
    estimator: Estimator
    """The default."""
    reasons: tuple[str, str]
    """The selection log's words for a subject who is used, and for one who is not."""
    pools: bool = False
    """External outcomes enter the estimate of the control mean, in every draw."""
    selects: bool = False
    """Which of them do so depends on the outcomes."""
    conformal: bool = False
    """It has conformal p-values and a threshold."""
    scored: bool = False
    """It adjusts for a prognostic score, which is all that it takes from outside the trial."""
    prior: bool = False
    """The external controls make a prior, and the engines analyse the trial alone."""


TOO_FEW = "too few subjects to borrow"

BORROWINGS: dict[Borrowing, BorrowingTraits] = {
    "none": BorrowingTraits("No borrowing", "aipw", ("no borrowing", "no borrowing")),
    "full": BorrowingTraits("Full borrowing", "aipw", ("full borrowing", TOO_FEW), pools=True),
    "conformal": BorrowingTraits(
        "Conformal borrowing",
        "aipw",
        ("conformal p-value above the threshold", "conformal p-value not above the threshold"),
        pools=True,
        selects=True,
        conformal=True,
    ),
    "adaptive_lasso": BorrowingTraits(
        "Adaptive lasso borrowing",
        "augmented_calibration",
        ("bias shrunk to zero", "bias not shrunk to zero"),
        pools=True,
        selects=True,
    ),
    "prognostic": BorrowingTraits(
        "Prognostic borrowing", "ancova", ("trained the score", "no score learnt"), scored=True
    ),
    "robust_prior": BorrowingTraits(
        "Robust mixture prior", "aipw", ("in the prior", TOO_FEW), pools=True, prior=True
    ),
}


@dataclass(frozen=True)
class EstimatorTraits:
    name: str
    """In a sentence."""
    borrowings: tuple[Borrowing, ...]
    outcome_model: bool = False
    """It fits the working model of the outcome."""
    weights: bool = False
    """It weights by the allocation and, when borrowing, by sampling odds and a variance ratio."""
    bootstrap: bool = False
    """Its standard error has no formula."""
    penalised: bool = False
    """It adjusts for the design's strata, and for the covariates as far as they help."""
    curves: bool = False
    """It works from each arm's own times, so censoring may differ between the arms."""
    small_sample_factor: bool = False
    """Its standard error allows for few clusters or pairs, and needs no t distribution."""
    statistics: tuple[Statistic, ...] = ("estimate", "studentized")
    """The first is the default."""

    @property
    def uses_covariates(self) -> bool:
        return self.outcome_model or self.weights or self.penalised


_USUAL: tuple[Borrowing, ...] = ("none", "full", "conformal")

ESTIMATORS: dict[Estimator, EstimatorTraits] = {
    "difference_in_means": EstimatorTraits("difference in means", ("none",)),
    "aipw": EstimatorTraits("AIPW", (*_USUAL, "robust_prior"), outcome_model=True, weights=True),
    "outcome_model": EstimatorTraits("outcome model", _USUAL, outcome_model=True, bootstrap=True),
    "ipw": EstimatorTraits("IPW", _USUAL, weights=True, bootstrap=True),
    "normalized_ipw": EstimatorTraits("normalised IPW", _USUAL, weights=True, bootstrap=True),
    "calibration": EstimatorTraits(
        "calibration weighting", ("full", "conformal"), weights=True, bootstrap=True
    ),
    "augmented_calibration": EstimatorTraits(
        "augmented calibration",
        ("full", "conformal", "adaptive_lasso"),
        outcome_model=True,
        weights=True,
    ),
    "pooled": EstimatorTraits("pooled AIPW", ("full", "conformal"), outcome_model=True),
    "ancova": EstimatorTraits(
        "penalised ANCOVA",
        ("none", "prognostic"),
        penalised=True,
        small_sample_factor=True,
        statistics=("studentized", "estimate", "normal_scores"),
    ),
    "log_rank": EstimatorTraits(
        "log-rank test and Cox's ratio", ("none",), curves=True, small_sample_factor=True
    ),
    "kaplan_meier": EstimatorTraits(
        "Kaplan-Meier by arm", ("none",), curves=True, statistics=("studentized", "estimate")
    ),
}
