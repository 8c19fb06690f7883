"""Whether intact records are signed by someone the reader trusts. Nothing here reads a file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from regfrt.audit.keys import PublicKey, fingerprint
from regfrt.audit.signatures import MEANINGS, SUBJECTS, Signed
from regfrt.errors import RefusedError

_ADVICE = {
    "run": ". One on the freeze does not cover the results: `regfrt sign DIR` signs a run",
    "package": ". One on the run does not cover the package: `regfrt sign DIR` signs that",
}


@dataclass(frozen=True)
class Expected:
    """A trusted signature that must be there; with any meaning if that is None."""

    subject: str
    meaning: str | None = None

    def met_by(self, signed: Signed) -> bool:
        return signed.subject == self.subject and self.meaning in (None, signed.meaning)


def read_expectation(text: str, own_subject: str) -> Expected:
    """`approval` on the thing verified, or `freeze:approval` on something behind it."""
    subject, _, meaning = text.rpartition(":")
    if meaning not in MEANINGS or (subject and subject not in SUBJECTS):
        raise RefusedError(
            f"--expect {text} is not understood. Give a meaning ({', '.join(MEANINGS)}), "
            "alone or after `freeze:` or `run:`."
        )
    return Expected(subject or own_subject, meaning)


def is_trusted(signed: Signed, trusted: Sequence[PublicKey]) -> bool:
    """Anyone can put any name on a key, so only the two together count."""
    return signed.signer in trusted


def trust_faults(
    signatures: Sequence[Signed], trusted: Sequence[PublicKey], expected: Sequence[Expected]
) -> Iterator[str]:
    """Each signature that poses as a trusted one, and each expected one that is absent."""
    for signed in signatures:
        if not is_trusted(signed, trusted) and (pose := _pose(signed.signer, trusted)):
            yield f"the signature of {signed.name} on the {signed.subject} {pose}"
    for wanted in expected:
        if not any(wanted.met_by(one) and is_trusted(one, trusted) for one in signatures):
            meaning = f" for {wanted.meaning}" if wanted.meaning else ""
            yield (
                f"the {wanted.subject} has no signature{meaning} by a trusted key: "
                f"none was made, or it was stripped{_ADVICE.get(wanted.subject, '')}"
            )


def _pose(signer: PublicKey, trusted: Sequence[PublicKey]) -> str | None:
    for known in trusted:
        if known.key == signer.key:
            return f"was made with the key that you trust as that of {known.name}"
    if any(known.name.casefold() == signer.name.casefold() for known in trusted):
        return f"was made with key {fingerprint(signer.key)}, not the one you trust for that name"
    return None
