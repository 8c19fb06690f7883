"""Every analysis of one simulated trial, as a row of numbers each."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from regfrt.analysis.approximation import Wald
from regfrt.analysis.arm_comparison import ArmComparison, engine_for
from regfrt.analysis.conclusion import ClosedForm, conclude
from regfrt.analysis.hybrid_trial import HybridTrial
from regfrt.analysis.interval import exact_interval
from regfrt.analysis.significance import adjusted_p_values, rejects
from regfrt.engine import GRID, Draws, Fit, PValues
from regfrt.simulation.setting import Setting, reference_for, rests_on_external_data
from regfrt.simulation.simulated_trial import simulate_trial
from regfrt.simulation.stopping import Levels, can_stop_early, closure_early, decide, decide_early
from regfrt.spec import Spec
from regfrt.spec.analyses import ALTERNATIVES, Analysis, Inference
from regfrt.support.arrays import Flags, Floats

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
OF_A_FAMILY = ("reject_adjusted", "familywise_error")
"""The same, under multiplicity control."""
FIELDS = ("estimate", "p_value", *ALTERNATIVES, *TESTS, *AVERAGED, *OF_A_FAMILY)
"""What is kept of an analysis; NaN where a field does not apply. An alternative alone names the
decision of the test that decides."""

Record = dict[str, float]


def run_replicates(setting: Setting, replicates: range) -> Floats:
    """(replicates, analyses, FIELDS)"""
    trials = (_one_trial(setting, replicate) for replicate in replicates)
    return np.array(
        [
            [[one.get(name, math.nan) for name in FIELDS] for one in trial.values()]
            for trial in trials
        ]
    )


def levels(inference: Inference) -> Levels:
    """Each one-sided test has half the level of the two-sided one."""
    alpha = inference.two_sided_alpha
    return {"two_sided": alpha, "greater": alpha / 2, "less": alpha / 2}


def _one_trial(setting: Setting, replicate: int) -> dict[str, Record]:
    trial, biased = simulate_trial(setting, replicate)
    return _with_multiplicity(setting, trial, dict(_records(setting, trial, biased)))


def _records(setting: Setting, trial: HybridTrial, biased: Flags) -> Iterator[tuple[str, Record]]:
    analyses = [one for one in setting.spec.analyses if has_both_arms(trial.of(one), one)]
    conclusions = {one.id: conclude(trial.of(one), one) for one in analyses}
    hosts = [
        (one.comparison, one.comparison.test_null(one.fit))
        for one in conclusions.values()
        if one.comparison.analysis.combined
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
        yield analysis.id, record | {side: record[f"exact_{side}"] for side in ALTERNATIVES}


def _with_multiplicity(
    setting: Setting, trial: HybridTrial, records: dict[str, Record]
) -> dict[str, Record]:
    spec = setting.spec
    if spec.multiplicity:
        p_values = {name: records[name]["p_value"] for name in spec.multiplicity.analyses}
        adjusted = adjusted_p_values(spec.multiplicity, p_values, closure_early(trial, p_values))
        family = [analysis for analysis in spec.analyses if analysis.id in adjusted]
        rejected = [
            one for one in family if rejects(adjusted[one.id], spec.inference_of(one).alpha)
        ]
        erred = any(map(setting.rejection_is_wrong, rejected))
        for analysis in family:
            records[analysis.id] |= {
                "reject_adjusted": analysis in rejected,
                "familywise_error": erred,
            }
    return records


def has_both_arms(trial: HybridTrial, analysis: Analysis) -> bool:
    used = trial.subjects.used(trial.spec, analysis)
    return all((used & arm).any() for arm in trial.subjects.arms.values())


def _decisions(setting: Setting, analysis: Analysis) -> list[str]:
    """The fields that say whether the analysis's tests reject."""
    kinds = ["", "asymptotic_"]
    if setting.spec.validity_of(analysis).test == "randomization":
        kinds += ["exact_", "tuned_once_"] if analysis.tuning else ["exact_"]
    return [kind + side for kind in kinds for side in ALTERNATIVES]


def _needs_p_value(spec: Spec, analysis: Analysis) -> bool:
    """For its interval, for its family, or to be tested at another analysis's worst error."""
    if analysis.exact_ci or (spec.multiplicity and analysis.id in spec.multiplicity.analyses):
        return True
    assuming = (one for one in spec.analyses if rests_on_external_data(spec, one))
    return any(reference_for(spec, one) is analysis for one in assuming)


def _by_draws(
    setting: Setting, comparison: ArmComparison, fit: Fit, p_values: PValues | None
) -> Mapping[str, float]:
    """The randomization test, unless its `p_values` are known already, and its interval."""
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
    """As in a run, the asymptotic figures are then the deciding test's own."""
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
    """The test, if a combined test is it or has computed its statistics at one threshold."""
    analysis, traits = comparison.analysis, comparison.analysis.traits
    if analysis.combined:
        return next(tested[1] for host, tested in hosts if host is comparison)
    # At the threshold 0 everyone is borrowed, and at 1 nobody.
    threshold = analysis.threshold if traits.selects else int(not traits.pools)
    if threshold not in GRID or analysis.null:
        return None
    shared = [
        "subgroup",
        "treated",
        "covariates",
        "estimator",
        "measure",
        "models",
        "statistic",
        "null_effect",
    ]
    if traits.pools:
        shared.append("variance_ratio")
    if traits.conformal:
        shared.append("conformal")
    for host, (draws, _) in hosts:
        # A level seen only outside the trial gives the host a column that this analysis lacks.
        alike = host.frame.covariates.shape[1] == comparison.frame.covariates.shape[1]
        alike &= not analysis.estimator_traits.on_scores or traits.selects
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
    """Where a report would withhold the standard error, nothing is rejected."""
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
    """An empty interval covers nothing; only a bounded one has a width."""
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
