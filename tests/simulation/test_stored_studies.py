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


@pytest.mark.parametrize("path", sorted(STORED.glob("*.csv")), ids=lambda path: path.stem)
def test_each_table_has_the_cells_and_replicates_of_its_scenario(path):
    scenario = load_document(SPECS / "simulation" / f"{path.stem}.yaml", Scenario)
    rows = pd.read_csv(path)[[*Cell._fields, "analysis", "replicates"]]
    assert list(rows.itertuples(index=False, name=None)) == [
        (*cell, analysis.id, scenario.replicates)
        for cell in scenario.grid.cells()
        for analysis in scenario.analyses
    ]


def test_the_page_shows_the_stored_results():
    fresh = runpy.run_path(str(STORED / "make_tables.py"))["page"]()
    stored = (ROOT / "docs" / "paper-study.md").read_text(encoding="utf-8")
    assert stored == fresh, "run: python validation/simulation/make_tables.py"
