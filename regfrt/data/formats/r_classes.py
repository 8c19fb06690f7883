"""What the values of an R vector mean, given its class. One of an unknown class is refused."""

import codecs
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from regfrt.data.formats.encoding import note_western_encoding
from regfrt.data.formats.r_serialization import NA_INTEGER, RObject, String, Type
from regfrt.data.formats.table import Column, Request, UnreadableColumn, cell_text
from regfrt.data.formats.zones import refuse_local_midnights
from regfrt.data.wording import first_few, quoted, quoted_list
from regfrt.support.text import counted

_PLAIN = {
    *("logical", "integer", "double", "numeric", "character", "matrix", "array", "table"),
    *("AsIs", "noquote", "glue", "vctrs_vctr", "labelled", "haven_labelled", "integer64"),
}
"""The classes of R whose stored values mean what they show."""
_SPSS = {"haven_labelled_spss", "labelled_spss"}
_IN_SECONDS = {"Duration", "Interval", "ITime"}
_KNOWN = {*_PLAIN, *_SPSS, *_IN_SECONDS, "difftime", "hms", "Period", "units"}
_UNIT_NAMES = {"secs": "seconds", "mins": "minutes"}
_DAY = 86400


def code_page(native: str) -> str | None:
    """Python's name for the native encoding in a file's header, unless that tells nothing new.

    Text that is no UTF-8 is read as Western European anyway.
    """
    try:
        name = codecs.lookup(native).name
        usable = b"Aa 1".decode(name) == "Aa 1"
    except (LookupError, ValueError):
        return None
    return name if usable and name not in ("utf-8", "ascii", "cp1252", "iso8859-1") else None


@dataclass(frozen=True)
class Decoder:
    """The conversion of R's vectors to Python's values, in the file's encoding."""

    request: Request
    native: str | None = None
    """The code page of text that R has not marked, as `code_page` gives it."""

    def text(self, string: String) -> str:
        if string.latin_1:
            return string.stored.decode("cp1252")
        if self.native and not (string.utf_8 or string.stored.isascii()):
            with suppress(UnicodeError):
                return self._native_text(string.stored, self.native)
        try:
            return string.stored.decode()
        except UnicodeDecodeError:
            if not self.request.options.encoding:
                note_western_encoding(self.request)
            return string.stored.decode(self.request.options.encoding or "cp1252")

    def _native_text(self, stored: bytes, encoding: str) -> str:
        text = stored.decode(encoding)
        self.request.note(f"read as {encoding.upper()}, as its header states")
        try:
            guessed = stored.decode()
        except UnicodeDecodeError:
            guessed = stored.decode("cp1252", errors="replace")
        if text != guessed:
            self.request.mend("r_native_encoding")
        return text

    def cells(self, vector: RObject | None) -> list[Any]:
        """An R vector's values as a list. NA becomes None or, among strings, empty text."""
        if vector is None or vector.type == Type.NULL:
            return []
        values = vector.values()
        if isinstance(values, list):
            return list(map(self.text, values))
        if values.dtype == np.int32:
            kind = bool if vector.plain.type == Type.LOGICAL else int
            return [None if value == NA_INTEGER else kind(value) for value in values.tolist()]
        if "integer64" in self.attribute(vector, "class"):
            return [
                None if value == -(2**63) else value for value in values.view(np.int64).tolist()
            ]
        # R's NA is a NaN that signals, which arithmetic would warn of.
        return [value if value == value else None for value in values.tolist()]

    def attribute(self, owner: RObject | None, name: str) -> list[str]:
        """The values of an R object's attribute, as text; empty if it has no such attribute."""
        return list(map(cell_text, self.cells(owner and owner.attributes.get(name))))

    def named_elements(self, named: RObject) -> dict[str, RObject]:
        return dict(zip(self.attribute(named, "names"), named.elements(), strict=False))


def read_vector(name: str, cells: list[Any], vector: RObject, decoder: Decoder) -> Column:
    """Build the column `name` from its bare `cells` and the attributes of the R `vector`."""
    return _Vector(name, cells, vector, decoder).column()


