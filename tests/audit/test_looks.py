"""The ledger's rules for looks, who may see what, and the last look's package."""

import json
import re
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest

import regfrt
from regfrt.errors import DataError, RefusedError, SpecError
from tests.analysis.test_boundaries import with_looks
from tests.endpoints.test_conformance import command, without_typesetting  # noqa: F401
from tests.submission import in_r

SIZES = [30, 46, 60]
STRATIFIED = {"design": "stratified", "strata": ["site"]}
TIMES = {"t": {"type": "hazard_ratio", "time": "time", "event": {"column": "dead", "value": 1}}}


@dataclass
class Study:
    folder: Path
    table: pd.DataFrame

    @property
    def spec(self):
        return self.folder / "study.yaml"

    @property
    def ledger(self):
        return (self.folder / "study.ledger.jsonl").read_text(encoding="utf-8")

    def cut(self, look):
        self.table[: SIZES[look - 1]].to_csv(self.folder / "trial.csv", index=False)

    def take(self, look, out=None, earlier=None, **keys):
        self.cut(look)
        earlier = earlier or (f"look{look - 1}" if look > 1 else None)
        keys = {"report": False, "earlier": earlier and self.folder / earlier} | keys
        return regfrt.run(
            self.spec, self.folder / (out or f"look{look}"), look=look, jobs=1, **keys
        )

    def amend(self, **changes):
        content = json.loads(self.spec.read_text(encoding="utf-8")) | changes
        self.spec.write_text(
            json.dumps({key: one for key, one in content.items() if one}), encoding="utf-8"
        )
        return command("amend", self.spec, "--reason", "A change")

    def page(self, name):
        text = (self.folder / name).read_text(encoding="utf-8").partition("</style>")[2]
        return " ".join(re.sub("<[^>]+>", " ", text).split())


def frozen(folder, effect=0.0, design=STRATIFIED):
    random, arm = np.random.default_rng(8), np.array([0, 1] * 30)
    table = pd.DataFrame({"id": range(1, 61), "arm": arm, "site": np.arange(60) // 2 % 3})
    table = table.assign(
        age=random.integers(40, 70, 60), y=random.normal(size=60).round(2) + effect * arm
    )
    table = table.assign(time=random.integers(1, 9, 60), dead=[0, 0, 1] * 20)
    spec = with_looks(
        SIZES,
        {"endpoint": "y", "estimator": "ancova"},
        {"endpoint": "t"},
        endpoints={"y": {"type": "continuous", "column": "y"}} | TIMES,
        covariates={"age": {"type": "numeric"}},
        randomization=design,
        data={"trial": {"file": "trial.csv"}},
        interim={"spending": "pocock"},
        draws=199,
    )
    folder.mkdir(exist_ok=True)
    (study := Study(folder, table)).spec.write_text(json.dumps(spec), encoding="utf-8")
    regfrt.freeze(study.spec)
    return study


@pytest.fixture
def study(tmp_path):
    return frozen(tmp_path)


def test_looks_are_taken_in_turn(study):
    study.cut(1)
    assert "The data hold 30 subjects. Looks are due at 30, 46 and 60." in command(
        "check", study.spec
    )
    with pytest.raises(RefusedError, match="Say which this is"):
        regfrt.run(study.spec, study.folder / "run")
    with pytest.raises(RefusedError, match="needs the run folder of look 1"):
        regfrt.run(study.spec, study.folder / "run", look=2)
    study.take(1, "draft", draft=True)
    with pytest.raises(RefusedError, match="a draft, unlike this run"):
        study.take(2, earlier="draft")
    study.take(1)
    with pytest.raises(RefusedError, match=r"needs the run folder of look 2.*is of look 1"):
        study.take(3, earlier="look1")
    study.take(2)
    study.amend(interim=None)
    with pytest.raises(RefusedError, match="would spend it again"):
        regfrt.run(study.spec, study.folder / "run")


def test_a_look_is_repeated_on_other_data_only_with_a_reason(study):
    first = study.take(1).results
    assert study.take(1, "same").results.to_json() == first.to_json()
    study.table.loc[0, "y"] = 1.5
    with pytest.raises(RefusedError, match="on other data"):
        study.take(1, "other")
    study.take(1, "other", reason="A value was wrong")
    assert "A value was wrong" in study.ledger
    with pytest.raises(RefusedError, match="not look 1 as the ledger last records it"):
        study.take(2)
    study.take(2, earlier="other", report=True)
    assert re.search(
        r"Look 1 was taken again in entry \d+, on other data", study.page("look2/report.html")
    )


def test_going_on_past_a_boundary_takes_a_reason_that_the_ledger_does_not_see(tmp_path):
    study = frozen(tmp_path, effect=2)
    first = study.take(1).results.primary
    assert (first.look.decision, first.rejected) == ("efficacy", True)
    assert "biased" in first.notes[-1]
    before = study.ledger
    with pytest.raises(RefusedError, match="crossed a boundary"):
        study.take(2)
    assert study.ledger == before
    study.take(2, "lost", continue_because="Safety needs more subjects")
    study.take(2, continue_because="Safety needs more subjects", report=True)
    assert "Safety needs more" in study.page("look2/report.html")
    assert "Safety" not in study.ledger + study.page("look2/open/open-report.html")


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("id", 99, "lack 1 subject of look 1: 3"),
        ("arm", 1, "another arm to"),
        ("site", 0, "another 'site'"),
    ],
)
def test_the_subjects_of_an_earlier_look_stay_as_randomized(study, column, value, words):
    study.take(1)
    study.table.loc[2, column] = value
    with pytest.raises(DataError, match=f"{words}.*again from look 1 with --reason"):
        study.take(2)
    assert json.loads(study.ledger.splitlines()[-1])["details"]["cause"] == "DataError"


