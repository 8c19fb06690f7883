"""The learners: exactness, independence of unit and workers, totality, out-of-fold residuals."""

from dataclasses import replace

import numpy as np
import pytest

from regfrt import reference
from regfrt.analysis.trial.model_frame import model_frame, with_outcome
from regfrt.endpoints import KINDS
from regfrt.endpoints.estimators import fill_defaults
from regfrt.engine import Fallback
from regfrt.reference.estimators import Estimator
from regfrt.reference.learners import Learner
from regfrt.reference.sample import Sample
from regfrt.spec.analyses import Analysis

LEARNERS = ("random_forest", "gradient_boosting", "lasso")
ROLES = ("outcome", "sampling", "conformal")


def study(covariates, outcome, trial_size, binary=False):
    """A model frame, and an assignment that treats every other trial subject."""
    outcome = np.asarray(outcome, float)
    frame = model_frame(covariates, outcome, np.arange(trial_size), binary=binary, seed=1)
    return frame, np.arange(trial_size) % 2 == 0


def simulated(binary=False, trial_size=48, external=30):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(trial_size + external, 2))
    y = np.round(x[:, 0] + rng.normal(size=len(x)), 1)
    return study(x, y > 0 if binary else y, trial_size, binary)


def analysis(frame, learner, roles=ROLES, trees=3, **settings):
    models = {"trees": trees, **dict.fromkeys(roles, learner)}
    made = Analysis.model_validate({"id": "a", "models": models, **settings})
    fill_defaults(made, KINDS["binary" if frame.binary else "continuous"])
    return made


def selective(frame, learner, score):
    conformal = {"method": "cv+", "folds": 2, "score": score}
    # The lasso cross-validates every fit, which makes cross-fitting it slow.
    roles = ["conformal"] if learner == "lasso" else ROLES
    return analysis(
        frame, learner, roles, borrowing="conformal", conformal=conformal, threshold=0.2
    )


def fitter(name, trees=20):
    return Learner(name, trees, seed=1, scale=1.0, met=set())


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("binary", [False, True])
def test_a_draw_given_as_observed_yields_its_statistic_on_any_workers(learner, binary):
    frame, treated = simulated(binary)
    plan = selective(frame, learner, "absolute_residual" if binary else "quantile")
    redrawn = np.random.default_rng(1).permutation(treated)
    one, two = (reference.draws(frame, plan, np.array([treated, redrawn]), n) for n in (1, 2))
    alone = reference.fit(frame, plan, redrawn)
    assert alone.borrowed.sum() == one.borrowed[1, 0] > 0
    assert alone.estimate == one.statistics[1, 0] != one.statistics[0, 0]
    assert one.statistics.tolist() == two.statistics.tolist()


@pytest.mark.parametrize("learner", LEARNERS)
def test_the_outcomes_unit_does_not_matter(learner):
    frame, treated = simulated()
    plan = selective(frame, learner, "scaled_residual")
    years = reference.fit(frame, plan, treated)
    days = reference.fit(with_outcome(frame, frame.outcome * 365.25), plan, treated)
    assert days.conformal_p.tolist() == years.conformal_p.tolist()
    assert (days.estimate, days.se) == pytest.approx(
        (years.estimate * 365.25, years.se * 365.25), rel=1e-10
    )


def test_the_seed_decides_the_forest():
    frame, treated = simulated()
    plan = analysis(frame, "random_forest", borrowing="none")
    estimates = [reference.fit(replace(frame, seed=s), plan, treated).estimate for s in (1, 1, 2)]
    assert estimates[0] == estimates[1] != estimates[2]


