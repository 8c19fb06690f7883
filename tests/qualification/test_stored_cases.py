"""The simulated reference cases meet R's values, and leave out no estimator."""

import pytest

from regfrt import load_spec
from regfrt.endpoints.estimators import ESTIMATORS, estimator_of
from regfrt.progress import SILENT
from regfrt.qualification import cases, checks, trial_cases
from regfrt.support.package import REFERENCE_CASES

WITHOUT_A_CASE = {
    "MultipleImputation": "Its draws are random, and no other software makes the same ones.",
}
"""The computations for which R cannot give the same number, each with the reason.

An estimator that other software merely lacks, such as `ancova`, does not belong here. Its case has
its formulas written out in R.
"""


def stored_runs():
    return [run for name in checks.FROM_SPECS for run in cases.stored_values(name)["runs"]]


def qualified_analyses():
    """Yield each analysis of simulated data whose estimate is compared with R's."""
    for name in cases.SIMULATED:
        for analysis, expected in cases.simulated_case(name).estimates():
            if "estimate" in expected:
                yield analysis
    for comparison, entry in trial_cases.stored_analyses(trial_cases.SIMULATED):
        if entry["expected"].keys() & {"estimate", "treated_mean"}:
            yield comparison.analysis
    for run in stored_runs():
        for analysis in load_spec(run["spec"]).analyses:
            if "estimate" in run["expected"][analysis.id]:
                yield analysis


@pytest.mark.parametrize("name", checks.FROM_SPECS)
def test_a_stored_spec_gives_the_values_of_r(name):
    check = checks.check_stored_values(name, None, SILENT)
    assert check.failures == []
    runs = cases.stored_values(name)["runs"]
    stored = sum(len(expected) for run in runs for expected in run["expected"].values())
    assert check.comparisons == stored > 0


@pytest.mark.parametrize("path", ["ci.1", "details.model.dispersion"])
def test_a_value_just_beyond_the_tolerance_fails_under_its_name(monkeypatch, path):
    stored = cases.stored_values("endpoints")
    del stored["runs"][1:]
    stored["runs"][0]["expected"]["rate-ratio"][path] += 2 * cases.TOLERANCE
    monkeypatch.setattr(cases, "stored_values", lambda name: stored)
    (failure,) = checks.check_stored_values("endpoints", None, SILENT).failures
    assert failure.startswith(f"run 1, rate-ratio, {path}: ")


def test_every_estimator_has_a_case_or_a_reason():
    analyses = list(qualified_analyses())
    covered = {type(estimator_of(analysis)) for analysis in analyses}
    assert {estimator.__name__ for estimator in {*ESTIMATORS} - covered} == WITHOUT_A_CASE.keys()
    assert any(analysis.mmrm and analysis.mmrm.covariance_by_arm for analysis in analyses)


def test_dunnetts_test_and_the_boundaries_have_a_case():
    paths = {path for run in stored_runs() for each in run["expected"].values() for path in each}
    assert {"p_adjusted_asymptotic", "look.boundary_asymptotic", "look.alpha_spent"} <= paths


def test_every_case_with_shipped_data_is_run_by_qualify():
    shipped = {file.stem for file in REFERENCE_CASES.glob("*.csv")}
    assert shipped == set(checks.available_cases(None)[0]) - {"nsw"}


@pytest.mark.parametrize("name", [trial_cases.SIMULATED, *checks.FROM_SPECS])
def test_a_case_has_its_script_and_the_versions_that_ran_it(name):
    assert (REFERENCE_CASES / f"{name}.R").is_file()
    assert cases.stored_values(name)["versions"].keys() > {"base"}
