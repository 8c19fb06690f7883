"""From prepared data to results: everything that the two engines share."""

from typing import TYPE_CHECKING

from regfrt.support.package import on_first_use

if TYPE_CHECKING:
    from regfrt.analysis.all_analyses import analyze_look, analyze_prepared

__all__ = ["analyze_look", "analyze_prepared"]

# Imported on first use: simulation workers need the array modules only, without pandas.
__getattr__ = on_first_use(__name__, dict.fromkeys(__all__, "all_analyses"))
