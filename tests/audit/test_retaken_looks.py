"""The recorded ways on after wrong data, a misstated design, lost folders and an upgrade."""

import json
import re
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import regfrt
from regfrt.analysis.interim.looks import check_unchanged
from regfrt.errors import DataError, RefusedError, SpecError
from tests.audit.test_looks import STRATIFIED, frozen
from tests.endpoints.test_conformance import command, without_typesetting  # noqa: F401
from tests.endpoints.visits import spec_of
from tests.submission import in_r

COIN = {"design": "biased_coin", "order": "seq", "probability": 0.6}
FURTHER_CHANCE = "a further chance to reject, so the type I error is not assured"


def in_sequence(folder):
    study = frozen(folder, design=COIN)
    study.table["seq"] = study.table["id"] * 10
    return study


def goes_out(run, spec):
    package = run.with_name("package")
    command("package", run, "--out", package, "--spec", spec)
    for verified in (spec, run, package):
        command("verify", verified)
    assert "REPRODUCED:" in command("reproduce", package, "--out", run.with_name("again"))
    if not in_r.needs_r.args[0]:
        in_r.check(package)


def without_a_subject(table):
    return table.drop(index=20)


def with_a_subject_twice(table):
    return pd.concat([table[:21], table[20:21].assign(id=99, seq=215), table[21:]])


def with_a_wrong_arm(table):
    return table.assign(arm=table["arm"].mask(table.index == 20, 1))


def with_a_wrong_enrolment(table):
    return table.assign(seq=table["seq"].mask(table.index == 20, 5))


@pytest.mark.parametrize(
    "spoil", [without_a_subject, with_a_subject_twice, with_a_wrong_arm, with_a_wrong_enrolment]
)
def test_wrong_data_of_earlier_looks_are_replaced_on_the_record(tmp_path, spoil):
    study = in_sequence(tmp_path)
    true, study.table = study.table, spoil(study.table)
    study.take(1, "wrong1")
    study.take(2, "wrong2", "wrong1")
    study.table = true
    with pytest.raises(DataError, match="Take the looks again from look 1 with --reason"):
        study.take(3, earlier="wrong2")
    with pytest.raises(RefusedError, match=r"on other data\. To replace it and any later look"):
        study.take(1)
    study.take(1, reason="Subject 21 was recorded wrongly")
    with pytest.raises(RefusedError, match="Take look 2 again next"):
        study.take(3, earlier="wrong2")
    with pytest.raises(RefusedError, match="not look 1 as the ledger last records it"):
        study.take(2, earlier="wrong1", reason="The same")
    study.take(2, reason="The same")
    last = study.take(3, report=True)

    faultless = in_sequence(tmp_path / "faultless")
    assert (
        last.results.analyses == [faultless.take(look) for look in (1, 2, 3)][-1].results.analyses
    )
    assert "Subject 21 was recorded wrongly" in study.ledger
    page = study.page("look3/report.html")
    assert re.search(r"Look 1 was taken again in entry \d+, after look 2, on other data", page)
    assert FURTHER_CHANCE in page and FURTHER_CHANCE in last.retakes[-1]
    if spoil is without_a_subject:
        goes_out(last.folder, study.spec)


def test_the_refusal_names_the_first_look_that_is_wrong(tmp_path):
    study = in_sequence(tmp_path)
    true = study.table
    study.take(1)
    study.table = true.drop(index=35)
    study.take(2)
    study.table = true
    with pytest.raises(DataError, match=r"(?s)36 was enrolled before 37.*again from look 2 with"):
        study.take(3)


def test_lost_folders_are_made_again_with_the_same_results(tmp_path):
    study = frozen(tmp_path)
    lost = [study.take(look).results.to_json() for look in (1, 2)]
    shutil.rmtree(tmp_path / "look1")
    shutil.move(tmp_path / "look2", tmp_path / "mislaid")
    with pytest.raises(regfrt.RegfrtError, match="run its look again on the same data files"):
        study.take(3)
    assert study.take(1).results.to_json() == lost[0]
    study.take(3, "from-the-mislaid", "mislaid")  # An unchanged look replaces no later one.
    assert study.take(2).results.to_json() == lost[1]
    last = study.take(3, report=True)
    page = study.page("look3/report.html")
    assert page.count("on the same files and with the same results") == 3
    assert FURTHER_CHANCE not in page
    goes_out(last.folder, study.spec)


def test_a_folder_lost_before_an_amendment_is_made_again_under_its_own_plan(tmp_path):
    study = frozen(tmp_path)
    plan = json.loads(study.spec.read_text(encoding="utf-8"))["interim"]
    lost = study.take(1, "lost").results.to_json()
    study.amend(interim=plan | {"planned": 62})
    with pytest.raises(RefusedError, match=r"another version of the spec.*amended back"):
        study.take(1)
    study.amend(interim=plan)
    assert study.take(1).results.to_json() == lost


