"""Every kind of endpoint, with every estimator that it allows, from its spec to its simulation.

A new kind needs an entry in `kinds.py`. It fails here if its folder lacks a part.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import regfrt
from regfrt.analysis.inference.deciders import conclude
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.analysis.trial.subjects import Subjects
from regfrt.cli import app
from regfrt.designs import draw_assignments
from regfrt.endpoints import KINDS
from regfrt.endpoints.estimators import ESTIMATORS, estimator_of, estimators_for
from regfrt.qualification.agreement import disagreements
from regfrt.report.context import Context
from regfrt.report.tables.contents import numbered_tables
from regfrt.results import views_of
from regfrt.simulation import simulate
from regfrt.simulation.characteristics import by_field
from regfrt.simulation.replicate import run_replicates
from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.simulation.simulated_trial import simulate_trial
from regfrt.spec.loading import read_document, validate
from regfrt.spec.traits import BORROWINGS
from tests.endpoints.kinds import EXAMPLES, LOGGED, as_data
from tests.report.as_data import check
from tests.submission import in_r

STUDIES = EXAMPLES | {"logged": LOGGED}


def analyses_of(kind):
    """Each estimator under the last way of borrowing that it has and that selects nobody, each
    other measure, another side than the spec's, and what the kind has besides."""
    endpoint = KINDS[kind]
    for name, ways in {own.key: own.ways for own in estimators_for(endpoint)}.items():
        plain = [way for way in BORROWINGS if way in ways and way in ("none", "full", "prognostic")]
        yield {"id": name, "estimator": name, "borrowing": plain[-1], "bootstrap": 20}
    for measure in endpoint.measures:
        yield {
            "id": f"{measure}-less",
            "borrowing": "none",
            "measure": measure,
            "alternative": "less",
        }
    yield from EXAMPLES[kind].analyses


def scenario_of(kind):
    covariates = [{"name": name, "distribution": "normal", "slope": 0.8} for name in ("x", "z")]
    example = STUDIES[kind]
    return {
        "scenario_version": 1,
        "study": {"id": kind},
        "replicates": 2,
        "generator": example.generator | {"covariates": covariates},
        "grid": {"sizes": [{"treated": 36, "control": 24, "external": 80}], "effect": [0.5]},
        "endpoint": {"type": kind if kind in KINDS else "continuous", **example.keys},
        "inference": {"draws": 39, "alpha": 0.05, "alternative": "greater"},
        "analyses": list(analyses_of(kind) if kind in KINDS else example.analyses),
    }


@dataclass
class Study:
    kind: str
    setting: object
    content: dict
    trial: pd.DataFrame
    external: pd.DataFrame
    folder: Path
    results: regfrt.Results


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


@pytest.fixture(scope="module", autouse=True)
def without_typesetting():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("regfrt.report.document._pdf_writer", lambda: str.encode)
        yield


@pytest.fixture(scope="module", params=STUDIES)
def study(request, tmp_path_factory, without_typesetting):
    """A simulated study, saved as files, checked, frozen and run."""
    folder, document = tmp_path_factory.mktemp("study"), read_document(scenario_of(request.param))
    plan = make_plan(validate(document, Scenario), document, Path())
    setting = plan.setting(plan.cells[0])
    spec, trial, external = as_data(setting, 0)
    content = spec.model_dump(mode="json")
    content["data"] |= {
        "trial": {"file": "trial.csv"},
        "external": [{"name": "external", "file": "external.csv"}],
    }
    trial.to_csv(folder / "trial.csv", index=False)
    external.to_csv(folder / "external.csv", index=False)
    (path := folder / "study.yaml").write_text(json.dumps(content, indent=1), encoding="utf-8")
    assert "36 treated, 24 control and 80 external" in command("check", path)
    regfrt.freeze(path)
    results = regfrt.run(path, folder / "run", jobs=1).results
    return Study(request.param, setting, content, trial, external, folder, results)


@pytest.fixture(scope="module")
def package(study):
    command("package", study.folder / "run", "--out", study.folder / "package")
    return study.folder / "package"


def test_every_kind_and_every_estimator_takes_part():
    assert EXAMPLES.keys() == KINDS.keys()
    used = {analysis.get("estimator") for kind in KINDS for analysis in analyses_of(kind)}
    assert used >= {estimator.key for estimator in ESTIMATORS}


def test_one_test_decides_and_the_released_fields_repeat_it(study):
    for analysis, result in zip(study.results.spec.analyses, study.results.analyses, strict=True):
        assert [test.decides for test in result.tests] == [True]
        assert result.alternative == (analysis.alternative or "greater")
        assert result.p_value == getattr(result, f"p_exact_{result.alternative}")
        for name, value in views_of(result.tests, result.alternative).items():
            assert getattr(result, name) == value
        assert result.ci[0] < result.estimate < result.ci[1]


def test_the_engines_agree_on_every_draw(study):
    spec, data = study.results.spec, study.results.data
    subjects, assignments = Subjects.of(spec, data), draw_assignments(spec, data)
    trial = HybridTrial(spec, subjects, assignments, spec.seed, scores=study.results.scores)
    for analysis in spec.analyses:
        assert not disagreements(trial.first(5).comparison(analysis)), analysis.id


