"""A column whose type changes the meaning of its stored values is understood, or refused.

The classes of R's packages are built in base R, with the attributes that those packages give them.
"""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from regfrt import load_spec
from regfrt.data import prepare
from regfrt.data.formats import read_table
from regfrt.data.formats.table import Request
from regfrt.spec.sources import FileOptions
from tests.data.in_r import saved_by
from tests.data.study import (
    SURVIVAL,
    assert_same,
    from_frames,
    notes,
    plan,
    refusal,
    registry,
    trial,
)

IN_R = """
as <- function(x, class, ...) structure(x, class = class, ...)
spss <- function(x, ...) as(x, c("haven_labelled_spss", "haven_labelled", "vctrs_vctr"), ...)
none <- c(0, 0, 0)
period <- function(seconds, month = none, day = none, hour = none) asS4(as(
  seconds, "Period", year = none, month = month, day = day, hour = hour, minute = none))
measured <- function(x, above, below = character()) as(
  x, "units", units = as(list(numerator = above, denominator = below), "symbolic_units"))
days <- c("2020-02-05", "2020-07-01", NA)
midnights <- function(zone) .POSIXct(as.numeric(as.POSIXct(days, tz = zone)), "")
frame <- function(...) as(list(...), "data.frame", row.names = c(NA, -3L))
saveRDS(frame(
  codes = spss(c(1, 99, NA), na_values = 99), words = spss(c("a", "z", "b"), na_values = "z"),
  range = spss(c(-9, 0, 98), na_range = c(-Inf, -1), na_values = 98),
  unused_code = spss(1:3, na_values = 99),
  period = period(none, day = c(1, NA, 3), hour = none + 12),
  months = period(none, month = 1:3), cut_period = period(none, day = 1:5),
  weeks = as.difftime(1:3, units = "weeks"), hms = as(1:3, c("hms", "difftime"), units = "secs"),
  duration = asS4(as(1:3, "Duration")), clock = as(1:3, "ITime"), lost = as(1:3, "difftime"),
  concentration = measured(1:3, "mg", "dL"), day = as(0:2, c("IDate", "Date")),
  big = as(c(5e-324, 0, 1 / -Inf), "integer64"), scaled = scale(1:3), kept = I(1:3),
  berlin = midnights("Europe/Berlin"), london = midnights("Europe/London"),
  delhi = midnights("Asia/Kolkata"), auckland = midnights("Pacific/Auckland"),
  chicago = midnights("America/Chicago"), zoned = as.POSIXct(days, tz = "Europe/Berlin"),
  clock_times = .POSIXct(c(82800, 30000, 40001), ""), nowhere = .POSIXct(1:3, "Middle/Earth"),
  roman = as.roman(1:3), s4 = asS4(as(1:3, "nanotime")), fields = as.POSIXlt(days),
  surv = as(cbind(1:3, 1), "Surv"), list = list(1, 2, 3), complex = 1i * 1:3), "types.rds")
writeBin(serialize(spss(numeric(), na_values = 99), NULL), "empty.bin")

keep <- function(name, frame, ...) {
  frame[names(list(...))] <- list(...)
  saveRDS(frame, paste0(name, ".rds"))
}
keep("days", d, time = as.difftime(d$time, units = "days"), other = as.roman(1:30),
  entry = as.difftime(0 * d$time, units = "hours"), weight = measured(d$weight, "kg"))
keep("seconds", d, time = as.difftime(round(86400 * d$time), units = "secs"))
keep("registry_seconds", outside, time = as.difftime(round(86400 * outside$time), units = "secs"))
keep("registry_grams", outside, weight = measured(1000 * outside$weight, "g"))
"""
IN_DAYS = {"rescale": {"time": {"divide": 86400}}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return saved_by(IN_R, tmp_path_factory)


def read(content, name, file="types.rds"):
    """A column's cells as text, its unit, and what was recorded as mended."""
    request = Request(file, FileOptions(), wanted=[name, "kept"])
    column = read_table(content, request).columns[name]
    texts, codes = column.distinct()
    return [texts[code] for code in codes], column.unit, request.mended


def study(folder, own, outside=None, own_rules=None, outside_rules=None, **endpoint):
    external = outside and {"file": outside, **(outside_rules or {})}
    endpoints = {"survival": SURVIVAL | endpoint}
    spec = plan({"file": own, **(own_rules or {})}, external, endpoints=endpoints)
    return prepare(load_spec(spec), folder)


def as_parquet(table):
    pq.write_table(pa.table(table), stored := io.BytesIO())
    return stored.getvalue()


@pytest.mark.parametrize(
    ("name", "cells", "unit", "mended"),
    [
        ("codes", ["1", "", ""], None, True),
        ("words", ["a", "", "b"], None, True),
        ("range", ["", "0", ""], None, True),
        ("unused_code", ["1", "2", "3"], None, False),
        ("period", ["1.5", "", "3.5"], "days", True),
        ("weeks", ["1", "2", "3"], "weeks", False),
        ("hms", ["1", "2", "3"], "seconds", False),
        ("duration", ["1", "2", "3"], "seconds", False),
        ("clock", ["1", "2", "3"], "seconds", False),
        ("concentration", ["1", "2", "3"], "mg/dL", False),
        ("day", ["1970-01-01", "1970-01-02", "1970-01-03"], None, False),
        ("scaled", ["-1", "0", "1"], None, False),
        ("zoned", ["2020-02-05T00:00:00+01:00", "2020-07-01T00:00:00+02:00", ""], None, False),
        ("chicago", ["2020-02-05T06:00:00+00:00", "2020-07-01T05:00:00+00:00", ""], None, False),
    ],
)
def test_a_class_of_r_is_understood(folder, name, cells, unit, mended):
    found = read((folder / "types.rds").read_bytes(), name)
    assert found == (cells, unit, {"r_classes"} if mended else set())


def test_integer64_and_a_stray_time_at_a_local_midnight(folder):
    content = (folder / "types.rds").read_bytes()
    assert read(content, "big")[0] == ["1", "0", ""]
    assert read(content, "clock_times")[0][0] == "1970-01-01T23:00:00+00:00"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("months", "is a Period with months or years"),
        ("cut_period", "is a Period with parts that are missing"),
        ("lost", "has lost its unit"),
        ("berlin", "has times without their zone, and 1 of 2 are at 23:00 UTC"),
        ("london", "has times without their zone, and 1 of 2 are at 23:00 UTC"),
        ("delhi", "has times without their zone, and 2 of 2 are at 18:30 UTC"),
        ("auckland", "has times without their zone, and 1 of 2 are at 11:00 UTC"),
        ("nowhere", "is in the unknown time zone 'Middle/Earth'"),
        ("roman", "has R's class 'roman'"),
        ("s4", "has R's class 'nanotime'"),
        ("fields", "is a POSIXlt"),
        ("surv", "is a matrix"),
        ("list", "is of R's type list"),
        ("complex", "is of R's type complex"),
    ],
)
def test_a_class_of_r_is_refused(folder, name, words):
    message = refusal(read, (folder / "types.rds").read_bytes(), name)
    assert f"types.rds: column '{name}' {words}" in message


