"""The robust mixture prior (Schmidli et al., 2014), and its form for means taken as normal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from regfrt.analysis.external.discrepancy import Groups
from regfrt.analysis.external.means import Mean
from regfrt.results import Mixture, Posterior, Predictive
from regfrt.spec.analyses import Alternative, Analysis, Inference, Prior
from regfrt.support.arrays import Floats
from regfrt.support.densities import density, shown_grid
from regfrt.support.numbers import rejects

QUANTILES = (0.025, 0.5, 0.975)
_CURVE_POINTS = 41


def heterogeneities(prior: Prior, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Quadrature points for the prior of the heterogeneity τ, and their log weights.

    The sources' estimates (`values`) and standard `errors` set the grid.

    The midpoint rule after τ = a sinh u is all but exact, because what it integrates is even in τ.
    """
    if prior.fixed:
        return np.array([prior.scale]), np.zeros(1)
    unit, count = min(float(errors.min()), prior.scale), 32 + len(values)
    steps = (np.arange(count) + 0.5) / count * math.asinh((7 * prior.scale + np.ptp(values)) / unit)
    points = unit * np.sinh(steps)
    return points, np.log(np.cosh(steps)) - (points / prior.scale) ** 2 / 2


@dataclass(frozen=True)
class RobustPrior(ABC):
    """A model whose control mean has an informative prior with `weight`, and else a vague one."""

    plan: Prior
    weight: float

    @abstractmethod
    def beyond(self, effect: float, sign: int = 1) -> float:
        """The posterior probability of an effect above `effect` or, with a `sign` of -1, below."""

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """The effect's posterior mean and standard deviation."""

    @abstractmethod
    def treated_mean(self) -> float: ...

    @abstractmethod
    def span(self) -> tuple[float, float]:
        """Effects that enclose all of the posterior."""

    @abstractmethod
    def prior_subjects(self) -> float:
        """The prior's expected information over that of one trial control.

        That is the measure of Neuenschwander et al. (2020).
        """

    @abstractmethod
    def of_the_control_mean(self) -> dict[str, Any]:
        """The fields of a `Posterior` that describe the control mean."""

    def p_values(self, null: float) -> dict[Alternative, float]:
        """The probability against each alternative, which takes a p-value's place."""
        greater, less = self.beyond(null, -1), self.beyond(null)
        return {"two_sided": min(2 * min(greater, less), 1.0), "greater": greater, "less": less}

    def interval(self, alpha: float) -> tuple[float, float]:
        def limit(sign: int) -> float:
            return _root(lambda effect: self.beyond(effect, sign) - alpha / 2, *self.span())

        return limit(-1), limit(1)

    def tipping_point(self, null: float, inference: Inference) -> float | None:
        """The prior weight at which the conclusion turns, if it does."""

        def p(weight: float) -> float:
            return replace(self, weight=weight).p_values(null)[inference.alternative]

        if rejects(p(0), inference.alpha) == rejects(p(1), inference.alpha):
            return None
        return _root(lambda weight: p(weight) - inference.alpha - 1e-12, 0, 1)

    def result(self, analysis: Analysis, inference: Inference) -> Posterior:
        null, (lower, upper) = analysis.null, self.interval(inference.two_sided_alpha)
        return Posterior(
            probability_greater=self.beyond(null),
            mean=analysis.reported(self.moments()[0]),
            interval=(analysis.reported(lower), analysis.reported(upper)),
            prior_subjects=self.prior_subjects(),
            curve=[
                (weight, replace(self, weight=weight).beyond(null))
                for weight in np.linspace(0, 1, _CURVE_POINTS).tolist()
            ],
            tipping_point=self.tipping_point(null, inference),
            **self.of_the_control_mean(),
        )


