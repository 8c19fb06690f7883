"""Null effects other than zero, and the guarantee of each result."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import regfrt
from regfrt.analysis import analyze_prepared
from regfrt.data import prepare
from regfrt.spec.lock import make_lock

DIFFERENCE = {"borrowing": "none", "estimator": "difference_in_means"}
GREATER = {"draws": 199, "alternative": "greater", "alpha": 0.025}
BINARY = {"y": {"type": "binary", "column": "y", "event": 1}}
TIMED = {"time": "y", "event": {"column": "dead", "value": 1}, "horizon": 7}


def farrington_manning(events, sizes, margin):
    """With the root of the cubic in their appendix."""
    (p1, p0), ratio = np.divide(events, sizes), sizes[1] / sizes[0]
    a = 1 + ratio
    b = -(1 + ratio + p1 + ratio * p0 + margin * (ratio + 2))
    c = margin**2 + margin * (2 * p1 + ratio + 1) + p1 + ratio * p0
    d = -p1 * margin * (1 + margin)
    v = b**3 / (3 * a) ** 3 - b * c / (6 * a**2) + d / (2 * a)
    u = math.copysign(math.sqrt(b**2 / (3 * a) ** 2 - c / (3 * a)), v)
    q1 = 2 * u * math.cos((math.pi + math.acos(max(-1, min(1, v / u**3)))) / 3) - b / (3 * a)
    q0 = q1 - margin
    return (p1 - p0 - margin) / math.sqrt(q1 * (1 - q1) / sizes[0] + q0 * (1 - q0) / sizes[1])


def two_by_two(events, sizes):
    outcomes = np.concatenate([np.arange(n) < k for k, n in zip(events, sizes, strict=True)])
    arms = np.repeat(["drug", "placebo"], sizes)
    return pd.DataFrame({"id": range(sum(sizes)), "arm": arms, "y": outcomes.astype(int)})


@pytest.mark.parametrize("events", [(28, 14), (2, 3), (0, 2), (40, 20), (0, 0)])
def test_a_margin_on_a_risk_difference_is_farrington_and_mannings_test(analyze, events):
    sizes, margin = (40, 20), {"borrowing": "none", "null_effect": -0.1}
    sections = {"endpoints": BINARY, "covariates": {}, "inference": GREATER}
    result = analyze(two_by_two(events, sizes), {}, margin, **sections).primary
    expected = stats.norm.sf(farrington_manning(events, sizes, -0.1))
    assert (result.p_value, result.p_asymptotic) == pytest.approx((expected, expected), rel=1e-6)
    assert (result.guarantee, result.test, result.draws) == ("approximate", "score", 0)
    limits = [farrington_manning(events, sizes, limit) for limit in result.ci]
    assert limits == pytest.approx([1.959964, -1.959964], rel=1e-5)


@pytest.mark.parametrize("measure", ["risk_ratio", "odds_ratio"])
def test_a_margin_on_a_ratio_is_pearsons_test_at_the_likeliest_risks(analyze, measure):
    events, sizes = np.array([22, 12]), np.array([40, 20])

    def risks(control):
        odds = 0.6 * control / (1 - control)
        return np.array([0.6 * control if measure == "risk_ratio" else odds / (1 + odds), control])

    best = optimize.minimize_scalar(
        lambda control: -stats.binom.logpmf(events, sizes, risks(control)).sum(),
        bounds=(0.01, 0.99),
        options={"xatol": 1e-10},
    )
    fitted = risks(best.x)
    pearson = ((events - sizes * fitted) ** 2 / (sizes * fitted * (1 - fitted))).sum()
    margin = {"borrowing": "none", "measure": measure, "null_effect": 0.6}
    result = analyze(two_by_two(events, sizes), {}, margin, endpoints=BINARY, covariates={}).primary
    assert result.p_value == pytest.approx(stats.chi2.sf(pearson, 1), rel=1e-5)


def test_with_few_events_no_adjustment_shrinks_the_variance(analyze):
    """The events are the oldest subjects', so the logistic models leave hardly any residual."""
    trial = two_by_two((3, 2), (40, 40))
    trial["age"] = 40 + 30 * trial["y"] + trial["id"] % 7
    sections = {"endpoints": BINARY, "covariates": {"age": {"type": "numeric"}}}
    result = analyze(trial, {}, {"borrowing": "none", "null_effect": -0.1}, **sections).primary
    z = farrington_manning((40 * result.treated_mean, 40 * result.control_mean), (40, 40), -0.1)
    assert result.p_value == pytest.approx(2 * stats.norm.sf(z), rel=1e-6)


