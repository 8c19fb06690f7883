"""Approximate results are right, warned of or withheld. The cases are simulated."""

import math
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import regfrt
from regfrt.cli import app
from regfrt.report.synopsis import warnings as in_the_synopsis

DIFFERENCE = {"borrowing": "none", "estimator": "difference_in_means"}
GREATER = {"draws": 199, "alternative": "greater", "alpha": 0.025}
CLUSTERS = {"design": "clusters", "cluster": "site"}


@pytest.fixture
def case(cases):
    """Analyses a case, after `change` has had its spec's content and its trial."""

    def run(name, change=None, file="spec.yaml"):
        if change is None:
            return regfrt.analyze(cases / name / file, jobs=1)
        spec = regfrt.load_spec(cases / name / file).model_dump(exclude_unset=True)
        trial = pd.read_csv(cases / name / "trial.csv")
        change(spec, trial)
        return regfrt.analyze(spec, trial, jobs=1)

    return run


def command(*call):
    return " ".join(CliRunner().invoke(app, list(map(str, call))).output.split())


def arms(sizes, outcomes, **columns):
    names = np.repeat(["drug", "placebo"], sizes)
    return pd.DataFrame({"id": range(sum(sizes)), "arm": names, "y": outcomes, **columns})


def test_without_covariates_the_adjusted_hazard_ratio_is_coxs(case):
    result = case("ancova-hazard-interval")["ancova"]
    assert (result.se, *result.ci) == pytest.approx((0.305, 0.100, 0.332), abs=5e-4)


def test_an_arm_without_events_leaves_the_adjusted_ratio_below_one(case):
    results = case("ancova-hazard-interval", file="spec-no-events.yaml")
    assert results["ancova"].ci[1] == pytest.approx(0.721, abs=5e-4)
    assert results["margin"].rejected
    assert "no subject of the treated arm had the event" in results["margin"].warnings[0]


def test_the_adjusted_ratios_error_comes_from_residuals_at_the_estimate(case):
    """The values are from coxph's information and score residuals at the adjusted ratio."""

    def scored(spec, trial):
        trial["z"] = trial["id"] * 7 % 5 + trial["time"] / 8
        spec["covariates"] = {"z": {"type": "numeric"}}
        supplied = {"borrowing": "prognostic", "prognostic": {"covariate": "z"}, "covariates": []}
        spec["analyses"] = [{"id": "scored", **supplied}]

    result = case("ancova-hazard-interval", scored).primary
    assert (result.estimate, result.se) == pytest.approx((0.331852550243, 0.291755153607))


def test_a_true_bound_is_not_defeated_by_a_curve(case):
    """The outcome is -x1²/2 and noise in both sources, and treatment does nothing."""
    result = case("bound-true-but-level-lost").primary
    assert not result.rejected and result.ci[0] < 0 < result.ci[1]
    assert abs(result.bounded.control_difference) < 2 * result.bounded.control_difference_se


def test_a_prior_for_a_risk_is_centred_near_the_logistic_fit(case):
    """R's logistic fit, averaged over the trial, is 0.2397. A straight line gives 0.148."""
    result = case("prior-linear-risk").primary
    assert result.posterior.sources["reg"][0] == pytest.approx(0.2397, abs=0.01)
    assert not result.rejected


def test_one_event_cannot_pass_a_margin_on_the_restricted_mean(case):
    for result in case("rmst-margin-few-events").analyses:
        assert (result.guarantee, result.rejected, result.exact_ci) == ("none", False, None)
        assert "too few to test the margin" in result.warnings[0]


def test_few_events_can_pass_a_margin_that_even_the_earliest_events_would_not_reach(case):
    """Losing 4 of 12 months takes a third of the arm, and 20 subjects then show some loss."""

    def wide(spec, trial):
        for analysis in spec["analyses"]:
            analysis |= {"null_effect": -4, "exact_ci": False}

    result = case("rmst-margin-few-events", wide).primary
    assert (result.guarantee, result.rejected) == ("approximate", True)
    assert "rough_approximation" in result.warning_codes


