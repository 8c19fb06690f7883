from pathlib import Path

import pytest

from regfrt import pipeline
from regfrt.errors import SpecError
from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.simulation.simulated_trial import simulate_trial
from regfrt.spec import load_document, spec_sha256
from regfrt.spec.loading import read_document
from regfrt.spec.shapes import Shapes
from regfrt.support.package import SPECS

DOCS = Path(__file__).resolve().parents[2] / "docs"
EXAMPLES = SPECS / "simulation"
NORMAL = {"name": "x", "distribution": "normal"}
TWO_LEVELS = {"name": "g", "distribution": "categorical", "probabilities": [0.5, 0.5]}
TIMED = {"type": "survival", "median": 1}
Y = {"type": "continuous", "column": "y"}


def plan_of(path):
    return make_plan(load_document(path, Scenario), read_document(path), path.parent)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_example_can_run_and_is_named_in_the_docs(path):
    scenario = plan_of(path).scenario
    again = load_document(scenario.model_dump(mode="json"), Scenario)
    assert spec_sha256(again) == spec_sha256(scenario)
    pages = [page.read_text("utf-8") for page in DOCS.rglob("*.md")]
    assert f"`{path.stem}`" in "".join(pages)


def test_the_docs_name_every_key_that_a_spec_does_not_have():
    shapes, page = (
        Shapes(Scenario),
        (DOCS / "reference" / "simulation.md").read_text(encoding="utf-8"),
    )
    borrowed = ("study", "matching", "randomization", "inference", "analyses")
    borrowed += ("subgroups", "multiplicity", "interim")
    keys = {
        key
        for path, section in shapes.sections(shapes.root)
        if not path.startswith(borrowed)
        for key in section["properties"]
    }
    assert {"skewness", "largest_trial"} <= keys
    assert not {key for key in keys if f"`{key}`" not in page}


def test_defaults_are_part_of_the_hash(scenario):
    short = scenario(inference={}, analyses=[{"id": "a", "borrowing": "conformal"}])
    long = scenario(
        inference={"draws": 999},
        analyses=[
            {"id": "a", "borrowing": "conformal", "conformal": {"score": "absolute_residual"}}
        ],
        randomization={"design": "complete"},
        generator={"external_sd": 1},
    )
    hashes = [
        spec_sha256(load_document(one, Scenario)) for one in (short, long, long | {"seed": 2})
    ]
    assert hashes[0] == hashes[1] != hashes[2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenario_version": 2}, "Upgrade regfrt"),
        ({"replicate": 5}, "replicates"),
        ({"analyses": []}, "either `analyses` or a `frozen_spec`"),
        ({"grid": {"effect": []}}, "list an `effect`"),
        ({"generator": {"curves": [{"shape": "sine", "of": ["z"]}]}}, "a curve is of 'z'"),
        ({"generator": TIMED | {"accrual": 1}}, "unless `follow_up` ends"),
        ({"generator": TIMED, "endpoint": {"type": "hazard_ratio", "horizon": 1}}, "no `horizon`"),
        (
            {"generator": TIMED, "endpoint": {"type": "hazard_ratio", "strata": ["x"]}},
            "categorical",
        ),
        (
            {"generator": TIMED | {"competing": 1}, "endpoint": {"type": "rmst", "horizon": 1}},
            "needs a cumulative incidence",
        ),
        ({"limit": True, "analyses": [{"id": "limit", "borrowing": "none"}]}, "which is taken"),
        ({"losses": {"treated": 0.1}}, "refuses missing outcomes"),
        (
            {
                "generator": {"type": "binary", "risk": 0.1},
                "grid": {"boundary": True},
                "analyses": [{"id": "a", "borrowing": "none", "null_effect": -0.3}],
            },
            "no effect of the generator gives 'a'",
        ),
        ({"grid": {"effect": [0, 0.0]}}, "effect lists 0.0 twice"),
        ({"grid": {"effect": list(range(1001))}}, "1,001 cells"),
        ({"generator": {"covariates": [NORMAL, NORMAL]}}, "two covariates are named 'x'"),
        ({"generator": {"type": "survival", "median": 1}}, "needs an `endpoint`"),
        ({"endpoint": {"type": "rmst"}}, "needs `horizon`"),
        ({"endpoint": {"type": "binary"}}, "gives a continuous outcome"),
        ({"generator": {"type": "binary", "risk": 0.5}, "grid": {"effect": [30]}}, "logarithm"),
        ({"randomization": {"design": "stratified", "strata": ["x"]}}, "no categorical"),
        ({"randomization": {"design": "bernoulli", "probability": 0.7}}, "treats 70.0%"),
        ({"randomization": {"design": "clusters", "cluster": "site"}}, "with `clusters`"),
        ({"randomization": {"design": "assignment_file", "file": "a.csv"}}, "one trial"),
        (
            {
                "randomization": {"design": "clusters", "cluster": "site"},
                "generator": {"clusters": {"size": 3}},
            },
            "whole clusters of 3",
        ),
        ({"target_power": {"power": 0.8, "effect": 1, "analyses": ["a"]}}, "none of none, full"),
        ({"target_power": {"power": 0.01, "effect": 1}}, "must exceed the significance level"),
        (
            {
                "analyses": [
                    {"id": "a", "borrowing": "full", "sensitivity": {"external_shifts": [1]}}
                ]
            },
            "is not simulated",
        ),
    ],
)
def test_impossible_scenarios_are_refused(planned, changes, message):
    with pytest.raises(SpecError, match=message):
        planned(**changes)


