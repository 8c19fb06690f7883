"""Endpoints that name an ADaM data set, on simulated files."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from regfrt import DataError, SpecError, load_spec
from regfrt.cli import app
from regfrt.data import prepare
from regfrt.data.prepared import Label
from regfrt.spec import Spec, spec_sha256
from regfrt.spec.lock import make_lock

SUBJECTS = [f"S{number:02}" for number in range(40)]
SCORE = {"dataset": "adqs.csv", "parameter": "SCORE"}
CHANGE = {"type": "continuous", **SCORE, "variable": "CHG", "at": 8, "missing": "complete_cases"}
COURSE = {"type": "repeated_measures", **SCORE, "variable": "CHG", "visits": [4, 8]}
COURSE |= {"records": {"DTYPE": ""}}
DEATH = {"type": "hazard_ratio", "dataset": "adtte.csv", "parameter": "OS"}


@pytest.fixture
def tables():
    """ADSL, ADQS and ADTTE. The first subject is not in ADQS, and five have LOCF at week 8."""
    random, rows = np.random.default_rng(1), []
    for number, subject in enumerate(SUBJECTS[1:]):
        for code, name in (("SCORE", "Total score (points)"), ("GRADE", "Grade")):
            values = random.integers(1, 4 if code == "GRADE" else 40, 4)
            for visit, value, flag in zip((0, 4, 8, 8), values, ("Y", "Y", "Y", ""), strict=True):
                label, carried = f"Week {visit}" if visit else "Baseline", visit == 8 and number < 5
                rows.append([subject, code, name, visit, label, value, values[0], flag, carried])
    columns = "USUBJID PARAMCD PARAM AVISITN AVISIT AVAL BASE ANL01FL DTYPE"
    adqs = pd.DataFrame(rows, columns=columns.split())
    adqs = adqs.assign(CHG=adqs.AVAL - adqs.BASE, DTYPE=np.where(adqs.DTYPE, "LOCF", ""))
    times = {"AVAL": random.integers(1, 99, 40), "CNSR": random.integers(0, 3, 40)}
    return {
        "adsl.csv": pd.DataFrame({"USUBJID": SUBJECTS, "TRT01P": ["A", "P"] * 20}),
        "adqs.csv": adqs,
        "adtte.csv": pd.DataFrame({"USUBJID": SUBJECTS, "PARAMCD": "OS", **times}),
    }


def plan(**endpoints):
    arm = {"column": "TRT01P", "treated": "A", "control": "P"}
    repeated = {"id": "a", "role": "primary", "borrowing": "none", "exact_ci": False}
    return {
        "spec_version": 1,
        "study": {"id": "S", "simulated": True},
        "data": {"subject": "USUBJID", "arm": arm, "trial": {"file": "adsl.csv"}},
        "endpoints": endpoints,
        "inference": {"draws": 19},
        "analyses": [repeated | {"for_each": {"endpoint": sorted(endpoints)}}],
    }


def read(spec, tables):
    files = {name: table.to_csv(index=False).encode() for name, table in tables.items()}
    return prepare(load_spec(spec), files=files)


def expected(tables, query, column):
    rows = tables["adqs.csv"].query(f"ANL01FL == 'Y' and {query}")
    return rows.set_index("USUBJID")[column].reindex(SUBJECTS).to_numpy(float)


def test_the_shorthand_is_its_joins_in_any_order_of_keys():
    event = {"column": "os.CNSR", "value": 0}
    full = plan(
        change={"type": "continuous", "column": "change.CHG", "baseline": "SCORE.BASE"}
        | {"missing": "complete_cases"},
        os={"type": "hazard_ratio", "time": "os.AVAL", "event": event},
    )
    full["covariates"] = {"SCORE.BASE": {"type": "numeric"}}
    week_8 = {"PARAMCD": "SCORE", "AVISITN": 8, "ANL01FL": "Y"}
    full["data"]["trial"]["join"] = [
        {"file": file, "where": where, "rename": rename, "columns": list(rename.values()), **more}
        for file, where, rename, more in [
            ("adqs.csv", week_8, {"CHG": "change.CHG"}, {}),
            ("adtte.csv", {"PARAMCD": "OS"}, {"AVAL": "os.AVAL", "CNSR": "os.CNSR"}, {}),
            ("adqs.csv", {"PARAMCD": "SCORE"}, {"BASE": "SCORE.BASE"}, {"visit": "AVISITN"}),
        ]
    ]
    plans = full, plan(change=CHANGE, os=DEATH), plan(os=DEATH, change=CHANGE)
    assert len({spec_sha256(load_spec(spec)) for spec in plans}) == 1


@pytest.mark.parametrize(
    "edit",
    [
        {"parameter": "GRADE"},
        {"variable": "AVAL"},
        {"at": 4},
        {"records": {"DTYPE": ""}},
        {"baseline": False},
        {"dataset": {"file": "adqs.csv", "decimal": ","}},
    ],
)
def test_an_edit_after_the_freeze_is_seen(edit):
    first, second = (make_lock(plan(change=keys), Spec) for keys in (CHANGE, CHANGE | edit))
    assert first.changes_to(second, Spec)
    assert second.changes_to(first, Spec)


def test_every_kind_reads_its_records(tables):
    grade = {"dataset": "adqs.csv", "parameter": "GRADE", "at": "Week 4"}
    grade |= {"missing": "complete_cases"}
    spec = plan(
        change=CHANGE,
        course=COURSE,
        os=DEATH,
        grade={"type": "ordinal", **grade, "levels": [1, 2, 3]},
        worst={"type": "binary", **grade, "event": 3, "no_event": [1, 2]},
        times={"type": "count", **grade},
    )
    data, grades = (
        read(spec, tables),
        expected(tables, "PARAMCD == 'GRADE' and AVISITN == 4", "AVAL"),
    )
    week_8 = "PARAMCD == 'SCORE' and AVISITN == 8"
    for column, values in {
        "change": expected(tables, week_8, "CHG"),
        "course[8]": expected(tables, f"{week_8} and DTYPE == ''", "CHG"),
        "grade": grades,
        "times": grades,
        "worst": np.where(np.isnan(grades), np.nan, grades == 3),
    }.items():
        np.testing.assert_array_equal(data.subjects[column], values)
    np.testing.assert_array_equal(
        data.subjects["SCORE.BASE"][1:], expected(tables, week_8, "BASE")[1:]
    )
    assert data.follow_up["os"].time.tolist() == tables["adtte.csv"].AVAL.tolist()
    assert data.follow_up["os"].event.tolist() == (tables["adtte.csv"].CNSR == 0).tolist()
    loaded = load_spec(spec)
    assert [a.endpoint for a in loaded.analyses if loaded.covariates_of(a)] == ["change", "course"]
    assert data.labels["change"] == Label("Change from baseline in Total score, Week 8", "points")
    assert data.labels["course[4]"] == Label("Week 4")
    assert any("SCORE.BASE was missing for 1 subject (S00)" in note for note in data.notes)


def test_each_visit_gets_its_records_and_label(tables):
    spec = plan(change=CHANGE | {"label": "Score"})
    spec["analyses"][0]["for_each"]["visit"] = [8, 4]
    data = read(spec, tables)
    values = expected(tables, "PARAMCD == 'SCORE' and AVISITN == 4", "CHG")
    np.testing.assert_array_equal(data.subjects["change.4"], values)
    assert [data.labels[key].text for key in ("change", "change.4")] == [
        "Score, Week 8",
        "Score, Week 4",
    ]


def test_a_baseline_is_needed_with_an_outcome_and_is_one_value(tables):
    adqs, spec = tables["adqs.csv"], plan(value=CHANGE | {"variable": "AVAL", "baseline": True})
    tables["adqs.csv"] = adqs.assign(BASE=adqs.BASE.where(adqs.USUBJID != "S07"))
    with pytest.raises(DataError, match=r"'SCORE.BASE' is missing for 1 subject \(S07\)"):
        read(spec, tables)
    spec["covariates"] = {"SCORE.BASE": {"type": "numeric", "missing": "median"}}
    assert read(spec, tables).subjects["SCORE.BASE"].notna().all()
    tables["adqs.csv"] = adqs.assign(BASE=adqs.BASE + (adqs.index == 1))
    with pytest.raises(DataError, match="'BASE': changes within a subject"):
        read(spec, tables)


def test_one_parameter_code_in_two_files_has_two_baselines():
    spec = load_spec(plan(one=CHANGE, two=CHANGE | {"dataset": "adqs2.csv"}))
    assert list(map(spec.covariates_of, spec.analyses)) == [
        ["adqs.csv.SCORE.BASE"],
        ["adqs2.csv.SCORE.BASE"],
    ]


def test_the_analysis_flag_may_be_absent_only_if_there_is_no_other(tables):
    adqs, spec = tables["adqs.csv"], plan(change=CHANGE)
    wanted = read(spec, tables).subjects
    tables["adqs.csv"] = adqs.query("ANL01FL == 'Y'").drop(columns="ANL01FL")
    data = read(spec, tables)
    pd.testing.assert_frame_equal(data.subjects, wanted)
    assert any("has no analysis flag" in note for note in data.notes)
    tables["adqs.csv"] = adqs.drop(columns="ANL01FL")
    with pytest.raises(DataError, match="more than one record"):
        read(spec, tables)
    tables["adqs.csv"] = adqs.rename(columns={"ANL01FL": "ANL02FL"})
    with pytest.raises(DataError, match="has no column 'ANL01FL'"):
        read(spec, tables)
    second = read(plan(change=CHANGE | {"records": {"ANL02FL": "Y"}}), tables)
    pd.testing.assert_frame_equal(second.subjects, wanted)


def test_a_data_set_with_other_names_is_renamed(tables):
    wanted, names = read(plan(change=CHANGE), tables).subjects, {"ID": "USUBJID", "DIFF": "CHG"}
    tables["adqs.csv"] = tables["adqs.csv"].rename(columns={"USUBJID": "ID", "CHG": "DIFF"})
    spec = plan(change=CHANGE | {"dataset": {"file": "adqs.csv", "rename": names}})
    pd.testing.assert_frame_equal(read(spec, tables).subjects, wanted)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ({"parameter": "SCOR"}, "`endpoints.change`: it asks for 'SCOR'.* 'GRADE', 'SCORE'"),
        ({"at": 12}, "asks for '12' in column 'AVISITN', and the rows hold '0', '4', '8'"),
        (COURSE | {"visits": [4, 6, 8]}, "have no visit '6'; their AVISITN holds '0', '4', '8'"),
        ({"at": "Wk 8"}, "the rows hold 'Baseline', 'Week 4', 'Week 8'"),
    ],
)
def test_what_the_file_lacks_is_refused_with_what_it_has(tables, edit, words):
    with pytest.raises(DataError, match=words):
        read(plan(change=edit if "type" in edit else CHANGE | edit), tables)


def test_a_registrys_events_are_not_read_backwards(tables):
    spec, names = plan(os=DEATH), {"months": "os.AVAL", "died": "os.CNSR"}
    registry = {"name": "registry", "file": "registry.csv", "rename": names}
    spec["data"]["external"] = [registry]
    tables["registry.csv"] = pd.DataFrame({"USUBJID": [1, 2], "months": [5, 9], "died": [1, 0]})
    with pytest.raises(DataError, match="could be swapped"):
        read(spec, tables)
    registry["recode"] = {"os.CNSR": {1: 0, 0: 1}}
    assert read(spec, tables).follow_up["os"].event.tolist()[-2:] == [True, False]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (CHANGE | {"column": "CHG"}, "column: does not go with `dataset`"),
        (CHANGE | {"parameter": None}, "parameter: is missing"),
        (CHANGE | {"records": {"AVISITN": 4}}, "records.AVISITN: is already chosen by `at`"),
        (CHANGE | {"records": {"AGE": {"mni": 4}}}, "records.AGE.mni: unknown key"),
        (COURSE | {"visits": [4, "Week 8"]}, "visits: mixes numbers"),
        (DEATH | {"at": 4}, "at: unknown key"),
        ({"type": "continuous", "column": "x", "at": 4}, "at: needs the endpoint's `dataset`"),
        ({"type": "count", "column": "x", "baseline": True}, "baseline: needs the endpoint's"),
    ],
)
def test_faults_are_placed_at_the_endpoint(keys, words):
    with pytest.raises(SpecError, match=f"^endpoints.e.{words}"):
        load_spec(plan(e=keys))


def test_the_schema_requires_columns_only_without_a_data_set():
    schema = Spec.model_json_schema()["$defs"]["HazardRatioEndpoint"]
    assert schema["required"] == ["type"]
    assert schema["else"] == {"required": ["time", "event"]}


def test_a_frozen_plan_runs_and_its_package_reproduces(tables, tmp_path, monkeypatch):
    def command(*words):
        done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.output

    monkeypatch.chdir(tmp_path)
    for name, table in tables.items():
        table.to_csv(tmp_path / name, index=False)
    (spec := tmp_path / "study.yaml").write_text(json.dumps(plan(change=CHANGE, course=COURSE)))
    command("freeze", spec)
    command("run", spec, "--out", tmp_path / "run", "--jobs", 1)
    report = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "Week 4: seen" in report
    assert "Visit 4" not in report
    command("package", tmp_path / "run", "--out", tmp_path / "package")
    for folder in ("run", "package"):
        assert "agree" in command("reproduce", tmp_path / folder, "--jobs", 1)


def test_imputed_records_concern_their_own_endpoint_only(tables):
    data = read(plan(change=CHANGE, course=COURSE), tables)
    (text,) = (text for code, text in data.cautions if code == "imputed_records")
    assert "5 records" in text
    assert data.concerning[text] == ["a.change"]
