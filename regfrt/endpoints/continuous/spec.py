"""The keys, rules and words of a continuous endpoint."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

from regfrt.spec.derived import Derivable
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Reading, StatedValue
from regfrt.spec.measured import Measured
from regfrt.spec.variables import range_faults


class ContinuousEndpoint(Measured, Derivable):
    """A measured outcome."""

    type: Literal["continuous"]
    column: str
    """The column that holds the outcome."""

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
    simulated_keys = ("missing", "transform")
    simulated_columns: ClassVar[dict[str, Any]] = {"column": "(outcome)"}

    def readings(self) -> list[Reading]:
        if self.source:
            return []
        return [Reading(("column",), self.column, demands=self.demands())]

    def faults(self) -> Iterator[Fault]:
        return range_faults(self.min, self.max)

    def summary(self, unit: str | None) -> str:
        return self.mean_in_words(unit)

    def definition(self, unit: str | None) -> str:
        if self.source:
            return f"Continuous; {self.source.in_words()}"
        return f"Continuous; column {self.column}{self.scale_in_words()}"

    def derivation(self) -> str | None:
        if self.logged:
            return f"The natural logarithm of column {self.column}, and of any value stated below."
        if self.source:
            return f"The value of {self.source.in_words()}, before any imputation."
        return f"Column {self.column} as read." if isinstance(self.missing, StatedValue) else None
