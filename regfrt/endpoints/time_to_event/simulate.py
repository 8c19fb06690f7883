"""Simulated times to an event, and the true value of each summary of them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple, Self, cast

import numpy as np
import scipy  # It loads its parts on first use, and a scenario's keys need none.
from pydantic import Field, model_validator

from regfrt.data.outcome import Outcome
from regfrt.data.survival import KaplanMeier, kaplan_meier
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.endpoints.time_to_event.spec import AtHorizon, TimeToEvent
from regfrt.errors import DataError
from regfrt.simulation.generators import Parametric
from regfrt.simulation.population import Among, Cases, Dice, Drawn, Points
from regfrt.simulation.resampling import Pool
from regfrt.spec.base import added
from regfrt.spec.document import Fault
from regfrt.support.arrays import Flags, Floats, Integers, cell_codes
from regfrt.support.numbers import stated
from regfrt.support.text import listed

_RISK_GROUPS = 512
_TIMES = 4000
_WIDEST = 100
_PERIODS = 32
"""The periods into which follow-up is cut for the limit of Cox regression."""
_RESAMPLED_CASES = 2**16


class RiskSets(NamedTuple):
    """Shares of the trial's population at each of many times, with treatment and without."""

    events: Floats
    """(2, times) the share that is seen to have the event."""
    at_risk: Floats
    """(2, times) the share that is at risk."""


def _cox_limit(strata: Iterable[RiskSets], sizes: tuple[int, int]) -> float:
    """The log hazard ratio that Cox's model, without covariates, finds in an endless trial.

    It is an average over time, so it depends on the allocation and on follow-up.
    """
    sets = RiskSets(*map(np.hstack, zip(*strata, strict=True)))
    numbers, seen = np.array(sizes)[:, None], sets.at_risk.sum(axis=0) > 0
    events, at_risk = numbers * sets.events[:, seen], numbers * sets.at_risk[:, seen]

    def score(log_ratio: float) -> float:
        treated = math.exp(log_ratio) * at_risk[0]
        return math.fsum(events[0] - events.sum(axis=0) * treated / (treated + at_risk[1]))

    found = scipy.optimize.brentq(score, -_WIDEST, _WIDEST, xtol=1e-14)
    return 0.0 if abs(found) < 1e-12 else float(found)


def _by_stratum(endpoint: TimeToEvent, covariates: Mapping[str, Floats], size: int) -> list[Flags]:
    codes = cell_codes((covariates[name] for name in endpoint.strata_names()), size)
    return [codes == code for code in range(codes.max() + 1)]


def _seen(
    endpoint: TimeToEvent, time: Floats, end: Floats, rival: Floats | None = None
) -> FollowUp:
    """What is seen of times to the event, given when follow-up ends and a competing event comes."""
    # Nothing after the horizon is analysed, and a time must be finite.
    end = np.minimum(end, min(2 * endpoint.end, endpoint.censored_at))
    competing = None
    if rival is not None:
        competing, end = rival < np.minimum(time, end), np.minimum(end, rival)
    return FollowUp.seen(np.minimum(time, end), time <= end, competing=competing)


