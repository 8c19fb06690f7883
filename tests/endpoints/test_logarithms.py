"""An endpoint with `transform: log` is the plain one on another scale."""

import numpy as np
import pandas as pd
import pytest

import regfrt
from regfrt.errors import DataError, SpecError
from tests.endpoints import visits
from tests.endpoints.trials import analysed, spec_of
from tests.submission import in_r

BASE = {"base": {"type": "numeric"}}
LOGGED = {"type": "continuous", "column": "y", "transform": "log", "baseline": "base"}
SOURCES = {"trial": {"file": "trial.csv"}, "external": [{"name": "registry", "file": "more.csv"}]}


def table_of(size):
    random = np.random.default_rng(size)
    base, arm = random.lognormal(3, 1, size), np.arange(size) % 2
    y = base * random.lognormal(0.3 * arm, 0.4)
    y[2:5] = np.nan
    return pd.DataFrame({"id": range(size), "arm": arm, "base": base, "y": y}).eval("died = id < 2")


def continuous(transform):
    """A study of the measured values under `transform`, or else of their logarithms."""
    scale = (lambda value: value) if transform else np.log
    endpoint = LOGGED | {
        "transform": transform,
        "missing": {"value": scale(30.0)},
        "intercurrent_events": {
            "death": {"strategy": "composite", "flag": "died", "value": scale(5.0)}
        },
    }
    tipping = {"tipping_point": {"treated": [scale(2.0)], "control": [scale(90.0)]}}
    analyses = [
        {"estimator": "least_squares", "exact_ci": True, "sensitivity": tipping},
        {"estimator": "ancova", "null_effect": scale(0.8), "alternative": "greater"},
        {"borrowing": "conformal", "tuning": {"resamples": 3}},
        {"borrowing": "full", "estimator": "ipw", "bootstrap": 10},
    ]
    trial, external = (
        rows.assign(y=scale(rows.y), base=scale(rows.base)) for rows in map(table_of, (40, 30))
    )
    external = external.assign(id=external.id + 100, arm=0)
    sections = {"covariates": BASE, "data": SOURCES, "inference": {"draws": 99}}
    return analysed(trial, {"y": endpoint}, *analyses, external=external, **sections)


def repeated(transform):
    table = visits.long_file()
    table["chg"] = np.exp(table.chg) if transform else table.chg
    imputation = {"assumption": "jump_to_reference", "method": "multiple", "imputations": 3}
    spec = visits.spec_of(
        {"null_effect": 0.8 if transform else np.log(0.8)},
        {"imputation": imputation},
        endpoint={"transform": transform},
        trial={"file": "trial.csv"},
        inference={"draws": 3},
    )
    return regfrt.analyze(spec, table, jobs=1)


@pytest.fixture(scope="module", params=[continuous, repeated])
def pair(request):
    return request.param("log"), request.param(None)


def test_every_figure_is_that_of_the_logarithms_transformed_back(pair):
    def figures(result):
        rows = [result, *(result.visits or [])]
        found = [(row.estimate, row.treated_mean, row.control_mean, *row.ci) for row in rows]
        tried = [effect for effect, _ in result.exact_ci_search.tried] if result.exact_ci else []
        supposed = [point.estimate for point in result.sensitivity]
        return np.concatenate([*found, result.exact_ci or [], tried, supposed])

    for ratio, difference in zip(*(results.analyses for results in pair), strict=True):
        assert ratio.measure == "geometric_mean_ratio"
        assert figures(ratio) == pytest.approx(np.exp(figures(difference)))
        assert ratio.tests[0].p_values == pytest.approx(difference.tests[0].p_values)
        same = {"se", "df", "treated_se", "p_asymptotic", "borrowed"}
        assert ratio.model_dump(include=same) == pytest.approx(difference.model_dump(include=same))
        assert ratio.warning_codes == difference.warning_codes


@in_r.needs_r
def test_r_recomputes_the_ratios(pair, tmp_path):
    trusted = in_r.trusted(in_r.check(in_r.write(pair[0], tmp_path)))
    assert not {"ESTIMATE", "MEANTRT", "SE", "PVALUE"} & trusted["ADRES of a0"]


@pytest.mark.parametrize("column", ["y", "base"])
def test_a_value_without_a_logarithm_is_refused_with_its_subjects(column):
    table = table_of(40).dropna()
    table.loc[[17, 23], column] = 0, -1
    with pytest.raises(DataError, match=rf"'{column}': a value that is not positive.*17.*23"):
        analysed(table, {"y": LOGGED}, covariates=BASE)


@pytest.mark.parametrize(
    "analysis",
    [
        {"measure": "difference"},
        {"estimator": "wilcoxon"},
        {"borrowing": "full", "bias_bound": 1.1},
        {"borrowing": "robust_prior", "prior": {"weight": 1, "heterogeneity": 0.1}},
        {"borrowing": "full", "sensitivity": {"external_shifts": [1]}},
    ],
)
def test_a_setting_whose_scale_is_in_doubt_is_refused(analysis):
    with pytest.raises(SpecError, match="does not go with `transform: log`"):
        regfrt.load_spec(spec_of({"y": LOGGED}, analysis, covariates=BASE, data=SOURCES))


@pytest.mark.parametrize(
    ("endpoint", "analysis", "message"),
    [
        ({"missing": {"value": 0}}, {}, "0 has no logarithm"),
        ({}, {"null_effect": -0.2}, "is a ratio here"),
        ({"transform": None}, {"measure": "geometric_mean_ratio"}, "with `transform: log`"),
    ],
)
def test_a_number_on_the_wrong_scale_is_refused(endpoint, analysis, message):
    with pytest.raises(SpecError, match=message):
        regfrt.load_spec(spec_of({"y": LOGGED | endpoint}, analysis, covariates=BASE))
