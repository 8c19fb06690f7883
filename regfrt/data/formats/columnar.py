"""Parquet files and data frames."""

from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from regfrt.data.formats.r_classes import Decoder, read_vector
from regfrt.data.formats.r_serialization import unserialize
from regfrt.data.formats.table import Column, Request, Table, UnreadableColumn
from regfrt.data.formats.zones import refuse_local_midnights
from regfrt.data.limits import check_limit

_PLAIN_EXTENSIONS = ("arrow.json", "arrow.bool8")
"""Extension types whose stored values are what they mean."""
_R_EXTENSION = "arrow.r.vctrs"


@runtime_checkable
class Frame(Protocol):
    """A data frame of pandas or polars, an Arrow table, or whatever else Arrow can read."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def read_parquet(content: bytes, request: Request) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        check_limit(request.file, file.metadata.num_rows, "rows")
        header = file.schema_arrow.names

        def read(name: str, place: int) -> Column:
            field = file.schema_arrow.field(place)
            stored = file.read([header[place]], use_threads=False)
            stored.validate(full=True)
            if stored.num_rows != file.metadata.num_rows:
                raise request.damaged("Parquet", "its columns differ in length")
            # Parquet itself has no zones: most writers store any local time as UTC.
            if getattr(field.type, "tz", None) == "UTC" and not request.all_columns:
                moments = stored.column(0).to_numpy()
                refuse_local_midnights((moments - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
            column = _arrow_column(name, field, stored.column(0), request)
            label = (field.metadata or {}).get(b"label", b"").decode()
            return replace(column, label=label or column.label)

        columns = request.read_columns(header, read)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise request.damaged("Parquet", error) from None
    return Table(header, columns, np.arange(file.metadata.num_rows) + 1)


def read_frame(frame: Frame, request: Request) -> Table:
    """Read the wanted columns of a data frame. Rows are numbered by position, from 1."""
    if not isinstance(frame, pd.DataFrame):
        return _read_arrow(frame, request)
    return _read_pandas(frame, request)


def _read_pandas(frame: pd.DataFrame, request: Request) -> Table:
    """Read a pandas data frame, in which a named index counts as a column."""
    check_limit(request.file, len(frame), "rows")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    header = [str(name) for name in frame.columns]
    columns = request.read_columns(
        header, lambda name, place: _pandas_column(name, frame.iloc[:, place], request)
    )
    return Table(header, columns, np.arange(len(frame)) + 1)


def _read_arrow(frame: Frame, request: Request) -> Table:
    try:
        table = pa.table(frame)
        check_limit(request.file, len(table), "rows")
        columns = request.read_columns(
            table.column_names,
            lambda name, place: _arrow_column(name, table.field(place), table[place], request),
        )
    except pa.ArrowException as error:
        raise request.refusal(f"cannot be read as an Arrow table ({error}).") from None
    return Table(table.column_names, columns, np.arange(len(table)) + 1)


def _arrow_column(name: str, field: pa.Field, array: pa.ChunkedArray, request: Request) -> Column:
    """Read an Arrow column, and refuse an extension type whose stored values could mislead.

    An extension type that no loaded library defines is named in the field's metadata.
    """
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    metadata = field.metadata or {}
    extension = getattr(kind, "extension_name", metadata.get(b"ARROW:extension:name", b"").decode())
    if not extension or extension in _PLAIN_EXTENSIONS:
        return Column.of_arrow(array)
    if extension != _R_EXTENSION or pa.types.is_nested(kind):
        raise UnreadableColumn(
            f"has the type {extension}, whose stored values may differ from those displayed. "
            "Convert it to numbers, text or dates."
        )
    # R's package arrow keeps the class and its attributes as an empty vector.
    try:
        empty = unserialize(metadata.get(b"ARROW:extension:metadata", b""), request.file)
        return read_vector(name, array.to_pylist(), empty, Decoder(request))
    except (ValueError, TypeError) as error:
        raise request.damaged("a column of R", error) from None


def _pandas_column(name: str, values: pd.Series, request: Request) -> Column:
    """Read a pandas column. A type that Arrow lacks, such as a period, is read as it prints."""
    try:
        table = pa.table({name: pa.array(values, from_pandas=True)})
        return _arrow_column(name, table.field(0), table[0], request)
    except (pa.ArrowException, OverflowError, TypeError, UnreadableColumn):
        cells = values.astype(object).where(values.notna(), None)
        if any(isinstance(cell, pd.Period) for cell in cells):
            request.mend("pandas_periods")
        return Column.of_cells([c.item() if isinstance(c, np.generic) else c for c in cells])
