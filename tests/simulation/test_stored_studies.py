"""The stored results belong to the shipped scenarios, and the docs show them."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

from regfrt.simulation.scenario import Cell, Scenario
from regfrt.spec import load_document
from regfrt.support.package import SPECS

ROOT = Path(__file__).resolve().parents[2]
STORED = ROOT / "validation" / "simulation"


def is_a_scenarios(path):
    return not (path.with_suffix(".py").exists() or path.name.endswith(".sizes.csv"))


TABLES = sorted(path for path in STORED.glob("*.csv") if is_a_scenarios(path))


@pytest.mark.parametrize("path", TABLES, ids=lambda path: path.stem)
def test_each_table_has_the_cells_and_replicates_of_its_scenario(path):
    scenario = load_document(SPECS / "simulation" / f"{path.stem}.yaml", Scenario)
    analyses = [one.id for one in scenario.analyses] + (["limit"] if scenario.limit else [])
    rows = pd.read_csv(path)[[*Cell._fields, "analysis", "replicates"]]
    assert list(rows.itertuples(index=False, name=None)) == [
        (*cell, analysis, scenario.replicates)
        for cell in scenario.grid.cells()
        for analysis in analyses
    ]


def test_the_pages_show_the_stored_results():
    for path, fresh in runpy.run_path(str(STORED / "make_tables.py"))["pages"]().items():
        assert path.read_text("utf-8") == fresh, "run: python validation/simulation/make_tables.py"
