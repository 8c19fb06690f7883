"""`regfrt sign`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from regfrt.audit.disk import read_as
from regfrt.commands.console import say
from regfrt.commands.passphrase import PassphraseFile, get_passphrase
from regfrt.commands.plans import model_of


def sign(
    target: Annotated[
        Path,
        typer.Argument(metavar="SPEC|DIR", help="A frozen spec; or a run, package or simulation."),
    ],
    key: Annotated[Path, typer.Option(metavar="FILE", help="The private key from `keygen`.")],
    meaning: Annotated[
        Literal["author", "review", "approval"], typer.Option(help="What the signature means.")
    ],
    passphrase_file: PassphraseFile = None,
) -> None:
    """Sign a freeze or a finished folder, with name, time and meaning."""
    from regfrt.audit import keys, signing
    from regfrt.audit.sealed import open_sealed

    def unlocked() -> keys.SigningKey:
        return read_as(
            key, lambda text: keys.read_signing_key(text, get_passphrase(passphrase_file))
        )

    if target.is_dir():
        from regfrt.report.signature_page import signature_page

        signed = signing.sign_folder(open_sealed(target), unlocked(), meaning, signature_page)
    else:
        signed = signing.sign_freeze(target, unlocked(), meaning, model_of(target))
    say(f"{signed.name} signed the {signed.subject} at {signed.time}; meaning: {meaning}.")
    if signed.pages:
        say("Signature page: " + " and ".join(str(target / name) for name in signed.pages))
