"""Each subject's values at the visits."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from regfrt.data.outcome import Course, Outcome, differ, transformed
from regfrt.endpoints.repeated_measures.spec import RepeatedMeasuresEndpoint, visit_name
from regfrt.errors import DataError
from regfrt.spec.analyses import Analysis
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.intercurrent import ASSUMPTIONS
from regfrt.spec.sources import TRIAL
from regfrt.spec.traits import OF_SLOPES
from regfrt.support.arrays import Flags, Floats, Integers, Positions
from regfrt.support.text import listed

if TYPE_CHECKING:
    from regfrt.data.derivation.cohort import Cohort

AT_RANDOM = list(ASSUMPTIONS).index("missing_at_random")


@dataclass(frozen=True, kw_only=True)
class Visits(Outcome):
    """The outcome of repeated measures: each subject's values at the visits.

    `values` are those of the estimand, where seen. Only a subject without any value is `missing`.
    """

    by_visit: Floats
    """(subjects, visits) the values; NaN where missed."""
    at: tuple[int, ...]
    """The positions of the visits that the estimand averages."""
    stated_from: Floats | None = None
    """(subjects,) the position of the first visit whose value a composite strategy has stated;
    infinite if none."""
    carried_from: Floats | None = None
    """(subjects,) the position of the first visit to which the while-on-treatment strategy has
    carried a value forward; infinite if none."""
    counting: Positions | None = None
    """The column of `onsets` of the intercurrent event that counts, or else -1."""
    assumed: Integers | None = None
    """In an analysis that imputes: the position of each subject's assumption in `ASSUMPTIONS`."""
    assumed_from: Integers | None = None
    """The position of the first visit to which each subject's `assumed` applies, or the number of
    visits if it applies to none. If None, that is the visit after the last value."""
    times: Floats | None = None
    """(subjects, visits) the time of each value. An analysis keeps them only for a slope."""

    @classmethod
    def measured(cls, by_visit: Floats, at: Sequence[int]) -> Self:
        values = np.sum([by_visit[:, visit] for visit in at], axis=0) / len(at)
        missing = np.asarray(np.isnan(by_visit).all(axis=1))
        return cls(values, missing, by_visit=by_visit, at=tuple(at))

    @property
    def seen(self) -> Flags:
        """(subjects, visits) whether there is a value."""
        return ~np.isnan(self.by_visit)

    @property
    def unobserved(self) -> Flags:
        return np.isnan(self.values)

    @property
    def replaced(self) -> Flags:
        """(subjects, visits) the values that were not measured, but stated or carried forward."""
        if self.stated_from is None or self.carried_from is None:
            return np.zeros(self.by_visit.shape, bool)
        return self.seen & self._from(np.minimum(self.stated_from, self.carried_from))

    def _from(self, positions: Floats | Integers) -> Flags:
        """(subjects, visits) the visits from each subject's position on."""
        return np.asarray(np.arange(self.by_visit.shape[1]) >= positions[:, None])

    @property
    def departure(self) -> Integers:
        """(subjects,) the position of the first visit at which the mean departs from that of
        missing at random, were the subject treated.

        It is one past the last visit for a subject whose mean never departs.
        """
        visits = self.by_visit.shape[1]
        if self.assumed is None:
            return np.full(len(self.values), visits)
        first = last_seen(self.seen) + 1 if self.assumed_from is None else self.assumed_from
        return np.where(self.assumed == AT_RANDOM, visits, first)

    @property
    def modelled(self) -> Flags:
        """(subjects, visits) the values to which the MMRM is fitted: those before the departure."""
        return self.seen & ~self._from(self.departure)

    @property
    def analysed(self) -> Flags:
        return ~self.missing | (self.assumed is not None)

    def contradicts(self, earlier: Self) -> Flags:
        return np.asarray((earlier.seen & differ(self.by_visit, earlier.by_visit)).any(axis=1))

    def in_words(self, row: int) -> str:
        return ", ".join(f"{value:.10g}".replace("nan", "missing") for value in self.by_visit[row])

    def _after(self, endpoint: Endpoint, course: Course) -> Self:
        later = self._from(course.onset) & ~course.under("treatment_policy")[:, None]
        last = self.by_visit[np.arange(len(later)), last_seen(self.seen & ~later)]
        last[~(self.seen & ~later).any(axis=1)] = np.nan
        carried = course.under("while_on_treatment")
        instead = np.where(carried, last, transformed(endpoint, course.value))
        return replace(
            self.measured(np.where(later, instead[:, None], self.by_visit), self.at),
            stated_from=np.where(course.under("composite"), course.onset, np.inf),
            carried_from=np.where(carried, course.onset, np.inf),
            counting=course.counting,
        )

    def for_analysis(self, analysis: Analysis) -> Self:
        """Give each subject its imputation assumption, and the visit from which that applies.

        A reference applies from the subject's earliest event that has one, as in rbmi. The event
        that counts takes precedence over ignored events at its visit or later. Without such an
        event, the assumption is that of the event that counts, and dropout is its start.
        """
        if self.times is not None and analysis.measure != OF_SLOPES:
            return replace(self, times=None).for_analysis(analysis)
        if (plan := analysis.imputation) is None:
            return self
        named = [*(plan.by_event.get(name) for name in self.intercurrent), None]
        codes = np.array([list(ASSUMPTIONS).index(name or plan.assumption) for name in named])
        if self.onsets is None or self.counting is None:
            return replace(self, assumed=np.full(len(self.values), codes[-1]))
        strategies = np.array([*(event.strategy for event in self.intercurrent.values()), ""])
        everyone, ignored = np.arange(len(self.values)), strategies == "treatment_policy"
        onsets = np.column_stack([self.onsets, np.full(len(everyone), np.inf)])
        end = np.where(ignored[self.counting], np.inf, onsets[everyone, self.counting])
        applies = ignored & (onsets < end[:, None])
        applies[everyone, self.counting] |= strategies[self.counting] == "hypothetical"
        starts = np.where(applies & (codes != AT_RANDOM), onsets, np.inf)
        has_one = np.isfinite(first := starts.min(axis=1))
        return replace(
            self,
            assumed=codes[np.where(has_one, starts.argmin(axis=1), self.counting)],
            assumed_from=np.where(has_one, first, last_seen(self.seen) + 1).astype(np.int64),
        )

    @property
    def at_visits(self) -> Floats:
        return self.by_visit

    @property
    def stand_ins(self) -> Floats:
        """A value for each subject: the estimand's if seen, and else one from another visit.

        That is the visit seen nearest to the estimand's last, or the earlier of two. Its value is
        moved by what the mean of all subjects changes between those visits.
        """
        seen, positions = self.seen, np.arange(self.by_visit.shape[1])
        distances = np.abs(positions - self.at[-1] + 0.25)
        means = np.array([_mean(column) for column in self.by_visit.T])
        anchor = np.where(seen.any(axis=0), distances, np.inf).argmin()
        nearest = np.where(seen, distances, np.inf).argmin(axis=1)
        moved = self.by_visit[np.arange(len(seen)), nearest] + (means[anchor] - means[nearest])
        moved[self.missing & self.analysed] = means[anchor]
        return np.where(np.isnan(self.values), moved, self.values)

    @property
    def scale(self) -> float:
        """The root mean square about each visit's mean or, if that is zero, a positive size."""
        deviations = (self.by_visit - [_mean(column) for column in self.by_visit.T])[self.seen]
        spread, size = math.sqrt(_mean(deviations**2)), _mean(np.abs(self.by_visit).ravel())
        return spread if spread > 1e-13 * size else size or 1.0

    def why_no_estimate(self) -> str | None:
        fewest = int(self.seen[:, list(self.at)].sum(axis=0).min())
        return f"only {fewest} have a value at the visit compared" if fewest < 5 else None

    def without(self, lost: Flags) -> Self:
        fewer = self.measured(np.where(lost[:, None], np.nan, self.by_visit), self.at)
        return replace(fewer, times=self.times)

    def scored(self, endpoint: Any, covariates: Mapping[str, Floats], in_trial: Flags) -> Self:
        """Give simulated values their planned times."""
        if not endpoint.times:
            return self
        return replace(self, times=np.tile(endpoint.times, (len(self.values), 1)))

    def filled(self, endpoint: Endpoint) -> Self:
        return self

    def less(self, amounts: Floats) -> Self:
        """A copy with `amounts` subtracted from each value or, with `times`, from the slope."""
        factors = 1 if self.times is None else self.times
        lowered = self.measured(self.by_visit - amounts[:, None] * factors, self.at)
        return replace(self, values=lowered.values, by_visit=lowered.by_visit)

    def columns(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, first in (("stated_from", self.stated_from), ("carried_from", self.carried_from)):
            if first is not None:
                found[name] = np.where(np.isinf(first), np.nan, first + 1)
        if self.assumed is not None:
            found["assumption"] = np.array(list(ASSUMPTIONS))[self.assumed]
            departs = self.departure < self.by_visit.shape[1]
            found["departure"] = np.where(departs, self.departure + 1, np.nan)
        if self.times is not None:
            found["times"] = [" ".join(map(repr, row)) for row in self.times.tolist()]
        return found

    def known_at_the_end(self) -> Flags:
        return self.seen[:, self.at[-1]]

    def products_per_draw(self, columns: int) -> float:
        if self.times is not None:  # The model of a slope is fitted once.
            return 0
        visits, patterns = self.by_visit.shape[1], len(np.unique(self.seen, axis=0))
        terms, entries = visits * (columns + 1), visits * (visits + 1) / 2
        per_step = patterns * (2 * terms**2 + 3 * entries**2) + terms**3 + entries**3 / 6
        return 6 * per_step + len(self.values) * terms**2


def last_seen(seen: Flags) -> Integers:
    """The position of each row's last visit with a value, or -1."""
    return np.asarray(np.where(seen, np.arange(seen.shape[1]), -1).max(axis=1))


def _mean(values: Floats) -> float:
    """The mean of the values that are not NaN, whatever their order; 0 if there are none."""
    known = values[~np.isnan(values)]
    return math.fsum(known.tolist()) / max(len(known), 1)


def derive(cohort: Cohort, name: str, endpoint: RepeatedMeasuresEndpoint, missing: Flags) -> Visits:
    by_visit = cohort.table.reindex(columns=endpoint.column_names).to_numpy(float, copy=True)
    by_visit[~cohort.included] = np.nan
    unseen = np.isnan(by_visit).all(axis=0)
    if lacking := [visit for visit, none in zip(endpoint.visits, unseen, strict=True) if none]:
        cohort.note(f"no subject has {name} at {listed(map(visit_name, lacking), 'or')}")
    outcome = Visits.measured(transformed(endpoint, by_visit), endpoint.compared_at)
    if endpoint.intercurrent_events:
        course = cohort.course(name)
        later = np.arange(len(endpoint.visits)) >= course.onset[:, None]
        later[course.under("treatment_policy")] = False
        cohort.record_events(name, course, (later & outcome.seen).sum(axis=1))
        outcome = outcome.with_strategies(endpoint, course)
    if not endpoint.times:
        return outcome
    return replace(outcome, times=_times(cohort, name, endpoint, outcome.seen & ~outcome.replaced))


def _times(
    cohort: Cohort, name: str, endpoint: RepeatedMeasuresEndpoint, measured: Flags
) -> Floats:
    """(subjects, visits) the actual times of the trial's `measured` values; else those planned."""
    planned = np.tile(endpoint.times, (len(measured), 1))
    if not endpoint.actual_times or cohort.name != TRIAL:
        return planned
    actual = cohort.table.reindex(columns=endpoint.time_columns()).to_numpy(float)
    actual = np.where(measured, actual, np.nan)
    place = f"Source {TRIAL!r}, column {endpoint.actual_times!r}"
    for wrong, problem in (
        (measured & np.isnan(actual), "has no time"),
        (actual < np.fmax.accumulate(actual, axis=1), "has a time before that of an earlier visit"),
    ):
        if wrong.any():
            position = int(wrong.any(axis=0).argmax())
            raise DataError(
                f"{place}: the value of {name} at {visit_name(endpoint.visits[position])} "
                f"{problem}, for {cohort.name_subjects(wrong[:, position])}. Correct the times, or "
                f"remove `endpoints.{name}.actual_times` to use those planned."
            )
    later = measured & (planned > 0)
    if later.any() and not 0.5 < (ratio := np.median(actual[later] / planned[later])) < 2:
        raise DataError(
            f"{place}: the times are typically {ratio:.2g} times those of `endpoints.{name}.times`"
            ", and so seem to have another unit. Convert them with the source's `rescale`."
        )
    return np.where(measured, actual, planned)
