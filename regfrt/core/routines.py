"""The compiled estimators by name, behind the engine's functions."""

from regfrt.core.ancova import Ancova, Trend
from regfrt.core.compiling import announcing
from regfrt.core.conditional_mean import ConditionalMean
from regfrt.core.curves import KaplanMeier
from regfrt.core.hazards import AdjustedLogRank, LogRank
from regfrt.core.loop import OfMeans
from regfrt.core.mmrm import RepeatedMeasures
from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import Draws, Fit, ModelFrame, Refits, Routine
from regfrt.progress import SILENT, Progress
from regfrt.spec.analyses import Analysis
from regfrt.spec.estimator import RoutineName
from regfrt.support.arrays import Flags, Integers

ROUTINES: dict[RoutineName, type[Routine]] = {
    "of_means": OfMeans,
    "ancova": Ancova,
    "trend": Trend,
    "log_rank": LogRank,
    "adjusted_log_rank": AdjustedLogRank,
    "kaplan_meier": KaplanMeier,
    "mmrm": RepeatedMeasures,
    "conditional_mean": ConditionalMean,
}


def fit(
    frame: ModelFrame,
    analysis: Analysis,
    treated: Flags,
    jobs: int = 1,
    progress: Progress = SILENT,
) -> Fit:
    """Analyse one assignment in detail, by the routine of the analysis's estimator."""
    with announcing(progress):
        estimator = ROUTINES[estimator_of(analysis).routine](frame, analysis)
        return estimator.fit(treated, jobs, progress)


def draws(
    frame: ModelFrame,
    analysis: Analysis,
    assignments: Flags,
    jobs: int = 1,
    progress: Progress = SILENT,
    held: int | None = None,
) -> Draws:
    """Compute the estimates and test statistics of each row of `assignments`."""
    with announcing(progress):
        estimator = ROUTINES[estimator_of(analysis).routine](frame, analysis)
        return estimator.draws(assignments, jobs, progress, held)


def refits(frame: ModelFrame, analysis: Analysis, treated: Flags, counts: Integers) -> Refits:
    """Redo conditional mean imputation on each row of `counts`, the frequencies in a resample."""
    return ConditionalMean(frame, analysis).refits(treated, counts)
