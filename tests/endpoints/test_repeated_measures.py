"""The MMRM against R's mmrm and closed forms, and its test under every design and fallback."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regfrt
from regfrt.analysis import analyze_prepared
from regfrt.analysis.result_tables import fallback_names
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.analysis.trial.subjects import Subjects
from regfrt.data import prepare
from regfrt.designs import draw_assignments
from regfrt.qualification.agreement import disagreements
from regfrt.support.package import SPECS
from tests.endpoints.visits import long_file, spec_of
from tests.submission import in_r

STRUCTURES = ["unstructured", "toeplitz", "autoregressive", "compound_symmetry"]
BY_ARM = {"covariance_by_arm": True}
WITH_SITE = {
    "base": {"type": "numeric"},
    "site": {"type": "categorical", "levels": ["A", "B", "C"]},
}
DESIGNS = [
    {"design": "bernoulli", "probability": 0.5},
    {"design": "stratified", "strata": ["site"]},
    {"design": "matched_pairs", "pair": "pair"},
    {"design": "clusters", "cluster": "clinic"},
    {"design": "permuted_blocks", "block_sizes": [4], "order": "order"},
]


def analyze(table, *analyses, external=None, **keys):
    return regfrt.analyze(spec_of(*analyses, **keys), table, external, jobs=1)


def figures(result):
    return {"estimate": result.estimate, "se": result.se, "df": result.df, "p": result.p_asymptotic}


@pytest.fixture(scope="module")
def from_r(shared):
    return json.loads((shared / "reference" / "visits.json").read_text())


def test_the_antidepressant_trial_has_the_figures_of_rs_mmrm(shared, from_r):
    content = regfrt.load_spec(SPECS / "antidepressant.yaml").model_dump(mode="json")
    stored, analyses, expected = from_r["antidepressant"], [], []
    for name, covariates in (("basval_by_visit", ["BASVAL"]), ("and_gender_not_by_visit", None)):
        for method, values in stored[name].items():
            model = {"by_visit": ["BASVAL"], "degrees_of_freedom": method}
            analyses.append({"covariates": covariates, "mmrm": model})
            expected.append(values)
    for structure, values in stored["basval_by_visit_satterthwaite"].items():
        model = {"covariance": structure, "degrees_of_freedom": "satterthwaite"}
        analyses.append({"covariates": ["BASVAL"], "mmrm": model})
        expected.append(values)
    content |= {"analyses": spec_of(*analyses)["analyses"], "inference": {"draws": 9}}
    results = regfrt.analyze(content, pd.read_csv(shared / "data" / "antidepressant.csv"), jobs=1)
    assert (results.population.treated, results.population.control) == (84, 88)
    for result, values in zip(results.analyses, expected, strict=True):
        assert figures(result) == pytest.approx(values, rel=1e-5)


def test_visits_with_gaps_have_the_figures_of_rs_mmrm(shared, from_r):
    table, stored = pd.read_csv(shared / "data" / "fev.csv"), from_r["fev"]["mmrm"]
    results = analyze(
        table,
        *({"mmrm": {"by_visit": [], "degrees_of_freedom": method}} for method in stored),
        data={"subject": "USUBJID", "arm": {"column": "ARMCD", "treated": "TRT", "control": "PBO"}},
        trial={"visit": "AVISIT"},
        endpoint={"column": "FEV1", "visits": ["VIS1", "VIS2", "VIS3", "VIS4"]},
        covariates={
            "FEV1_BL": {"type": "numeric"},
            "RACE": {"type": "categorical", "levels": sorted(set(table["RACE"]))},
        },
    )
    for result, values in zip(results.analyses, stored.values(), strict=True):
        assert figures(result) == pytest.approx(values, rel=1e-5)
        assert result.population.treated + result.population.control == 197


def test_the_cdisc_pilots_adas_cog_runs_from_adsl_and_its_records(shared):
    spec = regfrt.load_spec(SPECS / "adas-cog.yaml")
    spec.inference.draws, spec.primary.exact_ci = 19, False
    folder = shared / "data" / "adam"
    results = analyze_prepared(spec, prepare(spec, folder), jobs=1)
    records = pd.read_csv(folder / "adas.csv").query("ANL01FL == 'Y' and DTYPE != DTYPE")
    seen = records.query("AVISITN > 0").groupby(["TRTP", "AVISITN"])["CHG"].count()
    assert [visit.control for visit in results.primary.visits] == list(seen["Placebo"])
    assert [visit.treated for visit in results.primary.visits] == list(seen["Xanomeline High Dose"])
    assert (results.population.treated, results.population.control) == (84, 86)
    assert "dropout_differs_by_arm" in results.primary.warning_codes
    assert results.primary.guarantee == "approximate"


def least_squares(rows, outcome):
    """The arm's coefficient and the control arm's mean at equal weights of the sites, with their
    standard errors, and the degrees of freedom."""
    sites = pd.get_dummies(rows["site"], dtype=float)
    design = np.column_stack([rows["arm"] == "drug", rows["base"] - rows["base"].mean(), sites])
    coefficients, (squares,), *_ = np.linalg.lstsq(design, outcome)
    free = len(rows) - design.shape[1]
    covariance = squares / free * np.linalg.inv(design.T @ design)
    contrasts = np.array([[1, 0, 0, 0, 0], [0, 0, 1 / 3, 1 / 3, 1 / 3]])
    return contrasts @ coefficients, np.sqrt(np.diag(contrasts @ covariance @ contrasts.T)), free


def test_complete_data_give_the_ancova_of_each_visit_and_of_an_average():
    table = long_file(missed=0)
    result = analyze(table, covariates=WITH_SITE, endpoint={"at": [8, 12]}).primary
    for visit, (_, rows) in zip(result.visits, table.groupby("week"), strict=True):
        values, errors, free = least_squares(rows, rows["chg"])
        assert (visit.estimate, visit.control_mean) == pytest.approx(values)
        assert (visit.se, visit.control_se, visit.df) == pytest.approx((*errors, free))
        assert visit.ci == pytest.approx(stats.t.interval(0.95, free, values[0], errors[0]))
    values, errors, free = least_squares(rows, table.query("week > 4").groupby("id")["chg"].mean())
    assert (result.estimate, result.control_mean) == pytest.approx(values)
    assert (result.se, result.df) == pytest.approx((errors[0], free))


def test_a_tiny_enumerated_trial_equals_brute_force():
    """Without covariates or dropout, the statistic is Welch's at the last visit."""
    table = long_file(10, missed=0)
    last, margin = table.query("week == 12")["chg"].to_numpy(), -0.7
    results = analyze(table, {}, {"null_effect": margin}, covariates={}, inference={"draws": 300})
    for result, outcome in zip(
        results.analyses, (last, last - margin * (np.arange(10) % 2)), strict=True
    ):
        statistics = {
            treated: stats.ttest_ind(
                outcome[list(treated)], np.delete(outcome, treated), equal_var=False
            )[0]
            for treated in combinations(range(10), 5)
        }
        greater = np.mean([one >= statistics[1, 3, 5, 7, 9] - 1e-9 for one in statistics.values()])
        assert result.enumerated
        assert result.p_exact_greater == pytest.approx(greater)


