"""Van Elteren's ranks, and the shift of Hodges and Lehmann that goes with them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from regfrt.analysis.estimation.asymptotics import critical_value
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.data.outcome import Outcome
from regfrt.endpoints.continuous.estimators import Wilcoxon
from regfrt.engine import Fit, ModelFrame
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats, Integers, cell_codes
from regfrt.support.ties import distinct_spread, merge_ties

_TIES_FOR_A_MARGIN = 0.25
_TIES_FOR_AN_INTERVAL = 0.75
"""The largest share of tied pairs that allows a margin or an interval, in standard errors of the
Mann-Whitney probability. A shift that breaks the ties moves that probability by half their
share."""


def _relative_ranks(values: Floats, strata: Integers) -> Floats:
    """Each value's mid-rank in its stratum, divided by the stratum's size plus 1, minus 1/2."""
    group, sizes = cell_codes([strata, merge_ties(values)], len(values)), np.bincount(strata)
    tied = np.bincount(group)
    ranks = (np.cumsum(tied) - (tied - 1) / 2)[group]
    return np.asarray((ranks - (np.cumsum(sizes) - sizes)[strata]) / (sizes + 1)[strata] - 0.5)


@dataclass(frozen=True)
class Ties:
    """The ties among pairs of subjects in the same stratum, weighted as the ranks are."""

    share: float
    """The share of all pairs that tie, whatever their arms. Two unshifted values do not count: no
    shift parts them."""
    probability: float
    """The Mann-Whitney probability that a treated subject exceeds a control; a tie counts half."""
    se: float
    """The standard error of `probability`, under no effect and without ties."""

    @classmethod
    def of(cls, values: Floats, treated: Flags, strata: Integers, stated: Flags) -> Self:
        sizes, ones = np.bincount(strata), np.bincount(strata, treated)
        weights = ones * (sizes - ones) / (sizes + 1)
        if not (total := float(weights.sum())):
            return cls(0.0, 0.5, math.inf)
        group = cell_codes([strata, merge_ties(values)], len(values))
        uncounted = np.where(stated, np.bincount(group, stated)[group], 1)
        partners = np.bincount(group)[group] - uncounted
        shares = np.bincount(strata, partners) / np.maximum(sizes * (sizes - 1), 1)
        probability = 0.5 + float(_relative_ranks(values, strata)[treated].sum()) / total
        return cls(float(weights @ shares) / total, probability, 1 / math.sqrt(12 * total))

    def limit(self, analysis: Analysis) -> float:
        """The largest `share` that allows the analysis's margin or, without one, its interval."""
        return self.se * (_TIES_FOR_A_MARGIN if analysis.null else _TIES_FOR_AN_INTERVAL)

    def too_many_for(self, analysis: Analysis) -> bool:
        return self.share > self.limit(analysis)