def test_a_misstated_design_is_corrected_only_from_the_first_look(tmp_path):
    study = frozen(tmp_path, design={"design": "complete"})
    study.take(1, "wrong")
    study.amend(randomization=STRATIFIED)
    with pytest.raises(SpecError, match=r"another `randomization`.*again from look 1 with"):
        study.take(2, earlier="wrong")
    with pytest.raises(RefusedError, match="say why"):
        study.take(1)
    study.take(1, reason="The list was stratified")
    study.take(2)
    last = study.take(3, report=True)
    assert re.search("under an amended spec.*" + FURTHER_CHANCE, study.page("look3/report.html"))
    goes_out(last.folder, study.spec)


def test_a_trial_that_gains_no_more_information_ends_at_the_look_before(tmp_path):
    study = frozen(tmp_path)
    study.table = study.table[:30]
    study.take(1, "open")
    with pytest.raises(
        RefusedError, match=r"amend `interim\.planned` to 30, and take look 1 again"
    ):
        study.take(2, earlier="open")
    plan = json.loads(study.spec.read_text(encoding="utf-8"))["interim"]
    study.amend(interim=plan | {"planned": 30})
    last = study.take(1, reason="The trial was closed")
    assert last.results.primary.look.alpha_spent == 0.025
    assert FURTHER_CHANCE in last.retakes[-1]


def test_a_ledger_that_was_put_back_is_restored_from_the_latest_folder(tmp_path):
    study, ledger = frozen(tmp_path), tmp_path / "study.ledger.jsonl"
    older = ledger.read_bytes()
    study.take(1)
    ledger.write_bytes(older)
    with pytest.raises(RefusedError, match=r"ledger\.jsonl of the latest run folder"):
        study.take(2)
    shutil.copy(tmp_path / "look1" / "ledger.jsonl", ledger)
    assert study.take(2).results.primary.look.number == 2


@pytest.fixture
def upgraded(tmp_path):
    """A simulated trial that pools biased controls, after release 0.3.0 took look 1 of 2."""
    with tarfile.open(Path(__file__).with_name("look-1-of-0.3.0.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")

    def take(look, out, earlier=None):
        shutil.copy(tmp_path / f"look{look}.csv", tmp_path / "trial.csv")
        earlier = earlier and tmp_path / earlier
        return regfrt.run(
            tmp_path / "study.yaml", tmp_path / out, look=look, earlier=earlier, jobs=1
        )

    return take


def test_a_trial_goes_on_from_a_look_of_an_earlier_release(upgraded, tmp_path):
    last = upgraded(2, "look2", "look1")
    result = last.results.primary
    assert result.earlier_looks == [regfrt.read_run(tmp_path / "look1").summary.analyses[0].look]
    assert result.look.trial_only_estimate == result.trial_only_estimate
    assert "An earlier release of regfrt took look 1" in result.notes[-1]
    assert "look 1, taken with release 0.3.0" in (last.folder / "report.html").read_text("utf-8")
    goes_out(last.folder, tmp_path / "study.yaml")


def test_a_look_of_an_earlier_release_can_be_recomputed_on_the_record(upgraded):
    upgraded(1, "anew")
    with pytest.raises(RefusedError, match="not look 1 as the ledger last records it"):
        upgraded(2, "look2", "look1")
    last = upgraded(2, "look2", "anew")
    assert last.results.primary.earlier_looks[0].trial_only_estimate is not None
    assert "on the same files, but with another release" in last.retakes[0]


def test_data_of_an_earlier_release_that_are_now_refused_have_a_way_on(upgraded, monkeypatch):
    def refuse(*_):
        raise DataError("The visits are out of order.")

    monkeypatch.setattr("regfrt.data.derive", refuse)
    with pytest.raises(DataError, match=r"(?s)release 0.3.0 made.*out of order.*from look 1 with"):
        upgraded(2, "look2", "look1")


def test_the_visits_are_corrected_from_the_first_look_but_not_the_visit_compared():
    def spec(listed, **keys):
        interim = {"information": "subjects", "planned": 48, "looks": [0.5, 1]}
        return regfrt.load_spec(spec_of(endpoint={"visits": listed, **keys}, interim=interim))

    old = spec([0, 4, 8, 12])
    with pytest.raises(SpecError, match=r"another `visits of a0`.*again from look 1"):
        check_unchanged(old, spec([4, 8, 12]), 1)
    check_unchanged(old, spec([4, 8, 12]), 1, from_the_start=True)
    for other in (spec([4, 8]), spec([4, 8, 12], at=8)):
        with pytest.raises(SpecError, match=r"`visit compared of a0`.*Amend it back\.$"):
            check_unchanged(old, other, 1, from_the_start=True)
    unordered = old.model_copy(deep=True)
    unordered.endpoints["y"].visits = ["Week 12", "Week 4"]
    check_unchanged(unordered, spec(["Week 4", "Week 12"]), 1, from_the_start=True)
