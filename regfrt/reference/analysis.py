"""The reference engine's entry points: `fit`, `draws`, `refits` and `p_values`."""

import numpy as np

from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import GRID, Draws, Fallback, Fit, ModelFrame, PValues, Refits, Routine
from regfrt.progress import SILENT, Progress
from regfrt.reference.ancova import Ancova, Trend
from regfrt.reference.bootstrap import bootstrap_se, tune
from regfrt.reference.borrowing import Columns, estimate_columns
from regfrt.reference.conditional_mean import ConditionalMean
from regfrt.reference.effect import studentized
from regfrt.reference.estimators import Estimate
from regfrt.reference.mmrm import MixedModel
from regfrt.reference.sample import TIE, Sample, effect_scale
from regfrt.reference.survival import HazardRatio, KaplanMeier
from regfrt.reference.workers import map_in_order, on_one_thread
from regfrt.spec.analyses import Alternative, Analysis
from regfrt.spec.estimator import RoutineName
from regfrt.support.arrays import Flags, Floats, Integers


class OfMeans:
    """The estimators of `estimators.py`, under any way of borrowing."""

    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None:
        self.frame, self.analysis = frame, analysis

    def fit(self, treated: Flags, jobs: int, progress: Progress) -> Fit:
        frame, analysis = self.frame, self.analysis
        sample = Sample.of(frame, treated)
        columns = on_one_thread(estimate_columns, sample, analysis)
        chosen, tuned = tune(sample, analysis, columns, jobs, progress)
        estimate = columns.estimates[chosen]
        threshold = GRID[chosen] if analysis.threshold == "adaptive" else analysis.threshold
        se = estimate.se
        if estimator_of(analysis).resamples:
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

    def draws(self, assignments: Flags, jobs: int, progress: Progress, held: int | None) -> Draws:
        """Analyse every assignment, with a column for each conformal threshold that is tried.

        `held` is the column of the threshold that was tuned on the observed assignment, if known.
        """
        frame, analysis = self.frame, self.analysis
        retuned = analysis.tuning is not None and not analysis.combined
        tuned_once = held or 0
        if analysis.threshold == "adaptive" and not retuned and held is None:
            observed = Sample.of(frame, assignments[0])
            columns = on_one_thread(estimate_columns, observed, analysis)
            tuned_once, _ = tune(observed, analysis, columns, jobs, progress)

        def draw(treated: Flags) -> tuple[Floats, Floats, Integers, int, int]:
            sample = Sample.of(frame, treated)
            columns = estimate_columns(sample, analysis)
            statistics, fallbacks = _statistics(sample, analysis, columns)
            chosen = tune(sample, analysis, columns)[0] if retuned else tuned_once
            return columns.values, statistics, columns.borrowed, chosen, int(fallbacks)

        rows = map_in_order(draw, list(assignments), jobs, progress, "draws")
        return Draws(*(np.array(field) for field in zip(*rows, strict=True)))


ROUTINES: dict[RoutineName, type[Routine]] = {
    "of_means": OfMeans,
    "ancova": Ancova,
    "trend": Trend,
    "log_rank": HazardRatio,
    "adjusted_log_rank": HazardRatio,
    "kaplan_meier": KaplanMeier,
    "mmrm": MixedModel,
    "conditional_mean": ConditionalMean,
}


def fit(
    frame: ModelFrame,
    analysis: Analysis,
    treated: Flags,
    jobs: int = 1,
    progress: Progress = SILENT,
) -> Fit:
    return _estimator(frame, analysis).fit(treated, jobs, progress)


def draws(
    frame: ModelFrame,
    analysis: Analysis,
    assignments: Flags,
    jobs: int = 1,
    progress: Progress = SILENT,
    held: int | None = None,
) -> Draws:
    return _estimator(frame, analysis).draws(assignments, jobs, progress, held)


def refits(frame: ModelFrame, analysis: Analysis, treated: Flags, counts: Integers) -> Refits:
    return on_one_thread(ConditionalMean(frame, analysis).refits, treated, counts)


def _estimator(frame: ModelFrame, analysis: Analysis) -> Routine:
    return on_one_thread(ROUTINES[estimator_of(analysis).routine], frame, analysis)


def _statistics(sample: Sample, analysis: Analysis, columns: Columns) -> tuple[Floats, Fallback]:
    """The test statistic of each column, and all fallbacks met on the way."""
    values, scale = columns.values, effect_scale(sample.frame, analysis)
    if analysis.statistic == "estimate" or not sample.has_both_arms:
        return values, columns.fallbacks
    met = set(columns.fallbacks)
    statistics = [
        studentized(estimate.value, estimate.se, scale, met) for estimate in columns.estimates
    ]
    return np.array(statistics), Fallback(sum(met))


def _effective_borrowed(sample: Sample, analysis: Analysis, estimate: Estimate) -> float:
    if not estimate.borrowed.any() or not estimator_of(analysis).weights:
        return float(estimate.borrowed.sum())
    weights = estimate.weights
    return max(0.0, float(weights.sum() ** 2 / (weights**2).sum() - sample.controls.sum()))


def p_values(
    frame: ModelFrame, analysis: Analysis, draws: Draws, probabilities: Floats | None
) -> PValues:
    """Refer row 0 to all rows, weighted by `probabilities`, or equally if that is None."""
    rows = np.arange(len(draws.statistics))
    tie = TIE * (effect_scale(frame, analysis) if analysis.statistic == "estimate" else 1.0)
    adaptive = analysis.threshold == "adaptive"
    directed: dict[Alternative, Floats] = {
        "two_sided": np.abs(draws.statistics),
        "greater": draws.statistics,
        "less": -draws.statistics,
    }
    exact, tuned_once, statistics = {}, {}, {}
    for alternative, values in directed.items():
        if analysis.combined:
            by_threshold = [_share_at_least(column, probabilities, tie) for column in values.T]
            statistic, statistic_tie = -np.log(by_threshold).sum(axis=0), TIE
        else:
            statistic, statistic_tie = values[rows, draws.chosen], tie
        statistics[alternative] = statistic
        exact[alternative] = _observed_share(statistic, probabilities, statistic_tie)
        if adaptive:
            at_the_choice = values[:, draws.chosen[0]]
            tuned_once[alternative] = _observed_share(at_the_choice, probabilities, tie)
    return PValues(exact, tuned_once if adaptive else None, statistics)


def _observed_share(values: Floats, probabilities: Floats | None, tie: float) -> float:
    if probabilities is None:  # Counting needs no sort, and every run does this for all draws.
        return float((values >= values[0] - tie).mean())
    return float(_share_at_least(values, probabilities, tie)[0])


def _share_at_least(values: Floats, probabilities: Floats | None, tie: float) -> Floats:
    """The p-value that each of `values` would have if it were the observed statistic."""
    weights = np.ones(len(values)) if probabilities is None else probabilities
    order = np.argsort(values, kind="stable")
    tails = np.cumsum(weights[order][::-1])[::-1]
    return tails[np.searchsorted(values[order], values - tie)] / tails[0]
