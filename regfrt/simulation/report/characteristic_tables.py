"""The tables of a simulation report."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from regfrt.report import Table
from regfrt.report.exhibits import INDENT
from regfrt.simulation.conditional import conditioning
from regfrt.simulation.replicate import OF_A_FAMILY, STOPS, levels
from regfrt.simulation.report import description
from regfrt.simulation.resolved_scenario import Plan
from regfrt.spec.analyses import ALTERNATIVES, Inference
from regfrt.support.numbers import NOT_APPLICABLE, count, decimals_for, number, percent
from regfrt.support.text import capital, listed

Row = dict[Any, Any]

_ERRORS = "In brackets: the Monte Carlo standard error."
_SIDES = ("two-sided", "greater", "less")
_TUNED_ONCE = (
    "Tuned once: the threshold chosen on the observed assignment is held over the draws. That test "
    "is not exact."
)


def overview(plan: Plan, table: pd.DataFrame) -> Table:
    """The table of the range of the main operating characteristics over the grid."""
    null = table["rejection_is"] == "type I error"
    rows = []
    for analysis in plan.spec.analyses:
        own = table["analysis"] == analysis.id
        ranges = [
            _span(100 * table.loc[own & null, "reject_own"], 1),
            _span(100 * table.loc[own & null, "reject_asymptotic_own"], 1),
            _span(100 * table.loc[own & ~null, "reject_own"], 1),
            _span(table.loc[own, "mse_ratio"], 2),
            _span(table.loc[own, "borrowed"], 0),
        ]
        rows.append([analysis.id, capital(plan.spec.validity_of(analysis).label), *ranges])
    error = 100 * table["reject_own_mcse"].max()
    errors = "Type I error\n(%)", "Type I error,\nasymptotic (%)"
    return Table(
        title="Range of the main characteristics over the grid",
        population=description.population(plan),
        columns=["Analysis", "Guarantee", *errors, "Power (%)", "MSE ratio", "Borrowed"],
        rows=rows,
        align="llccccc",
        footnotes=[
            f"Tests are at the {description.level(plan)}. The Monte Carlo standard "
            f"error of a rate is at most {number(error, 1)} points.",
            _mse_ratio_note(table),
        ],
    )


def details(plan: Plan, table: pd.DataFrame) -> dict[str, Table]:
    """The tables of every characteristic in every cell, by key. Those without rows are left out."""
    null, borrowing = table["rejection_is"] == "type I error", table["borrowed"] > 0
    found = {
        "errors": _rejections(plan, table[null], "Type I error (%)", approximation=False),
        "power": _rejections(plan, table[~null], "Power (%)", approximation=not plan.spec.interim),
        "estimation": _estimation(plan, table),
        "intervals": _intervals(plan, table[table["exact_ci_coverage"].notna()]),
        "borrowing": _borrowing(plan, table[borrowing | (table["fallback"] > 0)]),
    }
    if plan.spec.interim:
        found["stops"] = _stops(plan, table[table["analysis"] == plan.spec.primary.id])
    if plan.spec.multiplicity:
        found["family"] = _family(plan, table[table["reject_adjusted"].notna()])
    return {name: detail for name, detail in found.items() if detail.rows}


def search(plan: Plan, sizes: pd.DataFrame) -> Table:
    rows, timed = [], sizes["events"].notna().any()
    for analysis, tried in sizes.groupby("analysis", sort=False):
        rows.append([str(analysis)])
        for row in tried.to_dict("records"):
            size = count(int(row["trial_size"]))
            error = f"\N{PLUS-MINUS SIGN}{row['trial_size_mcse']:.0f}"
            found = f"Found ({error})" if row["found"] else ""
            arms = count(row["treated"]), count(row["control"])
            events = [_figure(row, "events", 1)] if timed else []
            rows.append([INDENT + size, *arms, *events, _rate(row, "power"), found])
    columns = ["Trial subjects", "Treated", "Control"] + (["Events"] if timed else [])
    return Table(
        title="Sample sizes tried",
        population=search_population(sizes),
        columns=[*columns, "Power (%)", ""],
        rows=rows,
        footnotes=[f"Tests are at the {description.level(plan)}. {_ERRORS}"],
    )


def search_population(sizes: pd.DataFrame) -> str:
    first = sizes.to_dict("records")[0]
    truth = description.cell_words(first, ["effect", "hidden_bias", "biased_share"])
    return (
        f"{count(first['replicates'])} simulated trials of each size; "
        f"{count(first['external'])} external controls, {truth}"
    )


def _rejections(plan: Plan, table: pd.DataFrame, title: str, *, approximation: bool) -> Table:
    sides = {plan.spec.inference_of(analysis).alternative for analysis in plan.spec.analyses}

    def lines(row: Row) -> Iterator[list[str]]:
        rates = {
            kind: [_rate(row, f"reject_{kind}{alternative}") for alternative in ALTERNATIVES]
            for kind in ("", "asymptotic_", "tuned_once_")
        }
        approximate = [_rate(row, "approximate_power_own")] if approximation else []
        yield [row["analysis"], *rates[""], *rates["asymptotic_"], *approximate]
        if pd.notna(row["reject_tuned_once_own"]):
            yield [f"{INDENT}tuned once", *rates["tuned_once_"], *[""] * (3 + len(approximate))]

    columns = [f"{kind}\n{alternative}" for kind in ("Test", "Asymp.") for alternative in _SIDES]
    notes = [
        f"Two-sided tests are at {description.levels_in_words(plan, _both_levels)}. Test: the one "
        f"that decides. Asymp.: the normal approximation. {_ERRORS}"
    ]
    if table["reject_tuned_once_own"].notna().any():
        notes.append(_TUNED_ONCE)
    if approximation:
        side = _SIDES[ALTERNATIVES.index(sides.pop())] if len(sides) == 1 else "own side"
        columns.append(f"Model\n{side}")
        notes.append("Model: the model-based approximation, which assumes an unbiased estimate.")
    return _by_cell(plan, table, title, columns, lines, notes)


def _both_levels(inference: Inference) -> str:
    two_sided, one_sided = (percent(levels(inference)[side]) for side in ALTERNATIVES[:2])
    return f"{two_sided}, and one-sided ones (greater, less) at {one_sided}"


def _stops(plan: Plan, table: pd.DataFrame) -> Table:
    assert plan.spec.interim
    looks = range(1, len(plan.spec.interim.looks) + 1)

    def lines(row: Row) -> Iterator[list[str]]:
        for look in looks:
            stops = [_rate(row, f"{stop}_at_{look}") for stop in STOPS]
            yield [f"{INDENT}Look {look}", *stops, "", "", ""]
        sizes = _figure(row, "expected_subjects", 1), _figure(row, "expected_duration", 2)
        ignoring_futility = _rate(row, "reject_ignoring_futility")
        yield [row["analysis"], _rate(row, "reject_own"), "", ignoring_futility, *sizes]

    columns = ["Stops for\nefficacy (%)", "Stops for\nfutility (%)"]
    columns += ["Rejects, futility\nignored (%)", "Subjects", "Duration"]
    notes = [f"Subjects and duration are expected values, where every stop is followed. {_ERRORS}"]
    return _by_cell(plan, table, "Stopping at each look", columns, lines, notes)


def _family(plan: Plan, table: pd.DataFrame) -> Table:
    names = ("reject_own", *OF_A_FAMILY)

    def lines(row: Row) -> Iterator[list[str]]:
        yield [row["analysis"], *(_rate(row, name) for name in names)]

    columns = ["Rejected alone", "Rejected in the family", "All rejected", "Family-wise error"]
    notes = [f"Family-wise error: some true null hypothesis of the family is rejected. {_ERRORS}"]
    return _by_cell(plan, table, "Multiplicity control (%)", columns, lines, notes)


def _estimation(plan: Plan, table: pd.DataFrame) -> Table:
    places = {name: decimals_for(table[name]) for name in ("sd", "mse")}
    places = {"bias": places["sd"], **places, "mse_ratio": 2}

    def lines(row: Row) -> Iterator[list[str]]:
        figures = [_figure(row, name, decimals) for name, decimals in places.items()]
        yield [row["analysis"], *figures, _rate(row, "coverage")]

    level = description.levels_in_words(
        plan, lambda inference: percent(1 - inference.two_sided_alpha)
    )
    notes = [
        f"SD: standard deviation. MSE: mean squared error. Coverage: of the asymptotic {level} "
        f"interval. {_ERRORS}",
        _mse_ratio_note(table),
    ]
    columns = ["Bias", "SD", "MSE", "MSE ratio", "Coverage (%)"]
    return _by_cell(plan, table, "Accuracy of the estimate", columns, lines, notes)


def _intervals(plan: Plan, table: pd.DataFrame) -> Table:
    decimals = decimals_for(table["exact_ci_width"])

    def lines(row: Row) -> Iterator[list[str]]:
        coverage, width = _rate(row, "exact_ci_coverage"), _figure(row, "exact_ci_width", decimals)
        shapes = [_rate(row, f"exact_ci_{shape}") for shape in ("unbounded", "broken")]
        yield [row["analysis"], coverage, width, *shapes]

    level = description.levels_in_words(plan, lambda inference: percent(1 - inference.alpha))
    columns = ["Coverage (%)", "Mean width", "Unbounded (%)", "Broken (%)"]
    notes = [
        f"The interval has the level {level} and assumes a "
        "constant effect. Width: of the intervals with two limits. Broken: some value between the "
        f"limits is rejected. {_ERRORS}"
    ]
    inverting = [analysis for analysis in plan.spec.analyses if analysis.exact_ci]
    names = [plan.spec.validity_of(analysis).interval_name for analysis in inverting]
    return _by_cell(plan, table, f"The {next(iter(names), 'interval')}", columns, lines, notes)


def _borrowing(plan: Plan, table: pd.DataFrame) -> Table:
    def lines(row: Row) -> Iterator[list[str]]:
        numbers = [_figure(row, name, 1) for name in ("borrowed", "effective_borrowed")]
        biased, threshold = _rate(row, "share_of_biased_borrowed"), _figure(row, "threshold", 3)
        yield [row["analysis"], *numbers, biased, threshold, _rate(row, "fallback")]

    columns = ["Borrowed", "Effective\nsample size", "Of the biased,\nborrowed (%)", "Threshold"]
    notes = [
        "Means over the trials. Fallback: trials whose observed assignment met a degenerate case, "
        "at any threshold tried. Analyses that neither borrowed nor met one are left out. "
        + _ERRORS
    ]
    return _by_cell(plan, table, "Borrowing", [*columns, "Fallback\n(%)"], lines, notes)


def _by_cell(
    plan: Plan,
    table: pd.DataFrame,
    title: str,
    columns: list[str],
    lines: Callable[[Row], Iterator[list[str]]],
    notes: list[str],
) -> Table:
    """A table of each cell's analyses, under a heading that gives the cell's true effect."""
    measures = {planned.id: planned for planned in plan.spec.analyses}
    rows, last = [], None
    for row in table.to_dict("records"):
        analysis = measures[row["analysis"]]
        measure = "log " * analysis.is_ratio + "conditional " * bool(conditioning(analysis))
        measure += str(analysis.measure).replace("_", " ")
        if analysis.subgroup:
            measure += f" in {analysis.subgroup}"
        cell = description.cell_words(row, description.varied(plan))
        truth = f"true {measure} {number(row['true_effect']) if row['true_effect'] else 0}"
        heading = capital(f"{cell} ({truth})" if cell else truth)
        if heading != last:
            rows.append([heading])
        rows += lines(row)
        last = heading
    population, columns = description.population(plan), ["Analysis", *columns]
    return Table(title=title, population=population, columns=columns, rows=rows, footnotes=notes)


def _mse_ratio_note(table: pd.DataFrame) -> str:
    references = [f"“{name}”" for name in table["reference"].unique() if name]
    against = listed(references, "or") if references else "an analysis without borrowing"
    return f"MSE ratio: the mean squared error over that of {against}, on the same trials."


def _figure(row: Row, name: str, decimals: int, factor: float = 1) -> str:
    if pd.isna(row[name]):
        return NOT_APPLICABLE
    value, error = (number(factor * row[key], decimals) for key in (name, f"{name}_mcse"))
    return f"{value} ({error})"


def _rate(row: Row, name: str) -> str:
    return _figure(row, name, 1, 100)


def _span(values: pd.Series, decimals: int) -> str:
    ends = (number(end, decimals) for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))
