"""Collecting every fault of the data, so that one message can list them all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from regfrt.data.wording import SHOWN, first_few
from regfrt.errors import DataError
from regfrt.support.arrays import Positions


@dataclass(frozen=True)
class Origin:
    """Where a column of a tidy table came from."""

    file: str
    key: str
    """The file's place in the spec."""
    column: str
    rows: Positions | None = None
    """The file's row for each subject; 0 for a subject without one."""
    unreadable: pd.Series = field(default_factory=pd.Series)
    """The text of cells that hold no number, by the file's row."""
    unit: str | None = None
    """The unit that the column's type carries in the file."""

    def describe(self, subjects: pd.Series, positions: Positions, found: list[str]) -> str:
        """Name the first subjects at `positions`, each with its row and what was `found` there."""
        cases = []
        for place, position in enumerate(positions[:SHOWN]):
            details = [found[place]] if found[place] else []
            if self.rows is not None:
                row = self.rows[position]
                details = [f"row {row}", *details] if row else ["no record"]
            name = subjects.iloc[position]
            cases.append(
                f"{name} ({': '.join(details)})" if name and details else name or details[0]
            )
        return first_few(cases, len(positions))


class Faults:
    """The faults found in the data so far, to be raised together as one `DataError`."""

    def __init__(self) -> None:
        self._found: list[str] = []
        self.hints: list[str] = []
        """Notes on how the files were read that may explain the faults."""

    def __len__(self) -> int:
        return len(self._found)

    def add(self, message: str) -> None:
        if message not in self._found:
            self._found.append(message)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep a refusal for later, and carry on after the block."""
        try:
            yield
        except DataError as error:
            self.add(str(error))

    def raise_any(self) -> None:
        lines = self._found
        if len(lines) > 1:
            lines = [f"The data have {len(lines)} faults:", *(f"- {line}" for line in lines)]
        if lines:
            raise DataError("\n".join([*lines, *(f"Note: {hint}" for hint in self.hints)]))
