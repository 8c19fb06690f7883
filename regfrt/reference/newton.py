"""Newton's method, which also decides whether a fit has a solution."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.linalg import cho_solve, cholesky

from regfrt.engine import Floats

TOLERANCE = 1e-7
MOST_STEPS = 50
MOST_HALVINGS = 30


def minimize(
    loss: Callable[[Floats], float],
    gradient: Callable[[Floats], Floats],
    curvatures: list[Callable[[Floats], Floats]],
    start: Floats,
) -> tuple[Floats, bool]:
    """The last coefficients, and whether they are a solution.

    `curvatures` gives the Hessian and then any matrix that may take its place.
    """
    coefficients, current = start, loss(start)
    for _ in range(MOST_STEPS):
        factor = _first_factor(curvature(coefficients) for curvature in curvatures)
        if factor is None:
            break
        full_step = -cho_solve((factor, True), gradient(coefficients), check_finite=False)
        for halvings in range(MOST_HALVINGS + 1):
            proposal = coefficients + full_step / 2**halvings
            proposed = loss(proposal)
            if proposed <= current + TOLERANCE * (1 + abs(current)):
                break
        coefficients, current = proposal, proposed
        if halvings == 0 and np.abs(full_step).max() <= TOLERANCE:
            return coefficients, True
    return coefficients, False


def _first_factor(matrices: Iterable[Floats]) -> Floats | None:
    """The Cholesky factor of the first matrix that passes the pivot test."""
    for matrix in matrices:
        try:
            factor = cholesky(matrix, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            continue
        if (factor.diagonal() ** 2 > TOLERANCE).all():
            return factor
    return None