class Differences:
    """The differences between each treated subject and each control of the same stratum.

    They are weighted as the ranks are.
    """

    def __init__(self, values: Floats, treated: Flags, strata: Integers) -> None:
        values = merge_ties(values)
        order = np.flatnonzero(treated)[np.lexsort((values[treated], strata[treated]))]
        self._treated, self._controls = values[order], values[~treated]
        self._first, self._stop = (
            np.searchsorted(strata[order], strata[~treated], side) for side in ("left", "right")
        )
        self._weights = 1 / (np.bincount(strata)[strata[~treated]] + 1)
        self.total = float(self._weights @ (self._stop - self._first))
        self._slack = 1e-9 / len(values)

    def around(self, z: float) -> tuple[float, float]:
        """Moses's limits: the shifts at which the ranks, without ties, give plus or minus `z`."""
        half, reach = self.total / 2, z * math.sqrt(self.total / 12) + self._slack
        return self._quantile(max(half - reach, self._slack)), self._quantile(half + reach)

    def _quantile(self, weight: float) -> float:
        """The least difference with `weight` or more at or below it, or else the largest.

        Each control keeps a range of the sorted treated subjects whose difference may be that one.
        Only differences are compared, so that no value is too large for the search.
        """
        low, high, found, pivot = self._first, self._stop, None, 0.0
        while (left := low < high).any():
            middles = self._treated[(low + high)[left] // 2] - self._controls[left]
            pivot = float(np.sort(middles)[len(middles) // 2])
            places = self._first_above(pivot, low, high)
            if self._weights @ (places - self._first) >= weight:
                found = pivot
                high = self._first_above(math.nextafter(pivot, -math.inf), low, places)
            else:
                low = places
        return pivot if found is None else found

    def _first_above(self, difference: float, low: Integers, high: Integers) -> Integers:
        """For each control, where in its range the differences begin to exceed this one."""
        for _ in range(int((high - low).max()).bit_length()):
            middle = (low + high) // 2
            within = self._treated.take(middle, mode="clip") - self._controls <= difference
            within &= low < high
            low, high = np.where(within, middle + 1, low), np.where(within, high, middle)
        return low


class RankComparison(ArmComparison):
    serves = Wilcoxon
    widest_se = 10
    """The largest standard error of a rank estimator that is used, in spreads of the outcome.

    Moses's interval is wider only if it reaches a stated worst value.
    """

    def scores(self, frame: ModelFrame) -> Floats:
        return _relative_ranks(frame.outcome, frame.stratum_codes)

    @staticmethod
    def unshifted(outcome: Outcome) -> Flags:
        """Also flag a composite value beyond all measured ones, which only gives the worst rank."""
        if outcome.stated is None:
            return outcome.missing
        values, measured = outcome.values, outcome.values[~outcome.by_the_spec]
        beyond = (values < measured.min(initial=np.inf)) | (values > measured.max(initial=-np.inf))
        return outcome.missing | (outcome.stated & beyond)

    @staticmethod
    def spread_of(values: Floats, sd: float) -> float:
        """A spread of the values that no worst value inflates."""
        return distinct_spread(values)

    def estimated(self, fit: Fit) -> Fit:
        """Give the fit the Hodges-Lehmann shift, Moses's interval and the rank test's z value."""
        frame, treated = self.frame, self.assignments[0]
        strata = frame.stratum_codes
        sizes, ones = np.bincount(strata), np.bincount(strata, treated)
        pairs = ones * (sizes - ones)

        def null_variance(ranks: Floats) -> float:
            """The variance of the treated arm's rank sum, over assignments within the strata."""
            return float(pairs / sizes / np.maximum(sizes - 1, 1) @ np.bincount(strata, ranks**2))

        design_effect = 1.0
        if frame.clustered and (plain := null_variance(self.under(0).outcome)):
            design_effect = (fit.se * float((pairs / sizes).sum())) ** 2 / plain
        differences = Differences(frame.outcome, treated, strata)
        inflation = math.sqrt(design_effect)
        usual = differences.around(critical_value(0.05) * inflation)

        def limits(alpha: float) -> tuple[float, float]:
            return usual if alpha == 0.05 else differences.around(critical_value(alpha) * inflation)

        ranks = self.under(self.analysis.null).outcome
        variance = design_effect * null_variance(ranks)
        details = {
            name: {"median": float(np.median(frame.outcome[arm]))}
            for name, arm in (("treated", treated), ("control", ~treated))
        }
        stated = np.zeros(len(treated), bool) if self.filled is None else self.filled
        if (ties := Ties.of(frame.outcome, treated, strata, stated)).too_many_for(self.analysis):
            details["pairs"] = {"tied": ties.share, "mann_whitney_probability": ties.probability}
        return replace(
            fit,
            estimate=sum(differences.around(0)) / 2,
            se=(usual[1] - usual[0]) / (2 * critical_value(0.05)),
            treated_mean=None,
            control_mean=None,
            z=float(ranks[treated].sum()) / math.sqrt(variance) if variance > 1e-18 else 0.0,
            limits=limits,
            details=details,
        )