class Resampled(Pool):
    outcome: FollowUp

    scale = "log time to the event"
    words = (
        "A censored subject gets an event time from the rest of their Kaplan-Meier curve, which "
        "stays flat after the last observation. Everyone is then censored anew, at a time drawn "
        "from the data's own distribution of censoring."
    )

    @classmethod
    def why_not(cls, simulated: TimeToEvent, described: TimeToEvent) -> str | None:
        if simulated.competing or described.competing:
            return "competing events cannot be resampled. Use `type: survival` with `competing`."
        return None

    @classmethod
    def collected(cls, outcome: Outcome, source: str, name: str) -> FollowUp:
        if (follow_up := cast(FollowUp, outcome)).entry.any():
            raise DataError(
                f"Some external subjects of {source} enter late, so their times to {name} are not "
                "those of a trial's subjects, and cannot be resampled. Use a parametric generator."
            )
        return FollowUp.seen(follow_up.time, follow_up.event)

    def shifted(self, dice: Dice, group: str, rows: Integers, shifts: Floats) -> FollowUp:
        """Resample the follow-up of `rows`, with the log times moved by `shifts`.

        A censored subject's time is drawn from the rest of the Kaplan-Meier curve. The times then
        follow that curve exactly, and can be censored anew whatever the arm.
        """
        curve, drawn = self._curve(), self.outcome[rows]
        surviving = curve.survival[np.searchsorted(curve.time, drawn.time)]
        later = _quantiles(curve, dice.uniforms(f"{group}-outcome", len(rows)) * surviving)
        ends = _quantiles(self._censoring(), dice.uniforms(f"{group}-dropout", len(rows)))
        return _seen(self.endpoint, np.where(drawn.event, drawn.time, later) * np.exp(shifts), ends)

    def mean(self, shift: float, rows: Flags) -> float:
        times, masses = self._event_masses(rows)
        times, horizon = times * math.exp(shift), self.endpoint.end
        values = times > horizon if self.endpoint.probability else np.minimum(times, horizon)
        return float(np.average(values, weights=masses))

    def true_effect(
        self, effect: float, among: Among, measure: str, sizes: tuple[int, int], versus: float = 0
    ) -> float:
        if isinstance(self.endpoint, AtHorizon):
            return super().true_effect(effect, among, measure, sizes, versus)
        strata, rows = _by_stratum(self.endpoint, self.covariates, self.size), self.among(among)
        return _cox_limit((self._risk_sets(effect, versus, rows & own) for own in strata), sizes)

    def cases(self, shifts: tuple[float, float], rows: Flags) -> list[Cases]:
        """Many copies of the subjects, with the same random numbers under either arm."""
        copies = np.tile(np.flatnonzero(rows), _RESAMPLED_CASES // int(rows.sum()) + 1)
        ones = np.ones(len(copies))
        arms = (self.shifted(Dice(0, 0), "truth", copies, shift * ones) for shift in shifts)
        return [Cases(replace(arm, values=arm.event * ones), ones) for arm in arms]

    def _curve(self) -> KaplanMeier:
        return kaplan_meier(self.outcome.time, self.outcome.event)

    def _censoring(self) -> KaplanMeier:
        return kaplan_meier(self.outcome.time, ~self.outcome.event)

    def _risk_sets(self, effect: float, versus: float, rows: Flags) -> RiskSets:
        times, masses = self._event_masses(rows)
        arms = times * math.exp(effect), times * math.exp(versus)
        every, followed = np.union1d(*arms), self._censoring()
        places = map(every.searchsorted, arms)
        events = np.array([np.bincount(place, masses, len(every)) for place in places])
        at_risk = np.cumsum(events[:, ::-1], axis=1)[:, ::-1]
        kept = np.append(1, followed.survival)[np.searchsorted(followed.time, every)]
        kept = kept * (every <= self.endpoint.censored_at)
        return RiskSets((events * kept)[:, :-1], (at_risk * kept)[:, :-1])

    def _event_masses(self, rows: Flags) -> tuple[Floats, Floats]:
        """The times that `shifted` draws, the last infinite, and how many of `rows` get each."""
        curve, event = self._curve(), self.outcome.event
        place, times = np.searchsorted(curve.time, self.outcome.time), len(curve.time) + 1
        censored = place[rows & ~event]
        passed_on = np.cumsum(np.bincount(censored + 1, 1 / curve.survival[censored], times))
        falls = -np.diff(curve.survival, prepend=1, append=0)
        masses = np.bincount(place[rows & event], minlength=times) + passed_on * falls
        return np.append(curve.time, np.inf), masses


def _quantiles(curve: KaplanMeier, levels: Floats) -> Floats:
    """The time at which the curve falls below each level; infinite where it never does."""
    return np.append(curve.time, np.inf)[np.searchsorted(-curve.survival, -levels, side="right")]


class SurvivalGenerator(Parametric):
    """A Weibull model: the linear predictor is minus the log hazard ratio."""

    type: Literal["survival"]
    median: float = Field(gt=0)
    """The median time to the event of a trial control with average covariates."""
    shape: float = Field(default=1, ge=0.1, le=10)
    """The Weibull shape; 1 is a constant hazard."""
    dropout: float = Field(default=0, ge=0)
    """The constant hazard of being lost to follow-up."""
    treated_dropout: float | None = added(ge=0)
    """The hazard of being lost under treatment, if it differs."""
    follow_up: float | None = added(gt=0)
    """How long the last subject to enrol is followed. By default follow-up has no end."""
    accrual: float = added(0, ge=0)
    """How long enrolment takes, at an even pace; earlier subjects are followed that much longer."""
    external_follow_up: float | None = added(gt=0)
    """How long the external controls are followed, if not as the trial's subjects are."""
    competing: float = added(0, ge=0)
    """The constant hazard of a competing event, alike for everyone."""

    scale = "negative log hazard"
    timed = True
    pool = Resampled

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.accrual and self.follow_up is None:
            raise ValueError("accrual does nothing unless `follow_up` ends")
        return self

    def faults(self, endpoint: TimeToEvent) -> Iterator[Fault]:
        if self.competing and not endpoint.competing:
            advice = "For a cause-specific hazard, add it to `dropout`."
            yield Fault(("generator", "competing"), f"needs a cumulative incidence. {advice}")

    def outcomes(self, endpoint: TimeToEvent, drawn: Drawn) -> tuple[FollowUp, FollowUp]:
        spans = (-np.log(drawn.uniforms("outcome"))) ** (1 / self.shape)
        waits = -np.log(drawn.uniforms("dropout"))
        last = np.full(len(spans), self.follow_up or np.inf)
        if self.accrual:
            last += self.accrual * drawn.uniforms("accrual")
        if self.external_follow_up:
            last[len(drawn.treated) :] = self.external_follow_up
        rivals = -np.log(drawn.uniforms("competing")) / self.competing if self.competing else None

        def arm(predictor: Floats, dropout: float) -> FollowUp:
            own, end = slice(len(predictor)), np.minimum(waits / dropout, last) if dropout else last
            time = self._weibull_scale(predictor) * spans[own]
            return _seen(endpoint, time, end[own], None if rivals is None else rivals[own])

        treated, control = map(arm, (drawn.treated, drawn.control), self._dropouts())
        return treated, control

    def expected(self, endpoint: TimeToEvent, predictor: Floats) -> Floats:
        if not isinstance(endpoint, AtHorizon):
            return predictor
        scale, power = self._weibull_scale(predictor), 1 / self.shape
        hazard = (endpoint.horizon / scale) ** self.shape
        if endpoint.functional == "area":
            return scale * math.gamma(1 + power) * scipy.special.gammainc(power, hazard)
        if endpoint.functional == "height":
            return np.exp(-hazard)
        return _incidence(hazard, self.shape, self.competing * endpoint.horizon)

    def true_effect(
        self, endpoint: TimeToEvent, points: Points, measure: str, sizes: tuple[int, int]
    ) -> float:
        if isinstance(endpoint, AtHorizon):
            return super().true_effect(endpoint, points, measure, sizes)
        strata = _by_stratum(endpoint, points.covariates, len(points.weights))
        parts = (points.weights * rows for rows in strata)
        risk_sets = (self._risk_sets(endpoint, points.arms, part) for part in parts if part.any())
        return _cox_limit(risk_sets, sizes)

    def cases(self, endpoint: TimeToEvent, points: Points) -> list[Cases]:
        """Each point in each period: weighted by its time at risk, with its hazard as the value.

        Time runs on the scale of the baseline cumulative hazard, on which every hazard is constant.
        """
        scale = float(self._weibull_scale(np.zeros(1))[0])
        hazards = np.exp(-np.clip(points.arms, -60, 60))
        end = min((self.follow_up or math.inf) + self.accrual, endpoint.censored_at)
        last = min(10 / hazards.min(), (end / scale) ** self.shape)
        edges = np.append(0, np.geomspace(min(1 / hazards.max(), last) / 20, last, _PERIODS))
        middles = scale * ((edges[1:] + edges[:-1]) / 2) ** (1 / self.shape)
        periods, found = np.repeat(np.arange(_PERIODS) + 0.0, len(points.weights)), []
        follow_up = FollowUp.seen(periods + 1, np.ones(len(periods), bool), entry=periods)
        for hazard, dropout in zip(hazards, self._dropouts(), strict=True):
            at_risk = -np.diff(np.exp(-edges[:, None] * hazard), axis=0) / hazard
            weights = at_risk * self._followed(middles, dropout)[:, None] * points.weights
            outcome = replace(follow_up, values=np.tile(hazard, _PERIODS))
            found.append(Cases(outcome, weights.ravel()))
        return found

    def in_words(self) -> str:
        text = (
            f"The time to the event follows a Weibull model of shape {stated(self.shape)}, in "
            f"which a trial control with average covariates has the median {stated(self.median)}. "
            f"Subjects drop out at the rate {stated(self.dropout)}"
        )
        if self.treated_dropout is not None:
            text += f" ({stated(self.treated_dropout)} under treatment)"
        if self.competing:
            text += f", and have a competing event at the rate {stated(self.competing)}"
        if self.external_follow_up:
            text += f". External controls are followed until {stated(self.external_follow_up)}"
        which = "The trial's follow-up" if self.external_follow_up else "Follow-up"
        if self.follow_up is None:
            return f"{text}. {which} has no other end."
        first, last = stated(self.follow_up), stated(self.follow_up + self.accrual)
        when = f"a time spread evenly from {first} to {last}" if self.accrual else first
        return f"{text}. {which} ends at {when}."

    @classmethod
    def preparation_in_words(cls, endpoint: TimeToEvent) -> str:
        if not isinstance(endpoint, AtHorizon):
            return ""
        strata = f", by {listed(endpoint.censoring_strata)}" if endpoint.censoring_strata else ""
        return (
            "Pseudo-observations are made within the trial and within the external "
            f"controls{strata}{', and capped' if endpoint.cap else ''}."
        )

    @classmethod
    def truth_in_words(cls, endpoint: TimeToEvent) -> str:
        if isinstance(endpoint, AtHorizon):
            return super().truth_in_words(endpoint)
        strata = f", stratified by {listed(names)}" if (names := endpoint.strata_names()) else ""
        return (
            "the ratio that Cox's model without covariates would find in an endless trial with "
            f"this allocation and follow-up{strata},"
        )

    def _dropouts(self) -> tuple[float, float]:
        """The hazards of dropout with treatment and without."""
        return self.dropout if self.treated_dropout is None else self.treated_dropout, self.dropout

    def _followed(self, times: Floats, dropout: float) -> Floats:
        """The share who are still followed at these times, before the last follow-up ends."""
        followed = np.exp(-dropout * times)
        if self.accrual:
            followed *= np.minimum(1, ((self.follow_up or 0) - times) / self.accrual + 1)
        return followed

    def _weibull_scale(self, predictor: Floats) -> Floats:
        exponent = (predictor - math.log(math.log(2))) / self.shape
        # Far beyond any hazard ratio of interest; the limit only keeps the arithmetic finite.
        return self.median * np.exp(np.clip(exponent, -60, 60))

    def _risk_sets(self, endpoint: TimeToEvent, arms: list[Floats], weights: Floats) -> RiskSets:
        """The expected shares with an event and at risk over time, for the true hazard ratio.

        `arms` holds each arm's linear predictors in a population whose members have the `weights`.
        """
        scales = self._weibull_scale(np.concatenate(arms))
        # From where nobody has had the event to where everyone has, or follow-up has ended.
        last = scales.max() * 30 ** (1 / self.shape)
        last = min(last, (self.follow_up or math.inf) + self.accrual, endpoint.censored_at)
        edges = np.geomspace(min(scales.min(), last) * 1e-9 ** (1 / self.shape), last, _TIMES)
        middles, events, at_risk = np.sqrt(edges[1:] * edges[:-1]), [], []
        for predictor, dropout in zip(arms, self._dropouts(), strict=True):
            shares, means = _grouped(predictor, weights)
            hazards = (edges / self._weibull_scale(means)[:, None]) ** self.shape
            surviving = (shares[:, None] * np.exp(-hazards)).sum(axis=0)
            followed = self._followed(middles, dropout)
            events.append(-np.diff(surviving) * followed)
            at_risk.append((surviving[1:] + surviving[:-1]) / 2 * followed)
        return RiskSets(np.array(events), np.array(at_risk))


Generator = SurvivalGenerator


def _grouped(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weights and the means of narrow ranges of `values`."""
    group = np.searchsorted(np.linspace(values.min(), values.max(), _RISK_GROUPS), values)
    totals, sums = np.bincount(group, weights), np.bincount(group, weights * values)
    return totals[totals > 0] / len(values), sums[totals > 0] / totals[totals > 0]


def _incidence(hazard: Floats, shape: float, competing: float) -> Floats:
    """The risk by the horizon, from both cumulative hazards there.

    The event must precede the horizon and the competing event, over whose time this averages.
    """
    risk = -np.expm1(-hazard) * math.exp(-competing)
    for node, weight in zip(*scipy.special.roots_sh_legendre(48), strict=True):
        risk -= weight * competing * math.exp(-competing * node) * np.expm1(-hazard * node**shape)
    return risk
