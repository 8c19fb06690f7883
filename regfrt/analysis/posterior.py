"""The robust mixture prior (Schmidli et al., 2014), on means that are taken as normal."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from regfrt.analysis.means import Mean
from regfrt.results import Mixture, Posterior
from regfrt.spec.analyses import Alternative

_CURVE_POINTS = 41


@dataclass(frozen=True)
class RobustModel:
    treated: Mean
    control: Mean
    controls: int
    sources: dict[str, Mean]
    weight: float
    heterogeneity: float

    def prior(self) -> Mixture:
        """Of the control mean: the informative component, then one that is worth one subject."""
        between = self.heterogeneity**2
        precisions = [1 / (source.variance + between) for source in self.sources.values()]
        centre = float(np.average([one.value for one in self.sources.values()], weights=precisions))
        return [
            (self.weight, centre, math.sqrt(1 / sum(precisions) + between)),
            (1 - self.weight, centre, math.sqrt(self.controls * self.control.variance)),
        ]

    def posterior(self) -> Mixture:
        """Of the control mean."""
        seen, noise, evidence, updated = self.control.value, self.control.variance, [], []
        for weight, mean, sd in self.prior():
            total = sd**2 + noise
            fit = -(math.log(total) + (seen - mean) ** 2 / total) / 2
            evidence.append(math.log(weight) + fit if weight else -math.inf)
            updated.append((mean + sd**2 / total * (seen - mean), sd * math.sqrt(noise / total)))
        weights = softmax(evidence).tolist()
        return [(weight, *component) for weight, component in zip(weights, updated, strict=True)]

    def effect(self) -> Mixture:
        """The treated mean's prior is flat."""
        return [
            (weight, self.treated.value - mean, math.sqrt(self.treated.variance + sd**2))
            for weight, mean, sd in self.posterior()
        ]

    def moments(self) -> tuple[float, float]:
        """The effect's mean and standard deviation."""
        parts = self.effect()
        centre = sum(weight * mean for weight, mean, _ in parts)
        spread = sum(weight * (sd**2 + (mean - centre) ** 2) for weight, mean, sd in parts)
        return centre, math.sqrt(spread)

    def beyond(self, effect: float, sign: int = 1) -> float:
        """The probability that the effect is greater or, with a sign of -1, less."""
        parts = self.effect()
        return min(float(sum(w * ndtr(sign * (mean - effect) / sd) for w, mean, sd in parts)), 1.0)

    def p_values(self, null: float) -> dict[Alternative, float]:
        """The probability against each alternative, which takes a p-value's place."""
        greater, less = self.beyond(null, -1), self.beyond(null)
        return {"two_sided": min(2 * min(greater, less), 1.0), "greater": greater, "less": less}

    def interval(self, alpha: float) -> tuple[float, float]:
        ends = [mean + side * 40 * sd for _, mean, sd in self.effect() for side in (-1, 1)]
        low, high = min(ends), max(ends)

        def limit(sign: int) -> float:
            def excess(effect: float) -> float:
                return self.beyond(effect, sign) - alpha / 2

            return float(brentq(excess, low, high, xtol=1e-15 * (high - low)))

        return limit(-1), limit(1)

    def prior_subjects(self) -> float:
        """The prior's expected information over that of one trial control.

        That is the measure of Neuenschwander et al. (2020). The expectation is taken component by
        component, each on a grid of its own scale.
        """
        weights, _, sds = np.array([part for part in self.prior() if part[0]]).T
        grid = np.linspace(-9, 9, 3601)
        chances, information = softmax(-(grid**2) / 2), 0.0
        for weight, sd in zip(weights, sds, strict=True):
            at = sd * grid[:, None]
            shares = softmax(np.log(weights / sds) - (at / sds) ** 2 / 2, axis=1)
            information += weight * chances @ (shares * at / sds**2).sum(axis=1) ** 2
        return float(information * self.controls * self.control.variance)

    def result(self, null: float, alpha: float) -> Posterior:
        return Posterior(
            probability_greater=self.beyond(null),
            mean=self.moments()[0],
            interval=self.interval(alpha),
            weight=self.posterior()[0][0],
            prior_subjects=self.prior_subjects(),
            sources={name: _with_se(source) for name, source in self.sources.items()},
            control_prior=self.prior(),
            control_data=_with_se(self.control),
            control_posterior=self.posterior(),
            curve=[
                (weight, replace(self, weight=weight).beyond(null))
                for weight in np.linspace(0, 1, _CURVE_POINTS).tolist()
            ],
        )


def _with_se(mean: Mean) -> tuple[float, float]:
    return mean.value, math.sqrt(mean.variance)
