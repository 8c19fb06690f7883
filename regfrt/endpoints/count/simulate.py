"""Simulated counts."""

import math
from typing import Literal

import numpy as np
import scipy  # It loads its parts on first use, and a scenario's keys need none.
from pydantic import Field

from regfrt.endpoints.count.outcome import Counts
from regfrt.endpoints.count.spec import LARGEST, CountEndpoint
from regfrt.simulation.generators import Parametric
from regfrt.simulation.population import Drawn, Points, contrast
from regfrt.support.arrays import Floats
from regfrt.support.numbers import percent, stated

_SHORTEST = 0.05


class CountGenerator(Parametric):
    """Negative binomial counts: the linear predictor is the logarithm of the rate."""

    type: Literal["count"]
    rate: float = Field(gt=0, le=1000)
    """The mean count, over the whole follow-up, of a trial control with average covariates."""
    dispersion: float = Field(default=0, ge=0, le=100)
    """k in the variance m + km², given the covariates. 0 gives Poisson counts."""
    dropout: float = Field(default=0, ge=0, le=1)
    """The share who leave early, evenly between a twentieth of the follow-up and its end."""

    scale = "log rate"

    def outcomes(self, endpoint: CountEndpoint, drawn: Drawn) -> tuple[Counts, Counts]:
        leaving, chance = drawn.uniforms("dropout"), drawn.uniforms("outcome")
        exposure = _SHORTEST + (1 - _SHORTEST) * np.minimum(leaving / max(self.dropout, 1e-300), 1)
        frailty = np.ones(len(chance))
        if self.dispersion > 1e-9:
            shape = 1 / self.dispersion
            frailty = scipy.special.gammaincinv(shape, drawn.uniforms("frailty")) / shape

        def counted(predictor: Floats) -> Counts:
            size = len(predictor)
            means = self.expected(endpoint, predictor) * (frailty * exposure)[:size]
            counts = scipy.stats.poisson.ppf(chance[:size], np.minimum(means, LARGEST / 2))
            return Counts(counts, np.zeros(size, bool), exposure=exposure[:size])

        return counted(drawn.treated), counted(drawn.control)

    def expected(self, endpoint: CountEndpoint, predictor: Floats) -> Floats:
        return self.rate * np.exp(predictor)

    def true_effect(
        self, endpoint: CountEndpoint, points: Points, measure: str, sizes: tuple[int, int]
    ) -> float:
        treated, control = map(math.log, self.true_means(endpoint, points))
        return contrast((treated, control), "difference")

    def in_words(self) -> str:
        return (
            f"Counts are negative binomial with the dispersion {stated(self.dispersion)}. A trial "
            f"control with average covariates has {stated(self.rate)} events in the whole "
            f"follow-up, which {percent(self.dropout)} of the subjects leave early, at random."
        )


Generator = CountGenerator
