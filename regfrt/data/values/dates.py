"""Dates, however a file writes them, as ISO 8601 text and as days."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta

import numpy as np

from regfrt.data.formats.table import Request, cell_text
from regfrt.data.wording import quoted
from regfrt.support.arrays import Flags, Floats

DATE_ADVICE = (
    "Write it as in 2021-03-04, or list a code for a missing date in `{file}.missing_values`. If "
    "dates are day numbers, as in SAS or a spreadsheet, set `{file}.dates`."
)
PLACEHOLDER = "a date that is a placeholder or a typing error"
PLACEHOLDER_ADVICE = (
    "Correct it, or list it in `{file}.missing_values`. To replace the date, map it in the "
    "source's `recode`; if it is right, map it to itself."
)

_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]
_EPOCHS = {"sas": datetime(1960, 1, 1), "spreadsheet": datetime(1899, 12, 30)}
_ZEROS = ["1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01", "1960-01-01"]
_ZEROS += ["1970-01-01"]
"""The dates from which programs count, and so what they show for an empty or zero date."""
_YEAR_IN_DAYS = 365.25
_TIME = r"(?:[T :,]+(?P<time>[0-9]{1,2}:[0-9]{2}.*))?"
_YEAR, _DAY, _MONTH = "(?P<year>[0-9]{4})", "(?P<day>[0-9]{1,2})", "(?P<month>[0-9]{1,2})"
_NAME = r"(?P<month>[A-Za-z]{3,9})\.?"
_PLAIN = [
    re.compile(form + _TIME)
    for form in (
        f"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
        "(?P<year>(?:19|20)[0-9]{2})(?P<month>[0-9]{2})(?P<day>[0-9]{2})",
        f"{_DAY}[-/. ]*{_NAME}[-/ ]?{_YEAR}",
        f"{_NAME} {_DAY},? {_YEAR}",
    )
]
_EITHER_WAY = re.compile(f"{_DAY}[-/.] ?{_MONTH}[-/.] ?{_YEAR}{_TIME}")


def as_iso(texts: Sequence[str], column: str, request: Request) -> list[str]:
    """Write the dates among a column's distinct cells in ISO form. Other text stays as it is."""
    loose = [found for found in map(_EITHER_WAY.fullmatch, texts) if found]
    month_first = bool(loose) and _month_first(loose, column, request)
    return [_iso(text, month_first, _EPOCHS.get(request.options.dates or "")) for text in texts]


def is_date(text: str) -> bool:
    """Whether the text is written as a date, whichever of its numbers is the day."""
    return bool(_EITHER_WAY.fullmatch(text) or np.isfinite(as_days([_iso(text, False, None)])[0]))


def _month_first(dates: list[re.Match[str]], column: str, request: Request) -> bool:
    """Whether dates put the month first, as the spec states or a number above 12 proves."""
    if request.options.dates in ("day_first", "month_first"):
        return request.options.dates == "month_first"
    first, second = (max(int(found[part]) for found in dates) > 12 for part in ("day", "month"))
    unclear = sorted(found[0] for found in dates if int(found["day"]) != int(found["month"]))
    if first == second and unclear:
        why = "they mix day first and month first" if first else "either part may be the day"
        raise request.refusal(
            f"column {quoted(column)} has dates such as {quoted(unclear[0])}, and {why}. Write "
            f"them as 2021-03-04, or set {request.option('dates')} to day_first or month_first."
        )
    request.note(
        f"read the dates of {quoted(column)} with the {'month' if second else 'day'} first"
    )
    return second


def _iso(text: str, month_first: bool, epoch: datetime | None) -> str:
    with suppress(ValueError, OverflowError):
        if epoch and re.fullmatch(r"-?[0-9]{1,5}(\.[0-9]*)?", text):
            days, share = divmod(float(text), 1)
            return cell_text(epoch + timedelta(days, min(round(share * 86400), 86399)))
        for form in [*_PLAIN, _EITHER_WAY]:
            if found := form.fullmatch(text):
                month, day = _month(found["month"]), int(found["day"])
                if form is _EITHER_WAY and month_first:
                    month, day = day, month
                time = f"T{found['time']}" if found["time"] else ""
                return date(int(found["year"]), month, day).isoformat() + time
    return text


def _month(text: str) -> int:
    if text.isdecimal():
        return int(text)
    return [name.startswith(text.lower()) for name in _MONTHS].index(True) + 1


def as_days(texts: Sequence[str]) -> Floats:
    """The calendar day of ISO dates: NaN for empty text, and infinity for what is no date."""
    days = np.full(len(texts), np.inf)
    for place, text in enumerate(texts):
        if not text:
            days[place] = np.nan
        elif re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(T|$)", text):
            with suppress(ValueError):
                days[place] = date.fromisoformat(text[:10]).toordinal()
    return days


def placeholders(days: Floats, confirmed: Iterable[object] = ()) -> Flags:
    """Flag the dates that can only be placeholders or slips, except those `confirmed`.

    Births, old cohorts and dates shifted for privacy span centuries, so the column's other dates
    decide. Today's date must not, or a run would not reproduce.
    """
    first, last, *ends = as_days(["1800-01-02", "2299-12-30", "1901-01-01", "2099-01-01"])
    seen = np.unique(days[np.isfinite(days)])
    possible = seen[(seen >= first) & (seen <= last)]
    zeros = np.isin(possible, as_days(_ZEROS))
    eras = np.split(
        possible[~zeros], np.flatnonzero(np.diff(possible[~zeros]) > 50 * _YEAR_IN_DAYS) + 1
    )
    era = max(eras, key=lambda dates: np.isin(days, dates).sum() * (len(dates) > 1) + len(dates))
    if len(era) > 1:
        near = (possible > era[0] - 10 * _YEAR_IN_DAYS) & (possible < era[-1] + 10 * _YEAR_IN_DAYS)
    else:  # A single date shows no era.
        near = (possible > ends[0]) & (possible < ends[1])
    meant = [*possible[near], *as_days([str(day) for day in confirmed])]
    return np.isfinite(days) & ~np.isin(days, meant)
