"""One analysis of a spec, from its subjects to its entry in the results."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from regfrt.analysis import assumptions, cautions, follow_up, result_tables
from regfrt.analysis.accuracy import about_the_approximation
from regfrt.analysis.approximation import Wald, wald
from regfrt.analysis.arm_comparison import ArmComparison
from regfrt.analysis.asymptotics import wald_p
from regfrt.analysis.conclusion import ClosedForm, Conclusion, conclude
from regfrt.analysis.crosscheck import cross_check
from regfrt.analysis.curves import by_arm
from regfrt.analysis.hybrid_trial import HybridTrial
from regfrt.analysis.interval import Limits, exact_interval, is_wanted
from regfrt.analysis.scoring import score_result
from regfrt.analysis.sensitivity import sensitivity_points
from regfrt.analysis.significance import monte_carlo_interval, rejects
from regfrt.engine import GRID, Draws, Fallback, Fit, PValues
from regfrt.progress import SILENT
from regfrt.results import AnalysisResult, ExactInterval, ThresholdPoint
from regfrt.spec.analyses import Alternative, Analysis, Inference
from regfrt.spec.guarantee import Caution

Fields = dict[str, Any]
"""Some fields of an `AnalysisResult`."""


@dataclass(frozen=True)
class Analysed:
    result: AnalysisResult
    fit: Fit
    draws: pd.DataFrame


def analyze_one(
    trial: HybridTrial, analysis: Analysis, shared: list[Caution], *, extras: bool
) -> Analysed:
    """`shared` concern every analysis. `extras` are the inverted test and sensitivity displays."""
    spec, subjects, inference = trial.spec, trial.subjects, trial.spec.inference
    labelled = trial.labelled(analysis.id)
    main = drawn = conclude(labelled, analysis)
    withheld = main.closed is not None and main.closed.withheld
    if analysis.assumes:  # The test of the trial alone stands beside it.
        drawn = conclude(labelled, analysis.trial_only())
    comparison = drawn.comparison
    tested = None if drawn.closed else comparison.test_null(drawn.fit)
    checked = cross_check(comparison, drawn.computed, tested)
    if analysis.bias_bound is not None and not withheld:
        checked += f" With full borrowing: {cross_check(main.comparison, main.computed, None)}"

    fields = _estimation(main, analysis, inference)
    trial_only = _compare_with_the_trial_alone(trial, analysis, main, fields)
    fields["survival"] = by_arm(spec, subjects, analysis)
    found = before_the_draws(labelled, analysis, main, shared)
    found += cautions.about_the_estimate(labelled.comparison(analysis), main.fit, trial_only)
    validity = spec.validity_of(analysis, [caution.code for caution in found])

    if tested:
        table = result_tables.draws_table(analysis, *tested, comparison.probabilities)
        fields |= _by_draws(trial, *tested)
        if extras and analysis.exact_ci:
            limits, search = _interval(trial, comparison, drawn.fit, fields, validity.interval_name)
            fields |= {"exact_ci": limits, "exact_ci_search": search}
            fields |= {"interval_guarantee": validity.interval if search else None}
    elif drawn.closed:
        table = result_tables.no_draws_table(analysis, drawn.fit)
        fields |= _without_draws(drawn.closed, drawn.fit, inference)
    if main.closed:
        fields |= _decided_by(main.closed, inference)
    result = AnalysisResult(
        **fields,
        population=subjects.population(subjects.used(spec, analysis)),
        rejected=rejects(fields["p_value"], inference.alpha),
        sensitivity=sensitivity_points(trial, analysis) if extras else [],
        guarantee=validity.guarantee,
        test=validity.test,
        cross_check=checked,
    )
    if tested and not main.closed:
        found[:0] = cautions.sign_conflict(inference, comparison, result, main.fit, tested[0])
        found += cautions.about_the_draws(inference, comparison, result, tested[1])
    found[:0] = cautions.conflict_under_a_bound(comparison, result)
    found += cautions.about_the_assumption(comparison, analysis, result)
    warned = {"warnings": [one.text for one in found], "warning_codes": [one.code for one in found]}
    return Analysed(result.model_copy(update=warned), main.fit, table)


def before_the_draws(
    trial: HybridTrial, analysis: Analysis, main: Conclusion, shared: Iterable[Caution] = ()
) -> list[Caution]:
    """The warnings that need no randomization test."""
    found = [
        *shared,
        *assumptions.blind_cautions(trial, analysis),
        *follow_up.cautions_by_arm(trial, analysis),
        *cautions.about_the_design(trial, analysis),
        *about_the_approximation(trial, analysis, main),
    ]
    if main.closed and main.closed.withheld:
        planned = trial.spec.validity_of(analysis)
        text = f"The conclusion is withheld, because {main.closed.why_withheld}."
        found.insert(
            0,
            Caution("conclusion_withheld", planned.reason if planned.test == "withheld" else text),
        )
    return found


def _compare_with_the_trial_alone(
    trial: HybridTrial, analysis: Analysis, main: Conclusion, fields: Fields
) -> Fit | None:
    """Add to `fields` what borrowing changed, and return the fit without it."""
    fields |= {"trial_only_estimate": None, "trial_only_se": None}
    if not (analysis.traits.pools or analysis.traits.scored):
        return None
    without = analysis.trial_only()
    if supplied := analysis.prognostic:
        others = [name for name in trial.spec.covariates_of(analysis) if name != supplied.covariate]
        without = without.model_copy(update={"covariates": others})
    alone = trial.first(0).comparison(without)
    fit = alone.fit()
    se = test.se if isinstance(test := wald(alone, fit), Wald) else None
    fields |= {"trial_only_estimate": analysis.reported(fit.estimate), "trial_only_se": se}
    if analysis.traits.scored:
        scored, ratio = trial.score(analysis), se / fields["se"] if se and fields["se"] else None
        fields["prognostic"] = score_result(trial.spec, trial.subjects, analysis, scored, ratio)
        fields["notes"] += [scored.note] if scored.note else []
    return fit


def _estimation(main: Conclusion, analysis: Analysis, inference: Inference) -> Fields:
    fit, test, closed = main.fit, main.wald, main.closed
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
        "fallbacks_observed": result_tables.fallback_names(fit.fallbacks),
        "penalty": "infinite" if fit.penalty == math.inf else fit.penalty,
        "tuning": _tuning(analysis, fit),
        "notes": [],
        "ci": _reported(analysis, main.interval(inference.two_sided_alpha)),
        **dict.fromkeys(("se", "p_asymptotic", "exact_ci", "exact_ci_search")),
    }
    if isinstance(test, str):
        what = "standard error, interval and p-value are"
        what = "standard error is" if closed and not closed.withheld else what
        fields["notes"].append(f"The asymptotic {what} withheld: {test}.")
        return fields
    p = test.p_value(analysis.null, inference.alternative)
    if fit.log_rank_z is not None:
        p = wald_p(fit.log_rank_z, inference.alternative)
    return fields | {"se": test.se, "df": test.df, "p_asymptotic": p}


def _reported(analysis: Analysis, limits: tuple[float, float] | None) -> Limits | None:
    if limits is None:
        return None
    lower, upper = limits
    return analysis.reported(lower), None if upper == math.inf else analysis.reported(upper)


def _sides(p_values: dict[Alternative, float], inference: Inference) -> Fields:
    own = dict.fromkeys(("p_exact", "p_value"), p_values[inference.alternative])
    return own | {f"p_exact_{side}": p for side, p in p_values.items()}


def _by_draws(trial: HybridTrial, draws: Draws, p_values: PValues) -> Fields:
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


def _without_draws(closed: ClosedForm, fit: Fit, inference: Inference) -> Fields:
    return _sides(closed.p_values, inference) | {
        "p_exact_interval": None,
        "p_tuned_once": None,
        "draws": 0,
        "enumerated": False,
        "fallbacks": dict.fromkeys(result_tables.fallback_names(fit.fallbacks), 1),
    }


def _decided_by(closed: ClosedForm, inference: Inference) -> Fields:
    """The asymptotic figures are the deciding test's own, so that none can contradict it."""
    p = closed.p_values[inference.alternative]
    return closed.details() | {
        "p_value": p,
        "p_asymptotic": None if closed.withheld else p,
        "df": closed.df,
    }


def _interval(
    trial: HybridTrial, comparison: ArmComparison, fit: Fit, fields: Fields, name: str
) -> tuple[Limits | None, ExactInterval | None]:
    analysis, p_null, notes = comparison.analysis, fields["p_exact"], fields["notes"]
    if not is_wanted(comparison):
        notes.append(
            f"No {name} was computed, because for an analysis of this size it would take "
            "more than minutes. The setting exact_ci: true asks for it regardless."
        )
        return None, None
    with trial.progress.task(f"{analysis.id}: {name}, effects tested", None) as advance:
        quiet = replace(comparison, progress=SILENT)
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
