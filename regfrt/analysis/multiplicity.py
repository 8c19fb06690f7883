"""Adjusted p-values that control the family-wise error rate."""

from collections.abc import Mapping

from regfrt.spec.analyses import Multiplicity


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
