"""`mmrm` against R's mmrm, closed forms, and its definition written out in N by N matrices."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag, toeplitz
from scipy.stats import ttest_ind

from regfrt import reference
from regfrt.analysis.trial.model_frame import model_frame
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.engine import Fallback
from regfrt.reference.covariances import derivatives
from regfrt.reference.mmrm_design import design_of
from regfrt.spec.analyses import Analysis, Mmrm

LAGS = toeplitz(np.arange(3))
STRUCTURES = {
    "unstructured": (
        lambda theta: theta[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]],
        lambda sigma: sigma[np.tril_indices(3)],
    ),
    "toeplitz": (toeplitz, lambda sigma: sigma[0]),
    "autoregressive": (
        lambda theta: theta[0] * theta[1] ** LAGS,
        lambda sigma: np.array([sigma[0, 0], sigma[0, 1] / sigma[0, 0]]),
    ),
    "compound_symmetry": (lambda theta: theta[np.minimum(LAGS, 1)], lambda sigma: sigma[0, :2]),
}
"""For three visits: Σ from θ, and θ from Σ."""


def frame_of(x, y, at=None, **more):
    whole = Visits.measured(y, at or [y.shape[1] - 1])
    frame = model_frame(x, whole.stand_ins, np.arange(len(y)), binary=False, seed=1)
    settings = {"levels": np.zeros(x.shape[1], int), "by_visit": np.ones(x.shape[1], bool)}
    return replace(frame, whole=whole, **settings | more)


def analysis_of(covariance=None, by_arm=False):
    mmrm = Mmrm(covariance=covariance or Mmrm().covariance, covariance_by_arm=by_arm)
    return Analysis(id="a", borrowing="none", estimator="mmrm", mmrm=mmrm, statistic="studentized")


def fit_of(frame, treated, covariance=None, by_arm=False):
    return reference.fit(frame, analysis_of(covariance, by_arm=by_arm), treated)


def trial(subjects=40, visits=3, missed=0.0):
    rng = np.random.default_rng(subjects)
    x, treated = rng.normal(size=(subjects, 2)), np.arange(subjects) % 4 < 2
    y = 3 * rng.normal(size=(subjects, visits)).cumsum(axis=1) + (x[:, 0] + 2 * treated)[:, None]
    y[:, 1:][rng.random((subjects, visits - 1)) < missed] = np.nan
    return x, y, treated


def least_squares(x, y, treated):
    """The arm's coefficient, its HC2 standard error and the residuals, of `y` (subjects,)."""
    design = np.column_stack([np.ones(len(y)), x, treated])
    inverse = np.linalg.pinv(design)
    residuals, leverages = y - design @ inverse @ y, np.diag(design @ inverse)
    se = np.linalg.norm(inverse[-1] * residuals / np.sqrt(1 - leverages))
    return inverse[-1] @ y, se, residuals


def wide(path, subject, visit, value):
    """The first row of each subject with a value, and the values (subjects, visits)."""
    rows = pd.read_csv(path).dropna(subset=value)
    values = rows.pivot(index=subject, columns=visit, values=value)
    return rows.groupby(subject).first(), values.to_numpy(float)


@pytest.fixture(scope="module")
def stored(shared):
    return json.loads((shared / "reference/visits.json").read_text())


def assert_agrees_with_r(frame, treated, structure, expected):
    """Satterthwaite's standard error is the model's own, so it checks the fitted covariance."""
    fit, design = fit_of(frame, treated, structure), design_of(frame, treated)
    information = sum(
        rows[seen].T @ np.linalg.solve(fit.covariance[np.ix_(seen, seen)], rows[seen])
        for rows, seen in zip(design.matrix, frame.whole.seen, strict=True)
    )
    se = np.sqrt(np.linalg.inv(information)[-1, -1])
    assert (fit.estimate, se) == pytest.approx((expected["estimate"], expected["se"]), rel=1e-4)
    assert (fit.structure, fit.fallbacks) == (0, Fallback(0))


