"""One analysis of a spec, from its subjects to its entry in the results."""

from dataclasses import dataclass, replace

import pandas as pd

from regfrt.analysis import cautions, tables
from regfrt.analysis.interval import Limits, exact_interval, is_wanted, rejects
from regfrt.analysis.sensitivity import sensitivity_points
from regfrt.analysis.subjects import Study
from regfrt.analysis.testing import (
    Experiment,
    monte_carlo_interval,
    normal_interval,
    normal_p,
    two_sided_alpha,
)
from regfrt.engine import GRID, Fallback, Fit, Floats
from regfrt.progress import SILENT
from regfrt.results import AnalysisResult, ExactInterval, ThresholdPoint
from regfrt.spec.analyses import Analysis


@dataclass(frozen=True)
class Analysed:
    result: AnalysisResult
    selection: pd.DataFrame
    draws: pd.DataFrame


def analyze_one(study: Study, analysis: Analysis, *, extras: bool) -> Analysed:
    """Without `extras` there is no exact interval and no sensitivity display."""
    inference, outcome = study.spec.inference, study.outcome(analysis)
    experiment = study.labelled(analysis.id).experiment(analysis, outcome)
    fit = experiment.fit()
    trial_only = _trial_only(study, analysis, outcome)
    draws, p_values = experiment.test_null(fit)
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
    warnings = list(cautions.warnings(study, experiment, result, p_values, fit, trial_only))
    return Analysed(
        result.model_copy(update={"warnings": warnings}),
        tables.selection_table(study, analysis, fit),
        tables.draws_table(analysis, draws, p_values, experiment.probabilities),
    )


def _trial_only(study: Study, analysis: Analysis, outcome: Floats) -> Fit | None:
    if analysis.borrowing == "none":
        return None
    changes = {"borrowing": "none", "estimator": "aipw"}
    cleared = dict.fromkeys(("conformal", "threshold", "tuning"))
    return study.first(0).experiment(analysis.model_copy(update=changes | cleared), outcome).fit()


def _interval(
    study: Study, experiment: Experiment, fit: Fit, p_null: float, notes: list[str]
) -> tuple[Limits | None, ExactInterval | None]:
    analysis = experiment.analysis
    if not analysis.exact_ci:
        return None, None
    if not is_wanted(experiment):
        notes.append(
            "No exact interval was computed, because for an analysis of this size it would take "
            "more than minutes. The setting exact_ci: true asks for it regardless."
        )
        return None, None
    with study.progress.task(f"{analysis.id}: exact interval, effects tested", None) as advance:
        quiet = replace(experiment, progress=SILENT)
        limits, search = exact_interval(quiet, fit, study.spec.inference, p_null, advance)
    if limits and rejects(p_null, study.spec.inference.alpha):
        lower, upper, null = *limits, analysis.null_effect
        if (lower is None or lower < null) and (upper is None or null < upper):
            notes.append(
                "The exact interval includes the null effect although the test rejects it: the "
                "interval also spans effects beyond the null that are not rejected, or only just. "
                "The test decides."
            )
    return limits, search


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
