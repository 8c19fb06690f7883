"""Counts with their exposures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from regfrt.data.outcome import Outcome
from regfrt.endpoints.count.spec import CountEndpoint
from regfrt.support.arrays import Flags, Floats

if TYPE_CHECKING:
    from regfrt.data.cohort import Cohort


@dataclass(frozen=True, kw_only=True)
class Counts(Outcome):
    exposure: Floats
    """In the unit of the rates."""

    @property
    def rates(self) -> Floats:
        return self.values / self.exposure

    @property
    def stand_ins(self) -> Floats:
        """The logarithm of each rate over the common one, drawn towards that by one event."""
        known = self.analysed
        common = self.values[known].sum() / self.exposure[known].sum() if known.any() else 0.0
        return np.asarray(np.log1p(self.values) - np.log1p(common * self.exposure))

    def comparable(self) -> tuple[Floats, Flags]:
        return self.rates, np.zeros(len(self.values), bool)

    def why_no_estimate(self) -> str | None:
        return None if np.count_nonzero(self.values) > 1 else "fewer than two of them had an event"

    def contradicts(self, earlier: Self) -> Flags:
        less = (self.values < earlier.values) | (self.exposure < earlier.exposure * (1 - 1e-9))
        return ~earlier.missing & (self.missing | less)

    def in_words(self, row: int) -> str:
        exposure = "" if self.missing[row] else f" in an exposure of {self.exposure[row]:.10g}"
        return super().in_words(row) + exposure

    def columns(self) -> dict[str, Any]:
        return {"exposure": self.exposure}

    def counts(self) -> dict[str, int]:
        return {"had an event": int((self.values > 0).sum())}

    def events(self) -> int:
        return int(np.nansum(self.values))


def derive(cohort: Cohort, name: str, endpoint: CountEndpoint, missing: Flags) -> Counts:
    """The excluded are not checked, so their values are dropped here."""
    table = cohort.table
    exposure = table[endpoint.exposure].to_numpy() / endpoint.per if endpoint.exposure else 1.0
    counts = Counts(
        np.where(cohort.included, table[endpoint.column], np.nan),
        missing,
        exposure=np.where(cohort.included, exposure, np.nan),
    )
    return cohort.at_one_visit(name, counts)
