"""The tests of many constant effects, each on no more draws than it takes to tell its verdict.

A screened p-value only guides the search for a confidence interval. Its limits are confirmed on all
draws.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace

import numpy as np

from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.engine import Draws, ModelFrame, PValues
from regfrt.progress import Advance
from regfrt.spec.analyses import Alternative
from regfrt.support.arrays import Integers

FEWEST_EXCEEDANCES = 100
"""Screening saves little unless the draws times the significance level reach this."""

_FIRST_EXCEEDANCES = 20
_MISLEADING = 1e-6
_REDONE = 3
"""The share of most extreme draws redone near a fully tested effect, as a multiple of alpha."""


@dataclass
class Screen:
    """Tests constant effects for one analysis, on part of the draws where that suffices."""

    comparison: ArmComparison
    held: int
    """The column of the threshold that is reported as chosen, as in `Engine.draws`."""
    alpha: float
    reach: float | None
    """How far the draws of one effect serve for another. None puts every test on all draws."""
    advance: Advance
    _exact: dict[float, dict[Alternative, float]] = field(default_factory=dict)
    _last: tuple[float, Draws, PValues] | None = None

    def exact(self, effect: float, side: Alternative) -> float:
        """The p-value on all draws."""
        if effect not in self._exact:
            self._keep(effect, *self.comparison.test(effect, self.held))
        return self._exact[effect][side]

    def is_exact(self, effect: float) -> bool:
        return effect in self._exact

    def p_value(self, effect: float, side: Alternative) -> float:
        """Return a p-value of `effect` that is exact, or lies clearly on one side of alpha."""
        self.advance(1)
        found = None
        if self.reach is not None and effect not in self._exact:
            # At no effect, outcomes tie that any other effect tells apart.
            last = self._last
            if last and abs(effect - last[0]) <= self.reach and effect * last[0] > 0:
                found = self._from_a_neighbour(effect, side, *last[1:])
            else:
                found = self._from_the_first_draws(effect, side)
        return self.exact(effect, side) if found is None else found

    def _from_the_first_draws(self, effect: float, side: Alternative) -> float | None:
        """Double the draws until a p-value at the level would hardly give so few or so many."""
        from scipy.special import bdtr, bdtrc

        frame, parts = self.comparison.under(effect), list[Draws]()
        for rows in self._stages():
            parts.append(self._draws(frame, rows))
            draws = Draws(*map(np.concatenate, zip(*map(_arrays, parts), strict=True)))
            p_values, count = self.comparison.p_values(frame, draws), len(draws.chosen) - 1
            if count + 1 == len(self.comparison.assignments):
                self._keep(effect, draws, p_values)
                break
            p = p_values.exact[side]
            beyond = round(p * (count + 1)) - 1
            tails = bdtr(beyond, count, self.alpha), bdtrc(beyond - 1, count, self.alpha)
            if min(tails) <= _MISLEADING:
                return p
        return None

    def _stages(self) -> Iterator[Integers]:
        total = len(self.comparison.assignments)
        start, stop = 0, 1 + math.ceil(_FIRST_EXCEEDANCES / self.alpha)
        while 2 * stop <= total:
            yield np.arange(start, stop)
            start, stop = stop, 2 * stop - 1
        yield np.arange(start, total)

    def _from_a_neighbour(
        self, effect: float, side: Alternative, draws: Draws, tested: PValues
    ) -> float | None:
        """Redo only a nearby effect's most extreme draws; None if the p-value is too near alpha.

        The other draws keep their statistics, which are too far from the observed to pass it.
        """
        statistics, total = tested.statistics[side], len(draws.chosen)
        least = np.quantile(statistics, max(0, 1 - _REDONE * self.alpha), method="lower")
        redone = statistics >= least - 1e-7 * np.median(np.abs(statistics))
        redone[0] = True
        arrays = [array.copy() for array in _arrays(draws)]
        frame = self.comparison.under(effect)
        fresh = self._draws(frame, np.flatnonzero(redone))
        for array, new in zip(arrays, _arrays(fresh), strict=True):
            array[redone] = new
        p = self.comparison.p_values(frame, Draws(*arrays)).exact[side]
        monte_carlo_se = math.sqrt(self.alpha * (1 - self.alpha) / total)
        return p if abs(p - self.alpha) > monte_carlo_se / 2 else None

    def _draws(self, frame: ModelFrame, rows: Integers) -> Draws:
        """Compute the draws of the ascending `rows`.

        An engine takes its first row for the observed one.
        """
        skipped, comparison = int(rows[0] > 0), self.comparison
        assignments = comparison.assignments[np.append(np.zeros(skipped, np.int64), rows)]
        draws = replace(comparison, assignments=assignments).draws(frame, self.held)
        return Draws(*(array[skipped:] for array in _arrays(draws)))

    def _keep(self, effect: float, draws: Draws, p_values: PValues) -> None:
        self._exact[effect], self._last = p_values.exact, (effect, draws, p_values)


def _arrays(draws: Draws) -> list[np.ndarray]:
    return [getattr(draws, attribute.name) for attribute in fields(draws)]
