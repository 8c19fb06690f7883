"""From a design of the spec to the assignments to which every analysis is referred."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, compress
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from regfrt.designs import blocks, coins, permutations
from regfrt.designs.enrolment import Enrolment, Values, numbered
from regfrt.designs.scheme import Columns, Scheme, Sequential
from regfrt.errors import SpecError
from regfrt.spec import randomization as designs
from regfrt.spec.guarantee import ALARM
from regfrt.spec.randomization import Randomization
from regfrt.spec.sources import CONTROL, Arms
from regfrt.support.arrays import Flags, Floats, Integers

SequentialDesign = designs.PermutedBlocks | designs.BiasedCoin | designs.Minimisation

_BY_SUBJECT = ("treated", "arms", "units", "chances", "design_strata")
_CHECK_DRAWS = 2000
_BATCH = 250


class SeveralArms(Protocol):
    """A trial that can redraw some of its arms. `RandomizedTrial` documents the members."""

    @property
    def observed(self) -> Integers: ...
    def against(self, control: int) -> "SeveralArms": ...
    def rows(self, arms: Arms) -> Flags: ...
    def pooled(self, arms: Arms) -> "Assignments": ...
    def apart(self, arms: Arms, most_draws: int | None = None) -> tuple[Integers, bool]: ...


@dataclass(frozen=True)
class Assignments:
    """The observed assignment and its redraws.

    Columns are the trial rows of `Prepared.subjects`.
    """

    treated: Flags
    """(assignments, trial subjects) who is treated. Row 0 is the observed assignment.

    When enumerated, the observed one is not repeated among the others.
    """
    enumerated: bool
    probabilities: Floats | None = None
    """(assignments,) their probabilities, if they are enumerated and not equally likely."""
    strata: list[tuple[str, ...]] | None = None
    """Each subject's values of `strata_columns`, where allocation may differ by stratum."""
    strata_columns: tuple[str, ...] = ()
    units: Integers | None = None
    """Each subject's cluster or pair."""
    paired: bool = False
    chances: Floats | None = None
    """Each subject's probability of treatment, where a file of assignments makes them unequal."""
    design_strata: Integers | None = None
    """Each subject's stratum as a code, in any design that has strata."""
    redraw: Callable[[int, int], Flags] | None = field(default=None, repr=False)
    """A function that gives the draws from one number up to another; None if there are no more."""
    extends: Integers | None = None
    """At a later look, (assignments,) the row of the look before with which each path begins."""
    several: SeveralArms | None = field(default=None, repr=False)
    """The trial that can redraw within some of the arms, where `treated` pools several."""
    arms: NDArray[Any] | None = field(default=None, repr=False)
    """For a trend, (assignments, trial subjects) each subject's arm: 0 for the control, and then
    the other arms in the order of their codes."""

    def of_subjects(self, rows: Flags) -> "Assignments":
        """The same draws, as they fall on some of the subjects."""

        def some(values: Any) -> Any:
            return None if values is None else values[..., rows]

        redraw, strata = self.redraw, self.strata
        return replace(
            self,
            **{name: some(getattr(self, name)) for name in _BY_SUBJECT},
            strata=strata and list(compress(strata, rows)),
            redraw=redraw and (lambda start, stop: redraw(start, stop)[:, rows]),
            several=None,
        )

    def confirm_difference(self, values: Floats) -> bool:
        """Whether a difference in `values` that a classical test found is beyond the design too.

        `values` (subjects,) are NaN for those left out. The number of draws is not the spec's, so
        that a check of the data comes out alike in `check`, in a run and under few draws.
        """
        known = ~np.isnan(values)
        centred = np.where(known, values - values[known].mean(), 0)
        batches: Iterable[Flags] = [self.treated]
        if self.redraw:
            starts = range(1, _CHECK_DRAWS, _BATCH)
            redrawn = map(self.redraw, starts, [*starts[1:], _CHECK_DRAWS])
            batches = chain([self.treated[:1]], redrawn)
        sums = np.concatenate([np.einsum("ds,s->d", batch, centred) for batch in batches])
        distances = np.abs(sums - sums.mean())
        return bool(np.mean(distances >= distances[0] - 1e-9 * centred.std()) <= ALARM)


@dataclass(frozen=True)
class Layout:
    """A scheme, and what `Assignments` tells the estimators about it."""

    scheme: Scheme
    strata: list[tuple[str, ...]] | None = None
    strata_columns: tuple[str, ...] = ()
    units: Integers | None = None
    paired: bool = False
    design_strata: Integers | None = None

    def assignments(self, seed: int, draws: int, observed: Flags | None = None) -> Assignments:
        """The observed assignment with draws 1 to `draws`, or with all others if they are as few.

        Without `observed`, draw 0 plays its part.
        """
        support = self.scheme.support(draws)
        if support is None:
            treated, probabilities = self.scheme.draw(seed, 0, draws + 1), None
            if observed is not None:
                treated[0] = observed
        else:
            first = self.scheme.draw(seed, 0, 1)[0] if observed is None else observed
            treated, probabilities = _observed_first(*support, first)
        return Assignments(
            treated,
            enumerated=support is not None,
            probabilities=probabilities,
            strata=self.strata,
            strata_columns=self.strata_columns,
            units=self.units,
            paired=self.paired,
            design_strata=self.design_strata,
            redraw=partial(self.scheme.draw, seed),
        )


