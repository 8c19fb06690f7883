"""The `interim` section: when the data are looked at, and how alpha is spent."""

import math
from itertools import pairwise
from statistics import NormalDist
from typing import Literal

from pydantic import Field, field_validator

from regfrt.spec.base import Section


class PowerFamily(Section):
    """Kim and DeMets's spending function."""

    power: float = Field(gt=0, le=10)
    """The share of alpha spent is the information fraction to this power."""


Spending = Literal["obrien_fleming", "pocock"] | PowerFamily


def alpha_spent(spending: Spending, level: float, information: float, sides: int) -> float:
    """The type I error spent by this information fraction; half on each side if two-sided."""
    if information >= 1 or not level or not information:
        return level * min(information, 1)
    if isinstance(spending, PowerFamily):
        return float(level * information**spending.power)
    if spending == "pocock":
        return level * math.log1p((math.e - 1) * information)
    return sides * math.erfc(-NormalDist().inv_cdf(level / sides / 2) / math.sqrt(2 * information))


class Futility(Section):
    """A non-binding rule for stopping the trial because the primary analysis is unlikely to
    reject."""

    conditional_power: float = Field(gt=0, lt=1)
    """The rule is met if the conditional power is below this."""
    analysis: str | None = None
    """The analysis whose estimate is assumed for the rest of the trial. It may use the external
    controls in any way. Defaults to the primary one."""


class Interim(Section):
    """Group sequential looks, with boundaries from the randomization distribution."""

    information: Literal["events", "subjects"]
    """What is counted for the primary analysis, over all analysed arms: the events, or the subjects
    who have an outcome."""
    planned: int = Field(ge=2)
    """The number of events or subjects at the last look."""
    looks: list[float] = Field(min_length=2, max_length=10)
    """The share of `planned` at which each look is due. The last is 1."""
    spending: Spending = "obrien_fleming"
    """The alpha spending function: of O'Brien and Fleming's or Pocock's type, or `{power: P}`."""
    futility: Futility | None = None
    """A rule for futility."""

    @field_validator("looks")
    @classmethod
    def _rising_to_one(cls, looks: list[float]) -> list[float]:
        if looks[-1] != 1 or any(early >= late for early, late in pairwise([0, *looks])):
            raise ValueError("the fractions must rise from above 0 to 1, as in [0.5, 0.75, 1]")
        return looks

    def due(self, look: int) -> int:
        """The number of events or subjects at which a look, counted from 1, is planned."""
        return math.ceil(self.looks[look - 1] * self.planned - 1e-9)
