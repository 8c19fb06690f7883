"""Forwards to the module that holds this now."""

from regfrt.report.drawing import wrapped

__all__ = ["wrapped"]