def test_a_curve_that_collapses_before_its_arm_has_entered_gives_no_conclusion(case, cases):
    result = case("entry-curve-collapses").primary
    assert (result.guarantee, result.rejected, result.ci) == ("none", False, None)
    assert "falls to 0 at time 0.6" in result.warnings[0] and "`start`" in result.warnings[0]
    assert "have yet to enter" in command("check", cases / "entry-curve-collapses" / "spec.yaml")


@pytest.mark.parametrize(
    ("start", "means", "errors"),
    [
        (1, (0.28028028028, 0.712896287291), (0.0709231923447, 0.0729449676292)),
        (3, (0.3003003003, 0.712896287291), (0.0731089510715, 0.0729449676292)),
    ],
)
def test_curves_from_a_start_are_those_of_survfit(case, start, means, errors):
    results = case(
        "entry-curve-collapses", lambda spec, _: spec["endpoints"]["s"].update(start=start)
    )
    result = results.primary
    assert (result.treated_mean, result.control_mean) == pytest.approx(means)
    assert result.se == pytest.approx(math.hypot(*errors))
    assert (result.guarantee, result.rejected, result.population.control) == (
        "approximate",
        False,
        40,
    )
    assert any("such an event does not count" in note for note in results.data.notes)
    assert ("thin_risk_set" in result.warning_codes) == (start == 1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"start": 12}, "before the horizon"), ({"start": 1, "entry": None}, "delayed")],
)
def test_a_start_needs_delayed_entry_and_time_after_it(case, keys, words):
    with pytest.raises(regfrt.SpecError, match=words):
        case("entry-curve-collapses", lambda spec, _: spec["endpoints"]["s"].update(keys))


def test_eight_clusters_do_not_pass_an_inferior_treatment(case):
    result = case("few-clusters-binary-margin")["aipw"]
    assert not result.rejected and 2 < result.df < 6


@pytest.mark.parametrize("counts", [(4, 4), (12, 4)])
def test_clusters_of_one_size_give_the_t_test_of_their_means(analyze, counts):
    """Welch's standard error, with the degrees of freedom that equal variances would give."""
    site = np.arange(5 * sum(counts)) // 5
    random = np.random.default_rng(1)
    y = random.normal(size=sum(counts))[site] + random.normal(size=len(site))
    trial = arms([5 * count for count in counts], y, site=site)
    result = analyze(trial, {}, DIFFERENCE, covariates={}, randomization=CLUSTERS).primary
    one, other = np.split(trial.groupby("site")["y"].mean().to_numpy(), counts[:1])
    assert result.df == pytest.approx(
        sum(1 / m for m in counts) ** 2 / sum(1 / m**2 / (m - 1) for m in counts)
    )
    assert result.ci == pytest.approx(stats.t.interval(0.95, result.df, result.estimate, result.se))
    if counts[0] == counts[1]:
        expected = stats.ttest_ind(one, other)
        assert (result.p_asymptotic, result.df) == pytest.approx((expected.pvalue, expected.df))


def test_pairs_give_the_paired_t_test(analyze):
    trial = arms((9, 9), np.random.default_rng(1).normal(size=18), pair=[*range(9)] * 2)
    design = {"design": "matched_pairs", "pair": "pair"}
    result = analyze(trial, {}, DIFFERENCE, covariates={}, randomization=design).primary
    expected = stats.ttest_rel(trial["y"][:9], trial["y"][9:])
    assert (result.p_asymptotic, result.df) == pytest.approx((expected.pvalue, 8))
    assert result.ci == pytest.approx(tuple(expected.confidence_interval()))


