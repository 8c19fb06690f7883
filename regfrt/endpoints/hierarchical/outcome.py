"""A hierarchy's components as arrays, and the comparison of many pairs in little memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from regfrt.data.outcome import Outcome
from regfrt.endpoints.count.outcome import Counts
from regfrt.endpoints.hierarchical.spec import REFERENCES, Component, HierarchicalEndpoint
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.support.arrays import Flags, Floats, Integers, Positions
from regfrt.support.ties import distinct_size, least_tied, merge_ties

if TYPE_CHECKING:
    from regfrt.data.derivation.cohort import Cohort

_PAIRS_AT_ONCE = 2**20


@dataclass(frozen=True, kw_only=True)
class Hierarchy(Outcome):
    """The outcome of a hierarchical composite: the values of all its components.

    Its `values` are each subject's wins less losses within its source, as a share.
    """

    parts: Floats
    """(subjects, components) a value, a time, a rate or a count with `times`; NaN where missing."""
    censored: Flags
    """(subjects, components) whether each entry of `parts` is a censored time."""
    exposure: Floats
    """(subjects, components) each count's time at risk; NaN for other components."""
    times: Floats
    """(subjects, components, events) the times of a count's events, padded with NaN."""
    components: tuple[Component, ...]
    timed: tuple[bool, ...]
    """Which components are counts whose events have `times`."""
    to_events: tuple[bool, ...]
    """Which components are times to an event."""
    imputed: Flags | None = None
    """(subjects, components) the entries of `parts` that `completed` has filled in."""

    @classmethod
    def of_parts(cls, components: Sequence[Component], parts: Sequence[Outcome]) -> Self:
        """Assemble a hierarchy from its components' outcomes. Its `values` are 0 until `ranked`."""
        columns = zip(*(part.comparable() for part in parts), strict=True)
        values, censored = map(np.column_stack, columns)
        zeros, exposure = np.zeros(len(values)), np.full(values.shape, np.nan)
        counts = {at: part for at, part in enumerate(parts) if isinstance(part, Counts)}
        timed = {at: part.times for at, part in counts.items() if part.times is not None}
        most = max((own.shape[1] for own in timed.values()), default=0)
        times = np.full((*values.shape, most), np.nan)
        for at, part in counts.items():
            exposure[:, at] = part.exposure
        for at, own in timed.items():
            times[:, at, : own.shape[1]] = own
        return cls(
            zeros,
            zeros.astype(bool),
            parts=values,
            censored=censored & ~np.isnan(values),
            exposure=exposure,
            times=times,
            components=tuple(components),
            timed=tuple(at in timed for at in range(len(parts))),
            to_events=tuple(isinstance(part, FollowUp) for part in parts),
        )

    @property
    def imputable(self) -> Flags:
        return self.missing if self.imputed is None else np.asarray(self.imputed.any(axis=1))

    def completed(self, parts: Mapping[int, Floats]) -> Self:
        """Fill in components, but not after the event of an earlier one: the dead have no value."""
        values, lacking = self.parts.copy(), np.isnan(self.parts)
        ended = (~(self.censored | lacking) & self.to_events).cumsum(axis=1) > 0
        imputed = self.imputed
        if imputed is None:
            imputed = lacking & ~ended & [at in parts for at in range(len(self.components))]
        for at, derived in parts.items():
            values[imputed[:, at], at] = derived[imputed[:, at]]
        return replace(self, parts=values, imputed=imputed)

    def ranked(self, *sources: Flags) -> Self:
        """A copy whose `values` are the shares of wins less losses within each of `sources`."""
        values, pairs = self.values.copy(), Pairs(self)
        for rows in (np.flatnonzero(source & self.analysed) for source in sources):
            if len(others := rows[:: max(-(-len(rows) // REFERENCES), 1)]):
                values[rows] = pairs.net(rows, others) / len(others)
        return replace(self, values=values)

    def scored(self, endpoint: Any, covariates: Mapping[str, Floats], in_trial: Flags) -> Self:
        return self.ranked(in_trial, ~in_trial)

    def among_themselves(self, endpoint: Any, covariates: Mapping[str, Floats]) -> Self:
        return self.ranked(np.ones(len(self.values), bool))

    def contradicts(self, earlier: Self) -> Flags:
        """Flag nobody: the components are endpoints, and each is checked on its own."""
        return np.zeros(len(self.values), bool)

    def columns(self) -> dict[str, Any]:
        columns = {
            f"{name}_{at}": column
            for name, array in (("component", self.parts), ("censored", self.censored))
            for at, column in enumerate(array.T, 1)
        }
        for at in np.flatnonzero(self.timed):
            spelt = [" ".join(map(repr, row[~np.isnan(row)].tolist())) for row in self.times[:, at]]
            columns[f"exposure_{at + 1}"] = self.exposure[:, at]
            columns[f"times_{at + 1}"] = np.array(spelt, object)
        return columns

    def decided_by_rounding(self) -> bool:
        """Whether release 0.3.0, which let rounding part two values, compared a pair otherwise."""
        for values, component in zip(self.parts[self.analysed].T, self.components, strict=True):
            distinct = np.unique(values[~np.isnan(values)])
            former = np.searchsorted(distinct, distinct + (1 - 1e-9) * component.threshold)
            former = np.maximum(former, np.arange(len(distinct)) + 1)
            moved = component.threshold and (former != _reach(distinct, component.threshold)).any()
            if moved or (merge_ties(distinct) != distinct).any():
                return True
        return False


def as_hierarchy(outcome: Outcome) -> Hierarchy:
    """View an outcome as a hierarchy: if it is none, of one component on which higher wins."""
    if isinstance(outcome, Hierarchy):
        return outcome
    return Hierarchy.of_parts([Component(endpoint="")], [outcome])


def _reach(distinct: Floats, threshold: float) -> Positions:
    """For each ascending value, the position of the first that exceeds it by the threshold."""
    reach = np.searchsorted(distinct, least_tied(distinct + threshold, distinct_size(distinct)))
    return np.maximum(reach, np.arange(len(distinct)) + 1)


class _ByValue:
    """Compares subjects on one component, coded as whole numbers.

    One subject exceeds another if its key reaches the other's bar. A censored subject has no bar,
    and outlasts an event at its own time (Gehan, 1965).
    """

    def __init__(self, values: Floats, censored: Flags, threshold: float) -> None:
        known = ~np.isnan(values)
        distinct, rank = np.unique(merge_ties(values), return_inverse=True)
        bars = 2 * _reach(distinct, threshold)[rank] if threshold else 2 * rank + 1
        self._keys = np.where(known, 2 * rank + censored, -1).astype(np.int32)
        self._bars = np.where(known & ~censored, bars, 2**31 - 1).astype(np.int32)

    def compare(self, ours: Positions, theirs: Positions) -> tuple[Flags, Flags]:
        """Flag where `ours` is above `theirs`, and where below. The positions broadcast."""
        return self._keys[ours] >= self._bars[theirs], self._bars[ours] <= self._keys[theirs]


class _OverSharedFollowUp:
    """Compares subjects on a count of the events up to the shorter of their two exposures."""

    def __init__(self, counts: Floats, exposure: Floats, times: Floats, threshold: float) -> None:
        self._known, self._least = ~np.isnan(counts), max(threshold, 1)
        moments = merge_ties(np.vstack([exposure, times.T[~np.isnan(times).all(axis=0)]]).ravel())
        self._exposure, *self._times = moments.reshape(-1, len(counts))

    def compare(self, ours: Positions, theirs: Positions) -> tuple[Flags, Flags]:
        known = self._known[ours] & self._known[theirs]
        excess = np.zeros(known.shape, np.int16)
        for times in self._times:
            excess += times[ours] <= self._exposure[theirs]
            excess -= times[theirs] <= self._exposure[ours]
        return known & (excess >= self._least), known & (excess <= -self._least)


_Rule = _ByValue | _OverSharedFollowUp


class Pairs:
    """Decides who wins, for any pairs of a hierarchy's subjects."""

    def __init__(self, outcome: Hierarchy) -> None:
        self._steps: list[tuple[_Rule, int]] = []
        for at, component in enumerate(outcome.components):
            values, threshold = outcome.parts[:, at], component.threshold
            if outcome.timed[at]:
                exposure, times = outcome.exposure[:, at], outcome.times[:, at]
                rule: _Rule = _OverSharedFollowUp(values, exposure, times, threshold)
            else:
                rule = _ByValue(values, outcome.censored[:, at], threshold)
            self._steps.append((rule, component.sign))

    def decided(
        self, ours: Positions, theirs: Positions
    ) -> Iterator[tuple[slice, int, Flags, Flags]]:
        """Yield the pairs of `ours` with `theirs` that each component decides, piece by piece.

        An item has a slice of `ours`, the component's position, and flags (slice, theirs) of the
        pairs won and of those lost.
        """
        step = max(_PAIRS_AT_ONCE // max(len(theirs), 1), 1)
        for piece in (slice(start, start + step) for start in range(0, len(ours), step)):
            tied = np.ones((len(ours[piece]), len(theirs)), bool)
            for position, (rule, sign) in enumerate(self._steps):
                above, below = (tied & side for side in rule.compare(ours[piece, None], theirs))
                tied ^= above | below
                won, lost = (above, below) if sign > 0 else (below, above)
                yield piece, position, won, lost

    def signs(self, ours: Positions, theirs: Positions) -> Integers:
        """Compare `ours` with `theirs` entry by entry: 1 for a win, -1 for a loss, 0 for a tie."""
        found = np.zeros(len(ours), np.int64)
        for rule, sign in self._steps:
            above, below = rule.compare(ours, theirs)
            found = np.where(found, found, sign * (above.astype(int) - below))
        return found

    def net(self, ours: Positions, theirs: Positions) -> Integers:
        """The wins less losses of each of `ours` against all of `theirs`."""
        found = np.zeros(len(ours), np.int64)
        for piece, _, won, lost in self.decided(ours, theirs):
            found[piece] += (won.view(np.int8) - lost.view(np.int8)).sum(axis=1, dtype=np.int32)
        return found


def derive(cohort: Cohort, name: str, endpoint: HierarchicalEndpoint, missing: Flags) -> Hierarchy:
    parts = [cohort.outcome(component) for component in endpoint.component_names()]
    hierarchy = Hierarchy.of_parts(endpoint.components, parts)
    if hierarchy[cohort.included].decided_by_rounding():
        cohort.mended.add("rounded_wins")
    return hierarchy.ranked(cohort.included)
