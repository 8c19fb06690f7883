"""Forest plots, and the p-values behind an exact interval."""

import math
from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from regfrt.report import footnotes, wording
from regfrt.report.context import Context, together
from regfrt.report.drawing import (
    COLORS,
    GUIDE,
    drawing,
    label_log_axis,
    label_rows,
    scatter,
    to_svg,
    wrapped,
)
from regfrt.report.exhibits import Figure
from regfrt.results import AnalysisResult, ExactInterval
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import rejects, stated, unrounded

_ROWS_IN_A_FOREST = 16
_WIDEST_RATIO = 1000


def effect_figure(
    context: Context, analysis: Analysis, title: str, notes: list[str], svg: str
) -> Figure:
    """A figure of one analysis, with its name, its population and a first note on its effect."""
    return Figure(
        title=f"{title}: {context.name(analysis)}",
        population=context.population(analysis),
        footnotes=[footnotes.effect(context, analysis), *notes],
        svg=svg,
    )


def forests(context: Context, analyses: Sequence[Analysis]) -> Iterator[Figure]:
    """Forest plots of the analyses, apart for each endpoint and measure, whose axes differ."""
    for alike in together(
        context.with_counterparts(analyses),
        lambda analysis: (analysis.endpoint, analysis.measure, analysis.trend),
    ):
        for first in range(0, len(alike), _ROWS_IN_A_FOREST):
            yield _forest(context, alike[first : first + _ROWS_IN_A_FOREST])


def _forest(context: Context, analyses: list[Analysis]) -> Figure:
    found, ratio = [_shown(context, analysis) for analysis in analyses], analyses[0].is_ratio
    subgroups = any(map(context.whom, analyses))
    inverted = [analysis for analysis in analyses if context.result(analysis).inverted_limits]
    broken = any(result.inverted_shape == "broken" for result in found)
    kind = "Forest plot by subgroup" if subgroups else "Forest plot"
    margins = sorted({analysis.null_effect for analysis in analyses if analysis.null})
    label = wrapped(context.estimate_heading(analyses[0]) + (" (log scale)" if ratio else ""), 55)
    with drawing(0.95 + 0.31 * len(analyses) + 0.25 * label.count("\n")) as canvas:
        axes = canvas.subplots()
        _scale_axis(axes, found, margins, ratio)
        arrows = sum(_forest_row(axes, row, result) for row, result in enumerate(found))
        label_rows(axes, [_row_name(context, analysis) for analysis in analyses])
        axes.set_xlabel(label)
        _p_value_column(axes, context, analyses, found)
        keys = _keys(context, analyses, inverted)
        canvas.legend(handles=keys, loc="outside upper center", ncols=2)
        notes = [
            f"{footnotes.direction(context, analyses)} The solid vertical line marks no effect"
            + (", and a dashed one a non-zero null effect" if margins else "")
            + "."
            + (" An arrow marks a limit that is unbounded or beyond the axis." if arrows else "")
            + (" An interval is broken: it holds rejected effects." if broken else ""),
            footnotes.p_values(context, analyses),
            f"{footnotes.asymptotic(context, analyses)} "
            f"{footnotes.interval_reasons(context, inverted)}",
        ]
        whole = context.population(None if context.spec.several_arms else analyses[0])
        return Figure(
            title=f"{kind} \N{EN DASH} {context.effect(analyses[0])}",
            population="analysed subjects of each subgroup" if subgroups else whole,
            footnotes=notes,
            svg=to_svg(canvas),
        )


def _shown(context: Context, analysis: Analysis) -> AnalysisResult:
    result = context.result(analysis)
    estimate = unrounded(result.estimate, context.magnitude(result.endpoint))
    # An interval beside a margin would state the conclusion that is withheld.
    limits = None if context.withheld(analysis) else result.ci
    return result.model_copy(update={"estimate": estimate, "ci": limits})


def _p_value_column(
    axes: Axes, context: Context, analyses: list[Analysis], found: list[AnalysisResult]
) -> None:
    right = axes.secondary_yaxis("right")
    heading, shown = context.p_heading(analyses), []
    for analysis, result in zip(analyses, found, strict=True):
        shown.append(context.p(analysis, result.p_value))
        if heading == "p" and not context.withheld(analysis):
            shown[-1] += f"\n{context.validity(analysis).label}"
    right.set_yticks(range(len(found)), shown, linespacing=1.0)
    right.tick_params(length=0, pad=10)
    right.spines["right"].set_visible(False)
    axes.annotate(heading, (1, 1), (10, 2), "axes fraction", "offset points", weight="bold")


def _keys(context: Context, analyses: list[Analysis], inverted: list[Analysis]) -> list[Line2D]:
    keys = [Line2D([], [], color="black", label=f"Asymptotic {context.ci_heading(analyses)}")]
    if inverted:
        name = f"{context.interval_heading(inverted)}, from the test"
        keys.append(Line2D([], [], color=COLORS[0], linewidth=3, label=name))
    return keys


