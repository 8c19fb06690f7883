"""Text files as people, Windows and spreadsheets save them."""

import csv

import pytest

from tests.data.study import (
    COVARIATES,
    as_csv,
    assert_same,
    from_file,
    from_frames,
    notes,
    refusal,
    trial,
    with_cells,
)

CLEAN = as_csv(trial())
GERMAN = as_csv(trial(), sep=";", decimal=",")
HEADER, BODY = CLEAN.split("\n", 1)

FORMS = {
    "byte-order mark": (CLEAN.encode("utf-8-sig"), "UTF-8"),
    "UTF-16": (CLEAN.encode("utf-16"), "UTF-16"),
    "UTF-16 unmarked": (CLEAN.encode("utf-16-be"), "UTF-16-BE"),
    "code page": (CLEAN.encode("cp1252"), "Windows-1252"),
    "decomposed accents": (CLEAN.replace("ü", "u\u0308"), "as 'Zürich'"),
    "semicolons": (GERMAN, "semicolons"),
    "decimal commas": (GERMAN, "decimal comma"),
    "quoted decimal commas": (as_csv(trial(), decimal=","), "decimal comma"),
    "Excel's hint": ("sep=;\n" + GERMAN, "row 2 as the header"),
    "CRLF": (CLEAN.replace("\n", "\r\n"), ""),
    "CR": (CLEAN.replace("\n", "\r"), ""),
    "all quoted": (as_csv(trial(), quoting=csv.QUOTE_ALL), ""),
    "title": ("Study 12; id, as of May\n\n" + CLEAN, "row 3 as the header"),
    "empty rows": (f"{HEADER}\n\n,,,,,,,,\n{BODY}  \n", "skipped 3 rows"),
    "trailing delimiter": (CLEAN.replace("\n", ",\n"), ""),
    "spaces": (CLEAN.replace(",", " ,\u00a0"), "removed spaces around values of 'arm'"),
    "header case": (f"{HEADER.upper()}\n{BODY}", "headers 'AGE'"),
    "level case": (CLEAN.replace("Active", "ACTIVE", 3), "'ACTIVE' as 'Active'"),
    "1.0": (as_csv(trial().astype({"stage": float, "died": float})), "'1.0' as '1'"),
    "TRUE": (as_csv(trial().astype({"died": bool})), "'True' as '1'"),
    "minus sign": (CLEAN.replace("-", "\u2212"), ""),
    "SAS missing": (as_csv(trial(), na_rep="."), "'.' as missing"),
    "SAS special missing": (as_csv(trial(), na_rep=".A"), "'.A' as missing"),
    "R missing": (as_csv(trial(), na_rep="NA"), "'NA' as missing"),
}


@pytest.fixture(scope="module")
def clean():
    return from_frames(trial())


@pytest.mark.parametrize("form", FORMS)
def test_the_result_is_that_of_the_clean_file(form, clean):
    content, note = FORMS[form]
    data = from_file(content)
    assert_same(data, clean)
    assert note in notes(data)


def test_a_clean_file_needs_no_reading():
    assert "trial.csv" not in notes(from_file(CLEAN))


def test_stated_options(clean):
    text = "id~arm~age~weight~region~stage~y~time~died\n" + as_csv(trial(), sep="~", na_rep="-99")
    options = {"delimiter": "~", "header_row": 2, "encoding": "cp850", "missing_values": [-99]}
    assert_same(from_file(text.encode("cp850"), options=options), clean)


def test_another_code_page_is_named_as_the_likely_cause():
    content = CLEAN.replace("Zürich", "Львів").encode("cp1251")
    covariates = {"region": {"type": "categorical", "levels": ["NA", "None", "Львів"]}}
    assert "`data.trial.encoding`" in refusal(from_file, content, covariates=covariates)
    data = from_file(content, options={"encoding": "cp1251"}, covariates=covariates)
    assert (data.subjects["region"] == "Львів").sum() == (trial()["region"] == "Zürich").sum()


def outcomes(cells, sep=",", options=None):
    """Read these cells as the outcome of a file that has no other numbers."""
    rows = [f'{n}{sep}{"Active" if n % 2 else "Placebo"}{sep}"{y}"' for n, y in enumerate(cells)]
    text = "\n".join([f"id{sep}arm{sep}y", *rows, ""])
    endpoints = {"y": {"type": "continuous", "column": "y"}}
    data = from_file(text, options=options, covariates={}, endpoints=endpoints)
    return data.subjects["y"].tolist()


