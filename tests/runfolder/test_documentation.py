"""docs/outputs.md against the formats that it describes."""

import re

import pytest

from regfrt import results
from regfrt.audit.chain import Entry
from regfrt.audit.contents import FolderRecord
from regfrt.audit.environment import Environment
from regfrt.audit.signatures import Signed
from tests.audit.support import ROOT, snapshot, write_study

PAGE = (ROOT / "docs" / "outputs.md").read_text(encoding="utf-8")
MODELS = [*results.Record.__subclasses__(), Entry, Environment, FolderRecord, Signed]


@pytest.mark.parametrize("model", MODELS)
def test_every_stored_field_is_named(model):
    assert [name for name in model.model_fields if f"`{name}`" not in PAGE] == []


def test_the_example_runs_and_every_file_that_it_writes_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path).parent)
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(example, {})
    names = {re.sub("/.*", "/", name) for name in snapshot(tmp_path / "run")}
    assert "results.json" in names
    assert [name for name in names if f"`{name}`" not in PAGE] == []
