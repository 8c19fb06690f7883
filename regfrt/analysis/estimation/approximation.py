"""An estimate's standard error with its degrees of freedom, and when neither can be relied on."""

import math

import numpy as np

from regfrt.analysis.estimation.asymptotics import Wald, critical_value
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import Fallback, Fit, ModelFrame
from regfrt.spec.analyses import Analysis, Inference
from regfrt.support.arrays import Flags, Integers

FEWEST_UNITS = 8
NEGLIGIBLE_BIAS = 0.15
"""The bias, in standard errors, that takes a one-sided test's error from 2.5% to 3.5%."""
_NEAR_THE_CRITICAL_VALUE = 0.3
"""How many standard errors sooner than Wald's test a randomization test may reject."""


def wald(comparison: ArmComparison, fit: Fit) -> Wald | str:
    """Return the estimate with its standard error and degrees of freedom, or why it has none."""
    if why := why_unreliable(comparison):
        return why
    if is_zero(comparison, fit):
        if Fallback.bounded_ratio in fit.fallbacks:
            return "the ratio has no finite estimate"
        return "the estimated standard error is zero"
    if (own := comparison.usual_wald(fit)) is not None:
        return own
    factor, df = by_units(comparison)
    return Wald(fit.estimate, fit.se * math.sqrt(factor), fit.df or df, limits=fit.limits)


def hinges_on(shift: float, test: Wald, analysis: Analysis, inference: Inference) -> bool:
    """Whether the test rejects, or nearly, and would not with `shift` taken from the estimate."""
    z, moved = (test.estimate - analysis.null) / test.se, shift / test.se
    z, moved = (z, moved) if z > 0 else (-z, -moved)
    critical = critical_value(inference.two_sided_alpha, test.df)
    return moved > NEGLIGIBLE_BIAS and critical - _NEAR_THE_CRITICAL_VALUE < z < critical + moved


def is_zero(comparison: ArmComparison, fit: Fit) -> bool:
    """Whether the fit's standard error is zero but for rounding."""
    return fit.se <= 1e-7 * comparison.spread


def too_many_columns(analysis: Analysis, columns: int, trial_size: int) -> bool:
    """Whether the standard error's correction for fitted columns would more than double it."""
    return estimator_of(analysis).outcome_model and 4 * columns > trial_size


def why_unreliable(comparison: ArmComparison) -> str | None:
    """Why the trial is too small for any standard error, if it is."""
    frame, (treated, control) = comparison.frame, comparison.arms
    if frame.units is not None:
        kind = "pairs" if frame.paired else "clusters"
        arms = [len(np.unique(frame.units[arm])) for arm in (treated, control)]
        if frame.units.max() + 1 < FEWEST_UNITS or min(arms) < FEWEST_UNITS // 2:
            return f"they need at least {FEWEST_UNITS} {kind}, and {FEWEST_UNITS // 2} in each arm"
    if min(treated.sum(), control.sum()) < 2:
        return "an arm has one subject"
    if too_many_columns(comparison.analysis, frame.covariates.shape[1], frame.trial_size):
        return "the models have more than one column for every four trial subjects"
    return None


def by_units(comparison: ArmComparison) -> tuple[float, float | None]:
    """The factor for the engines' variance under clusters or pairs, and its degrees of freedom."""
    frame, estimator = comparison.frame, comparison.estimator
    if frame.units is None or estimator.small_sample_factor:
        return 1.0, None
    count = int(frame.units.max()) + 1
    applied = 1.0 if estimator.resamples else count / (count - 1)
    if frame.paired:
        return count / (count - 1) / applied, count - 1
    factor, df = cluster_correction(comparison)
    return factor / applied, df


def cluster_correction(comparison: ArmComparison) -> tuple[float, float]:
    """The factor that makes a sandwich variance of clusters unbiased, and its degrees of freedom.

    Both take a cluster's subjects to be perfectly correlated, which is the worst case. With
    clusters of one size they are those of Bell and McCaffrey (2002).
    """
    frame, treated = comparison.frame, comparison.assignments[0]
    assert frame.units is not None
    between = int(_of_whole_clusters(frame, frame.units).sum())
    lost, arms = comparison.estimator.freedom_lost(between), []
    for arm in (treated, ~treated):
        sizes = np.bincount(frame.units[arm])
        shares = sizes[sizes > 0] / sizes.sum()
        s2, s3, s4, s5 = (math.fsum(shares**power) for power in (2, 3, 4, 5))
        # The sandwich is a quadratic form in the clusters' means; these are its two traces.
        trace = s2 - 2 * s3 + s2**2
        of_square = s4 + 4 * s2 * s4 - 4 * s5 + s2**4 - 4 * s2**2 * s3 + 2 * s3**2
        left = max(len(shares) - 1 - lost, 1) / (len(shares) - 1)
        arms.append((s2, trace * left, max(trace**2 / of_square * left, 1)))
    variance = sum(part for part, _, _ in arms)
    df = variance**2 / sum(part**2 / own for part, _, own in arms)
    return variance / sum(seen for _, seen, _ in arms), df


def _of_whole_clusters(frame: ModelFrame, units: Integers) -> Flags:
    """(p,) the columns that vary, and mostly between clusters of more than one subject."""
    columns, sizes = frame.covariates[: frame.trial_size], np.bincount(units)
    within = [column - (np.bincount(units, column) / sizes)[units] for column in columns.T]
    spreads = np.array([math.fsum(column * column) for column in within])
    return np.asarray(2 * spreads < (len(units) - len(sizes)) * columns.var(axis=0) - 1e-9)
