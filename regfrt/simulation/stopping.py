"""The decisions of a randomization test, from no more draws than it takes to be certain."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from regfrt.analysis.multiplicity.dunnett import Redrawn, at_least
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.engine import PValues
from regfrt.spec.analyses import Alternative
from regfrt.support.numbers import rejects

Levels = Mapping[Alternative, float]
Decisions = dict[str, bool]
"""Whether each test rejects, by names such as `exact_greater` and `tuned_once_two_sided`."""


def decide(p_values: PValues, levels: Levels) -> Decisions:
    """The decisions of a test that has seen all its draws."""
    return {name: rejects(p, level) for name, p, level in _tests(p_values, levels)}


def can_stop_early(comparison: ArmComparison) -> bool:
    """Whether a test can be decided before all its draws are done.

    An enumerated test with unequal probabilities cannot, nor can the combined test, which ranks
    each draw among all the others.
    """
    return comparison.probabilities is None and not comparison.analysis.combined


def decide_early(comparison: ArmComparison, levels: Levels) -> Decisions:
    """The decisions that all draws would give, stopping once no remaining draw could change one."""
    rows = len(comparison.assignments)
    extreme: dict[str, int] = {}
    done = 1
    while True:
        # No test can be settled with fewer draws than the count that its level allows.
        end = min(rows, done + max(math.ceil(2 * max(levels.values()) * rows), done // 2, 8))
        batch = np.concatenate([comparison.assignments[:1], comparison.assignments[done:end]])
        _, p_values = replace(comparison, assignments=batch).test()
        done, decisions, certain = end, {}, True
        for name, p, level in _tests(p_values, levels):
            # Every batch counts the observed assignment, which must count once in all.
            extreme[name] = extreme.get(name, 1) + round(p * len(batch)) - 1
            decisions[name] = rejects(extreme[name] / rows, level)
            certain &= decisions[name] == rejects((extreme[name] + rows - done) / rows, level)
        if certain:
            return decisions


def closure_early(
    trial: HybridTrial, p_values: Mapping[str, float]
) -> Iterator[tuple[list[str], float]]:
    """The intersections of Dunnett's test on which a decision depends, each with a p-value.

    The draws stop early. Each p-value is therefore good for the decision only: it is at most the
    significance level if and only if the p-value from all draws is.
    """
    alpha = trial.spec.inference_of(trial.spec.family[0]).alpha
    standing = {name for name, p in p_values.items() if rejects(p, alpha)}
    for members in trial.spec.intersections:
        if not standing.intersection(names := [member.id for member in members]):
            continue
        redrawn = Redrawn.of(trial, members)
        rows, observed = len(redrawn.assignments), redrawn.test.of(redrawn.assignments[:1])[0]
        extreme = 1
        for row in range(1, rows):
            if not rejects(extreme / rows, alpha):
                break
            extreme += at_least(redrawn.test.of(redrawn.assignments[row : row + 1]), observed)
        if not rejects(extreme / rows, alpha):
            standing -= set(names)
        yield names, extreme / rows


def _tests(p_values: PValues, levels: Levels) -> list[tuple[str, float, float]]:
    """Each test's name, p-value and level."""
    kinds = {"exact": p_values.exact, "tuned_once": p_values.tuned_once or {}}
    return [
        (f"{kind}_{alternative}", p, levels[alternative])
        for kind, by_alternative in kinds.items()
        for alternative, p in by_alternative.items()
    ]
