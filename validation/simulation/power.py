"""Simulate the one-sided power of prognostic borrowing beside its rivals; store it in power.csv.

python validation/simulation/power.py [--data FOLDER] [SETTING ...]

The setting `actg175` needs a folder with actg175.csv, from the R package speff2trial, and `nsw`
needs the Python package causaldata. Neither data set is part of this project.
"""

import argparse
from pathlib import Path

import pandas as pd
import yaml
from studies import FOLDER, replace_rows, shipped, simulated

STORED = FOLDER / "power.csv"
KEPT = ["reject_greater", "coverage", "without_score"]
ANALYSES = [
    {"id": "aipw", "borrowing": "none"},
    {"id": "ancova", "borrowing": "none", "estimator": "ancova"},
    {"id": "prognostic", "borrowing": "prognostic", "role": "primary"},
    {"id": "normal-scores", "borrowing": "prognostic", "statistic": "normal_scores"},
]
# The resamples choose the estimate's threshold, on which the combined test does not depend.
CONFORMAL = {"id": "conformal", "borrowing": "conformal", "tuning": {"resamples": 2}}


def uniform(*terms):
    limits = {"distribution": "uniform", "min": -2, "max": 2}
    return [{"name": f"x{number}", **limits, **term} for number, term in enumerate(terms, 1)]


def parametric(generator, external, effect=0.6, bias=0):
    content = {"generator": {"type": "continuous", **generator}, "limit": True}
    return scenario(content | {"trials_per_registry": 10}, external, effect, bias), {}


def real(trial, registry, outcome, covariates, effect):
    """Trials drawn without replacement from `trial`, with all of `registry` as external."""
    files, columns = {}, [outcome, *covariates]
    for name, table in (("untreated", trial), ("registry", registry)):
        numbered = table[columns].astype(float).assign(id=range(len(table)))
        files[f"{name}.csv"] = numbered.to_csv(index=False)
    spec = {
        "spec_version": 1,
        "study": {"id": "real"},
        "data": {
            "subject": "id",
            "arm": {"column": "arm", "treated": 1, "control": 0},
            "external": [{"name": file.removesuffix(".csv"), "file": file} for file in files],
        },
        "covariates": {name: {"type": "numeric"} for name in covariates},
        "endpoints": {"outcome": {"type": "continuous", "column": outcome}},
        "analyses": [{"id": "full", "borrowing": "full"}],
    }
    drawn = {"spec": "real.yaml", "trial_source": "untreated", "replacement": False}
    content = {
        "generator": {"type": "resample", **drawn},
        "endpoint": {"type": "continuous"},
        "trials_per_registry": 2000,
    }
    return scenario(content, len(registry), effect, 0), files | {"real.yaml": yaml.safe_dump(spec)}


def actg175(folder):
    table = pd.read_csv(folder / "actg175.csv")
    names = "age wtkg hemo homo drugs karnof oprior z30 preanti race gender symptom cd40 cd80"
    return real(table.query("arms == 1"), table.query("arms == 0"), "cd420", names.split(), 80)


def nsw():
    from causaldata import cps_mixtape, nsw_mixtape

    trial, survey = nsw_mixtape.load_pandas().data, cps_mixtape.load_pandas().data
    names = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
    return real(trial.query("treat == 0"), survey, "re78", names, 3300)


def settings(folder):
    """Each gives a scenario and the files beside it."""
    paper = {"slope": 1, "selection": 0.1}
    two, varying = uniform(paper, paper), uniform(*[paper | {"modifier": 1}] * 2)
    wrong = uniform(paper, paper | {"external_slope": -1})
    fifteen = uniform(*({"slope": 0.6 * (-0.85) ** power} for power in range(15)))
    curved = shipped("prognostic")["generator"]
    return {
        "linear": lambda: parametric({"covariates": two}, 50),
        "linear-biased": lambda: parametric({"covariates": two}, 50, bias=3),
        "varying-effect": lambda: parametric({"covariates": varying}, 50, effect=0.5061),
        "wrong-slope": lambda: parametric({"covariates": wrong}, 50),
        "fifteen": lambda: parametric({"covariates": fifteen}, 500),
        "curved": lambda: parametric(curved, 500),
        "curved-biased": lambda: parametric(curved, 500, bias=3),
        "actg175": lambda: actg175(folder),
        "nsw": nsw,
    }


def scenario(content, external, effect, bias):
    return content | {
        "scenario_version": 1,
        "study": {"id": "power"},
        "seed": 5,
        "replicates": 2000,
        "grid": {
            "sizes": [{"treated": 50, "control": 25, "external": external}],
            "effect": [effect],
            "hidden_bias": [bias],
            "biased_share": [0.5],
        },
        "inference": {"alpha": 0.025, "alternative": "greater", "draws": 999},
        "analyses": ANALYSES,
    }


def selective(content):
    """Far more costly: fewer trials and draws, and at most 150 external controls, at random."""
    [sizes] = content["grid"]["sizes"]
    return content | {
        "replicates": 500,
        "trials_per_registry": 1,
        "limit": False,
        "grid": content["grid"] | {"sizes": [sizes | {"external": min(sizes["external"], 150)}]},
        "inference": content["inference"] | {"draws": 199},
        "analyses": [CONFORMAL],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="SETTING", help=", ".join(settings(None)))
    parser.add_argument("--data", type=Path, metavar="FOLDER", default=Path())
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--replicates", type=int, help="try so many, and store nothing")
    asked = parser.parse_args()
    every = settings(asked.data)
    for name in asked.names or every:
        content, files = every[name]()
        parts = (content, selective(content))
        table = pd.concat([simulated(one, asked.jobs, asked.replicates, files) for one in parts])
        columns = [f"{column}{error}" for column in KEPT for error in ("", "_mcse")]
        columns += ["reject_exact_ratio", "reject_exact_ratio_mcse"]
        found = table.assign(setting=name)[["setting", "analysis", "replicates", *columns]]
        print(found.iloc[:, [0, 1, 3, 4, 5, 7]].to_string(index=False), flush=True)
        if not asked.replicates:
            replace_rows(STORED, found, ["setting"], [(one,) for one in every])


if __name__ == "__main__":
    main()
