"""Subjects drawn with replacement from real external data."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from regfrt.data.survival import KaplanMeier, kaplan_meier
from regfrt.engine import Flags, Floats, Integers
from regfrt.simulation.population import Dice, Sample
from regfrt.simulation.scenario import SimulatedEndpoint


@dataclass(frozen=True)
class Pool:
    """The subjects drawn from. Effect and hidden bias are imposed on their outcomes."""

    endpoint: SimulatedEndpoint
    covariates: dict[str, Floats]
    outcome: Floats
    """For a time to event, the time of follow-up."""
    event: Flags | None = None

    def draw(self, dice: Dice, trial: int, effect: float, biases: Floats) -> Sample:
        def uniforms(purpose: str) -> Floats:
            return dice.uniforms_by_source(purpose, trial, len(biases))

        rows = (uniforms("rows") * len(self.outcome)).astype(np.int64)
        outcome, chance, censoring = self.outcome[rows], uniforms("outcome"), None
        if self.event is not None:
            outcome = self._event_times(self.event, rows, chance)
            censoring = _quantiles(kaplan_meier(self.outcome, ~self.event), uniforms("dropout"))
        return Sample(
            covariates={name: values[rows] for name, values in self.covariates.items()},
            control=self._shifted(outcome, np.append(np.zeros(trial), -biases), chance),
            treated=self._shifted(outcome[:trial], np.full(trial, effect), chance[:trial]),
            censoring=censoring,
        )

    def true_means(self, effect: float) -> tuple[float, float]:
        return self._mean(effect), self._mean(0)

    def _mean(self, shift: float) -> float:
        if self.event is None:
            mean = math.fsum(self.outcome.tolist()) / len(self.outcome)
            binary = self.endpoint.type == "binary"
            return float(special.expit(special.logit(mean) + shift)) if binary else mean + shift
        curve = kaplan_meier(self.outcome * math.exp(shift), self.event)
        measure = curve.restricted_mean if self.endpoint.type == "rmst" else curve.survival_at
        return measure(self.endpoint.required_horizon)

    def _shifted(self, outcome: Floats, shift: Floats, chance: Floats) -> Floats:
        """Add `shift` to the outcomes, to their log times, or to the log odds of their mean."""
        if self.endpoint.type == "continuous":
            return outcome + shift
        if self.endpoint.traits.timed:
            return outcome * np.exp(shift)
        # Just enough subjects change outcome, in one direction, to give the new risk.
        odds = special.logit(self.outcome.mean())
        old, new = special.expit(odds), special.expit(odds + shift)
        changes = chance < np.where(outcome == 1, (old - new) / old, (new - old) / (1 - old))
        return np.where(changes, 1 - outcome, outcome)

    def _event_times(self, event: Flags, rows: Integers, chance: Floats) -> Floats:
        """A censored subject's time is drawn from the rest of the Kaplan-Meier curve.

        The times then follow that curve exactly, and can be censored anew whatever the arm.
        """
        curve, times = kaplan_meier(self.outcome, event), self.outcome[rows]
        surviving = curve.survival[np.searchsorted(curve.time, times)]
        return np.where(event[rows], times, _quantiles(curve, chance * surviving))


def _quantiles(curve: KaplanMeier, levels: Floats) -> Floats:
    """When the curve falls below each level; infinite where it never does."""
    return np.append(curve.time, np.inf)[np.searchsorted(-curve.survival, -levels, side="right")]
