"""Runs every analysis on a simulated trial, and keeps a row of numbers for each."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from regfrt.analysis.estimation.asymptotics import Wald, extremeness
from regfrt.analysis.inference.conclusion import ClosedForm
from regfrt.analysis.inference.deciders import conclude
from regfrt.analysis.inference.interval import exact_interval
from regfrt.analysis.inference.significance import adjusted_p_values
from regfrt.analysis.trial.arm_comparison import ArmComparison, engine_for
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.engine import GRID, Draws, Fit, PValues
from regfrt.results import Look
from regfrt.simulation.looks import Taken, every_look
from regfrt.simulation.setting import Setting, reference_for, rests_on_external_data
from regfrt.simulation.simulated_trial import has_both_arms, simulate_trial
from regfrt.simulation.stopping import Levels, can_stop_early, closure_early, decide, decide_early
from regfrt.spec import Spec
from regfrt.spec.analyses import ALTERNATIVES, Alternative, Analysis, Inference
from regfrt.support.arrays import Flags, Floats
from regfrt.support.numbers import rejects

TESTS = tuple(
    f"{kind}_{alternative}"
    for kind in ("exact", "tuned_once", "asymptotic")
    for alternative in ALTERNATIVES
)
AVERAGED = (
    "coverage",
    "asymptotic_withheld",
    "exact_ci_coverage",
    "exact_ci_width",
    "exact_ci_unbounded",
    "exact_ci_broken",
    "borrowed",
    "effective_borrowed",
    "share_of_biased_borrowed",
    "threshold",
    "fallback",
    "without_score",
    "events",
)
"""The fields whose means are characteristics of the same name."""
_OF_INTERVALS = {name for name in AVERAGED if name.startswith(("coverage", "exact_ci"))}
OF_A_FAMILY = ("reject_adjusted", "reject_all", "familywise_error")
"""The further fields that are averaged under multiplicity control."""
OF_THE_LOOKS = ("reject_ignoring_futility", "expected_subjects", "expected_duration")
"""The further fields that are averaged with interim analyses."""
STOPS = ("efficacy", "futility")
"""The fields that hold the look at which the trial stopped for that reason, or else 0."""
FIELDS = (
    "estimate",
    "p_value",
    *ALTERNATIVES,
    *TESTS,
    *AVERAGED,
    *OF_A_FAMILY,
    *OF_THE_LOOKS,
    *STOPS,
)
"""The fields that are kept of each analysis; NaN where one does not apply.

