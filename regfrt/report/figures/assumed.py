"""Figures of how a conclusion depends on a bias bound or on a prior."""

from collections.abc import Iterator

import numpy as np

from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.drawing import (
    COLORS,
    GUIDE,
    LINES,
    drawing,
    label_log_axis,
    label_rows,
    to_svg,
    wrapped,
)
from regfrt.report.exhibits import Figure
from regfrt.report.figures.effects import effect_figure
from regfrt.report.tables.assumed import needed, probability, published, side_shown
from regfrt.results import Bounded, Posterior
from regfrt.spec.analyses import Analysis
from regfrt.support.densities import density, shown_grid
from regfrt.support.numbers import number, percent, stated
from regfrt.support.text import capital, listed

_SMALLEST_P = 1e-5
_STUDIES_IN_A_FIGURE = 28


def studies(context: Context, analyses: list[Analysis]) -> Iterator[Figure]:
    """Forest plots of the published control groups, with each predictive prior made from them."""
    key = str(analyses[0].endpoint)
    rows = [(study[0], *study[3:], 0) for study in published(context)]
    for analysis in analyses:
        if (posterior := context.result(analysis).posterior) and (prior := posterior.predictive):
            name = f"Prior: {context.name(analysis)}" if analyses[1:] else "Predictive prior"
            rows.append((name, prior.mean, prior.quantiles[::2], 1))
    for first in range(0, len(rows), _STUDIES_IN_A_FIGURE):
        part = rows[first : first + _STUDIES_IN_A_FIGURE]
        with drawing(0.9 + 0.24 * len(part)) as canvas:
            axes = canvas.subplots()
            for at, (_, mean, limits, kind) in enumerate(part):
                axes.plot(limits, [at, at], "-", color=COLORS[kind])
                axes.plot(mean, at, "sD"[kind], color=COLORS[kind])
            label_rows(axes, [row[0] for row in part])
            axes.set_xlabel(wrapped(_under_control(context, key), 80))
            yield Figure(
                title="Forest plot of the published control groups" + ", continued" * bool(first),
                population="the published studies",
                footnotes=[
                    "Each with its 95% interval. A diamond is the meta-analytic "
                    "predictive prior for the trial's controls, before the vague component is "
                    "added."
                ],
                svg=to_svg(canvas),
            )


def _under_control(context: Context, key: str) -> str:
    return wording.with_unit(f"{capital(context.summary(key))} under control", context.unit(key))


def _figure(context: Context, analysis: Analysis, title: str, note: str, svg: str) -> Figure:
    return effect_figure(context, analysis, title, [note, context.validity(analysis).reason], svg)


def against_the_bound(context: Context, analysis: Analysis, bounded: Bounded) -> Figure:
    alpha, unit = context.inference(analysis).alpha, context.unit(str(analysis.endpoint))
    at, p = np.transpose(bounded.curve)
    marks = {"Pre-specified bound": analysis.bias_bound, "Tipping point": bounded.tipping_point}
    if bounded.control_difference is not None:
        marks["Observed difference"] = analysis.reported(abs(bounded.control_difference))
    with drawing(2.8) as canvas:
        axes = canvas.subplots()
        axes.plot(at, p.clip(_SMALLEST_P), "-", color="black", clip_on=False)
        axes.axhline(alpha, **GUIDE)
        for index, (label, value) in zip((0, 1, 3), marks.items(), strict=False):
            if value is not None:
                axes.axvline(value, color=COLORS[index], linestyle=LINES[index], label=label)
        name = wording.with_unit("Bound on the bias", "ratio" if analysis.is_ratio else unit)
        axes.set_xlabel(wrapped(name, 80))
        axes.set(yscale="log", ylabel="p (log scale)")
        axes.set_ylim(max(min(*p, alpha) / 2, _SMALLEST_P), min(2 * max(*p, alpha), 1))
        label_log_axis(axes.yaxis)
        canvas.legend(loc="outside upper right", ncols=3)
        note = (
            f"The {wording.sidedness(context.inference(analysis))} p-value under the bias bound, "
            f"had another bound been assumed. The grey line marks {stated(alpha)}. Observed "
            "difference: the size of that between the two control groups, at the trial's "
            "covariates. It is an estimate, and cannot confirm the bound."
        )
        return _figure(context, analysis, "P-value against the bias bound", note, to_svg(canvas))


def control_mean(context: Context, analysis: Analysis, posterior: Posterior) -> Figure:
    key, decimals = str(analysis.endpoint), context.decimals(analysis)
    if posterior.densities:
        grid, *curves = np.transpose(posterior.densities)
    else:
        prior, data = posterior.control_prior, posterior.control_data
        mixtures = prior, [(1.0, *data)], posterior.control_posterior
        grid = shown_grid(prior[0][1:], data)
        curves = [density(mixture, grid) for mixture in mixtures]
    labels = {1: "Prior", 2: "Trial controls alone", 0: "Posterior"}
    with drawing(2.6) as canvas:
        axes = canvas.subplots()
        for (index, label), heights in zip(labels.items(), curves, strict=True):
            axes.plot(grid, heights, color=COLORS[index], linestyle=LINES[index], label=label)
        name = _under_control(context, key)
        if analysis.is_ratio:
            summary = context.summary(key)
            name = f"Log {summary} under control, less that seen in the trial's controls"
        axes.set(xlabel=wrapped(name, 80), ylabel="Density", ylim=(0, None))
        canvas.legend(loc="outside upper right", ncols=3)
        sources = listed(
            f"{source} {number(mean, decimals)} ({number(se, decimals)})"
            for source, (mean, se) in posterior.sources.items()
        )
        note = f"The sources' means at the trial's covariates, with standard errors: {sources}."
        note = "" if context.spec.data.published else note
        title = "Prior, trial data and posterior of the control mean"
        return _figure(context, analysis, title, note, to_svg(canvas))


def against_the_weight(context: Context, analysis: Analysis, posterior: Posterior) -> Figure:
    inference = context.inference(analysis)
    weights = [weight for weight, _ in posterior.curve]
    chances = [probability(inference.alternative, greater) for _, greater in posterior.curve]
    limits = [needed(inference)]
    if inference.alternative == "two_sided" and min(chances) < 0.5:
        limits.append(1 - needed(inference))
    side = side_shown(inference)
    with drawing(2.5) as canvas:
        axes = canvas.subplots()
        axes.plot(weights, chances, "-", color="black")
        for limit in limits:
            axes.axhline(limit, **GUIDE)
        if analysis.prior:
            axes.axvline(analysis.prior.weight, color=COLORS[0], label="Pre-specified weight")
        if (tipping := posterior.tipping_point) is not None:
            axes.axvline(tipping, color=COLORS[1], linestyle=LINES[1], label="Tipping point")
        axes.set(xlabel="Prior weight of the external controls", ylabel="Posterior probability")
        canvas.legend(loc="outside upper right", ncols=2)
        note = (
            f"The probability that the effect lies {side} the null effect, had another weight been "
            f"assumed. Grey marks {listed(map(percent, limits))}, beyond which the rule rejects."
        )
        title = "Posterior probability against the prior's weight"
        return _figure(context, analysis, title, note, to_svg(canvas))
