"""The decisions of a group sequential trial, from its paths. A run and a simulation share them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations
from typing import NamedTuple

import numpy as np

from regfrt.analysis.estimation.asymptotics import Wald, wald_interval
from regfrt.analysis.inference.deciders import trial_alone
from regfrt.analysis.interim.boundaries import (
    Boundary,
    Paths,
    conditional_power,
    exact_boundaries,
    normal_boundaries,
)
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.results import Decision, Look, Stage
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.interim import alpha_spent
from regfrt.support.arrays import Floats


class TrialOnly(NamedTuple):
    """An analysis's estimate without the external controls; a ratio as its logarithm."""

    estimate: float
    se: float | None
    df: float | None


@dataclass(frozen=True)
class Seen:
    """What one look showed of one analysis."""

    paths: Paths
    estimate: float
    """The estimated effect; a ratio as its logarithm."""
    se: float | None
    df: float | None
    conditional_power: float | None = None
    trial_only: TrialOnly | None = None


def without_pooling(trial: HybridTrial, analysis: Analysis) -> TrialOnly | None:
    """The trial-only estimate for the repeated interval, if external controls are pooled.

    Their bias leaves the boundaries exact, but would shift an interval around the pooled estimate.
    """
    if not analysis.traits.pools:
        return None
    alone = trial_alone(trial, analysis)
    if isinstance(test := alone.wald, Wald):
        return TrialOnly(test.estimate, test.se, test.df)
    return TrialOnly(alone.fit.estimate, None, None)


def information_reached(trial: HybridTrial) -> int:
    """Count the events or the subjects with complete outcomes in the primary analysis.

    All analysed arms count, or the number would depend on the assignment that some comparison
    redraws.
    """
    spec, subjects = trial.spec, trial.subjects
    assert spec.interim
    outcome = subjects.outcome(spec.primary)[subjects.used(spec, spec.primary) & subjects.in_trial]
    counted = outcome.events() if spec.interim.information == "events" else outcome.complete().sum()
    return int(counted or 0)


def stage_of(trial: HybridTrial, number: int, randomized: int) -> Stage:
    plan, reached = trial.spec.interim, information_reached(trial)
    assert plan
    return Stage(
        number=number,
        reached=reached,
        information=reached / plan.planned,
        last=number >= len(plan.looks) or reached >= plan.planned,
        randomized=randomized,
        corrections=0,
        futile_below=plan.futility.conditional_power if plan.futility else None,
        reason=None,
        continued_because=None,
    )


def paths_of(trial: HybridTrial, analysis: Analysis, statistics: Floats | None) -> Paths:
    """Return an analysis's paths at this look.

    `statistics` are on the side tested, or None where the conclusion is withheld.
    """
    drawn, rows = trial.assignments, len(trial.assignments.treated)
    in_units = analysis.statistic == "estimate" and not (analysis.combined or analysis.is_ratio)
    scaled = in_units and statistics is not None
    scale = trial.comparison(analysis).frame.outcome_scale if scaled else 1
    return Paths(
        np.full(rows, np.nan) if statistics is None else statistics,
        np.full(rows, 1 / rows) if drawn.probabilities is None else drawn.probabilities,
        np.zeros(rows, np.int64) if drawn.extends is None else drawn.extends,
        tolerance=1e-9 * scale,
    )


class Planned(NamedTuple):
    """The information, cumulative alpha and normal boundary of each look, taken or to come."""

    information: list[float]
    """The information of each look, as a share of the number that is planned now."""
    spent: list[float]
    normal: tuple[float | None, ...]


def planned_boundaries(
    spec: Spec, analysis: Analysis, level: float, stages: Sequence[Stage] = ()
) -> Planned:
    """Spread the significance `level` over the looks taken and those still planned.

    The last look spends the rest. An amendment of the number planned takes nothing back.
    """
    assert spec.interim
    sides, spending = spec.inference_of(analysis).sides, spec.spending_of(analysis)
    later, times = spec.interim.looks, []
    for now in stages[-1:]:
        later = [share for share in later[now.number :] if share > now.information] or [1.0]
        later = [] if now.last else later
        times = [now.information * (stage.reached / max(now.reached, 1)) for stage in stages]
    shares = [*(stage.information for stage in stages), *later][:-1]
    allowed = (alpha_spent(spending, level, share, sides) for share in shares)
    spent = [*accumulate(allowed, max), level]
    return Planned(times + later, spent, normal_boundaries((*times, *later), tuple(spent), sides))


