"""A simulated trial, handed over as data, is analysed exactly as the simulation analyses it."""

from dataclasses import fields, replace

import numpy as np
import pytest

import regfrt
from regfrt import prognostic
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.analysis.trial.subjects import Subjects
from regfrt.data import prepare
from regfrt.designs import draw_assignments
from regfrt.simulation.characteristics import by_field
from regfrt.simulation.replicate import FIELDS, run_replicates
from regfrt.simulation.simulated_trial import observe, simulate_trial
from tests.endpoints.kinds import as_data

SELECTIVE = {"borrowing": "conformal", "tuning": {"resamples": 8}}
ANALYSES = [
    {"id": "none", "borrowing": "none"},
    {"id": "full", "borrowing": "full"},
    {"id": "on-grid", "borrowing": "conformal", "threshold": 0.3},
    {"id": "off-grid", "borrowing": "conformal", "threshold": 0.35},
    {"id": "other-folds", "borrowing": "conformal", "threshold": 0.3, "conformal": {"folds": 2}},
    {"id": "fixed-ratio", "borrowing": "full", "variance_ratio": {"fixed": 9}},
    {"id": "margin", "null_effect": 0.1, **SELECTIVE},
    {"id": "combined", **SELECTIVE},
    {"id": "retuned", "borrowing": "conformal", "tuning": {"resamples": 4, "test": "retuned"}},
]


def decided(setting, count):
    """The records without the p-values, which a test that stops early does not have."""
    return np.delete(run_replicates(setting, range(count)), FIELDS.index("p_value"), axis=-1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"randomization": {"design": "bernoulli"}},
        {"randomization": {"design": "stratified", "strata": ["g"]}},
        {"randomization": {"design": "matched_pairs", "pair": "unit"}},
        {
            "randomization": {"design": "clusters", "cluster": "unit"},
            "generator": {"clusters": {"size": 4, "sd": 1}},
            "inference": {"draws": 252},
        },
        {
            "randomization": {
                "design": "minimisation",
                "order": "enrolled",
                "factors": ["g"],
                "probability": 0.8,
            },
            "generator": {"type": "binary", "risk": 0.4},
        },
        {
            "randomization": {"design": "permuted_blocks", "order": "enrolled", "block_sizes": [4]},
            "generator": {"type": "survival", "median": 2, "dropout": 0.2},
            "endpoint": {"type": "rmst", "horizon": 3, "censoring_strata": ["g"], "cap": True},
            "matching": {"ratio": 1, "exact": ["g"], "common_range": ["x"]},
            "grid": {"sizes": [{"treated": 10, "control": 10, "external": 60}]},
        },
        {
            "losses": {"treated": 0.3, "control": 0.1, "external": 0.2},
            "endpoint": {"type": "continuous", "missing": {"value": -1}},
        },
        {
            "losses": {"treated": 0.3, "control": 0.1, "external": 0.2},
            "generator": {"type": "survival", "median": 2, "dropout": 0.2},
            "endpoint": {"type": "rmst", "horizon": 3, "missing": "complete_cases"},
        },
    ],
    ids=lambda changes: changes.get("randomization", {"design": "complete"})["design"],
)
def test_the_engine_is_given_the_same_subjects_and_draws(setting, changes):
    found = setting(**changes)
    spec, trial, external = as_data(found, 5)
    prepared = prepare(spec, trial=trial, external=external)
    run = HybridTrial(
        spec, Subjects.of(spec, prepared), draw_assignments(spec, prepared), spec.seed
    )
    for borrowing in ("none", "full"):
        analysis = spec.primary.model_copy(update={"borrowing": borrowing})
        real = run.comparison(analysis)
        simulated = simulate_trial(found, 5)[0].comparison(analysis)
        np.testing.assert_array_equal(simulated.assignments, real.assignments)
        np.testing.assert_array_equal(simulated.filled, real.filled)
        for field in fields(real.frame):
            np.testing.assert_equal(*(getattr(one.frame, field.name) for one in (simulated, real)))


