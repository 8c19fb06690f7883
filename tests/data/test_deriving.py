"""Ranges, negation, dates, derived columns and summaries of a subject's records."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from regfrt import SpecError, load_spec
from regfrt.analysis.all_analyses import check_prepared
from regfrt.data import derive, prepare, restore_tidy
from regfrt.spec import canonical_bytes
from regfrt.spec.canonical import from_canonical, parse_json
from regfrt.spec.derivations import Derivation
from regfrt.spec.model import Spec
from tests.data import saving
from tests.data.study import (
    SURVIVAL,
    as_csv,
    assert_same,
    from_file,
    from_frames,
    notes,
    plan,
    refusal,
    registry,
    trial,
    with_cells,
)

SIX = pd.DataFrame({"id": range(1, 7), "arm": ["Active", "Placebo"] * 3})
NEW = {"new": {"type": "continuous", "column": "new", "missing": "complete_cases"}}
DAYS = {"duration": {"from": "start", "to": "end"}}


def new_column(derivation, options=None, **columns):
    source = {"derive": {"new": derivation}, **(options or {})}
    data = from_frames(SIX.assign(**columns), trial=source, covariates={}, endpoints=NEW)
    return [None if np.isnan(value) else value for value in data.subjects["new"]]


def spec_fault(source=None, data=None, **settings):
    mapping = plan(source, **settings)
    mapping["data"] |= data or {}
    with pytest.raises(SpecError) as caught:
        load_spec(mapping)
    return str(caught.value)


def test_each_criterion_has_its_lines_in_the_flow_with_missing_values_apart():
    theirs = registry()[:8].assign(
        age=[17, 18, 75.9, 76, -99, 50, 50, 50], extent=["I", "I", "II", "I", "I", "IV", "NA", ""]
    )
    where = {"age": {"min": 18, "below": 76}, "extent": {"not": ["iv"]}}
    data = from_frames(trial(), theirs, external={"where": where, "missing_values": [-99]})
    assert [(step.label, step.removed, step.remaining) for step in data.flow[1:]] == [
        ("Rows read", 0, 8),
        ("No value of age to judge by", 1, 7),
        ("Not eligible (kept: age is at least 18 and below 76)", 2, 5),
        ("No value of extent to judge by", 2, 3),
        ("Not eligible (kept: extent is not iv)", 1, 2),
    ]
    assert (data.external["subject"].tolist(), data.cautions) == (["2", "3"], [])
    lenient = {"where": {"extent": {"not": "IV", "or_missing": True}}, "missing_values": [-99]}
    assert len(from_frames(trial(), theirs.assign(age=50), external=lenient).external) == 7


def test_a_range_of_dates_includes_the_whole_of_its_last_day():
    seen = ["2019-12-31", "01JAN2020", "2020-12-31T23:00:00", "2021-01-01"]
    where = {"seen": {"min": "2020-01-01", "max": "2020-12-31"}}
    data = from_frames(trial(), registry()[:4].assign(seen=seen), external={"where": where})
    assert data.external["subject"].tolist() == ["2", "3"]


def test_what_a_range_cannot_read_is_refused_and_a_misspelt_negation_is_a_caution():
    theirs = with_cells(registry(), age={3: ">89"})
    source = {"where": {"age": {"max": 85}}}
    assert "no readable number for `data.external[1].where` in 1 row: '>89'" in refusal(
        from_frames, trial(), theirs, external=source
    )
    recoded = from_frames(trial(), theirs, external=source | {"recode": {"age": {">89": 90}}})
    assert len(recoded.external) == 79
    data = from_frames(trial(), registry(), external={"where": {"region": {"not": "Zurich"}}})
    assert [code for code, _ in data.cautions] == ["rule_matches_nobody"]


def test_an_exclusion_by_a_range_keeps_and_names_those_without_a_value():
    source = {"exclude": [{"where": {"weight": {"above": 80}}, "reason": "Too heavy"}]}
    data = from_frames(trial(), registry(), external=source)
    assert data.flow[-1].removed == (registry().weight > 80).sum()
    assert "had no value to judge 1 subject (3) by" in notes(data)


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ({}, "give `min`"),
        ({"min": 9, "max": 1}, "Are the limits swapped?"),
        ({"min": 1, "max": "2020-01-01"}, "mix numbers and dates"),
        ({"min": "03/04/2020"}, "not a number or a date such as"),
        ({"mn": 1}, "Did you mean `min`?"),
    ],
)
def test_an_impossible_condition_is_refused(condition, words):
    assert words in spec_fault({"where": {"age": condition}})


def test_a_difference_meets_a_limit_despite_rounding():
    after, before = [20.3, 16.4, 9.99, None, 5, 5], [10.3, 6.4, 0, 1, 5, 7.5]
    assert 16.4 - 6.4 < 10
    assert new_column({"difference": ["a", "b"]}, a=after, b=before) == [
        10,
        10,
        9.99,
        None,
        0,
        -2.5,
    ]
    both = {"derive": {"new": {"flag": {"z": {"min": 10}}}, "z": {"difference": ["a", "b"]}}}
    assert new_column(None, both, a=after, b=before) == [1, 1, 0, None, 0, 0]


def test_a_flag_is_missing_only_where_it_cannot_be_known():
    flag = {"flag": {"a": {"min": 1}, "b": ["x", "y"]}}
    found = new_column(flag, a=[1, 0, None, None, 1, 1], b=["y", "", "z", "x", "", "z"])
    assert found == [1, 0, 0, None, None, 0]


def test_a_logarithm_needs_positive_values():
    values = [0, 1, 2, 3, 4, 5]
    assert new_column({"log": {"column": "a", "add": 1}}, a=values) == pytest.approx(
        np.log1p(values)
    )
    assert "a value without a logarithm for 1 subject: 1" in refusal(
        new_column, {"log": "a"}, a=values
    )


STARTS = [date(2020, 2, 3) + timedelta(11 * step) for step in range(6)]
SPANS = [0, 1, 29, 366, 400, 1000]
ENDS = [start + timedelta(span) for start, span in zip(STARTS, SPANS, strict=True)]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y-%m-%dT08:30",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d%b%Y",
        "%d%b%Y:23:00:00",
        "%d-%b-%Y",
        "%d %B %Y",
        "%B %d, %Y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
    ],
)
def test_a_duration_from_dates_in_any_writing(form):
    start, end = ([day.strftime(form) for day in days] for days in (STARTS, ENDS))
    assert new_column(DAYS, start=start, end=end) == SPANS


@pytest.mark.parametrize("ending", ["xlsx", "v5.xpt", "parquet", "dta"])
def test_a_duration_from_typed_dates(ending):
    content = saving.SAVERS[ending](SIX.assign(start=STARTS, end=ENDS))
    weeks = {"derive": {"new": {"duration": DAYS["duration"] | {"add": 1, "unit": "weeks"}}}}
    data = from_file(content, f"t.{ending}", weeks, covariates={}, endpoints=NEW)
    assert data.subjects["new"].tolist() == [(span + 1) / 7 for span in SPANS]
    assert data.labels["new"].unit == "weeks"


@pytest.mark.parametrize(
    ("start", "dates", "days", "words"),
    [
        ("03/04/2021", "day_first", 28, "either part may be the day"),
        ("03/04/2021", "month_first", 58, "`data.trial.dates`"),
        (22400, "sas", 1, "no full date"),
        (44316, "spreadsheet", 1, "`data.trial.dates`"),
    ],
)
def test_a_date_that_could_mean_two_days_needs_the_spec(start, dates, days, words):
    assert words in refusal(new_column, DAYS, start=start, end="2021-05-01")
    assert new_column(DAYS, {"dates": dates}, start=start, end="2021-05-01") == [days] * 6


@pytest.mark.parametrize("start", ["2021-03", "2021-02-30", "13/04/21", "soon"])
def test_a_partial_or_impossible_date_is_refused(start):
    assert "no full date for 6 subjects" in refusal(new_column, DAYS, start=start, end="2021-05-01")


def test_a_date_in_place_of_a_time_points_to_a_duration():
    frame = trial().assign(time=date(2021, 1, 1))
    assert "`duration` under `data.derive`" in refusal(
        from_frames, frame, endpoints={"t": SURVIVAL}
    )


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"derive": {"new": {"flag": {"arm": "Active"}}}}, "is the randomized arm"),
        ({"derive": {"a": {"log": "b"}, "b": {"log": "a"}}}, "is derived from itself"),
        ({"derive": {"age": {"difference": ["y", "weight"]}}}, "derived from the outcome `y`"),
        ({"derive": {"new": {"log": "a"}}, "where": {"new": 1}}, "use `exclude`"),
        ({"derive": {"new": {"log": "a", "difference": ["a", "b"]}}}, "exactly one of"),
        ({"derive": {"new": "a - b"}}, "expected a mapping"),
        ({"where": {"arm": {"not": "Active"}}}, "drops the arm 'Active'"),
    ],
)
def test_an_unsound_derivation_is_refused(source, words):
    assert words in spec_fault(source)


def test_the_work_on_a_chain_of_flags_is_not_exponential(monkeypatch):
    calls, inputs = [], Derivation.inputs
    monkeypatch.setattr(Derivation, "inputs", lambda self: calls.append(1) or inputs(self))

    def work(count):
        """Each flag reads the two before it."""
        names = ["age", "y", *(f"flag{number}" for number in range(count - 1)), "new"]
        flags = {
            name: {"flag": {read: {"min": 1} for read in names[place : place + 2]}}
            for place, name in enumerate(names[2:])
        }
        calls.clear()
        settings = {"covariates": {}, "endpoints": NEW, "inference": {"draws": 99}}
        spec = load_spec(plan({"derive": flags}, **settings))
        check_prepared(spec, prepare(spec, trial=trial()))
        return len(calls)

    assert work(24) < 5 * work(12)


def test_a_derivation_cannot_read_a_copy_of_the_arm():
    frame = trial().assign(code=lambda one: 81 * (one.arm == "Active"))
    source = {"derive": {"new": {"flag": {"code": 81, "y": {"min": 1}}}}}
    assert "reveal the randomized arm" in refusal(from_frames, frame, trial=source, endpoints=NEW)


def test_derivations_are_frozen_apply_to_every_source_and_survive_packaging():
    mapping = plan(external={"derive": {"new": {"log": "age"}}}, endpoints=NEW)
    mapping["data"]["derive"] = {"new": {"flag": {"a": {"not": 0}}}, "a": DAYS}
    spec = load_spec(mapping)
    assert from_canonical(parse_json(canonical_bytes(spec)), Spec) == spec
    frame = trial().assign(
        start="2020-01-01", end=["2020-01-01", "2020-01-02"] * 5 + ["2020-01-02"] * 20
    )
    data = prepare(spec, trial=frame, external=registry())
    assert data.subjects["new"][:30].sum() == 25
    assert data.subjects["new"][30:].tolist() == pytest.approx(
        np.log(data.subjects["age"][30:]).tolist()
    )
    assert_same(derive(spec, restore_tidy(spec, data.tidy.tables, data.tidy.log)), data)
    assert spec.data.made_columns("trial")["a"] == "the days from start to end"


VISITS = pd.DataFrame(
    [
        (1, 4, 9),
        (1, 8, 1),
        (1, 16, 2),
        (1, 24, 6),
        (2, 8, 5),
        (2, 24, None),
        (3, 24, -1),
        (3, 8, 3),
        (9, 8, 1),
    ],
    columns=["id", "AVISITN", "new"],
)


def joined(records, endpoints=NEW, subjects=SIX, **join):
    options, files = {"join": [{"file": "j.csv", **join}]}, {"j.csv": as_csv(records).encode()}
    return from_file(
        as_csv(subjects), options=options, files=files, covariates={}, endpoints=endpoints
    )


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ("mean", [3, 5, 1]),
        ("slope", [40 / 128, np.nan, -0.25]),
        ("last", [6, 5, -1]),
        ("min", [1, 5, -1]),
        ("max", [6, 5, 3]),
    ],
)
def test_a_summary_of_each_subjects_records(how, expected):
    subjects = SIX.assign(arm=["Active", "Active", "Placebo"] * 2)
    join = {"where": {"AVISITN": {"min": 8}}, "columns": ["new"], "summarize": how}
    data = joined(VISITS, subjects=subjects, **join)
    np.testing.assert_array_equal(data.subjects["new"], [*expected, np.nan, np.nan, np.nan])
    assert data.records["new"].tolist() == [3, 1, 2, 0, 0, 0]
    assert_same(joined(VISITS[::-1], subjects=subjects, **join), data)
    unreadable = with_cells(VISITS, new={3: "n.d."})
    assert "1 (row 5: 'n.d.')" in refusal(joined, unreadable, subjects=subjects, **join)


def test_the_last_record_must_be_one():
    join = {"columns": ["new"], "summarize": "last"}
    assert "several values at the last AVISITN of 1 subject: 1" in refusal(
        joined, with_cells(VISITS, AVISITN={2: 24}), **join
    )
    assert "no readable time in rows 4" in refusal(
        joined, with_cells(VISITS, AVISITN={2: None}), **join
    )
    dated = VISITS.assign(ADT=[f"2020-01-{30 - week:02}" for week in VISITS.AVISITN])
    assert joined(dated, over="ADT", **join).subjects["new"][:3].tolist() == [9, 5, 3]


def test_fewer_visits_in_one_arm_are_a_caution():
    visits = trial()[["id", "arm"]].merge(pd.DataFrame({"new": [1, 2, 3]}), how="cross")
    visits = visits.query("arm == 'Placebo' or new < 3")
    data = joined(visits, subjects=trial(), columns=["new"], summarize="mean")
    assert "fewer records than usual for 15 of 15 treated" in data.cautions[0][1]
    both = NEW | {"other": {"type": "continuous", "column": "y"}}
    data = joined(visits, both, trial(), columns=["new"], summarize="mean")
    assert list(data.concerning.values()) == [["main"]]


EVENTS = pd.DataFrame(
    {"id": [1, 1, 2, 3, 4], "grade": ["SEVERE", "SEVERE", "MILD", "Severe", "SEVERE"]}
)


def test_any_record_marks_a_subject():
    endpoints = {"new": {"type": "binary", "column": "new", "event": 1}}
    data = joined(EVENTS, endpoints, where={"grade": "SEVERE"}, any="new")
    assert (data.subjects["new"].tolist(), data.cautions) == ([1, 0, 1, 1, 0, 0], [])
    nobody = joined(EVENTS, endpoints, where={"grade": "FATAL"}, any="new")
    assert (nobody.subjects["new"].sum(), nobody.cautions[0][0]) == (0, "rule_matches_nobody")
    assert "none of the subjects of the main file" in refusal(
        joined, EVENTS.assign(id="x"), endpoints, any="new"
    )


def test_records_are_counted_or_summed():
    assert joined(EVENTS, where={"grade": "SEVERE"}, count="new").subjects["new"].tolist() == [
        *(2, 0, 1, 1, 0, 0)
    ]
    summed = joined(EVENTS.assign(new=[2, 3, 0, None, 1]), columns=["new"], summarize="sum")
    np.testing.assert_array_equal(summed.subjects["new"], [5, 0, np.nan, 1, np.nan, np.nan])


def test_a_ratio_and_a_percent_change_are_missing_at_a_baseline_of_zero():
    columns = {"end": [3, 0.3, 2, 0, None, 7], "start": [4, 0.1, 0, 5, 1, 7]}
    assert new_column({"ratio": ["end", "start"]}, **columns) == [0.75, 3, None, 0, None, 1]
    change = {"percent_change": ["end", "start"]}
    assert new_column(change, **columns) == [-25, 200, None, -100, None, 0]
    source = {"derive": {"new": change}}
    data = from_frames(SIX.assign(**columns), trial=source, covariates={}, endpoints=NEW)
    assert "'new' is missing for 1 subject (3), whose 'start' is 0" in notes(data)
    assert "a negative baseline" in refusal(new_column, change, **columns | {"start": -1})


def test_records_that_agree_in_a_code_are_joined_as_one():
    endpoints = {
        "new": {"type": "binary", "column": "grade", "event": "SEVERE", "missing": {"value": 0}}
    }
    data = joined(EVENTS, endpoints, where={"grade": "SEVERE"}, columns=["grade"])
    assert data.subjects["new"].tolist() == [1, 0, 1, 1, 0, 0]


@pytest.mark.parametrize(("subject", "rename"), [(None, {}), ("", {}), ("id", {"": "id"})])
def test_subjects_without_a_column_of_identifiers(subject, rename):
    frame = trial().assign(id=range(1, 31))
    mapping = plan({"file": "t.csv", "rename": rename})
    mapping["data"]["subject"] = subject
    spec = load_spec(mapping)
    data = prepare(spec, files={"t.csv": as_csv(frame.rename(columns={"id": ""})).encode()})
    assert_same(data, from_frames(frame))
    assert ("Identifiers order the random numbers" in notes(data)) == (subject is None)
    assert parse_json(canonical_bytes(spec))["data"]["subject"] == subject


def test_row_numbers_cannot_join_files():
    source = {"join": [{"file": "j.csv", "columns": ["y"]}]}
    assert "join: needs subject identifiers" in spec_fault(source, {"subject": None})


def test_row_numbers_do_not_hide_several_records_for_a_subject():
    mapping = plan()
    mapping["data"]["subject"] = None
    records = trial().assign(USUBJID=np.arange(30) // 2)
    assert "USUBJID repeats" in refusal(prepare, load_spec(mapping), trial=records)
