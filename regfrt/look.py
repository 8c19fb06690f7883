"""Checks a look of a frozen spec against its ledger and the folder of the look before."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from regfrt.analysis.interim.looks import LookReasons, check_sequel, check_unchanged
from regfrt.audit import chain, looks
from regfrt.audit.chain import Entry
from regfrt.audit.ledger import Ledger
from regfrt.data.prepared import Prepared
from regfrt.errors import RefusedError, RegfrtError, VerificationError, advice_to_retake
from regfrt.results import Results
from regfrt.spec import Spec


@dataclass(frozen=True)
class PermittedRun:
    """A run that the ledger and any earlier look allow. Without `interim`, `number` is None."""

    ledger: Ledger
    number: int | None
    earlier: Results | None
    sealed_by: Entry | None
    """The entry that finished the earlier look."""
    reasons: LookReasons
    draft: bool

    @classmethod
    def of(
        cls,
        spec: Spec,
        ledger: Ledger,
        number: int | None,
        folder: Path | None,
        reasons: LookReasons,
        *,
        draft: bool,
    ) -> "PermittedRun":
        """Check that the run may start, given the `folder` of any earlier look.

        Refusals come before the ledger records the run, since they could give a result away.
        """
        earlier, sealed_by = _open_earlier(folder, draft=draft) if folder else (None, None)
        check_sequel(spec, number, earlier, reasons)
        if not draft:
            looks.check_turn(entries := ledger.read(), number, sealed_by)
            for taken in looks.looks_taken(entries)[-1:]:
                if freeze := chain.current_freeze(entries, taken.started.spec_sha256):
                    former = chain.lock_of(freeze).plan(Spec)
                    check_unchanged(former, spec, taken.number, from_the_start=number == 1)
        return cls(ledger, number, earlier, sealed_by, reasons, draft)

    def settings(self) -> dict[str, Any]:
        """Return what the ledger records of the look: its number and any `reason`.

        The ledger must not show why the trial went on past a boundary, or that it did.
        """
        given = {"look": self.number, "reason": self.reasons.reason}
        return {key: value for key, value in given.items() if value}

    def check(self, started: Entry, data: Prepared) -> None:
        """Check the look against the ledger as it is now, since another run may have added."""
        if self.number is not None and not self.draft:
            entries = self.ledger.read()
            looks.check_turn(entries, self.number, self.sealed_by)
            looks.check_repeat(entries, started, input_hashes(data), self.reasons.reason)


def input_hashes(data: Prepared) -> dict[str, str]:
    return {path: file.sha256 for path, file in data.inputs.items()}


def _open_earlier(folder: Path, *, draft: bool) -> tuple[Results, Entry | None]:
    """The results of the look before, and the entry that sealed them."""
    from regfrt.submission.stored import Run, open_stored

    try:
        stored = open_stored(folder, verified=True)
    except RegfrtError as error:
        advice = "If that folder is lost or damaged, run its look again on the same data files."
        raise type(error)(f"{error}\n{advice}") from None
    if not isinstance(stored, Run):
        raise RefusedError(f"{folder} is a package. Give the run folder as --earlier.")
    if stored.sealed.record.draft != draft:
        raise RefusedError(
            f"{folder} is {'not ' * draft}a draft, unlike this run. Either all the looks of a "
            "trial are drafts, or none is."
        )
    try:
        prepared = stored.prepared()
        analysed = stored.table("analysis_data").get("subject", [])
        if list(analysed) != list(prepared.subjects["subject"]):
            raise VerificationError("Its data now give other analysed subjects than it stored.")
        return stored.results(prepared), stored.sealed.findings.sealed_by
    except RegfrtError as error:
        release = stored.earlier_release
        made = f", which release {release} made," if release else ""
        raise type(error)(
            f"The look in {folder}{made} cannot be continued. {error}\n{advice_to_retake(1)}"
        ) from None
