"""`init --from` a folder, on simulated data sets that follow ADaM."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from regfrt import load_spec
from regfrt.data import prepare
from tests.commands.test_starting import regfrt

SIZE = 60
SUBJECTS = [f"S-{number:02}" for number in range(SIZE)]
DOSES = {"Placebo": 0, "Low": 54, "High": 81}


def adsl(arms=DOSES):
    names = np.resize(list(arms), SIZE)
    columns = {"STUDYID": "SIM-1", "USUBJID": SUBJECTS, "TRT01P": names}
    columns |= {"TRT01PN": [arms[name] for name in names], "AGE": 50 + np.arange(SIZE) % 17}
    columns |= {"SEX": np.resize([*"FMMFM"], SIZE), "BMIBL": [np.nan, *range(1, SIZE)]}
    return pd.DataFrame(columns | {"EFFFL": ["N"] * 4 + ["Y"] * (SIZE - 4), "DTHFL": "Y"})


def records(code, visits=(0, 8, 24), **columns):
    frame = pd.DataFrame(
        [(subject, code, visit) for subject in SUBJECTS for visit in visits],
        columns=["USUBJID", "PARAMCD", "AVISITN"],
    )
    frame["AVISIT"] = [
        {0: "Baseline", 99: "End of Treatment"}.get(at, f"Week {at}") for at in frame["AVISITN"]
    ]
    frame["AVAL"] = np.random.default_rng(1).normal(20, 4, len(frame)).round(1)
    frame["BASE"] = frame.groupby("USUBJID")["AVAL"].transform("first")
    frame["CHG"] = (frame["AVAL"] - frame["BASE"]).where(frame["AVISITN"] > 0)
    return frame.assign(**{"ANL01FL": "Y", "DTYPE": ""} | columns)


def draft(folder, **data_sets):
    (folder / "adam").mkdir(exist_ok=True)
    for name, frame in data_sets.items():
        frame.to_csv(folder / "adam" / f"{name}.csv", index=False)
    return regfrt("init", folder / "spec.yaml", "--from", folder / "adam")


def checked(folder, **data_sets):
    """The spec and the text of a draft, which must pass `regfrt check` as it stands."""
    for done in (draft(folder, **data_sets), regfrt("check", folder / "spec.yaml")):
        assert done.exit_code == 0, done.output
    return load_spec(folder / "spec.yaml"), (folder / "spec.yaml").read_text()


def test_a_draft_has_the_arms_sets_and_an_analysed_endpoint_for_each_parameter(tmp_path):
    score, once = records("SCORE", (0, 8, 24, 99)), records("ONCE", (0, 8))
    score.loc[2, "DTYPE"] = once.loc[1, "DTYPE"] = "LOCF"
    response = records("RESP", (24,), AVALC=np.resize([*"YNNYN"], SIZE), BASE=None, CHG=None)
    times = pd.DataFrame({"USUBJID": SUBJECTS, "PARAMCD": "OS", "AVAL": range(1, SIZE + 1)})
    spec, text = checked(
        tmp_path,
        ADSL=adsl(),
        adqs=pd.concat([score, once, response]),
        adtte=times.assign(CNSR=np.resize([0, 0, 0, 1], SIZE)),
        adae=times[["USUBJID"]].assign(AETERM="Headache"),
    )
    arm = spec.data.arm
    assert (arm.treated, arm.control, arm.other, arm.doses) == ("High", "Placebo", ["Low"], DOSES)
    assert {name: members.where for name, members in spec.analysis_sets.items()} == {
        "efficacy": {"EFFFL": "Y"}
    }
    assert spec.covariates.keys() - spec.adjustable == {"AGE", "SEX"}
    kinds = {
        "score": "repeated_measures",
        "once": "continuous",
        "resp": "binary",
        "os": "hazard_ratio",
    }
    assert {name: endpoint.type for name, endpoint in spec.endpoints.items()} == kinds
    assert spec.endpoints["score"].visits == [8, 24]
    assert spec.covariates_of(spec.primary) == ["SCORE.BASE"]
    assert [analysis.id for analysis in spec.analyses] == [
        f"{name}.{dose}" for name in kinds for dose in ("High", "Low")
    ]
    expected = once.query("AVISITN == 8")["CHG"].to_numpy()[1:]
    found = prepare(spec, tmp_path).subjects["once"].dropna()
    assert found.tolist() == pytest.approx(expected)
    assert "# adae.csv is left out, since it has no PARAMCD." in text
    assert "GUESS" not in text


def test_a_draft_does_not_depend_on_who_is_in_which_arm(tmp_path):
    texts, subjects = [], adsl()
    for order in (SUBJECTS, SUBJECTS[::-1]):
        draft(tmp_path, adsl=subjects.assign(USUBJID=order), adqs=records("SCORE"))
        texts.append((tmp_path / "spec.yaml").read_text())
        (tmp_path / "spec.yaml").unlink()
    assert texts[0] == texts[1]


def test_further_parameters_and_those_that_need_a_filter_are_comments(tmp_path):
    twice = pd.concat([records("TWICE")] * 2)
    several = pd.concat([twice, *(records(f"Q{number}") for number in range(5))])
    spec, text = checked(tmp_path, adsl=adsl(), adlb=records("ALT"), adqs=several)
    assert list(spec.endpoints) == [f"q{number}" for number in range(5)]
    assert "add `records` that leave one for each USUBJID and AVISITN" in text
    assert "  # alt:\n" in text
    assert "  # - id: alt\n" in text


@pytest.mark.parametrize(
    ("arms", "control", "guessed"),
    [
        ({"B": 1, "A": 2}, "B", True),
        ({"Placebo": 0, "Low": 1, "High": 2}, "Placebo", False),
        ({"Long " * 12 + "name": 1, "Short": 2, "Placebo": 3}, "Placebo", False),
        ({"Active": 1, "Placebo": 2, "Screen Failure": 9}, "Placebo", False),
    ],
)
def test_codes_are_no_doses_and_a_guessed_control_is_marked(tmp_path, arms, control, guessed):
    spec, text = checked(tmp_path, adsl=adsl(arms), adqs=records("SCORE"))
    assert (spec.data.arm.control, spec.data.arm.doses, "GUESS" in text) == (control, {}, guessed)
    assert set(spec.data.arm.values()) == arms.keys() - {"Screen Failure"}


def test_of_one_data_set_in_two_formats_the_choice_is_stated(tmp_path):
    (tmp_path / "adam").mkdir()
    adsl().to_csv(tmp_path / "adam" / "adsl.csv.gz", index=False)
    adsl().to_parquet(tmp_path / "adam" / "adsl.parquet")
    (tmp_path / "adam" / "define.json").write_text("{}")
    spec, text = checked(tmp_path, adqs=records("SCORE").drop(columns=["AVISITN", "ANL01FL"]))
    assert Path(spec.data.trial.file).name == "adsl.parquet"
    assert "# adsl.parquet is read, and not adsl.csv.gz" in text
    assert "# define.json is left out, since it cannot be read" in text
    assert spec.endpoints["score"].visits == ["Week 8", "Week 24"]


@pytest.mark.parametrize(
    ("data_sets", "words"),
    [
        ({}, "it holds no data set"),
        ({"adqs": records("SCORE")}, "has no ADSL"),
        ({"adsl": adsl()}, "has no parameter from which an endpoint can be drafted"),
        ({"adsl": adsl().drop(columns="TRT01P")}, "has no TRT01P"),
        ({"adsl": adsl({"Active": 1})}, "the number of arms in TRT01P is 1"),
    ],
)
def test_a_folder_that_gives_no_draft_is_refused(tmp_path, data_sets, words):
    done = draft(tmp_path, **data_sets)
    assert done.exit_code == 2
    assert words in " ".join(done.stderr.split())
    assert not (tmp_path / "spec.yaml").exists()
