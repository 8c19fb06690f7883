"""`ancova` against its definition written out in n by n matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm, rankdata

from regfrt import reference
from regfrt.engine import Fallback, ModelFrame
from regfrt.spec.analyses import Analysis


def frame_of(x, y, **more):
    return ModelFrame(x, y, len(y), binary=False, scale=y.std(ddof=1), seed=1, **more)


def analyse(frame, treated, statistic="studentized", measure="difference"):
    settings = {"estimator": "ancova", "statistic": statistic, "measure": measure}
    analysis = Analysis(id="a", borrowing="none", **settings)
    draws = reference.draws(frame, analysis, treated[None])
    return reference.fit(frame, analysis, treated), draws.statistics[0, 0]


@pytest.mark.parametrize("covariates", [0, 3, 40])
def test_the_definition_in_full_matrices(covariates):
    rng, n = np.random.default_rng(covariates), 30
    x, score, chances = rng.normal(size=(n, covariates)), rng.normal(size=n), rng.random(n)
    strata, units = np.arange(n) % 3 * 2, np.arange(n) // 2
    a = units % 3 > 0
    y = x[:, :2].sum(axis=1) + score + strata + rng.normal(size=n)
    fixed = np.column_stack([strata[:, None] == [0, 2, 4], chances, score])
    m0 = np.eye(n) - fixed @ np.linalg.pinv(fixed)
    z = m0 @ ((x - x.mean(axis=0)) / x.std(axis=0))
    matrices = {np.inf: m0} | {
        penalty: m0 - z @ np.linalg.inv(z.T @ z + n * penalty * np.eye(covariates)) @ z.T
        for penalty in (10, 3, 1, 0.3, 0.1, 0.03, 0.01)
    }
    penalty = min(matrices, key=lambda k: ((matrices[k] @ y) ** 2).sum() / matrices[k].trace() ** 2)
    m = matrices[penalty]
    c = m @ a
    t = c @ y / (c @ a)
    spread = np.linalg.norm((c * (m @ (y - t * a))).reshape(-1, 2).sum(axis=1)) / (c @ a)
    factor = 15 / 12 * 27 / (m @ m).trace() * 7 / 4

    frame = frame_of(x, y, score=score, chances=chances, design_strata=strata, units=units)
    fit, statistic = analyse(frame, a)
    assert fit.penalty == penalty
    assert (fit.estimate, fit.control_mean) == pytest.approx((t, y.mean() - t * a.mean()))
    assert (statistic, fit.se) == pytest.approx((t / spread, spread * factor**0.5))
    scores = norm.ppf(rankdata(m @ y) / (n + 1))
    assert analyse(frame, a, "normal_scores")[1] == pytest.approx(c @ scores / (c @ a))


def test_a_risk_ratio_without_covariates_has_the_usual_variance_times_the_factor():
    a = np.arange(30) < 20
    y = np.array([1.0] * 8 + [0] * 12 + [1] * 2 + [0] * 8)
    fit, _ = analyse(replace(frame_of(np.zeros((30, 0)), y), binary=True), a, measure="risk_ratio")
    assert fit.estimate == pytest.approx(np.log(2))
    assert fit.se**2 == pytest.approx((1 / 8 - 1 / 20 + 1 / 2 - 1 / 10) * 30 / 29 * 12 / 9)


def test_strata_that_determine_the_arm_give_no_effect():
    y, strata = np.arange(8.0), np.arange(8) // 4
    fit, statistic = analyse(frame_of(np.zeros((8, 0)), y, design_strata=strata), strata == 1)
    assert (fit.estimate, fit.se, statistic, fit.treated_mean) == (0, 0, 0, 3.5)
    assert fit.fallbacks == Fallback.aliased_arm
