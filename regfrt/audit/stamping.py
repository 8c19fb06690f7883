"""Asking for a time stamp on a freeze, and attaching the reply."""

import base64
from collections.abc import Sequence
from pathlib import Path

from cryptography import x509

from regfrt.audit import chain
from regfrt.audit.disk import create_file, read_as
from regfrt.audit.freezing import held_freeze
from regfrt.audit.timestamps import Stamp, build_request, checked_reply, read_certificates
from regfrt.spec.base import Section


def write_request(path: Path, model: type[Section], out: Path) -> None:
    """Write the request for the version in force, and record its nonce."""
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
    """Record an authority's reply, once it is known to answer a request for this version."""
    with held_freeze(path, model) as (ledger, freeze):

        def checked(reply: bytes) -> tuple[bytes, Stamp]:
            return reply, checked_reply(reply, str(freeze.spec_sha256), ledger.read(), roots)

        reply, stamp = read_as(file, checked)
        ledger.append(
            "timestamp",
            freeze.spec_sha256,
            time=stamp.time,
            authority=stamp.authority,
            reply=base64.b64encode(reply).decode(),
        )
    return stamp


def read_authorities(files: Sequence[Path]) -> list[x509.Certificate]:
    return [certificate for file in files for certificate in read_as(file, read_certificates)]
