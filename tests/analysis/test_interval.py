from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from regfrt.analysis import analyze_prepared
from regfrt.analysis.inference.interval import exact_interval, intersection
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.results import ExactInterval
from regfrt.spec.analyses import Analysis, Inference

DIFFERENCE = {"borrowing": "none", "estimator": "difference_in_means"}
METHODS = [
    DIFFERENCE,
    {"borrowing": "none"},
    {"borrowing": "full"},
    {"borrowing": "conformal", "threshold": 0.5},
    {"borrowing": "conformal", "tuning": {"resamples": 10}},
    {"borrowing": "adaptive_lasso"},
]


@pytest.mark.parametrize("method", METHODS)
def test_the_interval_excludes_only_what_the_test_rejects(frames, analyze, method):
    result = analyze(*frames, {**method, "exact_ci": True}).primary
    lower, upper = result.exact_ci
    beyond = [0, *np.random.default_rng(0).exponential(result.se / 4, 15)]
    outside = [lower - gap for gap in beyond] + [upper + gap for gap in beyond]
    tests = analyze(*frames, *({**method, "null_effect": float(effect)} for effect in outside))
    assert max(test.p_exact for test in tests.analyses) <= 0.05
    kept = [effect for effect, p in result.exact_ci_search.tried if p > 0.05]
    assert 0 < min(kept) - lower <= result.exact_ci_search.resolution * 1.001
    assert 0 < upper - max(kept) <= result.exact_ci_search.resolution * 1.001
    assert (lower < 0 < upper) or result.rejected
    explained = any("includes the null effect" in note for note in result.notes)
    assert explained == (lower < 0 < upper and result.rejected)


def test_the_limits_are_where_scipys_permutation_test_turns(frames, analyze):
    trial = frames[0][:10]
    analysis = {**DIFFERENCE, "exact_ci": True}
    result = analyze(trial, {}, analysis, inference={"draws": 999}).primary
    treated, control = (trial.loc[trial["arm"] == arm, "y"] for arm in ("drug", "placebo"))

    def p_value(effect):
        samples = (treated - effect, control)
        return stats.permutation_test(samples, lambda a, b: np.mean(a) - np.mean(b)).pvalue

    (lower, upper), step = result.exact_ci, result.exact_ci_search.resolution
    assert step < 1e-3
    assert max(p_value(lower), p_value(upper)) <= 0.05
    assert min(p_value(lower + 1.001 * step), p_value(upper - 1.001 * step)) > 0.05


def test_a_trial_too_small_to_reject_has_an_unbounded_interval(frames, analyze):
    result = analyze(frames[0][:4], {}, {**DIFFERENCE, "exact_ci": True}).primary
    assert (result.exact_ci, result.exact_ci_search.shape) == ((None, None), "unbounded")
    assert any("could not have rejected" in warning for warning in result.warnings)


def test_a_one_sided_test_gives_one_limit(frames, analyze):
    inference = {"draws": 199, "alternative": "greater", "alpha": 0.025}
    result = analyze(*frames, {"borrowing": "none", "exact_ci": True}, inference=inference).primary
    assert result.exact_ci[0] < result.estimate
    assert (result.exact_ci[1], result.exact_ci_search.shape) == (None, "interval")


@pytest.mark.parametrize("side", ["greater", "less"])
def test_under_a_one_sided_test_both_limits_are_where_scipys_tests_turn(frames, analyze, side):
    trial = frames[0][:11]  # Unequal arms, so that the tails differ.
    inference = {"draws": 999, "alternative": side, "alpha": 0.025}
    results = analyze(trial, {}, {**DIFFERENCE, "exact_ci": True}, inference=inference)
    treated, control = (trial.loc[trial["arm"] == arm, "y"] for arm in ("drug", "placebo"))

    def p_value(effect, alternative):
        return stats.permutation_test(
            (treated - effect, control),
            lambda a, b: np.mean(a) - np.mean(b),
            alternative=alternative,
        ).pvalue

    result = results.primary
    lower, upper = result.exact_ci_two_sided
    assert max(p_value(lower, "greater"), p_value(upper, "less")) <= 0.025
    assert min(p_value(lower + 1e-3, "greater"), p_value(upper - 1e-3, "less")) > 0.025
    assert result.exact_ci == ((lower, None) if side == "greater" else (None, upper))
    assert (result.ci_level, result.inverted_shape) == (pytest.approx(0.95), "interval")
    assert results.to_frame()["exact_ci_two_sided"].tolist() == [(lower, upper)]


@pytest.mark.parametrize(
    ("first", "second", "both"),
    [
        ((1, None), (None, 3), (1, 3)),
        ((1, 5), (2, 3), (2, 3)),
        ((None, None), (None, 3), (None, 3)),
        ((4, None), (None, 3), None),
        ((1, None), None, None),
    ],
)
def test_the_two_sided_interval_holds_what_neither_side_rejects(first, second, both):
    assert intersection(first, second) == both


