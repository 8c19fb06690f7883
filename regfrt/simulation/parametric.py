"""Subjects from a parametric model."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, assert_never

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
from regfrt.simulation.population import Among, Dice, RiskSets, Sample, by_stratum, everyone
from regfrt.simulation.scenario import SimulatedEndpoint
from regfrt.support.arrays import Floats

Model = Continuous | Binary | Survival

_INTEGRATION_POINTS = 2**17
_RISK_GROUPS = 512
_TIMES = 4000
_SHAPES = {"linear": np.positive, "square": np.square, "absolute": np.abs, "sine": np.sin}


@dataclass(frozen=True)
class ParametricPopulation:
    """One population, from which a logistic model of the covariates selects the trial."""

    model: Model
    endpoint: SimulatedEndpoint
    selection_intercept: float
    trial_means: Floats
    """(covariates,)"""
    curves_mean: float

    @classmethod
    def with_trial_share(cls, model: Model, endpoint: SimulatedEndpoint, share: float) -> Self:
        """The population of which the trial is the expected `share`."""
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
        for column, one in zip((covariates - self.trial_means).T, model.covariates, strict=True):
            if one.external_slope is not None:
                predictor[trial:] += (one.external_slope - one.slope) * column[trial:]
        if model.clusters:
            intercepts = model.clusters.sd * special.ndtri(dice.uniforms("clusters", trial))
            predictor[:trial] += intercepts[np.arange(trial) // model.clusters.size]
        chance = dice.uniforms_by_source("outcome", trial, external)
        with_treatment = predictor[:trial] + self._gain(effect, covariates[:trial])
        sample = Sample(
            covariates=_by_name(model, covariates),
            control=_outcomes(model, predictor, chance, trial),
            treated=_outcomes(_under_treatment(model), with_treatment, chance[:trial], trial),
            prognosis=partial(_expected, model, self.endpoint, prognosis[:trial]),
        )
        return _followed(model, sample, dice) if isinstance(model, Survival) else sample

    def true_means(self, effect: float, among: Among = everyone) -> tuple[float, float]:
        arms, weights, _ = self._trial_population(effect, among)
        treated, control = (
            float(np.average(_expected(self.model, self.endpoint, arm), weights=weights))
            for arm in arms
        )
        return treated, control

    def risk_sets(self, effect: float, among: Among, strata: list[str]) -> RiskSets:
        assert isinstance(self.model, Survival)
        arms, weights, covariates = self._trial_population(effect, among)
        parts = (weights * rows for rows in by_stratum(covariates, strata, len(weights)))
        return RiskSets.joined(_risk_sets(self.model, arms, part) for part in parts if part.any())

    def _trial_population(
        self, effect: float, among: Among
    ) -> tuple[list[Floats], Floats, dict[str, Floats]]:
        """Many points' linear predictors with treatment and without, weights and covariates."""
        points = _integration_points(self.model)
        covariates = _covariates(self.model, points[:, 1:])
        predictor = self._predictor(covariates)
        if self.model.clusters:
            predictor += self.model.clusters.sd * special.ndtri(points[:, 0])
        named = _by_name(self.model, covariates)
        weights = self._chance_of_trial(covariates) * among(named)
        return [predictor + self._gain(effect, covariates), predictor], weights, named

    def _predictor(self, covariates: Floats) -> Floats:
        """The linear predictor of trial controls."""
        straight = _combine(self.model, "slope", covariates - self.trial_means)
        return straight + (_curves(self.model, covariates) - self.curves_mean)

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


def _selection(model: Model, covariates: Floats) -> Floats:
    """The log odds of being in the trial, but for the intercept."""
    straight = _combine(model, "selection", covariates)
    return straight + _combine(model, "selection_square", covariates * covariates)


def _curves(model: Model, covariates: Floats) -> Floats:
    total, named = np.zeros(len(covariates)), _by_name(model, covariates)
    for curve in model.curves:
        product = curve.frequency * np.prod([named[name] for name in curve.of], axis=0)
        total += curve.coefficient * _SHAPES[curve.shape](product)
    return total


