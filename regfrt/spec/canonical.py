"""The canonical form of a spec, and its hash."""

import hashlib

import rfc8785
from pydantic import BaseModel


def canonical_bytes(spec: BaseModel) -> bytes:
    """RFC 8785 JSON with every default written out."""
    return rfc8785.dumps(spec.model_dump(mode="json"))


def spec_sha256(spec: BaseModel) -> str:
    return hashlib.sha256(canonical_bytes(spec)).hexdigest()