@dataclass(frozen=True)
class _Vector:
    name: str
    cells: list[Any]
    vector: RObject
    decoder: Decoder

    def column(self) -> Column:
        cells, unit = self._by_class()
        labels = self.vector.attributes.get("labels")  # As haven keeps value labels.
        codes = map(cell_text, self.decoder.cells(labels))
        return replace(
            Column.of_cells(cells),
            label=next(iter(self._texts("label")), None),
            value_labels=dict(zip(codes, self.decoder.attribute(labels, "names"), strict=False)),
            unit=unit,
        )

    def _texts(self, attribute: str) -> list[str]:
        return self.decoder.attribute(self.vector, attribute)

    def _cells(self, attribute: str) -> list[Any]:
        return self.decoder.cells(self.vector.attributes.get(attribute))

    def _mend(self) -> None:
        self.decoder.request.mend("r_classes")

    def _by_class(self) -> tuple[list[Any], str | None]:
        """The cells as they are meant, and their unit."""
        classes = self._texts("class")
        # Whatever inherits from these three is still a level, a day or a moment.
        parents = {"factor": self._levels, "Date": self._days, "POSIXct": self._times}
        for parent, read in parents.items():
            if parent in classes:
                meant = read(set(self.cells) - {None})
                return [meant.get(cell) for cell in self.cells], None
        if unknown := [name for name in classes if name not in _KNOWN]:
            raise UnreadableColumn(
                f"has R's class {quoted_list(unknown)}, whose stored values may not be what R "
                "shows. Convert it to plain numbers, text, a factor or dates."
            )
        if "Period" in classes:
            return self._period(), "days"
        if "difftime" in classes or "hms" in classes or "units" in classes:
            return self.cells, self._unit()
        if _IN_SECONDS.intersection(classes):
            return self.cells, "seconds"
        return self._without_missing_codes() if _SPSS.intersection(classes) else self.cells, None

    def _levels(self, codes: set[Any]) -> dict[Any, Any]:
        levels = dict(enumerate(self._texts("levels"), 1))
        if not codes <= levels.keys():
            raise UnreadableColumn("is a factor with more codes than levels. Rebuild it in R.")
        return levels

    def _days(self, days: set[Any]) -> dict[Any, Any]:
        """Map R's day numbers to dates.

        What is no date, such as Inf, stays a number, and is reported where it matters.
        """
        return {day: date(1970, 1, 1) + timedelta(day) if abs(day) < 7e5 else day for day in days}

    def _times(self, moments: set[Any]) -> dict[Any, Any]:
        meant, zone = {moment: moment for moment in moments}, self._zone()
        for moment in moments:
            with suppress(OverflowError):
                since = timedelta(seconds=moment)
                meant[moment] = (datetime(1970, 1, 1, tzinfo=UTC) + since).astimezone(zone)
        return meant

    def _zone(self) -> tzinfo:
        request, zone = self.decoder.request, next(iter(self._texts("tzone")), "")
        if not zone:
            if not request.all_columns:
                refuse_local_midnights(np.array(self.cells, dtype=float))
            request.note(
                f"read the times of {quoted(self.name)}, which have no zone, as UTC; near "
                "midnight, R may show another date"
            )
        try:
            return UTC if zone in ("", "UTC", "GMT") else ZoneInfo(zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise UnreadableColumn(
                f"is in the unknown time zone {quoted(zone)}. Use a zone that OlsonNames() lists."
            ) from None

    def _period(self) -> list[Any]:
        """Convert a Period to days. Its bare values are the seconds; the larger parts are slots."""
        parts = [self._cells(slot) for slot in ("year", "month", "day", "hour", "minute")]
        whole = all(len(part) == len(self.cells) for part in parts)
        if not whole or any(parts[0]) or any(parts[1]):
            fault = "months or years, whose length varies" if whole else "parts that are missing"
            raise UnreadableColumn(
                f'is a Period with {fault}. Save it as numbers, as by time_length(x, "days").'
            )
        self._mend()
        days, hours, minutes, seconds = np.array([*parts[2:], self.cells], dtype=float)
        return list(days + (3600 * hours + 60 * minutes + seconds) / _DAY)

    def _unit(self) -> str:
        """The vector's unit, as a difftime names it or as the package units lists its factors."""
        stored = self.vector.attributes.get("units")
        if stored and (parts := self.decoder.named_elements(stored)):
            above, below = (self.decoder.cells(parts.get(k)) for k in ("numerator", "denominator"))
            return "/".join(["*".join(above) or "1", *below])
        if not (unit := next(iter(self._texts("units")), "")):
            raise UnreadableColumn("has lost its unit. Set it with units(), or save plain numbers.")
        return _UNIT_NAMES.get(unit, unit)

    def _without_missing_codes(self) -> list[Any]:
        """The cells, with None for SPSS's user-missing values, for which is.na() is true."""
        codes, ends = self._cells("na_values"), self._cells("na_range")
        missing = {
            cell
            for cell in set(self.cells) - {None, ""}
            if cell in codes or (ends and ends[0] <= cell <= ends[1])
        }
        if missing:
            self._mend()
            count = sum(cell in missing for cell in self.cells)
            self.decoder.request.note(
                f"in column {quoted(self.name)}, read {counted(count, 'value')} as missing, as "
                f"the file declares: {first_few([cell_text(code) for code in sorted(missing)])}"
            )
        return [None if cell in missing else cell for cell in self.cells]
