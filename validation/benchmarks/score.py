"""Time and memory to learn a prognostic score from a simulated registry of 50 covariates.

    python validation/benchmarks/score.py [--rows 500 10000 1000000] [--jobs 1]

Each size is learnt in a process of its own, whose peak memory includes the registry's arrays. It
is read from the system, on Linux and macOS. The true function explains a known share of the
outcome's variance, which is the most that a score can.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from regfrt.prognostic import Score, learn

COVARIATES = 50
SOURCES = 3


def measure(rows: int, jobs: int) -> str:
    random = np.random.default_rng(rows)
    x = random.uniform(-2, 2, (rows, COVARIATES))
    x[:, 40:] = x[:, 40:] > 0
    signal = np.sin(2 * x[:, 0]) + 0.6 * x[:, 1] ** 2 + 0.3 * x[:, 2] * x[:, 3]
    signal += (x[:, 4] > 1) * (x[:, 5] > 0) + x[:, 6:] @ (0.5 * (-0.85) ** np.arange(44))
    outcome = signal + random.normal(size=rows)
    source = random.integers(SOURCES, size=rows)
    start = time.perf_counter()
    score = learn(x, outcome + source, source, seed=1, jobs=jobs)
    seconds = time.perf_counter() - start
    assert isinstance(score, Score)
    unit = 1 if sys.platform == "darwin" else 1024
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    limit = signal.var() / outcome.var()
    return f"| {rows:,} | {seconds:.1f} | {megabytes:,.0f} | {score.r_squared:.3f} | {limit:.3f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[500, 10_000, 1_000_000])
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    print("| Rows | Seconds | Peak MB | Cross-validated R² | Limit |\n|---|---|---|---|---|")
    for rows in options.rows:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            print(process.submit(measure, rows, options.jobs).result(), flush=True)


if __name__ == "__main__":
    main()
