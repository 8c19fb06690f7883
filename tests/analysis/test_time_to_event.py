"""Hazard ratios, curves by arm and competing events, from a spec. The values are R's survival's."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regfrt
from regfrt.support.package import SPECS

EVENT = {"column": "dead", "value": 1}
CURVES = {"borrowing": "none", "estimator": "kaplan_meier"}


def analyze(trial, endpoint, *analyses, control="C", design=None, **inference):
    spec = {
        "spec_version": 1,
        "study": {"id": "simulated"},
        "data": {
            "subject": "id",
            "arm": {"column": "arm", "treated": "T" if control == "C" else "C", "control": control},
        },
        "endpoints": {"t": {"time": "time", "event": EVENT, **endpoint}},
        "randomization": design or {"design": "complete"},
        "inference": {"draws": 999, **inference},
        "analyses": [
            {"id": f"a{n}", "role": "secondary" if n else "primary", **one}
            for n, one in enumerate(analyses)
        ],
    }
    return regfrt.analyze(spec, trial, jobs=1)


@pytest.fixture
def competing(cases):
    return pd.read_csv(cases / "competing-risks" / "trial.csv")


@pytest.fixture
def censored(cases):
    return pd.read_csv(cases / "censoring-by-arm" / "trial.csv")


def test_the_melanoma_example(shared, tmp_path):
    for name in ("e1690.csv", "e1684.csv"):
        shutil.copy(shared / "data" / name, tmp_path)
    results = regfrt.analyze(shutil.copy(SPECS / "melanoma.yaml", tmp_path), jobs=1)
    plain, curves = results["log-rank"], results["kaplan-meier"]
    assert (plain.estimate, plain.se) == pytest.approx((0.78570172229, 0.12928965384), rel=1e-6)
    assert plain.p_asymptotic == pytest.approx(0.061342605315, rel=1e-6)
    assert plain.p_exact == pytest.approx(0.0615, abs=3 * (0.0615 * 0.9385 / 10_000) ** 0.5)
    assert results["adjusted"].estimate == pytest.approx(0.8169492553, abs=0.01)
    expected = (2.3689514036, 2.1120182552, 0.16063431489)
    assert (curves.treated_mean, curves.control_mean, curves.se) == pytest.approx(expected)
    beside = results["selective"].survival
    assert (*beside.at_horizon, beside.difference_se) == pytest.approx(expected)
    arms = plain.survival.treated, plain.survival.control
    assert [arm.median for arm in arms] == pytest.approx([2.46954, 1.62355])
    assert [arm.landmarks[-1].value for arm in arms] == pytest.approx([0.43575544302, 0.3692722269])
    assert sum(arm.events + arm.censored for arm in arms) == 426


def test_the_hazard_ratio_case(shared):
    trial = pd.read_csv(shared / "cases" / "hazard-ratio" / "trial.csv")
    result = analyze(
        trial, {"type": "hazard_ratio", "ties": "efron"}, {"borrowing": "none"}
    ).primary
    assert (result.estimate, *result.ci) == pytest.approx((1.225, 0.676, 2.221), abs=5e-4)
    assert (result.guarantee, result.measure) == ("exact", "hazard_ratio")


def test_a_margin_on_a_hazard_ratio_is_a_wald_test_and_says_so(censored):
    margin = {"borrowing": "none", "null_effect": 0.5}
    result = analyze(censored, {"type": "hazard_ratio"}, margin, alternative="less").primary
    z = (pd.Series([result.estimate, 0.5]).apply("log").diff(-1)[0]) / result.se
    assert result.p_value == pytest.approx(stats.norm.cdf(z))
    assert (result.guarantee, result.test) == ("approximate", "wald")


@pytest.mark.parametrize("estimator", ["log_rank", "ancova"])
def test_an_arm_without_events_has_a_ratio_below_one(censored, estimator):
    trial = censored.assign(dead=censored["dead"] * (censored["arm"] == "C"))
    analysis = {"borrowing": "none", "estimator": estimator}
    result = analyze(trial, {"type": "hazard_ratio"}, analysis).primary
    assert 0 < result.estimate < 0.1
    assert "bounded_hazard_ratio" in result.fallbacks_observed
    assert result.survival.treated.median is None


def test_a_competing_event_is_no_censoring(competing):
    endpoint = {"type": "cumulative_incidence", "event": {**EVENT, "competing": [2]}, "horizon": 10}
    results = analyze(competing, endpoint, CURVES, {"borrowing": "none"})
    means = results.primary.treated_mean, results.primary.control_mean
    assert means == pytest.approx((0.487, 0.312), abs=5e-4)
    pseudo = results["a1"]
    assert pseudo.survival.at_horizon == pytest.approx(means)
    assert pseudo.survival.difference_se == pytest.approx(results.primary.se)
    assert (pseudo.treated_mean, pseudo.control_mean) == pytest.approx(means, abs=0.02)
    assert pseudo.survival.treated.competing == len(competing.query("arm == 'T' and dead == 2"))


def test_curves_by_arm_are_the_remedy_for_unequal_censoring(censored):
    margin = {"null_effect": -5.25}
    pooled = {"borrowing": "none", "exact_ci": False, **margin}
    endpoint, one_sided = (
        {"type": "rmst", "horizon": 12},
        {"alternative": "greater", "alpha": 0.025},
    )
    results = analyze(censored, endpoint, CURVES | margin, pooled, control="T", **one_sided)
    curves = results.primary
    assert (curves.estimate, curves.se, curves.ci[0]) == pytest.approx(
        (-4.206, 0.651, -5.48), abs=5e-3
    )
    assert (curves.rejected, curves.guarantee) == (False, "approximate")
    assert curves.exact_ci[0] == pytest.approx(-5.48, abs=0.15)
    assert "censoring_differs_by_arm" not in curves.warning_codes
    assert "`estimator: kaplan_meier`" in results["a1"].warnings[0]


def test_late_entry_shrinks_the_risk_sets():
    """By hand: the treated have 1 of 2 at risk die at time 2, then 1 of 3; the controls 1 of 2."""
    trial = pd.DataFrame({"id": range(6), "arm": [*"TTTTCC"], "entry": [0, 0, 3, 3, 0, 0]})
    trial = trial.assign(time=[2, 6, 4, 6, 1, 6], dead=[1, 0, 1, 0, 1, 0])
    endpoint = {"type": "survival_probability", "entry": "entry", "horizon": 5}
    result = analyze(trial, endpoint, CURVES).primary
    assert (result.treated_mean, result.control_mean) == pytest.approx((1 / 2 * 2 / 3, 1 / 2))
    assert result.survival.at_horizon == pytest.approx((1 / 3, 1 / 2))
    with pytest.raises(regfrt.DataError, match="kaplan_meier"):
        analyze(trial, endpoint, {"borrowing": "none"})


@pytest.mark.parametrize("estimator", ["log_rank", "ancova"])
def test_under_unequal_allocation_a_margin_needs_the_strata_in_the_endpoint(estimator):
    """Simulated: two sites at 3:1 and 1:3, and a true ratio of 1.5."""
    site, place = np.divmod(np.arange(2000), 1000)
    treated = (place % 4 > 0) ^ (site == 1)
    time = np.random.default_rng(4).exponential(np.where(treated, 1 / 1.5, 1))
    columns = {"id": range(2000), "arm": np.where(treated, "T", "C"), "site": site, "time": time}
    margin = {"borrowing": "none", "estimator": estimator, "null_effect": 1.5}
    plain, stratified = (
        analyze(
            pd.DataFrame(columns).assign(dead=1),
            {"type": "hazard_ratio", "strata": strata},
            margin,
            design={"design": "stratified", "strata": ["site"]},
            draws=19,
            alternative="less",
        ).primary
        for strata in ([], ["site"])
    )
    assert (plain.guarantee, plain.warning_codes[1]) == ("none", "unadjusted_strata")
    assert "probability of treatment differs" in plain.warnings[0]
    assert (stratified.guarantee, stratified.warning_codes) == ("approximate", [])
    assert stratified.ci[0] < 1.5 < stratified.ci[1]


def test_a_competing_code_that_nobody_has_is_warned_of(competing):
    event = {**EVENT, "competing": [3], "censored": [0, 2]}
    result = analyze(
        competing, {"type": "cumulative_incidence", "event": event, "horizon": 10}, CURVES
    )
    assert "lists 3 as an event, but no subject" in result.primary.warnings[0]


def test_entry_that_differs_by_arm_is_not_called_exact(censored):
    trial = censored.assign(entry=censored["time"] / 2 * (censored["arm"] == "T"))
    result = analyze(
        trial, {"type": "hazard_ratio", "entry": "entry"}, {"borrowing": "none"}
    ).primary
    assert (result.warning_codes[0], result.guarantee) == ("entry_differs_by_arm", "approximate")


@pytest.mark.parametrize(
    ("endpoint", "keys", "words"),
    [
        ({"type": "hazard_ratio"}, {"borrowing": "adaptive_lasso"}, "Use `none`, `prognostic`"),
        ({"type": "rmst", "horizon": 5}, {"null_effect": -50}, "smaller than the horizon of 5"),
        (
            {"type": "survival_probability", "horizon": 5},
            {"borrowing": "full", "bias_bound": 10},
            "For 10 percentage points write 0.1",
        ),
        ({"type": "hazard_ratio"}, {"estimator": "aipw"}, "needs an endpoint of type"),
        ({"type": "hazard_ratio", "missing": {"value": 0}}, {}, "no one value"),
        ({"type": "hazard_ratio", "strata": ["arm"]}, {}, "must not depend on the arm"),
        ({"type": "rmst", "horizon": 1}, {"measure": "hazard_ratio"}, "`type: hazard_ratio`"),
        ({"type": "rmst", "horizon": 1}, {"estimator": "log_rank"}, "type `hazard_ratio`"),
        (
            {"type": "rmst", "horizon": 1},
            {**CURVES, "statistic": "estimate", "null_effect": -0.5},
            "only for `statistic: studentized`",
        ),
        (
            {"type": "rmst", "horizon": 1, "event": {**EVENT, "competing": [2]}},
            {},
            "needs `type: cumulative_incidence`",
        ),
    ],
)
def test_what_does_not_go_together_is_refused_with_the_remedy(endpoint, keys, words):
    with pytest.raises(regfrt.SpecError, match=words):
        analyze(None, endpoint, {"borrowing": "none", **keys})
