"""Each strategy for an intercurrent event, on tables small enough to check by eye."""

import io

import numpy as np
import pandas as pd
import pytest

import regfrt
from regfrt import DataError, SpecError, load_spec
from regfrt.data import prepare
from regfrt.report.context import Context
from regfrt.report.estimands import estimands
from regfrt.report.tables.contents import numbered_tables
from regfrt.spec.cautions import plan_warnings
from tests.endpoints.visits import long_file, spec_of
from tests.submission import in_r

NA = np.nan


def table(text):
    return pd.read_csv(io.StringIO(text), sep=r"\s+", na_values=".")


def spec(endpoint, events, **sections):
    content = spec_of(trial={"visit": None}, covariates={}, **sections)
    return content | {"endpoints": {"y": endpoint | {"intercurrent_events": events}}}


def prepared(rows, endpoint, events, external=None, **sections):
    return prepare(load_spec(spec(endpoint, events, **sections)), trial=rows, external=external)


VISITS = {"type": "repeated_measures", "column": "y", "visits": [4, 8, 12]}
BY_VISIT = table("""
    id arm     y[4] y[8] y[12] rescue death
    1  drug    1    2    3     .      .
    2  drug    1    2    3     8      .
    3  drug    1    2    .     10     .
    4  placebo 1    2    3     4      .
    5  placebo 1    2    3     16     .
    6  placebo 1    2    .     8      12
""")


@pytest.mark.parametrize(
    ("strategy", "expected", "set_aside"),
    [
        ({"strategy": "treatment_policy"}, [[1, 2, 3], [1, 2, NA], [1, 2, 3], [1, 2, NA]], 0),
        ({"strategy": "hypothetical"}, [[1, NA, NA], [1, 2, NA], [NA, NA, NA], [1, NA, NA]], 6),
        ({"strategy": "composite", "value": 9}, [[1, 9, 9], [1, 2, 9], [9, 9, 9], [1, 9, 9]], 6),
        ({"strategy": "while_on_treatment"}, [[1, 1, 1], [1, 2, 2], [NA, NA, NA], [1, 1, 1]], 6),
    ],
)
def test_each_strategy_at_the_visits(strategy, expected, set_aside):
    data = prepared(BY_VISIT, VISITS, {"rescue": {"visit": "rescue", **strategy}})
    np.testing.assert_array_equal(data.outcomes["y"].by_visit[[1, 2, 3, 5]], expected)
    np.testing.assert_array_equal(data.outcomes["y"].by_visit[[0, 4]], [[1, 2, 3]] * 2)
    assert list(data.intercurrent["y"][0]) == [0, 1, 1, 1, 0, 1]
    assert data.intercurrent["y"]["set_aside"].sum() == set_aside


DEATH = {"visit": "death", "strategy": "composite", "value": 0}


@pytest.mark.parametrize(
    ("rescue", "expected"), [("hypothetical", [1, NA, NA]), ("treatment_policy", [1, 2, 0])]
)
def test_the_earliest_event_that_is_not_ignored_counts(rescue, expected):
    events = {"rescue": {"visit": "rescue", "strategy": rescue}, "death": DEATH}
    np.testing.assert_array_equal(
        prepared(BY_VISIT, VISITS, events).outcomes["y"].by_visit[5], expected
    )


BY_DATE = table("""
    id arm     y[4] y[8] y[12] on[4]      on[8]      on[12]     rescue     death
    1  drug    1    2    3     2024-01-29 2024-02-26 2024-03-25 2024-02-26 .
    2  drug    1    2    3     2024-01-29 2024-02-26 2024-03-25 2024-02-25 .
    3  placebo 1    .    .     2024-01-29 .          .          2024-02-10 2024-02-09
    4  placebo 1    .    .     2024-01-29 .          .          2024-02-08 2024-02-09
    5  placebo 1    2    3     2024-01-29 2024-02-26 2024-03-25 .          2024-04-01
""")
DATED = {
    "rescue": {"date": "rescue", "strategy": "hypothetical"},
    "death": {"date": "death", "strategy": "composite", "value": 0},
}


def test_a_date_affects_what_is_assessed_on_a_later_day():
    found = prepared(BY_DATE, VISITS | {"date": "on"}, DATED).outcomes["y"].by_visit
    np.testing.assert_array_equal(
        found, [[1, 2, NA], [1, NA, NA], [1, 0, 0], [1, NA, NA], [1, 2, 3]]
    )


