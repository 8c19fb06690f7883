"""What the regressions share: Newton's method, the scores, and the rules for degenerate fits.

A regression supplies its `Likelihood`. docs/methods/regressions.md defines every quantity.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from regfrt.analysis.estimation.influence import by_influence
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.model_frame import independent_columns
from regfrt.data.outcome import Outcome
from regfrt.engine import OTHER_ARM, Fallback, Fit, ModelFrame
from regfrt.support.arrays import Flags, Floats, Integers, means_within
from regfrt.support.text import counted, listed

_MOST_STEPS = 500
_LARGEST_SE = 10
_LARGEST_LOG_RATIO = 20
"""Beyond either limit, a fit is taken to have no finite estimate."""
_NEGLIGIBLE = 1e-9
"""A smaller score is what rounding leaves of a perfect fit, and must not rank the subjects."""

NO_INFORMATION = "the outcomes hold no information on the ratio, which is shown as 1"
UNBOUNDED = (
    "the ratio has no finite estimate, since the outcomes separate the arms wherever those can be "
    "compared. The ratio shown is a bound, which moves up to half an event to the empty side"
)
_UNFINISHED = (
    "the regression did not converge, and the ratio is shown as 1. Pre-specify fewer covariates"
)


class Evaluation(NamedTuple):
    """A log likelihood and its derivatives, at some parameters."""

    value: float
    gradient: Floats
    information: Floats
    scores: Floats
    """(subjects,) the derivative of the log likelihood by each subject's linear predictor."""
    curvatures: Floats
    """(subjects,) each subject's information on its linear predictor."""


@dataclass(frozen=True)
class Likelihood(ABC):
    """A regression's log likelihood. Any intercepts come first among its parameters."""

    outcome: Outcome
    terms: Floats
    """(subjects, terms) the design matrix, without an intercept."""
    weights: Floats
    """(subjects,) case weights, which are 1 except in the limit of a simulation."""

    tolerance: ClassVar[float] = 1e-12
    """The search ends with a step whose squared length, in standard errors, is less than this."""

    @abstractmethod
    def intercepts(self) -> Floats:
        """The intercepts from which the search starts."""

    @abstractmethod
    def at(self, parameters: Floats) -> Evaluation:
        """Evaluate the log likelihood. Its value is NaN where the parameters are impossible."""

    def variance(self, found: Evaluation) -> float:
        """The variance of the last coefficient."""
        return float(np.linalg.inv(_damped(found.information))[-1, -1])

    def mean(self, predictors: Floats) -> float | None:
        """The mean outcome at these linear predictors, if the model has one intercept."""
        return None

    @cached_property
    def design(self) -> Floats:
        """(subjects, 1 + terms) the design matrix of a model with one intercept."""
        return np.column_stack([np.ones(len(self.terms)), self.terms])

    def of_a_glm(self, values: Floats, scores: Floats, curvatures: Floats) -> Evaluation:
        """Sum the subjects' log likelihoods and derivatives, in a model with one intercept."""
        gradient = self.design.T @ (self.weights * scores)
        information = (self.design.T * (self.weights * curvatures)) @ self.design
        return Evaluation(float(self.weights @ values), gradient, information, scores, curvatures)


class Maximum(NamedTuple):
    parameters: Floats
    found: Evaluation
    converged: bool


def maximise(likelihood: Likelihood, tilt: float = 0.0) -> Maximum:
    """Maximise the log likelihood, less `tilt` times the last coefficient, by Newton's method.

    A step is halved until it does not descend. Where there is no maximum, the search ends when the
    likelihood has stopped rising, and the fitted values are then those of the limit.
    """
    point = np.append(likelihood.intercepts(), np.zeros(likelihood.terms.shape[1]))
    slope = tilt * (np.arange(len(point)) == len(point) - 1)
    with np.errstate(all="ignore"):
        found = likelihood.at(point)
        for _ in range(_MOST_STEPS):
            step = np.linalg.solve(_damped(found.information), found.gradient - slope)
            last = abs(step @ (found.gradient - slope)) < likelihood.tolerance
            least = found.value - 1e-10 * (1 + abs(found.value))
            for _ in range(60):
                tried = likelihood.at(point + step)
                if tried.value - slope @ step >= least and np.isfinite(tried.information).all():
                    break
                step /= 2
            else:
                break
            point, found = point + step, tried
            if last:
                return Maximum(point, found, converged=True)
    return Maximum(point, found, converged=False)


def _damped(information: Floats) -> Floats:
    """The information, with enough on its diagonal that it has an inverse under separation."""
    return information + 1e-14 * (1 + information.max(initial=0)) * np.eye(len(information))


class EndlessTrial(NamedTuple):
    """Weighted cases that stand for a trial without sampling error. Arrays are by case."""

    outcome: Outcome
    weights: Floats
    treated: Flags
    covariates: Floats
    design_strata: Integers


class WithLimit(ArmComparison):
    """The computation of a `Conditional` estimator, whose true effect depends on its terms."""

    @classmethod
    def limit(cls, trial: EndlessTrial) -> float:
        """The log ratio that the estimator finds in an endless trial."""
        raise NotImplementedError


class _ArmEffect(NamedTuple):
    """The fit with the arm as its last term."""

    estimate: float
    se: float
    """The standard error, which is infinite if the fit has no finite estimate."""
    maximum: Maximum
    why_no_estimate: str | None = None


