"""The byte-order marks with which Windows programs begin a text file."""

import codecs

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def encoding_by_mark(content: bytes) -> str | None:
    """The encoding that reads `content` and drops its mark; None if it has no mark."""
    return next((name for mark, name in _ENCODINGS.items() if content.startswith(mark)), None)
