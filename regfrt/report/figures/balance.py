"""Figures of covariate balance, and of the overlap of propensity scores."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from regfrt.report import balance
from regfrt.report.context import Context
from regfrt.report.drawing import COLORS, GUIDE, LINES, drawing, label_rows, series, to_svg
from regfrt.report.exhibits import Figure
from regfrt.results import Results
from regfrt.support.numbers import count

_TERMS_IN_A_FIGURE = 20
_OPEN_MARKERS = {"linestyle": "", "markerfacecolor": "none", "markersize": 6}


def covariate_balance(context: Context, results: Results) -> Iterator[Figure]:
    names = [name for *_, name in balance.terms(context)]
    _, differences = balance.compared(context, results)
    for first in range(0, len(names), _TERMS_IN_A_FIGURE):
        part = slice(first, first + _TERMS_IN_A_FIGURE)
        with drawing(1.0 + 0.32 * len(names[part])) as canvas:
            axes = canvas.subplots()
            for index, stage in enumerate(balance.stages(context)):
                values = differences[part, index]
                axes.plot(values, range(len(values)), label=stage, **series(index) | _OPEN_MARKERS)
            axes.axvline(0, color="black", linewidth=0.6, zorder=0)
            for bound in (-0.1, 0.1):
                axes.axvline(bound, **GUIDE)
            label_rows(axes, names[part])
            axes.grid(axis="y", color="#e4e4e4", linewidth=0.5)
            axes.set_xlabel("Standardised difference, trial minus external")
            canvas.legend(loc="outside upper right", ncols=4)
            notes = [f"{balance.DEFINITION} Dashed lines mark ±0.1.", balance.stage_note(context)]
            yield Figure(
                title="Covariate balance" + (", continued" if first else ""),
                population=balance.POPULATION,
                footnotes=notes,
                svg=to_svg(canvas),
            )


def overlap(context: Context, results: Results) -> Figure:
    (trial, external), odds = results.data.propensity_scores, balance.weights(results)
    every = np.append(trial, external)
    edges = np.linspace(max(every.min() - 0.01, 0), min(every.max() + 0.01, 1), 21)
    groups = {
        "Trial": (trial, np.ones(len(trial))),
        "External": (external, np.ones(len(external))),
        "External, weighted": (external, odds),
    }
    outside = int(((trial < external.min(initial=1)) | (trial > external.max(initial=0))).sum())
    with drawing(2.7) as canvas:
        axes = canvas.subplots()
        for index, (label, (scores, weights)) in enumerate(groups.items()):
            shares = np.histogram(scores, edges, weights=weights)[0] / (weights.sum() or 1)
            style: dict[str, Any] = {"color": COLORS[index], "linestyle": LINES[index]}
            axes.stairs(100 * shares, edges, label=label, linewidth=1.3, **style)
        axes.set(xlabel="Propensity score", ylabel="Share of the group (%)")
        canvas.legend(loc="outside upper right", ncols=3)
        return Figure(
            title="Overlap of propensity scores",
            population=context.population(),
            footnotes=[
                f"Of the trial's {count(len(trial))} subjects, {count(outside)} "
                f"{'lies' if outside == 1 else 'lie'} outside the range of the external scores. "
                f"{balance.weighting_note(context)}"
            ],
            svg=to_svg(canvas),
        )
