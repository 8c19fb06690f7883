"""docs/reference/python.md is true, and so is what earlier releases documented."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import regfrt
from tests.audit.support import write_study

PAGE = (Path(__file__).parents[1] / "docs/reference/python.md").read_text(encoding="utf-8")
DOCUMENTED = dict(re.findall(r"`(regfrt\.[\w.]+)(?:\((.*?)\))?`", PAGE))
RELEASED = """AnalysisResult DataError RefusedError RegfrtError Results Spec SpecError
VerificationError analyze freeze load_spec read_run run simulation.simulate data.read_file
data.read_tidy data.derive data.prepare data.survival.pseudo_observations data.survival.kaplan_meier
"""


def test_nothing_released_has_left_the_page():
    assert {f"regfrt.{name}" for name in RELEASED.split() + regfrt.__all__} <= set(DOCUMENTED)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_documented_name_imports_and_takes_the_documented_arguments(name):
    found = pkgutil.resolve_name(name)
    assert callable(found)
    if arguments := re.findall(r"(?:^|, )(\w+)", DOCUMENTED[name]):
        assert list(inspect.signature(found).parameters)[: len(arguments)] == arguments


def test_the_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(write_study(tmp_path).parent)
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(example, {})
    assert "conformal_p" in capsys.readouterr().out
