"""The documents show each analysis's own figures, and say what is missing and what is planned."""

import json
import re

import pytest

import regfrt
from regfrt.simulation.report.description import covariates
from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.spec.loading import read_document, validate
from tests.endpoints import visits
from tests.endpoints.kinds import as_data
from tests.endpoints.test_conformance import command, scenario_of, without_typesetting  # noqa: F401
from tests.endpoints.test_visits_under_an_assumption import PRIOR, registry

JUMP = {"role": "sensitivity", "imputation": {"assumption": "jump_to_reference"}}


def text_of(path):
    page = path.read_text(encoding="utf-8").partition("</style>")[2]
    return " ".join(re.sub("<[^>]+>", " ", page).split())


def frozen(folder, content, trial, external):
    trial.to_csv(folder / "trial.csv", index=False)
    external.to_csv(folder / "external.csv", index=False)
    (path := folder / "study.yaml").write_text(json.dumps(content), encoding="utf-8")
    regfrt.freeze(path)
    return path


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Every eighth subject is rescued at week 8, which sets the later values aside."""
    folder, trial = tmp_path_factory.mktemp("study"), visits.long_file(64)
    trial["rescue"] = (trial["id"] % 8).map({3: 8})
    events = {"rescue": {"strategy": "hypothetical", "visit": "rescue"}}
    analyses = [{}, PRIOR, JUMP, JUMP | {"subgroup": "a"}, JUMP | {"null_effect": -1}]
    content = visits.spec_of(
        *(one | {"covariates": ["base"]} for one in analyses),
        trial={"file": "trial.csv"},
        endpoint={"intercurrent_events": events},
        data={"external": [{"name": "registry", "file": "external.csv", "visit": "week"}]},
        subgroups={"a": {"covariate": "site", "levels": ["A", "B"]}},
    )
    content["covariates"]["site"] = {"type": "categorical", "levels": ["A", "B", "C"]}
    path = frozen(folder, content, trial, registry(200))
    return folder, trial, regfrt.run(path, folder / "run", jobs=1).results


def test_the_means_by_visit_under_a_prior_are_named_as_the_trials_alone(study):
    report = text_of(study[0] / "run" / "report.html")
    (population,) = set(
        re.findall(
            r"by visit . MMRM with a robust mixture prior, trial alone [^(]*\(([^)]*)\)",
            report,
        )[-1:]
    )
    assert population == "32 treated, 32 control"


def test_the_synopsis_counts_who_lacks_the_visit_and_shows_only_the_primary_question(study):
    folder, trial, results = study
    synopsis = text_of(folder / "run" / "report.html").partition("Standing of this result")
    kept = trial.query("week == 12 and rescue.isna()")
    assert f"missing, or set aside, for {64 - len(kept)} of 64 trial subjects" in synopsis[2]
    assert synopsis[2].count("under jump to reference (p") == 1
    assert " of 1 further analysis of its hypothesis" in synopsis[0]
    assert f"{results['a2'].estimate:.2f}" in synopsis[0]
    assert "gives nearly the p-value of missing at random" in synopsis[0]
    assert "…" not in synopsis[0].partition("Primary analysis")[2]


def test_the_plan_says_what_is_set_aside_and_lists_the_sensitivity_analyses(study):
    command("sap", study[0] / "study.yaml", "--out", study[0] / "plan")
    plan = text_of(next((study[0] / "plan").glob("*.html")))
    assert "but for those that the strategy for an intercurrent event sets aside" in plan
    listed = plan.rpartition("Sensitivity analyses")[2].partition("Planned tables")[0]
    assert len(set(re.findall("“([^”]*jump to reference[^”]*)”, of", listed))) == 3


def test_a_simulation_needs_only_the_covariates_that_its_analyses_use(study):
    generated = [{"name": name, "distribution": "normal"} for name in ("base", "idle")]
    content = scenario_of("repeated_measures") | {
        "frozen_spec": {"file": "study.yaml", "analyses": ["a0"]},
        "generator": {"type": "repeated_measures", "covariates": generated},
    }
    document = read_document(
        {k: v for k, v in content.items() if k not in ("analyses", "endpoint")}
    )
    plan = make_plan(validate(document, Scenario), document, study[0])
    assert [(row[0], row[-1]) for row in covariates(plan).rows] == [("base", "Yes"), ("idle", "No")]


@pytest.mark.parametrize("kind", ["count", "hazard_ratio"])
def test_a_ratio_under_a_bound_or_a_prior_has_all_its_documents(kind, tmp_path):
    analyses = [{"id": "bound", "borrowing": "full", "bias_bound": 1.2}, {"id": "prior", **PRIOR}]
    document = read_document(scenario_of(kind) | {"analyses": analyses})
    plan = make_plan(validate(document, Scenario), document, tmp_path)
    spec, trial, external = as_data(plan.setting(plan.cells[0]), 0)
    content = spec.model_dump(mode="json")
    content["data"] |= {
        "trial": {"file": "trial.csv"},
        "external": [{"name": "external", "file": "external.csv"}],
    }
    path = frozen(tmp_path, content, trial, external)
    command("sap", path, "--out", tmp_path / "plan")
    results = regfrt.run(path, tmp_path / "run", jobs=1).results
    command("package", tmp_path / "run", "--out", tmp_path / "package")
    report = text_of(tmp_path / "run" / "report.html")
    assert all(f"{result.estimate:.3f}" in report for result in results.analyses)


def test_the_score_of_an_mmrm_is_shown(tmp_path):
    content = visits.spec_of(
        {"borrowing": "prognostic", "covariates": ["base"]},
        trial={"file": "trial.csv"},
        data={"external": [{"name": "registry", "file": "external.csv", "visit": "week"}]},
    )
    regfrt.run(frozen(tmp_path, content, visits.long_file(64), registry(200)), tmp_path / "run")
    assert "Subjects who train it" in text_of(tmp_path / "run" / "report.html")
