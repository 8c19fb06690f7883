"""`specs/pilot.yaml` gives the figures that SAS gave for the study report of CDISC's pilot."""

import json
from pathlib import Path

import pytest

import regfrt
from regfrt.analysis import analyze_prepared
from regfrt.data import prepare
from regfrt.report import main_tables

SPEC = Path(__file__).resolve().parents[2] / "specs" / "pilot.yaml"
COMPARISONS = {"low_placebo": "low", "high_placebo": "high", "high_low": "high-low"}
ANCOVAS = {
    "14-3.01": "adas.24",
    "14-3.02": "cibic.24",
    "14-3.03": "early.adas.8",
    "14-3.04": "early.cibic.8",
    "14-3.05": "early.adas.16",
    "14-3.06": "early.cibic.16",
    "14-3.07": "completers",
    "14-3.08": ("adas.24", "M"),
    "14-3.09": ("adas.24", "F"),
}


@pytest.fixture(scope="module")
def published(shared):
    return json.loads((shared / "reference" / "pilot.json").read_text())


@pytest.fixture(scope="module")
def results(shared):
    spec = regfrt.load_spec(SPEC)
    spec.inference.draws = 39
    return analyze_prepared(spec, prepare(spec, shared / "data" / "adam"), jobs=1)


def printed(value, decimals):
    return pytest.approx(value, abs=0.5 * 10**-decimals)


def result_of(results, name, level=None):
    result = next(found for found in results.analyses if found.id == name)
    return next((found for found in result.subgroups if found.level == level), result)


def test_the_analysis_sets(results, published):
    arms = results.data.subjects["arm"]
    names = {"ITTFL": "itt", "SAFFL": "safety", "EFFFL": "efficacy", "COMP24FL": "completers"}
    order = ["Placebo", "Xanomeline Low Dose", "Xanomeline High Dose"]
    for flag, name in names.items():
        assert (
            list(arms[results.data.sets[name]].value_counts()[order]) == published["14-1.01"][flag]
        )


@pytest.mark.parametrize("table", ANCOVAS)
def test_an_analysis_of_covariance(results, published, table):
    name, *level = [ANCOVAS[table]] if isinstance(ANCOVAS[table], str) else ANCOVAS[table]
    trend = result_of(results, f"{name}.trend", *level)
    assert trend.p_asymptotic == printed(published[table]["trend_p"], 3)
    for key, variant in COMPARISONS.items():
        found, expected = result_of(results, f"{name}.{variant}", *level), published[table][key]
        assert found.estimate == printed(expected["estimate"], 1)
        assert found.se == printed(expected["se"], 2)
        assert found.p_asymptotic == printed(expected["p"], 3)
        assert (found.p_value * 40).is_integer()


def test_the_mixed_model(results, published):
    """A mixed model is met within 1e-4, relative, since programs stop short of its maximum."""
    expected = published["14-3.11"]
    low, high = (result_of(results, f"mmrm.{arm}") for arm in ("low", "high"))
    assert low.control_mean == pytest.approx(high.control_mean)
    means = [low.control_mean, low.treated_mean, high.treated_mean]
    assert means == printed(expected["least_squares_means"], 4)
    assert [low.control_se, low.treated_se, high.treated_se] == printed(expected["their_se"], 4)
    for key, variant in COMPARISONS.items():
        found = result_of(results, f"mmrm.{variant}")
        figures = [expected[key][name] for name in ("estimate", "se", "p")]
        assert [found.estimate, found.se, found.p_asymptotic] == pytest.approx(
            figures, rel=1e-4, abs=0.5e-4
        )
        assert round(found.df) == expected[key]["df"]


def cells(table, *labels):
    """The cells of the first row that follows rows with these labels, the last being its own."""
    rows = iter(table.rows)
    for label in labels:
        row = next(row for row in rows if row[0].strip().startswith(label))
    return [cell.replace("\N{MINUS SIGN}", "-") for cell in row[1:]]


def test_the_observed_changes_by_visit(results, published):
    tables = main_tables(results)
    table = tables["course/mmrm.low"]
    assert cells(tables["question/mmrm.low"], "Baseline", "n") == ["79", "81", "74"]
    for at, week in enumerate(("Week 8", "Week 16", "Week 24")):
        expected = [published["14-3.10"][arm][at] for arm in ("placebo", "low", "high")]
        assert cells(table, week, "Subjects") == [str(size) for size, _, _ in expected]
        assert cells(table, week, "Change", "Mean") == [
            f"{m:.1f} ({sd:.2f})" for _, m, sd in expected
        ]


def test_the_primary_table_has_the_rows_of_the_study_report(results):
    """The figures are those of its table 14-3.01, with a further digit for the model's."""
    table = main_tables(results)["question/adas.24.trend"]
    assert [column.split("\n")[-1] for column in table.columns[1:]] == [
        f"(N = {size})" for size in (79, 81, 74)
    ]
    assert cells(table, "Baseline", "Mean") == ["24.1 (12.19)", "24.4 (12.92)", "21.3 (11.74)"]
    assert cells(table, "Value", "Mean") == ["26.7 (13.79)", "26.4 (13.18)", "22.8 (12.48)"]
    assert cells(table, "Change", "Mean") == ["2.5 (5.80)", "2.0 (5.55)", "1.5 (4.26)"]
    assert cells(table, "Change", "Median")[0] == "2.0 (-11.0; 16.0)"
    assert cells(table, "Against Placebo", "Difference") == ["", "-0.47 (0.82)", "-1.01 (0.84)"]
    assert cells(table, "Against Xanomeline Low", "95% CI") == ["", "", "(-2.19, 1.11)"]
    assert len(table.footnotes) <= 3