@pytest.mark.parametrize(
    ("method", "inference"),
    [
        (METHODS[4], {"draws": 2000}),
        (METHODS[3], {"draws": 4000, "alternative": "less", "alpha": 0.025}),
    ],
)
def test_screening_finds_the_limits_of_the_full_search_on_fewer_draws(
    frames, analyze, monkeypatch, method, inference
):
    monkeypatch.setattr("regfrt.analysis.inference.interval.core_seconds", lambda comparison: 1)
    draws, counts = ArmComparison.draws, []

    def counted(comparison, *arguments):
        counts[-1] += len(comparison.assignments)
        return draws(comparison, *arguments)

    monkeypatch.setattr(ArmComparison, "draws", counted)
    counts.append(0)
    results = analyze(*frames, {**method, "exact_ci": True}, inference=inference)
    counts.append(0)
    full = analyze_prepared(results.spec, results.data, jobs=1, former_search=True).primary
    found, search = results.primary, results.primary.exact_ci_search
    assert found.exact_ci == full.exact_ci
    assert counts[0] < counts[1]
    assert search.screened and full.exact_ci_search.screened is full.exact_ci_two_sided is None
    on_all_draws = dict(full.exact_ci_search.tried)
    for limit in filter(None, found.exact_ci):
        assert dict(search.tried)[limit] == on_all_draws[limit]


def test_an_interval_that_would_take_hours_is_left_out_with_the_reason(
    frames, analyze, monkeypatch
):
    monkeypatch.setattr("regfrt.analysis.inference.interval.core_seconds", lambda comparison: 3600)
    result = analyze(*frames, {"borrowing": "none", "exact_ci": "auto"}).primary
    assert result.exact_ci is None
    assert "exact_ci: true" in result.notes[0]


def invert(p_value, borrowing="none"):
    """Inverts a made-up test of an estimate of 0 with a standard error of 1."""
    frame = SimpleNamespace(
        scale=1, covariates=np.zeros((2, 0)), outcome=[0, 0], trial_size=2, binary=False, whole=None
    )
    comparison = SimpleNamespace(
        frame=frame,
        spread=1,
        widest_se=np.inf,
        products_per_subject=4,
        analysis=Analysis(id="made-up", borrowing=borrowing),
        assignments=np.tile([True, False], (1000, 1)),
        probabilities=None,
        test=lambda effect, held: (None, SimpleNamespace(exact={"two_sided": p_value(effect)})),
    )
    return exact_interval(comparison, SimpleNamespace(estimate=0, se=1, column=0), Inference())


def test_a_broken_region_is_spanned_and_named():
    limits, search = invert(lambda effect: 0.5 if abs(effect) < 2 or 3.6 < effect < 4.4 else 0.001)
    assert limits == pytest.approx((-2, 4.4), abs=1e-3)
    assert search.shape == "broken"


def test_an_empty_region_has_no_limits():
    limits, search = invert(lambda effect: 0.001)
    assert (limits, search.shape) == (None, "empty")


def test_with_selection_the_limits_keep_two_draws_clear():
    def p_value(effect):
        return 0.5 if abs(effect) < 2 else 0.049 if abs(effect) < 2.3 else 0.001

    assert invert(p_value)[0] == pytest.approx((-2, 2), abs=1e-3)
    assert invert(p_value, "conformal")[0] == pytest.approx((-2.3, 2.3))


def test_a_limit_is_confirmed_on_all_draws_where_screening_misleads(monkeypatch):
    def screened(screen, effect, side):
        return 0.5 if abs(effect) < 1.9 else 0.001

    monkeypatch.setattr("regfrt.analysis.inference.interval.core_seconds", lambda comparison: 1)
    monkeypatch.setattr("regfrt.analysis.inference.screening.Screen.p_value", screened)
    limits, search = invert(lambda effect: 0.5 if -1.79 < effect < 1.99 else 0.001)
    assert limits == pytest.approx((-1.8, 2))
    assert [dict(search.tried)[limit] for limit in limits] == [0.001, 0.001]


@pytest.mark.parametrize(("really", "shape"), [(0.001, "broken"), (0.5, "interval")])
def test_a_region_is_called_broken_only_on_all_draws(monkeypatch, really, shape):
    def p_value(effect, at_the_gap):
        return at_the_gap if effect == 1.5 else 0.5 if abs(effect) < 3 else 0.001

    monkeypatch.setattr("regfrt.analysis.inference.interval.core_seconds", lambda comparison: 1)
    monkeypatch.setattr(
        "regfrt.analysis.inference.screening.Screen.p_value",
        lambda _, effect, side: p_value(effect, 0.001),
    )
    assert invert(lambda effect: p_value(effect, really))[1].shape == shape


def test_a_gap_counts_only_within_the_limits():
    tried = [(0, 0.5), (1, 0.025), (2, 0.5)]
    search = ExactInterval(level=0.975, shape="broken", resolution=1, tried=tried)
    assert search.is_broken_within(-1, None)
    assert not search.is_broken_within(-1, 0.5)
