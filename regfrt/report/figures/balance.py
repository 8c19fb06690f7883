"""Covariate balance."""

from collections.abc import Iterator

from regfrt.report import balance
from regfrt.report.context import Context
from regfrt.report.drawing import (
    COLORS,
    GUIDE,
    MARKERS,
    drawing,
    label_rows,
    to_svg,
)
from regfrt.report.exhibits import Figure
from regfrt.results import Results

_TERMS_IN_A_FIGURE = 20


def covariate_balance(context: Context, results: Results) -> Iterator[Figure]:
    names = [name for *_, name in balance.terms(context)]
    _, differences = balance.compared(context, results)
    for first in range(0, len(names), _TERMS_IN_A_FIGURE):
        part = slice(first, first + _TERMS_IN_A_FIGURE)
        with drawing(1.0 + 0.32 * len(names[part])) as canvas:
            axes = canvas.subplots()
            for index, stage in enumerate(balance.stages(context)):
                values = differences[part, index]
                axes.plot(
                    values,
                    range(len(values)),
                    MARKERS[index],
                    color=COLORS[index],
                    markerfacecolor="none",
                    markersize=6,
                    label=stage,
                )
            axes.axvline(0, color="black", linewidth=0.6, zorder=0)
            for bound in (-0.1, 0.1):
                axes.axvline(bound, **GUIDE)
            label_rows(axes, names[part])
            axes.grid(axis="y", color="#e4e4e4", linewidth=0.5)
            axes.set_xlabel("Standardised difference, trial minus external")
            canvas.legend(loc="outside upper right", ncols=3)
            yield Figure(
                title="Covariate balance" + (", continued" if first else ""),
                population=balance.POPULATION,
                footnotes=[
                    f"{balance.DEFINITION} Dashed lines mark ±0.1.",
                    balance.stage_note(context),
                ],
                svg=to_svg(canvas),
            )