def test_the_interval_ends_where_the_test_of_a_margin_turns():
    table, draws = long_file(), {"inference": {"draws": 99}}
    result = analyze(table, {"exact_ci": True}, **draws).primary
    assert result.interval_guarantee == "approximate"
    (lower, upper), step = result.exact_ci, result.exact_ci_search.resolution * 1.01
    margins = [{"null_effect": one} for one in (lower, lower + step, upper - step, upper)]
    assert [one.rejected for one in analyze(table, *margins, **draws).analyses] == [
        True,
        False,
        False,
        True,
    ]


def comparisons(table, *analyses, **keys):
    spec = regfrt.load_spec(spec_of(*analyses, **keys))
    data = prepare(spec, trial=table.assign(order=table["id"]))
    trial = HybridTrial(spec, Subjects.of(spec, data), draw_assignments(spec, data), spec.seed)
    return [trial.comparison(analysis) for analysis in spec.analyses]


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design["design"])
def test_the_engines_agree_on_every_draw_under_each_design(design):
    analyses = [{"mmrm": {"covariance": name, "by_visit": ["base"]}} for name in STRUCTURES]
    analyses[1] |= {"null_effect": 0.5}
    analyses[2] |= {"borrowing": "prognostic", "prognostic": {"covariate": "base"}}
    analyses += [one | {"mmrm": one["mmrm"] | BY_ARM} for one in analyses]
    keys = {"randomization": design, "covariates": WITH_SITE, "inference": {"draws": 6}}
    for comparison in comparisons(long_file(), *analyses, **keys):
        assert not disagreements(comparison)


