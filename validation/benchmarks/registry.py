"""Time and memory to check, derive and match a simulated registry of 50 columns.

    python validation/benchmarks/registry.py [--rows 100000 1000000] [--format csv] [--score]

The spec uses every column, filters the registry by a range and derives a difference. Each size is
prepared in a process of its own, which does nothing else. Peak memory is read from the system, on
Linux and macOS. With --score a prognostic analysis follows, which learns from every eligible row.
"""

import argparse
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from regfrt import analysis
from regfrt.data import prepare
from regfrt.spec import load_spec

TRIAL_SIZE = 500
NUMERIC = [f"x{number}" for number in range(36)]
CATEGORICAL = [f"c{number}" for number in range(10)]
LEVELS = ["low", "middle", "high"]
ELIGIBLE = {"x4": {"min": 20, "below": 80}}
BLOCK = 50_000


def simulate(random: np.random.Generator, first: int, count: int, in_trial: bool) -> pa.Table:
    """Subjects in no order, with 1% of one covariate missing; the trial's are slightly shifted."""
    event, censoring = random.exponential(4, count), random.uniform(1, 8, count)
    columns = {
        "id": [f"P-{first + number}" for number in random.permutation(count)],
        "arm": np.arange(count) % 2 * in_trial,
        "time": np.minimum(event, censoring).round(5),
        "died": (event <= censoring).astype(int),
    }
    columns |= {name: random.normal(50 + in_trial, 10, count).round(3) for name in NUMERIC}
    columns |= {name: random.choice(LEVELS, count) for name in CATEGORICAL}
    columns["x0"] = pa.array(columns["x0"], mask=random.random(count) < 0.01)
    return pa.table(columns)


def write(path: Path, rows: int, in_trial: bool) -> None:
    random = np.random.default_rng([rows, in_trial])
    kind = pyarrow.csv.CSVWriter if path.suffix == ".csv" else pyarrow.parquet.ParquetWriter
    with kind(path, simulate(random, 0, 1, in_trial).schema) as writer:
        for first in range(0, rows, BLOCK):
            writer.write_table(simulate(random, first, min(BLOCK, rows - first), in_trial))


def plan(registry: str, score: bool) -> dict[str, Any]:
    covariates = {name: {"type": "numeric", "min": -50, "missing": "median"} for name in NUMERIC}
    covariates |= {name: {"type": "categorical", "levels": LEVELS} for name in CATEGORICAL}
    covariates["x2"] = {"type": "numeric", "column": "x2_less_x3"}
    endpoint = {"type": "rmst", "time": "time", "event": {"column": "died", "value": 1}}
    return {
        "spec_version": 1,
        "study": {"id": "REGISTRY", "simulated": True},
        "data": {
            "subject": "id",
            "arm": {"column": "arm", "treated": 1, "control": 0},
            "trial": {"file": "trial.csv"},
            "external": [{"name": "registry", "file": registry, "where": ELIGIBLE}],
            "derive": {"x2_less_x3": {"difference": ["x2", "x3"]}},
        },
        "covariates": covariates,
        "endpoints": {"survival": {**endpoint, "horizon": 3, "censoring_strata": ["c0", "c1"]}},
        "matching": {"ratio": 2, "exact": ["c0"], "common_range": ["x0", "x1"]},
        "analyses": [{"id": "main", "borrowing": "prognostic" if score else "full"}],
    }


def peak_bytes() -> float:
    if sys.platform == "win32":
        return np.nan
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(registry: Path, score: bool) -> tuple[float, float, int]:
    """CPU seconds, peak memory and the number matched."""
    started = time.process_time()
    spec = load_spec(plan(registry.name, score))
    data = prepare(spec, registry.parent)
    if score:
        analysis.analyze_prepared(spec, data, jobs=1)
    matched = int((data.subjects["group"] == "external").sum())
    return time.process_time() - started, peak_bytes(), matched


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv")
    parser.add_argument("--score", action="store_true", help="also learn a score and analyse")
    options = parser.parse_args()
    print("| Rows | File (MB) | CPU time (s) | Per 100,000 rows (s) | Peak memory (MB) | Matched |")
    print("|---|---|---|---|---|---|")
    for rows in options.rows:
        with tempfile.TemporaryDirectory() as folder:
            registry = Path(folder, f"registry.{options.format}")
            write(Path(folder, "trial.csv"), TRIAL_SIZE, in_trial=True)
            write(registry, rows, in_trial=False)
            with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
                seconds, peak, matched = process.submit(measure, registry, options.score).result()
            print(
                f"| {rows:,} | {registry.stat().st_size / 1e6:,.0f} | {seconds:.1f} | "
                f"{seconds / rows * 1e5:.1f} | {peak / 1e6:,.0f} | {matched:,} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