@dataclass(frozen=True)
class NormalMeans(RobustPrior):
    """The robust mixture prior and its posterior, for means that are taken as normal."""

    groups: Groups
    controls: int
    sources: dict[str, Mean]

    @cached_property
    def _informative(self) -> tuple[Mixture, float]:
        """The informative prior, a component for each heterogeneity; and the mean heterogeneity."""
        values, variances = np.array(
            [(source.value, source.variance) for source in self.sources.values()]
        ).T
        spreads, evidence = heterogeneities(self.plan, values, np.sqrt(variances))
        precisions = 1 / (variances + spreads[:, None] ** 2)
        totals = precisions.sum(axis=1)
        centres = (precisions * values).sum(axis=1) / totals
        fits = np.log(precisions) - precisions * (values - centres[:, None]) ** 2
        chances = softmax(evidence + (fits.sum(axis=1) - np.log(totals)) / 2)
        parts = np.column_stack([chances, centres, np.sqrt(1 / totals + spreads**2)])
        return list(map(tuple, parts.tolist())), float(chances @ spreads)

    def prior(self) -> Mixture:
        """The prior of the control mean: the informative components, then the vague one."""
        parts = self._informative[0]
        return [
            *((self.weight * chance, centre, sd) for chance, centre, sd in parts),
            (1 - self.weight, _as_one(parts)[1], math.sqrt(self.groups.vague)),
        ]

    @cached_property
    def posterior(self) -> Mixture:
        """The posterior of the control mean."""
        control, evidence, updated = self.groups.control, [], []
        seen, noise = control.value, control.variance
        for weight, mean, sd in self.prior():
            total = sd**2 + noise
            fit = -(math.log(total) + (seen - mean) ** 2 / total) / 2
            evidence.append(math.log(weight) + fit if weight else -math.inf)
            updated.append((mean + sd**2 / total * (seen - mean), sd * math.sqrt(noise / total)))
        weights = softmax(evidence).tolist()
        return [(weight, *component) for weight, component in zip(weights, updated, strict=True)]

    @cached_property
    def _effect(self) -> Floats:
        """(3, components) the weights, means and standard deviations of the effect's posterior.

        The treated mean has a flat prior.
        """
        treated, (weights, means, sds) = self.groups.treated, np.transpose(self.posterior)
        return np.array([weights, treated.value - means, np.sqrt(treated.variance + sds**2)])

    def treated_mean(self) -> float:
        return self.groups.treated.value

    def moments(self) -> tuple[float, float]:
        return _as_one(self._effect.T.tolist())[1:]

    def beyond(self, effect: float, sign: int = 1) -> float:
        weights, means, sds = self._effect
        return min(float(weights @ ndtr(sign * (means - effect) / sds)), 1.0)

    def span(self) -> tuple[float, float]:
        _, means, sds = self._effect
        return float((means - 40 * sds).min()), float((means + 40 * sds).max())

    def prior_subjects(self) -> float:
        """The prior's effective sample size, in trial controls.

        The expectation is taken component by component, each on a grid of its own scale.
        """
        weights, means, sds = np.array([part for part in self.prior() if part[0]]).T
        grid = np.linspace(-9, 9, 3601 if self.plan.fixed else 181)
        chances, information = softmax(-(grid**2) / 2), 0.0
        for weight, mean, sd in zip(weights, means, sds, strict=True):
            at = sd * grid[:, None] + (mean - means)
            shares = softmax(np.log(weights / sds) - (at / sds) ** 2 / 2, axis=1)
            information += weight * chances @ (shares * at / sds**2).sum(axis=1) ** 2
        return float(information * self.controls * self.groups.control.variance)

    def of_the_control_mean(self) -> dict[str, Any]:
        (parts, heterogeneity), control = self._informative, _with_se(self.groups.control)
        (_, mean, sd), (chances, centres, sds) = _as_one(parts), np.transpose(parts)
        ends = (centres - 9 * sds).min(), (centres + 9 * sds).max()

        def quantile(share: float) -> float:
            return _root(lambda at: chances @ ndtr((at - centres) / sds) - share, *ends)

        low, middle, high = map(quantile, QUANTILES)
        prior, posterior = self.prior(), self.posterior
        grid = shown_grid((mean, sd), control)
        curves = [density(mixture, grid) for mixture in (prior, [(1.0, *control)], posterior)]
        return {
            "weight": _as_one(posterior[:-1])[0],
            "sources": {name: _with_se(source) for name, source in self.sources.items()},
            "control_prior": [(self.weight, mean, sd), prior[-1]],
            "control_data": control,
            "control_posterior": [_as_one(posterior[:-1]), posterior[-1]],
            "treated_data": _with_se(self.groups.treated),
            "predictive": Predictive(
                mean=mean,
                sd=sd,
                quantiles=(low, middle, high),
                heterogeneity=heterogeneity,
                subjects=replace(self, weight=1).prior_subjects(),
            ),
            "densities": None if self.plan.fixed else np.transpose([grid, *curves]).tolist(),
        }


def _as_one(parts: Mixture) -> tuple[float, float, float]:
    """The total weight of some components, and their mean and standard deviation."""
    if len(parts) == 1:
        return parts[0]
    weights, means, sds = np.transpose(parts)
    shares = weights if weights.any() else None
    centre = float(np.average(means, weights=shares))
    variance = np.average(sds**2 + (means - centre) ** 2, weights=shares)
    return min(float(weights.sum()), 1.0), centre, math.sqrt(variance)


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    return float(brentq(function, low, high, xtol=1e-15 * (high - low)))


def _with_se(mean: Mean) -> tuple[float, float]:
    return mean.value, math.sqrt(mean.variance)