def test_the_engines_take_the_same_fallbacks_in_tiny_trials():
    met = set()
    for seed in range(12):
        table = long_file(8 + seed % 3, seed, missed=0.35)
        table = table if seed % 4 else table.query("week != 8 or id < 3")
        analyses = {}, {"mmrm": {"covariance": "unstructured"}}, {"mmrm": BY_ARM}
        for comparison in comparisons(table, *analyses, inference={"draws": 9}):
            assert not disagreements(comparison), seed
            met |= set(comparison.test()[0].fallbacks.tolist())
    names = {name for bits in met for name in fallback_names(bits)}
    assert names >= {"covariance_fallback", "covariance_failed", "aliased_arm", "aliased_columns"}


def test_large_means_and_close_visits_cost_no_precision():
    table = long_file()
    table["chg"] += 1e7 + 100 * np.sin(table["id"])
    (comparison,) = comparisons(table, inference={"draws": 5})
    assert not comparison.test()[0].fallbacks.any()
    assert not disagreements(comparison)


def never_together():
    return long_file(missed=0).query("week == 8 or (week == 4) == (id % 4 < 2)")


def test_a_fit_that_fails_takes_the_next_structure_and_is_counted():
    result = analyze(
        never_together(), {"mmrm": {"covariance": ["unstructured", "autoregressive"]}}
    ).primary
    alone = analyze(never_together(), {"mmrm": {"covariance": "autoregressive"}}).primary
    assert result.fallbacks == {"covariance_fallback": 20}
    assert result.covariance.structure == "autoregressive"
    assert (figures(result), result.p_value) == (figures(alone), alone.p_value)


def test_without_a_structure_that_fits_the_visits_are_independent():
    table = never_together()
    result = analyze(table, {"mmrm": {"covariance": "unstructured"}}, covariates={}).primary
    arms = (table.query("week == 12 and arm == @arm")["chg"] for arm in ("drug", "placebo"))
    assert result.fallbacks_observed == ["covariance_failed"]
    assert result.estimate / result.se == pytest.approx(stats.ttest_ind(*arms, equal_var=False)[0])


def registry(visits):
    return long_file(400, 5, start=1000).query("week in @visits").drop(columns="arm")


REGISTRY = {"data": {"external": [{"name": "registry", "visit": "week", "file": "registry.csv"}]}}


def test_a_registry_without_the_last_visit_still_teaches_the_score():
    results = analyze(
        long_file(), {"borrowing": "prognostic"}, external=registry([4, 8]), **REGISTRY
    )
    assert results.primary.prognostic.learnt.subjects == {"registry": 400}
    assert results.primary.se < 0.9 * results.primary.trial_only_se
    assert any("no subject has y at visit 12" in note for note in results.data.notes)


@pytest.mark.parametrize("way", ["full", "conformal", "adaptive_lasso"])
def test_pooling_is_refused_with_what_to_use(way):
    with pytest.raises(regfrt.SpecError, match=r"`prognostic`, .*`bias_bound`"):
        regfrt.load_spec(spec_of({"borrowing": way}, **REGISTRY))


def test_an_arm_without_a_value_at_the_estimands_visit_is_refused():
    with pytest.raises(
        regfrt.DataError, match="no subject of the treated arm has a value at visit 12"
    ):
        analyze(long_file().query("arm == 'placebo' or week < 12"))


