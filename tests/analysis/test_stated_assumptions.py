"""Testing twice and the robust prior, against numerical integration of their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.special import expit

import regfrt

ONE_SIDED = {"draws": 199, "alternative": "greater", "alpha": 0.025}
PLAIN = {"covariates": {}, "inference": ONE_SIDED}
PRIOR = {"borrowing": "robust_prior", "prior": {"weight": 0.6, "heterogeneity": 0.1}}


def study(effect=0.45, biases=(0.0, 0.1), sign=1):
    """Simulated: 50 treated, 25 controls, and sources of 300 and 100, of exactly these means."""
    random, groups, start = np.random.default_rng(2), [], 0
    for size, mean in zip((50, 25, 300, 100), (effect, 0, *biases), strict=True):
        y = sign * (stats.zscore(random.normal(size=size)) + mean)
        arm = "placebo" if groups else "drug"
        groups.append(pd.DataFrame({"id": range(start, start + size), "arm": arm, "y": y}))
        start += size
    return pd.concat(groups[:2]), {"large": groups[2], "small": groups[3]}


def arms(trial):
    return [trial["y"][trial["arm"] == arm] for arm in ("drug", "placebo")]


def bounded(bound, **keys):
    return {"borrowing": "full", "bias_bound": bound, "variance_ratio": {"fixed": 1}, **keys}


def twice(trial, external, bound, null=0.0):
    """Equal weights for all 425 controls, each group's sample variance, and Welch's t."""
    (treated, control), outside = arms(trial), pd.concat(external.values())["y"]
    everyone, share = pd.concat([control, outside]), 400 / 425
    ours, shared = control.sem() ** 2, treated.sem() ** 2
    rest = everyone.var(ddof=0) / 425 - (1 - share) ** 2 * ours
    parts = [
        (treated.mean() - control.mean(), [(shared, 49), (ours, 24)]),
        (
            treated.mean() - everyone.mean() - share * bound,
            [(shared, 49), ((1 - share) ** 2 * ours, 24), (rest, 399)],
        ),
    ]
    z, variances = [], []
    for estimate, pieces in parts:
        variances.append(sum(piece for piece, _ in pieces))
        freedom = variances[-1] ** 2 / sum(piece**2 / df for piece, df in pieces)
        z.append(stats.norm.isf(stats.t.sf((estimate - null) / variances[-1] ** 0.5, freedom)))
    rho, top = (shared + (1 - share) * ours) / np.prod(variances) ** 0.5, max(z)

    def both_below(first):
        return stats.norm.pdf(first) * stats.norm.cdf((top - rho * first) / (1 - rho**2) ** 0.5)

    return 1 - integrate.quad(both_below, -12, top, epsabs=1e-13)[0]


@pytest.mark.parametrize("bound", [0, 0.05, 0.5])
def test_testing_twice_is_the_integral_of_the_joint_normal_law(analyze, bound):
    data = study()
    results = analyze(*data, bounded(bound), {"borrowing": "none"}, **PLAIN)
    result, found = results["a0"], results["a0"].bounded
    assert found.p == pytest.approx(twice(*data, bound), rel=1e-6)
    assert twice(*data, bound, null=found.ci[0]) == pytest.approx(0.025, rel=1e-6)
    assert twice(*data, found.tipping_point) == pytest.approx(0.025, rel=1e-6)
    assert found.control_difference == pytest.approx(0.025)
    assert (result.guarantee, result.p_value) == ("rests_on_external_data", found.p)
    assert result.rejected == (bound < found.tipping_point)
    assert result.p_exact == results["a1"].p_exact


def test_the_other_side_is_the_mirror_image(analyze):
    upwards = analyze(*study(), bounded(0.05), **PLAIN).primary.bounded
    inference = ONE_SIDED | {"alternative": "less"}
    down = analyze(
        *study(sign=-1), bounded(0.05), covariates={}, inference=inference
    ).primary.bounded
    assert (down.p, down.tipping_point) == pytest.approx((upwards.p, upwards.tipping_point))
    assert down.ci == pytest.approx((-upwards.ci[1], -upwards.ci[0]))
    both = analyze(*study(), bounded(0.05), covariates={}).primary.bounded
    assert both.p == pytest.approx(2 * upwards.p)


@pytest.mark.parametrize(("effect", "rejected"), [(0.1, False), (1.0, True)])
def test_no_tipping_point_where_the_bound_does_not_matter(analyze, effect, rejected):
    result = analyze(*study(effect), bounded(0.1), **PLAIN).primary
    assert (result.bounded.tipping_point, result.rejected) == (None, rejected)


@pytest.mark.parametrize("biases", [(0.0, 0.1), (-0.6, -0.4)])
def test_the_posterior_is_the_integral_of_prior_times_likelihood(analyze, biases):
    trial, external = study(biases=biases)
    treated, control = arms(trial)
    precisions = np.array([1 / (one["y"].sem() ** 2 + 0.01) for one in external.values()])
    centre = precisions @ biases / precisions.sum()
    informative = stats.norm(centre, (1 / precisions.sum() + 0.01) ** 0.5)
    vague = stats.norm(centre, 5 * control.sem())
    means = np.linspace(-9, 9, 180_001)
    prior = 0.6 * informative.pdf(means) + 0.4 * vague.pdf(means)
    likelihood = stats.norm.pdf(control.mean(), means, control.sem())
    posterior = prior * likelihood / (prior @ likelihood)

    def above(effect):
        return posterior @ stats.norm.sf(means + effect, treated.mean(), treated.sem())

    results = analyze(trial, external, PRIOR, {"borrowing": "none"}, **PLAIN)
    result, found = results["a0"], results["a0"].posterior
    assert found.probability_greater == pytest.approx(above(0), rel=1e-7)
    assert found.mean == result.estimate == pytest.approx(treated.mean() - posterior @ means)
    limits = [optimize.brentq(lambda at, q=q: above(at) - q, -5, 5) for q in (0.975, 0.025)]
    assert found.interval == result.ci == pytest.approx(limits, abs=1e-7)
    weight = 0.6 * informative.pdf(means) @ likelihood / (prior @ likelihood)
    assert found.weight == pytest.approx(weight)
    curvature = -np.gradient(np.gradient(np.log(prior), means), means)
    worth = prior @ curvature / prior.sum() * control.var()
    assert found.prior_subjects == pytest.approx(worth, rel=1e-4)
    assert (result.guarantee, result.rejected) == ("rests_on_external_data", above(0) > 0.975)
    assert result.p_exact == results["a1"].p_exact


def registry_like(outcome, mean, sd, size=4000):
    """Simulated, without an effect: a trial of 400 around 0, and a source elsewhere in age."""
    random = np.random.default_rng(5)
    age = np.append(random.normal(size=400), random.normal(mean, sd, size))
    table = pd.DataFrame({"id": range(len(age)), "age": age, "y": outcome(age, random)})
    table["arm"] = np.where((table["id"] < 400) & (table["id"] % 2), "drug", "placebo")
    return table[:400], {"registry": table[400:]}


BY_AGE = {"covariates": {"age": {"type": "numeric"}}, "inference": ONE_SIDED}
CURVES = {"square": np.square, "absolute": np.abs, "sine": lambda age: np.sin(2 * age + 1)}


@pytest.mark.parametrize("curve", CURVES)
def test_a_wider_source_is_taken_to_the_trials_covariates_along_any_curve(analyze, curve):
    def outcome(age, random):
        return CURVES[curve](age) + 0.1 * random.normal(size=len(age))

    trial, external = registry_like(outcome, -0.7, 1.8)
    results = analyze(trial, external, PRIOR, {"borrowing": "full", "bias_bound": 0}, **BY_AGE)
    truths, mean = CURVES[curve](trial["age"]), results["a0"].posterior.sources["registry"][0]
    # What the terms cannot follow is averaged over the population, and not over this trial.
    assert mean == pytest.approx(truths.mean(), abs=truths.sem())
    share = results["a1"].bounded.external_share
    assert results["a1"].control_mean == pytest.approx(
        share * mean
        + (1 - share) * (results["a1"].treated_mean - results["a1"].trial_only_estimate)
    )
    assert results.selection["a1"]["weight"].sum() == pytest.approx(400 * share)


def test_a_risk_is_not_carried_along_a_straight_line(analyze):
    def outcome(age, random):
        return (random.random(len(age)) < expit(2 * age - 1.5)).astype(int)

    trial, external = registry_like(outcome, -1.2, 1, 20_000)
    endpoints = {"y": {"type": "binary", "column": "y", "event": 1}}
    results = analyze(trial, external, PRIOR, endpoints=endpoints, **BY_AGE)
    mean, se = results.primary.posterior.sources["registry"]
    assert abs(mean - expit(2 * trial["age"] - 1.5).mean()) < 3 * se < 0.04
    assert (
        "one of two models is about right" in results.spec.validity_of(results.spec.primary).reason
    )


@pytest.mark.parametrize("method", [bounded(0.1), PRIOR])
def test_a_source_that_ends_within_the_trials_range_is_not_extrapolated(analyze, method):
    trial, external = registry_like(lambda age, random: age + random.normal(size=len(age)), 0, 1)
    younger = {"registry": external["registry"].query("age < 1")}
    result = analyze(trial, younger, method, **BY_AGE).primary
    assert (result.guarantee, result.rejected) == ("none", False)
    outside = (trial["age"] > younger["registry"]["age"].max()).sum()
    assert (
        f"{outside} of the trial's 400" in result.warnings[result.warning_codes.index("no_overlap")]
    )


@pytest.mark.parametrize(("sd", "warned"), [(1, False), (1.8, True)])
def test_linear_working_models_are_checked_beyond_the_means(analyze, sd, warned):
    trial, external = registry_like(
        lambda age, random: age + random.normal(size=len(age)), -0.5, sd
    )
    results = analyze(trial, external, {"borrowing": "full"}, bounded(0.1), **BY_AGE)
    assert any("the spread of age" in text for text in results["a0"].warnings) == warned
    assert "unbalanced_covariates" not in results["a1"].warning_codes


@pytest.mark.parametrize("covariates", [["sex"], ["age", "sex"]])
def test_a_source_of_men_says_nothing_of_a_trial_with_women(frames, analyze, covariates):
    near, men = frames[1]["near"], frames[1]["far"].assign(sex="M")
    method = {**PRIOR, "covariates": covariates}
    both = analyze(frames[0], {"near": near, "men": men}, method).primary
    assert (list(both.posterior.sources), both.borrowed) == (["near"], 30)
    assert "'men' is left out of the prior" in both.warnings[both.warning_codes.index("no_overlap")]
    results = analyze(
        frames[0], {"men": men}, method, {"borrowing": "none", "covariates": covariates}
    )
    assert (results["a0"].guarantee, results["a0"].p_exact) == ("none", results["a1"].p_exact)
    assert "no external source can enter" in results["a0"].warnings[0]


def test_an_estimate_outside_the_interval_under_a_bound_is_a_conflict(analyze):
    result = analyze(*study(0.7, biases=(0.7, 0.7)), bounded(0.2), **PLAIN).primary
    assert result.rejected and result.estimate < result.ci[0]
    assert result.warning_codes[0] == "sign_conflict"


def test_values_filled_in_outside_the_trial_are_a_bias(analyze):
    trial, external = study()
    external["small"]["y"] = external["small"]["y"].mask(external["small"]["id"] % 4 == 0)
    endpoints = {"y": {"type": "continuous", "column": "y", "missing": {"value": -2}}}
    result = analyze(trial, external, bounded(0.1), endpoints=endpoints, **PLAIN).primary
    assert (
        "25 external outcomes" in result.warnings[result.warning_codes.index("biased_by_the_spec")]
    )


def test_values_filled_in_for_the_trial_alone_bias_a_pooled_estimate(analyze):
    trial, external = study()
    trial["y"] = trial["y"].mask(trial["id"] % 5 == 0)
    endpoints = {"y": {"type": "continuous", "column": "y", "missing": {"value": -2}}}
    result = analyze(trial, external, {"borrowing": "full"}, endpoints=endpoints, **PLAIN).primary
    warning = result.warnings[result.warning_codes.index("biased_by_the_spec")]
    assert "20% of the trial's outcomes and 0% of the external" in warning
    assert result.guarantee == "exact"


@pytest.mark.parametrize("method", [bounded(0.1), PRIOR])
def test_external_controls_that_contradict_the_assumption_draw_a_warning(analyze, method):
    for biases, warned in (((-1.5, -1.5), True), ((0, 0), False)):
        result = analyze(*study(biases=biases), method, **PLAIN).primary
        assert ("external_conflict" in result.warning_codes) == warned


@pytest.mark.parametrize("method", [bounded(0.05), PRIOR])
def test_a_control_arm_without_events_has_a_defined_result(analyze, method):
    trial, external = study()
    trial["y"] = (trial["y"] > 1) & (trial["arm"] == "drug")
    external = {name: one.assign(y=one["y"] > 1.8) for name, one in external.items()}
    endpoints = {"y": {"type": "binary", "column": "y", "event": True}}
    result = analyze(trial, external, method, endpoints=endpoints, **PLAIN).primary
    assert result.ci[0] < trial["y"].sum() / 50 - 0.02 < result.ci[1]


def test_multiplicity_adjusts_the_p_value_that_decides(analyze):
    family = {"method": "holm", "analyses": ["a0", "a1"]}
    results = analyze(*study(), bounded(0), {"borrowing": "none"}, multiplicity=family, **PLAIN)
    assert results["a0"].p_adjusted == pytest.approx(2 * results["a0"].bounded.p)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"borrowing": "robust_prior"}, "has no default"),
        ({"borrowing": "robust_prior", "prior": {"weight": 0.5}}, "heterogeneity"),
        ({"borrowing": "conformal", "bias_bound": 0.1}, "only to `borrowing: full`"),
        ({**PRIOR, "borrowing": "full"}, "only to `borrowing: robust_prior`"),
        (
            {"borrowing": "full", "bias_bound": 0.1, "estimator": "ipw"},
            "For that borrowing, use `aipw`",
        ),
    ],
)
def test_an_assumption_must_be_stated_in_full_and_where_it_counts(analyze, keys, words):
    with pytest.raises(regfrt.SpecError, match=words):
        analyze(*study(), keys, **PLAIN)
