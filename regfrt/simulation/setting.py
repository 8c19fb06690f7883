"""One cell of a scenario, and what is true in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from regfrt.analysis.trial.subjects import Subjects
from regfrt.data.studies import Studies
from regfrt.errors import SpecError
from regfrt.simulation.conditional import conditional_effect, conditioning
from regfrt.simulation.population import Population
from regfrt.simulation.scenario import Cell, Scenario
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.endpoint import Endpoint
from regfrt.support.arrays import Flags, Floats

OUTCOME = "(outcome)"
"""The name of a simulated trial's only endpoint."""
LIMIT = "limit"
"""The id of the analysis that knows the true prognostic score."""


@dataclass(frozen=True)
class Setting:
    """All that a worker needs to simulate one cell."""

    scenario: Scenario
    spec: Spec
    """The spec under which a real trial with these variables would be analysed."""
    population: Population
    cell: Cell
    true_effects: dict[tuple[object, ...], float]
    """The true effects on the estimate's scale, by subgroup, arms and `Analysis.target`."""
    studies: Studies | None = None

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        spec: Spec,
        population: Population,
        cell: Cell,
        studies: Studies | None = None,
    ) -> Self:
        sizes, gains = scenario.arm_sizes(cell), scenario.arm_effects(cell)

        def true_effect(analysis: Analysis) -> float:
            """The mean of the arms' effects, weighted by size; for a trend, their slope."""
            (arms, control, trend), among = (
                spec.contrast_of(analysis),
                partial(belongs, spec, analysis),
            )
            total = sum(sizes[arm] for arm in arms)
            target = str(analysis.measure) if spec.derives(analysis) else analysis.target
            effect_of = population.true_effect
            if conditioning(analysis):
                effect_of = partial(conditional_effect, spec, analysis, population)
            effects = {
                arm: effect_of(gains[arm], among, target, (total, sizes[control]), gains[control])
                for arm in arms
            }
            if trend:
                doses = np.array(spec.data.arm.dose_list())
                doses -= np.average(doses, weights=sizes)
                means = [effects.get(arm, 0.0) for arm in range(len(sizes))]
                return float(np.dot(sizes * doses, means) / np.dot(sizes, doses**2))
            return sum(effects[arm] * (sizes[arm] / total) for arm in arms)

        asked = {question(analysis)[:-1]: analysis for analysis in spec.analyses}
        effects = {key: true_effect(analysis) for key, analysis in asked.items()}
        return cls(scenario, spec, population, cell, effects, studies)

    @property
    def endpoint(self) -> Endpoint:
        return self.spec.endpoints[OUTCOME]

    def true_effect(self, analysis: Analysis) -> float:
        """An analysis's true effect on the scale of its estimate: a ratio as its logarithm."""
        return self.true_effects[question(analysis)[:-1]]

    def null_holds(self, analysis: Analysis) -> bool:
        return math.isclose(self.true_effect(analysis), analysis.null)

    def rejection_is_wrong(self, analysis: Analysis) -> bool:
        """Whether the null holds or, for a one-sided test, the truth lies on its far side."""
        alternative = self.spec.inference_of(analysis).alternative
        side = {"two_sided": 0, "greater": 1, "less": -1}[alternative]
        return self.null_holds(analysis) or side * (self.true_effect(analysis) - analysis.null) < 0


def reference_for(
    spec: Spec, analysis: Analysis, analyses: Sequence[Analysis] = ()
) -> Analysis | None:
    """The first trial-only analysis with the same hypothesis and inference settings, or None.

    It is sought among `analyses`, or else all. A prognostic score is compared with its own
    estimator if possible, so that the gain is due to the external data.
    """
    alone = [
        other
        for other in analyses or spec.analyses
        if not (other.traits.pools or other.traits.scored)
        and spec.inference_of(other) == spec.inference_of(analysis)
    ]
    if analysis.traits.scored:
        alone.sort(key=lambda other: other.estimator != analysis.estimator)
    return next((other for other in alone if question(other) == question(analysis)), None)


def rests_on_external_data(spec: Spec, analysis: Analysis) -> bool:
    return spec.validity_of(analysis).guarantee == "rests_on_external_data"


def question(analysis: Analysis) -> tuple[object, ...]:
    """A key shared by analyses that estimate the same quantity and test the same hypothesis."""
    arms = str((analysis.treated, analysis.control, analysis.trend))
    target = analysis.target + conditioning(analysis), analysis.measure
    return analysis.subgroup, analysis.analysis_set, arms, target, analysis.null


def belongs(spec: Spec, analysis: Analysis, covariates: Mapping[str, Floats]) -> Flags | bool:
    """Whether each simulated subject is in the analysis's subgroup; True if it has none."""
    if analysis.subgroup is None:
        return True
    subgroup = spec.subgroups[analysis.subgroup]
    everyone = np.ones(len(covariates[subgroup.covariate]), bool)
    subjects = Subjects(everyone, np.zeros(0, np.int64), dict(covariates), {})
    found = subjects.in_subgroup(spec, analysis.model_copy(update={"analysis_set": None}))
    if not found.any():
        raise SpecError(f"No simulated subject can belong to the subgroup {analysis.subgroup!r}.")
    return found
