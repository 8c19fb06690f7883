"""One sheet of an xlsx workbook."""

import io
import re
import zlib
from zipfile import BadZipFile, ZipFile

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from regfrt.data.formats.detection import SEARCHED, find_header, names_found
from regfrt.data.formats.table import Column, Request, Table, cell_text
from regfrt.data.limits import check_limit
from regfrt.data.wording import choices, quoted, quoted_list
from regfrt.spec.values import fold_text

_LAST_CELL = re.compile(rb'<dimension ref="[A-Z0-9]+:([A-Z]+)([0-9]+)"')


def read_workbook(content: bytes, request: Request) -> Table:
    try:
        _inspect(content, request)
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), request)
        first, grid = _first_rows(sheet, request), sheet.to_python(skip_empty_area=False)
    except (BadZipFile, CalamineError, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise request.damaged("an xlsx workbook", error) from None
    start = find_header(first, request)
    body = grid[start + 1 :]
    check_limit(request.file, len(body), "rows")
    columns = {
        name: Column.of_cells([row[place] for row in body])
        for name, place in request.locate(first[start]).items()
    }
    return Table(first[start], columns, np.arange(len(body)) + start + 2, any_locale=True)


def _inspect(content: bytes, request: Request) -> None:
    """See to what Calamine does not: the unpacked size, and errors, which it reads as empty."""
    with ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        check_limit(request.file, sum(part.file_size for part in parts), "bytes of XML or JSON")
        for part in parts:
            xml = archive.read(part) if "worksheets/" in part.filename else b""
            if b' t="e"' in xml:
                request.note("read any cell with an error, such as #DIV/0!, as empty")
            if last := _LAST_CELL.search(xml, 0, 4096):
                width = sum((code - 64) * 26**power for power, code in enumerate(last[1][::-1]))
                check_limit(request.file, width * int(last[2]), "cells in a sheet")


def _first_rows(sheet: CalamineSheet, request: Request) -> list[list[str]]:
    rows = sheet.to_python(skip_empty_area=False, nrows=request.options.header_row or SEARCHED)
    return [list(map(cell_text, row)) for row in rows]


def _choose_sheet(book: CalamineWorkbook, request: Request) -> CalamineSheet:
    names = book.sheet_names
    if (stated := request.options.sheet) is not None:
        for name in names:
            if fold_text(name) == fold_text(stated):
                return book.get_sheet_by_name(name)
        raise request.refusal(
            f"has no sheet {quoted(stated)} ({request.option('sheet')}); {choices(stated, names)}"
        )
    used = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
    if not used:
        raise request.refusal("holds no data. Export it again.")
    # A sheet of remarks may name the columns too, but seldom two of them in one row.
    headed = [
        one for one in used if max(names_found(_first_rows(one, request), request), default=0) > 1
    ]
    used = headed or used
    if len(used) > 1:
        raise request.refusal(
            f"holds data in the sheets {quoted_list(sheet.name for sheet in used)}. Name one in "
            f"{request.option('sheet')}."
        )
    request.note(f"read sheet {quoted(used[0].name)}, the only one with such data")
    return used[0]
