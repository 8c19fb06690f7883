import gc
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from numba.core.registry import CPUDispatcher

import regfrt
from regfrt import core, reference
from regfrt.core import compiling
from regfrt.progress import Progress
from regfrt.qualification.cases import simulated_case

PROGRAM = """
import numpy as np
from regfrt.core.compiling import announcing
from regfrt.core.elementary import take_logarithms
from regfrt.progress import Progress

class Printer(Progress):
    def note(self, message):
        print(message)

values = np.ones(1)
with announcing(Printer()):
    take_logarithms(values)
print(values[0])
"""

# The kernels of these two scores are closures of one function, with the same argument types.
TWINS = {"binary": "absolute_residual", "small": "scaled_residual"}
SELECTION = f"""
import json, sys
from regfrt.core.borrowing import Borrowing
from regfrt.core.samples import as_assigned
from regfrt.qualification.cases import simulated_case

found = dict()
for case in map(simulated_case, sys.argv[1:]):
    analysis = case.analysis(borrowing="conformal", conformal=dict(score={TWINS}[case.name]))
    p_values = Borrowing(case.frame, analysis).select(as_assigned(case.treated[None]))[0]
    found[case.name] = p_values[0].tolist()
print(json.dumps(found))
"""


@pytest.fixture
def installation(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(regfrt.__file__).parent, tmp_path / "site" / "regfrt", ignore=ignore)
    return tmp_path / "site"


def run(installation, cache, program=PROGRAM, *arguments):
    environment = os.environ | {"REGFRT_CACHE_DIR": str(cache)}
    command = [sys.executable, "-B", "-c", program, *arguments]
    return subprocess.check_output(command, cwd=installation, env=environment, text=True)


def test_code_is_compiled_once_outside_the_installation_and_again_after_a_change(
    installation, tmp_path
):
    before = sorted(installation.rglob("*"))
    assert run(installation, tmp_path / "cache").startswith("Compiling the logarithm")
    assert run(installation, tmp_path / "cache") == "0.0\n"
    assert sorted(installation.rglob("*")) == before
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1
    with (installation / "regfrt" / "core" / "vectors.py").open("a") as other_file:
        other_file.write("# changed\n")
    assert run(installation, tmp_path / "cache").startswith("Compiling the logarithm")


def test_without_a_cache_folder_the_work_is_done_and_the_user_is_told(installation, tmp_path):
    (tmp_path / "file").touch()
    said = run(installation, tmp_path / "file" / "cache")
    assert "REGFRT_CACHE_DIR" in said
    assert said.endswith("0.0\n")


@pytest.fixture
def compile_anew(monkeypatch, tmp_path):
    """Runs a kernel that has only the cache in `tmp_path` to go by, and returns what was said."""
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path)

    def call():
        said, progress = [], Progress()
        progress.note = said.append
        with compiling.announcing(progress):
            assert compiling.kernel("a test")(lambda number: 2 * number)(21) == 42
        return " ".join(said)

    return call


@pytest.mark.parametrize(
    "damage",
    [
        lambda sound: b"",
        lambda sound: sound[: len(sound) // 2],
        lambda sound: bytes(len(sound)),
        lambda sound: sound[:500] + bytes(500) + sound[1000:],
    ],
    ids=["empty", "truncated", "zeroed", "zeroed in part"],
)
def test_damaged_code_is_never_run_but_compiled_again(compile_anew, tmp_path, damage):
    compile_anew()
    (file,) = tmp_path.glob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert "stored copy is damaged" in compile_anew()
    assert compile_anew() == ""


def test_code_that_cannot_be_kept_is_still_run(compile_anew, tmp_path):
    compile_anew()
    (file,) = tmp_path.glob("*.nbc")
    file.unlink()
    file.mkdir()
    assert "Could not keep" in compile_anew()


def test_no_two_compiled_functions_share_a_name():
    assert core.fit  # Imports every kernel.
    compiled = [one for one in gc.get_objects() if type(one) is CPUDispatcher]
    names = Counter(
        f"{one.py_func.__module__}.{one.py_func.__qualname__}"
        for one in compiled
        if one.py_func.__module__.startswith("regfrt")
    )
    assert sum("<locals>" in name for name in names) >= 8
    assert [name for name, count in names.items() if count > 1] == []


def test_results_do_not_depend_on_which_process_compiled_what(tmp_path):
    installation = Path(regfrt.__file__).parents[1]
    expected = {}
    for case in map(simulated_case, TWINS):
        settings = {"conformal": {"score": TWINS[case.name]}, "threshold": 1}
        analysis = case.analysis(borrowing="conformal", **settings)
        fit = reference.fit(case.frame, analysis, case.treated)
        expected[case.name] = fit.conformal_p.tolist()
    for order in (
        ["binary"],
        ["binary", "small"],
        ["small", "binary"],
        ["binary", "small"],
        ["small"],
    ):
        found = json.loads(run(installation, tmp_path / "cache", SELECTION, *order))
        assert found == {name: expected[name] for name in order}, order
