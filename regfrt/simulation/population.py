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
"""A function that picks subjects by their covariates."""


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
        """The external subjects' random numbers: those of the first replicate that shares them."""
        return Dice(self.seed, self.replicate - self.replicate % self.trials_per_registry)

    def uniforms(self, purpose: str, size: int) -> Floats:
        """Uniform numbers strictly between 0 and 1, so that every quantile function is finite."""
        values = streams.uniforms(self.seed, f"simulated-{purpose}", [self.replicate], size)[0]
        return np.maximum(values, 2.0**-54)

    def uniforms_by_source(self, purpose: str, trial: int, external: int) -> Floats:
        """A uniform number for each subject. The external ones ignore the trial's size."""
        outside = self.registry.uniforms(f"external-{purpose}", external)
        return np.concatenate([self.uniforms(f"trial-{purpose}", trial), outside])

    def child_seed(self, purpose: str) -> int:
        return streams.child_seed(self.seed, f"simulated-{purpose}", self.replicate)


@dataclass(frozen=True)
class Sample:
    """Subjects before randomization: the trial in order of enrolment, then the external ones."""

    covariates: dict[str, Floats]
    """Each covariate's values (subjects,); a categorical one's are the numbers of its levels."""
    control: Outcome
    """Every subject's outcome (subjects,), as it would be collected without treatment."""
    treated: Outcome
    """The trial subjects' outcomes (trial,), as they would be collected with treatment."""
    prognosis: Callable[[], Floats] | None = None
    """A function that gives the true prognostic score (trial,), where it is known."""


class Drawn(NamedTuple):
    """One replicate's linear predictors and random numbers, from which outcomes are made."""

    control: Floats
    """Every subject's linear predictor (subjects,) without treatment."""
    treated: Floats
    """The trial subjects' linear predictor (trial,) with treatment."""
    dice: Dice

    def uniforms(self, purpose: str) -> Floats:
        """A uniform number for each subject (subjects,), which is the same under either arm."""
        trial = len(self.treated)
        return self.dice.uniforms_by_source(purpose, trial, len(self.control) - trial)


class Points(NamedTuple):
    """Many points that stand for the trial's population, to integrate over."""

    arms: list[Floats]
    """The linear predictor with treatment and without."""
    weights: Floats
    covariates: dict[str, Floats]
    strata: Integers
    """Each point's stratum of the randomization design, as a code."""

    def mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.weights))


class Cases(NamedTuple):
    """Weighted outcomes that stand for one arm of an endless trial.

    They run through the population's members once or several times. An event may be a fraction.
    """

    outcome: Outcome
    weights: Floats


class Population(Protocol):
    def draw(self, dice: Dice, trial: int, effect: float, biases: Floats) -> Sample:
        """Draw `trial` subjects, and an external one for each of the hidden `biases`."""

    def true_means(self, effect: float, among: Among = everyone) -> tuple[float, float]:
        """The endpoint's mean in the trial's population, with treatment and without."""

    def true_effect(
        self, effect: float, among: Among, measure: str, sizes: tuple[int, int], versus: float = 0
    ) -> float:
        """The true effect on the estimate's scale, for `sizes` treated and control subjects.

        `versus` is the effect of the arm that serves as the control.
        """

    def endless(
        self, effect: float, among: Among, versus: float
    ) -> tuple[dict[str, Floats], list[Cases]]:
        """The covariates of the population's members, and their cases under each arm."""


def contrast(means: tuple[float, float], measure: str) -> float:
    """The contrast of the treated and the control mean: their difference, or a log ratio."""
    treated, control = map(_LINKS.get(measure, float), means)
    return 0.0 if math.isclose(treated, control, rel_tol=1e-12) else treated - control
