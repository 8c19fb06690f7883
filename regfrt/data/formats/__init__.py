"""The readers: from a file's bytes, or a data frame, to the cells of the wanted columns."""

from typing import TypeAlias

import numpy as np

from regfrt.data.formats.columnar import Frame, read_frame, read_parquet
from regfrt.data.formats.dataset_json import read_dataset_json
from regfrt.data.formats.delimited import read_delimited
from regfrt.data.formats.detection import find_format, unpack
from regfrt.data.formats.r_data import read_r
from regfrt.data.formats.statistical import read_sas7bdat, read_stata, read_xpt
from regfrt.data.formats.table import Request, Table
from regfrt.data.formats.workbook import read_workbook
from regfrt.support.text import counted

__all__ = ["Content", "Frame", "read_table"]

Content: TypeAlias = bytes | Frame

_READERS = {
    "csv": read_delimited,
    "xlsx": read_workbook,
    "xpt": read_xpt,
    "sas7bdat": read_sas7bdat,
    "dataset_json": read_dataset_json,
    "parquet": read_parquet,
    "stata": read_stata,
    "r": read_r,
}


def read_table(content: Content, request: Request) -> Table:
    """The wanted columns, without the rows in which all of them are blank."""
    if isinstance(content, bytes):
        content = unpack(content, request)
        table = _READERS[find_format(content, request)](content, request)
    else:
        table = read_frame(content, request)
    if not table.columns:
        return table
    blank = np.ones(len(table.rows), dtype=bool)
    for column in table.columns.values():
        if blank.any():
            blank &= column.blank()
    if blank.all():
        raise request.refusal("has column names but no rows of data. Export it again.")
    if blank.any():
        request.note(f"skipped {counted(blank.sum(), 'row')} with nothing in the columns used")
        table.keep(np.flatnonzero(~blank))
    return table
