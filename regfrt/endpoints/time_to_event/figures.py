"""Kaplan-Meier and incidence curves, the check of proportional hazards, and pseudo-observations."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from regfrt.data.survival import aalen_johansen, kaplan_meier, weighted_survival
from regfrt.endpoints.time_to_event.arm_table import time_decimals
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.endpoints.time_to_event.spec import AtHorizon, TimeToEvent, time_in
from regfrt.report import balance, wording
from regfrt.report.context import Context, Group
from regfrt.report.drawing import (
    COLORS,
    GUIDE,
    LINES,
    drawing,
    label_log_axis,
    label_rows,
    scatter,
    to_svg,
    wrapped,
)
from regfrt.report.endpoint import exhibits_of
from regfrt.report.exhibits import Figure
from regfrt.results import Results
from regfrt.support.arrays import Floats
from regfrt.support.numbers import count, number
from regfrt.support.text import capital

Groups = dict[Group, FollowUp]
"""The follow-up of each group that has any."""

_MOST_MARKS = 300
_FEWEST_EVENTS = 5


def figures(
    context: Context, results: Results, key: str, endpoint: TimeToEvent, *, pseudo: bool
) -> Iterator[Figure]:
    """Yield the figures of a time to event: its curves, and any check that goes with them.

    `pseudo` says whether some analysis uses the pseudo-observations.
    """
    follow_up, subjects = cast(FollowUp, results.data.outcomes[key]), results.data.subjects
    followed = context.plotted(key)[0] & ~follow_up.missing
    rows = {group: group.among(subjects) & followed for group in context.groups}
    groups = {name: follow_up[members] for name, members in rows.items() if members.any()}
    yield _curves(context, key, endpoint, groups)
    if endpoint.competing:
        rivals = {
            name: replace(seen, event=seen.competing, competing=seen.event)
            for name, seen in groups.items()
        }
        yield _curves(context, key, endpoint, rivals, " of the competing event")
    if not isinstance(endpoint, AtHorizon):
        control = context.group_of("control")
        for arm in (group for group in groups if group.role == "treated" and control in groups):
            pair = {group: groups[group] for group in (arm, control)}
            yield from _proportional_hazards(context, key, pair)
    elif pseudo:
        yield _pseudo_observations(context, key, endpoint, groups)


def _time_label(context: Context, key: str) -> str:
    return wrapped(wording.with_unit("Follow-up time", context.label(key).unit), 70)


def _population(context: Context, key: str, groups: Groups) -> str:
    sizes = ", ".join(f"{count(len(rows.time))} {name.word}" for name, rows in groups.items())
    return f"{context.plotted(key)[1]}analysed subjects with follow-up ({sizes})"


def _style(group: Group) -> dict[str, object]:
    index = group.style % len(COLORS)
    return {"color": COLORS[index], "linestyle": LINES[index]}


def _curve(
    context: Context, key: str, endpoint: TimeToEvent, rows: FollowUp
) -> tuple[Floats, Floats, str]:
    """One group's curve: its times and heights from time 0 on, and its summary for the legend."""
    if isinstance(endpoint, AtHorizon) and endpoint.competing:
        risk = aalen_johansen(rows.time, rows.event, rows.competing, rows.entry)
        shown = number(risk.incidence_at(endpoint.horizon), 3)
        return np.append(0, risk.time), np.append(0, risk.incidence), shown
    curve, decimals = kaplan_meier(rows.time, rows.event, rows.entry), time_decimals(context, key)
    if not isinstance(endpoint, AtHorizon):
        shown = "not reached" if curve.median() is None else number(curve.median(), decimals)
    elif endpoint.probability:
        shown = number(curve.survival_at(endpoint.horizon), 3)
    else:
        shown = number(curve.restricted_mean(endpoint.horizon), decimals + 1)
    return np.append(0, curve.time), np.append(1, curve.survival), shown


