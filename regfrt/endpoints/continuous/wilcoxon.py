"""Van Elteren's ranks, and the shift of Hodges and Lehmann that goes with them."""

import math
from dataclasses import replace

import numpy as np

from regfrt.analysis.arm_comparison import ArmComparison
from regfrt.analysis.asymptotics import critical_value
from regfrt.engine import Fit, ModelFrame
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats, Integers

_TIE = 1e-12
"""Of the largest value: what rounding leaves between two that a shift has made equal."""


def scores(frame: ModelFrame, analysis: Analysis) -> Floats:
    """Mid-ranks within each stratum, over one more than its size, less a half."""
    values, strata = frame.outcome, frame.stratum_codes
    order, sizes = np.lexsort((values, strata)), np.bincount(strata)
    apart = (np.diff(values[order]) > _TIE * np.abs(values).max()) | (np.diff(strata[order]) > 0)
    group = np.append(0, np.cumsum(apart))
    tied, ranks = np.bincount(group), np.empty(len(values))
    ranks[order] = (np.cumsum(tied) - (tied - 1) / 2)[group]
    return np.asarray((ranks - (np.cumsum(sizes) - sizes)[strata]) / (sizes + 1)[strata] - 0.5)


class _Differences:
    """Of each treated subject from each control of its stratum, weighted as the ranks are."""

    def __init__(self, values: Floats, treated: Flags, strata: Integers) -> None:
        # Complex numbers sort by their real part first, so one search serves all strata.
        self._treated = np.sort((strata + 1j * values)[treated])
        self._controls, theirs = (strata + 1j * values)[~treated], strata[~treated]
        self._first, self._stop = (
            np.searchsorted(self._treated.real, theirs, side) for side in ("left", "right")
        )
        self._weights = 1 / (np.bincount(strata)[theirs] + 1)
        self.total = float(self._weights @ (self._stop - self._first))
        self._tie = _TIE * float(np.abs(values).max())

    def quantile(self, weight: float) -> float:
        """The least difference that has so much `weight` at or below it, or else the largest."""
        low, high = self._least_from(self._first), self._largest_before(self._stop)
        while high - low > 8 * self._tie:
            middle = self._controls + 0.5j * (low + high)
            places = np.searchsorted(self._treated, middle, "right")
            if self._weights @ (places - self._first) >= weight:
                high = self._largest_before(places)
            else:
                low = self._least_from(places)
        return high

    def _least_from(self, places: Integers) -> float:
        some = places < self._stop
        return float((self._treated[places[some]] - self._controls[some]).imag.min())

    def _largest_before(self, places: Integers) -> float:
        some = places > self._first
        return float((self._treated[places[some] - 1] - self._controls[some]).imag.max())


def estimated(comparison: ArmComparison, fit: Fit) -> Fit:
    frame, treated = comparison.frame, comparison.assignments[0]
    strata = frame.stratum_codes
    sizes, ones = np.bincount(strata), np.bincount(strata, treated)
    pairs = ones * (sizes - ones)

    def null_variance(ranks: Floats) -> float:
        """Of the treated subjects' sum, over the assignments within the strata."""
        return float(pairs / sizes / np.maximum(sizes - 1, 1) @ np.bincount(strata, ranks**2))

    design_effect = 1.0
    if frame.clustered and (plain := null_variance(comparison.under(0).outcome)):
        design_effect = (fit.se * float((pairs / sizes).sum())) ** 2 / plain
    differences = _Differences(frame.outcome, treated, strata)
    half, slack = differences.total / 2, 1e-9 / len(treated)
    spread = math.sqrt(design_effect * float((pairs / (sizes + 1)).sum()) / 12)

    def around(reach: float) -> tuple[float, float]:
        lower, upper = max(half - reach - slack, slack), half + reach + slack
        return differences.quantile(lower), differences.quantile(upper)

    def limits(alpha: float) -> tuple[float, float]:
        """Moses's: the shifts that the normal approximation, without ties, does not reject."""
        return usual if alpha == 0.05 else around(critical_value(alpha) * spread)

    usual = around(critical_value(0.05) * spread)
    ranks = comparison.under(comparison.analysis.null).outcome
    variance = design_effect * null_variance(ranks)
    return replace(
        fit,
        estimate=sum(around(0)) / 2,
        se=(usual[1] - usual[0]) / (2 * critical_value(0.05)),
        treated_mean=None,
        control_mean=None,
        z=float(ranks[treated].sum()) / math.sqrt(variance) if variance > 1e-18 else 0.0,
        limits=limits,
        details={
            name: {"median": float(np.median(frame.outcome[arm]))}
            for name, arm in (("treated", treated), ("control", ~treated))
        },
    )
