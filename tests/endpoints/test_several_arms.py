"""A trial of several arms, on every kind of endpoint, from its spec to its simulation."""

import json
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import regfrt
from regfrt.endpoints import KINDS
from regfrt.errors import DataError, SpecError
from regfrt.report.context import Context
from regfrt.report.tables.contents import numbered_tables
from regfrt.simulation.characteristics import by_field
from regfrt.simulation.replicate import run_replicates
from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.spec import load_spec
from regfrt.spec.loading import read_document, validate
from tests.analysis.test_multiplicity import SWAP, three_arms
from tests.endpoints.kinds import as_data
from tests.endpoints.test_conformance import command, scenario_of, without_typesetting  # noqa: F401
from tests.submission import in_r

DUNNETT = {"method": "dunnett", "analyses": ["high", "low"]}
GRAPH = DUNNETT | {"method": "graph", "weights": [0.7, 0.3], "transitions": SWAP}


def setting_of(kind, borrowing="none", more=(), **changes):
    scenario = scenario_of(kind) | {
        "arms": [{"name": "High", "effect": 1}, {"name": "Low", "effect": 0.5, "size": 0.75}],
        "analyses": [
            {"id": "high", "borrowing": borrowing},
            {"id": "low", "borrowing": borrowing, "treated": "Low"},
            {"id": "both", "borrowing": "none", "treated": ["Low", "High"]},
            *more,
        ],
        "multiplicity": DUNNETT,
    }
    scenario["grid"] = {"sizes": [{"treated": 24, "control": 20, "external": 60}], "effect": [0.8]}
    document = read_document(scenario | changes)
    plan = make_plan(validate(document, Scenario), document, Path())
    return plan.setting(plan.cells[0])


@pytest.mark.parametrize("kind", KINDS)
def test_a_comparison_is_the_trial_of_its_two_arms_and_r_agrees(kind, tmp_path):
    spec, trial, external = as_data(setting_of(kind), 0)
    results = regfrt.analyze(spec, trial, external, jobs=1)
    assert results.summary.arms == {"High": 24, "Low": 18}
    for at, arms in [(1, ["Low"]), (2, ["High", "Low"])]:
        alone = spec.model_dump(mode="json") | {"multiplicity": None}
        alone["analyses"] = [alone["analyses"][at] | {"treated": None, "role": "primary"}]
        alone["data"]["arm"] |= {"treated": "T", "other": ["High", "Low"]}
        relabelled = trial.replace({"(arm)": dict.fromkeys(arms, "T")})
        expected = regfrt.analyze(alone, relabelled, external, jobs=1).primary
        left_out = {"role", "p_adjusted", "p_adjusted_asymptotic", "rejected"}
        assert results.analyses[at].model_dump(exclude=left_out) == expected.model_dump(
            exclude=left_out
        )
    if not in_r.needs_r.args[0]:
        trusted = in_r.trusted(in_r.check(in_r.write(results, tmp_path)))
        assert trusted["ADCLOSE"] == {"ENUMFL"}
        redone = kind in (
            "continuous",
            "binary",
            "hazard_ratio",
            "count",
            "ordinal",
            "hierarchical",
        )
        assert ("STATMAX (rows 22-40)" if redone else "STATMAX") in trusted["ADINTER"]


def test_dunnetts_test_is_the_same_in_several_processes(monkeypatch):
    spec, trial, external = as_data(setting_of("continuous"), 0)
    expected = regfrt.analyze(spec, trial, external, jobs=1)
    monkeypatch.setattr("regfrt.analysis.multiplicity.dunnett._WORTH_PROCESSES", 0)
    monkeypatch.setattr("regfrt.analysis.multiplicity.dunnett._BATCH", 7)
    found = regfrt.analyze(spec, trial, external, jobs=2)
    assert found.to_json() == expected.to_json()
    pd.testing.assert_frame_equal(found.intersections, expected.intersections, check_exact=True)