def _curves(
    context: Context, key: str, endpoint: TimeToEvent, groups: Groups, of: str = ""
) -> Figure:
    competing, notes = endpoint.competing, ["Curves are unadjusted."]
    title = wording.with_unit("Median", context.label(key).unit)
    more = max(len(groups) - 3, 0)
    with drawing(3.9 + 0.3 * more) as canvas:
        axes, counts = canvas.subplots(2, sharex=True, height_ratios=[3.6, 1 + more / 3])
        for name, rows in groups.items():
            times, heights, shown = _curve(context, key, endpoint, rows)
            label = f"{wrapped(name.heading, 22)}: {shown}"
            (line,) = axes.step(times, heights, where="post", label=label, **_style(name))
            censored = np.unique(rows.time[~rows.ended])
            if name.role != "external" and len(censored) <= _MOST_MARKS:
                marks = heights[np.searchsorted(times, censored, side="right") - 1]
                axes.plot(censored, marks, "|", color=line.get_color(), markeredgewidth=0.6)
                notes[1:] = ["Ticks mark censoring in the trial."]
        if isinstance(endpoint, AtHorizon):
            axes.axvline(endpoint.horizon, **GUIDE)
            title = wording.with_unit(capital(context.summary(key)), context.unit(key))
            notes.append("The vertical line marks the horizon.")
            if any(rows.time.max() < endpoint.horizon for rows in groups.values()):
                notes.append("A curve that ends before it is taken to stay flat.")
        if endpoint.entry:
            notes.append("Subjects are at risk from their entry, so the number at risk can rise.")
        if endpoint.start:
            notes.append(f"Events count after {time_in(context.label(key).unit, endpoint.start)}.")
        axes.set(xlim=(0, None), ylim=(0, None if competing else 1.02))
        axes.set_ylabel("Cumulative incidence" if competing else "Event-free probability")
        axes.tick_params(labelbottom=True)
        axes.set_xlabel(_time_label(context, key))
        canvas.legend(loc="outside upper right", ncols=3, title=wrapped(title, 80))
        _numbers_at_risk(counts, groups)
        kind = f"Aalen-Johansen incidence curves{of}" if competing else "Kaplan-Meier curves"
        return Figure(
            title=f"{kind}: {context.label(key).text}",
            population=_population(context, key, groups),
            footnotes=[" ".join(notes)],
            svg=to_svg(canvas),
        )


def weighted_curves(context: Context, results: Results, key: str) -> Figure:
    """Plot the external controls' curve, unweighted and weighted, with the trial controls'."""
    follow_up, names = cast(FollowUp, results.data.outcomes[key]), results.data.subjects["group"]
    external, control = ((names == name).to_numpy() for name in ("external", "control"))
    odds = np.zeros(len(names))
    odds[external] = balance.weights(results)
    curves = {
        wording.GROUPS["control"]: (1.0 * control, 1),
        "External, unweighted": (1.0 * external, 2),
        "External, weighted": (odds, 3),
    }
    with drawing(3.2) as canvas:
        axes = canvas.subplots()
        for label, (weights, index) in curves.items():
            rows = follow_up[kept := (weights > 0) & ~follow_up.missing]
            times, heights = weighted_survival(rows.time, rows.event, rows.entry, weights[kept])
            times = np.concatenate([[0], times, [rows.time.max(initial=0)]])
            heights = np.pad(np.append(1, heights), (0, 1), "edge")
            line = LINES[index if index < 3 else 0]
            axes.step(times, heights, where="post", label=label, color=COLORS[index], ls=line)
        axes.set(xlim=(0, None), ylim=(0, 1.02), ylabel="Event-free probability")
        axes.set_xlabel(_time_label(context, key))
        canvas.legend(loc="outside upper right", ncols=3)
        groups = {context.group_of("control"): control, context.group_of("external"): external}
        seen = {name: follow_up[rows & ~follow_up.missing] for name, rows in groups.items()}
        return Figure(
            title=f"Weighted Kaplan-Meier curves of the controls: {context.label(key).text}",
            population=_population(context, key, seen),
            footnotes=[
                f"{balance.weighting_note(context)} A gap that remains between the weighted curve "
                "and the trial's is bias that the covariates do not explain, or chance."
            ],
            svg=to_svg(canvas),
        )


def _numbers_at_risk(axes: Axes, groups: Groups) -> None:
    ticks = [tick for tick in axes.get_xticks() if 0 <= tick <= axes.get_xlim()[1]]
    for row, rows in enumerate(groups.values()):
        for tick in ticks:
            entered = (rows.entry < tick) | (rows.entry == 0)
            at_risk = int((entered & (rows.time >= tick)).sum())
            axes.text(tick, row, count(at_risk), ha="center", va="center")
    label_rows(axes, [group.heading for group in groups])
    axes.set_title("Number at risk")
    axes.tick_params(axis="y", pad=18)
    axes.tick_params(axis="x", bottom=False, labelbottom=False)
    axes.spines["bottom"].set_visible(False)


