"""The check in R of the estimators on scores, under the designs that change their figures."""

import json

import numpy as np
import pandas as pd
import pytest

import regfrt
from tests.endpoints.test_conformance import command, without_typesetting  # noqa: F401
from tests.endpoints.test_wins import hierarchy
from tests.endpoints.trials import BY_SITE, spec_of
from tests.submission import in_r

DESIGNS = {"strata": BY_SITE, "clusters": {"design": "clusters", "cluster": "ward"}}
ENDPOINTS = hierarchy() | {
    "y": {"type": "continuous", "column": "y"},
    "n": {"type": "count", "column": "n", "exposure": "time", "per": 2},
    "rare": {"type": "count", "column": "rare"},
}
ANALYSES = [
    {"endpoint": "y", "estimator": "least_squares"},
    {"endpoint": "y", "estimator": "wilcoxon", "null_effect": -0.5, "exact_ci": True},
    {"endpoint": "n"},
    {"endpoint": "n", "estimator": "ancova", "null_effect": 1.5},
    {"endpoint": "rare"},
    {"endpoint": "rank", "measure": "win_odds"},
    {"endpoint": "rank", "estimator": "ancova"},
]


@in_r.needs_r
@pytest.mark.parametrize("design", DESIGNS)
def test_r_agrees(design, tmp_path):
    random, rows = np.random.default_rng(5), np.arange(60)
    x, arm = random.normal(size=60), rows // 5 % 3 > 0
    table = pd.DataFrame(
        {"id": rows, "ward": rows // 5, "site": rows // 15, "arm": 1 * arm, "x": x}
    )
    table.assign(
        sex=random.choice(["f", "m"], 60),
        y=(x + table.site + random.normal(size=60)).round(1),
        time=random.integers(1, 9, 60),
        died=random.integers(0, 2, 60),
        walk=np.where(rows % 7, x + random.normal(size=60), np.nan).round(1),
        n=random.negative_binomial(1, 1 / (1 + 2 * np.exp(x))),
        rare=~arm * random.poisson(1, 60),
    ).to_csv(tmp_path / "trial.csv", index=False)
    spec = spec_of(
        ENDPOINTS,
        *ANALYSES,
        covariates={"x": {"type": "numeric"}, "sex": {"type": "categorical", "levels": ["f", "m"]}},
        data={"trial": {"file": "trial.csv"}},
        randomization=DESIGNS[design],
        inference={"draws": 19},
    )
    (path := tmp_path / "study.yaml").write_text(json.dumps(spec), encoding="utf-8")
    regfrt.freeze(path)
    regfrt.run(path, tmp_path / "run", jobs=1)
    command("package", tmp_path / "run", "--out", tmp_path / "package")
    trusted = in_r.trusted(in_r.check(tmp_path / "package"))
    for number in range(len(ANALYSES)):
        assert not {"ESTIMATE", "SE", "PVALUE", "CILO"} & trusted[f"ADRES of a{number}"]
        assert "AVAL" not in trusted.get(f"ADDETAIL of a{number}", ())
