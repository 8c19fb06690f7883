"""Whether a sealed folder is intact. Nothing here reads a file."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from regfrt.audit import chain, contents
from regfrt.audit.chain import Entry
from regfrt.audit.contents import FolderRecord, Inventory, Seals
from regfrt.audit.environment import Environment
from regfrt.audit.formats import FormatError, parse, sha256
from regfrt.audit.signatures import Signed, checked_signature, valid_signatures
from regfrt.errors import SpecError
from regfrt.spec import Spec
from regfrt.spec.lock import Lock, make_lock, parse_lock

NEEDED = (contents.MANIFEST, contents.RECORD, contents.LEDGER, contents.SPEC, contents.ENVIRONMENT)
_READ = (*NEEDED, contents.SIGNATURE_LEDGER, contents.SPEC_TEXT, contents.LOCK, contents.RESULTS)
LINE_ENDS = "was changed, in its line endings only"


@dataclass
class Findings:
    """What verification found. Its other fields can be relied on only if there is no fault."""

    faults: list[str] = field(default_factory=list)
    """The faults found. Each starts with the name of a file."""
    notes: list[str] = field(default_factory=list)
    """Remarks on what was found and is no fault."""
    seals: Seals = contents.AT_THE_TOP
    files: int = 0
    record: FolderRecord | None = None
    environment: Environment | None = None
    entries: list[Entry] = field(default_factory=list)
    """The ledger, with any signatures made on the finished folder."""
    sealed_by: Entry | None = None
    """The entry that holds the hash of the folder's contents."""
    freeze: Entry | None = None
    """The entry that froze the spec; None for a draft."""

    @property
    def intact(self) -> bool:
        return not self.faults

    @property
    def signatures(self) -> list[Signed]:
        return valid_signatures(self.entries, self.freeze)

    def add(self, file: str, *faults: str) -> None:
        self.faults += [f"{self.seals.path(file)}: {fault}" for fault in faults]

    @contextmanager
    def about(self, file: str) -> Iterator[None]:
        """Record a `FormatError` raised in the block as a fault of `file`."""
        try:
            yield
        except FormatError as error:
            self.add(file, str(error))


def check_folder(inventory: Inventory, seals: Seals, read: Callable[[str], bytes]) -> Findings:
    """Check a folder's files, ledger, spec and results against each other.

    `read` gives the content of a file of the inventory.
    """
    found = Findings(seals=seals, files=len(inventory.hashes))
    found.notes = [
        f"{name!r} was left by a file manager or an office program, and is ignored."
        for name in sorted(inventory.litter)
    ]
    found.faults = [f"{name}: {fault}" for name, fault in sorted(inventory.irregular.items())]
    paths = {name: seals.path(name) for name in _READ}
    documents = {name: read(path) for name, path in paths.items() if path in inventory.hashes}
    listed = _read_documents(found, documents)
    pages = _read_ledgers(found, documents)
    converted = _check_files(found, inventory, listed, pages, read)
    # So that new line endings are one fault, and do not pass for other results as well.
    documents = {name: converted.get(paths[name], documents[name]) for name in documents}
    if found.record is not None and contents.LEDGER in documents:
        _check_seal(found, found.record, listed)
        _check_spec(found, found.record, documents)
    if contents.RESULTS in documents:
        _check_results(found, documents[contents.RESULTS])
    return found


def entry_faults(entries: Sequence[Entry]) -> Iterator[str]:
    """What is wrong with the specs, signatures and time stamps that the entries hold."""
    for entry in entries:
        try:
            if entry.action in chain.FREEZING:
                chain.lock_of(entry)
            elif entry.action == "sign":
                checked_signature(entries, entry)
            elif entry.action == "timestamp":
                from regfrt.audit.timestamps import checked_stamp

                checked_stamp(entries, entry, roots=[])
        except FormatError as error:
            yield f"entry {entry.sequence} {error}"


def _read_documents(found: Findings, documents: Mapping[str, bytes]) -> dict[str, str] | None:
    """Fill in the record and the environment, and return what the manifest lists."""
    if contents.RECORD in documents:
        with found.about(contents.RECORD):
            found.record = parse(documents[contents.RECORD], FolderRecord, "format_version")
    if contents.ENVIRONMENT in documents:
        with found.about(contents.ENVIRONMENT):
            content = documents[contents.ENVIRONMENT]
            found.environment = parse(content, Environment, "environment_version")
    if (manifest := documents.get(contents.MANIFEST)) is None:
        return None
    listed, faults = contents.read_manifest(manifest)
    if faults and manifest.replace(b"\r", b"") == contents.render_manifest(listed):
        faults = [LINE_ENDS]
    found.add(contents.MANIFEST, *faults)
    return listed


def _read_ledgers(found: Findings, documents: Mapping[str, bytes]) -> dict[str, str]:
    """Fill in the entries, and return the signature pages that they vouch for."""
    history, faults = chain.read_chain(documents.get(contents.LEDGER, b""))
    found.add(contents.LEDGER, *faults, *entry_faults(history))
    found.sealed_by = history[-1] if history else None
    later, faults = chain.read_chain(documents.get(contents.SIGNATURE_LEDGER, b""), found.sealed_by)
    found.entries = history + later
    if documents.get(contents.SIGNATURE_LEDGER) == b"":
        faults.append("is empty: its signatures were stripped")
    pages: dict[str, str] = {}
    for entry in later:
        try:
            signed = checked_signature(found.entries, entry)
            if entry.action != "sign" or signed.entry != (history and history[-1].sha256):
                raise FormatError("is not a signature on this folder")
        except FormatError as error:
            faults.append(f"entry {entry.sequence} {error}")
        else:
            pages = signed.pages | pages  # A later signer cannot replace an earlier page.
    found.add(contents.SIGNATURE_LEDGER, *faults)
    return {found.seals.path(name): value for name, value in pages.items()}


