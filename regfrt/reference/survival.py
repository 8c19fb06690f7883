"""Times to an event in the trial: the hazard ratio, and Kaplan-Meier estimates arm by arm."""

import math
from dataclasses import replace
from typing import assert_never

import numpy as np
from scipy.special import expit

from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.engine import Fallback, ModelFrame
from regfrt.reference.ancova import Adjustment
from regfrt.reference.effect import SMALLEST_SE, Comparison, studentized, unit_totals
from regfrt.reference.sample import effect_scale
from regfrt.reference.trial_alone import TrialAlone
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats

_ROUNDING = 1e-12
"""The relative tolerance within which a time counts as the horizon."""


class RiskSets:
    """Who of `members` is at risk at each time at which one of them has an event of `counted`.

    Arrays by subject cover the whole trial.
    """

    def __init__(self, follow_up: FollowUp, members: Flags, counted: Flags) -> None:
        self.times = np.unique(follow_up.time[members & counted])
        entry = follow_up.entry
        # A subject is at risk at times[first:stop]. One who is no member is at risk at none.
        self.first = np.searchsorted(self.times, entry, "right") * (members & (entry > 0))
        self.stop = np.searchsorted(self.times, follow_up.time, "right") * members
        self.ends = members & counted

    def at_risk(self, who: Flags | bool = True) -> Floats:
        """(times,) how many of `who` are at risk at each time."""
        who, size = np.broadcast_to(who, self.first.shape), len(self.times) + 1
        changes = np.bincount(self.first, who, size) - np.bincount(self.stop, who, size)
        return changes.cumsum()[:-1]

    def ending(self, who: Flags) -> Floats:
        """(times,) how many of `who` have their event then."""
        return np.bincount(self.stop, who & self.ends, len(self.times) + 1)[1:].astype(float)

    def while_at_risk(self, values: Floats) -> Floats:
        """Each subject's sum of `values` (times,) over the times at risk."""
        totals = np.append(0, values.cumsum())
        return totals[self.stop] - totals[self.first]

    def at_end(self, values: Floats, who: Flags) -> Floats:
        """For each of `who`, the value (times,) at the subject's event; for the others 0."""
        return np.append(0, values)[self.stop] * (who & self.ends)


class Cox:
    """The partial likelihood of one assignment, with a row for each event."""

    def __init__(self, strata: list[RiskSets], follow_up: FollowUp, treated: Flags) -> None:
        arms = (treated, ~treated)
        n1, n0 = (np.concatenate([sets.at_risk(arm) for sets in strata]) for arm in arms)
        d1, d0 = (np.concatenate([sets.ending(arm) for sets in strata]) for arm in arms)
        n, d = n1 + n0, d1 + d0
        self.log_rank_variance = (d * n1 * n0 * (n - d) / (n**2 * np.maximum(n - 1, 1))).sum()
        self.treated_events = d1.sum()
        self.compared = d1[n0 > 0].sum(), d0[n1 > 0].sum()
        """Each arm's events with someone of the other arm at risk."""

        time = np.repeat(np.arange(len(d)), d.astype(int))
        match follow_up.ties:
            case "breslow":
                gone = np.zeros(len(time))
            case "efron":
                gone = (np.arange(len(time)) - np.searchsorted(time, time)) / d[time]
            case _:
                assert_never(follow_up.ties)
        with np.errstate(divide="ignore"):
            self.log_odds = np.log(n1[time] - gone * d1[time]) - np.log(n0[time] - gone * d0[time])

    def score(self, b: float) -> float:
        return self.treated_events - expit(self.log_odds + b).sum()

    def information(self, b: float) -> float:
        return (expit(self.log_odds + b) * expit(-self.log_odds - b)).sum()

    def solve(self, wanted: float, met: set[Fallback]) -> float:
        """The log ratio with the score `wanted`, or with the nearest score that is allowed."""
        from scipy.optimize import brentq  # Slow to import.

        treated, control = self.compared
        highest = treated - min(0.5, (treated - self.score(0)) / 2)
        lowest = -control + min(0.5, (control + self.score(0)) / 2)
        if not (lowest <= wanted <= highest and treated and control):
            met.add(Fallback.bounded_hazard_ratio)
        wanted = min(max(wanted, lowest), highest)
        return brentq(lambda b: self.score(b) - wanted, -100, 100, xtol=1e-14)