def _scale_axis(axes: Axes, found: list[AnalysisResult], margins: list[float], ratio: bool) -> None:
    intervals = [limits for result in found for limits in (result.ci, result.inverted_limits)]
    shown = [end for limits in intervals for end in limits or () if end is not None]
    if ratio:
        shown = [min(max(end, 1 / _WIDEST_RATIO), _WIDEST_RATIO) for end in shown]
    shown += [float(ratio), *margins, *(result.estimate for result in found)]
    forth, back = (math.log, math.exp) if ratio else (float, float)
    low, high = forth(min(shown)), forth(max(shown))
    room = 0.07 * (high - low) or 1
    if ratio:
        axes.set_xscale("log")
    axes.set_xlim(back(low - room), back(high + room))
    if ratio:
        label_log_axis(axes.xaxis)
    axes.axvline(float(ratio), color="black", linewidth=0.6)
    for margin in margins:
        axes.axvline(margin, **GUIDE)


def _row_name(context: Context, analysis: Analysis) -> str:
    name = context.row_name(analysis)
    name += f" ({context.set_label(analysis.analysis_set)})" if analysis.analysis_set else ""
    subgroup = context.subgroup(analysis.subgroup) if analysis.subgroup else ""
    return name if subgroup.lower() in name.lower() else f"{subgroup}: {name}"


def _forest_row(axes: Axes, row: int, result: AnalysisResult) -> bool:
    """Draw a result's estimate and intervals, and return whether a limit lies beyond the axis."""
    spans = ((row, result.ci, "black", 1.2), (row + 0.3, result.inverted_limits, COLORS[0], 3))
    (low, high), beyond = axes.get_xlim(), False
    for height, limits, color, width in spans:
        if limits is None:
            continue
        ends = [low, high]
        for side, limit in enumerate(limits):
            if limit is not None and low <= limit <= high:
                ends[side] = limit
            else:
                axes.plot(ends[side], height, "<>"[side], color=color, markersize=7, clip_on=False)
                beyond = True
        axes.plot(ends, [height] * 2, "-", color=color, linewidth=width, solid_capstyle="butt")
    marker = "D" if result.role == "primary" else "s"
    axes.plot(result.estimate, row, marker, color="black", markersize=5.5)
    return beyond


def inversions(context: Context) -> Iterator[Figure]:
    """A figure of the p-value against the effect tested, for each interval that inverts a test."""
    for analysis in context.tested:
        if search := (result := context.result(analysis)).exact_ci_search:
            yield _inversion(context, analysis, result, search)


def _inversion(
    context: Context, analysis: Analysis, result: AnalysisResult, search: ExactInterval
) -> Figure:
    alpha = context.inference(analysis).alpha
    limits = [end for end in result.inverted_limits or () if end is not None]
    tested = [point for side in search.sides for point in side.tested]
    if search.opposite:  # Each test is shown on the side of its own limit.
        tested = [(effect, p) for effect, p in tested if p <= 0.5]
    # The search also probes a thousand standard errors away, which would flatten the picture.
    distances = sorted(abs(effect - result.estimate) for effect, _ in tested)
    reach = max((abs(end - result.estimate) for end in limits), default=0)
    reach = max(2 * reach, distances[len(distances) // 2] if distances else 0)
    near = [(effect, p) for effect, p in tested if abs(effect - result.estimate) <= reach]
    tests = f"{wording.sidedness(context.inference(analysis))} randomization test"
    with drawing(2.4) as canvas:
        axes = canvas.subplots()
        for index, label in enumerate(("Not rejected", "Rejected")):
            points = [(effect, p) for effect, p in near if rejects(p, alpha) == bool(index)]
            scatter(axes, [effect for effect, _ in points], [p for _, p in points], index, label)
        axes.axhline(alpha, **GUIDE)
        for end in limits:
            axes.axvline(end, color="black", linewidth=0.6, zorder=0)
        unit = context.unit(str(analysis.endpoint))
        axes.set_xlabel(wrapped(wording.with_unit("Constant effect tested", unit), 80))
        axes.set(ylabel="p", ylim=(-0.02, 0.52) if search.opposite else (-0.04, 1.04))
        canvas.legend(loc="outside upper right", ncols=2)
        note = (
            f"The {'one-sided randomization test of each side' if search.opposite else tests} "
            f"over {footnotes.assignments(context)}. The dashed line marks {stated(alpha)}, "
            f"and vertical lines the limits of the interval. Shown are the {len(near)} "
            f"effects nearest to the estimate, of {len(search.effects)} tested."
        )
        if any(side.screened for side in search.sides):
            note += " Away from the limits, p is from some of the draws."
        notes = [note, context.validity(analysis).interval_reason]
        title = "P-value against the effect tested"
        return effect_figure(context, analysis, title, notes, to_svg(canvas))
