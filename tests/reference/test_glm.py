"""The default working models against brute force and scikit-learn."""

from itertools import combinations

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from regfrt import reference
from regfrt.engine import Fallback
from regfrt.qualification import cases
from regfrt.reference.models import Glm


def best_plane(design, outcome, primes):
    """Some optimal plane passes through as many subjects as it has coefficients: try them all."""

    def objective(plane):
        residuals = outcome - design @ plane
        return (residuals * (0.025 - (residuals < 0))).sum() + 1e-7 * plane @ primes**-0.5

    subsets = map(list, combinations(range(len(design)), design.shape[1]))
    regular = (rows for rows in subsets if abs(np.linalg.det(design[rows])) > 1e-9)
    return min((np.linalg.solve(design[rows], outcome[rows]) for rows in regular), key=objective)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_tie_break_chooses_among_quantile_planes_in_any_order_of_rows(unit):
    """On a grid the covariates' mean is a subject's, about which the plane can turn at no cost."""
    rng = np.random.default_rng(0)
    grid = np.array([(a, b) for a in (-1.0, 0, 1) for b in (-1.0, 0, 1)])
    design = np.column_stack([np.ones(9), grid])
    # The constant first covariate is dropped, but keeps its prime.
    x, primes = np.column_stack([np.zeros(9), grid]), np.array([2.0, 5, 7])
    for _ in range(10):
        y = (rng.integers(1, 5, size=9) * grid.any(axis=1)) * rng.choice([-unit, unit])
        rows = rng.permutation(9)
        lower, upper = Glm(set()).quantile_band(x[rows], y[rows])
        assert lower(x) == pytest.approx(design @ best_plane(design, y, primes), abs=1e-12 * unit)
        assert upper(x) == pytest.approx(-design @ best_plane(design, -y, primes), abs=1e-12 * unit)


@pytest.mark.parametrize("separated", [False, True])
def test_a_logistic_fit_takes_a_ridge_penalty_only_when_separated(separated):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 2))
    y = 1.0 * (x[:, 0] + (not separated) * rng.logistic(size=40) > 0)
    other = LogisticRegression(C=1 if separated else np.inf, solver="newton-cholesky", tol=1e-12)
    met = set()
    risks = Glm(met).mean(x, y, binary=True)(x)
    assert risks == pytest.approx(other.fit(x, y).predict_proba(x)[:, 1], abs=1e-9)
    assert met == ({Fallback.separation} if separated else set())


@pytest.mark.parametrize("name", cases.SIMULATED)
def test_calibration_reproduces_the_trials_covariate_means(name):
    case = cases.simulated_case(name)
    analysis = case.analysis(borrowing="full", estimator="augmented_calibration")
    odds = reference.fit(case.frame, analysis, case.treated).sampling_odds
    trial, external = np.split(case.frame.covariates, [case.frame.trial_size])
    assert odds @ external / len(trial) == pytest.approx(trial.mean(axis=0), abs=1e-8)
