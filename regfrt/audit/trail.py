"""What the documents print of a spec's history, made from the ledger's entries."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from regfrt.audit import chain
from regfrt.audit.chain import Entry
from regfrt.audit.environment import Environment
from regfrt.audit.formats import sha256
from regfrt.audit.looks import look_of, looks_taken, retake_changes
from regfrt.audit.signatures import Signature, valid_signatures
from regfrt.support.text import capital, counted, listed

CANNOT_SHOW = (
    "The ledger cannot show analyses made elsewhere, or entries lost by putting back an earlier "
    "copy of it, and no signature changes that."
)
_FURTHER_CHANCE = (
    "A look taken again with other statistics is a further chance to reject, so the type I error "
    "is not assured: it can exceed the significance level by the alpha that the replaced looks had "
    "spent, and by more if their results guided the change."
)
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
    """The entry's time in UTC, as ISO 8601."""
    user: str
    action: str
    detail: str
    """The rest of the entry, in words."""
    spec_sha256: str | None
    sha256: str
    start: int | None = None
    """For an entry that ends some work, the number of the entry that began it."""
    results_sha256: str | None = None
    inputs_sha256: frozenset[str] = frozenset()
    """The hashes of a finished run's input files; empty if release 0.1.0 made it."""
    look: int | None = None
    """The number of the look that this entry starts, unless the run is a draft."""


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
    """The number of runs, drafts and failures included, started before the amendment."""
    after_look: int | None = None
    """The latest look that had been taken before the amendment."""


@dataclass(frozen=True)
class Since:
    """What a spec's ledger records after a folder was sealed."""

    runs: int
    amendments: int

    def __str__(self) -> str:
        return f"{counted(self.runs, 'run')} and {counted(self.amendments, 'amendment')}"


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

    def standing(self, inputs: Mapping[str, str], results_json: str) -> list[str]:
        """What the ledger shows of the history of a run, and what it cannot, in sentences.

        `inputs` has the SHA-256 of each of the run's input files.
        """
        sentences = []
        if self.amendments:
            late = sum(bool(amendment.runs_before) for amendment in self.amendments)
            sentences.append(
                f"The ledger records {counted(len(self.amendments), 'amendment')} of the spec, "
                + (f"{late:,} of them after a run." if late else "and no run before any.")
            )
        for number, amendment in enumerate(self.amendments, 1):
            if amendment.after_look:
                sentences.append(
                    f"Amendment {number} was made after look {amendment.after_look}. Unless its "
                    "authors were blind to that look, the type I error is not assured."
                )
        return [*sentences, *self._earlier_runs(inputs, results_json), CANNOT_SHOW]

    def retakes(self, inputs: Mapping[str, str], results_json: str) -> list[str]:
        """A sentence for each time that a look was taken again, the run in hand included."""
        ends = self._run_ends()
        sentences, changed, latest = [], False, dict[int, Event]()
        for start in self.events:
            end = ends.get(start.sequence)
            if end is None and start is self.events[-1] and start.time == self.time:
                results, files = sha256(results_json.encode()), frozenset(inputs.values())
                end = replace(start, results_sha256=results, inputs_sha256=files)
            if not (start.look and end):
                continue
            if former := latest.get(start.look):
                after = f", after look {max(latest)}" * (max(latest) > start.look)
                sentences.append(
                    f"Look {start.look} was taken again in entry {start.sequence}{after}, "
                    f"{_how_retaken(former, end)}."
                )
                changed |= former.results_sha256 != end.results_sha256
            latest[start.look] = end
        return sentences + [_FURTHER_CHANCE] * changed

    def _run_ends(self) -> dict[int | None, Event]:
        """The entry that finished each run, by the number of the entry that started it."""
        return {event.start: event for event in self.events if event.action == "run finished"}

    def _earlier_runs(self, inputs: Mapping[str, str], results_json: str) -> list[str]:
        starts = [event for event in self.events if event.action == "run started"]
        ends, results_sha256, look = self._run_ends(), sha256(results_json.encode()), 0
        if starts and starts[-1].time == self.time:  # The run in hand.
            look, own = starts[-1].look or 0, ends.get(starts.pop().sequence)
            results_sha256 = (own and own.results_sha256) or results_sha256
        looks = [start for start in starts if start.look and start.sequence in ends]
        starts = [start for start in starts if start not in looks]
        planned = {start.look: start for start in looks[::-1] if (start.look or 0) < look}
        taken = listed(
            f"look {at} on {planned[at].time[:10]}" for at in range(look) if at in planned
        )
        sentences = [f"The ledger records {taken}, as planned."] if planned else []
        sentences += self.retakes(inputs, results_json)
        if not starts:
            return [*sentences, f"The ledger records no {'other' if looks else 'earlier'} run."]
        frozen_in = self.freeze.sequence if self.freeze else 0
        before = sum(start.sequence < frozen_in for start in starts)
        since = f", of which {before:,} before that freeze" if before else ""
        which = "Other" if looks else "Earlier"
        sentences.append(f"{which} runs in the ledger: {len(starts):,}{since}.")
        finished = [ends[start.sequence] for start in starts if start.sequence in ends]
        known = [end.inputs_sha256 for end in finished if end.inputs_sha256]
        other_data = sum(hashes != set(inputs.values()) for hashes in known)
        counts = {
            "read other data": other_data,
            "had other results": sum(end.results_sha256 != results_sha256 for end in finished),
            "left no record of the data read": len(starts) - len(known),
        }
        if parts := [f"{count:,} {what}" for what, count in counts.items() if count]:
            sentences.append(f"Of these, {listed(parts)}.")
        if other_data:
            sentences.append("Even renumbering the subjects acts as another seed.")
        return sentences