def test_a_preview_names_what_it_leaves_out(folder):
    request = Request("types.rds", all_columns=True)
    columns = read_table((folder / "types.rds").read_bytes(), request).columns
    assert "berlin" in columns
    assert "roman" not in columns
    assert any("left out column 'roman'" in note for note in request.notes)


def test_a_duration_gives_its_unit_and_an_unused_class_does_no_harm(folder):
    data = study(folder, "days.rds", "registry.csv", unit="Days since surgery")
    assert_same(data, study(folder, "trial.csv", "registry.csv"))
    assert "days.rds: read column 'time' in days" in notes(data)
    assert study(folder, "days.rds").labels["survival"].unit == "days"
    assert not data.mended


def test_sources_in_different_units_are_refused_until_one_is_rescaled(folder):
    files = folder, "days.rds", "registry_seconds.rds"
    message = refusal(study, *files)
    assert "column 'time' is in seconds, but days.rds, column 'time' is in days" in message
    assert "{divide: 86400} in `data.external[1].rescale`" in message
    assert_same(study(*files, outside_rules=IN_DAYS), study(folder, "trial.csv", "registry.csv"))
    in_months = {"rescale": {"time": {"divide": 30.4375}}}
    assert "is in seconds, then rescaled, but" in refusal(study, *files, in_months, in_months)
    message = refusal(study, folder, "days.rds", "registry_grams.rds")
    assert "'weight' is in kg, but registry_grams.rds, column 'weight' is in g" in message


