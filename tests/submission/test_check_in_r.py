"""`check-r.txt`, run with the system's R on simulated studies."""

import re
import shutil
import subprocess
import tarfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from regfrt import analyze
from regfrt.spec.loading import read_document
from regfrt.submission.datasets import package_datasets
from regfrt.submission.xpt import write_xpt
from regfrt.support.package import SPECS, TEMPLATES
from tests.fixtures.make_fixtures import FORMAT
from tests.submission.test_reproduce import in_xpt

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")

NONE, ANCOVA = {"borrowing": "none"}, {"borrowing": "none", "estimator": "ancova"}
MEANS = NONE | {"estimator": "difference_in_means"}
FULL, SCORED = {"borrowing": "full"}, {"borrowing": "prognostic"}
STUDENTIZED = {"statistic": "studentized"}
RECOMPUTED = {
    "y": [
        *(MEANS, MEANS | STUDENTIZED, NONE, FULL | STUDENTIZED, SCORED),
        FULL | {"variance_ratio": {"cap": 0.5}, "null_effect": 0.3},
        NONE | STUDENTIZED | {"subgroup": "older"},
        ANCOVA | {"statistic": "estimate", "covariates": ["region"]},
        SCORED | {"statistic": "normal_scores", "prognostic": {"covariate": "age"}},
        FULL | {"bias_bound": 0.1},
    ],
    "filled": [ANCOVA | {"null_effect": -0.4}],
    "complete": [FULL],
    "rare": [
        *(NONE, FULL | STUDENTIZED | {"measure": "odds_ratio"}),
        MEANS | STUDENTIZED | {"measure": "risk_ratio"},
        ANCOVA | {"measure": "risk_ratio", "statistic": "estimate"},
    ],
    "hazard": [NONE, NONE | STUDENTIZED, SCORED],
    "efron": [NONE, ANCOVA | {"statistic": "estimate"}],
}
FROM_STORED_STATISTICS = [
    {"borrowing": "conformal", "threshold": 0.3},
    {"borrowing": "conformal", "tuning": {"resamples": 5}},
]


def simulated_study():
    """A stratified trial of 210, so that an assignment is longer than an XPT variable."""
    random, size = np.random.default_rng(11), 300
    age, region = random.normal(size=size), random.choice(["west", "east", "north"], size)
    trial = np.arange(size) < 210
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
    )
    hazard = {"type": "hazard_ratio", "time": "time", "event": {"column": "dead", "value": 1}}
    analyses = [one | {"endpoint": name} for name, group in RECOMPUTED.items() for one in group]
    analyses += [one | {"endpoint": "y"} for one in FROM_STORED_STATISTICS]
    analyses = [one | {"id": f"a{at}", "exact_ci": False} for at, one in enumerate(analyses)]
    analyses[0]["role"] = "primary"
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
        },
        "inference": {"draws": 49, "alternative": "greater"},
        "analyses": analyses,
    }
    return analyze(spec, frame[trial], frame[~trial].drop(columns="arm"), jobs=1)


def write(results, folder):
    """The part of a package that the program reads."""
    for name in ("datasets", "programs"):
        (folder / name).mkdir(parents=True)
    for one in package_datasets(results, results.data.tidy):
        content = write_xpt(one.name, "", one.variables, datetime(2030, 1, 1))
        (folder / "datasets" / one.file).write_bytes(content)
    shutil.copy(TEMPLATES / "check.R", folder / "programs" / "check-r.txt")
    return folder


def check(folder, status=0):
    """Run from another folder; return the verdicts by analysis and value, and the output."""
    command = ["Rscript", "--vanilla", next(folder.rglob("check-r.txt"))]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    rows = re.findall(
        r"^ ([^ ,]+(?:, trial alone)?) +(\S+) .* (agrees|DIFFERS) *$", done.stdout, re.MULTILINE
    )
    return {(name, value): verdict for name, value, verdict in rows}, done.stdout + done.stderr


