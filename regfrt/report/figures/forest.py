"""Forest plots of the sensitivity analyses and of the subgroups, each with its overall row."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from regfrt.report import footnotes, wording
from regfrt.report.context import Context
from regfrt.report.drawing import COLORS, GUIDE, WIDTH, drawing, label_log_axis, to_svg, wrapped
from regfrt.report.exhibits import Figure
from regfrt.report.reported_tests import WITHHELD
from regfrt.report.tables.questions import title
from regfrt.spec.analyses import Analysis
from regfrt.spec.questions import questions, together
from regfrt.spec.rules.tables import table_keys
from regfrt.support.numbers import count, number, p_value, unrounded
from regfrt.support.text import capital

_MOST_ROWS = 20
_WIDEST_RATIO = 1000
_ROW, _HEAD, _FOOT = 0.34, 0.4, 0.55
_SIZES, _PLOT, _ESTIMATES, _P = 2.35, (2.75, 4.35), 5.1, 6.13
"""Heights and places from the left, in inches."""

Limits = tuple[float | None, float | None]


class Row(NamedTuple):
    """A line of a forest plot. One without an estimate is a heading, or a level that has none."""

    label: str
    sizes: str = ""
    estimate: float | None = None
    limits: Limits | None = None
    printed: str = ""
    p: str = ""
    overall: bool = False
    inverted: Limits | None = None


def forests(context: Context) -> Iterator[tuple[str, Figure]]:
    """Each forest plot with the key of the table that it follows. None has a single row."""
    spec, keys = context.spec, table_keys(context.spec)
    methods = [method for own in questions(spec) for method in (own.main, *own.further)]
    place = {analysis.id: at for at, method in enumerate(methods) for analysis in method}
    ordered = [analysis for method in methods for analysis in method]
    for alike in together(ordered, lambda own: (own.endpoint, context.measure(own))):
        whole = [analysis for analysis in alike if not analysis.subgroup]
        if len({place[analysis.id] for analysis in whole}) > 1:
            rows = _by_comparison(context, whole, _sensitivity)
            for figure in _figures(context, whole, rows, "by analysis"):
                yield keys[whole[-1].id], figure
        for own in together(alike, lambda analysis: analysis.analysis_set):
            divided = [analysis for analysis in own if analysis.subgroup or analysis.by]
            rows = _by_comparison(context, own, _subgroups)
            for figure in _figures(context, divided, rows, "by subgroup"):
                last = divided[-1]
                yield keys["/".join([last.id, *last.by[-1:]])], figure


def _by_comparison(
    context: Context,
    analyses: list[Analysis],
    rows_of: Callable[[Context, list[Analysis]], list[Row]],
) -> list[Row]:
    rows = []
    for alike in together(analyses, context.spec.contrast_of):
        if (own := rows_of(context, alike)) and context.spec.several_arms:
            rows.append(Row(capital(context.compared(alike[0]))))
        rows += own
    return rows


def _sensitivity(context: Context, analyses: list[Analysis]) -> list[Row]:
    sets = {analysis.analysis_set for analysis in analyses}
    rows: list[Row] = []
    for analysis in context.with_counterparts(analyses):
        whom = (context.whom(analysis) or "All subjects") + ": " if len(sets) > 1 else ""
        label = whom + context.short_name(analysis)
        if analysis not in analyses:
            label = (
                f"\N{EM SPACE}{capital(context.test(context.planned(analysis)).counterpart_name)}"
            )
        rows.append(_row(context, analysis, label, overall=not rows))
    return rows


def _subgroups(context: Context, analyses: list[Analysis]) -> list[Row]:
    """The rows of the levels under `by` and of the named subgroups, each after its overall row."""
    rows, whole = [], [analysis for analysis in analyses if not analysis.subgroup]

    def method(analysis: Analysis) -> str:
        return wording.brief_method(context.test(analysis))

    for alike in together((own for own in analyses if own.subgroup or own.by), method):
        overall = [
            own for own in (*alike, *whole) if own in whole and method(own) == method(alike[0])
        ]
        for analysis in (overall or whole)[:1]:
            label = f"Overall: {context.short_name(analysis)}"
            rows.append(_row(context, analysis, label, overall=True))
        for analysis in alike:
            if analysis.subgroup:
                named = f": {context.short_name(analysis)}" * (not overall)
                rows.append(_row(context, analysis, context.subgroup(analysis.subgroup) + named))
            rows += _levels(context, analysis)
    return rows


def _row(context: Context, analysis: Analysis, label: str, *, overall: bool = False) -> Row:
    result, validity = context.result(analysis), context.validity(analysis)
    # An interval beside a margin would state the conclusion that is withheld.
    limits = None if validity.withheld else result.ci
    shown = WITHHELD if validity.withheld else context.limits(result, limits)
    return Row(
        label,
        f"{count(result.population.treated)} / {count(result.population.control)}",
        unrounded(result.estimate, context.magnitude(result.endpoint)),
        limits,
        f"{number(result.estimate, context.decimals(analysis))} {shown}",
        context.p(analysis, result.p_value) + "*" * bool(context.inexact([analysis])),
        overall,
        result.inverted_limits,
    )


def _levels(context: Context, analysis: Analysis) -> Iterator[Row]:
    result, variable = context.result(analysis), None
    for level in result.subgroups:
        if level.variable != variable:
            variable = level.variable
            yield Row(
                context.label(variable).text,
                printed=f"Interaction p: {p_value(level.p_interaction)}",
            )
        estimate = number(level.estimate, context.decimals(analysis))
        exact = str(level.guarantee).startswith("exact") or level.p_value is None
        yield Row(
            f"\N{EM SPACE}{level.level}",
            f"{count(level.treated)} / {count(level.control)}",
            level.estimate,
            level.ci,
            f"{estimate} {context.limits(result, level.ci)}",
            p_value(level.p_value, context.inference(analysis).alpha) + "*" * (not exact),
        )


def _figures(
    context: Context, analyses: list[Analysis], rows: list[Row], kind: str
) -> Iterator[Figure]:
    if sum(row.estimate is not None for row in rows) < 2:
        return
    first, pages = analyses[0], -(-len(rows) // _MOST_ROWS)
    margins = sorted({analysis.null_effect for analysis in analyses if analysis.null})
    sets = dict.fromkeys(
        own.analysis_set and context.set_label(own.analysis_set) for own in analyses
    )
    whole = first.model_copy(update={"subgroup": None})
    for page in range(pages):
        own = rows[page * len(rows) // pages : (page + 1) * len(rows) // pages]
        svg, arrows = _draw(context, analyses, own, rows, margins)
        marks = [
            "A diamond marks the main analysis, and the solid line no effect",
            *["a dashed line a non-zero null effect"] * bool(margins),
            *["an arrow a limit that is unbounded or beyond the axis"] * arrows,
            *["a blue bar the interval from inverting the test"] * any(row.inverted for row in own),
        ]
        yield Figure(
            title=f"{title(context, whole)}: {'trend' if first.trend else 'effect'} {kind}"
            + ", continued" * bool(page),
            population="; ".join(name or context.everyone for name in sets),
            footnotes=[
                f"{'; '.join(marks)}. {footnotes.direction(context, analyses)}",
                f"P-values are {context.sidedness(analyses)} and not adjusted. "
                + "A star marks a test that is not exact. " * any("*" in row.p for row in own)
                + "The tables give each guarantee, and the kind of each confidence interval (CI).",
            ],
            svg=svg,
        )


def _draw(
    context: Context,
    analyses: list[Analysis],
    rows: list[Row],
    every: list[Row],
    margins: list[float],
) -> tuple[str, bool]:
    """Draw `rows` on an axis that suits `every` row. Also say whether a limit lies beyond it."""
    first, height = analyses[0], _HEAD + _ROW * len(rows) + _FOOT
    with drawing(height) as canvas:
        canvas.set_layout_engine("none")
        left, right = (place / WIDTH for place in _PLOT)
        axes = canvas.add_axes((left, _FOOT / height, right - left, _ROW * len(rows) / height))
        _scale_axis(axes, every, margins, ratio=first.is_ratio)
        axes.set(ylim=(len(rows) - 0.5, -0.5), yticks=[])
        axes.spines["left"].set_visible(False)
        axes.tick_params(labelsize=9)
        name = context.estimate_heading(first) + " (log scale)" * first.is_ratio
        axes.set_xlabel(wrapped(name, 70, 1), size=9)
        heading = Row(
            "",
            "n, treated\n/ control",
            printed=f"Estimate\n({context.ci_heading(analyses)})",
            p="p",
        )
        for at, row in enumerate([heading, *rows], -1):
            y = (height - _HEAD - _ROW * (at + 0.5) + 0.04 * (at < 0)) / height
            bold = "bold" if at < 0 or row.overall or not row.sizes else "normal"
            label = row.label[:1] + wrapped(row.label[1:], 32 if row.sizes else 70)
            texts = (
                (0, label),
                (_SIZES, row.sizes),
                (_ESTIMATES, wrapped(row.printed, 26)),
                (_P, row.p),
            )
            for x, text in texts:
                text = heading.printed if at < 0 and x == _ESTIMATES else text
                side = "center" if x else "left"
                canvas.text(
                    x / WIDTH, y, text, size=9, weight=bold, ha=side, va="center", linespacing=1
                )
        arrows = [_plot(axes, at, row) for at, row in enumerate(rows) if row.estimate is not None]
        return to_svg(canvas), any(arrows)


def _scale_axis(axes: Axes, rows: Sequence[Row], margins: list[float], *, ratio: bool) -> None:
    ends = (
        end for row in rows for end in (*(row.limits or ()), *(row.inverted or ()), row.estimate)
    )
    shown = [end for end in ends if end is not None]
    if ratio:
        shown = [min(max(end, 1 / _WIDEST_RATIO), _WIDEST_RATIO) for end in shown]
    shown += [float(ratio), *margins]
    forth, back = (math.log, math.exp) if ratio else (float, float)
    low, high = forth(min(shown)), forth(max(shown))
    room = 0.07 * (high - low) or 1
    if ratio:
        axes.set_xscale("log")
    axes.set_xlim(back(low - room), back(high + room))
    if ratio:
        label_log_axis(axes.xaxis)
        ticks = [
            tick for tick in axes.get_xticks() if back(low - room) <= tick <= back(high + room)
        ]
        step = -(-len(ticks) // 5)  # The axis is narrow. The ticks that are kept include 1.
        axes.set_xticks(ticks[sum(tick < 1 for tick in ticks) % step :: step])
    else:
        axes.locator_params(axis="x", nbins=4)
    axes.axvline(float(ratio), color="black", linewidth=0.6)
    for margin in margins:
        axes.axvline(margin, **GUIDE)


def _plot(axes: Axes, at: int, row: Row) -> bool:
    """Draw a row's estimate and intervals, and return whether a limit lies beyond the axis."""
    spans = ((at, row.limits, "black", 1.2), (at + 0.3, row.inverted, COLORS[0], 3))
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
    estimate = min(max(row.estimate or 0, low), high)
    axes.plot(estimate, at, "D" if row.overall else "s", color="black", markersize=5.5)
    return beyond
