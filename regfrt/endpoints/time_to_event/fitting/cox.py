"""Cox's model of two groups with weighted subjects, and each subject's influence on it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.support.arrays import Flags, Floats

_WIDEST = 50


@dataclass(frozen=True)
class CoxFit:
    estimate: float
    """The log hazard ratio of the group to the others."""
    influence: Floats
    """(subjects,) the derivative of the estimate by each subject's weight."""
    information: float
    """The information on the log hazard ratio; 0 if no event occurred with both groups at risk."""
    bounded: bool
    """Whether a group had no events to compare, and was given up to half of one."""


class EventTimes:
    """The event times, stratum by stratum. A subject is at risk at the times [first:stop]."""

    def __init__(self, follow_up: FollowUp, counted: Flags) -> None:
        clock, places = np.unique([follow_up.entry, follow_up.time], return_inverse=True)
        entry, end = places.reshape(2, -1) + 1
        offset = 0 if follow_up.strata is None else follow_up.strata * (len(clock) + 1)
        times = np.unique((offset + end)[counted])
        self.first = np.searchsorted(times, offset + entry * (follow_up.entry > 0), "right")
        self.stop = np.searchsorted(times, offset + end, "right")
        self._counted, self._size = counted, len(times) + 1

    def at_risk(self, weights: Floats) -> Floats:
        def running(values: Floats) -> Floats:
            entering = np.bincount(self.first, values, self._size)
            leaving = np.bincount(self.stop, values, self._size)
            return np.cumsum(entering - leaving)[:-1]

        # Counting tells an empty risk set from the rounding that its weights leave behind.
        return np.where(running(np.sign(weights)) > 0, running(weights), 0.0)

    def ending(self, weights: Floats) -> Floats:
        return np.bincount(self.stop, weights * self._counted, self._size)[1:].astype(float)

    def while_at_risk(self, values: Floats) -> Floats:
        totals = np.append(0, np.cumsum(values))
        return np.asarray(totals[self.stop] - totals[self.first])

    def at_the_event(self, values: Floats) -> Floats:
        return np.asarray(np.append(0, values)[self.stop] * self._counted)


def cox(follow_up: FollowUp, group: Flags, weights: Floats) -> CoxFit:
    """Fit Cox's model of `group` against the rest, as R's `coxph` does with case weights.

    Subjects of weight 0 are left out.
    """
    times = EventTimes(follow_up, follow_up.event & (weights > 0))
    sides = weights * group, weights * ~group
    events, ending = times.ending(np.ones(len(group))), np.array([*map(times.ending, sides)])
    at_risk = np.array([*map(times.at_risk, sides)])
    # One row for each event: under Efron's method, part of those tied with it have already gone.
    at = np.repeat(np.arange(len(events)), events.astype(np.int64))
    gone = (np.arange(len(at)) - np.searchsorted(at, at)) / events[at] * (follow_up.ties == "efron")
    ours, theirs = np.maximum(at_risk[:, at] - gone * ending[:, at], 0)
    mass = (ending.sum(axis=0) / events)[at]
    with np.errstate(divide="ignore"):
        log_odds = np.log(ours) - np.log(theirs)

    def score(log_ratio: float) -> float:
        return float(ending[0].sum() - mass @ expit(log_odds + log_ratio))

    highest, lowest = ending[0, at_risk[1] > 0].sum(), -ending[1, at_risk[0] > 0].sum()
    if highest == lowest:
        return CoxFit(0.0, np.zeros(len(group)), 0.0, bounded=False)
    target = 0.0
    if not highest:
        target = -min(0.5, -score(0) / 2)
    elif not lowest:
        target = min(0.5, score(0) / 2)
    estimate = float(brentq(lambda b: score(b) - target, -_WIDEST, _WIDEST, xtol=1e-14))

    share, residuals = expit(log_odds + estimate), np.zeros(len(group))
    hazard = mass / (np.exp(estimate) * ours + theirs)
    for rows, gap, risk in ((group, 1 - share, np.exp(estimate)), (~group, -share, 1.0)):
        observed, expected, spared = (
            np.bincount(at, values).astype(float)
            for values in (gap / events[at], gap * hazard, gap * hazard * gone)
        )
        own = times.at_the_event(observed + risk * spared) - risk * times.while_at_risk(expected)
        residuals[rows] = own[rows]
    information = float(mass @ (share * (1 - share)))
    return CoxFit(estimate, residuals / information, information, bounded=bool(target))
