"""One simulated trial: its subjects are drawn and randomized, and then take a real trial's path."""

from dataclasses import dataclass

import numpy as np

from regfrt import designs
from regfrt.analysis.subjects import Subjects, Times
from regfrt.analysis.trial import Trial
from regfrt.data.matching import Restriction, restrict
from regfrt.data.survival import cell_codes, endpoint_column
from regfrt.designs import Assignments
from regfrt.simulation.population import Dice, Sample
from regfrt.simulation.setting import OUTCOME, Setting
from regfrt.spec import Spec
from regfrt.spec.randomization import Clusters, MatchedPairs
from regfrt.spec.variables import Matching, StatedValue, TimeToEvent
from regfrt.support.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Observed:
    """The data of a simulated trial as they would be collected: the trial first."""

    seed: int
    """Stands in for the spec's seed."""
    covariates: dict[str, Floats]
    assignments: Assignments
    outcome: Floats
    """For a time to event, the time of follow-up. NaN where it is missing."""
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
    if losses := setting.scenario.losses:
        chances = np.full(len(outcome), losses.external)
        chances[:size] = np.where(assignments.treated[0], losses.treated, losses.control)
        lost = dice.uniforms_by_source("losses", size, cell.external) < chances
        outcome[lost], event = np.nan, None if event is None else event & ~lost
    return Observed(seed, sample.covariates, assignments, outcome, event, biased)


def simulate_trial(setting: Setting, replicate: int) -> tuple[Trial, Flags]:
    """The trial, and which of its external subjects are biased."""
    spec, data = setting.spec, observe(setting, replicate)
    treated, missing = data.assignments.treated[0], np.isnan(data.outcome)
    outcome, kept = _endpoint_values(spec, data, len(treated)), np.ones(len(missing), bool)
    if spec.matching:
        kept[len(treated) :] = _restricted(spec, spec.matching, data, len(treated)).kept
    subjects = Subjects(
        treated=treated,
        sources=np.zeros(kept.sum() - len(treated), np.int64),
        covariates={name: data.covariates[name][kept] for name in spec.covariates},
        outcomes={OUTCOME: outcome[kept]},
        missing={OUTCOME: missing[kept]},
        follow_up={} if data.event is None else {OUTCOME: Times(data.outcome, data.event)[kept]},
    )
    return Trial(spec, subjects, data.assignments, data.seed), data.biased[kept[len(treated) :]]


def _design_values(setting: Setting, sample: Sample) -> dict[str, Floats | Integers]:
    """The columns that the design reads. Pairs are neighbours in the first covariate."""
    design, size = setting.spec.randomization, len(sample.treated)
    columns = {name: str(one.column) for name, one in setting.spec.covariates.items()}
    values: dict[str, Floats | Integers] = {
        columns.get(name, name): covariate[:size] for name, covariate in sample.covariates.items()
    }
    if isinstance(design, MatchedPairs):
        first = next(iter(values.values()), np.zeros(size))
        values[design.pair] = np.argsort(np.argsort(first, kind="stable")) // 2
    if isinstance(design, Clusters):
        values[design.cluster] = np.arange(size) // setting.scenario.unit_size
    return values


def _endpoint_values(spec: Spec, data: Observed, size: int) -> Floats:
    endpoint, values = spec.endpoints[OUTCOME], data.outcome
    if isinstance(endpoint, TimeToEvent) and data.event is not None:
        columns = [data.covariates[name] for name in endpoint.censoring_strata]
        cells = cell_codes([np.arange(len(values)) < size, *columns], len(values))
        values = endpoint_column(endpoint, values, data.event, cells)
    if isinstance(endpoint.missing, StatedValue):
        return np.where(np.isnan(values), endpoint.missing.value, values)
    return values


def _restricted(spec: Spec, matching: Matching, data: Observed, size: int) -> Restriction:
    columns = {
        name: data.covariates[name].astype(int if one.type == "categorical" else float)
        for name, one in spec.covariates.items()
    }
    trial = {name: values[:size] for name, values in columns.items()}
    return restrict(matching, trial, lambda name: columns[name][size:])
