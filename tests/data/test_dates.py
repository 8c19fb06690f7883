"""The times of a subject's records, and dates that stand for no date."""

from datetime import datetime, timedelta

import pandas as pd
import pytest

from tests.data import saving
from tests.data.study import as_csv, from_file, from_frames, notes, refusal, trial, with_cells
from tests.data.test_deriving import DAYS, ENDS, NEW, SIX, SPANS, STARTS, joined, new_column

MONTHLY = [datetime(2021, 1, 30) + timedelta(10 * step) for step in range(3)]
HOURLY = [datetime(2021, 3, 1, 12) + timedelta(hours=6 * step) for step in range(4)]


def records(times, name="t"):
    """Two subjects whose value rises by 1 from one record to the next."""
    one = pd.DataFrame({name: times, "new": range(len(times))})
    return pd.concat([one.assign(id=1), one.assign(id=2)])[::-1]


def summary(times, how="slope", name="t", **join):
    return joined(records(times, name), columns=["new"], summarize=how, over=name, **join)


def written(moments, form):
    return [moment.strftime(form) for moment in moments]


@pytest.mark.parametrize("name", ["visit", "ADT"])
@pytest.mark.parametrize("form", ["%Y%m%d", "%Y-%m-%d", "%d%b%Y", "%d/%m/%Y"])
def test_dates_are_read_whatever_the_columns_name(form, name):
    data = summary(written(MONTHLY, form), name=name)
    assert data.subjects["new"][0] == pytest.approx(1 / 10)
    assert data.mended == ({"dates_as_numbers"} if (form, name) == ("%Y%m%d", "visit") else set())


def test_numbers_are_read_whatever_the_columns_name():
    assert summary([0, 2, 4], name="update").subjects["new"][0] == 0.5


@pytest.mark.parametrize(("form", "name"), [("%d%m%Y", "t"), ("%Y%m", "t"), ("%d%m%y", "date")])
def test_unclear_digits_are_refused(form, name):
    assert "no readable time in rows" in refusal(summary, written(MONTHLY, form), name=name)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.%f", "%d%b%Y:%H:%M:%S", "%B %d, %Y %I:%M %p"],
)
def test_the_time_of_day_counts(form):
    slope, last = (summary(written(HOURLY, form), how, "ADTM") for how in ("slope", "last"))
    assert (slope.subjects["new"][0], last.subjects["new"][0]) == (4, 3)
    assert (slope.mended, last.mended) == ({"time_of_day"}, set())


@pytest.mark.parametrize("ending", ["xlsx", "v5.xpt", "parquet"])
def test_the_time_of_day_in_typed_cells(ending):
    join = {"file": f"j.{ending}", "columns": ["new"], "summarize": "slope", "over": "t"}
    files = {join["file"]: saving.SAVERS[ending](records(HOURLY))}
    data = from_file(
        as_csv(SIX), options={"join": [join]}, files=files, covariates={}, endpoints=NEW
    )
    assert data.subjects["new"][0] == 4


def test_the_time_of_day_in_a_spreadsheets_numbers():
    data = summary([44256.5, 44256.75, 44257], name="ADTM", dates="spreadsheet")
    assert data.subjects["new"][0] == 4


def test_time_zones_count():
    times = ["2021-03-01T12:00Z", "2021-03-01T23:30+05:30", "2021-03-01T19:00:00-0500"]
    assert summary(times).subjects["new"][0] == pytest.approx(4)
    assert "and times without" in refusal(summary, [*times, "2021-03-02T06:00"])
    assert "no readable time" in refusal(summary, [*times, "2021-03-02T26:00Z"])


def test_a_duration_says_that_it_counts_calendar_days():
    frame = SIX.assign(start="2021-03-01T23:00", end="2021-03-02T01:00")
    data = from_frames(frame, trial={"derive": {"new": DAYS}}, covariates={}, endpoints=NEW)
    assert data.subjects["new"][0] == 1
    assert "leaves out the times of day" in notes(data)


def test_dates_in_digits_are_not_subtracted():
    dates = {"start": written(STARTS, "%Y%m%d"), "end": written(ENDS, "%Y%m%d")}
    assert "a `duration`" in refusal(new_column, {"difference": ["end", "start"]}, **dates)


@pytest.mark.parametrize(
    "day", ["9999-12-31", "2099-12-31", "1900-01-01", "1970-01-01", "1921-03-01", "0202-03-01"]
)
def test_a_placeholder_is_refused_until_the_spec_says_what_it_is(day):
    dates = {"start": STARTS, "end": [day, *map(str, ENDS[1:])]}
    assert f"typing error for 1 subject: 1 (row 1: '{day}')" in refusal(new_column, DAYS, **dates)
    assert new_column(DAYS, {"missing_values": [day]}, **dates) == [None, *SPANS[1:]]
    confirmed = new_column(DAYS, {"recode": {"end": {day: day}}}, **dates)
    assert confirmed[0] == (datetime.fromisoformat(day).date() - STARTS[0]).days


def test_a_placeholder_may_be_the_commonest_date_or_the_only_one():
    for count in (4, 6):
        end = ["2099-12-31"] * count + written(ENDS[count:], "%Y-%m-%d")
        assert f"typing error for {count} subjects: 1 " in refusal(
            new_column, DAYS, start=STARTS, end=end
        )


def test_a_placeholder_is_listed_as_the_message_shows_it():
    frame = SIX.assign(start=STARTS, end=["31DEC9999:00:00:00", *map(str, ENDS[1:])])
    source = {"derive": {"new": DAYS}, "missing_values": ["9999-12-31"]}
    data = from_frames(frame, trial=source, covariates={}, endpoints=NEW)
    assert (data.missing_outcomes["new"].sum(), data.mended) == (1, {"listed_dates"})


@pytest.mark.parametrize(
    "years", [range(1945, 1975, 5), range(1885, 1915, 5), range(2110, 2200, 15)]
)
def test_births_old_cohorts_and_shifted_dates_are_no_placeholders(years):
    start, end = ([f"{year}-01-{day}" for year in years] for day in ("01", "11"))
    assert new_column(DAYS, start=start, end=end) == [10] * 6


@pytest.mark.parametrize(
    "settings",
    [
        {"trial": {"where": {"seen": {"min": "2020-01-01"}}}},
        {"trial": {"exclude": [{"where": {"seen": {"below": "2020-01-01"}}, "reason": "Early"}]}},
        {"randomization": {"design": "permuted_blocks", "block_sizes": [2], "order": "seen"}},
    ],
)
def test_a_placeholder_decides_no_filter_and_no_order(settings):
    frame = trial().assign(seen=[f"2021-01-{day:02}" for day in range(1, 31)])
    assert len(from_frames(frame, **settings).subjects) == 30
    message = refusal(from_frames, with_cells(frame, seen={3: "1900-01-01"}), **settings)
    assert "a placeholder" in message
    assert "1900-01-01" in message


def test_a_placeholder_is_no_last_visit():
    times = [*written(MONTHLY, "%Y-%m-%d"), "9999-12-31"]
    assert "in rows 6 (9999-12-31), 2 (9999-12-31)" in refusal(summary, times, "last")
