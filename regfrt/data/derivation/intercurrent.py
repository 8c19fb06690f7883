"""When the subjects of one source had an endpoint's intercurrent events, and which one counts."""

from typing import get_args

import numpy as np
import pandas as pd

from regfrt.data.derivation.dated_events import dated_onsets
from regfrt.data.derivation.exclusions import SourceSubjects
from regfrt.data.outcome import Course
from regfrt.data.values.cells import days_of, distinct, holds, is_missing, level_codes
from regfrt.data.values.cut_offs import CUT_OFF_TIES, snap
from regfrt.data.wording import quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec.base import Value
from regfrt.spec.intercurrent import IntercurrentEvent, Strategy
from regfrt.spec.values import is_number, spell
from regfrt.support.arrays import Flags, Floats

_YES: list[Value] = ["Y", "yes", 1]
_NO: list[Value] = ["N", "no", 0, ""]


def course_of(cohort: SourceSubjects, name: str, until: Floats | None = None) -> Course:
    """Find when the cohort's subjects had the intercurrent events of the endpoint `name`.

    Events after the last assessment, or after the time `until`, are left out.
    """
    endpoint = cohort.spec.endpoints[name]
    events = [event for _, event in sorted(endpoint.intercurrent_events.items())]
    onsets, moments = np.full((2, len(cohort.table), len(events)), np.nan)
    for at, (key, event) in enumerate(sorted(endpoint.intercurrent_events.items())):
        if event.column in cohort.table:
            moments[:, at], onsets[:, at] = _timed(cohort, name, event)
        else:
            cohort.note(f"does not record {key}, so no strategy is applied to its {name} for that")
    last = max(len(endpoint.visit_list()), 1) - 1 if until is None else until[:, None]
    onsets[(onsets > last) | (~cohort.included[:, None] & ~np.isnan(onsets))] = np.inf
    if not events:
        return Course(events, onsets, np.full(len(onsets), -1))
    rank = np.array([get_args(Strategy).index(event.strategy) for event in events])
    ignored = np.array([event.strategy == "treatment_policy" for event in events])
    dated = np.array([event.timing == "date" for event in events])
    # Dates tell apart two events that affect the same visit first, unless another has none.
    tied = onsets == np.where(ignored | np.isnan(onsets), np.inf, onsets).min(axis=1, keepdims=True)
    tied_undated = (tied & ~dated & ~ignored).any(axis=1, keepdims=True)
    days = np.where(tied_undated, 0, np.nan_to_num(moments))
    first = np.lexsort(np.broadcast_arrays(rank, days, onsets, ignored, ~np.isfinite(onsets)))[:, 0]
    return Course(events, onsets, np.where(np.isfinite(onsets).any(axis=1), first, -1))


def _timed(cohort: SourceSubjects, name: str, event: IntercurrentEvent) -> tuple[Floats, Floats]:
    """Return each subject's day of an event (0 unless it is given by a date), and its onset."""
    column, endpoint = cohort.table[event.column], cohort.spec.endpoints[name]
    undated, absent = np.zeros(len(column)), is_missing(column)

    def refuse(rows: Flags, what: str) -> None:
        if (rows := rows & cohort.included).any():
            raise DataError(
                f"Source {quoted(cohort.name)}, column {quoted(event.column)}: holds "
                f"{quoted_list(sorted(distinct(column[rows])[0]))} for "
                f"{cohort.name_subjects(rows)}, which is {what}. Correct it, or map it in the "
                "source's `recode`."
            )

    if event.timing == "flag":
        refuse(~holds(column, [*_YES, *_NO]), "neither Y or 1, nor N, 0 or empty")
        return undated, np.where(holds(column, _YES), 0, np.inf)
    if event.timing == "time":
        refuse(column.to_numpy() < 0, "a negative time")
        return undated, np.where(absent, np.inf, column)
    if event.timing == "visit":
        positions = _positions(cohort, column, endpoint.visit_list())
        visits = quoted_list(map(spell, endpoint.visit_list()), 12)
        refuse(np.isnan(positions) & ~absent, f"none of the visits {visits}")
        return undated, np.where(absent, np.inf, positions)
    days = days_of(column)
    return days, dated_onsets(cohort, name, event.column, days)


def _positions(cohort: SourceSubjects, column: pd.Series, visits: list[Value]) -> Floats:
    """The position of each row's value among the `visits`; NaN if it is none of them.

    Among numbered visits, any other number stands for the next visit.
    """
    codes = level_codes(column, visits)
    found = np.where(codes < 0, np.nan, codes)
    if all(map(is_number, visits)):
        numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        planned = [float(visit) for visit in visits]
        following = np.searchsorted(planned, snap(numbers, planned))
        if (following != np.searchsorted(planned, numbers))[cohort.included].any():
            cohort.mended.add(CUT_OFF_TIES)
        found = np.where((codes < 0) & ~np.isnan(numbers), following, found)
    return found
