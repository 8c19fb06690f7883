"""CSV, TSV and other delimited text."""

import csv
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa

from regfrt.data.formats.detection import SEARCHED, filled, find_header, names_found
from regfrt.data.formats.encoding import (
    find_encoding,
    marked_encoding,
    note_marked_encoding,
    open_text,
)
from regfrt.data.formats.table import Column, Request, Table
from regfrt.data.limits import check_limit
from regfrt.data.wording import first_few
from regfrt.support.text import counted

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "vertical bars"}
_BATCH_CELLS = 100_000


def read_delimited(content: bytes, request: Request) -> Table:
    check_limit(request.file, max(content.count(b"\n"), content.count(b"\r")) - 1, "rows")
    encoding = find_encoding(content, request)
    delimiter = request.options.delimiter or _find_delimiter(content, encoding, request)
    first = _first_rows(content, encoding, delimiter, request)
    start = find_header(first, request)
    header = first[start]
    places = request.locate(header)

    chunks: dict[str, list[pa.Array]] = {name: [] for name in places}
    numbers = [np.empty(0, dtype=np.intp)]
    rows = _data_rows(_rows(content, encoding, delimiter, request, start + 1), header, request)
    # Under a header that names nothing wanted, complaints about its rows would mislead.
    for lines, cells in _batches(rows, list(places.values())) if places else []:
        numbers.append(np.array(lines, dtype=np.intp))
        for offset, name in enumerate(places):
            chunks[name].append(cells.take(np.arange(offset, len(cells), len(places))))
    columns = {name: Column(pa.chunked_array(parts, pa.string())) for name, parts in chunks.items()}
    if not content.rstrip(b"\0").endswith((b"\n", b"\r", b"\x1a")):
        request.note("took the last row as complete, although no line break ends it")
    return Table(header, columns, np.concatenate(numbers), any_locale=delimiter != ",")


def note_assignment_file(content: bytes, request: Request) -> None:
    """Note how a design's file was saved. The design reads it, and refuses it if it is faulty."""
    if marked := marked_encoding(content):
        note_marked_encoding(marked, request)
    with open_text(content, marked or "utf-8") as stream, suppress(UnicodeError):
        header = next(filter(str.strip, stream), "")
        _find_delimiter(header.encode(), "utf-8", replace(request, wanted=["draw"]))


def _batches(
    rows: Iterator[tuple[int, list[str]]], places: list[int]
) -> Iterator[tuple[list[int], pa.Array]]:
    """Yield batches of row numbers, and of the wanted cells row by row.

    Batches keep few Python strings alive at any time.
    """
    while True:
        lines, cells = [], []
        for line, row in islice(rows, _BATCH_CELLS // len(places) + 1):
            lines.append(line)
            cells += [row[place] for place in places]
        if not lines:
            return
        yield lines, pa.array(cells, pa.string())


def _first_rows(content: bytes, encoding: str, delimiter: str, request: Request) -> list[list[str]]:
    """Read the first rows leniently: a title may hold anything, and the delimiter may be wrong."""
    rows: list[list[str]] = []
    with open_text(content, encoding) as stream, suppress(csv.Error):
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        rows.extend(islice(reader, request.options.header_row or SEARCHED))
    return rows


def _find_delimiter(content: bytes, encoding: str, request: Request) -> str:
    def fit(delimiter: str) -> tuple[int, int, int]:
        rows = [row for row in _first_rows(content, encoding, delimiter, request) if row] or [[]]
        width = len(rows[-1])
        regular = sum(len(row) == width > 1 for row in rows)
        return max(names_found(rows, request)), regular, width

    best = max(_DELIMITERS, key=fit)
    if best != ",":
        request.note(f"read with {_DELIMITERS[best]} between the fields")
    return best


def _rows(
    content: bytes, encoding: str, delimiter: str, request: Request, skip: int
) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header, each with the line on which it starts."""
    with open_text(content, encoding) as stream:
        above = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        list(islice(above, skip))
        # Strict, since a quotation mark left open would swallow the subjects below it.
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
        line, spanning = above.line_num + 1, []
        try:
            for row in reader:
                yield line, row
                last = above.line_num + reader.line_num
                if last > line:
                    spanning.append(str(line))
                line = last + 1
        except csv.Error as error:
            raise request.refusal(
                f"row {line} has a stray or unclosed quotation mark ({error}). Correct it, or "
                "copy the file again if it was truncated."
            ) from None
    if spanning:
        request.note(f"quoted text runs over several lines from rows {first_few(spanning)}")


def _data_rows(
    rows: Iterator[tuple[int, list[str]]], header: list[str], request: Request
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows, with blank ones padded. Refuse those that do not line up with the header."""
    width = max(place for place, name in enumerate(header, 1) if name.strip())
    ragged = []
    for number, row in rows:
        if len(row) == width:
            yield number, row
        elif not filled(row) or row == ["\x1a"]:  # DOS marked the end of a file so.
            yield number, [""] * width
        elif len(row) < width or filled(row[len(header) :]):
            ragged.append(f"row {number} has {len(row)}")
        else:
            yield number, row
    if ragged:
        raise request.refusal(
            f"the header has {counted(width, 'field')}, but {first_few(ragged)}. The file may be "
            "truncated, a value may hold an unquoted delimiter, or a footnote may need deleting. "
            f"If not, state {request.option('delimiter')} or {request.option('header_row')}."
        )