def cumulative_hazards(arms: Iterable[FollowUp]) -> tuple[Floats, Floats]:
    """The times of the arms' events, and (2, times) their Nelson-Aalen hazards, treated first.

    Times are left out until each arm has had a few events, and after either's follow-up ends.
    """
    curves = [kaplan_meier(rows.time, rows.event, rows.entry) for rows in arms]
    times = np.unique(np.concatenate([curve.time[curve.events > 0] for curve in curves]))
    usable, hazards = (times > 0) & (times <= min(curve.time[-1] for curve in curves)), []
    for curve in curves:
        passed = np.searchsorted(curve.time, times, side="right")
        usable &= np.append(0, np.cumsum(curve.events))[passed] >= _FEWEST_EVENTS
        hazards.append(np.append(0, np.cumsum(curve.events / curve.at_risk))[passed])
    return times[usable], np.array(hazards)[:, usable]


def _proportional_hazards(context: Context, key: str, groups: Groups) -> Iterator[Figure]:
    """Yield the check of proportional hazards for one arm and the control, given enough events."""
    times, hazards = cumulative_hazards(groups.values())
    if len(times) < 2:
        return
    whole = context.analyses(lambda candidate: candidate.endpoint == key and not candidate.subgroup)
    arm = next(iter(groups)).heading
    shown = f"{arm} against {context.group_of('control').heading}", context.plotted(key)[1][:-2]
    whole = [own for own in whole if (context.compared(own), context.whom(own)) == shown]
    marked = sorted(whole, key=lambda candidate: candidate.role != "primary")[:1]
    with drawing(2.8) as canvas:
        both, ratio = canvas.subplots(1, 2)
        for name, hazard in zip(groups, hazards, strict=True):
            both.step(times, hazard, where="post", label=wrapped(name.heading, 40), **_style(name))
        both.set(xscale="log", yscale="log", ylabel="Cumulative hazard (log scale)")
        ratio.step(times, hazards[0] / hazards[1], "-", where="post", color="black")
        ratio.axhline(1, color="black", linewidth=0.6)
        for analysis in marked:
            ratio.axhline(context.result(analysis).estimate, **GUIDE)
        ratio.set(yscale="log", ylabel="Their ratio (log scale)")
        low, high = ratio.get_ylim()
        ratio.set_ylim(min(low, 0.5), max(high, 2))  # A narrow axis would make noise look large.
        for axis in (both.xaxis, both.yaxis, ratio.yaxis):
            label_log_axis(axis)
        canvas.supxlabel(_time_label(context, key))
        canvas.legend(loc="outside upper left", ncols=2)
        which = f", {arm}" if context.spec.several_arms else ""
        line = f" The dashed line is the estimate of {context.mention(marked)}." if marked else ""
        yield Figure(
            title=f"Are the hazards proportional? {context.label(key).text}{which}",
            population=_population(context, key, groups),
            footnotes=[
                "Nelson-Aalen hazards, unadjusted and unstratified, from the time at which each "
                f"arm has had {_FEWEST_EVENTS} events. Proportional hazards give parallel curves "
                "on the left, where time too is on a log scale, and a level line on the right; "
                f"the earliest part is the least certain.{line}",
                "A randomization test of no effect does not need proportional hazards. Without "
                "them, a single ratio is an average that depends on the length of follow-up. ",
            ],
            svg=to_svg(canvas),
        )


def _pseudo_observations(context: Context, key: str, endpoint: AtHorizon, groups: Groups) -> Figure:
    with drawing(2.7) as canvas:
        panels = canvas.subplots(1, len(groups), sharex=True, sharey=True, squeeze=False)[0]
        for axes, (name, rows) in zip(panels, groups.items(), strict=True):
            ends = {"Event": rows.event, "Censored": ~rows.ended}
            if endpoint.competing:
                ends["Competing event"] = rows.competing
            for index, (label, chosen) in enumerate(ends.items()):
                scatter(axes, rows.time[chosen], rows.values[chosen], index, label)
            axes.axvline(endpoint.horizon, **GUIDE)
            axes.set_title(wrapped(name.heading, 60 // len(groups)))
        panels[0].set_ylabel(wrapped(exhibits_of(context, key).analysed_value(), 32))
        canvas.supxlabel(_time_label(context, key))
        canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
        return Figure(
            title=f"Pseudo-observations against follow-up time: {context.label(key).text}",
            population=_population(context, key, groups),
            footnotes=[
                f"Jackknife pseudo-observations of the {context.summary(key)}"
                + (", capped" if endpoint.cap else "")
                + ". The vertical line marks the horizon."
            ],
            svg=to_svg(canvas),
        )
