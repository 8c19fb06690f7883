"""One analysis of a spec, from its subjects to its entry in the results."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from regfrt.analysis import assumptions, cautions, tables
from regfrt.analysis.assumptions import Caution
from regfrt.analysis.asymptotics import normal_interval, normal_p
from regfrt.analysis.conclusion import ClosedForm, closed_form, why_no_asymptotics
from regfrt.analysis.crosscheck import cross_check
from regfrt.analysis.experiment import Experiment
from regfrt.analysis.interval import Limits, exact_interval, is_wanted
from regfrt.analysis.sensitivity import sensitivity_points
from regfrt.analysis.significance import monte_carlo_interval, rejects
from regfrt.analysis.trial import Trial
from regfrt.engine import GRID, Draws, Fallback, Fit, PValues
from regfrt.progress import SILENT
from regfrt.results import AnalysisResult, ExactInterval, ThresholdPoint
from regfrt.spec.analyses import Alternative, Analysis, Inference

Fields = dict[str, Any]
"""Some fields of an `AnalysisResult`."""


@dataclass(frozen=True)
class Analysed:
    result: AnalysisResult
    fit: Fit
    draws: pd.DataFrame


def analyze_one(
    trial: Trial, analysis: Analysis, shared: list[Caution], *, extras: bool
) -> Analysed:
    """`shared` concern every analysis. `extras` are the inverted test and sensitivity displays."""
    spec, subjects, inference = trial.spec, trial.subjects, trial.spec.inference
    experiment = trial.labelled(analysis.id).experiment(analysis)
    fit, (trial_only, compared) = experiment.fit(), _trial_only(trial, analysis)
    closed = closed_form(trial, experiment, fit)
    tested = None if closed else experiment.test_null(fit)
    checked = cross_check(experiment, fit, tested)

    found = [
        *shared,
        *assumptions.blind_cautions(spec, subjects, analysis),
        *assumptions.cautions_by_arm(spec, subjects, analysis),
        *cautions.about_the_estimate(trial, experiment, fit, trial_only),
    ]
    if closed and closed.withheld:
        withheld = spec.basis_of(analysis, ["conclusion_withheld"])
        found.insert(0, Caution("conclusion_withheld", withheld.reason))
    basis = spec.basis_of(analysis, [caution.code for caution in found])
    fields = _estimation(experiment, fit, inference) | compared
    if tested:
        fields |= _by_draws(trial, *tested)
        if extras and analysis.exact_ci:
            limits, search = _interval(trial, experiment, fit, fields, basis.interval_name)
            fields |= {"exact_ci": limits, "exact_ci_search": search}
            fields |= {"interval_guarantee": basis.interval if search else None}
    elif closed:
        fields |= _without_draws(closed, analysis, fit, inference)
    result = AnalysisResult(
        **fields,
        population=subjects.population(subjects.used(spec, analysis)),
        rejected=rejects(fields["p_value"], inference.alpha),
        sensitivity=sensitivity_points(trial, analysis) if extras else [],
        guarantee=basis.guarantee,
        test=basis.test,
        cross_check=checked,
    )
    table = tables.no_draws_table(analysis, fit)
    if tested:
        table = tables.draws_table(analysis, *tested, experiment.probabilities)
        found[:0] = cautions.sign_conflict(inference, experiment, result, fit, tested[0])
        found += cautions.about_the_draws(inference, experiment, result, tested[1])
    warned = {"warnings": [one.text for one in found], "warning_codes": [one.code for one in found]}
    return Analysed(result.model_copy(update=warned), fit, table)


def _trial_only(trial: Trial, analysis: Analysis) -> tuple[Fit | None, Fields]:
    """What borrowing is compared with."""
    if not analysis.traits.pools:
        return None, {"trial_only_estimate": None, "trial_only_se": None}
    changes = {"borrowing": "none", "estimator": "aipw"}
    cleared = dict.fromkeys(("conformal", "threshold", "tuning"))
    alone = trial.first(0).experiment(analysis.model_copy(update=changes | cleared))
    fit = alone.fit()
    se = None if why_no_asymptotics(alone, fit) else fit.se
    return fit, {"trial_only_estimate": analysis.reported(fit.estimate), "trial_only_se": se}


def _estimation(experiment: Experiment, fit: Fit, inference: Inference) -> Fields:
    analysis, withheld = experiment.analysis, why_no_asymptotics(experiment, fit)
    fields: Fields = {
        "id": analysis.id,
        "role": analysis.role,
        "endpoint": analysis.endpoint,
        "subgroup": analysis.subgroup,
        "measure": analysis.measure,
        "estimate": analysis.reported(fit.estimate),
        "treated_mean": fit.treated_mean,
        "control_mean": fit.control_mean,
        "ci_level": 1 - inference.two_sided_alpha,
        "threshold": fit.threshold,
        "borrowed": int(fit.borrowed.sum()),
        "effective_borrowed": fit.effective_borrowed,
        "fallbacks_observed": tables.fallback_names(fit.fallbacks),
        "tuning": _tuning(analysis, fit),
        "notes": [withheld] if withheld else [],
        **dict.fromkeys(("se", "ci", "p_asymptotic", "exact_ci", "exact_ci_search")),
    }
    if not withheld:
        limits = normal_interval(fit.estimate, fit.se, inference.two_sided_alpha)
        fields |= {
            "se": fit.se,
            "ci": tuple(map(analysis.reported, limits)),
            "p_asymptotic": normal_p(fit.estimate - analysis.null, fit.se, inference.alternative),
        }
    return fields


def _sides(p_values: dict[Alternative, float], inference: Inference) -> Fields:
    own = dict.fromkeys(("p_exact", "p_value"), p_values[inference.alternative])
    return own | {f"p_exact_{side}": p for side, p in p_values.items()}


def _by_draws(trial: Trial, draws: Draws, p_values: PValues) -> Fields:
    inference, enumerated = trial.spec.inference, trial.assignments.enumerated
    count, p = len(draws.chosen) - (not enumerated), p_values.exact[inference.alternative]
    met = {str(kind.name): int((draws.fallbacks & int(kind) > 0).sum()) for kind in Fallback}
    return _sides(p_values.exact, inference) | {
        "p_exact_interval": None if enumerated else monte_carlo_interval(p, count),
        "p_tuned_once": p_values.tuned_once and p_values.tuned_once[inference.alternative],
        "draws": count,
        "enumerated": enumerated,
        "fallbacks": {name: times for name, times in met.items() if times},
    }


def _without_draws(
    closed: ClosedForm, analysis: Analysis, fit: Fit, inference: Inference
) -> Fields:
    """The asymptotic figures are the deciding test's own, so that none can contradict it."""
    limits = closed.interval and closed.interval(inference.two_sided_alpha)
    return _sides(closed.p_values, inference) | {
        "ci": limits and tuple(map(analysis.reported, limits)),
        "p_asymptotic": None if closed.withheld else closed.p_values[inference.alternative],
        "p_exact_interval": None,
        "p_tuned_once": None,
        "draws": 0,
        "enumerated": False,
        "fallbacks": dict.fromkeys(tables.fallback_names(fit.fallbacks), 1),
    }


def _interval(
    trial: Trial, experiment: Experiment, fit: Fit, fields: Fields, name: str
) -> tuple[Limits | None, ExactInterval | None]:
    analysis, p_null, notes = experiment.analysis, fields["p_exact"], fields["notes"]
    if not is_wanted(experiment):
        notes.append(
            f"No {name} was computed, because for an analysis of this size it would take "
            "more than minutes. The setting exact_ci: true asks for it regardless."
        )
        return None, None
    with trial.progress.task(f"{analysis.id}: {name}, effects tested", None) as advance:
        quiet = replace(experiment, progress=SILENT)
        limits, search = exact_interval(quiet, fit, trial.spec.inference, p_null, advance)
    if limits and rejects(p_null, trial.spec.inference.alpha):
        lower, upper, null = *limits, analysis.null
        if (lower is None or lower < null) and (upper is None or null < upper):
            notes.append(
                f"The {name} includes the null effect although the test rejects it: the "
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
