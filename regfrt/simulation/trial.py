"""One simulated trial: its subjects are drawn and randomized, and then take a real trial's path."""

from dataclasses import dataclass

import numpy as np

from regfrt.analysis.subjects import Subjects, Times
from regfrt.analysis.trial import Trial
from regfrt.core import designs
from regfrt.core.assignments import Assignments
from regfrt.data.survival import pseudo_observations
from regfrt.engine import Flags, Floats, Integers
from regfrt.simulation.population import Dice, Sample
from regfrt.simulation.setting import OUTCOME, Setting
from regfrt.spec import Spec
from regfrt.spec.randomization import Clusters, MatchedPairs
from regfrt.spec.variables import Matching, StatedValue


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
    outcome, kept = _endpoint_values(setting, data), np.ones(len(missing), bool)
    if spec.matching:
        kept = _matched(spec, spec.matching, data.covariates, len(treated))
    if isinstance(setting.endpoint.missing, StatedValue):
        outcome = np.where(missing, setting.endpoint.missing.value, outcome)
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


def _endpoint_values(setting: Setting, data: Observed) -> Floats:
    """Pseudo-observations are made within the trial or the external source, and the stratum."""
    endpoint = setting.endpoint
    if data.event is None:
        return data.outcome
    in_trial = np.arange(len(data.outcome)) < data.assignments.treated.shape[1]
    keys = [in_trial, *(data.covariates[name] for name in endpoint.censoring_strata)]
    strata = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    values = np.full(len(strata), np.nan)
    for stratum in range(strata.max() + 1):
        rows = (strata == stratum) & ~np.isnan(data.outcome)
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
