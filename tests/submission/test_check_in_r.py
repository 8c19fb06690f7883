"""`check-r.txt`, run with the system's R on simulated studies."""

import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from regfrt import analyze
from regfrt.spec.loading import read_document
from regfrt.submission.xpt import Variable, read_xpt, write_xpt
from regfrt.support.package import SPECS
from tests.submission.in_r import (
    ADAPTIVE,
    ANCOVA,
    CONFORMAL,
    CURVES,
    FULL,
    MEANS,
    NONE,
    SCORED,
    STUDENTIZED,
    bare_spec,
    check,
    differing,
    needs_r,
    numbered,
    simulated_study,
    trusted,
    write,
)
from tests.submission.test_reproduce import in_xpt

pytestmark = needs_r

RECOMPUTED = {
    "y": [
        *(MEANS, MEANS | STUDENTIZED, NONE, FULL | STUDENTIZED, SCORED),
        FULL | {"variance_ratio": {"cap": 0.5}, "null_effect": 0.3},
        NONE | STUDENTIZED | {"subgroup": "older"},
        ANCOVA | {"statistic": "estimate", "covariates": ["region"]},
        SCORED | {"statistic": "normal_scores", "prognostic": {"covariate": "age"}},
        FULL | {"bias_bound": 0.1, "covariates": []},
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
    "rmst": [CURVES, CURVES | STUDENTIZED | {"null_effect": -1}, NONE],
    "alive": [CURVES | STUDENTIZED],
}
CONCLUSION = {"ESTIMATE", "PVALUE", "PADJUST", "REJECTFL", "TEST", "CILO", "CIHI", "PASYMP"}


def assert_recomputed(output, analyses):
    """The first so many analyses, with every draw's statistic and probability."""
    listed = trusted(output)
    for at in range(analyses):
        assert listed.get(f"ADDRW{at + 1}", set()) <= {"FALLBACK"}
        assert f"ADDRW{at + 1}" not in listed["All of"]
        assert not listed[f"ADRES of a{at}"] & {*CONCLUSION, "MEANTRT", "MEANCTL", "SE", "DF"}


def test_every_default_estimator_is_recomputed_over_all_draws(tmp_path):
    analyses = [one | {"endpoint": name} for name, group in RECOMPUTED.items() for one in group]
    others = [one | {"endpoint": "y"} for one in (CONFORMAL, ADAPTIVE)]
    results = simulated_study([*analyses, *others, CURVES | {"endpoint": "incidence"}])
    output = check(write(results, tmp_path))
    assert_recomputed(output, len(analyses))
    assert "STATGT (rows 2-50)" in trusted(output)[f"ADDRW{len(analyses) + 1}"]
    assert "CONFP" in trusted(output)[f"ADSEL{len(analyses) + 1}"]
    assert any("separation" in one.fallbacks for one in results.analyses)


@pytest.mark.parametrize("design", ["clusters", "matched-pairs", "assignment-file"])
def test_units_and_files_of_assignments_are_followed(design, tmp_path, monkeypatch):
    monkeypatch.chdir(SPECS / "designs")
    spec = read_document(f"{design}.yaml").content
    spec["analyses"] = numbered([one | STUDENTIZED for one in (MEANS, FULL, ANCOVA)])
    spec["inference"] = {"draws": 49}
    assert_recomputed(check(write(analyze(spec, jobs=1), tmp_path)), 3)


def test_an_enumeration_with_empty_arms_and_unequal_probabilities_is_followed(tmp_path):
    trial = pd.DataFrame({"id": range(7), "arm": list("TTCTCTT"), "y": [3, 1, 1, 4, 0, 1, 2]})
    analyses = [MEANS, NONE | STUDENTIZED, ANCOVA, ANCOVA | {"statistic": "normal_scores"}]
    spec = bare_spec({"design": "bernoulli", "probability": 0.7}, analyses, 128)
    results = analyze(spec, trial, jobs=1)
    assert results.primary.enumerated
    assert_recomputed(check(write(results, tmp_path)), 4)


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
    assert_recomputed(check(write(results, tmp_path)), 3)


def test_a_label_is_not_taken_for_the_mark_of_a_continued_variable(tmp_path):
    """Also with identifiers that do continue, and differ only in the spaces at the cut."""
    random = np.random.default_rng(5)
    names = [f"{'x' * (199 - at)}{' ' * (at + 1)}y" for at in range(10)]
    names += [f"{'x' * 190}{' ' * spaces}z" for spaces in range(10, 20)]
    trial = pd.DataFrame({"id": names, "arm": list("TC" * 10), "site": list("AABB" * 5)}).assign(
        updrs=random.normal(size=20), part=list("DEEDD" * 4), y=random.normal(size=20)
    )
    spec = bare_spec({"design": "complete"}, [ANCOVA], 19)
    spec["covariates"] = {
        "part": {"type": "categorical", "levels": ["D", "E"]},
        "site": {"type": "categorical", "levels": ["A", "B"], "label": "PART, Part 2"},
        "updrs": {"type": "numeric", "label": "UPDRS, Part 3"},
    }
    assert_recomputed(check(write(analyze(spec, trial, jobs=1), tmp_path)), 1)


def test_a_hazard_ratio_needs_no_table_of_subjects_by_event_times(tmp_path, monkeypatch):
    """One such table would have 4,000 x 4,000 numbers, or 128 MB."""
    time = np.random.default_rng(5).exponential(size=4000)
    trial = pd.DataFrame({"id": range(4000), "arm": list("TC" * 2000), "time": time, "dead": 1})
    spec = bare_spec({"design": "complete"}, [NONE], 9)
    event = {"column": "dead", "value": 1}
    spec["endpoints"] = {"os": {"type": "hazard_ratio", "time": "time", "event": event}}
    monkeypatch.setenv("R_MAX_VSIZE", "100M")
    assert_recomputed(check(write(analyze(spec, trial, jobs=1), tmp_path)), 1)


def test_a_package_agrees(package):
    assert {"ADANL", "ADPLAN", "ADTRIAL"} < trusted(check(package))["All of"]


def test_variables_and_data_sets_that_it_does_not_know_are_listed(package, tmp_path):
    (file,) = shutil.copytree(package, tmp_path / "later").rglob("adres.xpt")
    known, time = read_xpt(file.read_bytes()), datetime(2030, 1, 1)
    new = Variable("PLATER", "A Later P-value", np.array([np.nan, 0.01]))
    file.write_bytes(write_xpt("ADRES", "", [*known, new], time))
    file.with_stem("adnew").write_bytes(write_xpt("ADNEW", "", [replace(new, name="X")], time))
    listed = trusted(check(tmp_path / "later"))
    assert "PLATER" in listed["ADRES of selective+"] - listed["ADRES of Trial.only"]
    assert "ADNEW" in listed["All of"]


@pytest.mark.parametrize(
    ("edit", "differs"),
    [
        (in_xpt("adanl", "RESPONSE", 3, 9.0), ("ADRES", "Trial.only", "ESTIMATE")),
        (in_xpt("adres", "PVALUE", 1, 0.001), ("ADRES", "selective+", "PVALUE")),
        (in_xpt("addrw1", "PROB", 0, 0.001), ("ADDRW1", "1", "PROB")),
        (in_xpt("adsel2", "CONFP", slice(None), 0.0), ("ADTUNE", "1", "ESTIMATE")),
        (in_xpt("adrand", "ASSIGN", 5, b"TC" * 15), ("ADDRW1", "6", "STATGT")),
    ],
)
def test_changed_data_fail(package, tmp_path, edit, differs):
    edit(changed := shutil.copytree(package, tmp_path / "changed"))
    assert differs in differing(check(changed, status=1))


def test_a_missing_data_set_is_named(package, tmp_path):
    next(shutil.copytree(package, tmp_path / "cut").rglob("addrw2.xpt")).unlink()
    assert "ADDRW2 is missing" in check(tmp_path / "cut", status=1)
