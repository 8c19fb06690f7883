"""One cell of a scenario, and what is true in it."""

import math
from dataclasses import dataclass

from regfrt.simulation.population import Population
from regfrt.simulation.scenario import Cell, Scenario, SimulatedEndpoint
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis

OUTCOME = "(outcome)"
"""The name of the one endpoint."""

_LINKS = {
    "risk_ratio": math.log,
    "odds_ratio": lambda risk: math.log(risk / (1 - risk)),
}


@dataclass(frozen=True)
class Setting:
    """All that a worker needs to simulate one cell."""

    scenario: Scenario
    spec: Spec
    """The spec under which a real trial with these variables would be analysed."""
    endpoint: SimulatedEndpoint
    population: Population
    cell: Cell
    true_means: tuple[float, float]
    """With treatment and without."""

    def true_effect(self, analysis: Analysis) -> float:
        """On the scale of the estimate: a ratio as its logarithm."""
        treated, control = map(_LINKS.get(str(analysis.measure), float), self.true_means)
        return 0.0 if math.isclose(treated, control, rel_tol=1e-12) else treated - control

    def null_holds(self, analysis: Analysis) -> bool:
        truth, rounding = self.true_effect(analysis), 1e-12 * max(map(abs, self.true_means))
        return math.isclose(truth, analysis.null, abs_tol=rounding)
