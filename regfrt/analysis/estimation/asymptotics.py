"""Tests and confidence intervals by the normal or Student's t distribution."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import TypeVar

from regfrt.spec.analyses import Alternative
from regfrt.support.arrays import Floats

Statistics = TypeVar("Statistics", float, Floats)


def extremeness(z: Statistics, alternative: Alternative) -> Statistics:
    """Turn statistics so that the larger speaks more for the `alternative`."""
    if alternative == "two_sided":
        return abs(z)
    return z if alternative == "greater" else -z


def wald_p(z: float, alternative: Alternative, df: float | None = None) -> float:
    """The p-value of a standardised statistic: by Student's t or, without `df`, the normal."""
    sides = 2 if alternative == "two_sided" else 1
    return sides * upper_tail(extremeness(z, alternative), df)


def wald_interval(
    estimate: float, se: float, alpha: float, df: float | None = None
) -> tuple[float, float]:
    """The two-sided confidence interval of level 1 - alpha."""
    margin = critical_value(alpha, df) * se
    return estimate - margin, estimate + margin


def upper_tail(z: float, df: float | None = None) -> float:
    """The probability above `z`: by Student's t or, without `df`, the normal."""
    if df is None:
        return math.erfc(z / math.sqrt(2)) / 2
    from scipy.special import stdtr

    return float(stdtr(df, -z))


def critical_value(alpha: float, df: float | None = None) -> float:
    """The critical value of a two-sided test: by Student's t or, without `df`, the normal."""
    if df is None:
        return NormalDist().inv_cdf(1 - alpha / 2)
    from scipy.special import stdtrit

    return float(stdtrit(df, 1 - alpha / 2))


@dataclass(frozen=True)
class Wald:
    """An estimate on its working scale, referred to Student's t or, without `df`, the normal."""

    estimate: float
    se: float
    df: float | None = None
    means: tuple[float, float] | None = None
    """The treated and the control mean, where the estimate is not the engine's."""
    limits: Callable[[float], tuple[float, float]] | None = None
    """A function from a two-sided alpha to the confidence interval, if that is not Wald's."""

    def p_value(self, null: float, alternative: Alternative) -> float:
        return wald_p((self.estimate - null) / self.se, alternative, self.df)

    def interval(self, alpha: float) -> tuple[float, float]:
        if self.limits:
            return self.limits(alpha)
        return wald_interval(self.estimate, self.se, alpha, self.df)


@dataclass(frozen=True)
class Link:
    """The scale on which two probabilities are compared."""

    slope: Callable[[float], float]
    treated: Callable[[float, float], float]
    """A function that gives the treated arm's probability, from the controls' and the effect."""
    widest: float
    """The largest size of effect that is tried."""
    bounded: bool = False
    """Whether no effect beyond `widest` is possible."""


def _by_odds(control: float, effect: float) -> float:
    odds = control * math.exp(effect)
    return odds / (1 - control + odds)


_DIFFERENCE = Link(lambda risk: 1.0, lambda control, effect: control + effect, 1 - 1e-9, True)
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
    """The factor by which adjustment, censoring or clustering multiplies the binomial variance."""
    df: float | None = None
    """The design effect's degrees of freedom, if it is estimated from few clusters or pairs."""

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

    def p_value(self, null: float, alternative: Alternative) -> float:
        return wald_p(self.z(null), alternative, self.df)

    def interval(self, alpha: float) -> tuple[float, float]:
        """The effects that the two-sided test does not reject. A ratio's may have no end."""
        critical, widest = critical_value(alpha, self.df), self.link.widest
        lower = _falling_root(lambda effect: self.z(effect) - critical, -widest, widest)
        upper = _falling_root(lambda effect: self.z(effect) + critical, -widest, widest)
        if self.link.bounded:
            return lower, upper
        return -math.inf if lower == -widest else lower, math.inf if upper == widest else upper

    def _likeliest(self, effect: float) -> tuple[float, float]:
        def risks(control: float) -> tuple[float, float]:
            return _inside(self.link.treated(control, effect)), _inside(control)

        seen = [min(max(estimate, 0), 1) for estimate in self.estimates]

        def score(control: float) -> float:
            return sum(
                size * (estimate - risk) / (risk * (1 - risk) * self.link.slope(risk))
                for risk, estimate, size in zip(risks(control), seen, self.sizes, strict=True)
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
