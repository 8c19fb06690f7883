"""Time and memory against cores, subjects and draws, and the NSW study with every method.

python validation/benchmarks/scaling.py [cores] [sizes] [memory] [nsw]
"""

import sys
import tracemalloc

import numpy as np
import pandas as pd
from workloads import analysis_seconds, machine, selective, study

from regfrt.analysis import analyze_prepared
from regfrt.qualification.cases import stored_values

ANALYSES = {
    "cv+, absolute residual, threshold 0.6": selective("cv+", "absolute_residual"),
    "jackknife+, quantile, adaptive threshold": selective("jackknife+", "quantile", "adaptive"),
}


def simulated(trial: int, external: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Five covariates, equal arms, and half of the external controls biased."""
    generator = np.random.default_rng(1)
    table = pd.DataFrame(generator.normal(size=(trial + external, 5))).add_prefix("x")
    table["y"] = table.sum(axis=1) + generator.normal(size=len(table))
    table.loc[trial + external // 2 :, "y"] += 2
    table["arm"] = (table.index < trial // 2).astype(int)
    return table[:trial], table[trial:]


def cores() -> None:
    for (name, analysis), draws in zip(ANALYSES.items(), (100_000, 20_000), strict=True):
        case = study(*simulated(300, 300), analysis, draws)
        one, two = (analysis_seconds(*case, jobs=jobs) for jobs in (1, 2))
        print(f"{name}, {draws} draws: 1 core {one:.2f} s, 2 cores {two:.2f} s, {one / two:.2f}x")


def sizes() -> None:
    for name, analysis in ANALYSES.items():
        for trial, external, draws in (
            (200, 200, 2000),
            (2000, 200, 2000),
            (200, 2000, 2000),
            (200, 200, 20_000),
        ):
            taken = analysis_seconds(
                *study(*simulated(trial, external), analysis, draws), repeats=2
            )
            print(f"{name}: trial {trial}, external {external}, {draws} draws: {taken:.2f} s")


def memory() -> None:
    """Compiled code cannot allocate, so Python's tracing sees every array."""
    for name, analysis in ANALYSES.items():
        for draws in (10_000, 100_000):
            spec, data = study(*simulated(200, 200), analysis, draws)
            analyze_prepared(spec, data, first_draws=1)
            tracemalloc.start()
            results = analyze_prepared(spec, data, jobs=2)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            tables = (results.assignments, *results.draws.values())
            stored = sum(table.memory_usage(deep=True).sum() for table in tables)
            print(f"{name}, {draws} draws: peak {peak / 1e6:.0f} MB, results {stored / 1e6:.0f} MB")


def nsw(draws: int = 500) -> None:
    from causaldata import cps_mixtape, nsw_mixtape

    columns = [*stored_values("nsw")["covariates"], "y", "arm"]
    trial, external = (
        source.load_pandas().data.rename(columns={"re78": "y", "treat": "arm"})[columns]
        for source in (nsw_mixtape, cps_mixtape)
    )
    for score in ("absolute_residual", "quantile", "scaled_residual"):
        for method in ("split", "cv+", "jackknife+", "full"):
            case = study(trial, external, selective(method, score), draws)
            taken = analysis_seconds(*case, jobs=2, repeats=1)
            print(f"NSW, {method}, {score}: {taken:.1f} s for {draws} draws on 2 cores", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cores, sizes, memory, nsw)}
    print(machine())
    for name in sys.argv[1:] or parts:
        parts[name]()
