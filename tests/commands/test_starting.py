"""`demo`, `init` and `schema`. CI also runs the demo's analysis, from the wheel."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from regfrt import SpecError, load_spec
from regfrt.cli import app
from regfrt.data import prepare
from regfrt.spec.lock import read_lock


def regfrt(*call):
    return CliRunner().invoke(app, [str(part) for part in call])


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's folder as it stands when the run starts."""
    folder, runs = tmp_path_factory.mktemp("a demo") / "study", []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("regfrt.commands.demo.run", lambda spec, out: runs.append((spec, out)))
        assert regfrt("demo", folder).exit_code == 0
    assert runs == [(folder / "study.yaml", folder / "run")]
    return folder


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_demo_is_frozen_and_labelled_as_simulated(demo):
    assert read_lock(demo / "study.yaml").canonical["study"]["simulated"]
    groups = prepare(load_spec(demo / "study.yaml"), demo).subjects["group"].value_counts()
    assert groups.to_dict() == {"external": 150, "treated": 100, "control": 50}


def test_some_of_the_demo_s_external_controls_are_biased(demo):
    months = pd.read_csv(demo / "registry.csv").groupby("frail")["months"].median()
    assert months[1] < months[0] / 3


def test_the_examples_fit_the_demo_s_data(demo):
    examples = sorted((demo / "examples").glob("*.yaml"))
    assert len(examples) == 20
    for path in examples:
        spec = load_spec(path)
        assert spec.study.simulated
        assert set(prepare(spec, path.parent).subjects["group"]) == {
            "treated",
            "control",
            "external",
        }


def test_the_demo_never_overwrites(tmp_path):
    (tmp_path / "trial.csv").write_text("mine")
    result = regfrt("demo", tmp_path)
    assert result.exit_code == 2
    assert "never overwrites" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_init_writes_a_valid_spec_once(here):
    assert regfrt("init").exit_code == 0
    spec = load_spec("spec.yaml")
    assert (spec.primary.borrowing, spec.inference.alpha) == ("prognostic", 0.025)
    Path("spec.yaml").write_text("mine")
    assert regfrt("init").exit_code == 2
    assert Path("spec.yaml").read_text() == "mine"


def test_a_draft_of_evident_columns_fits_its_data(here):
    rows = ["ID,Arm,y,site: no,age", "1,Placebo,1.5,007,50", "2,Active,2.5,null,61"]
    rows += ["3,Placebo,0.5,a#b,70", "4,Active,3.5,true,44"]
    Path("my trial.csv").write_text("\n".join(rows))
    Path("plans").mkdir()
    assert regfrt("init", "plans/s.yaml", "--from", "my trial.csv").exit_code == 0
    spec = load_spec("plans/s.yaml")
    assert (spec.data.arm.treated, spec.data.arm.control) == ("Active", "Placebo")
    assert spec.covariates["site: no"].levels == ["007", "a#b", "null", "true"]
    assert prepare(spec, Path("plans")).subjects["main"].tolist() == [1.5, 2.5, 0.5, 3.5]


def test_a_draft_is_refused_at_each_line_that_it_could_not_fill(here):
    Path("t.csv").write_text("id,arm,time,status\n1,A,3,1\n2,B,4,2\n")
    assert regfrt("init", "--from", "t.csv").exit_code == 0
    with pytest.raises(SpecError) as caught:
        load_spec("spec.yaml")
    lines = Path("spec.yaml").read_text().splitlines()
    numbers = [
        int(fault.split("line ")[1].split(",")[0]) for fault in str(caught.value).split("\n")[1:]
    ]
    assert [lines[number - 1].split()[:3] for number in numbers] == [
        [f"{key}:", "#", "DECIDE:"] for key in ("treated", "control", "value", "horizon")
    ]


def test_nothing_is_drafted_from_an_unreadable_file(here):
    result = regfrt("init", "--from", "absent.csv")
    assert result.exit_code == 2
    assert "absent.csv" in result.stderr
    assert not Path("spec.yaml").exists()


@pytest.mark.parametrize(
    ("flags", "version"), [([], "spec_version"), (["--scenario"], "scenario_version")]
)
def test_schema(flags, version):
    schema = json.loads(regfrt("schema", *flags).stdout)
    assert version in schema["required"]
    assert schema["additionalProperties"] is False


def test_a_second_outcome_is_not_drafted_as_a_covariate(here):
    rows = ["id,failtime,failcens,survtime,survcens,arm,age,z,week12"]
    rows += [
        f"{n},{n / 2},{n % 2},{n},{n % 3 % 2},{n % 2},{40 + n},{n},{n % 5}" for n in range(1, 21)
    ]
    Path("t.csv").write_text("\n".join(rows))
    assert regfrt("init", "--from", "t.csv").exit_code == 0
    text = Path("spec.yaml").read_text()
    assert "# failtime: {type: rmst, time: failtime, event: {column: failcens" in text
    Path("spec.yaml").write_text(
        text.replace("value:   ", "value: 1").replace("horizon:  ", "horizon: 5")
    )
    assert list(load_spec("spec.yaml").covariates) == ["age"]