def plan(
    design: Randomization, treated: int, control: int, values: Values, order: Integers | None = None
) -> Layout:
    """The layout of a two-arm trial still to be randomized, its subjects enrolled in `order` or
    else in theirs.

    Complete, stratified and cluster designs treat as near the share of `treated` as rounding
    allows. The others follow their own settings, and take only the total from the arm sizes.
    """
    if conflict := design.conflict(other_arms=0):
        raise SpecError(f"A simulated trial has two arms, but {conflict}.")
    size = treated + control
    enrolment = Enrolment(
        values,
        treated=np.full(size, treated / size),
        arms=np.full(size, CONTROL),
        analysed=np.ones(size, dtype=np.bool_),
        order=np.arange(size) if order is None else order,
    )
    return lay_out(design, enrolment)


def lay_out(design: Randomization, enrolment: Enrolment) -> Layout:
    """Return the layout that redraws the analysed subjects. The observed arms must be possible."""
    analysed = enrolment.analysed
    match design:
        case designs.Complete():
            treated = round(enrolment.treated[analysed].sum())
            return Layout(permutations.complete(int(analysed.sum()), treated))
        case designs.Bernoulli():
            return Layout(coins.bernoulli(int(analysed.sum()), design.probability))
        case designs.Stratified():
            strata = _analysed_keys(enrolment, design.strata)
            codes = numbered(strata)
            scheme = permutations.stratified(codes, _counts(codes, enrolment.treated[analysed]))
            return Layout(scheme, strata, tuple(design.strata), design_strata=codes)
        case designs.MatchedPairs():
            return _pairs(design, enrolment)
        case designs.Clusters():
            return _clusters(design, enrolment)
        case designs.AssignmentFile():
            raise SpecError(
                "A file of assignments belongs to one trial and cannot assign a simulated one. "
                "Name the design that the randomization system follows."
            )
    scheme, subjects = sequence(design, enrolment)
    columns = Columns(scheme, np.argsort(subjects)[analysed])
    return Layout(columns, design_strata=_design_strata(enrolment, design.strata))


def sequence(design: SequentialDesign, enrolment: Enrolment) -> tuple[Sequential, Integers]:
    """The scheme of everyone randomized, and its subjects: stratum by stratum, as enrolled."""
    strata = enrolment.codes(design.strata)[enrolment.order]
    subjects = enrolment.order[np.argsort(strata, kind="stable")]
    if enrolment.joined is not None:  # Look by look, so that everyone keeps their random numbers.
        subjects = subjects[np.argsort(enrolment.joined[subjects], kind="stable")]
    return _sequential(design, enrolment, subjects), subjects


def _sequential(design: SequentialDesign, enrolment: Enrolment, order: Integers) -> Sequential:
    strata = enrolment.codes(design.strata)[order]
    if isinstance(design, designs.PermutedBlocks):
        sizes, weights = design.block_sizes, design.size_weights
        arms = enrolment.arms[order]
        return blocks.permuted_blocks(strata, sizes, weights, design.ratio.parts, arms)
    if isinstance(design, designs.BiasedCoin):
        return coins.biased_coin(strata, design.probability)
    factors = np.column_stack([enrolment.codes([factor]) for factor in design.factors])[order]
    return coins.minimisation(
        strata, factors, design.probability, design.weights, design.imbalance, design.burn_in
    )


def analysed_units(enrolment: Enrolment, column: str) -> Integers:
    """The cluster or pair of each analysed subject."""
    return numbered(_analysed_keys(enrolment, [column]))


def _pairs(design: designs.MatchedPairs, enrolment: Enrolment) -> Layout:
    """Lay out matched pairs. A subject whose partner was excluded still takes either arm."""
    pairs = analysed_units(enrolment, design.pair)
    alone = np.flatnonzero(np.bincount(pairs) == 1)
    scheme = permutations.matched_pairs(np.concatenate([pairs, alone]))
    if len(alone):
        scheme = Columns(scheme, np.arange(len(pairs)))
    return Layout(scheme, units=pairs, paired=True)


def _clusters(design: designs.Clusters, enrolment: Enrolment) -> Layout:
    units = analysed_units(enrolment, design.cluster)
    strata = _analysed_keys(enrolment, design.strata)
    first = np.unique(units, return_index=True)[1]
    codes = numbered(strata)[first]
    counts = _counts(codes, enrolment.treated[enrolment.analysed][first])
    scheme = permutations.clusters(units, codes, counts)
    return Layout(
        scheme,
        strata if design.strata else None,
        tuple(design.strata),
        units,
        design_strata=_design_strata(enrolment, design.strata),
    )


def _design_strata(enrolment: Enrolment, columns: list[str]) -> Integers | None:
    return numbered(_analysed_keys(enrolment, columns)) if columns else None


def _analysed_keys(enrolment: Enrolment, columns: list[str]) -> list[tuple[str, ...]]:
    keys = enrolment.keys(columns)
    return [keys[subject] for subject in np.flatnonzero(enrolment.analysed)]


def _counts(strata: Integers, treated: Floats) -> Integers:
    """The number treated in each stratum.

    Rounding the running total keeps a planned trial's total.
    """
    # Halves go up: sent to the even number, two of them would put a stratum out by a whole subject.
    totals = np.floor(np.cumsum(np.bincount(strata, weights=treated)) + 0.500001)
    return np.diff(totals, prepend=0).astype(np.int64)


def _observed_first(
    treated: Flags, chances: Floats, observed: Flags
) -> tuple[Flags, Floats | None]:
    row = int(np.flatnonzero((treated == observed).all(axis=1)).item())
    treated[[0, row]], chances[[0, row]] = treated[[row, 0]], chances[[row, 0]]
    equal = np.ptp(chances) <= 1e-12 * chances[0]
    return treated, None if equal else chances
