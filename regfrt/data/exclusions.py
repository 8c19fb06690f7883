"""Which subjects of a tidy table the spec's rules leave out, and why."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regfrt.data.cells import Mask, holds, is_missing
from regfrt.data.prepared import FlowStep
from regfrt.spec import Spec
from regfrt.spec.sources import TRIAL, as_list
from regfrt.spec.values import spell


@dataclass
class Exclusions:
    """The subjects of one source, as one rule after another thins them out."""

    source: str
    reason: NDArray[np.object_]
    """Empty for those still in."""
    flow: list[FlowStep] = field(default_factory=list)

    @property
    def kept(self) -> Mask:
        return np.asarray(self.reason == "")

    def remove(self, subjects: Mask, reason: str) -> None:
        """Exclude those of these subjects who are still in; the first reason stands."""
        removed = subjects & self.kept
        self.reason[removed] = reason
        self.flow.append(FlowStep(self.source, reason, int(removed.sum()), int(self.kept.sum())))


def apply_rules(spec: Spec, source: str, table: pd.DataFrame) -> Exclusions:
    """Other arms go first, then the source's `exclude` rules, then missing covariates."""
    exclusions = Exclusions(source, np.full(len(table), "", dtype=object))
    for subjects, reason in _rules(spec, source, table):
        exclusions.remove(subjects, reason)
    return exclusions


def _rules(spec: Spec, source: str, table: pd.DataFrame) -> Iterator[tuple[Mask, str]]:
    arm = spec.data.arm
    if source == TRIAL and arm.other:
        yield holds(table[arm.column], arm.other), "Randomized to another arm"
    for rule in spec.data.sources()[source].exclude:
        subjects = np.ones(len(table), dtype=bool)
        for column, values in rule.where.items():
            if column == spec.data.subject:
                subjects &= table[column].isin([spell(v) for v in as_list(values)]).to_numpy()
            else:
                subjects &= holds(table[column], as_list(values))
        yield subjects, rule.reason
    for name, covariate in spec.covariates.items():
        if covariate.missing == "exclude":
            yield is_missing(table[covariate.column]), f"Missing {name}"
