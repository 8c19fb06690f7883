"""Simulated continuous outcomes."""

import math
from typing import Literal, Self

import numpy as np
import scipy  # It loads its parts on first use, and a scenario's keys need none.
from pydantic import Field, model_validator

from regfrt.data.outcome import Outcome
from regfrt.endpoints.continuous.spec import ContinuousEndpoint
from regfrt.simulation.generators import Parametric
from regfrt.simulation.population import Dice, Drawn
from regfrt.simulation.resampling import Pool
from regfrt.spec.base import added
from regfrt.spec.endpoint import Endpoint
from regfrt.support.arrays import Flags, Floats, Integers
from regfrt.support.numbers import stated

ON_THE_LOG_SCALE = (
    "The simulated outcome is the natural logarithm of the measured one. Its mean, its standard "
    "deviation, the effect and the hidden bias are all on that scale."
)


class Resampled(Pool):
    scale = "outcome"

    @classmethod
    def why_not(cls, simulated: Endpoint, described: Endpoint) -> str | None:
        if simulated.logged == described.logged:
            return None
        return "the simulated and the resampled endpoint differ in `transform`. Make them agree."

    def shifted(self, dice: Dice, group: str, rows: Integers, shifts: Floats) -> Outcome:
        return Outcome.of(self.outcome.values[rows] + shifts)

    def mean(self, shift: float, rows: Flags) -> float:
        return math.fsum(self.outcome.values[rows].tolist()) / int(rows.sum()) + shift


class ContinuousGenerator(Parametric):
    """A continuous outcome: the linear predictor plus noise."""

    type: Literal["continuous"]
    mean: float = 0
    """The mean outcome of the trial's controls."""
    sd: float = Field(default=1, gt=0)
    """The standard deviation of the noise in the trial."""
    treated_sd: float | None = added(gt=0)
    """The standard deviation under treatment, if it differs. The effect is then not constant."""
    external_sd: float | None = Field(default=None, gt=0)
    """The standard deviation among the external controls. Defaults to `sd`."""
    skewness: float = Field(default=0, ge=-10, le=10)
    """0 gives normal noise; another value a centred gamma distribution with that skewness."""

    scale = "outcome"
    logarithmic = False
    pool = Resampled

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.external_sd = self.external_sd or self.sd
        return self

    def outcomes(self, endpoint: ContinuousEndpoint, drawn: Drawn) -> tuple[Outcome, Outcome]:
        noise, trial = standard_noise(drawn.uniforms("outcome"), self.skewness), len(drawn.treated)
        spread = np.where(np.arange(len(noise)) < trial, self.sd, self.external_sd or self.sd)
        return (
            Outcome.of(self.mean + drawn.treated + (self.treated_sd or self.sd) * noise[:trial]),
            Outcome.of(self.mean + drawn.control + spread * noise),
        )

    def expected(self, endpoint: ContinuousEndpoint, predictor: Floats) -> Floats:
        return self.mean + predictor

    def in_words(self) -> str:
        noise, spread = noise_in_words(self.skewness), stated(self.sd)
        if self.treated_sd:
            spread += f" ({stated(self.treated_sd)} under treatment)"
        return (
            f"The outcome is linear in the covariates, with the mean {stated(self.mean)} among "
            f"trial controls. It has {noise}, whose standard deviation is {spread} in the trial "
            f"and {stated(self.external_sd or self.sd)} outside it."
        )

    @classmethod
    def preparation_in_words(cls, endpoint: Endpoint) -> str:
        return ON_THE_LOG_SCALE * endpoint.logged


Generator = ContinuousGenerator


def noise_in_words(skewness: float) -> str:
    return f"gamma noise of skewness {stated(skewness)}" if skewness else "normal noise"


def standard_noise(chance: Floats, skewness: float) -> Floats:
    """Quantiles of a distribution with mean 0 and variance 1."""
    if abs(skewness) < 1e-4:
        return scipy.special.ndtri(chance)
    shape = 4 / skewness**2
    return skewness / 2 * (scipy.special.gammaincinv(shape, chance) - shape)
