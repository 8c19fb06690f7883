"""One simulated trial: its subjects are drawn, randomized and prepared as real ones would be."""

import math
from dataclasses import dataclass, replace

import numpy as np

from regfrt.analysis.problem import build_problem, dealing_order
from regfrt.analysis.testing import Experiment
from regfrt.core import designs
from regfrt.core.assignments import Assignments
from regfrt.data.survival import pseudo_observations
from regfrt.engine import Flags, Floats, Integers, Problem
from regfrt.simulation.population import Dice, Population, Sample
from regfrt.simulation.scenario import Cell, Scenario, SimulatedEndpoint
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.randomization import Clusters, MatchedPairs
from regfrt.spec.variables import Matching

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
        return treated - control

    def null_holds(self, analysis: Analysis) -> bool:
        truth, rounding = self.true_effect(analysis), 1e-12 * max(map(abs, self.true_means))
        return math.isclose(truth, analysis.null_effect, abs_tol=rounding)


@dataclass(frozen=True)
class Trial:
    """A simulated trial, ready for any analysis."""

    problem: Problem
    trial_only: Problem
    assignments: Flags
    probabilities: Floats | None
    biased: Flags
    """(external,) of the analysed external controls."""

    def experiment(self, analysis: Analysis) -> Experiment:
        problem = self.trial_only if analysis.borrowing == "none" else self.problem
        return Experiment(problem, analysis, self.assignments, self.probabilities)


@dataclass(frozen=True)
class Observed:
    """The data of a simulated trial as they would be collected: the trial first."""

    seed: int
    """Stands in for the spec's seed."""
    covariates: dict[str, Floats]
    assignments: Assignments
    outcome: Floats
    """For a time to event, the time of follow-up."""
    event: Flags | None
    biased: Flags
    """(external,)"""


def observe(setting: Setting, replicate: int) -> Observed:
    cell, dice = setting.cell, Dice(setting.scenario.seed, replicate)
    size, seed = cell.treated + cell.control, dice.child_seed("analysis")
    ranks = np.argsort(np.argsort(dice.uniforms("biased", cell.external), kind="stable"))
    biased = ranks < round(cell.biased_share * cell.external) * (cell.hidden_bias != 0)
    sample = setting.population.draw(dice, size, cell.effect, np.where(biased, cell.hidden_bias, 0))
    layout = designs.plan(
        setting.spec.randomization, cell.treated, cell.control, _design_values(setting, sample)
    )
    assignments = layout.assignments(seed, setting.spec.inference.draws)
    outcome, event = sample.control.copy(), None
    np.copyto(outcome[:size], sample.treated, where=assignments.treated[0])
    if sample.censoring is not None:
        # Nothing after the horizon is analysed, and a time must be finite.
        end = np.minimum(sample.censoring, 2 * setting.endpoint.required_horizon)
        outcome, event = np.minimum(outcome, end), outcome <= end
    return Observed(seed, sample.covariates, assignments, outcome, event, biased)


def simulate_trial(setting: Setting, replicate: int) -> Trial:
    data = observe(setting, replicate)
    assignments, size = data.assignments, setting.cell.treated + setting.cell.control
    outcome = _endpoint_values(setting, data, size)
    if setting.spec.matching:
        kept = _matched(setting.spec, setting.spec.matching, data.covariates, size)
        covariates = {name: values[kept] for name, values in data.covariates.items()}
        data = replace(data, covariates=covariates, biased=data.biased[kept[size:]])
        outcome = outcome[kept]
    order = dealing_order(data.seed, size)
    strata = _strata(setting.spec, data, size)

    def problem_of_first(count: int) -> Problem:
        covariates = {name: values[:count] for name, values in data.covariates.items()}
        return build_problem(
            _model_columns(setting.spec, covariates, count),
            outcome[:count],
            order,
            binary=setting.endpoint.type == "binary",
            seed=data.seed,
            strata=None if strata is None else strata[:count],
            units=assignments.units,
            paired=assignments.paired,
        )

    problems = problem_of_first(len(outcome)), problem_of_first(size)
    treated = assignments.treated.take(order, axis=1)
    return Trial(*problems, treated, assignments.probabilities, data.biased)


