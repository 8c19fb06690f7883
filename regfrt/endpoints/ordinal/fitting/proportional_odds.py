"""The proportional-odds model: the log odds of a level up to k are a cut less the predictor."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from regfrt.analysis.estimation.regression import Evaluation, Likelihood, RegressionComparison
from regfrt.endpoints.ordinal.estimators import ProportionalOdds
from regfrt.support.arrays import Floats, Integers
from regfrt.support.text import listed


class CumulativeLogits(Likelihood):
    @cached_property
    def _levels(self) -> Integers:
        """(subjects,) each subject's position among the levels that occur."""
        return np.unique(self.outcome.values, return_inverse=True)[1]

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """(subjects, parameters) the derivatives of the log odds at the cuts above and below."""
        cuts, levels = np.arange(self._levels.max()), self._levels[:, None]
        above, below = (np.hstack([levels - by == cuts, -self.terms]) for by in (0, 1))
        return above, below

    def intercepts(self) -> Floats:
        totals = np.cumsum(np.bincount(self._levels, self.weights))
        return np.asarray(logit(totals[:-1] / totals[-1]))

    def at(self, parameters: Floats) -> Evaluation:
        (above, below), levels, weights = self._slopes, self._levels, self.weights
        upper = np.where(levels < levels.max(), above @ parameters, np.inf)
        lower = np.where(levels > 0, below @ parameters, -np.inf)
        worse, better = expit(lower), expit(-upper)
        up_to, down_to = expit(upper), expit(-lower)
        # A level's probability is written as a product, which loses no digits in the tails.
        gap = -np.expm1(lower - upper)
        value = weights @ np.log(up_to * down_to * gap)
        odds, apart = 1 / gap - 1, above - below
        gradient = above.T @ (weights * better) - below.T @ (weights * worse)
        information = (apart.T * (weights * odds / gap)) @ apart
        information += (above.T * (weights * up_to * better)) @ above
        information += (below.T * (weights * down_to * worse)) @ below
        curvatures = up_to * better + down_to * worse
        gradient += apart.T @ (weights * odds)
        return Evaluation(float(value), gradient, information, worse - better, curvatures)


class ProportionalOddsComparison(RegressionComparison):
    serves, likelihood = ProportionalOdds, CumulativeLogits

    def notes(self) -> Iterator[str]:
        yield from super().notes()
        seen = np.unique(self.frame.outcome).astype(int)
        if empty := sorted(set(range(seen[0], seen[-1])) - set(seen)):
            yield (
                f"Nobody has level {listed(map(str, empty), 'or')} of the scale, counted from the "
                "worst. The regression has a cut between each two levels that occur."
            )
