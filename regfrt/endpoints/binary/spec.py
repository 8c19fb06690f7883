"""The keys, rules and words of a binary endpoint."""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from regfrt.spec.base import Value
from regfrt.spec.derived import Derivable
from regfrt.spec.endpoint import EventCodes, Reading, Values, any_of, refuse_overlap
from regfrt.spec.values import as_list, spell


class BinaryEndpoint(Derivable):
    """An outcome that happens or does not."""

    type: Literal["binary"]
    column: str
    """The column that holds the outcome."""
    event: Values
    """The value, or the values, that mark the event."""
    no_event: list[Value] = Field(default_factory=list)
    """The values that mark no event; needed only if there are several."""

    noun = "a binary outcome"
    level = "event rate"
    mean_name = "risk"
    measures = ("risk_difference", "risk_ratio", "odds_ratio")
    scores = ("nearest_neighbor", "absolute_residual")
    zero_or_one = True
    summarised_by = "events"
    probability = True
    better = "either"
    unread: ClassVar[dict[str, Any]] = {"column": "", "event": 1}
    simulated_columns: ClassVar[dict[str, Any]] = {"column": "(outcome)", "event": 1}

    @property
    def events(self) -> list[Value]:
        return as_list(self.event)

    @model_validator(mode="after")
    def _apart(self) -> Self:
        refuse_overlap(self.events, "the event", self.no_event, "no_event")
        return self

    def readings(self) -> list[Reading]:
        return [] if self.source else [Reading(("column",), self.column, numeric=False)]

    def event_codes(self) -> EventCodes | None:
        if self.source:
            return None
        advice = "List the events in `{key}.event` and all other values in `{key}.no_event`"
        if spell(self.events[0]).startswith(("<", ">")):
            advice = "For a cut-off, make a `flag` under `data.derive`. Else correct it"
        from_a_scale = len(self.events) > 1 and not self.no_event
        return EventCodes(
            self.column,
            self.events,
            self.no_event,
            "no_event",
            "no event",
            advice,
            (),
            from_a_scale,
        )

    def why_no_outcome(self, value: float) -> str | None:
        return None if value in (0, 1) else "for a binary endpoint it is 1 (an event) or 0 (none)."

    def summary(self, unit: str | None) -> str:
        return "risk"

    def definition(self, unit: str | None) -> str:
        if self.source:
            return f"Binary; an event where {self.source.in_words()}"
        return f"Binary; an event where {self.column} is {any_of(self.events)}"

    def derivation(self) -> str:
        if self.source:
            return f"1 if {self.source.in_words()}, and otherwise 0; before any imputation."
        return f"1 if column {self.column} is {any_of(self.events)}, and otherwise 0."
