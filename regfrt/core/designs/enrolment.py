"""The randomized subjects, as far as a design needs to know them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from regfrt.engine import Flags, Floats, Integers

Values = Mapping[str, Sequence[Hashable] | np.ndarray]
"""The design's columns, each with a value for every subject."""


@dataclass(frozen=True)
class Enrolment:
    """Every array has an entry for each randomized subject."""

    values: Values
    treated: Floats
    """1 or 0 as observed; for a trial that is only planned, the share to be treated."""
    arms: Integers
    """Codes as in `blocks`. Only the places of the other arms shape the redraw."""
    analysed: Flags
    order: Integers
    """The subjects in order of enrolment; only the order within a stratum matters."""

    def keys(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        """Each subject's values in `columns`. Tuples keep (1, 11) apart from (11, 1)."""
        if not columns:
            return [()] * len(self.arms)
        return list(zip(*(map(str, self.values[column]) for column in columns), strict=True))

    def codes(self, columns: Sequence[str]) -> Integers:
        return numbered(self.keys(columns))


def numbered(keys: Iterable[Hashable]) -> Integers:
    """Codes from 0 in order of first appearance, so that no draw depends on a label."""
    codes: dict[Hashable, int] = {}
    return np.array([codes.setdefault(key, len(codes)) for key in keys], dtype=np.int64)


def stratum_name(columns: Sequence[str], key: tuple[str, ...]) -> str:
    values = ", ".join(f"{column} = {value!r}" for column, value in zip(columns, key, strict=True))
    return f"stratum ({values})" if columns else "the trial"
