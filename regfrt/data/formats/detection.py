"""Which format a file has, and which of its first rows is the header."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from regfrt.data.formats.encoding import marked_encoding
from regfrt.data.formats.table import Request
from regfrt.spec.sources import Format
from regfrt.spec.values import fold_text
from regfrt.support.text import counted

SEARCHED = 100
"""How many rows are searched."""
_NAMES: dict[Format, str] = {
    "csv": "delimited text",
    "xlsx": "an xlsx workbook",
    "xpt": "a SAS transport file",
    "sas7bdat": "a sas7bdat file",
    "dataset_json": "JSON",
    "parquet": "a Parquet file",
    "stata": "a Stata file",
}
_EXTENSIONS: dict[str, Format] = {
    ".csv": "csv",
    ".tsv": "csv",
    ".xlsx": "xlsx",
    ".xlsm": "xlsx",
    ".xpt": "xpt",
    ".sas7bdat": "sas7bdat",
    ".json": "dataset_json",
    ".ndjson": "dataset_json",
    ".parquet": "parquet",
    ".dta": "stata",
}
_SIGNATURES: dict[Format, bytes] = {
    "xlsx": rb"PK\x03\x04",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "parquet": rb"PAR1[\x00-\x1f]",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
}
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an xls or password-protected workbook. Save it as xlsx, unprotected",
    rb"\*\*COMPRESSED\*\*": "made by PROC CPORT. Export it with SAS's XPORT engine",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf": "compressed. Unpack it first",
    rb"%PDF-": "a PDF document. Export the data as CSV",
    rb"\$FL[23]": "an SPSS file. Export it as CSV",
    rb"(?i)\s*<(!doctype|html|\?xml|table)": "a web page or XML. Export the data as CSV",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself",
}


def find_format(content: bytes, request: Request) -> Format:
    """The file's name and its first bytes must agree."""
    if not content:
        raise request.refusal("is empty. Copy or export it again.")
    for signature, what in _UNREADABLE.items():
        if re.match(signature, content[:1000]):
            raise request.refusal(f"is {what}.")
    found = _by_content(content)
    expected = request.options.format or _EXTENSIONS.get(PurePath(request.file).suffix.lower())
    if expected is None or expected == found:
        return found
    seems = "starts like none" if found == "csv" else f"is {_NAMES[found]}"
    raise request.refusal(
        f"should be {_NAMES[expected]}, but {seems}. If it is whole, correct its "
        f"extension or write {request.option('format')}: {found}."
    )


def _by_content(content: bytes) -> Format:
    for name, signature in _SIGNATURES.items():
        if re.match(signature, content):
            return name
    start = content[:1000].decode(marked_encoding(content) or "latin-1", errors="replace")
    return "dataset_json" if re.match(r"\s*(\{|\[\s*[\[{])", start) else "csv"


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
