"""The estimators that see no external subject, and are prepared once for all assignments."""

from typing import Protocol

import numpy as np

from regfrt.engine import Draws, Fallback, Fit, ModelFrame
from regfrt.progress import Progress
from regfrt.reference.ancova import Ancova
from regfrt.reference.effect import Comparison
from regfrt.reference.sample import is_hazard_ratio
from regfrt.reference.survival import HazardRatio, KaplanMeier
from regfrt.reference.workers import map_in_order
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags

_EMPTY_ARM = Comparison(fallbacks=Fallback.empty_arm)


class Estimator(Protocol):
    """Its methods take an assignment (trial_size,) with both arms."""

    penalty: float | None

    def compare(self, treated: Flags) -> Comparison:
        """In detail."""

    def draw(self, treated: Flags, observed: bool) -> Comparison:
        """For the test, which needs only an estimate, the statistic and the fallbacks."""


def estimator(frame: ModelFrame, analysis: Analysis) -> Estimator | None:
    """None for an estimator of `estimators.py`, whose own branch is the exhaustive one."""
    match analysis.estimator:
        case "ancova" if is_hazard_ratio(frame):
            return HazardRatio(frame, analysis, adjusted=True)
        case "ancova":
            return Ancova(frame, analysis)
        case "log_rank":
            return HazardRatio(frame, analysis, adjusted=False)
        case "kaplan_meier":
            return KaplanMeier(frame, analysis)
    return None


def fit(estimator: Estimator, frame: ModelFrame, analysis: Analysis, treated: Flags) -> Fit:
    found = estimator.compare(treated) if _has_both_arms(treated) else _EMPTY_ARM
    external = len(frame.outcome) - frame.trial_size
    has_z = analysis.estimator == "log_rank" and frame.units is None
    return Fit(
        estimate=float(found.estimate),
        se=float(found.se),
        treated_mean=float(found.means[0]),
        control_mean=float(found.means[1]),
        threshold=None,
        conformal_p=None,
        borrowed=np.zeros(external, bool),
        weights=np.zeros(external),
        sampling_odds=np.full(external, np.nan),
        effective_borrowed=0.0,
        fallbacks=found.fallbacks,
        penalty=estimator.penalty,
        log_rank_z=float(found.log_rank_z) if has_z else None,
    )


def draws(estimator: Estimator, assignments: Flags, jobs: int, progress: Progress) -> Draws:
    def draw(row: tuple[int, Flags]) -> Comparison:
        number, treated = row
        return estimator.draw(treated, number == 0) if _has_both_arms(treated) else _EMPTY_ARM

    rows = map_in_order(draw, list(enumerate(assignments)), jobs, progress, "draws")
    return Draws(
        estimates=np.array([[row.estimate] for row in rows], float),
        statistics=np.array([[row.statistic] for row in rows], float),
        borrowed=np.zeros((len(rows), 1), np.int64),
        chosen=np.zeros(len(rows), np.int64),
        fallbacks=np.array([int(row.fallbacks) for row in rows]),
    )


def _has_both_arms(treated: Flags) -> bool:
    return bool(treated.any() and not treated.all())