def test_corrections_are_listed_and_leave_the_earlier_look_as_it_was(study):
    first, old = study.take(1).results, study.table.copy()
    study.table.loc[0, ["time", "dead"]] = 20, 1  # Longer follow-up, and then the event.
    study.table.loc[2, "dead"], study.table.loc[3, "age"], study.table.loc[4, "y"] = 0, 71, 7.5
    second = study.take(2).results
    assert second.looks["corrections"].drop(columns="look").values.tolist() == [
        ["4", "age", str(old["age"][3]), "71"],
        ["3", "t", f"event at {old['time'][2]}", f"censored at {old['time'][2]}"],
        ["5", "y", str(old["y"][4]), "7.5"],
    ]
    assert second.primary.earlier_looks == [first.primary.look]


def test_an_amendment_after_a_look_is_flagged_and_cannot_change_the_paths(study):
    study.take(1)
    assert "after look 1" in study.amend(seed=2)
    with pytest.raises(SpecError, match="another `seed` than at look 1"):
        study.take(2)
    with pytest.raises(SpecError, match="another `seed` than at look 1"):
        study.take(1, "again", reason="Another try")
    endpoints = json.loads(study.spec.read_text(encoding="utf-8"))["endpoints"]
    study.amend(seed=1, endpoints=endpoints | {"y": {"type": "continuous", "column": "time"}})
    with pytest.raises(SpecError, match="another `endpoint of a0`"):
        study.take(2)
    study.amend(
        endpoints=endpoints,
        seed=1,
        interim={
            "information": "subjects",
            "planned": 70,
            "looks": [0.4, 0.7, 1],
            "spending": "pocock",
        },
    )
    looks = study.take(2, report=True).results.summary.looks
    assert [one.information for one in looks] == [30 / 60, 46 / 70]
    page = study.page("look2/report.html")
    assert "Amendment 2 was made after look 1" in page
    assert "the type I error is not assured" in page
    assert re.search(r"records look 1 on [-\d]+, as planned. The ledger records no other run", page)


def test_neither_the_console_nor_the_ledger_nor_the_open_report_tells_the_result(tmp_path):
    seen = []
    for effect in (0, 2):
        study = frozen(tmp_path / str(effect), effect)
        study.cut(1)
        said = command("run", study.spec, "--look", 1, "--out", study.folder / "look1")
        text = (
            said.replace(str(study.folder), "")
            + study.ledger
            + study.page("look1/open/open-report.html")
        )
        seen.append(re.sub(r"\b[0-9a-f]{12,}\b|[-\d]{10}.[:\d]{8}", "", text))
        assert "CLOSED" in study.page("look1/report.html")
        assert list(study.folder.rglob("*.docx")) == [tables := study.folder / "look1/tables.docx"]
        assert "CLOSED" in docx.Document(tables).sections[0].header.paragraphs[0].text
    assert seen[0] == seen[1]
    asked = "--look", 1, "--show-results", "--no-report", "--out", study.folder / "again"
    assert "The null hypothesis is rejected" in command("run", study.spec, *asked)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("at", ["regfrt.pipeline.write_run", "regfrt.audit.disk._put_in_place"])
def test_a_run_killed_at_a_look_loses_nothing_and_can_be_taken_again(study, at):
    """Before its files are written, and after the ledger has recorded its end."""
    study.take(1)
    study.cut(2)
    program = (
        f"import os, regfrt.pipeline; {at} = lambda *_: os.kill(os.getpid(), 9); "
        "regfrt.run('study.yaml', 'look2', look=2, earlier='look1', report=False, jobs=1)"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], cwd=study.folder).returncode
        == -signal.SIGKILL
    )
    assert not (study.folder / "look2").exists()
    again, other = study.take(2).results, frozen(study.folder / "other")
    other.take(1)
    assert again.to_json() == other.take(2).results.to_json()
    assert study.take(3).results.primary.look.decision == "not_rejected"
    command("verify", study.spec)


def test_the_last_package_holds_every_look(study):
    command("sap", study.spec)
    assert "The looks as planned" in study.page("study-sap.html")
    study.take(1)
    study.table.loc[4, "y"] = 0.5
    study.take(2)
    results = study.take(3, report=True).results
    assert "CLOSED" not in study.page("look3/report.html")
    package = study.folder / "package"
    command("package", study.folder / "look3", "--out", package)
    assert "REPRODUCED:" in command("reproduce", package, "--out", study.folder / "again")
    assert "IN PART" in command("reproduce", package, "--first", 3, "--out", study.folder / "part")
    if not in_r.needs_r.args[0]:
        in_r.check(package)
        looks = results.primary.earlier_looks
        looks[0] = looks[0].model_copy(update={"boundary": 1.0, "decision": "efficacy"})
        output = in_r.check(in_r.write(results, study.folder / "changed"), status=1)
        assert in_r.differing(output) == {("ADLOOK", "1", "BOUNDARY"), ("ADLOOK", "1", "DECISION")}


def test_reproduce_redoes_the_boundaries_of_an_earlier_look(study):
    from regfrt.submission.reanalysis import reanalyse

    study.take(1)
    path = study.take(2).folder / "results.json"
    stored = json.loads(path.read_text(encoding="utf-8"))
    stored["analyses"][0]["earlier_looks"][0]["boundary"] = 1.0
    path.write_text(json.dumps(stored), encoding="utf-8")
    tallies = reanalyse(path.parent, jobs=1).record.comparisons
    assert [one.place for tally in tallies for one in tally.differences] == [
        "earlier_looks[0].boundary"
    ]
