"""The common range, and greedy matching on the propensity score. Neither sees arm or outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from regfrt.data.derivation.sampling_score import Columns, as_arrays, sampling_scores, size_of
from regfrt.data.values.cut_offs import snap
from regfrt.spec.variables import Matching
from regfrt.support.arrays import Flags, Floats, Positions, cell_codes
from regfrt.support.ties import typical_size

# Processors differ in the last bits of a fit; scores this close, relatively, count as equal.
_TIE = 1e-11


def outside_range(trial: ArrayLike, external: ArrayLike) -> Flags:
    """Flag the external values that lie outside the range of the trial's."""
    known = np.asarray(trial, float)
    values = snap(np.asarray(external, float), [known.min(), known.max()], typical_size(known))
    return np.asarray((values < known.min()) | (values > known.max()))


@dataclass(frozen=True)
class Matches:
    kept: Flags
    """Whether each external subject was matched."""
    short: int
    """How many trial subjects found fewer partners than the ratio."""
    separated: bool
    """Whether the propensity score model needed its ridge penalty."""


@dataclass(frozen=True)
class Restriction:
    """What the spec's `matching` made of the external subjects."""

    outside: dict[str, Flags]
    """For each covariate of the common range, the external subjects outside the trial's range."""
    eligible: Flags
    kept: Flags
    covariates: dict[str, NDArray[Any]]
    """The covariates of the eligible external subjects."""
    matches: Matches | None


def restrict(
    matching: Matching,
    trial: Columns,
    external: Callable[[str], NDArray[Any]],
    rank: Positions | None = None,
) -> Restriction:
    """Apply the common range, and then match.

    `external` gives one covariate at a time, so that a registry is not held twice.
    """
    outside = {name: outside_range(trial[name], external(name)) for name in matching.common_range}
    eligible = np.ones(len(external(next(iter(trial)))), dtype=bool)
    for beyond in outside.values():
        eligible &= ~beyond
    covariates = {name: external(name)[eligible] for name in trial}
    kept, matches = eligible.copy(), None
    if matching.ratio:
        ranks = None if rank is None else rank[eligible]
        matches = match(trial, covariates, matching.ratio, matching.exact, ranks, matching.caliper)
        kept[eligible] = matches.kept
    return Restriction(outside, eligible, kept, covariates, matches)


def match(
    trial: Columns,
    external: Columns,
    ratio: int,
    exact: list[str],
    rank: Positions | None = None,
    caliper: float | None = None,
) -> Matches:
    """Give each trial subject the nearest free external one, in `ratio` rounds.

    Ties go to the earlier row, or among external subjects to the lower `rank`. No match is further
    away than `caliper` standard deviations of everyone's log odds.
    """
    trial, external = as_arrays(trial), as_arrays(external)
    count, kept = size_of(trial), np.zeros(size_of(external), dtype=bool)
    if not len(kept):
        return Matches(kept, count, separated=False)
    scores, separated = sampling_scores(trial, external)
    scores = _merge_ties(scores)
    reach = np.inf if caliper is None else caliper * _log_odds(scores).std(ddof=1) + _TIE
    rank = np.arange(len(kept)) if rank is None else rank
    strata = cell_codes([np.append(trial[name], external[name]) for name in exact], len(scores))
    queue = np.lexsort((rank, scores[count:], strata[count:]))
    queue_strata = strata[count:][queue]
    short = 0
    for stratum in np.unique(strata[:count]):
        members = queue[slice(*np.searchsorted(queue_strata, [stratum, stratum + 1]))]
        seekers = np.sort(scores[:count][strata[:count] == stratum])[::-1].tolist()
        pool = _Pool(scores[count:][members], rank[members])
        wanting = set()
        for _ in range(ratio):
            for seeker, score in enumerate(seekers):
                if (nearest := pool.take_nearest(score, reach)) is None:
                    wanting.add(seeker)
                else:
                    kept[members[nearest]] = True
            if len(wanting) == len(seekers):
                break
        short += len(wanting)
    return Matches(kept, short, separated)


def _log_odds(scores: Floats) -> Floats:
    return np.log(scores) - np.log1p(-np.minimum(scores, 1 - 1e-16))


def _merge_ties(scores: Floats) -> Floats:
    distinct, place = np.unique(scores, return_inverse=True)
    starts = np.append(True, np.diff(distinct) > _TIE * distinct[1:])
    return distinct[starts][np.cumsum(starts) - 1][place]


class _Pool:
    """The free external subjects of a stratum, sorted by score and then by rank."""

    def __init__(self, scores: Floats, rank: Positions) -> None:
        self._rank = rank
        self._scores, self._next, counts = np.unique(scores, return_index=True, return_counts=True)
        self._end = self._next + counts
        # For each direction: where to look on from a score whose subjects are all taken.
        self._skip: dict[int, dict[int, int]] = {-1: {}, 1: {}}

    def take_nearest(self, score: float, reach: float) -> int | None:
        above = int(np.searchsorted(self._scores, score))
        sides = [self._free(above - 1, -1), self._free(above, 1)]
        gaps = {at: abs(self._scores[at] - score) for at in sides if 0 <= at < len(self._scores)}
        if reach < np.inf:
            own, *others = _log_odds(np.append(score, self._scores[list(gaps)]))
            pairs = zip(gaps, others, strict=True)
            gaps = {at: gaps[at] for at, other in pairs if abs(other - own) <= reach}
        if not gaps:
            return None
        nearest = [at for at, gap in gaps.items() if gap <= min(gaps.values()) + _TIE * score]
        at = min(nearest, key=lambda at: self._rank[self._next[at]])
        self._next[at] += 1
        if self._next[at] == self._end[at]:
            self._skip[-1][at], self._skip[1][at] = at - 1, at + 1
        return int(self._next[at] - 1)

    def _free(self, at: int, direction: int) -> int:
        skip, passed = self._skip[direction], []
        while at in skip:
            passed.append(at)
            at = skip[at]
        skip.update(dict.fromkeys(passed, at))
        return at
