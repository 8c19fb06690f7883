"""The character encoding of a text file."""

import io

from regfrt.data.formats.table import Request
from regfrt.support.text import encoding_by_mark

_BLOCK = 1 << 20
ASSUMED_CODE_PAGE = "is not UTF-8, and was read as Windows-1252 (Western European)"


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, show."""
    if marked := encoding_by_mark(content):
        return marked
    even, odd = content[:2000:2], content[1:2000:2]
    for zeros, others, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if 2 * zeros.count(0) > len(zeros) and 10 * others.count(0) < len(others):
            return encoding
    return None


def open_text(content: bytes, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding=encoding, newline="")


def note_marked_encoding(encoding: str, request: Request) -> None:
    request.note(f"read as {encoding.removesuffix('-sig').upper()}, as its first bytes show")


def note_western_encoding(request: Request) -> None:
    request.note(f"{ASSUMED_CODE_PAGE}; {request.option('encoding')} states another code page")


def find_encoding(content: bytes, request: Request) -> str:
    """Find an encoding in which the whole file is text, or refuse the file."""
    marked = marked_encoding(content)
    known = marked or request.options.encoding
    for encoding in [known] if known else ["utf-8", "cp1252"]:
        if not _decodes(content, encoding, request):
            continue
        if marked:
            note_marked_encoding(marked, request)
        elif not known and encoding != "utf-8":
            note_western_encoding(request)
        return encoding
    raise request.refusal(
        f"is not text in {known or 'UTF-8 or Windows-1252'}. If the file is undamaged, state its "
        f"code page in {request.option('encoding')}, or save it as UTF-8."
    )


def _decodes(content: bytes, encoding: str, request: Request) -> bool:
    with open_text(content, encoding) as stream:
        try:
            while block := stream.read(_BLOCK):
                if "\0" in block:
                    raise request.damaged("text", "it holds zero bytes")
        except UnicodeError:
            return False
    return True
