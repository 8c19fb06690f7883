"""Examples small enough to check by eye."""

import math
from dataclasses import replace

import numpy as np
import pytest

from regfrt import core
from regfrt.core.borrowing import best_threshold, squared_bias_and_variance
from regfrt.engine import Draws, Fallback
from regfrt.qualification.cases import simulated_case

DIFFERENCE = {"borrowing": "none", "estimator": "difference_in_means"}


def fit(case, **settings):
    return core.fit(case.frame, case.analysis(**settings), case.treated)


def p_values(case, method, score, **more):
    conformal = {"method": method, "score": score, **more}
    return fit(case, borrowing="conformal", conformal=conformal, threshold=1).conformal_p.tolist()


def test_jackknife_compares_under_each_model(case_of):
    # Without 0, 3 and 6 the means are 4.5, 3 and 1.5, and their own scores 4.5, 0 and 4.5.
    case = case_of([1], [0, 3, 6], [3, 4, 7, 20])
    assert p_values(case, "jackknife+", "absolute_residual") == [4 / 4, 3 / 4, 2 / 4, 1 / 4]


def test_a_tie_between_scores_survives_rounding(case_of):
    # The calibrating control 0.1 and the external 0.5 both lie 0.2 from the training mean.
    case = case_of([1], [0.1, 0.2, 0.3, 0.4], [0.5, 0.500001])
    assert p_values(case, "split", "absolute_residual") == [1, 1 / 2]


def test_label_conditional_calibration_counts_the_same_outcome_only(case_of):
    # The controls' scores are 1, 1 (outcome 0) and 4, 4 (outcome 1). The external subject scores 2,
    # or 3 once the control at 1 is left out.
    case = case_of([1], [0, 0, 1, 1], [0], [0, 0, 1, 10, 14, 3], binary=True)
    assert p_values(case, "jackknife+", "nearest_neighbor") == [3 / 5]
    assert p_values(case, "jackknife+", "nearest_neighbor", label_conditional=True) == [1 / 3]


def test_a_p_value_equal_to_the_threshold_is_not_borrowed(case_of):
    # Nine controls give p-values in tenths; two of them lie further out than the external ones.
    case = case_of([1, 2], [-9, 9, 0, 0, 0, 0, 0, 0, 0], [4] * 5)
    settings = {"borrowing": "conformal", "conformal": {"method": "jackknife+"}}
    assert fit(case, **settings, threshold=0.3).conformal_p.tolist() == [0.3] * 5
    assert not fit(case, **settings, threshold=0.3).borrowed.any()
    assert not fit(case, **settings, threshold=0.7 - 0.4).borrowed.any()
    assert fit(case, **settings, threshold=0.299).borrowed.all()


def test_ratios_and_their_standard_errors(case_of):
    case = case_of([1] * 6 + [0] * 4, [1] * 2 + [0] * 8, binary=True)
    ratio = fit(case, borrowing="none", measure="risk_ratio")
    assert math.exp(ratio.estimate) == pytest.approx(3)
    assert ratio.se == pytest.approx(math.sqrt(1 / 6 - 1 / 10 + 1 / 2 - 1 / 10))  # Katz
    odds = fit(case, borrowing="none", measure="odds_ratio")
    assert math.exp(odds.estimate) == pytest.approx(6)
    assert odds.se == pytest.approx(math.sqrt(1 / 6 + 1 / 4 + 1 / 2 + 1 / 8))  # Woolf


def test_an_arm_without_events_has_a_bounded_risk(case_of):
    found = fit(case_of([1, 0], [0] * 4, binary=True), borrowing="none", measure="risk_ratio")
    assert math.exp(found.estimate) == pytest.approx(0.5 / (0.5 / 5))
    assert found.fallbacks == Fallback.bounded_risk | Fallback.constant_outcome


def test_allocation_goes_by_stratum(case_of):
    # Effects of 1 (four subjects, three treated) and 5 (six subjects, two treated).
    strata = np.array([0, 0, 0, 1, 1, 0, 1, 1, 1, 1])
    case = case_of([1, 1, 1, 15, 15], [0, 10, 10, 10, 10], strata=strata)
    assert fit(case, borrowing="none").estimate == pytest.approx(0.4 * 1 + 0.6 * 5)


def test_pairs_have_the_standard_error_of_a_paired_t_test(case_of):
    case = case_of([3, 8, 9, 20], [1, 7, 3, 17], units=np.tile(range(4), 2), paired=True)
    assert fit(case, **DIFFERENCE).se == pytest.approx(np.std([2, 1, 6, 3], ddof=1) / 2)


def test_the_variance_ratio_can_be_capped_or_fixed(case_of):
    # q = 10/5 and e = 1/2, so a control weighs 1/r of an external subject. The variances: 10, 2.5.
    case = case_of([0] * 5, [-4, -2, 0, 2, 4], [-2, -1, 0, 1, 2])
    for limits, ratio in (({}, 4), ({"cap": 2}, 2), ({"cap": 9}, 4), ({"fixed": 0.5}, 0.5)):
        found = fit(case, borrowing="full", variance_ratio=limits)
        assert found.weights == pytest.approx([10 * ratio / (5 + 5 * ratio)] * 5)