def _by_column(spec: Spec, covariates: dict[str, Floats]) -> dict[str, Floats]:
    """A design names a covariate by its column."""
    columns = {name: str(covariate.column) for name, covariate in spec.covariates.items()}
    return {columns.get(name, name): values for name, values in covariates.items()}


def _design_values(setting: Setting, sample: Sample) -> dict[str, Floats | Integers]:
    """The columns that the design reads. Pairs are neighbours in the first covariate."""
    design, size = setting.spec.randomization, len(sample.treated)
    values: dict[str, Floats | Integers] = {
        column: covariate[:size]
        for column, covariate in _by_column(setting.spec, sample.covariates).items()
    }
    if isinstance(design, MatchedPairs):
        first = next(iter(values.values()), np.zeros(size))
        values[design.pair] = np.argsort(np.argsort(first, kind="stable")) // 2
    if isinstance(design, Clusters):
        values[design.cluster] = np.arange(size) // setting.scenario.unit_size
    return values


def _endpoint_values(setting: Setting, data: Observed, size: int) -> Floats:
    """Pseudo-observations are made within the trial or the external source, and the stratum."""
    endpoint = setting.endpoint
    if data.event is None:
        return data.outcome
    in_trial = np.arange(len(data.outcome)) < size
    keys = [in_trial, *(data.covariates[name] for name in endpoint.censoring_strata)]
    strata = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    values = np.empty(len(strata))
    for stratum in range(strata.max() + 1):
        rows = strata == stratum
        values[rows] = pseudo_observations(
            data.outcome[rows],
            data.event[rows],
            endpoint.required_horizon,
            "rmst" if endpoint.type == "rmst" else "survival_probability",
            cap=endpoint.cap,
        )
    return values


def _matched(spec: Spec, matching: Matching, covariates: dict[str, Floats], size: int) -> Flags:
    """(subjects,) the trial, and the external subjects that common range and matching keep."""
    import pandas as pd

    from regfrt.data.matching import match, outside_range

    frame = pd.DataFrame({name: covariates[name] for name in spec.covariates})
    kept = np.ones(len(frame), bool)
    for name in matching.common_range:
        kept &= ~outside_range(covariates[name][:size], covariates[name])
    if matching.ratio:
        levelled = [name for name, one in spec.covariates.items() if one.type == "categorical"]
        frame = frame.astype(dict.fromkeys(levelled, "category"))
        offered = size + np.flatnonzero(kept[size:])
        kept[offered] = match(
            frame[:size], frame.iloc[offered], matching.ratio, matching.exact
        ).kept
    return kept


def _model_columns(spec: Spec, covariates: dict[str, Floats], subjects: int) -> Floats:
    """(subjects, p): a categorical covariate as indicators of the levels that occur but one."""
    columns = [np.empty((subjects, 0))]
    for name, covariate in spec.covariates.items():
        values = covariates[name][:, None]
        columns.append(
            values == np.unique(values)[1:] if covariate.type == "categorical" else values
        )
    return np.hstack(columns)


def _strata(spec: Spec, data: Observed, size: int) -> Integers | None:
    """External subjects have a stratum only if measured covariates define the strata."""
    if data.assignments.strata is None:
        return None
    columns, values = data.assignments.strata_columns, _by_column(spec, data.covariates)
    keys = np.column_stack([values[column] for column in columns])
    codes = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    in_trial = np.unique(codes[:size])
    known = np.isin(codes, in_trial)
    known[size:] &= set(columns) <= {covariate.column for covariate in spec.covariates.values()}
    return np.where(known, np.searchsorted(in_trial, codes), -1)
