"""The analysis of one assignment in detail, and the loop over many."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from regfrt import streams
from regfrt.core import estimators
from regfrt.core.borrowing import Borrowing, best_threshold, squared_bias_and_variance, variance
from regfrt.core.compiling import announcing
from regfrt.core.contrast import studentize
from regfrt.core.estimators import BORROWED, ESTIMATE, SE
from regfrt.core.samples import Samples, as_assigned, resampled
from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import Draws, Fallback, Fit, ModelFrame, Tuned
from regfrt.progress import SILENT, Progress
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats

WORK_PER_PIECE = 2e7
"""The work that a thread gets at a time. It takes some tens of milliseconds: long beside Python's
overhead, short for Ctrl-C and for memory."""


class OfMeans:
    """The estimators that are made of outcome models and weights, under any way of borrowing."""

    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None:
        self._borrowing = Borrowing(frame, analysis)

    def draws(self, assignments: Flags, jobs: int, progress: Progress, held: int | None) -> Draws:
        borrowing, analysis, rows = self._borrowing, self._borrowing.analysis, len(assignments)
        studentized, tuning = analysis.statistic == "studentized", analysis.tuning
        resamples = tuning.resamples if tuning and tuning.test == "retuned" else 0
        estimates = np.empty((rows, len(borrowing.thresholds)))
        result = Draws(
            estimates=estimates,
            statistics=np.empty_like(estimates) if studentized else estimates,
            borrowed=np.empty(estimates.shape, np.int64),
            chosen=np.zeros(rows, np.int64),
            fallbacks=np.empty(rows, np.int64),
        )

        def work(numbers: range) -> None:
            part = slice(numbers.start, numbers.stop)
            samples = as_assigned(assignments[part])
            p_values, fallbacks = borrowing.select(samples)
            found = borrowing.estimator(
                samples, p_values, borrowing.thresholds, inference=studentized
            )
            estimates[part] = found.figures[..., ESTIMATE]
            result.borrowed[part] = found.figures[..., BORROWED]
            result.fallbacks[part] = fallbacks | found.fallbacks
            if studentized:
                result.statistics[part], zero = _studentize(found.figures, borrowing.scale)
                zero &= found.fallbacks != Fallback.empty_arm
                result.fallbacks[part] |= zero * int(Fallback.zero_standard_error)
            if resamples:
                errors = _errors(borrowing, assignments[part], estimates[part], 1, SILENT)
                result.chosen[part] = best_threshold(*errors, borrowing.scale)

        in_pieces(work, rows, _piece(borrowing, resamples + 1), jobs, progress, "draws")
        if tuning and not resamples:
            if held is None:
                errors = _errors(borrowing, assignments[:1], estimates[:1], jobs, progress)
                held = int(best_threshold(*errors, borrowing.scale)[0])
            result.chosen[:] = held
        return result

    def fit(self, treated: Flags, jobs: int, progress: Progress) -> Fit:
        borrowing, analysis = self._borrowing, self._borrowing.analysis
        samples = as_assigned(treated[None])
        p_values, fallbacks = borrowing.select(samples)
        found = borrowing.estimator(samples, p_values, borrowing.thresholds, inference=True)
        met, column, tuned = Fallback(int(fallbacks[0] | found.fallbacks[0])), 0, None
        centre = 0.0 if met == Fallback.empty_arm else borrowing.estimator.centre
        if analysis.statistic == "studentized" and met != Fallback.empty_arm:
            zero = _studentize(found.figures, borrowing.scale)[1][0]
            met |= Fallback.zero_standard_error if zero else 0
        if analysis.tuning:
            estimates, counts = found.figures[..., ESTIMATE], found.figures[0, :, BORROWED]
            errors = _errors(borrowing, treated[None], estimates, jobs, progress)
            column = int(best_threshold(*errors, borrowing.scale)[0])
            tuned = Tuned(estimates[0], counts.astype(np.int64), errors[0][0], errors[1][0])
        figures = found.figures[0, column].tolist()
        chosen = borrowing.thresholds[column : column + 1]
        if estimator_of(analysis).resamples:
            figures[SE] = _bootstrap_se(borrowing, treated, chosen, jobs, progress)
        borrowed, weights, odds = _selection(borrowing, samples, p_values, chosen)
        return Fit(
            estimate=figures[ESTIMATE],
            se=figures[SE],
            treated_mean=figures[estimators.TREATED_MEAN] + centre,
            control_mean=figures[estimators.CONTROL_MEAN] + centre,
            threshold=float(chosen[0]) if analysis.conformal else None,
            conformal_p=p_values[0] if analysis.conformal else None,
            borrowed=borrowed,
            weights=weights,
            sampling_odds=odds,
            effective_borrowed=figures[estimators.EFFECTIVE],
            fallbacks=met,
            tuned=tuned,
        )


def _studentize(figures: Floats, scale: float) -> tuple[Floats, Flags]:
    """The studentised statistics (samples, thresholds), and the samples with an error of zero."""
    statistics, zero = studentize(figures[..., ESTIMATE], figures[..., SE], scale)
    return statistics, zero.max(axis=1)


def _piece(borrowing: Borrowing, samples_per_row: int = 1) -> int:
    """How many rows to hand to a thread at a time."""
    frame, conformal = borrowing.frame, borrowing.analysis.conformal
    k, subjects = frame.covariates.shape[1] + 1, frame.trial_size
    subjects += 0 if borrowing.analysis.borrowing == "none" else borrowing.external
    work = subjects * k * (len(borrowing.thresholds) + 2)
    work += frame.trial_size * borrowing.external * k // 16 if conformal else 0
    return max(1, min(int(WORK_PER_PIECE / work), 2**18 // subjects) // samples_per_row)


def _errors(
    borrowing: Borrowing, assignments: Flags, estimates: Floats, jobs: int, progress: Progress
) -> tuple[Floats, Floats]:
    """The squared bias and the variance of each assignment's estimates."""
    tuning = borrowing.analysis.tuning
    count = tuning.resamples if tuning else 0
    repeated = np.empty((len(assignments), count, estimates.shape[1]))

    def work(numbers: range) -> None:
        repeated[:, numbers.start : numbers.stop] = borrowing.tuning_estimates(assignments, numbers)

    in_pieces(work, count, _piece(borrowing, len(assignments)), jobs, progress, "tuning")
    return squared_bias_and_variance(estimates, repeated)