def _how_retaken(former: Event, end: Event) -> str:
    """How two runs of one look differ, by the entries that ended them."""
    before, now = ((event.inputs_sha256, event.spec_sha256) for event in (former, end))
    if changes := retake_changes(before, now, "under an amended spec"):
        return changes
    if former.results_sha256 == end.results_sha256:
        return "on the same files and with the same results"
    return "on the same files, but with another release, engine, reason or earlier look"


def build_trail(
    entries: Sequence[Entry], environment: Environment, frozen: str | None, time: str, user: str
) -> Trail:
    """The record for a document on the spec with the hash `frozen`, or on a draft if None."""
    freeze = chain.current_freeze(entries, frozen) if frozen else None
    stamps = chain.time_stamps(entries, freeze) if freeze else []
    return Trail(
        draft=frozen is None,
        time=time,
        user=user,
        freeze=_event(freeze, entries) if freeze else None,
        time_stamp=_detail(stamps[0], entries) if stamps else None,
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
            runs_before=_runs_started(chain.up_to(entries, entry)),
            after_look=max(
                (taken.number for taken in looks_taken(chain.up_to(entries, entry))), default=None
            ),
        )
        for earlier, entry in pairwise(versions)
    ]


def history_since(sealed: Sequence[Entry], living: Sequence[Entry]) -> Since | None:
    """Count the runs and amendments that the spec's ledger records after a folder's work.

    `sealed` is the folder's ledger and `living` the spec's. Returns None if that lacks the work.
    """
    ends = [entry for entry in sealed if entry.action in ("run_finished", "simulation_finished")]
    if not ends or ends[-1] not in living:
        return None
    later = living[ends[-1].sequence :]
    return Since(_runs_started(later), sum(entry.action == "amend" for entry in later))


def _runs_started(entries: Sequence[Entry]) -> int:
    return sum(entry.action == "run_started" for entry in entries)


def _event(entry: Entry, entries: Sequence[Entry]) -> Event:
    action, detail = entry.action.replace("_", " "), _detail(entry, entries)
    start, results = entry.details.get("start"), entry.details.get("results_sha256")
    return Event(
        *(entry.sequence, entry.time, entry.user, action, detail, entry.spec_sha256, entry.sha256),
        start=start if isinstance(start, int) else None,
        results_sha256=str(results) if results else None,
        inputs_sha256=frozenset(_inputs(entry).values()),
        look=look_of(entry),
    )


def _inputs(entry: Entry) -> dict[str, str]:
    inputs = entry.details.get("inputs_sha256")
    return {name: str(inputs[name]) for name in inputs} if isinstance(inputs, dict) else {}


def _detail(entry: Entry, entries: Sequence[Entry]) -> str:
    stage = entry.action.rpartition("_")[2]
    if stage == "started":
        return _start_detail(entry, entries)
    words = _WORDS.get(stage if stage in _ENDINGS else entry.action, "")
    results = entry.details.get("results_sha256")
    suffix = f"; results {str(results)[:12]}" if results else ""
    if inputs := _inputs(entry):
        suffix += "; inputs " + ", ".join(inputs[name][:12] for name in sorted(inputs))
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
