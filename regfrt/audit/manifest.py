"""The SHA-256 manifest, in the format of `sha256sum`. Nothing here reads a file."""

import re
from collections.abc import Mapping

from regfrt.audit.formats import sha256

_LINE = re.compile(r"([0-9a-f]{64})  ([^\x00-\x1f]+)")


def render(hashes: Mapping[str, str]) -> bytes:
    """`hashes` maps paths, relative and with forward slashes, to their SHA-256."""
    lines = "".join(f"{hashes[path]}  {path}\n" for path in sorted(hashes))
    return lines.encode(errors="replace")


def digest(hashes: Mapping[str, str]) -> str:
    """One hash for many files."""
    return sha256(render(hashes))


def read_manifest(content: bytes) -> tuple[dict[str, str], list[str]]:
    """The hashes by path, and every fault."""
    hashes: dict[str, str] = {}
    faults = []
    for number, line in enumerate(content.decode(errors="replace").splitlines(), start=1):
        if not (match := _LINE.fullmatch(line)):
            faults.append(f"line {number} is not a SHA-256 followed by a path")
        elif not stays_inside(match[2]):
            faults.append(f"line {number} points outside the folder: {match[2]}")
        else:
            hashes[match[2]] = match[1]
    if not faults and render(hashes) != content:
        faults.append("was changed: its lines are repeated, out of order or wrongly ended")
    return hashes, faults


def stays_inside(path: str) -> bool:
    """Whether `path` names something within its folder on every operating system."""
    parts = path.split("/")
    return not re.search(r"[\\:]", path) and all(part.strip(". ") for part in parts)
