import json

import pytest
from typer.testing import CliRunner

from regfrt.cli import app
from tests.data.study import as_csv, plan, registry, trial, with_cells


@pytest.fixture
def check(tmp_path):
    def run(frame, **sections):
        spec = plan({"file": "trial.csv"}, {"file": "registry.csv"}, **sections)
        files = {"trial.csv": as_csv(frame), "registry.csv": as_csv(registry())}
        for name, text in (files | {"spec.yaml": json.dumps(spec)}).items():
            (tmp_path / name).write_bytes(text.encode())
        result = CliRunner().invoke(app, ["check", str(tmp_path / "spec.yaml")])
        assert len(list(tmp_path.iterdir())) == 3
        return result

    return run


def test_check_prints_flow_and_notes(check):
    result = check(trial(), matching={"ratio": 1})
    assert result.exit_code == 0
    assert ["registry", "Not", "matched", "50", "30"] in map(str.split, result.stdout.splitlines())
    assert "weight was missing for 1 subject" in result.stdout
    assert "15 treated, 15 control and 30 external subjects" in result.stdout


def test_check_reveals_nothing_of_the_outcomes_by_arm(check):
    assert check(trial()).output == check(trial().assign(arm=lambda f: list(f.arm[::-1]))).output


def test_faults_of_the_data_end_with_status_2(check):
    result = check(with_cells(trial(), age={1: 7}))
    assert result.exit_code == 2
    assert "trial.csv, column 'age': a value below 18" in result.stderr


def test_an_assignment_that_the_design_cannot_give_is_refused(check):
    frame = trial().assign(pair=[0, 1, 0, 1, *(number // 2 for number in range(4, 30))])
    result = check(frame, randomization={"design": "matched_pairs", "pair": "pair"})
    assert result.exit_code == 2
    assert "pair" in result.stderr