def power_ahead(spec: Spec, stages: Sequence[Stage], primary: Seen, assumed: float) -> float | None:
    """The primary analysis's conditional power, if its effect from now on is the `assumed` one."""
    analysis, now, inference = spec.primary, stages[-1], spec.inference_of(spec.primary)
    last = planned_boundaries(spec, analysis, spec.first_level(analysis), stages).normal[-1]
    if now.last or not (primary.se and now.information) or last is None:
        return None
    unit = -primary.se if inference.alternative == "less" else primary.se
    z, drift = ((effect - analysis.null) / unit for effect in (primary.estimate, assumed))
    return conditional_power(z, drift, now.information, last, inference.sides)


def monitor(
    spec: Spec, stages: Sequence[Stage], seen: Mapping[str, Sequence[Seen | None]]
) -> dict[str, Look]:
    """Decide each analysis at the last of the `stages`.

    In `seen`, None stands for a look that lacked the analysis.
    """
    analyses = {
        analysis.id: analysis
        for analysis in spec.sequential
        if analysis.id in seen and seen[analysis.id][len(stages) - 1]
    }
    known: dict[tuple[str, float], tuple[float, Boundary, float | None]] = {}

    def at(name: str, weight: float) -> tuple[float, Boundary, float | None]:
        """The alpha spent so far, and the exact and normal boundary, at a share of the level."""
        if (name, weight) not in known:
            analysis = analyses[name]
            looks = [look.paths if look else None for look in seen[name][: len(stages)]]
            level = weight * spec.inference_of(analysis).alpha
            _, spent, normal = planned_boundaries(spec, analysis, level, stages)
            *_, exact = exact_boundaries(looks, spent[: len(stages)])
            known[name, weight] = spent[len(stages) - 1], exact, normal[len(stages) - 1]
        return known[name, weight]

    weights, standing = dict.fromkeys(analyses, 1.0), set[str]()
    if family := spec.multiplicity:
        # The closed test itself, since a boundary need not fall as the level rises.
        for size in range(len(family.analyses), 0, -1):
            for some in combinations(family.analyses, size):
                held = family.weights_within(some).items()
                if not standing >= set(some) and not any(
                    weight and at(name, weight)[1].crossed for name, weight in held
                ):
                    standing |= set(some)
        weights |= {
            name: family.weights_within({name, *standing})[name] for name in family.analyses
        }
    found = {}
    for name, analysis in analyses.items():
        own, (spent, exact, normal) = seen[name][len(stages) - 1], at(name, weights[name])
        assert own
        in_family = family is not None and name in family.analyses
        rejected = name not in standing if in_family else exact.crossed
        alone = own.trial_only
        found[name] = Look(
            number=stages[-1].number,
            information=stages[-1].information,
            level=weights[name] * spec.inference_of(analysis).alpha,
            alpha_spent=spent,
            alpha_used=exact.alpha_used,
            boundary=exact.value,
            nominal_level=exact.nominal_level,
            boundary_asymptotic=normal,
            statistic=None if np.isnan(own.paths.statistics[0]) else own.paths.statistics[0],
            tolerance=own.paths.tolerance,
            p_value=exact.p_value,
            decision=_decision(stages[-1], own, rejected),
            estimate=analysis.reported(own.estimate),
            se=own.se,
            df=own.df,
            repeated_ci=_repeated_interval(spec, analysis, own, exact.nominal_level),
            conditional_power=own.conditional_power,
            trial_only_estimate=analysis.reported(alone.estimate) if alone else None,
            trial_only_se=alone.se if alone else None,
            trial_only_df=alone.df if alone else None,
        )
    return found


def _decision(stage: Stage, own: Seen, rejected: bool) -> Decision:
    if rejected or stage.last:
        return "efficacy" if rejected else "not_rejected"
    futile = own.conditional_power is not None and own.conditional_power < (stage.futile_below or 0)
    return "futility" if futile else "continue"


def _repeated_interval(
    spec: Spec, analysis: Analysis, own: Seen, nominal: float
) -> tuple[float, float] | None:
    alpha = 2 * nominal / spec.inference_of(analysis).sides
    basis = own.trial_only or own
    if not (basis.se and 0 < alpha < 1):
        return None
    lower, upper = wald_interval(basis.estimate, basis.se, alpha, basis.df)
    return analysis.reported(lower), analysis.reported(upper)
