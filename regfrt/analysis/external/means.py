"""Each group's mean outcome at the trial's covariates, with a variance fit for small groups."""

from dataclasses import dataclass, field, replace

import numpy as np

from regfrt.analysis.external.standardization import Balance, balance, why_extrapolated
from regfrt.engine import Fit, ModelFrame
from regfrt.support.arrays import Flags, Floats


@dataclass(frozen=True)
class Mean:
    """A group's estimated mean outcome, with its variance."""

    value: float
    variance: float
    freedom: float
    """The degrees of freedom of the variance."""
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    """(subjects,) the weights whose product with the outcomes is `value`."""


@dataclass(frozen=True, kw_only=True)
class FittedMean(Mean):
    plain: float
    """The variance without any correction for the fitted columns."""
    slopes: Floats
    slopes_covariance: Floats


def standardised_mean(x: Floats, y: Floats, shares: Floats, *, probability: bool) -> FittedMean:
    """Estimate the mean of `y` at `x` = 0 by least squares, with the HC2 variance.

    `x` is (subjects, k). `shares` (subjects,) weight the fit, and sum to 1.
    """
    size, centre = len(y), shares @ x
    x = x - centre if size >= x.shape[1] + 3 else np.zeros_like(x)
    spreads, axes = np.linalg.eigh((x.T * shares) @ x)
    seen = spreads > 1e-9  # The columns are standardised, so the rest is rounding.
    solver = (x * shares[:, None]) @ (axes[:, seen] / spreads[seen]) @ axes[:, seen].T
    slopes = solver.T @ (y - shares @ y)
    residuals, weights = y - shares @ y - x @ slopes, shares - solver @ centre
    # With the hat matrix H, a residual keeps 1 - 2 H[i, i] + |H[i]|² of the noise's variance.
    design, fitting = np.column_stack([np.ones(size), x]), np.column_stack([shares, solver])
    kept = 1 + ((design @ (fitting.T @ fitting) - 2 * fitting) * design).sum(axis=1)
    freedom, squares = max(size - 1 - int(seen.sum()), 1), float(residuals @ residuals)
    # A subject who alone has some level is fitted exactly, and takes the others' variance.
    variances = np.divide(
        residuals**2, kept, out=np.full(size, squares / freedom), where=kept > 1e-8
    )
    # A group without events is not known to have a risk of exactly zero.
    effective = 1 / (shares @ shares)
    least = (effective + 1) / (effective + 2) ** 2 if probability else 0.0
    return FittedMean(
        value=float(shares @ y - slopes @ centre),
        variance=float(max(weights**2 @ variances, least * (weights @ weights))),
        freedom=min(freedom, 1 / (effective**2 * (shares**4).sum())),
        plain=squares / size**2,
        slopes=slopes,
        slopes_covariance=(solver.T * variances) @ solver,
        weights=weights,
    )


def arm_means(
    frame: ModelFrame, treated: Flags, fit: Fit, *, probability: bool
) -> tuple[FittedMean, FittedMean]:
    """The treated and the control mean of `fit`, an analysis of the trial alone.

    Given the covariates they are independent. What the covariates' own randomness adds, where the
    effect depends on them, is counted with the treated mean.
    """
    columns = [frame.covariates]
    if frame.strata is not None:
        columns.append((frame.strata[:, None] == np.unique(frame.strata)[1:]).astype(float))
    if frame.chances is not None:
        columns.append(frame.chances[:, None])
    x = np.hstack(columns)
    x = x - x.mean(axis=0)
    treated_mean, control_mean = (
        standardised_mean(
            x[arm], frame.outcome[arm], np.full(arm.sum(), 1 / arm.sum()), probability=probability
        )
        for arm in (treated, ~treated)
    )
    gap, spread = treated_mean.slopes - control_mean.slopes, x.T @ x / len(x)
    noise = (spread * (treated_mean.slopes_covariance + control_mean.slopes_covariance)).sum()
    varying = max(float(gap @ spread @ gap - noise), 0.0) / len(x)
    variance, plain = treated_mean.variance + varying, treated_mean.plain + varying
    treated_mean = replace(treated_mean, value=fit.means[0], variance=variance, plain=plain)
    return treated_mean, replace(control_mean, value=fit.means[1])


def standardised(frame: ModelFrame, rows: Flags) -> Balance | str:
    """Weight the external subjects in `rows` to the trial's covariates, or say why that fails."""
    size, fewest = frame.trial_size, max(5, frame.covariates.shape[1] + 3)
    if rows.sum() < fewest:
        return f"it takes {fewest} subjects, and there are {rows.sum()}"
    if frame.whole and (why := frame.whole[size:][rows].why_no_estimate()):
        return why
    trial, x = frame.covariates[:size], frame.covariates[size:][rows]
    return why_extrapolated(trial, x, balanced := balance(trial, x)) or balanced


def external_mean(frame: ModelFrame, rows: Flags, *, probability: bool) -> Mean | str:
    """The mean of the external subjects in `rows` at the trial's covariates, or why it fails."""
    if isinstance(balanced := standardised(frame, rows), str):
        return balanced
    y = frame.outcome[frame.trial_size :][rows]
    mean = standardised_mean(balanced.terms, y, balanced.weights, probability=probability)
    return mean if mean.variance > (1e-7 * frame.scale) ** 2 else "its outcomes do not vary"
