"""The ordinary analysis of covariance: its standard error, and its least-squares means."""

import math
from dataclasses import replace

import numpy as np

from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.model_frame import independent_columns
from regfrt.endpoints.continuous.estimators import LeastSquares
from regfrt.engine import Fit, ModelFrame
from regfrt.support.arrays import Floats, means_within


class LeastSquaresComparison(ArmComparison):
    serves = LeastSquares

    def estimated(self, fit: Fit) -> Fit:
        """Add the least-squares means, standard error and degrees of freedom to the engines' fit.

        The engines' estimate is kept. So is their sandwich standard error, for clusters.
        """
        frame, arm = self.frame, self.assignments[0].astype(float)
        strata = frame.stratum_codes
        columns, typical = _terms(frame)
        centred = np.reshape(
            [column - means_within(strata, column) for column in columns], columns.shape
        )
        kept = independent_columns(centred)
        within = centred[kept].T
        as_controls = frame.outcome - fit.estimate * arm
        both = np.column_stack(
            [column - means_within(strata, column) for column in (as_controls, arm)]
        )
        slopes = np.linalg.lstsq(within, both)[0]
        residuals, contrast = (both - within @ slopes).T
        at_typical = as_controls - slopes[:, 0] @ (columns - typical[:, None])[kept]
        control = float(np.mean(np.bincount(strata, at_typical) / np.bincount(strata)))
        fit = replace(fit, treated_mean=control + fit.estimate, control_mean=control)
        if frame.clustered:
            return fit
        df = len(arm) - int(strata.max()) - 2 - len(kept)
        variance = residuals @ residuals / df / (contrast @ contrast) if df > 0 else 0.0
        return replace(fit, se=math.sqrt(variance), df=float(df))


def _terms(frame: ModelFrame) -> tuple[Floats, Floats]:
    """The model's columns (terms, subjects), and their values for the least-squares means.

    The levels of a categorical covariate get equal weights.
    """
    assert frame.levels is not None
    free = frame.free_columns
    typical = [
        column.min() + np.ptp(column) / levels if levels else 0.0
        for column, levels in zip(frame.covariates.T, frame.levels, strict=True)
    ]
    return np.vstack([free, frame.covariates.T]), np.array([0.0] * len(free) + typical)
