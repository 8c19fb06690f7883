"""Mantel-Haenszel and the regressions: the usual figures, their exact tests and degenerate data."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import regfrt
from regfrt import SpecError
from regfrt.analysis.estimation import regression
from regfrt.qualification.cases import stored_values
from regfrt.simulation.conditional import conditional_effect
from regfrt.simulation.population import everyone
from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.simulation.simulated_trial import observe
from regfrt.spec.loading import read_document, validate
from regfrt.support.package import REFERENCE_CASES
from tests.endpoints.kinds import EXAMPLES
from tests.endpoints.trials import BY_SITE, analysed, brute_force
from tests.submission import in_r

NUMERIC = {"type": "numeric"}
BINARY = {"y": {"type": "binary", "column": "y", "event": 1}}
MEASURES = ("risk_difference", "risk_ratio", "odds_ratio")
MANTEL_HAENSZEL = [{"estimator": "mantel_haenszel", "measure": measure} for measure in MEASURES]
LOGISTIC, FIRTH = {"estimator": "logistic"}, {"estimator": "logistic", "firth": True}


def factor(*levels):
    return {"type": "categorical", "levels": list(levels)}


def reference(shared, trial, file):
    figures = json.loads((shared / "reference" / "models.json").read_text())[trial]
    return pd.read_csv(shared / "data" / f"{file}.csv"), figures


def assert_meets(result, expected):
    assert {"estimate": result.estimate, "se": result.se} == pytest.approx(expected, rel=1e-6)


def test_the_arthritis_trial_meets_r(shared):
    table, expected = reference(shared, "arthritis", "arthritis")
    levels = ["Not", "Some", "Marked"]
    table = table.assign(arm=1 * (table.treatment == "Treated"), grade=table.improved.fillna("Not"))
    results = analysed(
        table,
        {
            "y": {"type": "binary", "column": "grade", "event": levels[1:]},
            "grade": {"type": "ordinal", "column": "grade", "levels": levels},
        },
        *({"endpoint": "y"} | keys for keys in (*MANTEL_HAENSZEL, LOGISTIC, FIRTH)),
        {"endpoint": "grade", "estimator": "proportional_odds"},
        covariates={"age": NUMERIC, "sex": factor("Female", "Male")},
        randomization={"design": "stratified", "strata": ["sex"]},
        inference={"draws": 50_000},
    ).analyses
    stratified = expected["mantel_haenszel"]
    names = [*MEASURES, "logistic", "firth", "proportional_odds"]
    for result, name in zip(results, names, strict=True):
        assert_meets(result, (expected | stratified)[name])
    exact = stratified["exact_p_greater"]
    for result in results[:3]:
        assert result.p_asymptotic == pytest.approx(stratified["p_two_sided"])
        assert stats.chi2.isf(result.p_asymptotic, 1) == pytest.approx(stratified["chi_square"])
        assert result.p_exact_greater == pytest.approx(exact, abs=3 * math.sqrt(exact / 50_000))


def test_the_epilepsy_trial_meets_r(shared):
    table, expected = reference(shared, "epilepsy", "epilepsy")
    names = ("poisson", "quasi_poisson")
    results = analysed(
        table.assign(arm=1 * (table.trt == "progabide")),
        {"y": {"type": "count", "column": "y"}},
        *({"estimator": name} for name in names),
        covariates={"age": NUMERIC, "base": NUMERIC},
    ).analyses
    for result, name in zip(results, names, strict=True):
        assert_meets(result, expected[name])
    assert "the counts vary more than the model allows" in " ".join(results[0].warnings)


def test_the_melanoma_trial_meets_r(shared):
    table, expected = reference(shared, "melanoma", "e1690")
    event = {"column": "failcens", "value": 1}
    result = analysed(
        table.query("failtime > 0").rename(columns={"treatment": "arm"}),
        {"y": {"type": "hazard_ratio", "time": "failtime", "event": event}},
        {"estimator": "cox"},
        covariates=dict.fromkeys(("age", "sex", "node_bin"), NUMERIC),
    ).primary
    assert result.population.treated + result.population.control == expected["n"]
    assert_meets(result, expected["cox"])


SMALL = pd.DataFrame(
    {
        "site": list("aaaaaaabbbbbcc"),
        "arm": [1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 0, 0, 1, 1],
        "y": [1, 1, 0, 0, 0, 1, 0, 1, 1, 0, 0, 1, 1, 0],
        "x": [0.3, -1, 2, 0.5, 0, 1.2, -0.7, 0.9, 1.5, -2, 0.1, -0.4, 1, 0],
    }
)


def test_the_exact_test_of_mantel_haenszel_is_the_conditional_one():
    """The treated arm's events are a sum of hypergeometric counts, of which 4 were seen."""
    chances = np.convolve(*(stats.hypergeom.pmf(range(4), n, 3, 3) for n in (7, 5)))
    for result in analysed(SMALL, BINARY, *MANTEL_HAENSZEL, randomization=BY_SITE).analyses:
        assert result.p_exact_greater == pytest.approx(chances[4:].sum())
        assert any("one arm" in note and "2 subjects" in note for note in result.notes)