@pytest.mark.parametrize("replicate", range(3))
def test_each_record_is_what_an_analysis_reports(setting, replicate):
    interval = {"id": "interval", "borrowing": "none", "exact_ci": True}
    found = setting(analyses=[*ANALYSES, interval], inference={"draws": 39, "alpha": 0.2})
    results = regfrt.analyze(*as_data(found, replicate), jobs=1)
    records = run_replicates(found, range(replicate, replicate + 1))[0]
    biased = observe(found, replicate).biased
    for result, values in zip(results.analyses, records, strict=True):
        record = dict(zip(FIELDS, values, strict=True))
        expected = {
            "estimate": result.estimate,
            "two_sided": result.rejected,
            "exact_two_sided": result.p_exact <= 0.2,
            "exact_greater": result.p_exact_greater <= 0.1,
            "exact_less": result.p_exact_less <= 0.1,
            "asymptotic_two_sided": result.p_asymptotic <= 0.2,
            "coverage": result.ci[0] <= 0.6 <= result.ci[1],
            "borrowed": result.borrowed,
            "share_of_biased_borrowed": results.selection[result.id]["borrowed"][biased].mean(),
            "threshold": result.threshold,
            "fallback": bool(result.fallbacks_observed),
            "tuned_once_two_sided": result.p_tuned_once and result.p_tuned_once <= 0.2,
            "exact_ci_coverage": result.exact_ci and result.exact_ci[0] < 0.6 < result.exact_ci[1],
            "exact_ci_width": result.exact_ci and result.exact_ci[1] - result.exact_ci[0],
        }
        for name, value in expected.items():
            stated = np.nan if value is None else float(value)
            assert record[name] == pytest.approx(stated, nan_ok=True), (result.id, name)


@pytest.mark.parametrize("measure", ["risk_difference", "odds_ratio"])
def test_a_score_test_decides_as_in_a_run_and_is_not_counted_as_exact(setting, measure):
    margin = {"risk_difference": -0.1, "odds_ratio": 0.7}[measure]
    found = setting(
        generator={"type": "binary", "risk": 0.4},
        analyses=[{"id": "a", "borrowing": "none", "measure": measure, "null_effect": margin}],
        inference={"alpha": 0.1, "alternative": "greater"},
    )
    records = by_field(run_replicates(found, range(6))[:, 0])
    results = [regfrt.analyze(*as_data(found, one), jobs=1).analyses[0] for one in range(6)]
    assert list(records["greater"]) == [result.rejected for result in results]
    assert 0 < records["greater"].mean() < 1
    assert np.isnan(records["exact_greater"]).all()


@pytest.mark.parametrize("method", ["holm", "fixed_sequence", "hochberg", "co_primary"])
def test_subgroups_and_multiplicity_decide_as_in_a_run(setting, method):
    found = setting(
        subgroups={"high": {"covariate": "x", "min": 0}},
        analyses=[
            {"id": "all", "borrowing": "none"},
            {"id": "high", "borrowing": "full", "subgroup": "high", "null_effect": 0.6},
        ],
        multiplicity={"method": method, "analyses": ["all", "high"]},
        inference={"draws": 39, "alpha": 0.4, "alternative": "greater"},
    )
    records = run_replicates(found, range(8))
    runs = [regfrt.analyze(*as_data(found, one), jobs=1).analyses for one in range(8)]
    for field, name in (("estimate",) * 2, ("p_value",) * 2, ("reject_adjusted", "rejected")):
        expected = [[getattr(result, name) for result in run] for run in runs]
        np.testing.assert_array_equal(records[..., FIELDS.index(field)], expected)
    errors = by_field(records[:, 0])["familywise_error"]
    assert list(errors) == [run[1].rejected for run in runs]
    assert 0 < errors.mean() < 1
    together = [all(result.rejected for result in run) for run in runs]
    assert list(by_field(records[:, 0])["reject_all"]) == together


TIMED = {"type": "survival", "median": 2, "dropout": 0.2}
SCORED = [
    {"id": "ancova", "borrowing": "none", "estimator": "ancova"},
    {"id": "learnt", "borrowing": "prognostic"},
    {"id": "from-x", "borrowing": "prognostic", "covariates": ["x"]},
    {"id": "supplied", "borrowing": "prognostic", "prognostic": {"covariate": "x"}},
]
ASSUMING = [
    {"id": "bound", "borrowing": "full", "bias_bound": 0.1},
    {"id": "prior", "borrowing": "robust_prior", "prior": {"weight": 0.5, "heterogeneity": 0.1}},
]


