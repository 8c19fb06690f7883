"""One cell of a scenario, and what is true in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from regfrt.analysis.subjects import Subjects
from regfrt.errors import SpecError
from regfrt.simulation.population import Among, Population
from regfrt.simulation.scenario import Cell, Scenario, SimulatedEndpoint
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats

OUTCOME = "(outcome)"
"""The name of the one endpoint."""
LIMIT = "limit"
"""The id of the analysis that knows the true prognostic score."""

_WIDEST = 100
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
    true_log_ratios: dict[str | None, float]
    """In their place, for a hazard ratio."""

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        spec: Spec,
        endpoint: SimulatedEndpoint,
        population: Population,
        cell: Cell,
    ) -> Self:
        means, ratios = {}, {}
        for subgroup, analysis in {one.subgroup: one for one in spec.analyses}.items():
            among = partial(_belongs, spec, analysis)
            if endpoint.is_hazard_ratio:
                ratios[subgroup] = _cox_limit(population, cell, among, endpoint.strata)
            else:
                means[subgroup] = population.true_means(cell.effect, among)
        return cls(scenario, spec, endpoint, population, cell, means, ratios)

    def true_effect(self, analysis: Analysis) -> float:
        """On the scale of the estimate: a ratio as its logarithm."""
        if self.endpoint.is_hazard_ratio:
            return self.true_log_ratios[analysis.subgroup]
        link = _LINKS.get(str(analysis.measure), float)
        treated, control = map(link, self.true_means[analysis.subgroup])
        return 0.0 if math.isclose(treated, control, rel_tol=1e-12) else treated - control

    def null_holds(self, analysis: Analysis) -> bool:
        rounding = 1e-12 * max(map(abs, self.true_means.get(analysis.subgroup, [1])))
        return math.isclose(self.true_effect(analysis), analysis.null, abs_tol=rounding)

    def rejection_is_wrong(self, analysis: Analysis) -> bool:
        """Whether the null holds or, for a one-sided test, the truth lies on its far side."""
        side = {"two_sided": 0, "greater": 1, "less": -1}[self.spec.inference.alternative]
        return self.null_holds(analysis) or side * (self.true_effect(analysis) - analysis.null) < 0


def _cox_limit(population: Population, cell: Cell, among: Among, strata: list[str]) -> float:
    """The log hazard ratio that Cox's model, without covariates, finds in an endless trial.

    It is an average over time, so it depends on the allocation and on follow-up.
    """
    from scipy.optimize import brentq

    sets = population.risk_sets(cell.effect, among, strata)
    sizes, seen = np.array([[cell.treated], [cell.control]]), sets.at_risk.sum(axis=0) > 0
    events, at_risk = sizes * sets.events[:, seen], sizes * sets.at_risk[:, seen]

    def score(log_ratio: float) -> float:
        treated = math.exp(log_ratio) * at_risk[0]
        return math.fsum(events[0] - events.sum(axis=0) * treated / (treated + at_risk[1]))

    found = brentq(score, -_WIDEST, _WIDEST, xtol=1e-14)
    return 0.0 if abs(found) < 1e-12 else float(found)


def reference_for(analysis: Analysis, analyses: Sequence[Analysis]) -> Analysis | None:
    """The first analysis of the same question from the trial alone.

    A score is set against its own estimator if possible, so that the gain is the registry's.
    """
    alone = [one for one in analyses if not (one.traits.pools or one.traits.scored)]
    if analysis.traits.scored:
        alone.sort(key=lambda one: one.estimator != analysis.estimator)
    return next((one for one in alone if question(one) == question(analysis)), None)


def rests_on_external_data(spec: Spec, analysis: Analysis) -> bool:
    return spec.validity_of(analysis).guarantee == "rests_on_external_data"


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
