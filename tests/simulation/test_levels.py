"""Whatever a spec allows has its level stored, and that level fits what the result promises."""

import importlib
from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import binom

from regfrt.spec.traits import BORROWINGS, ENDPOINTS

STORED = Path(__file__).resolve().parents[2] / "validation" / "simulation"
SIDES = ["reject_greater", "reject_less"]
HIGHEST = {
    "exact": 0.025,
    "exact_if_constant_effect": 0.025,
    "approximate": 0.05,
    "rests_on_external_data": 0.05,
}
"""The true rate that each guarantee allows, where its assumption holds."""


@pytest.fixture(scope="module")
def stored():
    return pd.read_csv(STORED / "levels.csv", dtype={"null_effect": str})


def test_every_allowed_analysis_is_stored_with_its_present_guarantee(stored, monkeypatch):
    monkeypatch.syspath_prepend(STORED)
    levels = importlib.import_module("levels")
    allowed = pd.concat(levels.described(*study) for study in levels.studies().items())
    pooling = allowed[[BORROWINGS[name].pools for name in allowed["borrowing"]]]
    for rows, expected in (("hidden_bias > 0", allowed), ("hidden_bias == 0", pooling)):
        found = stored.query(rows)[allowed.columns].to_dict("records")
        assert found == expected.to_dict("records"), "run: python validation/simulation/levels.py"
    assert set(stored["endpoint"]) == set(ENDPOINTS)
    assert set(stored["borrowing"]) == set(BORROWINGS)


def test_no_level_is_higher_than_its_guarantee_allows(stored):
    """Monte Carlo error is allowed for, such that sound tests fail with a chance of 1% in all."""
    promised = stored.query("guarantee != 'rests_on_external_data' or hidden_bias == 0")
    chance = 0.01 / promised[SIDES].size
    most = binom.isf(chance, promised["replicates"], promised["guarantee"].map(HIGHEST))
    beyond = promised[(promised[SIDES].max(axis=1) * promised["replicates"]).round() > most]
    assert beyond.empty, beyond[["study", "analysis", "guarantee", "hidden_bias", *SIDES]]


def test_the_hidden_bias_is_large_enough_to_break_a_test_that_rests_on_its_absence(stored):
    exposed = stored.query("guarantee == 'rests_on_external_data' and hidden_bias > 0")
    assert exposed[SIDES].max(axis=None) > 2 * HIGHEST["rests_on_external_data"]
