"""Refuse an observed assignment that its design rules out, and doubt one that it hardly ever gives.

A design that is stated rightly is doubted about once in a thousand trials, or less.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from regfrt.designs.blocks import BlockRule
from regfrt.designs.enrolment import Enrolment, stratum_name
from regfrt.designs.permutations import members
from regfrt.designs.redraw import sequence
from regfrt.errors import DataError, advice_to_retake
from regfrt.spec import randomization as designs
from regfrt.spec.randomization import Randomization
from regfrt.spec.sources import CONTROL, TREATED
from regfrt.support.arrays import Flags, Integers

_SHOWN = 10
_RARE = 0.001
_DRAWS = 1999
"""The number of draws, all of which each of two measures exceeds with probability `_RARE` / 2."""


def check_observed(design: Randomization, enrolment: Enrolment, subjects: Sequence[str]) -> None:
    """Raise a `DataError` if the design could not have produced the observed assignment."""
    if not (faults := list(_faults(design, enrolment, subjects))):
        _refuse_late_subjects(design, enrolment, subjects)
        return
    more = [f"... and {len(faults) - _SHOWN} more."] if len(faults) > _SHOWN else []
    raise DataError(
        f"The design {design.design} could not have produced the observed assignment:\n"
        + "".join(f"  {fault}\n" for fault in faults[:_SHOWN] + more)
        + "Check the randomization section against the protocol. The trial's data must hold "
        "everyone randomized, in the arm and stratum as randomized: leave subjects out with "
        "data.trial.exclude, not with data.trial.where."
    )


def _faults(design: Randomization, enrolment: Enrolment, subjects: Sequence[str]) -> Iterator[str]:
    match design:
        case designs.Stratified(ratio=designs.Ratio() as ratio):
            yield from _strata(design.strata, ratio, enrolment)
        case designs.MatchedPairs():
            yield from _pairs(design.pair, enrolment, subjects)
        case designs.Clusters():
            yield from _clusters(design.cluster, design.strata, enrolment, subjects)
        case designs.AssignmentFile(cluster=str(cluster)):
            yield from _clusters(cluster, [], enrolment, subjects)
        case designs.PermutedBlocks():
            yield from _blocks(design, enrolment, subjects)
        case designs.BiasedCoin(probability=1) | designs.Minimisation(probability=1):
            yield from _forced(design, enrolment, subjects)


def _refuse_late_subjects(
    design: Randomization, enrolment: Enrolment, subjects: Sequence[str]
) -> None:
    if (joined := enrolment.joined) is None or not isinstance(design, designs.Sequential):
        return
    overtaken = [
        (int(joined[second]), subjects[first], subjects[second])
        for turns in members(enrolment.codes(design.strata)[enrolment.order])
        for first, second in pairwise(enrolment.order[turns])
        if joined[first] > joined[second]
    ]
    if overtaken:
        raise DataError(
            f"The design {design.design} is re-randomized in order of enrolment, so a look's data "
            "must hold everyone enrolled by then, even if excluded:\n"
            + "".join(
                f"  Subject {late} was enrolled before {other}, but was not in the data of look "
                f"{look}.\n"
                for look, late, other in sorted(overtaken)[:_SHOWN]
            )
            + f"  ... and {len(overtaken) - _SHOWN} more.\n" * (len(overtaken) > _SHOWN)
            + advice_to_retake(min(overtaken)[0])
        )


def _strata(columns: list[str], ratio: designs.Ratio, enrolment: Enrolment) -> Iterator[str]:
    parts, keys = np.array(ratio.parts), enrolment.keys(columns)
    for rows in members(enrolment.codes(columns)):
        counts = np.bincount(enrolment.arms[rows], minlength=len(parts))
        if (np.abs(counts * parts.sum() - len(rows) * parts) >= parts.sum()).any():
            yield (
                f"In {stratum_name(columns, keys[rows[0]])} the arms have "
                f"{':'.join(map(str, counts))} subjects, which is not the ratio {ratio}."
            )


def _pairs(column: str, enrolment: Enrolment, subjects: Sequence[str]) -> Iterator[str]:
    for rows in members(enrolment.codes([column])):
        compared = sorted(arm for arm in enrolment.arms[rows] if arm <= CONTROL)
        if compared not in ([], [TREATED, CONTROL]):
            yield (
                f"Pair {enrolment.values[column][rows[0]]!r} needs one treated subject and one "
                f"control, but has {_listing(rows, enrolment, subjects)}."
            )


def _clusters(
    column: str, strata: list[str], enrolment: Enrolment, subjects: Sequence[str]
) -> Iterator[str]:
    keys = enrolment.keys(strata)
    for rows in members(enrolment.codes([column])):
        cluster = f"Cluster {enrolment.values[column][rows[0]]!r}"
        if len(found := sorted({keys[row] for row in rows})) > 1:
            names = " and in ".join(stratum_name(strata, key) for key in found[:2])
            yield (f"{cluster} has subjects in {names}. Each cluster needs a name of its own.")
        elif len(first := np.unique(enrolment.arms[rows], return_index=True)[1]) > 1:
            yield f"{cluster} spans arms: it has {_listing(rows[first], enrolment, subjects)}."


def _blocks(
    design: designs.PermutedBlocks, enrolment: Enrolment, subjects: Sequence[str]
) -> Iterator[str]:
    sizes, keys = design.block_sizes, enrolment.keys(design.strata)
    rule = BlockRule(sizes, design.size_weights or [], design.ratio.parts)
    for turns in members(enrolment.codes(design.strata)[enrolment.order]):
        rows = enrolment.order[turns]
        start = rule.explained(enrolment.arms[rows])
        if start == len(rows):
            continue
        block = (
            f"block {start // sizes[0] + 1} breaks the ratio {design.ratio}. It has"
            if len(sizes) == 1
            else f"blocks in the ratio {design.ratio} explain at most the first {start} subjects. "
            f"No block of {' or '.join(map(str, sizes))} can begin with the next subjects:"
        )
        listing = _listing(rows[start : start + max(sizes)], enrolment, subjects)
        yield f"In {stratum_name(design.strata, keys[rows[0]])}, {block} {listing}."


def _forced(
    design: designs.BiasedCoin | designs.Minimisation, enrolment: Enrolment, subjects: Sequence[str]
) -> Iterator[str]:
    scheme, order = sequence(design, enrolment)
    turn = scheme.first_impossible(enrolment.arms[order] == TREATED)
    if turn is not None:
        stratum = stratum_name(design.strata, enrolment.keys(design.strata)[order[turn]])
        yield (
            f"In {stratum}, subject {_listing(order[[turn]], enrolment, subjects)} joined the arm "
            "that worsens the balance, which is impossible with `probability: 1`."
        )


def _listing(rows: Integers, enrolment: Enrolment, subjects: Sequence[str]) -> str:
    names = {TREATED: "treated", CONTROL: "control"}
    return ", ".join(
        f"{subjects[row]} ({names.get(arm, f'other arm {arm - CONTROL}')})"
        for row, arm in zip(rows, enrolment.arms[rows].tolist(), strict=True)
    )


def doubt_coin(design: designs.Bernoulli, arms: Integers) -> str | None:
    """Say so if the arms' sizes are too unequal for the design's probability of treatment."""
    from scipy.special import bdtr

    treated, controls = int((arms == TREATED).sum()), int((arms == CONTROL).sum())
    size, chance = treated + controls, design.probability
    p = 2 * min(bdtr(treated, size, chance), bdtr(controls, size, 1 - chance))
    if p > _RARE:
        return None
    return (
        f"The arms have {treated} treated and {controls} control subjects. A coin that treats with "
        f"probability {chance:.4g} strays so far in fewer than 1 of {round(1 / _RARE):,} trials."
    )


def doubt_balancing(
    design: designs.BiasedCoin | designs.Minimisation, enrolment: Enrolment, seed: int
) -> str | None:
    """Say so if the imbalance exceeds that of all redraws, overall or in the balanced groups."""
    scheme, subjects = sequence(design, enrolment)
    treated = scheme.draw(seed, 0, _DRAWS + 1)
    treated[0] = enrolment.arms[subjects] == TREATED
    overall = np.abs(2 * treated.sum(axis=1) - len(subjects))
    if overall[0] > overall[1:].max():
        return (
            f"The arms have {treated[0].sum()} treated and {(~treated[0]).sum()} control subjects. "
            f"In {_DRAWS:,} runs of the design they never differed by more than "
            f"{overall[1:].max()}."
        )
    factors = (
        [[factor] for factor in design.factors]
        if isinstance(design, designs.Minimisation)
        else [[]]
    )
    squares = np.zeros(len(treated), np.int64)
    for factor in factors:
        for rows in members(enrolment.codes([*design.strata, *factor])[subjects]):
            squares += (2 * treated[:, rows].sum(axis=1) - len(rows)) ** 2
    if squares[0] <= squares[1:].max():
        return None
    return (
        "Within the strata or factors that the design balances, the arms' sizes differ more than "
        f"in any of {_DRAWS:,} runs of the design."
    )


def doubt_file(treated: Flags) -> str | None:
    """Say so if the number treated in row 0 lies outside the range of a file's draws.

    A file may be short, so the observed row must also lie four standard deviations out.
    """
    counts = treated.sum(axis=1)
    observed, drawn = counts[0], counts[1:]
    outside = not drawn.min() <= observed <= drawn.max()
    if len(drawn) < 19 or not outside or abs(observed - drawn.mean()) <= 4 * drawn.std():
        return None
    return (
        f"{observed} of the analysed subjects were treated, but the file's {len(drawn):,} draws "
        f"treat no fewer than {drawn.min()} and no more than {drawn.max()}."
    )
