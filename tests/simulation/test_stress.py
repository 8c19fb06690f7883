"""Whatever a spec allows has passed the stress study, and today's code still gives its figures."""

import importlib
import sys
from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import binom

from regfrt.endpoints import KINDS as ENDPOINTS
from regfrt.endpoints.estimators import ESTIMATORS
from regfrt.spec.traits import BORROWINGS

FOLDER = Path(__file__).resolve().parents[2] / "validation" / "simulation"
AGAIN = [
    "large/hazard_ratio/ancova/hazard_ratio/margin",
    "curved/continuous/bias_bound/difference/no effect",
    "shifted/binary/robust_prior/risk_difference/no effect",
    "few-events/rmst/kaplan_meier/difference/margin",
    "thin-entry/survival_probability/kaplan_meier/difference/margin",
    "few-clusters/binary/none/risk_difference/margin",
    "uneven-clusters/hazard_ratio/none/hazard_ratio/no effect",
    "small-strata/hazard_ratio/none/hazard_ratio/margin",
    "skewed/repeated_measures/bias_bound/difference/no effect",
]
"""One cell for each error that the study was built to catch."""


@pytest.fixture(scope="module")
def stress():
    sys.path.insert(0, str(FOLDER))
    yield importlib.import_module("stress")
    sys.path.remove(str(FOLDER))


@pytest.fixture(scope="module")
def stored():
    return pd.read_csv(FOLDER / "stress.csv")


def beyond_the_bar(stress, table):
    """Monte Carlo error is allowed for, such that sound methods fail with a chance of 1% in all."""
    found = stress.promises(table)
    most = binom.isf(0.01 / len(found), found["trials"], found["allowed"])
    return found[found["errors"] > most][[*stress.KEYS, "promise", "errors", "trials"]]


def test_every_allowed_analysis_is_stored_with_its_present_guarantee(stress, stored):
    allowed = [
        (*keys, guarantee)
        for name in stress.STRESSES
        for endpoint in ENDPOINTS
        for keys, _, guarantee in stress.cells(name, endpoint)
    ]
    found = list(stored[[*stress.KEYS, "guarantee"]].itertuples(index=False, name=None))
    assert found == allowed, "run: python validation/simulation/stress.py --new"
    named = {part for method in stored["method"] for part in method.split(".")}
    defaults = {"aipw", "log_rank", "mmrm", "pairwise_comparisons", "proportional_odds"}
    assert named | defaults >= {*BORROWINGS, *(estimator.key for estimator in ESTIMATORS)}


def test_no_result_misses_its_bar_without_a_warning(stress, stored):
    beyond = beyond_the_bar(stress, stored)
    assert beyond.empty, beyond


def test_the_hidden_bias_is_large_enough_to_break_a_test_that_rests_on_its_absence(stress, stored):
    exposed = stored.query("guarantee == 'rests_on_external_data' and stress == 'biased'")
    assert (exposed["greater"] / exposed["trials"]).max() > 2 * stress.LEVEL


@pytest.mark.parametrize("name", AGAIN)
def test_a_cell_simulated_again_has_its_stored_figures(stress, stored, name):
    keys = tuple(name.split("/"))
    (row,) = stored[(stored[stress.KEYS] == list(keys)).all(axis=1)].to_dict("records")
    cell = next(cell for cell in stress.cells(*keys[:2]) if cell[0] == keys)
    (again,) = stress.simulated(*keys[:2], [cell], row["trials"])
    assert again == pytest.approx(row, nan_ok=True)
    assert beyond_the_bar(stress, [again]).empty


@pytest.mark.parametrize(("name", "warned"), [("tiny", 5), ("correlation", 0)])
def test_a_covariance_by_arm_is_warned_of_where_an_arm_is_small(stress, name, warned):
    """Four visits need 20 values in each arm. One trial has 10 controls, and the other 100."""
    keys = (name, "repeated_measures", "none.by_arm", "difference", "effect")
    cell = next(cell for cell in stress.cells(*keys[:2]) if cell[0] == keys)
    (row,) = stress.simulated(*keys[:2], [cell], 5)
    assert row["warned"] == warned
