"""Redraws among the control and some of a trial's arms, while everyone else keeps theirs."""

from dataclasses import dataclass, replace
from math import comb, prod

import numpy as np

from regfrt import streams
from regfrt.designs import blocks
from regfrt.designs.enrolment import Enrolment, Values, numbered
from regfrt.designs.paths import paths
from regfrt.designs.permutations import choices, members
from regfrt.designs.redraw import Assignments, analysed_units, lay_out
from regfrt.designs.scheme import STREAM, Chooser
from regfrt.spec.randomization import Clusters, PermutedBlocks, Randomization
from regfrt.spec.sources import CONTROL, TREATED, Arms
from regfrt.support.arrays import Flags, Integers

_MOST_RANDOM_WORDS = 2**21
"""The number of random 64-bit words held at once."""


def as_two_arms(
    design: Randomization, enrolment: Enrolment, arms: Arms
) -> tuple[Randomization, Enrolment]:
    """Recode the trial with `arms` pooled as its treated arm.

    Only they and the control arm are analysed.
    """
    codes, treated = enrolment.arms, np.isin(enrolment.arms, arms)
    held = [code for code in range(codes.max() + 1) if code not in (CONTROL, *arms)]
    renumbered = np.where(codes == CONTROL, CONTROL, CONTROL + 1 + np.searchsorted(held, codes))
    if ratio := getattr(design, "ratio", None):
        design = design.model_copy(update={"ratio": ratio.pooling(arms)})
    return design, replace(
        enrolment,
        treated=treated.astype(float),
        arms=np.where(treated, TREATED, renumbered),
        analysed=enrolment.analysed & (treated | (codes == CONTROL)),
    )


