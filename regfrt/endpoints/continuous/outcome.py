"""A continuous outcome is its column, or the logarithm of that."""

from __future__ import annotations

from typing import TYPE_CHECKING

from regfrt.data.outcome import Outcome, transformed
from regfrt.endpoints.continuous.spec import ContinuousEndpoint
from regfrt.support.arrays import Flags

if TYPE_CHECKING:
    from regfrt.data.derivation.cohort import Cohort


def derive(cohort: Cohort, name: str, endpoint: ContinuousEndpoint, missing: Flags) -> Outcome:
    if endpoint.source:
        return cohort.at_one_visit(name, Outcome.of(cohort.derived(endpoint)))
    values = transformed(endpoint, cohort.table[endpoint.column].to_numpy())
    return cohort.at_one_visit(name, Outcome(values, missing))
