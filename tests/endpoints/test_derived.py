"""Responders and components that are derived from imputed repeated measures."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regfrt
from regfrt.analysis.inference.deciders import conclude
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.analysis.trial.subjects import Subjects
from regfrt.designs import draw_assignments
from regfrt.errors import DataError, SpecError
from regfrt.report import main_tables
from regfrt.simulation import simulate
from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.simulation.simulated_trial import simulate_trial
from regfrt.spec.loading import read_document, validate
from regfrt.support.package import SPECS
from tests.endpoints.test_conformance import command, without_typesetting  # noqa: F401
from tests.submission import in_r

SETS = 6
AT_RANDOM = {"method": "multiple", "assumption": "missing_at_random", "imputations": SETS}
IMPUTING = {"borrowing": "none", "imputation": AT_RANDOM}
RESPONDER = IMPUTING | {"endpoint": "responder"}
JOINT = IMPUTING | {"endpoint": "joint"}
PLAIN = {"estimator": "difference_in_means"}
TIPPING = {"treated": [0], "control": [1]}
SET_ASIDE = {"rescue": {"strategy": "hypothetical", "flag": "rescued"}}
FROM = {"endpoint": "score", "visit": 3}
ENDPOINTS = {
    "score": {"type": "repeated_measures", "columns": {"1": "y1", "2": "y2", "3": "y3"}},
    "responder": {"type": "binary", "from": FROM | {"min": 0.3}},
    "survival": {"type": "hazard_ratio", "time": "time", "event": {"column": "died", "value": 1}},
    "function": {"type": "continuous", "from": FROM},
    "joint": {
        "type": "hierarchical",
        "components": [{"endpoint": "survival"}, {"endpoint": "function", "better": "higher"}],
    },
}


def simulated(size=90):
    """Three arms. The dead have no last value, and a quarter of the others have left."""
    random = np.random.default_rng(1)
    table = pd.DataFrame({"id": range(size), "arm": list("TCL") * (size // 3)})
    table["x"], own = random.normal(size=(2, size))
    table["died"] = 1 * (random.random(size) < 0.15)
    table["time"] = np.where(table["died"], random.integers(1, 4, size), 4)
    table["fit"], table["rescued"] = (1 * (random.random(size) < share) for share in (0.85, 0.15))
    table["stopped"] = np.where(random.random(size) < 0.15, 3, np.nan)
    left = random.choice([1, 2, 3], size, p=[0.1, 0.15, 0.75]).clip(0, 3 - table["died"])
    for visit in (1, 2, 3):
        values = table["x"] / 2 + own + random.normal(size=size) + (table["arm"] == "T") * visit / 4
        table[f"y{visit}"] = values.round(1).where(left >= visit)
    return table


def spec_of(*analyses, **changed):
    used = {"score"} | {analysis["endpoint"] for analysis in analyses}
    used |= {"survival", "function"} if "joint" in used else set()
    content = in_r.bare_spec({"design": "complete"}, analyses, 39)
    content["data"]["arm"]["other"] = ["L"]
    return content | {
        "covariates": {"x": {"type": "numeric"}},
        "analysis_sets": {"fit": {"where": {"fit": 1}}},
        "endpoints": {name: ENDPOINTS[name] | changed.get(name, {}) for name in used},
    }


def analyze(*analyses, table=None, **changed):
    table = simulated() if table is None else table
    return regfrt.analyze(spec_of(*analyses, **changed), table, jobs=1)


def last_values(results, table, name="a0"):
    """(sets, subjects) the last visit of the two arms, completed from the stored values."""
    stored = results.imputed[name].pivot(index="imputation", columns="subject", values="value")
    seen = table.set_index(table["id"].astype(str)).query("arm != 'L'")
    return np.array([seen["y3"].fillna(row) for _, row in stored.iterrows()]), seen


def test_the_log_odds_ratios_of_the_stored_sets_are_pooled_by_rubins_rules():
    results = analyze(RESPONDER | PLAIN | {"measure": "odds_ratio"})
    values, seen = last_values(results, simulated())
    risks = np.array([(values[:, seen["arm"] == arm] >= 0.3).mean(axis=1) for arm in "TC"])
    logs = np.subtract(*np.log(risks / (1 - risks)))
    within, between = (1 / (29 * risks * (1 - risks))).sum(axis=0).mean(), logs.var(ddof=1)
    se = (within + (1 + 1 / SETS) * between) ** 0.5
    df = (SETS - 1) * (1 + within / ((1 + 1 / SETS) * between)) ** 2
    (result,) = results.analyses
    assert (result.estimate, result.se, result.df) == pytest.approx((np.exp(logs.mean()), se, df))
    assert result.p_value == pytest.approx(2 * stats.t.sf(abs(logs.mean()) / se, df))
    assert [(test.test, test.guarantee) for test in result.tests] == [
        ("rubin", "approximate"),
        ("randomization", "exact"),
    ]


def test_the_antidepressants_responders_are_those_of_r(shared):
    """R's figures are from 300 sets of rbmi's `method_approxbayes`, and the last is from mmrm."""
    content = regfrt.load_spec(SPECS / "responder.yaml").model_dump(mode="json")
    content["analyses"] = [own | PLAIN | {"sensitivity": {}} for own in content["analyses"][:2]]
    content["inference"]["draws"] = 9
    results = regfrt.analyze(content, pd.read_csv(shared / "data" / "antidepressant.csv"), jobs=1)
    by_rbmi = [(0.2196, 0.0800, 0.0017), (0.1890, 0.0793, 0.0015)]
    for result, (estimate, se, error) in zip(results.analyses, by_rbmi, strict=True):
        both = np.hypot(error, result.imputation.monte_carlo_se)
        assert result.estimate == pytest.approx(estimate, abs=3 * both)
        assert result.se == pytest.approx(se, rel=0.02)
    spec, data = results.spec, results.data
    trial = HybridTrial(spec, Subjects.of(spec, data), draw_assignments(spec, data), spec.seed)
    subjects = trial.of(spec.primary).subjects
    expected, treated = subjects.outcome(spec.primary).values, subjects.treated
    assert expected[treated].mean() - expected[~treated].mean() == pytest.approx(0.19034, rel=1e-4)


def test_the_dead_keep_no_imputed_value_in_the_ranking():
    results = analyze(JOINT | {"measure": "net_benefit"})
    values, seen = last_values(results, simulated())
    values[:, seen["died"] == 1] = np.nan
    treated, time = (seen["arm"] == "T").to_numpy(), seen["time"].to_numpy()
    by_time = np.sign(np.subtract.outer(time[treated], time[~treated]))
    by_value = np.nan_to_num(np.sign(values[:, treated, None] - values[:, None, ~treated]))
    (result,) = results.analyses
    assert result.estimate == pytest.approx(np.where(by_time, by_time, by_value).mean())
    lacking = seen["y3"].isna() & (seen["died"] == 0)
    assert result.imputation.treated == lacking[treated].sum()
    assert result.details["component 2"]["missing"] > 0


@pytest.mark.parametrize("analysis", [RESPONDER, JOINT], ids=["responder", "joint"])
def test_the_exact_test_has_the_same_draws_whichever_assignment_was_observed(analysis):
    table = simulated()
    exchanged = table.assign(arm=table["arm"].replace({"T": "C", "C": "T"}))
    jump = analysis | {"imputation": AT_RANDOM | {"assumption": "jump_to_reference"}}
    mixed = table.assign(arm=table["arm"].where(table["id"] < 45, exchanged["arm"]))
    first, second = (analyze(jump, table=own).draws["a0"] for own in (table, mixed))
    assert first["estimate"][0] != second["estimate"][0]
    assert first["estimate"][1:].to_numpy() == pytest.approx(second["estimate"][1:].to_numpy())


def test_without_imputation_it_is_the_endpoint_of_a_column_and_rounding_does_not_decide():
    table = simulated()
    table.loc[:9, "y3"] = 0.7 - 0.4
    assert table["y3"][0] < 0.3
    stated = {"missing": {"value": 0}}
    analysis = {"borrowing": "none", "endpoint": "responder"}
    derived = analyze(analysis, table=table, responder=stated).analyses[0]
    content = spec_of(analysis) | {
        "endpoints": {"responder": {"type": "binary", "column": "r", "event": 1}}
    }
    read = regfrt.analyze(content, table.assign(r=1 * (table["y3"] > 0.25)), jobs=1).analyses[0]
    assert derived.tests == read.tests
    with pytest.raises(DataError, match=r"endpoints\.responder\.missing"):
        analyze(analysis)


def test_intercurrent_events_of_the_source_and_of_the_responder_apply():
    table = simulated()
    results = analyze(
        RESPONDER | PLAIN,
        score={"intercurrent_events": {"stop": {"strategy": "hypothetical", "visit": "stopped"}}},
        responder={
            "intercurrent_events": {
                "rescue": {"strategy": "composite", "flag": "rescued", "value": 0}
            }
        },
    )
    values, seen = last_values(results, table.assign(y3=table["y3"].where(table["stopped"].isna())))
    responses = (values >= 0.3) & (seen["rescued"] == 0).to_numpy()
    assert results.analyses[0].treated_mean == pytest.approx(
        responses[:, seen["arm"] == "T"].mean()
    )


def test_a_delta_moves_the_imputed_values_before_the_threshold():
    deltas = {"sensitivity": {"delta": {"treated": [0, -99], "control": [0, -99]}}}
    plain = {"borrowing": "none", "endpoint": "responder"} | PLAIN
    results = analyze(RESPONDER | PLAIN | deltas, plain, responder={"missing": {"value": 0}})
    imputed, stated = results.analyses
    assert imputed.sensitivity[0].p_exact == imputed.p_value
    assert imputed.sensitivity[-1].estimate == pytest.approx(stated.estimate)


def test_sets_without_a_responder_are_kept_and_warned_of_or_else_withhold_the_conclusion():
    table = simulated()
    table.loc[table["arm"] == "C", ["y1", "y2", "y3"]] -= 9
    (result,) = analyze(RESPONDER | PLAIN | {"measure": "risk_ratio"}, table=table).analyses
    assert result.estimate == pytest.approx(result.treated_mean * 31 / 0.5, rel=0.02)
    assert "bounded_risk" in result.fallbacks_observed
    assert "rough_approximation" in result.warning_codes
    (result,) = analyze(RESPONDER, responder={"from": FROM | {"min": 99}}).analyses
    assert (result.test, result.rejected) == ("withheld", False)
    assert f"in {SETS} of the imputed sets" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("analysis", "changed", "words"),
    [
        (RESPONDER | {"borrowing": "full"}, {}, "in the trial alone"),
        (RESPONDER | {"imputation": {"assumption": "copy_reference"}}, {}, "method: multiple"),
        (RESPONDER | {"sensitivity": {"tipping_point": TIPPING}}, {}, "does not go with"),
        (RESPONDER, {"responder": {"intercurrent_events": SET_ASIDE}}, "Move it to `score`"),
        (IMPUTING | {"endpoint": "function"}, {}, "analyse `score` itself"),
        (JOINT, {"function": {"missing": {"value": 0}}}, "no stated value"),
        (JOINT, {"function": {"from": FROM | {"min": 1}}}, "type: binary"),
        (JOINT, {"function": {"from": FROM | {"endpoint": "survival"}}}, "Name repeated"),
        (RESPONDER, {"responder": {"from": FROM}}, "limit of a response"),
        (RESPONDER, {"responder": {"from": FROM | {"min": 2, "below": 1}}}, "must be less"),
        (RESPONDER, {"responder": {"from": FROM | {"visit": 9, "min": 1}}}, "none of the visits"),
        (RESPONDER, {"responder": {"from": FROM | {"endpoint": "scor", "min": 1}}}, "`score`"),
        (RESPONDER, {"responder": {"column": "y3"}}, "reads none"),
        (RESPONDER, {"score": {"transform": "log"}}, "does not go with `transform: log`"),
    ],
)
def test_what_cannot_be_derived_is_refused(analysis, changed, words):
    with pytest.raises(SpecError, match=words):
        regfrt.load_spec(spec_of(analysis, **changed))


def test_a_derived_measurement_has_its_table():
    plain = {"id": "value", "endpoint": "function", "borrowing": "none", "exact_ci": False}
    content = spec_of(plain, function={"missing": "complete_cases"})
    table = main_tables(regfrt.analyze(content, simulated(), jobs=1))
    assert any(own.rows[0][0] == "Subjects with a value, n" for own in table.values())


def test_an_arm_without_a_value_at_the_visit_is_refused():
    table = simulated()
    for lacking in (table["arm"] == "C", table["arm"] != "L"):
        with pytest.raises(DataError, match=r"has a value at visit 3|has an outcome"):
            analyze(JOINT, table=table.assign(y3=table["y3"].mask(lacking)))


@in_r.needs_r
def test_from_the_spec_to_the_check_in_r_and_reproduction(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jump = {"imputation": AT_RANDOM | {"assumption": "jump_to_reference"}}
    rescue = {"rescue": {"strategy": "composite", "flag": "rescued", "value": 0}}
    content = spec_of(
        RESPONDER | {"measure": "odds_ratio", "sensitivity": {"delta": {"treated": [0, -2]}}},
        RESPONDER | PLAIN | {"null_effect": -0.1, "alternative": "greater"},
        RESPONDER | jump | {"estimator": "ancova", "treated": "L", "analysis_set": "fit"},
        JOINT | {"measure": "win_odds"},
        JOINT | jump | {"estimator": "ancova", "null_effect": 0.8, "control": "L"},
        {"borrowing": "none", "endpoint": "responder"},
        responder={"missing": {"value": 0}, "intercurrent_events": rescue},
    )
    simulated().to_csv(tmp_path / "trial.csv", index=False)
    (path := tmp_path / "study.yaml").write_text(json.dumps(content), encoding="utf-8")
    command("check", path)
    regfrt.freeze(path)
    command("sap", path)
    command("run", path, "--out", tmp_path / "run", "--jobs", 1)
    for name in ("study-sap.html", "run/report.html"):
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert "score at visit 3 is at least 0.3" in text
        assert "under the MMRM without the arm" in text
    command("package", tmp_path / "run", "--out", package := tmp_path / "package")
    assert "agree" in command("reproduce", package, "--jobs", 1)
    trusted = in_r.trusted(in_r.check(package))
    for number in range(6):
        assert not {"ESTIMATE", "SE", "DF", "PVALUE", "PEXACT"} & trusted[f"ADRES of a{number}"]
        assert "STATGT" not in trusted.get(f"ADDRW{number + 1}", ()) or number in (1, 4)


VISITS = {"count": 3, "dropout": 0.4, "treated_dropout": 0.1, "dropout_slope": -1}
GENERATORS = {
    "responder": {"type": "binary", "risk": 0.4, "visits": VISITS},
    "joint": {
        "type": "hierarchical",
        "components": {
            "survival": {"type": "time", "median": 5, "follow_up": 1},
            "function": {"type": "continuous", "visits": VISITS},
        },
    },
}


@pytest.mark.parametrize("name", GENERATORS)
def test_a_frozen_spec_is_simulated_and_a_large_trial_estimates_the_true_effect(name, tmp_path):
    content = spec_of(IMPUTING | {"endpoint": name})
    (path := tmp_path / "study.yaml").write_text(json.dumps(content), encoding="utf-8")
    regfrt.freeze(path)
    x = {"name": "x", "distribution": "normal", "slope": 0.5}
    scenario = {
        "scenario_version": 1,
        "study": {"id": name},
        "replicates": 2,
        "frozen_spec": {"file": "study.yaml"},
        "generator": GENERATORS[name] | {"covariates": [x]},
        "grid": {"sizes": [{"treated": 30, "control": 30, "external": 0}], "effect": [0.7]},
    }
    (tmp_path / "scenario.yaml").write_text(json.dumps(scenario), encoding="utf-8")
    table = simulate(tmp_path / "scenario.yaml", tmp_path / "out", jobs=1).characteristics
    assert np.isfinite(table[["true_effect", "bias", "coverage"]]).all(axis=None)
    scenario["grid"]["sizes"] = [{"treated": 2500, "control": 2500, "external": 0}]
    document = read_document(scenario)
    plan = make_plan(validate(document, Scenario), document, tmp_path)
    setting, (analysis,) = plan.setting(plan.cells[0]), plan.spec.analyses
    fit = conclude(simulate_trial(setting, 0)[0].of(analysis), analysis).fit
    assert abs(fit.estimate - setting.true_effect(analysis)) < 3 * fit.se < fit.estimate / 2