def test_a_value_without_a_date_cannot_be_placed():
    with pytest.raises(DataError, match=r"'y\[8\]' has no date in 'on\[8\]' for 1 subject \(2\)"):
        prepared(
            BY_DATE.assign(**{"on[8]": BY_DATE["on[8]"].mask(BY_DATE["id"] == 2)}),
            VISITS | {"date": "on"},
            DATED,
        )


ONE_VISIT = table("""
    id arm     y rescued
    1  drug    1 N
    2  drug    1 Y
    3  drug    . Y
    4  placebo 0 .
    5  placebo 1 N
""")
BINARY, CONTINUOUS = (
    {"type": "binary", "column": "y", "event": 1},
    {"type": "continuous", "column": "y"},
)
COMPLETE = {"missing": "complete_cases"}


def flagged(strategy, **keys):
    return {"rescue": {"flag": "rescued", "strategy": strategy, **keys}}


@pytest.mark.parametrize(
    ("endpoint", "events", "expected"),
    [
        (BINARY, flagged("composite", value=0), [1, 0, 0, 0, 1]),
        (CONTINUOUS, flagged("composite", value=-5), [1, -5, -5, 0, 1]),
        (CONTINUOUS | COMPLETE, flagged("hypothetical"), [1, NA, NA, 0, 1]),
        (BINARY | COMPLETE, flagged("treatment_policy"), [1, 1, NA, 0, 1]),
    ],
)
def test_each_strategy_at_one_visit(endpoint, events, expected):
    np.testing.assert_array_equal(prepared(ONE_VISIT, endpoint, events).subjects["y"], expected)


def test_only_a_composite_event_excuses_a_missing_outcome():
    with pytest.raises(DataError, match=r"a missing outcome for 1 subject \(3\)"):
        prepared(ONE_VISIT, BINARY, flagged("treatment_policy"))


def test_a_margin_is_taken_off_the_composite_outcome_as_a_whole():
    content = spec(CONTINUOUS, flagged("composite", value=-5))
    content["analyses"][0] |= {"null_effect": 3, "estimator": "difference_in_means"}
    results = regfrt.analyze(content, ONE_VISIT, jobs=1)
    assert results.draws["a0"]["estimate"][0] == pytest.approx((1 - 5 - 5) / 3 - 3 - 0.5)
    assert results.primary.guarantee == "approximate"


TIMES = table("""
    id arm     time dead switch
    1  drug    10   1    .
    2  drug    10   1    4
    3  drug    10   0    10
    4  placebo 10   1    10
    5  placebo 10   0    12
""")
TIMED = {"time": "time", "event": {"column": "dead", "value": 1}}
HAZARD, INCIDENCE = (
    TIMED | {"type": "hazard_ratio"},
    TIMED | {"type": "cumulative_incidence", "horizon": 9},
)


@pytest.mark.parametrize(
    ("endpoint", "strategy", "times", "events", "competing"),
    [
        (HAZARD, "treatment_policy", [10, 10, 10, 10, 10], [1, 1, 0, 1, 0], [0, 0, 0, 0, 0]),
        (HAZARD, "hypothetical", [10, 4, 10, 10, 10], [1, 0, 0, 1, 0], [0, 0, 0, 0, 0]),
        (HAZARD, "composite", [10, 4, 10, 10, 10], [1, 1, 1, 1, 0], [0, 0, 0, 0, 0]),
        (HAZARD, "while_on_treatment", [10, 4, 10, 10, 10], [1, 0, 0, 1, 0], [0, 0, 0, 0, 0]),
        (INCIDENCE, "while_on_treatment", [10, 4, 10, 10, 10], [1, 0, 0, 1, 0], [0, 1, 1, 0, 0]),
    ],
)
def test_each_strategy_for_a_time_to_event(endpoint, strategy, times, events, competing):
    found = prepared(
        TIMES, endpoint, {"switch": {"time": "switch", "strategy": strategy}}
    ).outcomes["y"]
    assert [list(one) for one in (found.time, found.event, found.competing)] == [
        times,
        events,
        competing,
    ]


SOURCES = {"external": [{"name": "records"}, {"name": "silent"}]}


