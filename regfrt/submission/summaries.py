"""`results.json` as flat tables, for a package's data sets and for checking them."""

from typing import Any

import numpy as np
import pandas as pd

from regfrt.results import AnalysisResult, Summary
from regfrt.submission import meanings

_TEXT = ("subgroup", "source", "guarantee", "interval_guarantee")


def summary_tables(summary: Summary) -> dict[str, pd.DataFrame]:
    """`results`, `tuning` and `sensitivity`."""
    rows = {
        "results": [_flat(result) for result in summary.analyses],
        **{
            part: [
                {"id": result.id} | point.model_dump()
                for result in summary.analyses
                for point in getattr(result, part) or []
            ]
            for part in ("tuning", "sensitivity")
        },
    }
    return {table: _frame(records) for table, records in rows.items()}


def _flat(result: AnalysisResult) -> dict[str, Any]:
    values = dict(result) | dict(result.population)
    for interval in ("ci", "exact_ci"):
        values[f"{interval}_lower"], values[f"{interval}_upper"] = values[interval] or (None, None)
    values["warning_codes"] = " ".join(result.warning_codes)
    return {column: values[column] for column in meanings.RESULTS}


def _frame(records: list[dict[str, Any]]) -> pd.DataFrame:
    """None is empty text or NaN, so that a column has one type whatever the results."""
    return pd.DataFrame(
        [
            {
                column: ("" if column in _TEXT else np.nan) if value is None else value
                for column, value in record.items()
            }
            for record in records
        ]
    )
