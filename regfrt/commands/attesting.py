"""`regfrt keygen`, `sign` and `timestamp`, and where a key's passphrase comes from."""

import getpass
import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from regfrt.commands.console import can_prompt, say, warn
from regfrt.commands.options import Authorities, PlanPath, model_of
from regfrt.errors import RefusedError
from regfrt.support.text import encoding_by_mark

VARIABLE = "REGFRT_PASSPHRASE"

PassphraseFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help=f"A file whose first line is the passphrase; overrides {VARIABLE}."
    ),
]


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
    from regfrt.audit.disk import create_file

    if out.is_dir() or out.suffix.lower() == ".pub":
        raise RefusedError(f"--out {out} must name the private key's file, such as signer.key.")
    public = out.with_suffix(".pub")
    for file in (out, public):
        if os.path.lexists(file):
            raise RefusedError(f"{file} exists, and a key is never overwritten. Change --out.")
    key = keys.generate(name)
    private_text = keys.private_text(key, _passphrase(passphrase_file, new=True))
    out.parent.mkdir(parents=True, exist_ok=True)
    create_file(out, private_text, mode=0o600)
    create_file(public, keys.public_text(key.public))
    say(f"Private key: {out}. Keep it to yourself, outside the study's folder.")
    say(f"Public key: {public}. Give it to those who will verify.")
    say(f"Fingerprint: {keys.fingerprint(key.public.key)}")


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
    """Sign a frozen spec or a finished folder, with the signer's name, the time and a meaning."""
    from regfrt.audit import attesting, keys
    from regfrt.audit.disk import read_as
    from regfrt.audit.sealed import open_sealed

    def unlocked() -> keys.SigningKey:
        return read_as(key, lambda text: keys.read_signing_key(text, _passphrase(passphrase_file)))

    if target.is_dir():
        from regfrt.report.signature_page import signature_page

        folder = open_sealed(target)
        signed = attesting.sign_folder(folder, unlocked(), meaning, signature_page)
        pages = [str(folder.path / folder.seals.path(name)) for name in signed.pages]
    else:
        signed = attesting.sign_freeze(target, unlocked(), meaning, model_of(target))
        pages = []
    say(f"{signed.name} signed the {signed.subject} at {signed.time}; meaning: {meaning}.")
    if pages:
        say("Signature page: " + " and ".join(pages))


def timestamp(
    spec: PlanPath,
    request: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the request (.tsq) here.")
    ] = None,
    reply: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Attach the authority's reply (.tsr).")
    ] = None,
    authority: Authorities = None,
) -> None:
    """Prove when a spec was frozen, with an RFC 3161 time stamp. Uses no network."""
    from regfrt.audit import attesting

    if request is not None and reply is None and not authority:
        attesting.write_request(spec, model_of(spec), request)
        say(f"Wrote {request}. Send it to a time-stamping authority, and attach the reply with")
        say(f"  regfrt timestamp {spec} --reply FILE --authority CERT")
    elif reply is not None and request is None:
        roots = attesting.read_authorities(authority or [])
        stamp = attesting.attach_reply(spec, model_of(spec), reply, roots)
        say(f"Attached the time stamp of {stamp.time} by {stamp.authority}.")
        if not authority:
            warn("the stamp's signature was not checked. Run `regfrt verify --authority CERT`.")
    else:
        raise RefusedError("Give --request FILE first, and later --reply FILE [--authority CERT].")


def _passphrase(file: Path | None, *, new: bool = False) -> bytes:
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
        if new and getpass.getpass("Repeat the passphrase: ") != typed:
            raise RefusedError("The two passphrases differ. Run the command again.")
    except EOFError:
        raise RefusedError("No passphrase was typed.") from None
    return typed.encode(errors="surrogateescape")


def _first_line(file: Path) -> str:
    from regfrt.audit.disk import read_file

    content = read_file(file)
    # PowerShell's `>` writes UTF-16, and Notepad may add a byte-order mark.
    encoding = encoding_by_mark(content) or "utf-8"
    try:
        return content.decode(encoding).partition("\n")[0].removesuffix("\r")
    except UnicodeDecodeError:
        raise RefusedError(f"{file} is not UTF-8 text. Save the passphrase as UTF-8.") from None
