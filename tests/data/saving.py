"""Saving a data frame in each supported format."""

import io
import json
import struct
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
import pyreadstat

from tests.data.study import as_csv


def _through_disk(write, frame, labels=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "saved")
        write(frame, str(path), column_labels=labels, **options)
        return path.read_bytes()


xpt = partial(_through_disk, pyreadstat.write_xport, file_format_version=5)
stata = partial(_through_disk, pyreadstat.write_dta)


def workbook(sheets, **options):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, **options)
    return stream.getvalue()


def dataset_json(frame, labels=None, lines=False, **changes):
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    columns = [{"name": name, "label": (labels or {}).get(name, "")} for name in frame]
    head = {"datasetJSONVersion": "1.1.0", "records": len(rows), "columns": columns, **changes}
    return "\n".join(map(json.dumps, [head, *rows] if lines else [{**head, "rows": rows}])).encode()


def sas7bdat(frame, labels=None):
    """The least that makes a sas7bdat file, as no Python library writes one.

    It is 32-bit, little-endian and uncompressed: a header, a page that describes the columns, and
    a page of rows.
    """
    page, rows = 16384, len(frame)
    numeric = [pd.api.types.is_numeric_dtype(column) for _, column in frame.items()]
    widths = [8 if number else 24 for number in numeric]
    parts = _describe_columns(list(frame), labels or {}, numeric, widths, rows)
    described, end = bytearray(page), page
    struct.pack_into("<3H", described, 16, 0, len(parts), len(parts))
    for place, part in enumerate(parts):
        end -= len(part)
        described[end : end + len(part)] = part
        struct.pack_into("<2I", described, 24 + 12 * place, end, len(part))
    cells = [
        struct.pack("<d", cell) if number else cell.encode().ljust(width)
        for row in frame.itertuples(index=False)
        for cell, number, width in zip(row, numeric, widths, strict=True)
    ]
    header = bytearray(1024)
    header[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    header[37], header[70] = 1, 20  # Little-endian; UTF-8.
    struct.pack_into("<3I8x8s", header, 196, 1024, page, 2, b"9.0401M0")
    data = struct.pack("<16x2H4x", 256, rows) + b"".join(cells)
    return bytes(header + described + data.ljust(page, b"\0"))


def _describe_columns(names, labels, numeric, widths, rows):
    text = bytearray(36)

    def stored(word):
        start = len(text)
        text.extend(word.encode().ljust(48))
        return struct.pack("<3H", 0, start, len(word.encode()))

    def listing(signature, body):
        return struct.pack("<IH6x", signature, len(body) + 8) + body + bytes(8)

    sizes = struct.pack("<I16x2I8xI", 0xF7F7F7F7, sum(widths), rows, len(names)).ljust(480, b"\0")
    named = b"".join(stored(name) + bytes(2) for name in names)
    attributes = b"".join(
        struct.pack("<2I2xBx", sum(widths[:place]), widths[place], 1 if number else 2)
        for place, number in enumerate(numeric)
    )
    formats = [
        struct.pack("<I36x", 0xFFFFFBFE) + stored(labels.get(name, "")) + bytes(6) for name in names
    ]
    return [
        sizes,
        struct.pack("<2I4x", 0xF6F6F6F6, len(names)),
        listing(0xFFFFFFFD, bytes(text[8:])),
        listing(0xFFFFFFFF, named),
        listing(0xFFFFFFFC, attributes),
        *formats,
    ]


SAVERS = {
    "csv": lambda frame: as_csv(frame).encode(),
    "tsv": lambda frame: as_csv(frame, sep="\t").encode(),
    "xlsx": lambda frame: workbook({"Data": frame}),
    "v5.xpt": xpt,
    "v8.xpt": partial(xpt, file_format_version=8),
    "sas7bdat": sas7bdat,
    "json": dataset_json,
    "ndjson": partial(dataset_json, lines=True),
    "parquet": lambda frame: frame.to_parquet(),
    "dta": stata,
    "old.dta": partial(stata, version=12),
}
"""By the ending of the file's name."""
