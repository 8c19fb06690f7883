"""Operating characteristics of an analysis plan, by simulation."""

from typing import TYPE_CHECKING

from regfrt.lazy import on_first_use

if TYPE_CHECKING:
    from regfrt.simulation.study import simulate

__all__ = ["simulate"]

# Imported on first use: worker processes need neither the ledger nor the report.
__getattr__ = on_first_use(__name__, {"simulate": "study"})
