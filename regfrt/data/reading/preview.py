"""Any supported file as a data frame, without a spec."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from regfrt.data.formats import read_table
from regfrt.data.formats.table import Column, Request
from regfrt.data.prepared import Label
from regfrt.data.reading.inputs import read_bytes
from regfrt.data.reading.labels import split_label
from regfrt.data.reading.rows import notation_of
from regfrt.data.values.conversion import Converter
from regfrt.data.values.numbers import SAS_MISSING, Notation
from regfrt.spec.sources import FileOptions


@dataclass(frozen=True)
class Preview:
    """A file's columns as `read_file` found them, without a spec."""

    frame: pd.DataFrame
    """The file's columns: floats where one holds only numbers, and else text. NaN is missing."""
    labels: dict[str, Label]
    """The label and unit of each column that the file labels."""
    notes: list[str]
    row_names: bool = False
    """Whether the file's first column has no name, as R and pandas write it."""


def read_file(path: str | Path, options: FileOptions | None = None) -> Preview:
    """Read every column of a data file in any supported format, without a spec.

    A column of codes such as 007 stays text.

    Args:
        path: The file to read.
        options: How to read it, such as its sheet, delimiter or encoding. By default these are
            detected.

    Returns:
        The columns as a data frame, with their labels and notes on how they were read.

    Raises:
        DataError: The file is absent, empty, damaged, too large or of an unsupported format, or
            `options` must say how to read it.
    """
    request = Request(str(path), options or FileOptions(), all_columns=True)
    table = read_table(read_bytes(Path(path), request.file), request)
    notation = notation_of(list(table.columns.values()), request.options, table.any_locale)
    values = {name: _values(column, notation) for name, column in table.columns.items()}
    labels = {
        name: split_label(column.label, numeric=values[name].dtype == float)
        for name, column in table.columns.items()
        if column.label
    }
    notes = list(dict.fromkeys(request.notes))
    return Preview(pd.DataFrame(values), labels, notes, row_names=not table.header[0].strip())


def _values(column: Column, notation: Notation) -> pd.Series:
    numbers = Converter("", Request("")).to_numbers(column, notation)
    if column.text is None:
        return pd.Series(numbers)
    texts, codes = column.distinct()
    if not np.isinf(numbers).any() and not any(re.match(r"\s*0[0-9]", text) for text in texts):
        return pd.Series(numbers)
    cells = [
        None if re.fullmatch(f"|{SAS_MISSING}", text) else text for text in map(str.strip, texts)
    ]
    return pd.Series(np.array(cells, dtype=object)[codes], dtype="str")
