"""Subject identifiers: text in which every character counts, and their natural order."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from regfrt.data.formats.table import Column, Request
from regfrt.data.values.numbers import SAS_MISSING
from regfrt.data.wording import SHOWN, first_few, quoted
from regfrt.support.arrays import Positions

EXPONENTIAL = r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]{1,2}"
"""How R or a spreadsheet writes a long number, often without its last digits."""

_DIGITS = re.compile(r"[0-9]+")


def read_identifiers(column: Column, request: Request) -> pd.Series:
    """Read a column as subject identifiers, without surrounding spaces; empty where missing."""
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


def look_alikes(identifiers: pd.Series, among: pd.Series) -> Positions:
    """For each identifier, the position in `among` of one that may be the same subject, or -1.

    An exact match comes first. Then come those that differ only in leading zeros, letter case,
    punctuation or a number's format, as saving a file may change them.
    """
    found = _places(identifiers, among)
    if len(rest := np.flatnonzero(found < 0)):
        for close in _close_places(_plain_form(identifiers.iloc[rest]), _plain_form(among)):
            found[rest] = np.where(found[rest] < 0, close, found[rest])
    return found


def alike_pairs(identifiers: pd.Series) -> Positions:
    """(pairs, 2) the places of distinct identifiers that look alike, the earlier one first."""
    plain, own = _plain_form(identifiers), np.arange(len(identifiers))
    pairs = [
        np.column_stack([close, own])[(close >= 0) & (close != own)]
        for close in _close_places(plain, plain)
    ]
    return np.unique(np.sort(np.concatenate(pairs)), axis=0)


def _close_places(ours: pd.Series, theirs: pd.Series) -> Iterator[Positions]:
    """For each way in which plain forms can be alike, the first match among `theirs`, or -1."""
    yield _places(_without_zeros(ours), _without_zeros(theirs))
    # 1-11 and 11-1 are two subjects, but either may have become 111.
    for first, second in [(ours, _run_together(theirs)), (_run_together(ours), theirs)]:
        yield _places(first.str.lstrip("0"), second.str.lstrip("0"))


def pairs_in_words(identifiers: pd.Series, pairs: Positions) -> str:
    """List pairs from `alike_pairs` for a message, as in `'7' for '007', '8' for
    '008'`."""
    names = identifiers.to_numpy()[pairs[:SHOWN]]
    return first_few([f"{quoted(new)} for {quoted(old)}" for old, new in names], len(pairs))


def misspelt(identifiers: Iterable[str], among: pd.Series) -> str | None:
    """List for a message the identifiers that are not in `among` but look like one; else None."""
    names = pd.Series(identifiers, dtype="str").drop_duplicates()
    names = names[~names.isin(among) & (names != "")]
    places = look_alikes(names, among)
    names, places = names[places >= 0], places[places >= 0]
    pairs = zip(names[:SHOWN], among.iloc[places[:SHOWN]], strict=True)
    return first_few([f"{quoted(a)} for {quoted(b)}" for a, b in pairs], len(names)) or None


def _places(keys: pd.Series, among: pd.Series) -> Positions:
    places = pc.index_in(pa.array(keys, pa.large_string()), pa.array(among, pa.large_string()))
    return np.where(keys == "", -1, np.asarray(places.fill_null(-1))).astype(np.intp)


def _plain_form(identifiers: pd.Series) -> pd.Series:
    """The identifiers in lower case, with numbers written out and a hyphen for any punctuation."""
    text = pa.array(identifiers, pa.large_string())
    text = pc.utf8_lower(pc.utf8_normalize(text, "NFKC"))
    text = pc.replace_substring_regex(text, r"^([0-9]+)[.,]00?$", r"\1")
    hyphenated = pc.replace_substring_regex(text, r"[^\pL\pN]+", "-")
    plain = pd.Series(pc.utf8_trim(hyphenated, "-"), dtype="str")
    for place in np.flatnonzero(pc.match_substring_regex(text, f"^{EXPONENTIAL}$")):
        plain.iloc[place] = f"{float(text[place].as_py().replace(',', '.')):.0f}"
    return plain


def _without_zeros(plain: pd.Series) -> pd.Series:
    return plain.str.replace(r"(^|[^0-9])0+([0-9])", r"\1\2", regex=True)


def _run_together(plain: pd.Series) -> pd.Series:
    return plain.str.replace("-", "")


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
