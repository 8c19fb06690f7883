"""One analysis of a spec, from its subjects to its entry in the results."""

import time
from dataclasses import dataclass, replace

import pandas as pd

from regfrt.analysis import cautions, tables
from regfrt.analysis.cost import core_seconds
from regfrt.analysis.interval import TYPICAL_TESTS, Limits, exact_interval, rejects
from regfrt.analysis.sensitivity import sensitivity_points
from regfrt.analysis.subjects import Study
from regfrt.analysis.testing import (
    Experiment,
    monte_carlo_interval,
    normal_interval,
    normal_p,
    two_sided_alpha,
)
from regfrt.engine import GRID, Fallback, Fit
from regfrt.progress import SILENT
from regfrt.results import AnalysisResult, ExactInterval, ThresholdPoint
from regfrt.spec.analyses import Analysis

_AUTOMATIC_INTERVAL_SECONDS = 600


@dataclass(frozen=True)
class Analysed:
    result: AnalysisResult
    selection: pd.DataFrame
    draws: pd.DataFrame


def analyze_one(study: Study, analysis: Analysis, *, extras: bool) -> Analysed:
    """Without `extras` there is no exact interval and no sensitivity display."""
    inference, outcome = study.spec.inference, study.outcome(analysis)
    experiment = study.labelled(analysis.id).experiment(analysis, outcome)
    compiled = study.engine == "core" and not analysis.models.uses_learners
    if not compiled and study.progress is not SILENT:
        _announce_duration(experiment)
    fit = experiment.fit()
    trial_only = _trial_only(experiment)
    draws, p_values = experiment.test()
    p_exact = p_values.exact[inference.alternative]
    enumerated = study.assignments.enumerated
    count = len(experiment.assignments) - (not enumerated)

    withheld = cautions.why_no_asymptotics(experiment, fit)
    notes = [withheld] if withheld else []
    lower, upper = normal_interval(fit.estimate, fit.se, two_sided_alpha(inference))
    limits, search = _interval(study, experiment, fit, p_exact, notes) if extras else (None, None)
    met = {str(kind.name): int((draws.fallbacks & int(kind) > 0).sum()) for kind in Fallback}
    result = AnalysisResult(
        id=analysis.id,
        role=analysis.role,
        endpoint=str(analysis.endpoint),
        subgroup=analysis.subgroup,
        measure=str(analysis.measure),
        population=study.population(study.used(analysis, outcome)),
        estimate=analysis.reported(fit.estimate),
        treated_mean=fit.treated_mean,
        control_mean=fit.control_mean,
        se=None if withheld else fit.se,
        ci=None if withheld else (analysis.reported(lower), analysis.reported(upper)),
        ci_level=1 - two_sided_alpha(inference),
        p_asymptotic=None
        if withheld
        else normal_p(fit.estimate - analysis.null_effect, fit.se, inference.alternative),
        p_exact=p_exact,
        p_exact_two_sided=p_values.exact["two_sided"],
        p_exact_greater=p_values.exact["greater"],
        p_exact_less=p_values.exact["less"],
        p_exact_interval=None if enumerated else monte_carlo_interval(p_exact, count),
        p_tuned_once=p_values.tuned_once[inference.alternative] if p_values.tuned_once else None,
        rejected=rejects(p_exact, inference.alpha),
        exact_ci=limits,
        exact_ci_search=search,
        draws=count,
        enumerated=enumerated,
        threshold=fit.threshold,
        borrowed=int(fit.borrowed.sum()),
        effective_borrowed=fit.effective_borrowed,
        trial_only_estimate=analysis.reported(trial_only.estimate) if trial_only else None,
        trial_only_se=trial_only.se if trial_only and not withheld else None,
        fallbacks={name: times for name, times in met.items() if times},
        fallbacks_observed=tables.fallback_names(fit.fallbacks),
        tuning=_tuning(analysis, fit),
        sensitivity=sensitivity_points(study, analysis) if extras else [],
        notes=notes,
    )
    warnings = list(cautions.warnings(experiment, result, inference, fit, trial_only))
    return Analysed(
        result.model_copy(update={"warnings": warnings}),
        tables.selection_table(study, analysis, fit),
        tables.draws_table(analysis, draws, p_values, experiment.probabilities),
    )


def _trial_only(experiment: Experiment) -> Fit | None:
    if experiment.analysis.borrowing == "none":
        return None
    changes = {"borrowing": "none", "estimator": "aipw"}
    cleared = dict.fromkeys(("conformal", "threshold", "tuning"))
    analysis = experiment.analysis.model_copy(update=changes | cleared)
    return replace(experiment, analysis=analysis).fit()


def _interval(
    study: Study, experiment: Experiment, fit: Fit, p_null: float, notes: list[str]
) -> tuple[Limits | None, ExactInterval | None]:
    analysis = experiment.analysis
    if not analysis.exact_ci:
        return None, None
    seconds = TYPICAL_TESTS * core_seconds(experiment)
    if analysis.exact_ci == "auto" and seconds > _AUTOMATIC_INTERVAL_SECONDS:
        notes.append(
            "No exact interval was computed, because for an analysis of this size it would take "
            "more than minutes. The setting exact_ci: true asks for it regardless."
        )
        return None, None
    with study.progress.task(f"{analysis.id}: exact interval, effects tested", None) as advance:
        quiet = replace(experiment, progress=SILENT)
        return exact_interval(quiet, fit, study.spec.inference, p_null, advance)


def _tuning(analysis: Analysis, fit: Fit) -> list[ThresholdPoint] | None:
    if (tuned := fit.tuned) is None:
        return None
    return [
        ThresholdPoint(
            threshold=threshold,
            estimate=analysis.reported(tuned.estimates[column]),
            borrowed=tuned.borrowed[column],
            squared_bias=tuned.squared_bias[column],
            variance=tuned.variance[column],
            mse=tuned.squared_bias[column] + tuned.variance[column],
        )
        for column, threshold in enumerate(GRID)
    ]


def _announce_duration(experiment: Experiment) -> None:
    """Time one draw of an analysis that is not compiled, and say what all will take."""
    analysis, repeats = experiment.analysis, float(len(experiment.assignments))
    if tuning := analysis.tuning:
        retuned = tuning.test == "retuned"
        repeats = repeats * (tuning.resamples + 1) if retuned else repeats + 2 * tuning.resamples
        # One fixed threshold stands in for the grid, which would need its whole bootstrap.
        analysis = analysis.model_copy(update={"threshold": 0.5, "tuning": None})
        repeats *= len(GRID) / 2
    first = experiment.assignments[:1]
    probe = Experiment(experiment.problem, analysis, first, engine="reference")
    durations = []
    for _ in range(2):  # The first includes imports.
        start = time.perf_counter()
        probe.test()
        durations.append(time.perf_counter() - start)
    minutes = min(durations) * repeats / experiment.jobs / 60
    if minutes < 1:
        about = "less than a minute"
    else:
        about = f"about {minutes:.0f} min" if minutes < 120 else f"about {minutes / 60:.0f} hours"
    experiment.progress.note(
        f"{analysis.id}: the randomization test will take {about} on {experiment.jobs} "
        "core(s). Each sensitivity point takes as long again, and an exact interval "
        f"about {TYPICAL_TESTS} times as long."
    )