class HazardRatio(TrialAlone):
    """The estimator `log_rank`, or `ancova` on the log-rank scores."""

    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None:
        super().__init__(frame, analysis)
        self.follow_up = frame.whole_as(FollowUp)
        self.adjusted = adjusted = analysis.estimator == "ancova"
        self.has_z = not adjusted and frame.units is None
        event, codes = self.follow_up.event, self.follow_up.strata
        codes = np.zeros(len(event), int) if codes is None else codes
        self.members = [codes == code for code in np.unique(codes)]
        self.strata = [RiskSets(self.follow_up, members, event) for members in self.members]
        self.scores: Floats = event.astype(float) - sum(
            sets.while_at_risk(sets.ending(event) / sets.at_risk()) for sets in self.strata
        )
        if not adjusted:  # M only centres.
            none = frame.covariates[:, :0]
            frame = replace(frame, covariates=none, design_strata=None, chances=None, score=None)
        self.adjustment = Adjustment(frame, self.scores, 1.0)
        self.penalty = self.adjustment.penalty if adjusted else None

    def draw(self, treated: Flags, observed: bool) -> Comparison:
        """The test statistic of one assignment, with a first-order estimate of the log ratio."""
        event, met = self.follow_up.event, set(self.adjustment.fallbacks)
        means = event[treated].mean(), event[~treated].mean()
        if not event.any():
            return Comparison(fallbacks=Fallback.no_events)
        slope = self.adjustment.slope(treated)
        if slope is None:
            return Comparison(means=means, fallbacks=Fallback.aliased_arm)
        if self.adjusted:
            statistic = self.adjustment.statistic(self.analysis, slope, slope.effect, met)
        else:
            statistic = self.scores[treated].sum()
            if self.analysis.statistic == "studentized":
                variance = Cox(self.strata, self.follow_up, treated).log_rank_variance
                statistic = studentized(statistic, math.sqrt(variance), 1.0, met)
        first_order = slope.effect / event.mean()
        return Comparison(first_order, 0.0, means, statistic, Fallback(sum(met)))

    def compare(self, treated: Flags) -> Comparison:
        brief, slope = self.draw(treated, True), self.adjustment.slope(treated)
        if slope is None or Fallback.no_events in brief.fallbacks:
            return brief
        cox, met = Cox(self.strata, self.follow_up, treated), set(brief.fallbacks)
        if not any(cox.compared):
            return replace(brief, estimate=0.0, fallbacks=brief.fallbacks | Fallback.no_events)
        explained = (self.scores - self.adjustment(self.scores))[treated].sum()
        b = cox.solve(explained if self.adjusted else 0.0, met)
        if self.adjusted or self.adjustment.units is not None:
            se, z = math.sqrt(self._design_effect(treated, b) / cox.information(b)), 0.0
        else:
            spread = math.sqrt(cox.log_rank_variance)
            se = cox.information(b) ** -0.5
            z = self.scores[treated].sum() / spread if spread > SMALLEST_SE else 0.0
        return replace(brief, estimate=b, se=se, fallbacks=Fallback(sum(met)), z=z)

    def _design_effect(self, treated: Flags, b: float) -> float:
        """The sandwich variance of the adjusted score at b, over that of Cox's own score."""
        event, adjustment = self.follow_up.event, self.adjustment
        risk, residuals = np.exp(b * treated), np.zeros(len(treated))
        for sets in self.strata:
            weighted = math.exp(b) * sets.at_risk(treated)
            total = weighted + sets.at_risk(~treated)
            mean_arm, baseline = weighted / total, sets.ending(event) / total
            observed = treated * sets.ends - sets.at_end(mean_arm, event)
            expected = treated * sets.while_at_risk(baseline)
            residuals += observed - risk * (expected - sets.while_at_risk(mean_arm * baseline))
        if residuals @ residuals <= 1e-12:
            return 1.0
        centred = treated.astype(float)
        for members in self.members:
            centred[members] -= treated[members].mean()
        terms = residuals - centred * (self.scores - adjustment(self.scores))
        totals = unit_totals(terms, adjustment.units)
        if adjustment.units is None:
            room = len(treated) - len(self.strata)
            factor = max(room / max(adjustment.trace_of_square(), 1), 1)
        else:
            factor = adjustment.small_sample_factor(treated)
        return float(factor * (totals @ totals) / (residuals @ residuals))


