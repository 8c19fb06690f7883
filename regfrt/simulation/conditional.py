"""The true value of a conditional ratio: what its estimator finds in an endless trial."""

from dataclasses import replace
from typing import cast

import numpy as np

from regfrt.analysis.estimation.regression import EndlessTrial, WithLimit
from regfrt.analysis.trial.arm_comparison import comparison_class
from regfrt.analysis.trial.subjects import Subjects
from regfrt.endpoints.estimators import estimator_of
from regfrt.simulation.population import Among, Population
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.estimator import Conditional


def conditioning(analysis: Analysis) -> str:
    """A key shared by the analyses of one conditional ratio; empty for a marginal effect."""
    conditional = isinstance(estimator_of(analysis), Conditional)
    return f"{analysis.estimator} {analysis.covariates}" * conditional


def conditional_effect(
    spec: Spec,
    analysis: Analysis,
    population: Population,
    effect: float,
    among: Among,
    measure: str,
    sizes: tuple[int, int],
    versus: float = 0,
) -> float:
    """The analysis's true log ratio. The other arguments are those of `Population.true_effect`.

    It is the generator's own coefficient if the model holds. A learnt score is left out.
    """
    covariates, (treated, control) = population.endless(effect, among, versus)
    size = len(treated.weights)
    tiled = {name: np.resize(values, 2 * size) for name, values in covariates.items()}
    cases = Subjects(np.arange(2 * size) < size, np.zeros(0, np.int64), tiled, {})
    outcome, names = treated.outcome.followed_by(control.outcome), spec.categorical_columns()
    design_strata = getattr(spec.randomization, "strata", [])
    trial = EndlessTrial(
        replace(outcome, strata=cases.cells(spec.endpoint_of(analysis).strata_names())),
        np.append(sizes[0] * treated.weights, sizes[1] * control.weights),
        cases.treated,
        cases.model_columns(spec, analysis, cases.in_trial),
        cases.cells([names.get(column, column) for column in design_strata]),
    )
    found = cast(type[WithLimit], comparison_class(analysis)).limit(trial)
    return 0.0 if abs(found) < 1e-10 else found
