"""The files that every sealed folder has at its top, be it a run, a package or a simulation."""

from typing import Literal

RECORD = "folder.json"
LEDGER = "ledger.jsonl"
MANIFEST = "manifest-sha256.txt"
ENVIRONMENT = "environment.json"
SPEC = "spec.json"
"""The canonical form, whose SHA-256 is the spec's hash."""

# Cross-checked wherever they are present.
SPEC_TEXT = "spec.yaml"
LOCK = "spec-lock.json"
RESULTS = "results.json"

# Added by `regfrt sign`, and so outside the manifest.
SIGNATURES = "signatures"
SIGNATURE_LEDGER = f"{SIGNATURES}/ledger.jsonl"

Kind = Literal["run", "package", "simulation"]
