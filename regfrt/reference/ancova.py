"""ANCOVA: regression adjustment in full, or under a penalty that is chosen blind to the arms."""

import math
from dataclasses import dataclass
from typing import assert_never

import numpy as np
from scipy.special import ndtri

from regfrt.engine import Fallback, ModelFrame
from regfrt.reference.effect import Comparison, link, studentized, unit_totals
from regfrt.reference.sample import TIE
from regfrt.reference.trial_alone import TrialAlone
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats, Integers

PENALTIES = (math.inf, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01)


@dataclass(frozen=True)
class Slope:
    """The regression of the outcome on one assignment a, with c = Ma."""

    contrast: Floats
    """(trial_size,) c / c'a: each outcome's weight in the effect."""
    information: float
    """c'a: the information on the effect."""
    effect: float
    terms: Floats
    """(trial_size,) the effect's influence terms."""


class Adjustment:
    """The matrix M that adjusts the trial's `outcome` for the strata, score and covariates.

    `scale` is the outcome's. Calling the object multiplies by M.
    """

    def __init__(
        self, frame: ModelFrame, outcome: Floats, scale: float, *, penalised: bool = True
    ) -> None:
        self.outcome, self.scale, self.units = outcome, scale, frame.units
        self.fallbacks, size = Fallback(0), len(outcome)
        strata = np.zeros(size) if frame.design_strata is None else frame.design_strata
        self.strata = np.unique(strata, return_inverse=True)[1]

        self.unpenalised = np.zeros((size, 0))  # Orthonormal, and orthogonal to the strata.
        covariates = list(frame.covariates[:size].T)
        for column in (frame.chances, frame.score, *([] if penalised else covariates)):
            if column is not None:
                self._add_unpenalised(standardized(column))
        self.room = size - (self.strata.max() + 1) - self.unpenalised.shape[1]

        z = [self._m0(standardized(column)) for column in covariates if penalised]
        self.axes, lengths, _ = np.linalg.svd(np.reshape(z, (-1, size)).T, full_matrices=False)
        self.variances = lengths**2 / size
        self.penalty = self._choose_penalty() if self.room else math.inf

    def __call__(self, values: Floats, penalty: float | None = None) -> Floats:
        fitted = self._fitted_shares(penalty or self.penalty) * (self.axes.T @ values)
        return self._m0(values) - self.axes @ fitted

    def slope(self, treated: Flags | Floats) -> Slope | None:
        """Regress the outcome on the arm; None if the strata and the score determine the arm."""
        arm = treated.astype(float)
        c = self(arm)
        if c @ arm <= TIE * len(arm):
            return None
        contrast = c / (c @ arm)
        effect = float(contrast @ self.outcome)
        return Slope(contrast, c @ arm, effect, contrast * self(self.outcome - effect * arm))

    def statistic(
        self, analysis: Analysis, slope: Slope, estimate: float, met: set[Fallback]
    ) -> float:
        match analysis.statistic:
            case "estimate":
                return estimate
            case "studentized":
                spread = float(np.linalg.norm(unit_totals(slope.terms, self.units)))
                return studentized(slope.effect, spread, self.scale, met)
            case "normal_scores":
                ranks = _mid_ranks(self(self.outcome), TIE * self.scale)
                return float(slope.contrast @ ndtri(ranks / (len(ranks) + 1)))
        assert_never(analysis.statistic)

    def variance(self, terms: Floats, treated: Flags) -> float:
        """The sandwich variance of an estimate with these terms, with the small-sample factor."""
        return self.small_sample_factor(treated) * float(
            (unit_totals(terms, self.units) ** 2).sum()
        )

    def trace_of_square(self) -> float:
        return self.room - (1 - (1 - self._fitted_shares(self.penalty)) ** 2).sum()

    def small_sample_factor(self, treated: Flags) -> float:
        size, strata = len(treated), self.strata.max() + 1
        units = np.arange(size) if self.units is None else self.units
        count = len(np.unique(units))
        fewer = min(len(np.unique(units[arm])) for arm in (treated, ~treated))
        factor = count / max(count - strata, 1)
        factor *= max(size - strata, 1) / max(self.trace_of_square(), 1)
        return float(factor * (fewer + 2) / max(fewer - 1, 1))

    def _m0(self, values: Floats) -> Floats:
        means = np.bincount(self.strata, values) / np.bincount(self.strata)
        centred = values - means[self.strata]
        return centred - self.unpenalised @ (self.unpenalised.T @ centred)

    def _add_unpenalised(self, column: Floats) -> None:
        rest = self._m0(column)
        if rest @ rest <= TIE * len(rest):
            self.fallbacks |= Fallback.aliased_columns
        else:
            self.unpenalised = np.column_stack([self.unpenalised, rest / np.linalg.norm(rest)])

    def _fitted_shares(self, penalty: float) -> Floats:
        """How much of each principal axis of Z the ridge regression takes out."""
        return self.variances / (self.variances + penalty)

    def _choose_penalty(self) -> float:
        def criterion(penalty: float) -> float:
            trace = self.room - self._fitted_shares(penalty).sum()
            return len(self.outcome) * (self(self.outcome, penalty) ** 2).sum() / trace**2

        values = np.array([criterion(penalty) for penalty in PENALTIES])
        return PENALTIES[np.flatnonzero(values <= values.min() + TIE * self.scale**2)[0]]


