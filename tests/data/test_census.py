"""A `where` on a file with several records for each subject loses nobody who was randomized."""

import numpy as np
import pandas as pd
import pytest

from regfrt import analyze, load_spec
from regfrt.data import derive, prepare, restore_tidy
from regfrt.data.prepared import ReadingLog
from regfrt.report.context import Context
from regfrt.report.tables.subjects import subject_flow
from tests.data import saving
from tests.data.study import (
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

LAST = {"where": {"week": 12}}
LEFT = [4, 5, 9, 10, 20, 21]
"""The rows of the subjects who left before week 12."""


def score(missing="complete_cases", **keys):
    return {"score": {"type": "continuous", "column": "y", "missing": missing, **keys}}


def visits(subjects=None):
    """Weeks 4, 8 and 12; only the last has the outcome of `subjects`."""
    subjects = trial() if subjects is None else subjects
    weeks = [subjects.assign(week=week, y=subjects.y + (12 - week)) for week in (4, 8, 12)]
    return pd.concat([*weeks[:2], weeks[2].drop(LEFT)], ignore_index=True)


def wide(subjects=None, **settings):
    """The same trial as one would write it with a row for each subject."""
    subjects = trial() if subjects is None else subjects
    frame = subjects.assign(y=subjects.y.mask(subjects.index.isin(LEFT)))
    return from_frames(frame, **{"endpoints": score(), **settings})


def flow(data, source="trial"):
    return [(one.removed, one.remaining, one.records) for one in data.flow if one.source == source]


def test_the_rule_for_missing_outcomes_applies():
    message = refusal(from_frames, visits(), trial=LAST, endpoints=score("refuse"))
    assert "a missing outcome for 6 subjects: 5 (no record)" in message
    assert "of the 30 randomized" in message
    for rule in ("complete_cases", {"value": 0}):
        data = from_frames(visits()[::-1], trial=LAST, endpoints=score(rule))
        assert_same(data, wide(endpoints=score(rule)))
    assert flow(data) == [(0, 30, 84), (0, 30, 24)]
    assert (data.mended, data.cautions) == ({"subjects_without_record"}, [])


@pytest.mark.parametrize("ending", ["xlsx", "v5.xpt", "parquet"])
def test_in_other_formats_and_from_a_package(ending):
    data = from_file(saving.SAVERS[ending](visits()), f"t.{ending}", LAST, endpoints=score())
    assert_same(data, wide())
    spec = load_spec(plan(LAST, endpoints=score()))
    log = ReadingLog.model_validate_json(data.tidy.log.model_dump_json())
    again = derive(spec, restore_tidy(spec, data.tidy.tables, log))
    assert_same(again, data)
    assert (again.flow, again.mended) == (data.flow, data.mended)


def test_a_visit_that_everyone_attended_changes_nothing():
    data = from_frames(visits(), trial={"where": {"week": 8}}, endpoints=score("refuse"))
    assert (flow(data), data.mended) == ([(0, 30, 84), (0, 30, 30)], set())


@pytest.mark.parametrize("no", ["N", ""])
def test_a_flag_drops_subjects_and_a_parameter_keeps_its_own_baseline(no):
    subjects = trial().assign(EFFFL=[no] * 5 + ["Y"] * 25)
    other = visits(subjects).assign(PARAMCD="OTHER", age=lambda one: one.age + 1)
    frame = pd.concat([other, visits(subjects).assign(PARAMCD="SCORE")])
    where = {"EFFFL": "Y", "PARAMCD": "SCORE", "week": 12}
    data = from_frames(frame, trial={"where": where}, endpoints=score())
    assert_same(data, wide(subjects, trial={"where": {"EFFFL": "Y"}}))
    assert (flow(data), data.cautions) == ([(0, 30, 168), (5, 25, 140), (0, 25, 20)], [])


def test_a_flag_on_one_record_of_each_subject_still_drops_subjects():
    frame = visits().assign(ITT=lambda one: np.where(one.id == "2", "N", "Y"))
    frame.loc[frame.week != 8, "ITT"] = ""
    data = from_frames(frame, trial={"where": {"ITT": "Y"}}, endpoints=score("refuse"))
    assert (len(data.subjects), data.cautions) == (29, [])


def test_a_carried_forward_record_is_no_outcome():
    carried = trial().loc[LEFT].assign(week=12, DTYPE="LOCF")
    frame = pd.concat([visits().assign(DTYPE=""), carried])
    data = from_frames(frame, trial={"where": {"week": 12, "DTYPE": ""}}, endpoints=score())
    assert_same(data, wide())


def test_what_changes_between_visits_is_not_carried_over():
    frame = visits().assign(age=lambda one: one.age + (one.week == 4))
    message = refusal(from_frames, frame, trial=LAST, endpoints=score())
    assert "column 'age': a missing value for 6 subjects: 5 (no record)" in message


def test_a_fault_in_another_record_names_its_row():
    frame = with_cells(visits(), age={4: "old", 34: "old"})
    assert "5 (row 6: 'old')" in refusal(from_file, as_csv(frame), options=LAST, endpoints=score())


def test_a_flag_is_not_met_for_want_of_a_record():
    derived = {
        "rescued": {"flag": {"rescue": "Y"}},
        "well": {"flag": {"rescued": {"not": 1, "or_missing": True}}},
    }
    frame = visits().assign(rescue=lambda one: np.where(one.y > 2, "Y", ""))
    data = from_frames(frame, trial=LAST | {"derive": derived}, endpoints=score(column="well"))
    assert (
        data.subjects["subject"][data.missing_outcomes["score"]].tolist()
        == trial().id[LEFT].tolist()
    )


def test_those_never_randomized_are_counted_out():
    screened = trial()[:2].assign(id=["s1", "s2"], arm=["", "Screen failure"], week=0)
    data = from_frames(pd.concat([visits(), screened]), trial=LAST, endpoints=score())
    assert_same(data, wide())
    assert (flow(data), data.cautions) == ([(0, 32, 86), (2, 30, 24)], [])


@pytest.mark.parametrize(("column", "arm"), [("s", "Placebo"), ("s", ""), ("cohort", "Placebo")])
def test_a_registry_with_the_trials_identifiers_is_not_taken_for_its_dropouts(column, arm):
    both = pd.concat(
        [visits().assign(**{column: 1}), visits(registry()).assign(**{column: 0}, arm=arm)]
    )
    ours, theirs = ({"where": {column: code, "week": 12}} for code in (1, 0))
    data = from_frames(both, both, trial=ours, external=theirs, endpoints=score())
    assert (len(data.randomized), data.cautions) == (30, [])
    assert flow(data) == [(0, 110, 318), (80, 30, 84), (0, 30, 24)]
    assert flow(data, "registry") == [(0, 110, 318), (30, 80, 234), (6, 74, 74)]
    assert "left out 6 subjects (5, 6, 10, 11, 21 and 1 more) without a record" in notes(data)


def test_an_external_source_with_another_visit_does_not_hide_the_trials_dropouts():
    ours, theirs = (one.rename(columns={"week": "t"}) for one in (visits(), visits(registry())))
    sources = {"trial": {"where": {"t": 12}}, "external": {"where": {"t": 8}}}
    assert len(from_frames(ours, theirs, endpoints=score(), **sources).randomized) == 30


def test_where_the_cause_is_in_doubt_they_are_dropped_with_a_warning():
    ineligible = int((trial().y + 8 < 8.5).sum())
    switched = visits().assign(arm=lambda one: one.arm.where(one.week != 4, "Placebo"))
    for frame, where, dropped in [
        (visits(), {"week": 4, "y": {"min": 8.5}}, ineligible),
        (switched, {"week": 12}, 6),
    ]:
        data = from_frames(frame, trial={"where": where}, endpoints=score("refuse"))
        assert (data.flow[0].remaining, len(data.subjects)) == (30, 30 - dropped)
        assert f"drops {dropped} subjects" in dict(data.cautions)["filter_drops_subjects"]
        assert not data.mended


def test_a_dropout_who_never_met_a_limit_is_not_kept():
    frame = visits().assign(bmi=lambda one: np.where(one.id == "5", 15, 17 + one.week))
    data = from_frames(frame, trial={"where": {"week": 12, "bmi": {"min": 22}}}, endpoints=score())
    assert set(trial().id) - set(data.randomized["subject"]) == {"5"}
    assert "drops 1 subject (5)" in dict(data.cautions)["filter_drops_subjects"]


def test_the_new_subjects_of_an_extension_study_are_not_taken_for_dropouts():
    later = visits().assign(STUDYID="B", id=lambda one: one.id.replace("5", "new"))
    frame = pd.concat([visits().assign(STUDYID="A"), later])
    data = from_frames(frame, trial={"where": {"STUDYID": "A", "week": 12}}, endpoints=score())
    assert_same(data, wide())
    assert "drops 1 subject (new)" in dict(data.cautions)["filter_drops_subjects"]


def test_with_the_arm_in_a_joined_file_there_is_a_warning():
    options = LAST | {"join": [{"file": "arms.csv", "columns": ["arm"]}]}
    files = {"arms.csv": as_csv(trial()).encode()}
    data = from_file(as_csv(visits().drop(columns="arm")), options=options, files=files)
    assert "drops 6 subjects" in dict(data.cautions)["filter_drops_subjects"]


def test_numbered_rows_are_counted_by_the_identifiers_of_cdisc():
    mapping = plan(LAST, endpoints=score())
    mapping["data"]["subject"] = None
    data = prepare(load_spec(mapping), trial=visits().rename(columns={"id": "USUBJID"}))
    assert (len(data.subjects), data.missing_outcomes["score"].sum()) == (30, 6)


def test_an_identifier_respelt_between_visits_makes_no_further_subject():
    frame = with_cells(visits(), id={1: "02"})
    assert "'02' for '2'" in refusal(from_frames, frame, trial=LAST, endpoints=score())


def test_the_advice_on_repeated_subjects_names_those_without_the_record():
    assert "was still randomized" in refusal(from_frames, visits())
    assert "such a record are left out" in refusal(from_frames, trial(), visits(registry()))


def test_the_report_counts_subjects_and_records():
    settings = {"covariates": {}, "endpoints": score(), "inference": {"draws": 99}}
    results = analyze(plan(LAST, **settings), visits(), engine="reference", jobs=1)
    table = subject_flow(Context(results.spec, results))
    assert table.columns[2:] == ["Remaining", "Their records"]
    assert [row[2:] for row in table.rows[1:3]] == [["30", "84"], ["30", "24"]]
    assert "kept without one: 6 subjects" in table.rows[2][0]


def test_the_antidepressant_trial(shared):
    arm = {"column": "THERAPY", "treated": "DRUG", "control": "PLACEBO"}
    options = {"where": {"VISIT": 7}, "rename": {"PATIENT": "id", "CHANGE": "y"}}
    content = (shared / "data/antidepressant.csv").read_bytes()
    covariates = {"BASVAL": {"type": "numeric"}}
    data = from_file(content, options=options, arm=arm, covariates=covariates, endpoints=score())
    assert (len(data.subjects), data.missing_outcomes["score"].sum()) == (172, 43)
