"""Time a draw of the MMRM in regfrt against a fit of the R package mmrm, and then a large trial.

    python validation/benchmarks/mmrm.py FOLDER

FOLDER holds antidepressant.csv. regfrt's time is that of the whole analysis over its draws, on one
core. The large trial is simulated.
"""

import argparse
import resource
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from workloads import analysis_seconds, machine, r_seconds

from regfrt.data import prepare
from regfrt.spec import Spec, load_spec


def spec_of(visits: list[int], draws: int, **trial: Any) -> Spec:
    analysis = {"id": "mmrm", "borrowing": "none", "mmrm": {"by_visit": ["BASVAL"]}}
    return load_spec(
        {
            "spec_version": 1,
            "study": {"id": "benchmark"},
            "data": {
                "subject": "PATIENT",
                "arm": {"column": "THERAPY", "treated": "DRUG", "control": "PLACEBO"},
                "trial": {"visit": "VISIT", **trial},
            },
            "covariates": {
                "BASVAL": {"type": "numeric"},
                "GENDER": {"type": "categorical", "levels": ["F", "M"]},
            },
            "endpoints": {"y": {"type": "repeated_measures", "column": "CHANGE", "visits": visits}},
            "inference": {"draws": draws},
            "analyses": [analysis | {"exact_ci": False}],
        }
    )


def large_trial(subjects: int, visits: int, gaps: float) -> pd.DataFrame:
    """Three in a hundred leave at each visit, and the share `gaps` of the rest are missed."""
    random, shape = np.random.default_rng(1), (subjects, visits)
    baseline = random.normal(size=(subjects, 1))
    values = baseline + random.normal(size=shape).cumsum(axis=1)
    seen = ((random.random(shape) < 0.03).cumsum(axis=1) == 0) & (random.random(shape) >= gaps)
    who, visit = np.indices(shape)
    columns = {
        "PATIENT": who,
        "VISIT": visit + 1,
        "THERAPY": np.where(who % 2, "DRUG", "PLACEBO"),
        "GENDER": np.where(who % 3, "F", "M"),
        "BASVAL": baseline[who, 0],
        "CHANGE": np.where(seen, values, np.nan),
    }
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    file = parser.parse_args().folder / "antidepressant.csv"
    print(machine())
    spec = spec_of([4, 5, 6, 7], 10_000, file=str(file))
    ours, theirs = analysis_seconds(spec, prepare(spec)) / 10_000, r_seconds("mmrm.R", file, 30)
    comparison = "mmrm is not installed"
    if theirs is not None:
        comparison = f"mmrm {theirs * 1e3:.1f} ms, {theirs / ours:.0f} times as long"
    print(f"Antidepressant: regfrt {ours * 1e6:.0f} us, {comparison}")
    for gaps in (0, 0.05):
        spec = spec_of(list(range(1, 13)), 1000)
        data = prepare(spec, trial=large_trial(2000, 12, gaps))
        patterns = len(np.unique(np.isnan(data.outcomes["y"].at_visits), axis=0))
        took = analysis_seconds(spec, data, repeats=1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"2,000 x 12, {patterns} patterns: {took:.1f} s for 1,000 draws, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
