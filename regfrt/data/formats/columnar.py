"""Parquet files and data frames."""

from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from regfrt.data.formats.table import Column, Request, Table
from regfrt.data.limits import check_limit


@runtime_checkable
class Frame(Protocol):
    """A data frame of pandas or polars, an Arrow table, or whatever else Arrow can read."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def read_parquet(content: bytes, request: Request) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        check_limit(request.file, file.metadata.num_rows, "rows")
        header = file.schema_arrow.names
        columns = {}
        for name, place in request.locate(header).items():
            stored = file.read([header[place]], use_threads=False)
            stored.validate(full=True)
            if stored.num_rows != file.metadata.num_rows:
                raise request.damaged("Parquet", "its columns differ in length")
            label = (file.schema_arrow.field(place).metadata or {}).get(b"label", b"")
            columns[name] = replace(Column.of_arrow(stored.column(0)), label=label.decode())
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise request.damaged("Parquet", error) from None
    return Table(header, columns, np.arange(file.metadata.num_rows) + 1)


def read_frame(frame: Frame, request: Request) -> Table:
    """Rows are numbered by position, from 1."""
    if not isinstance(frame, pd.DataFrame):
        return _read_arrow(frame, request)
    return _read_pandas(frame, request)


def _read_pandas(frame: pd.DataFrame, request: Request) -> Table:
    """A named index counts as a column."""
    check_limit(request.file, len(frame), "rows")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    header = [str(name) for name in frame.columns]
    columns = {
        name: _column(frame.iloc[:, place]) for name, place in request.locate(header).items()
    }
    return Table(header, columns, np.arange(len(frame)) + 1)


def _read_arrow(frame: Frame, request: Request) -> Table:
    try:
        table = pa.table(frame)
        check_limit(request.file, len(table), "rows")
        places = request.locate(table.column_names)
        columns = {name: Column.of_arrow(table.column(place)) for name, place in places.items()}
    except pa.ArrowException as error:
        raise request.refusal(f"cannot be read as an Arrow table ({error}).") from None
    return Table(table.column_names, columns, np.arange(len(table)) + 1)


def _column(values: pd.Series) -> Column:
    try:
        return Column.of_arrow(pa.table({"values": pa.array(values, from_pandas=True)})[0])
    except (pa.ArrowException, OverflowError, TypeError):
        cells = values.astype(object).where(values.notna(), None)
        return Column.of_cells([c.item() if isinstance(c, np.generic) else c for c in cells])
