"""regfrt's own source, as one readable ASCII file that `rerun.py` unpacks."""

import base64
from collections.abc import Iterator
from pathlib import Path

from regfrt.audit.installation import source_files
from regfrt.submission.escape import escape

_HEADER = """\
regfrt source, format 1
Each file starts with a line `#text PATH` or `#base64 PATH`. Its lines follow, each after a `|`.
In text, <U+00E9> stands for the character with that code point. rerun.txt unpacks this file.
"""


def source_text() -> bytes:
    """The code, the templates and the licence, laid out as in a wheel."""
    lines = [line for path, file in sorted(source_files().items()) for line in _lines(path, file)]
    return (_HEADER + "\n".join(lines) + "\n").encode("ascii")


def _lines(path: str, file: Path) -> Iterator[str]:
    content = file.read_bytes()
    try:
        text, kind = content.decode().replace("\r\n", "\n"), "text"
    except UnicodeDecodeError:
        text, kind = base64.encodebytes(content).decode(), "base64"
    yield f"#{kind} {escape(path)}"
    for line in text.split("\n"):
        yield escape("|" + line)
