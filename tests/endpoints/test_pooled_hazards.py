"""External controls in a hazard ratio: the weighted Cox model, its test, a bound and a prior."""

import json
import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from regfrt import analyze
from regfrt.data.survival import kaplan_meier, weighted_survival
from regfrt.endpoints.time_to_event.fitting.cox import cox
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.errors import DataError, SpecError
from regfrt.report import balance
from regfrt.report.context import Context
from regfrt.spec import load_spec
from regfrt.support.package import SPECS
from tests.submission import in_r

FULL, BOUND = {"borrowing": "full"}, {"borrowing": "full", "bias_bound": 1.1}
PRIOR = {"borrowing": "robust_prior", "prior": {"weight": 0.5, "heterogeneity": 0.1}}


def spec_of(*analyses, covariates=(), draws=19, **keys):
    return {
        "spec_version": 1,
        "study": {"id": "pooled"},
        "data": {
            "subject": "id",
            "arm": {"column": "arm", "treated": 1, "control": 0},
            "external": [{"name": "registry"}],
        },
        "covariates": {name: {"type": "numeric"} for name in covariates},
        "endpoints": {
            "os": {"type": "hazard_ratio", "time": "time", "event": {"column": "dead", "value": 1}}
            | keys
        },
        "inference": {"draws": draws, "alpha": 0.025, "alternative": "less"},
        "analyses": in_r.numbered(analyses),
    }


def study(trial=150, external=300, ratio=0.6, followed=None, seed=3):
    """The trial is followed for one to three years, and the registry alike or until `followed`."""
    random, size = np.random.default_rng(seed), trial + external
    x, arm = random.normal(size=size), (np.arange(size) < trial) & (np.arange(size) % 3 > 0)
    time = random.exponential(2 * np.exp(0.5 * x) / np.where(arm, ratio, 1))
    end = random.uniform(1, 3, size)
    end[trial:] = followed or end[trial:]
    table = pd.DataFrame({"id": np.arange(size), "arm": 1 * arm, "x": x})
    table = table.assign(time=np.minimum(time, end), dead=1 * (time <= end))
    return table[:trial], table[trial:]


def test_the_melanoma_trials_give_the_reference_values(shared):
    expected = json.loads((shared / "reference" / "trials.json").read_text())["melanoma"]
    spec = load_spec(SPECS / "melanoma-pooled.yaml").model_dump(mode="json")
    spec["inference"]["draws"] = 19
    spec["analyses"][0]["covariates"] = []
    data = (pd.read_csv(shared / "data" / name) for name in ("e1690.csv", "e1684.csv"))
    results = analyze(spec, *data)
    pooled, bounded = results["pooled"], results["bounded"].bounded
    found = {
        "weighted_cox": (pooled.estimate, pooled.se),
        "trial_alone": (pooled.trial_only_estimate, pooled.trial_only_se),
        "discrepancy_without_covariates": (
            math.exp(bounded.control_difference),
            bounded.control_difference_se,
        ),
    }
    for name, figures in found.items():
        assert figures == pytest.approx((expected[name]["estimate"], expected[name]["se"]), 1e-7)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_subject_s_influence_is_the_slope_of_the_estimate_in_its_weight(ties):
    random = np.random.default_rng(1)
    time = np.ceil(random.exponential(4, 40))
    times = FollowUp.seen(
        time,
        random.random(40) < 0.8,
        entry=np.floor(time * random.random(40) / 2),
        strata=random.integers(2, size=40),
        ties=ties,
    )
    group, weights = random.random(40) < 0.5, random.uniform(0.2, 2, 40)
    fit = cox(times, group, weights)
    slopes = [
        (cox(times, group, weights + 1e-6 * step).estimate - fit.estimate) / 1e-6
        for step in np.eye(40)
    ]
    # R's residuals, which these are, leave out that Efron's method averages the weights of a tie.
    assert slopes == pytest.approx(fit.influence, abs=1e-5 if ties == "breslow" else 0.02)


