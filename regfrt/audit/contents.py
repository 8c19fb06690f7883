"""What a sealed folder holds, be it a run, a package or a simulation. Nothing here reads a file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from regfrt.audit.formats import Sha256, Stored, sha256

RECORD = "folder.json"
LEDGER = "ledger.jsonl"
MANIFEST = "manifest-sha256.txt"
ENVIRONMENT = "environment.json"
SPEC = "spec.json"
"""The canonical form, whose SHA-256 is the spec's hash."""

# Cross-checked wherever they are present.
SPEC_TEXT = "spec.yaml"
LOCK = "spec-lock.json"
RESULTS = "results.json"

# Added by `regfrt sign`, and so outside the manifest.
SIGNATURES = "signatures"
SIGNATURE_LEDGER = f"{SIGNATURES}/ledger.jsonl"

Kind = Literal["run", "package", "simulation"]
_LINE = re.compile(r"([0-9a-f]{64})  ([^\x00-\x1f]+)")


class FolderRecord(Stored):
    """The content of `folder.json`."""

    format_version: Literal[1] = 1
    kind: Kind
    draft: bool
    spec_sha256: Sha256
    started: Sha256
    """The hash of the ledger entry with which the work began."""
    details: dict[str, Any]
    """What a reader of this kind of folder needs besides."""


@dataclass
class Inventory:
    """Paths are relative to the folder, with forward slashes."""

    hashes: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each ordinary file."""
    irregular: dict[str, str] = field(default_factory=dict)
    """For everything else but folders, what is wrong with it."""


def render_manifest(hashes: Mapping[str, str]) -> bytes:
    """As `sha256sum` writes it. The paths are relative, with forward slashes."""
    lines = "".join(f"{hashes[path]}  {path}\n" for path in sorted(hashes))
    return lines.encode(errors="replace")


def digest(hashes: Mapping[str, str]) -> str:
    """One hash for many files."""
    return sha256(render_manifest(hashes))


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
    if not faults and render_manifest(hashes) != content:
        faults.append("was changed: its lines are repeated, out of order or wrongly ended")
    return hashes, faults


def stays_inside(path: str) -> bool:
    """Whether `path` names something within its folder on every operating system."""
    parts = path.split("/")
    return not re.search(r"[\\:]", path) and all(part.strip(". ") for part in parts)
