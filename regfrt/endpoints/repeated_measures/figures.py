"""The means over the visits: as seen in each group, and as the model estimates them."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from regfrt.endpoints.repeated_measures.spec import RepeatedMeasuresEndpoint
from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.drawing import drawing, series, to_svg, wrapped
from regfrt.report.exhibits import Figure
from regfrt.results import Results
from regfrt.spec.analyses import Analysis
from regfrt.spec.values import at_visit, fold, is_number, spell
from regfrt.support.arrays import Floats


def means_over_time(
    context: Context, results: Results, endpoint: RepeatedMeasuresEndpoint, analysis: Analysis
) -> Figure:
    key, visits, subjects = str(analysis.endpoint), endpoint.visits, results.data.subjects
    numbered = all(map(is_number, visits))
    times = np.array([float(fold(visit)) for visit in visits] if numbered else range(len(visits)))
    fitted = context.result(analysis).visits or []
    with drawing(3.2) as canvas:
        seen, *modelled = canvas.subplots(
            1, 1 + bool(fitted), sharex=True, sharey=True, squeeze=False
        )[0]
        for index, group in enumerate(context.groups):
            values = subjects.loc[
                subjects["group"] == group, [at_visit(key, one) for one in visits]
            ]
            _plot(seen, index, times, values.mean(), values.sem())
            if fitted and group != "external":
                means, errors = (
                    [getattr(one, f"{group}_{part}") for one in fitted] for part in ("mean", "se")
                )
                _plot(modelled[0], index, times, means, errors)
        labels = [wrapped(spell(visit), 12) for visit in visits]
        crowded = sum(map(len, labels)) + 2 * len(labels) > 40
        for axes, title in zip(
            [seen, *modelled], ["Observed means", "Least-squares means"], strict=False
        ):
            axes.set_title(title)
            axes.set_xticks(times, labels, rotation=90 * crowded)
        seen.set_ylabel(wrapped(context.variable(key), 40))
        canvas.supxlabel("Visit")
        canvas.legend(*seen.get_legend_handles_labels(), loc="outside upper right", ncols=3)
        return Figure(
            title=f"Means over the visits: {context.label(key).text}",
            population=context.population(),
            footnotes=[
                "Bars are one standard error either way. Observed means are unadjusted, and of the "
                f"subjects with a value at each visit. {context.arms}",
                f"Least-squares means are from the MMRM of {context.mention([analysis])}, which "
                "allows for those who left if values are missing at random."
                if fitted
                else "",
            ],
            svg=to_svg(canvas),
        )


def _plot(axes: Axes, index: int, times: Floats, means: ArrayLike, errors: ArrayLike) -> None:
    """Groups stand a little apart, and a line passes over the visits without a mean."""
    heights, bars = np.array(means, float), np.nan_to_num(np.array(errors, float))
    known, apart = ~np.isnan(heights), (index - 0.5) * np.ptp(times) / 70
    label = list(wording.GROUPS.values())[index]
    drawn = axes.errorbar(
        times[known] + apart, heights[known], bars[known], label=label, **series(index)
    )
    drawn.lines[2][0].set_linewidth(0.7)