def test_external_subjects_are_treated_alike_and_a_source_without_the_event_says_so():
    outside = ONE_VISIT.drop(columns="arm").dropna(subset="y").eval("id = id + 10")
    content = spec(CONTINUOUS, flagged("composite", value=-5), data=SOURCES)
    content["analyses"][0] |= {"borrowing": "full"}
    results = regfrt.analyze(content, ONE_VISIT, [outside, outside.drop(columns="rescued")], jobs=1)
    assert list(results.data.subjects["y"][5:]) == [1, -5, 0, 1, 1, 1, 0, 1]
    assert "event_not_recorded" in results.primary.warning_codes
    counts = numbered_tables(Context(results.spec, results))["intercurrent"]
    assert [row[1:] for row in counts.rows[1:4:2]] == [
        ["0 (0.0%)", "2 (66.7%)", "1 (25.0%)"],
        ["0", "1", "1"],
    ]
    assert "Rescue is not recorded in silent" in counts.footnotes[1]
    assert len(numbered_tables(Context(results.spec))["intercurrent"].rows) == len(counts.rows)


@pytest.mark.parametrize(
    ("rows", "endpoint", "events", "words"),
    [
        (
            ONE_VISIT.replace("N", "maybe"),
            BINARY,
            flagged("composite", value=0),
            "'maybe' for 2 subjects",
        ),
        (
            ONE_VISIT.drop(columns="rescued"),
            BINARY,
            flagged("composite", value=0),
            "has the column 'rescued'",
        ),
        (BY_VISIT.assign(death="end"), VISITS, {"death": DEATH}, "none of the visits"),
    ],
)
def test_an_event_that_cannot_be_read_is_refused(rows, endpoint, events, words):
    with pytest.raises(DataError, match=words):
        prepared(rows, endpoint, events)


@pytest.mark.parametrize(
    ("endpoint", "events", "words"),
    [
        (BINARY, flagged("composite"), "needs the `value`"),
        (BINARY, flagged("composite", value=2), "it is 1 .* or 0"),
        (BINARY, flagged("hypothetical"), "Give it a `missing` rule"),
        (BINARY, flagged("while_on_treatment"), "a binary outcome takes"),
        (HAZARD, flagged("hypothetical"), "a hazard ratio takes `time`"),
        (VISITS, DATED, "needs the endpoint's `date`"),
        (VISITS, {"death": DEATH | {"visit": "arm"}}, "is the randomized arm"),
        (VISITS, {"death": DEATH | {"date": "x"}}, "exactly one of"),
    ],
)
def test_a_strategy_that_cannot_be_executed_is_refused(endpoint, events, words):
    with pytest.raises(SpecError, match=words):
        load_spec(spec(endpoint, events))


def test_the_estimand_is_written_from_what_is_executed_beside_the_specs_words():
    words = {"estimand": {"intercurrent_events": "MMRM under missing at random; jump to reference"}}
    completers = load_spec(spec(CONTINUOUS | COMPLETE, {}, **words))
    ((_, attributes),) = estimands(Context(completers))
    found = {one.name: one for one in attributes}
    assert found["Intercurrent events"].executed.startswith("None is declared")
    assert found["Intercurrent events"].words == words["estimand"]["intercurrent_events"]
    assert found["Missing values"].executed.startswith("Left out")
    assert "“mmrm” and “jump to reference”, which no analysis" in plan_warnings(completers)[0]

    content = spec(VISITS, {"death": DEATH}, **words)
    content["analyses"].append(
        {"id": "j", "borrowing": "none", "imputation": {"assumption": "jump_to_reference"}}
    )
    (_, primary), (_, (differing,)) = estimands(Context(executed := load_spec(content)))
    assert "by the composite strategy: each later value is 0" in primary[3].executed
    assert "imputed under jump to reference" in differing.executed
    assert "jump to reference" in executed.validity_of(executed.analyses[1]).reason
    assert not plan_warnings(executed)


@in_r.needs_r
def test_r_takes_no_margin_off_the_stated_values_either(tmp_path):
    rows = long_file().assign(death=lambda rows: np.where(rows["id"] % 5, NA, 8))
    keys = {"endpoint": {"intercurrent_events": {"death": DEATH}}, "inference": {"draws": 1}}
    results = regfrt.analyze(
        spec_of({"null_effect": 1}, trial={"file": "t.csv"}, **keys), rows, jobs=1
    )
    assert "ADDRW1" not in in_r.trusted(in_r.check(in_r.write(results, tmp_path)))
