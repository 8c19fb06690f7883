"""Operating characteristics of an analysis plan, by simulation."""

from typing import TYPE_CHECKING

from regfrt.support.package import on_first_use

if TYPE_CHECKING:
    from regfrt.simulation.pipeline import simulate

__all__ = ["simulate"]

# Imported on first use: worker processes need neither the ledger nor the report.
__getattr__ = on_first_use(__name__, {"simulate": "pipeline"})
