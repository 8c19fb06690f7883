"""The keys, rules and words of the endpoints that are times to an event."""

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from regfrt.spec.base import Section, Value, added
from regfrt.spec.document import Fault, Keys
from regfrt.spec.endpoint import (
    EventCodes,
    FromDataset,
    Packaged,
    Reading,
    Values,
    any_of,
    is_cnsr,
    refuse_overlap,
    why_outside,
)
from regfrt.spec.intercurrent import IntercurrentEvent, Strategy
from regfrt.spec.values import as_list, fold, spell
from regfrt.spec.variables import Demand
from regfrt.support.numbers import stated
from regfrt.support.text import capital, listed

Functional = Literal["area", "height", "incidence"]
"""What is taken from a curve: the area under it up to the horizon, its height there, or the
cumulative incidence by then."""

_NOT_NEGATIVE = Demand(
    lambda times: times < 0,
    "a negative time",
    "Correct it, or leave the subject out with `{source}.exclude`.",
)


def time_in(unit: str | None, time: float | str) -> str:
    """A time in words: `3 years`, or `time 3` where no unit is known."""
    shown = time if isinstance(time, str) else stated(time)
    return f"{shown} {unit}" if unit else f"time {shown}"


class Event(Section):
    """Whether follow-up ended in the event."""

    column: str
    """The column that marks the event or the censoring."""
    value: Values
    """The value, or the values, that mark the event. For a column named `CNSR` it is 0, and may be
    left out."""
    censored: list[Value] = Field(default_factory=list)
    """The values that mark a censoring; needed only if there are several. Where the event is 0,
    every positive whole number is one."""
    competing: list[Value] = added([])
    """For a cumulative incidence: the values that mark an event that prevents this one."""

    @property
    def events(self) -> list[Value]:
        return as_list(self.value)

    @model_validator(mode="before")
    @classmethod
    def _adam_default(cls, given: Any) -> Any:
        adam = isinstance(given, dict) and is_cnsr(str(given.get("column")))
        return {"value": 0, **given} if adam else given

    @model_validator(mode="after")
    def _apart(self) -> Self:
        refuse_overlap(self.events, "the event", self.censored, "censored")
        refuse_overlap(self.events, "the event", self.competing, "competing")
        refuse_overlap(self.competing, "a competing event", self.censored, "censored")
        if is_cnsr(self.column) and "0" not in map(fold, self.events) and not self.censored:
            raise ValueError(
                "in ADaM, CNSR 0 is the event: write `value: 0`, or list the `censored` values if "
                "this column is coded otherwise"
            )
        return self


