"""A binary outcome as 1 for an event and 0 for none."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from regfrt.data.outcome import Outcome
from regfrt.endpoints.binary.spec import BinaryEndpoint
from regfrt.support.arrays import Flags

if TYPE_CHECKING:
    from regfrt.data.derivation.cohort import Cohort


class Events(Outcome):
    def counts(self) -> dict[str, int]:
        events = round(np.nansum(self.values))  # An imputed outcome counts by its probability.
        return {"had the event": events, "stayed free of the event": len(self.values) - events}


def derive(cohort: Cohort, name: str, endpoint: BinaryEndpoint, missing: Flags) -> Events:
    if (codes := endpoint.event_codes()) is None:
        return cohort.at_one_visit(name, Events.of(cohort.derived(endpoint)))
    events = cohort.events(name, codes, missing)
    return cohort.at_one_visit(name, Events(events.astype(float), missing))
