"""What adjustment or clustering does to an estimate that is known by its influence function."""

from dataclasses import replace

import numpy as np

from regfrt.analysis.trial.arm_comparison import ArmComparison, engine_for
from regfrt.analysis.trial.model_frame import with_outcome
from regfrt.engine import Fit
from regfrt.support.arrays import Floats, Integers, means_within


def by_influence(comparison: ArmComparison, plain: Fit, influence: Floats, strata: Integers) -> Fit:
    """Adjust the fit `plain` for covariates or clusters, through its influence function.

    `plain` compares the arms within `strata`, and its error is about the sum of `influence`.

    That sum is a difference in the means of one number for each subject, to which `ancova` applies
    as to any outcome. It then moves the estimate by what the covariates explain of its error.
    """
    analysis, arm = comparison.analysis, comparison.assignments[0]
    adjusts = analysis.estimator == "ancova"
    if not plain.se or not (adjusts or comparison.frame.clustered):
        return plain
    centred = arm - means_within(strata, arm.astype(float))
    values = np.divide(
        influence * (centred @ centred), centred, out=np.zeros(len(arm)), where=centred != 0
    )
    frame = with_outcome(comparison.under(0), values)
    found = engine_for(analysis, comparison.engine).fit(frame, comparison.estimator.in_draws(), arm)
    return replace(plain, estimate=plain.estimate + adjusts * found.estimate, se=found.se)
