"""A rough cost of a test, from the sizes alone.

`exact_ci: auto` rests on it. A measured time would let the results depend on the machine.
"""

from regfrt.analysis.experiment import Experiment
from regfrt.engine import GRID

_SECONDS_PER_PRODUCT = 1e-9
_SECONDS_PER_LEARNER_FIT = 0.1
_SCORE_FITS = {"absolute_residual": 0.0, "quantile": 0.1, "scaled_residual": 6.0}


def core_seconds(experiment: Experiment) -> float:
    """About how long one test takes the compiled engine on one core."""
    return len(experiment.assignments) * _per_draw(experiment)


def conformal_fits(experiment: Experiment) -> int:
    """The models behind the conformal p-values of one assignment."""
    if (conformal := experiment.analysis.conformal) is None:
        return 0
    controls = int((~experiment.assignments[0]).sum())
    return {
        "split": 1,
        "cv+": min(conformal.folds, controls),
        "jackknife+": controls,
        "full": len(experiment.problem.outcome) - experiment.problem.trial_size,
    }[conformal.method]


def _per_draw(experiment: Experiment) -> float:
    problem, analysis = experiment.problem, experiment.analysis
    columns = problem.covariates.shape[1] + 1
    controls = int((~experiment.assignments[0]).sum())
    external = len(problem.outcome) - problem.trial_size if analysis.traits.pools else 0
    estimates = len(GRID) if analysis.threshold == "adaptive" else 1
    if analysis.borrowing == "adaptive_lasso":
        estimates = 2 * len(GRID)
    newton_steps = (3 if problem.binary else 1) * (4 if external else 1)
    per_subject = columns * columns / 8 + (25 if analysis.estimator_traits.curves else 4)
    products = estimates * newton_steps * (problem.trial_size + external) * per_subject
    refits = conformal_fits(experiment)
    if conformal := analysis.conformal:
        passes = 4 if problem.binary else _SCORE_FITS[str(conformal.score)]
        products += refits * (passes * controls * per_subject + columns**3)
        products += controls * external * columns / 6
    seconds = products * _SECONDS_PER_PRODUCT
    if analysis.models.uses_learners:
        seconds += (refits + 12 * estimates) * _SECONDS_PER_LEARNER_FIT
    if analysis.tuning and analysis.tuning.test == "retuned":
        seconds *= analysis.tuning.resamples + 1
    return seconds
