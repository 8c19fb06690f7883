"""Each stored figure is changed in turn: the check in R fails, or has listed it as trusted."""

import re
import subprocess

import pandas as pd
import pytest

from regfrt import analyze
from regfrt.submission.datasets import package_datasets
from tests.submission.in_r import (
    ADAPTIVE,
    ANCOVA,
    CONFORMAL,
    CURVES,
    FULL,
    MEANS,
    NONE,
    PRIOR,
    bare_spec,
    check,
    needs_r,
    simulated_study,
    trusted,
    write,
)

pytestmark = needs_r

# One process for all changes, which it reads as lines of a data set, a variable and a row.
CHANGE_EACH = """
invisible(compiler::enableJIT(0))
source("programs/check-r.txt")
stored <- read_datasets("datasets")
for (cell in strsplit(readLines(file("stdin")), " ")) {
  data <- stored
  row <- as.integer(cell[3])
  old <- data[[cell[1]]][[cell[2]]][row]
  data[[cell[1]]][[cell[2]]][row] <- if (is.numeric(old)) old + 1e-4 * max(abs(old), 1) else
    switch(old, Y = "N", N = "Y", "other")
  if (tryCatch(!length(differences(check(data))), error = function(e) FALSE)) cat(cell, "\\n")
}
"""


def study(endpoint, *analyses, **sections):
    analyses = [one | {"endpoint": endpoint} for one in analyses]
    return lambda: simulated_study(analyses, subjects=90, draws=9, **sections)


def family(method):
    return study("y", MEANS, NONE, multiplicity={"method": method, "analyses": ["a1", "a0"]})


def enumerated(design):
    trial = pd.DataFrame({"id": range(6), "arm": list("TCTCCT"), "y": [3, 1, 1, 4, 0, 2]})
    if design["design"] == "biased_coin":
        design = design | {"order": "day"}
    return lambda: analyze(bare_spec(design, [MEANS], 64), trial.assign(day=range(6)), jobs=1)


KINDS = {
    "randomization": ("randomization", study("y", ANCOVA | {"exact_ci": True})),
    "curves": ("randomization", study("rmst", CURVES)),
    "conformal": ("randomization", study("y", CONFORMAL | {"sensitivity": {"thresholds": [0.5]}})),
    "adaptive": ("randomization", study("y", ADAPTIVE | {"covariates": []})),
    "another estimator": ("randomization", study("y", FULL | {"estimator": "pooled"})),
    "score": ("score", study("rare", NONE | {"null_effect": -0.1})),
    "score of a ratio": (
        "score",
        study("rare", FULL | {"measure": "odds_ratio", "null_effect": 0.5}),
    ),
    "score at a landmark": ("score", study("alive", NONE | {"null_effect": -0.1})),
    "wald": ("wald", study("efron", NONE | {"null_effect": 0.7})),
    "withheld": ("withheld", study("hazard", NONE | {"null_effect": 0.7})),
    "bound": ("bounded", study("y", FULL | {"bias_bound": 0.1})),
    "prior": ("posterior", study("y", PRIOR)),
    "holm": ("randomization", family("holm")),
    "hochberg": ("randomization", family("hochberg")),
    "co-primary": ("randomization", family("co_primary")),
    "fixed sequence": ("randomization", family("fixed_sequence")),
    "enumerated": ("randomization", enumerated({"design": "complete"})),
    "bernoulli": ("randomization", enumerated({"design": "bernoulli", "probability": 0.7})),
    "biased coin": ("randomization", enumerated({"design": "biased_coin", "probability": 0.7})),
}


def figures(results):
    """(data set, its analysis or None, variable, row): of a long data set, the first and the last
    value of each variable."""
    for dataset in package_datasets(results, results.data.tidy):
        frame = dataset.frame
        for column in dataset.columns:
            values = frame[column.column]
            rows = frame.index[values.notna() & (values != "")]
            for row in rows if dataset.name == "ADSURV" else {*rows[:1], *rows[-1:]}:
                analysis = frame["id"][row] if dataset.keys[0] == "id" else None
                yield dataset.name, analysis, column.variables[0], row + 1


def is_listed(listed, dataset, analysis, variable, row):
    names = listed.get(f"{dataset} of {analysis}", listed.get(dataset, set()))
    parts = [name for name in names if name.startswith(f"{variable} (rows ")]
    ranges = re.findall(r" (\d+)(?:-(\d+))?", "".join(parts))
    in_part = any(int(first) <= row <= int(last or first) for first, last in ranges)
    return dataset in listed["All of"] or variable in names or in_part


@pytest.mark.parametrize("kind", KINDS)
def test_a_changed_figure_fails_the_check_unless_it_is_listed_as_trusted(kind, tmp_path):
    test, make = KINDS[kind]
    results = make()
    assert results.primary.test == test
    listed = trusted(check(write(results, tmp_path)))
    cells = [one for one in figures(results) if not is_listed(listed, *one)]
    compared = {variable for dataset, _, variable, _ in cells if dataset == "ADRES"}
    assert {"ESTIMATE", "PVALUE", "REJECTFL", "TEST", "NDRAWS"} < compared
    assert ("PADJUST" in compared) == bool(results.spec.multiplicity)
    assert any(cell[2] == "PROB" for cell in cells) == (kind != "biased coin")

    (tmp_path / "change.R").write_text(CHANGE_EACH)
    lines = "".join(f"{dataset} {variable} {row}\n" for dataset, _, variable, row in cells)
    command = ["Rscript", "--vanilla", "change.R"]
    done = subprocess.run(command, input=lines, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
