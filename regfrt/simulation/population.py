"""What a source of simulated subjects must provide."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from regfrt import streams
from regfrt.data.survival import cell_codes
from regfrt.support.arrays import Flags, Floats

Among = Callable[[Mapping[str, Floats]], Flags | bool]
"""Picks subjects by their covariates."""


def everyone(covariates: Mapping[str, Floats]) -> bool:
    return True


@dataclass(frozen=True)
class Dice:
    """The random numbers of one replicate. They are the same in every cell of the grid."""

    seed: int
    replicate: int
    trials_per_registry: int = 1

    @property
    def registry(self) -> "Dice":
        """Those of the external subjects: of the first replicate that has the same ones."""
        return Dice(self.seed, self.replicate - self.replicate % self.trials_per_registry)

    def uniforms(self, purpose: str, size: int) -> Floats:
        """Numbers strictly between 0 and 1, so that every quantile function is finite."""
        values = streams.uniforms(self.seed, f"simulated-{purpose}", [self.replicate], size)[0]
        return np.maximum(values, 2.0**-54)

    def uniforms_by_source(self, purpose: str, trial: int, external: int) -> Floats:
        """A number for each subject. A larger trial leaves the external ones as they were."""
        outside = self.registry.uniforms(f"external-{purpose}", external)
        return np.concatenate([self.uniforms(f"trial-{purpose}", trial), outside])

    def child_seed(self, purpose: str) -> int:
        return streams.child_seed(self.seed, f"simulated-{purpose}", self.replicate)


@dataclass(frozen=True)
class Sample:
    """Subjects before randomization: the trial in order of enrolment, then the external ones."""

    covariates: dict[str, Floats]
    """(subjects,) each; a categorical covariate as the number of its level."""
    control: Floats
    """(subjects,) the outcome, or the time to the event, without treatment."""
    treated: Floats
    """(trial,) the same with treatment."""
    censoring: Floats | None = None
    """(subjects,) when follow-up ends, for a time to event."""
    treated_censoring: Floats | None = None
    """(trial,) the same with treatment, if it differs."""
    competing: Floats | None = None
    """(subjects,) the time to a competing event."""
    prognosis: Callable[[], Floats] | None = None
    """Gives (trial,) the true prognostic score, where it is known."""


class RiskSets(NamedTuple):
    """Shares of the trial's population at each of many times, with treatment and without."""

    events: Floats
    """(2, times) seen to have the event."""
    at_risk: Floats
    """(2, times)"""

    @classmethod
    def joined(cls, parts: Iterable["RiskSets"]) -> "RiskSets":
        return cls(*map(np.hstack, zip(*parts, strict=True)))


class Population(Protocol):
    def draw(self, dice: Dice, trial: int, effect: float, biases: Floats) -> Sample:
        """`trial` subjects, and an external one for each of the hidden `biases`."""

    def true_means(self, effect: float, among: Among = everyone) -> tuple[float, float]:
        """The endpoint's mean in the trial's population, with treatment and without."""

    def risk_sets(self, effect: float, among: Among, strata: list[str]) -> RiskSets:
        """What Cox's model would see of an endless trial: stratum after stratum."""


def by_stratum(covariates: Mapping[str, Floats], strata: list[str], size: int) -> list[Flags]:
    codes = cell_codes((covariates[name] for name in strata), size)
    return [codes == code for code in range(codes.max() + 1)]
