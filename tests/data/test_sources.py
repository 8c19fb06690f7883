"""Joining files, and bringing a source to the spec's terms."""

import pandas as pd
import pytest

from regfrt.data.prepared import Label
from tests.data import saving
from tests.data.study import (
    SURVIVAL,
    as_csv,
    assert_same,
    from_file,
    from_frames,
    notes,
    refusal,
    registry,
    trial,
    with_cells,
)

ADAM = SURVIVAL | {"time": "AVAL", "event": {"column": "CNSR"}}


def adtte():
    """Two parameters for each subject, in reverse order, with two reasons for censoring."""
    subjects = trial()[::-1]
    return (
        subjects[["id"]]
        .assign(AVAL=subjects.time, CNSR=(1 - subjects.died) * subjects.stage, AVALU="years")
        .merge(pd.DataFrame({"PARAM": ["Survival", "Relapse"]}), how="cross")
    )


def joined(records, where=None, endpoint=ADAM):
    where = {"PARAM": "Survival"} if where is None else where
    join = {"file": "adtte.xpt", "where": where, "columns": ["AVAL", "CNSR"]}
    files = {"adtte.xpt": saving.xpt(records)}
    subjects = as_csv(trial().drop(columns=["time", "died"]))
    return from_file(subjects, options={"join": [join]}, files=files, endpoints={"os": endpoint})


def test_a_joined_endpoint_equals_one_in_the_same_file():
    data = joined(adtte())
    assert_same(data, from_frames(trial(), endpoints={"os": SURVIVAL}))
    assert data.labels["os"] == Label("Survival", "years")
    assert set(data.inputs) == {"trial.csv", "adtte.xpt"}


def test_several_records_for_a_subject_are_refused():
    message = refusal(joined, adtte(), where={})
    assert "adtte.xpt: more than one record for 30 subjects: 30 (rows 1, 2)" in message
    assert "They differ in 'PARAM'. " in message


def test_a_subject_without_a_record_has_a_missing_outcome():
    records = adtte().query("id != '7'")
    assert "'AVAL': a missing outcome for 1 subject: 7 (no record)" in refusal(joined, records)
    data = joined(records, endpoint=ADAM | {"missing": "complete_cases"})
    assert data.subjects["subject"][data.missing_outcomes["os"]].tolist() == ["7"]


def test_records_of_other_subjects_are_counted():
    records = pd.concat([adtte(), adtte()[:2].assign(id="99")])
    assert "did not join 1 record" in notes(joined(records))
    assert "has none of the subjects of the main file" in refusal(joined, adtte().assign(id="x"))


@pytest.mark.parametrize("value", [-1, 0.5])
def test_cnsr_is_zero_or_a_positive_whole_number(value):
    assert "nor a positive whole number" in refusal(joined, adtte().assign(CNSR=value))


def test_a_source_is_renamed_recoded_and_rescaled():
    theirs = registry().assign(
        stage=lambda frame: frame.stage.map({1: "I", 2: "II"}),
        weight=lambda frame: frame.weight.fillna(999),
        time=lambda frame: frame.time * 12,
        died=lambda frame: 1 - frame.died,
        y=lambda frame: frame.y + 100,
    )
    theirs = theirs.rename(columns={"id": "Patient", "died": "alive"}).drop(columns="arm")
    source = {
        "rename": {"Patient": "id", "alive": "died"},
        "recode": {"stage": {"i": 1, "II": 2}, "died": {0: 1, 1: 0}, "weight": {999: None}},
        "rescale": {"time": {"divide": 12}, "y": {"add": -100}},
    }
    data, expected = from_frames(trial(), theirs, external=source), from_frames(trial(), registry())
    pd.testing.assert_frame_equal(data.subjects, expected.subjects, rtol=0, atol=1e-12)
    assert data.follow_up["survival"].equals(expected.follow_up["survival"])
    assert "column 'time' was divided by 12" in notes(data)
    assert "in column 'alive', read '0' as '1', '1' as '0'" in notes(data)


def test_text_in_a_numeric_column_can_be_recoded():
    source = {"recode": {"age": {">89": 90}}}
    data = from_frames(with_cells(trial(), age={1: ">89"}), trial=source)
    assert data.subjects["age"][0] == 90


def test_renaming_cnsr_must_not_swap_events_and_censorings():
    theirs = registry().assign(CNSR=lambda frame: 1 - frame.pop("died"))
    source = {"rename": {"CNSR": "died"}}
    assert "`data.external[1].recode`" in refusal(from_frames, trial(), theirs, external=source)
    source["recode"] = {"died": {0: 1, 1: 0}}
    assert_same(from_frames(trial(), theirs, external=source), from_frames(trial(), registry()))


@pytest.mark.parametrize(
    ("endpoint", "key"),
    [(SURVIVAL, "event.censored"), ({"type": "binary", "column": "died", "event": 1}, "no_event")],
)
def test_a_source_with_other_event_codes_is_refused_until_it_is_recoded(endpoint, key):
    theirs, endpoints = registry().assign(died=lambda frame: frame.died + 1), {"end": endpoint}
    message = refusal(from_frames, trial(), theirs, endpoints=endpoints)
    assert "it holds '0' in 'trial' and '2' in 'registry'" in message
    assert f"`endpoints.end.{key}`" in message
    source = {"recode": {"died": {1: 0, 2: 1}}}
    recoded = from_frames(trial(), theirs, external=source, endpoints=endpoints)
    assert_same(recoded, from_frames(trial(), registry(), endpoints=endpoints))
    assert "was taken as" not in notes(recoded)


def test_a_code_taken_as_censored_is_noted_and_several_may_be_listed():
    ours, theirs = (frame.replace({"died": {0: 2}}) for frame in (trial(), registry()))
    assert "In column 'died', '2' was taken as censored." in from_frames(ours, theirs).notes
    listing = SURVIVAL | {"event": {"column": "died", "value": 1, "censored": [0, 2]}}
    mixed = from_frames(trial(), theirs, endpoints={"end": listing})
    assert_same(mixed, from_frames(trial(), registry(), endpoints={"end": SURVIVAL}))
