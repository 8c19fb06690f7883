"""Analysis sets, a dose against a dose, one model for all arms, a trend, and subgroups."""

import json
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest

import regfrt
from regfrt.errors import DataError, SpecError
from regfrt.simulation import simulate
from tests.submission import in_r

DOSES = {"C": 0, "L": 1, "T": 4}
TINY = pd.DataFrame(
    {
        "id": range(9),
        "arm": list("TCLTCLCTL"),
        "x": [0.3, -1.2, 0.8, 1.9, 0.1, -0.4, 1.1, -0.7, 0.5],
        "y": [2.9, -0.8, 7.1, 3.2, 0.4, -3.3, 2.2, 0.9, 1.5],
        "kept": list("YYYYNYYYY"),
    }
)
LINEAR = {"borrowing": "none", "estimator": "least_squares", "statistic": "estimate"}
KEPT = {"kept": {"where": {"kept": "Y"}}}


def spec_of(*analyses, draws=2000, **sections):
    spec = in_r.bare_spec({"design": "complete"}, [LINEAR | keys for keys in analyses], draws)
    spec["data"]["arm"] |= {"other": ["L"], "doses": DOSES}
    return spec | {"covariates": {"x": {"type": "numeric"}}, "analysis_sets": KEPT} | sections


def coefficient(first, *columns, rows):
    """That of `first` in the least-squares fit; 0 if the `rows` do not allow one."""
    design = np.column_stack([first, np.ones(len(TINY)), TINY["x"], *columns])[rows].astype(float)
    if np.ptp(design[:, 0]) == 0:
        return 0.0
    return np.linalg.lstsq(design, TINY["y"].to_numpy()[rows])[0][0]


def by_brute_force(statistics, observed):
    statistics, slack = np.array(statistics), 1e-9
    return [
        np.mean(statistics >= observed - slack),
        np.mean(statistics <= observed + slack),
        np.mean(np.abs(statistics) >= abs(observed) - slack),
    ]


def p_values(result):
    return [result.p_exact_greater, result.p_exact_less, result.p_exact_two_sided]


@pytest.mark.parametrize("engine", ["core", "reference"])
@pytest.mark.parametrize("all_arms", [False, True])
@pytest.mark.parametrize("in_a_set", [False, True])
@pytest.mark.parametrize("control", ["C", "L"])
def test_a_comparison_redraws_everyone_in_its_two_arms(control, in_a_set, all_arms, engine):
    """Whoever is outside the set is redrawn too, so the set's arms vary in size."""
    keys = {"control": control, "all_arms": all_arms, "analysis_set": "kept" if in_a_set else None}
    result = regfrt.analyze(spec_of(keys), TINY, engine=engine, jobs=1).primary
    own = TINY["arm"].isin(["T", control]).to_numpy()
    rows = (own | all_arms) & ((TINY["kept"] == "Y").to_numpy() | (not in_a_set))

    def statistic(treated):
        return coefficient(np.isin(TINY["id"], treated), *[~own] * all_arms, rows=rows)

    every = list(map(statistic, combinations(TINY["id"][own], 3)))
    observed = statistic(TINY["id"][TINY["arm"] == "T"])
    assert (result.enumerated, result.draws) == (True, 20)
    assert result.estimate == pytest.approx(observed)
    assert p_values(result) == pytest.approx(by_brute_force(every, observed))
    assert result.guarantee == ("exact_if_set_unaffected" if in_a_set else "exact")


@pytest.mark.parametrize("engine", ["core", "reference"])
@pytest.mark.parametrize("in_a_set", [False, True])
def test_a_trend_redraws_all_arms(in_a_set, engine):
    keys = {"trend": True, "analysis_set": "kept" if in_a_set else None}
    result = regfrt.analyze(spec_of(keys), TINY, engine=engine, jobs=1).primary
    rows = (TINY["kept"] == "Y").to_numpy() | (not in_a_set)
    doses = tuple(TINY["arm"].map(DOSES))
    every = [coefficient(order, rows=rows) for order in set(permutations(doses))]
    assert (result.enumerated, result.draws) == (True, 1680)
    assert result.estimate == pytest.approx(observed := coefficient(doses, rows=rows))
    assert p_values(result) == pytest.approx(by_brute_force(every, observed))


def test_a_comparison_of_all_arms_holds_its_level_whatever_the_other_arm_does():
    """Over all assignments of the two arms, the p-values are uniform."""
    own, found = np.flatnonzero(TINY["arm"] != "L"), []
    spec = spec_of({"all_arms": True, "statistic": "studentized"})
    for treated in combinations(own, 3):
        arms = np.where(TINY["arm"] == "L", "L", np.where(TINY["id"].isin(treated), "T", "C"))
        trial = TINY.assign(arm=arms, y=TINY["y"] + (arms == "L") * 50 * TINY["x"])
        found.append(regfrt.analyze(spec, trial, jobs=1).primary.p_exact_greater)
    assert sorted(found) == pytest.approx(np.arange(1, 21) / 20)


def test_a_margin_in_a_set_keeps_both_of_its_conditions():
    result = regfrt.analyze(spec_of({"analysis_set": "kept", "null_effect": 1}), TINY).primary
    assert result.guarantee == "exact_if_constant_and_set_unaffected"


