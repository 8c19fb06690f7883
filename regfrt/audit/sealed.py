"""Opening a sealed folder: a run, a package or a simulation."""

from dataclasses import dataclass
from pathlib import Path

from regfrt.audit import chain, contents
from regfrt.audit.contents import FolderRecord, Inventory
from regfrt.audit.disk import explained, read_file, take_inventory
from regfrt.audit.environment import Environment
from regfrt.audit.trail import Trail, work_trail
from regfrt.audit.verification import READ, Findings, check_folder
from regfrt.errors import RefusedError, VerificationError


@dataclass(frozen=True)
class Sealed:
    path: Path
    record: FolderRecord
    environment: Environment
    started: chain.Entry
    findings: Findings
    inventory: Inventory

    @property
    def entries(self) -> list[chain.Entry]:
        return self.findings.entries

    @property
    def trail(self) -> Trail:
        return work_trail(self.entries, self.environment, self.started)

    def read(self, name: str) -> bytes:
        """The content of a file; no name leads outside the folder."""
        if name not in self.inventory.hashes:
            raise VerificationError(f"{self.path} has no file {name}.")
        return read_file(self.path / name)


def verify_folder(folder: Path) -> Findings:
    """Check hashes, ledger and signatures, and return every fault."""
    return _examine(folder)[0]


def open_sealed(
    folder: Path, kind: contents.Kind | None = None, *, verified: bool = True
) -> Sealed:
    """Open a folder that is intact or, without `verified`, at least readable and free of links."""
    found, inventory = _examine(folder)
    record, environment = found.record, found.environment
    started = chain.find(found.entries, record and record.started)
    if inventory.irregular or (verified and found.faults):
        raise failure(folder, found.faults)
    if record is None or environment is None or started is None:
        raise failure(folder, found.faults)
    if kind is not None and record.kind != kind:
        raise RefusedError(f"{folder} is a {record.kind} folder, and a {kind} folder is needed.")
    return Sealed(folder, record, environment, started, found, inventory)


def failure(place: Path, faults: list[str]) -> VerificationError:
    # A file's name is anybody's text: it must not move the cursor or start a line of its own.
    lines = [fault if fault.isprintable() else ascii(fault)[1:-1] for fault in faults]
    return VerificationError("\n  ".join([f"{place} fails verification:", *lines]))


def _examine(folder: Path) -> tuple[Findings, Inventory]:
    with explained(f"Cannot read {folder}"):
        names = {path.name for path in folder.iterdir()}
    if not names & {contents.MANIFEST, contents.RECORD, contents.LEDGER}:
        raise RefusedError(
            f"{folder} is not a run, a package or a simulation: it has no {contents.MANIFEST}. "
            "Name the folder that was given as --out."
        )
    inventory = take_inventory(folder)
    documents = {name: read_file(folder / name) for name in READ if name in inventory.hashes}
    return check_folder(inventory, documents), inventory
