"""The keys, rules and words of an ordinal endpoint."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

from pydantic import Field

from regfrt.endpoints.hierarchical.spec import ComparedInPairs
from regfrt.spec.base import Value
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import AtOneVisit, Reading
from regfrt.spec.values import first_repeat, spell


class OrdinalEndpoint(ComparedInPairs, AtOneVisit):
    """An outcome on an ordered scale. Its analysed value is the level's position, from 1."""

    type: Literal["ordinal"]
    column: str
    """The column that holds the outcome."""
    levels: list[Value] = Field(min_length=2, max_length=100)
    """Every value that the outcome may take, the worst first."""

    noun = "an ordinal outcome"
    measures = (*ComparedInPairs.measures, "odds_ratio")
    better = "higher"
    simulated_columns: ClassVar[dict[str, Any]] = {"column": "(outcome)", "levels": [1, 2]}

    def readings(self) -> list[Reading]:
        return [Reading(("column",), self.column, numeric=False, levels=self.levels)]

    def faults(self) -> Iterator[Fault]:
        if (twice := first_repeat(self.levels)) is not None:
            yield Fault(("levels",), f"{twice!r} is listed twice.")
        elif "" in self.levels:
            yield Fault(("levels",), 'an empty cell is missing. Name it with `recode`: {"": N}.')

    def why_no_outcome(self, value: float) -> str | None:
        if value in range(1, len(self.levels) + 1):
            return None
        return f"is the position of a level, from 1 for the worst to {len(self.levels)}."

    def definition(self, unit: str | None) -> str:
        return f"Ordinal; column {self.column}, from worst to best: {self._scale}"

    def derivation(self) -> str:
        return f"The position, from 1, of column {self.column} among {self._scale}."

    @property
    def _scale(self) -> str:
        return ", ".join(map(spell, self.levels))
