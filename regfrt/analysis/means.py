"""Each group's mean outcome at the trial's covariates, with a variance fit for small groups."""

from dataclasses import dataclass, replace

import numpy as np

from regfrt.engine import Fit, Problem
from regfrt.support.arrays import Flags, Floats

_FARTHEST = 0.15
"""How far a mean may stay from the trial's covariates, in their standard deviations. A level that
one trial subject in fifty has, and no external one, is that far."""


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
    unreached: Floats
    """(p,) the part of the way to the target along which the group's covariates do not vary."""


def standardised_mean(x: Floats, y: Floats, target: Floats, *, probability: bool) -> Mean:
    """By least squares on `x` (subjects, p), predicted at `target` (p,); the variance is HC2."""
    size, centre = len(y), x.mean(axis=0)
    x = x - centre if size >= x.shape[1] + 3 else np.zeros_like(x)
    spreads, axes = np.linalg.eigh(x.T @ x)
    seen = spreads > 1e-9 * size  # The columns are standardised, so the rest is rounding.
    solver = x @ (axes[:, seen] / spreads[seen]) @ axes[:, seen].T
    unseen = axes[:, ~seen] @ (axes[:, ~seen].T @ (target - centre))
    slopes = solver.T @ (y - y.mean())
    residuals = y - y.mean() - x @ slopes
    leverage = 1 / size + (solver * x).sum(axis=1)
    freedom, squares = max(size - round(leverage.sum()), 1), float(residuals @ residuals)
    # A subject who alone has some level is fitted exactly, and takes the others' variance.
    variances = np.divide(
        residuals**2, 1 - leverage, out=np.full(size, squares / freedom), where=leverage < 1 - 1e-8
    )
    weights = 1 / size + solver @ (target - centre)
    # A group without events is not known to have a risk of exactly zero.
    least = (size + 1) / (size + 2) ** 2 if probability else 0.0
    return Mean(
        value=float(y.mean() + slopes @ (target - centre)),
        variance=float(max(weights**2 @ variances, least * (weights @ weights))),
        freedom=freedom,
        plain=squares / size**2,
        slopes=slopes,
        slopes_covariance=(solver.T * variances) @ solver,
        unreached=unseen,
    )


def arm_means(
    problem: Problem, treated: Flags, fit: Fit, *, probability: bool
) -> tuple[Mean, Mean]:
    """The treated and the control mean of `fit`, an analysis of the trial alone.

    Given the covariates they are independent. What the covariates' own randomness adds, where the
    effect depends on them, is counted with the treated mean.
    """
    columns = [problem.covariates]
    if problem.strata is not None:
        columns.append((problem.strata[:, None] == np.unique(problem.strata)[1:]).astype(float))
    if problem.chances is not None:
        columns.append(problem.chances[:, None])
    x = np.hstack(columns)
    x = x - x.mean(axis=0)
    one, other = (
        standardised_mean(x[arm], problem.outcome[arm], x.mean(axis=0), probability=probability)
        for arm in (treated, ~treated)
    )
    gap, spread = one.slopes - other.slopes, x.T @ x / len(x)
    noise = (spread * (one.slopes_covariance + other.slopes_covariance)).sum()
    varying = max(float(gap @ spread @ gap - noise), 0.0) / len(x)
    return (
        replace(
            one,
            value=fit.treated_mean,
            variance=one.variance + varying,
            plain=one.plain + varying,
        ),
        replace(other, value=fit.control_mean),
    )


def external_mean(problem: Problem, rows: Flags, *, probability: bool) -> Mean | str:
    """Of some of the problem's external subjects, or else why they have none."""
    size, fewest = problem.trial_size, max(5, problem.covariates.shape[1] + 3)
    if rows.sum() < fewest:
        return f"it takes {fewest} subjects, and there are {rows.sum()}"
    x, y = problem.covariates[size:][rows], problem.outcome[size:][rows]
    trial = problem.covariates[:size]
    mean = standardised_mean(x, y, trial.mean(axis=0), probability=probability)
    if (np.abs(mean.unreached) > _FARTHEST * trial.std(axis=0) + 1e-6).any():
        return "it lacks a level or a spread of some covariate that the trial has"
    return mean if mean.variance > (1e-7 * problem.scale) ** 2 else "its outcomes do not vary"
