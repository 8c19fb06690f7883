"""The effect measures, the test statistics, and what is true of each way of borrowing."""

from dataclasses import dataclass
from typing import Literal

Borrowing = Literal["none", "full", "conformal", "adaptive_lasso", "prognostic", "robust_prior"]
Statistic = Literal["estimate", "studentized", "normal_scores"]
Measure = Literal[
    "difference",
    "risk_difference",
    "risk_ratio",
    "odds_ratio",
    "hazard_ratio",
    "rate_ratio",
    "win_ratio",
    "win_odds",
    "net_benefit",
    "geometric_mean_ratio",
    "slope_difference",
]
Score = Literal["absolute_residual", "quantile", "scaled_residual", "nearest_neighbor"]

OF_LOGARITHMS: Measure = "geometric_mean_ratio"
"""The measure of an endpoint with `transform: log`."""
OF_SLOPES: Measure = "slope_difference"
"""The measure of `estimator: random_slope`."""

RATIOS = (
    *("risk_ratio", "odds_ratio", "hazard_ratio", "rate_ratio", "win_ratio", "win_odds"),
    OF_LOGARITHMS,
)
"""Measures that are computed on the log scale."""

OF_WINS: tuple[Measure, ...] = ("win_ratio", "win_odds", "net_benefit")


@dataclass(frozen=True)
class BorrowingTraits:
    name: str
    """The label of this way of borrowing in the documents."""
    estimator: str
    """The default estimator, for an endpoint that has it."""
    reasons: tuple[str, str]
    """The selection log's words for a subject who is used, and for one who is not."""
    pools: bool = False
    """Whether external outcomes enter the estimate of the control mean, in every draw."""
    selects: bool = False
    """Whether the choice of the external controls to pool depends on the outcomes."""
    conformal: bool = False
    """Whether external controls are selected by conformal p-values and a threshold."""
    scored: bool = False
    """Whether a prognostic score to adjust for is all that is taken from outside the trial."""
    prior: bool = False
    """Whether the external controls make a prior, while the engines analyse the trial alone."""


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
