"""regfrt's own source, as one readable ASCII file that `rerun.py` unpacks."""

import base64
import hashlib
from collections.abc import Iterator
from pathlib import Path

from regfrt.resources import TEMPLATES
from regfrt.submission.escape import escape

PROJECT_FILE = TEMPLATES.parent / "pyproject.toml"
_PACKAGE = Path(__file__).resolve().parents[1]
_HEADER = """\
regfrt source, format 1
Each file starts with a line `#text PATH` or `#base64 PATH`. Its lines follow, each after a `|`.
In text, <U+00E9> stands for the character with that code point. rerun.txt unpacks this file.
"""


def source_text() -> bytes:
    """The code, the templates and the licence, laid out as in a wheel."""
    lines = [line for path, file in sorted(_files().items()) for line in _lines(path, file)]
    return (_HEADER + "\n".join(lines) + "\n").encode("ascii")


def source_sha256() -> str:
    """Identifies the code more closely than its version does."""
    return hashlib.sha256(source_text()).hexdigest()


def _files() -> dict[str, Path]:
    root = TEMPLATES.parent
    code = _PACKAGE.rglob("*.py")
    bundled = [*TEMPLATES.rglob("[!.]*"), PROJECT_FILE, root / "LICENSE"]
    return {f"regfrt/{file.relative_to(_PACKAGE).as_posix()}": file for file in code} | {
        f"regfrt/_bundled/{file.relative_to(root).as_posix()}": file
        for file in bundled
        if file.is_file()
    }


def _lines(path: str, file: Path) -> Iterator[str]:
    content = file.read_bytes()
    try:
        text, kind = content.decode().replace("\r\n", "\n"), "text"
    except UnicodeDecodeError:
        text, kind = base64.encodebytes(content).decode(), "base64"
    yield f"#{kind} {escape(path)}"
    for line in text.split("\n"):
        yield escape("|" + line)
