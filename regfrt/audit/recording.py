"""Work that the ledger records from start to end, and that yields a sealed folder."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from regfrt.audit import chain, contents
from regfrt.audit.contents import FolderRecord, Seals
from regfrt.audit.disk import (
    check_destination,
    explained,
    staged,
    take_inventory,
    terminating_cleanly,
    write_files,
)
from regfrt.audit.environment import current_environment
from regfrt.audit.formats import json_bytes, sha256
from regfrt.audit.ledger import Ledger
from regfrt.audit.trail import work_trail
from regfrt.errors import DataError, RegfrtError, SpecError, VerificationError


class Job:
    """A run, package or simulation in progress, as `recorded` yields it."""

    def __init__(self, entries: list[chain.Entry], out: Path, stack: ExitStack) -> None:
        self._out, self._stack = out, stack
        self.started = entries[-1]
        self.environment = current_environment()
        self.trail = work_trail(entries, self.environment, self.started)
        """The history up to the start of this work, for the documents."""
        self.details: dict[str, Any] = {}
        """Further facts that the work stores in `folder.json`."""
        self.seals: Seals = contents.AT_THE_TOP

    @cached_property
    def folder(self) -> Path:
        """The folder to write to. It is made on first use, so an earlier kill leaves nothing."""
        return self._stack.enter_context(staged(self._out))


@contextmanager
def recorded(
    ledger: Ledger, kind: contents.Kind, spec: bytes, out: Path, *, draft: bool, **settings: Any
) -> Iterator[Job]:
    """Record the start of work on the canonical `spec`, then its end, failure or interruption.

    What the block writes to `job.folder` is sealed and appears as `out`, whole or not at all.
    """
    check_destination(out)
    spec_sha256 = sha256(spec)
    with terminating_cleanly():
        with ledger.held():
            entries = ledger.read()
            freeze = chain.current_freeze(entries)
            if not draft and (freeze is None or freeze.spec_sha256 != spec_sha256):
                raise SpecError(
                    "This is not the spec that the ledger records as frozen. If it was amended "
                    "while the command started, run the command again."
                )
            started = ledger.append(f"{kind}_started", spec_sha256, draft=draft, **settings)
        try:
            with ExitStack() as stack:
                job = Job([*entries, started], out, stack)
                yield job
                _seal(job, ledger, kind, spec)
        except BaseException as error:
            ending = "failed" if isinstance(error, Exception) else "interrupted"
            # If this cannot be written either, the start without an end still tells the story.
            with suppress(RegfrtError), explained("Cannot record the failure"):
                # What is wrong with the data of a look could tell the arms apart.
                discreet = "look" in settings and isinstance(error, DataError | VerificationError)
                cause = type(error).__name__ if discreet else _cause(error, out)
                ledger.append(f"{kind}_{ending}", spec_sha256, start=started.sequence, cause=cause)
            raise


def _seal(job: Job, ledger: Ledger, kind: contents.Kind, spec: bytes) -> None:
    folder = job.folder
    record = FolderRecord(
        kind=kind,
        draft=job.trail.draft,
        spec_sha256=sha256(spec),
        started=job.started.sha256,
        details=job.details,
    )
    path = job.seals.path
    standard = {
        contents.SPEC: spec,
        contents.RECORD: json_bytes(record),
        contents.ENVIRONMENT: json_bytes(job.environment),
    }
    write_files(folder, {path(name): content for name, content in standard.items()})
    hashes = take_inventory(folder).hashes
    inputs = job.details.get("inputs", {})
    finished = ledger.append(
        f"{kind}_finished",
        record.spec_sha256,
        start=job.started.sequence,
        contents_sha256=contents.digest(hashes),
        results_sha256=hashes.get(path(contents.RESULTS)),
        inputs_sha256={name: hashes[copy] for name, copy in inputs.items()},
    )
    history = chain.render(chain.up_to(ledger.read(), finished))
    (folder / path(contents.LEDGER)).write_bytes(history)
    hashes[path(contents.LEDGER)] = sha256(history)
    (folder / path(contents.MANIFEST)).write_bytes(contents.render_manifest(hashes))


def _cause(error: BaseException, out: Path) -> str:
    """The error in a line that may leave the sponsor: no folder of this machine is named."""
    if not isinstance(error, Exception):
        return "Ctrl-C" if isinstance(error, KeyboardInterrupt) else "terminated"
    if not isinstance(error, RegfrtError):
        return type(error).__name__
    line = str(error).strip().partition("\n")[0].replace(str(out), out.name)
    # A folder's name may hold spaces, so all goes from the first root to the last separator.
    line = re.sub(r"(?<![\w.])(?:[A-Za-z]:)?[\\/](?=\S)(?:.*[\\/])?", "", line)
    return line.encode(errors="replace").decode()[:300]
