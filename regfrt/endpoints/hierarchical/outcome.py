"""A hierarchy's components as arrays, and the comparison of many pairs in little memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from regfrt.data.outcome import Outcome
from regfrt.endpoints.hierarchical.spec import REFERENCES, Component, HierarchicalEndpoint
from regfrt.support.arrays import Flags, Floats, Integers, Positions

if TYPE_CHECKING:
    from regfrt.data.cohort import Cohort

_PAIRS_AT_ONCE = 2**20
_SLACK = 1 - 1e-9
"""So that a difference which equals its threshold in decimals does so here."""


@dataclass(frozen=True, kw_only=True)
class Hierarchy(Outcome):
    """Its `values` are each subject's wins less losses within its source, as a share."""

    parts: Floats
    """(subjects, components) a value or a time; NaN where missing."""
    censored: Flags
    """(subjects, components)"""
    components: tuple[Component, ...]

    @classmethod
    def of_parts(cls, components: Sequence[Component], parts: Sequence[Outcome]) -> Self:
        """The values are still 0."""
        values, censored = map(
            np.column_stack, zip(*(one.comparable() for one in parts), strict=True)
        )
        zeros = np.zeros(len(values))
        return cls(
            zeros,
            zeros.astype(bool),
            parts=values,
            censored=censored & ~np.isnan(values),
            components=tuple(components),
        )

    def ranked(self, *sources: Flags) -> Self:
        values, pairs = self.values.copy(), Pairs(self)
        for rows in (np.flatnonzero(one & self.analysed) for one in sources):
            if len(others := rows[:: max(-(-len(rows) // REFERENCES), 1)]):
                values[rows] = pairs.net(rows, others) / len(others)
        return replace(self, values=values)

    def scored(self, endpoint: Any, covariates: Mapping[str, Floats], in_trial: Flags) -> Self:
        return self.ranked(in_trial, ~in_trial)

    def among_themselves(self, endpoint: Any, covariates: Mapping[str, Floats]) -> Self:
        return self.ranked(np.ones(len(self.values), bool))

    def contradicts(self, earlier: Self) -> Flags:
        """Its components are endpoints, and answer for themselves."""
        return np.zeros(len(self.values), bool)

    def columns(self) -> dict[str, Any]:
        return {
            f"{name}_{at}": column
            for name, array in (("component", self.parts), ("censored", self.censored))
            for at, column in enumerate(array.T, 1)
        }


def as_hierarchy(outcome: Outcome) -> Hierarchy:
    """Any other outcome is its own only component, on which the higher value wins."""
    if isinstance(outcome, Hierarchy):
        return outcome
    return Hierarchy.of_parts([Component(endpoint="")], [outcome])


class Pairs:
    """Each component as whole numbers: one subject exceeds another if its key reaches that one's
    bar. A censored subject has no bar, and outlasts an event at its own time (Gehan, 1965)."""

    def __init__(self, outcome: Hierarchy) -> None:
        self._steps = []
        for values, censored, component in zip(
            outcome.parts.T, outcome.censored.T, outcome.components, strict=True
        ):
            known = ~np.isnan(values)
            distinct = np.unique(values[known])
            rank = np.searchsorted(distinct, values)
            reach = np.searchsorted(distinct, values + _SLACK * component.threshold)
            keys = np.where(known, 2 * rank + censored, -1).astype(np.int32)
            bars = np.where(known & ~censored, np.maximum(2 * reach, 2 * rank + 1), 2**31 - 1)
            self._steps.append((keys, bars.astype(np.int32), component.sign))

    def decided(
        self, ours: Positions, theirs: Positions
    ) -> Iterator[tuple[slice, int, Flags, Flags]]:
        """For a piece of `ours` and a component: which pairs with `theirs` it wins and loses."""
        step = max(_PAIRS_AT_ONCE // max(len(theirs), 1), 1)
        for piece in (slice(start, start + step) for start in range(0, len(ours), step)):
            tied = np.ones((len(ours[piece]), len(theirs)), bool)
            for position, (keys, bars, sign) in enumerate(self._steps):
                above = tied & (keys[ours[piece], None] >= bars[theirs])
                below = tied & (bars[ours[piece], None] <= keys[theirs])
                tied ^= above | below
                yield (
                    (piece, position, above, below) if sign > 0 else (piece, position, below, above)
                )

    def signs(self, ours: Positions, theirs: Positions) -> Integers:
        """1 where one of `ours` wins against its own partner among `theirs`, and -1 for a loss."""
        found = np.zeros(len(ours), np.int64)
        for keys, bars, sign in self._steps:
            own = (keys[ours] >= bars[theirs]).astype(int) - (bars[ours] <= keys[theirs])
            found = np.where(found, found, sign * own)
        return found

    def net(self, ours: Positions, theirs: Positions) -> Integers:
        """Each of `ours`' wins less losses against `theirs`."""
        found = np.zeros(len(ours), np.int64)
        for piece, _, won, lost in self.decided(ours, theirs):
            found[piece] += (won.view(np.int8) - lost.view(np.int8)).sum(axis=1, dtype=np.int32)
        return found


def derive(cohort: Cohort, name: str, endpoint: HierarchicalEndpoint, missing: Flags) -> Hierarchy:
    parts = [cohort.outcome(component) for component in endpoint.component_names()]
    return Hierarchy.of_parts(endpoint.components, parts).ranked(cohort.included)
