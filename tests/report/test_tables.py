"""The figures printed are the results', or those of a direct calculation."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import regfrt
from regfrt.endpoints.time_to_event.figures import cumulative_hazards
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.report import main_tables, selection_log
from regfrt.report.context import Context
from regfrt.report.figures.randomization import plotted
from regfrt.report.tables.contents import numbered_tables


@pytest.fixture(scope="module")
def tables(rich):
    return main_tables(rich)


def row(table, start, nth=0):
    """The cells of a row whose label begins with `start`, or of the analysis with that id."""
    rows = [own for own in table.rows if own[1:]]
    found = [own for own in rows if f"[{start}]" in own[0]]
    return (found or [own for own in rows if own[0].strip().startswith(start)])[nth][1:]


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
    for name, cells in zip(("selective", "odds", "rmst"), tables["multiplicity"].rows, strict=True):
        *_, p, adjusted, decision = cells
        assert_shows([p, adjusted], [rich[name].p_exact, rich[name].p_adjusted])
        assert (decision == "Rejected") == rich[name].rejected
    counts = [primary.threshold, 44, primary.borrowed, primary.effective_borrowed]
    estimates = [primary.estimate, primary.trial_only_estimate, primary.trial_only_se]
    assert_shows(row(tables["borrowing"], "selective"), counts + estimates)
    for cells, point in zip(tables["tuning/selective"].rows, primary.tuning, strict=True):
        errors = [point.squared_bias, point.variance, point.mse]
        assert_shows(cells, [point.threshold, point.borrowed, point.estimate, *errors])
        assert (cells[-1] == "Chosen") == (point.threshold == primary.threshold)


def product_limit(rows, end):
    """Kaplan-Meier by hand: the curve at `end`, its area so far, and the median or None."""
    alive, area, last, half, below = 1.0, 0.0, 0.0, None, None
    for time in sorted(set(rows["months"])):
        area, last = area + alive * (min(time, end) - last), min(time, end)
        died = ((rows["months"] == time) & (rows["died"] == 1)).sum()
        if time <= end:
            alive *= 1 - died / (rows["months"] >= time).sum()
        half = half or (time if alive < 0.5 + 1e-9 else None)
        below = below or (time if alive < 0.5 - 1e-9 else None)
    return alive, area, half and (half + (below or half)) / 2


def test_the_table_of_a_time_to_event_has_each_arms_own_figures(broad, frames):
    table = main_tables(broad)["survival/cox"]
    for column, arm in enumerate(("Active", "Placebo")):
        rows = frames[0][frames[0]["arm"] == arm]
        size, events = len(rows), rows["died"].sum()
        assert row(table, "Subjects")[column] == str(size)
        assert_shows([row(table, "Events")[column]], [events, 100 * events / size])
        assert row(table, "Censored")[column].startswith(f"{size - events} (")
        for landmark in (6, 12):
            rate = row(table, f"Event-free at {landmark} months")[column].split()[0]
            assert_shows([rate], [100 * product_limit(rows, landmark)[0]])
        area = row(table, "Restricted mean to 12 months")[column].split()[0]
        assert_shows([area], [product_limit(rows, 12)[1]])
        median, shown = product_limit(rows, 100)[2], row(table, "Median time")[column].split()[0]
        assert_shows([shown], [] if median is None else [median])
    for one in (broad["cox"], broad["adjusted"]):
        assert_shows(row(table, one.id), [one.estimate, *one.ci, one.p_value])
    assert not [cells for cells in main_tables(broad)["means"].rows if "cox" in cells[0]]


def test_an_estimate_from_pseudo_observations_has_the_curves_own_beside_it(frames, tables):
    arms = (frames[0].query("arm == @arm") for arm in ("Active", "Placebo"))
    treated, control = (product_limit(rows, 12)[1] for rows in arms)
    assert_shows(row(tables["means"], "Kaplan-Meier"), [treated, control, treated - control])
    assert_shows(row(tables["results"], "Kaplan-Meier")[:1], [treated - control])


def test_a_competing_event_is_not_counted_as_a_censoring(broad, broad_frames):
    treated, tables = broad_frames[0].query("arm == 'Active'"), main_tables(broad)
    early = treated.query("months < 12 or (months == 12 and cause > 0)")
    for start, cause in (("Event by", 1), ("Competing event by", 2), ("Censored before", 0)):
        assert row(tables["outcomes"], start)[1].startswith(f"{(early['cause'] == cause).sum()} (")
    rivals = (treated["cause"] == 2).sum()
    assert row(tables["survival/incidence"], "Competing")[0].startswith(f"{rivals} (")


def test_the_check_of_proportional_hazards_plots_nelson_aalen_hazards():
    def arm(times, entry=None):
        return FollowUp.seen(times, np.ones(len(times), bool), entry=entry)

    late = np.array([0.0] * 7 + [5.5])
    groups = {"treated": arm(np.arange(1.0, 9), late), "control": arm(np.arange(1.0, 7))}
    times, hazards = cumulative_hazards(groups.values())
    assert times.tolist() == [5, 6]
    treated, control = 1 / 7 + 1 / 6 + 1 / 5 + 1 / 4 + 1 / 3, 1 / 6 + 1 / 5 + 1 / 4 + 1 / 3 + 1 / 2
    assert hazards == pytest.approx(np.array([[treated, treated + 1 / 3], [control, control + 1]]))


def test_a_score_is_shown_with_its_origin_fit_drivers_and_gain(broad):
    tables, result = main_tables(broad), broad["learnt"]
    learning, learnt = tables["score/learnt"], result.prognostic.learnt
    assert (row(learning, "registry"), row(learning, "archive")) == (["30"], ["20"])
    assert_shows(row(learning, "Variance explained"), [100 * learnt.r_squared])
    # The outcome was made mostly of the marker.
    assert learning.rows[-3][0].strip() == "Marker"
    gain = 41 * ((result.trial_only_se / result.se) ** 2 - 1)
    fit, without = result.prognostic.r_squared_in_trial, result.trial_only_estimate
    expected = [100 * fit, result.se, without, result.trial_only_se, gain]
    penalty, *cells = row(tables["adjustment"], "learnt")
    assert_shows(cells, expected)
    assert (
        penalty == "infinite" if result.penalty == "infinite" else float(penalty) == result.penalty
    )
    assert row(tables["results"], "learnt")[-1] == "Score"
    assert "score/supplied" not in tables


def test_a_bound_and_a_prior_each_have_the_trial_alone_beside_them(broad, broad_spec, broad_frames):
    plain = {"id": "plain", "endpoint": "score", "borrowing": "none", "exact_ci": False}
    changes = {"analyses": [plain], "endpoints": {"score": broad_spec["endpoints"]["score"]}}
    alone = regfrt.analyze(broad_spec | changes, *broad_frames, engine="reference")
    tables, alone = main_tables(broad), alone.primary
    expected = [alone.estimate, alone.se, *alone.ci, alone.p_asymptotic, alone.p_exact, 0]
    for name, key in (("bound", "bounds"), ("prior", "priors")):
        beside = row(tables["results"], name, 1)
        assert_shows(beside, expected)
        assert beside[4].endswith("\nexact")
        assert row(tables["results"], name)[4].endswith("\nassumption-dependent")
        assert_shows(row(tables[key], name)[-1:], [alone.p_exact])
    bounded, posterior = broad["bound"].bounded, broad["prior"].posterior
    gap = [bounded.control_difference, bounded.control_difference_se]
    assert_shows(
        row(tables["bounds"], "bound")[:4], [0.2, *gap, 100 * bounded.external_share, bounded.p]
    )
    figures = [0.5, posterior.weight, posterior.prior_subjects, posterior.mean, *posterior.interval]
    assert_shows(row(tables["priors"], "prior")[:5], [*figures, posterior.probability_greater])


def test_derivations_ranges_and_the_visits_behind_a_summary(plain_spec, frames, tmp_path):
    trial = frames[0].assign(before=1.0)
    trial.loc[0, "age"], trial.loc[1, "age"] = 200, np.nan
    trial.to_csv(tmp_path / "trial.csv", index=False)
    # The treated have three visits and the controls two, but for the last, who has none.
    subjects = np.repeat(trial["id"], np.where(trial["arm"] == "Active", 3, 2))[:-2]
    visits = pd.DataFrame({"id": subjects, "pain": np.arange(len(subjects)) % 7})
    visits.to_csv(tmp_path / "visits.csv", index=False)
    plan = plain_spec(
        endpoints={"y": {"type": "continuous", "column": "change", "missing": "complete_cases"}}
    )
    join = {"file": str(tmp_path / "visits.csv"), "columns": ["pain"], "summarize": "mean"}
    source = {"file": str(tmp_path / "trial.csv"), "where": {"age": {"below": 120}}, "join": [join]}
    plan["data"] |= {"trial": source, "derive": {"change": {"difference": ["pain", "before"]}}}
    results = regfrt.analyze(plan, engine="reference", jobs=1)
    tables, shells = (
        numbered_tables(Context(results.spec, results)),
        numbered_tables(Context(results.spec)),
    )
    assert row(tables["records"], "Mean") == ["1.9", "3.0"]
    assert row(tables["records"], "Range") == ["0 to 2", "3 to 3"]
    assert row(tables["records"], "None") == ["1 (5.0%)", "0 (0.0%)"]
    assert [cells[1:] for cells in tables["flow"].rows[2:4]] == [["1", "43"], ["1", "42"]]
    assert [cells[0] for cells in shells["flow"].rows] == [
        cells[0] for cells in tables["flow"].rows
    ]
    derived = [cells[1] for cells in tables["sources"].rows if cells[0] == "Derived"]
    assert {words.partition(":")[0] for words in derived} >= {"pain", "change"}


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
    assert_shows(
        row(tables["baseline"], "Mean")[1:2], [treated["age"].mean(), treated["age"].std()]
    )
    assert row(tables["baseline"], "F")[:2] == ["10 (50.0%)", "12 (50.0%)"]
    assert row(tables["outcomes"], "Missing")[:2] == ["1 (5.0%)", "2 (8.3%)"]
    died = ((treated["died"] == 1) & (treated["months"] <= 12)).sum()
    assert_shows(row(tables["outcomes"], "Event by")[1:2], [died, 100 * died / 24])
    assert tables["flow"].rows[-3] == ["  Active", "2", "22"]

    inside = trial["age"].to_numpy()
    outside = np.concatenate([source["age"] for source in external.values()])
    gap = (inside.mean() - outside.mean()) / np.sqrt((inside.var(ddof=1) + outside.var(ddof=1)) / 2)
    assert_shows(row(tables["balance"], "Age")[:2], [inside.mean(), outside.mean(), gap])


def test_every_table_stands_alone(tables, report):
    for table in tables.values():
        assert table.population
        assert table.footnotes
        assert f"Table {table.number}. {table.title} Analysis set:" in report.text
        assert {len(cells) for cells in table.rows} <= {1, len(table.columns)}


@pytest.mark.parametrize("study", ["rich", "broad"])
def test_shells_are_the_reports_tables_without_figures(request, study):
    results = request.getfixturevalue(study)
    shells = numbered_tables(Context(results.spec))
    for key, table in main_tables(results).items():
        assert (shells[key].number, shells[key].title) == (table.number, table.title)
        assert [len(cells) for cells in shells[key].rows] == [len(cells) for cells in table.rows]
        assert table.population
        assert table.footnotes
    assert row(shells["results"], results.primary.id)[:3] == ["x.xxx", "x.xxx", "(x.xxx, x.xxx)"]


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


def test_no_limit_is_rounded_onto_the_null_effect(plain):
    near = plain.primary.model_copy(update={"ci": (0.0004, 5.0)})
    summary = plain.summary.model_copy(update={"analyses": [near]})
    table = main_tables(replace(plain, summary=summary))["results"]
    assert row(table, "only")[2] == "(0.0004, 5.0000)"


def test_withheld_asymptotics_are_explained(plain):
    bare = plain.primary.model_copy(update={"se": None, "ci": None, "p_asymptotic": None})
    summary = plain.summary.model_copy(update={"analyses": [bare]})
    table = main_tables(replace(plain, summary=summary))["results"]
    assert row(table, "only")[1:4] == ["\N{EN DASH}"] * 3
    assert "withheld" in " ".join(table.footnotes)
