"""One simulated trial: its subjects are drawn and randomized, and then take a real trial's path."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regfrt import core, designs
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.analysis.trial.scoring import learn_score
from regfrt.analysis.trial.subjects import Subjects
from regfrt.data.derivation.matching import Restriction, restrict
from regfrt.data.outcome import Outcome
from regfrt.designs import Assignments
from regfrt.designs.enrolment import Values
from regfrt.designs.randomized_trial import RandomizedTrial
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.simulation.population import Dice, Sample
from regfrt.simulation.scenario import Calendar
from regfrt.simulation.setting import LIMIT, OUTCOME, Setting
from regfrt.simulation.visits import SOURCE
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.randomization import Clusters, MatchedPairs, Randomization
from regfrt.spec.sources import CONTROL, TREATED
from regfrt.spec.variables import Matching
from regfrt.support.arrays import Flags, Floats, Integers

_models: dict[object, Any] = {}
"""This process's latest scores, for the trials that share a registry."""


@dataclass(frozen=True)
class Observed:
    """The data of a simulated trial as collected, with trial subjects before external ones."""

    seed: int
    """The seed of this trial's analysis, in place of the spec's."""
    covariates: dict[str, Floats]
    assignments: Assignments
    outcome: Outcome
    biased: Flags
    """Whether each external subject has the hidden bias, of shape (external,)."""
    prognosis: Floats | None
    """The true prognostic score (trial,), for the analysis `limit`."""
    factors: dict[str, Integers]
    """The codes of each factor that the design balances, as in `Subjects.factors`."""
    values: Values
    """The columns that the design reads."""
    entry: Floats
    """Each trial subject's time of enrolment (trial,), on the scenario's calendar."""
    sets: dict[str, Flags]
    """The members (trial,) of each analysis set."""


def observe(setting: Setting, replicate: int) -> Observed:
    """Draw and randomize one replicate's subjects, and return their data as collected."""
    cell, dice = setting.cell, _dice(setting, replicate)
    sizes, effects = setting.scenario.arm_sizes(cell), setting.scenario.arm_effects(cell)
    size, seed = sum(sizes), dice.child_seed("analysis")
    ranks = np.argsort(np.argsort(dice.registry.uniforms("biased", cell.external), kind="stable"))
    biased = ranks < round(cell.biased_share * cell.external) * (cell.hidden_bias != 0)
    biases = np.where(biased, cell.hidden_bias, 0)
    sample, *others = (
        setting.population.draw(dice, size, effect, biases) for effect in (effects[0], *effects[2:])
    )
    design, values = setting.spec.randomization, _design_values(setting, sample)
    entry = _entry(setting, dice, values, size)
    order = np.argsort(entry, kind="stable")
    assignments = _randomized(design, sizes, values, order, seed, setting.spec.inference.draws)
    treated, several = assignments.treated[0], assignments.several
    arms = several.observed if several else np.where(treated, TREATED, CONTROL)
    # Everyone has an outcome under each arm, the external subjects' last.
    under = [sample.treated, sample.control[:size], *(other.treated for other in others)]
    rows = np.append(arms * size + np.arange(size), len(sizes) * size + np.arange(cell.external))
    outcome = under[0].followed_by(*under[1:], sample.control[size:])[rows]
    if losses := setting.scenario.losses:
        in_trial = np.where(treated, losses.treated, losses.control)
        chances = np.append(in_trial, [losses.external] * cell.external)
        outcome = outcome.without(dice.uniforms_by_source("losses", size, cell.external) < chances)
    prognosis = sample.prognosis() if sample.prognosis and setting.scenario.limit else None
    factors = {name: values[name].astype(np.int64) for name in design.balanced()}
    sets = {
        name: dice.uniforms(f"set-{name}", size) < np.where(treated, shares.treated, shares.control)
        for name, shares in setting.scenario.analysis_sets.items()
    }
    return Observed(
        seed,
        sample.covariates,
        assignments,
        outcome,
        biased,
        prognosis,
        factors,
        values,
        entry,
        sets,
    )


def _entry(setting: Setting, dice: Dice, values: Values, size: int) -> Floats:
    """Each subject's time of enrolment; 0 without looks. A cluster or a pair enrols together."""
    if not setting.spec.interim:
        return np.zeros(size)
    design, calendar = setting.spec.randomization, setting.scenario.calendar or Calendar()
    # With these numbers, a survival generator follows the earlier subjects for longer.
    shares = 1 - dice.uniforms_by_source("accrual", size, 0)
    if column := getattr(design, "pair", None) or getattr(design, "cluster", None):
        codes = np.asarray(values[column])
        _, first, units = np.unique(codes, return_index=True, return_inverse=True)
        shares = shares[first][units]
    return shares * (getattr(setting.scenario.generator, "accrual", 0) or calendar.accrual)


