"""A design as a probability distribution over arrays, free of specs and data frames."""

from abc import ABC, abstractmethod

import numpy as np

from regfrt import streams
from regfrt.engine import Flags, Floats, Integers

STREAM = "assignment"

Support = tuple[Flags, Floats]
"""Distinct assignments (assignments, subjects) and their probabilities (assignments,)."""


class Scheme(ABC):
    """The distribution of the assignment of `size` subjects, who take one random word each."""

    size: int
    chunk_words = 2**15
    """Random words held at once, whatever the number of draws: few enough to stay in the cache."""

    def draw(self, seed: int, start: int, stop: int) -> Flags:
        """Draws `start` to `stop - 1`, of shape (stop - start, size).

        A test uses draws 1, 2, ... and leaves draw 0 free to be a simulated trial's observed one.
        """
        treated = np.empty((stop - start, self.size), dtype=np.bool_)
        step = max(1, self.chunk_words // self.size)
        for first in range(start, stop, step):
            draws = np.arange(first, min(first + step, stop))
            treated[first - start : first - start + step] = self.assign(seed, draws)
        return treated

    @abstractmethod
    def assign(self, seed: int, draws: streams.Counters) -> Flags:
        """The numbered draws, all at once."""

    @abstractmethod
    def support(self, limit: int) -> Support | None:
        """Every possible assignment, or None if there are more than `limit`."""


class Columns(Scheme):
    """Some columns of another scheme: repeated for a cluster's subjects, left out if excluded."""

    def __init__(self, scheme: Scheme, columns: Integers) -> None:
        self.size = len(columns)
        self.chunk_words = scheme.chunk_words * self.size // scheme.size
        self._scheme = scheme
        self._columns = columns

    def assign(self, seed: int, draws: streams.Counters) -> Flags:
        return self._scheme.assign(seed, draws)[:, self._columns]

    def support(self, limit: int) -> Support | None:
        support = self._scheme.support(limit)
        if support is None:
            return None
        treated = support[0][:, self._columns]
        packed = np.ascontiguousarray(np.packbits(treated, axis=1))
        _, first, group = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        return treated[first], np.bincount(group, weights=support[1]).astype(np.float64)
