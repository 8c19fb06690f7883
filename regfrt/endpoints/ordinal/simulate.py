"""Simulated ordinal outcomes."""

from typing import Any, Literal

import numpy as np
import scipy  # It loads its parts on first use, and a scenario's keys need none.

from regfrt.data.outcome import Outcome
from regfrt.endpoints.hierarchical.simulate import Graded, OfWins
from regfrt.endpoints.ordinal.spec import OrdinalEndpoint
from regfrt.simulation.generators import Chances
from regfrt.simulation.population import Cases, Points
from regfrt.support.arrays import Floats


class OrdinalGenerator(OfWins):
    """Proportional odds: the linear predictor is added to the log odds of a better level."""

    type: Literal["ordinal"]
    probabilities: Chances
    """The probability of each level, the worst first, for a trial control with average
    covariates."""

    scale = "log odds"

    @property
    def _scale(self) -> Graded:
        return Graded(probabilities=self.probabilities)

    def in_a_spec(self, name: str, keys: dict[str, Any]) -> dict[str, dict[str, Any]]:
        return {name: keys | self._scale.keys_of(keys["column"])}

    def noises(self) -> int:
        return 1

    def subjects(self, endpoint: OrdinalEndpoint, predictor: Floats, chances: Floats) -> Outcome:
        return self._scale.outcome(predictor, chances[0], chances[0])

    def cases(self, endpoint: OrdinalEndpoint, points: Points) -> list[Cases]:
        cuts = scipy.special.logit(np.cumsum(self.probabilities)[:-1])
        levels = Outcome.of(np.repeat(np.arange(len(cuts) + 1.0), len(points.weights)))
        at_most = (scipy.special.expit(cuts[:, None] - arm) for arm in points.arms)
        chances = (np.diff(arm, axis=0, prepend=0, append=1) for arm in at_most)
        return [Cases(levels, (arm * points.weights).ravel()) for arm in chances]

    def in_words(self) -> str:
        return f"The outcome has {self._scale.in_words()}."


Generator = OrdinalGenerator
