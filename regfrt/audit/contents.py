"""What a sealed folder holds, be it a run, a package or a simulation. Nothing here reads a file."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any, Literal

from regfrt.audit.formats import Sha256, Stored, sha256

RECORD = "folder.json"
LEDGER = "ledger.jsonl"
MANIFEST = "manifest-sha256.txt"
ENVIRONMENT = "environment.json"
SPEC = "spec.json"
"""The file of the spec's canonical form, whose SHA-256 is the spec's hash."""

# Cross-checked wherever they are present.
SPEC_TEXT = "spec.yaml"
LOCK = "spec-lock.json"
RESULTS = "results.json"

# The figures of the study report's tables as data. Runs of earlier releases lack them.
ARD = "ard.csv"
ARS = "ars.json"

# Added by `regfrt sign`, and so outside the manifest.
SIGNATURES = "signatures"
SIGNATURE_LEDGER = f"{SIGNATURES}/ledger.jsonl"

MODULE = "m5"
SEAL_PREFIX = "seal-"
PROGRAMS = "datasets/{study}/analysis/legacy/programs"
"""The folder within `MODULE` where a package keeps its manifest, ledger and other seals."""

Kind = Literal["run", "package", "simulation"]
_LINE = re.compile(r"([0-9a-f]{64})  ([^\x00-\x1f]+)")


@dataclass(frozen=True)
class Seals:
    """Where the manifest, ledger and other seals lie: at the top, or among a package's programs."""

    home: str | None = None

    def path(self, name: str) -> str:
        """Return the path at which the file `name` is stored.

        An eCTD takes neither JSON nor HTML, nor a folder of ours, so a package has flat text files.
        """
        if self.home is None or name.startswith(f"{MODULE}/"):
            return name
        flat = re.sub(r"[/.](?!(txt|pdf)$)", "-", name)
        return f"{self.home}/{SEAL_PREFIX}{flat}{'' if '.' in flat else '.txt'}"

    def is_of_a_signature(self, path: str) -> bool:
        return path.startswith(self.path(f"{SIGNATURES}/").removesuffix(".txt"))

    def own_folders(self, listed: Iterable[str]) -> set[str] | None:
        """The folders of a package's `listed` files, since other people's may lie around them.

        Outside a package it is None, which stands for all folders.
        """
        if self.home is None:
            return None
        return {self.home, *(str(PurePosixPath(path).parent) for path in listed)}


AT_THE_TOP = Seals()


class FolderRecord(Stored):
    """The content of `folder.json`."""

    format_version: Literal[1, 2] = 2
    kind: Kind
    draft: bool
    spec_sha256: Sha256
    started: Sha256
    """The hash of the ledger entry with which the work began."""
    details: dict[str, Any]
    """What a reader of this kind of folder needs besides."""


@dataclass
class Inventory:
    """The files found in a folder. Paths are relative to it, with forward slashes."""

    hashes: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each ordinary file."""
    irregular: dict[str, str] = field(default_factory=dict)
    """What is wrong with each entry that is neither an ordinary file nor a folder."""
    litter: list[str] = field(default_factory=list)
    """What a file manager or an office program leaves in a folder that it has shown."""


def render_manifest(hashes: Mapping[str, str]) -> bytes:
    """Format a manifest as `sha256sum` does. The paths are relative, with forward slashes."""
    lines = "".join(f"{hashes[path]}  {path}\n" for path in sorted(hashes))
    return lines.encode(errors="replace")


def digest(hashes: Mapping[str, str]) -> str:
    """One hash for many files: the SHA-256 of their manifest."""
    return sha256(render_manifest(hashes))


def read_manifest(content: bytes) -> tuple[dict[str, str], list[str]]:
    """Parse a manifest, and return its hashes by path and every fault."""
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
