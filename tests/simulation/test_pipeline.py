import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pytest
from pypdf import PdfReader
from typer.testing import CliRunner

from regfrt.audit.ledger import FileLedger
from regfrt.cli import app
from regfrt.errors import SpecError
from regfrt.progress import Progress
from regfrt.simulation import simulate
from regfrt.support.package import SPECS

ROOT = Path(__file__).resolve().parents[2]
TABLE = "operating_characteristics.csv"


def regfrt(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


class Watching(Progress):
    """Keeps the notes, counts the replicates computed, and presses Ctrl-C after `limit`."""

    def __init__(self, limit=None):
        self.notes, self.computed, self.limit = [], 0, limit

    def note(self, message):
        self.notes.append(message)

    @contextmanager
    def task(self, label, total):
        def advance(steps):
            self.computed += steps
            if self.limit and self.computed >= self.limit:
                raise KeyboardInterrupt

        yield advance if label == "simulated trials" else lambda steps: None


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    path = shutil.copy(SPECS / "simulation" / "quick.yaml", folder)
    done = regfrt("simulate", path, "--out", folder / "out", "--replicates", 12, "--jobs", 1)
    assert done.exit_code == 0, done.output
    return folder / "out", done.output


def test_the_quick_scenario_gives_every_characteristic_with_its_error(quick):
    table = pd.read_csv(quick[0] / TABLE)
    assert len(table) == 2 * 3 * 3
    assert set(table["replicates"]) == {12}
    row = table.query("analysis == 'selective' and hidden_bias == 2 and effect > 0").iloc[0]
    names = [name for name in table if f"{name}_mcse" in table]
    names = [name for name in names if not re.search("exact_ci|worst_error|score|events", name)]
    assert len(names) == 28
    assert row[names + [f"{name}_mcse" for name in names]].notna().all()
    page = (ROOT / "docs" / "reference" / "simulation.md").read_text(encoding="utf-8")
    stems = table.columns.str.replace(r"(_two_sided|_greater|_less)?(_mcse)?$", "", regex=True)
    assert not [stem for stem in stems if f"`{stem}" not in page]


def test_the_report_shows_the_table_the_plots_and_the_hash(quick):
    folder, output = quick
    html = (folder / "report.html").read_text(encoding="utf-8")
    assert hashlib.sha256((folder / "spec.json").read_bytes()).hexdigest() in html
    row = pd.read_csv(folder / TABLE).iloc[-1]
    power, error = row["reject_exact_two_sided"], row["reject_exact_two_sided_mcse"]
    assert f"{100 * power:.1f} ({100 * error:.1f})" in html
    for title in ("against effect", "against hidden bias", "model-based", "size of the trial"):
        assert title in html
    assert "80% power at effect 0.6" in output
    if (folder / "report.pdf").exists():
        for page in PdfReader(folder / "report.pdf").pages:
            assert "SIMULATED DATA" in page.extract_text()


def test_verify_accepts_the_folder_and_names_a_changed_table(quick, tmp_path):
    assert regfrt("verify", quick[0]).exit_code == 0
    copy = shutil.copytree(quick[0], tmp_path / "copy")
    (copy / TABLE).write_bytes((copy / TABLE).read_bytes().replace(b"0.6", b"0.7"))
    done = regfrt("verify", copy)
    assert done.exit_code == 1
    assert TABLE in done.output


def test_a_frozen_scenario_is_no_draft_and_must_not_change(tmp_path, scenario, written):
    path = written(tmp_path / "plan.yaml", scenario())
    assert regfrt("freeze", path).exit_code == 0
    assert not simulate(path, tmp_path / "a", jobs=1, report=False).draft
    assert not json.loads((tmp_path / "a" / "folder.json").read_bytes())["draft"]
    assert regfrt("verify", tmp_path / "a").exit_code == 0
    assert simulate(path, tmp_path / "b", replicates=3, jobs=1, report=False).draft
    written(path, scenario(seed=2))
    with pytest.raises(SpecError, match="changed since it was frozen"):
        simulate(path, tmp_path / "c", jobs=1, report=False)


def test_resampled_data_are_stored_and_their_notes_stay_text(tmp_path, scenario, written, registry):
    endpoint = {"type": "continuous", "column": "y", "missing": "complete_cases"}
    generator = registry(["id,y", "1,1", "2,5", "3,2.5", "<b>4,"], endpoint)
    content = scenario(generator=generator, endpoint={"type": "continuous"})
    done = simulate(written(tmp_path / "plan.yaml", content), tmp_path / "out", jobs=1)
    assert (done.folder / "inputs" / "1-registry.csv").read_text().startswith("id,y")
    html = (done.folder / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;4" in html
    assert "from the 3 subjects" in html


@pytest.mark.parametrize(("largest", "reached"), [(400, True), (20, False)])
def test_the_sample_size_is_that_of_the_t_test(tmp_path, scenario, written, largest, reached):
    content = scenario(
        generator={"covariates": []},
        replicates=150,
        inference={"draws": 199},
        analyses=[{"id": "plain", "borrowing": "none", "estimator": "difference_in_means"}],
        target_power={"power": 0.8, "effect": 1, "largest_trial": largest},
    )
    path = written(tmp_path / "plan.yaml", content)
    done = regfrt("simulate", path, "--out", tmp_path / "out", "--jobs", 1, "--no-report")
    assert ("was not reached" not in done.output) == reached
    sizes = pd.read_csv(tmp_path / "out" / "sample_size.csv")
    assert sizes["found"].sum() == reached
    for row in sizes[sizes["found"]].itertuples():
        # R's power.t.test(delta = 1, power = 0.8) gives 16.7 subjects an arm.
        assert abs(row.trial_size - 34) < 3 * row.trial_size_mcse
        assert row.power >= 0.8 > sizes.loc[row.Index - 1, "power"]


def test_a_killed_study_resumes_to_the_same_table_on_other_workers(tmp_path, scenario, written):
    path = written(tmp_path / "plan.yaml", scenario(grid={"effect": [0, 0.5, 1]}, replicates=80))
    whole = simulate(path, tmp_path / "whole", jobs=1, report=False)
    out, saved = tmp_path / "out", tmp_path / "out.chunks"
    command = [sys.executable, "-m", "regfrt", "simulate", path, "--out", out, "--jobs", "1"]
    with subprocess.Popen(command, cwd=ROOT) as process:
        while process.poll() is None and not list(saved.glob("*/*.chunk")):
            time.sleep(0.01)
        process.kill()
    assert not out.exists()
    kept, progress = len(list(saved.glob("*/*.chunk"))), Watching()
    simulate(path, out, jobs=2, report=False, progress=progress)
    assert progress.computed == 240 - 20 * kept < 240
    assert (out / TABLE).read_bytes() == (whole.folder / TABLE).read_bytes()
    assert not saved.exists()
    actions = [entry.action.removeprefix("simulation_") for entry in FileLedger(path).read()]
    assert actions == ["started", "finished", "started", "started", "finished"]


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
def test_workers_end_with_a_killed_parent(tmp_path, scenario, written):
    def running(pids):
        found = []
        for pid in pids:
            with suppress(OSError):
                state = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
                found += [] if state == "Z" else [pid]
        return found

    path = written(tmp_path / "plan.yaml", scenario(replicates=100_000))
    command = [sys.executable, "-m", "regfrt", "simulate", path, "--out", tmp_path / "out"]
    with subprocess.Popen([*command, "--jobs", "2"], cwd=ROOT) as process:
        while process.poll() is None and not list(tmp_path.glob("out.chunks/*/*.chunk")):
            time.sleep(0.05)
        lists = Path(f"/proc/{process.pid}/task").glob("*/children")
        children = [int(pid) for one in lists for pid in one.read_text().split()]
        process.kill()
    deadline = time.monotonic() + 60
    while running(children) and time.monotonic() < deadline:
        time.sleep(0.1)
    for pid in (left := running(children)):
        os.kill(pid, signal.SIGKILL)
    assert len(children) >= 2
    assert not left


def test_a_score_saves_subjects_and_events_and_the_report_says_so(tmp_path, scenario, written):
    content = scenario(
        generator={
            "type": "survival",
            "median": 2,
            "follow_up": 4,
            "curves": [{"shape": "square", "of": ["x"], "coefficient": 2}],
        },
        endpoint={"type": "hazard_ratio"},
        grid={"sizes": [{"treated": 20, "control": 20, "external": 200}], "hidden_bias": [0]},
        replicates=30,
        trials_per_registry=30,
        inference={"draws": 39, "alpha": 0.025, "alternative": "less"},
        analyses=[
            {"id": "log-rank", "borrowing": "none"},
            {"id": "score", "borrowing": "prognostic"},
        ],
        limit=True,
        target_power={"power": 0.6, "effect": 1.5, "analyses": ["log-rank", "score"]},
    )
    done = simulate(written(tmp_path / "plan.yaml", content), tmp_path / "out", jobs=1)
    alone, scored = done.sample_sizes.query("found").itertuples()
    assert scored.subjects_saved == alone.trial_size - scored.trial_size > 0
    assert 0 < scored.events < scored.trial_size
    html = (done.folder / "report.html").read_text(encoding="utf-8")
    for words in (
        "fewer than log-rank takes",
        "events on average",
        "“limit”",
        "conditional on them",
    ):
        assert words in html


@pytest.mark.parametrize(("change", "computed"), [(None, 6), ("damage", 9), ("seed", 12)])
def test_only_sound_chunks_of_the_same_scenario_are_reused(
    tmp_path, scenario, written, change, computed
):
    path, out = written(tmp_path / "plan.yaml", scenario()), tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        simulate(path, out, jobs=1, report=False, progress=Watching(limit=6))
    if change == "damage":
        chunk = next(tmp_path.glob("out.chunks/*/*.chunk"))
        chunk.write_bytes(chunk.read_bytes()[:-1] + b"\x01")
    if change == "seed":
        written(path, scenario(seed=2))
    simulate(path, out, jobs=1, report=False, progress=(progress := Watching()))
    assert progress.computed == computed
    assert (tmp_path / "out.chunks").exists() == (change == "seed")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--replicates", 1], "--replicates must be from 2"),
        (["--jobs", 2, "--scheduler", "unused"], "a cluster sets its own"),
    ],
)
def test_a_wrong_call_is_refused(tmp_path, scenario, written, arguments, message):
    path = written(tmp_path / "plan.yaml", scenario())
    done = regfrt("simulate", path, "--out", tmp_path / "out", *arguments)
    assert done.exit_code == 2
    assert message in done.output
    assert [file.name for file in tmp_path.iterdir()] == ["plan.yaml"]


def test_an_existing_folder_is_never_overwritten(quick):
    done = regfrt("simulate", quick[0].parent / "quick.yaml", "--out", quick[0])
    assert done.exit_code == 2
    assert "never overwrites" in done.output
