import hashlib
import json

import pytest
from pydantic import Field

from regfrt.errors import SpecError
from regfrt.spec import Spec, canonical_bytes, load_spec, spec_sha256
from regfrt.spec.analyses import Analysis, Inference
from regfrt.spec.changes import describe_changes
from regfrt.spec.document import Fault
from regfrt.spec.lock import lock_path, make_lock, parse_lock, read_lock


class LaterInference(Inference):
    alpha: float = 0.025
    alternative: str = "greater"


class LaterAnalysis(Analysis):
    trimming: float = 0


class LaterSpec(Spec):
    """A later release, with two changed defaults and two added keys."""

    inference: LaterInference = Field(default_factory=LaterInference)
    analyses: list[LaterAnalysis]
    language: str = "en"


@pytest.fixture
def frozen(edited, saved):
    path = saved(edited())
    lock_path(path).write_bytes(make_lock(path, Spec).to_bytes())
    return read_lock(path)


def changes(frozen, text, model=Spec):
    return frozen.changes_to(make_lock("study.yaml", model, text.encode(), rules=False), model)


def test_the_lock_holds_every_default_and_the_hash_of_them(edited, saved):
    path = saved(edited("seed: 5\n", "", "horizon: 24", "horizon: 1e20"))
    assert read_lock(path) is None
    lock_path(path).write_bytes(make_lock(path, Spec).to_bytes())
    stored = json.loads(lock_path(path).read_bytes())
    assert stored["canonical"]["seed"] == 1
    assert stored["canonical"]["analyses"][0]["tuning"] == {"resamples": 100, "test": "combined"}
    assert stored["spec_sha256"] == spec_sha256(load_spec(path)) == read_lock(path).sha256
    assert read_lock(path).plan(Spec) == load_spec(path)


def test_the_hash_can_be_recomputed_with_plain_json(frozen):
    text = json.dumps(frozen.canonical, sort_keys=True, separators=(",", ":"))
    assert hashlib.sha256(text.encode()).hexdigest() == frozen.sha256


@pytest.mark.parametrize("model", [Spec, LaterSpec])
@pytest.mark.parametrize(
    "edits",
    [
        (),
        ("seed: 5", "# A comment\nseed:   5"),
        ("alpha: 0.05, draws: 500", "draws: 500, alpha: 0.050"),
        ("draws: 500", "draws: 500, alternative: two_sided"),
        ("borrowing: conformal", "borrowing: conformal, threshold: adaptive"),
    ],
)
def test_an_edit_that_keeps_the_meaning_is_no_change(frozen, edited, edits, model):
    assert changes(frozen, edited(*edits), model) == []


@pytest.mark.parametrize("model", [Spec, LaterSpec])
@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        (("draws: 500", "draws: 501"), "inference.draws: changed from 500 to 501"),
        ((", draws: 500", ""), "inference.draws: changed from 500 to 10000"),
        (("seed: 5\n", ""), "seed: changed from 5 to 1"),
        (("500", "500, alternative: greater"), 'inference.alternative: changed from "two_sided"'),
        (("value: 1", "value: true"), "endpoints.survival.event.value: changed from 1 to true"),
        (("[F, M]", "[M, F]"), 'covariates.sex.levels: changed from ["F", "M"] to ["M", "F"]'),
        (("  sex: {type: categorical, levels: [F, M]}\n", ""), "covariates.sex: removed"),
        (("seed: 5", "seed: 5\nmatching: {}"), "matching: changed from null to {ratio: 1}"),
        (("  - {id: other, endpoint: score, borrowing: none}\n", ""), "analyses[other]: removed"),
        (
            ("analyses:", "analyses:\n  - {id: a, endpoint: score, borrowing: full}"),
            "analyses[a]: added",
        ),
        (("conformal}", "conformal, tuning: {resamples: 9}}"), "analyses[main].tuning.resamples"),
    ],
)
def test_an_edit_that_changes_the_meaning_is_named(frozen, edited, edits, expected, model):
    (change,) = changes(frozen, edited(*edits), model)
    assert change.startswith(expected)


def test_a_later_release_runs_the_frozen_settings_under_the_frozen_hash(frozen, edited):
    assert make_lock("study.yaml", LaterSpec, edited().encode()).sha256 != frozen.sha256
    plan = frozen.plan(LaterSpec)
    assert (plan.inference.alternative, plan.language) == ("two_sided", "en")
    assert spec_sha256(plan) == frozen.sha256
    assert json.loads(canonical_bytes(plan)) == frozen.canonical


def test_a_frozen_plan_changed_in_memory_loses_the_frozen_hash(frozen):
    assert spec_sha256(frozen.plan(LaterSpec).model_copy(update={"seed": 6})) != frozen.sha256


def test_a_later_release_sees_edits_to_its_new_keys_and_defaults(frozen, edited):
    with_new_key = edited("borrowing: none", "borrowing: none, trimming: 0.1")
    assert changes(frozen, with_new_key, LaterSpec) == [
        "analyses[other].trimming: changed from 0 to 0.1"
    ]
    assert changes(frozen, edited("alpha: 0.05, ", "")) == []
    assert changes(frozen, edited("alpha: 0.05, ", ""), LaterSpec) == [
        "inference.alpha: changed from 0.05 to 0.025"
    ]


def test_a_later_rule_does_not_refuse_a_frozen_plan(frozen, edited, monkeypatch):
    monkeypatch.setattr("regfrt.spec.loading.spec_faults", lambda spec: [Fault((), "new rule")])
    with pytest.raises(SpecError, match="new rule"):
        make_lock("study.yaml", Spec, edited().encode())
    assert changes(frozen, edited()) == []
    assert spec_sha256(frozen.plan(Spec)) == frozen.sha256


def test_a_plan_frozen_by_a_later_release_asks_for_an_upgrade(edited):
    with pytest.raises(SpecError, match=r"language.*upgrade regfrt"):
        make_lock("study.yaml", LaterSpec, edited().encode()).plan(Spec)


@pytest.mark.parametrize(
    ("damage", "expected"),
    [
        (lambda text: text.replace(b'"draws": 500', b'"draws": 50'), "does not match its hash"),
        (lambda text: text.replace(b'"lock_version": 1', b'"lock_version": 2'), "Upgrade"),
        (lambda text: text[:200], "damaged"),
        (lambda text: b"[]", "damaged"),
    ],
)
def test_a_damaged_lock_is_refused(frozen, damage, expected):
    with pytest.raises(SpecError, match=f"^the.lock .*{expected}"):
        parse_lock(damage(frozen.to_bytes()), "the.lock")


def test_a_new_order_of_analyses_is_one_change():
    old, new = ({"analyses": [{"id": name} for name in order]} for order in ("ab", "ba"))
    assert describe_changes(old, new) == ["analyses: reordered from a, b to b, a"]
