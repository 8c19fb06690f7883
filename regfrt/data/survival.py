"""Survival and incidence curves, pseudo-observations and log-rank scores, on plain arrays.

A subject is at risk after its `entry`, up to and including its `time`. An entry of 0 is the start
itself, so that an event at time 0 counts. Standard errors and medians are those of R's survival.
"""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from regfrt.support.arrays import Flags, Floats
from regfrt.support.ties import ROUNDING

Measure = Literal["rmst", "survival_probability"]

# A change of unit must not move an event from the horizon to just beyond it.
AT_HORIZON = 1 + 1e-12
_HALF = 1.5e-8
"""A curve this close to one half is at one half."""


@dataclass(frozen=True)
class KaplanMeier:
    """A Kaplan-Meier curve, with an entry for each distinct follow-up time, ascending.

    The curve is flat after the last time.
    """

    time: Floats
    at_risk: Floats
    events: Floats
    survival: Floats
    """The survival probability from each time on; it is 1 before the first."""

    def restricted_mean(self, horizon: float) -> float:
        """The restricted mean survival time: the area under the curve up to a horizon.

        Args:
            horizon: The time up to which the area is taken, in the unit of the follow-up times.

        Returns:
            The area, in the unit of the follow-up times.
        """
        edges = np.minimum(np.concatenate([[0.0], self.time, [horizon]]), horizon)
        return float(np.cumsum(np.diff(edges) * np.append(1.0, self.survival))[-1])

    def survival_at(self, horizon: float) -> float:
        """The survival probability at a horizon.

        Args:
            horizon: The time, in the unit of the follow-up times.

        Returns:
            The estimated probability of no event up to and including `horizon`.
        """
        passed = np.searchsorted(self.time, horizon * AT_HORIZON, side="right")
        return float(np.append(1.0, self.survival)[passed])

    def survival_se(self, horizon: float) -> float:
        """Greenwood's standard error of `survival_at`."""
        return self._greenwood(self.slopes(horizon, "survival_probability"))

    def restricted_mean_se(self, horizon: float) -> float:
        return self._greenwood(self.slopes(horizon, "rmst"))

    def band(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Pointwise confidence limits, computed on the log scale; NaN once the curve is at 0."""
        left = np.maximum(self.at_risk - self.events, 1)
        spread = np.sqrt(np.cumsum(self.events / (self.at_risk * left)))
        factor = np.exp(NormalDist().inv_cdf((1 + level) / 2) * spread)
        known = np.where(self.survival > 0, self.survival, np.nan)
        return known / factor, np.minimum(known * factor, 1)

    def median(self) -> float | None:
        """The median survival time, or None if the curve does not reach one half."""
        return _halfway(self.time, self.survival)

    def median_interval(self, level: float = 0.95) -> tuple[float | None, float | None]:
        """The median's confidence interval: where the limits of `band` reach one half."""
        lower, upper = self.band(level)
        return _halfway(self.time, lower), _halfway(self.time, upper)

    def slopes(self, horizon: float, measure: Measure) -> Floats:
        """How fast the measure falls with the hazard at each time."""
        if measure == "rmst":
            widths = np.diff(np.minimum(self.time, horizon), append=horizon)
            later = np.cumsum((widths * self.survival)[::-1])[::-1]
        else:
            later = np.where(self.time <= horizon * AT_HORIZON, self.survival_at(horizon), 0.0)
        return later * self.at_risk / np.maximum(self.at_risk - self.events, 1)

    def _greenwood(self, slopes: Floats) -> float:
        hazard = self.events / self.at_risk
        return float(np.sqrt((slopes**2 * hazard * (1 - hazard) / self.at_risk).sum()))


def _halfway(time: Floats, curve: Floats) -> float | None:
    """The first time at which a curve is at or below one half; None if there is none.

    Where the curve rests at one half before it falls further, it is the middle of that stretch.
    """
    reached = np.flatnonzero(curve < 0.5 + _HALF)
    if not len(reached):
        return None
    below = np.flatnonzero(curve < 0.5 - _HALF)
    return float(time[reached[0]] + time[(below if len(below) else reached)[0]]) / 2


@dataclass(frozen=True)
class AalenJohansen:
    """The cumulative incidence of one event, which competing events can forestall."""

    free: KaplanMeier
    """The curve of having had no event of either kind."""
    incidence: Floats
    """The cumulative incidence from each time on; it is 0 before the first."""
    _subjects: tuple[Floats, Flags, Flags, Floats | None] = field(repr=False)

    @property
    def time(self) -> Floats:
        return self.free.time

    def incidence_at(self, horizon: float) -> float:
        passed = np.searchsorted(self.time, horizon * AT_HORIZON, side="right")
        return float(np.append(0.0, self.incidence)[passed])

    def incidence_se(self, horizon: float) -> float:
        """The standard error of `incidence_at`, by the infinitesimal jackknife."""
        return float(np.sqrt((self.influence(horizon) ** 2).sum()))

    def influence(self, horizon: float) -> Floats:
        """(subjects,) how fast `incidence_at` rises with each subject's weight."""
        time, event, competing, entry = self._subjects
        free, counts = self.free, self.time <= horizon * AT_HORIZON
        gained = counts * np.append(1.0, free.survival[:-1]) / free.at_risk
        later = counts * (self.incidence_at(horizon) - self.incidence)
        lost = later / np.maximum(free.at_risk - free.events, 1)
        return _residuals(free, time, event, entry, gained) - _residuals(
            free, time, event | competing, entry, lost
        )


def merge_near_ties(time: Floats, horizon: float | None = None) -> Floats:
    """Merge times that lie within a billionth of the median time of each other.

    This is not a typical size of `support.ties`: here 0 counts among the distinct times, and two
    medians are averaged. Stored results, and the check in R, depend on exactly which times merge.

    They become the horizon if that is among them, and else the least of them. A difference of two
    decimal numbers gives 6 as 5.9999999999999991 or 6.0000000000000009, and a censoring would then
    precede the event with which it is tied.
    """
    if not len(time):
        return time
    distinct, place = np.unique(np.append(time, horizon or time[0]), return_inverse=True)
    starts = np.append(True, np.diff(distinct) > ROUNDING * np.median(np.unique(time)))
    group = np.cumsum(starts)[place] - 1
    merged = distinct[starts]
    if horizon:
        merged[group[-1]] = horizon
    return merged[group[:-1]]


def _checked(values: ArrayLike, name: str, subjects: int | None = None) -> Floats:
    """The argument `name` as floats, if it has a valid time or event code for each subject."""
    wanted = "0 for a censoring or 1 for an event" if name == "event" else "a time of 0 or more"
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Each value of `{name}` must be {wanted}: {error}.") from None
    if numbers.ndim != 1 or subjects not in (None, len(numbers)):
        each = "subject" if subjects is None else f"of the {subjects:,} subjects in `time`"
        raise ValueError(
            f"`{name}` needs one value for each {each}, and has the shape {numbers.shape}."
        )
    valid = (numbers == 0) | (numbers == 1) if name == "event" else numbers >= 0
    if not valid.all():
        at = valid.argmin()
        raise ValueError(f"`{name}[{at}]` is {numbers[at]:g}, and must be {wanted}.")
    return numbers


def kaplan_meier(time: ArrayLike, event: ArrayLike, entry: ArrayLike | None = None) -> KaplanMeier:
    """Estimate the Kaplan-Meier curve. At equal times, events precede censorings.

    Args:
        time: Each subject's time of event or censoring.
        event: Whether each subject had the event (true or 1) or was censored (false or 0).
        entry: Each subject's time of delayed entry, after which it is at risk. By default, or with
            an entry of 0, it is at risk from the start.

    Returns:
        The curve, with the numbers at risk and of events at each distinct time.

    Raises:
        ValueError: The lengths differ, a time or an entry is missing or negative, or an event is
            neither 0 nor 1.
    """
    times = _checked(time, "time")
    happened = _checked(event, "event", len(times)) == 1
    distinct, place, leaving = np.unique(times, return_inverse=True, return_counts=True)
    events = np.bincount(place[happened], minlength=len(distinct))
    at_risk = np.cumsum(leaving[::-1])[::-1].astype(float)
    if entry is not None:
        late = np.sort(_checked(entry, "entry", len(times)))
        late = late[late > 0]
        at_risk -= len(late) - np.searchsorted(late, distinct)
    return KaplanMeier(distinct, at_risk, events.astype(float), np.cumprod(1 - events / at_risk))


def weighted_survival(
    time: Floats, event: Flags, entry: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Return the event times, and the weighted Kaplan-Meier estimate from each of them on."""
    moments, place = np.unique(time[event], return_inverse=True)
    first = np.searchsorted(moments, entry, side="right") * (entry > 0)
    entering, leaving = (
        np.bincount(at, weights, len(moments) + 1)
        for at in (first, np.searchsorted(moments, time, side="right"))
    )
    hazard = np.bincount(place, weights[event], len(moments)) / np.cumsum(entering - leaving)[:-1]
    return moments, np.cumprod(1 - np.clip(hazard, 0, 1), dtype=float)


def aalen_johansen(
    time: ArrayLike, event: ArrayLike, competing: ArrayLike, entry: ArrayLike | None = None
) -> AalenJohansen:
    """Estimate the cumulative incidence of `event`, given the `competing` events."""
    times = np.asarray(time, float)
    events, others = np.asarray(event, bool), np.asarray(competing, bool)
    entries = None if entry is None else np.asarray(entry, float)
    free = kaplan_meier(times, events | others, entries)
    rises = np.append(1.0, free.survival)[:-1] * _counts(free, times[events]) / free.at_risk
    return AalenJohansen(free, np.cumsum(rises), (times, events, others, entries))


def median_follow_up(
    time: ArrayLike, event: ArrayLike, entry: ArrayLike | None = None
) -> float | None:
    """The median follow-up time by reverse Kaplan-Meier. `event` marks an event of any kind."""
    return kaplan_meier(time, ~np.asarray(event, dtype=bool), entry).median()


def log_rank_scores(time: ArrayLike, event: ArrayLike, entry: ArrayLike | None = None) -> Floats:
    """Each subject's event, less the Nelson-Aalen hazard over its time at risk, in one stratum."""
    times, events = np.asarray(time, float), np.asarray(event, bool)
    entries = None if entry is None else np.asarray(entry, float)
    curve = kaplan_meier(times, events, entries)
    return _residuals(curve, times, events, entries, np.ones(len(curve.time)))


def _counts(curve: KaplanMeier, times: Floats) -> Floats:
    return np.bincount(np.searchsorted(curve.time, times), minlength=len(curve.time)).astype(float)


def _residuals(
    curve: KaplanMeier, time: Floats, event: Flags, entry: Floats | None, weights: Floats
) -> Floats:
    """(subjects,) events less those expected while at risk, each time with its weight."""
    expected = np.append(0.0, np.cumsum(weights * _counts(curve, time[event]) / curve.at_risk))
    place = np.searchsorted(curve.time, time)
    start = 0 if entry is None else np.searchsorted(curve.time, entry, side="right") * (entry > 0)
    return np.asarray(event * weights[place] - (expected[place + 1] - expected[start]))


def linearized(
    time: Floats, event: Flags, entry: Floats, horizon: float, measure: Measure
) -> Floats:
    """Pseudo-observations by the infinitesimal jackknife, which can honour delayed entry."""
    curve = kaplan_meier(time, event, entry)
    estimate = curve.restricted_mean(horizon) if measure == "rmst" else curve.survival_at(horizon)
    weights = curve.slopes(horizon, measure) / curve.at_risk
    return estimate - len(time) * _residuals(curve, time, event, entry, weights)


def pseudo_observations(
    time: ArrayLike,
    event: ArrayLike,
    horizon: float,
    measure: Measure = "rmst",
    *,
    cap: bool = False,
) -> Floats:
    """Compute the jackknife pseudo-observations of one stratum, in O(n log n).

    That of subject i is `n t - (n - 1) t(-i)`, where `t` is the Kaplan-Meier estimate of the
    measure, and `t(-i)` the same without subject i.

    Args:
        time: Each subject's time of event or censoring.
        event: Whether each subject had the event (true or 1) or was censored (false or 0).
        horizon: The time to which the measure refers.
        measure: `rmst` for the restricted mean up to `horizon`, or `survival_probability` for the
            probability of no event by then.
        cap: Whether to limit the values from above: to the horizon for `rmst`, and else to 1.

    Returns:
        One value for each subject, in the order given.

    Raises:
        ValueError: `measure` is neither of the two, the lengths differ, a time is missing or
            negative, or an event is neither 0 nor 1.
    """
    if measure not in get_args(Measure):
        raise ValueError(f"`measure` must be one of {get_args(Measure)}, and is {measure!r}.")
    times = _checked(time, "time")
    happened = (_checked(event, "event", len(times)) == 1) & (times <= horizon * AT_HORIZON)
    if not len(times):
        return times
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


def incidence_pseudo_observations(
    time: ArrayLike, event: ArrayLike, competing: ArrayLike, horizon: float, *, cap: bool = False
) -> Floats:
    """The jackknife pseudo-observations of the Aalen-Johansen incidence at `horizon`."""
    times = np.asarray(time, dtype=float)
    if not len(times):
        return times
    in_time = times <= horizon * AT_HORIZON
    events, rivals = np.asarray(event, bool) & in_time, np.asarray(competing, bool) & in_time
    times = np.minimum(times, horizon)
    curve = aalen_johansen(times, events, rivals)
    free, estimate = curve.free, curve.incidence[-1]
    others, ratio_before, shortfall, shortfall_before = _leave_one_out_ratios(free)
    before, later = np.append(1.0, free.survival[:-1]), estimate - curve.incidence
    share = (shortfall_before + (others - free.at_risk) / free.at_risk) / others
    lost = np.cumsum(before * _counts(free, times[events]) * share)
    if_competing = lost + later * (shortfall_before - ratio_before / others)
    if_event = if_competing + before * ratio_before / others
    losses = np.array([lost + later * shortfall, if_event, if_competing])
    loss = losses[events + 2 * rivals, np.searchsorted(free.time, times)]
    values: Floats = estimate + (len(times) - 1) * loss
    return np.minimum(values, 1.0) if cap else values


def _leave_one_out_ratios(curve: KaplanMeier) -> tuple[Floats, Floats, Floats, Floats]:
    """Describe the curve without one subject who is still at risk, at each time.

    Returns the number at risk, the ratio of that curve to the whole one just before the time, and
    one less the ratio, both from the time on and just before it.
    """
    others = np.maximum(curve.at_risk - 1, 1)
    survivors = np.maximum(curve.at_risk - curve.events, 1)
    step = curve.events / (others * survivors)
    ratio_before = np.append(1.0, np.cumprod(1 - step)[:-1])
    shortfall = np.cumsum(ratio_before * step)
    return others, ratio_before, shortfall, np.append(0.0, shortfall[:-1])


def _leave_one_out_losses(curve: KaplanMeier, weights: Floats) -> tuple[Floats, Floats]:
    """How far sum(weights * survival) falls without one event, or one censoring, at each time.

    Leaving a subject out multiplies the curve by a ratio that stops changing at the subject's
    time. The losses are summed directly: subtracting two curves would cancel all but a few digits
    in a large registry.
    """
    others, ratio_before, shortfall, shortfall_before = _leave_one_out_ratios(curve)
    area = weights * curve.survival
    lost_before = np.append(0.0, np.cumsum(area * shortfall)[:-1])
    area_after = np.cumsum(area[::-1])[::-1]
    if_censored = lost_before + area_after * shortfall
    if_event = lost_before + area_after * (shortfall_before - ratio_before / others)
    if curve.at_risk[-1] == 1 and curve.events[-1] == 1:
        # Without the lone last event, the curve stays flat instead of falling to zero.
        if_event[-1] -= weights[-1] * ratio_before[-1] * np.append(1.0, curve.survival)[-2]
    return if_event, if_censored
