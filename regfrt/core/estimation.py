"""One analysis of one problem, as calls of the compiled estimators."""

import math
from dataclasses import dataclass

import numpy as np

from regfrt.core import contrast, estimators
from regfrt.core.estimators import Design, Method, Work
from regfrt.core.samples import Samples
from regfrt.engine import Floats, Integers, Problem
from regfrt.spec.analyses import Analysis

_WEIGHTING_ALONE = ("ipw", "normalized_ipw", "calibration")
_MEASURES = {"risk_ratio": contrast.RISK_RATIO, "odds_ratio": contrast.ODDS_RATIO}


def centre_of(problem: Problem) -> float:
    """What is taken from the outcomes, so that their cross-products do not cancel."""
    return 0.0 if problem.binary else math.fsum(problem.outcome.tolist()) / len(problem.outcome)


def table_of(covariates: Floats, outcome: Floats) -> Floats:
    """(k + 1, subjects): the intercept, the covariates and the outcome."""
    return np.ascontiguousarray(np.vstack([np.ones(len(outcome)), covariates.T, outcome]))


@dataclass(frozen=True)
class Estimates:
    figures: Floats
    """(samples, thresholds, `estimators.FIGURES`)"""
    fallbacks: Integers
    """(samples,)"""
    work: Work


class Estimator:
    """The analysis's estimator. Several threads may call it at once."""

    def __init__(self, problem: Problem, analysis: Analysis) -> None:
        name, ratio = analysis.estimator, analysis.variance_ratio
        # The difference in means is AIPW with a linear model and no covariates.
        plain = name == "difference_in_means"
        uses_ratio = name not in ("outcome_model", "pooled") and not problem.binary
        largest = math.inf if ratio.cap is None else float(ratio.cap)
        self.method = Method(
            binary=bool(problem.binary) and not plain,
            outcome_models=name not in _WEIGHTING_ALONE,
            weighted=name != "outcome_model",
            calibrated=name in ("calibration", "augmented_calibration"),
            rescaled=name != "ipw",
            pooled=name == "pooled",
            welch=plain and problem.units is None,
            inference=False,
            measure=_MEASURES.get(str(analysis.measure), contrast.DIFFERENCE),
            fixed_ratio=float(ratio.fixed or (0 if uses_ratio else min(1, largest))),
            largest_ratio=largest,
            scale=float(problem.scale),
        )
        # Weighting alone need not shift with the outcomes, so it gets them as they are.
        self.centre = centre_of(problem) if self.method.outcome_models else 0.0
        covariates = problem.covariates[:, :0] if plain else problem.covariates
        self.table = table_of(covariates, problem.outcome - self.centre)
        self.external = np.arange(problem.trial_size, len(problem.outcome))[None]
        stratified = not plain and name not in ("outcome_model", "pooled")
        self._strata = _codes(problem.strata if stratified else None)
        chances = problem.chances if stratified else None
        self._chances = np.array([] if chances is None else chances, float)
        self._units = _codes(problem.units)

    def __call__(
        self,
        samples: Samples,
        p_values: Floats,
        thresholds: Floats,
        *,
        inference: bool = False,
        external: Integers | None = None,
    ) -> Estimates:
        """Estimate from each sample, borrowing the subjects whose p-value exceeds each threshold.

        `external` (samples, external) lists resampled external subjects in place of all.
        """
        room = samples.subjects.shape[1] + p_values.shape[1] + 1
        work = estimators.new_work(len(self.table) - 1, room)
        design = Design(
            self._strata,
            self._chances,
            self._units,
            np.zeros((2, self._strata.max(initial=-1) + 1)),
            np.zeros(self._units.max(initial=-1) + 1),
        )
        figures = np.zeros((len(samples.sizes), len(thresholds), estimators.FIGURES))
        fallbacks = np.zeros(len(figures), np.int64)
        estimators.estimate(
            self.table,
            samples,
            self.external if external is None else external,
            np.ascontiguousarray(p_values),
            thresholds,
            self.method._replace(inference=inference),
            design,
            work,
            figures,
            fallbacks,
        )
        return Estimates(figures, fallbacks, work)


def _codes(values: Integers | None) -> Integers:
    return np.array([] if values is None else values, np.int64)
