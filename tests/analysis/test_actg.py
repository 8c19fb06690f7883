"""Real trials with rare events."""

import math
import shutil

import pandas as pd

import regfrt
from regfrt.qualification.cases import stored_values
from regfrt.support.package import SPECS


def test_the_one_sided_difference_in_means_is_fishers_exact_test(shared):
    draws = 200_000
    spec = {
        "spec_version": 1,
        "study": {"id": "ACTG036"},
        "data": {"subject": "id", "arm": {"column": "treatment", "treated": 1, "control": 0}},
        "endpoints": {"failure": {"type": "binary", "column": "outcome", "event": 1}},
        "inference": {"draws": draws},
        "analyses": [{"id": "plain", "borrowing": "none", "estimator": "difference_in_means"}],
    }
    result = regfrt.analyze(spec, pd.read_csv(shared / "data" / "actg036.csv")).primary
    fisher = stored_values("actg")["fisher_exact_less"]
    assert abs(result.p_exact_less - fisher) < 3 * math.sqrt(fisher * (1 - fisher) / draws)


def test_the_example_with_race_runs_to_a_report_that_shows_its_fallbacks(shared, tmp_path):
    for name in ("actg036.csv", "actg019.csv"):
        shutil.copy(shared / "data" / name, tmp_path)
    spec = tmp_path / "actg.yaml"
    spec.write_text((SPECS / "actg.yaml").read_text().replace("draws: 10000", "draws: 99"))
    run = regfrt.run(spec, tmp_path / "run", draft=True)
    assert run.results.primary.fallbacks["separation"] > 0
    assert all(table["estimate"].notna().all() for table in run.results.draws.values())
    assert "logistic fit was separated" in (run.folder / "report.html").read_text("utf-8")
