"""The `multiplicity` section."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field

from regfrt.spec.base import Section, added

Share = Annotated[float, Field(ge=0, le=1)]
Shares = list[Share] | dict[str, Share]


class Multiplicity(Section):
    """Control of the family-wise error rate over the deciding p-values of several analyses."""

    method: Literal["fixed_sequence", "holm", "hochberg", "dunnett", "graph", "co_primary"]
    """The multiple testing procedure. `hochberg` assumes independent or non-negatively dependent
    p-values. With `co_primary` all analyses must reject, each at the full level, and each may have
    `role: primary`."""
    analyses: list[str] = Field(min_length=1)
    """The ids of the family's analyses; for `fixed_sequence`, in the order of testing."""
    weights: Shares | None = added()
    """For `graph`: each analysis's share of the significance level at the start, as a list in the
    family's order or by id. They add up to 1."""
    transitions: list[Shares] | dict[str, Shares] | None = added()
    """For `graph`: for each analysis, the shares of its level that go to the others once it is
    rejected. Each row adds up to 1, or is empty."""

    def shares(self, given: Shares | None) -> list[float]:
        """List the given shares in the family's order, with 0 for an analysis that is not named."""
        if isinstance(given, dict):
            return [given.get(name, 0.0) for name in self.analyses]
        return given or [0.0] * len(self.analyses)

    @property
    def matrix(self) -> list[list[float]]:
        """The graph's transition matrix, with a row for each analysis that passes its level on."""
        rows = self.transitions or {}
        if isinstance(rows, list):
            return list(map(self.shares, rows))
        return [self.shares(rows.get(name)) for name in self.analyses]

    def weights_within(self, standing: Collection[str]) -> dict[str, float]:
        """Each `standing` analysis's share of alpha once all other analyses are rejected."""
        names = [name for name in self.analyses if name in standing]
        if self.method == "fixed_sequence":
            return {name: float(name == names[0]) for name in names}
        if self.method != "graph":
            return dict.fromkeys(names, 1 / max(len(names), 1))
        weights, edges = self.shares(self.weights), self.matrix
        for gone in (at for at, name in enumerate(self.analyses) if name not in standing):
            weights, edges = _without(gone, weights, edges)
        return {name: weights[self.analyses.index(name)] for name in names}

    def gates(self) -> list[str]:
        """The analyses whose rejection passes significance level to one that starts with none."""
        if self.method != "graph":
            return self.analyses[:-1] if self.method == "fixed_sequence" else []
        weights = self.shares(self.weights)
        return [
            name
            for name, row in zip(self.analyses, self.matrix, strict=False)
            if any(share and not weight for share, weight in zip(row, weights, strict=False))
        ]


def _without(
    gone: int, weights: list[float], edges: list[list[float]]
) -> tuple[list[float], list[list[float]]]:
    """Update the graph for the rejection of `gone` (Bretz, Maurer, Brannath and Posch, 2009)."""

    def joined(source: int, target: int) -> float:
        onward = 1 - edges[source][gone] * edges[gone][source]
        if gone in (source, target) or source == target or onward <= 1e-12:
            return 0.0
        return min((edges[source][target] + edges[source][gone] * edges[gone][target]) / onward, 1)

    every = range(len(weights))
    return (
        [(weights[at] + weights[gone] * edges[gone][at]) * (at != gone) for at in every],
        [[joined(source, target) for target in every] for source in every],
    )