def test_an_analysis_that_no_spec_allows_is_refused_with_its_line(tmp_path):
    text = (EXAMPLES / "quick.yaml").read_text(encoding="utf-8")
    path = tmp_path / "wrong.yaml"
    path.write_text(text.replace("borrowing: full}", "borrowing: full, threshold: 0.5}"), "utf-8")
    line = text[: text.index("borrowing: full}")].count("\n") + 1
    with pytest.raises(SpecError, match=rf"wrong\.yaml, line {line}, analyses.*threshold"):
        plan_of(path)


@pytest.fixture
def from_spec(tmp_path, registry, planned):
    """A spec in `tmp_path`, and a function that plans a scenario on it."""
    registry(
        ["id,y"],
        Y,
        covariates={"g": {"type": "categorical", "levels": ["a", "b", "c"], "column": "GROUP"}},
        randomization={"design": "stratified", "strata": ["GROUP"]},
        inference={"alpha": 0.025, "alternative": "greater", "draws": 79},
        subgroups={"first": {"covariate": "g", "levels": ["a"]}},
        analyses=[
            {"id": "main", "role": "primary", "borrowing": "conformal", "threshold": 0.4},
            {"id": "part", "borrowing": "none", "subgroup": "first"},
        ],
    )

    def build(frozen=(), **changes):
        source = {"file": "study.yaml", "analyses": ["main"], **dict(frozen)}
        defaults = {"frozen_spec": source, "analyses": [], "inference": None}
        return planned(base=tmp_path, **defaults | changes)

    return build


def test_a_frozen_spec_supplies_analyses_covariates_design_and_level(tmp_path, from_spec):
    with pytest.raises(SpecError, match="is not frozen"):
        from_spec()
    plan = from_spec({"sha256": pipeline.freeze(tmp_path / "study.yaml")})
    assert [(one.id, one.threshold, one.exact_ci) for one in plan.spec.analyses] == [
        ("main", 0.4, False)
    ]
    assert (plan.spec.inference.alternative, plan.spec.inference.draws) == ("greater", 79)
    trial = simulate_trial(plan.setting(plan.cells[0]), 0)[0].comparison(plan.spec.primary)
    assert trial.frame.covariates.shape == (70, 2)
    assert set(trial.frame.strata) == {0, 1, 2}
    assert from_spec(inference={"draws": 19}).spec.inference.draws == 19
    assert list(from_spec({"analyses": None}).spec.subgroups) == ["first"]


def test_co_primary_analyses_are_simulated_with_or_without_their_family(
    tmp_path, registry, planned
):
    analyses = [{"id": name, "role": "primary", "borrowing": "none"} for name in "abc"]
    family = {"method": "co_primary", "analyses": [*"abc"]}
    registry(["id,y"], Y, analyses=analyses, multiplicity=family)
    pipeline.freeze(tmp_path / "study.yaml")
    for chosen, members in (("abc", 3), ("bc", 0)):
        source = {"file": "study.yaml", "analyses": [*chosen]}
        spec = planned(base=tmp_path, frozen_spec=source, analyses=[]).spec
        assert (spec.primary.id, len(spec.family)) == (chosen[0], members)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frozen": {"sha256": "0" * 64}}, "the spec's hash is"),
        (
            {"frozen": {"analyses": None}, "generator": {"covariates": [TWO_LEVELS]}},
            "a subgroup needs the spec's 3",
        ),
        ({"frozen": {"analyses": ["mian"]}}, "has no 'mian'"),
        ({"generator": {"covariates": [NORMAL]}}, "makes no categorical covariate 'g'"),
    ],
)
def test_a_frozen_spec_must_fit_the_scenario(tmp_path, from_spec, changes, message):
    pipeline.freeze(tmp_path / "study.yaml")
    with pytest.raises(SpecError, match=message):
        from_spec(**changes)
