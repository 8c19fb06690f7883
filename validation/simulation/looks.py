"""Vary the scenario `looks` in its sizes and its borrowing, and store the rates in looks.csv.

python validation/simulation/looks.py [--jobs N]
"""

import argparse
from pathlib import Path

import pandas as pd
from stresses import covariates
from studies import shipped, simulated

BENEFIT = 0.916
ALONE = [(40, 20, 40, 0, 10_000), (45, 15, 40, 0, 10_000), (100, 50, 100, 0, 10_000)]
ALONE.append((40, 20, 40, BENEFIT, 4000))
"""Treated, controls, events, the effect and the number of trials."""
BORROWING = [
    {"id": "prognostic", "borrowing": "prognostic"},
    {"id": "full", "borrowing": "full"},
    {"id": "conformal", "borrowing": "conformal", "threshold": 0.3},
]
KEPT = ["treated", "control", "external", "effect", "hidden_bias", "analysis", "replicates"]
RATES = ["reject_less", "reject_asymptotic_less", "coverage", "expected_subjects", "events", "bias"]


def scenarios():
    base = shipped("looks")
    for treated, control, events, effect, trials in ALONE:
        sizes = [{"treated": treated, "control": control, "external": 0}]
        changes = {"grid": {"sizes": sizes, "effect": [effect]}, "replicates": trials}
        yield base | changes | {"interim": base["interim"] | {"planned": events}}
    for analysis in BORROWING:
        for effect, bias, trials in ((0, 0.5, 2000), (BENEFIT, 0, 500)):
            sizes = [{"treated": 40, "control": 20, "external": 100}]
            yield base | {
                "generator": base["generator"] | {"covariates": covariates(0.3)},
                "grid": {"sizes": sizes, "effect": [effect], "hidden_bias": [bias]},
                "inference": base["inference"] | {"draws": 719},
                "analyses": [analysis],
                "replicates": trials,
                "trials_per_registry": 100 if analysis["borrowing"] == "prognostic" else 1,
            }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int)
    jobs, rows = parser.parse_args().jobs, []
    for scenario in scenarios():
        table = simulated(scenario, jobs)
        rows.append(table[KEPT + [name + part for name in RATES for part in ("", "_mcse")]])
        print(rows[-1][KEPT + RATES].to_string(index=False), flush=True)
    pd.concat(rows).to_csv(Path(__file__).with_suffix(".csv"), index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
