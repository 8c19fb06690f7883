"""Imputation against rbmi, published values and closed forms, and its tipping point."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import regfrt
from regfrt.qualification.agreement import disagreements
from regfrt.report.context import Context
from regfrt.report.findings import turning_point
from regfrt.spec.intercurrent import ASSUMPTIONS
from regfrt.support.package import SPECS
from tests.endpoints.test_repeated_measures import (
    DESIGNS,
    WITH_SITE,
    analyze,
    comparisons,
    least_squares,
)
from tests.endpoints.visits import long_file, spec_of
from tests.submission import in_r

PUBLISHED = {
    "missing_at_random": (-2.830, 1.123),
    "jump_to_reference": (-2.148, 1.135),
    "copy_reference": (-2.394, 1.112),
    "copy_increments": (-2.479, 1.112),
}
"""By the CAMIS project, from 5,000 sets."""


def imputing(assumption, **keys):
    return {"imputation": {"assumption": assumption, **keys}}


def antidepressant(shared, analyses):
    content = regfrt.load_spec(SPECS / "antidepressant.yaml").model_dump(mode="json")
    analyses = [one | {"mmrm": {"by_visit": ["BASVAL"]}} for one in analyses]
    content |= {"analyses": spec_of(*analyses)["analyses"], "inference": {"draws": 9}}
    return regfrt.analyze(
        content, pd.read_csv(shared / "data" / "antidepressant.csv"), jobs=1
    ).analyses


def test_conditional_means_and_their_jackknife_are_rbmis(shared):
    stored = json.loads((shared / "reference" / "visits.json").read_text())["antidepressant"]
    stored = stored["conditional_mean_with_jackknife"]
    results = antidepressant(
        shared, [imputing(name) | {"covariates": ["BASVAL"]} for name in stored]
    )
    for result, values in zip(results, stored.values(), strict=True):
        assert {"estimate": result.estimate, "se": result.se} == pytest.approx(values, rel=1e-4)
        assert (result.guarantee, result.imputation.treated, result.imputation.control) == (
            "exact",
            20,
            23,
        )


def test_multiple_imputation_meets_the_published_values_within_monte_carlo_error(shared):
    sets = 1000
    results = antidepressant(
        shared, [imputing(name, method="multiple", imputations=sets) for name in PUBLISHED]
    )
    for result, (estimate, se) in zip(results, PUBLISHED.values(), strict=True):
        both = (1 + sets / 5000) ** 0.5
        of_se = result.imputation.between_variance * (2 / sets) ** 0.5 / (2 * se)
        assert abs(result.estimate - estimate) < 3 * both * result.imputation.monte_carlo_se
        assert abs(result.se - se) < 3 * both * of_se
        assert [(test.test, test.guarantee) for test in result.tests] == [
            ("rubin", "approximate"),
            ("randomization", "exact"),
        ]
    assert 0.05 < results[1].p_value < 0.07


def test_without_missing_values_either_method_is_the_ordinary_ancova():
    table = long_file(missed=0)
    (estimate, control), (se, _), free = least_squares(
        rows := table.query("week == 12"), rows["chg"]
    )
    methods = (
        imputing("jump_to_reference"),
        imputing("copy_reference", method="multiple", imputations=3),
    )
    results = analyze(table, *methods, covariates=WITH_SITE)
    left_out = [least_squares(rest := rows.drop(index), rest["chg"])[0][0] for index in rows.index]
    for result, error in zip(results.analyses, (np.std(left_out) * 47**0.5, se), strict=True):
        assert (result.estimate, result.control_mean, result.se) == pytest.approx(
            (estimate, control, error)
        )
    assert result.df == pytest.approx(free * (free + 1) / (free + 3))
    assert not results.imputed


def leaving(subjects=48):
    """Four treated subjects and four controls leave after each of the first two visits, and two
    have no value at all."""
    table = long_file(subjects, missed=0).query("id >= 16 or week <= 4 + 4 * (id >= 8)")
    return table.assign(chg=table["chg"].mask(table["id"].isin([20, 21])))


def test_the_assumptions_differ_by_the_effects_that_they_take_away():
    """Without covariates, each moves the treated arm's mean by a sum over those who left."""
    results = analyze(leaving(), {}, *map(imputing, ASSUMPTIONS), covariates={})
    mmrm, at_random, jump, copy, increments = results.analyses
    d, covariance = (
        np.array([visit.estimate for visit in mmrm.visits]),
        np.array(mmrm.covariance.matrix),
    )
    copied = sum(covariance[2, :k] @ np.linalg.solve(covariance[:k, :k], d[:k]) for k in (1, 2))
    assert at_random.estimate == pytest.approx(mmrm.estimate)
    assert jump.estimate == pytest.approx(d[2] * 15 / 24)
    assert copy.estimate == pytest.approx(jump.estimate + 4 * copied / 24)
    assert increments.estimate == pytest.approx(jump.estimate + 4 * (d[0] + d[1]) / 24)
    assert (mmrm.population.treated, jump.population.treated) == (23, 24)


def test_an_assumption_can_go_by_the_kind_of_event():
    table = leaving().assign(toxic=lambda rows: np.where(rows["id"] < 8, 8, np.nan))
    events = {"intercurrent_events": {"toxicity": {"visit": "toxic", "strategy": "hypothetical"}}}
    mixed = imputing("missing_at_random", by_event={"toxicity": "jump_to_reference"})
    mmrm, result = analyze(table, {}, mixed, covariates={}, endpoint=events).analyses
    assert result.estimate == pytest.approx(mmrm.estimate * 20 / 24)


