"""The figures printed are the results', or those of a direct calculation."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from regfrt.report import main_tables, selection_log
from regfrt.report.context import Context
from regfrt.report.figures.randomization import plotted
from regfrt.report.tables import numbered_tables


@pytest.fixture(scope="module")
def tables(rich):
    return main_tables(rich)


def row(table, start):
    return next(one[1:] for one in table.rows if len(one) > 1 and one[0].strip().startswith(start))


def assert_shows(cells, values):
    """The numbers in `cells` are `values`, each correctly rounded and with two digits at least."""
    text = " ".join(cells).replace("\N{MINUS SIGN}", "-")
    printed = re.findall(r"<?-?\d+(?:\.\d+)?", text)
    assert len(printed) == len(values), cells
    for shown, value in zip(printed, values, strict=True):
        if shown.startswith("<"):
            assert value < float(shown[1:])
        else:
            assert abs(float(shown) - value) <= 0.5 * 10 ** -len(shown.partition(".")[2]) + 1e-12


def test_estimates_tests_and_means(rich, tables):
    for one in rich.analyses:
        expected = [one.estimate, one.se, *one.ci, one.p_asymptotic, one.p_exact, one.borrowed]
        assert_shows(row(tables["subgroups" if one.subgroup else "results"], one.id), expected)
        assert_shows(
            row(tables["means"], one.id), [one.treated_mean, one.control_mean, one.estimate]
        )
        expected = []
        for p in (one.p_exact_two_sided, one.p_exact_greater, one.p_exact_less):
            expected += [p, *binomtest(round(p * 40) - 1, 39).proportion_ci()]
        expected += [one.p_tuned_once] if one.id == "selective" else []
        assert_shows(row(tables["tests"], one.id), expected)
    assert "not exact" in tables["tests"].columns[-1]
    assert "ignore the selection" in " ".join(tables["results"].footnotes)


def test_interval_multiplicity_and_borrowing(rich, tables):
    crude, primary = rich["crude"], rich.primary
    assert_shows(row(tables["intervals"], "crude")[:2], [crude.estimate, *crude.exact_ci])
    for name in ("selective", "odds", "rmst"):
        *_, p, adjusted, decision = row(tables["multiplicity"], name)
        assert_shows([p, adjusted], [rich[name].p_exact, rich[name].p_adjusted])
        assert (decision == "Rejected") == rich[name].rejected
    counts = [primary.threshold, 44, primary.borrowed, primary.effective_borrowed]
    estimates = [primary.estimate, primary.trial_only_estimate, primary.trial_only_se]
    assert_shows(row(tables["borrowing"], "selective"), counts + estimates)
    for cells, point in zip(tables["tuning/selective"].rows, primary.tuning, strict=True):
        errors = [point.squared_bias, point.variance, point.mse]
        assert_shows(cells, [point.threshold, point.borrowed, point.estimate, *errors])
        assert (cells[-1] == "Chosen") == (point.threshold == primary.threshold)


def test_each_sensitivity_row_pairs_a_setting_with_its_own_result(rich, tables):
    tipping = tables["tipping_point/crude"].rows
    for cells, point in zip(tipping, rich["crude"].sensitivity, strict=True):
        assert_shows(
            cells, [point.treated_value, point.control_value, point.estimate, point.p_exact]
        )
    for point in rich["full"].sensitivity[3:]:
        cells = row(tables["source_left_out/full"], point.source)
        assert_shows(cells, [point.estimate, point.p_exact, point.borrowed])


def test_subjects_are_described_as_the_data_have_them(frames, tables):
    trial, external = frames
    treated = trial[trial["arm"] == "Active"]
    assert_shows(row(tables["baseline"], "Mean")[:1], [treated["age"].mean(), treated["age"].std()])
    assert row(tables["baseline"], "F")[:2] == ["12 (50.0%)", "10 (50.0%)"]
    assert row(tables["outcomes"], "Missing")[:2] == ["2 (8.3%)", "1 (5.0%)"]
    died = ((treated["died"] == 1) & (treated["months"] <= 12)).sum()
    assert_shows(row(tables["outcomes"], "Event by")[:1], [died, 100 * died / 24])
    assert tables["flow"].rows[-3] == ["  Trial treated", "2", "22"]

    inside = trial["age"].to_numpy()
    outside = np.concatenate([source["age"] for source in external.values()])
    gap = (inside.mean() - outside.mean()) / np.sqrt((inside.var(ddof=1) + outside.var(ddof=1)) / 2)
    assert_shows(row(tables["balance"], "Age")[:2], [inside.mean(), outside.mean(), gap])


def test_every_table_stands_alone(tables, report):
    for table in tables.values():
        assert table.population
        assert table.footnotes
        assert f"Table {table.number}. {table.title} Population:" in report.text
        assert {len(cells) for cells in table.rows} <= {1, len(table.columns)}


def test_shells_are_the_reports_tables_without_figures(rich, tables):
    shells = numbered_tables(Context(rich.spec))
    for key, table in tables.items():
        assert (shells[key].number, shells[key].title) == (table.number, table.title)
        assert [len(cells) for cells in shells[key].rows] == [len(cells) for cells in table.rows]
    assert row(shells["results"], "selective")[:3] == ["x.xxx", "x.xxx", "(x.xxx, x.xxx)"]


def test_the_dark_area_of_a_distribution_is_its_exact_p_value(rich):
    for analysis in rich.spec.analyses:
        values, extreme = plotted(rich, analysis)
        assert extreme.mean() == pytest.approx(rich[analysis.id].p_exact)
        assert extreme.tolist() == (np.abs(values) >= abs(values[0]) - 1e-9).tolist()


def test_the_selection_log_lists_each_analysed_subject_once(rich):
    (listing,) = selection_log.listings(Context(rich.spec, rich), rich)
    entries = [entry.split() for line in listing.lines for entry in line.split(" | ")]
    log = rich.selection["selective"].dropna(subset="conformal_p").set_index(["source", "subject"])
    assert sorted(tuple(entry[:2]) for entry in entries) == sorted(log.index)
    for source, subject, p, used, weight in entries:
        logged = log.loc[source, subject]
        assert (used == "yes") == logged["borrowed"]
        assert_shows([p, weight], [logged["conformal_p"], logged["weight"]][: 1 + (used == "yes")])


def test_a_log_too_long_to_print_says_so_and_keeps_its_totals(rich, monkeypatch):
    monkeypatch.setattr(selection_log, "MOST_ROWS", 43)
    (listing,) = selection_log.listings(Context(rich.spec, rich), rich)
    notes = " ".join(listing.footnotes)
    assert not listing.lines
    assert "Not printed" in notes
    assert "selection/selective.csv" in notes
    assert f"above the threshold: {rich.primary.borrowed}." in notes


def test_withheld_asymptotics_are_explained(plain):
    bare = plain.primary.model_copy(update={"se": None, "ci": None, "p_asymptotic": None})
    summary = plain.summary.model_copy(update={"analyses": [bare]})
    table = main_tables(replace(plain, summary=summary))["results"]
    assert row(table, "only")[1:4] == ["\N{EN DASH}"] * 3
    assert "withheld" in " ".join(table.footnotes)
