"""`regfrt keygen`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from regfrt.audit.disk import create_file
from regfrt.commands.console import say
from regfrt.commands.passphrase import PassphraseFile, get_passphrase
from regfrt.errors import RefusedError


def keygen(
    name: Annotated[str, typer.Option(help="The signer's name, as the documents will print it.")],
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The private key; the public one gets the suffix .pub."),
    ],
    passphrase_file: PassphraseFile = None,
) -> None:
    """Make an Ed25519 signing key, protected by a passphrase, and its public key."""
    from regfrt.audit import keys

    if out.is_dir() or out.suffix.lower() == ".pub":
        raise RefusedError(f"--out {out} must name the private key's file, such as signer.key.")
    public = out.with_suffix(".pub")
    for file in (out, public):
        if os.path.lexists(file):
            raise RefusedError(f"{file} exists, and a key is never overwritten.")
    key = keys.generate(name)
    private_text = keys.private_text(key, get_passphrase(passphrase_file, new=True))
    out.parent.mkdir(parents=True, exist_ok=True)
    create_file(out, private_text, mode=0o600)
    create_file(public, keys.public_text(key.public))
    say(f"Private key: {out}. Keep it to yourself, outside the study's folder.")
    say(f"Public key: {public}. Give it to those who will verify.")
    say(f"Fingerprint: {keys.fingerprint(key.public.key)}")
