"""Operating characteristics of an analysis plan, by simulation."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from regfrt.simulation.study import simulate

__all__ = ["simulate"]


def __getattr__(name: str) -> Any:
    # Imported on first use: worker processes need neither the ledger nor the report.
    if name != "simulate":
        raise AttributeError(f"module 'regfrt.simulation' has no attribute {name!r}")
    from regfrt.simulation.study import simulate

    return simulate
