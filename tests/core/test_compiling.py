import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import regfrt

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


@pytest.fixture
def installation(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(regfrt.__file__).parent, tmp_path / "site" / "regfrt", ignore=ignore)
    return tmp_path / "site"


def run(installation, cache):
    environment = os.environ | {"REGFRT_CACHE_DIR": str(cache)}
    command = [sys.executable, "-B", "-c", PROGRAM]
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
