"""Inputs that would give a wrong result without a word."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import fisher_exact

from regfrt import load_spec
from regfrt.data import derive, restore_tidy
from regfrt.data.checks.arm_checks import unequal_losses
from regfrt.data.prepared import ReadingLog
from regfrt.data.values.numbers import as_typed
from tests.data import saving
from tests.data.study import (
    COVARIATES,
    ENDPOINTS,
    SURVIVAL,
    as_csv,
    assert_same,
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

COPY = "its values reveal the randomized arm"


def excluding(**where):
    return {"exclude": [{"where": where, "reason": "Not eligible"}]}


def codes(data):
    return [code for code, _ in data.cautions]


def large():
    """100 subjects; the even rows are treated."""
    frame = simulate(100, seed=3)
    return frame.assign(code=np.where(frame.arm == "Active", 81, 0))


def test_a_clean_study_is_quiet():
    data = from_frames(trial(), registry(), external=excluding(region="None"))
    assert (data.cautions, data.mended) == ([], frozenset())


@pytest.mark.parametrize(
    ("where", "source", "words"),
    [
        ({"age": ">75"}, {}, "which holds numbers"),
        ({"visits": "3-5"}, {}, "which holds numbers"),
        ({"sex": "Male"}, {}, "which spells that 'M'"),
        ({"stage": "II"}, {"recode": {"stage": {"II": 2}}}, "which by then reads '2'"),
        ({"weight": -99}, {"missing_values": [-99]}, "which by then reads ''"),
    ],
)
def test_a_rule_that_cannot_match_is_refused(where, source, words):
    theirs = registry().assign(sex=["F", "M"] * 40, visits=range(80))
    message = refusal(from_frames, trial(), theirs, external=excluding(**where) | source)
    assert "`data.external[1].exclude[1]` can match nobody" in message
    assert words in message


@pytest.mark.parametrize(
    "source",
    [
        excluding(region="Zurich"),
        excluding(region=["None", "Zurich"]),
        excluding(id=["2", "7000"]),
        excluding(age=17),
        {"where": {"region": ["None", "Zurich"]}},
    ],
)
def test_a_rule_that_matches_nobody_is_a_caution(source):
    assert codes(from_frames(trial(), registry(), external=source)) == ["rule_matches_nobody"]


@pytest.mark.parametrize(
    "settings",
    [
        {"trial": excluding(code=54)},
        {"trial": excluding(code=81, stage=1)},
        {"trial": {"where": {"received": ["high", "none"]}}},
        {"covariates": {"code": {"type": "numeric"}}},
        {"covariates": {"dose": {"type": "numeric"}}},
        {"covariates": {"kit": {"type": "numeric", "missing": "median"}}},
        {"randomization": {"design": "stratified", "strata": ["received"]}},
        {
            "covariates": {"received": {"type": "categorical", "levels": ["high", "low", "none"]}},
            "endpoints": {"end": SURVIVAL | {"censoring_strata": ["received"]}},
        },
    ],
)
def test_a_copy_of_the_arm_is_refused_under_any_name(settings):
    frame = large()
    frame["dose"], frame["kit"] = frame.code * frame.age, frame.age.where(frame.code > 0)
    frame["received"] = np.where(frame.code > 0, "high", "none")
    frame = with_cells(frame, received={0: "none", 2: "low", 4: "low", 1: "high"})
    assert COPY in refusal(from_frames, frame, **settings)


def test_a_joined_file_may_not_be_filtered_by_a_copy_of_the_arm():
    def joined(kept):
        join = {"file": "y.csv", "where": {"code": kept}, "columns": ["y"]}
        files = {"y.csv": as_csv(large()[["id", "code", "y"]]).encode()}
        endpoints = {"y": {"type": "continuous", "column": "y", "missing": {"value": 0}}}
        content = as_csv(large().drop(columns="y"))
        return from_file(content, options={"join": [join]}, files=files, endpoints=endpoints)

    assert f"y.csv, column 'code': {COPY}" in refusal(joined, 81)
    assert joined([0, 81]).cautions == []


def test_a_tiny_trial_is_refused_only_for_the_arms_own_names():
    frame = large()[:8].assign(actual=lambda frame: frame.arm)
    data = from_frames(frame, covariates={"code": {"type": "numeric"}})
    assert data.cautions == []
    named = {"actual": {"type": "categorical", "levels": ["Active", "Placebo"]}}
    assert COPY in refusal(from_frames, frame, covariates=named)
    assert "may be chance" in notes(from_frames(large()[:12], trial=excluding(code=0, id="2")))


def test_few_clusters_may_differ_in_a_covariate_by_chance():
    frame = large().assign(clinic=np.arange(100) % 6)
    design = {"design": "clusters", "cluster": "clinic"}
    data = from_frames(frame, covariates={"code": {"type": "numeric"}}, randomization=design)
    assert len(data.subjects) == 100


def dropouts():
    """20 of the 50 treated and 2 of the 50 controls did not complete."""
    rows = np.arange(100)
    return large().assign(completed=np.where(rows < np.where(rows % 2, 4, 40), "N", "Y"))


@pytest.mark.parametrize("source", [{"where": {"completed": "Y"}}, excluding(completed="N")])
def test_losses_from_one_arm_are_a_caution_that_survives_packaging(source):
    data = from_frames(dropouts(), trial=source)
    assert codes(data) == ["losses_differ_by_arm"]
    assert "20 of 50 treated subjects and 2 of 50 controls" in data.cautions[0][1]
    spec, log = (
        load_spec(plan(source)),
        ReadingLog.model_validate_json(data.tidy.log.model_dump_json()),
    )
    assert derive(spec, restore_tidy(spec, data.tidy.tables, log)).cautions == data.cautions


def test_losses_are_counted_in_subjects_and_not_in_records():
    visits = pd.concat(
        [dropouts().assign(week=8), dropouts().query("completed == 'Y'").assign(week=24)]
    )
    assert from_frames(visits, trial={"where": {"week": 8}}).cautions == []
    assert (
        "20 of 50"
        in from_frames(visits, trial={"where": {"week": 8, "completed": "Y"}}).cautions[0][1]
    )


@pytest.mark.parametrize("external", [None, {"where": {"s": 0}}])
def test_a_registry_in_the_trials_file_is_no_loss(external):
    both = pd.concat([trial().assign(s=1), registry().assign(s=0, id=lambda one: "R" + one.id)])
    outside = None if external is None else both
    assert from_frames(both, outside, trial={"where": {"s": 1}}, external=external).cautions == []


def test_unequal_losses_follow_fishers_test():
    treated = np.arange(45) < 30
    for first in range(31):
        for second in range(16):
            lost = np.append(np.arange(30) < first, np.arange(15) < second)
            p = fisher_exact([[first, 30 - first], [second, 15 - second]]).pvalue
            assert (unequal_losses("", lost, treated) is not None) == (p < 0.01)


def test_completers_of_the_cdisc_pilot(shared):
    arm = {"column": "TRT01P", "treated": "Xanomeline High Dose", "control": "Placebo"}
    arm["other"] = ["Xanomeline Low Dose"]
    options = {"where": {"COMP24FL": "Y"}, "rename": {"USUBJID": "id"}}
    endpoints = {"y": {"type": "continuous", "column": "AGE"}}
    content = (shared / "data/adam/adsl.xpt").read_bytes()
    data = from_file(content, "adsl.xpt", options, arm=arm, covariates={}, endpoints=endpoints)
    assert "54 of 84 treated subjects and 26 of 86 controls" in data.cautions[0][1]


def single(frame):
    return frame.astype(dict.fromkeys(["weight", "y", "time"], np.float32))


def widened(frame):
    return single(frame).astype(dict.fromkeys(["weight", "y", "time"], float))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("t.parquet", lambda frame: single(frame).to_parquet()),
        ("t.xpt", lambda frame: saving.xpt(widened(frame))),
        ("t.csv", lambda frame: as_csv(widened(frame))),
        ("t.csv", lambda frame: as_csv(widened(frame), float_format="%.15g")),
        ("t.csv", lambda frame: as_csv(widened(frame), float_format="%.9g")),
        ("t.csv", lambda frame: as_csv(widened(frame), float_format="%.8g")),
    ],
)
def test_single_precision_is_read_as_typed(name, save):
    data = from_file(save(trial()), name)
    assert_same(data, from_frames(trial()))
    assert data.mended == {"single_precision"}


def test_single_precision_in_a_filter_and_in_an_older_package():
    frame = trial().assign(dose=np.float32([0.1, 0.3, 0.3] * 10))
    assert len(from_frames(frame, trial={"where": {"dose": 0.3}}).subjects) == 20
    assert len(from_frames(frame, trial=excluding(dose=0.3)).subjects) == 10
    spec, clean = load_spec(plan()), from_frames(trial())
    tables = {"trial": widened(clean.tidy.tables["trial"])}
    restored = derive(spec, restore_tidy(spec, tables, ReadingLog(reading_version=1)))
    assert_same(restored, clean)
    assert restored.mended == {"single_precision"}


def test_what_was_mended_is_stored_and_is_found_in_a_log_of_version_2():
    log = from_frames(widened(trial())).tidy.log
    assert ReadingLog.model_validate_json(log.model_dump_json()).mended == {"single_precision"}
    note = "t.csv: column 'y' holds 32-bit or shortened floats, read as they were typed: ..."
    assert ReadingLog(reading_version=2, notes=[note]).mended == {"single_precision"}
    assert ReadingLog(reading_version=2).mended == ReadingLog(notes=[note]).mended == set()


@pytest.mark.parametrize("length", [4, 5, 6, 7])
def test_short_sas_numbers_are_read_as_typed(length):
    typed = np.array([0.3, -1.3, 72.45, 1234.5, 6.0])
    cut = (typed.view(np.int64) & -(256 ** (8 - length))).view(float)
    assert as_typed(cut).tolist() == typed.tolist()


def test_true_doubles_stay_as_they_are():
    for numbers in (
        [0.30000001, 0.71234567],
        np.arange(1, 999) / 1024,
        [0.1 + 0.2, 1 / 3],
        [2.0**30],
    ):
        assert as_typed(np.array(numbers)).tolist() == list(numbers)


def test_times_tied_but_for_rounding_are_tied():
    frame = trial().assign(time=np.arange(30) % 4 + 1.0)
    start = 2000 * np.random.default_rng(1).random(30).round(3)
    noisy = from_frames(frame.assign(time=(start + frame.time * 0.7) - start))
    expected = from_frames(frame.assign(time=frame.time * 0.7)).subjects["survival"]
    np.testing.assert_allclose(noisy.subjects["survival"], expected, rtol=0, atol=1e-10)
    assert noisy.mended == {"near_ties"}


@pytest.mark.parametrize(
    "design",
    [
        {"design": "stratified", "strata": ["unit"]},
        {"design": "clusters", "cluster": "unit"},
        {"design": "matched_pairs", "pair": "unit"},
    ],
)
def test_na_is_no_stratum_cluster_or_pair(design):
    frame = with_cells(trial().assign(unit=np.arange(30) // 2), unit={0: "NA", 1: "NA"})
    message = refusal(from_frames, frame, randomization=design)
    assert "a code for a missing value in a stratum or other design column" in message
    assert "for 2 subjects: 2 (row 2: 'NA')" in message
    named = {"recode": {"unit": {"NA": "NA"}}}
    assert "NA" in set(from_frames(frame, randomization=design, trial=named).design_values["unit"])


def test_na_is_a_stratum_where_it_is_a_level_or_a_region():
    design = {"design": "stratified", "strata": ["region"]}
    assert "NA" in COVARIATES["region"]["levels"]
    for frame, covariates in [(trial(), COVARIATES), (trial().replace("None", "EU"), {})]:
        data = from_frames(frame, randomization=design, covariates=covariates)
        assert "NA" in set(data.design_values["region"])


def test_the_trials_own_subjects_in_a_registry_are_a_caution_for_those_who_borrow():
    own = trial().query("arm == 'Placebo'")[:3]
    theirs = pd.concat([registry().query("id not in @own.id"), own])
    analyses = [
        {"id": borrowing, "endpoint": "score", "borrowing": borrowing, "role": role}
        for borrowing, role in [("none", "primary"), ("full", "secondary")]
    ]
    data = from_frames(trial(), theirs, analyses=analyses, endpoints={"score": ENDPOINTS["score"]})
    ((code, text),) = data.cautions
    assert (code, data.concerns(text, "none"), data.concerns(text, "full")) == (
        "shared_subjects",
        False,
        True,
    )
    assert "holds 3 subjects of the trial" in text
    assert from_frames(trial(), theirs, external=excluding(id=own.id.tolist())).cautions == []
    coarse = {"died": {"type": "binary", "column": "died", "event": 1}}
    assert from_frames(trial(), registry(), covariates={}, endpoints=coarse).cautions == []