@pytest.mark.parametrize(
    ("model", "entry", "structure"),
    [
        ("basval_by_visit", "satterthwaite", "unstructured"),
        ("and_gender_not_by_visit", "satterthwaite", "unstructured"),
        *(("basval_by_visit_satterthwaite", name, name) for name in list(STRUCTURES)[1:]),
    ],
)
def test_the_antidepressant_trial_agrees_with_r(shared, stored, model, entry, structure):
    subjects, y = wide(shared / "data/antidepressant.csv", "PATIENT", "VISIT", "CHANGE")
    used = 2 if "gender" in model else 1
    x = np.column_stack([subjects.BASVAL, subjects.GENDER == "M"])[:, :used].astype(float)
    frame = frame_of(x, y, levels=np.array([0, 2])[:used], by_visit=np.array([True, False])[:used])
    treated = (subjects.THERAPY == "DRUG").to_numpy()
    assert_agrees_with_r(frame, treated, structure, stored["antidepressant"][model][entry])


def test_the_fev_trial_agrees_with_r(shared, stored):
    subjects, y = wide(shared / "data/fev.csv", "USUBJID", "AVISIT", "FEV1")
    x = np.column_stack([subjects.FEV1_BL, pd.get_dummies(subjects.RACE, drop_first=True)])
    frame = frame_of(x, y, levels=np.array([0, 3, 3]), by_visit=np.zeros(3, bool))
    treated = (subjects.ARMCD == "TRT").to_numpy()
    assert_agrees_with_r(frame, treated, "unstructured", stored["fev"]["mmrm"]["satterthwaite"])


@pytest.mark.parametrize(("visits", "at"), [(3, [2]), (3, [0]), (3, [1, 2]), (1, [0])])
def test_complete_data_give_least_squares_at_each_visit_and_hc2(visits, at):
    x, y, treated = trial(visits=visits)
    fit = fit_of(frame_of(x, y, at), treated)
    estimate, se, _ = least_squares(x, y[:, at].mean(axis=1), treated)
    residuals = np.array([least_squares(x, column, treated)[2] for column in y.T])
    assert (fit.estimate, fit.se) == pytest.approx((estimate, se))
    assert fit.covariance == pytest.approx(residuals @ residuals.T / (40 - 4))
    assert fit.means == pytest.approx(y[:, at].mean() + np.array([0.5, -0.5]) * estimate)


def test_a_covariance_for_each_arm_gives_their_sample_covariances_and_welchs_statistic():
    x, y, treated = trial()
    assignments = np.array([treated, np.arange(40) < 12])
    frame, analysis = frame_of(x[:, :0], y), analysis_of(by_arm=True)
    expected = [np.cov(y[~treated].T), np.cov(y[treated].T)]
    assert reference.fit(frame, analysis, treated).covariance == pytest.approx(np.array(expected))
    welch = [ttest_ind(y[row, 2], y[~row, 2], equal_var=False).statistic for row in assignments]
    assert reference.draws(frame, analysis, assignments).statistics[:, 0] == pytest.approx(welch)


