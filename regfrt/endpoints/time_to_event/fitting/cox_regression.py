"""Cox regression with covariates, strata and delayed entry, as R's `coxph`."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from regfrt.analysis.estimation.regression import (
    Evaluation,
    Likelihood,
    RegressionComparison,
)
from regfrt.endpoints.time_to_event.estimators import Cox
from regfrt.endpoints.time_to_event.fitting.cox import EventTimes
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.engine import Fit
from regfrt.support.arrays import Floats, Positions, cell_rows


class _Stratum:
    """The partial likelihood of one stratum. The outcome's `values` are its subjects' events."""

    def __init__(self, follow_up: FollowUp, design: Floats, weights: Floats) -> None:
        self._times = times = EventTimes(follow_up, follow_up.event)
        self._design, self._weights, self._events = design, weights, weights * follow_up.values
        self._efron = follow_up.ties == "efron"
        self._mass = times.ending(self._events)
        self._size = len(self._mass) + 1
        self._at, self._gone = np.arange(len(self._mass)), np.zeros(len(self._mass))
        if self._efron:  # Each event has a row, in which part of those tied with it have gone.
            tied = self._mass.astype(np.int64)
            self._at = at = np.repeat(self._at, tied)
            self._gone = (np.arange(len(at)) - np.searchsorted(at, at)) / tied[at]
            self._mass = np.ones(len(at))

    def _at_risk(self, values: Floats) -> Floats:
        """The sum of `values` over each row's risk set.

        It runs backwards in time, so that the large risks of the early events swamp no later sum.
        """
        times = self._times
        net = np.bincount(times.stop, values, self._size)
        net -= np.bincount(times.first, values, self._size)
        sums = np.cumsum(net[:0:-1], dtype=np.float64)[::-1][self._at]
        return sums - self._gone * times.ending(values)[self._at] if self._efron else sums

    def at(self, parameters: Floats) -> Evaluation:
        times, terms = self._times, self._design[:, 1:]
        predictors = terms @ parameters
        predictors -= predictors.max()
        risks = self._weights * np.exp(predictors)
        sums = np.array([self._at_risk(risks * column) for column in self._design.T])
        hazards, means = self._mass / sums[0], sums[1:] / sums[0]
        whole, spared = (
            np.bincount(self._at, hazards * by).astype(float) for by in (1, self._gone)
        )
        expected = risks * (times.while_at_risk(whole) - times.at_the_event(spared))
        value = float(self._events @ predictors - self._mass @ np.log(sums[0]))
        information = (terms.T * expected) @ terms - (means * self._mass) @ means.T
        scores = self._events - expected
        return Evaluation(value, terms.T @ scores, information, scores, expected)


class PartialLikelihood(Likelihood):
    @cached_property
    def _strata(self) -> list[tuple[Positions, _Stratum]]:
        """The strata that have an event, each with its subjects."""
        follow_up = cast(FollowUp, self.outcome)
        codes = (
            np.zeros(len(self.terms), np.int64) if follow_up.strata is None else follow_up.strata
        )
        return [
            (rows, _Stratum(follow_up[rows], self.design[rows], self.weights[rows]))
            for rows in cell_rows(codes, self.weights > 0)
            if follow_up.event[rows].any()
        ]

    def intercepts(self) -> Floats:
        return np.zeros(0)

    def at(self, parameters: Floats) -> Evaluation:
        value, information = 0.0, np.zeros((len(parameters), len(parameters)))
        scores, expected = np.zeros((2, len(self.terms)))
        for rows, stratum in self._strata:
            found = stratum.at(parameters)
            value, information = value + found.value, information + found.information
            scores[rows], expected[rows] = found.scores, found.curvatures
        return Evaluation(value, self.terms.T @ scores, information, scores, expected)


class CoxComparison(RegressionComparison):
    serves, likelihood = Cox, PartialLikelihood

    def likelihood_of(self, terms: Floats) -> Likelihood:
        follow_up = self.frame.whole_as(FollowUp)
        events = replace(follow_up, values=follow_up.event.astype(float))
        return PartialLikelihood(events, terms, np.ones(len(terms)))

    def estimated(self, fit: Fit) -> Fit:
        """Give the fit each arm's share with an event too, as the log-rank test does."""
        events = self.frame.whole_as(FollowUp).event
        treated, control = (float(events[arm].mean()) for arm in self.arms)
        return replace(super().estimated(fit), treated_mean=treated, control_mean=control)
