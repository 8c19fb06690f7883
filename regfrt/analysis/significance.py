"""What is done with p-values once they are there: decisions, Monte Carlo error and multiplicity."""

from collections.abc import Mapping

from regfrt.spec.analyses import Alternative, Multiplicity


def rejects(p: float, alpha: float) -> bool:
    """p <= alpha, where a sum of probabilities may have missed alpha by rounding."""
    return p <= alpha + 1e-12


def monte_carlo_interval(p: float, draws: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for the p-value that all assignments would give."""
    from scipy.special import betaincinv

    count = round(p * (draws + 1)) - 1
    lower = betaincinv(count, draws - count + 1, 0.025) if count else 0.0
    upper = betaincinv(count + 1, draws - count, 0.975) if count < draws else 1.0
    return float(lower), float(upper)


def monte_carlo_intervals(
    p_values: Mapping[Alternative, float], draws: int
) -> dict[Alternative, tuple[float, float]]:
    return {side: monte_carlo_interval(p, draws) for side, p in p_values.items()}


def adjusted_p_values(plan: Multiplicity, p_values: Mapping[str, float]) -> dict[str, float]:
    """For each member of the family, the smallest level at which the procedure rejects it."""
    holm = plan.method == "holm"
    family = sorted(plan.analyses, key=p_values.__getitem__) if holm else plan.analyses
    adjusted, highest = {}, 0.0
    for position, name in enumerate(family):
        factor = len(family) - position if holm else 1
        highest = max(highest, min(1.0, factor * p_values[name]))
        adjusted[name] = highest
    return adjusted
