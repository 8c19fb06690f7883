"""The options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

Jobs = Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use; all by default.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no HTML or PDF.")]
Authorities = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="CERT", help="Check time stamps against this root certificate. May be repeated."
    ),
]
