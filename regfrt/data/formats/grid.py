"""Finding the header among the first rows of a text file or a sheet."""

from collections.abc import Sequence

from regfrt.data.formats.table import Request
from regfrt.spec.values import fold_text
from regfrt.words import counted

SEARCHED = 100
"""How many rows are searched."""


def names_found(rows: Sequence[Sequence[str]], request: Request) -> list[int]:
    """How many of the wanted columns each row names."""
    wanted = set(map(fold_text, request.wanted))
    return [len(wanted.intersection(map(fold_text, row))) for row in rows]


def filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def find_header(rows: Sequence[Sequence[str]], request: Request) -> int:
    """The position of the first row that names most wanted columns, or else is mostly filled."""
    if not any(map(filled, rows)):
        raise request.refusal("holds no data. Export it again.")
    if (stated := request.options.header_row) is not None:
        if stated > len(rows) or not filled(rows[stated - 1]):
            raise request.refusal(f"row {stated} is empty; correct {request.option('header_row')}.")
        return stated - 1
    found = names_found(rows, request)
    if max(found):
        place = found.index(max(found))
    else:
        widest = max(map(filled, rows))
        place = next(place for place, row in enumerate(rows) if 2 * filled(row) > widest)
    if place:
        request.note(f"took row {place + 1} as the header, skipping {counted(place, 'row')} above")
    return place
