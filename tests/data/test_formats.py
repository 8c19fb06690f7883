import gzip
import io
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

import regfrt
from regfrt.data import limits, prepare, read_file
from regfrt.data.prepared import Label
from tests.data import saving
from tests.data.saving import SAVERS
from tests.data.study import (
    as_csv,
    assert_same,
    from_file,
    from_frames,
    notes,
    plan,
    refusal,
    registry,
    tidy_values,
    trial,
    with_cells,
)

BINARY = [ending for ending in SAVERS if ending not in ("csv", "tsv")]


def analyze(folder, ending):
    sources = []
    for name, frame in [("trial", trial()), ("registry", registry())]:
        (folder / f"{name}.{ending}").write_bytes(SAVERS[ending](frame))
        sources.append({"file": str(folder / f"{name}.{ending}")})
    full = {"borrowing": "full", "exact_ci": False}
    analyses = [
        {"id": "score", "endpoint": "score", "role": "primary", **full},
        {"id": "survival", "endpoint": "survival", **full},
    ]
    spec = plan(*sources, matching={"ratio": 1}, analyses=analyses, inference={"draws": 19})
    return regfrt.analyze(spec, engine="reference", jobs=1)


@pytest.fixture(scope="module")
def from_csv(tmp_path_factory):
    return analyze(tmp_path_factory.mktemp("csv"), "csv")


@pytest.mark.parametrize("ending", SAVERS)
def test_every_format_gives_the_same_data_and_results(ending, tmp_path, from_csv):
    results = analyze(tmp_path, ending)
    assert_same(results.data, from_frames(trial(), registry(), matching={"ratio": 1}))
    assert tidy_values(results.data.tidy) == tidy_values(from_csv.data.tidy)
    assert results.analyses == from_csv.analyses


def test_the_tests_own_sas7bdat_is_one_for_an_independent_reader():
    stream = io.BytesIO(saving.sas7bdat(trial()))
    found = pd.read_sas(stream, format="sas7bdat", encoding="utf-8")
    pd.testing.assert_frame_equal(found, trial(), check_dtype=False)


@pytest.mark.parametrize("ending", ["v5.xpt", "v8.xpt", "sas7bdat", "json", "dta"])
def test_labels_and_units_come_from_the_file(ending):
    labels = {"weight": "Body weight (kg)", "stage": "Stage (TNM)", "y": "Pain score"}
    data = from_file(SAVERS[ending](trial(), labels), f"trial.{ending}")
    assert data.labels["weight"] == Label("Body weight", "kg")
    assert data.labels["stage"] == Label("Stage (TNM)")
    assert data.labels["score"] == Label("Pain score")
    assert data.labels["age"] == Label("age")


def test_special_missing_values_of_a_transport_file_are_noted():
    content = saving.xpt(trial())
    assert content.count(b"." + bytes(7)) == 1
    data = from_file(content.replace(b"." + bytes(7), b"A" + bytes(7)), "trial.xpt")
    assert_same(data, from_frames(trial()))
    assert "special missing values .A in 'weight'" in notes(data)


def test_a_transport_file_in_a_windows_code_page():
    content = saving.xpt(trial()).replace("Zürich".encode(), "Zürich ".encode("cp1252"))
    data = from_file(content, "trial.xpt")
    assert_same(data, from_frames(trial()))
    assert "Windows-1252" in notes(data)
    assert_same(data, from_file(content, "trial.xpt", {"encoding": "cp1250"}))


def test_a_transport_file_with_two_data_sets_is_refused():
    content = saving.xpt(trial())
    assert "several data sets" in refusal(from_file, content + content[240:], "trial.xpt")


def test_stata_value_labels_serve_as_levels():
    coded = trial().assign(arm=lambda frame: (frame.arm == "Placebo").astype(int))
    content = saving.stata(coded, variable_value_labels={"arm": {0: "Active", 1: "Placebo"}})
    assert_same(from_file(content, "trial.dta"), from_frames(trial()))


def test_a_workbook_of_several_sheets_needs_a_name():
    content = saving.workbook({"Old": registry(), "Final": trial()}, startrow=2, startcol=1)
    assert "`data.trial.sheet`" in refusal(from_file, content, "trial.xlsx")
    assert "did you mean 'Final'" in refusal(from_file, content, "trial.xlsx", {"sheet": "Finals"})
    assert_same(from_file(content, "trial.xlsx", {"sheet": "Final"}), from_frames(trial()))


def test_a_sheet_of_remarks_is_passed_over():
    remarks = pd.DataFrame({"Column": ["id", "age"], "Meaning": ["Subject", "Years"]})
    data = from_file(saving.workbook({"Read me": remarks, "Data": trial()}), "trial.xlsx")
    assert "read sheet 'Data'" in notes(data)
    twice = saving.workbook({"Read me": remarks, "Data": trial().iloc[[0, 0, 1]]})
    assert "007 (rows 2, 3). They are identical" in refusal(from_file, twice, "trial.xlsx")


def test_errors_in_a_sheet_are_noted():
    content = saving.workbook({"Data": with_cells(trial(), weight={2: "#DIV/0!"})})
    assert "cell with an error" in notes(from_file(content, "trial.xlsx"))


def test_a_sheet_may_mix_numbers_and_text_in_a_column():
    frame = with_cells(trial(), y={0: 1.234, 1: "2,5"}, id={3: 4}, stage={0: " 1 "})
    data = from_file(saving.workbook({"Data": frame}), "trial.xlsx")
    expected = with_cells(trial(), y={0: 1.234, 1: 2.5}, stage={0: 1})
    assert_same(data, from_frames(expected))


