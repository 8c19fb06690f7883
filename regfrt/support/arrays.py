"""The kinds of array that every layer passes on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Columns:
    """A matrix that stays in its columns, because a registry's would take too much memory."""

    size: int
    T: list[Floats | Flags]
    """Each (size,); an indicator takes one byte a row."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, len(self.T)

    def __getitem__(self, rows: Integers | slice) -> Floats:
        return np.column_stack([np.empty((self.size, 0))[rows], *(one[rows] for one in self.T)])
