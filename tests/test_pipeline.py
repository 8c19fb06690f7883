import json
from dataclasses import replace
from importlib import metadata

import pandas as pd
import pytest
from pypdf import PdfReader
from ruamel.yaml import YAML

import regfrt as package
from regfrt import data, pipeline
from regfrt.audit import attesting, keys
from regfrt.commands.run import say_results
from regfrt.errors import VerificationError
from regfrt.results import ExactInterval
from regfrt.runfolder import read_run, store_inputs
from tests.audit.support import (
    SPEC,
    actions,
    digest,
    edit,
    quick_run,
    regfrt,
    reseal,
    snapshot,
    write_study,
)

QUICK = "--engine", "reference", "--jobs", 1


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    spec = write_study(tmp_path_factory.mktemp("study"))
    pipeline.freeze(spec)
    return spec


@pytest.fixture(scope="module")
def run(spec):
    return quick_run(spec, spec.parent / "run")


def test_the_folder_holds_the_documented_files(run):
    assert set(snapshot(run.folder)) == {
        *("results.json", "ard.csv", "ars.json", "analysis_data.csv", "assignments.csv"),
        *("selection/main.csv", "draws/main.csv", "inputs/1-small.csv"),
        *("spec.yaml", "spec.json", "spec-lock.json", "ledger.jsonl"),
        *("environment.json", "folder.json", "manifest-sha256.txt"),
    }
    assert digest((run.folder / "spec.json").read_bytes()) == run.results.spec_sha256


def test_reading_gives_back_what_was_computed(run):
    stored, results = read_run(run.folder), run.results
    assert (stored.summary, stored.spec) == (results.summary, results.spec)
    assert (stored.engine, stored.draft) == ("reference", False)
    for name, table in {
        "analysis_data.csv": results.data.subjects,
        "assignments.csv": results.assignments,
        "selection/main.csv": results.selection["main"],
        "draws/main.csv": results.draws["main"],
    }.items():
        pd.testing.assert_frame_equal(
            stored.table(name), table, check_exact=True, check_dtype=False, check_categorical=False
        )


def test_two_runs_give_the_same_bytes_but_for_the_trail(spec, run, tmp_path):
    first, second = snapshot(run.folder), snapshot(quick_run(spec, tmp_path / "again").folder)
    differing = {name for name in first if first[name] != second[name]}
    assert differing == {"folder.json", "ledger.jsonl", "manifest-sha256.txt"}


def test_the_environment_lists_dependencies_of_dependencies_only(run):
    packages = read_run(run.folder).environment.packages
    assert packages["llvmlite"] == metadata.version("llvmlite")
    assert "pytest" not in packages


def test_inputs_outside_the_specs_folder_replay_without_it(tmp_path):
    write_study(tmp_path / "raw data")
    spec = write_study(tmp_path / "plan", SPEC.replace("small.csv", "../raw data/small.csv", 1))
    run = quick_run(spec, tmp_path / "run", draft=True)
    for folder in ("raw data", "plan"):
        (tmp_path / folder / "small.csv").unlink()
    stored = read_run(run.folder)
    assert set(stored.inputs) == {"../raw data/small.csv", "small.csv"}
    replayed = data.prepare(stored.spec, files=stored.inputs)
    pd.testing.assert_frame_equal(replayed.subjects, run.results.data.subjects, check_exact=True)


def test_inputs_get_names_that_are_safe_anywhere(tmp_path):
    paths = ["../../Données 1.CSV", "/data/nul", "C:\\data\\a.xpt", "b/a.xpt"]
    stored = store_inputs(tmp_path, {path: path.encode() for path in paths})
    names = ["1-donn-es-1.csv", "2-nul", "3-a.xpt", "4-a.xpt"]
    assert list(stored.values()) == [f"inputs/{name}" for name in names]
    assert snapshot(tmp_path) == {name: path.encode() for path, name in stored.items()}


