"""The text of a spec file, however an editor saved it."""

import re
import warnings
from pathlib import Path

from regfrt.errors import SpecError
from regfrt.spec.document import MAX_BYTES
from regfrt.support.text import encoding_by_mark


def read_bytes(path: Path) -> bytes:
    """The file's content; of a file beyond the limit, just enough for `decode` to refuse it."""
    if path.is_dir():
        raise SpecError(f"{path} is a folder. Name the YAML file.")
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        as_text = path.with_name(f"{path.name}.txt")
        hint = f" There is {as_text.name}: Notepad adds that ending." if as_text.exists() else ""
        raise SpecError(f"{path}: no such file.{hint}") from None
    except OSError as error:
        raise SpecError(f"{path}: cannot be read: {error.strerror}.") from None


def decode(content: bytes, name: str) -> str:
    """UTF-8, UTF-16 or UTF-32; failing those Windows-1252, with a warning. Lines end in LF."""
    if len(content) > MAX_BYTES:
        raise SpecError(f"{name} is larger than {MAX_BYTES:,} bytes, the limit for a spec.")
    unicode = _unicode_encoding(content)
    try:
        text, guessed = content.decode(unicode), False
    except UnicodeDecodeError:
        text, guessed = content.decode("cp1252", errors="replace"), True
    if "\0" in text or (guessed and unicode.startswith(("utf-16", "utf-32"))):
        raise SpecError(f"{name} is not a text file, or is cut short. Save it as plain UTF-8.")
    partly_unicode = guessed and not content.decode("utf-8", errors="ignore").isascii()
    if partly_unicode or (guessed and "\ufffd" in text):
        raise SpecError(f"{name} is neither UTF-8 nor Windows-1252 throughout. Save it as UTF-8.")
    text = re.sub(r"\r+\n|\r", "\n", text).removesuffix("\x1a")
    if guessed:
        _warn_of_code_page(text, name)
    return text


def _unicode_encoding(content: bytes) -> str:
    if marked := encoding_by_mark(content):
        return marked
    # Without a mark, YAML tells UTF-16 by the zero byte of its first, ASCII, character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(content[:2].find(0), "utf-8")


def _warn_of_code_page(text: str, name: str) -> None:
    number, line = next(pair for pair in enumerate(text.split("\n"), 1) if not pair[1].isascii())
    warnings.warn(
        f"{name} is not UTF-8 and was read as Windows-1252, so that line {number} is: "
        f"{line.strip()[:80]}\nIf that is wrong, save the file as UTF-8.",
        UnicodeWarning,
        stacklevel=1,
    )
