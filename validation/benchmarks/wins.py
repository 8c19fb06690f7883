"""Time a hierarchy of three components in a simulated trial of 10,000 subjects, on one core.

python validation/benchmarks/wins.py
"""

import resource
import time

import numpy as np
import pandas as pd
from workloads import machine

import regfrt

SPEC = {
    "spec_version": 1,
    "study": {"id": "benchmark"},
    "data": {"subject": "id", "arm": {"column": "arm", "treated": 1, "control": 0}},
    "endpoints": {
        "death": {"type": "hazard_ratio", "time": "time", "event": {"column": "died", "value": 1}},
        "stays": {"type": "count", "column": "stays", "exposure": "time"},
        "walk": {"type": "continuous", "column": "walk"},
        "joint": {
            "type": "hierarchical",
            "components": [
                {"endpoint": "death"},
                {"endpoint": "stays", "better": "lower"},
                {"endpoint": "walk", "better": "higher", "threshold": 0.5},
            ],
        },
    },
    "analyses": [{"id": "wins", "borrowing": "none"}],
}


def trial_of(size: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    death, end = random.exponential(8, size), random.uniform(1, 3, size)
    columns = {
        "id": np.arange(size),
        "arm": np.arange(size) % 2,
        "time": np.minimum(death, end),
        "died": 1 * (death <= end),
        "stays": random.poisson(0.3 * np.minimum(death, end)),
        "walk": np.where(death <= end, np.nan, random.normal(size=size)),
    }
    return pd.DataFrame(columns)


def main() -> None:
    print(machine())
    regfrt.analyze(SPEC, trial_of(40), jobs=1)  # Loads the compiled code.
    began = time.process_time()
    regfrt.analyze(SPEC, trial_of(10_000), jobs=1)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{time.process_time() - began:.1f} s of processor time, {megabytes:.0f} MB at most")


if __name__ == "__main__":
    main()