def test_results_of_a_newer_release_say_so(spec, tmp_path):
    folder = quick_run(spec, tmp_path / "run").folder
    edit(folder / "results.json", '"results_version": 4', '"results_version": 5')
    reseal(folder)
    with pytest.raises(VerificationError, match="newer release"):
        read_run(folder)


def test_analyze_takes_a_path_or_a_mapping_with_frames_and_writes_nothing(spec, run):
    before = snapshot(spec.parent)
    rows = pd.read_csv(spec.parent / "small.csv")
    frames = rows[rows.source == "trial"], rows[rows.source == "external"]
    for arguments in ([spec], [str(spec), *frames], [YAML().load(SPEC), *frames]):
        results = package.analyze(*arguments, engine="reference", jobs=1)
        assert results.summary == run.results.summary
    assert snapshot(spec.parent) == before


def test_a_studys_whole_history_reaches_the_report(tmp_path):
    spec, out = write_study(tmp_path / "a study"), tmp_path / "runs" / "final"
    assert "DRAFT" in regfrt("run", spec, "--out", tmp_path / "d", "--draft", "--no-report", *QUICK)
    regfrt("freeze", spec)
    (spec.parent / "small.csv").rename(spec.parent / "final.csv")
    assert "small.csv" in regfrt("run", spec, "--out", out, *QUICK, status=2)
    assert not out.exists()
    spec.write_text(SPEC.replace("small.csv", "final.csv"))
    regfrt("amend", spec, "--reason", "Renamed export")
    signed = attesting.sign_freeze(spec, keys.generate("Trial Statistician"), "approval")

    output = regfrt("run", spec, "--out", out, *QUICK)

    assert actions(spec) == [
        *("run_started", "run_finished", "freeze", "run_started", "run_failed"),
        *("amend", "sign", "run_started", "run_finished"),
    ]
    (result,) = json.loads((out / "results.json").read_bytes())["analyses"]
    assert f"{result['p_exact']:.4f}" in output
    assert str(out / "report.html") in output
    documents = [(out / "report.html").read_text("utf-8")]
    if (out / "report.pdf").exists():
        documents += [" ".join(page.extract_text() for page in PdfReader(out / "report.pdf").pages)]
    for document in documents:
        for words in ("Trial Statistician", signed.time[11:19], "Renamed export", "run failed"):
            assert words.lower() in " ".join(document.lower().split())
    assert "Intact" in regfrt("verify", out)
    for content in snapshot(out).values():
        assert tmp_path.name.encode() not in content


@pytest.mark.parametrize("option", [("--jobs", 0), ("--engine", "fast")])
def test_a_bad_option_is_refused_before_anything_is_recorded(spec, tmp_path, option):
    before = actions(spec)
    assert option[0] in regfrt("run", spec, "--out", tmp_path / "out", *option, status=2)
    assert actions(spec) == before


def test_the_console_gives_the_level_null_shape_and_notes_of_a_test(run, capsys):
    spec = run.results.spec.model_copy(deep=True)
    spec.inference.alpha, spec.inference.alternative = 0.025, "greater"
    spec.primary.null_effect, spec.primary.exact_ci = -0.5, True

    def said(shape, limits):
        search = ExactInterval(level=0.975, shape=shape, resolution=0.01, tried=[])
        changes = {"exact_ci": limits, "exact_ci_search": search, "notes": ["Something is left."]}
        analyses = [run.results.primary.model_copy(update=changes)]
        summary = run.results.summary.model_copy(update={"analyses": analyses})
        say_results(replace(run.results, spec=spec, summary=summary))
        return capsys.readouterr().out

    text = said("broken", (1.0, None))
    assert "test inversion, exact if the effect is constant, one-sided 97.5%" in text
    assert "(1.00, inf), broken" in text
    assert "main: the p-value tests an effect of -0.5, not 0." in text
    assert "main: Something is left." in text
    assert " empty " in said("empty", None)
