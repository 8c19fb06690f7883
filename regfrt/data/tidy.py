"""Moved to `prepared`."""

from regfrt.data.prepared import ReadingLog, Tidy

__all__ = ["ReadingLog", "Tidy"]
