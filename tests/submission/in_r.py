"""Simulated studies for `check-r.txt`, and what that program prints about them."""

import re
import shutil
import subprocess
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from regfrt import analyze
from regfrt.submission.datasets import package_datasets
from regfrt.submission.programs import check_program
from regfrt.submission.xpt import write_xpt

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")

NONE, ANCOVA = {"borrowing": "none"}, {"borrowing": "none", "estimator": "ancova"}
MEANS = NONE | {"estimator": "difference_in_means"}
FULL, SCORED = {"borrowing": "full"}, {"borrowing": "prognostic"}
STUDENTIZED = {"statistic": "studentized"}
CURVES = NONE | {"estimator": "kaplan_meier"}
PRIOR = {"borrowing": "robust_prior", "prior": {"weight": 0.5, "heterogeneity": 0.1}}
CONFORMAL = {"borrowing": "conformal", "threshold": 0.3}
ADAPTIVE = {"borrowing": "conformal", "tuning": {"resamples": 5}}


def numbered(analyses):
    return [
        {"id": f"a{at}", "role": "secondary" if at else "primary", "exact_ci": False} | one
        for at, one in enumerate(analyses)
    ]


def simulated_study(analyses, subjects=210, draws=49, **sections):
    """A stratified trial, by default so large that an assignment is longer than an XPT variable."""
    random, size = np.random.default_rng(11), subjects + 90
    age, region = random.normal(size=size), random.choice(["west", "east", "north"], size)
    trial = np.arange(size) < subjects
    treated = trial & (random.random(size) < np.where(region == "east", 0.7, 0.4))
    y = np.sin(2 * age) + (region == "west") + 0.2 * treated + random.normal(size=size)
    time = np.ceil(10 * random.exponential(np.exp(0.5 * age)))
    frame = pd.DataFrame(
        {"id": np.arange(size), "arm": treated.astype(int), "age": age, "region": region, "y": y}
    ).assign(
        gaps=np.where(random.random(size) < 0.1, np.nan, y),
        rare=(y > 2.6).astype(int),
        time=time,
        entry=np.floor(time * random.random(size) / 2),
        dead=(random.random(size) < 0.7).astype(int),
        cause=random.integers(3, size=size),
    )
    hazard = {"type": "hazard_ratio", "time": "time", "event": {"column": "dead", "value": 1}}
    timed = {"time": "time", "event": {"column": "dead", "value": 1}, "horizon": 8}
    first = {"column": "cause", "value": 1, "competing": [2]}
    spec = {
        "spec_version": 1,
        "study": {"id": "R", "simulated": True},
        "randomization": {"design": "stratified", "strata": ["region"]},
        "data": {
            "subject": "id",
            "arm": {"column": "arm", "treated": 1, "control": 0},
            "trial": {"file": "trial.csv"},
            "external": [{"name": "registry", "file": "registry.csv"}],
        },
        "covariates": {
            "age": {"type": "numeric"},
            "region": {"type": "categorical", "levels": ["west", "north", "east"]},
        },
        "subgroups": {"older": {"covariate": "age", "min": 0}},
        "endpoints": {
            "y": {"type": "continuous", "column": "y"},
            "filled": {"type": "continuous", "column": "gaps", "missing": {"value": -1}},
            "complete": {"type": "continuous", "column": "gaps", "missing": "complete_cases"},
            "rare": {"type": "binary", "column": "rare", "event": 1},
            "hazard": hazard,
            "efron": hazard | {"ties": "efron", "strata": ["region"], "entry": "entry"},
            "rmst": timed | {"type": "rmst"},
            "alive": timed | {"type": "survival_probability"},
            "incidence": timed | {"type": "cumulative_incidence", "event": first},
        },
        "inference": {"draws": draws, "alternative": "greater"},
        "analyses": numbered(analyses),
    }
    for section, key in (("endpoints", "endpoint"), ("subgroups", "subgroup")):
        used = {one.get(key) for one in analyses}
        spec[section] = {name: one for name, one in spec[section].items() if name in used}
    return analyze(spec | sections, frame[trial], frame[~trial].drop(columns="arm"), jobs=1)


def bare_spec(randomization, analyses, draws):
    return {
        "spec_version": 1,
        "study": {"id": "R", "simulated": True},
        "randomization": randomization,
        "data": {
            "subject": "id",
            "arm": {"column": "arm", "treated": "T", "control": "C"},
            "trial": {"file": "trial.csv"},
        },
        "endpoints": {"y": {"type": "continuous", "column": "y"}},
        "inference": {"draws": draws},
        "analyses": numbered(analyses),
    }


def write(results, folder):
    """The part of a package that the program reads."""
    for name in ("datasets", "programs"):
        (folder / name).mkdir(parents=True)
    for one in package_datasets(results, results.data.tidy):
        content = write_xpt(one.name, "", one.variables, datetime(2030, 1, 1))
        (folder / "datasets" / one.file).write_bytes(content)
    (folder / "programs" / "check-r.txt").write_text(check_program())
    return folder


def check(folder, status=0):
    """Run from another folder, and return the output."""
    command = ["Rscript", "--vanilla", next(folder.rglob("check-r.txt"))]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (status, ""), done.stdout + done.stderr
    assert done.stdout.split()[-1] == ("DIFFERS" if status else "AGREES")
    return done.stdout


def trusted(output):
    """The printed list, as in {"ADRES of a0": {"ROLE"}, "All of": {"ADANL"}}."""
    text = output.partition("Taken on trust")[2].partition("\n\n")[0].replace("\n      ", " ")
    lines = re.findall(r"^  (.+?): (.+)$", text, re.MULTILINE)
    return {place: set(names.split(", ")) for place, names in lines}


def differing(output):
    return set(re.findall(r"^  (AD\w+) (?:of|row) (\S+) +(\w+) .* DIFFERS", output, re.MULTILINE))
