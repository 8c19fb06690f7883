"""Figures of the sensitivity analyses."""

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure as Canvas

from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.drawing import (
    COLORS,
    GUIDE,
    drawing,
    label_log_axis,
    label_rows,
    to_svg,
    wrapped,
)
from regfrt.report.exhibits import Figure, Table
from regfrt.report.figures.borrowing import draw_estimates
from regfrt.results import Results
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import p_value, rejects, stated

_MOST_LABELLED = 11


def display(
    context: Context, results: Results, analysis: Analysis, kind: str, table: Table
) -> Figure:
    """The figure of a sensitivity analysis, with the title, population and footnotes of `table`."""
    found = results[analysis.id].sensitivity
    points = pd.DataFrame(point.model_dump() for point in found if point.kind == kind)
    alpha = context.inference(analysis).alpha
    note = f"The dashed line marks {stated(alpha)}."
    for_sources = min(0.7 + 0.34 * len(points), 7)
    height = {"source_left_out": for_sources, "tipping_point": 3.0, "delta": 3.6}
    with drawing(height.get(kind, 2.3)) as canvas:
        if kind == "tipping_point":
            _tipping_point(canvas, context, analysis, points)
            note = "Each point is one pair of supposed values."
        elif kind == "delta":
            _heat_map(canvas, context, analysis, points)
            note = f"P-values at or below {stated(alpha)} are blue, and set off by a line."
        elif kind == "source_left_out":
            _sources(canvas, context, analysis, points)
        else:
            setting = "threshold" if kind == "threshold" else "shift"
            _curves(canvas, context, analysis, points.set_index(setting), table.columns[0])
        notes, svg = [*table.footnotes, note], to_svg(canvas)
    return Figure(title=table.title, population=table.population, footnotes=notes, svg=svg)


def _curves(
    canvas: Canvas, context: Context, analysis: Analysis, points: pd.DataFrame, label: str
) -> None:
    """Plot the estimate and the p-value against the setting by which `points` are indexed."""
    alpha, points = context.inference(analysis).alpha, points.sort_index()
    estimate, p = canvas.subplots(1, 2, sharex=True)
    settings = points.index.to_series()
    draw_estimates(estimate, context, analysis, settings, points["estimate"])
    p.plot(settings, points["p_exact"], "o-", color="black", clip_on=False)
    p.axhline(alpha, **GUIDE)
    p.set(ylabel=context.p_heading([analysis]), ylim=(0, 1.15 * max(*points["p_exact"], alpha)))
    for axes in (estimate, p):
        axes.set_xlabel(wrapped(label, 40))


def _sources(canvas: Canvas, context: Context, analysis: Analysis, points: pd.DataFrame) -> None:
    estimate, p = canvas.subplots(1, 2, sharey=True)
    for axes, column in ((estimate, "estimate"), (p, "p_exact")):
        axes.plot(points[column], range(len(points)), "o", color="black", clip_on=False)
        label_rows(axes, [f"Without {source}" for source in points["source"]])
        axes.grid(axis="y", color="#e4e4e4", linewidth=0.5)
        axes.locator_params(axis="x", nbins=4)
    estimate.set_xlabel(wrapped(context.estimate_heading(analysis), 36))
    if analysis.is_ratio:
        estimate.set_xscale("log")
        label_log_axis(estimate.xaxis)
    alpha = context.inference(analysis).alpha
    p.axvline(alpha, **GUIDE)
    p.set(xlabel=context.p_heading([analysis]), xlim=(0, 1.15 * max(*points["p_exact"], alpha)))


def _tipping_point(
    canvas: Canvas, context: Context, analysis: Analysis, points: pd.DataFrame
) -> None:
    alpha, unit = context.inference(analysis).alpha, context.unit(str(analysis.endpoint))
    axes = canvas.subplots()
    rejected = points["p_exact"].map(lambda p: rejects(p, alpha))
    for index, part in enumerate((points[rejected], points[~rejected])):
        label = f"{context.p_heading([analysis])} {'≤>'[index]} {stated(alpha)}"
        pairs = part["treated_value"], part["control_value"]
        axes.plot(*pairs, "ox"[index], color=COLORS[index], markersize=7, label=label)
    axes.set_xlabel(wrapped(wording.with_unit("Missing treated outcomes", unit), 80))
    axes.set_ylabel(wrapped(wording.with_unit("Missing control outcomes", unit), 36))
    axes.margins(0.1)
    canvas.legend(loc="outside upper right", ncols=2)


def _heat_map(canvas: Canvas, context: Context, analysis: Analysis, points: pd.DataFrame) -> None:
    alpha, unit = context.inference(analysis).alpha, context.unit(str(analysis.endpoint))
    grid = points.pivot_table("p_exact", "control_value", "treated_value")
    p, axes = grid.to_numpy(), canvas.subplots()
    rejected = grid.map(lambda p_exact: rejects(p_exact, alpha)).to_numpy()
    distance = np.minimum(np.abs(np.log(np.maximum(p, 1e-300) / alpha)) / 4, 1)
    pale = [(1 + np.array(to_rgb(color))) / 2 for color in COLORS[:2]]
    colors = LinearSegmentedColormap.from_list("p", np.array([pale[0], np.ones(3), pale[1]]))
    shades = np.where(rejected, -1, 1) * (0.25 + 0.75 * distance)
    axes.pcolormesh(shades, cmap=colors, vmin=-1, vmax=1)
    for row, column in np.argwhere(np.diff(rejected, axis=1)):
        axes.plot([column + 1] * 2, [row, row + 1], "-", color="black")
    for row, column in np.argwhere(np.diff(rejected, axis=0)):
        axes.plot([column, column + 1], [row + 1] * 2, "-", color="black")
    for (row, column), value in np.ndenumerate(p) if max(p.shape) <= _MOST_LABELLED else ():
        shown = p_value(value, alpha)
        axes.text(column + 0.5, row + 0.5, shown, ha="center", va="center", fontsize=9)
    rotation = 90 if len(grid.columns) > _MOST_LABELLED else 0
    axes.set_xticks(np.arange(p.shape[1]) + 0.5, map(stated, grid.columns), rotation=rotation)
    axes.set_yticks(np.arange(len(grid)) + 0.5, map(stated, grid.index))
    axes.set_xlabel(wrapped(wording.with_unit("Delta, treated", unit), 80))
    axes.set_ylabel(wrapped(wording.with_unit("Delta, control", unit), 36))
