"""Folders made by earlier releases. If one of these tests fails, mend the code, not the archive."""

import shutil
import tarfile

import pytest

from tests.audit.support import edit, reseal
from tests.fixtures.make_fixtures import FORMAT


@pytest.fixture(params=["run", "package"])
def stored(request, tmp_path):
    with tarfile.open(FORMAT / f"{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / request.param


def test_format_1_is_verified_with_its_signatures(stored, regfrt):
    done = regfrt("verify", stored, "--trust", FORMAT / "signer.pub", "--expect", "freeze:author")
    assert done.exit_code == 0, done.output
    assert "amended" in done.output


def test_format_1_is_reproduced(stored, regfrt):
    done = regfrt("reproduce", stored, "--jobs", 1)
    assert done.exit_code == 0, done.output
    assert "REPRODUCED: " in done.output


@pytest.mark.parametrize("stored", ["package"], indirect=True)
def test_a_signature_on_the_run_does_not_vouch_for_a_forged_package(stored, regfrt):
    edit(next(stored.rglob("rerun.txt")), "import os", "import os  # changed")
    shutil.rmtree(stored / "signatures")
    reseal(stored)
    assert regfrt("verify", stored).exit_code == 0
    done = regfrt("verify", stored, "--trust", FORMAT / "signer.pub")
    assert done.exit_code == 1
    assert "Signature on the run: Trial Statistician" in done.output
    assert "the package has no signature" in done.output
