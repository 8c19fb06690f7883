"""Endpoints that are derived from one visit of repeated measures, after any imputation."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

from pydantic import ConfigDict, model_validator

from regfrt.spec.base import Section, Value, added
from regfrt.spec.document import Fault, Keys
from regfrt.spec.endpoint import AtOneVisit, Endpoint, FromDataset, _columns_unless_dataset
from regfrt.spec.filters import Condition
from regfrt.spec.hints import suggest
from regfrt.spec.values import fold, spell
from regfrt.spec.visits import visit_name
from regfrt.support.text import listed


class DerivedFrom(Section):
    """The visit that an endpoint is derived from. A binary one has its event within the limits."""

    endpoint: str
    """Another endpoint, of the type `repeated_measures`. Its intercurrent events apply."""
    visit: Value
    """One of that endpoint's `visits`."""
    min: float | None = added()
    """The smallest value that is a response."""
    above: float | None = added()
    """A response lies strictly above this."""
    max: float | None = added()
    """The largest value that is a response."""
    below: float | None = added()
    """A response lies strictly below this."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.limits.keys() >= {"min", "above"} or self.limits.keys() >= {"max", "below"}:
            raise ValueError("give one of `min` and `above`, and one of `max` and `below`, at most")
        low, high = self.bounds
        if low >= high:
            raise ValueError(f"the lower limit {low:g} must be less than the upper, {high:g}")
        return self

    @property
    def limits(self) -> dict[str, float]:
        return self.model_dump(exclude={"endpoint", "visit"})

    @property
    def bounds(self) -> tuple[float, float]:
        """The lower and the upper limit, each infinite if it is not given."""
        given = {"min": -float("inf"), "max": float("inf")} | self.limits
        return given.get("above", given["min"]), given.get("below", given["max"])

    def position(self, endpoints: Mapping[str, Endpoint]) -> int:
        """The position of the visit among those of its endpoint."""
        return list(map(fold, endpoints[self.endpoint].visit_list())).index(fold(self.visit))

    def in_words(self) -> str:
        """Describe the source, as in `score at visit 52 is at least 3`."""
        rule = f" is {Condition.model_validate(self.limits).describe()}" if self.limits else ""
        return f"{self.endpoint} at {visit_name(self.visit)}{rule}"


def _columns_unless_derived(schema: Keys, kind: type[FromDataset]) -> None:
    _columns_unless_dataset(schema, kind)
    unless = schema.pop("if")
    supplied = [key for key in schema["required"] if key != "type"]
    schema["if"] = {"anyOf": [unless, {"required": ["from"]}]}
    schema["else"]["required"] += supplied
    schema["required"] = ["type"]


class Derivable(AtOneVisit):
    """The base class of the endpoints that may be derived from repeated measures."""

    model_config = ConfigDict(serialize_by_alias=True, json_schema_extra=_columns_unless_derived)

    source: DerivedFrom | None = added(alias="from")
    """In place of a column: the visit of repeated measures from which the outcome is
    [derived](../methods/estimands.md#derived-endpoints), after any imputation."""

    unread: ClassVar[Keys] = {"column": ""}
    """The values that a derived endpoint has for the keys that describe a column."""

    @model_validator(mode="before")
    @classmethod
    def _needs_no_column(cls, given: Any) -> Any:
        return cls.unread | given if isinstance(given, dict) and given.get("from") else given

    def faults_among(self, endpoints: Mapping[str, Endpoint]) -> Iterator[Fault]:
        if (source := self.source) is None:
            return
        for key in (*self.unread, "no_event", "min", "max", "date"):
            if getattr(self, key, None) not in (self.unread.get(key), None, []):
                yield Fault((key,), "describes a column, and `from` reads none. Remove it.")
        name, place = source.endpoint, ("from", "endpoint")
        if name not in endpoints:
            yield Fault(place, f"`{name}` is not under `endpoints`. {suggest(name, endpoints)}")
        elif not (visits := endpoints[name].visit_list()):
            yield Fault(place, f"`{name}` is {endpoints[name].noun}. Name repeated measures.")
        elif fold(source.visit) not in map(fold, visits):
            message = f"{source.visit!r} is none of the visits {listed(map(spell, visits))}."
            yield Fault(("from", "visit"), message)
        if self.logged or (name in endpoints and endpoints[name].logged):
            message = "does not go with `transform: log`. Declare the measure again without it."
            yield Fault(("from",), message)
        if self.zero_or_one and not source.limits:
            yield Fault(
                ("from",), "needs the limit of a response: `min`, `above`, `max` or `below`."
            )
        for key in () if self.zero_or_one else source.limits:
            yield Fault(("from", key), "defines a response. Remove it, or write `type: binary`.")
        for key, event in self.intercurrent_events.items():
            if event.strategy == "hypothetical" or not event.flag:
                message = "only a `flag` under a composite strategy or treatment policy can stand"
                yield Fault(("intercurrent_events", key), f"{message} here. Move it to `{name}`.")


def source_of(endpoint: Endpoint | None) -> DerivedFrom | None:
    """The visit that an endpoint is derived from, if it is derived."""
    return endpoint.source if isinstance(endpoint, Derivable) else None
