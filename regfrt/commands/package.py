"""`regfrt package`."""

from pathlib import Path
from typing import Annotated

import typer

from regfrt.commands.console import ConsoleProgress, say, warn


def package(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run that is not a draft.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The package to create.")],
) -> None:
    """Build the submission package of a run: an eCTD module 5 tree."""
    from regfrt.submission.package import build_package

    built = build_package(folder, out, ConsoleProgress())
    say(f"Package: {out}")
    say(f"Reviewer's guide: {built.guide}")
    say("The run's signatures cover its results, not the package: `regfrt sign` the package too.")
    for caution in built.cautions:
        warn(caution)
