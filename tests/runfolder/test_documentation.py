"""docs/reference/outputs.md against the formats that it describes."""

import re

import pytest

from regfrt import results
from regfrt.audit.chain import Entry
from regfrt.audit.contents import FolderRecord
from regfrt.audit.environment import Environment
from regfrt.audit.signatures import Signed
from tests.audit.support import ROOT, quick_run, snapshot, write_study

PAGE = (ROOT / "docs" / "reference" / "outputs.md").read_text(encoding="utf-8")
MODELS = [*results.Record.__subclasses__(), Entry, Environment, FolderRecord, Signed]


@pytest.mark.parametrize("model", MODELS)
def test_every_stored_field_is_named(model):
    assert [name for name in model.model_fields if f"`{name}`" not in PAGE] == []


def test_every_file_of_a_run_is_named(tmp_path):
    run = quick_run(write_study(tmp_path), tmp_path / "run", draft=True)
    names = {re.sub("/.*", "/", name) for name in snapshot(run.folder)}
    assert "results.json" in names
    assert [name for name in names if f"`{name}`" not in PAGE] == []
