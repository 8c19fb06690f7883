"""Conformal scores: how unlike the training subjects a subject is."""

import numpy as np

from regfrt.engine import Fallback, Floats, Integers
from regfrt.reference.glm import constant
from regfrt.reference.models import working_model
from regfrt.reference.sample import TIE, Sample
from regfrt.spec.analyses import Models


class Scores:
    """Each score of the spec is a method, which trains on the rows `train` and scores `rows`."""

    def __init__(self, sample: Sample, models: Models, met: set[Fallback]) -> None:
        self.x, self.y, self.units = sample.covariates, sample.outcome, sample.units
        self.binary, self.scale = sample.problem.binary, sample.problem.scale
        self.model, self.met = working_model("conformal", models, sample.problem, met), met

    def absolute_residual(self, train: Integers, rows: Integers) -> Floats:
        mean = self.model.mean(self.x[train], self.y[train], self.binary)
        return np.abs(self.y[rows] - mean(self.x[rows]))

    def quantile(self, train: Integers, rows: Integers) -> Floats:
        lower, upper = self.model.quantile_band(self.x[train], self.y[train])
        return np.maximum(lower(self.x[rows]) - self.y[rows], self.y[rows] - upper(self.x[rows]))

    def scaled_residual(self, train: Integers, rows: Integers) -> Floats:
        x, y, everyone = self.x[train], self.y[train], np.ones(len(train), bool)
        sizes = np.abs(y - self.model.fitted_means(x, y, self.binary, everyone, self.units[train]))
        typical, relative = sizes.mean(), None
        if typical <= TIE * self.scale:
            typical = self.scale
        else:
            relative = self.model.residual_scale(x, sizes / typical)
        if relative is None:
            self.met.add(Fallback.constant_scale)
            relative = constant(1.0)
        return self.absolute_residual(train, rows) / (typical * relative(self.x[rows]))

    def nearest_neighbor(self, train: Integers, rows: Integers) -> Floats:
        from scipy.spatial.distance import cdist  # Slow to import.

        eligible = (self.y[rows, None] == self.y[train]) & (rows[:, None] != train)
        if not eligible.any(axis=1).all():
            self.met.add(Fallback.no_neighbor)
        return np.where(eligible, cdist(self.x[rows], self.x[train]), np.inf).min(axis=1)
