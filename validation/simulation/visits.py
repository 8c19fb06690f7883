"""Set the MMRM's exact test against its rivals under dropout, and store the rates in visits.csv.

python validation/simulation/visits.py [--trials N] [--jobs N]
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from regfrt.analysis.estimation.approximation import wald
from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.core import mmrm
from regfrt.data.outcome import Outcome
from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.simulation.setting import OUTCOME
from regfrt.simulation.simulated_trial import simulate_trial
from regfrt.simulation.stopping import decide_early
from regfrt.spec.loading import read_document, validate

SIDES, DRAWS, BATCH = {"greater": 0.025, "less": 0.025}, 199, 25
GENERATOR = {
    "type": "repeated_measures",
    "covariates": [{"name": name, "distribution": "normal", "slope": 0.4} for name in ("x1", "x2")],
    "persistent": 0.3,
    "dropout": 0.25,
    "dropout_slope": -1.2,
}
CURVED = {"curves": [{"shape": "absolute", "of": ["x1"], "coefficient": 1.2}]}
SETTINGS = {
    "No effect": (0, {}),
    "No average effect, controls twice as variable": (0, {"sd": 2, "treated_sd": 1}),
    "Early harm that is gone at the last visit": (-1, {"course": [1, 1, 0.5, 0]}),
    "Power, curved prognosis": (0.8, CURVED),
}
"""Each with its effect, and what it changes in the generator."""


def setting_of(effect, changes):
    document = read_document(
        {
            "scenario_version": 1,
            "study": {"id": "visits"},
            "trials_per_registry": 100,
            "generator": GENERATOR | changes,
            "grid": {
                "sizes": [{"treated": 50, "control": 25, "external": 500}],
                "effect": [effect],
            },
            "endpoint": {"type": "repeated_measures", "visits": [1, 2, 3, 4]},
            "inference": {"alpha": 0.025, "alternative": "greater", "draws": DRAWS},
            "analyses": [{"id": name, "borrowing": name} for name in ("none", "prognostic")],
        }
    )
    plan = make_plan(validate(document, Scenario), document, Path())
    return plan.setting(plan.cells[0])


def by_draws(comparison):
    found = decide_early(comparison, SIDES | {"two_sided": 0.05})
    return [found[f"exact_{side}"] for side in SIDES]


def of_completers(trial, analysis):
    """AIPW at the last visit, as a continuous endpoint has it by default."""
    last = {OUTCOME: Outcome.of(trial.subjects.outcome(analysis).values)}
    plain = analysis.model_copy(update={"estimator": "aipw", "statistic": "estimate", "mmrm": None})
    alone = replace(trial, subjects=replace(trial.subjects, outcomes=last), _built={})
    return by_draws(alone.comparison(plain))


def by_either_error(comparison):
    """By the model's standard error, which no spec offers, and then by the sandwich."""
    estimator, statistics = mmrm.RepeatedMeasures(comparison.frame, comparison.analysis), []
    for start in range(0, DRAWS + 1, BATCH):
        figures = estimator.figures(comparison.assignments[start : start + BATCH])[0]
        statistics += list(figures[:, [mmrm.ESTIMATE]] / figures[:, [mmrm.MODEL_ERROR, mmrm.ERROR]])
        signed = np.multiply.outer(statistics, [1, -1])
        rejects = (signed >= signed[0]).sum(axis=0) <= 0.025 * (DRAWS + 1)
        if not rejects.any():
            break
    return rejects


def rates(name, trials):
    setting, found, left = setting_of(*SETTINGS[name]), [], []
    alone, scored = setting.spec.analyses
    for replicate in range(trials):
        trial, _ = simulate_trial(setting, replicate)
        comparison = trial.comparison(alone)
        test = wald(comparison, comparison.fit())
        usual = [isinstance(test, Wald) and test.p_value(0, side) <= 0.025 for side in SIDES]
        exact = [*by_either_error(comparison), by_draws(trial.comparison(scored))]
        found.append([of_completers(trial, alone), usual, *exact])
        left.append(1 - comparison.frame.whole.known_at_the_end().mean())
    tests = ["completers", "usual", "model", "sandwich", "prognostic"]
    table = pd.DataFrame(np.mean(found, axis=0), columns=list(SIDES))
    return table.assign(setting=name, test=tests, trials=trials, left=np.mean(left))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=3000)
    parser.add_argument("--jobs", type=int, default=-1)
    asked = parser.parse_args()
    table = pd.concat(Parallel(asked.jobs)(delayed(rates)(name, asked.trials) for name in SETTINGS))
    table = table[["setting", "test", "trials", "left", *SIDES]].round(4)
    table.to_csv(Path(__file__).with_suffix(".csv"), index=False, lineterminator="\n")
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
