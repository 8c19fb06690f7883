"""Simulated visits, with dropout."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
import scipy
from pydantic import Field

from regfrt.endpoints.continuous.simulate import ON_THE_LOG_SCALE, noise_in_words, standard_noise
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.endpoints.repeated_measures.spec import RepeatedMeasuresEndpoint, visit_name
from regfrt.simulation.generators import Parametric
from regfrt.simulation.population import Dice, Drawn, Points
from regfrt.spec.base import Value
from regfrt.spec.document import Fault
from regfrt.spec.intercurrent import ASSUMPTIONS
from regfrt.spec.traits import OF_SLOPES
from regfrt.spec.values import fold
from regfrt.support.arrays import Floats
from regfrt.support.numbers import percent, stated
from regfrt.support.text import listed

Positive = Annotated[float, Field(gt=0)]


class VisitsGenerator(Parametric):
    """Repeated measures: the linear predictor plus correlated noise. Lists go by visit."""

    type: Literal["repeated_measures"]
    mean: float | list[float] = 0
    """The mean outcome of the trial's controls, had nobody left."""
    course: list[float] | None = None
    """The share of the effect that each visit has. By default it rises to 1 at the last: in
    proportion to the endpoint's `times`, or else evenly."""
    sd: Positive | list[Positive] = 1
    """The standard deviation of the noise."""
    treated_sd: Positive | list[Positive] | None = None
    """The standard deviation under treatment, if it differs."""
    skewness: float = Field(default=0, ge=-10, le=10)
    """The skewness of the noise: 0 gives normal noise, and another value gamma noise."""
    autocorrelation: float = Field(default=0.6, ge=0, lt=1)
    """The correlation of adjacent visits in the noise that is not `persistent`. Visits k places
    apart have its kth power."""
    persistent: float = Field(default=0, ge=0, lt=1)
    """The share of the noise's variance that stays with a subject over all visits."""
    dropout: float = Field(default=0, ge=0, le=0.9)
    """The probability of having left by the last visit, for one who stays at the controls' mean.
    Nobody leaves before the first visit, and nobody returns."""
    treated_dropout: float | None = Field(default=None, ge=0, le=0.9)
    """The probability of having left under treatment, if it differs."""
    dropout_slope: float = 0
    """What each `sd` by which the last value seen exceeds that mean adds to the log odds of
    leaving. Values are still missing at random."""
    unseen_slope: float = 0
    """As `dropout_slope`, for the value that would have come next. Values are then missing not at
    random."""
    external_visits: list[Value] | None = Field(default=None, min_length=1)
    """The visits that the external source records. By default all."""

    scale = "outcome"
    logarithmic = False

    def _course(self, endpoint: RepeatedMeasuresEndpoint) -> Floats:
        times = np.array(endpoint.times or range(1, len(endpoint.visits) + 1))
        return np.array(self.course or times / times[-1])

    def outcomes(self, endpoint: RepeatedMeasuresEndpoint, drawn: Drawn) -> tuple[Visits, Visits]:
        trial, visits = len(drawn.treated), range(len(endpoint.visits))
        noise = self._noise([drawn.uniforms(f"outcome-{visit}") for visit in ("all", *visits)])
        leaving = np.column_stack([drawn.uniforms(f"dropout-{visit}") for visit in visits])
        gain = np.outer(drawn.treated - drawn.control[:trial], self._course(endpoint))
        control = drawn.control[:, None] + noise * self.sd
        treated = drawn.control[:trial, None] + gain + noise[:trial] * (self.treated_sd or self.sd)
        treated = self._as_seen(treated, self._treated_dropout, leaving[:trial])
        control = self._as_seen(control, self.dropout, leaving)
        recorded = set(map(fold, self.external_visits or endpoint.visits))
        control[trial:, [fold(visit) not in recorded for visit in endpoint.visits]] = np.nan
        at = endpoint.compared_at
        return Visits.measured(treated + self.mean, at), Visits.measured(control + self.mean, at)

    def _noise(self, chances: list[Floats]) -> Floats:
        """(subjects, visits) correlated noise with the variance 1, through a Gaussian copula."""
        own, *passing = scipy.special.ndtri(chances)
        fresh = math.sqrt(1 - self.autocorrelation**2)
        for visit in range(1, len(passing)):
            passing[visit] = self.autocorrelation * passing[visit - 1] + fresh * passing[visit]
        lasting = math.sqrt(self.persistent) * own
        scores = lasting + math.sqrt(1 - self.persistent) * np.array(passing)
        return standard_noise(scipy.special.ndtr(scores.T), self.skewness)

    @property
    def _treated_dropout(self) -> float:
        return self.dropout if self.treated_dropout is None else self.treated_dropout

    def _hazards(self, values: Floats, dropout: float) -> Floats:
        """(subjects, visits - 1) the probability of leaving after each visit, if still there."""
        each, scores = 1 - (1 - dropout) ** (1 / (values.shape[1] - 1)), values / self.sd
        tilt = self.dropout_slope * scores[:, :-1] + self.unseen_slope * scores[:, 1:]
        return np.asarray(scipy.special.expit(scipy.special.logit(each) + tilt))

    def _as_seen(self, values: Floats, dropout: float, chances: Floats) -> Floats:
        """Set the `values`, which are less the controls' mean, to NaN after a subject leaves."""
        leaves = chances[:, 1:] < self._hazards(values, dropout)
        left = np.column_stack([np.zeros(len(values), bool), leaves.cumsum(axis=1) > 0])
        return np.where(left, np.nan, values)

    def expected(self, endpoint: RepeatedMeasuresEndpoint, predictor: Floats) -> Floats:
        means = np.broadcast_to(self.mean, len(endpoint.visits))
        return np.asarray(means[endpoint.compared_at].mean() + predictor)

    def true_means(self, endpoint: RepeatedMeasuresEndpoint, points: Points) -> tuple[float, float]:
        treated, control = super().true_means(endpoint, points)
        share = float(self._course(endpoint)[endpoint.compared_at].mean())
        return control + share * (treated - control), control

    def true_effect(
        self,
        endpoint: RepeatedMeasuresEndpoint,
        points: Points,
        measure: str,
        sizes: tuple[int, int],
    ) -> float:
        """The true difference of means or slopes, or the effect under a reference-based assumption.

        The latter is that of a world in which the assumption holds, which gives the same data.
        """
        if measure == OF_SLOPES:
            times, last = np.array(endpoint.times), points.mean(points.arms[0] - points.arms[1])
            return last * float(times @ self._course(endpoint) / (times @ times))
        if measure not in ASSUMPTIONS:
            return super().true_effect(endpoint, points, measure, sizes)
        (treated, control), course = points.arms, self._course(endpoint)
        effects, dice = points.mean(treated - control) * course, Dice(0, 0)
        chances = [dice.uniforms(f"truth-{at}", len(control)) for at in range(len(course) + 1)]
        noise, gain = self._noise(chances), np.outer(treated - control, course)
        values = control[:, None] + gain + noise * (self.treated_sd or self.sd)
        hazards = self._hazards(values, self._treated_dropout)
        staying = [1.0, *map(points.mean, np.cumprod(1 - hazards, axis=1).T)]
        covariance, found = np.cov((noise * self.sd).T), effects.copy()
        for seen, share in enumerate(-np.diff(staying), 1):
            slopes = np.linalg.solve(covariance[:seen, :seen], covariance[:seen, seen:])
            kept = {"copy_reference": effects[:seen] @ slopes, "copy_increments": effects[seen - 1]}
            found[seen:] += share * (kept.get(measure, 0) - effects[seen:])
        return float(found[endpoint.compared_at].mean())

    def faults(self, endpoint: RepeatedMeasuresEndpoint) -> Iterator[Fault]:
        visits = endpoint.visits
        for key in ("mean", "course", "sd", "treated_sd"):
            if isinstance(given := getattr(self, key), list) and len(given) != len(visits):
                problem = f"needs an entry for each of the {len(visits)} visits."
                yield Fault(("generator", key), problem)
        for visit in self.external_visits or []:
            if fold(visit) not in map(fold, visits):
                problem = f"{visit!r} is not among the endpoint's."
                yield Fault(("generator", "external_visits"), problem)

    def in_words(self) -> str:
        noise = noise_in_words(self.skewness)
        treated = f" ({_shown(self.treated_sd)} under treatment)" if self.treated_sd else ""
        course = f"has the shares {_shown(self.course)}" if self.course else "rises evenly"
        sentences = [
            "At each visit the outcome is linear in the covariates, with the mean "
            f"{_shown(self.mean)} among trial controls. The effect {course} over the visits. The "
            f"outcome has {noise}, with the standard deviation {_shown(self.sd)}{treated}. Of its "
            f"variance {percent(self.persistent)} stays with the subject, and the rest has the "
            f"autocorrelation {stated(self.autocorrelation)}.",
            self._dropout_in_words(),
        ]
        if self.external_visits:
            recorded = listed(map(visit_name, self.external_visits))
            sentences.append(f"The external source records only {recorded}.")
        return " ".join(sentences)

    def _dropout_in_words(self) -> str:
        if not (self.dropout or self.treated_dropout):
            return "Nobody leaves."
        treated = ""
        if self.treated_dropout is not None:
            treated = f" ({percent(self.treated_dropout)} under treatment)"
        return (
            f"Of subjects at the controls' mean, {percent(self.dropout)}{treated} leave before "
            "the last visit. Each standard deviation above that mean adds to the log odds of "
            f"leaving {stated(self.dropout_slope)} at the last visit seen and "
            f"{stated(self.unseen_slope)} at the next, so values are missing "
            f"{'not ' if self.unseen_slope else ''}at random."
        )

    @classmethod
    def preparation_in_words(cls, endpoint: RepeatedMeasuresEndpoint) -> str:
        return ON_THE_LOG_SCALE * endpoint.logged

    @classmethod
    def truth_in_words(cls, endpoint: RepeatedMeasuresEndpoint) -> str:
        slope = " or, for a slope, that of the least-squares line from 0 through all differences,"
        return (
            f"the difference of the means {endpoint.when}, had nobody left or, under a "
            "reference, were its assumption true," + slope * bool(endpoint.times)
        )


Generator = VisitsGenerator


def _shown(values: float | list[float]) -> str:
    return listed(map(stated, values)) if isinstance(values, list) else stated(values)
