"""External controls taken to the trial's covariates: balancing weights, and checks of them.

The terms are the covariates and, as far as there are subjects for them, their squares, products and
a spline's knots. Entropy balancing (Hainmueller, 2012) and a regression use the same terms, so the
mean is right if they describe either the outcome or the odds of being in the trial.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from statistics import NormalDist

import numpy as np

from regfrt.spec.guarantee import ALARM
from regfrt.support.arrays import Floats

_SUBJECTS_PER_TERM = 8
_MOST_TERMS = 200
_MOST_CELLS = 50_000_000
_RIDGE = 1e-3
"""The penalty that gives the weights a solution where no positive ones balance every term."""
_MOST_STEPS = 200
_FARTHEST = 0.15
"""How far a weighted mean may stay from the trial's, in its standard deviations. A level that one
trial subject in fifty has, and no external one, is that far."""
_NEGLIGIBLE = 0.1
"""A standardised difference below this is taken for balance."""


@dataclass(frozen=True)
class Balance:
    """The weights that take external subjects to the trial's covariates, and the terms balanced."""

    terms: Floats
    """(external, terms) the balanced terms, the covariates first; 0 at the trial's mean."""
    weights: Floats
    """(external,) the balancing weights: positive, and summing to 1."""


def balance(trial: Floats, external: Floats, *, flexible: bool = True) -> Balance:
    """Weight the `external` covariates to the `trial`'s, both (subjects, p), by entropy balancing.

    Unless `flexible`, their means alone are balanced.
    """
    size = len(external)
    room = min(size // _SUBJECTS_PER_TERM, _MOST_TERMS, _MOST_CELLS // size) if flexible else 0
    terms = _terms(np.vstack([trial, external]), len(trial), room)
    terms = _in_trial_units(terms, len(trial))[len(trial) :]
    return Balance(terms, _entropy_weights(terms))


def why_extrapolated(trial: Floats, external: Floats, found: Balance) -> str | None:
    """Why the external subjects cannot stand for the trial's, if they cannot."""
    if (np.abs(found.weights @ found.terms[:, : trial.shape[1]]) > _FARTHEST).any():
        return "it lacks a level or a spread of some covariate that the trial has"
    outside = ((trial < external.min(axis=0)) | (trial > external.max(axis=0))).sum(axis=0)
    # Even from one population, 2 in n + 1 subjects lie outside the range of n others.
    if (most := int(outside.max(initial=0))) > (0.05 + 8 / len(external)) * len(trial):
        return (
            f"{most:,} of the trial's {len(trial):,} subjects lie outside its range of a covariate"
        )
    if (effective := 1 / float(found.weights @ found.weights)) < min(5.0, 0.9 * len(external)):
        return (
            f"weighted to the trial's covariates, its effective sample size is only {effective:.1f}"
        )
    return None


def imbalance(
    trial: Floats, external: Floats, weights: Floats, names: list[str]
) -> tuple[str, float] | None:
    """What differs most between the trial and the weighted external subjects, if beyond chance.

    Returns it in words, with its standardised difference. `names` has one for each column.
    """
    worst, largest, count = "", 0.0, 0
    for words, ours, theirs in _features(trial, external, names):
        mean, count = weights @ theirs, count + 1
        spread = np.sqrt((ours.var() + weights @ (theirs - mean) ** 2) / 2)
        if spread > 1e-9 and abs(difference := (mean - ours.mean()) / spread) > abs(largest):
            worst, largest = words, float(difference)
    critical = NormalDist().inv_cdf(1 - ALARM / 2 / max(count, 1))
    by_chance = critical * math.sqrt(1 / len(trial) + weights @ weights)
    return (worst, largest) if abs(largest) > max(by_chance, _NEGLIGIBLE) else None


def _features(
    trial: Floats, external: Floats, names: list[str]
) -> Iterator[tuple[str, Floats, Floats]]:
    ours, theirs = ((group - trial.mean(axis=0)).T.copy() for group in (trial, external))
    for name, in_trial, in_external in zip(names, ours, theirs, strict=True):
        yield f"the mean of {name}", in_trial, in_external
        if _is_numeric(np.append(in_trial, in_external)):
            yield f"the spread of {name}", np.abs(in_trial), np.abs(in_external)
            above = (in_trial > 1e-9).astype(float), (in_external > 1e-9).astype(float)
            yield f"the shape of {name}", *above
    for first, second in combinations(range(len(names)), 2):
        if names[first] != names[second]:
            words = f"the association of {names[first]} with {names[second]}"
            yield words, ours[first] * ours[second], theirs[first] * theirs[second]


def _is_numeric(column: Floats) -> bool:
    """Whether the column has more than two values."""
    return bool(((column > column.min()) & (column < column.max())).any())


def _terms(covariates: Floats, trial_size: int, room: int) -> Floats:
    """The covariates, and each further kind of term for all of which there is `room`."""
    columns = list(_in_trial_units(covariates, trial_size).T)
    numeric, terms = list(filter(_is_numeric, columns)), list(columns)
    pairs = list(combinations(columns, 2))
    if len(terms) + len(numeric) <= room:
        terms += [column**2 for column in numeric]
        if len(terms) + len(pairs) <= room:
            terms += [first * second for first, second in pairs]
        if len(terms) + 2 * len(numeric) <= room:
            for column in numeric:
                low, high = np.quantile(column[:trial_size], [1 / 3, 2 / 3])
                terms += [np.maximum(low - column, 0), np.maximum(column - high, 0)]
    return np.reshape(terms, (-1, len(covariates))).T


def _in_trial_units(columns: Floats, trial_size: int) -> Floats:
    spread = columns[:trial_size].std(axis=0)
    centred = columns - columns[:trial_size].mean(axis=0)
    return np.asarray(centred / np.where(spread > 1e-9, spread, 1))


def _entropy_weights(terms: Floats) -> Floats:
    """Find the entropy balancing weights by Newton's method.

    SciPy's solvers take ten times as long, in every simulated trial.
    """

    def weighted(slopes: Floats) -> tuple[float, Floats]:
        predictor = terms @ slopes
        odds = np.exp(predictor - predictor.max())
        loss = predictor.max() + np.log(odds.sum()) + _RIDGE * (slopes @ slopes) / 2
        return float(loss), odds / odds.sum()

    slopes = np.zeros(terms.shape[1])
    loss, weights = weighted(slopes)
    for _ in range(_MOST_STEPS):
        centred = terms - (means := weights @ terms)
        hessian = (centred.T * weights) @ centred + _RIDGE * np.eye(len(slopes))
        step = np.linalg.solve(hessian, means + _RIDGE * slopes)
        while (tried := weighted(slopes - step))[0] > loss + 1e-12 * (1 + abs(loss)):
            step /= 2
        slopes, (loss, weights) = slopes - step, tried
        if np.abs(step).max(initial=0) < 1e-8:
            break
    return weights
