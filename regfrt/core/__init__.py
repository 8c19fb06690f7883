"""The compiled engine: arrays in, numbers out. It implements `regfrt.engine.Engine`.

No fast-math, no BLAS, no system `exp` or `log`, and a fixed order of summation: one seed gives
the same bits on any processor and any number of threads.
"""

from importlib import import_module
from typing import Any

# Imported on first use, so that `regfrt.core.designs` does not bring in Numba.
_HOMES = {"fit": "loop", "draws": "loop", "p_values": "ranking"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'regfrt.core' has no attribute {name!r}")
    return getattr(import_module(f"regfrt.core.{_HOMES[name]}"), name)