def test_a_tiny_trial_s_p_value_is_that_of_its_pooled_scores_by_brute_force():
    time = np.array([1.0, 2, 3, 4, 5, 6, 7, 2.5, 3.5, 0.5, 5.5, 9, 8])
    dead = np.array([1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 1, 1, 0])
    table = pd.DataFrame({"id": range(13), "time": time, "dead": dead})
    table["arm"] = [0, 0, 1, 0, 1, 1, 1] + [0] * 6
    result = analyze(spec_of(FULL, draws=35), table[:7], table[7:]).primary

    time, dead = np.minimum(time, 7), dead * (time <= 7)
    hazards = dead / np.array([(time >= one).sum() for one in time])
    scores = dead - np.array([hazards[time <= one].sum() for one in time])

    def difference(treated):
        return scores[list(treated)].mean() - np.delete(scores, treated).mean()

    every = np.array([difference(treated) for treated in combinations(range(7), 4)])
    assert result.enumerated
    assert result.p_value == pytest.approx((every <= difference((2, 4, 5, 6)) + 1e-12).mean())


def test_longer_follow_up_alone_does_not_drive_the_selection():
    def borrowed_and_bias(followed):
        analyses = {"borrowing": "conformal", "threshold": 0.2}, FULL
        results = analyze(
            spec_of(*analyses, covariates=["x"], draws=1), *study(3000, 3000, 1, followed)
        )
        selective, full = results.analyses
        return selective.borrowed / 3000, math.log(selective.estimate / full.estimate)

    # Without censoring the registry as the trial is, the share falls by 0.1 and the log by 0.2.
    assert borrowed_and_bias(10) == pytest.approx(borrowed_and_bias(None), abs=0.03)


def test_shorter_follow_up_is_warned_of_until_the_end_is_common():
    def codes(**keys):
        spec = spec_of({"borrowing": "conformal", "threshold": 0.2}, **keys)
        return analyze(spec, *study(followed=1)).primary.warning_codes

    assert "follow_up_differs" in codes()
    assert "follow_up_differs" not in codes(end_of_follow_up=1)


def test_a_common_end_is_the_same_as_censoring_the_data_by_hand():
    data = study(followed=10)
    by_hand = [
        one.assign(time=one["time"].clip(upper=2), dead=one["dead"] * (one["time"] <= 2))
        for one in data
    ]
    ended = analyze(spec_of(FULL, BOUND, end_of_follow_up=2), *data)
    assert ended.analyses == analyze(spec_of(FULL, BOUND), *by_hand).analyses
    assert any("end of follow-up" in note for note in ended.data.notes)
    with pytest.raises(DataError, match="never at risk"):
        late = [one.assign(entry=one["time"] * 0.9) for one in data]
        analyze(spec_of(FULL, end_of_follow_up=2, entry="entry"), *late)


def test_a_margin_and_the_asymptotic_figures_rest_on_the_external_data():
    result = analyze(spec_of(FULL | {"null_effect": 1.3}), *study()).primary
    assert (result.test, result.guarantee) == ("wald", "rests_on_external_data")
    assert result.p_value == pytest.approx(
        stats.norm.cdf(math.log(result.estimate / 1.3) / result.se)
    )


def test_the_bound_and_the_prior_follow_from_the_effect_and_the_discrepancy():
    """By the formulas in t, d, their variances and their covariance."""
    bounded, prior = analyze(spec_of(BOUND, PRIOR), *study()).analyses
    (t, treated_se), (_, control_se) = prior.posterior.treated_data, prior.posterior.control_data
    d, vd = bounded.bounded.control_difference, bounded.bounded.control_difference_se**2
    c, vt = control_se**2, treated_se**2 + control_se**2
    assert t == pytest.approx(math.log(bounded.trial_only_estimate))
    assert math.sqrt(vt) == pytest.approx(bounded.trial_only_se, rel=0.1)
    assert math.log(bounded.estimate) == pytest.approx(t - c / vd * d)
    assert bounded.se**2 == pytest.approx(vt - c**2 / vd)

    totals = vd + np.array([2 * 0.1**2, 1])
    weights = stats.norm.pdf(d, 0, np.sqrt(totals))
    weights, means, sds = weights / weights.sum(), t - c * d / totals, np.sqrt(vt - c**2 / totals)
    assert prior.posterior.weight == pytest.approx(weights[0])
    assert math.log(prior.estimate) == pytest.approx(weights @ means)
    assert prior.p_value == pytest.approx(weights @ stats.norm.cdf(means / sds))
    for result in (bounded, prior):
        assert result.ci[0] < result.estimate < result.ci[1]
        assert [test.guarantee for test in result.tests] == ["rests_on_external_data", "exact"]