def test_compound_symmetry_on_balanced_data_is_the_split_plot_analysis_of_variance():
    x, y, treated = trial()
    residuals = y - np.where(treated[:, None], y[treated].mean(axis=0), y[~treated].mean(axis=0))
    between = 3 * (residuals.mean(axis=1) ** 2).sum() / 38
    within = ((residuals - residuals.mean(axis=1, keepdims=True)) ** 2).sum() / (38 * 2)
    fit = fit_of(frame_of(x[:, :0], y), treated, "compound_symmetry")
    assert fit.covariance == pytest.approx((between - within) / 3 + within * np.eye(3))


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("by_arm", [False, True])
def test_the_definition_in_full_matrices(structure, by_arm):
    x, y, treated = trial(60, missed=0.25)
    rng, units = np.random.default_rng(1), np.arange(60) // 2
    strata, level = units % 3 * 2, rng.choice(3, 60, p=[0.5, 0.3, 0.2])
    score, chances = 50 + 9 * x[:, 1], rng.random(60)
    frame = frame_of(
        np.column_stack([x[:, 0], level == 1, level == 2]),
        y,
        [0, 2],
        levels=np.array([0, 3, 3]),
        by_visit=np.array([False, True, True]),
        design_strata=strata,
        score=score,
        chances=chances,
        units=units,
    )
    fit = fit_of(frame, treated, structure, by_arm)

    seen = ~np.isnan(y)
    subject, visit = np.nonzero(seen)
    common = np.column_stack([strata == 2, strata == 4, chances, x[:, 0]])[subject]
    crossed = np.column_stack([np.ones(60), score, level == 1, level == 2, treated])[subject]
    design = np.hstack([common, *(crossed * (visit == one)[:, None] for one in range(3))])

    def gls(sigmas):
        own = zip(np.broadcast_to(sigmas, (2, 3, 3))[1 * treated], seen, strict=True)
        whole = block_diag(*(sigma[np.ix_(row, row)] for sigma, row in own))
        weights = np.linalg.inv(whole)
        information = design.T @ weights @ design
        solver = np.linalg.solve(information, design.T @ weights)
        residuals = y[seen] - design @ solver @ y[seen]
        determinants = np.linalg.slogdet(whole)[1] + np.linalg.slogdet(information)[1]
        return determinants + residuals @ weights @ residuals, solver, residuals, whole

    matrix, parameters = STRUCTURES[structure]
    thetas = np.array([parameters(sigma) for sigma in fit.covariance.reshape(-1, 3, 3)])

    def matrices(flat):
        return np.squeeze([matrix(theta) for theta in flat.reshape(1 + by_arm, -1)])

    theta = thetas.ravel()
    assert fit.covariance == pytest.approx(matrices(theta))
    for step in 1e-5 * np.diag(theta):
        slope = (gls(matrices(theta + step))[0] - gls(matrices(theta - step))[0]) / 2e-5
        assert slope == pytest.approx(0, abs=1e-5)

    _, solver, residuals, whole = gls(fit.covariance)
    one, zero = (
        np.r_[
            [1 / 3, 1 / 3, *common[:, 2:].mean(axis=0)],
            np.kron([0.5, 0, 0.5], [1, score[subject].mean(), 1 / 3, 1 / 3, arm]),
        ]
        for arm in (1, 0)
    )
    assert fit.means == pytest.approx((one @ solver @ y[seen], zero @ solver @ y[seen]))
    assert fit.estimate == pytest.approx(fit.treated_mean - fit.control_mean)

    by_unit = (one - zero) @ solver * (units[subject] == np.arange(30)[:, None])
    of_residuals = whole - design @ solver @ whole
    inflation = np.diag(by_unit @ whole @ by_unit.T) / np.diag(by_unit @ of_residuals @ by_unit.T)
    assert fit.se**2 == pytest.approx((by_unit @ residuals) ** 2 @ inflation)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("correlation", [0.0, -0.4])
def test_derivatives_equal_central_differences(structure, correlation):
    matrix, parameters = STRUCTURES[structure]
    theta = parameters(2 * correlation**LAGS)
    steps = 1e-3 * np.eye(len(theta))

    def slopes(at):
        return np.array([(matrix(at + step) - matrix(at - step)) / 2e-3 for step in steps])

    first, second = derivatives(structure, matrix(theta))
    assert first == pytest.approx(slopes(theta), abs=1e-8)
    if structure == "autoregressive":
        curvatures = [(slopes(theta + step) - slopes(theta - step)) / 2e-3 for step in steps]
        assert second == pytest.approx(np.array(curvatures), abs=1e-8)
    else:
        assert second is None


def test_the_design_of_three_subjects():
    y, treated = np.array([[1, 2], [3, np.nan], [4, 6]]), np.array([True, False, False])
    frame = frame_of(np.zeros((3, 1)), y, [0])
    design, blind = design_of(frame, treated), design_of(frame, None)
    assert design.matrix.tolist() == [
        [[1, 0, 0, 1], [0, 1, 1, 0]],
        [[1, 0, 0, 0], [0, 0, 0, 0]],
        [[1, 0, 0, 0], [0, 1, 0, 0]],
    ]
    assert design.means.tolist() == [[[1, 0, 0, 1], [0, 1, 1, 0]], [[1, 0, 0, 0], [0, 1, 0, 0]]]
    assert blind.matrix.tolist() == design.matrix[:, :, :2].tolist()
    assert design.has_arm.all() and not blind.has_arm.any()


