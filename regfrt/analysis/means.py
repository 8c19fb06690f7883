"""Each group's mean outcome at the trial's covariates, with a variance fit for small groups."""

from dataclasses import dataclass, replace

import numpy as np

from regfrt.analysis.standardization import balance, why_extrapolated
from regfrt.engine import Fit, ModelFrame
from regfrt.support.arrays import Flags, Floats


@dataclass(frozen=True)
class Mean:
    value: float
    variance: float
    freedom: float
    """The degrees of freedom of the variance."""
    plain: float
    """The variance without any correction for the fitted columns."""
    slopes: Floats
    slopes_covariance: Floats
    weights: Floats
    """(subjects,) the value is their product with the outcomes."""


def standardised_mean(x: Floats, y: Floats, shares: Floats, *, probability: bool) -> Mean:
    """By least squares on `x` (subjects, k), predicted at 0; the variance is HC2.

    `shares` (subjects,) weight the fit, and sum to 1.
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
    return Mean(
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
) -> tuple[Mean, Mean]:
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
    one, other = (
        standardised_mean(
            x[arm], frame.outcome[arm], np.full(arm.sum(), 1 / arm.sum()), probability=probability
        )
        for arm in (treated, ~treated)
    )
    gap, spread = one.slopes - other.slopes, x.T @ x / len(x)
    noise = (spread * (one.slopes_covariance + other.slopes_covariance)).sum()
    varying = max(float(gap @ spread @ gap - noise), 0.0) / len(x)
    return (
        replace(
            one,
            value=fit.means[0],
            variance=one.variance + varying,
            plain=one.plain + varying,
        ),
        replace(other, value=fit.means[1]),
    )


def external_mean(frame: ModelFrame, rows: Flags, *, probability: bool) -> Mean | str:
    """Of some of the frame's external subjects, or else why they have none."""
    size, fewest = frame.trial_size, max(5, frame.covariates.shape[1] + 3)
    if rows.sum() < fewest:
        return f"it takes {fewest} subjects, and there are {rows.sum()}"
    x, y = frame.covariates[size:][rows], frame.outcome[size:][rows]
    trial = frame.covariates[:size]
    if why := why_extrapolated(trial, x, balanced := balance(trial, x)):
        return why
    mean = standardised_mean(balanced.terms, y, balanced.weights, probability=probability)
    return mean if mean.variance > (1e-7 * frame.scale) ** 2 else "its outcomes do not vary"
