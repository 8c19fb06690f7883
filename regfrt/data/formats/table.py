"""What every reader is asked, and what it returns."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regfrt.data.limits import check_limit
from regfrt.data.wording import quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec.sources import FileOptions
from regfrt.spec.values import fold_text, spell
from regfrt.support.arrays import Flags, Floats, Positions

_EXACT_INTEGERS = 2**53


def cell_text(cell: Any) -> str:
    """A typed cell as text, alike for every format; dates follow ISO 8601."""
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, datetime) and cell.time() == time() and cell.tzinfo is None:
        return cell.date().isoformat()
    return cell.isoformat() if isinstance(cell, date | time) else spell(cell)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, float) or (type(cell) is int and abs(cell) <= _EXACT_INTEGERS)


class UnreadableColumn(Exception):
    """The error for a column whose stored values would mislead.

    Its message follows the column's name in a sentence, and gives a remedy.
    """


@dataclass(frozen=True)
class Column:
    """Cells as the file stores them: as text, as numbers, or (in a sheet) some of each."""

    text: pa.ChunkedArray | None = None
    """The cells that hold text; empty where a cell is blank or a number."""
    numbers: Floats | None = None
    """The cells that hold numbers; NaN where a cell is blank or text."""
    label: str | None = None
    value_labels: dict[str, str] = field(default_factory=dict)
    unit: str | None = None
    """The unit, where the column's type carries one, as a duration's does."""

    @classmethod
    def of_cells(cls, cells: Sequence[Any]) -> Self:
        numbers = np.array([cell if _is_number(cell) else np.nan for cell in cells], dtype=float)
        text = ["" if _is_number(cell) else cell_text(cell) for cell in cells]
        if not any(text):
            return cls(numbers=numbers)
        strings = pa.chunked_array([pa.array(text, pa.string())])
        return cls(strings, None if np.isnan(numbers).all() else numbers)

    @classmethod
    def of_arrow(cls, array: pa.ChunkedArray) -> Self:
        if pa.types.is_dictionary(array.type):
            values = array.type.value_type
            values = pa.large_string() if pa.types.is_string_view(values) else values
            array = array.cast(pa.dictionary(array.type.index_type, values)).cast(values)
        if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
            numbers = array.cast(pa.float64(), safe=False).to_numpy()
            if pa.types.is_floating(array.type) or not (abs(numbers) >= _EXACT_INTEGERS).any():
                return cls(numbers=numbers)
        elif pa.types.is_duration(array.type):
            in_a_day = np.timedelta64(1, "D") / np.timedelta64(1, array.type.unit)
            ticks = array.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy()
            return cls(numbers=ticks / in_a_day, unit="days")
        elif pa.types.is_temporal(array.type) or pa.types.is_nested(array.type):
            return cls.of_cells(array.to_pylist())
        return cls(array.cast(pa.string()).fill_null(""))

    def take(self, positions: Positions) -> Self:
        return replace(
            self,
            text=None if self.text is None else self.text.take(positions),
            numbers=None if self.numbers is None else self.numbers[positions],
        )

    def blank(self) -> Flags:
        blank = np.True_ if self.numbers is None else np.isnan(self.numbers)
        if self.text is not None:
            blank = blank & pc.equal(pc.utf8_trim_whitespace(self.text), "").to_numpy()
        return np.asarray(blank)

    def distinct(self) -> tuple[list[str], Positions]:
        """The distinct cells as text, and which of them each row holds."""
        texts: list[str] = []
        codes = np.empty(0, dtype=np.intp)
        if self.text is not None:
            unique = self.text.unique()
            texts, codes = unique.to_pylist(), pc.index_in(self.text, unique).to_numpy()
        if self.numbers is not None:
            numbers, shifted = np.unique(self.numbers, return_inverse=True)
            shifted += len(texts)
            codes = np.where(np.isnan(self.numbers), codes, shifted) if texts else shifted
            texts += map(cell_text, numbers.tolist())
        return texts, codes


@dataclass
class Table:
    """The columns that were asked for and found, under the names by which they were asked."""

    header: list[str]
    columns: dict[str, Column]
    rows: Positions
    """The number by which a user finds each row in the file."""
    any_locale: bool = False
    """Whether a point in a number might group thousands."""

    def keep(self, positions: Positions) -> None:
        """Keep the rows at `positions`, in order; column by column, so memory does not double."""
        self.rows = self.rows[positions]
        for name in self.columns:
            self.columns[name] = self.columns[name].take(positions)


@dataclass(frozen=True)
class Request:
    """What a reader is asked to read from one file, and the notes and cautions that it collects."""

    file: str
    options: FileOptions = field(default_factory=FileOptions)
    wanted: Collection[str] = ()
    """The names of the columns to read. They also show the sheet, delimiter and header row."""
    all_columns: bool = False
    """Whether to return every column, wanted or not."""
    key: str = ""
    """The file's place in the spec, such as `data.trial`."""
    notes: list[str] = field(default_factory=list)
    cautions: list[tuple[str, str]] = field(default_factory=list)
    mended: set[str] = field(default_factory=set)
    may_be_empty: bool = False
    """Whether the file is a log of events, in which no record means that nobody had one."""

    def option(self, name: str) -> str:
        """Spell one of the file's spec keys for a message, as in `data.trial.where`."""
        return f"`{self.key}.{name}`" if self.key else f"`{name}`"

    def note(self, reading: str) -> None:
        if (note := f"{self.file}: {reading}.") not in self.notes[-1:]:
            self.notes.append(note)

    def mend(self, code: str) -> None:
        """Record that an earlier release read a wanted column to other values."""
        self.mended.add(code)

    def refusal(self, problem: str) -> DataError:
        return DataError(f"{self.file}: {problem}")

    def damaged(self, kind: str, detail: object) -> DataError:
        cause = str(detail).strip().split("\n")[0].rstrip(".")
        return self.refusal(
            f"cannot be read as {kind} ({cause}). The file may be truncated or damaged; copy or "
            "export it again."
        )

    def undecodable(self, error: Exception) -> DataError:
        return self.refusal(
            f"its text cannot be decoded ({error}). State the file's code page, such as cp1250, in "
            f"{self.option('encoding')}."
        )

    def read_columns(
        self, header: Sequence[str], read: Callable[[str, int], Column]
    ) -> dict[str, Column]:
        """Read each wanted column by calling `read` with its name and position."""
        columns = {}
        for name, place in self.locate(header).items():
            try:
                columns[name] = read(name, place)
            except UnreadableColumn as reason:
                if not self.all_columns:
                    raise self.refusal(f"column {quoted(name)} {reason}") from None
                self.note(f"left out column {quoted(name)}, which {str(reason).rstrip('.')}")
                continue
            if unit := columns[name].unit:
                self.note(f"read column {quoted(name)} in {unit}")
        return columns

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        """The position of each wanted column that is there; an exact name beats a similar one."""
        check_limit(self.file, len(header), "columns")
        if self.all_columns:
            return {name.strip(): place for place, name in enumerate(header) if name.strip()}
        folded = [fold_text(name) for name in header]
        found = {}
        for name in sorted(self.wanted):
            sought = fold_text(name)
            alike = [place for place, heading in enumerate(folded) if heading == sought]
            places = [place for place in alike if header[place].strip() == name] or alike
            if not sought:  # Only a first column counts as one of row names.
                places = [place for place in places if place == 0]
            if len(places) > 1:
                raise self.refusal(
                    f"column {quoted(name)} occurs {len(places)} times, as columns "
                    f"{', '.join(str(place + 1) for place in places)}. Rename all but one."
                )
            if places:
                found[name] = places[0]
        if respelt := [header[place] for name, place in found.items() if header[place] != name]:
            self.note(f"ignored letter case and spacing in the headers {quoted_list(respelt)}")
        return found
