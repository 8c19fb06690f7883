"""The times of a joined file's records, from numbers, dates, or dates with a time of day."""

import re

import numpy as np
import pandas as pd

from regfrt.data.formats.table import Column
from regfrt.data.reading.roles import Role
from regfrt.data.values.cells import distinct
from regfrt.data.values.conversion import Converter
from regfrt.data.values.dates import PLACEHOLDER, PLACEHOLDER_ADVICE, as_days, is_date, placeholders
from regfrt.data.wording import SHOWN, first_few, quoted
from regfrt.spec.filters import Condition
from regfrt.spec.sources import Join
from regfrt.support.arrays import Floats, Positions

_DATE_NAME = re.compile(r"(?i)(dt[cm]?$|date)")
_LARGE_NUMBER = re.compile(r"[0-9]{5,}([.,][0-9]*)?")
_DAY_OR_MONTH_FIRST = re.compile(r"[0-3]?[0-9][0-3][0-9](19|20)[0-9]{2}")
_MONTH_OR_MOMENT = re.compile(r"(19|20)[0-9]{2}(0[1-9]|1[0-2])([0-9]{6}|[0-9]{8})?")
_TIME_OF_DAY = re.compile(
    r"(?i)(?P<hour>[01]?[0-9]|2[0-4]):(?P<minute>[0-5][0-9])(:(?P<second>[0-6][0-9]([.,][0-9]+)?))?"
    r" ?((?P<half>[ap])\.?m\.?)? ?(?P<zone>[a-z]{0,5}) ?"
    r"((?P<sign>[+-])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?)?"
)


def holds_dates(column: Column, join: Join) -> bool:
    """Whether a column of record times holds dates, to judge by its cells.

    Digits that run together count too, so that they are refused if they are unclear.
    """
    cells = [text.strip() for text in column.distinct()[0] if re.search("[0-9]", text)]
    unclear = [_DAY_OR_MONTH_FIRST, *([_MONTH_OR_MOMENT] if join.summarize == "slope" else [])]
    if _called_dates(join) and any(map(_LARGE_NUMBER.fullmatch, cells)):
        return True  # Days as a program counts them, or 220721: `dates` must say which.
    dated = sum(is_date(text.removesuffix(".0")) for text in cells)
    return 2 * dated >= len(cells) > 0 or any(
        len(cells) > 1 and all(map(form.fullmatch, cells)) for form in unclear
    )


def _called_dates(join: Join) -> bool:
    ranged = join.where.get(clock := str(join.time_column))
    return ranged.on_dates if isinstance(ranged, Condition) else bool(_DATE_NAME.search(clock))


def dated_times(column: Column, rows: Positions, converter: Converter, join: Join) -> Floats:
    """Read a column of dates as the records' times in days, with the time of day as a fraction."""
    request, name = converter.request, quoted(converter.name)
    dates = converter.to_text(column, Role(na_is_missing=True, date=True))
    texts, codes = distinct(pd.Series(dates))
    days = as_days(texts)
    share, ahead = np.array([_time_of_day(text[11:]) for text in texts]).reshape(-1, 2).T
    readable((days + share)[codes], rows, converter)
    if len(odd := np.flatnonzero(placeholders(days[codes], converter.recode.values()))):
        cases = [f"{rows[place]} ({texts[codes[place]]})" for place in odd[:SHOWN]]
        raise request.refusal(
            f"column {name} orders the records, and has {PLACEHOLDER} in rows "
            f"{first_few(cases, len(odd))}. {PLACEHOLDER_ADVICE.replace('{file}', request.key)}"
        )
    timed = np.array([len(text) > 10 for text in texts], dtype=bool)
    if 0 < np.isnan(ahead[timed]).sum() < timed.sum():
        raise request.refusal(
            f"column {name} has times with a time zone and times without, which cannot be "
            "compared. Write them all alike."
        )
    request.note(f"read {name} as dates, and the records' times in days")
    digits = all(_LARGE_NUMBER.fullmatch(text.strip()) for text in column.distinct()[0])
    if digits and join.summarize == "slope" and not _called_dates(join):
        request.mend("dates_as_numbers")
    share -= np.nan_to_num(ahead)
    if len(set(share)) <= 1:
        return days[codes]
    if join.summarize == "slope" or len(set(np.nan_to_num(ahead))) > 1:
        request.mend("time_of_day")
    if not timed.all():
        request.note(f"in column {name}, took a date without a time of day as its midnight")
    return np.asarray(days - days.min() + share)[codes]


def _time_of_day(text: str) -> tuple[float, float]:
    """Parse a time of day, and how far its zone is ahead of UTC, both in days.

    The time is infinite if it is unreadable, and the offset NaN if it is unknown.
    """
    found = _TIME_OF_DAY.fullmatch(text or "0:00")
    if found is None:
        return np.inf, np.nan
    hour, minute, second, hours, minutes = (
        float((found[part] or "0").replace(",", "."))
        for part in ("hour", "minute", "second", "hours", "minutes")
    )
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    ahead = (-1 if found["sign"] == "-" else 1) * (60 * hours + minutes) / 1440
    zoned = found["sign"] or found["zone"].upper() in ("Z", "UTC", "GMT")
    return (3600 * hour + 60 * minute + second) / 86400, ahead if zoned else np.nan


def readable(times: Floats, rows: Positions, converter: Converter) -> Floats:
    """Return the records' times, or raise a `DataError` if a record has no readable one."""
    if len(bad := rows[~np.isfinite(times)]):
        request = converter.request
        raise request.refusal(
            f"column {quoted(converter.name)} orders the records, and has no readable time in rows "
            f"{first_few(list(map(str, bad[:SHOWN])), len(bad))}. Write numbers, or dates as in "
            "2021-03-04 or 2021-03-04T14:30; for day numbers, as in SAS, set "
            f"{request.option('dates')}. To leave out records without a time, give the column a "
            f"range in {request.option('where')}."
        )
    return times