def _bootstrap_se(
    borrowing: Borrowing, treated: Flags, chosen: Floats, jobs: int, progress: Progress
) -> float:
    frame, count = borrowing.frame, borrowing.analysis.bootstrap
    estimates = np.empty((1, count))

    def work(numbers: range) -> None:
        samples = resampled(frame, treated[None], "bootstrap", numbers)
        p_values = borrowing.select(samples)[0]
        offered = p_values.shape[1]
        uniforms = streams.uniforms(frame.seed, "bootstrap-external", numbers, offered)
        drawn = (uniforms * offered).astype(np.int64)
        p_values = np.take_along_axis(p_values, drawn, axis=1)
        found = borrowing.estimator(samples, p_values, chosen, external=drawn + frame.trial_size)
        estimates[0, numbers.start : numbers.stop] = found.figures[:, 0, ESTIMATE]

    in_pieces(work, count, _piece(borrowing), jobs, progress, "bootstrap")
    return float(np.sqrt(variance(estimates)[0]))


def _selection(
    borrowing: Borrowing, samples: Samples, p_values: Floats, chosen: Floats
) -> tuple[Flags, Floats, Floats]:
    """Return who is borrowed at the chosen threshold, their weights and their sampling odds."""
    found, trial = borrowing.estimator(samples, p_values, chosen), borrowing.frame.trial_size
    places = slice(trial, trial + int(found.figures[0, 0, BORROWED]))
    subjects = found.work.subjects[places] - trial
    borrowed, weights = np.zeros(borrowing.external, bool), np.zeros(borrowing.external)
    odds = np.full(borrowing.external, np.nan)
    borrowed[subjects] = True
    weights[subjects] = found.work.weights[places] if borrowing.estimator.method.weighted else 1
    odds[subjects] = found.work.odds[places]
    return borrowed, weights, odds


def in_pieces(
    work: Callable[[range], None], total: int, piece: int, jobs: int, progress: Progress, label: str
) -> None:
    """Call `work` on ranges of at most `piece` numbers that together make range(total).

    No piece depends on another, so any number of threads gives the same result.
    """
    with announcing(progress), progress.task(label, total) as advance:

        def run(numbers: range) -> None:
            work(numbers)
            advance(len(numbers))

        if jobs == 1:
            for start in range(0, total, piece):
                run(range(start, min(start + piece, total)))
            return
        run(range(1))  # Any compilation is announced from here, and can be interrupted.
        piece = max(1, min(piece, total // (8 * jobs)))
        pieces = (range(start, min(start + piece, total)) for start in range(1, total, piece))
        pool = ThreadPoolExecutor(jobs)
        try:
            for _ in pool.map(run, pieces):
                pass
        finally:
            pool.shutdown(cancel_futures=True)