@pytest.mark.parametrize("ending", ["xlsx", "v5.xpt", "parquet", "dta"])
def test_dates_reach_the_design_in_iso_form(ending):
    frame = trial().assign(day=[date(2024, 2, 1)] * 14 + [date(2024, 3, 4)] * 16)
    design = {"design": "stratified", "strata": ["day"]}
    data = from_file(SAVERS[ending](frame), f"trial.{ending}", randomization=design)
    assert set(data.design_values["day"]) == {"2024-02-01", "2024-03-04"}


def test_a_date_is_no_number():
    frame = with_cells(trial(), y={1: datetime(2024, 3, 1)})
    message = refusal(from_file, saving.workbook({"Data": frame}), "trial.xlsx")
    assert "no readable number for 1 subject: 2 (row 3: '2024-03-01')" in message


def test_data_frames_of_any_dtype():
    frame = trial().convert_dtypes().astype({"region": "category", "died": "boolean"})
    assert_same(from_frames(frame.set_index("id")), from_frames(trial()))


def test_long_numeric_identifiers_stay_apart():
    data = from_frames(trial().assign(id=2**60 + np.arange(30)))
    assert data.subjects["subject"].tolist() == [str(2**60 + n) for n in range(30)]


@pytest.mark.parametrize("ending", BINARY)
def test_a_truncated_file_is_refused(ending):
    content = SAVERS[ending](trial())
    for length in [3, 90, len(content) // 2, len(content) // 160 * 80, len(content) - 101]:
        assert refusal(from_file, content[:length], f"trial.{ending}").startswith("trial.")


def test_a_transport_file_cut_between_records_is_refused():
    assert "ends within a row" in refusal(from_file, saving.xpt(trial())[:-160], "trial.xpt")


def test_truncated_text_is_refused():
    text = as_csv(trial())
    assert "header has 9 fields, but row 31 has 7" in refusal(
        from_file, text[: text.rindex(",") - 6]
    )
    assert "not text in utf-16" in refusal(from_file, text.encode("utf-16")[:-1])
    assert "no line break" in notes(from_file(text.rstrip()))


@pytest.mark.parametrize("ending", SAVERS)
def test_empty_files_are_refused(ending):
    assert "is empty" in refusal(from_file, b"", f"trial.{ending}")
    assert "no rows" in refusal(from_file, SAVERS[ending](trial()[:0]), f"trial.{ending}")


@pytest.mark.parametrize("ending", BINARY)
def test_mislabelled_files_are_refused(ending):
    content = SAVERS[ending](trial())
    message = refusal(from_file, content, "trial.csv")
    assert "should be delimited text" in message
    stated = message.removesuffix(".").rpartition("`data.trial.format`: ")[2]
    assert len(from_file(content, "trial.csv", {"format": stated}).subjects) == 30
    assert "correct its extension" in refusal(from_file, as_csv(trial()), f"trial.{ending}")


@pytest.mark.parametrize(
    ("content", "name", "expected"),
    [
        (gzip.compress(b"id,arm\n"), "trial.csv", "compressed"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "trial.xlsx", "Save it as xlsx"),
        (b"**COMPRESSED** **COMPRESSED**", "trial.xpt", "PROC CPORT"),
        (b"<!DOCTYPE html><p>Sign in", "trial.csv", "web page"),
        (b"\n \n", "trial.csv", "holds no data"),
        (b'[{"id": 1}]', "trial.json", "not CDISC Dataset-JSON"),
        (saving.dataset_json(trial(), records=31), "trial.json", "`records`"),
        (saving.dataset_json(trial(), datasetJSONVersion="2.0"), "trial.json", "version '2.0'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_content_is_named(content, name, expected):
    assert expected in refusal(from_file, content, name)


@pytest.mark.parametrize(
    ("what", "ending"),
    [
        *(("rows", ending) for ending in SAVERS),
        *(("columns", ending) for ending in SAVERS),
        ("bytes", "csv"),
        ("bytes of XML or JSON", "json"),
        ("bytes of XML or JSON", "xlsx"),
        ("cells in a sheet", "xlsx"),
    ],
)
def test_limits(what, ending, tmp_path, monkeypatch):
    path = tmp_path / f"trial.{ending}"
    path.write_bytes(SAVERS[ending](trial()))
    monkeypatch.setitem(limits.LIMITS, what, 8)
    assert f"{what} exceed the limit of 8" in refusal(read_file, path)


def test_absent_and_changed_files_are_refused(tmp_path):
    spec = regfrt.load_spec(plan({"file": "data\\trial.csv", "sha256": "0" * 64}))
    assert "no such file" in refusal(prepare, spec, tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "trial.csv").write_bytes(SAVERS["csv"](trial()))
    assert "the spec pins 000" in refusal(prepare, spec, tmp_path)
    assert "not supplied" in refusal(prepare, spec, files={})


def test_a_file_is_previewed_without_a_spec(tmp_path):
    text = "Export of May\n\n" + as_csv(trial(), sep=";", decimal=",")
    (tmp_path / "trial.csv").write_bytes(text.encode("cp1252"))
    frame = read_file(tmp_path / "trial.csv").frame
    pd.testing.assert_frame_equal(frame, trial(), check_dtype=False)


def test_midnight_in_a_time_zone_stays_a_time(tmp_path):
    times = pd.to_datetime(["2024-01-08T00:00", "2024-01-11T01:00"]).tz_localize("UTC")
    pd.DataFrame({"enrolled": times}).to_parquet(tmp_path / "times.parquet")
    assert read_file(tmp_path / "times.parquet").frame["enrolled"].tolist() == [
        "2024-01-08T00:00:00+00:00",
        "2024-01-11T01:00:00+00:00",
    ]
