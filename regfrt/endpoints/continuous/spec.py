"""The keys, rules and words of a continuous endpoint."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

from regfrt.spec.derived import Derivable
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Reading, StatedValue, why_outside
from regfrt.spec.variables import range_demands, range_faults, range_in_words


class ContinuousEndpoint(Derivable):
    """A measured outcome."""

    type: Literal["continuous"]
    column: str
    """The column that holds the outcome."""
    min: float | None = None
    """Smaller values are refused."""
    max: float | None = None
    """Larger values are refused."""

    noun = "a continuous outcome"
    level = "mean"
    measures = ("difference",)
    scores = ("absolute_residual", "quantile", "scaled_residual")
    shift = "exact"
    bounded = False
    has_unit = True
    better = "either"
    diagnosed = True
    summarised_by = "mean"
    simulated_columns: ClassVar[dict[str, Any]] = {"column": "(outcome)"}

    def readings(self) -> list[Reading]:
        if self.source:
            return []
        return [Reading(("column",), self.column, demands=list(range_demands(self.min, self.max)))]

    def faults(self) -> Iterator[Fault]:
        return range_faults(self.min, self.max)

    def why_no_outcome(self, value: float) -> str | None:
        return why_outside(value, self.min, self.max, "the endpoint's `min` and `max`")

    def summary(self, unit: str | None) -> str:
        return "mean"

    def definition(self, unit: str | None) -> str:
        if self.source:
            return f"Continuous; {self.source.in_words()}"
        return f"Continuous; column {self.column}{range_in_words(self.min, self.max)}"

    def derivation(self) -> str | None:
        if self.source:
            return f"The value of {self.source.in_words()}, before any imputation."
        return f"Column {self.column} as read." if isinstance(self.missing, StatedValue) else None
