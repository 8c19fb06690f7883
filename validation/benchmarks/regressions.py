"""Time what 10,000 draws add to each of the usual models, for 1,000 simulated subjects on one core.

python validation/benchmarks/regressions.py
"""

import time

import numpy as np
import pandas as pd
from workloads import machine

import regfrt

SIZE, COVARIATES = 1000, [f"x{number}" for number in range(5)]
BINARY, COUNT = (
    {"type": "binary", "column": "event", "event": 1},
    {"type": "count", "column": "count"},
)
ENDPOINTS = {
    "mantel_haenszel": BINARY,
    "logistic": BINARY,
    "proportional_odds": {"type": "ordinal", "column": "grade", "levels": [0, 1, 2, 3]},
    "poisson": COUNT,
    "quasi_poisson": COUNT,
    "cox": {"type": "hazard_ratio", "time": "time", "event": {"column": "event", "value": 1}},
}


def simulated_trial() -> pd.DataFrame:
    random, rows = np.random.default_rng(1), np.arange(SIZE)
    table = pd.DataFrame(random.normal(size=(SIZE, len(COVARIATES))), columns=COVARIATES)
    latent = table["x0"] + random.logistic(size=SIZE)
    return table.assign(
        id=rows,
        arm=rows % 2,
        site=rows // 250,
        event=1 * (latent > 0),
        grade=np.searchsorted([-1, 0, 1], latent),
        count=random.poisson(np.exp(table["x0"] / 2)),
        time=random.exponential(np.exp(table["x1"] / 2)),
    )


def seconds(estimator: str, draws: int, trial: pd.DataFrame) -> float:
    """The least processor time of three whole analyses."""
    spec = {
        "spec_version": 1,
        "study": {"id": "benchmark"},
        "data": {"subject": "id", "arm": {"column": "arm", "treated": 1, "control": 0}},
        "covariates": {name: {"type": "numeric"} for name in COVARIATES},
        "endpoints": {"outcome": ENDPOINTS[estimator]},
        "randomization": {"design": "stratified", "strata": ["site"]},
        "inference": {"draws": draws},
        "analyses": [{"id": "model", "borrowing": "none", "estimator": estimator}],
    }
    times = []
    for _ in range(3):
        began = time.process_time()
        regfrt.analyze(spec, trial, jobs=1)
        times.append(time.process_time() - began)
    return min(times)


def main() -> None:
    print(machine())
    trial = simulated_trial()
    for estimator in ENDPOINTS:
        few, many = (seconds(estimator, draws, trial) for draws in (100, 10_100))
        print(f"{estimator}: {few:.2f} s with 100 draws; 10,000 more add {many - few:.2f} s")


if __name__ == "__main__":
    main()