@dataclass(frozen=True)
class RandomizedTrial:
    """A trial as it was randomized, from which any of its arms can be redrawn.

    To keep several arms `apart`, its design must permute or have blocks.
    """

    design: Randomization
    enrolment: Enrolment
    seed: int
    draws: int
    choose: Chooser | None = None

    @classmethod
    def randomized(
        cls,
        design: Randomization,
        sizes: list[int],
        values: Values,
        order: Integers,
        seed: int,
        draws: int,
    ) -> "RandomizedTrial":
        """A simulated trial with about these `sizes`, by code. Draw 0 assigns it."""
        size, everyone = sum(sizes), np.ones(sum(sizes), bool)
        planned = Enrolment(values, 0.0 * everyone, 0 * everyone, everyone, order)
        units, strata = cls(design, planned, seed, draws)._units(planned)
        # Dealt in turn along the strata, each arm gets as near its share of each as can be.
        counts = [round(arm_size * len(strata) / size) for arm_size in sizes]
        turns = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
        dealt = np.empty(len(strata), np.int64)
        codes = np.repeat(np.arange(len(sizes)), counts)
        dealt[np.argsort(strata, kind="stable")] = codes[np.argsort(turns, kind="stable")]
        trial = cls(design, replace(planned, arms=dealt[units]), seed, draws)
        active = tuple(code for code in range(len(sizes)) if code != CONTROL)
        arms = trial._drawn(active, np.arange(1))[0]
        return replace(trial, enrolment=replace(planned, arms=arms))

    @property
    def observed(self) -> Integers:
        """The code of each analysed subject's arm."""
        return self.enrolment.arms[self.enrolment.analysed]

    def against(self, control: int) -> "RandomizedTrial":
        """The same trial with the arm `control` as its control. The two exchange their codes."""
        if control == CONTROL:
            return self
        design, arms = self.design, self.enrolment.arms
        if ratio := getattr(design, "ratio", None):
            parts = ratio.parts
            parts[CONTROL], parts[control] = parts[control], parts[CONTROL]
            swapped = {"treated": parts[TREATED], "control": parts[CONTROL], "other": parts[2:]}
            design = design.model_copy(update={"ratio": ratio.model_copy(update=swapped)})
        arms = np.select([arms == control, arms == CONTROL], [CONTROL, control], arms)
        return replace(self, design=design, enrolment=replace(self.enrolment, arms=arms))

    def rows(self, arms: Arms) -> Flags:
        """The analysed subjects who are in one of these arms, or controls."""
        return np.isin(self.observed, (*arms, CONTROL))

    def pooled(self, arms: Arms) -> Assignments:
        """The assignments of the controls and the subjects of `arms`, with those arms pooled."""
        design, enrolment = as_two_arms(self.design, self.enrolment, arms)
        if enrolment.look:
            return paths(design, enrolment, self.seed, self.draws, self.choose)
        layout = lay_out(design, enrolment)
        if self.choose:
            layout.scheme.speed_up(self.choose)
        observed = enrolment.arms[enrolment.analysed] == TREATED
        return layout.assignments(self.seed, self.draws, observed)

    def apart(self, arms: Arms, most_draws: int | None = None) -> tuple[Integers, bool]:
        """Redraw the control and `arms` without pooling them.

        Returns the arm codes (assignments, subjects in `rows`), the observed assignment first, and
        whether these are all the possible assignments. All are equally likely.
        """
        observed = self.observed[self.rows(arms)]
        most = self.draws if most_draws is None else most_draws
        if (every := self._support(arms)) is not None:
            row = int(np.flatnonzero((every == observed).all(axis=1)).item())
            every[[0, row]] = every[[row, 0]]
            return every[: most + 1], len(every) <= most + 1
        numbers = np.arange(1, min(most, self.draws) + 1)
        step = _MOST_RANDOM_WORDS // len(self.enrolment.arms)
        batches = (numbers[at : at + step + 1] for at in range(0, len(numbers), step + 1))
        drawn = (self._drawn(arms, batch).astype(np.int8) for batch in batches)
        return np.vstack([observed.astype(np.int8), *drawn]), False

    def _units(self, enrolment: Enrolment) -> tuple[Integers, Integers]:
        """The cluster or number of each analysed subject, and the stratum of each such unit."""
        units = np.arange(enrolment.analysed.sum())
        if isinstance(self.design, Clusters):
            units = analysed_units(enrolment, self.design.cluster)
        strata = enrolment.codes(getattr(self.design, "strata", []))[enrolment.analysed]
        return units, numbered(strata[np.unique(units, return_index=True)[1]].tolist())

    def _permuted(self, arms: Arms) -> tuple[Integers, list[Integers], Integers]:
        """Each subject's unit, each stratum's units, and each unit's arm."""
        units, strata = self._units(as_two_arms(self.design, self.enrolment, arms)[1])
        first = np.unique(units, return_index=True)[1]
        return units, members(strata), self.observed[self.rows(arms)][first]

    def _drawn(self, arms: Arms, draws: Integers) -> Integers:
        if isinstance(self.design, PermutedBlocks):
            return self._in_blocks(self.design, arms, draws)
        units, strata, labels = self._permuted(arms)
        words = streams.bits(self.seed, STREAM, draws, len(labels))
        drawn = np.empty(words.shape, np.int64)
        for rows in strata:
            ranks = words[:, rows].argsort(axis=1).argsort(axis=1)
            drawn[:, rows] = np.sort(labels[rows])[ranks]
        return drawn[:, units]

    def _in_blocks(self, design: PermutedBlocks, arms: Arms, draws: Integers) -> Integers:
        enrolment, codes = as_two_arms(design, self.enrolment, arms)[1], np.array([*arms, CONTROL])
        strata = enrolment.codes(design.strata)
        order = enrolment.order[np.argsort(strata[enrolment.order], kind="stable")]
        pooled = design.ratio.pooling(arms).parts
        rule = blocks.BlockRule(design.block_sizes, design.size_weights or [], pooled)
        parts = [design.ratio.parts[code] for code in codes]
        uniforms = streams.uniforms(self.seed, STREAM, draws, len(order))
        drawn = blocks.of_several_arms(rule, strata[order], enrolment.arms[order], parts, uniforms)
        return codes[drawn[:, np.argsort(order)[enrolment.analysed]]]

    def _support(self, arms: Arms) -> Integers | None:
        """Every assignment, unless they are more than the draws, or in blocks."""
        if isinstance(self.design, PermutedBlocks):
            return None
        units, strata, labels = self._permuted(arms)
        steps = []
        for rows in strata:
            for at, code in enumerate(arms):
                left = int((~np.isin(labels[rows], arms[:at])).sum())
                steps.append((rows, code, int((labels[rows] == code).sum()), left))
        if prod(comb(left, count) for *_, count, left in steps) > self.draws:
            return None
        every = np.full((1, len(labels)), CONTROL)
        for rows, code, count, left in steps:  # Each arm in turn takes its places among those left.
            ways = choices(left, count)
            every = np.repeat(every, len(ways), axis=0)
            part = every[:, rows]
            taken = np.tile(ways, (len(every) // len(ways), 1))
            part[part == CONTROL] = np.where(taken, code, CONTROL).ravel()
            every[:, rows] = part
        return every[:, units]
