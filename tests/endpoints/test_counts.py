"""Counts and their rate ratio."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from regfrt import DataError, SpecError
from tests.endpoints.trials import analysed, brute_force, past_errors, simulated
from tests.submission import in_r

COUNT = {"n": {"type": "count", "column": "y", "exposure": "days"}}
TINY = pd.DataFrame(
    {
        "arm": [1, 1, 1, 1, 1, 0, 0, 0, 0],
        "y": [0, 1, 0, 7, 2, 3, 14, 1, 9],
        "days": [200, 365, 90, 365, 300, 365, 365, 120, 250],
    }
)


def by_likelihood(table, *terms):
    """The coefficients and the dispersion, from SciPy's own distribution."""
    design = np.column_stack([np.ones(len(table)), *terms]).astype(float)

    def loss(parameters):
        means, theta = table.days * np.exp(design @ parameters[:-1]), np.exp(-parameters[-1])
        return -stats.nbinom.logpmf(table.y, theta, theta / (theta + means)).sum()

    start = np.append(np.log(table.y.sum() / table.days.sum()), np.zeros(len(terms) + 1))
    options = {"xatol": 1e-9, "fatol": 1e-13, "maxiter": 5000}
    found = optimize.minimize(loss, start, method="Nelder-Mead", options=options).x
    return found[:-1], np.exp(found[-1])


def test_the_rate_ratio_meets_r_on_the_epilepsy_trial(shared):
    table = pd.read_csv(shared / "data" / "epilepsy.csv").rename(columns={"trt": "arm"})
    expected = json.loads((shared / "reference" / "trials.json").read_text())["epilepsy"]
    result = analysed(
        table,
        {"seizures": {"type": "count", "column": "y"}},
        arm=("progabide", "placebo"),
        data={"derive": {"log_base": {"log": "base"}}},
        covariates={"log_base": {"type": "numeric"}},
    ).primary
    found = {
        "estimate": result.estimate,
        "se": result.se,
        "theta": 1 / result.details["model"]["dispersion"],
    }
    assert found == pytest.approx(expected["negative_binomial_on_log_base"], rel=1e-6)


def test_a_tiny_trial_equals_brute_force():
    (intercept,), dispersion = by_likelihood(TINY)
    means = TINY.days * np.exp(intercept)
    scores = (TINY.y - means) / (1 + dispersion * means)
    test = analysed(TINY, COUNT, {"statistic": "estimate"}).primary.tests[0]
    assert test.enumerated
    assert test.p_values == pytest.approx(brute_force(lambda arm: scores[arm].sum(), TINY.arm))


def test_the_rates_are_the_models_for_the_stated_exposure():
    (intercept, effect), dispersion = by_likelihood(TINY, TINY.arm)
    result = analysed(TINY, {"n": COUNT["n"] | {"per": 365}}).primary
    rates = 365 * np.exp([intercept + effect, intercept])
    assert [result.treated_mean, result.control_mean] == pytest.approx(rates, rel=1e-5)
    assert result.details == {
        "treated": {"events": 10, "exposure": pytest.approx(1320 / 365)},
        "control": {"events": 27, "exposure": pytest.approx(1100 / 365)},
        "model": {"dispersion": pytest.approx(dispersion, rel=1e-5)},
    }


def test_without_overdispersion_the_model_is_poissons():
    result = analysed(TINY.assign(y=[1, 2, 1, 2, 2, 4, 4, 1, 3]), COUNT).primary
    assert result.estimate == pytest.approx((8 / 1320) / (12 / 1100))
    assert result.se == pytest.approx(np.sqrt(1 / 8 + 1 / 12))
    assert result.fallbacks_observed == ["no_overdispersion"]


def test_an_arm_without_events_is_given_half_of_one():
    result = analysed(TINY.assign(y=[0] * 5 + [4, 4, 1, 3]), COUNT).primary
    assert result.estimate == pytest.approx((0.5 / 1320) / (12 / 1100))
    assert "bounded_ratio" in result.fallbacks_observed
    assert "rough_approximation" in result.warning_codes
    assert result.p_exact_less == pytest.approx(1 / 126)


def test_without_any_event_nothing_is_shown():
    result = analysed(TINY.assign(y=0), COUNT).primary
    assert (result.estimate, result.se, result.ci, result.p_value) == (1, None, None, 1)


def test_a_level_without_events_adds_nothing():
    table = pd.concat([TINY.assign(site="a"), TINY[3:7].assign(site="b", y=0)], ignore_index=True)
    covariates = {"site": {"type": "categorical", "levels": ["a", "b"]}}
    result, alone = analysed(table, COUNT, covariates=covariates).primary, analysed(TINY, COUNT)
    assert (result.estimate, result.se) == pytest.approx((alone.primary.estimate, alone.primary.se))


IN_T = {"n": {"type": "count", "column": "y", "exposure": "t"}}
BY_S = {"covariates": {"s": {"type": "categorical", "levels": ["A", "B"]}}}
FILE = {"data": {"trial": {"file": "trial.csv"}}, "inference": {"draws": 199}}


