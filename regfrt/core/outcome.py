"""The outcome model: logistic for a binary endpoint, and linear otherwise."""

from regfrt.core.compiling import inner
from regfrt.core.elementary import expit
from regfrt.core.linear import fit_linear
from regfrt.core.newton import Solver, fit_logistic
from regfrt.core.vectors import predict
from regfrt.engine import Floats


@inner
def fit_outcome(
    binary: bool,
    table: Floats,
    start: int,
    stop: int,
    products: Floats,
    solver: Solver,
    coefficients: Floats,
    fitted: Floats,
    size: int,
) -> int:
    """Train on the subjects from start to stop, predict the first `size`, return the fallbacks."""
    if binary:
        outcome = table[len(table) - 1]
        fallbacks = fit_logistic(table, outcome, start, stop, products, solver, coefficients)
    else:
        fallbacks = fit_linear(products, solver.columns, coefficients)
    predict(table, coefficients, 0, size, fitted)
    if binary:
        for i in range(size):
            fitted[i] = expit(fitted[i])
    return fallbacks
