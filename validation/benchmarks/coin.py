"""Time a draw of the log-rank test in regfrt and in the R package coin, one core against one core.

    python validation/benchmarks/coin.py FOLDER

FOLDER holds e1690.csv. Each time is that of the whole test over its draws. regfrt's includes
drawing the assignments, Cox's estimate, and the tables of assignments and draws that a run stores.
"""

import argparse
from pathlib import Path

from workloads import analysis_seconds, machine, r_seconds

from regfrt.data import prepare
from regfrt.spec import load_spec


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=200_000)
    options = parser.parse_args()
    event = {"column": "failcens", "value": 1}
    spec = load_spec(
        {
            "spec_version": 1,
            "study": {"id": "benchmark"},
            "data": {
                "subject": "id",
                "arm": {"column": "treatment", "treated": 1, "control": 0},
                "trial": {"file": "e1690.csv"},
            },
            "endpoints": {"relapse": {"type": "hazard_ratio", "time": "failtime", "event": event}},
            "inference": {"draws": options.draws},
            "analyses": [{"id": "log-rank", "borrowing": "none", "estimator": "log_rank"}],
        }
    )
    print(machine())
    ours = analysis_seconds(spec, prepare(spec, options.folder)) / options.draws
    theirs = r_seconds("coin.R", options.folder / "e1690.csv", options.draws)
    comparison = "coin is not installed" if theirs is None else f"coin {theirs * 1e6:.2f} us"
    print(f"E1690, log-rank: regfrt {ours * 1e6:.2f} us, {comparison}")


if __name__ == "__main__":
    main()
