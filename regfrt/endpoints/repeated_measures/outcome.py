"""Each subject's values at the visits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from regfrt.data.outcome import Outcome
from regfrt.endpoints.repeated_measures.spec import RepeatedMeasuresEndpoint, visit_name
from regfrt.spec.endpoint import Endpoint
from regfrt.support.arrays import Flags, Floats
from regfrt.support.text import listed

if TYPE_CHECKING:
    from regfrt.data.cohort import Cohort


@dataclass(frozen=True, kw_only=True)
class Visits(Outcome):
    """`values` are those of the estimand, where seen. Only a subject without any is `missing`."""

    by_visit: Floats
    """(subjects, visits) NaN where missed."""
    at: tuple[int, ...]
    """The positions of the visits that the estimand averages."""

    @classmethod
    def measured(cls, by_visit: Floats, at: Sequence[int]) -> Self:
        values = np.sum([by_visit[:, visit] for visit in at], axis=0) / len(at)
        missing = np.asarray(np.isnan(by_visit).all(axis=1))
        return cls(values, missing, by_visit=by_visit, at=tuple(at))

    @property
    def seen(self) -> Flags:
        """(subjects, visits)"""
        return ~np.isnan(self.by_visit)

    @property
    def analysed(self) -> Flags:
        return ~self.missing

    @property
    def at_visits(self) -> Floats:
        return self.by_visit

    @property
    def stand_ins(self) -> Floats:
        """The value at the visit seen nearest to the estimand's last, or at the earlier of two.

        It is moved by what the mean of all subjects changes between those visits.
        """
        seen, positions = self.seen, np.arange(self.by_visit.shape[1])
        distances = np.abs(positions - self.at[-1] + 0.25)
        means = np.array([_mean(column) for column in self.by_visit.T])
        anchor = np.where(seen.any(axis=0), distances, np.inf).argmin()
        nearest = np.where(seen, distances, np.inf).argmin(axis=1)
        moved = self.by_visit[np.arange(len(seen)), nearest] + (means[anchor] - means[nearest])
        return np.where(np.isnan(self.values), moved, self.values)

    @property
    def scale(self) -> float:
        """The root mean square about each visit's mean or, if that is zero, a positive size."""
        deviations = (self.by_visit - [_mean(column) for column in self.by_visit.T])[self.seen]
        spread, size = math.sqrt(_mean(deviations**2)), _mean(np.abs(self.by_visit).ravel())
        return spread if spread > 1e-13 * size else size or 1.0

    def without(self, lost: Flags) -> Self:
        return self.measured(np.where(lost[:, None], np.nan, self.by_visit), self.at)

    def filled(self, endpoint: Endpoint) -> Self:
        return self

    def less(self, amounts: Floats) -> Self:
        lowered = self.by_visit - amounts[:, None]
        return replace(self, values=self.values - amounts, by_visit=lowered)

    def known_at_the_end(self) -> Flags:
        return self.seen[:, self.at[-1]]

    def products_per_draw(self, columns: int) -> float:
        visits, patterns = self.by_visit.shape[1], len(np.unique(self.seen, axis=0))
        terms, entries = visits * (columns + 1), visits * (visits + 1) / 2
        per_step = patterns * (2 * terms**2 + 3 * entries**2) + terms**3 + entries**3 / 6
        return 6 * per_step + len(self.values) * terms**2


def _mean(values: Floats) -> float:
    """Of those that are known, whatever their order; 0 of none."""
    known = values[~np.isnan(values)]
    return math.fsum(known.tolist()) / max(len(known), 1)


def derive(cohort: Cohort, name: str, endpoint: RepeatedMeasuresEndpoint, missing: Flags) -> Visits:
    by_visit = cohort.table.reindex(columns=endpoint.column_names).to_numpy(float, copy=True)
    by_visit[~cohort.included] = np.nan
    unseen = np.isnan(by_visit).all(axis=0)
    if lacking := [visit for visit, none in zip(endpoint.visits, unseen, strict=True) if none]:
        cohort.note(f"no subject has {name} at {listed(map(visit_name, lacking), 'or')}")
    return Visits.measured(by_visit, endpoint.compared_at)
