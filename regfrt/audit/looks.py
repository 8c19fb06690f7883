"""What the ledger knows of the looks, and what it therefore refuses. It knows no result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from regfrt.audit.chain import Entry
from regfrt.errors import RefusedError
from regfrt.support.text import listed


@dataclass(frozen=True)
class Taken:
    """A finished run of a look, other than a draft."""

    number: int
    started: Entry
    finished: Entry

    @property
    def results_sha256(self) -> object:
        return self.finished.details.get("results_sha256")


def look_of(entry: Entry) -> int | None:
    """The number of the look that this entry starts; None for a draft or any other entry."""
    number = entry.details.get("look")
    real = entry.action == "run_started" and not entry.details.get("draft")
    return number if real and isinstance(number, int) else None


def looks_taken(entries: Sequence[Entry]) -> list[Taken]:
    ends = {
        entry.details.get("start"): entry for entry in entries if entry.action == "run_finished"
    }
    begun = ((look_of(entry), entry) for entry in entries if entry.sequence in ends)
    return [Taken(number, entry, ends[entry.sequence]) for number, entry in begun if number]


def looks_in_force(entries: Sequence[Entry]) -> list[Taken]:
    """The runs of looks 1, 2 and so on that the next look must follow.

    A look taken again with other results replaces the later ones too, since they rest on it.
    """
    in_force: list[Taken] = []
    for taken in looks_taken(entries):
        replaced = in_force[taken.number - 1 :]
        if not replaced or replaced[0].results_sha256 != taken.results_sha256:
            in_force[taken.number - 1 :] = [taken]
    return in_force


def check_turn(entries: Sequence[Entry], number: int | None, earlier: Entry | None) -> None:
    """Refuse a run that is not the look which the ledger allows next.

    `earlier` is the entry that sealed the folder given for the look before.
    """
    in_force = looks_in_force(entries)
    if number is None:
        if in_force:
            raise RefusedError(
                f"The ledger records look {len(in_force)}, which has spent some of the "
                "significance level. A run without `interim` would spend it again. Amend the spec "
                "back. To end early, amend `interim.looks`."
            )
        return
    if number == 1:
        return
    if earlier is None or earlier not in entries:
        raise RefusedError(
            "The ledger does not record the run given as --earlier. Check that it is of this "
            "study. If the ledger was lost or put back to an older copy, restore it from version "
            "control or from ledger.jsonl of the latest run folder."
        )
    if number > len(in_force) + 1:
        raise RefusedError(
            f"Look {number} is out of turn: look {len(in_force)} was taken again with other "
            f"results, and the later looks rest on it. Take look {len(in_force) + 1} again next."
        )
    before = in_force[number - 2]
    if earlier.details.get("results_sha256") != before.results_sha256:
        raise RefusedError(
            f"--earlier is not look {number - 1} as the ledger last records it, in entry "
            f"{before.finished.sequence}. If that folder is lost, take that look again on its data."
        )


def retake_changes(before: tuple[object, object], now: tuple[object, object], amended: str) -> str:
    """Say in what two runs of a look differ, given the hashes of the inputs and the spec of each.

    `amended` is the wording for another spec. The text is empty if both read the same.
    """
    wordings = zip(("on other data", amended), before, now, strict=True)
    return listed(wording for wording, old, new in wordings if old != new)


def check_repeat(
    entries: Sequence[Entry], started: Entry, inputs: Mapping[str, str], reason: str | None
) -> None:
    """Refuse to take a look again on other data or under another spec without a `reason`.

    A repeat of the same spec on the same files shows nothing new, and needs none.
    """
    same = [taken for taken in looks_taken(entries) if taken.number == look_of(started)]
    if not same or reason:
        return
    last = same[-1]
    before = last.finished.details.get("inputs_sha256"), last.started.spec_sha256
    now = inputs, started.spec_sha256
    if changes := retake_changes(before, now, "under another version of the spec"):
        raise RefusedError(
            f"Look {last.number} was taken in entry {last.finished.sequence}, {changes}. "
            'To replace it and any later look, say why: --reason "...". To get a lost folder back '
            "unchanged, use that look's files, with the spec amended back to its version."
        )
