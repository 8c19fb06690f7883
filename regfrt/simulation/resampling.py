"""Subjects drawn from real external data."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from regfrt.data.survival import KaplanMeier, kaplan_meier
from regfrt.simulation.population import Among, Dice, RiskSets, Sample, by_stratum, everyone
from regfrt.simulation.scenario import SimulatedEndpoint
from regfrt.support.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Pool:
    """The subjects drawn from. Effect and hidden bias are imposed on their outcomes."""

    endpoint: SimulatedEndpoint
    covariates: dict[str, Floats]
    outcome: Floats
    """For a time to event, the time of follow-up."""
    event: Flags | None = None
    replacement: bool = True
    registry: "Pool | None" = None
    """Supplies the external controls, if this pool is for the trial alone."""

    def only(self, rows: Flags) -> "Pool":
        return replace(
            self,
            covariates={name: values[rows] for name, values in self.covariates.items()},
            outcome=self.outcome[rows],
            event=None if self.event is None else self.event[rows],
        )

    def draw(self, dice: Dice, trial: int, effect: float, biases: Floats) -> Sample:
        registry = self.registry or self
        outside = registry._rows(dice.registry, "external", len(biases))
        inside = self._rows(dice, "trial", trial, None if self.registry else outside)
        own = self._subjects(dice, "trial", inside, np.zeros(trial), effect)
        others = registry._subjects(dice.registry, "external", outside, -biases, 0)
        return Sample(
            covariates={
                name: np.append(values, others.covariates[name])
                for name, values in own.covariates.items()
            },
            control=np.append(own.control, others.control),
            treated=own.treated,
            censoring=None
            if own.censoring is None or others.censoring is None
            else np.append(own.censoring, others.censoring),
        )

    def true_means(self, effect: float, among: Among = everyone) -> tuple[float, float]:
        rows = self._among(among)
        return self._mean(effect, rows), self._mean(0, rows)

    def risk_sets(self, effect: float, among: Among, strata: list[str]) -> RiskSets:
        groups, rows = by_stratum(self.covariates, strata, len(self.outcome)), self._among(among)
        return RiskSets.joined(self._risk_sets(effect, rows & group) for group in groups)

    def _risk_sets(self, effect: float, rows: Flags) -> RiskSets:
        assert self.event is not None
        times, masses = self._event_masses(self.event, rows)
        arms = times * math.exp(effect), times
        every, followed = np.union1d(*arms), kaplan_meier(self.outcome, ~self.event)
        events = np.array(
            [np.bincount(every.searchsorted(arm), masses, len(every)) for arm in arms]
        )
        at_risk = np.cumsum(events[:, ::-1], axis=1)[:, ::-1]
        kept = np.append(1, followed.survival)[np.searchsorted(followed.time, every)]
        return RiskSets((events * kept)[:, :-1], (at_risk * kept)[:, :-1])

    def _rows(self, dice: Dice, group: str, size: int, taken: Integers | None = None) -> Integers:
        if self.replacement:
            return (dice.uniforms(f"{group}-rows", size) * len(self.outcome)).astype(np.int64)
        keys = dice.uniforms(f"{group}-rows", len(self.outcome))
        if taken is not None:
            keys[taken] = np.inf
        return np.argsort(keys, kind="stable")[:size]

    def _subjects(
        self, dice: Dice, group: str, rows: Integers, shifts: Floats, effect: float
    ) -> Sample:
        outcome, chance = self.outcome[rows], dice.uniforms(f"{group}-outcome", len(rows))
        censoring = None
        if self.event is not None:
            outcome = self._event_times(self.event, rows, chance)
            levels = dice.uniforms(f"{group}-dropout", len(rows))
            censoring = _quantiles(kaplan_meier(self.outcome, ~self.event), levels)
        return Sample(
            covariates={name: values[rows] for name, values in self.covariates.items()},
            control=self._shifted(outcome, shifts, chance),
            treated=self._shifted(outcome, np.full(len(rows), effect), chance),
            censoring=censoring,
        )

    def _among(self, among: Among) -> Flags:
        return np.ones(len(self.outcome), bool) & among(self.covariates)

    def _mean(self, shift: float, rows: Flags) -> float:
        if self.event is not None:
            times, masses = self._event_masses(self.event, rows)
            times, horizon = times * math.exp(shift), self.endpoint.required_horizon
            values = (
                times > horizon if self.endpoint.traits.probability else np.minimum(times, horizon)
            )
            return float(np.average(values, weights=masses))
        mean = math.fsum(self.outcome[rows].tolist()) / int(rows.sum())
        if not self.endpoint.traits.binary:
            return mean + shift
        lost, gained = self._switching(np.array(shift))
        return mean - mean * max(float(lost), 0) + (1 - mean) * max(float(gained), 0)

    def _shifted(self, outcome: Floats, shift: Floats, chance: Floats) -> Floats:
        """Add `shift` to the outcomes, to their log times, or to the log odds of their mean."""
        if self.event is not None:
            return outcome * np.exp(shift)
        if not self.endpoint.traits.binary:
            return outcome + shift
        changes = chance < np.where(outcome == 1, *self._switching(shift))
        return np.where(changes, 1 - outcome, outcome)

    def _switching(self, shift: Floats) -> tuple[Floats, Floats]:
        """The chances that an event is lost or gained: just enough to give the shifted risk."""
        odds = special.logit(self.outcome.mean())
        old, new = special.expit(odds), special.expit(odds + shift)
        return (old - new) / old, (new - old) / (1 - old)

    def _event_times(self, event: Flags, rows: Integers, chance: Floats) -> Floats:
        """A censored subject's time is drawn from the rest of the Kaplan-Meier curve.

        The times then follow that curve exactly, and can be censored anew whatever the arm.
        """
        curve, times = kaplan_meier(self.outcome, event), self.outcome[rows]
        surviving = curve.survival[np.searchsorted(curve.time, times)]
        return np.where(event[rows], times, _quantiles(curve, chance * surviving))

    def _event_masses(self, event: Flags, rows: Flags) -> tuple[Floats, Floats]:
        """The times of `_event_times`, the last infinite, and how many of `rows` get each."""
        curve = kaplan_meier(self.outcome, event)
        place, times = np.searchsorted(curve.time, self.outcome), len(curve.time) + 1
        censored = place[rows & ~event]
        passed_on = np.cumsum(np.bincount(censored + 1, 1 / curve.survival[censored], times))
        falls = -np.diff(curve.survival, prepend=1, append=0)
        masses = np.bincount(place[rows & event], minlength=times) + passed_on * falls
        return np.append(curve.time, np.inf), masses


def _quantiles(curve: KaplanMeier, levels: Floats) -> Floats:
    """When the curve falls below each level; infinite where it never does."""
    return np.append(curve.time, np.inf)[np.searchsorted(-curve.survival, -levels, side="right")]