A field named after an alternative alone, such as `greater`, says whether the deciding test rejects.
"""

Record = dict[str, float]


def run_replicates(setting: Setting, replicates: range) -> Floats:
    """Simulate and analyse trials, and return an array (replicates, analyses, FIELDS)."""
    trials = (_one_trial(setting, replicate) for replicate in replicates)
    return np.array(
        [
            [[record.get(name, math.nan) for name in FIELDS] for record in trial.values()]
            for trial in trials
        ]
    )


def levels(inference: Inference) -> Levels:
    """The significance level of each alternative. A one-sided test has half the two-sided level."""
    alpha = inference.two_sided_alpha
    return {"two_sided": alpha, "greater": alpha / 2, "less": alpha / 2}


def _one_trial(setting: Setting, replicate: int) -> dict[str, Record]:
    if setting.spec.interim:
        return _over_the_looks(setting, every_look(setting, replicate))
    trial, biased = simulate_trial(setting, replicate)
    return _with_multiplicity(setting, trial, dict(_records(setting, trial, biased)))


def _over_the_looks(setting: Setting, taken: list[Taken]) -> dict[str, Record]:
    """Each analysis's record at the look where the primary one stops the trial.

    Each analysis is tested on its own side only.
    """
    spec, records = setting.spec, {}
    decisions = [look.looks[spec.primary.id].decision for look in taken]
    stop = next(
        look for look, decided in zip(taken, decisions, strict=True) if decided != "continue"
    )
    going_on = taken[decisions.index("efficacy") if "efficacy" in decisions else -1]
    shared = {
        name: stop.stage.number * (decisions[stop.stage.number - 1] == name) for name in STOPS
    }
    for analysis in spec.analyses:
        record: Record = {
            "expected_subjects": stop.stage.randomized,
            "expected_duration": stop.time,
        }
        records[analysis.id] = record
        subjects, found = stop.trial.of(analysis).subjects, stop.conclusions.get(analysis.id)
        used, side = subjects.used(spec, analysis), spec.inference_of(analysis).alternative
        record |= shared | {"fallback": 1}
        if found:
            record |= _estimation(found.fit, stop.biased[used[~subjects.in_trial]])
        if (events := subjects.outcome(analysis)[used & subjects.in_trial].events()) is not None:
            record["events"] = events
        if analysis.id not in stop.looks:
            continue
        looks, truth = [look.looks[analysis.id] for look in taken], setting.true_effect(analysis)
        record[side] = record[f"exact_{side}"] = stop.looks[analysis.id].decision == "efficacy"
        record["reject_ignoring_futility"] = going_on.looks[analysis.id].decision == "efficacy"
        record[f"asymptotic_{side}"] = any(
            _crosses_the_normal_boundary(analysis, side, look) for look in looks
        )
        record["asymptotic_withheld"] = stop.looks[analysis.id].se is None
        intervals = (look.repeated_ci for look in looks if look.repeated_ci)
        record["coverage"] = all(low <= analysis.reported(truth) <= high for low, high in intervals)
    rejected = [member for member in spec.family if stop.looks[member.id].decision == "efficacy"]
    return _of_the_family(setting, records, rejected)


def _crosses_the_normal_boundary(analysis: Analysis, side: Alternative, look: Look) -> bool:
    """Whether the studentised statistic, or else Wald's, reaches a look's normal boundary."""
    z = look.statistic if analysis.has_z else None
    if z is None and look.se:
        z = extremeness((analysis.working(look.estimate) - analysis.null) / look.se, side)
    return z is not None and z >= (look.boundary_asymptotic or math.inf)


def _records(setting: Setting, trial: HybridTrial, biased: Flags) -> Iterator[tuple[str, Record]]:
    analyses = [
        planned for planned in setting.spec.analyses if has_both_arms(trial.of(planned), planned)
    ]
    conclusions = {planned.id: conclude(trial.of(planned), planned) for planned in analyses}
    hosts = [
        (conclusion.comparison, conclusion.comparison.test_null(conclusion.fit))
        for conclusion in conclusions.values()
        if conclusion.comparison.analysis.combined
    ]
    for analysis in setting.spec.analyses:
        if analysis.id not in conclusions:  # A run would refuse it.
            nothing = dict.fromkeys(_decisions(setting, analysis), 0.0)
            yield analysis.id, nothing | {"fallback": 1, "p_value": 1}
            continue
        concluded, subjects = conclusions[analysis.id], trial.of(analysis).subjects
        comparison, fit, truth = concluded.comparison, concluded.fit, setting.true_effect(analysis)
        used, inference = subjects.used(setting.spec, analysis), setting.spec.inference_of(analysis)
        record = _estimation(fit, biased[used[~subjects.in_trial]])
        if (events := subjects.outcome(analysis)[used & subjects.in_trial].events()) is not None:
            record["events"] = events
        if analysis.learns_score:
            record["without_score"] = trial.score(analysis).values is None
        if closed := concluded.closed:
            yield analysis.id, record | _without_draws(closed, inference, truth)
            continue
        record |= _asymptotic(concluded.wald, analysis, inference, truth)
        record |= _by_draws(setting, comparison, fit, _from_a_host(comparison, hosts))
        if trial.of(analysis).diagnostics(analysis).why_no_interval(fit):
            record = {key: value for key, value in record.items() if key not in _OF_INTERVALS}
            record["asymptotic_withheld"] = True
        yield analysis.id, record | {side: record[f"exact_{side}"] for side in ALTERNATIVES}


def _with_multiplicity(
    setting: Setting, trial: HybridTrial, records: dict[str, Record]
) -> dict[str, Record]:
    if (plan := (spec := setting.spec).multiplicity) is None:
        return records
    p_values = {name: records[name]["p_value"] for name in plan.analyses}
    adjusted = adjusted_p_values(plan, p_values, closure_early(trial, p_values))
    rejected = [
        member
        for member in spec.family
        if rejects(adjusted[member.id], spec.inference_of(member).alpha)
    ]
    return _of_the_family(setting, records, rejected)


def _of_the_family(
    setting: Setting, records: dict[str, Record], rejected: list[Analysis]
) -> dict[str, Record]:
    family, erred = setting.spec.family, any(map(setting.rejection_is_wrong, rejected))
    joint = {"reject_all": len(rejected) == len(family), "familywise_error": erred}
    for analysis in family:
        records[analysis.id] |= {"reject_adjusted": analysis in rejected, **joint}
    return records


def _decisions(setting: Setting, analysis: Analysis) -> list[str]:
    """The fields that say whether the analysis's tests reject."""
    kinds = ["", "asymptotic_"]
    if setting.spec.validity_of(analysis).redraws:
        kinds += ["exact_", "tuned_once_"] if analysis.tuning else ["exact_"]
    return [kind + side for kind in kinds for side in ALTERNATIVES]


def _needs_p_value(spec: Spec, analysis: Analysis) -> bool:
    """Whether an analysis's p-value is needed, and not only its decision.

    It is for an exact interval, a multiplicity family, or a test at another's worst type I error.
    """
    if analysis.exact_ci or (spec.multiplicity and analysis.id in spec.multiplicity.analyses):
        return True
    assuming = (other for other in spec.analyses if rests_on_external_data(spec, other))
    return any(reference_for(spec, other) is analysis for other in assuming)