def test_calibration_reproduces_the_trial_means():
    case = simulated_case("correlated")
    odds = fit(case, borrowing="full", estimator="augmented_calibration").sampling_odds
    trial, external = np.split(case.frame.covariates, [case.frame.trial_size])
    assert odds.sum() == pytest.approx(len(trial), abs=1e-8)
    assert odds @ external / odds.sum() == pytest.approx(trial.mean(axis=0), abs=1e-8)


def test_calibration_without_a_solution_uses_the_logistic_odds(case_of):
    # The trial's mean, 4.5, lies outside the range of the external subjects.
    outcome = np.random.default_rng(0).normal(size=16)
    case = case_of(outcome[:5], outcome[5:10], outcome[10:], [*range(10), *range(6, 12)])
    found = fit(case, borrowing="full", estimator="augmented_calibration")
    assert found.fallbacks == Fallback.calibration_failed
    assert found.estimate == fit(case, borrowing="full").estimate


def test_degenerate_groups_use_their_means(case_of):
    small = fit(case_of([5, 7], [1, 2], covariates=[1, 2, 3, 5]), borrowing="none")
    assert (small.estimate, small.fallbacks) == (4.5, Fallback.small_sample)
    constant = fit(case_of([5, 6, 7], [1, 2, 3], covariates=[1, 1, 1, 2, 2, 2]), borrowing="none")
    assert (constant.estimate, constant.fallbacks) == (4, Fallback.aliased_columns)
    few = fit(case_of([5, 7], [1, 2], [9] * 4), borrowing="full")
    assert (few.estimate, few.fallbacks) == (4.5, Fallback.too_few_borrowed)
    empty = fit(case_of([], [1, 2], [9] * 5), borrowing="full")
    assert (empty.estimate, empty.control_mean, empty.fallbacks) == (0, 0, Fallback.empty_arm)


def test_the_threshold_minimises_the_error_and_ties_go_to_the_larger():
    estimates = np.array([[3.0, 1.0, 1.0, 0.0]])
    resampled = np.array([[[3, 1, 1, -1], [3, 1, 1, 1]]], float)
    squared_bias, variance = squared_bias_and_variance(estimates, resampled)
    assert squared_bias.tolist() == [[9 - 2, 0, 0, 0]]
    assert variance.tolist() == [[0, 0, 0, 2]]
    assert best_threshold(squared_bias, variance, 1.0).tolist() == [2]


def test_the_combined_statistic_is_fishers_function_of_the_ranks(case_of):
    case = case_of([0], [1])
    statistics = np.array([[3.0, 1], [2, 4], [1, 2], [-5, 2]])
    zeros = np.zeros(4, np.int64)
    draws = Draws(statistics, statistics, zeros, zeros, zeros)
    found = core.p_values(case.frame, case.analysis(borrowing="conformal"), draws, None)
    ranks = np.array([1 * 4, 2 * 1, 3 * 3, 4 * 3])
    assert found.statistics["greater"] == pytest.approx(-np.log(ranks / 16))
    assert found.exact["greater"] == 2 / 4
    assert found.tuned_once == {"greater": 1 / 4, "two_sided": 2 / 4, "less": 4 / 4}


@pytest.mark.parametrize("measure", ["risk_ratio", "odds_ratio"])
def test_bounding_cannot_reverse_the_order_of_the_risks(case_of, measure):
    fewer = case_of([0] * 20, [0] * 20, [1] * 6 + [0] * 594, binary=True)
    assert fit(fewer, borrowing="full", measure=measure).estimate < 0
    none = case_of([0] * 20, [0] * 20, [0] * 600, binary=True)
    assert fit(none, borrowing="full", measure=measure).estimate == 0


@pytest.mark.parametrize("estimator", ["aipw", "normalized_ipw"])
def test_each_subjects_chance_removes_confounding_by_site(case_of, estimator):
    # No effect. One site treats 3 of 4 and has the outcome 8; the other treats 2 of 4 and has 0.
    case = case_of([8, 8, 8, 0, 0], [8, 0, 0])
    analysis = case.analysis(borrowing="none", estimator=estimator, bootstrap=2)
    assert core.fit(case.frame, analysis, case.treated).estimate == pytest.approx(24 / 5 - 8 / 3)
    frame = replace(case.frame, chances=np.where(case.frame.outcome == 8, 0.75, 0.5))
    fit = core.fit(frame, analysis, case.treated)
    assert (fit.treated_mean, fit.control_mean) == pytest.approx((4, 4))
    assert not fit.fallbacks


@pytest.mark.parametrize("key", ["borrowing", "estimator", "measure"])
def test_a_method_that_the_engine_does_not_know_is_not_taken_for_another(key):
    case = simulated_case("small")
    analysis = case.analysis(borrowing="full").model_copy(update={key: "unheard_of"})
    with pytest.raises((AssertionError, KeyError), match="unheard_of"):
        core.fit(case.frame, analysis, case.treated)
