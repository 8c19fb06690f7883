"""The studies that the benchmarks time, and the timing itself."""

import os
import platform
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from regfrt.analysis import analyze_prepared
from regfrt.data import prepare
from regfrt.data.prepared import Prepared
from regfrt.spec import Spec, load_spec
from regfrt.support.package import REFERENCE_CASES, SPECS

NOT_INSTALLED = 3
"""The status with which an R script says that its package is missing."""


def selective(method: str, score: str, threshold: float | str = 0.6) -> dict[str, Any]:
    return {
        "id": "selective",
        "borrowing": "conformal",
        "conformal": {"method": method, "score": score},
        "threshold": threshold,
        "exact_ci": False,
    }


def study(
    trial: pd.DataFrame, external: pd.DataFrame, analysis: dict[str, Any], draws: int
) -> tuple[Spec, Prepared]:
    """From frames with the outcome `y`, the `arm` (1 or 0), and nothing else but covariates."""
    covariates = [name for name in trial if name not in ("y", "arm")]
    spec = load_spec(
        {
            "spec_version": 1,
            "study": {"id": "benchmark"},
            "data": {
                "subject": "id",
                "arm": {"column": "arm", "treated": 1, "control": 0},
                "external": [{"name": "external"}],
            },
            "covariates": {name: {"type": "numeric"} for name in covariates},
            "endpoints": {"outcome": {"type": "continuous", "column": "y"}},
            "inference": {"draws": draws},
            "analyses": [analysis],
        }
    )
    trial, external = (frame.assign(id=range(len(frame))) for frame in (trial, external))
    return spec, prepare(spec, trial=trial, external=external)


def small() -> tuple[pd.DataFrame, pd.DataFrame]:
    """50 treated, 25 controls and 50 external controls; simulated."""
    table = pd.read_csv(REFERENCE_CASES / "small.csv")
    columns, in_trial = ["y", "arm", "x1", "x2"], table["source"] == "trial"
    return table.loc[in_trial, columns], table.loc[~in_trial, columns]


def matched_lung(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The subjects that the lung spec analyses, from `lungcancer.csv` in `folder`."""
    spec = load_spec(SPECS / "lung.yaml")
    subjects = prepare(spec, folder).subjects
    table = subjects[list(spec.covariates)].astype(float)
    table = table.assign(y=subjects["survival"], arm=(subjects["group"] == "treated").astype(int))
    in_trial = subjects["group"] != "external"
    return table[in_trial], table[~in_trial]


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several runs, by the wall clock."""
    durations = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        durations.append(time.perf_counter() - start)
    return min(durations)


def analysis_seconds(spec: Spec, data: Prepared, jobs: int = 1, repeats: int = 3) -> float:
    """Everything between prepared data and results: the draws, their statistics and the tables."""
    analyze_prepared(spec, data, jobs=jobs, first_draws=1)  # Compiles, or loads the cache.
    return seconds(lambda: analyze_prepared(spec, data, jobs=jobs), repeats)


def r_seconds(script: str, *arguments: object) -> float | None:
    """The time that an R script of this folder prints last; None without R or its package."""
    if shutil.which("Rscript") is None:
        return None
    done = subprocess.run(
        ["Rscript", str(Path(__file__).with_name(script)), *map(str, arguments)],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
    )
    if done.returncode == NOT_INSTALLED:
        return None
    done.check_returncode()
    return float(done.stdout.split()[-1])


def machine() -> str:
    return f"{platform.platform()}, {platform.machine()}, Python {platform.python_version()}"