def test_harm_that_opens_a_fixed_sequence_is_warned_of_from_the_plan_on(case, cases, tmp_path):
    results = case("inferior-opens-the-gate")
    assert results["h"].warning_codes == ["two_sided_margin", "two_sided_gate"]
    assert sum("significant harm in `h`" in text for text in in_the_synopsis(results)[1]) == 1
    spec = shutil.copytree(cases / "inferior-opens-the-gate", tmp_path / "study") / "spec.yaml"
    for step in ("check", "freeze"):
        assert "significant harm in `h`" in command(step, spec)
    one_sided = case(
        "inferior-opens-the-gate", lambda spec, _: spec["inference"].update(alternative="less")
    )
    assert not one_sided["y"].rejected
    assert not any("two_sided" in code for one in one_sided.analyses for code in one.warning_codes)


@pytest.mark.parametrize("ratio", [{"treated": 1, "control": 1}, None])
def test_an_odd_subject_is_no_unequal_allocation(case, ratio):
    result = case(
        "small-sites-withhold-margin", lambda spec, _: spec["randomization"].update(ratio=ratio)
    )
    assert (result.primary.guarantee, result.primary.warning_codes) == ("approximate", [])


def test_clusters_that_opened_on_different_dates_keep_the_exact_label(case):
    result = case("clusters-lose-exact-label").primary
    assert (result.guarantee, result.warning_codes) == ("exact", [])


@pytest.mark.parametrize("how", ["missing", "excluded", "censored", "entered late"])
@pytest.mark.parametrize(("sites", "warned"), [(range(4), False), (range(12), True)])
def test_a_check_counts_clusters_and_not_their_subjects(analyze, how, sites, warned):
    """Of 12:12 clusters, 4 given ones are all in one arm 9% of the time, and 12 hardly ever."""
    site, time = np.arange(480) // 20, np.random.default_rng(1).uniform(2, 3, 480)
    hit = np.isin(site, sites) & (np.arange(480) % 4 > 0)
    trial = arms((240, 240), time, site=site, dead=1, entry=0.0, hit=hit.astype(int))
    endpoint = {"type": "hazard_ratio", "time": "y", "event": {"column": "dead", "value": 1}}
    endpoint |= {"entry": "entry", "missing": "complete_cases"}
    data = {"subject": "id", "arm": {"column": "arm", "treated": "drug", "control": "placebo"}}
    if how == "excluded":
        data["trial"] = {"exclude": [{"where": {"hit": 1}, "reason": "Ineligible"}]}
    else:
        column, value = {"missing": ("y", np.nan), "censored": ("dead", 0)}.get(how, ("entry", 1))
        trial.loc[hit, column] = value
    sections = {"endpoints": {"t": endpoint}, "covariates": {}, "randomization": CLUSTERS}
    result = analyze(
        trial, {}, {"borrowing": "none"}, data=data, inference={"draws": 19}, **sections
    )
    assert result.primary.guarantee == ("approximate" if warned else "exact")


def test_where_all_respond_the_odds_ratio_is_unbounded(case):
    results = case("all-respond-margin")
    assert results["odds"].ci == (0, None)
    assert results.primary.p_value == pytest.approx(0.0175, abs=5e-5)
    assert results.primary.notes[0].startswith("The asymptotic standard error is withheld")


@pytest.mark.parametrize(
    ("sizes", "law", "words"),
    [
        ((50, 25), stats.norm, None),
        ((20, 6), stats.norm, "only 6 subjects"),
        ((90, 15), stats.lognorm(1.3), "too skewed"),
    ],
)
def test_a_rough_interval_is_warned_of_beside_an_exact_test(analyze, sizes, law, words):
    y = np.concatenate([law.ppf((np.arange(size) + 0.5) / size) for size in sizes])
    result = analyze(arms(sizes, y), {}, DIFFERENCE, covariates={}, inference=GREATER).primary
    assert result.guarantee == "exact"
    assert [words in text for text in result.warnings] == ([True] if words else [])


def test_an_interval_after_selection_is_warned_of(frames, analyze):
    results = analyze(*frames, {"borrowing": "conformal", "threshold": 0.3}, {"borrowing": "full"})
    assert ["ignores_selection" in one.warning_codes for one in results.analyses] == [True, False]
