"""Every kind of endpoint and every exact way of borrowing, over two looks."""

import json
from pathlib import Path

import numpy as np
import pytest

import regfrt
from regfrt.endpoints import KINDS
from regfrt.simulation import simulate
from regfrt.simulation.looks import cuts, every_look
from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario, generator_of
from regfrt.simulation.simulated_trial import observe
from regfrt.spec.loading import read_document, validate
from tests.endpoints.kinds import as_data
from tests.endpoints.test_conformance import scenario_of, without_typesetting  # noqa: F401
from tests.submission import in_r

ALONE = {"id": "alone", "borrowing": "none"}
POOLING = [
    {"id": "full", "borrowing": "full"},
    {"id": "combined", "borrowing": "conformal", "tuning": {"resamples": 3}},
]
GRAPH = {"weights": [0.6, 0.4], "transitions": [[0, 1], [1, 0]]}
MORE = {
    "continuous": {
        "analyses": [
            ALONE | {"null_effect": -0.2},
            *POOLING,
            {"id": "lasso", "borrowing": "adaptive_lasso", "spending": {"power": 3}},
            {"id": "bound", "borrowing": "full", "bias_bound": 0.1},
        ]
    },
    "hazard_ratio": {"analyses": [ALONE, *POOLING]},
    "binary": {
        "arms": [{"name": "High", "effect": 3}, {"name": "Low", "effect": 1}],
        "analyses": [ALONE, ALONE | {"id": "low", "treated": "Low"}],
        "multiplicity": {"method": "graph", "analyses": ["alone", "low"], **GRAPH},
    },
    "count": {"analyses": [{"id": "scored", "borrowing": "prognostic"}]},
}


def scenario_with_looks(kind):
    scenario, timed = scenario_of(kind), generator_of(KINDS[kind]).timed
    interim = (
        {"information": "events", "planned": 16}
        if timed
        else {"information": "subjects", "planned": 40}
    )
    interim |= {"looks": [0.6, 1], "spending": "pocock", "futility": {"conditional_power": 0.1}}
    if timed:
        scenario["generator"] |= {"accrual": 2, "follow_up": 4}
    inference = {"draws": 39, "alpha": 0.2, "alternative": "two_sided"}
    return (
        scenario
        | {"analyses": [ALONE], "interim": interim, "inference": inference}
        | MORE.get(kind, {})
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_decides_as_a_simulated_trial_does_and_r_agrees(kind, tmp_path):
    document = read_document(scenario_with_looks(kind))
    plan = make_plan(validate(document, Scenario), document, Path())
    setting, results = plan.setting(plan.cells[0]), None
    whole = observe(setting, 0)
    for taken, (_, _, data) in zip(every_look(setting, 0), cuts(setting, whole), strict=True):
        spec, trial, external = as_data(setting, 0, data)
        rows = np.flatnonzero(np.isin(whole.covariates["x"], trial["x"]))
        trial["(subject)"], external = rows + 1, external.assign(**{"(subject)": range(1000, 1080)})
        keys = {"look": taken.stage.number, "earlier": results, "continue_because": "To see it all"}
        results = regfrt.analyze(spec, trial, external, jobs=1, **keys)
        assert results.summary.looks[-1].reached == spec.interim.due(taken.stage.number)
        for name, look in taken.looks.items():
            if not spec.analyses[0].learns_score:  # A simulation learns under another seed.
                fields = {"exclude": {"repeated_ci"}}
                assert results[name].look.model_dump(**fields) == pytest.approx(
                    look.model_dump(**fields)
                )
    assert "corrections" not in results.looks
    assert results.primary.look.boundary is not None
    if not in_r.needs_r.args[0]:
        trusted = in_r.trusted(in_r.check(in_r.write(results, tmp_path)))
        left = {name.split()[0] for name in trusted[f"ADLOOK of {results.primary.id}"]}
        assert left <= {"LOOK", "ANLID", "BOUNDZ", "TIE", "CPOWER", "ESTIMATE", "SE", "DF"}


def test_a_simulation_gives_the_stops_the_size_and_the_duration(tmp_path):
    scenario = scenario_with_looks("ordinal") | {
        "replicates": 40,
        "calendar": {"accrual": 30, "delay": 2},
    }
    scenario["interim"]["planned"] = 60
    scenario["grid"]["effect"] = [0, 1]
    (path := tmp_path / "scenario.yaml").write_text(json.dumps(scenario), encoding="utf-8")
    table = simulate(path, tmp_path / "out", jobs=1).characteristics
    early = table["efficacy_at_1"] + table["futility_at_1"]
    assert (table["efficacy_at_1"] + table["efficacy_at_2"]).tolist() == pytest.approx(
        table["reject_two_sided"].tolist()
    )
    assert table["futility_at_1"][0] > table["futility_at_1"][1]
    assert (table["reject_ignoring_futility"] >= table["reject_two_sided"]).all()
    # Look 1 waits for the outcome of the 36th subject, while about four more enrol.
    assert table["expected_subjects"].tolist() == pytest.approx((60 - 20 * early).tolist(), abs=1)
    assert table["expected_duration"].tolist() == pytest.approx(
        (31.5 - 11.8 * early).tolist(), abs=1
    )
    assert "Stopping at each look" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
