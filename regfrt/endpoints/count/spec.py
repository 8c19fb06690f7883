"""The keys, rules and words of a count."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

from pydantic import Field

from regfrt.spec.base import added
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import AtOneVisit, Packaged, Reading
from regfrt.spec.intercurrent import Strategy
from regfrt.spec.values import first_repeat
from regfrt.spec.variables import Demand
from regfrt.support.numbers import stated
from regfrt.support.text import listed

LARGEST = 1_000_000
_CORRECT = "Correct it, or list a code for missing in `{file}.missing_values`."
_OF_A_COUNT = (
    Demand(lambda values: values < 0, "a negative count", _CORRECT),
    Demand(
        lambda values: values.round() != values,
        "a count that is no whole number",
        "Give the number of events, and their time at risk in `{key}.exposure`; not their rate.",
    ),
    Demand(lambda values: values > LARGEST, f"a count above {LARGEST:,}", _CORRECT),
)
_OF_AN_EXPOSURE = (
    Demand(
        lambda values: values <= 0,
        "an exposure that is not above 0",
        "Correct it. A duration may need `add: 1`. For a subject who was never at risk, list 0 as "
        "missing in `{source}.recode`, and set `{key}.missing`.",
    ),
)


class CountEndpoint(AtOneVisit):
    """A number of events; `alternative: less` means a lower rate with treatment."""

    type: Literal["count"]
    column: str
    """The column that holds the count."""
    exposure: str | None = None
    """The column of the time at risk. Without it, that is 1 for everyone."""
    per: float = Field(default=1, gt=0)
    """Rates are shown for so much exposure: 365.25 turns days into annual rates."""
    event_times: list[str] = added([])
    """For a hierarchy: a column for each event's time since the start of the `exposure`, and in its
    unit. Two subjects are then compared on their events over the follow-up that both share."""

    noun = "a count"
    has_events = True
    level = compared = mean_name = "rate"
    measures = ("rate_ratio",)
    diagnosed = True
    better = "either"
    strategies: ClassVar[dict[Strategy, str]] = {
        "treatment_policy": "the events count regardless",
        "hypothetical": "the count is set aside, as missing",
    }
    simulated_columns: ClassVar[dict[str, Any]] = {"column": "(outcome)", "exposure": "(exposure)"}
    packaged_columns: ClassVar[dict[str, Packaged]] = {
        "exposure": Packaged("EXPOSURE", "Time at Risk", "As read, over the endpoint's `per`.")
    }

    def readings(self) -> list[Reading]:
        found = [Reading(("column",), self.column, demands=_OF_A_COUNT)]
        if self.exposure:
            found.append(Reading(("exposure",), self.exposure, demands=_OF_AN_EXPOSURE))
        return found

    def all_readings(self) -> list[Reading]:
        """All columns read. Event times are no `readings`: an empty one is no missing outcome."""
        times = (Reading(("event_times", at), column) for at, column in enumerate(self.event_times))
        return [*super().all_readings(), *times]

    def in_one_unit(self) -> set[str]:
        return {str(self.exposure), *self.event_times} if self.event_times else set()

    def faults(self) -> Iterator[Fault]:
        if self.exposure == self.column:
            yield Fault(("exposure",), "needs a column of its own: the time at risk.")
        elif self.per != 1 and not self.exposure:
            yield Fault(("per",), "needs an `exposure`.")
        elif self.event_times and not self.exposure:
            yield Fault(("event_times",), "needs an `exposure`: each subject's follow-up.")
        elif twice := first_repeat([*self.column_names, *self.event_times]):
            yield Fault(("event_times",), f"`{twice}` is named twice. Each event needs a column.")

    def why_no_outcome(self, value: float) -> str:
        return "no one value can stand for a count and its exposure. Use complete cases."

    def summary(self, unit: str | None) -> str:
        return "rate"

    @property
    def rate_unit(self) -> str:
        """The unit of the rates in words, such as `per 365.25 of DAYS`."""
        amount = "unit" if self.per == 1 else stated(self.per)
        return f"per {amount} of {self.exposure}" if self.exposure else "per subject"

    def definition(self, unit: str | None) -> str:
        times = f"; the events' times in {listed(self.event_times)}" if self.event_times else ""
        return f"Count; column {self.column}, as a rate {self.rate_unit}{times}"

    def derivation(self) -> None:
        return None
