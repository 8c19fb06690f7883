"""The typed spec, its canonical form and hash, and freezing."""

from typing import TYPE_CHECKING

from regfrt.support.package import on_first_use

if TYPE_CHECKING:
    from regfrt.spec.canonical import canonical_bytes, spec_sha256
    from regfrt.spec.loading import load_document, load_spec
    from regfrt.spec.model import Spec

__all__ = ["Spec", "canonical_bytes", "load_document", "load_spec", "spec_sha256"]

# Imported on first use: the spec is made of the endpoints' keys, which are made of its base.
_HOMES = {
    "Spec": "model",
    "canonical_bytes": "canonical",
    "spec_sha256": "canonical",
    "load_document": "loading",
    "load_spec": "loading",
}
__getattr__ = on_first_use(__name__, _HOMES)
