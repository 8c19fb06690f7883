"""What is done with p-values once they are there: decisions, Monte Carlo error and multiplicity."""

from collections.abc import Iterable, Mapping, Sequence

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


def adjusted_p_values(
    plan: Multiplicity,
    p_values: Mapping[str, float],
    intersections: Iterable[tuple[Sequence[str], float]] = (),
) -> dict[str, float]:
    """For each member of the family, the smallest level at which the procedure rejects it.

    `dunnett` needs the p-values of its `intersections` too, each after the ids of its members.
    """
    if plan.method == "graph":
        return _by_the_graph(plan, p_values)
    if plan.method == "dunnett":
        closure = [*intersections, *(([name], p_values[name]) for name in plan.analyses)]
        return {name: max(p for names, p in closure if name in names) for name in plan.analyses}
    holm = plan.method == "holm"
    family = sorted(plan.analyses, key=p_values.__getitem__) if holm else plan.analyses
    adjusted, highest = {}, 0.0
    for position, name in enumerate(family):
        factor = len(family) - position if holm else 1
        highest = max(highest, min(1.0, factor * p_values[name]))
        adjusted[name] = highest
    return adjusted


def _by_the_graph(plan: Multiplicity, p_values: Mapping[str, float]) -> dict[str, float]:
    """The second algorithm of Bretz, Maurer, Brannath and Posch (2009)."""
    left = dict(zip(plan.analyses, plan.shares(plan.weights), strict=True))
    edges = {
        (source, target): share
        for source, row in zip(left, plan.matrix, strict=True)
        for target, share in zip(left, row, strict=True)
    }
    adjusted, highest = dict.fromkeys(left, 1.0), 0.0
    while ratios := {name: p_values[name] / weight for name, weight in left.items() if weight > 0}:
        gone = min(ratios, key=ratios.__getitem__)
        adjusted[gone] = highest = max(highest, min(1.0, ratios[gone]))
        freed = left.pop(gone)
        for source in left:
            left[source] += freed * edges[gone, source]
            through, onward = edges[source, gone], 1 - edges[source, gone] * edges[gone, source]
            for target in left.keys() - {source}:
                direct = edges[source, target] + through * edges[gone, target]
                edges[source, target] = min(direct / onward, 1.0) if onward > 1e-12 else 0.0
    return adjusted
