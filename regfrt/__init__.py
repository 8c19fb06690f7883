"""Exact randomization tests with conformal selective borrowing for hybrid controlled trials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from regfrt.errors import DataError, RefusedError, RegfrtError, SpecError, VerificationError

if TYPE_CHECKING:
    from regfrt.pipeline import analyze, freeze, run
    from regfrt.results import AnalysisResult, Results
    from regfrt.runfolder import read_run
    from regfrt.spec import Spec, load_spec

__version__ = "0.1.0"
__all__ = [
    "AnalysisResult",
    "DataError",
    "RefusedError",
    "RegfrtError",
    "Results",
    "Spec",
    "SpecError",
    "VerificationError",
    "analyze",
    "freeze",
    "load_spec",
    "read_run",
    "run",
]

# Imported on first use, so that `regfrt --help` and `regfrt verify` start at once.
_HOMES = {
    "analyze": "regfrt.pipeline",
    "freeze": "regfrt.pipeline",
    "run": "regfrt.pipeline",
    "read_run": "regfrt.runfolder",
    "AnalysisResult": "regfrt.results",
    "Results": "regfrt.results",
    "Spec": "regfrt.spec",
    "load_spec": "regfrt.spec",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'regfrt' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
