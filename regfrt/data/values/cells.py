"""What the columns of a tidy table hold, which filters they meet, and what derives from them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regfrt.data.formats.table import cell_text
from regfrt.data.values.cut_offs import snap
from regfrt.data.values.dates import as_days
from regfrt.data.values.numbers import RESULT_DIGITS, rounded
from regfrt.spec.base import Value
from regfrt.spec.derivations import DAYS_IN, Derivation
from regfrt.spec.filters import Condition, Filter, named_values
from regfrt.spec.values import Vocabulary, fold, is_number, spell
from regfrt.support.arrays import Flags, Floats, Positions

_MEETS = {"min": np.greater_equal, "above": np.greater, "max": np.less_equal, "below": np.less}


def distinct(column: pd.Series) -> tuple[list[str], Positions]:
    """The distinct values as text (empty if missing), and which of them each row holds."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return [cell_text(value) for value in values.tolist()], codes


def as_text(column: pd.Series) -> NDArray[np.object_]:
    """The column's values as text, empty where missing."""
    texts, codes = distinct(column)
    return np.array(texts, dtype=object)[codes]


def is_missing(column: pd.Series) -> Flags:
    return (column.isna() if column.dtype == float else column == "").to_numpy()


def level_codes(column: pd.Series, levels: Sequence[Value]) -> Positions:
    """The position of each row's value among `levels`, or -1."""
    vocabulary = Vocabulary(levels)
    place: dict[str | None, int] = {text: code for code, text in enumerate(vocabulary.spellings)}
    texts, codes = distinct(column)
    return np.array([place.get(vocabulary.find(text), -1) for text in texts], dtype=np.intp)[codes]


def holds(column: pd.Series, values: Sequence[Value]) -> Flags:
    """Whether each row of the column has one of `values`."""
    return level_codes(column, values) >= 0


def days_of(column: pd.Series) -> Floats:
    """A column of ISO dates as ordinal days: NaN where empty, and infinity for what is no date."""
    texts, codes = distinct(column)
    return as_days(texts)[codes]


def judge(
    column: pd.Series,
    wanted: Value | list[Value] | Condition,
    exactly: bool = False,
    typical: float | None = None,
) -> tuple[Flags, Flags]:
    """Return the rows that meet one entry of a filter, and those that lack a value to judge by.

    Identifiers are compared `exactly`, letter case included. A number that is tied with one of the
    entry's counts as equal to it; `typical` is as in `snap`.
    """
    if column.dtype == float:
        cut_offs = [float(fold(value)) for value in named_values(wanted) if is_number(value)]
        if isinstance(wanted, Condition) and not wanted.on_dates:
            cut_offs += map(float, wanted.limits.values())
        column = pd.Series(snap(column.to_numpy(), cut_offs, typical))
    return _judge_as_stored(column, wanted, exactly)


def decided_by_ties(
    column: pd.Series, wanted: Value | list[Value] | Condition, typical: float | None = None
) -> Flags:
    """Flag the rows for which only the tolerance for ties decides what `judge` finds."""
    meets = judge(column, wanted, typical=typical)[0]
    return np.asarray(meets != _judge_as_stored(column, wanted)[0])


def _judge_as_stored(
    column: pd.Series, wanted: Value | list[Value] | Condition, exactly: bool = False
) -> tuple[Flags, Flags]:
    values, missing = named_values(wanted), is_missing(column)
    named = np.zeros(len(column), dtype=bool)
    if values:
        named = np.asarray(column.isin(map(spell, values)) if exactly else holds(column, values))
    if not isinstance(wanted, Condition):
        return named, missing & ~named
    meets, unknown = ~named & ~missing, missing & ~named
    if wanted.limits:
        numbers = days_of(column) if wanted.on_dates else _numbers(column)
        for key, limit in wanted.limits.items():
            meets &= _MEETS[key](numbers, as_days([limit])[0] if isinstance(limit, str) else limit)
        meets &= np.isfinite(numbers)
    return (meets | unknown, np.zeros_like(unknown)) if wanted.or_missing else (meets, unknown)


def _numbers(column: pd.Series) -> Floats:
    """The column as numbers, NaN for other text. Identifiers are text, yet may be given a range."""
    values = column if column.dtype == float else column.astype(object)
    return np.asarray(pd.to_numeric(values, errors="coerce"), dtype=float)


def judge_all(where: Filter, table: pd.DataFrame, subject: str = "") -> tuple[Flags, Flags]:
    """Return the rows that meet a whole filter, and those for which that is unknown.

    It is unknown where no entry fails, but some entry lacks a value to judge by.
    """
    found = np.array(
        [judge(table[name], wanted, name == subject) for name, wanted in where.items()]
    )
    meets = np.asarray(found[:, 0].all(axis=0))
    return meets, found.any(axis=1).all(axis=0) & ~meets


def is_zero(numbers: Floats) -> Flags:
    return np.asarray(snap(numbers, [0]) == 0)


def derived(derivation: Derivation, table: pd.DataFrame) -> Floats:
    """Compute a derived column. It is NaN where an input is missing or unreadable.

    The schema reports the unreadable inputs.
    """
    if derivation.flag:
        holds, unknown = judge_all(derivation.flag, table)
        return np.where(unknown, np.nan, holds)
    read = days_of if derivation.duration else np.asarray
    inputs = np.array([read(table[name]) for name in derivation.inputs()], dtype=float)
    inputs[np.isinf(inputs)] = np.nan
    if span := derivation.duration:
        return np.asarray((inputs[1] - inputs[0] + span.add) / DAYS_IN[span.unit])
    if derivation.log:
        raised = inputs[0] + derivation.log.add
        return np.log(np.where(raised > 0, raised, np.nan))
    change = rounded(inputs[0] - inputs[1], RESULT_DIGITS, np.abs(inputs).max(axis=0))
    if derivation.divisor:
        dividend = inputs[0] if derivation.ratio else 100 * change
        change = rounded(dividend / np.where(is_zero(inputs[1]), np.nan, inputs[1]), RESULT_DIGITS)
    return change + 0.0
