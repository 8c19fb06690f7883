"""An analysis can test another side than the spec's."""

import re

import numpy as np
import pandas as pd
import pytest

import regfrt
from regfrt.commands.run import say_results
from regfrt.report import main_tables
from regfrt.spec import load_spec, spec_sha256
from regfrt.spec.cautions import plan_warnings

TIMED = {"time": "t", "event": {"column": "d", "value": 1}}


def spec(inference, hazard=None, mean=None, **more):
    analyses = [
        {"id": "hazard", "role": "primary", "endpoint": "hazard", "alternative": hazard},
        {"id": "mean", "endpoint": "mean", "alternative": mean, "exact_ci": True},
    ]
    return {
        "spec_version": 1,
        "study": {"id": "SIDES", "simulated": True},
        "data": {"subject": "id", "arm": {"column": "arm", "treated": 1, "control": 0}},
        "endpoints": {
            "hazard": TIMED | {"type": "hazard_ratio"},
            "mean": TIMED | {"type": "rmst", "horizon": 2},
        },
        "inference": {"draws": 199, **inference},
        "analyses": [
            {"borrowing": "none"} | {key: value for key, value in analysis.items() if value}
            for analysis in analyses
        ],
        **more,
    }


@pytest.fixture(scope="module")
def trial():
    """Treatment makes survival four times as long."""
    arm = np.arange(80) % 2
    time = np.random.default_rng(1).exponential(1 + 3 * arm)
    return pd.DataFrame({"id": range(80), "arm": arm, "t": time, "d": 1})


def test_a_lower_hazard_and_a_longer_survival_in_one_fixed_sequence(trial):
    sequence = {"method": "fixed_sequence", "analyses": ["hazard", "mean"]}
    greater, less = ({"alpha": 0.025, "alternative": side} for side in ("greater", "less"))
    mixed = regfrt.analyze(spec(greater, hazard="less", multiplicity=sequence), trial, jobs=1)
    assert [result.rejected for result in mixed.analyses] == [True, True]
    for name, inference in (("hazard", less), ("mean", greater)):
        assert mixed[name].tests == regfrt.analyze(spec(inference), trial, jobs=1)[name].tests
    assert mixed["mean"].exact_ci[0] > 0 and mixed["mean"].exact_ci[1] is None
    notes = " ".join(main_tables(mixed)["results"].footnotes)
    assert re.search(r"\(less\) for “hazard: [^”]*”, and one-sided \(greater\) for “mean", notes)


def test_each_interval_has_its_own_level_where_one_analysis_is_two_sided(trial, capsys):
    results = regfrt.analyze(spec({"alpha": 0.025, "alternative": "less"}, mean="two_sided"), trial)
    assert [result.ci_level for result in results.analyses] == [0.95, 0.975]
    table = main_tables(results)["results"]
    assert "Asymptotic\nCI" in table.columns
    assert re.search("is 95% for “hazard: [^”]*”, and 97.5% for “mean", " ".join(table.footnotes))
    say_results(results)
    printed = capsys.readouterr().out
    assert "one-sided, less" in printed and "two-sided" in printed and ", 95%" in printed


def test_one_side_at_the_level_of_two_is_warned_of_before_the_freeze():
    (warning,) = plan_warnings(load_spec(spec({}, hazard="less")))
    assert warning.startswith("hazard: ") and "`alpha: 0.025`" in warning
    assert not plan_warnings(load_spec(spec({"alternative": "greater"}, hazard="less")))


def test_only_a_two_sided_gate_is_warned_of():
    sequence = {"method": "fixed_sequence", "analyses": ["hazard", "mean"]}

    def warned(**sides):
        plan = spec({"alternative": "greater"}, **sides, multiplicity=sequence)
        return "significant harm" in " ".join(plan_warnings(load_spec(plan)))

    assert warned(hazard="two_sided")
    assert not warned(mean="two_sided")


def test_the_key_enters_the_hash_only_where_it_is_stated():
    plain = load_spec(spec({}))
    assert "alternative" not in plain.model_dump()["analyses"][0]
    assert spec_sha256(load_spec(spec({}, mean="less"))) != spec_sha256(plain)