def test_the_plan_has_the_shell_of_every_table_of_the_report(study):
    command("sap", study.folder / "study.yaml")
    plan, report = (
        (study.folder / name).read_text(encoding="utf-8")
        for name in ("study-sap.html", "run/report.html")
    )
    spec = study.results.spec
    shells, tables = numbered_tables(Context(spec)), numbered_tables(Context(spec, study.results))
    assert list(shells) == list(tables)
    for key, table in tables.items():
        assert len(shells[key].columns) == len(table.columns), key
        assert not any("x.x" in cell for row in table.rows for cell in row), key
        assert f"Table {table.number}" in plan
        assert f"Table {table.number}" in report
    assert len(tables["outcomes"].rows) > 1


def test_every_number_of_the_tables_is_in_the_data_of_the_run_and_its_package(study, package):
    files = {name: (study.folder / "run" / name).read_bytes() for name in ("ard.csv", "ars.json")}
    check(study.results, files)
    for name, content in files.items():
        assert next(package.rglob(f"seal-{name.replace('.', '-')}.txt")).read_bytes() == content


def test_the_run_and_its_package_are_reproduced(study, package, monkeypatch):
    monkeypatch.chdir(study.folder)
    for folder in (study.folder / "run", package):
        command("verify", folder)
        assert "agree" in command("reproduce", folder, "--jobs", 1)


@in_r.needs_r
def test_r_recomputes_the_estimate_and_the_draws(study, package):
    trusted = in_r.trusted(in_r.check(package))
    for number, analysis in enumerate(study.results.spec.analyses, 1):
        assert not {"ESTIMATE", "PVALUE", "REJECTFL"} & trusted[f"ADRES of {analysis.id}"]
        if estimator_of(estimator_of(analysis).in_draws()).routine != "of_means" or (
            analysis.estimator == "aipw"
        ):
            assert "ESTIMATE" not in trusted.get(f"ADDRW{number}", ()), analysis.id


def test_the_order_of_the_rows_changes_nothing(study):
    shuffled = (rows.sample(frac=1, random_state=1) for rows in (study.trial, study.external))
    again = regfrt.analyze(study.results.spec, *shuffled, jobs=1)
    assert again.summary == study.results.summary


def test_the_unit_changes_only_the_figures_that_have_it(study):
    changing = STUDIES[study.kind].in_a_unit
    name = study.results.spec.primary.endpoint
    keys = study.content["endpoints"][name]
    keys = keys | {key: 64 * keys[key] for key in changing if keys.get(key)}
    tables = (
        rows.assign(**{column: 64 * rows[column] for column in changing if column in rows})
        for rows in (study.trial, study.external)
    )
    endpoints = study.content["endpoints"] | {name: keys}
    factor = 64 if study.setting.endpoint.has_unit and not study.setting.endpoint.logged else 1
    analyses = [
        own | {"null_effect": factor * own["null_effect"]} for own in study.content["analyses"]
    ]
    content = study.content | {"endpoints": endpoints, "analyses": analyses}
    again = regfrt.analyze(content, *tables, jobs=1)
    for before, after in zip(study.results.analyses, again.analyses, strict=True):
        assert after.tests[0].p_values == before.tests[0].p_values
        assert (after.estimate, after.se) == pytest.approx(
            (factor * before.estimate, factor * before.se)
        )


def test_a_simulated_trial_is_analysed_as_the_real_one(study):
    records = run_replicates(study.setting, range(1))
    for index, analysis in enumerate(study.results.spec.analyses):
        result, record = study.results[analysis.id], by_field(records[:, index])
        assert analysis.reported(record["estimate"][0]) == pytest.approx(result.estimate)
        assert record[result.alternative][0] == result.rejected


def test_the_frozen_spec_is_simulated_to_a_report(study):
    scenario = scenario_of(study.kind)
    for key in ("endpoint", "inference", "analyses"):
        del scenario[key]
    path = study.folder / "scenario.yaml"
    path.write_text(
        json.dumps(scenario | {"frozen_spec": {"file": "study.yaml"}}), encoding="utf-8"
    )
    table = simulate(path, study.folder / "simulated", jobs=1).characteristics
    assert list(table["analysis"]) == [analysis.id for analysis in study.results.analyses]
    assert np.isfinite(table[["true_effect", "bias", "coverage"]]).all(axis=None)
    assert "true effect is" in (study.folder / "simulated" / "report.html").read_text("utf-8")


def test_the_true_effect_is_what_a_large_trial_estimates(study):
    scenario = scenario_of(study.kind)
    scenario["grid"]["sizes"] = [{"treated": 6000, "control": 4000, "external": 0}]
    scenario["analyses"] = [one for one in scenario["analyses"] if "alternative" in one]
    scenario["inference"]["draws"] = 1
    document = read_document(scenario)
    plan = make_plan(validate(document, Scenario), document, Path())
    setting = plan.setting(plan.cells[0])
    trial, _ = simulate_trial(setting, 0)
    for analysis in setting.spec.analyses:
        fit, truth = conclude(trial, analysis).fit, setting.true_effect(analysis)
        assert abs(fit.estimate - truth) < 4 * fit.se < abs(truth)
