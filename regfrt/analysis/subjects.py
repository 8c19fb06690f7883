"""Which prepared subjects an analysis uses, and their values as arrays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from regfrt.analysis.problem import build_problem, dealing_order
from regfrt.analysis.testing import Experiment
from regfrt.core.assignments import Assignments
from regfrt.data.prepared import Prepared
from regfrt.engine import Flags, Floats, Integers
from regfrt.errors import DataError
from regfrt.progress import Progress
from regfrt.results import Population
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.values import Vocabulary


@dataclass(frozen=True)
class Study:
    """What all analyses of a spec share."""

    spec: Spec
    data: Prepared
    assignments: Assignments
    engine: str
    jobs: int
    progress: Progress

    def in_group(self, group: str) -> Flags:
        return (self.data.subjects["group"] == group).to_numpy()

    def population(self, used: Flags) -> Population:
        groups = ("treated", "control", "external")
        return Population(**{group: int((used & self.in_group(group)).sum()) for group in groups})

    def outcome(self, analysis: Analysis) -> Floats:
        """(subjects,), NaN where a complete-case outcome is missing."""
        return self.data.subjects[analysis.endpoint].to_numpy(float, copy=True)

    def in_subgroup(self, analysis: Analysis) -> Flags:
        return in_subgroup(self.spec, self.data.subjects, analysis)

    def used(self, analysis: Analysis, outcome: Floats) -> Flags:
        """The subjects of the analysis's subgroup who have an outcome."""
        return self.in_subgroup(analysis) & ~np.isnan(outcome)

    def require_both_arms(self, analysis: Analysis) -> None:
        population = self.population(self.used(analysis, self.outcome(analysis)))
        if not (population.treated and population.control):
            raise DataError(
                f"Analysis {analysis.id!r} has {population.treated} treated and "
                f"{population.control} control subjects with an outcome"
                + (f" in subgroup {analysis.subgroup!r}" if analysis.subgroup else "")
                + ". It needs both arms: check the data, or amend the spec."
            )

    def experiment(self, analysis: Analysis, outcome: Floats) -> Experiment:
        """The analysis of `outcome`; the subjects left out keep their part in every redraw."""
        used = self.used(analysis, outcome)
        if analysis.borrowing == "none":  # Else a level seen only outside would count as a column.
            used &= ~self.in_group("external")
        trial = np.flatnonzero(used & ~self.in_group("external"))
        order = dealing_order(self.spec.seed, len(trial))
        strata, units = self._strata(), self.assignments.units
        problem = build_problem(
            _dummy_code(self.data.subjects.loc[used, list(self.spec.covariates)]),
            outcome[used],
            order,
            binary=self.spec.endpoint_of(analysis).type == "binary",
            seed=self.spec.seed,
            strata=None if strata is None else strata[used],
            units=None if units is None else units[trial],
            paired=self.assignments.paired,
        )
        treated = self.assignments.treated.take(trial[order], axis=1)
        chances = self.assignments.probabilities
        return Experiment(
            problem, analysis, treated, chances, self.engine, self.jobs, self.progress
        )

    def first(self, draws: int) -> "Study":
        """The same study with the observed assignment and at most so many draws."""
        if draws + 1 >= len(self.assignments.treated):
            return self
        treated = self.assignments.treated[: draws + 1]
        fewer = replace(self.assignments, treated=treated, enumerated=False, probabilities=None)
        return replace(self, assignments=fewer)

    def labelled(self, label: str) -> "Study":
        """The same study, whose long work goes by `label` in the progress display."""
        return replace(self, progress=self.progress.under(label))

    def strata_covariates(self) -> list[str]:
        """The categorical covariates that define the strata; none if they do not do so in full."""
        names = {
            covariate.column: name
            for name, covariate in self.spec.covariates.items()
            if covariate.type == "categorical"
        }
        columns = self.assignments.strata_columns
        return [names[column] for column in columns] if set(columns) <= set(names) else []

    def _strata(self) -> Integers | None:
        """External subjects have a stratum only if categorical covariates define the strata."""
        if self.assignments.strata is None:
            return None
        codes = {values: code for code, values in enumerate(sorted(set(self.assignments.strata)))}
        strata = np.full(len(self.data.subjects), -1)
        strata[: len(self.assignments.strata)] = [codes[key] for key in self.assignments.strata]
        if names := self.strata_covariates():
            external = self.in_group("external")
            table = self.data.subjects.loc[external, names]
            strata[external] = [codes.get(key, -1) for key in table.itertuples(False, None)]
        return strata


def in_subgroup(spec: Spec, subjects: pd.DataFrame, analysis: Analysis) -> Flags:
    if analysis.subgroup is None:
        return np.ones(len(subjects), bool)
    subgroup = spec.subgroups[analysis.subgroup]
    values = subjects[subgroup.covariate]
    covariate = spec.covariates[subgroup.covariate]
    if covariate.type == "categorical":
        known = Vocabulary(covariate.levels)
        return values.isin([known.find(level) for level in subgroup.levels or []]).to_numpy()
    lowest = -np.inf if subgroup.min is None else subgroup.min
    below = np.inf if subgroup.below is None else subgroup.below
    return ((values >= lowest) & (values < below)).to_numpy()


def _dummy_code(covariates: pd.DataFrame) -> Floats:
    """(subjects, p): each categorical covariate as indicators of its levels but the first."""
    columns = [np.empty((len(covariates), 0))]
    for _, values in covariates.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes = values.cat.codes.to_numpy()
            columns.append(codes[:, None] == np.unique(codes)[1:])
        else:
            columns.append(values.to_numpy(float)[:, None])
    return np.hstack(columns)
