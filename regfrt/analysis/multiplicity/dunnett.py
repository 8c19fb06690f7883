"""Dunnett's closed test, in which each intersection redraws among the control and its own arms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed

from regfrt.analysis.estimation.asymptotics import extremeness
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.errors import VerificationError
from regfrt.progress import SILENT
from regfrt.results import Intersection
from regfrt.spec.analyses import Analysis
from regfrt.spec.sources import CONTROL
from regfrt.support.arrays import Floats, Integers

_TIE = 1e-9
_BATCH = 250
_WORTH_PROCESSES = 40_000
"""The number of analyses above which worker processes save more time than their start takes."""


@dataclass(frozen=True)
class LargestStatistic:
    """The test of one intersection hypothesis, by the largest of its arms' statistics."""

    trial: HybridTrial
    """The trial of the intersection's arms and the control, with its score and without draws."""
    analysis: Analysis
    """Any analysis of the intersection, since they differ only in their arms."""
    arms: list[int]
    """The codes of the intersection's arms, in the family's order."""

    def of(self, assignments: Integers) -> Floats:
        """(assignments,) the largest statistic, from arm codes (assignments, trial subjects)."""
        side = self.trial.spec.inference_of(self.analysis).alternative
        each = [[self._statistic(row, arm) for arm in self.arms] for row in assignments]
        largest: Floats = extremeness(np.array(each), side).max(axis=1)
        return largest

    def _statistic(self, codes: Integers, arm: int) -> float:
        """The analysis's statistic for `arm` against the control, under the assignment `codes`."""
        trial, treated = self.trial, codes == arm
        outcome = trial.stand_ins(self.analysis)
        outcome[: len(codes)][~treated & (codes != CONTROL)] = np.nan
        used = trial.subjects.used(trial.spec, self.analysis, outcome)[: len(codes)]
        if not ((used & treated).any() and (used & ~treated).any()):
            return 0.0
        redrawn = replace(trial, assignments=replace(trial.assignments, treated=treated[None]))
        return float(redrawn.comparison(self.analysis, outcome).draws().statistics[0, 0])


@dataclass(frozen=True)
class Redrawn:
    """An intersection hypothesis, with its test and its redrawn assignments."""

    members: tuple[Analysis, ...]
    test: LargestStatistic
    assignments: Integers
    """(assignments, subjects of the test's trial) codes of arms, the observed ones first."""
    enumerated: bool

    @classmethod
    def of(cls, trial: HybridTrial, members: tuple[Analysis, ...]) -> "Redrawn":
        arms = [trial.spec.arms_of(member)[0] for member in members]
        several = trial.assignments.several
        assert several
        part = trial.among(tuple(sorted(arms)))
        score = part.score(members[0]).values
        alone = HybridTrial(
            trial.spec,
            replace(part.subjects, eligible=None),
            replace(part.first(0).assignments, redraw=None, several=None),
            trial.seed,
            trial.engine,
            scores={} if score is None else {members[0].id: score},
        )
        test = LargestStatistic(alone, members[0], arms)
        return cls(members, test, *several.apart(tuple(sorted(arms)), trial.most_draws))

    def result(self, statistics: Floats) -> Intersection:
        return Intersection(
            analyses=[member.id for member in self.members],
            statistic=statistics[0],
            p_value=at_least(statistics, statistics[0]) / len(statistics),
            draws=len(statistics) - (not self.enumerated),
            enumerated=self.enumerated,
        )


def at_least(statistics: Floats, observed: float) -> int:
    """Count the statistics that reach the `observed` one, ties included."""
    return int((statistics >= observed - _TIE).sum())


def closed_test(trial: HybridTrial) -> Iterator[tuple[Redrawn, Floats]]:
    """Each intersection of the spec, with the statistic of each of its assignments."""
    every = [Redrawn.of(trial, members) for members in trial.spec.intersections]
    work = sum(len(redrawn.assignments) * len(redrawn.members) for redrawn in every)
    with (
        (trial.progress if every else SILENT).task("Dunnett's test", work) as advance,
        Parallel(trial.jobs if work > _WORTH_PROCESSES else 1, return_as="generator") as parallel,
    ):
        for redrawn in every:
            batches = np.split(redrawn.assignments, range(_BATCH, len(redrawn.assignments), _BATCH))
            statistics = []
            for found in parallel(delayed(redrawn.test.of)(batch) for batch in batches):
                statistics.append(found)
                advance(len(found) * len(redrawn.members))
            _cross_check(redrawn, statistics[0])
            yield redrawn, np.concatenate(statistics)


def _cross_check(redrawn: Redrawn, statistics: Floats) -> None:
    """The reference engine redoes the observed assignment and the first draw."""
    test = replace(redrawn.test, trial=replace(redrawn.test.trial, engine="reference"))
    again = test.of(redrawn.assignments[:2])
    if not np.allclose(statistics[:2], again, rtol=1e-6, atol=1e-6):
        names = " and ".join(repr(member.id) for member in redrawn.members)
        raise VerificationError(
            f"The two engines disagree on the largest statistic of {names}, so there is no result. "
            "Set REGFRT_CACHE_DIR to an empty folder and run again. If they still disagree, use "
            "--engine reference and report the fault."
        )
