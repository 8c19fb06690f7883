"""Where a key's passphrase comes from: a file, the environment, or a prompt on a terminal."""

import getpass
import os
from pathlib import Path
from typing import Annotated

import typer

from regfrt.audit.disk import read_file
from regfrt.byte_order import encoding_by_mark
from regfrt.commands.console import can_prompt
from regfrt.errors import RefusedError

VARIABLE = "REGFRT_PASSPHRASE"

PassphraseFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help=f"Read the passphrase from its first line, not from {VARIABLE}."
    ),
]


def get_passphrase(file: Path | None, *, new: bool = False) -> bytes:
    if file is not None:
        return _first_line(file).encode()
    if VARIABLE in os.environ:
        return os.environ[VARIABLE].encode(errors="surrogateescape")
    if not can_prompt():
        raise RefusedError(
            "A passphrase is needed, and there is no terminal to ask on. "
            f"Give --passphrase-file, or set {VARIABLE}."
        )
    try:
        typed = getpass.getpass("Passphrase: ")
        if new and getpass.getpass("The same again: ") != typed:
            raise RefusedError("The two passphrases differ.")
    except EOFError:
        raise RefusedError("No passphrase was typed.") from None
    return typed.encode(errors="surrogateescape")


def _first_line(file: Path) -> str:
    content = read_file(file)
    # PowerShell's `>` writes UTF-16, and Notepad may add a byte-order mark.
    encoding = encoding_by_mark(content) or "utf-8"
    try:
        return content.decode(encoding).partition("\n")[0].removesuffix("\r")
    except UnicodeDecodeError:
        raise RefusedError(f"{file} is not UTF-8 text.") from None
