"""What a source of simulated subjects must provide."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from regfrt import streams
from regfrt.engine import Floats


@dataclass(frozen=True)
class Dice:
    """The random numbers of one replicate. They are the same in every cell of the grid."""

    seed: int
    replicate: int

    def uniforms(self, purpose: str, size: int) -> Floats:
        """Numbers strictly between 0 and 1, so that every quantile function is finite."""
        values = streams.uniforms(self.seed, f"simulated-{purpose}", [self.replicate], size)[0]
        return np.maximum(values, 2.0**-54)

    def uniforms_by_source(self, purpose: str, trial: int, external: int) -> Floats:
        """A number for each subject. A larger trial leaves the external ones as they were."""
        parts = (("trial", trial), ("external", external))
        return np.concatenate([self.uniforms(f"{name}-{purpose}", size) for name, size in parts])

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


class Population(Protocol):
    def draw(self, dice: Dice, trial: int, effect: float, biases: Floats) -> Sample:
        """`trial` subjects, and an external one for each of the hidden `biases`."""

    def true_means(self, effect: float) -> tuple[float, float]:
        """The endpoint's mean in the trial's population, with treatment and without."""
