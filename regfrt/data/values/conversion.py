"""From cells as stored to the spec's numbers and levels. Each distinct text is looked at once."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from regfrt.data.formats.table import Column, Request
from regfrt.data.reading.roles import Role
from regfrt.data.values.dates import as_days, as_iso
from regfrt.data.values.numbers import NOT_AVAILABLE, SAS_MISSING, Notation, as_typed, is_ambiguous
from regfrt.data.wording import first_few, quoted
from regfrt.spec.base import Value
from regfrt.spec.sources import Rescaling
from regfrt.spec.values import Vocabulary, fold, fold_text, spell
from regfrt.support.arrays import Flags, Floats

UNREADABLE = np.inf
"""The value that stands for text that is no number, until the schema reports it."""

# pandas reads a zero in a SAS transport file as 16^-65, and passes that on to whatever it writes.
_FALSE_ZERO = 16.0**-65


def _is_false_zero(numbers: float | Floats) -> Flags:
    return np.asarray(np.abs(numbers - _FALSE_ZERO) < _FALSE_ZERO / 100)


def readings(text: str, column: Column) -> list[str]:
    """What a trimmed cell may stand for, the most literal first."""
    found = [text]
    if re.fullmatch(r"[+-]?[0-9]+,[0-9]+", text) and not is_ambiguous(text):
        found.append(text.replace(",", "."))
    if text[-3:] == "-79" and _is_false_zero(_number(found[-1])):
        found.append("0")
    if re.fullmatch(r"-?[0-9]*\.[0-9]{4,20}", found[-1]) and len(text) > 8:
        stored = np.array([float(found[-1])])
        if (typed := as_typed(stored)) is not stored:
            found.append(spell(float(typed[0])))
    if text in column.value_labels:
        found.append(column.value_labels[text])
    return found


def single_precision_note(name: str, stored: Floats, typed: Floats) -> str:
    changed = np.flatnonzero((stored != typed) & ~np.isnan(stored))
    least = changed[stored[changed].argmin()]
    return (
        f"column {quoted(name)} holds 32-bit or shortened floats, read as they were typed: "
        f"{stored[least]:.15g} as {typed[least]:.15g}"
    )


def find_reading(vocabulary: Vocabulary, candidates: list[str]) -> str | None:
    return next((found for found in map(vocabulary.find, candidates) if found is not None), None)


@dataclass
class Converter:
    """The conversion of one column to numbers or text, with a note of each value read otherwise."""

    name: str
    request: Request
    missing_values: list[Value] = field(default_factory=list)
    recode: dict[str, Value | None] = field(default_factory=dict)
    _read_as: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._codes = Vocabulary(self.missing_values)
        self._recoded = Vocabulary(self.recode)

    def to_text(self, column: Column, role: Role) -> pd.Categorical:
        """Convert the cells to text, with one spelling for each value.

        That is the spec's spelling for a value that it names, and else the commonest.
        """
        stored, codes = column.distinct()
        known = Vocabulary(role.values)
        texts = [self._text(text.strip(), column, role, known) for text in stored]
        if role.date:
            texts = list(map(self._listed_date, as_iso(texts, self.name, self.request), stored))
        commonest: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for text, count in zip(texts, np.bincount(codes, minlength=len(texts)), strict=True):
            counts[text] += count
        for text in sorted(counts, key=lambda text: (-counts[text], text)):
            commonest.setdefault(fold_text(text), text)
        texts = [text if text in known.spellings else commonest[fold_text(text)] for text in texts]
        self._read_as |= {
            old.strip(): new for old, new in zip(stored, texts, strict=True) if old.strip() != new
        }
        self._write_notes(spaces=any(text != text.strip() for text in stored))
        categories, places = np.unique(np.array(texts, dtype=object), return_inverse=True)
        return pd.Categorical.from_codes(places[codes], categories).remove_unused_categories()

    def _text(self, text: str, column: Column, role: Role, known: Vocabulary) -> str:
        candidates = readings(text, column)
        if (old := find_reading(self._recoded, candidates)) is not None:
            new = self.recode[old]
            return "" if new is None else known.find(new) or spell(new).strip()
        if (level := find_reading(known, candidates)) is not None:
            return level
        if self.is_missing(candidates, role.na_is_missing):
            return ""
        number = text if text in column.value_labels else candidates[-1]
        return re.sub(r"^(-?[0-9]+)\.0+$", r"\1", number)

    def _listed_date(self, iso: str, stored: str) -> str:
        """Apply `recode` and `missing_values` to a date that the spec lists in ISO form.

        The spec may name a day as messages show it, however the file writes it.
        """
        day, text = iso[:10], stored.strip()
        if self._recoded.find(text) is not None or np.isinf(as_days([iso])[0]) or not iso:
            return iso
        if (old := self._recoded.find(day)) is not None:
            new = self.recode[old]
        elif self._codes.find(day) is not None:
            new = None
        else:
            return iso
        if new == day:
            return iso
        self.request.mend("listed_dates")
        return "" if new is None else spell(new)

    def is_missing(self, candidates: list[str], na_is_missing: bool) -> bool:
        pattern = f"|{SAS_MISSING}" + (f"|{NOT_AVAILABLE}" if na_is_missing else "")
        stated = find_reading(self._codes, candidates) is not None
        return stated or bool(re.fullmatch(pattern, candidates[0]))

    def to_numbers(
        self, column: Column, notation: Notation, rescaling: Rescaling | None = None
    ) -> Floats:
        """Convert the cells to numbers: NaN where missing, and `UNREADABLE` for other text."""
        stored = np.array([]) if column.numbers is None else column.numbers
        text = None if column.text is None else pc.utf8_trim_whitespace(column.text)
        if text is not None:
            parsed = notation.parse(text)
            stored = np.where(np.isnan(stored), parsed, stored) if len(stored) else parsed
        if (zeros := _is_false_zero(stored)).any():
            stored = np.where(zeros, 0.0, stored)
            self._read_as[f"{_FALSE_ZERO:.2g}"] = "0"
        if (typed := as_typed(stored)) is not stored:
            self.request.note(single_precision_note(self.name, stored, typed))
            self.request.mend("single_precision")
            stored = typed
        numbers = stored.copy()
        for old, new in (dict.fromkeys(map(spell, self.missing_values)) | self.recode).items():
            hits = stored == _number(old)
            if np.isfinite(_number(old)) and hits.any():
                numbers[hits] = _number(new)
                self._read_as[old] = "" if new is None else spell(new)
        if len(rest := np.flatnonzero(np.isnan(stored))):
            words = pa.chunked_array([[""] * len(rest)]) if text is None else text.take(rest)
            distinct, codes = Column(words).distinct()
            numbers[rest] = np.array([self._word(word) for word in distinct])[codes]
        self._write_notes(spaces=text is not None and not text.equals(column.text))
        # Adding zero turns -0, which not every format can store, into 0.
        return (numbers if rescaling is None else self._rescale(numbers, rescaling)) + 0.0

    def _word(self, text: str) -> float:
        """The number for a cell that holds a word: its recoding, 1 or 0, NaN or `UNREADABLE`."""
        new: Value | None = None
        if (old := self._recoded.find(text)) is not None:
            new = self.recode[old]
        elif text.lower() in ("true", "false"):
            new = fold(text)
        elif not self.is_missing([text], na_is_missing=True):
            return UNREADABLE
        if text or new is not None:
            self._read_as[text] = "" if new is None else spell(new)
        return _number(new)

    def _rescale(self, numbers: Floats, by: Rescaling) -> Floats:
        distinct, codes = np.unique(numbers, return_inverse=True)
        finite = np.isfinite(distinct)
        changed = distinct[finite] * by.multiply / by.divide + by.add
        # At 15 digits, 70 mm times 0.1 is 7 cm, and equal to a limit of 7.
        distinct[finite] = [float(f"{number:.15g}") for number in changed.tolist()]
        steps = [("multiplied by", by.multiply, 1), ("divided by", by.divide, 1)]
        steps.append(("increased by", by.add, 0))
        if words := [f"{verb} {spell(value)}" for verb, value, idle in steps if value != idle]:
            self.request.note(f"column {quoted(self.name)} was {', then '.join(words)}")
        return distinct[codes]

    def _write_notes(self, spaces: bool) -> None:
        if spaces:
            self.request.note(f"removed spaces around values of {quoted(self.name)}")
        pairs = [
            f"{quoted(old)} as {quoted(new) if new else 'missing'}"
            for old, new in sorted(self._read_as.items())
        ]
        if pairs:
            self.request.note(f"in column {quoted(self.name)}, read {first_few(pairs, shown=12)}")


def _number(value: Value | None) -> float:
    try:
        return np.nan if value is None else float(fold(value))
    except ValueError:
        return UNREADABLE
