"""`regfrt sap`: the statistical section of the analysis plan."""

from pathlib import Path
from typing import Annotated

import typer

from regfrt.commands.console import say, warn
from regfrt.errors import RefusedError


def sap(
    spec: Annotated[Path, typer.Argument(help="The spec. No data are read.")],
    out: Annotated[
        Path | None,
        typer.Option(help="The folder for NAME-sap.html, .pdf and .docx; by default the spec's."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier plan.")] = False,
) -> None:
    """Write the statistical section of the analysis plan, with empty table shells."""
    from regfrt.audit.freezing import plan_and_trail
    from regfrt.report import write_sap

    plan, trail = plan_and_trail(spec)
    folder = out or spec.parent
    html, pdf, word = (folder / f"{spec.stem}-sap.{kind}" for kind in ("html", "pdf", "docx"))
    for path in (html, pdf, word):
        if path.exists() and not force:
            raise RefusedError(f"{path} exists. Give --force to replace it, or another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    written = write_sap(plan, trail, html=html, pdf=pdf, word=word)
    if written.pdf is None:
        # An earlier plan's PDF must not pass for the new one's.
        pdf.unlink(missing_ok=True)
    for path in filter(None, (written.html, written.pdf, written.word)):
        say(f"Wrote {path}")
    if trail.draft:
        warn("The spec is not frozen as it stands, so every page says DRAFT.")
    if written.problem:
        warn(written.problem)
