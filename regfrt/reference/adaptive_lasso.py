"""Adaptive lasso borrowing: external subjects whose bias is shrunk to zero are borrowed."""

from collections.abc import Iterator

import numpy as np

from regfrt.engine import Flags
from regfrt.reference.effect import sum_of_squares
from regfrt.reference.estimators import Estimate, Estimator
from regfrt.reference.sample import TIE, effect_scale


def adaptive_lasso(estimator: Estimator) -> Estimate:
    """The candidate with the smallest estimated mean squared error."""
    sample = estimator.sample
    trial_only = estimator.borrowing(np.zeros(sample.external.sum(), bool))
    candidates = [trial_only, *map(estimator.borrowing, _selections(estimator))]

    def mse(candidate: Estimate) -> float:
        change = candidate.influence - trial_only.influence
        noise = sum_of_squares(change, sample) / sample.in_trial.sum() ** 2
        return max(0, (candidate.value - trial_only.value) ** 2 - noise) + candidate.se**2

    limit = min(map(mse, candidates)) + TIE * effect_scale(sample.problem, estimator.analysis) ** 2
    best = [candidate for candidate in candidates if mse(candidate) <= limit]
    return min(best, key=lambda candidate: candidate.borrowed.sum())


def _selections(estimator: Estimator) -> Iterator[Flags]:
    """The external subjects shrunk to zero by each power and penalty, the power 1 first."""
    sample = estimator.sample
    size, scale = int(sample.external.sum()), sample.problem.scale
    if size < sample.fewest_borrowed or not sample.has_both_arms:
        yield np.ones(size, bool)
        return
    expected = estimator.trial_control_means
    bias = np.abs(sample.outcome - expected)[sample.external] / scale
    modelled = np.abs(estimator.fitted_means(sample.external) - expected)[sample.external] / scale
    for power in (1, 2):
        resistance = bias * modelled**power
        for tenths in range(1, 11):
            rank = (tenths * size + 9) // 10
            yield resistance <= np.sort(resistance)[rank - 1] + TIE