def test_draws_hold_the_statistic_of_each_assignment():
    x, y, treated = trial()
    frame, assignments = frame_of(x, y), np.array([treated, np.roll(treated, 1)])
    estimates, errors = np.array([least_squares(x, y[:, 2], row)[:2] for row in assignments]).T
    draws = reference.draws(frame, analysis_of(), assignments)
    assert draws.statistics[:, 0] == pytest.approx(estimates / errors)


def test_the_same_model_in_an_awkward_form_gives_the_same_fit():
    x, y, treated = trial(missed=0.2)
    awkward = np.column_stack([x[:, 0], x[:, 0] + 1e-4 * x[:, 1], 2 * x[:, 0]])
    plain, fit = fit_of(frame_of(x, y), treated), fit_of(frame_of(awkward, 1e9 + y), treated)
    assert (fit.estimate, fit.se) == pytest.approx((plain.estimate, plain.se), rel=1e-5)
    assert (fit.structure, fit.fallbacks) == (0, Fallback(0))


def test_an_arm_unseen_at_another_visit_loses_only_that_column():
    x, y, treated = trial()
    y[treated, 1] = np.nan
    frame = frame_of(x, y)
    fit = fit_of(frame, treated)
    assert design_of(frame, treated).has_arm.tolist() == [True, False, True]
    assert fit.fallbacks == Fallback.aliased_columns
    assert fit.estimate == pytest.approx(least_squares(x, y[:, 2], treated)[0])


@pytest.mark.parametrize("case", ["empty", "unseen", "strata"])
def test_without_an_arm_to_compare_there_is_no_fit(case):
    x, y, treated = trial()
    if case == "unseen":
        y[treated, 2] = np.nan
    frame = frame_of(x, y, [0, 2], design_strata=treated * 1 if case == "strata" else None)
    fit = fit_of(frame, treated | (case == "empty"))
    assert fit.fallbacks == (Fallback.empty_arm if case == "empty" else Fallback.aliased_arm)
    assert (fit.estimate, fit.se, *fit.means) == (0, 0, 0, 0)
    assert fit.covariance is None and fit.structure is None


def test_visits_never_seen_together_fall_back_to_a_structure_that_needs_no_such_pair():
    x, y, treated = trial()
    y[::2, 0] = y[1::2, 2] = np.nan
    fit = fit_of(frame_of(x, y), treated)
    assert (fit.structure, fit.fallbacks) == (2, Fallback.covariance_fallback)
    assert fit.covariance == pytest.approx(
        fit_of(frame_of(x, y), treated, "autoregressive").covariance
    )


def test_both_arms_fall_back_if_one_cannot_have_the_structure():
    x, y, treated = trial()
    y[::4, 0] = y[1::4, 2] = np.nan
    frame = frame_of(x, y)
    fit = fit_of(frame, treated, by_arm=True)
    assert (fit_of(frame, treated).structure, fit.structure) == (0, 2)
    assert fit.fallbacks == Fallback.covariance_fallback
    assert fit.covariance == pytest.approx(
        fit_of(frame, treated, "autoregressive", True).covariance
    )


@pytest.mark.parametrize("by_arm", [False, True])
def test_identical_visits_fail_every_structure_and_give_ordinary_least_squares(by_arm):
    x, y, treated = trial()
    fit = fit_of(frame_of(x, y[:, [0, 0, 0]]), treated, by_arm=by_arm)
    estimate, se, residuals = least_squares(x, y[:, 0], treated)
    assert (fit.structure, fit.fallbacks) == (4, Fallback.covariance_failed)
    assert (fit.estimate, fit.se) == pytest.approx((estimate, se))
    expected = residuals @ residuals / (40 - 4) * np.eye(3)
    assert fit.covariance == pytest.approx(np.array([expected] * 2) if by_arm else expected)


@pytest.mark.parametrize(("effect", "statistic"), [(0, 0), (-2, -1e12)])
def test_an_exact_fit_keeps_only_the_sign(effect, statistic):
    x, y, treated = trial()
    frame = frame_of(x, np.full_like(y, 5) + effect * treated[:, None])
    draws = reference.draws(frame, analysis_of(), treated[None])
    assert draws.statistics[0, 0] == statistic
    assert draws.fallbacks[0] == Fallback.covariance_failed | Fallback.zero_standard_error
