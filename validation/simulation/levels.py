"""Simulate the one-sided 2.5% level of everything that a spec allows, and store it in levels.csv.

python validation/simulation/levels.py [--new] [STUDY ...]

There is a study for each kind of endpoint and of null hypothesis, which is just true in it. Its
analyses are not listed here: they are those that the spec's rules accept. A new way of borrowing
thus joins by itself, and a new kind of endpoint fails until it has its entry in `SETTINGS`.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from studies import FOLDER, as_text, replace_rows, simulated

from regfrt.errors import SpecError
from regfrt.simulation.plan import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.spec.loading import read_document, validate
from regfrt.spec.traits import BORROWINGS, ENDPOINTS, ESTIMATORS

STORED = FOLDER / "levels.csv"
TRIALS_PER_SCORE = 20
COVARIATES = [
    {"name": name, "distribution": "uniform", "min": -2, "max": 2, "slope": 0.4, "selection": 0.1}
    for name in ("x1", "x2")
]
WEIBULL = {"type": "survival", "median": 2, "shape": 1.2, "dropout": 0.1}


class Setting(NamedTuple):
    generator: dict
    endpoint: dict
    margins: dict
    """By measure; each lets the treatment be somewhat worse."""
    bound: float | None = None
    """The bias bound, and the prior's heterogeneity; without it neither is simulated."""
    losses: dict | None = None


SETTINGS = {
    "continuous": Setting({"type": "continuous"}, {}, {"difference": -0.5}, 0.1),
    "binary": Setting(
        {"type": "binary", "risk": 0.6},
        {},
        {"risk_difference": -0.15, "risk_ratio": 0.75, "odds_ratio": 0.5},
        0.05,
    ),
    "rmst": Setting(WEIBULL, {"horizon": 3}, {"difference": -0.4}, 0.1),
    "survival_probability": Setting(WEIBULL, {"horizon": 1.5}, {"difference": -0.15}, 0.05),
    "cumulative_incidence": Setting(
        WEIBULL | {"competing": 0.2}, {"horizon": 2}, {"difference": 0.15}, 0.05
    ),
    "hazard_ratio": Setting(WEIBULL | {"follow_up": 2, "accrual": 2}, {}, {"hazard_ratio": 1.5}),
}

HARDER = {
    "continuous-filled-in": Setting(
        {"type": "continuous"},
        {"type": "continuous", "missing": {"value": -2}},
        {"difference": -1},
        losses={"treated": 0.2, "control": 0.2},
    ),
    "binary-rare-failures": Setting(
        {"type": "binary", "risk": 0.92}, {"type": "binary"}, {"risk_difference": -0.1}
    ),
    "rmst-few-events": Setting(WEIBULL, {"type": "rmst", "horizon": 1}, {"difference": -0.1}),
}
"""Further studies of a margin."""


def studies():
    """Every study's scenario, by name."""
    found = {}
    for kind in ENDPOINTS:
        setting = SETTINGS[kind]._replace(endpoint={"type": kind, **SETTINGS[kind].endpoint})
        found[f"{kind}-no-effect"] = scenario(setting, {})
        for measure in ENDPOINTS[kind].measures:
            null = {"measure": measure, "null_effect": setting.margins[measure]}
            found[f"{kind}-{measure}"] = scenario(setting, null)
    for name, setting in HARDER.items():
        [(measure, margin)] = setting.margins.items()
        found[name] = scenario(setting, {"measure": measure, "null_effect": margin})
    return found


def methods(bound):
    """Each way of borrowing with its own estimator, and each estimator for the trial alone."""
    for borrowing, traits in BORROWINGS.items():
        # The resamples choose the estimate's threshold, on which the combined test does not depend.
        quick = {"tuning": {"resamples": 2}} if traits.conformal else {}
        prior = {"prior": {"weight": 0.5, "heterogeneity": bound}} if traits.prior else {}
        yield {"id": borrowing, "borrowing": borrowing, **quick, **prior}
    yield {"id": "bias_bound", "borrowing": "full", "bias_bound": bound}
    for estimator, traits in ESTIMATORS.items():
        if not any(BORROWINGS[borrowing].pools for borrowing in traits.borrowings):
            yield {"id": estimator, "borrowing": "none", "estimator": estimator}


def scenario(setting, null):
    content = {
        "scenario_version": 1,
        "study": {"id": "levels"},
        "seed": 3,
        "replicates": 2000 if null else 1000,
        "generator": setting.generator | {"covariates": COVARIATES},
        "grid": {
            "sizes": [{"treated": 50, "control": 25, "external": 50}],
            "effect": [],
            "boundary": True,
            "biased_share": [0.5],
        },
        "losses": setting.losses,
        "endpoint": setting.endpoint,
        "inference": {"alpha": 0.025, "alternative": "greater", "draws": 79},
    }
    allowed = {}
    for method in methods(setting.bound):
        analysis = method | null
        try:
            written_out = planned(content | {"analyses": [analysis]}).spec.primary
        except SpecError:
            continue
        allowed.setdefault(written_out.model_dump_json(exclude={"id"}), analysis)
    return content | {"analyses": list(allowed.values())}


def planned(content):
    """The plan, without the cost of finding its boundaries."""
    document = read_document(content | {"grid": {"sizes": content["grid"]["sizes"], "effect": [0]}})
    return make_plan(validate(document, Scenario), document, Path())


def described(name, content):
    """What the spec says of each analysis of a study."""
    spec = planned(content).spec
    return pd.DataFrame(
        {
            "study": name,
            "analysis": one.id,
            "endpoint": spec.endpoint_of(one).type,
            "borrowing": one.borrowing,
            "estimator": one.estimator,
            "measure": one.measure,
            "null_effect": f"{one.null_effect:g}",
            "test": spec.basis_of(one).test,
            "guarantee": spec.basis_of(one).guarantee,
            "replicates": content["replicates"],
        }
        for one in spec.analyses
    )


def levels(name, content, jobs, replicates):
    """What pools external controls is simulated without hidden bias too."""
    parts, tables = {}, []
    for one in content["analyses"]:
        traits = BORROWINGS[one["borrowing"]]
        parts.setdefault((traits.pools, traits.scored), []).append(one)
    for (pools, scored), analyses in parts.items():
        changes = {
            "analyses": analyses,
            "grid": content["grid"] | {"hidden_bias": [0, 1] if pools else [1]},
            "trials_per_registry": TRIALS_PER_SCORE if scored else 1,
        }
        tables.append(simulated(content | changes, jobs, replicates))
    table = pd.concat(tables).query("rejection_is == 'type I error'")
    rates = [f"reject_{side}{error}" for side in ("greater", "less") for error in ("", "_mcse")]
    return described(name, content).merge(table[["analysis", "hidden_bias", *rates]])


def main():
    every = studies()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"of: {', '.join(every)}")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--replicates", type=int, help="try so many, and store nothing")
    parser.add_argument("--new", action="store_true", help="only what has no row yet")
    asked = parser.parse_args()
    order = [(name, one["id"]) for name, study in every.items() for one in study["analyses"]]
    done = set(as_text(STORED).groupby(["study", "analysis"]).groups) if asked.new else set()
    for name in asked.names or every:
        if analyses := [one for one in every[name]["analyses"] if (name, one["id"]) not in done]:
            found = levels(name, every[name] | {"analyses": analyses}, asked.jobs, asked.replicates)
            print(found.iloc[:, [0, 1, 8, 10, 11, 13]].to_string(index=False), flush=True)
            if not asked.replicates:
                replace_rows(STORED, found, ["study", "analysis"], order)


if __name__ == "__main__":
    main()