def test_an_adjusted_risk_below_zero_leaves_the_ratios_interval_open(analyze):
    trial = two_by_two((0, 4), (12, 12))
    trial["age"] = 50 + 20 * trial["y"] + 9 * (trial["arm"] == "drug") + trial["id"] % 3
    margin = {"borrowing": "none", "estimator": "ancova", "measure": "risk_ratio", "null_effect": 2}
    sections = {"endpoints": BINARY, "covariates": {"age": {"type": "numeric"}}}
    result = analyze(trial, {}, margin, **sections).primary
    assert result.treated_mean < 0
    assert result.ci[0] < result.estimate < result.ci[1]


def test_the_binary_case_shows_non_inferiority(cases):
    result = regfrt.analyze(cases / "binary-non-inferiority" / "spec.yaml", jobs=1).primary
    assert (result.treated_mean, result.control_mean) == pytest.approx((0.7, 0.175))
    assert (result.rejected, result.guarantee) == (True, "approximate")


def test_selection_with_a_margin_on_landmark_survival_is_refused_or_if_frozen_withheld(cases):
    path = cases / "inferior-drug-passes" / "spec.yaml"
    with pytest.raises(regfrt.SpecError, match=r"null_effect.*cannot be shifted"):
        regfrt.load_spec(path)
    frozen = make_lock(path, regfrt.Spec, rules=False).plan(regfrt.Spec)
    result = analyze_prepared(frozen, prepare(frozen, path.parent), jobs=1).primary
    assert (result.guarantee, result.rejected, result.p_exact) == ("none", False, 1)
    assert (result.p_asymptotic, result.ci) == (None, None)
    assert result.warning_codes[0] == "conclusion_withheld"


def test_a_margin_shifts_the_observed_outcomes_only(frames, analyze):
    trial = frames[0].assign(y=frames[0]["y"].mask(frames[0]["id"] % 5 == 0))
    endpoints = {"y": {"type": "continuous", "column": "y", "missing": {"value": 3}}}
    margin = analyze(trial, {}, {**DIFFERENCE, "null_effect": -1}, endpoints=endpoints)
    shifted = trial.assign(y=trial["y"] + (trial["arm"] == "drug"))
    plain = analyze(shifted, {}, DIFFERENCE, endpoints=endpoints)
    np.testing.assert_allclose(margin.draws["a0"]["estimate"], plain.draws["a0"]["estimate"])
    assert (margin.primary.guarantee, plain.primary.guarantee) == ("approximate", "exact")


def test_a_filled_in_binary_outcome_takes_no_margin(analyze):
    endpoints = {"y": {**BINARY["y"], "missing": {"value": 0}}}
    with pytest.raises(regfrt.SpecError, match="draws the arms together"):
        analyze(None, {}, {**DIFFERENCE, "null_effect": -0.1}, endpoints=endpoints)


def test_a_margin_with_too_few_clusters_is_withheld(analyze):
    trial = two_by_two((15, 12), (30, 30)).assign(site=np.arange(60) // 10)
    design = {"design": "clusters", "cluster": "site"}
    sections = {"endpoints": BINARY, "covariates": {}, "randomization": design}
    result = analyze(trial, {}, {**DIFFERENCE, "null_effect": -0.5}, **sections).primary
    assert (result.guarantee, result.test, result.rejected) == ("none", "withheld", False)


@pytest.mark.parametrize(
    ("endpoint", "keys", "guarantees"),
    [
        ({"type": "continuous", "column": "y"}, {}, ("exact", None)),
        (
            {"type": "continuous", "column": "y"},
            {"null_effect": -1, "exact_ci": True},
            ("exact_if_constant_effect", "exact_if_constant_effect"),
        ),
        ({"type": "rmst", **TIMED}, {"exact_ci": True}, ("exact", "approximate")),
        ({"type": "rmst", **TIMED}, {"null_effect": -1}, ("approximate", None)),
        ({"type": "survival_probability", **TIMED}, {"null_effect": -0.1}, ("approximate", None)),
        (
            {"type": "survival_probability", **TIMED},
            {"null_effect": -0.1, "borrowing": "full"},
            ("rests_on_external_data", None),
        ),
    ],
)
def test_what_a_result_rests_on(frames, analyze, endpoint, keys, guarantees):
    trial, external = frames[0].assign(dead=1), {"near": frames[1]["near"].assign(dead=1)}
    result = analyze(trial, external, {"borrowing": "none", **keys}, endpoints={"y": endpoint})
    assert (result.primary.guarantee, result.primary.interval_guarantee) == guarantees
