import shutil

import pytest

from regfrt import pipeline
from tests.audit.support import quick_run, write_study


@pytest.fixture
def spec(tmp_path):
    return write_study(tmp_path / "a study")


@pytest.fixture
def frozen(spec):
    pipeline.freeze(spec)
    return spec


@pytest.fixture(scope="session")
def finished_study(tmp_path_factory):
    """A study with a draft, a freeze and the run `run`. Copy it before changing it."""
    spec = write_study(tmp_path_factory.mktemp("finished"))
    quick_run(spec, spec.parent / "draft", draft=True)
    pipeline.freeze(spec)
    quick_run(spec, spec.parent / "run")
    return spec.parent


@pytest.fixture
def run(finished_study, tmp_path):
    return shutil.copytree(finished_study, tmp_path / "moved here") / "run"
