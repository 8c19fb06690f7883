"""One source's subjects on their way to the analysis: covariates imputed, outcomes derived."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regfrt.data.cells import holds, is_missing, level_codes
from regfrt.data.exclusions import apply_rules, undecided
from regfrt.data.roles import event_of, outcome_columns
from regfrt.data.survival import cell_codes, cell_rows, endpoint_column, merge_near_ties
from regfrt.data.wording import SHOWN, first_few, quoted
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.values import spell
from regfrt.spec.variables import (
    CategoricalCovariate,
    StatedValue,
    TimeToEvent,
)
from regfrt.support.arrays import Flags, Floats, Positions
from regfrt.support.text import counted

NEAR_TIES = "that differ only by rounding as equal"


class Cohort:
    """Whatever is estimated here pools the arms, and uses this source's included subjects alone."""

    def __init__(self, spec: Spec, name: str, table: pd.DataFrame) -> None:
        self.spec, self.name, self.table = spec, name, table
        self.subjects: pd.Series = table[spec.data.subject]
        self.exclusions = apply_rules(spec, name, table)
        self.included: Flags = self.exclusions.kept
        """Those left by the spec's rules, before common range and matching."""
        self.notes: list[str] = []
        for reason, rows in undecided(spec, name, table):
            if (rows := rows & self.included).any():
                who = self.name_subjects(rows)
                self.note(
                    f"the exclusion {quoted(reason)} had no value to judge {who} by, who stay"
                )
        self._fill = {covariate: self._impute(covariate) for covariate in spec.covariates}

    def note(self, text: str) -> None:
        self.notes.append(f"Source {quoted(self.name)}: {text}.")

    def name_subjects(self, rows: Flags) -> str:
        count = int(rows.sum())
        names = first_few(self.subjects[rows][:SHOWN].tolist(), count)
        return f"{counted(count, 'subject')} ({names})"

    def covariate(self, name: str, rows: Flags) -> NDArray[Any]:
        """The imputed values of some included subjects; levels by their positions in the spec."""
        covariate = self.spec.covariates[name]
        values = self.table[covariate.column][rows]
        if not isinstance(covariate, CategoricalCovariate):
            return np.asarray(values.fillna(self._fill[name]))
        codes = level_codes(values, covariate.levels)
        codes[codes < 0] = self._fill[name]
        return codes.astype(np.min_scalar_type(-len(covariate.levels)))

    def _impute(self, name: str) -> float:
        """The median, or the position of the commonest level (the first listed, if several)."""
        covariate = self.spec.covariates[name]
        column = self.table[covariate.column]
        missing = is_missing(column) & self.included
        if not missing.any():
            return 0
        observed = column[self.included & ~missing]
        if observed.empty:
            raise DataError(
                f"Source {quoted(self.name)}, column {quoted(str(covariate.column))}: no subject "
                f"has a value, so there is no {covariate.missing} to impute. Supply the values, or "
                f"drop `covariates.{name}` or the source."
            )
        if isinstance(covariate, CategoricalCovariate):
            fill: float = int(np.bincount(level_codes(observed, covariate.levels)).argmax())
            shown = quoted(spell(covariate.levels[int(fill)]))
        else:
            fill = float(np.median(observed))
            shown = f"{fill:.6g}"
        self.note(
            f"{name} was missing for {self.name_subjects(missing)}, and was imputed by the "
            f"source's {covariate.missing}, {shown}"
        )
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


@dataclass(frozen=True)
class Outcomes:
    """For all rows of a cohort; only those of included subjects have a meaning."""

    values: Floats
    missing: Flags
    follow_up: pd.DataFrame | None


def derive_outcomes(cohort: Cohort, name: str) -> Outcomes:
    endpoint, table = cohort.spec.endpoints[name], cohort.table
    missing = np.any([is_missing(table[column]) for column in outcome_columns(endpoint)], axis=0)
    observed = cohort.included & ~missing
    events = np.zeros(len(table), dtype=bool)
    if event := event_of(endpoint):
        events = holds(table[event.column], [event.value]) & observed
        if observed.any() and not events.any():
            cohort.note(f"no subject has the event of {name}, {event.column} = {event.value}")
    follow_up = None
    if isinstance(endpoint, TimeToEvent):
        time = table[endpoint.time].where(~missing).to_numpy(copy=True)
        merged = merge_near_ties(time[observed], endpoint.horizon)
        if (merged != time[observed]).any():
            cohort.note(f"took times of {name} {NEAR_TIES}")
        time[observed] = merged
        follow_up = pd.DataFrame({"time": time, "event": events})
        values = np.full(len(table), np.nan)
        values[observed] = _timed_values(cohort, name, endpoint, follow_up, observed)
    elif endpoint.traits.binary:
        values = events.astype(float)
    else:
        values = table[endpoint.column].to_numpy(copy=True)
    stated = endpoint.missing.value if isinstance(endpoint.missing, StatedValue) else None
    values[missing] = np.nan if stated is None else stated
    if (cohort.included & missing).any():
        handling = (
            "its analyses use complete cases, which assumes that being missing depends on neither "
            "the arm nor, given the covariates, the outcome"
            if stated is None
            else f"the stated value {stated:g} was used"
        )
        who = cohort.name_subjects(cohort.included & missing)
        cohort.note(f"{name} is missing for {who}; {handling}")
    return Outcomes(values, missing, follow_up)


def _timed_values(
    cohort: Cohort, name: str, endpoint: TimeToEvent, follow_up: pd.DataFrame, observed: Flags
) -> Floats:
    time, event = (follow_up[column].to_numpy()[observed] for column in ("time", "event"))
    strata = {one: cohort.covariate(one, observed) for one in endpoint.censoring_strata}
    cells, flat = cell_codes(strata.values(), len(time)), []
    for rows in cell_rows(cells, np.ones(len(time), dtype=bool)):
        last = time[rows].max()
        if last < endpoint.horizon and not event[rows][time[rows] == last].all():
            flat.append(f"{_stratum_in_words(cohort.spec, strata, rows[0])} (at {last:g})")
    if flat:
        cohort.note(
            f"follow-up for {name} ends before the horizon {endpoint.horizon:g} in "
            f"{first_few(sorted(flat))}; the Kaplan-Meier curve was kept flat from there"
        )
    return endpoint_column(endpoint, time, event, cells)


def _stratum_in_words(spec: Spec, strata: dict[str, Positions], row: int) -> str:
    words = [
        f"{name} = {spell(covariate.levels[codes[row]])!r}"
        for name, codes in strata.items()
        if isinstance(covariate := spec.covariates[name], CategoricalCovariate)
    ]
    return f"the stratum {' and '.join(words)}" if words else "the whole source"
