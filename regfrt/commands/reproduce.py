"""`regfrt reproduce`: recompute a run or a package, and compare with its stored results."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from regfrt.commands.console import ConsoleProgress, plain_signs, say, say_table, warn_of
from regfrt.commands.options import Jobs
from regfrt.errors import RefusedError, VerificationError

if TYPE_CHECKING:
    from regfrt.submission.reanalysis import Reanalysis

_DIFFERENCES_SAID = 30


def reproduce(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run folder, or a package or its m5 folder.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The folder to create for the report; by default reanalysis-N."
        ),
    ] = None,
    engine: Annotated[
        Literal["core", "reference"],
        typer.Option(help="The compiled engine, or the independent reference implementation."),
    ] = "core",
    first: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Redo only the observed data and the first N draws."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Try another seed: not pre-specified.")
    ] = None,
    threshold: Annotated[
        str | None,
        typer.Option(
            metavar="T", help="Try another threshold, 0 to 1 or `adaptive`: not pre-specified."
        ),
    ] = None,
    draws: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Try another number of draws: not pre-specified."),
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Recompute a run or a package from its data, and compare. Changes nothing in it."""
    from regfrt.submission.reanalysis import reanalyse
    from regfrt.submission.reanalysis_report import destination, write_reanalysis

    out = destination(out, folder)
    done = reanalyse(
        folder,
        engine=engine,
        first=first,
        seed=seed,
        threshold=_threshold(threshold),
        draws=draws,
        jobs=jobs,
        progress=ConsoleProgress(),
    )
    _say_findings(done)
    say(f"Reanalysis report: {write_reanalysis(done, out)}")
    if done.record.outcome == "failed":
        raise VerificationError(done.verdict)
    say(done.verdict)


def _threshold(text: str | None) -> float | str | None:
    if text is None or text == "adaptive":
        return text
    with suppress(ValueError):
        if 0 <= float(text) <= 1:
            return float(text)
    raise RefusedError(f"--threshold takes a number from 0 to 1, or `adaptive`, not {text!r}.")


def _say_findings(done: Reanalysis) -> None:
    from regfrt.submission.reanalysis_report import differences, side_by_side

    table = side_by_side(done)
    say(f"{done.stored.spec.study.id}{' (DRAFT)' if done.record.draft else ''}: {table.title}\n")
    say_table(table.columns, [[plain_signs(cell) for cell in row] for row in table.rows])
    say()
    found = differences(done)
    for part, place, stored, recomputed in found[:_DIFFERENCES_SAID]:
        say(f"Differs: {part}, {place}: stored {stored}, recomputed {recomputed}")
    if len(found) > _DIFFERENCES_SAID:
        say("The report names further differences.")
    for explanation in done.record.explanations:
        say(f"Explanation: {explanation}")
    if done.stored.earlier_release and done.record.results:  # Its report lacks the later checks.
        warn_of(done.record.results.warnings())
    for omission in done.record.not_compared:
        say(f"Not compared: {omission}")
