import shutil

import pytest
from typer.testing import CliRunner

from regfrt import pipeline
from regfrt.cli import app
from regfrt.submission.package import build_package
from tests.fixtures.make_fixtures import write_study


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sponsor")
    spec = write_study(folder)
    pipeline.freeze(spec)
    return pipeline.run(spec, folder / "run", report=False, jobs=1).folder


@pytest.fixture(scope="session")
def package(run_folder, tmp_path_factory):
    """Moved away from where it was built, to a path with spaces."""
    build_package(run_folder, run_folder.parent / "package")
    return shutil.move(run_folder.parent / "package", tmp_path_factory.mktemp("r") / "my review")


@pytest.fixture
def regfrt(tmp_path, monkeypatch):
    """Run a command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
