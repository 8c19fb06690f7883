"""A continuous outcome is its column."""

from __future__ import annotations

from typing import TYPE_CHECKING

from regfrt.data.outcome import Outcome
from regfrt.endpoints.continuous.spec import ContinuousEndpoint
from regfrt.support.arrays import Flags

if TYPE_CHECKING:
    from regfrt.data.derivation.cohort import Cohort


def derive(cohort: Cohort, name: str, endpoint: ContinuousEndpoint, missing: Flags) -> Outcome:
    if endpoint.source:
        return cohort.at_one_visit(name, Outcome.of(cohort.derived(endpoint)))
    return cohort.at_one_visit(name, Outcome(cohort.table[endpoint.column].to_numpy(), missing))
