"""Sections 14.1 and 14.2: the subjects, one table for each question, and their figures."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regfrt
from regfrt.errors import SpecError
from regfrt.report import main_tables
from regfrt.report.assembly import report_values
from regfrt.report.context import Context
from regfrt.report.tables.contents import keys_in, numbered_tables

LINEAR = {"borrowing": "none", "estimator": "least_squares", "exact_ci": False}


@pytest.fixture(scope="module")
def trial():
    random, size = np.random.default_rng(4), 60
    frame = pd.DataFrame({"id": range(size), "dose": np.resize([0, 10, 20], size)})
    frame["before"] = random.normal(50, 8, size).round()
    frame["after"] = frame["before"] + frame["dose"] / 5 + random.normal(0, 3, size).round()
    frame["sex"] = np.resize(list("FFMM"), size)
    frame["why"] = ["Adverse event"] * 4 + ["Moved", "COMPLETED"] + [""] * (size - 6)
    return frame.assign(kept=np.where(frame["id"] < 5, "N", "Y"), gone=1 * (frame["id"] == 59))


def spec_of(**sections):
    arm = {"column": "dose", "treated": 20, "control": 0, "other": [10]}
    arm |= {"doses": {0: 0, 10: 10, 20: 20}, "labels": {0: "Placebo", 10: "Low", 20: "High"}}
    return {
        "spec_version": 1,
        "study": {"id": "DOSES", "simulated": True},
        "data": {
            "subject": "id",
            "arm": arm,
            "disposition": "why",
            "trial": {"exclude": [{"where": {"gone": 1}, "reason": "No consent"}]},
            "derive": {"change": {"difference": ["after", "before"]}},
        },
        "covariates": {
            "before": {"type": "numeric", "label": "Baseline score"},
            "sex": {"type": "categorical", "levels": ["F", "M"], "label": "Sex", "adjust": False},
        },
        "endpoints": {
            "y": {"type": "continuous", "column": "change", "baseline": "before", "label": "Gain"}
        },
        "analysis_sets": {"kept": {"where": {"kept": "Y"}, "label": "Per protocol"}},
        "inference": {"draws": 39},
        "analyses": [
            LINEAR | {"id": "low", "role": "secondary", "treated": 10, "by": ["sex"]},
            LINEAR | {"id": "high", "role": "primary", "by": ["sex"]},
            LINEAR | {"id": "crude", "role": "sensitivity", "covariates": []},
            LINEAR | {"id": "pp", "role": "sensitivity", "analysis_set": "kept"},
        ],
        "multiplicity": {"method": "fixed_sequence", "analyses": ["high", "low"]},
    } | sections


@pytest.fixture(scope="module")
def results(trial):
    return regfrt.analyze(spec_of(), trial, jobs=1)


@pytest.fixture(scope="module")
def values(results, draft):
    return report_values(results, draft)


def rows_of(table):
    return {row[0].strip(): row[1:] for row in table.rows}


def words_in(figure):
    return [" ".join(text.split()) for text in re.findall("<text[^>]*>([^<]*)", figure.svg)]


def test_the_sets_and_the_disposition_count_everyone_randomized(results):
    tables = main_tables(results)
    assert tables["sets"].columns[1:] == [
        *(f"{arm}\n(N = 20)" for arm in ("Placebo", "Low", "High")),
        "Total\n(N = 60)",
    ]
    sets, left = rows_of(tables["sets"]), rows_of(tables["disposition"])
    assert sets["Not excluded"][2:] == ["19 (95.0%)", "59 (98.3%)"]
    assert sets["Per protocol"] == ["18 (90.0%)", "18 (90.0%)", "18 (90.0%)", "54 (90.0%)"]
    assert list(left) == ["Completed", "Left", "Adverse event", "Moved"]
    assert left["Adverse event"] == ["2 (10.0%)", "1 (5.0%)", "1 (5.0%)", "4 (6.7%)"]
    assert left["Completed"][-1] == "55 (91.7%)"


def test_the_flow_diagram_accounts_for_each_arm(values):
    (diagram,) = values["figures"]["disposition"]
    words = words_in(diagram)
    assert words[words.index("High (n = 20)") :] == [
        *("High (n = 20)", "Left the trial (n = 1)", "Adverse event: 1"),
        *("Not analysed (n = 1)", "No consent: 1", "Analysed (n = 19)"),
    ]


def test_the_flow_diagram_has_the_external_controls(rich, draft):
    (diagram,) = report_values(rich, draft)["figures"]["sets"]
    words = words_in(diagram)
    assert "External controls (n = 50)" in words
    assert f"Borrowed: {rich.primary.borrowed}" in words


def test_comparisons_by_one_method_share_a_table_with_the_arms_as_columns(results, trial):
    table = main_tables(results)["question/high"]
    assert (table.number, table.title) == ("14.2.1", "Gain: primary analysis")
    assert table.source.endswith("analysis high, low")
    after = trial.query("gone == 0").groupby("dose")["after"]
    labels = [row[0].strip() for row in table.rows]
    assert table.rows[labels.index("Value") + 1][1:] == [
        f"{mean:.1f} ({sd:.2f})" for mean, sd in zip(after.mean(), after.std(), strict=True)
    ]
    rows = rows_of(table)
    assert rows["p, randomization test (exact) [2]"] == [
        "",
        *(f"{results[name].p_value:.4f}" for name in ("low", "high")),
    ]
    # Each comparison has a model of its own here, and so another mean for the placebo.
    assert rows["Least-squares mean (SE) [1]\nLow against Placebo"][2] == ""
    assert "High against Placebo" in "".join(rows)


def test_a_further_method_has_the_figures_of_the_t_test(results, trial):
    rows = rows_of(main_tables(results)["further/high"])
    arms = (trial.query(f"gone == 0 and dose == {dose}").eval("after - before") for dose in (20, 0))
    low, high = stats.ttest_ind(*arms).confidence_interval()
    assert rows["95% CI (Student's t)"] == ["", f"({low:.2f}, {high:.2f})"]


@pytest.mark.parametrize("study", ["results", "rich", "broad"])
def test_no_table_of_the_study_report_has_more_than_three_footnotes(request, study):
    found = request.getfixturevalue(study)
    tables = numbered_tables(Context(found.spec, found))
    for key in keys_in(tables, "14.2."):
        assert len(tables[key].footnotes) <= 3, key
        assert "Trial treated" not in str(tables[key].columns)


def test_the_forest_plots_have_counts_estimates_and_an_overall_row(values, results):
    (by_analysis,) = values["figures"]["question/pp"]
    (by_subgroup,) = values["figures"]["levels/high/sex"]
    result = results.primary
    overall = ["19 / 20", f"{result.estimate:.2f} ({result.ci[0]:.2f}, {result.ci[1]:.2f})"]
    for figure in (by_analysis, by_subgroup):
        assert set(overall) <= set(words_in(figure))
    assert "18 / 18" in words_in(by_analysis)
    assert f"Interaction p: {result.subgroups[0].p_interaction:.4f}" in words_in(by_subgroup)


def test_a_single_analysis_has_no_forest_plot(plain, draft):
    figures = report_values(plain, draft)["figures"]
    assert not [key for key in figures if key.startswith(("question/", "further/"))]


def test_the_synopsis_has_the_results_in_their_order_of_testing(values):
    page = values["page"]
    assert [row[0] for row in page.table.rows] == [
        *("Gain", "High against Placebo (primary)", "Low against Placebo"),
        *("Sensitivity and supplementary analyses", "Least-squares ANCOVA, unadjusted"),
        "Least-squares ANCOVA; Per protocol",
    ]
    assert "the same in 2 of 2 further analyses" in dict(page.paragraphs)["Sensitivity"]


def test_a_warning_stands_in_full_beside_the_first_table_that_it_concerns(rich):
    tables = numbered_tables(Context(rich.spec, rich))
    beside = [text for key in keys_in(tables, "14.2.") for text in tables[key].warnings]
    assert rich.summary.warnings()
    for warning in rich.summary.warnings():
        assert sum(text.endswith(warning) for text in beside) == 1


def test_a_spec_sets_numbers_and_titles_and_the_others_make_room():
    headings = {"low": {"number": "14.2.2", "title": "Main"}, "high/sex": {"number": "14-3.08"}}
    tables = numbered_tables(Context(regfrt.load_spec(spec_of(tables=headings))))
    numbers = [tables[key].number for key in keys_in(tables, "14.2.")]
    assert numbers == ["14.2.2", "14.2.1", "14.2.3", "14-3.08", "14.2.4"]
    assert tables["question/high"].title == "Main"


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ({"hihg": {"title": "A"}}, "`hihg` is no analysis and no table"),
        ({"high": {"title": "A"}, "low": {"title": "B"}}, "same table as `high`"),
        ({"high": {"number": "1"}, "pp": {"number": "1"}}, "`high` has this number too"),
    ],
)
def test_headings_that_conflict_are_refused(headings, message):
    with pytest.raises(SpecError, match=message):
        regfrt.load_spec(spec_of(tables=headings))


def test_the_plan_has_objectives_sets_and_the_analyses_by_role(plan_prose):
    words = plan_prose(regfrt.load_spec(spec_of(objectives={"secondary": ["To find the dose."]})))
    assert "Primary Gain: to show that the mean differs between High and Placebo." in words
    assert "Secondary To find the dose." in words
    assert "Per protocol: those of the trial where kept is Y. It serves sensitivity" in words
    assert re.search("Primary analyses high.*Secondary analyses low.*Sensitivity analyses", words)
