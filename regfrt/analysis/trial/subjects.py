"""The analysed subjects as plain arrays, whether they were read from files or simulated."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from regfrt.data.outcome import Outcome
from regfrt.data.studies import Studies
from regfrt.data.values.cut_offs import snap
from regfrt.results import Population
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.values import Vocabulary, spell
from regfrt.support.arrays import Columns, Flags, Floats, Integers, cell_codes

if TYPE_CHECKING:
    import pandas as pd

    from regfrt.data import Prepared


@dataclass(frozen=True)
class Subjects:
    """The analysed subjects: first the trial's, then the external ones.

    Arrays are (subjects,) unless said otherwise.
    """

    treated: Flags
    """(trial,) whether each trial subject was assigned to treatment."""
    sources: Integers
    """(external,) the position of each external subject's source in the spec's list."""
    covariates: dict[str, Floats]
    """Each covariate's values; for a categorical one, positions in the spec's list of levels."""
    outcomes: dict[str, Outcome]
    """The outcome of each endpoint, by its key."""
    factors: dict[str, Integers] = field(default_factory=dict)
    """(trial,) codes of each column within which the design balanced the arms."""
    eligible: Subjects | None = None
    """The external subjects before matching, with the values that a score learns from them."""
    studies: Studies | None = None
    """External controls who are known only by their summaries."""
    sets: dict[str, Flags] = field(default_factory=dict)
    """(trial,) the members of each analysis set."""

    @classmethod
    def of(cls, spec: Spec, data: Prepared) -> Subjects:
        table, eligible = data.subjects, None
        names = {source.name: position for position, source in enumerate(spec.data.registries)}
        if any(analysis.learns_score for analysis in spec.analyses):
            sources = data.external["source"][data.external["eligible"]]
            eligible = cls(
                treated=np.zeros(0, bool),
                sources=sources.map(names).to_numpy(np.int64),
                covariates=covariate_arrays(spec, data.eligible_covariates),
                outcomes={
                    key: Outcome.of(column.to_numpy(float))
                    for key, column in data.eligible_outcomes.items()
                },
            )
        external = (table["group"] == "external").to_numpy()
        design = data.design_values[(data.randomized["reason"] == "").to_numpy()]
        return cls(
            treated=(table["group"] == "treated").to_numpy()[~external],
            sources=table["source"][external].map(names).to_numpy(np.int64),
            covariates=covariate_arrays(spec, table),
            outcomes=data.outcomes,
            factors={
                name: design[name].factorize()[0]
                for name in spec.randomization.balanced()
                if name in design
            },
            eligible=eligible,
            studies=None if data.summaries is None else Studies.of(data.summaries),
            sets=data.sets,
        )

    def __len__(self) -> int:
        return len(self.treated) + len(self.sources)

    def only(self, spec: Spec, rows: Flags) -> Subjects:
        """Return the subjects with the trial cut down to `rows` (trial,).

        All external ones stay.
        """
        own, external = np.flatnonzero(rows), np.flatnonzero(~self.in_trial)
        theirs = {name: values[own] for name, values in self.covariates.items()}
        return replace(
            self,
            treated=self.treated[rows],
            covariates={
                name: np.append(theirs[name], values[external])
                for name, values in self.covariates.items()
            },
            outcomes={
                key: outcome[own]
                .among_themselves(spec.endpoints[key], theirs)
                .followed_by(outcome[external])
                for key, outcome in self.outcomes.items()
            },
            factors={name: codes[rows] for name, codes in self.factors.items()},
            sets={name: members[rows] for name, members in self.sets.items()},
        )

    @property
    def in_trial(self) -> Flags:
        return np.arange(len(self)) < len(self.treated)

    @property
    def arms(self) -> dict[str, Flags]:
        treated = np.append(self.treated, np.zeros(len(self.sources), bool))
        return {"treated": treated, "control": self.in_trial & ~treated}

    @property
    def pool(self) -> Subjects:
        """The subjects among whom a score finds its `trainees`."""
        return self if self.eligible is None else self.eligible

    def trainees(self, analysis: Analysis) -> Flags:
        """The external subjects with an outcome, from whom a prognostic score is learnt."""
        return ~self.in_trial & ~np.isnan(self.outcome(analysis).values)

    def in_source(self, position: int) -> Flags:
        return np.append(np.zeros(len(self.treated), bool), self.sources == position)

    def in_subgroup(self, spec: Spec, analysis: Analysis) -> Flags:
        """Whether each subject is in the analysis's subgroup and analysis set, if it has any."""
        return _in_subgroup(spec, self.covariates, analysis, len(self)) & _in_set(
            self.sets, analysis, len(self)
        )

    def outcome(self, analysis: Analysis) -> Outcome:
        return self.outcomes[str(analysis.endpoint)].for_analysis(analysis)

    def used(self, spec: Spec, analysis: Analysis, values: Floats | None = None) -> Flags:
        """The analysed: those of the set and subgroup with an outcome, or with one of `values`."""
        known = self.outcome(analysis).analysed if values is None else ~np.isnan(values)
        return self.in_subgroup(spec, analysis) & known

    def informative(self, spec: Spec, analysis: Analysis) -> tuple[int, int]:
        """The numbers of treated subjects and of controls whose state at the end is known."""
        known = self.population(
            self.used(spec, analysis) & self.outcome(analysis).known_at_the_end()
        )
        return known.treated, known.control

    def population(self, rows: Flags) -> Population:
        groups = self.arms | {"external": ~self.in_trial}
        return Population(**{name: int((rows & group).sum()) for name, group in groups.items()})

    def cells(self, covariates: list[str]) -> Integers:
        """A number for each combination of the levels of some categorical covariates."""
        return cell_codes((self.covariates[name] for name in covariates), len(self))

    def columns(
        self, spec: Spec, names: list[str], rows: Flags, *, all_levels: bool = False
    ) -> Columns:
        """(rows, p) the named covariates, with each categorical one dummy coded.

        Its first level is the reference. The levels are those that occur in `rows`, or with
        `all_levels` those of the spec.
        """
        columns: list[Floats | Flags] = []
        for name in names:
            values = self.covariates[name] if rows.all() else self.covariates[name][rows]
            if (covariate := spec.covariates[name]).type == "categorical":
                levels = np.arange(len(covariate.levels)) if all_levels else np.unique(values)
                columns += [values == level for level in levels[1:]]
            else:
                columns.append(values)
        return Columns(int(rows.sum()), columns)

    def model_columns(self, spec: Spec, analysis: Analysis, rows: Flags) -> Floats:
        subjects = self
        if name := spec.logged_baseline(analysis):
            subjects = replace(
                self, covariates=self.covariates | {name: np.log(self.covariates[name])}
            )
        return subjects.columns(spec, spec.covariates_of(analysis), rows)[:]

    def column_names(self, spec: Spec, analysis: Analysis, rows: Flags) -> list[str]:
        """The covariate behind each of the `model_columns`."""
        return [
            name
            for name in spec.covariates_of(analysis)
            for _ in self.columns(spec, [name], rows).T
        ]


