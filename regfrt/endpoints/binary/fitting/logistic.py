"""Logistic regression, by maximum likelihood or with Firth's penalty."""

import math
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit

from regfrt.analysis.estimation.regression import Evaluation, Likelihood, RegressionComparison
from regfrt.endpoints.binary.estimators import Logistic
from regfrt.support.arrays import Floats


class LogisticLikelihood(Likelihood):
    def intercepts(self) -> Floats:
        events = self.outcome.values
        return np.array([math.log((events.sum() + 0.5) / ((1 - events).sum() + 0.5))])

    def at(self, parameters: Floats) -> Evaluation:
        events, predictors = self.outcome.values, self.design @ parameters
        risks, rests = expit(predictors), expit(-predictors)
        values = events * log_expit(predictors) + (1 - events) * log_expit(-predictors)
        return self.of_a_glm(values, events * rests - (1 - events) * risks, risks * rests)

    def mean(self, predictors: Floats) -> float:
        return float(expit(predictors).mean())


class FirthLikelihood(LogisticLikelihood):
    """The penalty adds to each subject half an event and half of none, times its leverage.

    The steps take the leverages as fixed. They converge linearly, so they go on for longer.
    """

    tolerance: ClassVar[float] = 1e-20

    def at(self, parameters: Floats) -> Evaluation:
        plain, design = super().at(parameters), self.design
        sign, log_determinant = np.linalg.slogdet(plain.information)
        if sign <= 0:
            return plain._replace(value=math.nan)
        spreads = (design * np.linalg.solve(plain.information, design.T).T).sum(axis=1)
        leverages, risks = plain.curvatures * spreads, self.outcome.values - plain.scores
        return plain._replace(
            value=plain.value + log_determinant / 2,
            gradient=plain.gradient + design.T @ (leverages * (0.5 - risks)),
            information=plain.information + (design.T * (leverages * plain.curvatures)) @ design,
        )

    def variance(self, found: Evaluation) -> float:
        """The variance from the information without the penalty."""
        information = (self.design.T * found.curvatures) @ self.design
        return super().variance(found._replace(information=information))


class LogisticComparison(RegressionComparison):
    serves, likelihood = Logistic, LogisticLikelihood

    def likelihood_of(self, terms: Floats) -> Likelihood:
        plain = super().likelihood_of(terms)
        return (
            FirthLikelihood(plain.outcome, terms, plain.weights) if self.analysis.firth else plain
        )
