"""`regfrt init`: write a first spec, from the template or from the trial's data."""

from pathlib import Path
from typing import Annotated

import typer

from regfrt.commands.console import say
from regfrt.errors import RefusedError
from regfrt.support.package import SPECS


def init(
    spec: Annotated[Path, typer.Argument(metavar="SPEC", help="The file to create.")] = Path(
        "spec.yaml"
    ),
    data: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="PATH",
            help="Draft the spec from the trial's data file, or from a folder of ADaM data sets.",
        ),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --from: the sheet of a workbook.")
    ] = None,
    data_frame: Annotated[
        str | None,
        typer.Option("--object", metavar="NAME", help="With --from: the data frame in an R file."),
    ] = None,
) -> None:
    """Write a commented spec to start from."""
    from regfrt.audit.disk import create_file

    if spec.exists():
        raise RefusedError(
            f"{spec} exists, and regfrt never overwrites. Name a new file: regfrt init NAME.yaml"
        )
    if (sheet is not None or data_frame is not None) and (data is None or data.is_dir()):
        raise RefusedError("--sheet and --object need --from, which names the data file.")
    if data is None:
        create_file(spec, (SPECS / "template.yaml").read_bytes())
        say(f"Wrote {spec}. Edit it, then run: regfrt check {spec}")
    else:
        from regfrt.starters.adam import draft_from_adam
        from regfrt.starters.drafting import draft_spec
        from regfrt.starters.lines import MARK

        if data.is_dir():
            text = draft_from_adam(data, spec.parent)
        else:
            text = draft_spec(data, spec.parent, sheet, data_frame)
        create_file(spec, text.encode("utf-8"))
        say(f"Wrote {spec}. Settle each line marked {MARK}, then run: regfrt check {spec}")