class RegressionComparison(WithLimit):
    """A regression that is fitted once with the arm, and once without it for the scores."""

    likelihood: ClassVar[type[Likelihood]]

    @classmethod
    def limit(cls, trial: EndlessTrial) -> float:
        centred = trial.covariates - trial.covariates.mean(axis=0)
        terms = np.column_stack([centred / np.maximum(centred.std(axis=0), 1e-9), trial.treated])
        likelihood = cls.likelihood(trial.outcome, terms, trial.weights / trial.weights.sum())
        return float(maximise(likelihood).parameters[-1])

    @cached_property
    def _outcome(self) -> Outcome:
        return self.frame.whole or Outcome.of(self.frame.outcome)

    @cached_property
    def _columns(self) -> Floats:
        """(columns, subjects) the candidates for the terms other than the arm."""
        return np.vstack([self.frame.free_columns, self.frame.covariates.T])

    @cached_property
    def _kept(self) -> list[int]:
        """The positions of the `_columns` that the strata and earlier ones do not determine."""
        if (strata := self._outcome.strata) is None:
            strata = np.zeros(self.frame.trial_size, np.int64)
        within = [column - means_within(strata, column) for column in self._columns]
        return independent_columns(np.reshape(within, self._columns.shape))

    def likelihood_of(self, terms: Floats) -> Likelihood:
        """The likelihood of the trial's outcomes, given `terms` (subjects, terms)."""
        return self.likelihood(self._outcome, terms, np.ones(len(terms)))

    def _likelihood(self, *arm: Floats) -> Likelihood:
        return self.likelihood_of(np.vstack([self._columns[self._kept], *arm]).T)

    @cached_property
    def _without_the_arm(self) -> Maximum:
        return maximise(self._likelihood())

    def scores(self, frame: ModelFrame) -> Floats:
        """The scores of the model without the arm; an effect on them is about the log ratio."""
        found = self._without_the_arm.found
        scores = found.scores * (np.abs(found.scores) > _NEGLIGIBLE * (1 + found.curvatures))
        return scores / found.curvatures.mean() if scores.any() else np.zeros(len(scores))

    @cached_property
    def arm_effect(self) -> _ArmEffect:
        likelihood = self._likelihood(self.treatment)
        maximum = maximise(likelihood)
        estimate, variance = float(maximum.parameters[-1]), likelihood.variance(maximum.found)
        if 0 < variance < _LARGEST_SE**2 and abs(estimate) < _LARGEST_LOG_RATIO:
            if maximum.converged:
                return _ArmEffect(estimate, math.sqrt(variance), maximum)
            return _ArmEffect(0.0, math.inf, maximum, _UNFINISHED)
        excess = float(self.treatment @ self._without_the_arm.found.scores)
        if abs(excess) < 1e-6:
            return _ArmEffect(0.0, math.inf, maximum, NO_INFORMATION)
        bound = maximise(likelihood, tilt=min(max(excess / 2, -0.5), 0.5))
        if bound.converged and abs(bound.parameters[-1]) < _LARGEST_LOG_RATIO:
            return _ArmEffect(float(bound.parameters[-1]), math.inf, maximum, UNBOUNDED)
        return _ArmEffect(0.0, math.inf, maximum, _UNFINISHED)

    def estimated(self, fit: Fit) -> Fit:
        """Give the fit the arm's coefficient, its standard error and the arms' fitted means."""
        estimate, se, maximum, why = self.arm_effect
        fit = replace(fit, estimate=estimate, se=se, treated_mean=None, control_mean=None)
        if why:
            bounded = Fallback.bounded_ratio if why == UNBOUNDED else Fallback(0)
            return replace(fit, fallbacks=fit.fallbacks | bounded)
        likelihood, control = self._likelihood(), self._as_controls(maximum.parameters)
        treated_mean, control_mean = map(likelihood.mean, (control + estimate, control))
        fit = replace(fit, treated_mean=treated_mean, control_mean=control_mean)
        if not self.frame.clustered:
            return fit
        return by_influence(self, fit, self.influence(), np.zeros(len(control), np.int64))

    def influence(self) -> Floats:
        """(subjects,) each subject's influence on a finite estimate, by the formula of a GLM."""
        found, design = self.arm_effect.maximum.found, self._likelihood().design
        root = np.sqrt(np.maximum(found.curvatures, 0))
        slopes = np.linalg.lstsq(design * root[:, None], self.treatment * root)[0]
        return np.asarray(self.arm_effect.se**2 * (self.treatment - design @ slopes) * found.scores)

    def _as_controls(self, parameters: Floats) -> Floats:
        """(subjects,) each subject's linear predictor under control, with the first intercept."""
        frame, kept = self.frame, self._kept
        lowest = frame.covariates.min(axis=0)
        covariates = np.where(frame.levels == OTHER_ARM, lowest, frame.covariates)
        columns = np.vstack([frame.free_columns, covariates.T])[kept]
        return np.asarray(parameters[0] + parameters[-1 - len(kept) : -1] @ columns)

    def usual_wald(self, fit: Fit) -> str | None:
        return self.arm_effect.why_no_estimate

    def notes(self) -> Iterator[str]:
        names = ["the score or the allocation"] * len(self.frame.free_columns)
        names += [name or "another arm" for name in self.frame.names]
        if aliased := dict.fromkeys(name for at, name in enumerate(names) if at not in self._kept):
            yield (
                f"The regression leaves out a column of {listed(aliased)}, because it is constant "
                "or follows from the other terms and the strata."
            )
        maximum = self._without_the_arm
        if not maximum.converged:
            yield (
                "The regression without the arm did not converge. The randomization test takes the "
                "scores at which it stopped, and stays valid."
            )
        elif self._kept and (fitted := int((maximum.found.curvatures < _NEGLIGIBLE).sum())):
            yield (
                f"The regression without the arm fits {counted(fitted, 'subject')} perfectly, as "
                "in a level without events. Those say nothing of the effect, and score 0."
            )