class Ancova(TrialAlone):
    """The ANCOVA of an outcome. `HazardRatio` makes its own estimate from the same adjustment."""

    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None:
        super().__init__(frame, analysis)
        self.outcome = frame.outcome[: frame.trial_size]
        penalised = analysis.estimator == "ancova"
        self.adjustment = Adjustment(frame, self.outcome, frame.scale, penalised=penalised)
        self.penalty = self.adjustment.penalty if penalised else None

    def compare(self, treated: Flags) -> Comparison:
        y, share, met = self.outcome, treated.mean(), set(self.adjustment.fallbacks)
        slope = self.adjustment.slope(treated)
        if slope is None:
            return Comparison(means=(y.mean(), y.mean()), fallbacks=Fallback.aliased_arm)
        control_mean = y.mean() - slope.effect * share
        counts = int(treated.sum()), int((~treated).sum())
        treated_arm, control_arm = (
            link(mean, count, max(counts), self.analysis.measure, met)
            for mean, count in zip((control_mean + slope.effect, control_mean), counts, strict=True)
        )
        common = (y - control_mean - slope.effect * treated) / len(y)
        terms = treated_arm.slope * (common + (1 - share) * slope.terms)
        terms -= control_arm.slope * (common - share * slope.terms)
        variance = self.adjustment.variance(terms, treated)
        estimate = treated_arm.linked - control_arm.linked
        return Comparison(
            estimate=estimate,
            se=math.sqrt(variance + treated_arm.added_variance + control_arm.added_variance),
            means=(treated_arm.mean, control_arm.mean),
            statistic=self.adjustment.statistic(self.analysis, slope, estimate, met),
            fallbacks=Fallback(sum(met)),
        )


class Trend(Ancova):
    """The least-squares slope on the dose, with its sandwich standard error."""

    def compare(self, treated: Flags) -> Comparison:
        assert self.frame.doses is not None
        met = set(self.adjustment.fallbacks)
        if (slope := self.adjustment.slope(self.frame.doses[treated])) is None:
            return Comparison(fallbacks=Fallback.aliased_arm)
        return Comparison(
            estimate=slope.effect,
            se=float(np.linalg.norm(slope.terms)),
            statistic=self.adjustment.statistic(self.analysis, slope, slope.effect, met),
            fallbacks=Fallback(sum(met)),
        )


def standardized(column: Floats) -> Floats:
    """Centre a column and scale it to a mean square of 1; zeros if it varies only by rounding."""
    spread = column.std()
    if spread <= 1e-13 * abs(column.mean()):
        return np.zeros(len(column))
    return (column - column.mean()) / spread


def _mid_ranks(values: Floats, tie: float) -> Floats:
    order = np.argsort(values)
    groups: Integers = np.empty_like(order)
    groups[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > tie)
    sizes = np.bincount(groups)
    return (np.cumsum(sizes) - (sizes - 1) / 2)[groups]
