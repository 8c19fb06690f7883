"""Figures of the choice of the threshold, and of the external controls borrowed."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from regfrt import streams
from regfrt.analysis.trial.subjects import in_subgroup
from regfrt.data.derivation.sampling_score import sampling_scores
from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.drawing import GUIDE, drawing, label_log_axis, scatter, series, to_svg, wrapped
from regfrt.report.endpoint import exhibits_of
from regfrt.report.exhibits import Figure
from regfrt.report.figures.effects import effect_figure
from regfrt.results import Results
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import count, unrounded

_JITTER = 0.3
_SAMPLING_SCORE = (
    "Propensity score: the probability of being in the trial given the covariates, from one "
    "logistic model on all subjects of the analysis, fitted for this figure."
)


def threshold_curves(context: Context, results: Results, analysis: Analysis) -> Figure:
    result = results[analysis.id]
    curve = pd.DataFrame(point.model_dump() for point in result.tuning or [])
    with drawing(2.6) as canvas:
        error, estimate = canvas.subplots(1, 2, sharex=True)
        parts = {"mse": "MSE", "variance": "Variance", "squared_bias": "Squared bias"}
        for index, (name, label) in enumerate(parts.items()):
            style = series(index) | {"markerfacecolor": "none"}
            error.plot(curve["threshold"], curve[name], label=label, **style)
        error.set_ylabel("Estimated squared error")
        draw_estimates(estimate, context, analysis, curve["threshold"], curve["estimate"])
        for axes in (error, estimate):
            axes.axvline(result.threshold, **GUIDE)
            axes.set_xlabel("Threshold")
        canvas.legend(loc="outside upper left", ncols=3)
        note = (
            f"MSE: mean squared error{' of the logarithm' if analysis.is_ratio else ''}. The "
            "dashed line marks the chosen threshold. Threshold 0 borrows everyone, and threshold 1 "
            "nobody."
        )
        title = "Estimated MSE and estimate against the threshold"
        return effect_figure(context, analysis, title, [note], to_svg(canvas))


def draw_estimates(
    axes: Axes, context: Context, analysis: Analysis, settings: pd.Series, estimates: pd.Series
) -> None:
    typical = context.magnitude(str(analysis.endpoint))
    shown = [unrounded(estimate, typical) for estimate in estimates]
    axes.plot(settings, shown, "o-", color="black")
    axes.set_ylabel(wrapped(context.estimate_heading(analysis), 30))
    if analysis.is_ratio:
        axes.set_yscale("log")
        label_log_axis(axes.yaxis)


def selection(context: Context, results: Results, analysis: Analysis) -> Figure:
    controls, key = _controls(context, results, analysis), str(analysis.endpoint)
    binary = context.is_logistic(analysis)
    if binary:
        noise = streams.uniforms(context.spec.seed, "jitter", [0], len(controls))[0]
        controls["outcome"] += _JITTER * (noise - 0.5)
    panels = {"score": "Propensity score", "conformal_p": "Conformal p-value"}
    if not analysis.conformal:
        del panels["conformal_p"]
    elif not context.spec.covariates_of(analysis):
        del panels["score"]
    with drawing(3.0) as canvas:
        row = canvas.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (column, label) in zip(row, panels.items(), strict=True):
            for index, status in enumerate(("Borrowed", "Not borrowed", "Trial control")):
                part = controls[controls["status"] == status]
                if part[column].notna().any() or status != "Trial control":
                    name = f"{status} ({count(len(part))})"
                    scatter(axes, part[column], part["outcome"], index, name)
            axes.set_xlabel(label)
        if analysis.conformal:
            row[-1].axvline(results[analysis.id].threshold, **GUIDE | {"zorder": 3})
            row[-1].set_xlim(-0.04, 1.04)
        row[0].set_ylabel(wrapped(exhibits_of(context, key).analysed_value(), 36))
        if binary:
            row[0].set_yticks([0, 1], ["No event", "Event"])
        canvas.legend(*row[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
        notes = [_SAMPLING_SCORE] if "score" in panels else []
        if analysis.conformal:
            notes.append("The dashed line marks the threshold.")
        if binary:
            notes.append("Outcomes are spread vertically, so that points do not hide each other.")
        return Figure(
            title=f"Borrowed and rejected external controls: {context.name(analysis)}",
            population=f"controls among the {context.population(analysis)}",
            footnotes=[" ".join(notes)],
            svg=to_svg(canvas),
        )


def _controls(context: Context, results: Results, analysis: Analysis) -> pd.DataFrame:
    """An analysis's controls, in the columns `status`, `outcome`, `score` and `conformal_p`."""
    subjects, spec = results.data.subjects, results.spec
    external = (subjects["group"] == "external").to_numpy()
    log = context.log(analysis)
    table = pd.DataFrame({"outcome": subjects[analysis.endpoint], "conformal_p": np.nan})
    table["status"] = subjects["group"].astype(str).map(wording.GROUPS)
    table.loc[external, "status"] = np.where(log["borrowed"], "Borrowed", "Not borrowed")
    table.loc[external, "conformal_p"] = log["conformal_p"].to_numpy(float)
    used = in_subgroup(spec, results.data, analysis) & table["outcome"].notna().to_numpy()
    covariates = subjects[spec.covariates_of(analysis)]
    scores = np.full(used.sum(), 1 - external[used].mean())
    if len(covariates.columns) and (used & external).any():
        scores, _ = sampling_scores(covariates[used & ~external], covariates[used & external])
    table = table[used].assign(score=scores)
    return table[table["status"] != wording.GROUPS["treated"]]
