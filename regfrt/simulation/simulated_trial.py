"""One simulated trial: its subjects are drawn and randomized, and then take a real trial's path."""

import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from regfrt import core, designs
from regfrt.analysis.hybrid_trial import HybridTrial
from regfrt.analysis.scoring import Scored, learn_score
from regfrt.analysis.subjects import Subjects, Times
from regfrt.data.matching import Restriction, restrict
from regfrt.data.survival import cell_codes, endpoint_column
from regfrt.designs import Assignments
from regfrt.simulation.population import Dice, Sample
from regfrt.simulation.setting import LIMIT, OUTCOME, Setting
from regfrt.spec import Spec
from regfrt.spec.randomization import Clusters, MatchedPairs
from regfrt.spec.variables import Matching, StatedValue, TimeToEvent
from regfrt.support.arrays import Flags, Floats, Integers

if TYPE_CHECKING:
    from regfrt.prognostic import Score

_learnt: dict[tuple[object, ...], Scored] = {}
"""This process's latest scores, by all that they were learnt from."""


@dataclass(frozen=True)
class Observed:
    """The data of a simulated trial as they would be collected: the trial first."""

    seed: int
    """Stands in for the spec's seed."""
    covariates: dict[str, Floats]
    assignments: Assignments
    outcome: Floats
    """For a time to event, the time of follow-up. NaN where it is missing."""
    times: Times | None
    biased: Flags
    """(external,)"""
    prognosis: Floats | None
    """(trial,) the true score, for the limit."""
    factors: dict[str, Integers]
    """As in `Subjects`."""


def observe(setting: Setting, replicate: int) -> Observed:
    cell, dice = setting.cell, _dice(setting, replicate)
    size, seed = cell.treated + cell.control, dice.child_seed("analysis")
    ranks = np.argsort(np.argsort(dice.registry.uniforms("biased", cell.external), kind="stable"))
    biased = ranks < round(cell.biased_share * cell.external) * (cell.hidden_bias != 0)
    sample = setting.population.draw(dice, size, cell.effect, np.where(biased, cell.hidden_bias, 0))
    design, values = setting.spec.randomization, _design_values(setting, sample)
    layout = designs.plan(design, cell.treated, cell.control, values)
    layout.scheme.speed_up(core.choose_smallest)
    assignments = layout.assignments(seed, setting.spec.inference.draws)
    treated = assignments.treated[0]
    outcome = _as_assigned(treated, sample.treated, sample.control)
    if losses := setting.scenario.losses:
        chances = _as_assigned(treated, losses.treated, np.full(len(outcome), losses.control))
        chances[size:] = losses.external
        outcome[dice.uniforms_by_source("losses", size, cell.external) < chances] = np.nan
    if times := _follow_up(setting, sample, treated, outcome):
        outcome = times.time
    prognosis = sample.prognosis() if sample.prognosis and setting.scenario.limit else None
    factors = {name: values[name].astype(np.int64) for name in design.balanced()}
    return Observed(
        seed, sample.covariates, assignments, outcome, times, biased, prognosis, factors
    )


def simulate_trial(
    setting: Setting, replicate: int, data: Observed | None = None
) -> tuple[HybridTrial, Flags]:
    """The trial, and which of its external subjects are biased. `data` replace those observed."""
    spec, data = setting.spec, data or observe(setting, replicate)
    treated = data.assignments.treated[0]
    outcome, in_trial = _endpoint_values(spec, data, len(treated)), np.ones(len(treated), bool)

    def with_external(taken: Flags, eligible: Subjects | None = None) -> Subjects:
        rows = np.append(in_trial, taken)
        return Subjects(
            treated=treated,
            sources=np.zeros(taken.sum(), np.int64),
            covariates={name: data.covariates[name][rows] for name in spec.covariates},
            outcomes={OUTCOME: outcome[rows]},
            missing={OUTCOME: np.isnan(data.outcome[rows])},
            follow_up={OUTCOME: data.times[rows]} if data.times else {},
            factors=data.factors,
            eligible=eligible,
        )

    kept, eligible = np.ones(len(data.biased), bool), None
    if spec.matching:
        restriction = _restricted(spec, spec.matching, data, len(treated))
        kept, eligible = restriction.kept, with_external(restriction.eligible)
    subjects = with_external(kept, eligible)
    scores = _scores(setting, subjects, _dice(setting, replicate), data.prognosis)
    return HybridTrial(spec, subjects, data.assignments, data.seed, scores=scores), data.biased[
        kept
    ]


def _dice(setting: Setting, replicate: int) -> Dice:
    return Dice(setting.scenario.seed, replicate, setting.scenario.trials_per_registry)


def _as_assigned(treated: Flags, with_treatment: Floats | float, without: Floats) -> Floats:
    values = without.astype(float)
    np.copyto(values[: len(treated)], with_treatment, where=treated)
    return values


def _follow_up(setting: Setting, sample: Sample, treated: Flags, time: Floats) -> Times | None:
    """What is seen of the times to the event, which are NaN for those who are lost."""
    endpoint, end = setting.endpoint, sample.censoring
    if end is None:
        return None
    if sample.treated_censoring is not None:
        end = _as_assigned(treated, sample.treated_censoring, end)
    if endpoint.horizon:  # Nothing after it is analysed, and a time must be finite.
        end = np.minimum(end, 2 * endpoint.horizon)
    competing = None
    if sample.competing is not None:
        competing = sample.competing < np.minimum(time, end)
        end = np.minimum(end, sample.competing)
    strata = cell_codes((sample.covariates[name] for name in endpoint.strata), len(time))
    return Times(
        np.minimum(time, end), time <= end, competing, None, strata if strata.any() else None
    )


def _scores(
    setting: Setting, subjects: Subjects, dice: Dice, prognosis: Floats | None
) -> dict[str, Floats]:
    """Each analysis's score, learnt once from the same external subjects."""
    spec, pool = setting.spec, subjects.pool
    scores = {} if prognosis is None else {LIMIT: prognosis}
    for analysis in (one for one in spec.analyses if one.learns_score and one.id not in scores):
        rows, names = pool.trainees(analysis), spec.covariates_of(analysis)
        seen = pool.columns(spec, names, rows, all_levels=True)[:], pool.outcome(analysis)[rows]
        seed = dice.registry.child_seed("analysis")
        key = (seed, *(hashlib.sha256(values.tobytes()).digest() for values in seen))
        if (scored := _learnt.get(key)) is None:
            if len(_learnt) >= len(spec.analyses):
                _learnt.clear()
            scored = _learnt[key] = learn_score(spec, subjects, analysis, seed)
        if scored.values is not None:
            columns = subjects.columns(spec, names, subjects.in_trial, all_levels=True)
            scores[analysis.id] = cast("Score", scored.model).predict(columns[:])
    return scores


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
    if isinstance(endpoint, TimeToEvent) and (times := data.times):
        names = getattr(endpoint, "censoring_strata", None) or getattr(endpoint, "strata", [])
        columns = [data.covariates[name] for name in names]
        cells = cell_codes([np.arange(len(values)) < size, *columns], len(values))
        values = endpoint_column(endpoint, values, times.event, cells, times.competing)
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
