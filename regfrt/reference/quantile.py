"""Linear quantile regression, with the term that chooses among equally good planes."""

from functools import cache
from itertools import count, islice
from math import isqrt

import numpy as np

from regfrt.engine import Floats

LEVEL = 0.025
TIE_BREAK = 1e-7

# HiGHS accepts no tolerance below 1e-10, which is too near TIE_BREAK. Magnifying the programme
# puts six orders of magnitude between the two.
_MAGNIFICATION = 1e3
_OPTIONS = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "presolve": False,
}


def lower_plane(design: Floats, outcome: Floats, columns: list[int]) -> Floats | None:
    """Minimise sum(check loss) + TIE_BREAK * sum(coefficient / sqrt(prime of its column)).

    `design` (subjects, k) starts with the intercept, and `columns` numbers its columns among all,
    dropped ones included. This solves the dual programme: maximise outcome'd subject to
    design'd = the tie-breaking slopes and LEVEL - 1 <= d <= LEVEL. The plane is its multipliers,
    which the simplex method gets from the subjects on the plane by one linear solve. Returns None
    if HiGHS finds no optimum.
    """
    from scipy.optimize import linprog  # Slow to import, and every run imports this engine.

    centre, spread = np.median(outcome), np.ptp(outcome) or 1.0
    slopes = TIE_BREAK / np.sqrt([_prime(column) for column in columns])
    solution = linprog(
        c=-_MAGNIFICATION * (outcome - centre) / spread,
        A_eq=design.T,
        b_eq=_MAGNIFICATION * slopes,
        bounds=(_MAGNIFICATION * (LEVEL - 1), _MAGNIFICATION * LEVEL),
        method="highs-ds",
        options=_OPTIONS,
    )
    if not solution.success:
        return None
    plane = -solution.eqlin.marginals * spread / _MAGNIFICATION
    plane[0] += centre
    return plane


@cache
def _prime(index: int) -> int:
    """2, 3, 5, ... for 0, 1, 2, ..."""
    primes = (n for n in count(2) if all(n % divisor for divisor in range(2, isqrt(n) + 1)))
    return next(islice(primes, index, None))
