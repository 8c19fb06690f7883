"""Negative binomial regression by maximum likelihood, as R's `glm.nb`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, root

from regfrt.support.arrays import Floats

_RIDGE = 1e-9
"""A ridge penalty that keeps the coefficient of a level without events finite. It moves no other
figure visibly."""
_HUGE = 200.0

_Terms = tuple[float, Floats, Floats]
"""Minus a log likelihood, with its gradient and its Hessian."""


@dataclass(frozen=True)
class Regression:
    coefficients: Floats
    means: Floats
    dispersion: float
    """The k in the variance m + km². It is 0 for Poisson's model, and else 1 over R's theta."""
    restarted: bool = False
    """Whether the first search for the maximum failed; release 0.3.0 could then stop at its
    start."""

    @property
    def weights(self) -> Floats:
        return self.means / (1 + self.dispersion * self.means)

    def scores(self, counts: Floats) -> Floats:
        return (counts - self.means) / (1 + self.dispersion * self.means)


def regress(design: Floats, counts: Floats, exposure: Floats) -> Regression:
    """Fit a negative binomial regression, or Poisson's if the counts are not overdispersed.

    `design` (subjects, terms) has full rank, and begins with the intercept. Some count must be
    above 0. A fraction of an event adds nothing to the evidence on the dispersion.
    """
    offset = np.log(exposure * counts.sum() / exposure.sum())
    ridge = _RIDGE * np.diag(np.arange(design.shape[1]) > 0)
    exceeding = len(counts) - np.cumsum(np.bincount(counts.astype(np.int64)))[:-1]
    steps = np.arange(len(exceeding))

    def means_at(coefficients: Floats) -> Floats:
        return np.asarray(np.exp(np.clip(offset + design @ coefficients, -_HUGE, _HUGE)))

    def poisson(coefficients: Floats) -> _Terms:
        means = means_at(coefficients)
        return (
            float(means.sum() - counts @ np.log(means) + coefficients @ ridge @ coefficients / 2),
            design.T @ (means - counts) + ridge @ coefficients,
            (design.T * means) @ design + ridge,
        )

    def overdispersed(parameters: Floats) -> _Terms:
        """Minus the penalised log likelihood and its derivatives; the log dispersion is last."""
        coefficients, k = parameters[:-1], math.exp(min(max(parameters[-1], -_HUGE), 50))
        means, rising = means_at(coefficients), 1 + k * steps
        spread, logs = 1 + k * means, np.log1p(k * means)
        scores, shares = (counts - means) / spread, k * means / spread
        value = exceeding @ np.log(rising) + counts @ np.log(means) - (counts + 1 / k) @ logs
        gradient = np.append(
            design.T @ scores - ridge @ coefficients,
            exceeding @ (1 - 1 / rising) + logs.sum() / k - (counts + 1 / k) @ shares,
        )
        hessian = np.empty((len(parameters), len(parameters)))
        hessian[:-1, :-1] = (design.T * (means * (1 + k * counts) / spread**2)) @ design + ridge
        hessian[-1, :-1] = hessian[:-1, -1] = design.T @ (scores * shares)
        hessian[-1, -1] = (
            (logs - shares).sum() / k + scores @ shares - exceeding @ (k * steps / rising**2)
        )
        return float(coefficients @ ridge @ coefficients / 2 - value), -gradient, hessian

    coefficients, restarted = _least(poisson, np.zeros(design.shape[1]))
    means, dispersion = means_at(coefficients), 0.0
    if (excess := float(((counts - means) ** 2 - counts).sum())) > 1e-6 * counts.sum():
        start = np.append(coefficients, math.log(excess / (means @ means)))
        found, again = _least(overdispersed, start)
        coefficients, dispersion, restarted = found[:-1], math.exp(found[-1]), restarted or again
    means = means_at(coefficients)
    coefficients[0] += math.log(counts.sum() / exposure.sum())
    return Regression(coefficients, means, dispersion, restarted)


def _least(terms: Callable[[Floats], _Terms], start: Floats) -> tuple[Floats, bool]:
    """Minimise a function from `start`; return the point, and whether a second search was run.

    A root of the gradient is quick to find. If it is no minimum, a trust region leads to one.
    """
    known: dict[bytes, _Terms] = {}

    def at(point: Floats) -> _Terms:
        if (key := point.tobytes()) not in known:
            known[key] = terms(point)
        value, gradient, hessian = known[key]
        return value, gradient.copy(), hessian.copy()  # `root` writes into the arrays that it gets.

    def minimum_near(point: Floats) -> Floats | None:
        found: Floats = root(lambda candidate: at(candidate)[1:], point, jac=True, tol=1e-12).x
        value, gradient, hessian = at(found)
        lower = value <= at(point)[0] + 1e-9 * abs(value) and np.abs(gradient).max() < 1e-8
        # As the dispersion goes to 0 the gradient vanishes too, and the curvature is mere rounding.
        return found if lower and np.linalg.eigvalsh(hessian)[0] > 1e-12 else None

    with np.errstate(over="ignore", invalid="ignore"):
        if (found := minimum_near(start)) is not None:
            return found, False
        near: Floats = minimize(
            lambda point: at(point)[:2],
            start,
            jac=True,
            hess=lambda point: at(point)[2],
            method="trust-exact",
            options={"gtol": 1e-9},
        ).x
        return near if (found := minimum_near(near)) is None else found, True
