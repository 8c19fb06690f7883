"""How large an input may be."""

from regfrt.errors import DataError

LIMITS = {
    "bytes": 2_000_000_000,
    "rows": 10_000_000,
    "columns": 10_000,
    # Workbooks and JSON cannot be read a column at a time, and take many times their size.
    "bytes of XML or JSON": 500_000_000,
    "cells in a sheet": 50_000_000,
}


def check_limit(file: str, count: int, what: str) -> None:
    """Refuse a file that has more of `what` than `LIMITS` allows."""
    if count > LIMITS[what]:
        raise DataError(
            f"{file}: {count:,} {what} exceed the limit of {LIMITS[what]:,}. Export only the "
            "subjects and columns that the analysis needs, as CSV or Parquet."
        )
