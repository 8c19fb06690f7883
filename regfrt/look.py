"""A look of a frozen spec, between its ledger and the folder of the look before."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from regfrt.analysis.looks import Words, check_sequel, check_unchanged
from regfrt.audit import chain, looks
from regfrt.audit.chain import Entry
from regfrt.audit.ledger import Ledger
from regfrt.data.prepared import Prepared
from regfrt.errors import RefusedError
from regfrt.results import Results
from regfrt.spec import Spec


@dataclass(frozen=True)
class Turn:
    """A run whose turn it is. Without `interim`, it has no `number`."""

    ledger: Ledger
    number: int | None
    earlier: Results | None
    sealed_by: Entry | None
    """The entry that finished the earlier look."""
    words: Words
    draft: bool

    @classmethod
    def of(
        cls,
        spec: Spec,
        ledger: Ledger,
        number: int | None,
        folder: Path | None,
        words: Words,
        *,
        draft: bool,
    ) -> "Turn":
        """Refusals come before the ledger hears of the run, since they could give a result away."""
        earlier, sealed_by = None, None
        if folder is not None:
            from regfrt.submission.stored import Run, open_stored

            stored = open_stored(folder, verified=True)
            if not isinstance(stored, Run):
                raise RefusedError(f"{folder} is a package. Give the run folder as --earlier.")
            if stored.sealed.record.draft != draft:
                raise RefusedError(
                    f"A draft follows only a draft, and {folder} is {'not ' * draft}one."
                )
            earlier, sealed_by = stored.results(stored.prepared()), stored.sealed.findings.sealed_by
        check_sequel(spec, number, earlier, words)
        if not draft:
            looks.check_turn(entries := ledger.read(), number, sealed_by)
            for taken in looks.looks_taken(entries)[-1:]:
                if freeze := chain.current_freeze(entries, taken.started.spec_sha256):
                    check_unchanged(chain.lock_of(freeze).plan(Spec), spec, taken.number)
        return cls(ledger, number, earlier, sealed_by, words, draft)

    def settings(self) -> dict[str, Any]:
        """For the ledger. It must not hear why the trial went on, or that it had to be said."""
        given = {"look": self.number, "reason": self.words.reason}
        return {key: value for key, value in given.items() if value}

    def check(self, started: Entry, data: Prepared) -> None:
        """Against the ledger as it stands now, to which another run may have added."""
        if self.number is not None and not self.draft:
            entries, inputs = (
                self.ledger.read(),
                {path: one.sha256 for path, one in data.inputs.items()},
            )
            looks.check_turn(entries, self.number, self.sealed_by)
            looks.check_repeat(entries, started, inputs, self.words.reason)
