"""`results.json` as flat tables, for a package's data sets and for checking them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from regfrt.results import AnalysisResult, ArmSurvival, Covariance, Summary, Survival, Visit
from regfrt.spec.values import spell
from regfrt.submission import meanings
from regfrt.submission.tally import flattened

_TEXT = (
    *("subgroup", "guarantee", "interval_guarantee", "penalty", "prognostic.origin"),  # Of results.
    *("analysis_set", "note"),
    *("source", "reason", "continued_because"),  # Of sensitivity analyses and looks.
)

Row = dict[str, Any]


def summary_tables(summary: Summary) -> dict[str, pd.DataFrame]:
    """The flat table `results`, and a table for each part of the results that has its own rows."""
    flat = [_flat(result) for result in summary.analyses]
    used = [name for name in meanings.OF_A_METHOD if any(row.get(name) is not None for row in flat)]
    tables: dict[str, list[Row]] = {
        "results": [{name: row.get(name) for name in [*meanings.RESULTS, *used]} for row in flat]
    }
    for part in (
        "tuning",
        "sensitivity",
        "survival",
        "visits",
        "covariance",
        "details",
        "subgroups",
    ):
        tables[part] = [
            {"id": result.id, "point": number} | row
            for result in summary.analyses
            for number, row in enumerate(_rows(result, part), 1)
        ]
    tables["stages"] = [stage.model_dump() for stage in summary.looks]
    tables["boundaries"] = [
        {"id": result.id} | _with_limits(look.model_dump(), "repeated_ci")
        for result in summary.analyses
        for look in result.looks_so_far
    ]
    tables["closure"] = [
        intersection.model_dump() | {"analyses": " ".join(intersection.analyses)}
        for intersection in summary.intersections
    ]
    return {name: _frame(rows) for name, rows in tables.items()}


def _flat(result: AnalysisResult) -> Row:
    values = flattened(result.model_dump()) | dict(result.population)
    for interval in ("ci", "exact_ci", "exact_ci_two_sided"):
        limits = getattr(result, interval) or (None, None)
        values[f"{interval}_lower"], values[f"{interval}_upper"] = limits
    values["warning_codes"] = " ".join(result.warning_codes)
    values["penalty"] = None if result.penalty is None else str(result.penalty)
    return values


def _rows(result: AnalysisResult, part: str) -> Iterator[Row]:
    if (found := getattr(result, part)) is None:
        return
    if isinstance(found, Survival):
        yield from _by_arm("treated", found.treated)
        yield from _by_arm("control", found.control)
    elif isinstance(found, dict):
        for group, figures in found.items():
            for name, value in figures.items():
                yield {"part": group, "quantity": name, "value": value}
    elif isinstance(found, Covariance):
        treated = found.treated_matrix
        for (line, column), value in np.ndenumerate(found.matrix):
            yield {
                "structure": found.structure,
                "row": line + 1,
                "column": column + 1,
                "value": value,
                "treated_value": treated[line][column] if treated else None,
            }
    else:
        for item in found:
            row = _at_a_visit(item) if isinstance(item, Visit) else item.model_dump()
            yield _with_limits(row, "ci") if "ci" in row else row


def _with_limits(row: Row, interval: str) -> Row:
    lower, upper = row.pop(interval) or (None, None)
    return row | {"lower": lower, "upper": upper}


def _at_a_visit(visit: Visit) -> Row:
    return _with_limits(visit.model_dump() | {"visit": spell(visit.visit)}, "ci")


def _by_arm(group: str, arm: ArmSurvival) -> Iterator[Row]:
    def row(quantity: str, value: float | None, limits: Any = None, **more: float) -> Row:
        lower, upper = limits or (None, None)
        figures = {"time": None, "value": value, "se": None, "lower": lower, "upper": upper} | more
        numbers = {
            name: None if figure is None else float(figure) for name, figure in figures.items()
        }
        return {"group": group, "quantity": quantity} | numbers

    for name in ("subjects", "events", "competing", "censored", "median_follow_up"):
        yield row(name, getattr(arm, name))
    yield row("median", arm.median, arm.median_ci)
    curves = [("landmark", landmark) for landmark in arm.landmarks]
    for name, point in [*curves, ("restricted_mean", arm.restricted_mean)]:
        yield row(name, point.value, point.ci, time=point.time, se=point.se)


def _frame(rows: list[Row]) -> pd.DataFrame:
    """A data frame of `rows`, with None as empty text or NaN, so that a column keeps one type."""

    def cell(column: str, value: Any) -> Any:
        return ("" if column in _TEXT else np.nan) if value is None else value

    return pd.DataFrame([{name: cell(name, row[name]) for name in row} for row in rows])
