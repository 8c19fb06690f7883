"""The manual's page of what goes together is current, and says what a spec is really refused."""

import re
import runpy
from pathlib import Path
from typing import get_args

import pytest

from regfrt.endpoints.estimators import ESTIMATORS
from regfrt.errors import SpecError
from regfrt.spec import load_spec
from regfrt.spec.analyses import EstimatorName, Option
from regfrt.spec.deciding import TESTS
from regfrt.spec.guarantee import Test as NameOfATest
from regfrt.spec.rules.combinations import SETTINGS

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "reference" / "combinations.md").read_text(encoding="utf-8")
TIMED = {"time": "t", "event": {"column": "e", "value": 1}}
ENDPOINTS = {
    "continuous": {"column": "y"},
    "binary": {"column": "y", "event": 1},
    "rmst": TIMED | {"horizon": 2},
    "hazard_ratio": TIMED,
    "repeated_measures": {"columns": {"1": "y1", "2": "y2", "3": "y3"}, "times": [1, 2, 3]},
    "count": {"column": "y"},
    "ordinal": {"column": "y", "levels": [1, 2, 3]},
}
WAYS = {
    **{f"`{name}`": {"borrowing": name} for name in ("none", "full", "conformal", "prognostic")},
    "`adaptive_lasso`": {"borrowing": "adaptive_lasso"},
    "`full` (with a `bias_bound`)": {"borrowing": "full", "bias_bound": 0.1},
    "`robust_prior`": {"borrowing": "robust_prior", "prior": {"weight": 1, "heterogeneity": 0.1}},
}
BY_A_RATIO = {"hazard_ratio", "count"}


def spec_of(kind, analysis, **sections):
    if "bias_bound" in analysis and kind in BY_A_RATIO:
        analysis = analysis | {"bias_bound": 1.1}
    return load_spec(
        {
            "spec_version": 1,
            "study": {"id": "S"},
            "data": {
                "subject": "id",
                "arm": {"column": "arm", "treated": "T", "control": "C"},
                "trial": {"file": "trial.csv"},
                "external": [{"name": "registry", "file": "registry.csv"}],
            },
            "covariates": {"age": {"type": "numeric"}},
            "endpoints": {"outcome": {"type": kind, **ENDPOINTS[kind]}},
            "analyses": [{"id": "main", **analysis}],
        }
        | sections
    )


def loads(kind, analysis):
    try:
        return bool(spec_of(kind, analysis))
    except SpecError:
        return False


def test_the_page_is_current():
    fresh = runpy.run_path(str(DOCS / "make_combinations.py"))["page"]()
    assert fresh == PAGE, "run: python docs/make_combinations.py"


def test_every_name_has_its_row():
    assert {estimator.key for estimator in ESTIMATORS} == set(get_args(EstimatorName))
    assert set(SETTINGS) == set(get_args(Option))
    assert {test.key for test in TESTS} == set(get_args(NameOfATest)) - {"withheld"}


@pytest.mark.parametrize("kind", ENDPOINTS)
def test_a_spec_loads_just_where_the_page_says_so(kind):
    rows = re.findall(r"^\| `(\w+)`: [^|]+\| ([^|]+) \| ([^|]+) \|", PAGE, re.MULTILINE)
    listed = {
        (name, way)
        for name, kinds, ways in rows
        if f"`{kind}`" in kinds
        for way in ways.split(", ")
    }
    accepted = {
        (name, way)
        for name in get_args(EstimatorName)
        for way, keys in WAYS.items()
        if loads(kind, keys | {"estimator": name})
    }
    assert accepted == listed


def test_a_refusal_names_the_estimators_that_would_do():
    with pytest.raises(SpecError, match=r"`wilcoxon` does not; .*`ancova` or `least_squares` can"):
        spec_of("continuous", {"borrowing": "none", "estimator": "wilcoxon", "covariates": ["age"]})


def test_rubins_rules_are_refused_for_the_clusters_of_an_assignment_file():
    imputation = {"assumption": "missing_at_random", "method": "multiple"}
    design = {"design": "assignment_file", "file": "draws.csv", "sha256": "0" * 64}
    analysis = {"borrowing": "none", "imputation": imputation}
    assert spec_of("repeated_measures", analysis, randomization=design)
    with pytest.raises(SpecError, match="cluster randomization does not go with the test by Rubin"):
        spec_of("repeated_measures", analysis, randomization=design | {"cluster": "site"})
