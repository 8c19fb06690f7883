"""Comparing stored values with recomputed ones, and keeping count."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

TOLERANCE = 1e-8
"""The largest deviation allowed, relative to the larger of a number and its scale."""
_NAMED = 20
_NAMED_IN_A_COLUMN = 5
_ABSENT = "(absent)"

Scale = Callable[[str], float]
"""A function from a number's name to the size below which its tolerance stops shrinking."""


class Difference(BaseModel):
    place: str
    stored: str
    recomputed: str


class Tally(BaseModel):
    """The comparison of one part of the results."""

    part: str
    compared: int = 0
    differing: int = 0
    largest_deviation: float = 0.0
    """The largest deviation of a number that agrees, relative to the larger of it and its scale."""
    differences: list[Difference] = Field(default_factory=list)
    """The first differences found; `differing` counts them all."""
    analysis: str | None = Field(default=None, exclude=True)
    """The analysis to which the part belongs, if to one."""
    fields: set[str] = Field(default_factory=set, exclude=True)
    """The fields or columns that hold a difference."""

    def values(
        self, stored: Mapping[str, Any], recomputed: Mapping[str, Any], scale: Scale
    ) -> None:
        """Compare two flat mappings. Whatever is not a float must be equal."""
        for place in {**recomputed, **stored}:
            old, new = stored.get(place, _ABSENT), recomputed.get(place, _ABSENT)
            if isinstance(old, float) and isinstance(new, float):
                same = self._close(np.array([old]), np.array([new]), scale(place))[0]
            else:
                same = old == new
            self.compared += 1
            if not same:
                self._differ(place, old, new)
                self.fields.add(re.split(r"[.[]", place)[0])

    def tables(
        self, stored: pd.DataFrame, recomputed: pd.DataFrame, keys: list[str], scale: Scale
    ) -> None:
        """Compare two tables cell by cell, in the order of the rows; `keys` name a row."""
        if len(stored) != len(recomputed):
            self._differ("number of rows", len(stored), len(recomputed))
        rows = min(len(stored), len(recomputed))
        for column in dict.fromkeys([*recomputed, *stored]) if rows else ():
            if column not in stored or column not in recomputed:
                sides = ("present", _ABSENT) if column in stored else (_ABSENT, "present")
                self._differ(f"column {column}", *sides)
                continue
            old, new = stored[column][:rows], recomputed[column][:rows]
            wrong = np.flatnonzero(~self._agree(old, new, scale(column)))
            for row in wrong[:_NAMED_IN_A_COLUMN]:
                name = ", ".join(f"{key} {recomputed[key].iloc[row]}" for key in keys)
                self._differ(f"{name}: {column}", old.iloc[row], new.iloc[row])
                self.fields.add(column)
            self.compared += rows
            self.differing += len(wrong[_NAMED_IN_A_COLUMN:])

    def _agree(self, old: pd.Series, new: pd.Series, scale: float) -> np.ndarray:
        if new.dtype.kind != "f":
            # As text, so that one damaged cell cannot change the type of the others.
            return (old.astype(str).to_numpy() == new.astype(str).to_numpy()).astype(bool)
        numbers = pd.to_numeric(old, errors="coerce").to_numpy(float)
        legible = np.isnan(numbers) == old.isna().to_numpy()
        return legible & self._close(numbers, new.to_numpy(), scale)

    def _close(self, old: np.ndarray, new: np.ndarray, scale: float) -> np.ndarray:
        same = (old == new) | (np.isnan(old) & np.isnan(new))
        with np.errstate(all="ignore"):
            deviation = np.where(same, 0.0, np.abs(old - new) / np.maximum(np.abs(new), scale))
        close = deviation <= TOLERANCE
        self.largest_deviation = float(deviation[close].max(initial=self.largest_deviation))
        return close

    def _differ(self, place: str, old: object, new: object) -> None:
        self.differing += 1
        if len(self.differences) < _NAMED:
            self.differences.append(Difference(place=place, stored=str(old), recomputed=str(new)))


def flattened(value: Any, place: str = "") -> dict[str, Any]:
    """The leaves of nested mappings and lists, by names such as `tuning[3].mse`."""
    if isinstance(value, dict):
        parts = {f"{place}.{key}".lstrip("."): part for key, part in value.items()}
    elif isinstance(value, list | tuple):
        parts = {f"{place}[{at}]": part for at, part in enumerate(value)}
    else:
        return {place: value}
    return {name: leaf for key in parts for name, leaf in flattened(parts[key], key).items()}
