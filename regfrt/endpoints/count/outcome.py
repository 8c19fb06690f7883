"""Counts with their exposures."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from regfrt.data.outcome import Outcome, differ
from regfrt.data.wording import quoted, quoted_list
from regfrt.endpoints.count.spec import CountEndpoint
from regfrt.errors import DataError
from regfrt.support.arrays import Flags, Floats
from regfrt.support.ties import tied

if TYPE_CHECKING:
    from regfrt.data.derivation.cohort import Cohort


@dataclass(frozen=True, kw_only=True)
class Counts(Outcome):
    exposure: Floats
    """(subjects,) each subject's time at risk, in the unit of the rates."""
    times: Floats | None = None
    """(subjects, events) the event times, ascending and in the unit of `exposure`; NaN after a
    subject's last event."""

    @property
    def rates(self) -> Floats:
        return self.values / self.exposure

    @property
    def stand_ins(self) -> Floats:
        """The log ratio of each subject's rate to the overall rate, shrunk by adding one event."""
        known = self.analysed
        common = self.values[known].sum() / self.exposure[known].sum() if known.any() else 0.0
        return np.asarray(np.log1p(self.values) - np.log1p(common * self.exposure))

    def comparable(self) -> tuple[Floats, Flags]:
        return self.rates if self.times is None else self.values, np.zeros(len(self.values), bool)

    def why_no_estimate(self) -> str | None:
        return None if np.count_nonzero(self.values) > 1 else "fewer than two of them had an event"

    def contradicts(self, earlier: Self) -> Flags:
        less = (self.values < earlier.values) | (self.exposure < earlier.exposure * (1 - 1e-9))
        if self.times is not None and earlier.times is not None:
            for now, before in zip(self.times.T, earlier.times.T, strict=False):
                less |= ~np.isnan(before) & differ(now, before)
        return ~earlier.missing & (self.missing | less)

    def in_words(self, row: int) -> str:
        exposure = "" if self.missing[row] else f" in an exposure of {self.exposure[row]:.10g}"
        if self.times is not None and self.values[row] > 0:
            times = self.times[row, : int(self.values[row])]
            exposure += f", at {' '.join(f'{time:.10g}' for time in times)}"
        return super().in_words(row) + exposure

    def columns(self) -> dict[str, Any]:
        return {"exposure": self.exposure}

    def counts(self) -> dict[str, int]:
        return {"had an event": int((self.values > 0).sum())}

    def events(self) -> int:
        return int(np.nansum(self.values))


def derive(cohort: Cohort, name: str, endpoint: CountEndpoint, missing: Flags) -> Counts:
    """Read a source's counts and exposures. Excluded subjects are unchecked, so they get NaN."""
    table = cohort.table
    exposure = table[endpoint.exposure].to_numpy() / endpoint.per if endpoint.exposure else 1.0
    events = np.where(cohort.included, table[endpoint.column], np.nan)
    counts = Counts(events, missing, exposure=np.where(cohort.included, exposure, np.nan))
    counts = cohort.at_one_visit(name, counts)
    if not endpoint.event_times:
        return counts
    return replace(counts, times=_event_times(cohort, name, endpoint, counts))


def _event_times(cohort: Cohort, name: str, endpoint: CountEndpoint, counts: Counts) -> Floats:
    """(subjects, events) the sorted event times; each event needs one, within the exposure."""
    known, exposure = cohort.included & ~counts.missing, counts.exposure[:, None]
    times = np.sort(cohort.table[endpoint.event_times].to_numpy(float) / endpoint.per, axis=1)
    times[~known] = np.nan
    for wrong, problem, advice in (
        (
            known & (np.count_nonzero(~np.isnan(times), axis=1) != counts.values),
            f"do not hold as many times as {quoted(endpoint.column)} counts events",
            "Give each counted event one time, and list enough columns in "
            f"`endpoints.{name}.event_times`.",
        ),
        (
            ((times < 0) | ((times > exposure) & ~tied(times, exposure))).any(axis=1),
            f"hold a time below 0 or beyond the exposure {quoted(str(endpoint.exposure))}",
            "Count both from the same start and in one unit, and leave out any other events.",
        ),
    ):
        if wrong.any():
            raise DataError(
                f"Source {quoted(cohort.name)}: the columns {quoted_list(endpoint.event_times)} "
                f"{problem}, for {cohort.name_subjects(np.asarray(wrong))}. {advice}"
            )
    return np.asarray(np.minimum(times, exposure))
