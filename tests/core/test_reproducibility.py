"""The same bits on any number of threads and any processor."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from regfrt import core
from regfrt.qualification.cases import simulated_case

CONFORMAL = {"borrowing": "conformal", "tuning": {"resamples": 20}}
WORK = [
    ("correlated", {**CONFORMAL, "conformal": {"method": "jackknife+", "score": "quantile"}}),
    ("binary", {**CONFORMAL, "measure": "odds_ratio", "statistic": "studentized"}),
    ("correlated", {"borrowing": "full", "estimator": "calibration", "bootstrap": 50}),
    ("correlated", {"borrowing": "none", "estimator": "ancova", "statistic": "normal_scores"}),
]


def digest(jobs):
    sha256 = hashlib.sha256()
    for name, settings in WORK:
        case = simulated_case(name)
        analysis = case.analysis(**settings)
        assignments = np.random.default_rng(0).permuted(np.tile(case.treated, (200, 1)), axis=1)
        draws = core.draws(case.frame, analysis, assignments, jobs)
        fit = core.fit(case.frame, analysis, case.treated, jobs)
        tests = core.p_values(case.frame, analysis, draws, None)
        for values in (*vars(draws).values(), *tests.statistics.values(), fit.weights, [fit.se]):
            sha256.update(np.asarray(values).tobytes())
    return sha256.hexdigest()


def test_threads_do_not_change_a_bit():
    assert digest(1) == digest(2) == digest(5)


def test_code_for_a_generic_processor_gives_the_same_bits():
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    done = subprocess.run(
        [sys.executable, __file__],
        env=os.environ | generic | {"PYTHONPATH": str(Path(__file__).parents[2])},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.split() == ["generic", digest(1)]


if __name__ == "__main__":
    from numba.core.registry import cpu_target

    print(cpu_target.target_context.codegen().magic_tuple()[1], digest(1))
