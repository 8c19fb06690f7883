"""The entries of a ledger and the hash chain that links them. Nothing here reads a file."""

from collections.abc import Sequence
from typing import Any, Literal

import rfc8785

from regfrt.audit.formats import FormatError, Sha256, Stored, Time, parse, sha256
from regfrt.spec.canonical import parse_json
from regfrt.spec.lock import Lock

FREEZING = ("freeze", "amend")
"""The actions that put a version of the spec in force."""


class Entry(Stored):
    """One line of a ledger: who did what, and when."""

    ledger_version: Literal[1] = 1
    sequence: int
    time: Time
    user: str
    action: str
    spec_sha256: Sha256 | None
    details: dict[str, Any]
    previous: Sha256 | None
    sha256: Sha256
    """The SHA-256 of the RFC 8785 form of the entry's other fields."""

    def line(self) -> bytes:
        return rfc8785.dumps(self.model_dump()) + b"\n"

    def computed_sha256(self) -> str:
        return sha256(rfc8785.dumps(self.model_dump(exclude={"sha256"})))


def next_entry(last: Entry | None, **fields: Any) -> Entry:
    """The entry with these fields that follows `last`."""
    entry = Entry(
        sequence=last.sequence + 1 if last else 1,
        previous=last.sha256 if last else None,
        sha256="0" * 64,
        **fields,
    )
    return entry.model_copy(update={"sha256": entry.computed_sha256()})


def render(entries: Sequence[Entry]) -> bytes:
    return b"".join(entry.line() for entry in entries)


def read_chain(content: bytes, after: Entry | None = None) -> tuple[list[Entry], list[str]]:
    """Parse a ledger, and return its readable entries and every fault.

    `after` is the entry that the first line follows.
    """
    *lines, fragment = content.split(b"\n")
    entries: list[Entry] = []
    faults: list[str] = []
    last, follows_readable = after, True
    for number, line in enumerate(lines, start=1):
        try:
            entry = _read_line(line)
        except FormatError as error:
            faults.append(f"line {number} {error}")
            follows_readable = False
            continue
        if follows_readable and (fault := _link_fault(last, entry)):
            faults.append(f"line {number} {fault}")
        entries.append(entry)
        last, follows_readable = entry, True
    if fragment:
        faults.append(f"line {len(lines) + 1} is incomplete: the ledger was cut short")
    return entries, faults


def _read_line(line: bytes) -> Entry:
    entry = parse(line, Entry, "ledger_version")
    try:
        # Git on Windows may add carriage returns; any other liberty could hide a repeated key.
        canonical = entry.line() == line.removesuffix(b"\r") + b"\n"
    except rfc8785.CanonicalizationError:
        canonical = False
    if not canonical or entry.computed_sha256() != entry.sha256:
        raise FormatError(f"(entry {entry.sequence}) was changed after it was written")
    return entry


def _link_fault(last: Entry | None, entry: Entry) -> str | None:
    expected = last.sequence + 1 if last else 1
    if entry.sequence != expected:
        cause = "missing or out of order" if entry.sequence > expected else "out of order"
        return f"holds entry {entry.sequence} where {expected} belongs: entries are {cause}"
    if entry.previous != (last.sha256 if last else None):
        return f"(entry {entry.sequence}) breaks the hash chain: an earlier entry was replaced"
    return None


def frozen_versions(entries: Sequence[Entry]) -> list[Entry]:
    """The freeze and each amendment, in order."""
    return [entry for entry in entries if entry.action in FREEZING]


def current_freeze(entries: Sequence[Entry], spec_sha256: str | None = None) -> Entry | None:
    """The last freeze or amendment, among those with `spec_sha256` if that is given."""
    latest_first = reversed(frozen_versions(entries))
    return next((entry for entry in latest_first if spec_sha256 in (None, entry.spec_sha256)), None)


def time_stamps(entries: Sequence[Entry], freeze: Entry) -> list[Entry]:
    """The time stamps attached to this version of the spec."""
    stamps = [entry for entry in entries if entry.action == "timestamp"]
    later = [entry for entry in stamps if entry.sequence > freeze.sequence]
    return [entry for entry in later if entry.spec_sha256 == freeze.spec_sha256]


def find(entries: Sequence[Entry], entry_sha256: object) -> Entry | None:
    return next((entry for entry in entries if entry.sha256 == entry_sha256), None)


def up_to(entries: Sequence[Entry], last: Entry) -> list[Entry]:
    return [entry for entry in entries if entry.sequence <= last.sequence]


def frozen_spec(entry: Entry) -> bytes:
    """The canonical spec that a freeze or an amendment holds."""
    return str(entry.details.get("spec")).encode()


def lock_of(entry: Entry) -> Lock:
    """The lock that a freeze or an amendment wrote."""
    try:
        canonical = dict(parse_json(frozen_spec(entry)))
        lock = Lock(canonical, frozenset(entry.details["stated"]))
        if lock.sha256 == entry.spec_sha256 == sha256(frozen_spec(entry)):
            return lock
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise FormatError("holds a spec that does not have the hash it states")
