"""The one rule for ties among data: numbers that differ only by rounding are equal.

A stored change such as 12.1 - 12.4 is -0.3000000000000007, and a comparison must not tell it from
-0.3. Two numbers are tied if they differ by at most `ROUNDING` times the larger of their own sizes
and the typical size of their column. The typical size matters near zero, and is a median, so that a
huge stand-in for the worst rank does not tie everything else.
"""

import numpy as np
from numpy.typing import ArrayLike

from regfrt.support.arrays import Flags, Floats

ROUNDING = 1e-9


def typical_size(values: Floats) -> float:
    """The median size of the finite `values` other than zero, or 0 if there is none.

    Every subject counts, which suits a measured column that is compared with a cut-off. Outcomes
    that may hold stand-ins take `distinct_size`. Exchanging the two can change which values tie.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if len(sizes) else 0.0


def tied(first: ArrayLike, second: ArrayLike, typical: float = 0.0) -> Flags:
    """Whether the numbers are equal but for rounding. A missing number is tied with nothing."""
    left, right = np.asarray(first, float), np.asarray(second, float)
    size = np.maximum(np.maximum(np.abs(left), np.abs(right)), typical)
    with np.errstate(invalid="ignore"):
        near = np.isfinite(size) & (np.abs(left - right) <= ROUNDING * size)
    return np.asarray(near | (left == right))


def distinct_size(values: Floats) -> float:
    """The typical size of a column in which most subjects may share a stand-in for the worst rank.

    There `typical_size` would be the stand-in itself, and tie all measured values. So each distinct
    value counts once, and of two medians the smaller is taken.
    """
    sizes = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0


def merge_ties(values: Floats) -> Floats:
    """The `values`, with each run of tied neighbours replaced by its least. NaN stays NaN."""
    distinct, places = np.unique(values, return_inverse=True)
    starts = np.ones(len(distinct), bool)
    starts[1:] = ~tied(distinct[1:], distinct[:-1], distinct_size(distinct))
    return np.asarray(distinct[starts][np.cumsum(starts) - 1][places])


def least_tied(values: Floats, typical: float) -> Floats:
    """The least number that reaches each of the `values` but for rounding."""
    return np.asarray(values - ROUNDING * np.maximum(np.abs(values), typical))


def distinct_spread(values: Floats) -> float:
    """A positive spread of the `values` that does not depend on the size of a stand-in."""
    distinct = np.unique(merge_ties(values))
    return distinct_size(distinct - distinct[np.abs(distinct).argmin()]) or 1.0
