"""The base of the estimators that use the trial alone, and so need no selection or resamples."""

from abc import ABC, abstractmethod

import numpy as np

from regfrt.core import flags
from regfrt.core.contrast import Rows, studentize
from regfrt.core.loop import WORK_PER_PIECE, in_pieces
from regfrt.engine import Draws, Fallback, Fit, ModelFrame
from regfrt.progress import Progress
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats, Integers


class TrialOnly(ABC):
    """An estimator that uses the trial's subjects alone.

    Several threads may use one at once. The assignments that `rows` gets are contiguous.
    """

    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None:
        if frame.shift and analysis.estimator != "kaplan_meier":
            raise ValueError(f"{analysis.estimator} takes no shift")
        self._frame, self._analysis, self.scale = frame, analysis, frame.outcome_scale

    @abstractmethod
    def rows(self, assignments: Flags) -> Rows:
        """Analyse each row of `assignments` (assignments, trial_size)."""

    @abstractmethod
    def complete(self, fit: Fit, treated: Flags) -> Fit:
        """Add the details to a fit that has only the estimate and the fallbacks of `rows`."""

    def work_per_row(self) -> float:
        """Roughly how many multiplications the analysis of one assignment takes."""
        return self._frame.trial_size * (self._frame.covariates.shape[1] + 10)

    def fit(self, treated: Flags, jobs: int, progress: Progress) -> Fit:
        external = len(self._frame.outcome) - len(treated)
        estimates, _, fallbacks = self._tested(treated[None])
        begun = Fit(
            estimate=float(estimates[0, 0]),
            se=0.0,
            treated_mean=0.0,
            control_mean=0.0,
            threshold=None,
            conformal_p=None,
            borrowed=np.zeros(external, bool),
            weights=np.zeros(external),
            sampling_odds=np.full(external, np.nan),
            effective_borrowed=0.0,
            fallbacks=Fallback(int(fallbacks[0])),
        )
        return self.complete(begun, treated.copy())

    def draws(self, assignments: Flags, jobs: int, progress: Progress, held: int | None) -> Draws:
        rows = len(assignments)
        columns = 1 if self._frame.offsets is None else len(self._frame.offsets)
        estimates, statistics = np.empty((2, rows, columns))
        fallbacks = np.empty(rows, np.int64)

        def work(numbers: range) -> None:
            part = slice(numbers.start, numbers.stop)
            found = self._tested(assignments[part], 0 if numbers.start else self._frame.shift)
            estimates[part], statistics[part], fallbacks[part] = found

        piece = max(1, int(WORK_PER_PIECE / self.work_per_row()))
        in_pieces(work, rows, piece, jobs, progress, "draws")
        none = np.zeros((rows, columns), np.int64)
        return Draws(estimates, statistics, none, none[:, 0].copy(), fallbacks)

    def _tested(self, assignments: Flags, shift: float = 0) -> tuple[Floats, Floats, Integers]:
        """The estimates, statistics and fallbacks, with the first row lowered by `shift`."""
        *figures, fallbacks = self.rows(np.array(assignments, order="C"))
        estimates, values, errors = (np.reshape(figure, (len(fallbacks), -1)) for figure in figures)
        undefined = fallbacks & (flags.EMPTY_ARM | flags.ALIASED_ARM | flags.NO_EVENTS) > 0
        if shift and not undefined[0]:
            estimates[0] = values[0] = estimates[0] - shift
        if self._analysis.statistic == "studentized":
            values, zero = studentize(values, errors, self.scale)
            fallbacks[zero.any(axis=1) & ~undefined] |= flags.ZERO_STANDARD_ERROR
        return estimates, values, fallbacks
