"""Putting a signature on a freeze or on a sealed folder, and a time stamp on a freeze."""

import base64
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from cryptography import x509

from regfrt.audit import chain, contents
from regfrt.audit.chain import Entry
from regfrt.audit.disk import create_file, explained, read_as, replace_file, terminating_cleanly
from regfrt.audit.formats import sha256
from regfrt.audit.freezing import held_freeze
from regfrt.audit.keys import SigningKey
from regfrt.audit.ledger import Ledger, now
from regfrt.audit.sealed import Sealed
from regfrt.audit.signatures import Meaning, Signed, Statement, Subject, sign, valid_signatures
from regfrt.audit.timestamps import Stamp, build_request, checked_reply, read_certificates
from regfrt.errors import RefusedError
from regfrt.spec import Spec
from regfrt.spec.base import Section

PageMaker = Callable[[Sealed, Statement], Mapping[str, bytes]]
"""A function that renders the signature page, and returns its content by file suffix."""


def sign_freeze(
    path: Path, key: SigningKey, meaning: Meaning, model: type[Section] = Spec
) -> Signed:
    """Sign the version of the spec that is in force. Later reports print the signature."""
    with held_freeze(path, model) as (ledger, freeze):
        signed = sign(_statement(ledger.read(), freeze, "freeze", key, meaning), key)
        ledger.append("sign", freeze.spec_sha256, **signed.model_dump())
    return signed


def sign_folder(folder: Sealed, key: SigningKey, meaning: Meaning, make_page: PageMaker) -> Signed:
    """Sign an intact folder. Its files stay as they are; a page and an entry are added."""
    record, seal = folder.record, folder.findings.sealed_by
    if record.draft or seal is None:
        raise RefusedError(f"{folder.path} is a draft. Freeze the spec, run it, and sign that.")
    statement = _statement(folder.entries, seal, record.kind, key, meaning)
    stem = f"{contents.SIGNATURES}/signature-{folder.entries[-1].sequence - seal.sequence + 1}"
    pages = {stem + suffix: content for suffix, content in make_page(folder, statement).items()}
    if folder.seals.home and f"{stem}.pdf" in pages:
        del pages[f"{stem}.html"]  # An eCTD takes it only as text.
    hashes = {name: sha256(content) for name, content in pages.items()}
    signed = sign(statement.model_copy(update={"pages": hashes}), key)
    ledger = Ledger(folder.entries)
    ledger.append("sign", record.spec_sha256, **signed.model_dump())
    later = [entry for entry in ledger.read() if entry.sequence > seal.sequence]
    _store(folder, pages, chain.render(later))
    return signed


def write_request(path: Path, model: type[Section], out: Path) -> None:
    """Write a time stamp request for the version in force, and record its nonce."""
    with held_freeze(path, model) as (ledger, freeze):
        request, nonce = build_request(chain.frozen_spec(freeze))
        create_file(out, request)
        try:
            ledger.append("timestamp_request", freeze.spec_sha256, nonce=nonce)
        except BaseException:
            out.unlink()  # Its reply could never be attached.
            raise


def attach_reply(
    path: Path, model: type[Section], file: Path, roots: Sequence[x509.Certificate]
) -> Stamp:
    """Record a time stamp authority's reply, if it answers a request for this version."""
    with held_freeze(path, model) as (ledger, freeze):

        def checked(reply: bytes) -> tuple[bytes, Stamp]:
            return reply, checked_reply(reply, str(freeze.spec_sha256), ledger.read(), roots)

        reply, stamp = read_as(file, checked)
        details = asdict(stamp) | {"reply": base64.b64encode(reply).decode()}
        ledger.append("timestamp", freeze.spec_sha256, **details)
    return stamp


def read_authorities(files: Sequence[Path]) -> list[x509.Certificate]:
    return [certificate for file in files for certificate in read_as(file, read_certificates)]


def _statement(
    entries: Sequence[Entry], target: Entry, subject: Subject, key: SigningKey, meaning: Meaning
) -> Statement:
    for earlier in valid_signatures(entries, target):
        if (earlier.entry, earlier.signer, earlier.meaning) == (target.sha256, key.public, meaning):
            raise RefusedError(f"{key.name} signed this {subject} for {meaning} at {earlier.time}.")
    return Statement(
        name=key.name,
        meaning=meaning,
        time=now(),
        subject=subject,
        entry=target.sha256,
        history=entries[-1].sha256,
        public_key=key.public.key.hex(),
    )


def _store(sealed: Sealed, pages: Mapping[str, bytes], ledger: bytes) -> None:
    folder, path = sealed.path, sealed.seals.path
    home = (folder / path(contents.SIGNATURE_LEDGER)).parent
    with explained(f"Cannot write {home}"), terminating_cleanly(), ExitStack() as undo:
        home.mkdir(exist_ok=True)
        # Two signers at once choose the same name for the page, and so the slower one stops here.
        for name in sorted(pages):
            try:
                create_file(folder / path(name), pages[name])
            except RefusedError as error:
                if isinstance(error.__cause__, FileExistsError):
                    raise RefusedError(f"{folder} was signed meanwhile. Sign again.") from None
                raise
            undo.callback((folder / path(name)).unlink)
        replace_file(folder / path(contents.SIGNATURE_LEDGER), ledger)
        undo.pop_all()
