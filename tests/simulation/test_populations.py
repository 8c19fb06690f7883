"""The generators against integrals, closed forms and examples that can be checked by eye."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from regfrt.errors import DataError, SpecError
from regfrt.simulation.population import Dice
from regfrt.simulation.scenario import Scenario
from regfrt.simulation.simulated_trial import observe
from regfrt.spec import load_document
from regfrt.support.package import SPECS

MANY = 40_000
UNIFORM = {"name": "x", "distribution": "uniform", "min": -2, "max": 2}
TIMED = {"type": "rmst", "time": "t", "event": {"column": "d", "value": 1}, "horizon": 4}


def draw(setting, effect=0.0, bias=0.0):
    return setting.population.draw(Dice(1, 0), MANY, effect, np.full(MANY, bias))


def true_means(setting):
    return setting.population.true_means(setting.cell.effect)


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * stats.sem(np.asarray(values, float))


def trial_average(function, density, limit, selection, share):
    """The mean of function(x) in the trial, where x has `density` and decides selection."""

    def total(function, intercept):
        def weighted(x):
            return function(x) * density(x) * special.expit(intercept + selection * x)

        return integrate.quad(weighted, -limit, limit, points=[0])[0]

    intercept = optimize.brentq(lambda guess: total(lambda x: 1, guess) - share, -9, 9)
    return total(function, intercept) / share


@pytest.mark.parametrize(
    "name", ["paper-50", "paper-300", "paper-as-printed", "paper-correlated", "negative-bias"]
)
def test_the_papers_scenarios_state_the_mean_of_its_effect(name):
    scenario = load_document(SPECS / "simulation" / f"{name}.yaml", Scenario)
    covariates, sizes = scenario.generator.covariates, scenario.grid.sizes[0]
    if len(covariates) == 2:
        density, limit = lambda total: (4 - abs(total)) / 16, 4
    else:
        variance = sum(0.6 ** abs(i - j) for i in range(5) for j in range(5))
        density, limit = lambda total: math.exp(-(total**2) / 2 / variance) / norm, 30
        norm = math.sqrt(2 * math.pi * variance)
    share, selection = 75 / (75 + sizes.external), covariates[0].selection
    expected = 0.4 + trial_average(lambda total: total, density, limit, selection, share)
    assert max(scenario.grid.effect) == pytest.approx(expected, abs=2e-4)


def test_selection_separates_the_trial_from_the_external_controls(setting):
    sizes = [{"treated": 10, "control": 10, "external": 20}]
    found = setting(generator={"covariates": [UNIFORM | {"selection": 1}]}, grid={"sizes": sizes})
    expected = trial_average(lambda x: x, lambda x: 0.25, 2, 1, 0.5)
    x = draw(found).covariates["x"]
    assert_mean(x[:MANY], expected)
    assert_mean(x[MANY:], -expected)


def test_continuous_outcomes_have_the_stated_moments(setting):
    generator = {"covariates": [], "mean": 3, "sd": 2, "external_sd": 0.5, "skewness": -1}
    sample = draw(setting(generator=generator), effect=0.7, bias=4)
    trial, external = (
        (sample.control.values[:MANY] - 3) / 2,
        (sample.control.values[MANY:] + 1) / 0.5,
    )
    for noise in (trial, external):
        for power, moment in ((1, 0), (2, 1), (3, -1)):
            assert_mean(noise**power, moment)
    np.testing.assert_allclose(sample.treated.values - sample.control.values[:MANY], 0.7)


def test_treatment_can_change_the_spread_and_outcomes_can_be_lost(setting):
    found = setting(
        generator={"covariates": [], "treated_sd": 0.5},
        grid={"sizes": [{"treated": MANY, "control": MANY, "external": MANY}], "effect": [0]},
        losses={"treated": 0.3, "external": 0.1},
        endpoint={"type": "continuous", "missing": "complete_cases"},
        inference={"draws": 1},
    )
    data = observe(found, 0)
    trial, treated = data.outcome.values[: 2 * MANY], data.assignments.treated[0]
    assert_mean(np.isnan(trial[treated]), 0.3)
    assert_mean(np.isnan(data.outcome.values[2 * MANY :]), 0.1)
    assert_mean(trial[~treated] ** 2, 1)
    assert_mean(trial[treated & ~np.isnan(trial)] ** 2, 0.25)


def test_a_boundary_is_the_effect_at_which_a_margin_is_just_true(planned):
    margins = {"risk_difference": -0.25, "risk_ratio": 1.5, "odds_ratio": 1}
    plan = planned(
        generator={"type": "binary", "risk": 0.5, "covariates": []},
        grid={"effect": [0, 2], "boundary": True},
        analyses=[
            {"id": measure, "borrowing": "none", "measure": measure, "null_effect": margin}
            for measure, margin in margins.items()
        ],
    )
    assert [cell.effect for cell in plan.cells] == pytest.approx([-math.log(3), math.log(3), 0, 2])
    holds = [
        [plan.setting(cell).null_holds(one) for one in plan.spec.analyses] for cell in plan.cells
    ]
    np.testing.assert_array_equal(holds, np.eye(4, 3))


def test_covariates_have_toeplitz_correlations_and_stated_levels(setting):
    normal = [{"name": name, "distribution": "normal"} for name in "abc"]
    levels = {"name": "g", "distribution": "categorical", "probabilities": [0.2, 0.5, 0.3]}
    values = draw(setting(generator={"covariates": [*normal, levels], "correlation": 0.6}))
    a, b, c, g = values.covariates.values()
    for product, expected in ((a * b, 0.6), (a * c, 0.36), (c * c, 1), (g == 1, 0.5)):
        assert_mean(product, expected)


@pytest.mark.parametrize("sharp", [True, False])
def test_modifiers_vary_the_effect_but_not_its_mean(setting, sharp):
    covariates = [UNIFORM | {"modifier": 1, "selection": 0.5}]
    sizes = [{"treated": 10, "control": 10, "external": 20}]
    generator = {"covariates": covariates, "sharp_null": sharp}
    found = setting(generator=generator, grid={"sizes": sizes})
    assert found.true_effect(found.spec.primary) == pytest.approx(0.6, abs=1e-12)
    sample = draw(found, effect=0.6)
    assert_mean(sample.treated.values - sample.control.values[:MANY], 0.6)
    null = draw(found)
    assert (null.treated.values == null.control.values[:MANY]).all() == sharp


def test_a_subgroup_has_the_true_effect_of_its_own_subjects(setting):
    def part(**subgroup):
        return setting(
            generator={"covariates": [UNIFORM | {"modifier": 0.5}]},
            subgroups={"part": {"covariate": "x", **subgroup}},
            analyses=[{"id": "a", "borrowing": "none", "subgroup": "part"}],
        )

    found = part(min=1)
    assert found.true_effect(found.spec.primary) == pytest.approx(0.6 + 0.5 * 1.5)
    with pytest.raises(SpecError, match="No simulated subject can belong"):
        part(min=3)


def test_the_true_odds_ratio_is_marginal_over_the_trials_covariates(setting):
    covariates = [UNIFORM | {"slope": 1.5, "selection": 1}]
    found = setting(
        generator={"type": "binary", "risk": 0.3, "covariates": covariates},
        grid={"sizes": [{"treated": 10, "control": 10, "external": 20}], "effect": [1]},
        analyses=[{"id": "odds", "borrowing": "none", "measure": "odds_ratio"}],
    )
    centre = trial_average(lambda x: x, lambda x: 0.25, 2, 1, 0.5)

    def risk(effect):
        def given(x):
            return special.expit(special.logit(0.3) + effect + 1.5 * (x - centre))

        return trial_average(given, lambda x: 0.25, 2, 1, 0.5)

    expected = special.logit(risk(1)) - special.logit(risk(0))
    assert found.true_effect(found.spec.primary) == pytest.approx(expected, abs=1e-5)
    sample = draw(found, effect=1)
    assert_mean(sample.treated.values, risk(1))
    assert_mean(sample.control.values[:MANY], risk(0))


@pytest.mark.parametrize("kind", ["rmst", "survival_probability"])
def test_survival_follows_proportional_hazards(setting, kind):
    generator = {"type": "survival", "median": 10, "shape": 1.5, "dropout": 0.05, "covariates": []}
    found = setting(generator=generator, endpoint={"type": kind, "horizon": 12})

    def survival(time, ratio):
        return 0.5 ** (ratio * (time / 10) ** 1.5)

    def mean(ratio):
        area = integrate.quad(survival, 0, 12, args=(ratio,))[0]
        return area if kind == "rmst" else survival(12, ratio)

    assert true_means(found) == pytest.approx((mean(math.exp(-0.6)), mean(1)))
    sample = draw(found, effect=0.6, bias=1)
    followed = math.exp(-0.05 * 12)
    assert_mean(sample.treated.time > 12, followed * survival(12, math.exp(-0.6)))
    assert_mean(sample.control.time[MANY:] > 12, followed * survival(12, math.e))


def test_subjects_of_a_cluster_share_an_intercept(setting):
    sample = draw(setting(generator={"covariates": [], "clusters": {"size": 2, "sd": 2}}))
    trial = sample.control.values[:MANY]
    assert_mean(trial[0::2] * trial[1::2], 4)
    assert_mean(trial[1:-1:2] * trial[2::2], 0)


def test_only_the_biased_share_changes_with_the_hidden_bias(setting):
    plain, shifted = (observe(setting(grid={"hidden_bias": [bias]}), 3) for bias in (0, 5))
    assert (plain.biased.sum(), shifted.biased.sum()) == (0, 12)
    expected = np.append(np.zeros(40), 5 * shifted.biased)
    np.testing.assert_allclose(plain.outcome.values - shifted.outcome.values, expected, atol=1e-12)


def test_resampling_keeps_subjects_whole_and_reports_those_left_out(tmp_path, planned, registry):
    endpoint = {"type": "continuous", "column": "y", "missing": "complete_cases"}
    covariates = {"sex": {"type": "categorical", "levels": ["F", "M"]}}
    generator = registry(["id,sex,y", "1,F,1", "2,M,5", "3,M,"], endpoint, covariates=covariates)
    plan = planned(base=tmp_path, generator=generator, endpoint={"type": "continuous"})
    found = plan.setting(plan.cells[0])
    sample = draw(found, effect=0.6, bias=2)
    expected = 1 + 4 * sample.covariates["sex"]
    np.testing.assert_allclose(sample.control.values, expected - 2 * (np.arange(2 * MANY) >= MANY))
    np.testing.assert_allclose(sample.treated.values, expected[:MANY] + 0.6)
    assert_mean(sample.covariates["sex"], 0.5)
    assert true_means(found) == pytest.approx((3.6, 3))
    assert "1 subject without outcome: never drawn." in plan.notes
    assert set(plan.inputs) == {"study.yaml", "registry.csv"}


def test_resampled_risks_move_by_the_odds_ratio(tmp_path, setting, registry):
    endpoint = {"type": "binary", "column": "y", "event": 1}
    generator = registry(["id,y", "1,1", "2,0", "3,0", "4,0"], endpoint)
    grid = {"effect": [math.log(3)]}
    found = setting(base=tmp_path, generator=generator, endpoint={"type": "binary"}, grid=grid)
    assert true_means(found) == pytest.approx((1 / 2, 1 / 4))
    sample = draw(found, effect=math.log(3), bias=math.log(3))
    assert_mean(sample.treated.values, 1 / 2)
    assert_mean(sample.control.values[:MANY], 1 / 4)
    assert_mean(sample.control.values[MANY:], 1 / 10)


def test_resampled_times_follow_the_kaplan_meier_curve(tmp_path, setting, registry):
    # The curve is 1 until time 1, 3/4 until time 3, and then 3/8.
    generator = registry(["id,t,d", "1,1,1", "2,2,0", "3,3,1", "4,5,0"], TIMED)
    endpoint, grid = {"type": "rmst", "horizon": 4}, {"effect": [math.log(2)]}
    found = setting(base=tmp_path, generator=generator, endpoint=endpoint, grid=grid)
    assert true_means(found) == pytest.approx((2 + 2 * 3 / 4, 1 + 2 * 3 / 4 + 3 / 8))
    sample = draw(found, effect=math.log(2))
    # A third is censored at time 2, and the others at time 5.
    assert_mean(sample.treated.event & (sample.treated.time == 2), 1 / 4)
    assert_mean(sample.control.event & (sample.control.time == 1), 1 / 4)
    assert_mean(sample.control.event & (sample.control.time == 3), 3 / 8 * 2 / 3)
    assert_mean(~sample.control.event & (sample.control.time == 2), 3 / 4 * 1 / 3)


def test_data_without_any_event_cannot_be_resampled(tmp_path, planned, registry):
    generator = registry(["id,y", "1,0", "2,0"], {"type": "binary", "column": "y", "event": 1})
    with pytest.raises(DataError, match="nothing to resample"):
        planned(base=tmp_path, generator=generator, endpoint={"type": "binary"})


def test_curves_are_centred_and_a_registry_can_have_other_slopes(setting):
    covariates = [UNIFORM | {"slope": 1, "external_slope": -2}, UNIFORM | {"name": "z"}]
    curves = [
        {"shape": "sine", "of": ["x"], "frequency": 2},
        {"shape": "square", "of": ["z"], "coefficient": 0.6},
        {"shape": "absolute", "of": ["z"]},
        {"shape": "linear", "of": ["x", "z"], "coefficient": 0.3},
    ]
    sample = draw(setting(generator={"covariates": covariates, "curves": curves, "sd": 1e-9}))
    x, z = sample.covariates.values()
    curved = np.sin(2 * x) + 0.6 * (z**2 - 4 / 3) + (np.abs(z) - 1) + 0.3 * x * z
    np.testing.assert_allclose(
        sample.control.values, curved + np.repeat([1, -2], MANY) * x, atol=1e-4
    )


def test_a_competing_event_lowers_the_incidence_as_in_the_closed_form(setting):
    generator = {"type": "survival", "median": math.log(2), "competing": 0.5, "covariates": []}
    sizes = [{"treated": MANY, "control": MANY, "external": 0}]
    found = setting(
        generator=generator,
        endpoint={"type": "cumulative_incidence", "horizon": 2},
        grid={"sizes": sizes},
        inference={"draws": 1},
    )
    risks = [rate / (rate + 0.5) * -math.expm1(-2 * (rate + 0.5)) for rate in (math.exp(-0.6), 1)]
    assert true_means(found) == pytest.approx(risks)
    data = observe(found, 0)
    treated, seen = data.assignments.treated[0], data.outcome.event & (data.outcome.time <= 2)
    assert_mean(seen[treated], risks[0])
    assert_mean(seen[~treated], risks[1])
    assert not (data.outcome.event & data.outcome.competing).any()


def cox(data, strata):
    """The log ratio and its standard error, by the partial likelihood of untied times."""
    size = len(data.assignments.treated[0])
    order, parts = np.argsort(-data.outcome.time[:size]), []
    for stratum in np.unique(strata):
        rows = order[strata[order] == stratum]
        treated, event = data.assignments.treated[0][rows], data.outcome.event[rows]
        parts.append(np.array([treated, np.cumsum(treated), np.cumsum(~treated)])[:, event])
    treated, ones, zeros = np.hstack(parts)

    def shares(log_ratio):
        return ones * math.exp(log_ratio) / (ones * math.exp(log_ratio) + zeros)

    found = optimize.brentq(lambda guess: (treated - shares(guess)).sum(), -3, 3)
    return found, (shares(found) * (1 - shares(found))).sum() ** -0.5


@pytest.mark.parametrize("strata", [[], ["g"]])
def test_the_true_hazard_ratio_is_what_cox_finds_in_a_very_large_trial(setting, strata):
    levels = {"name": "g", "distribution": "categorical", "probabilities": [0.5, 0.5], "slope": 3}
    follow_up = {"dropout": 0.3, "treated_dropout": 0.02, "follow_up": 1, "accrual": 6}
    generator = {"type": "survival", "median": 2, "shape": 1.5, **follow_up}
    changes = {
        "endpoint": {"type": "hazard_ratio", "strata": strata},
        "grid": {"sizes": [{"treated": 2 * MANY, "control": MANY, "external": 0}], "effect": [1]},
        "inference": {"draws": 1},
        "analyses": [{"id": "cox", "borrowing": "none"}],
    }
    found = setting(generator=generator | {"covariates": [levels]}, **changes)
    data, truth = observe(found, 0), found.true_effect(found.spec.primary)
    estimate, error = cox(data, data.covariates["g"] * len(strata))
    assert abs(estimate - truth) < 4 * error
    # Within a stratum the hazards are proportional, and the ratio is the generator's.
    assert (truth == pytest.approx(-1, abs=1e-4)) == bool(strata)


def test_a_resampled_hazard_ratio_is_that_of_the_stretched_times(tmp_path, setting, registry):
    rng = np.random.default_rng(2)
    times, events = rng.weibull(2, 3000), rng.random(3000) < 0.7
    rows = [f"{at},{times[at]},{int(events[at])}" for at in range(3000)]
    found = setting(
        base=tmp_path,
        generator=registry(["id,t,d", *rows], TIMED),
        endpoint={"type": "hazard_ratio"},
        grid={"sizes": [{"treated": MANY, "control": MANY, "external": 0}], "effect": [0.3]},
        inference={"draws": 1},
        analyses=[{"id": "cox", "borrowing": "none"}],
    )
    estimate, error = cox(observe(found, 0), np.zeros(2 * MANY))
    assert abs(estimate - found.true_effect(found.spec.primary)) < 4 * error


def test_without_replacement_nobody_is_drawn_twice(tmp_path, setting, registry):
    rows = ["id,y,x", *(f"{number},{number},{number % 7}" for number in range(70))]
    endpoint, covariates = {"type": "continuous", "column": "y"}, {"x": {"type": "numeric"}}
    generator = registry(rows, endpoint, covariates=covariates)
    changes = {
        "base": tmp_path,
        "endpoint": {"type": "continuous"},
        "grid": {"effect": [0], "hidden_bias": [0]},
        "analyses": [{"id": "a", "borrowing": "prognostic"}],
    }
    with pytest.raises(SpecError, match="must be false where a prognostic score is learnt"):
        setting(generator=generator, **changes)
    found = setting(generator=generator | {"replacement": False}, **changes)
    assert sorted(observe(found, 0).outcome.values) == list(range(70))
    changes["grid"]["sizes"] = [{"treated": 20, "control": 21, "external": 30}]
    with pytest.raises(SpecError, match="needs 71 subjects, but only 70"):
        setting(generator=generator | {"replacement": False}, **changes)


def test_the_trial_can_come_from_a_source_of_its_own(tmp_path, setting, registry):
    sources = [{"name": name, "file": "registry.csv", "where": {"from": name}} for name in "ab"]
    data = {"subject": "id", "arm": {"column": "arm", "treated": 1, "control": 0}}
    generator = registry(
        ["id,from,y", "1,a,1", "2,a,2", "3,b,10", "4,b,20"],
        {"type": "continuous", "column": "y"},
        data=data | {"external": sources},
    )
    changes = {"base": tmp_path, "endpoint": {"type": "continuous"}}
    found = setting(generator=generator | {"trial_source": "b"}, **changes)
    outcomes = draw(found).control.values
    assert (set(outcomes[:MANY]), set(outcomes[MANY:])) == ({10, 20}, {1, 2})
    assert true_means(found) == pytest.approx((15.6, 15))
    with pytest.raises(SpecError, match="has a, b"):
        setting(generator=generator | {"trial_source": "c"}, **changes)
