"""Covariate balance, Kaplan-Meier curves and pseudo-observations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regfrt.data.survival import kaplan_meier
from regfrt.report import balance, wording
from regfrt.report.context import Context
from regfrt.report.drawing import (
    COLORS,
    GUIDE,
    LINES,
    MARKERS,
    drawing,
    label_rows,
    scatter,
    to_svg,
    wrapped,
)
from regfrt.report.exhibits import Figure
from regfrt.report.numbers import count, decimals_for, number
from regfrt.results import Results
from regfrt.spec.variables import TimeToEvent
from regfrt.support.text import capital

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


def time_to_event(context: Context, results: Results) -> Iterator[Figure]:
    subjects = results.data.subjects
    for key, endpoint in context.spec.endpoints.items():
        if isinstance(endpoint, TimeToEvent):
            known = results.data.follow_up[key].assign(group=subjects["group"], value=subjects[key])
            known = known.dropna(subset="time")
            groups = {name: known[known["group"] == name] for name in context.groups}
            groups = {name: rows for name, rows in groups.items() if len(rows)}
            yield _curves(context, key, endpoint.horizon, groups)
            yield _pseudo_observations(context, key, endpoint, groups)


def _time_label(context: Context, key: str) -> str:
    return wrapped(wording.with_unit("Follow-up time", context.label(key).unit), 70)


def _population(groups: dict[str, pd.DataFrame]) -> str:
    sizes = ", ".join(f"{count(len(rows))} {name}" for name, rows in groups.items())
    return f"analysed subjects with follow-up ({sizes})"


def _curves(context: Context, key: str, horizon: float, groups: dict[str, pd.DataFrame]) -> Figure:
    rmst = not context.spec.endpoints[key].traits.probability
    short = any(rows["time"].max() < horizon for rows in groups.values())
    with drawing(3.9) as canvas:
        axes, counts = canvas.subplots(2, sharex=True, height_ratios=[3.6, 1])
        for name, rows in groups.items():
            curve, index = kaplan_meier(rows["time"], rows["event"]), context.groups.index(name)
            summary = curve.restricted_mean(horizon) if rmst else curve.survival_at(horizon)
            shown = number(summary, decimals_for([horizon], 4) if rmst else 3)
            axes.step(
                np.append(0, curve.time),
                np.append(1, curve.survival),
                where="post",
                color=COLORS[index],
                linestyle=LINES[index],
                label=f"{wording.GROUPS[name]}: {shown}",
            )
        axes.axvline(horizon, **GUIDE)
        axes.set(xlim=(0, None), ylim=(0, 1.02), ylabel="Event-free probability")
        axes.tick_params(labelbottom=True)
        axes.set_xlabel(_time_label(context, key))
        title = wording.with_unit(capital(context.summary(key)), context.unit(key))
        canvas.legend(loc="outside upper right", ncols=3, title=wrapped(title, 80))
        _numbers_at_risk(counts, groups)
        return Figure(
            title=f"Kaplan-Meier curves: {context.label(key).text}",
            population=_population(groups),
            footnotes=[
                f"The vertical line marks the horizon. Curves are unadjusted. {context.arms}",
                "A curve that ends before the horizon is taken to stay flat." if short else "",
            ],
            svg=to_svg(canvas),
        )


def _numbers_at_risk(axes: Axes, groups: dict[str, pd.DataFrame]) -> None:
    ticks = [tick for tick in axes.get_xticks() if 0 <= tick <= axes.get_xlim()[1]]
    for row, rows in enumerate(groups.values()):
        for tick in ticks:
            axes.text(tick, row, count(int((rows["time"] >= tick).sum())), ha="center", va="center")
    label_rows(axes, [wording.GROUPS[name] for name in groups])
    axes.set_title("Number at risk")
    axes.tick_params(axis="y", pad=18)
    axes.tick_params(axis="x", bottom=False, labelbottom=False)
    axes.spines["bottom"].set_visible(False)


def _pseudo_observations(
    context: Context, key: str, endpoint: TimeToEvent, groups: dict[str, pd.DataFrame]
) -> Figure:
    with drawing(2.7) as canvas:
        panels = canvas.subplots(1, len(groups), sharex=True, sharey=True, squeeze=False)[0]
        for axes, (name, rows) in zip(panels, groups.items(), strict=True):
            for index, (label, event) in enumerate((("Event", True), ("Censored", False))):
                part = rows[rows["event"] == event]
                scatter(axes, part["time"], part["value"], index, label)
            axes.axvline(endpoint.horizon, **GUIDE)
            axes.set_title(wording.GROUPS[name])
        panels[0].set_ylabel(
            wrapped(wording.with_unit("Pseudo-observation", context.unit(key)), 32)
        )
        canvas.supxlabel(_time_label(context, key))
        canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        return Figure(
            title=f"Pseudo-observations against follow-up time: {context.label(key).text}",
            population=_population(groups),
            footnotes=[
                f"Jackknife pseudo-observations of the {context.summary(key)}"
                + (", capped" if endpoint.cap else "")
                + f". The vertical line marks the horizon. {context.arms}"
            ],
            svg=to_svg(canvas),
        )
