"""The means over the visits: as seen in each group, and as the model estimates them."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from regfrt.analysis.trial.subjects import in_subgroup
from regfrt.data.outcome import transformed
from regfrt.data.prepared import Label
from regfrt.endpoints.repeated_measures.spec import RepeatedMeasuresEndpoint
from regfrt.report.context import Context, Group
from regfrt.report.drawing import drawing, series, to_svg, wrapped
from regfrt.report.exhibits import Figure
from regfrt.results import Results, Visit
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
    same = (other for other in context.spec.analyses if _alike(other, analysis))
    control_arm = context.control(analysis)
    same = (other for other in same if context.control(other) == control_arm)
    of_each_arm = {context.treated(other): other for other in reversed([analysis, *same])}
    members = in_subgroup(context.spec, results.data, analysis)
    with drawing(3.2) as canvas:
        seen, *modelled = canvas.subplots(
            1, 1 + bool(fitted), sharex=True, sharey=True, squeeze=False
        )[0]
        for at, group in enumerate(context.groups):
            dodged = times + (at - 0.5) * np.ptp(times) / 70
            values = subjects.loc[
                group.among(subjects) & members, [at_visit(key, visit) for visit in visits]
            ]
            _plot(seen, group, dodged, values.mean(), values.sem())
            side = "control" if group.heading == control_arm else "treated"
            own = analysis if side == "control" else of_each_arm.get(group.heading)
            if fitted and own and (found := context.result(own).visits):
                parts = (found, side), (found, "control"), (fitted, "control")
                arm, control, shared = (
                    transformed(endpoint, _column(visits, f"{role}_mean")) for visits, role in parts
                )
                means = arm - control + shared
                _plot(modelled[0], group, dodged, means, _column(found, f"{side}_se"))
        names = (results.data.labels.get(at_visit(key, at), Label(spell(at))) for at in visits)
        labels = [wrapped(name.text, 12) for name in names]
        crowded = sum(map(len, labels)) + 2 * len(labels) > 40
        titles = "Observed means", "Least-squares means"
        for axes, title in zip([seen, *modelled], titles, strict=False):
            axes.set_title(title)
            axes.set_xticks(times, labels, rotation=90 * crowded)
        seen.set_ylabel(wrapped("Logarithm of " * endpoint.logged + context.variable(key), 40))
        canvas.supxlabel("Visit")
        canvas.legend(*seen.get_legend_handles_labels(), loc="outside upper right", ncols=3)
        return Figure(
            title=f"Means over the visits: {context.label(key).text}",
            population=context.whom(analysis) or context.population(),
            footnotes=[
                "Bars are one standard error either way. Observed means are unadjusted, and of the "
                "subjects with a value at each visit.",
                f"Least-squares means are from the MMRM of {context.mention([analysis])}, which "
                "allows for those who left if values are missing at random."
                + " Another arm lies above the control by its own comparison's difference."
                * (len(of_each_arm) > 1)
                if fitted
                else "",
            ],
            svg=to_svg(canvas),
        )


def _column(visits: list[Visit], name: str) -> Floats:
    return np.array([getattr(visit, name) for visit in visits], float)


def _alike(first: Analysis, second: Analysis) -> bool:
    keys = {"endpoint", "subgroup", "borrowing", "covariates", "mmrm", "imputation"}
    keys |= {"analysis_set", "all_arms"}
    return first.model_dump(include=keys) == second.model_dump(include=keys)


def _plot(axes: Axes, group: Group, times: Floats, means: ArrayLike, errors: ArrayLike) -> None:
    """Plot a group's means with error bars. The line passes over visits without a mean."""
    heights, bars = np.array(means, float), np.nan_to_num(np.array(errors, float))
    known, label = ~np.isnan(heights), wrapped(group.heading, 26)
    drawn = axes.errorbar(
        times[known], heights[known], bars[known], label=label, **series(group.style)
    )
    drawn.lines[2][0].set_linewidth(0.7)