def test_at_its_tipping_point_each_test_just_rejects():
    data = study(ratio=0.7)

    def run(alpha, bound=1.1, weight=0.5):
        prior = PRIOR | {"prior": {"weight": weight, "heterogeneity": 0.1}}
        spec = spec_of(BOUND | {"bias_bound": bound}, prior)
        spec["inference"]["alpha"] = alpha
        return analyze(spec, *data).analyses

    # At a level equal to its p-value, the tipping point of each is what it assumes.
    bounded, prior = (one.p_value for one in run(0.025, 1.02, 0.3))
    assert run(bounded)[0].bounded.tipping_point == pytest.approx(1.02)
    assert run(prior)[1].posterior.tipping_point == pytest.approx(0.3)


def test_a_source_or_an_arm_with_too_few_events_withholds_the_conclusion():
    trial, external = study()
    for data, why in (
        ((trial, external.assign(dead=1 * (external["id"] < 153))), "only 3 events"),
        ((trial.assign(dead=trial["dead"] * (1 - trial["arm"])), external), "standard error"),
    ):
        full, *assumed = analyze(spec_of(FULL, BOUND, PRIOR), *data).analyses
        assert full.guarantee == "exact" or "censoring_differs_by_arm" in full.warning_codes
        for result in assumed:
            assert (result.test, result.rejected) == ("withheld", False)
            assert why in " ".join(result.warnings)
    assert "bounded_hazard_ratio" in full.fallbacks_observed
    assert full.se > 1


def test_the_reviewer_s_weights_balance_a_shifted_registry():
    trial, external = study(600, 3000)
    results = analyze(
        spec_of(FULL, covariates=["x"], draws=1), trial, external[:2000].query("x < 0 or id % 2")
    )
    context = Context(results.spec, results)
    before, after = balance.compared(context, results)[1][0]
    assert (before > 0.2, abs(after) < 0.05) == (True, True)
    odds = balance.weights(results)
    assert f"{odds.sum() ** 2 / (odds**2).sum():,.1f}" in balance.weighting_note(context)


def test_a_whole_weight_in_a_curve_is_so_many_copies_of_the_subject():
    time, event, entry = np.array([[1, 2, 2, 3, 5], [1, 1, 0, 1, 0], [0, 0, 1, 2, 1]], float)
    weights = np.array([2, 1, 3, 1, 2])
    copies = kaplan_meier(*(np.repeat(one, weights) for one in (time, event, entry)))
    moments, heights = weighted_survival(time, event == 1, entry, 1.0 * weights)
    assert heights == pytest.approx([copies.survival_at(one) for one in moments])


@pytest.mark.parametrize(
    ("analysis", "keys", "words"),
    [
        (FULL | {"bias_bound": 0.1}, {}, "is a ratio here"),
        (FULL | {"estimator": "log_rank"}, {}, "use `weighted_cox`"),
        (
            FULL | {"variance_ratio": {"cap": 2}},
            {},
            "by a variance ratio, and `weighted_cox` does not",
        ),
        (
            FULL | {"models": {"sampling": "lasso"}},
            {},
            "of your choice, and `weighted_cox` does not",
        ),
        (
            FULL | {"sensitivity": {"external_shifts": [1]}},
            {},
            "outcomes' values, and `weighted_cox` does not",
        ),
        (FULL, {"strata": ["site"]}, "which only the trial has"),
        ({"borrowing": "adaptive_lasso"}, {}, "no estimator of a hazard ratio goes with"),
        ({"borrowing": "conformal", "null_effect": 1.2}, {}, "selective borrowing"),
        (FULL, {"end_of_follow_up": 2, "landmarks": [3]}, "must not precede"),
    ],
)
def test_what_cannot_be_pooled_is_refused(analysis, keys, words):
    with pytest.raises(SpecError, match=words):
        load_spec(spec_of(analysis, **keys))


@in_r.needs_r
def test_r_agrees_by_its_own_coxph(tmp_path):
    analyses = [FULL, FULL | {"null_effect": 1.2}, in_r.CONFORMAL, in_r.ADAPTIVE, BOUND, PRIOR]
    analyses = [one | {"endpoint": name} for name in ("hazard", "efron") for one in analyses]
    design = {"design": "complete"}
    results = in_r.simulated_study(analyses, 90, 9, randomization=design)
    assert "withheld" not in {one.test for one in results.analyses}
    trusted = in_r.trusted(in_r.check(in_r.write(results, tmp_path)))
    for name in ("a0", "a2", "a3", "a6", "a8", "a9"):
        assert not {"ESTIMATE", "SE", "PVALUE", "EFFBORR"} & trusted[f"ADRES of {name}"]
