"""The family-wise error and the power of three doses against a control, into doses.csv.

python validation/simulation/doses.py [--trials N] [--jobs N]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from stresses import KINDS, covariates

from regfrt.analysis.inference.significance import adjusted_p_values
from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.simulation.simulated_trial import simulate_trial
from regfrt.simulation.stopping import closure_early
from regfrt.spec.loading import read_document, validate
from regfrt.support.numbers import rejects

NAMES = ["high", "middle", "low"]
BLOCKS = {"design": "permuted_blocks", "order": "enrolled", "block_sizes": [4, 8]}
LINEAR = {"estimator": "least_squares"}
NONE, ONE = (0, 0, 0), (3, 0, 0)
SETTINGS = {
    "No dose works": ("continuous", NONE, LINEAR, {}),
    "One works, by three standard deviations": ("continuous", ONE, LINEAR, {}),
    "The same, in random blocks": (
        *("continuous", ONE, LINEAR),
        {"randomization": BLOCKS | {"ratio": {"other": [1, 1]}}},
    ),
    "None works on average; controls twice as variable": (
        *("continuous", NONE, LINEAR),
        {"generator": {"treated_sd": 0.5}},
    ),
    **{
        f"One works strongly: `{kind}`": (kind, ONE, {}, {})
        for kind in KINDS
        if kind in ("binary", "rmst", "hazard_ratio", "repeated_measures", "count", "ordinal")
    },
    "Power: all work, by half a standard deviation": ("continuous", (0.5, 0.5, 0.5), LINEAR, {}),
}


def setting_of(kind, effects, method, changes):
    generator = KINDS[kind].generator | {"covariates": covariates()} | changes.get("generator", {})
    side = "less" if kind in ("hazard_ratio", "count") else "greater"
    content = changes | {
        "scenario_version": 1,
        "study": {"id": "doses"},
        "seed": 26,
        "generator": generator,
        "arms": [{"name": name, "effect": one} for name, one in zip(NAMES, effects, strict=True)],
        "grid": {"sizes": [{"treated": 25, "control": 25, "external": 0}], "effect": [1]},
        "endpoint": {"type": kind, **KINDS[kind].endpoint},
        # With 240 assignments, a half and a third of the level are attainable.
        "inference": {"alpha": 0.025, "alternative": side, "draws": 239},
        "analyses": [{"id": name, "treated": name, "borrowing": "none"} | method for name in NAMES],
        "multiplicity": {"method": "dunnett", "analyses": NAMES},
    }
    document = read_document(content)
    plan = make_plan(validate(document, Scenario), document, Path())
    return plan.setting(plan.cells[0])


def rates(name, trials):
    """How often some dose is rejected: of those that do not work or, if all do, of all."""
    setting, effects = setting_of(*SETTINGS[name]), SETTINGS[name][1]
    spec, found = setting.spec, []
    counted = [one for one, effect in zip(NAMES, effects, strict=True) if not effect] or NAMES
    # A trial that rejects needs every draw of every intersection, and so takes a second or more.
    trials //= 5 if all(effects) else 1 if SETTINGS[name][0] == "continuous" else 2
    holm = spec.multiplicity.model_copy(update={"method": "holm"})
    for replicate in range(trials):
        trial, _ = simulate_trial(setting, replicate)
        p = {
            one.id: trial.of(one).comparison(one).test()[1].exact[spec.inference.alternative]
            for one in spec.analyses
        }
        closure = closure_early(trial, {one: p[one] for one in counted})
        each = p, adjusted_p_values(holm, p), adjusted_p_values(spec.multiplicity, p, closure)
        found.append([any(rejects(values[one], 0.025) for one in counted) for values in each])
    shares = zip(("unadjusted", "holm", "dunnett"), np.mean(found, axis=0), strict=True)
    gain = np.diff(np.array(found, float)[:, 1:]).ravel()
    row = {"setting": name, "trials": trials, **dict(shares)}
    return row | {"gain_mcse": gain.std(ddof=1) / np.sqrt(trials)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    asked = parser.parse_args()
    rows = Parallel(asked.jobs)(delayed(rates)(name, asked.trials) for name in SETTINGS)
    table = pd.DataFrame(rows).round(4)
    table.to_csv(Path(__file__).with_suffix(".csv"), index=False, lineterminator="\n")
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