def test_the_exact_test_of_a_regression_permutes_the_residuals_without_the_arm():
    table = SMALL[:12]
    design = np.column_stack([np.ones(12), table.x])
    found = optimize.root(lambda b: design.T @ (table.y - special.expit(design @ b)), [0, 0]).x
    scores = table.y - special.expit(design @ found)

    def effect(arm):
        return np.linalg.lstsq(np.column_stack([design, arm]), scores)[0][-1]

    keys = LOGISTIC | {"statistic": "estimate"}
    result = analysed(table, BINARY, keys, covariates={"x": NUMERIC}).primary
    assert result.tests[0].p_values == pytest.approx(brute_force(effect, table.arm))


def test_separation_gives_a_bound_and_a_message_and_firth_a_finite_estimate():
    table = pd.DataFrame({"arm": [1] * 10 + [0] * 10, "y": [1] * 6 + [0] * 14})
    margin = LOGISTIC | {"null_effect": 0.8}
    plain, firth, withheld, ratio = analysed(
        table, BINARY, LOGISTIC, FIRTH, margin, MANTEL_HAENSZEL[1]
    ).analyses
    assert plain.estimate == pytest.approx(5.5 / 4.5 / (0.5 / 9.5))  # Half an event has moved.
    assert ratio.estimate == pytest.approx(6 / 0.5)
    for result in (plain, ratio):
        assert (result.se, result.ci, result.fallbacks_observed) == (None, None, ["bounded_ratio"])
        assert "no finite estimate" in " ".join(result.warnings)
        assert result.p_value < 0.05
    assert firth.estimate == pytest.approx(6.5 / 4.5 / (0.5 / 10.5))  # A half in every cell.
    assert withheld.test == "withheld"
    assert "no finite estimate" in withheld.warnings[0]


def test_a_margin_is_tested_although_everyone_responds():
    """With 20 in each arm the likeliest risks are 0.8 and 1, and only the first has a variance."""
    table = pd.DataFrame({"arm": [1, 0] * 20, "y": 1})
    result = analysed(table, BINARY, MANTEL_HAENSZEL[0] | {"null_effect": -0.2}).primary
    z = 0.2 / math.sqrt(0.8 * 0.2 / 20 * 40 / 39)
    assert result.tests[0].p_values["greater"] == pytest.approx(stats.norm.sf(z))


def test_a_fit_that_does_not_converge_says_so_and_gives_no_figure(monkeypatch):
    monkeypatch.setattr(regression, "_MOST_STEPS", 1)
    result = analysed(SMALL, BINARY, LOGISTIC, covariates={"x": NUMERIC}).primary
    assert (result.estimate, result.se, result.ci) == (1, None, None)
    assert "did not converge" in " ".join(result.warnings)


def test_an_empty_level_and_an_aliased_column_are_named():
    table = SMALL.assign(grade=[1, 3, 4] * 4 + [1, 4], twice=2 * SMALL.x)
    scale = {"y": {"type": "ordinal", "column": "grade", "levels": [1, 2, 3, 4]}}
    covariates = dict.fromkeys(("x", "twice"), NUMERIC)
    notes = analysed(table, scale, {"measure": "odds_ratio"}, covariates=covariates).primary.notes
    assert "leaves out a column of x," in notes[0]
    assert "Nobody has level 2 " in notes[1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"estimator": "logistic", "measure": "risk_ratio"}, "gives only `odds_ratio`"),
        ({"estimator": "mantel_haenszel", "firth": True}, "`logistic` can"),
        ({"estimator": "mantel_haenszel", "null_effect": -0.1}, "the stratified score test"),
        ({"endpoint": "grade", "estimator": "ancova", "measure": "odds_ratio"}, "gives only `win"),
    ],
)
def test_what_an_estimator_cannot_do_is_refused(keys, message):
    endpoints = BINARY | {"grade": {"type": "ordinal", "column": "grade", "levels": [1, 2]}}
    design = {"design": "clusters", "cluster": "site"}
    with pytest.raises(SpecError, match=message):
        analysed(SMALL, endpoints, {"endpoint": "y"} | keys, randomization=design)


