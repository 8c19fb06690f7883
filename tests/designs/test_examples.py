"""The examples in specs/designs."""

import runpy
from pathlib import Path
from typing import get_args

import pytest

import regfrt
from regfrt.analysis import analyze_prepared
from regfrt.data import prepare
from regfrt.spec.randomization import Randomization

FOLDER = Path(__file__).parents[2] / "specs" / "designs"
EXAMPLES = sorted(FOLDER.glob("*.yaml"))


def test_every_design_has_an_example():
    shown = {type(regfrt.load_spec(path).randomization) for path in EXAMPLES}
    assert shown == set(get_args(get_args(Randomization)[0]))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs(path):
    spec = regfrt.load_spec(path)
    # The exact interval is tested elsewhere, and would take most of the time.
    spec.primary.exact_ci = False
    results = analyze_prepared(spec, prepare(spec, FOLDER), jobs=1)
    assert spec.study.simulated
    assert results.primary.draws == spec.inference.draws
    assert results.primary.borrowed > 0
    unborrowed = results["no-borrowing"]
    assert abs(unborrowed.estimate - 4) < 3 * unborrowed.se


def test_the_data_notes_say_how_the_assignment_file_was_saved():
    spec = regfrt.load_spec(FOLDER / "assignment-file.yaml")
    files, name = (
        {path.name: path.read_bytes() for path in FOLDER.glob("*.csv")},
        spec.randomization.file,
    )
    clean = prepare(spec, files=files).notes
    assert not [note for note in clean if name in note]
    files[name] = files[name].decode().replace(",", ";").encode("utf-16")
    assert [note for note in prepare(spec, files=files).notes if note not in clean] == [
        f"{name}: read as UTF-16, as its first bytes show.",
        f"{name}: read with semicolons between the fields.",
    ]


def test_the_data_are_those_that_the_script_simulates(tmp_path):
    runpy.run_path(str(FOLDER / "make_data.py"))["main"](tmp_path)

    def contents(folder):
        return {path.name: path.read_text("utf-8") for path in folder.glob("*.csv")}

    assert contents(tmp_path) == contents(FOLDER)
