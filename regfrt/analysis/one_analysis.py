"""One analysis of a spec, from its subjects to its entry in the results."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regfrt.analysis import result_tables
from regfrt.analysis.checks import assumptions, cautions
from regfrt.analysis.checks.accuracy import about_the_approximation, about_the_average_effect
from regfrt.analysis.checks.crosscheck import cross_check
from regfrt.analysis.checks.diagnostics import diagnose
from regfrt.analysis.checks.intercurrent import about_intercurrent_events
from regfrt.analysis.estimation.asymptotics import Wald, wald_p
from regfrt.analysis.inference import derived
from regfrt.analysis.inference.conclusion import Conclusion
from regfrt.analysis.inference.deciders import conclude, decider, trial_alone
from regfrt.analysis.inference.interval import Inversion, intersection, is_wanted
from regfrt.analysis.inference.sensitivity import sensitivity_points
from regfrt.analysis.inference.significance import monte_carlo_intervals
from regfrt.analysis.inference.subgroups import subgroup_levels
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.analysis.trial.scoring import score_result
from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import GRID, Draws, Fallback, Fit, PValues
from regfrt.progress import SILENT
from regfrt.results import AnalysisResult, HypothesisTest, ThresholdPoint, views_of
from regfrt.spec.analyses import Alternative, Analysis, Inference
from regfrt.spec.deciding import Validity
from regfrt.spec.guarantee import Caution
from regfrt.support.numbers import rejects

Tested = tuple[Draws, PValues]
Fields = dict[str, Any]
"""Some fields of an `AnalysisResult`."""


@dataclass(frozen=True)
class Analysed:
    result: AnalysisResult
    fit: Fit
    draws: pd.DataFrame
    imputed: dict[str, Any]
    """The columns of the table of imputed values, from `EndpointDiagnostics.imputed`."""


def analyze_one(
    trial: HybridTrial, analysis: Analysis, shared: list[Caution], *, extras: bool
) -> Analysed:
    """Estimate, test and check one analysis.

    `shared` are the warnings about the data and the design. `extras` adds the confidence interval
    by test inversion and the sensitivity analyses.
    """
    spec, subjects, inference = trial.spec, trial.subjects, trial.spec.inference_of(analysis)
    labelled, planned = trial.labelled(analysis.id), spec.test_of(analysis)
    main = drawn = conclude(labelled, analysis)
    if planned.counterpart_name:
        drawn = conclude(labelled, planned.counterpart(), *main.alone or ())
    comparison = drawn.comparison
    tested = None if drawn.closed else comparison.test_null(drawn.fit)
    checked = cross_check(comparison, drawn.computed, tested)
    if main.alone and main.comparison.analysis.traits.pools:
        checked += f" With full borrowing: {cross_check(main.comparison, main.computed, None)}"
    if spec.derives(analysis):
        checked += " That is of the outcomes expected without the arm, and not of the imputed sets."
    if main.closed and not main.closed.withheld:
        checked += f" The {spec.validity_of(analysis).test_name} is computed outside the engines."

    fields = _estimation(main, analysis, inference)
    imputed = trial.diagnostics(analysis).imputed(main.comparison, main.fit)
    if spec.derives(analysis) and "imputation" in fields:
        source = trial.imputing(analysis)
        imputed = diagnose(spec, subjects, source.analysis).imputed(source, source.kept_fit)
        fields["notes"].append(derived.in_words(fields["imputation"], ratio=analysis.is_ratio))
    trial_only = _compare_with_the_trial_alone(trial, analysis, main, drawn, fields)
    found = before_the_draws(labelled, analysis, main, shared)
    found += cautions.about_the_estimate(labelled.comparison(analysis), main.fit, trial_only)
    validity = spec.validity_of(analysis, [caution.code for caution in found])

    tests = [_test(trial, analysis, drawn, tested, validity.counterpart or validity)]
    diagnostics = trial.diagnostics(analysis)
    if diagnostics.why_no_interval(drawn.fit):
        tests = [tests[0].model_copy(update={"se": None, "ci": None})]
    elif tested and extras and analysis.exact_ci:
        tests = [_inverted(trial, drawn, tests[0], validity, fields["notes"])]
    if drawn is not main:
        counterpart = tests[0].model_copy(update={"decides": False})
        tests = [_test(trial, analysis, main, None, validity), counterpart]
    levels = subgroup_levels(trial, analysis) if extras else []
    fields["notes"] += [level.note for level in levels if level.note]
    result = AnalysisResult(
        **fields,
        **views_of(tests, inference.alternative),
        **diagnostics.description(main.comparison, main.fit),
        tests=tests,
        fallbacks=_fallbacks(drawn.fit, tested),
        population=subjects.population(subjects.used(spec, analysis)),
        subgroups=levels,
        sensitivity=sensitivity_points(trial, analysis) if extras else [],
        cross_check=checked,
    )
    if tested and not main.closed:
        found[:0] = cautions.sign_conflict(inference, comparison, result, main.fit, tested[0])
        if not spec.interim:  # These warnings compare the p-value with all of alpha.
            found += cautions.about_the_draws(inference, comparison, result, tested[1])
        rejected, inverted = result.rejected, result.exact_ci_search is not None
        found += about_the_average_effect(
            labelled, analysis, main, rejected=rejected, inverted=inverted
        )
    found[:0] = decider(trial, analysis).conflicts(comparison, result)
    found += decider(trial, analysis).about_the_assumption(comparison, result)
    warned = {
        "warnings": [caution.text for caution in found],
        "warning_codes": [caution.code for caution in found],
    }
    table = (
        result_tables.draws_table(analysis, *tested, comparison.probabilities)
        if tested
        else result_tables.no_draws_table(analysis, drawn.fit)
    )
    return Analysed(result.model_copy(update=warned), main.fit, table, imputed)


def before_the_draws(
    trial: HybridTrial, analysis: Analysis, main: Conclusion, shared: Iterable[Caution] = ()
) -> list[Caution]:
    """The warnings that need no randomization test."""
    diagnostics = trial.diagnostics(analysis)
    found = [
        *shared,
        *assumptions.blind_cautions(trial, analysis),
        *diagnostics.cautions_by_arm(trial.assignments),
        *about_intercurrent_events(trial, analysis, main),
        *diagnostics.cautions_of_the_model(main.comparison, main.computed),
        *about_the_design(trial, analysis),
        *about_the_approximation(trial, analysis, main),
    ]
    if trial.spec.derives(analysis):
        source = trial.imputing(analysis)
        checks = diagnose(trial.spec, trial.subjects, source.analysis)
        found += checks.cautions_of_the_model(source, source.kept_fit)
    if why := diagnostics.why_no_interval(main.fit):
        text = f"The standard error and the confidence intervals are withheld, because {why}."
        found.append(Caution("rough_approximation", text))
    if main.closed and main.closed.withheld:
        planned = trial.spec.validity_of(analysis)
        text = f"The conclusion is withheld, because {main.closed.why_withheld}."
        found.insert(
            0, Caution("conclusion_withheld", planned.reason if planned.withheld else text)
        )
    return found


def about_the_design(trial: HybridTrial, analysis: Analysis) -> Iterator[Caution]:
    """Warn of unequal allocation that is ignored, and of external covariates unlike the trial's.

    These warnings need the assignments or the coded covariates, and show no outcome by arm.
    """
    unscored = estimator_of(analysis).trial_only() if analysis.traits.scored else analysis
    yield from cautions.about_the_allocation(trial, comparison := trial.comparison(unscored))
    if analysis.traits.pools:
        yield from decider(trial, analysis).about_the_sources(comparison)


def _compare_with_the_trial_alone(
    trial: HybridTrial, analysis: Analysis, main: Conclusion, drawn: Conclusion, fields: Fields
) -> Fit | None:
    """Add to `fields` what borrowing changed, and return the fit without it."""
    fields |= {"trial_only_estimate": None, "trial_only_se": None}
    if not (analysis.traits.pools or analysis.traits.scored):
        return None
    alone = drawn if analysis.assumes else trial_alone(trial, analysis)
    fit, test = alone.fit, alone.wald
    estimate, se = (test.estimate, test.se) if isinstance(test, Wald) else (fit.estimate, None)
    fields |= {"trial_only_estimate": analysis.reported(estimate), "trial_only_se": se}
    if analysis.traits.scored:
        scored = trial.score(analysis)
        ratio = se / main.wald.se if se and isinstance(main.wald, Wald) else None
        fields["prognostic"] = score_result(trial.spec, trial.subjects, analysis, scored, ratio)
        fields["notes"] += [scored.note] if scored.note else []
    return fit


def _estimation(main: Conclusion, analysis: Analysis, inference: Inference) -> Fields:
    fit, closed, notes = main.fit, main.closed, []
    if isinstance(main.wald, str):
        what = "standard error, confidence interval and p-value are"
        what = "standard error is" if closed and not closed.withheld else what
        notes.append(f"The asymptotic {what} withheld: {main.wald}.")
    notes += filter(None, [estimator_of(analysis).caveat])
    notes += main.comparison.notes()
    errors = None
    if isinstance(main.wald, Wald) and not analysis.assumes:
        errors = main.comparison.errors_of_means(fit)
    return {
        **analysis.model_dump(include={"id", "role", "endpoint", "subgroup", "measure"}),
        "analysis_set": analysis.analysis_set,
        **dict(zip(("treated_se", "control_se"), errors or (), strict=False)),
        "alternative": inference.alternative,
        "treated_mean": analysis.reported_mean(fit.treated_mean),
        "control_mean": analysis.reported_mean(fit.control_mean),
        "ci_level": 1 - inference.two_sided_alpha,
        "threshold": fit.threshold,
        "borrowed": int(fit.borrowed.sum()),
        "effective_borrowed": fit.effective_borrowed,
        "fallbacks_observed": result_tables.fallback_names(fit.fallbacks),
        "penalty": "infinite" if fit.penalty == math.inf else fit.penalty,
        "tuning": _tuning(analysis, fit),
        "notes": notes,
        "details": fit.details,
        **(closed.details() if closed else {}),
    }


def _test(
    trial: HybridTrial,
    analysis: Analysis,
    found: Conclusion,
    tested: Tested | None,
    validity: Validity,
) -> HypothesisTest:
    inference, fit = trial.spec.inference_of(analysis), found.fit
    side, limits = inference.alternative, found.interval(inference.two_sided_alpha)
    fields: Fields = dict.fromkeys(("se", "df", "p_asymptotic", "ci"))
    if limits:
        lower, upper = map(analysis.reported, limits)
        fields["ci"] = lower, None if limits[1] == math.inf else upper
    if isinstance(test := found.wald, Wald):
        p = test.p_value(analysis.null, side) if fit.z is None else wald_p(fit.z, side)
        fields |= {"se": test.se, "df": test.df, "p_asymptotic": p}
    if closed := found.closed:  # The asymptotic figures are its own, so that none contradicts it.
        p_values = closed.p_values
        fields |= {"p_asymptotic": None if closed.withheld else p_values[side], "df": closed.df}
    elif tested:
        p_values, tuned_once = tested[1].exact, tested[1].tuned_once
        enumerated = trial.assignments.enumerated
        count = len(tested[0].chosen) - (not enumerated)
        fields |= {
            "monte_carlo": None if enumerated else monte_carlo_intervals(p_values, count),
            "p_tuned_once": tuned_once and tuned_once[side],
            "draws": count,
            "enumerated": enumerated,
        }
    return HypothesisTest(
        test="withheld" if closed and closed.withheld else validity.test,
        decides=True,
        guarantee="none" if closed and closed.withheld else validity.guarantee,
        p_value=p_values[side],
        rejected=rejects(p_values[side], inference.alpha),
        p_values=p_values,
        estimate=analysis.reported(fit.estimate),
        **fields,
    )


def _fallbacks(fit: Fit, tested: Tested | None) -> dict[str, int]:
    met = tested[0].fallbacks if tested else np.array([int(fit.fallbacks)])
    counts = {str(kind.name): int((met & int(kind) > 0).sum()) for kind in Fallback}
    return {name: times for name, times in counts.items() if times}


def _inverted(
    trial: HybridTrial,
    drawn: Conclusion,
    test: HypothesisTest,
    validity: Validity,
    notes: list[str],
) -> HypothesisTest:
    """The test with the interval that inverts it, or else a note on why it has none."""
    analysis, name = drawn.comparison.analysis, validity.interval_name
    if not is_wanted(drawn.comparison):
        notes.append(
            f"No {name} was computed, because for an analysis of this size it would take "
            "more than minutes. The setting exact_ci: true asks for it regardless."
        )
        return test
    with trial.progress.task(f"{analysis.id}: {name}, effects tested", None) as advance:
        quiet = replace(drawn.comparison, progress=SILENT)
        inference = trial.spec.inference_of(analysis)
        former, side = trial.former_search, inference.alternative
        inversion = Inversion(quiet, drawn.fit, inference.alpha, advance, screening=not former)
        limits, search = inversion.interval(side, test.p_value)
        both = limits
        if former:
            both, search = None, search.model_copy(update={"screened": None})
        elif side != "two_sided":
            other: Alternative = "less" if side == "greater" else "greater"
            beyond, opposite = inversion.interval(other, test.p_values[other])
            both, search = (
                intersection(limits, beyond),
                search.model_copy(update={"opposite": opposite}),
            )
    if limits and test.rejected:
        lower, upper, null = *limits, analysis.null
        if (lower is None or lower < null) and (upper is None or null < upper):
            notes.append(
                f"The {name} includes the null effect although the test rejects it: the "
                "interval also spans effects beyond the null that are not rejected, or only just. "
                "The test decides."
            )
    found = {
        name: ends and tuple(None if end is None else analysis.reported(end) for end in ends)
        for name, ends in (("exact_ci", limits), ("exact_ci_two_sided", both))
    } | {"exact_ci_search": search.with_effects(analysis.reported)}
    return HypothesisTest.model_validate(
        dict(test) | found | {"interval_guarantee": validity.interval}
    )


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