def test_an_adtte_file_is_drafted_as_a_hazard_ratio(here, shared):
    assert regfrt("init", "--from", shared / "data/adam/adtte.xpt").exit_code == 0
    text = Path("spec.yaml").read_text()
    assert "TRTA" not in text
    text = text.replace("treated: ", "treated: Xanomeline High Dose")
    Path("spec.yaml").write_text(text.replace("other: []", "other: [Xanomeline Low Dose]"))
    spec = load_spec("spec.yaml")
    assert (spec.endpoints["main"].type, spec.inference.alternative) == ("hazard_ratio", "less")
    assert list(spec.covariates) == ["AGE", "RACE", "SEX"]
    assert prepare(spec, Path()).follow_up["main"]["event"].sum() == 61 + 29


@pytest.mark.parametrize(("first", "subject"), [("", ""), ("visits", None)])
def test_a_file_without_identifiers_is_drafted_with_row_names_or_numbers(here, first, subject):
    Path("t.csv").write_text(f"{first},arm,y\n1,Placebo,1\n2,Active,2\n3,Placebo,4\n")
    assert regfrt("init", "--from", "t.csv").exit_code == 0
    spec = load_spec("spec.yaml")
    assert spec.data.identifiers == subject
    assert prepare(spec, Path()).subjects["subject"].tolist() == ["1", "2", "3"]


def drafted(table):
    table.to_csv("t.csv", index=False)
    assert regfrt("init", "--from", "t.csv").exit_code == 0
    return Path("spec.yaml").read_text()


def long_table(visits, subject="id", visit="visit"):
    """Simulated: 24 subjects, whose outcome is their number plus the position of the visit."""
    rows = [
        (100 + number, ["placebo", "drug"][number % 2], label, number + position)
        for number in range(24)
        for position, label in enumerate(visits)
    ]
    return pd.DataFrame(rows, columns=[subject, "arm", visit, "y"])


@pytest.mark.parametrize("subject", ["patientID", "Subject No.", "PT_NUM", "kind"])
def test_a_long_file_is_drafted_by_the_name_or_the_values_of_its_identifiers(here, subject):
    drafted(long_table([1, 2, 3], subject))
    spec = load_spec("spec.yaml")
    assert (spec.data.subject, spec.data.trial.visit, spec.covariates) == (subject, "visit", {})
    assert len(prepare(spec, Path()).subjects) == 24


def test_the_number_of_a_record_is_not_taken_for_its_subject(here):
    drafted(long_table([1, 2, 3], "kind").assign(id=range(72)))
    assert load_spec("spec.yaml").data.subject == "kind"


def test_sites_and_weeks_of_enrolment_do_not_make_a_long_file(here):
    table = long_table([1]).assign(id=range(24), site=[*range(12)] * 2, visit=[1] * 12 + [2] * 12)
    drafted(table.assign(arm=["placebo"] * 12 + ["drug"] * 12))
    assert load_spec("spec.yaml").data.subject == "id"


@pytest.mark.parametrize("column", ["AVISIT", "assessed"])
def test_visits_are_drafted_in_order_of_time(here, column):
    text = drafted(long_table(["Month 6", "Day 15", "Baseline", "Month 3", "Week 4"], visit=column))
    Path("spec.yaml").write_text(re.sub(r"# (?=- id|  \w)", "", text))
    spec = load_spec("spec.yaml")
    endpoint = spec.endpoints["main"]
    assert (endpoint.visits, endpoint.at) == (["Day 15", "Week 4", "Month 3", "Month 6"], "Month 6")
    assert spec.analyses[1].imputation.method == "multiple"


def test_an_outcome_of_two_words_is_drafted_at_the_last_visit(here):
    table = long_table([1, 2, 3])
    text = drafted(table.assign(y=table["y"].map(lambda value: "good" if value > 19 else "poor")))
    Path("spec.yaml").write_text(text.replace("event:     ", "event: good"))
    assert prepare(load_spec("spec.yaml"), Path()).subjects["main"].tolist() == [0] * 18 + [1] * 6


def test_a_draft_leaves_out_imputed_records_and_keeps_averages(here):
    drafted(long_table([1, 2, 3]).assign(DTYPE=["", "AVERAGE", "LOCF"] * 24))
    assert load_spec("spec.yaml").data.trial.where == {"DTYPE": ["", "AVERAGE"]}


def test_no_identifier_or_later_column_is_offered_as_a_covariate(here):
    flags = dict.fromkeys(["PPROTFL", "SAFFL", "pp", "EOSSTT"], [*"YYN"] * 8)
    numbers = dict.fromkeys(["RANDNO", "SUBJID", "TRTDURD", "seq"], range(501, 525))
    others = flags | numbers | {"serial": range(1, 25)}
    table = long_table([1], "USUBJID").drop(columns="visit").assign(age=range(40, 64), **others)
    text = drafted(table)
    assert list(load_spec("spec.yaml").covariates) == ["age"]
    assert not [name for name in others if f" {name}:" in text]


def test_row_numbers_are_refused_where_a_subject_has_several_rows(here):
    table = long_table([1, 2, 3], "patientID")
    text = drafted(table.query("visit == 3")).replace("subject: patientID", "subject: null")
    Path("spec.yaml").write_text(text)
    table.to_csv("t.csv", index=False)
    assert "has 24 values in 72 rows" in regfrt("check", "spec.yaml").stderr
    table.assign(arm=["drug", "placebo"] * 36).to_csv("t.csv", index=False)
    assert regfrt("check", "spec.yaml").exit_code == 0  # The numbers begin again at each site.
