"""Verifying what lies beside a spec: its ledger, its lock and its earlier versions."""

from pathlib import Path

from regfrt.audit import chain
from regfrt.audit.disk import read_file
from regfrt.audit.freezing import require_frozen, version_path
from regfrt.audit.ledger import StudyLedger
from regfrt.audit.verification import Findings, entry_faults
from regfrt.errors import RefusedError, SpecError
from regfrt.spec.base import Section
from regfrt.spec.lock import lock_path


def verify_study(path: Path, model: type[Section]) -> Findings:
    """Check that the spec at `path` is frozen and unchanged, and that its ledger is sound."""
    ledger, found = StudyLedger(path), Findings()
    if not ledger.path.exists():
        if not lock_path(path).exists():
            raise RefusedError(f"{path} is neither a folder made by regfrt nor a frozen spec.")
        found.add(ledger.path.name, "is missing")
        return found
    found.entries, faults = chain.read_chain(ledger.content())
    found.add(ledger.path.name, *faults, *entry_faults(found.entries))
    if not found.intact:
        return found
    found.freeze = chain.current_freeze(found.entries)
    try:
        require_frozen(path, model)
    except SpecError as error:
        found.faults += str(error).splitlines()
    for number, entry in enumerate(chain.frozen_versions(found.entries)[:-1], start=1):
        kept = version_path(path, number)
        if kept.exists() and read_file(kept) != chain.frozen_spec(entry):
            found.add(kept.name, f"is not the version that entry {entry.sequence} froze")
    return found
