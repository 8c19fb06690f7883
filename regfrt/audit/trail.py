"""What the documents print of a spec's history, made from the ledger's entries."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from regfrt.audit import chain
from regfrt.audit.chain import Entry
from regfrt.audit.environment import Environment
from regfrt.audit.signatures import Signature, valid_signatures
from regfrt.support.text import capital

_ENDINGS = ("finished", "failed", "interrupted")
_WORDS = {
    "freeze": "Version 1 of the spec",
    "freeze_repeated": "The spec was unchanged",
    "amend": "{reason}",
    "sign": "{name} signed the {subject}; meaning: {meaning}",
    "timestamp_request": "Wrote a request for a time stamp",
    "timestamp": "{time} by {authority}",
    "repair": "An incomplete line was set aside",
    "finished": "Started in entry {start}",
    "failed": "Started in entry {start}. {cause}",
    "interrupted": "Started in entry {start}; {cause}",
}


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


def build_trail(
    entries: Sequence[Entry], environment: Environment, frozen: str | None, time: str, user: str
) -> Trail:
    """The record for a document on the spec with the hash `frozen`, or on a draft if None."""
    freeze = chain.current_freeze(entries, frozen) if frozen else None
    return Trail(
        draft=frozen is None,
        time=time,
        user=user,
        freeze=_event(freeze, entries) if freeze else None,
        time_stamp=_time_stamp(entries, freeze) if freeze else None,
        events=[_event(entry, entries) for entry in entries],
        signatures=[signed.printed() for signed in valid_signatures(entries, freeze)],
        amendments=amendments(entries),
        environment=environment.brief(),
    )


def work_trail(entries: Sequence[Entry], environment: Environment, started: Entry) -> Trail:
    """The record for the documents of the work that began with `started`."""
    frozen = None if started.details.get("draft") else started.spec_sha256
    return build_trail(entries, environment, frozen, started.time, started.user)


def amendments(entries: Sequence[Entry]) -> list[Amendment]:
    versions = chain.frozen_versions(entries)
    return [
        Amendment(
            time=entry.time,
            user=entry.user,
            reason=str(entry.details.get("reason")),
            previous_sha256=str(earlier.spec_sha256),
            spec_sha256=str(entry.spec_sha256),
            changes=str(entry.details.get("changes")).splitlines(),
            runs_before=runs_started(chain.up_to(entries, entry)),
        )
        for earlier, entry in pairwise(versions)
    ]


def runs_started(entries: Sequence[Entry]) -> int:
    return sum(entry.action == "run_started" for entry in entries)


def _time_stamp(entries: Sequence[Entry], freeze: Entry) -> str | None:
    stamps = chain.time_stamps(entries, freeze)
    return _detail(stamps[0], entries) if stamps else None


def _event(entry: Entry, entries: Sequence[Entry]) -> Event:
    action, detail = entry.action.replace("_", " "), _detail(entry, entries)
    return Event(
        entry.sequence, entry.time, entry.user, action, detail, entry.spec_sha256, entry.sha256
    )


def _detail(entry: Entry, entries: Sequence[Entry]) -> str:
    stage = entry.action.rpartition("_")[2]
    if stage == "started":
        return _start_detail(entry, entries)
    words = _WORDS.get(stage if stage in _ENDINGS else entry.action, "")
    results = entry.details.get("results_sha256")
    suffix = f"; results {str(results)[:12]}" if results else ""
    return words.format_map(defaultdict(str, entry.details)) + suffix


def _start_detail(entry: Entry, entries: Sequence[Entry]) -> str:
    ended = any(
        later.details.get("start") == entry.sequence and later.action.endswith(_ENDINGS)
        for later in entries
    )
    parts = ["Draft"] if entry.details.get("draft") else []
    parts += [f"{key} {value}" for key, value in entry.details.items() if key != "draft"]
    if not ended and entry != entries[-1]:
        parts.append("no end is recorded: it was killed, or is still under way")
    return capital("; ".join(parts))