@pytest.mark.parametrize(
    "changes",
    [
        {"analyses": SCORED + ASSUMING, "matching": {"ratio": 1, "common_range": ["x"]}},
        {
            "generator": TIMED | {"follow_up": 1, "accrual": 3, "treated_dropout": 0.1},
            "endpoint": {"type": "hazard_ratio", "strata": ["g"], "ties": "efron"},
            "analyses": [
                *SCORED,
                {"id": "log-rank", "borrowing": "none"},
                {"id": "margin", "borrowing": "none", "null_effect": 1.3},
            ],
        },
        {
            "generator": TIMED | {"competing": 0.2},
            "endpoint": {"type": "cumulative_incidence", "horizon": 2},
            "analyses": [
                *ASSUMING,
                {"id": "learnt", "borrowing": "prognostic"},
                {"id": "by-arm", "borrowing": "none", "estimator": "kaplan_meier"},
            ],
        },
    ],
    ids=["continuous", "hazard-ratio", "incidence"],
)
def test_scores_times_and_assumptions_give_the_figures_of_a_run(setting, changes):
    sizes = [{"treated": 25, "control": 25, "external": 150}]
    found = setting(grid={"sizes": sizes, "hidden_bias": [0.2]}, early_stopping=False, **changes)
    results = regfrt.analyze(*as_data(found, 1), jobs=1).analyses
    records = by_field(run_replicates(found, range(1, 2))[0])
    assert np.nansum(records["without_score"]) == 0
    for index, (analysis, result) in enumerate(zip(found.spec.analyses, results, strict=True)):
        simulated = analysis.reported(records["estimate"][index]), records["p_value"][index]
        assert simulated == pytest.approx((result.estimate, result.p_value)), analysis.id


def test_trials_of_one_registry_learn_once_and_in_any_order(setting, monkeypatch):
    learnt, learn = [], prognostic.learn
    monkeypatch.setattr(prognostic, "learn", lambda *given: learnt.append(1) or learn(*given))
    found = setting(analyses=SCORED[1:2], trials_per_registry=3, seed=77)
    records = run_replicates(found, range(6))
    assert len(learnt) == 2
    np.testing.assert_array_equal(run_replicates(found, range(2, 5)), records[2:5])
    first, same, other = (observe(found, one).outcome.values for one in (3, 5, 2))
    assert (first[40:] == same[40:]).all()
    assert not (first[:40] == same[:40]).any()
    assert not (first[40:] == other[40:]).any()


def test_the_limit_is_the_regression_on_the_true_function(setting):
    curves = [{"shape": "square", "of": ["x"]}]
    found = setting(generator={"curves": curves}, limit=True)
    data = observe(found, 0)
    x, g = (data.covariates[name][:40] for name in "xg")
    columns = [data.assignments.treated[0], np.ones(40), 0.5 * x - 0.3 * g + x**2]
    expected = np.linalg.lstsq(np.transpose(columns), data.outcome.values[:40])[0][0]
    assert run_replicates(found, range(1))[0, -1, 0] == pytest.approx(expected)


def test_a_trial_that_a_run_would_refuse_rejects_nothing(setting):
    found = setting(
        grid={"sizes": [{"treated": 2, "control": 20, "external": 30}]},
        losses={"treated": 0.9},
        endpoint={"type": "continuous", "missing": "complete_cases"},
    )
    records = by_field(run_replicates(found, range(20))[:, 1])
    observed = (observe(found, one) for one in range(20))
    lost = [one.outcome.missing[:22][one.assignments.treated[0]].all() for one in observed]
    assert list(np.isnan(records["estimate"])) == lost
    assert records["fallback"][lost].all()
    assert (records["two_sided"][lost] == 0).all()


def test_sharing_draws_between_analyses_changes_no_decision(setting):
    together = setting(analyses=ANALYSES[:-1], inference={"draws": 39, "alpha": 0.1})
    records = decided(together, 20)
    for index, analysis in enumerate(together.spec.analyses[:6]):
        alone = replace(together, spec=together.spec.model_copy(update={"analyses": [analysis]}))
        np.testing.assert_array_equal(decided(alone, 20)[:, 0], records[:, index])


def test_early_stopping_saves_draws_and_changes_no_decision(setting, monkeypatch):
    drawn, test = [], ArmComparison.test

    def counting(comparison):
        drawn.append(len(comparison.assignments))
        return test(comparison)

    monkeypatch.setattr(ArmComparison, "test", counting)
    records, totals = [], []
    for early in (True, False):
        analyses = [ANALYSES[0], ANALYSES[-1]]
        found = setting(analyses=analyses, inference={"draws": 79}, early_stopping=early)
        records.append(decided(found, 30))
        totals.append(sum(drawn))
        drawn.clear()
    np.testing.assert_array_equal(*records)
    assert 0 < run_replicates(found, range(30))[..., FIELDS.index("two_sided")].mean() < 1
    assert totals[0] < totals[1]
