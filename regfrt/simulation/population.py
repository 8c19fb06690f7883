"""What a source of simulated subjects must provide."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from regfrt import streams
from regfrt.data.outcome import Outcome
from regfrt.support.arrays import Flags, Floats, Integers

_LINKS = {"risk_ratio": math.log, "odds_ratio": lambda risk: math.log(risk / (1 - risk))}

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
    control: Outcome
    """(subjects,) as it would be collected without treatment."""
    treated: Outcome
    """(trial,) the same with treatment."""
    prognosis: Callable[[], Floats] | None = None
    """Gives (trial,) the true prognostic score, where it is known."""


class Drawn(NamedTuple):
    """One replicate's subjects, as far as all parametric generators make them alike."""

    control: Floats
    """(subjects,) the linear predictor without treatment."""
    treated: Floats
    """(trial,) the same with treatment."""
    dice: Dice

    def uniforms(self, purpose: str) -> Floats:
        """(subjects,) a subject's number is the same under either arm."""
        trial = len(self.treated)
        return self.dice.uniforms_by_source(purpose, trial, len(self.control) - trial)


class Points(NamedTuple):
    """Many points that stand for the trial's population, to integrate over."""

    arms: list[Floats]
    """The linear predictor with treatment and without."""
    weights: Floats
    covariates: dict[str, Floats]
    strata: Integers
    """Codes of the design's."""

    def mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.weights))


class Population(Protocol):
    def draw(self, dice: Dice, trial: int, effect: float, biases: Floats) -> Sample:
        """`trial` subjects, and an external one for each of the hidden `biases`."""

    def true_means(self, effect: float, among: Among = everyone) -> tuple[float, float]:
        """The endpoint's mean in the trial's population, with treatment and without."""

    def true_effect(
        self, effect: float, among: Among, measure: str, sizes: tuple[int, int]
    ) -> float:
        """On the scale of the estimate. `sizes` are the numbers of treated and control subjects."""


def contrast(means: tuple[float, float], measure: str) -> float:
    """Of the treated and the control mean: a ratio as its logarithm."""
    treated, control = map(_LINKS.get(measure, float), means)
    return 0.0 if math.isclose(treated, control, rel_tol=1e-12) else treated - control
