"""Prognostic scores, and the newer kinds of result, in a run and in its package."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyreadstat
import pytest

from regfrt import pipeline, read_run
from regfrt.prognostic import Score
from tests.audit.support import edit, reseal
from tests.fixtures.make_fixtures import write_later_study


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    spec = write_later_study(tmp_path_factory.mktemp("sponsor"))
    pipeline.freeze(spec)
    return pipeline.run(spec, spec.parent / "run", report=False, jobs=1)


def test_the_package_holds_the_scores_the_results_and_the_derivations(run, regfrt, monkeypatch):
    monkeypatch.setattr("regfrt.report.document._pdf_writer", lambda: str.encode)
    assert regfrt("package", run.folder, "--out", "package").exit_code == 0
    folder, results = next(Path("package").rglob("define.xml")).parent, run.results

    def read(name):
        return pyreadstat.read_xport(folder / f"{name}.xpt")[0]

    scores = results.scores["learnt"].tolist()
    assert read_run(run.folder).table("scores.csv").query("id == 'learnt'").score.tolist() == scores
    assert read("adscore").query("ANLID == 'learnt'").SCORE.tolist() == scores
    rows = read("adres").set_index("ANLID")
    assert rows.BNDP["bounded"] == results["bounded"].bounded.p
    assert rows.POSTPROB["prior"] == results["prior"].posterior.probability_greater
    assert rows.GUARANT["prior"] == "rests_on_external_data"
    by_arm = read("adsurv").set_index(["ANLID", "ANLGRP", "PARAM"]).AVAL.to_dict()
    assert by_arm["hazard", "control", "events"] == results["hazard"].survival.control.events
    define = (folder / "define.xml").read_text(encoding="utf-8")
    for words in ("After minus before", "Log-rank score", "Aalen-Johansen", "entry entered"):
        assert words.lower() in define.lower()
    assert "learnt with scikit-learn" in (folder / "adrg.pdf").read_text(encoding="utf-8")
    for engine in ("core", "reference"):
        done = regfrt("reproduce", "package", "--engine", engine, "--jobs", 1)
        assert done.exit_code == 0, done.output
        assert "REPRODUCED: " in done.output
    lines = [" ".join(line.split()) for line in done.output.splitlines()]
    assert any(line.startswith("prior stored") and "assumption-dependent" in line for line in lines)
    assert any(line.startswith("prior, trial alone") and "exact" in line for line in lines)


@pytest.fixture
def other_learner(monkeypatch, request):
    predict, size = Score.predict, getattr(request, "param", 1)

    def other(score, rows):
        return predict(score, rows) + size * np.sin(7 * rows[:, 0])

    monkeypatch.setattr(Score, "predict", other)


def from_another_version(run, tmp_path):
    folder = shutil.copytree(run.folder, tmp_path / "run")
    edit(folder / "environment.json", '"scikit-learn": "', '"scikit-learn": "0.')
    reseal(folder)
    return folder


@pytest.mark.usefixtures("other_learner")
def test_other_scores_from_the_same_software_are_a_difference(run, regfrt):
    done = regfrt("reproduce", run.folder, "--jobs", 1)
    assert done.exit_code == 1
    assert "Differs: prognostic scores, id learnt" in done.output


@pytest.mark.usefixtures("other_learner")
def test_other_scores_from_another_version_give_way_to_the_stored(run, regfrt, tmp_path):
    folder = from_another_version(run, tmp_path)
    done = regfrt("reproduce", folder, "--jobs", 1)
    assert done.exit_code == 0, done.output
    assert "Learning it again, with scikit-learn" in done.output
    assert "REPRODUCED IN PART" in done.output
    results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    results["analyses"][0]["p_exact"] /= 2
    (folder / "results.json").write_text(json.dumps(results), encoding="utf-8")
    reseal(folder)
    assert "results of learnt, p_exact" in regfrt("reproduce", folder, "--jobs", 1).output


@pytest.mark.parametrize("other_learner", [2e-7], indirect=True)
def test_scores_that_another_processor_rounds_otherwise_are_no_failure(run, regfrt, other_learner):
    done = regfrt("reproduce", run.folder, "--jobs", 1)
    assert done.exit_code == 0, done.output
    assert "as another processor may" in done.output


def test_the_same_scores_from_another_version_are_reproduced(run, regfrt, tmp_path):
    assert "REPRODUCED: " in regfrt("reproduce", from_another_version(run, tmp_path)).output