class TimeToEvent(FromDataset):
    """The base class of the endpoints that are a censored time to an event."""

    time: str
    """The column of follow-up times."""
    event: Event
    """Whether follow-up ended in the event."""
    entry: str | None = added()
    """The column of the times at which subjects came under observation, on the scale of `time`."""
    start: float | None = added(gt=0)
    """With `entry`: events count after this time only, so that every curve and estimate is
    conditional on being free of the event then. Choose a time by which enough have entered."""
    landmarks: list[Annotated[float, Field(gt=0)]] = added([])
    """Times at which the report gives each arm's curve. They default to the horizon or, for a
    hazard ratio, to round times within the follow-up; the last also restricts its mean."""

    diagnosed = True
    has_events = True
    strategies: ClassVar[dict[Strategy, str]] = {
        "treatment_policy": "follow-up goes on regardless",
        "hypothetical": "follow-up is censored",
        "composite": "it counts as the event",
    }
    timings = ("time",)
    functional: ClassVar[Functional | None] = None
    competing: ClassVar[bool] = False
    """Whether a competing event can prevent the one of interest."""

    simulated_columns: ClassVar[dict[str, Any]] = {
        "time": "(time)",
        "event": {"column": "(event)", "value": 1},
    }
    packaged_keys: ClassVar[dict[str, Packaged]] = {
        "ties": Packaged("TIES", "Handling of Tied Events", absent=""),
        "horizon": Packaged("HORIZON", "Horizon of the Endpoint", absent=math.nan),
    }
    packaged_columns: ClassVar[dict[str, Packaged]] = {
        "time": Packaged("TIME", "Time of Event or Censoring", "As read, with near ties merged."),
        "event": Packaged("EVENTFL", "Event Flag", "Y if follow-up ended in the event."),
        "competing": Packaged(
            "COMPETFL", "Competing Event Flag", "Y if it ended in a competing one."
        ),
        "entry": Packaged("ENTRY", "Time of Entry", "0 unless the endpoint has delayed entry."),
        "hazard_stratum": Packaged("HSTRATUM", "Stratum of the Baseline Hazard", "A code."),
    }

    @classmethod
    def dataset_columns(cls, given: Keys, column: Callable[[str], str]) -> Keys:
        event = {"column": "CNSR", **given.get("event", {})}
        adam = {"value": 0} if is_cnsr(event["column"]) else {}
        time = column(given.get("variable") or "AVAL")
        return {"time": time, "event": adam | event | {"column": column(event["column"])}}

    @property
    def end(self) -> float:
        """The time after which nothing counts: the horizon, or infinity."""
        return math.inf

    @property
    def censored_at(self) -> float:
        """The time at which everyone who is followed for longer is censored, or infinity."""
        return math.inf

    def readings(self) -> list[Reading]:
        found = [
            Reading(("time",), self.time, demands=[_NOT_NEGATIVE]),
            Reading(("event", "column"), self.event.column, numeric=False),
        ]
        if self.entry:
            found.append(Reading(("entry",), self.entry, optional=True, demands=[_NOT_NEGATIVE]))
        return found

    def event_codes(self) -> EventCodes:
        event, kind = self.event, "" if self.competing else " with `type: cumulative_incidence`"
        advice = (
            "If it is an event that prevents this one, list it in `{key}.event.competing`"
            + kind
            + ": censoring it would overstate the risk. Else list each censoring in "
            "`{key}.event.censored`"
        )
        others = event.censored, "event.censored", "censored"
        return EventCodes(
            event.column, event.events, *others, advice, event.competing, censoring=True
        )

    def in_one_unit(self) -> set[str]:
        others = {self.entry, *(event.time for event in self.intercurrent_events.values())}
        return {self.time, *filter(None, others)} if any(others) else set()

    def why_not_after(self, event: IntercurrentEvent) -> tuple[str, str] | None:
        return (
            None if event.value is None else ("value", "it counts as the event here. Remove this.")
        )

    def faults(self) -> Iterator[Fault]:
        event, first = self.event, min([*self.landmarks, self.end])
        if fold(self.time) == fold(event.column):
            message = "is also the column of times. Name the one that marks the event."
            yield Fault(("event", "column"), message)
        if self.entry and fold(self.entry) in (fold(self.time), fold(event.column)):
            yield Fault(("entry",), "needs a column of its own: when observation began.")
        if self.start and not self.entry:
            yield Fault(("start",), "is for delayed entry. Name its column in `entry`.")
        if self.start and self.start >= first:
            message = f"must be before the horizon and every landmark, and {first:g} is one."
            yield Fault(("start",), message)
        if event.competing and not self.competing:
            yield Fault(
                ("event", "competing"),
                "needs `type: cumulative_incidence`. To count the first event of any kind, list "
                "them all under `value`; for a cause-specific hazard ratio, list it as `censored`.",
            )

    def definition(self, unit: str | None) -> str:
        event = self.event
        ending = f"ending in the event where {event.column} is {any_of(event.events)}"
        parts = [capital(self.summary(unit)), f"time in column {self.time}, {ending}"]
        if event.competing:
            parts.append(f"a competing event where it is {any_of(event.competing)}")
        if self.entry:
            parts.append(f"at risk from the time in column {self.entry}")
        if self.start:
            parts.append(f"events count after {time_in(unit, self.start)}")
        if self.censored_at < math.inf:
            parts.append(f"everyone is censored at {time_in(unit, self.censored_at)}")
        return "; ".join(parts)

    def _derived_from(self) -> str:
        event = self.event
        parts = [f"time {self.time}", f"event {event.column} = {any_of(event.events)}"]
        if event.competing:
            parts.append(f"competing event {any_of(event.competing)}")
        if self.entry:
            parts.append(f"entry {self.entry}")
        if self.start:
            parts.append(f"events after {spell(self.start)} only")
        if self.censored_at < math.inf:
            parts.append(f"censoring at {spell(self.censored_at)}")
        return f"from {listed(parts)}"


class AtHorizon(TimeToEvent):
    """A summary of the curve up to a time, which pseudo-observations can stand for."""

    horizon: float = Field(gt=0)
    """The restriction or landmark time, in the unit of `time`."""
    censoring_strata: list[str] = Field(default_factory=list)
    """Categorical covariates on which censoring may depend."""
    cap: bool = False
    """Limit the pseudo-observations to the horizon (to 1 for a probability)."""

    measures = ("difference",)
    scores = ("quantile", "absolute_residual", "scaled_residual")
    simulated_keys = ("horizon", "censoring_strata", "cap", "missing")
    curve: ClassVar[str] = "Kaplan-Meier"
    quantity: ClassVar[str]
    """The summary's name, to be followed by the horizon: `restricted mean to`."""
    quantity_of_the_curve: ClassVar[str]

    @property
    def end(self) -> float:
        return self.horizon

    def compared_with_a_key(self) -> set[str]:
        return {self.time}

    def covariate_lists(self) -> dict[str, list[str]]:
        return {"censoring_strata": self.censoring_strata}

    def why_no_outcome(self, value: float) -> str | None:
        return why_outside(value, 0, 1, "0 to 1: it is a probability, not a time")

    def summary(self, unit: str | None) -> str:
        given = f", if event-free at {time_in(unit, self.start)}" if self.start else ""
        return f"{self.quantity} {time_in(unit, self.horizon)}{given}"

    def derivation(self) -> str:
        return (
            f"Jackknife pseudo-observation of the {self.curve} {self.quantity_of_the_curve} "
            f"{spell(self.horizon)}, {self._derived_from()}, within each "
            f"{listed(['source', *self.censoring_strata])}, before matching"
            f"{'; capped' if self.cap else ''}."
        )


