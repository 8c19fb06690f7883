"""Checks that the stored record of the looks is consistent, so that boundaries can be redone."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from regfrt.data.checks.between_looks import CORRECTIONS
from regfrt.results import AnalysisResult, Summary
from regfrt.spec import Spec

_COLUMNS = {
    "enrolled": {"subject": "O", "look": "i"},
    "paths": {"id": "O", "look": "i", "draw": "i", "extends": "i"}
    | {"probability": "if", "statistic": "if"},
    "corrections": dict.fromkeys(CORRECTIONS, "O") | {"look": "i"},
}
"""The columns of each table, with the kinds of NumPy type that they may have."""


def inconsistency(spec: Spec, summary: Summary, tables: dict[str, pd.DataFrame]) -> str | None:
    """The first fault of the `tables` of the looks, as a sentence without its full stop."""
    # Each check relies on those before it, so none runs after a fault.
    return next(_faults(spec, summary, tables), None)


def _faults(spec: Spec, summary: Summary, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    numbers = [stage.number for stage in summary.looks]
    if not numbers or numbers != list(range(1, len(numbers) + 1)):
        yield f"results.json numbers its looks {numbers}"
    if any(stage.reached < 1 or stage.information <= 0 for stage in summary.looks):
        yield "results.json has a look without information"
    for name in ("enrolled", "paths"):
        if name not in tables:
            yield f"The table `{name}` is missing"
    for name, table in tables.items():
        for column, kinds in _COLUMNS[name].items():
            if column not in table or table[column].dtype.kind not in kinds:
                yield f"In the table `{name}`, the column `{column}` is missing or of another type"
        for row in np.flatnonzero(~table["look"].isin(numbers)):
            yield f"Row {row + 1} of the table `{name}` names a look that was not taken"
    first_looks = tables["enrolled"]["look"]
    for stage in summary.looks:
        if (count := int((first_looks <= stage.number).sum())) != stage.randomized:
            yield (
                f"The table `enrolled` has {count:,} subjects by look {stage.number}, and "
                f"results.json {stage.randomized:,}"
            )
    results = {result.id: result for result in summary.analyses}
    for analysis in spec.sequential:
        if (result := results.get(analysis.id)) is None or result.look is None:
            yield f"results.json has no look of {analysis.id!r}"
        else:
            yield from _of_an_analysis(result, numbers, tables["paths"], analysis.is_ratio)


def _of_an_analysis(
    result: AnalysisResult, numbers: list[int], paths: pd.DataFrame, is_ratio: bool
) -> Iterator[str]:
    looks = result.looks_so_far
    own = [look.number for look in looks]
    if own != sorted(set(own) & set(numbers)) or own[-1] != numbers[-1]:
        yield f"results.json numbers the looks of {result.id!r} {own}"
    paths_before = None
    for look in looks:
        place = f"of {result.id!r} at look {look.number}"
        positive = [look.se, look.df, look.trial_only_se, look.trial_only_df]
        positive += [look.estimate, look.trial_only_estimate] * is_ratio
        if look.tolerance < 0 or any(figure is not None and figure <= 0 for figure in positive):
            yield f"results.json has a figure {place} that must be positive, and is not"
        rows = paths[(paths["id"] == result.id) & (paths["look"] == look.number)]
        if rows.empty or not np.array_equal(rows["draw"], np.arange(len(rows))):
            yield f"Some paths {place} are missing, repeated or out of order"
        if not (rows["probability"] >= 0).all() or abs(rows["probability"].sum() - 1) > 1e-6:
            yield f"The probabilities of the paths {place} do not add up to 1"
        if paths_before and not rows["extends"].between(0, paths_before - 1).all():
            yield f"A path {place} extends one that the look before does not have"
        paths_before = len(rows)
