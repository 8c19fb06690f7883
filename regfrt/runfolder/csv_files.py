"""CSV that gives every float back exactly, and that no spreadsheet takes for a formula."""

import csv
import io
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

# A leading apostrophe is guarded too, so that removing one always restores the text.
_NEEDS_GUARD = re.compile(r"'|\s*[=+@]|[\t\r\n]|(?!-\d+(\.\d+)?\Z)\s*-")


def to_csv(frame: pd.DataFrame) -> bytes:
    """Write a table as UTF-8 CSV with line feeds. An apostrophe guards text like a formula."""
    table = pd.DataFrame({_guarded(str(name)): _guarded_column(frame[name]) for name in frame})
    text = _with_floats_spelt(table).to_csv(index=False, lineterminator="\n")
    if "\r" in text:  # The csv module may leave a cell with a lone carriage return unquoted.
        text = table.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return text.encode()


def from_csv(content: bytes, text: Collection[str] = ()) -> pd.DataFrame:
    """The inverse of `to_csv`. The columns named in `text` stay text, with "" for an empty cell."""
    names = pd.read_csv(io.BytesIO(content), nrows=0).columns
    stored_text = [name for name in names if name.removeprefix("'") in text]
    frame = pd.read_csv(
        io.BytesIO(content),
        dtype=dict.fromkeys(stored_text, str),
        keep_default_na=False,
        na_values={name: [""] for name in names if name not in stored_text},
        skip_blank_lines=False,
        low_memory=False,
    )
    for name in names:
        if pd.api.types.is_string_dtype(frame[name].dropna()) and len(frame):
            frame[name] = frame[name].str.removeprefix("'")
    return frame.rename(columns=lambda name: name.removeprefix("'"))


def _with_floats_spelt(table: pd.DataFrame) -> pd.DataFrame:
    """Turn floats into text as pandas does, but each value once: a table of draws repeats most."""
    names = [name for name in table if table[name].dtype == np.float64]
    codes, bits = pd.factorize(table[names].to_numpy(np.float64).T.ravel().view(np.int64))
    spelt = ["" if value != value else repr(value) for value in bits.view(float).tolist()]
    texts = np.array(spelt, object)[codes].reshape(len(names), len(table))
    columns = {name: table[name] for name in table}
    for name, text in zip(names, texts, strict=True):
        columns[name] = pd.Series(text, table.index, object)
    return pd.DataFrame(columns)


def _guarded_column(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column
    guards = {
        value: guarded
        for value in column.unique()
        if isinstance(value, str) and (guarded := _guarded(value)) != value
    }
    return column.astype(object).map(lambda value: guards.get(value, value)) if guards else column


def _guarded(text: str) -> str:
    return f"'{text}" if _NEEDS_GUARD.match(text) else text