class RmstEndpoint(AtHorizon):
    """Restricted mean survival time up to the horizon."""

    type: Literal["rmst"]

    noun = "restricted mean survival time"
    level = "restricted mean"
    quantity = "restricted mean to"
    quantity_of_the_curve = "restricted mean up to"
    functional = "area"
    shift = "approximate"
    has_unit = True

    def why_no_outcome(self, value: float) -> str | None:
        return why_outside(value, 0, self.horizon, f"0 to the horizon of {self.horizon:g}")

    def why_too_large(self, difference: float) -> str | None:
        if abs(difference) < self.horizon:
            return None
        return f"must be smaller than the horizon of {self.horizon:g}, and in the same unit."


class SurvivalProbabilityEndpoint(AtHorizon):
    """The probability of being free of the event at the horizon."""

    type: Literal["survival_probability"]

    noun = "survival at a landmark"
    level = "survival"
    quantity = "event-free probability at"
    quantity_of_the_curve = "survival at"
    functional = "height"
    probability = True


class CumulativeIncidenceEndpoint(AtHorizon):
    """The probability of the event by the horizon, where a competing event can prevent it."""

    type: Literal["cumulative_incidence"]

    noun = "a cumulative incidence"
    level = "incidence"
    curve = "Aalen-Johansen"
    quantity = "cumulative incidence at"
    quantity_of_the_curve = quantity
    functional = "incidence"
    probability = True
    competing = True
    strategies: ClassVar[dict[Strategy, str]] = TimeToEvent.strategies | {
        "while_on_treatment": "it is a competing event"
    }
    simulated_columns: ClassVar[dict[str, Any]] = {
        "time": "(time)",
        "event": {"column": "(event)", "value": 1, "competing": [2]},
    }


class HazardRatioEndpoint(TimeToEvent):
    """The hazard with treatment over that without; `alternative: less` means a ratio below 1."""

    type: Literal["hazard_ratio"]
    strata: list[str] = Field(default_factory=list)
    """Categorical covariates, or columns of the trial, with a baseline hazard for each value."""
    ties: Literal["breslow", "efron"] = "breslow"
    """How Cox's ratio treats events at the same time."""
    end_of_follow_up: float | None = added(gt=0)
    """Every subject of every source is censored at this time, if followed for longer."""

    noun = "a hazard ratio"
    level = "hazard"
    compared = "hazard"
    mean_name = "hazard"
    better = "higher"
    scores = AtHorizon.scores
    measures = ("hazard_ratio",)
    strategies: ClassVar[dict[Strategy, str]] = TimeToEvent.strategies | {
        "while_on_treatment": "the time at risk ends"
    }
    simulated_keys = ("strata", "ties", "missing", "end_of_follow_up")

    @property
    def censored_at(self) -> float:
        return self.end_of_follow_up or math.inf

    def compared_with_a_key(self) -> set[str]:
        return {self.time} if self.end_of_follow_up else set()

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if max([self.start or 0, *self.landmarks]) > self.censored_at:
            yield Fault(("end_of_follow_up",), "must not precede the `start` or a landmark.")

    def strata_names(self) -> list[str]:
        return self.strata

    def why_no_component(self) -> str | None:
        return "has delayed entry, so two subjects share no follow-up." if self.entry else None

    def why_no_outcome(self, value: float) -> str:
        return "no one value can stand for a time to an event. Censor it, or use complete cases."

    def summary(self, unit: str | None) -> str:
        return "hazard"

    def definition(self, unit: str | None) -> str:
        strata = f"; stratified by {listed(self.strata)}" if self.strata else ""
        return f"{super().definition(unit)}{strata}; ties by {self.ties.capitalize()}'s method"

    def derivation(self) -> str:
        return (
            f"Log-rank score {self._derived_from()}: the event indicator less the Nelson-Aalen "
            f"hazard of both arms together, within each {listed(['source', *self.strata])}."
        )


TIMES_TO_EVENT: list[type[TimeToEvent]] = [
    RmstEndpoint,
    SurvivalProbabilityEndpoint,
    CumulativeIncidenceEndpoint,
    HazardRatioEndpoint,
]
