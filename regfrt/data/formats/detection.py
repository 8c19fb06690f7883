"""How a file is packed, which format it has, and which of its first rows is the header."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePath
from typing import Any

from regfrt.data.formats.encoding import marked_encoding
from regfrt.data.formats.table import Request
from regfrt.data.limits import check_limit
from regfrt.spec.sources import Format
from regfrt.spec.values import fold_text
from regfrt.support.text import counted

SEARCHED = 100
"""How many of a file's first rows are searched for the header."""
_BLOCK = 1 << 24
_NAMES: dict[Format, str] = {
    "csv": "delimited text",
    "xlsx": "an xlsx workbook",
    "xpt": "a SAS transport file",
    "sas7bdat": "a sas7bdat file",
    "dataset_json": "JSON",
    "parquet": "a Parquet file",
    "stata": "a Stata file",
    "r": "an R data file",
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
    ".dsjc": "dataset_json",
    ".rds": "r",
    ".rda": "r",
    ".rdata": "r",
    ".parquet": "parquet",
    ".dta": "stata",
}
_SIGNATURES: dict[Format, bytes] = {
    "xlsx": rb"PK\x03\x04",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "parquet": rb"PAR1[\x00-\x1f]",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "r": rb"RD[XBA][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n[0-9]{6}\r?\n",
}
_PACKED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_PACKED_ENDINGS = (".gz", ".bz2", ".xz")
_ALWAYS_PACKED = (".dsjc", ".rds", ".rda", ".rdata")
_SIZE_LIMITS: dict[Format, str] = {"dataset_json": "bytes of XML or JSON", "r": "bytes of R data"}
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an xls or password-protected workbook. Save it as xlsx, unprotected",
    rb"\*\*COMPRESSED\*\*": "made by PROC CPORT. Export it with SAS's XPORT engine",
    rb"7z\xbc\xaf|\x28\xb5\x2f\xfd": "compressed with 7-Zip or Zstandard. Unpack it first",
    rb"%PDF-": "a PDF document. Export the data as CSV",
    rb"\$FL[23]": "an SPSS file. Export it as CSV",
    rb"(?i)\s*<(!doctype|html|\?xml|table)": "a web page or XML. Export the data as CSV",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself",
}


def _extension(request: Request) -> str:
    """The extension of the file's content: `.csv` for trial.csv.gz."""
    path = PurePath(request.file.lower())
    return (path.with_suffix("") if path.suffix in _PACKED_ENDINGS else path).suffix


def _expected(request: Request) -> Format | None:
    return request.options.format or _EXTENSIONS.get(_extension(request))


def unpack(content: bytes, request: Request) -> bytes:
    """Decompress a file, within the limit on its size. An uncompressed one is returned as it is."""
    content = _unpack_once(content, request)
    # R compresses by itself, so that trial.rds.gz is packed twice.
    return _unpack_once(content, request) if _expected(request) == "r" else content


def _unpack_once(content: bytes, request: Request) -> bytes:
    opener = next(
        (open_packed for mark, open_packed in _PACKED.items() if re.match(mark, content)), None
    )
    bare = _extension(request) == ".dsjc" and re.match(rb"\x78[\x01\x5e\x9c\xda]", content)
    if opener is None and not bare:
        return content
    ending = PurePath(request.file).suffix.lower()
    if ending in _EXTENSIONS and ending not in _ALWAYS_PACKED and not request.options.format:
        raise request.refusal("is compressed. Unpack it, or end its name in .gz, .bz2 or .xz.")
    unpacked, limit = io.BytesIO(), None
    try:
        for block in _blocks(opener(io.BytesIO(content))) if opener else _inflated(content):
            limit = limit or _SIZE_LIMITS.get(_expected(request) or _by_content(block), "bytes")
            check_limit(f"{request.file}, once unpacked", unpacked.tell() + len(block), limit)
            unpacked.write(block)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise request.damaged("a compressed file", error) from None
    return unpacked.getvalue()


def _blocks(stream: io.BufferedIOBase) -> Iterator[bytes]:
    with stream:
        while block := stream.read(_BLOCK):
            yield block


def _inflated(content: bytes) -> Iterator[bytes]:
    """Decompress a zlib stream, which compressed Dataset-JSON may be in place of a gzip file."""
    stream = zlib.decompressobj()
    while not stream.eof:
        if not (block := stream.decompress(content, _BLOCK)) and not stream.eof:
            raise EOFError("it ends too soon")
        content = stream.unconsumed_tail
        yield block


def find_format(content: bytes, request: Request) -> Format:
    """Find the file's format from its first bytes. Refuse it if its name or `format` disagrees."""
    if not content:
        raise request.refusal("is empty. Copy or export it again.")
    for signature, what in _UNREADABLE.items():
        if re.match(signature, content[:1000]):
            raise request.refusal(f"is {what}.")
    found = _by_content(content)
    expected = _expected(request)
    if expected is None or expected == found:
        return found
    seems = "its content is not" if found == "csv" else f"is {_NAMES[found]}"
    raise request.refusal(
        f"should be {_NAMES[expected]}, but {seems}. If the file is undamaged, correct its "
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
    wanted = set(map(fold_text, request.wanted)) - {""}
    return [len(wanted.intersection(map(fold_text, row))) for row in rows]


def filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def find_header(rows: Sequence[Sequence[str]], request: Request) -> int:
    """The header's position: `header_row` if stated, or the first row naming most wanted columns.

    If no row names any, it is the first that is mostly filled.
    """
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