SELECTIVE = [
    {"id": f"selective-{arm}", "borrowing": "conformal", "threshold": 0.3, "treated": arm}
    for arm in ("High", "Low")
]
IMPUTING = {"id": "jump", "borrowing": "none", "treated": "Low"}
IMPUTING["imputation"] = {"assumption": "jump_to_reference"}
BLOCKS = {"design": "permuted_blocks", "order": "enrolled", "block_sizes": [3, 6]}
EQUAL = {
    "arms": [{"name": "High", "effect": 1}, {"name": "Low", "effect": 0}],
    "grid": {"sizes": [{"treated": 20, "control": 20, "external": 60}], "effect": [0.8]},
}
STUDIES = {
    "continuous": {"borrowing": "prognostic", "more": SELECTIVE},
    "hazard_ratio": EQUAL | {"randomization": BLOCKS | {"ratio": {"other": [1]}}},
    "repeated_measures": {"more": [IMPUTING], "multiplicity": GRAPH},
}


@pytest.mark.parametrize("kind", STUDIES)
def test_from_the_plan_to_the_package(kind, tmp_path):
    spec, trial, external = as_data(setting_of(kind, **STUDIES[kind]), 0)
    content = spec.model_dump(mode="json")
    content["data"] |= {
        "trial": {"file": "trial.csv"},
        "external": [{"name": "external", "file": "external.csv"}],
    }
    trial.to_csv(tmp_path / "trial.csv", index=False)
    external.to_csv(tmp_path / "external.csv", index=False)
    (path := tmp_path / "study.yaml").write_text(json.dumps(content), encoding="utf-8")
    assert "in Low)" in command("check", path)
    regfrt.freeze(path)
    command("sap", path)
    plan = (tmp_path / "study-sap.html").read_text(encoding="utf-8")
    assert ("The graph of the multiplicity" in plan) == (spec.multiplicity.method == "graph")
    results = regfrt.run(path, tmp_path / "run", jobs=1).results
    shells, tables = (numbered_tables(Context(spec, one)) for one in (None, results))
    assert shells.keys() == tables.keys()
    sizes = trial["(arm)"].value_counts()
    for key in ("baseline", "outcomes"):
        expected = [f"{arm}\n(N = {sizes[arm]})" for arm in ("(control)", "High", "Low")]
        assert tables[key].columns[1:4] == expected
    command("package", tmp_path / "run", "--out", tmp_path / "package")
    assert "REPRODUCED:" in command("reproduce", tmp_path / "package", "--out", tmp_path / "again")
    partly = "--first", 3, "--engine", "reference", "--out", tmp_path / "partly"
    assert "IN PART" in command("reproduce", tmp_path / "run", *partly)
    if kind != "repeated_measures" and not in_r.needs_r.args[0]:  # nlme is slow, and ran above.
        in_r.check(tmp_path / "package")


def test_the_score_is_learnt_once_and_each_comparison_selects(monkeypatch):
    from regfrt import prognostic

    calls, learn = [], prognostic.learn
    monkeypatch.setattr(prognostic, "learn", lambda *given: calls.append(1) or learn(*given))
    results = regfrt.analyze(*as_data(setting_of("continuous", **STUDIES["continuous"]), 0), jobs=1)
    assert len(calls) == 1
    assert np.array_equal(results.scores["high"], results.scores["low"])
    high, low = (results.draws[one["id"]]["borrowed"] for one in SELECTIVE)
    assert high.nunique() > 1
    assert not high.equals(low)


def test_a_simulated_family_decides_as_a_run_does():
    setting = setting_of(
        "continuous", inference={"draws": 39, "alpha": 0.1, "alternative": "greater"}
    )
    assert [setting.true_effect(one) for one in setting.spec.analyses] == pytest.approx(
        [0.8, 0.4, (24 * 0.8 + 18 * 0.4) / 42]
    )
    simulated, decisions = run_replicates(setting, range(12)), []
    for replicate, records in enumerate(simulated):
        results = regfrt.analyze(*as_data(setting, replicate), jobs=1)
        decisions += [one.rejected for one in results.analyses[:2]]
        assert by_field(records)["estimate"] == pytest.approx(
            [one.estimate for one in results.analyses]
        )
        assert by_field(records)["reject_adjusted"][:2].tolist() == decisions[-2:]
    assert set(decisions) == {True, False}


