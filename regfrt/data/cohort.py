"""One source's subjects on their way to the analysis: covariates imputed, outcomes derived."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regfrt.data.cells import as_text, distinct, holds, is_missing, level_codes
from regfrt.data.exclusions import apply_rules, undecided
from regfrt.data.prepared import FOLLOW_UP
from regfrt.data.roles import event_of, outcome_columns, takes_any_other
from regfrt.data.survival import cell_codes, cell_rows, endpoint_column, merge_near_ties
from regfrt.data.wording import SHOWN, first_few, quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import spell
from regfrt.spec.variables import (
    AtHorizon,
    CategoricalCovariate,
    StatedValue,
    TimeToEvent,
)
from regfrt.support.arrays import Flags, Floats, Positions
from regfrt.support.text import counted, listed


class Cohort:
    """Whatever is estimated here pools the arms, and uses this source's included subjects alone."""

    def __init__(self, spec: Spec, name: str, table: pd.DataFrame) -> None:
        self.spec, self.name, self.table = spec, name, table
        self.subjects: pd.Series = table[spec.data.subject]
        self.exclusions = apply_rules(spec, name, table)
        self.included: Flags = self.exclusions.kept
        """Those left by the spec's rules, before common range and matching."""
        self.notes: list[str] = []
        self.mended: set[str] = set()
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
    columns = [column for column in outcome_columns(endpoint) if column in table]
    missing = np.any([is_missing(table[column]) for column in columns], axis=0)
    observed = cohort.included & ~missing
    events = np.zeros(len(table), dtype=bool)
    if event := event_of(endpoint):
        events = holds(table[event.column], event.events) & observed
        if observed.any() and not events.any():
            marks = listed(event.events, "or")
            cohort.note(f"no subject has the event of {name}, {event.column} = {marks}")
        if takes_any_other(endpoint) and (
            rest := distinct(table[event.column][observed & ~events])[0]
        ):
            cohort.note(f"{name} takes {quoted_list(sorted(rest), 12)} as no event")
    follow_up = None
    if isinstance(endpoint, TimeToEvent):
        follow_up = _follow_up(cohort, name, endpoint, observed).assign(event=events)[FOLLOW_UP]
        if endpoint.start:
            _ignore_early_events(cohort, name, endpoint.start, follow_up)
        values = _timed_values(cohort, name, endpoint, follow_up, observed)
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


def _follow_up(cohort: Cohort, name: str, endpoint: TimeToEvent, observed: Flags) -> pd.DataFrame:
    """All but the events. The time is NaN for those who are not `observed`."""
    table, event = cohort.table, endpoint.event
    stated = np.zeros((2, len(table)))
    stated[0] = table[endpoint.time]
    if endpoint.entry in table:
        stated[1] = table[endpoint.entry]
    elif endpoint.entry:
        cohort.note(f"without a column {quoted(endpoint.entry)}, everyone enters {name} at time 0")
    time, entry = times = np.where(observed, stated, [[np.nan], [0.0]])
    known = np.array([observed, entry > 0])
    times[known] = merge_near_ties(times[known], getattr(endpoint, "horizon", None))
    if (times != stated)[known].any():
        cohort.note(f"took times of {name} that differ only by rounding as equal")
        cohort.mended.add("near_ties")
    if (unseen := (entry > 0) & (entry >= time)).any():
        raise DataError(
            f"Source {quoted(cohort.name)}: {quoted(endpoint.time)} is not after "
            f"{quoted(str(endpoint.entry))} for {cohort.name_subjects(unseen)}, who were thus "
            "never at risk. Count both from the same start, or leave them out with `exclude`."
        )
    codes = table[event.column][observed]
    censorings = [spell(code) for code in event.censored if holds(codes, [code]).any()]
    if len(censorings) > 1 and isinstance(endpoint, AtHorizon) and not endpoint.traits.competing:
        cohort.note(
            f"{name} takes {listed(censorings)} as censored. If one of them is a competing event, "
            "that overstates the risk; `type: cumulative_incidence` does not"
        )
    competing = holds(table[event.column], event.competing) & observed
    stratum = np.zeros(len(table), dtype=np.intp)
    stratum[cohort.included] = _hazard_strata(cohort, getattr(endpoint, "strata", []))
    return pd.DataFrame({"time": time, "competing": competing, "entry": entry, "stratum": stratum})


