import json
from pathlib import Path

import pytest

from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.spec.loading import read_document, validate

COVARIATES = [
    {"name": "x", "distribution": "uniform", "min": -2, "max": 2, "slope": 0.5, "selection": 0.4},
    {"name": "g", "distribution": "categorical", "probabilities": [0.5, 0.3, 0.2], "slope": -0.3},
]


@pytest.fixture(scope="session")
def scenario():
    """A small scenario as a mapping. `generator` and `grid` are merged; other keys replace."""

    def build(generator=(), grid=(), **changes):
        resampled = dict(generator).get("type") == "resample"
        usual = {} if resampled else {"type": "continuous", "covariates": COVARIATES}
        return {
            "scenario_version": 1,
            "study": {"id": "TEST"},
            "replicates": 12,
            "generator": usual | dict(generator),
            "grid": {
                "sizes": [{"treated": 20, "control": 20, "external": 30}],
                "effect": [0.6],
                "hidden_bias": [2],
                "biased_share": [0.4],
                **dict(grid),
            },
            "inference": {"draws": 39},
            "analyses": [{"id": "none", "borrowing": "none"}, {"id": "full", "borrowing": "full"}],
            **changes,
        }

    return build


@pytest.fixture(scope="session")
def planned(scenario):
    def build(base=Path(), **changes):
        document = read_document(scenario(**changes))
        return make_plan(validate(document, Scenario), document, base)

    return build


@pytest.fixture(scope="session")
def setting(planned):
    """The first cell of a scenario."""

    def build(**changes):
        plan = planned(**changes)
        return plan.setting(plan.cells[0])

    return build


@pytest.fixture(scope="session")
def written():
    """Writes a mapping as a file of YAML."""

    def write(path, content):
        path.write_text(json.dumps(content, indent=1), encoding="utf-8")
        return path

    return write


@pytest.fixture
def registry(tmp_path, written):
    """Writes external data with a spec whose trial has no data yet, and returns the generator."""

    def write(rows, endpoint, **changes):
        (tmp_path / "registry.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
        spec = {
            "spec_version": 1,
            "study": {"id": "PLANNED"},
            "data": {
                "subject": "id",
                "arm": {"column": "arm", "treated": 1, "control": 0},
                "trial": {"file": "not-yet.csv"},
                "external": [{"name": "registry", "file": "registry.csv"}],
            },
            "endpoints": {"outcome": endpoint},
            "analyses": [{"id": "full", "borrowing": "full"}],
        }
        written(tmp_path / "study.yaml", spec | changes)
        return {"type": "resample", "spec": "study.yaml"}

    return write