@in_r.needs_r
def test_r_notices_each_changed_figure(tmp_path):
    results = regfrt.analyze(*as_data(setting_of("continuous"), 0), jobs=1)
    for holder, changes in (
        (results.summary.intersections, {"p_value": 0.9, "statistic": 9.0}),
        (results.analyses, {"p_adjusted": 0.9, "p_adjusted_asymptotic": 0.9}),
    ):
        holder[0] = holder[0].model_copy(update=changes)
    assert in_r.differing(in_r.check(in_r.write(results, tmp_path), status=1)) == {
        *(("ADCLOSE", "1", name) for name in ("PVALUE", "STATMAX")),
        *(("ADRES", "high", name) for name in ("PADJUST", "PDUNNETT")),
    }


HOLM = {"method": "holm"}
TABLE = pd.DataFrame(
    {"id": range(90), "arm": ["High", "Low", "Placebo"] * 30, "y": np.sin(np.arange(90))}
)


@pytest.mark.parametrize(
    ("treated", "sections", "words"),
    [
        ("Lwo", {}, "`Lwo` is no arm of `data.arm`.*Low"),
        ("Placebo", {}, "is the trial's control"),
        (["Low", "low"], {}, "listed twice"),
        ("Low", {"randomization": {"design": "bernoulli"}}, "Write `design: complete`"),
        ("Low", {"randomization": {"design": "matched_pairs", "pair": "set"}}, "strata: .set."),
        (
            "Low",
            {"randomization": {"design": "assignment_file", "file": "a.csv"}},
            "no arm has any",
        ),
        ("Low", {"covariates": {"Arm": {"type": "numeric", "column": "x"}}}, "column of that name"),
        (
            "Low",
            {"data": {"trial": {"where": {"arm": ["High", "Placebo"]}}}},
            "drops the arm 'Low'",
        ),
    ],
)
def test_what_cannot_be_compared_is_refused(treated, sections, words):
    with pytest.raises(SpecError, match=words):
        load_spec(three_arms(HOLM, {}, {"treated": treated}, **deepcopy(sections)))


def test_the_data_are_checked_arm_by_arm():
    with pytest.raises(DataError, match="no analysed subject has 'Low'"):
        regfrt.analyze(three_arms(HOLM), TABLE[TABLE["arm"] != "Low"])
    copy = TABLE.assign(x=1 * (TABLE["arm"] == "Low"))
    with pytest.raises(DataError, match="reveal the randomized arm"):
        regfrt.analyze(three_arms(HOLM, covariates={"x": {"type": "numeric"}}), copy)
    rule = {"exclude": [{"where": {"left": 1}, "reason": "Left"}]}
    table = TABLE.assign(left=1 * ((TABLE["arm"] == "Low") & (TABLE["id"] < 45)))
    high, low = regfrt.analyze(three_arms(HOLM, data={"trial": rule}), table).analyses
    assert (high.guarantee, low.guarantee) == ("exact", "approximate")
    assert low.warnings[0].startswith("In arm 'Low': The exclusion 'Left' removes 15 of 30")


def test_a_file_that_reassigns_all_arms_tests_them_together(tmp_path):
    random = np.random.default_rng(1)
    draws = pd.DataFrame([random.permutation(TABLE["arm"]) for _ in range(99)])
    draws.to_csv(tmp_path / "draws.csv", index_label="draw")
    design = {"design": "assignment_file", "file": "draws.csv"}
    analysis = {"treated": ["High", "Low"], "estimator": "difference_in_means"}
    spec = three_arms(HOLM, analysis, randomization=design, inference={"draws": 99})
    (path := tmp_path / "study.yaml").write_text(json.dumps(spec), encoding="utf-8")
    y, rows = TABLE["y"].to_numpy(), np.vstack([TABLE["arm"], draws]) != "Placebo"
    gaps = np.abs([y[row].mean() - y[~row].mean() for row in rows])
    assert regfrt.analyze(path, TABLE).primary.p_value == pytest.approx(np.mean(gaps >= gaps[0]))
