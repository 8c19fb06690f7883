"""The risk difference, risk ratio and odds ratio of Mantel and Haenszel."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from regfrt.analysis.estimation.approximation import NEGLIGIBLE_BIAS
from regfrt.analysis.estimation.asymptotics import LINKS
from regfrt.analysis.estimation.influence import by_influence
from regfrt.analysis.estimation.regression import NO_INFORMATION, UNBOUNDED, EndlessTrial, WithLimit
from regfrt.analysis.estimation.stratified import Tables, tables_of
from regfrt.endpoints.binary.estimators import MantelHaenszel
from regfrt.engine import Fallback, Fit, ModelFrame
from regfrt.support.arrays import Floats, means_within
from regfrt.support.text import counted

_HALF_AN_EVENT = 0.25
"""What half an event adds to one side of a ratio, under equal allocation."""


def _sides(tables: Tables, measure: str) -> Floats:
    """(2, strata) each stratum's part in the treated and the control side of the contrast."""
    risks = tables.risks
    return tables.weights * (risks * (1 - risks[::-1]) if measure == "odds_ratio" else risks)


def _estimate(tables: Tables, measure: str) -> tuple[float, float]:
    """The difference or log ratio, and its variance, which is infinite if a side is empty.

    The variances are those of Sato (1989), of Greenland and Robins (1985), and of Robins, Breslow
    and Greenland (1986). All three hold in many small strata, as well as in a few large ones.
    """
    (a, c), (n1, n0), n = tables.events, tables.sizes, tables.sizes.sum(axis=0)
    sides, total = _sides(tables, measure), tables.weights.sum()
    above, below = sides.sum(axis=1)
    if measure == "risk_difference":
        difference = (above - below) / total
        slope = (n1**2 * c - n0**2 * a + n1 * n0 * (n0 - n1) / 2) / n**2
        discordant = (a * (n0 - c) + c * (n1 - a)) / (2 * n)
        return difference, max((difference * slope + discordant).sum(), 0) / total**2
    if not (above and below):
        half = min(_HALF_AN_EVENT, (above + below) / 2) or 1
        return math.log((above or half) / (below or half)), math.inf
    if measure == "risk_ratio":
        variance = ((n1 * n0 * (a + c) - a * c * n) / n**2).sum() / (above * below)
    else:
        concordant = (a + n0 - c) / n
        shares = sides[0] / above + sides[1] / below
        variance = shares @ (concordant / above + (1 - concordant) / below) / 2
    return math.log(above / below), variance


def _cochran_z(tables: Tables) -> float:
    """The signed root of the Cochran-Mantel-Haenszel statistic."""
    n = tables.sizes.sum(axis=0)
    risks = tables.events.sum(axis=0) / n
    variance = tables.weights @ (risks * (1 - risks) * n / (n - 1))
    excess = (tables.events[0] - tables.sizes[0] * risks).sum()
    return float(excess / math.sqrt(variance)) if variance else 0.0


class MantelHaenszelComparison(WithLimit):
    serves = MantelHaenszel

    @classmethod
    def limit(cls, trial: EndlessTrial) -> float:
        """The true odds ratio. The other measures are marginal ones."""
        tables = tables_of(trial.outcome.values, trial.treated, trial.design_strata, trial.weights)
        return _estimate(tables, "odds_ratio")[0]

    @cached_property
    def _tables(self) -> Tables:
        return tables_of(self.frame.outcome, self.assignments[0], self.frame.stratum_codes)

    def scores(self, frame: ModelFrame) -> Floats:
        """The events, scaled so that an effect on them is about the estimate."""
        risk = float(frame.outcome.mean())
        slope = LINKS[str(self.analysis.measure)].slope(risk) if 0 < risk < 1 else 0.0
        return slope * frame.outcome

    def estimated(self, fit: Fit) -> Fit:
        """Give the fit the estimate, its standard error, and the arms' risks under its weights."""
        tables, frame = self._tables, self.frame
        estimate, variance = _estimate(tables, str(self.analysis.measure))
        treated, control = np.average(tables.risks, axis=1, weights=tables.weights).tolist()
        fit = replace(fit, treated_mean=treated, control_mean=control)
        fit = replace(fit, estimate=float(estimate), se=math.sqrt(variance))
        if variance == math.inf:
            bounded = Fallback.bounded_ratio if estimate else Fallback(0)
            return replace(fit, fallbacks=fit.fallbacks | bounded)
        if frame.clustered:
            return by_influence(self, fit, self._influence(), frame.stratum_codes)
        return replace(fit, z=_cochran_z(tables))

    def _influence(self) -> Floats:
        """(subjects,) each subject's influence, but for a constant of the stratum and the arm."""
        events, arm, strata = self.frame.outcome, self.treatment, self.frame.stratum_codes
        share, measure = means_within(strata, arm), str(self.analysis.measure)
        if measure == "risk_difference":
            return np.asarray((arm - share) * events / self._tables.weights.sum())
        sides = _sides(self._tables, measure).sum(axis=1)
        own, opposite = np.where(arm, sides[:, None], sides[::-1, None])
        if measure == "risk_ratio":
            return np.asarray((arm - share) * events / own)
        treated, control = (means_within(strata, events * side) for side in (arm, 1 - arm))
        # The opposite arm's risk, times its share of the stratum, and the same of no event.
        with_event = np.where(arm, control, treated)
        without = np.abs(arm - share) - with_event
        return np.asarray(
            (2 * arm - 1) * (events * without / own - (1 - events) * with_event / opposite)
        )

    def usual_wald(self, fit: Fit) -> str | None:
        if fit.se < math.inf:
            return None
        return UNBOUNDED if fit.estimate else NO_INFORMATION

    def why_rough(self, fit: Fit) -> str | None:
        """A risk for each stratum inflates the score test's log odds ratio by about 1 / (n - 1)."""
        sizes = self._tables.sizes
        if self.analysis.measure != "odds_ratio" or not sizes.size:
            return None
        bias = abs(self.analysis.null) / (sizes.sum(axis=0).mean() - 1)
        small = bias > NEGLIGIBLE_BIAS * fit.se
        return "the strata are too small for the score test of an odds ratio" if small else None

    def notes(self) -> Iterator[str]:
        if left := self.frame.trial_size - int(self._tables.sizes.sum()):
            yield (
                "A stratum with one arm allows no comparison, and has no weight in the "
                f"Mantel-Haenszel estimate. That concerns {counted(left, 'subject')}."
            )
