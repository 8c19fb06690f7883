"""Figures of the randomization distribution of each test statistic."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from regfrt.endpoints.estimators import estimator_of
from regfrt.report import footnotes
from regfrt.report.context import Context
from regfrt.report.drawing import COLORS, drawing, to_svg, wrapped
from regfrt.report.exhibits import Figure
from regfrt.results import Results
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import p_equals

_PANELS = 6
_BINS = 50
_LARGEST_STUDENTIZED = 1e11
_BODY, _TAIL = "#c8c8c8", COLORS[0]


def distributions(context: Context, results: Results) -> Iterator[Figure]:
    redrawn = filter(context.redraws, context.tested)
    analyses = sorted(redrawn, key=lambda analysis: analysis.role != "primary")
    for first in range(0, len(analyses), _PANELS):
        part = analyses[first : first + _PANELS]
        rows = (len(part) + 1) // 2
        with drawing(0.4 + 2.0 * rows) as canvas:
            for index, analysis in enumerate(part):
                axes = canvas.add_subplot(rows, min(len(part), 2), index + 1)
                _panel(axes, context, results, analysis)
            keys = [
                Line2D([], [], color="black", label="Observed"),
                Patch(color=_TAIL, label="At least as extreme"),
                Patch(color=_BODY, label="Less extreme"),
            ]
            canvas.legend(handles=keys, loc="outside upper right", ncols=3)
            yield Figure(
                title="Randomization distributions" + (", continued" if first else ""),
                population=context.population(),
                footnotes=_notes(context, results, part),
                svg=to_svg(canvas),
            )


def plotted(results: Results, analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """Each assignment's statistic, signed unless combined, and whether it counts towards p."""
    draws = results.draws[analysis.id]
    tested = draws[f"statistic_{results.spec.inference_of(analysis).alternative}"].to_numpy(float)
    # The engine has decided the ties, so the tail is the largest values that add up to its p.
    order = np.argsort(-tested, kind="stable")
    mass = np.cumsum(draws["probability"].to_numpy(float)[order])
    extreme = np.zeros(len(draws), bool)
    extreme[order[: np.abs(mass - results[analysis.id].p_exact).argmin() + 1]] = True
    signed = draws["statistic_greater"].to_numpy(float)
    return (tested if analysis.combined else signed), extreme


def _panel(axes: Axes, context: Context, results: Results, analysis: Analysis) -> None:
    values, extreme = plotted(results, analysis)
    if analysis.statistic == "studentized":
        edge = 1.2 * np.abs(values[np.abs(values) < _LARGEST_STUDENTIZED]).max(initial=1)
        values = values.clip(-edge, edge)
    weights = results.draws[analysis.id]["probability"].to_numpy(float)
    low, high = values.min(), values.max()
    typical = context.magnitude(str(analysis.endpoint)) if analysis.statistic == "estimate" else 0
    if high - low <= 1e-9 * max(abs(low), abs(high), typical):
        low, high = low - max(abs(low), 1), high + max(abs(high), 1)
    edges = np.linspace(low, high, _BINS + 1)
    for shown, color in ((weights, _BODY), (weights * extreme, _TAIL)):
        axes.stairs(np.histogram(values, edges, weights=shown)[0], edges, fill=True, color=color)
    axes.axvline(values[0], color="black", linestyle="-", linewidth=1)
    p = p_equals(results[analysis.id].p_exact, context.inference(analysis).alpha)
    axes.set_title(f"{wrapped(_title(context, analysis), 36)}\n{p}", linespacing=1.1)
    axes.set(xlabel=wrapped(_statistic(context, analysis), 40), ylabel="Probability")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _statistic(context: Context, analysis: Analysis) -> str:
    if analysis.combined:
        return "Combined statistic"
    if analysis.statistic == "studentized":
        return "Studentised statistic"
    if analysis.statistic == "normal_scores":
        return "Effect on the normal scores"
    if name := estimator_of(analysis).statistic_name:
        return name
    if analysis.is_ratio:
        return f"Log {context.measure(analysis)}"
    return context.estimate_heading(analysis) + (" less the null effect" if analysis.null else "")


def _notes(context: Context, results: Results, analyses: list[Analysis]) -> list[str]:
    included = "each weighted by its probability" if context.enumerated else "and the observed one"
    notes = [
        f"The test statistic over {footnotes.assignments(context)}, {included}. The dark area is "
        f"the {context.sidedness(analyses)} p-value.",
        footnotes.reasons(context, analyses),
    ]
    if any(analysis.combined for analysis in analyses):
        notes.append(
            "Combined statistic: minus the sum of the log p-values at the eleven thresholds; "
            "large values speak against the null hypothesis."
        )
    if any("zero_standard_error" in results[analysis.id].fallbacks for analysis in analyses):
        notes.append("A statistic with a zero standard error is drawn at the edge.")
    return notes


def _title(context: Context, analysis: Analysis) -> str:
    """An analysis's name or, if a panel has no room for all of that, its id."""
    return name if len(name := context.name(analysis)) <= 56 else context.tag(analysis)
