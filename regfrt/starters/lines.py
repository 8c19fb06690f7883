"""How a drafted spec writes its values as YAML, and marks the lines that the user must settle."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

from regfrt.spec.values import spell

MARK = "DECIDE"


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On Windows, another drive.
        return path.absolute().as_posix()


def decide(line: str, question: str) -> str:
    return f"{line.rstrip():<38}  # {MARK}: {question}"


def flow_list(values: Iterable[str | float]) -> str:
    return f"[{', '.join(map(scalar, values))}]"


def scalar(value: str | float | None) -> str:
    """Write a value as a YAML scalar that reads back as itself; None gives empty text."""
    if not isinstance(value, str):
        return "" if value is None else spell(value)
    if re.fullmatch(r"[A-Za-z][\w./-]*", value) and value.lower() not in ("true", "false", "null"):
        return value
    return json.dumps(value, ensure_ascii=not value.isprintable())


def one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
