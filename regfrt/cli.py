"""The command line. Each module of `regfrt.commands` imports its heavy libraries when it runs."""

import typer

app = typer.Typer(no_args_is_help=True, add_completion=False)


@app.callback()
def _regfrt() -> None:
    """Exact randomization tests with selective borrowing for hybrid controlled trials."""


def main() -> None:
    app()
