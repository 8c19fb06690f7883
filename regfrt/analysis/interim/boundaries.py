"""Group sequential boundaries: exact ones from the paths, and normal ones for comparison."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from regfrt.support.arrays import Floats, Integers
from regfrt.support.numbers import P_ROUNDING

_POINTS = 601
_FARTHEST = 9.0
"""The largest normal boundary, in standard deviations. One beyond it counts as no boundary."""


@dataclass(frozen=True)
class Paths:
    """One analysis's assignments at one look, the observed one first. Arrays are (assignments,)."""

    statistics: Floats
    """Each path's test statistic; NaN where the conclusion is withheld."""
    probabilities: Floats
    extends: Integers
    """The row of the look before with which each path begins; 0 at the first look."""
    tolerance: float


@dataclass(frozen=True)
class Boundary:
    """The exact boundary of one look, and where the observed path stands against it."""

    value: float | None
    nominal_level: float
    alpha_used: float
    p_value: float
    crossed: bool
    """Whether the observed path has crossed a boundary, at this look or an earlier one."""


def exact_boundaries(looks: Sequence[Paths | None], spent: Sequence[float]) -> Iterator[Boundary]:
    """Yield the exact boundary of each look, given the cumulative alpha `spent` by each.

    Of the paths still going, the most extreme stop until all that have stopped fill `spent`.

    Tied paths stop together or not at all. What a look without statistics would have spent is lost.
    """
    stopped, used, p_value, crossed = None, 0.0, 1.0, False
    for paths, allowed in zip(looks, spent, strict=True):
        if paths is not None:
            extends = paths.extends
            stopped = np.zeros(len(extends), bool) if stopped is None else stopped[extends]
        if paths is None or stopped is None or np.isnan(paths.statistics[0]):
            used, p_value = max(used, allowed), p_value if crossed else 1.0
            yield Boundary(None, 0.0, used, p_value, crossed)
            continue
        beyond = used + _share_at_least(paths, paths.probabilities * ~stopped)
        stops = ~stopped & (beyond <= allowed + P_ROUNDING)
        p_value = p_value if crossed else min(float(beyond[0]), 1.0)
        used += math.fsum(paths.probabilities[stops].tolist())
        stopped, value, nominal = stopped | stops, None, 0.0
        if stops.any():
            value = float(paths.statistics[stops].min())
            reaching = paths.statistics >= value - paths.tolerance
            nominal = math.fsum(paths.probabilities[reaching].tolist())
        crossed = bool(stopped[0])
        yield Boundary(value, nominal, used, p_value, crossed)


def _share_at_least(paths: Paths, weights: Floats) -> Floats:
    order = np.argsort(paths.statistics, kind="stable")
    tails = np.cumsum(weights[order][::-1])[::-1]
    return tails[np.searchsorted(paths.statistics[order], paths.statistics - paths.tolerance)]


@lru_cache(maxsize=256)
def normal_boundaries(
    information: tuple[float, ...], spent: tuple[float, ...], sides: int
) -> tuple[float | None, ...]:
    """Return Lan and DeMets's boundaries for a normal statistic; None where a look has none.

    They are found by Simpson's rule over the score of the trials that have not stopped.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    simpson = np.array([1, *[4, 2] * (_POINTS // 2 - 1), 4, 1]) / 3
    scores, masses, before, used = np.zeros(1), np.ones(1), 0.0, 0.0
    found: list[float | None] = []

    def excess(z: float, now: float, allowed: float) -> float:
        bound, step = z * math.sqrt(now), math.sqrt(now - before)
        tails = ndtr((scores - bound) / step) + (sides - 1) * ndtr((-scores - bound) / step)
        return math.fsum((masses * tails).tolist()) - allowed

    for now, total in zip(information, spent, strict=True):
        if now <= before:
            found.append(None)
            continue
        z = _FARTHEST
        if excess(z, now, total - used) < 0 < excess(0, now, total - used):
            z = brentq(excess, 0, z, (now, total - used), xtol=1e-12)
        found.append(z if z < _FARTHEST else None)
        grid = np.linspace(-z if sides == 2 else -_FARTHEST, z, _POINTS) * math.sqrt(now)
        step = math.sqrt(now - before)
        density = (np.exp(-(((grid[:, None] - scores) / step) ** 2) / 2) * masses).sum(axis=1)
        masses = density / (step * math.sqrt(math.tau)) * simpson * (grid[1] - grid[0])
        scores, before, used = grid, now, total
    return tuple(found)


def conditional_power(
    z: float, assumed: float, information: float, last: float, sides: int
) -> float:
    """The probability of crossing the `last` boundary, given this look's `z`.

    `assumed` is the effect from now on, in this look's standard errors.
    """
    expected = (z * information + assumed * (1 - information)) / math.sqrt(information)
    ends = (sign * expected - last for sign in (1, -1)[:sides])
    return sum(NormalDist(0, math.sqrt(1 - information)).cdf(end) for end in ends)