def _check_files(
    found: Findings,
    inventory: Inventory,
    listed: dict[str, str] | None,
    pages: dict[str, str],
    read: Callable[[str], bytes],
) -> dict[str, bytes]:
    """Record missing, changed and added files.

    Returns the original content of those in which only the line endings changed.
    """
    present, seals, converted = inventory.hashes, found.seals, {}
    expected = pages | (listed or {})
    unlisted = (seals.path(contents.MANIFEST), seals.path(contents.SIGNATURE_LEDGER))
    for name in sorted({*map(seals.path, NEEDED), *expected, *present} - set(inventory.irregular)):
        if name not in present:
            found.add(name, "is missing")
        elif name in expected:
            if present[name] == expected[name]:
                continue
            if (original := _with_line_endings(read(name), expected[name])) is not None:
                converted[name] = original
            found.add(name, LINE_ENDS if name in converted else "was changed")
        elif listed is None or name in unlisted:
            continue
        elif seals.is_of_a_signature(name):
            found.add(name, "belongs to no signature: it was added, or its signature was stripped")
        else:
            found.add(name, "was added")
    return converted


def _with_line_endings(content: bytes, wanted_sha256: str) -> bytes | None:
    plain = content.replace(b"\r\n", b"\n")
    forms = (plain, plain.replace(b"\n", b"\r\n"))
    return next((form for form in forms if sha256(form) == wanted_sha256), None)


def _check_seal(found: Findings, record: FolderRecord, listed: dict[str, str] | None) -> None:
    """Check that the folder and its ledger belong together.

    The folder names its first entry and the last entry hashes the folder, so neither can go.
    """
    started, last = chain.find(found.entries, record.started), found.sealed_by
    if started is None or last is None:
        fault = f"lacks the start of this {record.kind}: it was cut or rewritten"
        found.add(contents.LEDGER, fault)
        return
    if last.action != f"{record.kind}_finished" or last.details.get("start") != started.sequence:
        fault = f"does not end with the finish of this {record.kind}: it was cut short or extended"
        found.add(contents.LEDGER, fault)
        return
    stated = (f"{record.kind}_started", record.spec_sha256, record.draft)
    if (started.action, started.spec_sha256, started.details.get("draft")) != stated:
        found.add(contents.RECORD, f"contradicts entry {started.sequence} of the ledger")
    ledger = found.seals.path(contents.LEDGER)
    hashes = {name: value for name, value in (listed or {}).items() if name != ledger}
    if listed is not None and contents.digest(hashes) != last.details.get("contents_sha256"):
        found.add(contents.MANIFEST, "was rewritten: it is not the one that the ledger records")


def _check_spec(found: Findings, record: FolderRecord, documents: Mapping[str, bytes]) -> None:
    if contents.SPEC in documents and sha256(documents[contents.SPEC]) != record.spec_sha256:
        found.add(contents.SPEC, f"does not have the hash that {contents.RECORD} states")
    if record.draft:
        return
    found.freeze = freeze = chain.current_freeze(found.entries, record.spec_sha256)
    if freeze is None:
        found.add(contents.LEDGER, "does not show that this spec was frozen before it was run")
    elif record.kind != "simulation":
        with suppress(FormatError):  # Already reported, as a fault of the ledger.
            for name, fault in _copy_faults(chain.lock_of(freeze), documents):
                found.add(name, fault)


def _check_results(found: Findings, content: bytes) -> None:
    runs = [entry for entry in found.entries if entry.action == "run_finished"]
    if not runs or found.record is None or found.record.kind == "simulation":
        return
    try:
        spec_sha256 = json.loads(content)["spec_sha256"]
    except (ValueError, KeyError, TypeError, RecursionError):
        spec_sha256 = None
    if sha256(content) != runs[-1].details.get("results_sha256"):
        found.add(contents.RESULTS, "is not what the ledger records as the results of the run")
    elif spec_sha256 != found.record.spec_sha256:
        found.add(contents.RESULTS, "belongs to another spec")


def _copy_faults(frozen: Lock, documents: Mapping[str, bytes]) -> Iterator[tuple[str, str]]:
    """The name and fault of each copy of the spec in a folder that says something else."""
    try:
        if contents.LOCK in documents and parse_lock(documents[contents.LOCK], "it") != frozen:
            yield contents.LOCK, "is not the lock that the ledger records"
    except SpecError as error:
        yield contents.LOCK, str(error).removeprefix("it ")
    if contents.SPEC_TEXT not in documents:
        return
    try:
        text = make_lock(contents.SPEC_TEXT, Spec, documents[contents.SPEC_TEXT], rules=False)
        changes = frozen.changes_to(text, Spec)
    except SpecError as error:
        yield contents.SPEC_TEXT, "cannot be read as a spec: " + " ".join(str(error).split())
        return
    for change in changes:
        yield contents.SPEC_TEXT, f"differs from the frozen spec in {change}"