def _ignore_early_events(cohort: Cohort, name: str, start: float, follow_up: pd.DataFrame) -> None:
    """As censorings before the first event that counts, they leave every curve as it is."""
    early = follow_up["time"] <= start * (1 + 1e-12)
    if (rows := (early & (follow_up["event"] | follow_up["competing"])).to_numpy()).any():
        follow_up.loc[rows, ["event", "competing"]] = False
        cohort.note(
            f"{name} ended in an event by the start at {start:g} for {cohort.name_subjects(rows)}; "
            "such an event does not count, and is shown as a censoring"
        )


def _hazard_strata(cohort: Cohort, names: list[str]) -> Positions:
    """Codes that agree between sources as far as covariates define the strata."""
    covariates, rows = cohort.spec.covariates, cohort.included
    codes = np.zeros(rows.sum(), dtype=np.intp)
    if cohort.name == TRIAL and (plain := [name for name in names if name not in covariates]):
        codes = 1 + cell_codes([as_text(cohort.table[name][rows]) for name in plain], len(codes))
    for name in names:
        if isinstance(covariate := covariates.get(name), CategoricalCovariate):
            codes = codes * len(covariate.levels) + cohort.covariate(name, rows)
    return codes


def _timed_values(
    cohort: Cohort, name: str, endpoint: TimeToEvent, follow_up: pd.DataFrame, observed: Flags
) -> Floats:
    time, event, competing, entry, cells = (
        follow_up[column].to_numpy()[observed] for column in FOLLOW_UP
    )
    if isinstance(endpoint, AtHorizon):
        if entry.any():
            _refuse_late_entry(cohort, name, follow_up["entry"].to_numpy() > 0)
        strata = {one: cohort.covariate(one, observed) for one in endpoint.censoring_strata}
        cells, flat = cell_codes(strata.values(), len(time)), []
        for rows in cell_rows(cells, np.ones(len(time), dtype=bool)):
            last = time[rows].max()
            if last < endpoint.horizon and not (event | competing)[rows][time[rows] == last].all():
                flat.append(f"{_stratum_in_words(cohort.spec, strata, rows[0])} (at {last:g})")
        if flat:
            cohort.note(
                f"follow-up for {name} ends before the horizon {endpoint.horizon:g} in "
                f"{first_few(sorted(flat))}; the Kaplan-Meier curve was kept flat from there"
            )
    values = np.full(len(observed), np.nan)
    values[observed] = endpoint_column(endpoint, time, event, cells, competing, entry)
    return values


def _refuse_late_entry(cohort: Cohort, name: str, late: Flags) -> None:
    """Unless no analysis takes this source's pseudo-observations for outcomes."""
    in_trial = cohort.name == TRIAL
    for analysis in cohort.spec.analyses:
        pooled = analysis.traits.pools or analysis.traits.prior
        if analysis.endpoint == name and (
            not analysis.estimator_traits.curves if in_trial else pooled
        ):
            remedy = "`estimator: kaplan_meier`" if in_trial else "`borrowing: prognostic`"
            raise DataError(
                f"Source {quoted(cohort.name)}: entry into {name} is delayed for "
                f"{cohort.name_subjects(late)}. Analysis `{analysis.id}` needs their "
                "pseudo-observations, which cannot honour that: whoever enters late is known to "
                f"have survived so far, and would bias it. Use {remedy}, or `type: hazard_ratio`."
            )


def _stratum_in_words(spec: Spec, strata: dict[str, Positions], row: int) -> str:
    words = [
        f"{name} = {spell(covariate.levels[codes[row]])!r}"
        for name, codes in strata.items()
        if isinstance(covariate := spec.covariates[name], CategoricalCovariate)
    ]
    return f"the stratum {' and '.join(words)}" if words else "the whole source"