def _randomized(
    design: Randomization, sizes: list[int], values: Values, order: Integers, seed: int, draws: int
) -> Assignments:
    if not sizes[2:]:
        layout = designs.plan(design, sizes[TREATED], sizes[CONTROL], values, order)
        layout.scheme.speed_up(core.choose_smallest)
        return layout.assignments(seed, draws)
    trial = RandomizedTrial.randomized(design, sizes, values, order, seed, draws)
    trial = replace(trial, choose=core.choose_smallest)
    return replace(trial.pooled((TREATED, *range(2, len(sizes)))), several=trial)


def simulate_trial(
    setting: Setting, replicate: int, data: Observed | None = None
) -> tuple[HybridTrial, Flags]:
    """Prepare a replicate for analysis, and flag which of its external subjects are biased.

    `data`, if given, replace those that `observe` would draw.
    """
    spec, data = setting.spec, data or observe(setting, replicate)
    treated = data.assignments.treated[0]
    in_trial, endpoint = np.ones(len(treated), bool), setting.endpoint
    of_everyone = np.append(in_trial, np.zeros(len(data.biased), bool))
    outcome = data.outcome.scored(endpoint, data.covariates, of_everyone).filled(endpoint)

    def covariates(rows: Flags) -> dict[str, Floats]:
        return {name: data.covariates[name][rows] for name in spec.covariates}

    kept = offered = np.ones(len(data.biased), bool)
    if spec.matching:
        restriction = _restricted(spec, spec.matching, data, len(treated))
        kept, offered = restriction.kept, restriction.eligible
    eligible = None
    if any(analysis.learns_score for analysis in spec.analyses):
        learnt = Outcome.of(outcome.to_learn([outcome[~of_everyone]])[offered])
        theirs = covariates(np.append(~in_trial, offered))
        sources = np.zeros(offered.sum(), np.int64)
        eligible = Subjects(treated[:0], sources, theirs, {OUTCOME: learnt})
    rows, sources = np.append(in_trial, kept), np.zeros(kept.sum(), np.int64)
    outcomes = {OUTCOME: outcome[rows]}
    if outcome.source is not None:
        outcomes[SOURCE] = Visits.measured(outcome.source[rows], [outcome.source.shape[1] - 1])
    subjects = Subjects(
        treated,
        sources,
        covariates(rows),
        outcomes,
        data.factors,
        eligible,
        setting.studies,
        data.sets,
    )
    scores = _scores(setting, subjects, _dice(setting, replicate), data.prognosis)
    trial = HybridTrial(spec, subjects, data.assignments, data.seed, scores=scores)
    return trial, data.biased[kept]


def has_both_arms(trial: HybridTrial, analysis: Analysis) -> bool:
    used = trial.subjects.used(trial.spec, analysis)
    return all((used & arm).any() for arm in trial.subjects.arms.values())


def _dice(setting: Setting, replicate: int) -> Dice:
    return Dice(setting.scenario.seed, replicate, setting.scenario.trials_per_registry)


def _scores(
    setting: Setting, subjects: Subjects, dice: Dice, prognosis: Floats | None
) -> dict[str, Floats]:
    """Each analysis's score, learnt once from the same external subjects."""
    scores = {} if prognosis is None else {LIMIT: prognosis}
    seed = dice.registry.child_seed("analysis")
    for analysis in setting.spec.analyses:
        if analysis.learns_score and analysis.id not in scores:
            values = learn_score(setting.spec, subjects, analysis, seed, kept=_models).values
            scores |= {} if values is None else {analysis.id: values}
    return scores


def _design_values(setting: Setting, sample: Sample) -> dict[str, Floats | Integers]:
    """The columns that the design reads. Pairs are neighbours in the first covariate."""
    design, size = setting.spec.randomization, len(sample.treated.values)
    columns = {name: str(definition.column) for name, definition in setting.spec.covariates.items()}
    values: dict[str, Floats | Integers] = {
        columns.get(name, name): covariate[:size] for name, covariate in sample.covariates.items()
    }
    if isinstance(design, MatchedPairs):
        first = next(iter(values.values()), np.zeros(size))
        values[design.pair] = np.argsort(np.argsort(first, kind="stable")) // 2
    if isinstance(design, Clusters):
        values[design.cluster] = np.arange(size) // setting.scenario.unit_size
    return values


def _restricted(spec: Spec, matching: Matching, data: Observed, size: int) -> Restriction:
    columns = {
        name: data.covariates[name].astype(int if covariate.type == "categorical" else float)
        for name, covariate in spec.covariates.items()
        if covariate.adjust
    }
    trial = {name: values[:size] for name, values in columns.items()}
    return restrict(matching, trial, lambda name: columns[name][size:])
