"""`regfrt package`: build the submission package of a run."""

from pathlib import Path
from typing import Annotated

import typer

from regfrt.commands.console import ConsoleProgress, say, warn


def package(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run that is not a draft.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The package to create.")],
    spec: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Add this spec's later history to the guide."),
    ] = None,
    study_folder: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The study's folder in m5; by default from `study.id`."),
    ] = None,
    indication: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The folder above 5351-stud-rep-contr, if you have one."),
    ] = None,
    no_rtf: Annotated[bool, typer.Option("--no-rtf", help="Leave out the RTF tables.")] = False,
) -> None:
    """Build the submission package of a run: a tree to merge into an eCTD's m5."""
    from regfrt.submission.package import build_package

    built = build_package(
        folder,
        out,
        ConsoleProgress(),
        study_folder=study_folder,
        indication=indication,
        rtf=not no_rtf,
        spec_path=spec,
    )
    say(f"Package: {out}")
    say(f"Reviewer's guide: {built.guide}")
    covered = "The run's signature covers its results only. " if built.run_signed else ""
    say(f"{covered}The package is not signed yet: `regfrt sign` does that.")
    for caution in built.cautions:
        warn(caution)
