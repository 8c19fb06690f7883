"""The analysed subjects as plain arrays, whether they were read from files or simulated."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from regfrt.results import Population
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.values import Vocabulary, spell
from regfrt.support.arrays import Flags, Floats, Integers

if TYPE_CHECKING:
    import pandas as pd

    from regfrt.data import Prepared


@dataclass(frozen=True)
class Times:
    """The follow-up of one endpoint; `time` is NaN where it is missing."""

    time: Floats
    event: Flags

    def __getitem__(self, rows: Any) -> Times:
        return Times(self.time[rows], self.event[rows])

    def censored_before(self, horizon: float) -> Flags:
        return ~self.event & (self.time < horizon)

    def at_risk_of_censoring(self, rows: Flags, moments: Floats) -> Integers:
        """How many of `rows` could be censored at each moment. At equal times events come first."""
        ended = np.searchsorted(np.sort(self.time[rows & self.event]), moments, side="right")
        left = np.searchsorted(np.sort(self.time[rows & ~self.event]), moments, side="left")
        return rows.sum() - ended - left


@dataclass(frozen=True)
class Subjects:
    """First the trial, then the external subjects. Arrays are (subjects,) unless said otherwise."""

    treated: Flags
    """(trial,) as observed."""
    sources: Integers
    """(external,) positions in the spec's list of sources."""
    covariates: dict[str, Floats]
    """A categorical one holds the positions of its levels in the spec's list."""
    outcomes: dict[str, Floats]
    """By endpoint: NaN for a missing complete-case outcome, and a stated value filled in."""
    missing: dict[str, Flags] = field(default_factory=dict)
    """For the endpoints that have missing outcomes."""
    follow_up: dict[str, Times] = field(default_factory=dict)
    """For the time-to-event endpoints."""
    factors: dict[str, Integers] = field(default_factory=dict)
    """(trial,) codes of each column within which the design balanced the arms."""

    @classmethod
    def of(cls, spec: Spec, data: Prepared) -> Subjects:
        table, names = data.subjects, [source.name for source in spec.data.external]
        external = (table["group"] == "external").to_numpy()
        design = data.design_values[(data.randomized["reason"] == "").to_numpy()]
        return cls(
            treated=(table["group"] == "treated").to_numpy()[~external],
            sources=table["source"][external].map(names.index).to_numpy(np.int64),
            covariates=covariate_arrays(spec, table),
            outcomes={name: table[name].to_numpy(float) for name in spec.endpoints},
            missing={name: column.to_numpy() for name, column in data.missing_outcomes.items()},
            follow_up={
                name: Times(frame["time"].to_numpy(float), frame["event"].to_numpy(bool))
                for name, frame in data.follow_up.items()
            },
            factors={name: design[name].factorize()[0] for name in spec.randomization.balanced()},
        )

    def __len__(self) -> int:
        return len(self.treated) + len(self.sources)

    @property
    def in_trial(self) -> Flags:
        return np.arange(len(self)) < len(self.treated)

    @property
    def arms(self) -> dict[str, Flags]:
        treated = np.append(self.treated, np.zeros(len(self.sources), bool))
        return {"treated": treated, "control": self.in_trial & ~treated}

    def in_source(self, position: int) -> Flags:
        return np.append(np.zeros(len(self.treated), bool), self.sources == position)

    def in_subgroup(self, spec: Spec, analysis: Analysis) -> Flags:
        return _in_subgroup(spec, self.covariates, analysis, len(self))

    def outcome(self, analysis: Analysis) -> Floats:
        return self.outcomes[str(analysis.endpoint)]

    def is_missing(self, analysis: Analysis) -> Flags:
        return self.missing.get(str(analysis.endpoint), np.zeros(len(self), bool))

    def used(self, spec: Spec, analysis: Analysis, outcome: Floats | None = None) -> Flags:
        """The subjects of the analysis's subgroup who have an outcome."""
        outcome = self.outcome(analysis) if outcome is None else outcome
        return self.in_subgroup(spec, analysis) & ~np.isnan(outcome)

    def population(self, rows: Flags) -> Population:
        groups = self.arms | {"external": ~self.in_trial}
        return Population(**{name: int((rows & group).sum()) for name, group in groups.items()})

    def cells(self, covariates: list[str]) -> Integers:
        """A number for each combination of the levels of some categorical covariates."""
        levels = np.column_stack(
            [np.zeros(len(self)), *(self.covariates[one] for one in covariates)]
        )
        return np.unique(levels, axis=0, return_inverse=True)[1].ravel()

    def model_columns(self, spec: Spec, analysis: Analysis, rows: Flags) -> Floats:
        """(rows, p): each categorical covariate as indicators of its levels there but the first."""
        columns = [np.empty((int(rows.sum()), 0))]
        for name, covariate in spec.covariates.items():
            values = self.covariates[name][rows, None]
            levelled = covariate.type == "categorical"
            columns.append(values == np.unique(values)[1:] if levelled else values)
        return np.hstack(columns)


def covariate_arrays(spec: Spec, table: pd.DataFrame) -> dict[str, Floats]:
    """The covariates of a prepared table, as `Subjects` holds them."""
    return {
        name: (table[name].cat.codes if one.type == "categorical" else table[name]).to_numpy(float)
        for name, one in spec.covariates.items()
    }


def in_subgroup(spec: Spec, table: pd.DataFrame, analysis: Analysis) -> Flags:
    """Which rows of a prepared table belong to the analysis's subgroup."""
    return _in_subgroup(spec, covariate_arrays(spec, table), analysis, len(table))


def _in_subgroup(spec: Spec, covariates: dict[str, Floats], analysis: Analysis, size: int) -> Flags:
    if analysis.subgroup is None:
        return np.ones(size, bool)
    subgroup = spec.subgroups[analysis.subgroup]
    values, covariate = covariates[subgroup.covariate], spec.covariates[subgroup.covariate]
    if covariate.type == "categorical":
        known = Vocabulary(covariate.levels)
        wanted = {known.find(level) for level in subgroup.levels or []}
        belongs = np.array([spell(level) in wanted for level in covariate.levels])
        return belongs[values.astype(np.int64)]
    lowest = -np.inf if subgroup.min is None else subgroup.min
    below = np.inf if subgroup.below is None else subgroup.below
    return (values >= lowest) & (values < below)
