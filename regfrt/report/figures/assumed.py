"""How a conclusion depends on a bias bound, or on a prior."""

from collections.abc import Iterator

import numpy as np

from regfrt.report import footnotes, wording
from regfrt.report.context import Context
from regfrt.report.drawing import COLORS, GUIDE, LINES, drawing, label_log_axis, to_svg, wrapped
from regfrt.report.exhibits import Figure
from regfrt.report.tables.assumed import needed, probability, side_shown
from regfrt.results import Bounded, Mixture, Posterior
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import number, percent, stated
from regfrt.support.text import capital, listed

_SMALLEST_P = 1e-5


def bounds(context: Context) -> Iterator[Figure]:
    for analysis in context.spec.analyses:
        if bounded := context.result(analysis).bounded:
            yield _against_the_bound(context, analysis, bounded)


def priors(context: Context) -> Iterator[Figure]:
    for analysis in context.spec.analyses:
        if posterior := context.result(analysis).posterior:
            yield _control_mean(context, analysis, posterior)
            yield _against_the_weight(context, analysis, posterior)


def _figure(context: Context, analysis: Analysis, title: str, note: str, svg: str) -> Figure:
    return Figure(
        title=f"{title}: {context.name(analysis)}",
        population=context.population(analysis),
        footnotes=[footnotes.effect(context, analysis), note, context.validity(analysis).reason],
        svg=svg,
    )


def _against_the_bound(context: Context, analysis: Analysis, bounded: Bounded) -> Figure:
    alpha, unit = context.inference(analysis).alpha, context.unit(str(analysis.endpoint))
    at, p = np.transpose(bounded.curve)
    marks = {"Pre-specified bound": analysis.bias_bound, "Tipping point": bounded.tipping_point}
    if bounded.control_difference is not None:
        marks["Observed difference"] = abs(bounded.control_difference)
    with drawing(2.8) as canvas:
        axes = canvas.subplots()
        axes.plot(at, p.clip(_SMALLEST_P), "-", color="black", clip_on=False)
        axes.axhline(alpha, **GUIDE)
        for index, (label, value) in zip((0, 1, 3), marks.items(), strict=False):
            if value is not None:
                axes.axvline(value, color=COLORS[index], linestyle=LINES[index], label=label)
        axes.set_xlabel(wrapped(wording.with_unit("Bound on the bias", unit), 80))
        axes.set(yscale="log", ylabel="p (log scale)")
        axes.set_ylim(max(min(*p, alpha) / 2, _SMALLEST_P), min(2 * max(*p, alpha), 1))
        label_log_axis(axes.yaxis)
        canvas.legend(loc="outside upper right", ncols=3)
        note = (
            f"The {wording.sidedness(context.inference(analysis))} p-value of testing twice, had "
            f"another bound been assumed. The grey line marks {stated(alpha)}. Observed "
            "difference: the size of that between the two control groups, at the trial's "
            "covariates. It is an estimate, and cannot confirm the bound."
        )
        return _figure(context, analysis, "P-value against the bias bound", note, to_svg(canvas))


def _control_mean(context: Context, analysis: Analysis, posterior: Posterior) -> Figure:
    key, decimals = str(analysis.endpoint), context.decimals(analysis)
    densities: dict[str, Mixture] = {
        "Prior": posterior.control_prior,
        "Trial controls alone": [(1, *posterior.control_data)],
        "Posterior": posterior.control_posterior,
    }
    # The vague component is far too wide to show whole.
    shown = [posterior.control_prior[0][1:], posterior.control_data]
    ends = [mean + side * 4 * sd for mean, sd in shown for side in (-1, 1)]
    grid = np.linspace(min(ends), max(ends), 400)
    with drawing(2.6) as canvas:
        axes = canvas.subplots()
        for index, (label, mixture) in zip((1, 2, 0), densities.items(), strict=True):
            density = sum(
                weight * np.exp(-(((grid - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
                for weight, mean, sd in mixture
            )
            axes.plot(grid, density, color=COLORS[index], linestyle=LINES[index], label=label)
        name = wording.with_unit(
            f"{capital(context.summary(key))} under control", context.unit(key)
        )
        axes.set(xlabel=wrapped(name, 80), ylabel="Density", ylim=(0, None))
        canvas.legend(loc="outside upper right", ncols=3)
        sources = listed(
            f"{source} {number(mean, decimals)} ({number(se, decimals)})"
            for source, (mean, se) in posterior.sources.items()
        )
        note = f"The sources' means at the trial's covariates, with standard errors: {sources}."
        title = "Prior, trial data and posterior of the control mean"
        return _figure(context, analysis, title, note, to_svg(canvas))


def _against_the_weight(context: Context, analysis: Analysis, posterior: Posterior) -> Figure:
    inference = context.inference(analysis)
    weights, chances = zip(
        *((at, probability(inference.alternative, p)) for at, p in posterior.curve), strict=True
    )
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
        axes.set(xlabel="Prior weight of the external controls", ylabel="Posterior probability")
        canvas.legend(loc="outside upper right")
        note = (
            f"The probability that the effect lies {side} the null effect, had another weight been "
            f"assumed. Grey marks {listed(map(percent, limits))}, beyond which the rule rejects."
        )
        title = "Posterior probability against the prior's weight"
        return _figure(context, analysis, title, note, to_svg(canvas))
