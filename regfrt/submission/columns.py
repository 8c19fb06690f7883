"""Converts a table's columns to XPT variables, and back without loss."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from regfrt.submission import xpt
from regfrt.submission.ectd import escape, unescape, without_accents
from regfrt.submission.xpt import LABEL_LENGTH, NAME_LENGTH, TEXT_LENGTH, Variable

Kind = Literal["text", "float", "integer", "flag"]
Origin = Literal["Assigned", "Derived", "Predecessor"]
"""Define-XML's words for a value that is designated, computed or copied."""


@dataclass(frozen=True)
class Meaning:
    """What the data definition says of a column."""

    name: str
    """The XPT variable's name, if that is free and legal."""
    label: str
    derivation: str
    """How the column is derived or, for a copy, what it is copied from."""
    levels: list[str] = field(default_factory=list)
    origin: Origin = "Derived"


class Column(BaseModel):
    """A table's column, with the XPT variables that store it."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    column: str
    kind: Kind
    variables: list[str]
    """The names of the column's XPT variables.

    The first holds the value. Further ones continue a long text, or spell out the numbers that XPT
    cannot hold.
    """


def encode(
    frame: pd.DataFrame, meanings: dict[str, Meaning], reserved: Iterable[str] = ()
) -> tuple[list[Column], list[Variable]]:
    """Convert a table to XPT variables, and say which of them store each column.

    Names are handed out in the order of `meanings`, and continuations get theirs last.
    """
    taken = set(reserved)
    names = {key: _claim(meaning.name, taken) for key, meaning in meanings.items() if key in frame}
    columns, variables = [], []
    for key in map(str, frame.columns):
        kind, name = _kind(frame[key]), names[key]
        first, *further = _parts(frame[key], kind)
        own = [Variable(name, short_label(meanings[key].label), first)]
        for part, values in enumerate(further, 2):
            label = f"{name}, Part {part}" if kind == "text" else f"{name} Where Beyond XPT's Range"
            own.append(Variable(_claim(name, taken), label, values))
        columns.append(Column(column=key, kind=kind, variables=[variable.name for variable in own]))
        variables += own
    return columns, variables


def decode(columns: list[Column], variables: list[Variable]) -> pd.DataFrame:
    """Rebuild a table from XPT variables; raise ValueError if others would read other values."""
    values = {variable.name: variable.values for variable in variables}
    table = {}
    for column in columns:
        parts = [values[name] for name in column.variables if name in values]
        if not parts or (parts[0].dtype.kind == "S") != (column.kind in ("text", "flag")):
            raise ValueError(f"column {column.column} is missing or of another type")
        table[column.column] = _joined(parts, column.kind)
        if column.kind != "text" and not pd.Series(parts[0]).equals(
            pd.Series(_parts(table[column.column], column.kind)[0])
        ):
            raise ValueError(f"{column.variables[0]} holds a value that regfrt would not write")
    return pd.DataFrame(table)


def short_label(text: str) -> str:
    """Shorten text to an XPT label in ASCII.

    Accents are dropped, but other characters are escaped: a unit must not lose its prefix for
    micro.
    """
    label = escape(" ".join(without_accents(text).split()))
    return label if len(label) <= LABEL_LENGTH else label[: LABEL_LENGTH - 3] + "..."


def _claim(wanted: str, taken: set[str]) -> str:
    stem = re.sub("[^A-Z0-9]", "", without_accents(wanted).upper())
    stem = (stem if stem[:1].isalpha() else f"V{stem}")[:NAME_LENGTH]
    name, numbers = stem, map(str, count(2))
    while name in taken:
        number = next(numbers)
        name = stem[: NAME_LENGTH - len(number)] + number
    taken.add(name)
    return name


def _kind(values: pd.Series) -> Kind:
    kinds: dict[str, Kind] = {"f": "float", "i": "integer", "u": "integer", "b": "flag"}
    return kinds.get(values.dtype.kind, "text")


def _parts(values: pd.Series, kind: Kind) -> list[NDArray]:
    if kind == "flag":
        return [np.where(values, b"Y", b"N")]
    if kind == "text":
        texts = [escape(text) for text in values.astype(object).fillna("").astype(str)]
        starts = range(0, max(map(len, texts), default=0) or 1, TEXT_LENGTH)
        return [np.array([text[at : at + TEXT_LENGTH] for text in texts], "S") for at in starts]
    numbers = values.to_numpy(float)
    held = xpt.storable(numbers)
    if held.all():
        return [numbers]
    spelt = [b"" if ok else repr(x).encode() for ok, x in zip(held, numbers.tolist(), strict=True)]
    limit = np.nextafter(xpt.LARGEST, 0)
    nearest = np.where(np.abs(numbers) < xpt.SMALLEST, 0.0, np.clip(numbers, -limit, limit))
    return [nearest, np.array(spelt, "S")]


def _joined(parts: list[NDArray], kind: Kind) -> pd.Series:
    if kind == "flag":
        return pd.Series(parts[0] == b"Y")
    if kind == "text":
        rows = zip(*(part.tolist() for part in parts), strict=True)
        texts = (b"".join(cell.ljust(TEXT_LENGTH) for cell in row).rstrip(b" ") for row in rows)
        return pd.Series([unescape(text.decode("ascii")) for text in texts], dtype=str)
    numbers = parts[0].astype(float)
    for spelt in parts[1:]:
        numbers[spelt != b""] = [float(text) for text in spelt[spelt != b""]]
    return pd.Series(numbers.astype(np.int64) if kind == "integer" else numbers)
