"""What is refused, and how it is said."""

import pytest
from pandera.config import ValidationDepth, config_context

from regfrt import SpecError, load_spec
from tests.data.study import (
    ENDPOINTS,
    SURVIVAL,
    as_csv,
    from_file,
    from_frames,
    notes,
    plan,
    refusal,
    registry,
    simulate,
    trial,
    with_cells,
)


def test_all_faults_come_at_once_by_file_subject_and_column():
    faulty = with_cells(
        trial(),
        id={9: "9", 10: ""},
        arm={1: "Sham"},
        age={2: 7, 3: 170, 4: "old", 5: None},
        stage={7: 3},
        y={11: None},
        time={12: -1},
        died={13: 9},
    )
    outside = with_cells(registry(), arm={4: "Active"}).rename(columns={"weight": "weigth"})
    files = {"registry.csv": as_csv(outside).encode()}
    message = refusal(from_file, as_csv(faulty), files=files, external={"file": "registry.csv"})
    expected = [
        "trial.csv, column 'id': no identifier in 1 row: 12.",
        "trial.csv: more than one record for 1 subject: 9 (rows 10, 11). They differ in 'arm'",
        "column 'arm': none of the arms 'Active', 'Placebo' for 1 subject: 2 (row 3: 'Sham')",
        "column 'age': a value below 18 for 1 subject: 3 (row 4: '7')",
        "column 'age': a value above 110 for 1 subject: 4 (row 5: '170')",
        "column 'age': no readable number for 1 subject: 5 (row 6: 'old')",
        "column 'age': a missing value for 1 subject: 6 (row 7)",
        "column 'stage': none of the levels '1', '2' for 1 subject: 8 (row 9: '3')",
        "column 'y': a missing outcome for 1 subject: 12 (row 13)",
        "column 'time': a negative time for 1 subject: 13 (row 14: '-1')",
        "column 'died': neither the event '1' nor the commonest other value for 1 subject: 14 ",
        "registry.csv: has no column 'weight'; did you mean 'weigth'?",
        "registry.csv, column 'arm': an arm other than the control 'Placebo' for 1 subject: 5 ",
    ]
    assert [line for line in expected if line not in message] == []
    assert message.startswith(f"The data have {len(expected)} faults:")


def test_the_checks_run_even_where_pandera_is_switched_off():
    with config_context(validation_enabled=False, validation_depth=ValidationDepth.SCHEMA_ONLY):
        assert "above 110" in refusal(from_frames, trial().assign(age=200))


def test_long_lists_are_summarised():
    message = refusal(from_frames, simulate(5000, seed=3).assign(age=200))
    assert "for 5,000 subjects" in message
    assert "and 4,995 more" in message
    assert len(message) < 500


@pytest.mark.parametrize(("arm", "empty"), [("Active", "control"), ("Placebo", "treated")])
def test_an_empty_arm(arm, empty):
    assert f"the {empty} arm is empty" in refusal(from_frames, trial().assign(arm=arm))


def test_an_absent_column_is_reported_once():
    message = refusal(from_frames, trial().drop(columns="arm"))
    assert "has no column 'arm'" in message
    assert "\n" not in message


def test_a_filter_that_leaves_nobody_shows_the_values_there():
    message = refusal(from_frames, trial(), trial={"where": {"region": "Bern"}})
    assert "asks for 'Bern' in column 'region', and the rows hold 'NA', 'None', 'Zürich'" in message


def test_a_filter_value_that_never_occurs_is_noted():
    data = from_frames(trial(), trial={"where": {"region": ["na", "Zurich"]}})
    assert set(data.subjects["region"]) == {"NA"}
    assert "`where` also took 'NA'" in notes(data)
    assert "`where` found no 'Zurich'" in notes(data)


def test_two_sources_may_not_take_the_same_rows():
    external = {"file": "trial.csv", "where": {"arm": "Placebo"}}
    assert "both take 15 subjects" in refusal(from_file, as_csv(trial()), external=external)


def test_excluded_subjects_need_only_arm_and_design():
    settings = {"trial": {"exclude": [{"where": {"id": 2}, "reason": "Withdrew"}]}}
    frame = with_cells(trial(), age={1: "?"}, stage={1: None}, y={1: None})
    assert len(from_frames(frame, **settings).subjects) == 29
    design = {"design": "stratified", "strata": ["stage"]}
    message = refusal(from_frames, frame, randomization=design, **settings)
    assert "column 'stage': no value for the randomization design for 1 subject: 2" in message


def test_an_event_value_that_the_data_spell_otherwise_is_refused():
    frame = trial().assign(response=["Yes", "No", "No"] * 10)
    endpoints = {"response": {"type": "binary", "column": "response", "event": "Y"}}
    assert "(row 1: 'Yes')" in refusal(from_frames, frame, endpoints=endpoints)


def test_a_misspelt_key_of_recode_or_rescale_is_refused():
    source = {"recode": {"stag": {3: 2}}, "rescale": {"region": {"multiply": 2}}}
    message = refusal(from_frames, trial(), trial=source)
    assert "`data.trial.recode` names 'stag'" in message
    assert "did you mean 'stage'?" in message
    assert "`data.trial.rescale` names 'region', which is no numeric column" in message


def test_rows_in_different_units_are_refused():
    frame = trial().assign(AGEU=["YEARS", "MONTHS"] * 15)
    assert "several units: 'MONTHS', 'YEARS'" in refusal(from_frames, frame)


def test_frames_must_fit_the_sources():
    assert "no external source" in refusal(from_frames, trial(), registry(), external=None)
    assert "passed for 'claims'" in refusal(from_frames, trial(), {"claims": registry()})
    assert "Pass one for each" in refusal(from_frames, trial(), [registry(), registry()])
    assert "not a str" in refusal(from_frames, "trial.csv")
    assert "`data.trial.file` is not set" in refusal(from_frames, None)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"arm": {"column": "arm", "treated": 1, "control": 1.0}}, "two arms"),
        ({"trial": {"encoding": "klingon"}}, "not a known encoding"),
        ({"trial": {"rename": {"a": "age", "b": "age"}}}, "two columns are renamed"),
        ({"trial": {"join": [{"file": "a", "columns": ["y"]}] * 2}}, "supplied twice"),
        ({"covariates": {"stage": {"type": "categorical", "levels": [1, "1"]}}}, "listed twice"),
        (
            {"endpoints": ENDPOINTS | {"s": SURVIVAL | {"event": {"column": "CNSR", "value": 1}}}},
            "CNSR 0 is the event",
        ),
    ],
)
def test_contradictions_within_a_section_of_the_spec(settings, expected):
    with pytest.raises(SpecError, match=expected):
        load_spec(plan(**settings))
