"""Every analysis of one simulated trial, as a row of numbers each."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from regfrt.analysis.cautions import why_no_asymptotics
from regfrt.analysis.interval import exact_interval, rejects
from regfrt.analysis.testing import (
    Experiment,
    engine_for,
    normal_interval,
    normal_p,
    two_sided_alpha,
)
from regfrt.engine import GRID, Draws, Fit, Flags, Floats, PValues
from regfrt.simulation.stopping import Levels, can_stop_early, decide, decide_early
from regfrt.simulation.trial import Setting, simulate_trial
from regfrt.spec.analyses import Alternative, Analysis, Inference

ALTERNATIVES: tuple[Alternative, ...] = get_args(Alternative)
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
)
"""The fields whose means are characteristics of the same name."""
FIELDS = ("estimate", *TESTS, *AVERAGED)
"""What is kept of an analysis; NaN where a field does not apply."""

Record = dict[str, float]


def run_replicates(setting: Setting, replicates: range) -> Floats:
    """(replicates, analyses, FIELDS)"""
    return np.array(
        [
            [[record.get(name, math.nan) for name in FIELDS] for record in _records(setting, one)]
            for one in replicates
        ]
    )


def levels(inference: Inference) -> Levels:
    """Each one-sided test has half the level of the two-sided one."""
    alpha = two_sided_alpha(inference)
    return {"two_sided": alpha, "greater": alpha / 2, "less": alpha / 2}


def _records(setting: Setting, replicate: int) -> Iterator[Record]:
    scenario, trial = setting.scenario, simulate_trial(setting, replicate)
    inference, analyses = setting.spec.inference, setting.spec.analyses
    fits = {one.id: trial.experiment(one).fit() for one in analyses}
    hosts = {
        one.id: trial.experiment(one).test_null(fits[one.id]) for one in analyses if one.combined
    }
    for analysis in analyses:
        experiment, truth = trial.experiment(analysis), setting.true_effect(analysis)
        fit = fits[analysis.id]
        record = _estimation(fit, trial.biased)
        record |= _asymptotic(experiment, fit, inference, truth)
        # A level seen only outside the trial gives the host a column that this analysis lacks.
        alike = experiment.problem.covariates.shape[1] == trial.problem.covariates.shape[1]
        tested = hosts.get(analysis.id) or _from_a_host(
            experiment, analyses if alike else [], hosts
        )
        exact_ci = analysis.exact_ci
        if not (tested or exact_ci) and scenario.early_stopping and can_stop_early(experiment):
            record |= decide_early(experiment, levels(inference))
        else:
            p_values = (tested or experiment.test())[1]
            record |= decide(p_values, levels(inference))
            if exact_ci:
                record |= _exact_interval(experiment, fit, inference, p_values, truth)
        yield record


def _from_a_host(
    experiment: Experiment, analyses: Sequence[Analysis], hosts: dict[str, tuple[Draws, PValues]]
) -> tuple[Draws, PValues] | None:
    """The test, if a combined test has computed its statistics as one of its thresholds."""
    analysis = experiment.analysis
    threshold = {"none": 1, "full": 0, "conformal": analysis.threshold}.get(analysis.borrowing)
    if threshold not in GRID or analysis.null_effect:
        return None
    shared = ["estimator", "measure", "models", "statistic", "null_effect"]
    shared += ["variance_ratio"] if analysis.borrowing != "none" else []
    shared += ["conformal"] if analysis.conformal else []
    for host in analyses:
        if host.id in hosts and all(getattr(host, key) == getattr(analysis, key) for key in shared):
            draws, column = hosts[host.id][0], [GRID.index(threshold)]
            draws = replace(
                draws,
                estimates=draws.estimates[:, column],
                statistics=draws.statistics[:, column],
                borrowed=draws.borrowed[:, column],
                chosen=np.zeros_like(draws.chosen),
            )
            return draws, engine_for(analysis).p_values(
                experiment.problem, analysis, draws, experiment.probabilities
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


def _asymptotic(experiment: Experiment, fit: Fit, inference: Inference, truth: float) -> Record:
    """Where a report would withhold the standard error, nothing is rejected."""
    withheld = why_no_asymptotics(experiment, fit) is not None
    record: Record = {"asymptotic_withheld": withheld}
    difference = fit.estimate - experiment.analysis.null_effect
    for alternative, level in levels(inference).items():
        p = 1.0 if withheld else normal_p(difference, fit.se, alternative)
        record[f"asymptotic_{alternative}"] = rejects(p, level)
    if not withheld:
        lower, upper = normal_interval(fit.estimate, fit.se, two_sided_alpha(inference))
        record["coverage"] = lower <= truth <= upper
    return record


def _exact_interval(
    experiment: Experiment, fit: Fit, inference: Inference, p_values: PValues, truth: float
) -> Record:
    """An empty interval covers nothing; only a bounded one has a width."""
    p_null = p_values.exact[inference.alternative]
    limits, search = exact_interval(experiment, fit, inference, p_null)
    lower, upper = limits or (truth, truth)
    covers = (lower is None or lower < truth) and (upper is None or truth < upper)
    return {
        "exact_ci_coverage": covers,
        "exact_ci_width": math.nan if lower is None or upper is None else upper - lower,
        "exact_ci_unbounded": search.shape == "unbounded",
        "exact_ci_broken": search.shape == "broken",
    }