@pytest.mark.parametrize("design", DESIGNS[1:4], ids=lambda design: design["design"])
@pytest.mark.parametrize("by_arm", [False, True])
def test_the_engines_agree_on_every_draw_and_refit(design, by_arm):
    keys = {"randomization": design, "covariates": WITH_SITE, "inference": {"draws": 4}}
    table = leaving().query("id % 7 != 3 or week != 8")
    table = table.assign(stop=(table["id"] % 11).map({0: 4, 1: 8, 2: 12}))
    events = {"stop": {"strategy": "treatment_policy", "visit": "stop"}}
    counts = np.random.default_rng(1).integers(3, size=(2, 48))
    analyses = [imputing(name) | {"mmrm": {"covariance_by_arm": by_arm}} for name in ASSUMPTIONS]
    endpoint = {"at": [8, 12], "intercurrent_events": events}
    for comparison in comparisons(table, *analyses, endpoint=endpoint, **keys):
        offsets = np.vstack([np.zeros(48), np.arange(48) % 3])
        comparison = replace(comparison, frame=replace(comparison.frame, offsets=offsets))
        assert not disagreements(comparison)
        core, plain = (
            replace(comparison, engine=name).refits(counts) for name in ("core", "reference")
        )
        np.testing.assert_allclose(core.estimates, plain.estimates, atol=1e-7)
        np.testing.assert_allclose(core.covariances, plain.covariances, atol=1e-7)


@pytest.mark.parametrize("keys", [{}, {"method": "multiple", "imputations": 20}])
def test_deltas_move_the_estimate_by_the_share_imputed_until_the_conclusion_turns(keys):
    deltas = {"sensitivity": {"delta": {"treated": [0, -1, -8, -9], "control": [0, 2]}}}
    inference = {"draws": 199, "alternative": "greater", "alpha": 0.05}
    table = leaving().eval("chg = chg + 2 * (arm == 'drug')")
    results = analyze(
        table, imputing("missing_at_random", **keys) | deltas, covariates={}, inference=inference
    )
    result, points = results.primary, results.primary.sensitivity
    assert (points[0].estimate, points[0].p_exact) == pytest.approx(
        (result.estimate, result.p_value)
    )
    for point in points:
        assert point.estimate == pytest.approx(
            result.estimate + (point.treated_value - point.control_value) * 9 / 24
        )
    sentence = turning_point(Context(results.spec, results), results.spec.primary)
    assert (
        "ceases to reject with \N{MINUS SIGN}8 added to the treated arm's imputed values and "
        "nothing" in sentence
    )


def test_multiple_imputation_follows_the_seed_and_not_the_order_of_the_rows():
    plan, table = imputing("copy_reference", method="multiple", imputations=5), leaving()
    first, shuffled = analyze(table, plan), analyze(table.sample(frac=1, random_state=1), plan)
    assert first.summary == shuffled.summary
    assert first.primary.estimate != analyze(table, plan, seed=2).primary.estimate
    assert len(first.imputed["a0"]) == 5 * 18


def test_a_level_without_a_value_draws_a_warning():
    table = leaving().assign(site=lambda rows: np.where(rows["id"] < 4, "C", "A"))
    result = analyze(table, imputing("jump_to_reference"), covariates=WITH_SITE).primary
    assert any("A level of site has no value at visit 12" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("analysis", "keys", "words"),
    [
        ({"sensitivity": {"delta": {"treated": [1]}}}, {}, "has `imputation`, and `mmrm` does not"),
        (imputing("copy_reference") | {"exact_ci": True}, {}, "with `imputation` does not"),
        (imputing("copy_reference", imputations=9), {}, "only to `method: multiple`"),
        (imputing("copy_reference", by_event={"x": "copy_reference"}), {}, "intercurrent_events"),
        (
            imputing("copy_reference", method="multiple"),
            {"randomization": DESIGNS[3]},
            "independent",
        ),
    ],
)
def test_what_cannot_be_executed_is_refused(analysis, keys, words):
    with pytest.raises(regfrt.SpecError, match=words):
        regfrt.load_spec(spec_of(analysis, **keys))


@in_r.needs_r
def test_r_confirms_the_imputed_values_the_draws_and_rubins_rules(tmp_path):
    analyses = [imputing(name) for name in ASSUMPTIONS]
    analyses[0] |= {"null_effect": 0.5}
    analyses += [
        imputing("copy_increments", method="multiple", imputations=4) | {"null_effect": null}
        for null in (0, 0.5)
    ]
    keys = {"trial": {"file": "t.csv"}, "endpoint": {"at": [8, 12]}, "inference": {"draws": 1}}
    results = analyze(leaving().query("id % 7 != 3 or week != 8"), *analyses, **keys)
    trusted = in_r.trusted(in_r.check(in_r.write(results, tmp_path)))
    assert trusted["ADIMP2"] == {"IMPUTNO", "AVISIT", "DTYPE"}
    assert not {"ADDRW2", "ADDRW3", "ADDRW4", "ADDRW5"} & trusted.keys()
    assert "SE" in trusted["ADRES of a1"] - trusted["ADRES of a4"]
