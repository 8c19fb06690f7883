"""One source's subjects on their way to the analysis: covariates imputed, outcomes derived."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regfrt.data.derivation.exclusions import SourceSubjects, ties_decide, undecided
from regfrt.data.derivation.intercurrent import course_of
from regfrt.data.outcome import Course, Outcome, derived_values
from regfrt.data.values.cells import (
    as_text,
    decided_by_ties,
    distinct,
    holds,
    is_missing,
    level_codes,
)
from regfrt.data.values.cut_offs import CUT_OFF_TIES
from regfrt.data.wording import quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.base import Value
from regfrt.spec.derived import Derivable
from regfrt.spec.endpoint import EventCodes
from regfrt.spec.filters import Condition
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import spell
from regfrt.spec.variables import CategoricalCovariate
from regfrt.support.arrays import Flags, Floats, Positions, cell_codes
from regfrt.support.text import listed

Single = TypeVar("Single", bound=Outcome)


class Cohort(SourceSubjects):
    """The subjects of one source, with their imputed covariates and outcomes.

    Whatever is estimated here pools the arms, and uses this source's included subjects alone.
    """

    def __init__(self, spec: Spec, name: str, table: pd.DataFrame) -> None:
        super().__init__(spec, name, table)
        self._outcomes: dict[str, Outcome] = {}
        self.intercurrent: dict[str, pd.DataFrame] = {}
        """The intercurrent events by endpoint, as `record_events` tabulates them."""
        for reason, rows in undecided(spec, name, table):
            if (rows := rows & self.included).any():
                who = self.name_subjects(rows)
                self.note(
                    f"the exclusion {quoted(reason)} had no value to judge {who} by, who stay"
                )
        self._fill = {covariate: self._impute(covariate) for covariate in spec.covariates}
        if ties_decide(spec, name, table) or self._ties_decide_a_subgroup():
            self.mended.add(CUT_OFF_TIES)

    def covariate(self, name: str, rows: Flags) -> NDArray[Any]:
        """A covariate's imputed values for some included subjects; a level as its position."""
        covariate = self.spec.covariates[name]
        values = self.table[covariate.column][rows]
        if not isinstance(covariate, CategoricalCovariate):
            return np.asarray(values.fillna(self._fill[name]))
        codes = level_codes(values, covariate.levels)
        codes[codes < 0] = self._fill[name]
        return codes.astype(np.min_scalar_type(-len(covariate.levels)))

    def holds(self, column: str, values: Sequence[Value]) -> Flags:
        return holds(self.table[column], values)

    def events(self, name: str, codes: EventCodes, missing: Flags) -> Flags:
        """The included subjects who have the event of the endpoint `name`."""
        observed = self.included & ~missing
        events = self.holds(codes.column, codes.events) & observed
        if observed.any() and not events.any():
            marks = listed(codes.events, "or")
            self.note(f"no subject has the event of {name}, {codes.column} = {marks}")
        if codes.any_other and (rest := distinct(self.table[codes.column][observed & ~events])[0]):
            self.note(f"{name} takes {quoted_list(sorted(rest), 12)} as no event")
        return events

    def strata(self, names: list[str]) -> Positions:
        """The stratum codes of the included subjects.

        They agree between sources as far as covariates define the strata.
        """
        covariates, rows = self.spec.covariates, self.included
        codes = np.zeros(rows.sum(), dtype=np.intp)
        if self.name == TRIAL and (plain := [name for name in names if name not in covariates]):
            codes = 1 + cell_codes([as_text(self.table[name][rows]) for name in plain], len(codes))
        for name in names:
            if isinstance(covariate := covariates.get(name), CategoricalCovariate):
                codes = codes * len(covariate.levels) + self.covariate(name, rows)
        return codes

    def outcome(self, name: str) -> Outcome:
        """An endpoint's outcomes for all rows. Only those of included subjects have a meaning."""
        if name not in self._outcomes:
            self._outcomes[name] = _derive_outcome(self, name)
        return self._outcomes[name]

    def derived(self, endpoint: Derivable) -> Floats:
        """The values of a derived endpoint, from its source as the intercurrent events leave it."""
        source = endpoint.source
        assert source
        at_visits = self.outcome(source.endpoint).at_visits
        return derived_values(source, at_visits[:, source.position(self.spec.endpoints)])

    def course(self, name: str, until: Floats | None = None) -> Course:
        """The intercurrent events of an endpoint."""
        return course_of(self, name, until)

    def record_events(self, name: str, course: Course, set_aside: Floats | Flags) -> None:
        """Tabulate for the report who had each event, which one counts, and what it set aside.

        An event's column is named by its position.
        """
        had = pd.DataFrame(np.where(np.isnan(course.onsets), np.nan, np.isfinite(course.onsets)))
        self.intercurrent[name] = had.assign(counting=course.counting, set_aside=set_aside * 1)

    def at_one_visit(self, name: str, outcome: Single) -> Single:
        """Apply the strategies for intercurrent events to an outcome that is a single value."""
        if not (endpoint := self.spec.endpoints[name]).intercurrent_events:
            return outcome
        course = self.course(name)
        acted = course.under("composite") | course.under("hypothetical")
        self.record_events(name, course, acted & ~outcome.missing)
        return outcome.with_strategies(endpoint, course)

    def _ties_decide_a_subgroup(self) -> bool:
        return any(
            decided_by_ties(
                pd.Series(self.covariate(subgroup.covariate, self.included)),
                Condition(min=subgroup.min, below=subgroup.below),
            ).any()
            for subgroup in self.spec.subgroups.values()
            if not subgroup.levels
        )

    def _impute(self, name: str) -> float:
        """The value to impute: the median, or the position of the first commonest level."""
        covariate = self.spec.covariates[name]
        column = self.table[covariate.column]
        missing = is_missing(column) & self.included
        if not missing.any():
            return 0
        observed = column[self.included & ~missing]
        categorical = isinstance(covariate, CategoricalCovariate)
        refused, rule = covariate.missing == "refuse", "mode" if categorical else "median"
        if observed.empty:
            raise DataError(
                f"Source {quoted(self.name)}, column {quoted(str(covariate.column))}: no subject "
                f"has a value, so there is no {rule} to impute. Supply the values, or "
                f"drop `covariates.{name}` or the source."
            )
        if isinstance(covariate, CategoricalCovariate):
            fill: float = int(np.bincount(level_codes(observed, covariate.levels)).argmax())
            shown = quoted(spell(covariate.levels[int(fill)]))
        else:
            fill = float(np.median(observed))
            shown = f"{fill:.6g}"
        then = f"and was imputed by the source's {rule}, {shown}"
        if refused:  # It is a baseline, and `_check_baselines` refuses any analysis that needs it.
            then = f"whom no analysis with it includes. Tables take the source's {rule}, {shown}"
        self.note(f"{name} was missing for {self.name_subjects(missing)}, {then}")
        return fill


