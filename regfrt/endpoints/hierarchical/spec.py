"""The keys, rules and words of a hierarchical composite."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field

from regfrt.spec.base import Section
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Endpoint, Packaged, Reading
from regfrt.spec.hints import suggest
from regfrt.spec.traits import OF_WINS
from regfrt.support.numbers import stated

MOST_COMPONENTS = 8
REFERENCES = 2000
"""The most other subjects from which a subject's analysed value comes. No test or estimate uses
that value."""


class ComparedInPairs(Endpoint):
    """The base of the endpoints on which a treated subject wins, loses or ties with a control."""

    level = "probability of a better outcome"
    compared = "probability of a better outcome"
    measures = OF_WINS

    def summary(self, unit: str | None) -> str:
        return "probability of a better outcome"

    def why_too_large(self, difference: float) -> str | None:
        return "is a net benefit, between -1 and 1." if abs(difference) >= 1 else None


class Component(Section):
    """One step of a hierarchy."""

    endpoint: str
    """Another endpoint: continuous, binary, ordinal, a count, or the time of a hazard ratio."""
    better: Literal["higher", "lower"] | None = None
    """Which value wins. It defaults to `higher` for an ordinal scale and for a time, where a later
    event then wins. For a binary endpoint, `higher` means that the event wins."""
    threshold: float = Field(default=0, ge=0)
    """A smaller difference than this is a tie. For a count it is a number of events if those have
    `event_times`, and otherwise a rate."""

    @property
    def sign(self) -> int:
        return -1 if self.better == "lower" else 1

    def in_words(self) -> str:
        by = f" by {stated(self.threshold)} or more" if self.threshold else ""
        return f"{self.better or 'higher'}{by}"


class HierarchicalEndpoint(ComparedInPairs):
    """A hierarchical composite: the first component on which two subjects differ decides."""

    type: Literal["hierarchical"]
    components: list[Component] = Field(min_length=1, max_length=MOST_COMPONENTS)
    """The components, most important first. An endpoint may come again, with a smaller
    threshold."""

    noun = "a hierarchical composite"
    diagnosed = True
    simulated_keys = ("components", "missing")
    simulated_columns: ClassVar[dict[str, Any]] = {}
    packaged_keys: ClassVar[dict[str, Packaged]] = {
        "signs": Packaged("CMPSIGNS", "Each Component: 1 if Higher Wins, or -1", absent=""),
        "thresholds": Packaged("CMPTHRES", "Each Component's Threshold", absent=""),
    }
    packaged_columns: ClassVar[dict[str, Packaged]] = {
        f"{key}_{at}": Packaged(name.format(at), label.format(at), "As its own endpoint has it.")
        for at in range(1, MOST_COMPONENTS + 1)
        for key, name, label in (
            ("component", "COMP{}", "Value or Time of Component {}"),
            ("censored", "CENS{}FL", "Component {} Censored Flag"),
        )
    } | {
        f"{key}_{at}": Packaged(name.format(at), label.format(at), derivation)
        for at in range(1, MOST_COMPONENTS + 1)
        for key, name, label, derivation in (
            ("exposure", "EXPOS{}", "Time at Risk of Component {}", "As read, over its `per`."),
            (
                "times",
                "TIMES{}",
                "Event Times of Component {}",
                "Over its `per`, with spaces between.",
            ),
        )
    }

    def readings(self) -> list[Reading]:
        return []

    def component_names(self) -> list[str]:
        return [component.endpoint for component in self.components]

    def packaged_values(self) -> dict[str, Any]:
        return {
            "signs": " ".join(str(component.sign) for component in self.components),
            "thresholds": " ".join(
                repr(float(component.threshold)) for component in self.components
            ),
        }

    def faults(self) -> Iterator[Fault]:
        if self.intercurrent_events:
            yield Fault(("intercurrent_events",), "belong to the components. Move them there.")
        for at, component in enumerate(self.components):
            before = (
                other for other in self.components[:at] if other.endpoint == component.endpoint
            )
            if any(
                other.threshold <= component.threshold or other.sign != component.sign
                for other in before
            ):
                message = "can come again only with a smaller threshold, and in the same direction."
                yield Fault(("components", at), f"`{component.endpoint}` {message}")

    def faults_among(self, endpoints: Mapping[str, Endpoint]) -> Iterator[Fault]:
        for at, component in enumerate(self.components):
            place, name = ("components", at, "endpoint"), component.endpoint
            if name not in endpoints:
                yield Fault(place, f"`{name}` is not under `endpoints`. {suggest(name, endpoints)}")
            elif why := endpoints[name].why_no_component():
                yield Fault(place, f"`{name}` {why}")
            elif component.better is None and endpoints[name].better == "either":
                yield Fault(("components", at), "needs `better: higher` or `better: lower`.")
            elif component.threshold and endpoints[name].zero_or_one:
                yield Fault(("components", at, "threshold"), f"`{name}` is binary. Remove it.")

    def why_no_outcome(self, value: float) -> str:
        return "no one value can stand for a hierarchy. State it for a component."

    def definition(self, unit: str | None) -> str:
        steps = ", then ".join(
            f"{component.endpoint} ({component.in_words()})" for component in self.components
        )
        return f"Hierarchical; a pair is won on {steps}"

    def derivation(self) -> str:
        return (
            f"The share of wins less losses against the subjects of the same source, or against "
            f"{REFERENCES} evenly spaced ones. It serves only to learn a score. "
            f"{self.definition(None)}."
        )
