"""Prognostic borrowing: the score comes from outside the trial, and the test stays the trial's."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import regfrt
from regfrt.analysis import analyze_prepared
from regfrt.cli import app

PROGNOSTIC = {"borrowing": "prognostic"}
ANCOVA = {"borrowing": "none", "estimator": "ancova"}
COVARIATES = {"age": {"type": "numeric"}, "sex": {"type": "categorical", "levels": ["F", "M"]}}


@pytest.fixture
def curved():
    """A simulated trial of 60 and a registry of 400, whose outcome is a parabola in age."""
    random = np.random.default_rng(5)
    table = pd.DataFrame({"id": range(460), "age": random.uniform(40, 80, 460)})
    table["sex"] = random.choice(["F", "M"], 460)
    table["arm"] = np.where((table["id"] < 60) & (table["id"] % 2 == 0), "drug", "placebo")
    table["risk"] = ((table["age"] - 60) / 8) ** 2
    table["y"] = table["risk"] + (table["arm"] == "drug") + random.normal(size=460)
    return table[:60].copy(), {"registry": table[60:].copy()}


def test_the_score_finds_a_curve_that_the_trial_cannot(curved, analyze):
    results = analyze(*curved, PROGNOSTIC, ANCOVA)
    result, alone, truth = results["a0"], results["a1"], curved[0]["risk"]
    assert np.corrcoef(results.scores["a0"], truth)[0, 1] > 0.98
    assert (result.guarantee, result.borrowed) == ("exact", 0)
    assert (result.trial_only_estimate, result.trial_only_se) == (alone.estimate, alone.se)
    found = result.prognostic
    assert found.equivalent_subjects == pytest.approx(60 * ((alone.se / result.se) ** 2 - 1))
    assert found.equivalent_subjects > 60
    assert found.learnt.r_squared == pytest.approx(truth.var() / (truth.var() + 1), abs=0.07)
    assert (found.learnt.subjects, next(iter(found.learnt.drivers))) == ({"registry": 400}, "age")


def test_the_score_sees_no_trial_outcome_no_arm_and_no_order_of_rows(curved, analyze):
    trial, external = curved
    other = trial.assign(y=-trial["y"], arm=trial["arm"][::-1].to_numpy())
    shuffled = {"registry": external["registry"].sample(frac=1, random_state=1)}
    first, second = analyze(*curved, PROGNOSTIC), analyze(other, shuffled, PROGNOSTIC, jobs=2)
    np.testing.assert_array_equal(first.scores["a0"], second.scores["a0"])


def test_the_level_of_the_external_outcomes_changes_nothing(curved, analyze):
    biased = {"registry": curved[1]["registry"].assign(y=lambda table: table["y"] - 30)}
    first, second = (analyze(curved[0], one, PROGNOSTIC).primary for one in (curved[1], biased))
    assert (second.estimate, second.p_exact) == pytest.approx((first.estimate, first.p_exact))


def test_all_eligible_subjects_train_it_whatever_the_matching(curved, analyze):
    curved[1]["registry"].loc[60, "y"] = np.nan
    endpoints = {"y": {"type": "continuous", "column": "y", "missing": "complete_cases"}}
    matched = analyze(*curved, PROGNOSTIC, endpoints=endpoints, matching={"ratio": 1})
    reasons = matched.selection["a0"]["reason"].value_counts().to_dict()
    assert reasons == {"trained the score": 399, "outcome missing": 1}
    unmatched = analyze(*curved, PROGNOSTIC, endpoints=endpoints)
    np.testing.assert_array_equal(matched.scores["a0"], unmatched.scores["a0"])


@pytest.mark.parametrize("fault", ["few", "constant"])
def test_without_a_score_the_trial_stands_alone_and_a_note_says_so(curved, analyze, fault):
    registry = curved[1]["registry"]
    registry = registry[:10] if fault == "few" else registry.assign(y=1.0)
    results = analyze(curved[0], {"registry": registry}, PROGNOSTIC, ANCOVA)
    assert results["a0"].p_exact == results["a1"].p_exact
    assert (results["a0"].prognostic.origin, results.scores) == ("none", {})
    assert results["a0"].notes[0].startswith("No score was learnt, because")
    assert set(results.selection["a0"]["reason"]) == {"no score learnt"}


def test_a_supplied_score_alone_is_least_squares(curved, analyze):
    trial, covariates = curved[0], COVARIATES | {"risk": {"type": "numeric"}}
    supplied = {**PROGNOSTIC, "prognostic": {"covariate": "risk"}, "covariates": []}
    result = analyze(trial, {}, supplied, covariates=covariates).primary
    design = np.column_stack([np.ones(60), trial["arm"] == "drug", trial["risk"]])
    assert result.estimate == pytest.approx(np.linalg.lstsq(design, trial["y"])[0][1])
    means = trial.groupby("arm")["y"].mean()
    assert result.trial_only_estimate == pytest.approx(means["drug"] - means["placebo"])
    assert result.prognostic.origin == "supplied"


def test_stored_scores_take_the_place_of_learning(curved, analyze):
    first = analyze(*curved, PROGNOSTIC)
    again = analyze_prepared(first.spec, first.data, jobs=1, scores=first.scores).primary
    assert (again.estimate, again.p_exact) == (first.primary.estimate, first.primary.p_exact)
    assert again.prognostic.learnt is None


@pytest.mark.parametrize("method", [{"borrowing": "full"}, ANCOVA, PROGNOSTIC])
def test_an_analysis_with_its_own_covariates_is_that_of_a_spec_with_them(curved, analyze, method):
    curved[0]["y"] += 3 * (curved[0]["sex"] == "M")
    chosen = analyze(*curved, method, {**method, "covariates": ["age"]})
    only = analyze(*curved, method, covariates={"age": COVARIATES["age"]}).primary
    assert (chosen["a1"].estimate, chosen["a1"].p_exact) == (only.estimate, only.p_exact)
    assert chosen["a0"].se != only.se


def test_the_interval_of_ancova_ends_where_its_test_rejects(curved, analyze):
    lower, upper = analyze(*curved, {**PROGNOSTIC, "exact_ci": True}).primary.exact_ci
    nulls = [lower, lower + 0.02, upper - 0.02, upper]
    tests = analyze(*curved, *({**PROGNOSTIC, "null_effect": null} for null in nulls))
    assert [one.rejected for one in tests.analyses] == [True, False, False, True]


def test_only_a_one_sided_primary_analysis_that_pools_is_warned_of(curved, analyze):
    def warned(alternative, *analyses):
        results = analyze(*curved, *analyses, inference={"draws": 19, "alternative": alternative})
        return ["one_sided_pooling" in one.warning_codes for one in results.analyses]

    full = {"borrowing": "full"}
    assert warned("greater", full, full) == [True, False]
    assert warned("two_sided", full) + warned("greater", PROGNOSTIC) == [False, False]


def test_check_forecasts_the_score_before_there_is_a_trial(curved, analyze, tmp_path):
    results = analyze(*curved, PROGNOSTIC)
    spec = results.spec.model_dump(mode="json")
    spec["data"]["trial"]["file"], spec["data"]["external"][0]["file"] = "later.csv", "registry.csv"
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    curved[1]["registry"].to_csv(tmp_path / "registry.csv", index=False)
    done = CliRunner().invoke(app, ["check", str(tmp_path / "spec.yaml"), "--external-only"])
    assert done.exit_code == 0, done.output
    share = results.primary.prognostic.learnt.r_squared
    assert f"400 external subjects the score explains {share:.0%}" in " ".join(done.output.split())


@pytest.mark.parametrize(
    ("score", "expected"),
    [(None, (34.3024437447, 1.1910298584)), ("cd40", (44.4734579232, 1.8415118084))],
)
def test_ancova_from_a_spec_has_the_values_of_r(shared, score, expected):
    table = pd.read_csv(shared / "data" / "actg175.csv").query("arms < 2 and pidnum < 30000")
    names = ["age", "wtkg", "karnof", "preanti", "cd80", "symptom"]
    method = {**PROGNOSTIC, "prognostic": {"covariate": score}} if score else ANCOVA
    spec = {
        "spec_version": 1,
        "study": {"id": "ACTG 175"},
        "data": {"subject": "pidnum", "arm": {"column": "arms", "treated": 1, "control": 0}},
        "covariates": {name: {"type": "numeric"} for name in [*names, "cd40"]},
        "endpoints": {"cd420": {"type": "continuous", "column": "cd420"}},
        "inference": {"draws": 19},
        "analyses": [{"id": "a", "covariates": names, "exact_ci": False, **method}],
    }
    results = regfrt.analyze(spec, table, jobs=1)
    found = results.primary.estimate, results.draws["a"]["statistic_greater"][0]
    assert (results.primary.penalty, found) == (0.3, pytest.approx(expected, rel=1e-6))
