"""One cell of a scenario, and what is true in it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from regfrt.analysis.subjects import Subjects
from regfrt.errors import SpecError
from regfrt.simulation.population import Population
from regfrt.simulation.scenario import Cell, Scenario, SimulatedEndpoint
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats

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
    true_means: dict[str | None, tuple[float, float]]
    """With treatment and without: in each subgroup, and under None in the whole trial."""

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        spec: Spec,
        endpoint: SimulatedEndpoint,
        population: Population,
        cell: Cell,
    ) -> Self:
        means = {
            subgroup: population.true_means(cell.effect, partial(_belongs, spec, analysis))
            for subgroup, analysis in {one.subgroup: one for one in spec.analyses}.items()
        }
        return cls(scenario, spec, endpoint, population, cell, means)

    def true_effect(self, analysis: Analysis) -> float:
        """On the scale of the estimate: a ratio as its logarithm."""
        link = _LINKS.get(str(analysis.measure), float)
        treated, control = map(link, self.true_means[analysis.subgroup])
        return 0.0 if math.isclose(treated, control, rel_tol=1e-12) else treated - control

    def null_holds(self, analysis: Analysis) -> bool:
        rounding = 1e-12 * max(map(abs, self.true_means[analysis.subgroup]))
        return math.isclose(self.true_effect(analysis), analysis.null, abs_tol=rounding)

    def rejection_is_wrong(self, analysis: Analysis) -> bool:
        """Whether the null holds or, for a one-sided test, the truth lies on its far side."""
        side = {"two_sided": 0, "greater": 1, "less": -1}[self.spec.inference.alternative]
        return self.null_holds(analysis) or side * (self.true_effect(analysis) - analysis.null) < 0


def question(analysis: Analysis) -> tuple[object, ...]:
    """Analyses that agree in this estimate the same quantity and test the same hypothesis."""
    return analysis.subgroup, analysis.measure, analysis.null


def _belongs(spec: Spec, analysis: Analysis, covariates: Mapping[str, Floats]) -> Flags | bool:
    if analysis.subgroup is None:
        return True
    subgroup = spec.subgroups[analysis.subgroup]
    everyone = np.ones(len(covariates[subgroup.covariate]), bool)
    found = Subjects(everyone, np.zeros(0, np.int64), dict(covariates), {}).in_subgroup(
        spec, analysis
    )
    if not found.any():
        raise SpecError(f"No simulated subject can belong to the subgroup {analysis.subgroup!r}.")
    return found