def test_a_set_that_only_baseline_decides_keeps_the_guarantee():
    sets = {"high": {"where": {"x": {"min": -1}}}}
    result = regfrt.analyze(spec_of({"analysis_set": "high"}, analysis_sets=sets), TINY).primary
    assert (result.guarantee, result.population.control) == ("exact", 2)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"PPROTFL": "Y"}, r"PPROTFL"),
        ({"x": {"min": 5}}, r"`analysis_sets.kept` is empty: .* x is at least 5"),
        ({"x": {"min": 1.5}}, r"1 treated and 0 control subjects .* in the set 'kept'"),
    ],
)
def test_a_set_that_cannot_be_analysed_is_refused(where, message):
    spec = spec_of({"analysis_set": "kept"}, analysis_sets={"kept": {"where": where}})
    with pytest.raises(DataError, match=message):
        regfrt.analyze(spec, TINY)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"analysis_set": "kep"}, "`kep` is not under `analysis_sets`"),
        ({"control": "T"}, "`T` is also `treated`"),
        ({"trend": True, "control": "L"}, "has no control"),
        ({"trend": True, "null_effect": 1}, "against no effect only"),
        ({"all_arms": True, "estimator": "wilcoxon"}, "fits one regression to all arms"),
        ({"by": ["x"]}, "needs a categorical covariate"),
    ],
)
def test_what_does_not_fit_the_arms_is_refused(keys, message):
    with pytest.raises(SpecError, match=message):
        regfrt.load_spec(spec_of(keys))


def three_arms(size=120):
    random = np.random.default_rng(5)
    arm = random.permutation(list("TCL") * (size // 3))
    trial = pd.DataFrame({"id": range(size), "arm": arm, "x": random.normal(size=size)})
    trial["region"] = np.where((trial["id"] < 15) & (arm != "C"), "far", "near")
    trial.loc[trial["id"] >= 70, "region"] = "middle"
    trial["kept"] = np.where(random.random(size) < 0.9, "Y", "N")
    trial["y"] = trial["x"] + 0.2 * trial["arm"].map(DOSES) + random.normal(size=size)
    return trial.assign(events=random.poisson(np.exp(trial["y"] / 2)))


REGION = {"type": "categorical", "levels": ["far", "middle", "near"], "adjust": False}
BY_REGION = {"covariates": {"x": {"type": "numeric"}, "region": REGION}}


def test_a_level_without_an_arm_does_not_stop_the_others():
    subgroups = {"near": {"covariate": "region", "levels": ["near"]}}
    spec = spec_of({"by": ["region"]}, {"subgroup": "near"}, subgroups=subgroups, **BY_REGION)
    by_level, alone = regfrt.analyze(spec, three_arms(), jobs=1).analyses
    far, middle, near = by_level.subgroups
    assert (far.control, far.estimate) == (0, None)
    assert far.note in by_level.notes
    assert "region = far has no estimate, because it has no control" in far.note
    assert (near.estimate, near.ci, near.p_value) == (alone.estimate, alone.ci, alone.p_value)
    assert 0 < middle.p_interaction < 1


def test_a_variable_that_is_not_adjusted_for_changes_no_result():
    plain, described = (
        regfrt.analyze(spec_of({}, **sections), three_arms(), jobs=1).primary
        for sections in ({}, BY_REGION)
    )
    assert (plain.estimate, p_values(plain)) == (described.estimate, p_values(described))


def test_a_set_that_the_drug_empties_is_warned_of():
    trial = three_arms()
    trial.loc[(trial["arm"] == "T") & (trial["id"] % 2 == 0), "kept"] = "N"
    keys = {"analysis_set": "kept"}
    high, low = regfrt.analyze(spec_of(keys, keys | {"treated": "L"}), trial, jobs=1).analyses
    assert "set_differs_by_arm" in high.warning_codes
    assert (high.guarantee, low.guarantee) == ("approximate", "exact_if_set_unaffected")


@in_r.needs_r
def test_r_confirms_every_kind_of_comparison(tmp_path):
    kept, counts = {"analysis_set": "kept"}, {"endpoint": "events", "estimator": None}
    analyses = [
        kept | {"all_arms": True, "by": ["region"], "statistic": "studentized"},
        kept | {"trend": True, "by": ["region"], "statistic": "studentized"},
        kept | {"control": "L", "estimator": "wilcoxon"},
        kept | counts | {"control": "L", "all_arms": True, "statistic": "studentized"},
    ]
    endpoints = {"y": {"type": "continuous", "column": "y"}}
    endpoints["events"] = {"type": "count", "column": "events"}
    analyses = [{"endpoint": "y"} | keys for keys in analyses]
    spec = spec_of(*analyses, draws=99, endpoints=endpoints, **BY_REGION)
    output = in_r.check(in_r.write(regfrt.analyze(spec, three_arms(), jobs=1), tmp_path))
    trusted = in_r.trusted(output)
    assert not any({"ESTIMATE", "PVALUE"} & trusted[f"ADRES of a{at}"] for at in range(4))


def test_a_simulation_knows_the_truth_of_each_comparison(tmp_path):
    arms = [{"name": "T", "effect": 1, "dose": 4}, {"name": "L", "effect": 0.5, "dose": 2}]
    keys = [{"trend": True}, {"control": "L"}, {"analysis_set": "kept", "all_arms": True}]
    scenario = {
        "scenario_version": 1,
        "study": {"id": "doses"},
        "replicates": 60,
        "generator": {"type": "continuous"},
        "grid": {"sizes": [{"treated": 40, "control": 40, "external": 0}], "effect": [1]},
        "arms": arms,
        "analysis_sets": {"kept": {"treated": 0.5, "control": 0.5}},
        "inference": {"draws": 39},
        "analyses": in_r.numbered(LINEAR | own for own in keys),
    }
    (path := tmp_path / "doses.yaml").write_text(json.dumps(scenario))
    table = simulate(path, tmp_path / "out", jobs=1, report=False).characteristics
    assert list(table["true_effect"]) == pytest.approx([0.25, 0.5, 1])
    assert (table["bias"].abs() < 3 * table["bias_mcse"]).all()
    assert table["sd"].iloc[2] == pytest.approx((2 / 20) ** 0.5, rel=0.25)
