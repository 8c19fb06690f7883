"""The frozen plans that a ledger holds, against their stored copies. Nothing here reads a file."""

from collections.abc import Iterator, Mapping

from regfrt.audit import chain, layout
from regfrt.audit.errors import FormatError
from regfrt.audit.formats import sha256
from regfrt.errors import SpecError
from regfrt.spec import Spec
from regfrt.spec.canonical import parse_json
from regfrt.spec.lock import Lock, make_lock, parse_lock


def lock_of(entry: chain.Entry) -> Lock:
    """The lock that a freeze or an amendment wrote."""
    try:
        canonical = dict(parse_json(chain.frozen_spec(entry)))
        lock = Lock(canonical, frozenset(entry.details["stated"]))
        if lock.sha256 == entry.spec_sha256 == sha256(chain.frozen_spec(entry)):
            return lock
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise FormatError("holds a spec that does not have the hash it states")


def copy_faults(frozen: Lock, documents: Mapping[str, bytes]) -> Iterator[tuple[str, str]]:
    """The name and fault of each copy of the spec in a folder that says something else."""
    try:
        if layout.LOCK in documents and parse_lock(documents[layout.LOCK], "it") != frozen:
            yield layout.LOCK, "is not the lock that the ledger records"
    except SpecError as error:
        yield layout.LOCK, str(error).removeprefix("it ")
    if layout.SPEC_TEXT not in documents:
        return
    try:
        text = make_lock(layout.SPEC_TEXT, Spec, documents[layout.SPEC_TEXT], rules=False)
        changes = frozen.changes_to(text, Spec)
    except SpecError as error:
        yield layout.SPEC_TEXT, "cannot be read as a spec: " + " ".join(str(error).split())
        return
    for change in changes:
        yield layout.SPEC_TEXT, f"differs from the frozen spec in {change}"
