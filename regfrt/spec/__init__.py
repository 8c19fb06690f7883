"""The typed spec, its canonical form and hash, and freezing."""

from regfrt.spec.canonical import canonical_bytes, spec_sha256
from regfrt.spec.loading import load_document, load_spec
from regfrt.spec.model import Spec

__all__ = ["Spec", "canonical_bytes", "load_document", "load_spec", "spec_sha256"]