@pytest.mark.parametrize(
    ("cells", "sep"),
    [
        (["1,234", "12"], ","),
        (["1,234", "12"], ";"),
        (["1.234", "12"], ";"),
        (["1.234", "12"], "\t"),
        (["1,234", "1.5"], ","),
        (["1.234", "1,5"], ";"),
        (["1,5", "1.5"], ";"),
    ],
)
def test_an_ambiguous_number_is_refused_with_the_key_that_settles_it(cells, sep):
    message = refusal(outcomes, cells, sep)
    assert f"(row 2: '{cells[0]}')" in message
    assert "`data.trial.decimal`" in message


@pytest.mark.parametrize(
    ("cells", "decimal", "expected"),
    [
        (["1,234", "12"], ".", [1234, 12]),
        (["1,234", "12"], ",", [1.234, 12]),
        (["1.234", "1,5"], ",", [1234, 1.5]),
        (["1,234", "0,125"], None, [1.234, 0.125]),
        (["1,234", "2,345.5"], None, [1234, 2345.5]),
        (["1.234", "2.345,5"], None, [1234, 2345.5]),
        (["1 234,5", "+2e3"], None, [1234.5, 2000]),
        (["\u22120.35", "1"], None, [-0.35, 1]),
        (["+.5", "5."], None, [0.5, 5]),
    ],
)
def test_the_spec_or_the_file_settles_it(cells, decimal, expected):
    assert outcomes(cells, ";", {"decimal": decimal}) == expected


@pytest.mark.parametrize("cell", ["12,34.5", "1_000", "inf", "1e999", "<5", "5 kg", "0x10"])
def test_what_is_no_number_is_refused(cell):
    assert f"(row 2: '{cell}')" in refusal(outcomes, [cell, "1"], options={"decimal": "."})


def test_an_open_quotation_mark_does_not_swallow_subjects():
    text = as_csv(trial().assign(comment="none")).replace("none", '"5 inches', 1)
    assert "row 2 has a stray or unclosed quotation mark" in refusal(from_file, text)


def test_rows_keep_their_numbers_below_text_of_several_lines():
    frame = with_cells(trial().assign(comment=""), comment={0: "two\nlines"}, age={1: 7})
    assert "2 (row 4: '7')" in refusal(from_file, as_csv(frame))


def test_an_unquoted_decimal_comma_does_not_shift_the_columns():
    assert "row 2 has 10" in refusal(from_file, CLEAN.replace(".", ",", 1))


def test_a_repeated_header_is_refused_only_if_it_is_needed(clean):
    twice = as_csv(trial().assign(a=1, b=2))
    assert_same(from_file(twice.replace(",a,b", ",a,a")), clean)
    assert "'age' occurs 2 times" in refusal(from_file, twice.replace(",a,b", ",age,b"))


def test_na_among_text_levels_is_missing_only_when_the_spec_says_so():
    region = {"type": "categorical", "levels": ["None", "Zürich"], "missing": "mode"}
    covariates = COVARIATES | {"region": region}
    assert "`data.trial.missing_values`" in refusal(from_file, CLEAN, covariates=covariates)
    data = from_file(CLEAN, options={"missing_values": ["NA"]}, covariates=covariates)
    assert "'NA' as missing" in notes(data)


def test_levels_that_the_spec_tells_apart_by_case_stay_apart():
    frame = trial().assign(grade=["a", "A", "A"] * 10)
    covariates = {"grade": {"type": "categorical", "levels": ["a", "A"]}}
    subjects = from_frames(frame, covariates=covariates).subjects
    assert subjects["grade"].value_counts().to_dict() == {"A": 20, "a": 10}


def test_identifiers_lose_decimals_only_if_all_are_whole():
    whole = from_frames(trial().assign(id=[f"{n}.0" for n in range(30)]))
    assert whole.subjects["subject"].tolist() == list(map(str, range(30)))
    dotted = [f"1.{n}" for n in range(30)]
    assert from_frames(trial().assign(id=dotted)).subjects["subject"].tolist() == dotted
