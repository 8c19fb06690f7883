"""Two-by-two tables within strata, and their score test by Miettinen and Nurminen (1985)."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from regfrt.analysis.estimation.asymptotics import LINKS, TwoProbabilities
from regfrt.support.arrays import Flags, Floats, Integers


class Tables(NamedTuple):
    """The strata that have both arms. Arrays are (2, strata): the treated, then the controls."""

    events: Floats
    sizes: Floats

    @property
    def risks(self) -> Floats:
        return self.events / self.sizes

    @property
    def weights(self) -> Floats:
        """(strata,) the weights of Mantel and Haenszel."""
        return np.asarray(self.sizes.prod(axis=0) / self.sizes.sum(axis=0))


def tables_of(
    events: Floats, treated: Flags, strata: Integers, weights: Floats | float = 1.0
) -> Tables:
    """Count the subjects and their events by arm, in each stratum that has both."""
    counts, sizes = (
        np.array([np.bincount(strata, weights * values * arm) for arm in (treated, ~treated)])
        for values in (events, 1.0)
    )
    both = sizes.all(axis=0)
    return Tables(counts[:, both], sizes[:, both])


@dataclass(frozen=True, kw_only=True)
class StratifiedScores(TwoProbabilities):
    """The score test of one effect in all strata. Of no effect, it is Mantel and Haenszel's."""

    measure: str
    tables: Tables

    @classmethod
    def of(cls, measure: str, tables: Tables) -> Self:
        sizes = tables.sizes.sum(axis=1)
        risks = tuple(tables.events.sum(axis=1) / sizes)
        return cls(LINKS[measure], risks, tuple(sizes), measure=measure, tables=tables)

    def z(self, effect: float) -> float:
        seen, sizes, weights = self.tables.risks, self.tables.sizes, self.tables.weights
        strata = zip(seen.T.tolist(), sizes.T.tolist(), strict=True)
        each = (replace(self, estimates=risks, sizes=counts) for risks, counts in strata)
        likeliest = np.array([stratum._likeliest(effect) for stratum in each]).T
        spreads = likeliest * (1 - likeliest)
        slopes: Floats = np.array([[1], [math.exp(effect) if self.measure == "risk_ratio" else 1]])
        if self.measure == "odds_ratio":
            slopes, weights = 1 / spreads, 1 / (1 / (sizes * spreads)).sum(axis=0)
        treated, control = slopes * (seen - likeliest)
        variances = (slopes**2 * spreads / sizes).sum(axis=0) / (1 - 1 / sizes.sum(axis=0))
        # The floor gives 0 where no stratum has both outcomes, and so nothing but rounding is left.
        return float(weights @ (treated - control)) / math.sqrt(max(weights**2 @ variances, 1e-12))
