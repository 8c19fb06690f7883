"""SAS transport files, sas7bdat and Stata, through ReadStat.

pandas' own reader turns a zero in a transport file into 5.4e-79, and so must not be used.
"""

import io
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pyreadstat

from regfrt.data.formats.encoding import note_western_encoding
from regfrt.data.formats.table import Column, Request, Table, cell_text
from regfrt.data.limits import check_limit
from regfrt.data.wording import quoted, quoted_list
from regfrt.spec.values import fold_text

Reader = Callable[..., Any]
_FAILURES = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError)
_CARD = 80
"""A transport file is made of records of this many bytes."""
_LABEL = 40
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(?:MEMBER|MEMBV8) +HEADER RECORD")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8)? +HEADER RECORD")


def read_xpt(content: bytes, request: Request) -> Table:
    kind = "a SAS transport file"
    start = _OBSERVATIONS.search(content)
    if len(content) % _CARD or start is None:
        raise request.damaged(kind, "it ends within a record")
    if len(_MEMBER.findall(content)) > 1:
        raise request.refusal("holds several data sets. Export each to its own transport file.")
    content = _mend_labels(content, request)
    _, layout = _parse(pyreadstat.read_xport, content, request, kind, metadataonly=True)
    # The format stores no row count, and ReadStat would drop a broken last row without a word.
    width = max(sum(layout.variable_storage_width.values()), 1)
    count, rest = divmod(len(content) - start.start() - _CARD, width)
    if rest >= _CARD or content[len(content) - rest :].strip(b" "):
        raise request.damaged(kind, "it ends within a row")
    check_limit(request.file, count, "rows")
    table = _read(pyreadstat.read_xport, content, request, kind)
    # ReadStat does not say which missing values were .A to .Z; their first byte does.
    offset = start.start() + _CARD
    for variable, size in layout.variable_storage_width.items():
        if layout.readstat_variable_types[variable] == "double":
            first = np.frombuffer(content, np.uint8)[offset::width][: len(table.rows)]
            for name, column in table.columns.items():
                if fold_text(name) == fold_text(variable):
                    _note_tags(set(map(chr, first[column.blank()])) - {"."}, name, request)
        offset += size
    return table


def _mend_labels(content: bytes, request: Request) -> bytes:
    """Blank what is left of a UTF-8 character where a label was cut at its 40 bytes."""
    while not request.options.encoding:
        try:
            pyreadstat.read_xport(io.BytesIO(content), metadataonly=True)
        except UnicodeDecodeError as error:
            label = error.object
            if (
                len(label) == _LABEL
                and error.reason == "unexpected end of data"
                and label in content
            ):
                content = content.replace(label, label[: error.start].ljust(_LABEL), 1)
                request.note("dropped the part of a character at which a label was cut off")
                continue
        except _FAILURES:
            pass  # The reading that follows reports it.
        break
    return content


def read_sas7bdat(content: bytes, request: Request) -> Table:
    return _read(pyreadstat.read_sas7bdat, content, request, "a sas7bdat file")


def read_stata(content: bytes, request: Request) -> Table:
    return _read(pyreadstat.read_dta, content, request, "a Stata file")


def _parse(reader: Reader, content: bytes, request: Request, kind: str, **how: Any) -> Any:
    def attempt(encoding: str | None) -> Any:
        return reader(io.BytesIO(content), encoding=encoding, output_format="dict", **how)

    # Transport files and those of Stata before version 14 do not say how they are encoded.
    unsaid = "UTF-8" if reader is pyreadstat.read_dta else None
    try:
        try:
            return attempt(request.options.encoding or unsaid)
        except UnicodeDecodeError:
            if request.options.encoding:
                raise
            parsed = attempt("WINDOWS-1252")
            note_western_encoding(request)
            return parsed
    except _FAILURES as error:
        if re.search("codec|encoding|character set|convert string", str(error)):
            raise request.undecodable(error) from None
        if re.search("magnitude|date value out of range", str(error)):
            raise request.refusal(
                f"a column formatted as dates holds a number that is no date ({error}). The column "
                f"is among {quoted_list(how.get('usecols', []), 12)}. Correct its format."
            ) from None
        raise request.damaged(kind, error) from None


def _read(reader: Reader, content: bytes, request: Request, kind: str) -> Table:
    _, layout = _parse(reader, content, request, kind, metadataonly=True)
    check_limit(request.file, layout.number_rows or 0, "rows")
    header = [name or "" for name in layout.column_names]
    stored = {name: header[place] for name, place in request.locate(header).items()}
    if not stored:
        return Table(header, {}, np.arange(0))
    # ReadStat takes the formats that print a date and time as a date alone for dates.
    formats = layout.original_variable_types
    moments = {
        variable for variable in stored.values() if (formats.get(variable) or "").startswith("DT")
    }
    columns = {}
    parts = {}
    # The option that reports the special missing values .A to .Z; transport files lack it.
    tagged = {} if reader is pyreadstat.read_xport else {"user_missing": True}
    for raw, names in [(True, moments), (False, set(stored.values()) - moments)]:
        if names:
            how = {"usecols": sorted(names), "disable_datetime_conversion": raw, **tagged}
            parts[raw] = _parse(reader, content, request, kind, **how)
    for name, variable in stored.items():
        cells, meta = parts[variable in moments]
        values = cells[variable]
        if tags := meta.missing_user_values.get(variable):
            values = [None if value in tags else value for value in values]
            _note_tags(tags, name, request)
        if variable in moments:
            values = list(map(_moment, values))
        labels = meta.variable_value_labels.get(variable, {})
        columns[name] = replace(
            Column.of_cells(values),
            label=meta.column_names_to_labels.get(variable),
            value_labels={cell_text(code): text for code, text in labels.items()},
        )
    return Table(header, columns, np.arange(len(values)) + 1)


def _moment(seconds: float | None) -> datetime | float | None:
    known = seconds is not None and abs(seconds) < 5e10
    return datetime(1960, 1, 1) + timedelta(seconds=seconds or 0) if known else seconds


def _note_tags(tags: Collection[str], column: str, request: Request) -> None:
    if tags:
        codes = ", ".join(sorted(f".{tag}" for tag in tags))
        request.note(f"read the special missing values {codes} in {quoted(column)} as missing")
