"""The figures of a simulation report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from regfrt.report import Figure
from regfrt.report.drawing import GUIDE, drawing, series, to_svg, wrapped
from regfrt.simulation.report import description
from regfrt.simulation.report.characteristic_tables import search_population
from regfrt.simulation.resolved_scenario import Plan
from regfrt.support.text import capital

_MOST_PANELS = 9
_BARS = "Bars: two Monte Carlo standard errors to either side."


@dataclass(frozen=True)
class _Quantity:
    """What a figure has on its vertical axis."""

    column: str
    label: str
    factor: float = 1
    guide: float | None = None


def all_figures(plan: Plan, table: pd.DataFrame) -> dict[str, Figure]:
    """The figures of a simulation report by key, if the grid has enough points for them."""
    null = table["rejection_is"] == "type I error"
    test = f"Tests at the {description.level(plan)} (dashed grey line)."
    rejects = _Quantity(
        "reject_own", "Rejection rate (%)", 100, 100 * plan.alpha(plan.spec.primary.id)
    )
    tuned = [analysis.id for analysis in plan.spec.analyses if analysis.tuning]
    adaptive = table[table["analysis"].isin(tuned)]
    error, threshold = _Quantity("mse", "Mean squared error"), _Quantity("threshold", "Threshold")
    bias = "hidden_bias"
    found = {
        "errors": _curves(plan, table[null], bias, rejects, "Type I error", test),
        "power_by_effect": _curves(plan, table, "effect", rejects, "Power", test),
        "power_by_bias": _curves(plan, table[~null], bias, rejects, "Power", test),
        "approximation": None if plan.spec.interim else _approximation(plan, table[~null]),
        "mse": _curves(plan, table, bias, error, "Mean squared error"),
        "threshold": _curves(plan, adaptive, bias, threshold, "Mean chosen threshold"),
    }
    return {name: figure for name, figure in found.items() if figure}


def search(plan: Plan, sizes: pd.DataFrame) -> Figure:
    power = _Quantity("power", "Power (%)", 100, 100 * sizes["target_power"].iloc[0])
    with drawing() as canvas:
        axes = canvas.subplots()
        _draw_lines(axes, plan, sizes, "trial_size", power)
        _label(canvas, [axes], "Trial subjects", power.label)
        return Figure(
            title="Power against the size of the trial",
            population=search_population(sizes),
            footnotes=[f"Dashed grey line: the target. {_BARS}"],
            svg=to_svg(canvas),
        )


def _curves(
    plan: Plan, table: pd.DataFrame, across: str, quantity: _Quantity, title: str, note: str = ""
) -> Figure | None:
    """Plot `quantity` against `across`, with a line for each analysis; None for a single point.

    Each combination of the grid's other coordinates has a panel.
    """
    if table[across].nunique() < 2:
        return None
    keys = [key for key in description.varied(plan) if key != across]
    panels = [rows for _, rows in table.groupby(keys, sort=False)] if keys else [table]
    notes = [f"{note} {_BARS}".strip()]
    if len(panels) > _MOST_PANELS:
        notes.append(f"The first {_MOST_PANELS} of {len(panels)} panels are shown.")
        panels = panels[:_MOST_PANELS]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows, name = math.ceil(len(panels) / columns), across.replace("_", " ")
    with drawing(height=1.2 + 1.9 * rows) as canvas:
        every = list(canvas.subplots(rows, columns, sharey=True, squeeze=False).flat)
        for axes, panel in zip(every, panels, strict=False):
            _draw_lines(axes, plan, panel, across, quantity)
            words = description.cell_words(panel.to_dict("records")[0], keys)
            axes.set_title(wrapped(capital(words), 80 // columns, lines=3))
        for axes in every[len(panels) :]:
            axes.remove()
        scale = f"{capital(name)} ({description.scale(plan)})"
        _label(canvas, every[: len(panels)], scale, quantity.label)
        return Figure(
            title=f"{title} against {name}",
            population=description.population(plan),
            footnotes=notes,
            svg=to_svg(canvas),
        )


def _draw_lines(
    axes: Axes, plan: Plan, table: pd.DataFrame, across: str, quantity: _Quantity
) -> None:
    for rows, style in _by_analysis(plan, table.sort_values(across)):
        values, errors = (quantity.factor * rows[quantity.column + end] for end in ("", "_mcse"))
        axes.errorbar(rows[across], values, 2 * errors, elinewidth=0.6, **style)
    if quantity.guide is not None:
        axes.axhline(quantity.guide, **GUIDE)


def _approximation(plan: Plan, table: pd.DataFrame) -> Figure | None:
    if table.empty:
        return None
    unbiased = (table["hidden_bias"] == 0) | (table["biased_share"] == 0)
    panels = {"Without hidden bias": table[unbiased], "With hidden bias": table[~unbiased]}
    panels = {title: rows for title, rows in panels.items() if len(rows)}
    with drawing(height=3.4) as canvas:
        every = list(canvas.subplots(1, len(panels), sharey=True, squeeze=False).flat)
        for axes, (title, panel) in zip(every, panels.items(), strict=True):
            for rows, style in _by_analysis(plan, panel):
                points = (100 * rows[f"{name}_own"] for name in ("approximate_power", "reject"))
                axes.plot(*points, clip_on=False, **style | {"linestyle": "none"})
            axes.plot([0, 100], [0, 100], **GUIDE)
            axes.set(title=title, xlim=(0, 100), ylim=(0, 100))
        _label(canvas, every, "Model-based power (%)", "Simulated power (%)")
        return Figure(
            title="Simulated power against its model-based approximation",
            population=description.population(plan),
            footnotes=[
                f"A point for each cell and analysis. Tests at the "
                f"{description.level(plan)}. On the dashed line the two agree."
            ],
            svg=to_svg(canvas),
        )


def _by_analysis(plan: Plan, table: pd.DataFrame) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each analysis's rows of `table`, with a style that is the same in every figure."""
    return [
        (rows, series(index) | {"label": wrapped(analysis.id, 28)})
        for index, analysis in enumerate(plan.spec.analyses)
        if len(rows := table[table["analysis"] == analysis.id])
    ]


def _label(canvas: Canvas, panels: Sequence[Axes], across: str, upwards: str) -> None:
    canvas.supxlabel(across)
    canvas.supylabel(upwards)
    panels[0].set_ylim(bottom=0)
    handles: dict[Any, Any] = {}
    for axes in panels:
        handles |= dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    canvas.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=3)
