"""The statistic is one fixed function of the assignment, so the test holds its level."""

from itertools import combinations

import numpy as np
import pytest

from regfrt import core
from regfrt.qualification.cases import simulated_case


def conformal(method, score, threshold=0.4, **more):
    settings = {"method": method, "score": score}
    return {"borrowing": "conformal", "conformal": settings, "threshold": threshold, **more}


def adaptive(test):
    tuning = {"resamples": 10, "test": test}
    return conformal("cv+", "absolute_residual", "adaptive", tuning=tuning)


ANALYSES = {
    "difference": {"borrowing": "none", "estimator": "difference_in_means"},
    "none": {"borrowing": "none"},
    "full": {"borrowing": "full"},
    "studentized": {"borrowing": "full", "statistic": "studentized"},
    "ancova": {"borrowing": "none", "estimator": "ancova"},
    "normal scores": {"borrowing": "none", "estimator": "ancova", "statistic": "normal_scores"},
    "lasso": {"borrowing": "adaptive_lasso"},
    "split": conformal("split", "absolute_residual"),
    "cv+": conformal("cv+", "quantile"),
    "jackknife+": conformal("jackknife+", "quantile"),
    "full conformal": conformal("full", "absolute_residual"),
    "combined": adaptive("combined"),
    "retuned": adaptive("retuned"),
}
every_analysis = pytest.mark.parametrize("settings", ANALYSES.values(), ids=ANALYSES)


@every_analysis
def test_a_redrawn_assignment_given_as_observed_has_that_draws_statistic(settings):
    case = simulated_case("small")
    analysis = case.analysis(**settings)
    assignments = np.random.default_rng(0).permuted(np.tile(case.treated, (30, 1)), axis=1)
    draws = core.draws(case.frame, analysis, assignments)
    statistics = core.p_values(case.frame, analysis, draws, None).statistics
    for row in (1, 17, 29):
        moved = core.draws(case.frame, analysis, np.roll(assignments, -row, axis=0))
        for side, values in core.p_values(case.frame, analysis, moved, None).statistics.items():
            assert values[0] == statistics[side][row]
        fit = core.fit(case.frame, analysis, assignments[row])
        assert fit.estimate == draws.estimates[row, moved.chosen[0]]
        assert fit.borrowed.sum() == draws.borrowed[row, moved.chosen[0]]


@every_analysis
def test_the_level_holds_over_all_assignments_of_a_tiny_trial(case_of, settings):
    generator = np.random.default_rng(1)
    covariate = generator.normal(size=21)
    outcome = np.round(covariate + generator.normal(size=21), 1)  # Rounding makes ties.
    outcome[15:] += 1.5
    case = case_of(outcome[:4], outcome[4:9], outcome[9:], covariate)
    analysis = case.analysis(**settings)
    everything = np.array([np.isin(range(9), chosen) for chosen in combinations(range(9), 4)])
    p_values = []
    for row in range(len(everything)):
        draws = core.draws(case.frame, analysis, np.roll(everything, -row, axis=0))
        p_values.append(list(core.p_values(case.frame, analysis, draws, None).exact.values()))
    for of_one_side in np.transpose(p_values):
        assert of_one_side.min() < 0.05
        for alpha in np.unique(of_one_side):
            assert np.mean(of_one_side <= alpha) <= alpha
