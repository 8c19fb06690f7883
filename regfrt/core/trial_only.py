"""The estimators that see the trial alone, and so need neither selection nor resamples."""

from typing import Protocol

import numpy as np

from regfrt.core import flags
from regfrt.core.ancova import Ancova
from regfrt.core.contrast import Rows, studentize
from regfrt.core.curves import KaplanMeier
from regfrt.core.hazards import AdjustedLogRank, LogRank
from regfrt.engine import Fallback, Fit, FollowUp, ModelFrame
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats, Integers


class Estimator(Protocol):
    """Several threads may use one at once. Its assignments are contiguous."""

    scale: float

    def rows(self, assignments: Flags) -> Rows:
        """Analyse each row of `assignments` (assignments, trial_size)."""

    def complete(self, fit: Fit, treated: Flags) -> Fit:
        """Add the details to a fit that has only the estimate and the fallbacks of `rows`."""


def applies(analysis: Analysis) -> bool:
    return analysis.estimator_traits.penalised or analysis.estimator_traits.curves


def estimator_for(frame: ModelFrame, analysis: Analysis) -> Estimator:
    match analysis.estimator, frame.follow_up:
        case "ancova" | "log_rank" as name, _ if frame.shift:
            raise ValueError(f"{name} takes no shift")
        case "ancova", FollowUp(summary="hazard_ratio") as follow_up:
            return AdjustedLogRank(frame, analysis, follow_up)
        case "ancova", _:
            return Ancova(frame, analysis)
        case "log_rank", FollowUp(summary="hazard_ratio") as follow_up:
            return LogRank(frame, analysis, follow_up)
        case "kaplan_meier", FollowUp(horizon=float() | int() as horizon) as follow_up:
            return KaplanMeier(frame, follow_up, horizon)
    raise ValueError(f"the estimator {analysis.estimator} does not suit the frame's follow-up")


def statistics(
    estimator: Estimator, analysis: Analysis, assignments: Flags, shift: float = 0
) -> tuple[Floats, Floats, Integers]:
    """The estimates, statistics and fallbacks, with the first row lowered by `shift`."""
    estimates, values, errors, fallbacks = estimator.rows(np.array(assignments, order="C"))
    undefined = fallbacks & (flags.EMPTY_ARM | flags.ALIASED_ARM | flags.NO_EVENTS) > 0
    if shift and not undefined[0]:
        estimates[0] = values[0] = estimates[0] - shift
    if analysis.statistic == "studentized":
        values, zero = studentize(values, errors, estimator.scale)
        fallbacks[zero & ~undefined] |= flags.ZERO_STANDARD_ERROR
    return estimates, values, fallbacks


def fit(frame: ModelFrame, analysis: Analysis, treated: Flags) -> Fit:
    estimator, external = estimator_for(frame, analysis), len(frame.outcome) - len(treated)
    estimates, _, fallbacks = statistics(estimator, analysis, treated[None])
    begun = Fit(
        estimate=float(estimates[0]),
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
    return estimator.complete(begun, treated.copy())
