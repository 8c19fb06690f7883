"""The earlier visits of a simulated outcome that is derived from repeated measures."""

import math
from typing import Any, Self

import numpy as np
import scipy  # It loads its parts on first use, and a scenario's keys need none.
from pydantic import Field

from regfrt import streams
from regfrt.spec.base import Section
from regfrt.support.arrays import Floats
from regfrt.support.numbers import percent, stated

SOURCE = "(visits)"
"""The name of the repeated measures from which a simulated endpoint is derived."""


class Measurements(Section):
    """Normal measurements with one mean and variance. The outcome is derived from the last."""

    count: int = Field(ge=2, le=20)
    """The number of visits."""
    autocorrelation: float = Field(default=0.6, ge=0, lt=1)
    """The correlation of adjacent visits. Visits k places apart have its kth power."""
    dropout: float = Field(default=0, ge=0, le=0.9)
    """The probability of having left by the last visit, for one whose values stay at 0."""
    treated_dropout: float | None = Field(default=None, ge=0, le=0.9)
    """The probability of having left under treatment, if it differs."""
    dropout_slope: float = 0
    """What each standard deviation of the last value seen adds to the log odds of leaving."""

    def endpoints(self, name: str, keys: dict[str, Any], **limit: float) -> dict[str, Any]:
        """The spec keys of these measurements, and of an endpoint `name` derived from the last."""
        visits = {"column": SOURCE, "visits": list(range(1, self.count + 1))}
        own = {key: value for key, value in keys.items() if key != "column"}
        return {
            name: own | {"from": {"endpoint": SOURCE, "visit": self.count, **limit}},
            SOURCE: {"type": "repeated_measures", "label": "Measurements", **visits},
        }

    def leaving(self, dropout: float | None) -> Self:
        """These measurements with another probability of `dropout`, if that is given."""
        return self if dropout is None else self.model_copy(update={"dropout": dropout})

    def drawn(self, means: Floats, last: Floats, chance: float) -> Floats:
        """(subjects, visits) the values around `means`, in standard deviations; NaN after leaving.

        `last` is the noise of the last visit. The uniform number `chance` seeds all other numbers.
        """
        chances = streams.uniforms(int(chance * 2**53), "visits", range(2 * self.count), len(last))
        noise, fresh = [last], math.sqrt(1 - self.autocorrelation**2)
        for earlier in scipy.special.ndtri(np.maximum(chances[1 : self.count], 2.0**-54)):
            noise.insert(0, self.autocorrelation * noise[0] + fresh * earlier)
        values, each = means + np.array(noise), 1 - (1 - self.dropout) ** (1 / (self.count - 1))
        hazards = scipy.special.expit(scipy.special.logit(each) + self.dropout_slope * values[:-1])
        values[1:][(chances[self.count + 1 :] < hazards).cumsum(axis=0) > 0] = np.nan
        return np.asarray(values.T)

    def in_words(self) -> str:
        treated = self.leaving(self.treated_dropout).dropout
        return (
            f"the last of {self.count} normal measurements with the autocorrelation "
            f"{stated(self.autocorrelation)}, by which {percent(treated)} of the treated and "
            f"{percent(self.dropout)} of the controls would leave at the value 0, where each "
            f"standard deviation of the last value seen adds {stated(self.dropout_slope)} to the "
            "log odds of leaving; the true effect is as if nobody left, even under a reference"
        )
