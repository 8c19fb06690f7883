"""The figure of the primary analysis's statistic at each look, with its boundaries."""

import numpy as np

from regfrt.analysis.interim.monitoring import planned_boundaries
from regfrt.report.context import Context
from regfrt.report.drawing import COLORS, GREY, drawing, to_svg
from regfrt.report.exhibits import Figure
from regfrt.results import Results

_FARTHEST = 1e9
"""The largest statistic that is plotted. A larger one had a standard error of zero."""


def path(context: Context, results: Results) -> Figure:
    spec, result = results.spec, results.primary
    looks = result.looks_so_far
    studentized = spec.primary.has_z
    with drawing(3.0) as canvas:
        axes, times = canvas.subplots(), [100 * look.information for look in looks]
        if studentized:
            level = spec.first_level(spec.primary)
            shares, _, normal = planned_boundaries(spec, spec.primary, level, results.summary.looks)
            planned, heights = 100 * np.array(shares), np.array(normal, float)
            axes.plot(planned, heights, ":", marker="_", color=GREY, label="Normal boundary")
        for name, label, style, color in (
            ("boundary", "Exact boundary", "v--", COLORS[1]),
            ("statistic", "Observed", "o-", COLORS[0]),
        ):
            heights = np.array([getattr(look, name) for look in looks], float)
            heights[np.abs(heights) > _FARTHEST] = np.nan
            axes.plot(times, heights, style, color=color, label=label)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_xlim(0, max(100, *times) * 1.04)
        axes.set_xlabel("Information (%)")
        axes.set_ylabel("Studentised statistic" if studentized else "Statistic")
        canvas.legend(loc="outside upper right", ncols=3)
        return Figure(
            title=f"The path so far: {context.name(spec.primary)}",
            population="the subjects analysed at each look",
            footnotes=[
                "The null hypothesis is rejected once the statistic reaches the exact boundary, "
                "which is known only when its look is taken."
            ],
            svg=to_svg(canvas),
        )
