"""Subject identifiers: text in which every character counts, and their natural order."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from regfrt.data.formats.table import Column, Request
from regfrt.data.numbers import SAS_MISSING
from regfrt.support.arrays import Positions

_DIGITS = re.compile(r"[0-9]+")


def read_identifiers(column: Column, request: Request) -> pd.Series:
    """Identifiers without surrounding spaces; empty where missing."""
    stored = column.text
    if column.numbers is not None:
        texts, codes = column.distinct()
        stored = pa.chunked_array([pa.array(texts, pa.string()).take(codes)])
    text = pc.utf8_trim_whitespace(stored)
    if not text.equals(stored):
        request.note("removed spaces around subject identifiers")
    text = pc.if_else(pc.match_substring_regex(text, f"^(?:{SAS_MISSING})$"), "", text)
    whole = pc.replace_substring_regex(text, r"^([0-9]+)[.,]00?$", r"\1")
    # Among identifiers such as 12.0, 12.1 and 12.10, the decimals are part of the name.
    if not whole.equals(text) and pc.all(pc.match_substring_regex(whole, "^[0-9]*$")).as_py():
        request.note("read subject identifiers such as 1.0 as whole numbers")
        text = whole
    return pd.Series(text, dtype="str")


def natural_order(identifiers: Iterable[str]) -> Positions:
    """The stable order in which 2 precedes 10, and 007 directly precedes 7."""
    texts = list(identifiers)
    keys = pa.array((_DIGITS.sub(_by_size, text) for text in texts), pa.large_string())
    table = pa.table({"key": keys, "text": pa.array(texts, pa.large_string())})
    order = pc.sort_indices(table, [("key", "ascending"), ("text", "ascending")])
    return np.asarray(order, dtype=np.intp)


def _by_size(digits: re.Match[str]) -> str:
    number = digits[0].lstrip("0")
    return f"{len(number):06}{number}"
