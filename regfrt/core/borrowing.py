"""Selection and estimation together: what an analysis makes of a sample."""

import numpy as np

from regfrt.core.conformal import regression_p_values
from regfrt.core.estimation import Estimator, centre_of, table_of
from regfrt.core.estimators import ESTIMATE
from regfrt.core.lasso import select_by_lasso
from regfrt.core.neighbors import neighbor_p_values
from regfrt.core.samples import Samples, resampled
from regfrt.engine import GRID, Flags, Floats, Integers, Problem
from regfrt.spec.analyses import RATIOS, Analysis


def effect_scale(problem: Problem, analysis: Analysis) -> float:
    """The scale on which two estimates count as tied."""
    return 1.0 if analysis.measure in RATIOS else problem.scale


class Borrowing:
    """Every kind of borrowing is a p-value for each external subject, and thresholds for them."""

    def __init__(self, problem: Problem, analysis: Analysis) -> None:
        self.problem, self.analysis = problem, analysis
        self.estimator = Estimator(problem, analysis)
        self.scale = effect_scale(problem, analysis)
        self.external = len(problem.outcome) - problem.trial_size
        threshold = analysis.threshold or 0
        self.thresholds = np.array(
            GRID if threshold == "adaptive" else [round(threshold, 9)], float
        )
        self._table = table_of(problem.covariates, problem.outcome - centre_of(problem))

    def select(self, samples: Samples) -> tuple[Floats, Integers]:
        """The p-values, (samples, external) or one row for all, and the fallbacks (samples,)."""
        conformal, none_met = self.analysis.conformal, np.zeros(len(samples.sizes), np.int64)
        if self.analysis.borrowing == "none" or self.external == 0:
            return np.zeros((1, 0)), none_met
        if self.analysis.borrowing == "adaptive_lasso":
            selected, fallbacks = select_by_lasso(self.estimator, samples, 1e-9 * self.scale**2)
            return selected.astype(float), fallbacks
        if conformal is None:
            return np.ones((1, self.external)), none_met
        by_distance = conformal.score == "nearest_neighbor"
        compute = neighbor_p_values if by_distance else regression_p_values
        return compute(self.problem, conformal, self._table, samples)

    def tuning_estimates(self, assignments: Flags, resamples: range) -> Floats:
        """(assignments, resamples, thresholds), with selection redone in each resample."""
        samples = resampled(self.problem, assignments, "tuning", resamples)
        figures = self.estimator(samples, self.select(samples)[0], self.thresholds).figures
        return figures[..., ESTIMATE].reshape(len(assignments), len(resamples), -1)
