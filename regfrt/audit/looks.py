"""What the ledger knows of the looks, and what it therefore refuses. It knows no result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from regfrt.audit.chain import Entry
from regfrt.errors import RefusedError


@dataclass(frozen=True)
class Taken:
    """A run of a look that was no draft, and finished."""

    number: int
    started: Entry
    finished: Entry


def look_of(entry: Entry) -> int | None:
    """That which a run of the frozen spec began with this entry."""
    number = entry.details.get("look")
    real = entry.action == "run_started" and not entry.details.get("draft")
    return number if real and isinstance(number, int) else None


def looks_taken(entries: Sequence[Entry]) -> list[Taken]:
    ends = {one.details.get("start"): one for one in entries if one.action == "run_finished"}
    begun = ((look_of(entry), entry) for entry in entries if entry.sequence in ends)
    return [Taken(number, entry, ends[entry.sequence]) for number, entry in begun if number]


def check_turn(entries: Sequence[Entry], number: int | None, earlier: Entry | None) -> None:
    """`earlier` is the entry that sealed the folder given for the look before."""
    taken = looks_taken(entries)
    latest = max((one.number for one in taken), default=0)
    if number is None:
        if latest:
            raise RefusedError(
                f"The ledger records look {latest}, which has spent some of the significance "
                "level. A run without `interim` would spend it again. Amend the spec back."
            )
        return
    if number not in (latest, latest + 1):
        done = f"look {latest} as the latest" if latest else "no look"
        raise RefusedError(f"The ledger records {done}, so look {number} is out of turn.")
    if before := [one.finished for one in taken if one.number == number - 1]:
        results = before[-1].details.get("results_sha256")
        if earlier not in before or (earlier and earlier.details.get("results_sha256") != results):
            raise RefusedError(
                f"--earlier is not look {number - 1} as the ledger last records it, in entry "
                f"{before[-1].sequence}. If that folder is lost, take that look again on its data."
            )


def check_repeat(
    entries: Sequence[Entry], started: Entry, inputs: Mapping[str, str], reason: str | None
) -> None:
    """The same look of the same plan on the same files is no new look at anything."""
    same = [one for one in looks_taken(entries) if one.number == look_of(started)]
    if not same or reason:
        return
    last = same[-1]
    if (last.finished.details.get("inputs_sha256"), last.started.spec_sha256) != (
        inputs,
        started.spec_sha256,
    ):
        raise RefusedError(
            f"Look {last.number} was taken in entry {last.finished.sequence}, on other data or "
            'under another plan. To take it again, say why: --reason "...".'
        )