DEGENERATE = {
    "one control": (np.arange(9.0)[:, None], np.arange(9) % 4, 3, False, Fallback.small_sample),
    "no covariates": (np.empty((40, 0)), np.arange(40) % 7, 30, False, Fallback(0)),
    "constant covariate": (np.ones((40, 1)), np.arange(40) % 7, 30, False, Fallback(0)),
    "constant outcome": (np.arange(40.0)[:, None], [3] * 40, 30, False, Fallback.zero_variance),
    "no event": (np.arange(40.0)[:, None], [0] * 40, 30, True, Fallback.constant_outcome),
    "rare events": (np.arange(40.0)[:, None], np.arange(40) < 5, 30, True, Fallback.small_sample),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_data_give_finite_results(learner, name):
    *data, expected = DEGENERATE[name]
    frame, treated = study(*data)
    conformal = {"method": "split", "score": "absolute_residual" if frame.binary else "quantile"}
    plan = analysis(frame, learner, borrowing="conformal", conformal=conformal, threshold=0)
    fit = reference.fit(frame, plan, treated)
    assert fit.borrowed.all()
    assert np.isfinite([fit.estimate, fit.se, *fit.weights, *fit.sampling_odds]).all()
    assert expected in fit.fallbacks


def test_sampling_odds_stay_within_a_hundredfold_of_the_overall_odds():
    apart = np.repeat([0.0, 1.0], [60, 30])[:, None]
    in_trial = np.arange(90) < 60
    odds = fitter("random_forest", 3).sampling_odds(apart, in_trial, np.arange(90))
    assert odds == pytest.approx(np.where(in_trial, 2 * 100, 2 / 100))


def test_out_of_fold_residuals_keep_the_standard_error_honest():
    """Pure noise of variance 1: no estimator's standard error can be below sqrt(4 / n)."""
    rng = np.random.default_rng(0)
    frame, treated = study(rng.normal(size=(200, 8)), rng.normal(size=200), 200)
    plan = analysis(frame, "random_forest", trees=20, borrowing="none")
    x, y = frame.covariates, frame.outcome
    limit = y.std() * np.sqrt(4 / 200)
    in_sample = [
        y[arm] - fitter("random_forest").mean(x[arm], y[arm], False)(x[arm])
        for arm in (treated, ~treated)
    ]
    assert np.concatenate(in_sample).std() * np.sqrt(4 / 200) < 0.75 * limit
    assert limit < reference.fit(frame, plan, treated).se < 1.2 * limit


def test_out_of_fold_residuals_keep_the_variance_ratio_honest():
    """Boosting overfits 40 controls far more than 600 external subjects of equal variance."""
    rng = np.random.default_rng(0)
    frame, treated = study(rng.normal(size=(680, 3)), rng.normal(size=680), 80)
    x, y = frame.covariates, frame.outcome
    groups = np.flatnonzero(~treated), np.arange(80, 680)
    truth = y[groups[0]].var(ddof=1) / y[groups[1]].var(ddof=1)
    boosting = fitter("gradient_boosting", 40)
    trial, external = (np.var(y[g] - boosting.mean(x[g], y[g], False)(x[g])) for g in groups)
    assert trial / external < 0.6 * truth

    plan = analysis(frame, "gradient_boosting", ["outcome"], 40, borrowing="full", estimator="ipw")
    used = Estimator(Sample.of(frame, treated), plan, set()).borrowing(np.ones(600, bool))
    # An external subject's weight is q r / (q / 2 + r), from which r follows.
    odds, weight = used.sampling_odds[-1], used.weights[-1]
    assert 0.8 * truth < weight * odds / 2 / (odds - weight) < 1.6 * truth


def test_a_subjects_own_outcome_never_enters_its_fitted_mean():
    """Nor does that of its cluster, or of its copy in a resample: they share a unit."""
    rng = np.random.default_rng(0)
    x, y, units = rng.normal(size=(60, 2)), rng.normal(size=60), np.arange(60) // 2
    before, after = (
        fitter("random_forest", 3).fitted_means(x, outcome, False, np.ones(60, bool), units)
        for outcome in (y, y + 100 * (units == 0))
    )
    assert before[:2].tolist() == after[:2].tolist()
    assert before[2:].tolist() != after[2:].tolist()


@pytest.mark.parametrize("learner", LEARNERS)
def test_learners_recover_a_mean_a_risk_and_a_band(learner):
    rng = np.random.default_rng(0)
    x = rng.choice([-1.0, 1.0], size=(800, 1))
    y, both = x[:, 0] + rng.normal(size=800), np.array([[-1.0], [1.0]])
    model = fitter(learner, 60)
    assert model.mean(x, y, False)(both) == pytest.approx([-1, 1], abs=0.15)
    assert model.mean(x, 1.0 * (y > 0), True)(both) == pytest.approx([0.159, 0.841], abs=0.06)
    lower, upper = model.quantile_band(x, y)
    assert lower(both) == pytest.approx([-2.96, -0.96], abs=0.45)
    assert upper(both) == pytest.approx([0.96, 2.96], abs=0.45)