def test_a_unit_must_be_that_of_the_spec_and_of_the_entry(folder):
    for unit in ("months", "Month(s)", "months from surgery"):
        message = refusal(study, folder, "days.rds", unit=unit)
        assert f"is in days, but `endpoints.survival` is in {unit}" in message
        assert "{divide: 30.4375} in `data.trial.rescale`" in message
    rules = {"rescale": {"time": {"divide": 30}}}
    data = study(folder, "days.rds", own_rules=rules, unit="months", horizon=0.1)
    assert data.follow_up["survival"]["time"].max() == pytest.approx(trial()["time"].max() / 30)
    message = refusal(study, folder, "days.rds", "registry.csv", entry="entry")
    assert "'entry' is in hours, but days.rds, column 'time' is in days" in message


def test_seconds_beside_plain_numbers_must_be_confirmed(folder):
    for files in [("seconds.rds",), ("trial.csv", "registry_seconds.rds")]:
        assert "is in seconds, and is compared with numbers" in refusal(study, folder, *files)
    data = study(folder, "seconds.rds", unit="s", horizon=3 * 86400)
    assert data.follow_up["survival"]["time"].max() == round(86400 * trial()["time"].max())


def in_days(frame):
    return frame.assign(time=pd.to_timedelta((86400 * frame["time"]).round(), unit="s"))


@pytest.mark.parametrize("kind", [pd.DataFrame, pa.table])
def test_a_duration_of_pandas_or_arrow_is_in_days(kind):
    data = from_frames(kind(in_days(trial())), kind(in_days(registry())))
    assert_same(data, from_frames(trial(), registry()))
    endpoints = {"survival": SURVIVAL | {"unit": "years"}}
    assert "is in days, but" in refusal(from_frames, kind(in_days(trial())), endpoints=endpoints)


@pytest.mark.parametrize(("tick", "day"), [("s", 86400), ("ns", 86400 * 10**9)])
def test_a_duration_of_parquet_is_in_days_whatever_its_ticks(tick, day):
    content = as_parquet({"t": pa.array([day // 2, None, 19 * day], pa.duration(tick))})
    assert read(content, "t", "t.parquet")[:2] == (["0.5", "19"], "days")


def test_a_period_of_pandas_is_not_its_count_since_1970():
    frame = pd.DataFrame({"year": pd.period_range("2020", periods=2, freq="Y")})
    for one in (frame, frame.astype("category")):
        assert read(one, "year") == (["2020", "2021"], None, {"pandas_periods"})
    for content in (pa.table(frame), as_parquet(frame)):
        assert "has the type pandas.period" in refusal(read, content, "year", "t.parquet")


def test_local_midnights_in_parquet():
    local = pd.to_datetime(["2020-02-05", "2020-07-01"]).tz_localize("Europe/Berlin")
    content = as_parquet({"local": local, "utc": local.tz_convert("UTC")})
    assert [one[:10] for one in read(content, "local", "t.parquet")[0]] == [
        "2020-02-05",
        "2020-07-01",
    ]
    assert "look like local midnights" in refusal(read, content, "utc", "t.parquet")


def test_a_class_of_r_in_parquet(folder):
    def stored_as(extension):
        metadata = {
            "ARROW:extension:name": extension,
            "ARROW:extension:metadata": (folder / "empty.bin").read_bytes(),
        }
        schema = pa.schema([pa.field("y", pa.float64(), metadata=metadata), ("kept", pa.int8())])
        return as_parquet(pa.table([np.array([1.0, 99.0]), [1, 2]], schema=schema))

    assert read(stored_as("arrow.r.vctrs"), "y", "t.parquet") == (["1", ""], None, {"r_classes"})
    assert "has the type other" in refusal(read, stored_as("other"), "y", "t.parquet")
