"""Tests and intervals by normal approximation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

from regfrt.spec.analyses import Alternative


def normal_p(difference: float, se: float, alternative: Alternative) -> float:
    """The asymptotic p-value of an estimate that lies `difference` above its null value."""
    z = difference / se / math.sqrt(2)
    if alternative == "two_sided":
        return math.erfc(abs(z))
    return math.erfc(z if alternative == "greater" else -z) / 2


def normal_interval(estimate: float, se: float, alpha: float) -> tuple[float, float]:
    """The asymptotic two-sided interval of level 1 - alpha."""
    margin = NormalDist().inv_cdf(1 - alpha / 2) * se
    return estimate - margin, estimate + margin


@dataclass(frozen=True)
class Link:
    """The scale on which two probabilities are compared."""

    slope: Callable[[float], float]
    treated: Callable[[float, float], float]
    """The treated arm's probability, from the controls' and the effect."""
    widest: float
    """No effect is larger."""


def _by_odds(control: float, effect: float) -> float:
    odds = control * math.exp(effect)
    return odds / (1 - control + odds)


_DIFFERENCE = Link(lambda risk: 1.0, lambda control, effect: control + effect, 1 - 1e-9)
LINKS = {
    "difference": _DIFFERENCE,
    "risk_difference": _DIFFERENCE,
    "risk_ratio": Link(lambda risk: 1 / risk, lambda control, by: control * math.exp(by), 15),
    "odds_ratio": Link(lambda risk: 1 / (risk * (1 - risk)), _by_odds, 15),
}


@dataclass(frozen=True)
class TwoProbabilities:
    """The score test of Farrington and Manning (1990). Pairs are (treated, control).

    Its variance is taken at the likeliest probabilities that the null allows, and not at the
    estimated ones, which understate it where events are rare.
    """

    link: Link
    estimates: tuple[float, float]
    sizes: tuple[float, float]
    design_effect: float = 1.0
    """What adjustment, censoring or clustering multiplies the binomial variance by."""

    def binomial_variance(self, risks: tuple[float, float]) -> float:
        pairs = zip(risks, self.sizes, strict=True)
        return sum(self.link.slope(risk) ** 2 * risk * (1 - risk) / size for risk, size in pairs)

    def z(self, effect: float) -> float:
        risks = self._likeliest(effect)
        treated, control = (
            self.link.slope(risk) * (estimate - risk)
            for risk, estimate in zip(risks, self.estimates, strict=True)
        )
        return (treated - control) / math.sqrt(self.design_effect * self.binomial_variance(risks))

    def interval(self, alpha: float) -> tuple[float, float]:
        """The effects that the two-sided test does not reject."""
        critical, widest = NormalDist().inv_cdf(1 - alpha / 2), self.link.widest
        return (
            _falling_root(lambda effect: self.z(effect) - critical, -widest, widest),
            _falling_root(lambda effect: self.z(effect) + critical, -widest, widest),
        )

    def _likeliest(self, effect: float) -> tuple[float, float]:
        def risks(control: float) -> tuple[float, float]:
            return _inside(self.link.treated(control, effect)), _inside(control)

        def score(control: float) -> float:
            terms = zip(risks(control), self.estimates, self.sizes, strict=True)
            return sum(
                size
                * (min(max(estimate, 0), 1) - risk)
                / (risk * (1 - risk) * self.link.slope(risk))
                for risk, estimate, size in terms
            )

        low, high = (min(max(self.link.treated(end, -effect), 0), 1) for end in (0.0, 1.0))
        return risks(_falling_root(score, low, high))


def _inside(risk: float) -> float:
    return min(max(risk, 1e-12), 1 - 1e-12)


def _falling_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function that goes from positive to negative is zero, or the nearer end."""
    from scipy.optimize import brentq

    if function(low) <= 0:
        return low
    return high if function(high) >= 0 else float(brentq(function, low, high, xtol=1e-15))
