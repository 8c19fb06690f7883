"""Sensitivity displays."""

import pandas as pd
from matplotlib.figure import Figure as Canvas

from regfrt.analysis.significance import rejects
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
from regfrt.support.numbers import stated


def display(
    context: Context, results: Results, analysis: Analysis, kind: str, table: Table
) -> Figure:
    """The picture of `table`, whose title, population and footnotes it shares."""
    found = results[analysis.id].sensitivity
    points = pd.DataFrame(point.model_dump() for point in found if point.kind == kind)
    alpha = context.inference(analysis).alpha
    note = f"The dashed line marks {stated(alpha)}."
    height = {"source_left_out": min(0.7 + 0.34 * len(points), 7), "tipping_point": 3.0}
    with drawing(height.get(kind, 2.3)) as canvas:
        if kind == "tipping_point":
            _tipping_point(canvas, context, analysis, points)
            note = "Each point is one pair of supposed values."
        elif kind == "source_left_out":
            _sources(canvas, context, analysis, points)
        else:
            setting = "threshold" if kind == "threshold" else "shift"
            _curves(
                canvas, context, analysis, points.sort_values(setting), setting, table.columns[0]
            )
        return Figure(
            title=table.title,
            population=table.population,
            footnotes=[*table.footnotes, note],
            svg=to_svg(canvas),
        )


def _curves(
    canvas: Canvas,
    context: Context,
    analysis: Analysis,
    points: pd.DataFrame,
    setting: str,
    label: str,
) -> None:
    estimate, p = canvas.subplots(1, 2, sharex=True)
    draw_estimates(estimate, context, analysis, points[setting], points["estimate"])
    p.plot(points[setting], points["p_exact"], "o-", color="black", clip_on=False)
    p.axhline(context.inference(analysis).alpha, **GUIDE)
    p.set(
        ylabel=context.p_heading([analysis]),
        ylim=(0, 1.15 * max(*points["p_exact"], context.inference(analysis).alpha)),
    )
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
    p.axvline(context.inference(analysis).alpha, **GUIDE)
    p.set(
        xlabel=context.p_heading([analysis]),
        xlim=(0, 1.15 * max(*points["p_exact"], context.inference(analysis).alpha)),
    )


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
