"""The kinds of array that every layer passes on, and the grouping of their rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Columns:
    """A matrix that stays in its columns, because a registry's would take too much memory."""

    size: int
    T: list[Floats | Flags]
    """The columns, each (size,). An indicator takes one byte a row."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, len(self.T)

    def __getitem__(self, rows: Integers | slice) -> Floats:
        none = np.empty((self.size, 0))  # It gives the shape if there are no columns.
        return np.column_stack([column[rows] for column in (none, *self.T)])


def cell_codes(columns: Iterable[ArrayLike], count: int) -> Positions:
    """(count,) one code, from 0 up, for each combination of the columns' values that occurs."""
    codes = np.zeros(count, dtype=np.intp)
    for column in columns:
        levels, place = np.unique(np.asarray(column), return_inverse=True)
        codes = np.unique(codes * len(levels) + place, return_inverse=True)[1]
    return codes


def cell_rows(cells: Positions, among: Flags | None = None) -> Iterator[Positions]:
    """Yield the rows of each cell in turn, keeping only those flagged in `among` if it is given."""
    rows = np.arange(len(cells)) if among is None else np.flatnonzero(among)
    rows = rows[np.argsort(cells[rows], kind="stable")]
    yield from np.split(rows, np.flatnonzero(np.diff(cells[rows])) + 1) if len(rows) else []


def means_within(groups: Integers, values: Floats) -> Floats:
    """For each subject, the mean of its group."""
    codes = np.unique(groups, return_inverse=True)[1]
    return (np.bincount(codes, values) / np.bincount(codes))[codes]
