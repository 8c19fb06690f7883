import shutil
from pathlib import Path

import pytest

from regfrt.audit.freezing import plan_and_trail
from regfrt.runfolder import read_run
from regfrt.support.package import SPECS
from tests.audit.support import actions, digest, edit, quick_run, regfrt, snapshot


def refused_run(spec):
    out = spec.parent / "out"
    message = regfrt("run", spec, "--out", out, status=2)
    assert not out.exists()
    return message


def test_freezing_needs_no_data(spec):
    (spec.parent / "small.csv").unlink()
    assert "Froze" in regfrt("freeze", spec)
    assert "Intact: frozen spec" in regfrt("verify", spec)


def test_comments_and_order_are_no_change_and_a_repeat_is_recorded(frozen):
    lock = frozen.with_suffix(".lock.json").read_bytes()
    edit(frozen, "seed: 7\n", "")
    frozen.write_text(frozen.read_text() + "seed: 7  # moved\n")
    assert "already frozen" in regfrt("freeze", frozen)
    assert frozen.with_suffix(".lock.json").read_bytes() == lock
    assert actions(frozen) == ["freeze", "freeze_repeated"]


def test_an_unfrozen_spec_does_not_run_and_leaves_no_file(spec):
    before = snapshot(spec.parent)
    assert "is not frozen" in refused_run(spec)
    assert snapshot(spec.parent) == before


def test_a_changed_spec_is_refused_with_the_change(frozen):
    edit(frozen, "seed: 7", "seed: 8")
    for message in (
        refused_run(frozen),
        regfrt("freeze", frozen, status=2),
        regfrt("verify", frozen, status=1),
    ):
        assert "seed: changed from 7 to 8" in message
        assert "regfrt amend" in message


def test_deleting_the_lock_does_not_allow_a_new_freeze(frozen):
    lock = frozen.with_suffix(".lock.json")
    original = lock.read_bytes()
    lock.unlink()
    assert "is missing" in refused_run(frozen)
    edit(frozen, "seed: 7", "seed: 8")
    assert "regfrt amend" in regfrt("freeze", frozen, status=2)
    edit(frozen, "seed: 8", "seed: 7")
    regfrt("freeze", frozen)
    assert lock.read_bytes() == original


@pytest.mark.parametrize("loss", ["ledger", "amendment"])
def test_a_lock_that_the_ledger_does_not_record_is_refused(frozen, loss):
    ledger = frozen.with_suffix(".ledger.jsonl")
    before = ledger.read_bytes()
    edit(frozen, "seed: 7", "seed: 8")
    regfrt("amend", frozen, "--reason", "another seed")
    ledger.unlink()
    if loss == "amendment":
        ledger.write_bytes(before)
    assert "does not record" in refused_run(frozen)
    assert "does not record" in regfrt("freeze", frozen, status=2)
    assert "ledger" in regfrt("verify", frozen, status=1)


def test_an_earlier_version_cannot_be_put_back_by_hand(frozen):
    files = {path: path.read_bytes() for path in (frozen, frozen.with_suffix(".lock.json"))}
    edit(frozen, "seed: 7", "seed: 8")
    regfrt("amend", frozen, "--reason", "another seed")
    for path, content in files.items():
        path.write_bytes(content)
    assert "older than the ledger's last freeze" in refused_run(frozen)


def test_amendments_keep_each_version_and_count_the_runs_before(frozen):
    first = plan_and_trail(frozen)[1].freeze.spec_sha256
    edit(frozen, "seed: 7", "seed: 8")
    assert "had been analysed" not in regfrt("amend", frozen, "--reason", "before the data")
    quick_run(frozen, frozen.parent / "draft", draft=True)
    edit(frozen, "draws: 9", "draws: 11")
    assert "had been analysed" in regfrt("amend", frozen, "--reason", "after a look")
    stored = read_run(quick_run(frozen, frozen.parent / "run").folder)
    early, late = stored.trail.amendments
    assert (early.reason, early.runs_before) == ("before the data", 0)
    assert (late.reason, late.runs_before) == ("after a look", 1)
    assert early.changes == ["seed: changed from 7 to 8"]
    assert digest(frozen.with_suffix(".v1.json").read_bytes()) == early.previous_sha256 == first
    assert digest(frozen.with_suffix(".v2.json").read_bytes()) == late.previous_sha256
    assert stored.summary.spec_sha256 == late.spec_sha256 == stored.trail.freeze.spec_sha256
    edit(frozen.with_suffix(".v1.json"), '"seed":7', '"seed":8')
    assert "study.v1.json: is not the version" in regfrt("verify", frozen, status=1)


def test_amendments_that_are_refused(spec):
    assert "never frozen" in regfrt("amend", spec, "--reason", "why", status=2)
    regfrt("freeze", spec)
    assert "nothing is amended" in regfrt("amend", spec, "--reason", "why", status=2)
    edit(spec, "seed: 7", "seed: 8")
    assert "needs a reason" in regfrt("amend", spec, "--reason", " ", status=2)
    assert actions(spec) == ["freeze"]


def test_a_scenario_is_frozen_and_amended_like_a_spec(tmp_path):
    scenario = Path(shutil.copy(SPECS / "simulation" / "quick.yaml", tmp_path))
    regfrt("freeze", scenario)
    edit(scenario, "replicates: ", "replicates: 1")
    assert "replicates: changed" in regfrt("verify", scenario, status=1)
    regfrt("amend", scenario, "--reason", "more replicates")
    assert "amended at" in regfrt("verify", scenario)


def test_a_document_without_data_is_a_draft_until_the_freeze(spec):
    trail = plan_and_trail(spec)[1]
    assert (trail.draft, trail.freeze, trail.events) == (True, None, [])
    regfrt("freeze", spec)
    trail = plan_and_trail(spec)[1]
    assert (trail.draft, trail.events) == (False, [trail.freeze])


@pytest.mark.parametrize("command", ["freeze", "verify", "repair"])
def test_a_missing_spec_is_named(tmp_path, command):
    assert "absent" in regfrt(command, tmp_path / "absent" / "study.yaml", status=2)
    assert not any(tmp_path.iterdir())
