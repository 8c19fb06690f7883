"""Identifiers that saving a file has respelt are never taken for other people's."""

import pandas as pd
import pytest

from tests.data.study import as_csv, from_file, from_frames, refusal, registry, trial
from tests.data.test_deriving import SIX, joined

JOINS = [{"any": "new"}, {"columns": ["new"]}, {"columns": ["new"], "summarize": "max"}]


def join_two(subject, recorded, **join):
    """The second record always matches."""
    subjects = SIX.assign(id=[subject, *"bcdef"])
    return joined(pd.DataFrame({"id": [recorded, "b"], "new": 1}), subjects=subjects, **join)


@pytest.mark.parametrize("join", JOINS)
@pytest.mark.parametrize(
    ("subject", "recorded"),
    [
        ("007", "7"),
        ("7", "007"),
        ("S-01", "s-01"),
        ("01-001", "1-1"),
        ("S 01", "S_01"),
        ("01-701", "1701"),
        ("1234", "1,234"),
        ("7", "7.0"),
        ("100000", "1e+05"),
        ("7", "\N{FULLWIDTH DIGIT SEVEN}"),
    ],
)
def test_a_respelt_identifier_is_refused_in_every_join(subject, recorded, join):
    assert f"{recorded!r} for {subject!r}" in refusal(join_two, subject, recorded, **join)


def test_an_identifier_that_lost_its_digits_is_refused():
    assert "rounded numbers: '1.23E+11'" in refusal(join_two, "123456789012", "1.23E+11", any="new")


@pytest.mark.parametrize(("subject", "recorded"), [("1-11", "11-1"), ("10", "1"), ("101", "11")])
def test_other_people_are_not_joined(subject, recorded):
    assert join_two(subject, recorded, any="new").subjects["new"].sum() == 1


def test_identifiers_that_the_main_file_tells_apart_are_two_subjects():
    subjects = SIX.assign(id=["007", "7", *"cdef"], taken=[1, 0, 1, 1, 1, 1])
    options = {"where": {"taken": 1}, "join": [{"file": "j.csv", "any": "new"}]}
    endpoints = {"new": {"type": "continuous", "column": "new"}}
    files = {"j.csv": b"id\n7\nc\n"}
    data = from_file(
        as_csv(subjects), options=options, files=files, covariates={}, endpoints=endpoints
    )
    assert data.subjects["new"].tolist() == [0, 1, 0, 0, 0]


def test_the_advice_for_other_people_works():
    data = join_two("007", "7", any="new", where={"id": {"not": "7"}})
    assert data.subjects["new"].sum() == 1


@pytest.mark.parametrize(
    "source",
    [
        {"where": {"id": {"not": "02"}}},
        {"where": {"id": ["02", "3", "4"]}},
        {"exclude": [{"where": {"id": "02"}, "reason": "Withdrew"}]},
    ],
)
def test_a_respelt_identifier_is_refused_in_the_spec(source):
    message = refusal(from_frames, trial(), trial=source)
    assert "'02'" in message
    assert "'2'" in message


def test_the_trials_subjects_are_found_in_a_registry_under_respelt_identifiers():
    ours = trial().assign(id=[f"T{number:03}" for number in range(30)])
    copies = ours.query("arm == 'Placebo'").assign(id=lambda one: one.id.str.lower())
    data = from_frames(ours, pd.concat([registry(), copies]))
    assert "holds 15 subjects of the trial" in dict(data.cautions)["shared_subjects"]
    assert data.mended == {"respelt_shared_subjects"}