def stacked(parts: list[tuple[Cohort, Flags]], name: str) -> NDArray[Any]:
    """One covariate of some subjects of each cohort, one cohort below the other."""
    return np.concatenate([cohort.covariate(name, rows) for cohort, rows in parts])


def covariate_frame(spec: Spec, values: Callable[[str], NDArray[Any]], count: int) -> pd.DataFrame:
    columns = {
        name: pd.Categorical.from_codes(values(name), list(map(spell, covariate.levels)))
        if isinstance(covariate, CategoricalCovariate)
        else values(name)
        for name, covariate in spec.covariates.items()
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(count), copy=False)


def _derive_outcome(cohort: Cohort, name: str) -> Outcome:
    endpoint, table = cohort.spec.endpoints[name], cohort.table
    columns = [column for column in endpoint.column_names if column in table]
    missing = np.any(
        [np.zeros(len(table)), *(is_missing(table[column]) for column in columns)], axis=0
    )
    outcome: Outcome = endpoint.part("outcome").derive(cohort, name, endpoint, missing)
    if (lacking := cohort.included & outcome.missing).any():
        who = cohort.name_subjects(lacking)
        if endpoint.missing == "refuse":
            raise DataError(
                f"Source {quoted(cohort.name)}: a missing outcome for {who}, that no intercurrent "
                f"event accounts for. Fill it in, or set `endpoints.{name}.missing`."
                + "".join(f" {text}" for _, text, endpoint in cohort.cautions if endpoint == name)
            )
        then = endpoint.when_missing()
        if endpoint.missing == "complete_cases" and name in cohort.spec.mere_components():
            then = "a pair with one of them ties there"
        if any(imputing := cohort.spec.imputed_in(name)):
            then = f"it is derived from imputed values{f', or else {then}' * (not all(imputing))}"
        cohort.note(f"{name} is missing for {who}; {then}")
    outcome = outcome.filled(endpoint)
    _check_baselines(cohort, name, outcome)
    return outcome


def _check_baselines(cohort: Cohort, key: str, outcome: Outcome) -> None:
    """Refuse a missing baseline of a subject for whom an analysis of the endpoint `key` reads it.

    Any other covariate that refuses missing values has none by now.
    """
    spec, endpoint = cohort.spec, cohort.spec.endpoints[key]
    baselines = {other.baseline for other in spec.endpoints.values()}
    for analysis in spec.analyses:
        if analysis.endpoint != key or not (cohort.name == TRIAL or analysis.uses_external):
            continue
        read = {*spec.adjusted_for(analysis), *analysis.by, *endpoint.strata_names()}
        read.update(*endpoint.covariate_lists().values())
        read.update([spec.subgroups[analysis.subgroup].covariate] if analysis.subgroup else [])
        everyone = bool(analysis.imputation or analysis.sensitivity.tipping_point)
        if spec.matching and analysis.uses_external:
            read, everyone = set(spec.covariates), True
        for name, covariate in spec.covariates.items():
            if name not in read & baselines or covariate.missing != "refuse":
                continue
            lacking = is_missing(cohort.table[covariate.column]) & cohort.included
            if (lacking := lacking & (outcome.analysed | everyone)).any():
                fill = "median" if covariate.type == "numeric" else "mode"
                raise DataError(
                    f"Source {quoted(cohort.name)}: the baseline {quoted(name)} is missing for "
                    f"{cohort.name_subjects(lacking)}, and analysis {quoted(analysis.id)} needs "
                    f"it. Fill it in, or write `{name}: {{type: {covariate.type}, missing: "
                    f"{fill}}}` under `covariates`."
                )
