"""From each arm's terms to the effect and its standard error."""

import math
from typing import NamedTuple

import numpy as np

from regfrt.core.compiling import inner
from regfrt.core.elementary import log
from regfrt.core.vectors import assign, between, copy, dot, total
from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import ModelFrame
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats, Integers

DIFFERENCE, RISK_RATIO, ODDS_RATIO = range(3)
_LINKS = {
    "difference": DIFFERENCE,
    "risk_difference": DIFFERENCE,
    "risk_ratio": RISK_RATIO,
    "odds_ratio": ODDS_RATIO,
}


class Rows(NamedTuple):
    """The results of an estimator that uses the trial alone.

    Each array is (assignments,). With `offsets`, all but `fallbacks` have a column for each.
    """

    estimates: Floats
    statistics: Floats
    """The test statistics, not yet studentised."""
    errors: Floats
    """The standard errors by which studentised statistics are divided."""
    fallbacks: Integers


class Units(NamedTuple):
    """The clusters or pairs of the design. Both arrays are empty if there are none."""

    codes: Integers
    """(trial_size,) each subject's cluster or pair."""
    sums: Floats
    """(units,) scratch space."""


def units_of(frame: ModelFrame) -> Units:
    codes = np.array([] if frame.units is None else frame.units, np.int64)
    return Units(codes, np.zeros(codes.max(initial=-1) + 1))


def effect_scale(frame: ModelFrame, analysis: Analysis) -> float:
    """The scale on which two estimates count as tied."""
    return 1.0 if analysis.is_ratio else frame.outcome_scale


def link_of(analysis: Analysis) -> int:
    """The code of the link function g, on whose scale the arms' means are compared."""
    if not estimator_of(analysis).has_means:
        return DIFFERENCE  # Of mean scores, of which its estimate is to first order a multiple.
    return _LINKS[analysis.measure or "difference"]


@inner
def arm_mean(
    outcome: Floats,
    fitted: Floats,
    weights: Floats,
    start: int,
    stop: int,
    target: int,
    size: int,
    terms: Floats,
) -> float:
    """Write the terms f = S m + w (Y - m) of an arm's mean, and return that mean.

    S marks the first `target` subjects, m is `fitted` and w is `weights`. The arm's own subjects
    are those from `start` to `stop`.
    """
    copy(fitted, terms, 0, target)
    assign(0.0, terms, target, size)
    for i in between(start, stop):
        terms[i] += weights[i] * (outcome[i] - fitted[i])
    return total(terms, 0, size) / target


@inner
def link(measure: int, mean: float, subjects: int, others: int) -> tuple[float, float, float]:
    """Return the link g and its slope at an arm's mean, and the variance added by bounding it.

    Both arms share one bound. Bounds of their own could reverse the order of their risks.
    """
    if measure == DIFFERENCE:
        return mean, 1.0, 0.0
    least = 0.5 / (max(subjects, others) + 1)
    risk = max(mean, least) if measure == RISK_RATIO else min(max(mean, least), 1 - least)
    rest = 1.0 if measure == RISK_RATIO else 1 - risk
    slope = 1 / (risk * rest)
    added = 0.0 if risk == mean else slope * slope * risk * (1 - risk) / subjects
    return log(risk / rest), slope, added


@inner
def add_influence(
    terms: Floats, mean: float, slope: float, target: int, size: int, influence: Floats
) -> None:
    """Add one arm's part of the influence function phi: slope (f - S mean)."""
    for i in range(size):
        influence[i] += slope * (terms[i] - (mean if i < target else 0.0))


@inner
def sum_of_squares(
    influence: Floats, units: Integers, subjects: Integers, trial: int, size: int, sums: Floats
) -> float:
    """The sum of squares of the influence function, first summed within clusters or pairs.

    `sums` (units,) is scratch space.
    """
    if len(units) == 0:
        return dot(influence, influence, 0, size)
    count = len(sums)
    assign(0.0, sums, 0, count)
    for i in range(trial):
        sums[units[subjects[i]]] += influence[i]
    within_trial = dot(sums, sums, 0, count) * count / max(count - 1, 1)
    return within_trial + dot(influence, influence, trial, size)


@inner
def squares_within(units: Units, terms: Floats) -> float:
    """The sum of the squares of `terms` (trial_size,), each first summed within its unit."""
    codes, sums = units
    if len(codes) == 0:
        return dot(terms, terms, 0, len(terms))
    assign(0.0, sums, 0, len(sums))
    for i in range(len(codes)):
        sums[codes[i]] += terms[i]
    return dot(sums, sums, 0, len(sums))


@inner
def welch_squares(influence: Floats, treated: int, size: int) -> float:
    """The influence function's sum of squares, with each arm's own degrees of freedom (Welch)."""
    controls = size - treated
    first = dot(influence, influence, 0, treated) * treated / max(treated - 1, 1)
    return first + dot(influence, influence, treated, size) * controls / max(controls - 1, 1)


@inner
def standard_error(squares: float, added: float, target: int, size: int, covariates: int) -> float:
    """The standard error from the influence function's sum of `squares`, plus an `added` variance.

    The degrees of freedom allow for three fitted models with borrowing, when `size` exceeds
    `target`, and otherwise for two.
    """
    models = 3 if size > target else 2
    factor = size / target / max(size - models * covariates, 1)
    return math.sqrt(squares * factor * factor + added)


def studentize(estimates: Floats, errors: Floats, scale: float) -> tuple[Floats, Flags]:
    """Return the estimates over their standard errors, and where that error was zero."""
    zero = errors <= 1e-7 * scale
    signs = np.where(np.abs(estimates) > 1e-9 * scale, np.sign(estimates), 0)
    return np.divide(estimates, errors, out=1e12 * signs, where=~zero), zero
