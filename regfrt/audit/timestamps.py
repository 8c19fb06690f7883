"""RFC 3161 time stamps on the hash of a frozen spec. Nothing here reads a file or a network."""

import base64
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import rfc3161_client as tsp
from asn1crypto.tsp import TimeStampResp
from cryptography import x509

from regfrt.audit import chain
from regfrt.audit.chain import Entry
from regfrt.audit.formats import FormatError

_SHA256 = x509.ObjectIdentifier("2.16.840.1.101.3.4.2.1")


@dataclass(frozen=True)
class Stamp:
    time: str
    authority: str


def build_request(spec: bytes) -> tuple[bytes, str]:
    """A time stamp request for the canonical `spec`, and its nonce."""
    builder = tsp.TimestampRequestBuilder(spec, tsp.HashAlgorithm.SHA256, nonce=True, cert_req=True)
    request = builder.build()
    return request.as_bytes(), str(request.nonce)


def read_certificates(content: bytes) -> list[x509.Certificate]:
    try:
        if b"-----BEGIN" in content:
            return x509.load_pem_x509_certificates(content)
        return [x509.load_der_x509_certificate(content)]
    except (ValueError, x509.InvalidVersion):
        raise FormatError("is not an X.509 certificate in PEM or DER form") from None


def checked_reply(
    reply: bytes, spec_sha256: str, entries: Sequence[Entry], roots: Sequence[x509.Certificate]
) -> Stamp:
    """The time and authority of a reply, which must answer a request in `entries` for this spec.

    With `roots`, its signature, certificate chain and key usage are checked as well.
    """
    try:
        response = tsp.decode_timestamp_response(_as_the_library_wants(reply))
        if response.status != tsp.PKIStatus.GRANTED:
            raise FormatError(f"is a refusal by the authority (status {response.status})")
        info = response.tst_info
        stamp = Stamp(info.gen_time.strftime("%Y-%m-%dT%H:%M:%SZ"), _signer(response))
        imprint = info.message_imprint
        if imprint.hash_algorithm != _SHA256 or imprint.message.hex() != spec_sha256:
            raise FormatError("stamps something other than this version of the spec")
        if str(info.nonce) not in _nonces(entries, spec_sha256):
            raise FormatError("answers no request in the ledger: its nonce differs")
        if roots:
            tsp.VerifierBuilder(roots=list(roots)).build().verify(response, imprint.message)
    except FormatError:
        raise
    except tsp.VerificationError as error:
        why = "; ".join(re.findall(r'(?:reason|data): "([^"]+)"', str(error))) or error
        raise FormatError(f"does not verify against the given root certificate: {why}") from None
    except (ValueError, KeyError, x509.InvalidVersion):
        raise FormatError("is not an RFC 3161 reply") from None
    return stamp


def checked_stamp(
    entries: Sequence[Entry], entry: Entry, roots: Sequence[x509.Certificate]
) -> Stamp:
    """Check the reply that a `timestamp` entry holds, and return its time and authority."""
    try:
        reply = base64.b64decode(str(entry.details.get("reply")), validate=True)
    except ValueError:
        raise FormatError("holds no reply") from None
    stamp = checked_reply(reply, str(entry.spec_sha256), chain.up_to(entries, entry), roots)
    if stamp != Stamp(str(entry.details.get("time")), str(entry.details.get("authority"))):
        raise FormatError("gives another time or authority than its reply")
    return stamp


def _as_the_library_wants(reply: bytes) -> bytes:
    """Return the reply with its certificates in DER's order, and any grant as plain "granted".

    The authority's signature covers neither the list nor the status.
    """
    with suppress(ValueError, TypeError, KeyError):  # Such as a refusal, which has no token.
        response = TimeStampResp.load(reply, strict=True)
        content = response["time_stamp_token"]["content"]
        if len(certificates := content["certificates"]) > 1:
            content["certificates"] = sorted(certificates, key=lambda each: each.dump())
        if response["status"]["status"].native == "granted_with_mods":
            response["status"]["status"] = "granted"
        return bytes(response.dump())
    return reply


def _nonces(entries: Sequence[Entry], spec_sha256: str) -> list[object]:
    requests = [entry for entry in entries if entry.action == "timestamp_request"]
    return [entry.details.get("nonce") for entry in requests if entry.spec_sha256 == spec_sha256]


def _signer(response: tsp.TimeStampResponse) -> str:
    signers = {(info.issuer, info.serial_number) for info in response.signed_data.signer_infos}
    for der in sorted(response.signed_data.certificates):
        certificate = x509.load_der_x509_certificate(der)
        if (certificate.issuer, certificate.serial_number) in signers:
            return certificate.subject.rfc4514_string()
    raise FormatError("lacks the authority's certificate, which the request asked for")
