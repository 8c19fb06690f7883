"""A rough cost of a test, from the sizes alone.

`exact_ci: auto` rests on it. A measured time would let the results depend on the machine.
"""

from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.engine import GRID

_SECONDS_PER_PRODUCT = 1e-9
_SECONDS_PER_LEARNER_FIT = 0.1
_SCORE_FITS = {"absolute_residual": 0.0, "quantile": 0.1, "scaled_residual": 6.0}


def core_seconds(comparison: ArmComparison) -> float:
    """About how long one test takes the compiled engine on one core."""
    return len(comparison.assignments) * _per_draw(comparison)


def conformal_fits(comparison: ArmComparison) -> int:
    """The number of model fits behind the conformal p-values of one assignment."""
    if (conformal := comparison.analysis.conformal) is None:
        return 0
    controls = int((~comparison.assignments[0]).sum())
    return {
        "split": 1,
        "cv+": min(conformal.folds, controls),
        "jackknife+": controls,
        "full": len(comparison.frame.outcome) - comparison.frame.trial_size,
    }[conformal.method]


def _per_draw(comparison: ArmComparison) -> float:
    frame, analysis = comparison.frame, comparison.analysis
    columns = frame.covariates.shape[1] + 1
    controls = int((~comparison.assignments[0]).sum())
    external = len(frame.outcome) - frame.trial_size if analysis.traits.pools else 0
    estimates = len(GRID) if analysis.threshold == "adaptive" else 1
    if analysis.borrowing == "adaptive_lasso":
        estimates = 2 * len(GRID)
    newton_steps = (3 if frame.binary else 1) * (4 if external else 1)
    per_subject = columns * columns / 8 + comparison.products_per_subject
    products = estimates * newton_steps * (frame.trial_size + external) * per_subject
    products += frame.whole.products_per_draw(columns) if frame.whole else 0
    refits = conformal_fits(comparison)
    if conformal := analysis.conformal:
        passes = 4 if frame.binary else _SCORE_FITS[str(conformal.score)]
        products += refits * (passes * controls * per_subject + columns**3)
        products += controls * external * columns / 6
    seconds = products * _SECONDS_PER_PRODUCT
    if analysis.models.uses_learners:
        seconds += (refits + 12 * estimates) * _SECONDS_PER_LEARNER_FIT
    if analysis.tuning and analysis.tuning.test == "retuned":
        seconds *= analysis.tuning.resamples + 1
    return seconds