def _by_name(model: Model, covariates: Floats) -> dict[str, Floats]:
    return {one.name: covariates[:, at] for at, one in enumerate(model.covariates)}


def _risk_sets(model: Survival, arms: list[Floats], weights: Floats) -> RiskSets:
    scales = _weibull_scale(model, np.concatenate(arms))
    # From where nobody has had the event to where everyone has, or follow-up has ended.
    last = scales.max() * 30 ** (1 / model.shape)
    last = min(last, (model.follow_up or math.inf) + model.accrual)
    edges = np.geomspace(min(scales.min(), last) * 1e-9 ** (1 / model.shape), last, _TIMES)
    middles, events, at_risk = np.sqrt(edges[1:] * edges[:-1]), [], []
    for predictor, dropout in zip(arms, _dropouts(model), strict=True):
        shares, means = _grouped(predictor, weights)
        hazards = (edges / _weibull_scale(model, means)[:, None]) ** model.shape
        surviving = (shares[:, None] * np.exp(-hazards)).sum(axis=0)
        followed = np.exp(-dropout * middles)
        if model.accrual:
            followed *= np.minimum(1, ((model.follow_up or 0) - middles) / model.accrual + 1)
        events.append(-np.diff(surviving) * followed)
        at_risk.append((surviving[1:] + surviving[:-1]) / 2 * followed)
    return RiskSets(np.array(events), np.array(at_risk))


def _grouped(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weights and the means of narrow ranges of `values`."""
    group = np.searchsorted(np.linspace(values.min(), values.max(), _RISK_GROUPS), values)
    totals, sums = np.bincount(group, weights), np.bincount(group, weights * values)
    return totals[totals > 0] / len(values), sums[totals > 0] / totals[totals > 0]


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


def _dropouts(model: Survival) -> tuple[float, float]:
    """With treatment and without."""
    return model.dropout if model.treated_dropout is None else model.treated_dropout, model.dropout


def _followed(model: Survival, sample: Sample, dice: Dice) -> Sample:
    """The sample with the ends of its follow-up, and its competing events."""
    trial, subjects = len(sample.treated), len(sample.control)

    def uniforms(purpose: str) -> Floats:
        return dice.uniforms_by_source(purpose, trial, subjects - trial)

    waits, end = -np.log(uniforms("dropout")), np.full(subjects, model.follow_up or np.inf)
    if model.accrual:
        end += model.accrual * uniforms("accrual")
    treated, control = (np.minimum(waits / one, end) if one else end for one in _dropouts(model))
    competing = -np.log(uniforms("competing")) / model.competing if model.competing else None
    return replace(
        sample, censoring=control, treated_censoring=treated[:trial], competing=competing
    )


def _expected(model: Model, endpoint: SimulatedEndpoint, predictor: Floats) -> Floats:
    """The endpoint's mean given the linear predictor. A hazard ratio has only the predictor."""
    if isinstance(model, Continuous):
        return model.mean + predictor
    if isinstance(model, Binary):
        return _risk(model, predictor)
    scale = _weibull_scale(model, predictor)
    hazard = ((endpoint.horizon or 0) / scale) ** model.shape
    match endpoint.type:
        case "survival_probability":
            return np.exp(-hazard)
        case "rmst":
            power = 1 / model.shape
            return scale * math.gamma(1 + power) * special.gammainc(power, hazard)
        case "cumulative_incidence":
            return _incidence(hazard, model.shape, model.competing * endpoint.required_horizon)
        case "hazard_ratio" | "continuous" | "binary":
            return predictor
    assert_never(endpoint.type)


def _incidence(hazard: Floats, shape: float, competing: float) -> Floats:
    """The risk by the horizon, from both cumulative hazards there.

    The event must precede the horizon and the competing event, over whose time this averages.
    """
    risk = -np.expm1(-hazard) * math.exp(-competing)
    for node, weight in zip(*special.roots_sh_legendre(48), strict=True):
        risk -= weight * competing * math.exp(-competing * node) * np.expm1(-hazard * node**shape)
    return risk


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
