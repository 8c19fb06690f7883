"""What a sealed folder says of itself."""

from typing import Any, Literal

from regfrt.audit.formats import Sha256, Stored
from regfrt.audit.layout import Kind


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
