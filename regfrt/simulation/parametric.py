"""Draws simulated subjects from a parametric model."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import special

from regfrt.simulation.generators import Normal, Parametric, SimulatedCovariate, Uniform
from regfrt.simulation.population import Among, Cases, Dice, Drawn, Points, Sample, everyone
from regfrt.spec.endpoint import Endpoint
from regfrt.support.arrays import Floats, cell_codes

_INTEGRATION_POINTS = 2**17
_MEMBERS = 2**12
"""The number of those points to which a regression is fitted."""
_SHAPES = {"linear": np.positive, "square": np.square, "absolute": np.abs, "sine": np.sin}


@dataclass(frozen=True)
class ParametricPopulation:
    """One population, from which a logistic model of the covariates selects the trial."""

    model: Parametric
    endpoint: Endpoint
    selection_intercept: float
    trial_means: Floats
    """The covariates' means in the trial's population, of shape (covariates,)."""
    curves_mean: float
    drift: float = 0.0
    """A shift that is added to every subject's linear predictor."""
    strata: tuple[str, ...] = ()
    """The covariates by which the design stratifies."""

    @classmethod
    def with_trial_share(cls, model: Parametric, endpoint: Endpoint, share: float) -> Self:
        """The population in which the expected proportion of trial subjects is `share`."""
        from scipy.optimize import brentq

        covariates = _covariates(model, _integration_points(model)[:, 1:])
        log_odds = _selection(model, covariates)
        intercept = math.inf
        if share < 1:
            reach = 50 + np.abs(log_odds).max()
            intercept = brentq(
                lambda shift: special.expit(shift + log_odds).mean() - share, -reach, reach
            )
        weights = special.expit(intercept + log_odds)
        means = np.average(covariates, axis=0, weights=weights)
        curved = float(np.average(_curves(model, covariates), weights=weights))
        return cls(model, endpoint, intercept, means, curved)

    def draw(self, dice: Dice, trial: int, effect: float, biases: Floats) -> Sample:
        model, external = self.model, len(biases)
        covariates = self._draw_covariates(dice, trial, external)
        if dice.registry.replicate != dice.replicate:
            covariates[trial:] = self._draw_covariates(dice.registry, trial, external)[trial:]
        prognosis = self._predictor(covariates)
        predictor = prognosis.copy()
        predictor[trial:] -= biases
        centred = covariates - self.trial_means
        for column, covariate in zip(centred.T, model.covariates, strict=True):
            if covariate.external_slope is not None:
                predictor[trial:] += (covariate.external_slope - covariate.slope) * column[trial:]
        if model.clusters:
            intercepts = model.clusters.sd * special.ndtri(dice.uniforms("clusters", trial))
            predictor[:trial] += intercepts[np.arange(trial) // model.clusters.size]
        with_treatment = predictor[:trial] + self._gain(effect, covariates[:trial])
        treated, control = model.outcomes(self.endpoint, Drawn(predictor, with_treatment, dice))
        true_score = partial(model.expected, self.endpoint, prognosis[:trial])
        return Sample(_by_name(model, covariates), control, treated, true_score)

    def true_means(self, effect: float, among: Among = everyone) -> tuple[float, float]:
        return self.model.true_means(self.endpoint, self._points(effect, among))

    def true_effect(
        self, effect: float, among: Among, measure: str, sizes: tuple[int, int], versus: float = 0
    ) -> float:
        points = self._points(effect, among, versus)
        return self.model.true_effect(self.endpoint, points, measure, sizes)

    def endless(
        self, effect: float, among: Among, versus: float
    ) -> tuple[dict[str, Floats], list[Cases]]:
        arms, weights, covariates, strata = self._points(effect, among, versus)
        rows = np.flatnonzero(weights)[-_MEMBERS:]
        covariates = {name: values[rows] for name, values in covariates.items()}
        points = Points([arm[rows] for arm in arms], weights[rows], covariates, strata[rows])
        return covariates, self.model.cases(self.endpoint, points)

    def _points(self, effect: float, among: Among, versus: float = 0) -> Points:
        points = _integration_points(self.model)
        covariates = _covariates(self.model, points[:, 1:])
        predictor = self._predictor(covariates)
        if self.model.clusters:
            predictor += self.model.clusters.sd * special.ndtri(points[:, 0])
        named = _by_name(self.model, covariates)
        weights = self._chance_of_trial(covariates) * among(named)
        strata = cell_codes((named[name] for name in self.strata), len(weights))
        arms = [predictor + self._gain(effect, covariates), predictor]
        if versus:
            arms[1] = predictor + self._gain(versus, covariates)
        return Points(arms, weights, named, strata)

    def _predictor(self, covariates: Floats) -> Floats:
        """The linear predictor of trial controls."""
        straight = _combine(self.model, "slope", covariates - self.trial_means)
        return straight + (_curves(self.model, covariates) - self.curves_mean) + self.drift

    def _gain(self, effect: float, covariates: Floats) -> Floats | float:
        """What treatment adds to each subject's linear predictor."""
        if effect == 0 and self.model.sharp_null:
            return 0.0
        return effect + _combine(self.model, "modifier", covariates - self.trial_means)

    def _chance_of_trial(self, covariates: Floats) -> Floats:
        return special.expit(self.selection_intercept + _selection(self.model, covariates))

    def _draw_covariates(self, dice: Dice, trial: int, external: int) -> Floats:
        """Let the selection model sort candidates into the two groups until both are full."""
        width, candidates = len(self.model.covariates) + 1, 2 * (trial + external)
        while True:
            points = dice.uniforms("covariates", candidates * width).reshape(candidates, width)
            covariates = _covariates(self.model, points[:, 1:])
            selected = points[:, 0] < self._chance_of_trial(covariates)
            rows = np.vstack([covariates[selected][:trial], covariates[~selected][:external]])
            if len(rows) == trial + external:
                return rows
            candidates *= 2


def _integration_points(model: Parametric) -> Floats:
    """Sobol' points at the middle of their cells: a column for clusters, then the covariates."""
    from scipy.stats import qmc

    points = qmc.Sobol(len(model.covariates) + 1, scramble=False).random(_INTEGRATION_POINTS)
    return points + 0.5 / _INTEGRATION_POINTS


def _combine(model: Parametric, coefficient: str, covariates: Floats) -> Floats:
    """A linear predictor, summed in a fixed order and not by BLAS."""
    total = np.zeros(len(covariates))
    for column, covariate in zip(covariates.T, model.covariates, strict=True):
        total += getattr(covariate, coefficient) * column
    return total


def _selection(model: Parametric, covariates: Floats) -> Floats:
    """The log odds of being in the trial, but for the intercept."""
    straight = _combine(model, "selection", covariates)
    return straight + _combine(model, "selection_square", covariates * covariates)


def _curves(model: Parametric, covariates: Floats) -> Floats:
    total, named = np.zeros(len(covariates)), _by_name(model, covariates)
    for curve in model.curves:
        product = curve.frequency * np.prod([named[name] for name in curve.of], axis=0)
        total += curve.coefficient * _SHAPES[curve.shape](product)
    return total


def _by_name(model: Parametric, covariates: Floats) -> dict[str, Floats]:
    return {covariate.name: covariates[:, at] for at, covariate in enumerate(model.covariates)}


def _covariates(model: Parametric, points: Floats) -> Floats:
    """Covariates from independent uniform `points` (subjects, covariates), by a Gaussian copula."""
    scores, values = special.ndtri(points), np.empty(points.shape)
    for index, covariate in enumerate(model.covariates):
        if index:
            scores[:, index] *= math.sqrt(1 - model.correlation**2)
            scores[:, index] += model.correlation * scores[:, index - 1]
        values[:, index] = _from_normal_scores(covariate, scores[:, index])
    return values


def _from_normal_scores(covariate: SimulatedCovariate, scores: Floats) -> Floats:
    if isinstance(covariate, Normal):
        return covariate.mean + covariate.sd * scores
    shares = special.ndtr(scores)
    if isinstance(covariate, Uniform):
        return covariate.min + (covariate.max - covariate.min) * shares
    return np.searchsorted(np.cumsum(covariate.probabilities)[:-1], shares).astype(float)
