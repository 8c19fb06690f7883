"""Faults that users of comparable packages have reported."""

import numpy as np
import pytest

import regfrt
from tests.data.saving import SAVERS
from tests.data.study import (
    COVARIATES,
    SURVIVAL,
    as_csv,
    assert_same,
    from_file,
    from_frames,
    notes,
    plan,
    registry,
    trial,
)


def analyze(frame, outside=None, analysis=None, **settings):
    analysis = {"exact_ci": False, **(analysis or {})}
    spec = plan(external=None if outside is None else {}, inference={"draws": 9}, **settings)
    spec["analyses"][0] |= {"borrowing": "full", **analysis}
    return regfrt.analyze(spec, frame, outside, engine="reference", jobs=1).primary


@pytest.mark.parametrize(
    ("treated", "control"), [("Active", "Placebo"), ("Z-101", "Control"), (0, 1), (False, True)]
)
def test_the_sign_follows_the_roles_and_not_the_labels(treated, control):
    means = trial().groupby("arm")["y"].mean()
    frame = trial().assign(arm=lambda f: f.arm.map({"Active": treated, "Placebo": control}))
    arm = {"column": "arm", "treated": treated, "control": control}
    plain = {"borrowing": "none", "estimator": "difference_in_means"}
    found = analyze(frame, analysis=plain, arm=arm)
    assert found.estimate == pytest.approx(means["Active"] - means["Placebo"])
    assert found.estimate > 1


@pytest.mark.parametrize("ending", ["v5.xpt", "v8.xpt", "csv"])
def test_a_zero_stays_an_event(ending):
    """The CSV is one that pandas wrote after misreading a transport file."""
    zero = 16.0**-65 if ending == "csv" else 0.0
    frame = trial().assign(CNSR=lambda f: np.where(f.died, zero, 1), y=lambda f: f.y.clip(zero))
    endpoints = {"os": SURVIVAL | {"event": {"column": "CNSR"}}}
    endpoints["y"] = {"type": "continuous", "column": "y"}
    data = from_file(SAVERS[ending](frame), f"trial.{ending}", endpoints=endpoints)
    assert data.follow_up["os"]["event"].sum() == trial()["died"].sum()
    assert data.subjects["y"].min() == 0


@pytest.mark.parametrize("matching", [None, {"ratio": 1, "exact": ["stage"]}])
def test_constant_covariates_and_levels_seen_only_outside_do_not_crash(matching):
    frame = trial().assign(region="NA", age=lambda f: f.age.where(f.arm == "Active", 60))
    found = analyze(frame, registry(), matching=matching)
    assert np.isfinite([found.estimate, found.se, found.p_exact]).all()
    assert "aliased_columns" in found.fallbacks


def test_a_two_level_factor_keeps_its_name_and_levels():
    covariates = {"tumour stage": COVARIATES["stage"] | {"column": "stage", "levels": [2, 1]}}
    data = from_frames(trial(), covariates=covariates)
    assert data.subjects["tumour stage"].cat.categories.tolist() == ["2", "1"]
    assert data.labels["tumour stage"].text == "tumour stage"


def test_007_and_7_are_two_subjects():
    rule = {"where": {"id": 7}, "reason": "Withdrew"}
    randomized = from_file(as_csv(trial()), options={"exclude": [rule]}).randomized
    assert randomized.set_index("subject")["reason"][["007", "7"]].tolist() == ["", "Withdrew"]


def test_levels_spelt_na_and_none_are_levels():
    data = from_file(as_csv(trial()), options={"missing_values": ["NA"]})
    counts = data.subjects["region"].value_counts()
    assert counts.to_dict() == trial()["region"].value_counts().to_dict()
    assert_same(data, from_frames(trial()))


def test_trial_and_registry_may_use_the_same_identifiers():
    data = from_frames(trial(), registry())
    both = data.subjects.query("subject == '2'")
    assert both["source"].tolist() == ["trial", "registry"]
    assert both["score"].tolist() == [trial().y[1], registry().y[1]]
    assert "30 identifiers coincide" in notes(data)
