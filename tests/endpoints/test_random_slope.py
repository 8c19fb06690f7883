"""The random slope: the exact test, awkward data, and the check in R.

`validation/reference/slopes.R` holds the comparison of its usual figures with lmerTest's.
"""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import regfrt
from regfrt.errors import DataError, SpecError
from regfrt.qualification.cases import stored_values
from regfrt.support.package import REFERENCE_CASES, SPECS
from tests.endpoints.trials import brute_force
from tests.endpoints.visits import VISITS, long_file, spec_of
from tests.submission import in_r

SLOPE, TIMES = {"estimator": "random_slope"}, {"times": VISITS}
ACTUAL = TIMES | {"actual_times": "day"}


def analysed(table, *analyses, endpoint=TIMES, **sections):
    spec = spec_of(*(SLOPE | keys for keys in analyses or [{}]), endpoint=endpoint, **sections)
    return regfrt.analyze(spec, table, jobs=1)


def test_the_antidepressant_trial_has_the_figures_of_lmertest(shared):
    stored = json.loads((shared / "reference" / "models.json").read_text(encoding="utf-8"))
    spec = regfrt.load_spec(SPECS / "slopes.yaml")
    spec.inference.draws = 9
    table = pd.read_csv(shared / "data" / "antidepressant.csv")
    result = regfrt.analyze(spec, table, jobs=1)["planned"]
    expected = stored["antidepressant"]["random_slope"]
    assert result.model_dump(include=set(expected)) == pytest.approx(expected, rel=1e-4)


def scores_by_dense_matrices(table):
    """Each subject's t'V^-1 r, from a search of the restricted likelihood of all values at once."""
    t, y, same = table.day.to_numpy(), table.chg.to_numpy(), np.equal.outer(*[table.id.values] * 2)
    z = np.column_stack([np.ones(len(t)), t / 10])

    def at(theta):
        u = z @ [[theta[0], 0], theta[1:3]]
        w = np.linalg.inv(u @ u.T * same + theta[3] ** 2 * np.eye(len(t)))
        r = y - z @ np.linalg.solve(z.T @ w @ z, z.T @ w @ y)
        return np.linalg.slogdet(z.T @ w @ z)[1] - np.linalg.slogdet(w)[1] + r @ w @ r, w @ r

    return np.bincount(table.id, t * at(minimize(lambda x: at(x)[0], np.ones(4)).x)[1])


@pytest.mark.parametrize("margin", [0, 0.2])
def test_the_p_values_are_those_of_brute_force(margin):
    table = long_file(10).eval("day = week + id % 3 - 1")
    arm = np.arange(10) % 2
    scores = scores_by_dense_matrices(table.eval(f"chg = chg - {margin} * day * (id % 2)"))

    def studentised(treated):
        arms = scores[treated], scores[~treated]
        return (arms[0].mean() - arms[1].mean()) / np.sqrt(sum(x.var() / len(x) for x in arms))

    keys = {"covariates": [], "null_effect": margin}
    result = analysed(table, keys, endpoint=ACTUAL, inference={"draws": 300}).analyses[0]
    assert result.tests[0].p_values == pytest.approx(brute_force(studentised, arm))


def test_an_added_slope_moves_the_estimate_and_the_interval_by_as_much():
    table, keys = long_file(), {"exact_ci": True}
    before, after = (
        analysed(rows, keys, inference={"draws": 99}).analyses[0]
        for rows in (table, table.eval("chg = chg + 50 * week * (id % 2)"))
    )
    assert before.exact_ci[0] < before.estimate < before.exact_ci[1]
    assert after.estimate - 50 == pytest.approx(before.estimate)
    assert np.subtract(after.exact_ci, 50) == pytest.approx(before.exact_ci, abs=before.se / 20)


def test_the_mmrm_takes_no_notice_of_the_times():
    spec = {"null_effect": 0.5}
    plain, timed = (
        regfrt.analyze(spec_of(spec, endpoint=keys), long_file(), jobs=1) for keys in ({}, TIMES)
    )
    assert plain.analyses == timed.analyses


@pytest.fixture(scope="module")
def stored():
    spec = stored_values("slopes")["runs"][0]["spec"] | {"inference": {"draws": 19}}
    spec["data"]["trial"]["file"] = "slopes.csv"
    del spec["analyses"][1:4], spec["endpoints"]["actual"]  # The conformance test has the like.
    return regfrt.analyze(spec, pd.read_csv(REFERENCE_CASES / "slopes.csv"), jobs=1)


def test_a_singular_fit_is_named(stored):
    said = {
        result.id: text
        for result in stored.analyses
        for code, text in zip(result.warning_codes, result.warnings, strict=True)
        if code == "variance_on_its_boundary"
    }
    assert said.keys() == {"correlation-1", "no-variance"}
    assert "correlation as 1 or -1" in said["correlation-1"]
    assert "both variances are estimated as 0" in said["no-variance"]


@in_r.needs_r
def test_r_recomputes_the_stored_case_and_clusters(stored, tmp_path):
    design = {"design": "clusters", "cluster": "clinic"}
    clustered = analysed(long_file(), trial={"file": "long.csv"}, randomization=design)
    for name, results in (("stored", stored), ("clusters", clustered)):
        trusted = in_r.trusted(in_r.check(in_r.write(results, tmp_path / name)))
        for result in results.analyses:
            assert not {"ESTIMATE", "SE", "DF", "PVALUE"} & trusted[f"ADRES of {result.id}"]


def test_unlike_covariances_with_dropout_are_warned_of():
    table = long_file(400, missed=0)
    own = np.random.default_rng(2).normal(size=400)[table.id]
    table["chg"] += own * np.where(table.id % 2, table.week, 8)
    table = table[(table.week == 4) | (table.groupby("id").chg.transform("first") < 4)]
    assert "covariance_differs_by_arm" in analysed(table).analyses[0].warning_codes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("day = day.where(id != 3)", "at visit 4 has no time, for .*3"),
        ("day = day.where(id != 3, 20 - day)", "before that of an earlier visit, for .*3"),
        ("day = 7 * day", "typically 7 times those of `endpoints.y.times`"),
        ("chg = id * week", "lie on a straight line"),
        ("chg = chg.where(week != 4 + 4 * (id % 3))", "lie on a straight line"),
    ],
)
def test_data_without_a_slope_are_refused(change, message):
    with pytest.raises(DataError, match=message):
        analysed(long_file(missed=0).eval("day = week").eval(change), endpoint=ACTUAL)


@pytest.mark.parametrize(
    ("analysis", "endpoint", "message"),
    [
        (SLOPE, {}, "needs three or more visits, and the endpoint's `times`"),
        (SLOPE, {"times": [1, 3, 2]}, "in rising order"),
        (SLOPE | {"by_time": ["site"]}, TIMES, "`site` is no covariate"),
        ({"by_time": ["base"]}, TIMES, "`random_slope` can"),
        ({"measure": "slope_difference"}, TIMES, "needs `estimator: random_slope`"),
    ],
)
def test_a_plan_without_a_slope_is_refused(analysis, endpoint, message):
    with pytest.raises(SpecError, match=message):
        regfrt.load_spec(spec_of(analysis, endpoint=endpoint))