def setting_of(kind, *analyses):
    """Under an effect of 1, with a standard normal covariate whose slope is 2."""
    covariates = [{"name": "x", "distribution": "normal", "slope": 2}]
    document = read_document(
        {
            "scenario_version": 1,
            "study": {"id": kind},
            "generator": EXAMPLES[kind].generator | {"covariates": covariates},
            "grid": {"sizes": [{"treated": 60, "control": 30, "external": 0}], "effect": [1]},
            "endpoint": {"type": kind},
            "analyses": [
                {"id": f"a{at}", "borrowing": "none"} | keys for at, keys in enumerate(analyses)
            ],
        }
    )
    plan = make_plan(validate(document, Scenario), document, Path())
    return plan.setting(plan.cells[0])


def true_effects(kind, *analyses):
    setting = setting_of(kind, *analyses)
    return [setting.true_effect(analysis) for analysis in setting.spec.analyses]


def test_the_true_ratio_of_a_simulation_is_conditional_on_the_covariates_of_the_model():
    risk = integrate.quad(lambda x: special.expit(1 + 2 * x) * stats.norm.pdf(x), -9, 9)[0]
    unadjusted = LOGISTIC | {"covariates": []}
    adjusted, *marginal = true_effects("binary", LOGISTIC, unadjusted, MANTEL_HAENSZEL[2])
    assert adjusted == pytest.approx(1)
    assert marginal == pytest.approx([special.logit(risk)] * 2, abs=1e-3)
    assert true_effects("ordinal", {"measure": "odds_ratio"}) == pytest.approx([1])
    cox = {"estimator": "cox"}
    adjusted, alone, log_rank = true_effects("hazard_ratio", cox, cox | {"covariates": []}, {})
    assert adjusted == pytest.approx(-1)
    assert alone == pytest.approx(log_rank, abs=2e-3)


@pytest.mark.parametrize(
    ("kind", "estimator", "measure"),
    [("binary", "logistic", "odds_ratio"), ("hazard_ratio", "cox", "hazard_ratio")],
)
def test_of_resampled_subjects_the_ratio_without_covariates_is_the_marginal_one(
    kind, estimator, measure
):
    setting = setting_of(kind, {"estimator": estimator, "covariates": []})
    data, spec = observe(setting, 0), setting.spec
    pool = setting.scenario.generator.pool(setting.endpoint, data.covariates, data.outcome)
    asked = 0.5, everyone, measure, (60, 30)
    found = conditional_effect(spec, spec.primary, pool, *asked)
    assert found == pytest.approx(pool.true_effect(*asked), abs=0.005)


@in_r.needs_r
@pytest.mark.parametrize("design", ["strata", "clusters"])
def test_r_agrees_on_awkward_data(design, tmp_path):
    """The stored case has a stratum of one arm, levels without events, ties and an empty level."""
    spec = stored_values("regressions")["runs"][0]["spec"]
    table = pd.read_csv(REFERENCE_CASES / "regressions.csv")
    hazard, count = spec["endpoints"]["efron"], spec["endpoints"]["count"]
    spec["endpoints"] |= {
        "no-deaths": hazard | {"event": {"column": "parted", "value": 1}},
        "no-counts": count | {"column": "parted"},
        "no-overlap": {"type": "ordinal", "column": "apart", "levels": [0, 1, 2, 3]},
    }
    separated = [{"endpoint": "parted"} | keys for keys in (LOGISTIC, *MANTEL_HAENSZEL[1:])] + [
        {"endpoint": "no-deaths", "estimator": "cox"},
        {"endpoint": "no-counts", "estimator": "quasi_poisson"},
        {"endpoint": "no-overlap", "estimator": "proportional_odds"},
    ]
    spec["analyses"] += [
        {"id": f"apart-{at}", "borrowing": "none"} | keys for at, keys in enumerate(separated)
    ]
    spec["data"]["trial"], spec["inference"] = {"file": "trial.csv"}, {"draws": 19}
    if design == "clusters":
        spec["randomization"] = {"design": "clusters", "cluster": "ward"}
        refused = {"all_arms", "null_effect"}
        spec["analyses"] = [keys for keys in spec["analyses"] if refused.isdisjoint(keys)]
    ward = table.arm + (table.id % 6).astype(str)
    apart = 2 * (table.arm == "T") + table.y
    table.assign(ward=ward, apart=apart).to_csv(tmp_path / "trial.csv", index=False)
    (path := tmp_path / "study.yaml").write_text(json.dumps(spec), encoding="utf-8")
    results = regfrt.analyze(path, jobs=1)
    trusted = in_r.trusted(in_r.check(in_r.write(results, tmp_path / "package")))
    for result in results.analyses:
        assert not {"ESTIMATE", "SE", "PVALUE", "CILO"} & trusted[f"ADRES of {result.id}"]
        assert 1e-3 < result.estimate < 1e5
        assert (result.se is None) == result.id.startswith("apart")
