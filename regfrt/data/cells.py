"""Questions to a column of a tidy table, whether it holds numbers or text."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regfrt.data.formats.table import cell_text
from regfrt.spec.base import Value
from regfrt.spec.values import Vocabulary
from regfrt.support.arrays import Flags, Positions


def distinct(column: pd.Series) -> tuple[list[str], Positions]:
    """The distinct values as text (empty if missing), and which of them each row holds."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return [cell_text(value) for value in values.tolist()], codes


def as_text(column: pd.Series) -> NDArray[np.object_]:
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
    return level_codes(column, values) >= 0
