"""Doubt a design that could have produced the observed assignment, but hardly ever would.

Each function returns what is amiss, or None. A design that is stated rightly is doubted about once
in a thousand trials, or less.
"""

import numpy as np

from regfrt.core.designs.blocks import CONTROL, TREATED
from regfrt.core.designs.enrolment import Enrolment
from regfrt.core.designs.layout import sequence
from regfrt.core.designs.permutations import members
from regfrt.engine import Flags, Integers
from regfrt.spec import randomization as designs

_RARE = 0.001
_DRAWS = 1999
"""Each of two measures exceeds all of so many draws with half the probability `_RARE`."""


def doubt_coin(design: designs.Bernoulli, arms: Integers) -> str | None:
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
    """Compare the imbalance, overall and in the groups that the design balances, with its own."""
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
        [[one] for one in design.factors] if isinstance(design, designs.Minimisation) else [[]]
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
    """A file may be short, so the observed row must also lie four standard deviations out."""
    counts = treated.sum(axis=1)
    observed, drawn = counts[0], counts[1:]
    outside = not drawn.min() <= observed <= drawn.max()
    if len(drawn) < 19 or not outside or abs(observed - drawn.mean()) <= 4 * drawn.std():
        return None
    return (
        f"{observed} of the analysed subjects were treated, but the file's {len(drawn):,} draws "
        f"treat no fewer than {drawn.min()} and no more than {drawn.max()}."
    )
