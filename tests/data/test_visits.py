"""Files with a record for each subject and visit."""

import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML

from regfrt import DataError, SpecError, load_spec
from regfrt.data import prepare
from regfrt.starters.drafting import draft_spec
from tests.endpoints.visits import long_file, spec_of

LONG = long_file()
WIDE = LONG.pivot(index=["id", "arm", "base"], columns="week", values="chg")
COLUMNS = {4: "y4", 8: "y8", 12: "y12"}


def values(table=LONG, folder=None, **keys):
    return prepare(load_spec(spec_of(**keys)), folder, trial=table).outcomes["y"].by_visit


def test_a_long_file_gives_each_subjects_values_by_visit_whatever_its_order():
    np.testing.assert_array_equal(values(LONG.sample(frac=1, random_state=1)), WIDE)


def test_a_wide_file_gives_the_same_by_columns_or_by_renaming():
    wide, none = WIDE.rename(columns=COLUMNS).reset_index(), {"visit": None}
    np.testing.assert_array_equal(
        values(wide, trial=none, endpoint={"column": None, "columns": COLUMNS}), WIDE
    )
    renamed = {"rename": {name: f"chg[{visit}]" for visit, name in COLUMNS.items()}}
    np.testing.assert_array_equal(values(wide, trial=none | renamed), WIDE)


def test_a_joined_file_gives_the_same_and_who_has_no_record_stays(tmp_path):
    LONG[LONG["id"] != 5].drop(columns="arm").to_csv(tmp_path / "visits.csv", index=False)
    join = {"file": "visits.csv", "visit": "week", "columns": ["chg"]}
    subjects = LONG[["id", "arm", "base"]].drop_duplicates()
    found = values(subjects, tmp_path, trial={"visit": None, "join": [join]})
    np.testing.assert_array_equal(
        found, WIDE.mask(WIDE.index.get_level_values("id").to_numpy()[:, None] == [5] * 3)
    )


def with_baseline(table):
    first = table.drop_duplicates("id").assign(week=0, chg=0.0)
    return pd.concat([first, table], ignore_index=True).eval("value = base + chg")


def test_a_change_is_derived_at_each_visit_from_the_baseline_visit():
    table = with_baseline(LONG).drop(columns=["chg", "base"])
    derive = {"derive": {"chg": {"difference": ["value", "value[0]"]}}}
    covariates = {"base": {"type": "numeric", "column": "value[0]"}}
    data = prepare(load_spec(spec_of(data=derive, covariates=covariates)), trial=table)
    np.testing.assert_allclose(data.outcomes["y"].by_visit, WIDE, atol=1e-9)
    assert list(data.subjects["base"]) == list(WIDE.index.get_level_values("base"))


def test_a_subject_with_the_baseline_alone_stays_in_the_flow():
    table = with_baseline(LONG).query("id != 7 or week == 0")
    data = prepare(load_spec(spec_of(trial={"where": {"week": {"min": 4}}})), trial=table)
    assert [step.remaining for step in data.flow] == [48, 48]
    assert list(data.subjects["subject"][data.outcomes["y"].missing]) == ["7"]
    assert any("y is missing for 1 subject (7)" in note for note in data.notes)


def test_the_flow_counts_subjects_beside_their_records():
    (step,) = prepare(load_spec(spec_of()), trial=LONG).flow
    assert (step.label, step.remaining, step.records) == ("Subjects read", 48, len(LONG))


def changed(column, value):
    table = long_file(missed=0).astype({column: object})
    table.loc[(table["id"] == 3) & (table["week"] == 8), column] = value
    return table


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (changed("week", 12), "more than one record for a subject and visit.*3 at visit 12.*'chg'"),
        (changed("week", 10), "none of the visits.*3 at visit 10 .*`data.trial.where`"),
        (changed("week", None), "none of the visits.*3 at no visit"),
        (changed("base", 99), "'base': changes within a subject.*3 at visit 8 .*'99' after"),
        (changed("arm", "placebo"), "'arm': changes within a subject.*3 at visit 8"),
        (changed("chg", "high"), r"'chg\[8\]': no readable number for 1 subject: 3 "),
        (changed("base", "high"), "'base': no readable number for 1 subject: 3 "),
        (LONG.drop(columns="week"), "has no column 'week'"),
        (LONG.drop(columns="chg"), "has no column 'chg'"),
    ],
)
def test_a_fault_is_named_by_subject_and_visit(table, words):
    with pytest.raises(DataError, match=words):
        values(table)


def test_a_covariate_may_be_given_on_one_record_only():
    table = LONG.assign(base=LONG["base"].where(~LONG.duplicated("id", keep="last")))
    assert prepare(load_spec(spec_of()), trial=table).subjects["base"].notna().all()


def test_a_long_file_without_its_visit_key_is_told_of_it():
    with pytest.raises(DataError, match=r"name the column of visits in `data\.trial\.visit`"):
        values(trial={"visit": None})


def test_a_filter_removes_another_visit_and_recode_maps_one():
    assert np.isnan(values(changed("week", 10), trial={"where": {"week": [4, 8, 12]}})[3, 1])
    named = changed("week", "Week 8")
    assert not np.isnan(values(named, trial={"recode": {"week": {"Week 8": 8}}})).any()


def test_imputed_records_draw_a_warning_unless_they_are_filtered_out():
    table = LONG.assign(DTYPE=np.where(LONG.index % 20 == 1, "LOCF", ""))
    ((code, text),) = prepare(load_spec(spec_of()), trial=table).cautions
    assert code == "imputed_records"
    assert f"{(table['DTYPE'] == 'LOCF').sum()} records as derived or imputed ('LOCF')" in text
    assert not prepare(load_spec(spec_of(trial={"where": {"DTYPE": ""}})), trial=table).cautions


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"endpoint": {"at": 9}}, "9 is none of the visits"),
        ({"endpoint": {"visits": [8, 4]}}, "in order of time"),
        ({"endpoint": {"visits": [4, 4.0]}}, "listed twice"),
        ({"endpoint": {"columns": COLUMNS}}, "either `column`, or `columns`"),
        ({"endpoint": {"column": None, "columns": {4: "a", 8: "b"}}}, "one for each of the visits"),
        ({"endpoint": {"column": "arm"}}, "is the randomized arm"),
        ({"data": {"subject": None}}, "visit: needs subject identifiers"),
        ({"covariates": {"x": {"type": "numeric", "column": "chg[4]"}}}, "is the outcome"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(keys, words):
    with pytest.raises(SpecError, match=words):
        load_spec(spec_of(**keys))


def test_a_draft_finds_the_visits_the_baseline_and_the_arm_by_its_values(tmp_path):
    table = with_baseline(LONG).rename(columns={"arm": "given"}).drop(columns=["pair", "clinic"])
    table.to_csv(tmp_path / "long.csv", index=False)
    content = YAML(typ="safe").load(draft_spec(tmp_path / "long.csv", tmp_path))
    assert content["data"]["arm"] == {"column": "given", "treated": "drug", "control": "placebo"}
    assert set(content["covariates"]) == {"site", "base"}
    found = prepare(load_spec(content), tmp_path).outcomes["main"].by_visit
    np.testing.assert_array_equal(found, WIDE)