@pytest.mark.parametrize("arm", [(1, 0), (0, 1)])
def test_a_ratio_that_a_covariate_leaves_infinite_is_bounded(arm):
    """The treated have events only in the level A, which holds no control."""
    table = simulated("separated-counts")
    results = analysed(table, IN_T, {}, {"null_effect": 1.2}, arm=arm, **BY_S, **FILE)
    result = results.primary
    assert (result.se, result.ci, result.treated_mean, result.control_mean) == (None,) * 4
    assert "bounded_ratio" in result.fallbacks_observed and result.guarantee == "exact"
    assert "no finite estimate" in result.warnings[0] and "skewed" not in str(result.warnings)
    assert results["a1"].test == "withheld"
    # In the level B the ratio is about that of the crude rates, once the half is shared out.
    halves = table.y + (table.y == 0) * 0.5 * table.t / table.t[table.y == 0].sum()
    sums = table.assign(y=halves)[table.s == "B"].groupby("arm")[["y", "t"]].sum()
    rates = sums.y / sums.t
    assert result.estimate == pytest.approx(rates[arm[0]] / rates[arm[1]], rel=0.1)
    assert past_errors(results) == ["separated_counts"]
    assert past_errors(analysed(table, IN_T, **FILE)) == []


@in_r.needs_r
def test_r_agrees_where_a_level_or_a_number_separates_the_counts(tmp_path):
    table = simulated("separated-counts")
    table["z"] = np.where(table.y > 0, table.arm, table.arm - 1 - table.t)
    covariates = BY_S["covariates"] | {"z": {"type": "numeric"}}
    plans = ({"covariates": [name]} for name in covariates)
    results = analysed(table, IN_T, *plans, covariates=covariates, **FILE)
    assert all("bounded_ratio" in result.fallbacks_observed for result in results.analyses)
    trusted = in_r.trusted(in_r.check(in_r.write(results, tmp_path)))
    assert "ESTIMATE" not in trusted["ADRES of a0"] | trusted["ADRES of a1"]


def test_a_fit_whose_first_search_fails_still_reaches_the_maximum():
    results = analysed(simulated("sparse-counts"), IN_T, covariates={"x": {"type": "numeric"}})
    found = results.primary.estimate, results.primary.details["model"]["dispersion"]
    assert found == pytest.approx((0.7790371267, 0.9129608920), rel=1e-7)  # MASS::glm.nb's.
    assert past_errors(results) == ["unfinished_count_fit"]


@in_r.needs_r
def test_r_agrees_under_a_dispersion_of_35(tmp_path):
    table = simulated("overdispersed-counts")
    results = analysed(table, IN_T, covariates={"x": {"type": "numeric"}}, **FILE)
    assert results.primary.estimate == pytest.approx(0.1666559917, rel=1e-8)  # Newton's, in R.
    assert "ESTIMATE" not in in_r.trusted(in_r.check(in_r.write(results, tmp_path)))["ADRES of a0"]


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("y", 1.5, "a count that is no whole number"),
        ("y", -1, "a negative count"),
        ("days", 0, "an exposure that is not above 0"),
        ("days", np.nan, "a missing outcome"),
    ],
)
def test_what_is_no_count_is_refused_by_subject(column, value, words):
    table = TINY.astype(float).assign(id=[f"S{at}" for at in range(9)])
    table.loc[6, column] = value
    with pytest.raises(DataError, match=rf"(?s){words}.*S6"):
        analysed(table, COUNT)


def test_pooling_in_the_exact_test_is_refused_with_what_to_use():
    with pytest.raises(SpecError, match=r"no estimator of a count.*prognostic.*bias_bound"):
        analysed(TINY, COUNT, {"borrowing": "conformal"}, data={"external": [{"name": "e"}]})


def test_the_discrepancy_is_the_ratio_of_the_control_rates():
    random = np.random.default_rng(3)
    trial = pd.DataFrame(
        {"arm": [1, 0] * 60, "days": 1, "y": random.negative_binomial(2, 0.5, 120)}
    )
    theirs = pd.DataFrame({"id": range(1000, 1300), "days": 2})
    theirs["y"] = random.negative_binomial(2, 0.3, 300)
    bounded = {"borrowing": "full", "bias_bound": 1.2}
    sources = {"external": [{"name": "registry"}]}
    found = analysed(trial, COUNT, bounded, external=theirs, data=sources).primary
    rates = theirs.y / 2, trial.y[trial.arm == 0]
    gap = np.log(rates[0].mean() / rates[1].mean())
    se = np.hypot(*(one.sem() / one.mean() for one in rates))
    assert (found.bounded.control_difference, found.bounded.control_difference_se) == pytest.approx(
        (gap, se)
    )
    borrowed = np.log(found.trial_only_estimate) - found.bounded.external_share * gap
    assert np.log(found.estimate) == pytest.approx(borrowed)
