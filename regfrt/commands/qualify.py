"""`regfrt qualify`: check that this installation computes the right numbers."""

from pathlib import Path
from typing import Annotated

import typer

from regfrt.commands.console import ConsoleProgress, say, say_table, warn
from regfrt.errors import VerificationError


def qualify(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder to create; qualification-<time> by default."),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="A folder with the real studies' data, to check those too."
        ),
    ] = None,
) -> None:
    """Check this installation against values from R and a second engine, and write a report."""
    from regfrt.audit.ledger import now
    from regfrt.qualification import report

    out = out or Path("qualification-" + now().replace(":", ""))
    found, rendered = report.qualify(out, data, ConsoleProgress())
    rows = [
        [check.kind, check.data, check.comparisons, len(check.failures)] for check in found.checks
    ]
    say_table(["Check", "Data", "Comparisons", "Failures"], rows)
    for reason in found.not_run:
        say(f"Not run: {reason}")
    say(f"Report: {out / ('qualification.pdf' if rendered.pdf else 'qualification.html')}")
    if rendered.problem:
        warn(rendered.problem)
    if not found.passed:
        raise VerificationError("This installation failed qualification; see the report.")
    say("All checks passed.")
