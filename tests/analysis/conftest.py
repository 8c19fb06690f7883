from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import regfrt
from regfrt.progress import SILENT


@pytest.fixture
def cases():
    """Small simulated studies, each in a folder with its spec."""
    return Path(__file__).with_name("cases")


@pytest.fixture
def frames():
    """A simulated trial of 60 and two external sources of 30, the second of them biased."""
    generator = np.random.default_rng(3)
    table = pd.DataFrame({"id": range(120), "age": generator.integers(40, 80, 120)})
    table["sex"] = generator.choice(["F", "M"], 120)
    table["arm"] = np.where((table["id"] < 60) & (table["id"] % 2 == 0), "drug", "placebo")
    table["y"] = table["age"] / 10 + 0.8 * (table["arm"] == "drug") + generator.normal(size=120)
    table.loc[90:, "y"] += 4
    return table[:60].copy(), {"near": table[60:90].copy(), "far": table[90:].copy()}


@pytest.fixture
def analyze():
    """Analyses frames like those above. The first analysis is the primary one."""

    def run(trial, external, *analyses, jobs=1, progress=SILENT, **sections):
        spec = {
            "spec_version": 1,
            "study": {"id": "simulated"},
            "data": {
                "subject": "id",
                "arm": {"column": "arm", "treated": "drug", "control": "placebo"},
                "external": [{"name": name} for name in external],
            },
            "covariates": {
                "age": {"type": "numeric"},
                "sex": {"type": "categorical", "levels": ["F", "M"]},
            },
            "endpoints": {"outcome": {"type": "continuous", "column": "y"}},
            "inference": {"draws": 199},
            "analyses": [
                {"id": f"a{n}", "role": "secondary" if n else "primary", "exact_ci": False, **one}
                for n, one in enumerate(analyses)
            ],
        }
        return regfrt.analyze(
            spec | sections, trial, external or None, jobs=jobs, progress=progress
        )

    return run
