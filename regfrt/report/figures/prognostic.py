"""Figures of how well a prognostic score predicts, outside the trial and in it."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from regfrt.report.context import Context
from regfrt.report.drawing import GUIDE, drawing, scatter, series, to_svg, wrapped
from regfrt.report.endpoint import exhibits_of
from regfrt.report.exhibits import Figure
from regfrt.results import Results
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import percent


def fits(context: Context, results: Results, analyses: list[Analysis]) -> Iterator[Figure]:
    """Yield the figure of the fit of the score that `analyses` share, if there is a score."""
    first = analyses[0]
    key, learnt = str(first.endpoint), context.learnt(first)
    if first.id not in results.scores:
        return
    trial = results.data.subjects.query("group != 'external'")
    trial = trial.assign(**{"": results.scores[first.id]}).dropna(subset=key)
    notes = ["Each point of the trial is a subject, and each line an arm's least-squares fit."]
    with drawing(3.0) as canvas:
        *outside, inside = canvas.subplots(1, 2 if learnt else 1, squeeze=False)[0]
        if learnt:
            _calibration(outside[0], learnt.calibration)
            outside[0].set_title(f"External: {percent(learnt.r_squared, 0)} explained")
            notes.append(
                "Each external point is a tenth of the subjects, by their cross-validated score. "
                "On the dashed line, score and outcome agree. The analysis does not rely on that: "
                "it fits the score's level and slope in the trial."
            )
        for arm in (group for group in context.groups if group.role != "external"):
            rows = trial[arm.among(trial)]
            scatter(inside, rows[""], rows[key], arm.style, wrapped(arm.heading, 26, 1))
            _fitted_line(inside, rows[""].to_numpy(), rows[key].to_numpy(), arm.style)
        inside.set(xlabel="Prognostic score", title="Trial")
        inside.set_ylabel(wrapped(exhibits_of(context, key).analysed_value(), 36))
        canvas.legend(*inside.get_legend_handles_labels(), loc="outside upper right", ncols=3)
        yield Figure(
            title=f"Fit of the prognostic score of {context.mention(analyses)}",
            population="analysed trial subjects"
            + (", and the external subjects who trained the score" if learnt else ""),
            footnotes=[f"Endpoint: {context.label(key).text}. {' '.join(notes)}"],
            svg=to_svg(canvas),
        )


def _calibration(axes: Axes, tenths: list[tuple[float, float]]) -> None:
    scores, outcomes = np.transpose(tenths)
    ends = [scores.min(), scores.max()]
    axes.plot(ends, ends, **GUIDE)
    axes.plot(scores, outcomes, "^", color="black")
    axes.set(xlabel="Mean prognostic score", ylabel="Mean of what it predicts")


def _fitted_line(axes: Axes, scores: np.ndarray, outcomes: np.ndarray, index: int) -> None:
    if len(scores) > 2 and np.ptp(scores) > 1e-9 * np.abs(scores).max():
        line = np.polynomial.Polynomial.fit(scores, outcomes, 1)
        axes.plot(*line.linspace(2), **series(index) | {"marker": ""}, zorder=3)