def _by_draws(
    setting: Setting, comparison: ArmComparison, fit: Fit, p_values: PValues | None
) -> Mapping[str, float]:
    """The record of the randomization test and its interval. Known `p_values` save the draws."""
    analysis, inference = comparison.analysis, setting.spec.inference_of(comparison.analysis)
    may_stop = setting.scenario.early_stopping and not _needs_p_value(setting.spec, analysis)
    if p_values is None and may_stop and can_stop_early(comparison):
        return decide_early(comparison, levels(inference))
    p_values = p_values or comparison.test()[1]
    record = {
        **decide(p_values, levels(inference)),
        "p_value": p_values.exact[inference.alternative],
    }
    if analysis.exact_ci:
        truth = setting.true_effect(analysis)
        record |= _exact_interval(comparison, fit, inference, p_values, truth)
    return record


def _without_draws(closed: ClosedForm, inference: Inference, truth: float) -> Record:
    """The record of a test without draws. As in a run, it also fills the asymptotic fields."""
    p = closed.p_values[inference.alternative]
    record = {"asymptotic_withheld": closed.withheld, "p_value": p}
    for side, level in levels(inference).items():
        record[side] = record[f"asymptotic_{side}"] = rejects(closed.p_values[side], level)
    if not closed.withheld:
        limits = closed.interval(inference.two_sided_alpha)
        record["coverage"] = limits is not None and limits[0] <= truth <= limits[1]
    return record


def _from_a_host(
    comparison: ArmComparison, hosts: list[tuple[ArmComparison, tuple[Draws, PValues]]]
) -> PValues | None:
    """The p-values of `comparison` from the draws of a combined test, or None if none serves.

    One of `hosts` serves if it is that comparison, or has its statistics at one of its thresholds.
    """
    analysis, traits = comparison.analysis, comparison.analysis.traits
    if analysis.combined:
        return next(tested[1] for host, tested in hosts if host is comparison)
    # At the threshold 0 everyone is borrowed, and at 1 nobody.
    threshold = analysis.threshold if traits.selects else int(not traits.pools)
    if threshold not in GRID or analysis.null:
        return None
    shared = ["subgroup", "treated", "covariates", "estimator", "measure", "models", "statistic"]
    shared += ["null_effect", "analysis_set", "control", "all_arms"]
    if traits.pools:
        shared.append("variance_ratio")
    if traits.conformal:
        shared.append("conformal")
    for host, (draws, _) in hosts:
        # A level seen only outside the trial gives the host a column that this analysis lacks.
        alike = host.frame.covariates.shape[1] == comparison.frame.covariates.shape[1]
        alike &= not comparison.estimator.whole_outcome or traits.selects
        if alike and all(getattr(host.analysis, key) == getattr(analysis, key) for key in shared):
            column = [GRID.index(threshold)]
            own = replace(
                draws,
                estimates=draws.estimates[:, column],
                statistics=draws.statistics[:, column],
                borrowed=draws.borrowed[:, column],
                chosen=np.zeros_like(draws.chosen),
            )
            return engine_for(analysis).p_values(
                comparison.frame, analysis, own, comparison.probabilities
            )
    return None


def _estimation(fit: Fit, biased: Flags) -> Record:
    """The estimate and whom it borrowed. `fit.borrowed` is empty if the analysis pools nobody."""
    borrowed = fit.borrowed if fit.borrowed.any() else np.zeros_like(biased)
    return {
        "estimate": fit.estimate,
        "borrowed": fit.borrowed.sum(),
        "effective_borrowed": fit.effective_borrowed,
        "share_of_biased_borrowed": borrowed[biased].mean() if biased.any() else math.nan,
        "threshold": math.nan if fit.threshold is None else fit.threshold,
        "fallback": bool(fit.fallbacks),
    }


def _asymptotic(test: Wald | str, analysis: Analysis, inference: Inference, truth: float) -> Record:
    """The record of the asymptotic test. If its standard error is withheld, nothing is rejected."""
    record: Record = {"asymptotic_withheld": isinstance(test, str)}
    for alternative, level in levels(inference).items():
        p = 1.0 if isinstance(test, str) else test.p_value(analysis.null, alternative)
        record[f"asymptotic_{alternative}"] = rejects(p, level)
    if isinstance(test, Wald):
        lower, upper = test.interval(inference.two_sided_alpha)
        record["coverage"] = lower <= truth <= upper
    return record


def _exact_interval(
    comparison: ArmComparison, fit: Fit, inference: Inference, p_values: PValues, truth: float
) -> Record:
    """The record of the exact interval. An empty one does not cover; an unbounded has no width."""
    p_null = p_values.exact[inference.alternative]
    limits, search = exact_interval(comparison, fit, inference, p_null)
    lower, upper = limits or (truth, truth)
    covers = (lower is None or lower < truth) and (upper is None or truth < upper)
    return {
        "exact_ci_coverage": covers,
        "exact_ci_width": math.nan if lower is None or upper is None else upper - lower,
        "exact_ci_unbounded": search.shape == "unbounded",
        "exact_ci_broken": search.shape == "broken",
    }
