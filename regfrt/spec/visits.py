"""What the label of a visit shows of its time, as `Week 4` and `Cycle 2 Day 1` do."""

import re
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple, TypeVar

from regfrt.spec.base import Value
from regfrt.spec.values import fold, is_number, spell

Visit = TypeVar("Visit", bound=Value)

_SPELLINGS = {
    "period": "period|per|p",
    "cycle": "cycles?|cyc|c",
    "visit": "visit|vis|v|time ?point|time|t",
    "year": "years?|yrs?|y",
    "month": r"months?|mths?|mos?|m(?=[ _-]*\d)",  # After its number, m may be minutes.
    "week": "weeks?|wks?|w",
    "day": "days?|d",
    "hour": "hours?|hrs?|h",
    "minute": "minutes?|mins?",
}
_DAYS = {
    "year": (336, 366, 0),
    "month": (28, 31, 0),
    "week": (7, 7, 7),
    "day": (1, 1, 1),
    "hour": (1 / 24, 1 / 24, 0),
    "minute": (1 / 1440, 1 / 1440, 0),
}
"""Each unit's shortest and longest length in days, and how many days earlier a visit may be: Week 1
can be Day 1."""

_UNIT, _NUMBER = "|".join(_SPELLINGS.values()), r"\d+(?:\.\d+)?"
# The hyphen of Week-4 only separates, whereas that of Day -4 is a sign.
_PART = re.compile(
    rf"(?<![a-z])(?P<unit>{_UNIT})[ _.:#-]*?(?P<number>(?:(?<= )-)?{_NUMBER})"
    rf"|(?<![a-z\d])(?P<count>(?:^-)?{_NUMBER})[ _-]?(?P<of>{_UNIT})(?![a-z]|[ _-]*\d)"
)
_COUNTS_DOWN = re.compile(r"\b(pre|before|prior)")
_BASELINE = re.compile(r"(baseline|screening).*|((visit|week|month|day) ?)?(0|-[0-9.]+)")


class _Time(NamedTuple):
    words: list[str]
    """The rest of the label. Other words may mean another clock, as in `Follow-up Week 4`."""
    counters: list[str]
    """The counters that the label has, among period, cycle and visit."""
    counts: list[float]
    lengths: dict[str, float]
    """The number that the label gives for each unit of time."""

    @property
    def days(self) -> float:
        return sum(number * _DAYS[unit][1] for unit, number in self.lengths.items())

    @property
    def earliest(self) -> float:
        return sum(
            number * _DAYS[unit][0] - _DAYS[unit][2] for unit, number in self.lengths.items()
        )


def _time_of(visit: Value) -> _Time | None:
    text, numbers = fold(visit), {}
    if is_number(visit):
        return _Time([], ["number"], [float(text)], {})
    for part in _PART.finditer(text):
        spelt = f"{part['unit'] or part['of']} 0"
        unit = next(name for name, words in _SPELLINGS.items() if re.match(f"({words}) 0", spelt))
        if unit in numbers:
            return None
        numbers[unit] = float(part["number"] or part["count"])
    if not numbers or _COUNTS_DOWN.search(text):
        return None
    counters = [unit for unit in _SPELLINGS if unit in numbers and unit not in _DAYS]
    counts = [numbers.pop(unit) for unit in counters]
    return _Time(re.findall(r"[^\W_]+", _PART.sub(" ", text)), counters, counts, numbers)


def visit_name(visit: Value) -> str:
    """A visit's name in a sentence: `visit 4` for a number, or a label such as `Week 4`."""
    return f"visit {spell(visit)}" if is_number(visit) else spell(visit)


def is_baseline(visit: Value) -> bool:
    """Whether a visit's label is that of baseline, or of a visit before it."""
    return bool(_BASELINE.fullmatch(fold(visit)))


def follows_baseline(visit: Value) -> bool:
    """Whether a label shows that the visit follows baseline. Day 1, Week 1 and Visit 3 do not."""
    time = _time_of(visit)
    if time is None or time.words:
        return False
    if time.counters == ["cycle"] and time.counts[0] > 1:
        return True
    return time.earliest >= 1


def precedes(first: Value, second: Value) -> bool:
    """Whether the labels prove that `first` precedes `second`. Week 12 and Month 3 do not."""
    early, late = _time_of(first), _time_of(second)
    if early is None or late is None:
        return False
    if (early.words, early.counters) != (late.words, late.counters):
        return False
    if early.counts != late.counts:
        return early.counts < late.counts
    if early.lengths.keys() == late.lengths.keys():
        return early.days < late.days
    return bool(early.lengths and late.lengths) and early.days < late.earliest


def first_out_of_order(visits: Sequence[Value]) -> tuple[Value, Value] | None:
    """The first visit that is listed before an earlier one, and that earlier one."""
    return next((pair for pair in combinations(visits, 2) if precedes(pair[1], pair[0])), None)


def in_order_of_time(visits: Iterable[Visit]) -> list[Visit]:
    """Sort visits by the time that their labels show. Others come last, in the order given."""

    def position(visit: Value) -> tuple[object, ...]:
        time = _time_of(visit)
        return (1,) if time is None else (0, time.words, time.counters, time.counts, time.days)

    return sorted(visits, key=position)