class KaplanMeier(TrialAlone):
    """The estimator `kaplan_meier`."""

    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None:
        super().__init__(frame, analysis)
        self.follow_up = frame.whole_as(FollowUp)
        self.horizon = self.follow_up.horizon
        self.incidence = self.follow_up.functional == "incidence"
        in_time = self.follow_up.time <= self.horizon * (1 + _ROUNDING)
        self.event, self.competing = self.follow_up.event & in_time, np.zeros_like(in_time)
        if self.incidence:
            self.competing = self.follow_up.competing & in_time

    def draw(self, treated: Flags, observed: bool) -> Comparison:
        return self.compare(treated, self.frame.shift if observed else 0.0)

    def compare(self, treated: Flags, shift: float = 0.0) -> Comparison:
        met: set[Fallback] = set()
        treated_mean, greenwood_treated, terms_treated = self._arm(treated, met)
        control_mean, greenwood_control, terms_control = self._arm(~treated, met)
        totals = unit_totals(terms_treated - terms_control, self.frame.units)
        if self.frame.units is not None:
            variance = float(totals @ totals) * len(totals) / max(len(totals) - 1, 1)
        else:
            variance = (
                float(totals @ totals) if self.incidence else greenwood_treated + greenwood_control
            )
        statistic = estimate = treated_mean - control_mean - shift
        se = math.sqrt(variance)
        if self.analysis.statistic == "studentized":
            statistic = studentized(estimate, se, effect_scale(self.frame, self.analysis), met)
        return Comparison(estimate, se, (treated_mean, control_mean), statistic, Fallback(sum(met)))

    def _arm(self, arm: Flags, met: set[Fallback]) -> tuple[float, float, Floats]:
        """The mean, Greenwood's variance, and the mean's derivative by each subject's weight."""
        sets = RiskSets(self.follow_up, arm, self.event | self.competing)
        size, events, others = sets.at_risk(), sets.ending(self.event), sets.ending(self.competing)
        hazard, other_hazard, stays = events / size, others / size, (size - events - others) / size
        curve = np.append(1.0, stays.cumprod())
        if curve[-1] > 0 and self.follow_up.time[arm].max() < self.horizon * (1 - _ROUNDING):
            met.add(Fallback.flat_curve)

        # A subject earns `on_event` by the event, and `on_step` on each step of the curve reached.
        on_event, on_step = 0.0, np.zeros(len(curve))
        match self.follow_up.functional:
            case "area":
                on_step[:] = np.diff([0, *np.minimum(sets.times, self.horizon), self.horizon])
            case "height":
                on_step[-1] = 1
            case "incidence":
                on_event = 1
            case None:
                raise ValueError("A hazard ratio has no Kaplan-Meier estimate.")
            case _:
                assert_never(self.follow_up.functional)
        ahead = on_step.copy()  # What a subject on each step can expect; no division by S.
        for j in reversed(range(len(size))):
            ahead[j] += on_event * hazard[j] + stays[j] * ahead[j + 1]

        by_hazard, by_other = curve[:-1] * (on_event - ahead[1:]), -curve[:-1] * ahead[1:]
        greenwood = (by_hazard**2 * hazard * (1 - hazard) / size).sum()
        terms = sets.at_end(by_hazard / size, self.event)
        terms += sets.at_end(by_other / size, self.competing)
        terms -= sets.while_at_risk((by_hazard * hazard + by_other * other_hazard) / size)
        return ahead[0], greenwood, terms
