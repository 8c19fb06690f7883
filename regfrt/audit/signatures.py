"""Signatures, which are ledger entries. Nothing here reads a file."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Literal, get_args

import rfc8785
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from pydantic import Field

from regfrt.audit import chain, layout
from regfrt.audit.chain import Entry
from regfrt.audit.errors import FormatError
from regfrt.audit.formats import Sha256, Stored, Time, parse
from regfrt.audit.keys import PublicKey, SigningKey, fingerprint
from regfrt.audit.trail import Signature

Meaning = Literal["author", "review", "approval"]
Subject = Literal["freeze", layout.Kind]
PageName = Annotated[str, Field(pattern=rf"^{layout.SIGNATURES}/signature-\d+\.(html|pdf)$")]
MEANINGS: tuple[str, ...] = get_args(Meaning)
SUBJECTS: tuple[str, ...] = get_args(Subject)


class Statement(Stored):
    """What a signer puts a name to."""

    signature_version: Literal[1] = 1
    name: str
    meaning: Meaning
    time: Time
    subject: Subject
    entry: Sha256
    """The entry that froze the spec or sealed the folder, and so holds its hash."""
    history: Sha256
    """The last entry before the signature, so that nothing earlier can be removed."""
    pages: dict[PageName, Sha256] = Field(default_factory=dict)
    """The signature page's files, for a signature on a folder."""
    public_key: Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]

    @property
    def signer(self) -> PublicKey:
        return PublicKey(self.name, bytes.fromhex(self.public_key))

    def message(self) -> bytes:
        return b"regfrt signature\n" + rfc8785.dumps(self.model_dump(exclude={"signature"}))

    def printed(self) -> Signature:
        key = fingerprint(self.signer.key)
        return Signature(self.name, self.time, self.meaning, self.subject, key)


class Signed(Statement):
    """The details of a `sign` entry."""

    signature: Annotated[str, Field(pattern=r"^[0-9a-f]{128}$")]


def sign(statement: Statement, key: SigningKey) -> Signed:
    return Signed(**statement.model_dump(), signature=key.key.sign(statement.message()).hex())


def checked_signature(entries: Sequence[Entry], entry: Entry) -> Signed:
    """The signature in a `sign` entry, if it is valid and stands where it was made."""
    signed = parse(rfc8785.dumps(entry.details), Signed, "signature_version")
    try:
        key = Ed25519PublicKey.from_public_bytes(signed.signer.key)
        key.verify(bytes.fromhex(signed.signature), signed.message())
    except (InvalidSignature, ValueError):
        raise FormatError(f"is not a valid signature of {signed.name}") from None
    target = chain.find(chain.up_to(entries, entry), signed.entry)
    actions = chain.FREEZING if signed.subject == "freeze" else (f"{signed.subject}_finished",)
    if signed.history != entry.previous or target is None or target.action not in actions:
        raise FormatError(f"was signed by {signed.name} for another {signed.subject} or history")
    return signed


def valid_signatures(entries: Sequence[Entry], freeze: Entry | None) -> list[Signed]:
    """The valid signatures on `freeze`, on the latest folder and, for a package, on its run.

    Those on anything earlier say nothing of what was appended to the ledger since.
    """
    seals = [entry for entry in entries if entry.action.endswith("_finished")]
    targets = [freeze, *seals[-1:]]
    if seals and seals[-1].action == "package_finished":
        targets += [entry for entry in seals if entry.action == "run_finished"][-1:]
    found = []
    for entry in entries:
        if entry.action == "sign":
            with suppress(FormatError):
                found.append(checked_signature(entries, entry))
    current = {target.sha256 for target in targets if target is not None}
    return [signed for signed in found if signed.entry in current]
