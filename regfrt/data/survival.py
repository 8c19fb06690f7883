"""Kaplan-Meier curves and their exact jackknife pseudo-observations, on plain arrays."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from regfrt.support.arrays import Flags, Floats, Positions

if TYPE_CHECKING:
    from regfrt.spec.variables import TimeToEvent

Measure = Literal["rmst", "survival_probability"]

# A change of unit must not move an event from the horizon to just beyond it.
_AT_HORIZON = 1 + 1e-12
_TIE = 1e-9


@dataclass(frozen=True)
class KaplanMeier:
    """One entry for each distinct follow-up time, ascending. The curve is flat after the last."""

    time: Floats
    at_risk: Floats
    events: Floats
    survival: Floats
    """The curve from this time on; it is 1 before the first."""

    def restricted_mean(self, horizon: float) -> float:
        """The area under the curve up to `horizon`."""
        edges = np.minimum(np.concatenate([[0.0], self.time, [horizon]]), horizon)
        return float(np.cumsum(np.diff(edges) * np.append(1.0, self.survival))[-1])

    def survival_at(self, horizon: float) -> float:
        """The probability of no event up to and including `horizon`."""
        passed = np.searchsorted(self.time, horizon * _AT_HORIZON, side="right")
        return float(np.append(1.0, self.survival)[passed])


def merge_near_ties(time: Floats, horizon: float | None = None) -> Floats:
    """Times within a billionth of the median time of each other become the horizon or the least.

    A difference of two decimal numbers gives 6 as 5.9999999999999991 or 6.0000000000000009, and a
    censoring would then precede the event with which it is tied.
    """
    if not len(time):
        return time
    distinct, place = np.unique(np.append(time, horizon or time[0]), return_inverse=True)
    starts = np.append(True, np.diff(distinct) > _TIE * np.median(np.unique(time)))
    group = np.cumsum(starts)[place] - 1
    merged = distinct[starts]
    if horizon:
        merged[group[-1]] = horizon
    return merged[group[:-1]]


def kaplan_meier(time: ArrayLike, event: ArrayLike) -> KaplanMeier:
    """The product-limit estimate. At equal times, events precede censorings."""
    distinct, place, leaving = np.unique(
        np.asarray(time, dtype=float), return_inverse=True, return_counts=True
    )
    events = np.bincount(place[np.asarray(event, dtype=bool)], minlength=len(distinct))
    at_risk = np.cumsum(leaving[::-1])[::-1].astype(float)
    return KaplanMeier(distinct, at_risk, events.astype(float), np.cumprod(1 - events / at_risk))


def cell_codes(columns: Iterable[ArrayLike], count: int) -> Positions:
    """(count,) one code, from 0 up, for each combination of the columns' values that occurs."""
    codes = np.zeros(count, dtype=np.intp)
    for column in columns:
        levels, place = np.unique(np.asarray(column), return_inverse=True)
        codes = np.unique(codes * len(levels) + place, return_inverse=True)[1]
    return codes


def cell_rows(cells: Positions, among: Flags) -> Iterator[Positions]:
    """The rows of each cell, of those `among` which it is asked."""
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(cells[rows], kind="stable")]
    yield from np.split(rows, np.flatnonzero(np.diff(cells[rows])) + 1) if len(rows) else []


def endpoint_column(
    endpoint: "TimeToEvent", time: Floats, event: Flags, cells: Positions
) -> Floats:
    """Each subject's analysed value, computed within its cell; NaN where the time is.

    A cell is a source and a censoring stratum.
    """
    values = np.full(len(time), np.nan)
    measure: Measure = "survival_probability" if endpoint.traits.probability else "rmst"
    for rows in cell_rows(cells, ~np.isnan(time)):
        values[rows] = pseudo_observations(
            time[rows], event[rows], endpoint.horizon, measure, cap=endpoint.cap
        )
    return values


def pseudo_observations(
    time: ArrayLike,
    event: ArrayLike,
    horizon: float,
    measure: Measure = "rmst",
    *,
    cap: bool = False,
) -> Floats:
    """n t - (n - 1) t(-i) for each subject i of one stratum, in O(n log n).

    t is the Kaplan-Meier restricted mean up to `horizon`, or the survival probability there, and
    t(-i) the same without subject i. `cap` limits the result to the horizon, or to 1.
    """
    times = np.asarray(time, dtype=float)
    if not len(times):
        return times
    happened = np.asarray(event, dtype=bool) & (times <= horizon * _AT_HORIZON)
    times = np.minimum(times, horizon)
    curve = kaplan_meier(times, happened)
    if measure == "rmst":
        estimate, most = curve.restricted_mean(horizon), horizon
        weights = np.diff(curve.time, append=horizon)
    else:
        estimate, most = curve.survival_at(horizon), 1.0
        weights = np.append(np.zeros(len(curve.time) - 1), 1.0)
    if_event, if_censored = _leave_one_out_losses(curve, weights)
    place = np.searchsorted(curve.time, times)
    values = estimate + (len(times) - 1) * np.where(happened, if_event[place], if_censored[place])
    return np.minimum(values, most) if cap else values


def _leave_one_out_losses(curve: KaplanMeier, weights: Floats) -> tuple[Floats, Floats]:
    """How far sum(weights * survival) falls without one event, or one censoring, at each time.

    Leaving a subject out multiplies the curve by a ratio that stops changing at the subject's
    time. The losses are summed directly: subtracting two curves would cancel all but a few digits
    in a large registry.
    """
    others = np.maximum(curve.at_risk - 1, 1)
    survivors = np.maximum(curve.at_risk - curve.events, 1)
    step = curve.events / (others * survivors)
    ratio_before = np.append(1.0, np.cumprod(1 - step)[:-1])
    shortfall = np.cumsum(ratio_before * step)
    shortfall_before = np.append(0.0, shortfall[:-1])

    area = weights * curve.survival
    lost_before = np.append(0.0, np.cumsum(area * shortfall)[:-1])
    area_after = np.cumsum(area[::-1])[::-1]
    if_censored = lost_before + area_after * shortfall
    if_event = lost_before + area_after * (shortfall_before - ratio_before / others)
    if curve.at_risk[-1] == 1 and curve.events[-1] == 1:
        # Without the lone last event, the curve stays flat instead of falling to zero.
        if_event[-1] -= weights[-1] * ratio_before[-1] * np.append(1.0, curve.survival)[-2]
    return if_event, if_censored
