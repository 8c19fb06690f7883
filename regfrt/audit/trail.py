"""What the documents print of a study's history."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Event:
    """One entry of the ledger."""

    sequence: int
    time: str
    """ISO 8601, UTC."""
    user: str
    action: str
    detail: str
    """The rest of the entry, in words."""
    spec_sha256: str | None
    sha256: str


@dataclass(frozen=True)
class Signature:
    """Who signed what, when and with which meaning."""

    name: str
    time: str
    meaning: str
    subject: str
    """`freeze`, or the kind of folder."""
    fingerprint: str


@dataclass(frozen=True)
class Amendment:
    """A change of a frozen spec."""

    time: str
    user: str
    reason: str
    previous_sha256: str
    spec_sha256: str
    changes: list[str]
    runs_before: int
    """Runs on data, drafts and failures included, started before the amendment."""


@dataclass(frozen=True)
class Trail:
    """The record of a study up to one document."""

    draft: bool
    time: str
    """When the run or the document was started."""
    user: str
    freeze: Event | None = None
    """The entry that froze the spec as it stands."""
    time_stamp: str | None = None
    """Time and authority of the freeze's RFC 3161 time stamp, in words."""
    events: list[Event] = field(default_factory=list)
    """The whole ledger so far: freezes, earlier runs, drafts and failures."""
    signatures: list[Signature] = field(default_factory=list)
    amendments: list[Amendment] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    """Versions of regfrt, Python and the libraries, and the platform."""
    departures: list[str] = field(default_factory=list)
    """Settings changed from the frozen spec. If any, every page says "not pre-specified"."""
