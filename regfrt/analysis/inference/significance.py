"""What is done with p-values once they are there: Monte Carlo error and multiplicity."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate

from regfrt.spec.analyses import Alternative, Multiplicity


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


def adjusted_p_values(
    plan: Multiplicity,
    p_values: Mapping[str, float],
    intersections: Iterable[tuple[Sequence[str], float]] = (),
) -> dict[str, float]:
    """For each member of the family, the smallest level at which the procedure rejects it.

    `dunnett` needs the p-values of its `intersections` too, each after the ids of its members.
    """
    if plan.method == "dunnett":
        closure = [*intersections, *(([name], p_values[name]) for name in plan.analyses)]
        return {name: max(p for names, p in closure if name in names) for name in plan.analyses}
    if plan.method == "co_primary":
        return dict.fromkeys(plan.analyses, max(p_values[name] for name in plan.analyses))
    if plan.method == "hochberg":
        descending = sorted(plan.analyses, key=p_values.__getitem__, reverse=True)
        scaled = (rank * p_values[name] for rank, name in enumerate(descending, 1))
        return dict(zip(descending, accumulate(scaled, min), strict=True))
    standing, adjusted, highest = list(plan.analyses), dict.fromkeys(plan.analyses, 1.0), 0.0
    while held := {
        name: weight for name, weight in plan.weights_within(standing).items() if weight > 0
    }:
        gone = min(held, key=lambda name: p_values[name] / held[name])
        factor = len(standing) if plan.method == "holm" else 1 / held[gone]  # Free of rounding.
        adjusted[gone] = highest = max(highest, min(1.0, factor * p_values[gone]))
        standing.remove(gone)
    return adjusted
