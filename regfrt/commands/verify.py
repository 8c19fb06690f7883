"""`regfrt verify`: check the integrity of a folder or a frozen spec."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from regfrt.commands.console import say
from regfrt.commands.options import Authorities, model_of
from regfrt.errors import RefusedError

if TYPE_CHECKING:
    from regfrt.audit.keys import PublicKey
    from regfrt.audit.verification import Findings


def verify(
    target: Annotated[
        Path,
        typer.Argument(
            metavar="DIR|SPEC",
            help="A run or simulation; a package's m5 or a folder above it; a frozen spec.",
        ),
    ],
    trust: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="KEYS",
            help="Require a signature by one of these public keys: a file, or a folder of .pub "
            "files. May be repeated.",
        ),
    ] = None,
    expect: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MEANING",
            help="With --trust: also require this signature, such as approval or freeze:author. "
            "May be repeated.",
        ),
    ] = None,
    authority: Authorities = None,
    spec: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Compare the folder's ledger with that of this spec."),
    ] = None,
) -> None:
    """Check hashes, ledger, signatures and time stamps. Changes nothing."""
    from regfrt.audit.freezing import verify_frozen
    from regfrt.audit.sealed import failure, verify_folder

    if expect and not trust:
        raise RefusedError("--expect needs --trust: anyone can sign under any name.")
    if not target.exists():
        raise RefusedError(f"{target} does not exist.")
    trusted = [key for place in trust or [] for key in _public_keys(place)]
    found = verify_folder(target) if target.is_dir() else verify_frozen(target, model_of(target))
    for note in found.notes:
        say(f"Note: {note}")
    if not found.intact:
        raise failure(target, found.faults)
    say(f"Intact: {_described(found)}")
    faults = _signatures(found, trusted, expect or []) + _time_stamps(found, authority or [])
    if spec is not None:
        faults += _later_history(found, spec)
    if faults:
        raise failure(target, faults)
    if trusted:
        say("Trusted: signed with a key that you named.")


def _public_keys(place: Path) -> list[PublicKey]:
    from regfrt.audit.disk import read_as
    from regfrt.audit.keys import read_public_keys

    files = sorted(place.glob("*.pub")) if place.is_dir() else [place]
    if not files:
        raise RefusedError(f"{place} holds no public key (.pub).")
    return [key for file in files for key in read_as(file, read_public_keys)]


def _described(found: Findings) -> str:
    what = "frozen spec"
    if found.record is not None:
        what = f"{'DRAFT ' if found.record.draft else ''}{found.record.kind}, {found.files} files"
    lines = [f"{what}, {len(found.entries)} ledger entries."]
    if found.seals.home:
        lines.append(
            f"Only the package's folders were checked; its seals are in {found.seals.home}."
        )
    if freeze := found.freeze:
        verb = "amended" if freeze.action == "amend" else "frozen"
        lines.append(f"Spec {freeze.spec_sha256}, {verb} at {freeze.time} by {freeze.user}.")
    return "\n".join(lines)


def _signatures(found: Findings, trusted: list[PublicKey], expect: list[str]) -> list[str]:
    from regfrt.audit.signatures import Expected, is_trusted, read_expectation, trust_faults

    signatures = found.signatures
    for signed in signatures:
        standing = "trusted" if is_trusted(signed, trusted) else "NOT among the trusted keys"
        say(
            f"Signature on the {signed.subject}: {signed.name}, {signed.meaning}, {signed.time}, "
            f"key {signed.printed().fingerprint} ({standing if trusted else 'valid'})."
        )
    if not trusted:
        say(
            "The signers' identities were not checked: give their public keys with --trust KEYS."
            if signatures
            else "Not signed: anyone who held all the files could have rewritten them."
        )
        return []
    signers = {signed.name for signed in signatures}
    for idle in sorted({key.name for key in trusted} - signers):
        say(f"No signature here is by {idle}, whose key you trust.")
    own = found.record.kind if found.record else "freeze"
    expected = [Expected(own), *(read_expectation(text, own) for text in expect)]
    return list(trust_faults(signatures, trusted, expected))


def _time_stamps(found: Findings, authority: list[Path]) -> list[str]:
    from regfrt.audit.chain import time_stamps

    stamps = time_stamps(found.entries, found.freeze) if found.freeze else []
    if not authority:
        for entry in stamps:
            stated = f"{entry.details['time']} by {entry.details['authority']}"
            say(f"Time stamp: {stated} (signature not checked: use --authority CERT).")
        return []
    from regfrt.audit.attesting import read_authorities
    from regfrt.audit.formats import FormatError
    from regfrt.audit.timestamps import checked_stamp

    roots, faults, proved = read_authorities(authority), [], False
    for entry in stamps:
        try:
            stamp = checked_stamp(found.entries, entry, roots)
        except FormatError as error:
            faults.append(f"the time stamp in ledger entry {entry.sequence} {error}")
        else:
            say(f"Time stamp: the spec existed by {stamp.time}, as {stamp.authority} attests.")
            proved = True
    return [] if proved else faults or ["this version of the spec has no time stamp"]


def _later_history(found: Findings, spec: Path) -> list[str]:
    """Print what the study's ledger records after a folder was sealed; return any faults."""
    from regfrt.audit.ledger import FileLedger
    from regfrt.audit.trail import history_since

    ledger = FileLedger(spec)
    if (since := history_since(found.entries, ledger.read())) is None:
        return [f"{ledger.path} does not record this work: it is another study's, or is truncated"]
    say(f"{ledger.path} agrees. Since then: runs {since.runs}, amendments {since.amendments}.")
    return []
