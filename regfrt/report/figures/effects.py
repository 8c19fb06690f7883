"""The frame of a figure of one analysis, and the p-values behind an exact interval."""

from collections.abc import Iterator

from regfrt.report import footnotes, wording
from regfrt.report.context import Context
from regfrt.report.drawing import (
    GUIDE,
    drawing,
    scatter,
    to_svg,
    wrapped,
)
from regfrt.report.exhibits import Figure
from regfrt.results import AnalysisResult, ExactInterval
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import rejects, stated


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