def test_every_default_estimator_is_recomputed_over_all_draws(tmp_path):
    results = simulated_study()
    verdicts, output = check(write(results, tmp_path))
    names = [one.id for one in results.analyses]
    tested = [one.id + (", trial alone" if one.bounded else "") for one in results.analyses]
    expected = {(name, "estimate") for name in names} | {(name, "p-value") for name in tested}
    expected |= {(name, "statistics") for name in tested[: -len(FROM_STORED_STATISTICS)]}
    assert verdicts == dict.fromkeys(expected, "agrees")
    assert f"{names[-1]}: the selection of external controls" in output
    assert any("separation" in one.fallbacks for one in results.analyses)


@pytest.mark.parametrize("design", ["clusters", "matched-pairs", "assignment-file"])
def test_units_and_files_of_assignments_are_followed(design, tmp_path, monkeypatch):
    monkeypatch.chdir(SPECS / "designs")
    spec = read_document(f"{design}.yaml").content
    analyses = [one | STUDENTIZED for one in (MEANS, FULL, ANCOVA)]
    spec["analyses"] = [
        one | {"id": f"a{at}", "exact_ci": False} for at, one in enumerate(analyses)
    ]
    spec["analyses"][0]["role"], spec["inference"] = "primary", {"draws": 49}
    assert len(check(write(analyze(spec, jobs=1), tmp_path))[0]) == 9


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
        "analyses": [
            one | {"id": f"a{at}", "role": "secondary" if at else "primary", "exact_ci": False}
            for at, one in enumerate(analyses)
        ],
    }


def test_an_enumeration_with_empty_arms_and_unequal_probabilities_is_followed(tmp_path):
    trial = pd.DataFrame({"id": range(7), "arm": list("TTCTCTT"), "y": [3, 1, 1, 4, 0, 1, 2]})
    analyses = [MEANS, NONE | STUDENTIZED, ANCOVA, ANCOVA | {"statistic": "normal_scores"}]
    spec = bare_spec({"design": "bernoulli", "probability": 0.7}, analyses, 128)
    results = analyze(spec, trial, jobs=1)
    assert results.primary.enumerated
    assert len(check(write(results, tmp_path))[0]) == 12


def test_unequal_chances_are_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(3)
    sites = ["T"] * 9 + ["C"] * 3, ["T"] * 4 + ["C"] * 8
    rows = [np.concatenate([random.permutation(site) for site in sites]) for _ in range(100)]
    pd.DataFrame(rows[1:]).rename_axis("draw").to_csv("draws.csv")
    y = random.normal(size=24) + np.repeat([2, 0], 12)
    trial = pd.DataFrame({"id": range(24), "arm": rows[0], "y": y})
    design = {"design": "assignment_file", "file": "draws.csv", "description": "Two sites."}
    results = analyze(bare_spec(design, [NONE, ANCOVA, MEANS], 99), trial, jobs=1)
    assert results["a0"].estimate != pytest.approx(results["a2"].estimate)
    assert len(check(write(results, tmp_path))[0]) == 9


def test_what_it_cannot_recompute_is_named(tmp_path):
    with tarfile.open(FORMAT / "package.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    shutil.copy(TEMPLATES / "check.R", next(tmp_path.rglob("check-r.txt")))
    verdicts, output = check(tmp_path)
    assert {("prior, trial alone", "p-value"), ("margin", "estimate")} < {*verdicts}
    assert ("prior", "p-value") not in verdicts
    for words in ("prior: the estimate", "margin: the test that decides", "incidence: each draw"):
        assert words in output


def test_a_package_agrees(package):
    verdicts, output = check(package)
    assert len(verdicts) == 5
    assert output.split()[-1] == "AGREES"


@pytest.mark.parametrize(
    ("edit", "differs"),
    [
        (in_xpt("adanl", "RESPONSE", 3, 9.0), ("Trial.only", "estimate")),
        (in_xpt("adres", "PEXACT", 1, 0.001), ("selective+", "p-value")),
        (in_xpt("adsel2", "BORROWFL", slice(None), b"Y"), ("selective+", "estimate")),
        (in_xpt("adrand", "ASSIGN", 5, b"TC" * 15), ("Trial.only", "statistics")),
    ],
)
def test_changed_data_fail(package, tmp_path, edit, differs):
    edit(changed := shutil.copytree(package, tmp_path / "changed"))
    verdicts, output = check(changed, status=1)
    assert verdicts[differs] == "DIFFERS"
    assert output.split()[-1] == "DIFFERS"
