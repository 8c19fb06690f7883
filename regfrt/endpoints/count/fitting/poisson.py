"""Poisson regression, with the model's own variance or with Pearson's scale."""

import math
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from regfrt.analysis.estimation.regression import Evaluation, Likelihood, RegressionComparison
from regfrt.endpoints.count.estimators import Poisson, QuasiPoisson
from regfrt.endpoints.count.fitting.rate_ratio import totals_by_arm
from regfrt.endpoints.count.outcome import Counts
from regfrt.engine import Fit
from regfrt.spec.estimator import Estimator
from regfrt.support.arrays import Floats

_LARGEST_RATIO = 1.17
"""The ratio of the true to the reported variance that takes a one-sided error from 2.5% to 3.5%."""


class PoissonLikelihood(Likelihood):
    """The exposures are taken relative to their mean, so that their unit changes no digit."""

    @cached_property
    def _exposure(self) -> Floats:
        return cast(Counts, self.outcome).exposure

    def intercepts(self) -> Floats:
        return np.log([self.outcome.values.mean() or 1.0])

    def at(self, parameters: Floats) -> Evaluation:
        logs = np.log(self._exposure / self._exposure.mean()) + self.design @ parameters
        counts, means = self.outcome.values, np.exp(logs)
        return self.of_a_glm(counts * logs - means, counts - means, means)

    def mean(self, predictors: Floats) -> float:
        return float(np.exp(predictors).mean() / self._exposure.mean())


class PoissonComparison(RegressionComparison):
    serves: ClassVar[type[Estimator]] = Poisson
    likelihood = PoissonLikelihood

    @cached_property
    def freedom(self) -> int:
        return self.frame.trial_size - len(self.arm_effect.maximum.parameters)

    @cached_property
    def scale(self) -> float:
        """Pearson's chi-square over its degrees of freedom; 0 if it has none."""
        found = self.arm_effect.maximum.found
        squares = found.scores**2 / np.maximum(found.curvatures, 1e-300)
        return float(squares.sum()) / self.freedom if self.freedom > 0 else 0.0

    def estimated(self, fit: Fit) -> Fit:
        details = totals_by_arm(self.frame.whole_as(Counts), *self.arms)
        if not self.arm_effect.why_no_estimate:
            details["model"] = {"scale": self.scale}
        return replace(super().estimated(fit), details=details)

    def why_rough(self, fit: Fit) -> str | None:
        """Compare the reported variance with the sandwich, and with that of Pearson's scale."""
        if self.frame.clustered or not 0 < fit.se < math.inf:
            return None
        variance = max(float((self.influence() ** 2).sum()), self.scale * self.arm_effect.se**2)
        if (ratio := variance / fit.se**2) <= _LARGEST_RATIO:
            return None
        return (
            f"the counts vary more than the model allows, and the estimate's variance is about "
            f"{ratio:.1f} times the model's"
        )


class QuasiPoissonComparison(PoissonComparison):
    serves = QuasiPoisson

    def estimated(self, fit: Fit) -> Fit:
        fit = super().estimated(fit)
        if self.frame.clustered or self.arm_effect.why_no_estimate:
            return fit
        return replace(fit, se=fit.se * math.sqrt(self.scale), df=float(self.freedom))