def covariate_arrays(spec: Spec, table: pd.DataFrame) -> dict[str, Floats]:
    """The covariates of a prepared table, as `Subjects` holds them."""
    return {
        name: (table[name].cat.codes if covariate.type == "categorical" else table[name]).to_numpy(
            float
        )
        for name, covariate in spec.covariates.items()
    }


def in_subgroup(spec: Spec, data: Prepared, analysis: Analysis) -> Flags:
    """Which rows of `data.subjects` belong to the analysis's subgroup and analysis set."""
    covariates, size = covariate_arrays(spec, data.subjects), len(data.subjects)
    return _in_subgroup(spec, covariates, analysis, size) & _in_set(data.sets, analysis, size)


def _in_set(sets: dict[str, Flags], analysis: Analysis, size: int) -> Flags:
    """Flag the members of the analysis set. It leaves out no external subject."""
    members = np.ones(size, bool)
    if analysis.analysis_set:
        of_the_trial = sets[analysis.analysis_set]
        members[: len(of_the_trial)] = of_the_trial
    return members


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
    values = snap(values, [subgroup.min, subgroup.below])
    lowest = -np.inf if subgroup.min is None else subgroup.min
    below = np.inf if subgroup.below is None else subgroup.below
    return (values >= lowest) & (values < below)
