"""One sheet of an xlsx workbook."""

import io
import re
import zlib
from xml.etree.ElementTree import XML, ParseError
from zipfile import BadZipFile, ZipFile

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from regfrt.data.formats.detection import SEARCHED, find_header, names_found
from regfrt.data.formats.table import Column, Request, Table, cell_text
from regfrt.data.limits import check_limit
from regfrt.data.wording import choices, quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec.values import fold_text

_FAILURES = (
    BadZipFile,
    CalamineError,
    zlib.error,
    OSError,
    EOFError,
    RuntimeError,
    KeyError,
    ParseError,
)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c (?:[^>]* )?r="([A-Z]+)([0-9]+)"[^>]*(?<!/)>(?!</)')
_REMARKS = {
    rb' t="e"': "read any cell with an error, such as #DIV/0!, as empty",
    rb'<(\w+:)?row [^>]*hidden="(1|true)"': "read hidden and filtered rows like any other",
    rb"<(\w+:)?mergeCell ": "read merged cells as one value in the first, and the others as empty",
    rb'<(\w+:)?c (?![^>]*t="str")[^>]*><(\w+:)?f\b[^>]*(/>|>[^<]*</(\w+:)?f>)'
    rb"(<(\w+:)?v ?/>|<(\w+:)?v></(\w+:)?v>)?</(\w+:)?c>": "read formulas without a stored "
    "value as empty; open and save the workbook to compute them",
}
_SPARSE = 1_000_000
"""The most cells in a sheet's rectangle, or else 20 for each filled one. Calamine holds all."""


def read_workbook(content: bytes, request: Request) -> Table:
    try:
        parts = _sheet_parts(content, request)
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), parts, request)
        first, grid = _first_rows(sheet, request), sheet.to_python(skip_empty_area=False)
    except _FAILURES as error:
        raise request.damaged("an xlsx workbook", error) from None
    for pattern, remark in _REMARKS.items():
        if re.search(pattern, parts.get(sheet.name, b"")):
            request.note(remark)
    del parts
    start = find_header(first, request)
    body = grid[start + 1 :]
    check_limit(request.file, len(body), "rows")
    columns = {
        name: Column.of_cells([row[place] for row in body])
        for name, place in request.locate(first[start]).items()
    }
    return Table(first[start], columns, np.arange(len(body)) + start + 2, any_locale=True)


def _sheet_parts(content: bytes, request: Request) -> dict[str, bytes]:
    """The XML of each sheet by its name, in which to look for what Calamine does not report."""
    with ZipFile(io.BytesIO(content)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        check_limit(request.file, size, "bytes of XML or JSON")
        names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

        def read(path: str) -> bytes:
            path = path[1:] if path.startswith("/") else f"xl/{path.removeprefix('xl/')}"
            return archive.read(names[path.lower()])

        links = {
            relation.get("Id"): relation.get("Target", "")
            for relation in XML(read("_rels/workbook.xml.rels"))
        }
        return {
            sheet.get("name", ""): read(links[link])
            for sheet in XML(read("workbook.xml")).findall(".//{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and links[link]
        }


def _stray_cell(name: str, xml: bytes, request: Request) -> tuple[int, DataError | None]:
    """Count a sheet's filled cells, and give a refusal if some lie too far out to fit in memory."""
    count, lowest, rightmost = 0, (0, b"A"), (0, b"A", 0)
    for cell in _FILLED_CELL.finditer(xml):
        count, row = count + 1, int(cell[2])
        lowest = max(lowest, (row, cell[1]))
        rightmost = max(rightmost, (len(cell[1]), cell[1], row))
    width = sum((code - 64) * 26**power for power, code in enumerate(rightmost[1][::-1]))
    if width * lowest[0] <= max(_SPARSE, 20 * count):
        check_limit(f"{request.file}, sheet {quoted(name)}", width * lowest[0], "cells in a sheet")
        return count, None
    far = dict.fromkeys(
        [f"{lowest[1].decode()}{lowest[0]}", f"{rightmost[1].decode()}{rightmost[2]}"]
    )
    return count, request.refusal(
        f"sheet {quoted(name)} has {count:,} filled cells, but they reach as far as "
        f"{' and '.join(far)}. Delete what lies outside the table, or save the table as CSV."
    )


def _first_rows(sheet: CalamineSheet, request: Request) -> list[list[str]]:
    rows = sheet.to_python(skip_empty_area=False, nrows=request.options.header_row or SEARCHED)
    return [list(map(cell_text, row)) for row in rows]


def _choose_sheet(
    book: CalamineWorkbook, parts: dict[str, bytes], request: Request
) -> CalamineSheet:
    names = book.sheet_names
    if (stated := request.options.sheet) is not None:
        for name in names:
            if fold_text(name) == fold_text(stated):
                if refusal := _stray_cell(name, parts.get(name, b""), request)[1]:
                    raise refusal
                return book.get_sheet_by_name(name)
        raise request.refusal(
            f"has no sheet {quoted(stated)} ({request.option('sheet')}); {choices(stated, names)}"
        )
    extents = {name: _stray_cell(name, parts.get(name, b""), request) for name in names}
    sheets = [book.get_sheet_by_name(name) for name in names if not extents[name][1]]
    used = [sheet for sheet in sheets if sheet.height]
    for count, refusal in extents.values():
        # With fewer cells than another sheet has rows, it is not the table that is meant.
        if refusal and count >= max((sheet.height for sheet in used), default=0):
            raise refusal
    if not used:
        raise request.refusal("holds no data. Export it again.")
    # A sheet of remarks may name the columns too, but seldom two of them in one row.
    headed = [
        sheet
        for sheet in used
        if max(names_found(_first_rows(sheet, request), request), default=0) > 1
    ]
    used = headed or used
    if len(used) > 1:
        raise request.refusal(
            f"holds data in the sheets {quoted_list(sheet.name for sheet in used)}. Name one in "
            f"{request.option('sheet')}."
        )
    request.note(f"read sheet {quoted(used[0].name)}, the only one with such data")
    return used[0]
