"""One assignment in detail, and many in brief."""

import numpy as np

from regfrt.engine import GRID, Draws, Fallback, Fit, Flags, Floats, Integers, Problem
from regfrt.progress import SILENT, Progress
from regfrt.reference.bootstrap import bootstrap_se, tune
from regfrt.reference.borrowing import Columns, estimate_columns
from regfrt.reference.estimators import Estimate
from regfrt.reference.sample import TIE, Sample, effect_scale
from regfrt.reference.workers import map_in_order, on_one_thread
from regfrt.spec.analyses import BOOTSTRAP_ESTIMATORS, Analysis


def fit(
    problem: Problem, analysis: Analysis, treated: Flags, jobs: int = 1, progress: Progress = SILENT
) -> Fit:
    """Analyse one assignment, `treated` of shape (trial_size,)."""
    sample = Sample.of(problem, treated)
    columns = on_one_thread(estimate_columns, sample, analysis)
    chosen, tuned = tune(sample, analysis, columns, jobs, progress)
    estimate = columns.estimates[chosen]
    threshold = GRID[chosen] if analysis.threshold == "adaptive" else analysis.threshold
    se = estimate.se
    if analysis.estimator in BOOTSTRAP_ESTIMATORS:
        fixed = analysis.model_copy(update={"threshold": threshold})
        se = bootstrap_se(sample, fixed, jobs, progress)
    return Fit(
        estimate=float(estimate.value),
        se=float(se),
        treated_mean=float(estimate.treated.mean),
        control_mean=float(estimate.control.mean),
        threshold=threshold,
        conformal_p=columns.conformal_p,
        borrowed=estimate.borrowed[sample.external],
        weights=estimate.weights[sample.external],
        sampling_odds=estimate.sampling_odds[sample.external],
        effective_borrowed=_effective_borrowed(sample, analysis, estimate),
        fallbacks=_statistics(sample, analysis, columns)[1],
        tuned=tuned,
    )


def draws(
    problem: Problem,
    analysis: Analysis,
    assignments: Flags,
    jobs: int = 1,
    progress: Progress = SILENT,
    held: int | None = None,
) -> Draws:
    """Compute the statistic of each row of `assignments` (assignments, trial_size)."""
    retuned = analysis.tuning is not None and analysis.tuning.test == "retuned"
    tuned_once = held or 0
    if analysis.threshold == "adaptive" and not retuned and held is None:
        observed = Sample.of(problem, assignments[0])
        columns = on_one_thread(estimate_columns, observed, analysis)
        tuned_once, _ = tune(observed, analysis, columns, jobs, progress)

    def draw(treated: Flags) -> tuple[Floats, Floats, Integers, int, int]:
        sample = Sample.of(problem, treated)
        columns = estimate_columns(sample, analysis)
        statistics, fallbacks = _statistics(sample, analysis, columns)
        chosen = tune(sample, analysis, columns)[0] if retuned else tuned_once
        return columns.values, statistics, columns.borrowed, chosen, int(fallbacks)

    rows = map_in_order(draw, list(assignments), jobs, progress, "draws")
    return Draws(*(np.array(field) for field in zip(*rows, strict=True)))


def _statistics(sample: Sample, analysis: Analysis, columns: Columns) -> tuple[Floats, Fallback]:
    """The test statistic of each column, and all fallbacks met on the way."""
    values, scale = columns.values, effect_scale(sample.problem, analysis)
    if analysis.statistic == "estimate" or not sample.has_both_arms:
        return values, columns.fallbacks
    se = np.array([estimate.se for estimate in columns.estimates])
    usable = se > 1e-7 * scale
    signs_only = 1e12 * np.sign(values) * (np.abs(values) > TIE * scale)
    statistics = np.divide(values, se, out=signs_only, where=usable)
    if usable.all():
        return statistics, columns.fallbacks
    return statistics, columns.fallbacks | Fallback.zero_standard_error


def _effective_borrowed(sample: Sample, analysis: Analysis, estimate: Estimate) -> float:
    if not estimate.borrowed.any() or analysis.estimator in ("pooled", "outcome_model"):
        return float(estimate.borrowed.sum())
    weights = estimate.weights
    return max(0.0, float(weights.sum() ** 2 / (weights**2).sum() - sample.controls.sum()))