def test_dropout_that_differs_by_arm_says_what_the_result_rests_on():
    table = long_file(missed=0).query("week < 12 or arm == 'placebo' or id < 20")
    result = analyze(table).primary
    warning = result.warnings[result.warning_codes.index("dropout_differs_by_arm")]
    assert "14 of 24 treated subjects and 0 of 24 controls" in warning
    assert "missing at random" in warning
    assert (result.guarantee, analyze(long_file()).primary.guarantee) == ("approximate", "exact")


@in_r.needs_r
@pytest.mark.parametrize("design", DESIGNS[1:4:2], ids=lambda design: design["design"])
def test_nlme_and_r_confirm_each_structure(design, tmp_path):
    analyses = [{"mmrm": {"covariance": name, "by_visit": ["base"]}} for name in STRUCTURES]
    analyses[0] |= {"null_effect": 0.5}
    analyses[1]["mmrm"] |= {"degrees_of_freedom": "satterthwaite"}
    keys = {"randomization": design, "covariates": WITH_SITE, "inference": {"draws": 2}}
    results = analyze(
        long_file(), *analyses, trial={"file": "t.csv"}, endpoint={"at": [8, 12]}, **keys
    )
    trusted = in_r.trusted(in_r.check(in_r.write(results, tmp_path)))
    for number, result in enumerate(results.analyses, 1):
        assert trusted[f"ADCOV of {result.id}"] == {"ANLID", "COVTYPE"}
        assert trusted[f"ADVISIT of {result.id}"] == {"ANLID", "AVISIT"}
        assert not {"SE", "DF", "ESTIMATE"} & trusted[f"ADRES of {result.id}"]
        assert f"ADDRW{number}" not in trusted


def test_a_covariance_for_each_arm_has_the_figures_of_rs_mmrm(shared):
    stored = json.loads((shared / "reference" / "models.json").read_text())["antidepressant"]
    content = regfrt.load_spec(SPECS / "antidepressant.yaml").model_dump(mode="json")
    analysis = {"covariates": ["BASVAL"], "mmrm": BY_ARM}
    content |= {"analyses": spec_of(analysis)["analyses"], "inference": {"draws": 9}}
    table = pd.read_csv(shared / "data" / "antidepressant.csv")
    result = regfrt.analyze(content, table, jobs=1).primary
    found = {"estimate": result.estimate, "se": result.se, "df": result.df}
    assert found == pytest.approx(stored["covariance_by_arm"], rel=1e-4)


@pytest.mark.parametrize(
    ("contrast", "treated", "control"),
    [("low_placebo", 54, 0), ("high_placebo", 81, 0), ("high_low", 81, 54)],
)
def test_the_pilot_study_has_the_figures_that_sas_printed(shared, contrast, treated, control):
    """Its model has all three arms. Here the third joins the controls, with a term of its own."""
    printed = json.loads((shared / "reference" / "pilot.json").read_text())["14-3.11"][contrast]
    table = pd.read_csv(shared / "data" / "adam" / "adas.csv")
    table = table.query("EFFFL == 'Y' and ANL01FL == 'Y' and AVISITN > 0 and DTYPE.isna()")
    table = pd.DataFrame(
        {
            "id": table["USUBJID"],
            "arm": np.where(table["TRTPN"] == treated, "drug", "placebo"),
            "third": 1 - table["TRTPN"].isin([treated, control]),
            "site": table["SITEGR1"],
            "base": table["BASE"],
            "week": table["AVISITN"],
            "chg": table["CHG"],
        }
    )
    assert len(table) == 539
    covariates = {name: {"type": "numeric"} for name in ("base", "third")}
    covariates["site"] = {"type": "categorical", "levels": sorted(set(table["site"].tolist()))}
    weeks = {"visits": [8, 16, 24], "at": [8, 16, 24]}
    model = {"mmrm": {"by_visit": ["base", "third"]}}
    found = figures(analyze(table, model, endpoint=weeks, covariates=covariates).primary)
    assert round(found.pop("df")) == printed.pop("df")
    assert found == pytest.approx(printed, abs=1e-4)
