"""Subjects from a parametric model."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from regfrt.simulation.generators import (
    Binary,
    Continuous,
    Normal,
    SimulatedCovariate,
    Survival,
    Uniform,
)
from regfrt.simulation.population import Among, Dice, Sample, everyone
from regfrt.simulation.scenario import SimulatedEndpoint
from regfrt.support.arrays import Floats

Model = Continuous | Binary | Survival

_INTEGRATION_POINTS = 2**17


@dataclass(frozen=True)
class ParametricPopulation:
    """One population, from which a logistic model of the covariates selects the trial."""

    model: Model
    endpoint: SimulatedEndpoint
    selection_intercept: float
    trial_means: Floats
    """(covariates,)"""

    @classmethod
    def with_trial_share(cls, model: Model, endpoint: SimulatedEndpoint, share: float) -> Self:
        """The population of which the trial is the expected `share`."""
        from scipy.optimize import brentq

        covariates = _covariates(model, _integration_points(model)[:, 1:])
        log_odds = _combine(model, "selection", covariates)
        intercept = math.inf
        if share < 1:
            reach = 50 + np.abs(log_odds).max()
            intercept = brentq(
                lambda shift: special.expit(shift + log_odds).mean() - share, -reach, reach
            )
        weights = special.expit(intercept + log_odds)
        return cls(model, endpoint, intercept, np.average(covariates, axis=0, weights=weights))

    def draw(self, dice: Dice, trial: int, effect: float, biases: Floats) -> Sample:
        model, external = self.model, len(biases)
        covariates = self._draw_covariates(dice, trial, external)
        predictor = _combine(model, "slope", covariates - self.trial_means)
        predictor[trial:] -= biases
        if model.clusters:
            intercepts = model.clusters.sd * special.ndtri(dice.uniforms("clusters", trial))
            predictor[:trial] += intercepts[np.arange(trial) // model.clusters.size]
        chance = dice.uniforms_by_source("outcome", trial, external)
        with_treatment = predictor[:trial] + self._gain(effect, covariates[:trial])
        sample = Sample(
            covariates={one.name: covariates[:, at] for at, one in enumerate(model.covariates)},
            control=_outcomes(model, predictor, chance, trial),
            treated=_outcomes(_under_treatment(model), with_treatment, chance[:trial], trial),
        )
        if not isinstance(model, Survival):
            return sample
        waits = -np.log(dice.uniforms_by_source("dropout", trial, external))
        return replace(sample, censoring=waits / model.dropout if model.dropout else waits * np.inf)

    def true_means(self, effect: float, among: Among = everyone) -> tuple[float, float]:
        points = _integration_points(self.model)
        covariates = _covariates(self.model, points[:, 1:])
        predictor = _combine(self.model, "slope", covariates - self.trial_means)
        if self.model.clusters:
            predictor += self.model.clusters.sd * special.ndtri(points[:, 0])
        named = {one.name: covariates[:, at] for at, one in enumerate(self.model.covariates)}
        weights = self._chance_of_trial(covariates) * among(named)
        treated, control = (
            float(np.average(_expected(self.model, self.endpoint, arm), weights=weights))
            for arm in (predictor + self._gain(effect, covariates), predictor)
        )
        return treated, control

    def _gain(self, effect: float, covariates: Floats) -> Floats | float:
        """What treatment adds to each subject's linear predictor."""
        if effect == 0 and self.model.sharp_null:
            return 0.0
        return effect + _combine(self.model, "modifier", covariates - self.trial_means)

    def _chance_of_trial(self, covariates: Floats) -> Floats:
        log_odds = self.selection_intercept + _combine(self.model, "selection", covariates)
        return special.expit(log_odds)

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


def _integration_points(model: Model) -> Floats:
    """Sobol' points, moved to the middle of their cells: a column to spare, then the covariates."""
    from scipy.stats import qmc

    points = qmc.Sobol(len(model.covariates) + 1, scramble=False).random(_INTEGRATION_POINTS)
    return points + 0.5 / _INTEGRATION_POINTS


def _combine(model: Model, coefficient: str, covariates: Floats) -> Floats:
    """A linear predictor, summed in a fixed order and not by BLAS."""
    total = np.zeros(len(covariates))
    for column, covariate in zip(covariates.T, model.covariates, strict=True):
        total += getattr(covariate, coefficient) * column
    return total


def _covariates(model: Model, points: Floats) -> Floats:
    """From independent uniform `points` (subjects, covariates), through a Gaussian copula."""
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


def _under_treatment(model: Model) -> Model:
    if isinstance(model, Continuous) and model.treated_sd:
        return model.model_copy(update={"sd": model.treated_sd})
    return model


def _outcomes(model: Model, predictor: Floats, chance: Floats, trial: int) -> Floats:
    """The outcomes at the quantiles `chance`. Subjects after the first `trial` are external."""
    if isinstance(model, Binary):
        return (chance < _risk(model, predictor)).astype(float)
    if isinstance(model, Survival):
        return _weibull_scale(model, predictor) * (-np.log(chance)) ** (1 / model.shape)
    spread = np.where(np.arange(len(chance)) < trial, model.sd, model.external_sd or model.sd)
    return model.mean + predictor + spread * _noise(chance, model.skewness)


def _expected(model: Model, endpoint: SimulatedEndpoint, predictor: Floats) -> Floats:
    """The endpoint's mean given the linear predictor."""
    if isinstance(model, Continuous):
        return model.mean + predictor
    if isinstance(model, Binary):
        return _risk(model, predictor)
    scale = _weibull_scale(model, predictor)
    hazard = (endpoint.required_horizon / scale) ** model.shape
    if endpoint.type == "survival_probability":
        return np.exp(-hazard)
    return scale * math.gamma(1 + 1 / model.shape) * special.gammainc(1 / model.shape, hazard)


def _noise(chance: Floats, skewness: float) -> Floats:
    """Quantiles of a distribution with mean 0 and variance 1."""
    if abs(skewness) < 1e-4:
        return special.ndtri(chance)
    shape = 4 / skewness**2
    return skewness / 2 * (special.gammaincinv(shape, chance) - shape)


def _risk(model: Binary, predictor: Floats) -> Floats:
    return special.expit(special.logit(model.risk) + predictor)


def _weibull_scale(model: Survival, predictor: Floats) -> Floats:
    exponent = (predictor - math.log(math.log(2))) / model.shape
    # Far beyond any hazard ratio of interest; the limit only keeps the arithmetic finite.
    return model.median * np.exp(np.clip(exponent, -60, 60))
