"""An ordinal endpoint has the diagnostics of any hierarchy."""

from regfrt.endpoints.hierarchical.diagnostics import Diagnostics

__all__ = ["Diagnostics"]
