"""The files that every sealed folder has at its top, be it a run, a package or a simulation."""

from typing import Any, Literal

from regfrt.audit.formats import Sha256, Stored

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
