"""From prepared data to results: everything that the two engines share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from regfrt.analysis.study import analyze_prepared

__all__ = ["analyze_prepared"]


def __getattr__(name: str) -> Any:
    # Imported on first use: simulation workers need the array modules only, without pandas.
    if name != "analyze_prepared":
        raise AttributeError(f"module 'regfrt.analysis' has no attribute {name!r}")
    from regfrt.analysis.study import analyze_prepared

    return analyze_prepared
