"""The step-down Dunnett p-values that the usual software prints: one linear model of all arms."""

from itertools import combinations

import numpy as np
from scipy import special

from regfrt.analysis.estimation.asymptotics import extremeness
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.endpoints.estimators import estimator_of
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Floats


def normal_theory(trial: HybridTrial, family: list[Analysis]) -> dict[str, float]:
    """The step-down Dunnett p-value of each analysis; empty where the usual software has none."""
    spec, first, several = trial.spec, family[0], trial.assignments.several
    estimator, arms = estimator_of(first), [spec.arms_of(analysis)[0] for analysis in family]
    assert several
    comparison = trial.among(together := tuple(sorted(arms))).comparison(
        first.model_copy(update={"all_arms": False})
    )
    frame, codes = comparison.frame, several.observed[several.rows(together)][comparison.rows]
    if not estimator.has_normal_dunnett(spec.endpoint_of(first)) or frame.clustered:
        return {}
    strata = frame.stratum_codes * estimator.within_strata
    terms = [1.0 * (strata == code) for code in np.unique(strata)]
    terms += [*frame.free_columns, *frame.covariates.T] if estimator.uses_covariates else []
    base, given = np.transpose(terms), np.column_stack([codes[:, None] == arms, frame.outcome])
    fitted, _, rank, _ = np.linalg.lstsq(base, given, rcond=1e-9)
    rest = given - base @ fitted
    x, y, df = rest[:, :-1], rest[:, -1], len(codes) - int(rank) - len(arms)
    if df < 1 or np.linalg.eigvalsh(x.T @ x)[0] <= 1e-9 * len(codes):
        return {}
    inverse = np.linalg.inv(x.T @ x)
    estimates = inverse @ x.T @ y
    if (sd := np.sqrt(((y - x @ estimates) ** 2).sum() / df)) <= 1e-9 * frame.scale:
        return {}
    errors, side = np.sqrt(np.diag(inverse)), spec.inference_of(first).alternative
    t = estimates / (sd * errors)
    t = extremeness(t, side)
    loadings, order = _loadings(inverse / np.outer(errors, errors)), np.argsort(-t, kind="stable")
    tails = [
        _largest_exceeds(t[member], loadings[order[at:]], df, two_sided=side == "two_sided")
        for at, member in enumerate(order)
    ]
    stepped = np.maximum.accumulate(tails).tolist()
    return {family[member].id: p for member, p in zip(order, stepped, strict=True)}


def _loadings(correlations: Floats) -> Floats:
    """Hsu's factors, whose products are the correlations: exactly so without covariates."""
    pairs = np.array(list(combinations(range(len(correlations)), 2)))
    logarithms = np.log(np.maximum(correlations[tuple(pairs.T)], 1e-6))
    incidence = np.eye(len(correlations))[pairs].sum(axis=1)
    loadings: Floats = np.minimum(np.exp(np.linalg.lstsq(incidence, logarithms)[0]), 0.995)
    return loadings


def _largest_exceeds(t: float, loadings: Floats, df: int, *, two_sided: bool) -> float:
    """The probability that the largest of Dunnett's t statistics exceeds `t`.

    It is found by the trapezoidal rule over the shared factor and the log of the variance.
    """
    low, high = special.gammaincinv(df / 2, 1e-30), special.gammainccinv(df / 2, 1e-14)
    halves, z = np.geomspace(low, high, 600)[:, None], np.linspace(-12, 12, 481)
    weights = df / 2 * np.log(halves) - halves - z**2 / 2
    weights, bound, within = np.exp(weights - weights.max()), t * np.sqrt(2 * halves / df), 0
    with np.errstate(divide="ignore"):
        for loading in loadings:
            spread = np.sqrt(1 - loading**2)
            beyond = special.ndtr((loading * z - bound) / spread)
            beyond += two_sided * special.ndtr((-loading * z - bound) / spread)
            within += np.log1p(-np.minimum(beyond, 1))
    return min(float(np.average(-np.expm1(within), weights=weights)), 1.0)
