"""The linear mixed model with a random intercept and slope, by REML, as R's `lmer`.

Every term is constant within a subject, or such a constant times the time. A subject's values thus
enter only through their own least-squares line, and every matrix of a subject is 2 by 2.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from regfrt.analysis.trial.model_frame import independent_columns
from regfrt.support.arrays import Flags, Floats

_MOST_STEPS = 100
_SINGULAR = 1e-4
"""The ratio of a random effect's standard deviation to the residual's that counts as 0, as in
lme4's `isSingular`."""
_ENTRIES = np.eye(4)[[0, 2, 3]].reshape(3, 2, 2)
"""The free entries of a lower triangular matrix."""


@dataclass(frozen=True)
class Lines:
    """Each subject's own least-squares line, in centred and scaled times and values."""

    products: Floats
    """(subjects, 2, 2) Z'Z, where Z has the columns 1 and time."""
    determinants: Floats
    """(subjects,) the determinants of `products`; 0 for a subject who is seen at one time."""
    coefficients: Floats
    """(subjects, 2) the height and the slope; the slope is 0 for a subject seen at one time."""
    squares: Floats
    """(subjects,) the sums of the squared residuals about the lines."""
    origin: float
    """The place of time 0 among the centred and scaled times."""
    time_unit: float
    unit: float

    @classmethod
    def of(cls, values: Floats, times: Floats) -> Self:
        """Fit the rows of `values` (subjects, visits), which are NaN where missed."""
        seen = ~np.isnan(values)
        counts, centre = seen.sum(axis=1), float(times[seen].mean())
        time_unit, unit = float(times[seen].std()) or 1.0, float(values[seen].std()) or 1.0
        t = np.where(seen, (times - centre) / time_unit, 0)
        y = np.where(seen, (values - values[seen].mean()) / unit, 0)
        middle, height = t.sum(axis=1) / counts, y.sum(axis=1) / counts
        within = (t - middle[:, None]) * seen
        spread = (within**2).sum(axis=1)
        spread[spread < 1e-18] = 0
        slope = (within * y).sum(axis=1) / np.where(spread, spread, np.inf)
        residuals = (y - height[:, None] - slope[:, None] * within) * seen
        products = np.column_stack([counts, counts * middle, counts * middle, (t**2).sum(axis=1)])
        return cls(
            products.reshape(-1, 2, 2),
            counts * spread,
            np.column_stack([height - slope * middle, slope]),
            (residuals**2).sum(axis=1),
            -centre / time_unit,
            time_unit,
            unit,
        )

    def __getitem__(self, rows: Flags) -> Self:
        arrays = ("products", "determinants", "coefficients", "squares")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    @property
    def straight(self) -> bool:
        """Whether all values lie on their subjects' lines, which leaves no residual variance."""
        return bool(self.squares.sum() <= 1e-14 * self.size)

    @property
    def size(self) -> int:
        """The number of values."""
        return round(self.products[:, 0, 0].sum())

    @property
    def time(self) -> Floats:
        """The height and the slope of the line that is the scaled time itself."""
        return np.array([-self.origin, 1])

    def design(self, constant: Floats, by_time: Floats) -> tuple[Floats, list[int]]:
        """The terms (subjects, 2, terms) that are not aliased, as lines, with their positions.

        `constant` and then `by_time` (terms, subjects) give the terms, the latter times the time.
        """
        terms = np.dstack(
            [constant.T[:, None] * [[1], [0]], by_time.T[:, None] * self.time[:, None]]
        )
        counts, sums = self.products[:, 0].T
        rows = np.vstack(
            [
                (counts[:, None] * terms[:, 0] + sums[:, None] * terms[:, 1]),
                np.sqrt(self.determinants)[:, None] * terms[:, 1],
            ]
        ) / np.sqrt(np.tile(counts, 2)[:, None])
        if np.linalg.eigvalsh(rows.T @ rows)[0] > 1e-9 * len(rows):
            return terms, list(range(terms.shape[2]))
        kept = independent_columns(rows.T)
        return terms[:, :, kept], kept


class _Derivatives(NamedTuple):
    """Derivatives in the three free entries of the covariance's root."""

    gradient: Floats
    hessian: Floats
    of_squares: Floats
    """(3,) minus those of the logarithm of the residual sum of squares."""
    of_information: Floats
    """(3, terms, terms) minus those of X'WX."""


class RandomLines:
    """Generalised least squares at one covariance of the random effects, in the units of `lines`.

    That covariance is the residual variance times `root @ root.T`. W is the residual variance
    times the inverse of the covariance of a subject's values.
    """

    converged = False

    def __init__(self, lines: Lines, design: Floats, root: Floats) -> None:
        self.lines, self.design = lines, design
        # Along its principal axes, a root has its boundary in the last entry alone.
        self.axes, self.spreads, _ = np.linalg.svd(root)
        self.root = self.axes * self.spreads
        (a, b), (_, d) = relative = self.root @ self.root.T
        determinants = 1 + lines.products.reshape(-1, 4) @ relative.ravel()
        determinants += lines.determinants * self.spreads.prod() ** 2
        self.weights = lines.products + lines.determinants[:, None, None] * [[d, -b], [-b, a]]
        self.weights /= determinants[:, None, None]
        """(subjects, 2, 2) Z'WZ."""
        self._weighted = self.weights @ design
        weighted = self._weighted.reshape(-1, design.shape[2])
        information = design.reshape(weighted.shape).T @ weighted
        self.inverse = np.linalg.inv(information)
        self.coefficients = self.inverse @ (lines.coefficients.ravel() @ weighted)
        residuals = lines.coefficients - design @ self.coefficients
        self.scores = np.einsum("iab,ib->ia", self.weights, residuals)
        """(subjects, 2) Z'Wr."""
        self._free = max(lines.size - design.shape[2], 1)
        self._squares = max(lines.squares.sum(), 1e-20) + float(np.vdot(residuals, self.scores))
        self._log_determinant = float(np.log(determinants).sum())
        self.criterion = self._log_determinant + float(np.linalg.slogdet(information)[1])
        self.criterion += self._free * (1 + math.log(self.residual_variance))
        """Minus twice the restricted log likelihood at its best residual variance, less a
        constant."""

    @classmethod
    def fitted(cls, lines: Lines, design: Floats) -> Self:
        """Minimise the criterion by Newton's steps, which are halved until it falls."""
        fit = cls(lines, design, np.diag([1, 0.4]))
        for _ in range(_MOST_STEPS):
            gradient, hessian, *_ = fit._derivatives
            sizes = np.maximum(fit.spreads[[0, 0, 1]], 1)
            curvatures, directions = np.linalg.eigh(hessian * np.outer(sizes, sizes))
            moves = -(sizes * gradient) @ directions / np.maximum(np.abs(curvatures), 1e-8)
            # A saddle, such as a variance of 0 that is not the best, has no slope to leave it by.
            saddle = curvatures < -1e-6
            moves[saddle] = np.copysign(np.maximum(np.abs(moves), 0.1), moves)[saddle]
            step = fit.axes @ np.tensordot(sizes * (directions @ moves), _ENTRIES, 1)
            step /= max(longest := np.abs(moves).max(), 1)
            for _ in range(40):
                moved = cls(lines, design, fit.root + step)
                if moved.criterion <= fit.criterion + 1e-11 * lines.size:
                    break
                step /= 2
            fit = moved
            if longest < 1e-6:  # The error after a step is about the square of that step.
                fit.converged = True
                break
        return fit

    @property
    def residual_variance(self) -> float:
        return self._squares / self._free

    @property
    def rank(self) -> int:
        """The rank of the random effects' covariance, which is less than 2 on the boundary."""
        return int((self.spreads > _SINGULAR).sum())

    def standard_error(self, contrast: Floats) -> float:
        return math.sqrt(self.residual_variance * (contrast @ self.inverse @ contrast))

    def degrees_of_freedom(self, contrast: Floats) -> float:
        """Satterthwaite's. As in lmerTest, a parameter on its boundary counts as known."""
        direction, found = self.inverse @ contrast, self._derivatives
        slopes = found.of_information @ direction @ direction / (contrast @ direction)
        slopes -= found.of_squares
        sizes = np.maximum(self.spreads[[0, 0, 1]], 1)
        curvatures, directions = np.linalg.eigh(found.hessian * np.outer(sizes, sizes))
        parts = (sizes * slopes @ directions)[kept := curvatures > 1e-8] ** 2 / curvatures[kept]
        return 1 / (1 / self._free + float(parts.sum()))

    def at_own_covariances(self, groups: list[tuple[Flags, Self]]) -> tuple[Floats, float]:
        """The coefficients and the criterion, if each group has the covariance of its own fit."""
        lines, criterion, weights = self.lines, 0.0, np.empty_like(self.weights)
        for rows, own in groups:
            variance = own.residual_variance
            weights[rows] = own.weights / variance
            criterion += own._log_determinant + own.lines.size * math.log(variance)
            criterion += own.lines.squares.sum() / variance
        both = np.dstack([self.design, lines.coefficients])
        sums = np.tensordot(both, weights @ both, ((0, 1), (0, 1)))
        coefficients = np.linalg.solve(sums[:-1, :-1], sums[:-1, -1])
        criterion += np.linalg.slogdet(sums[:-1, :-1])[1] + sums[-1] @ np.append(-coefficients, 1)
        return coefficients, float(criterion)

    @cached_property
    def _derivatives(self) -> _Derivatives:
        terms, weighted, scores = self.design.shape[2], self._weighted, self.scores
        entries = self.axes @ _ENTRIES
        changes = entries @ self.root.T
        changes = changes + changes.transpose(0, 2, 1)
        explained = weighted @ self.inverse @ weighted.transpose(0, 2, 1)
        explained += scores[:, :, None] * scores[:, None] / self.residual_variance
        slope = (self.weights - explained).sum(axis=0)
        both = np.dstack([weighted, scores]).reshape(len(scores), -1)
        sums = np.einsum("kab,apbq->kpq", changes, (both.T @ both).reshape(2, terms + 1, 2, -1))
        of_information, mixed = sums[:, :-1, :-1], sums[:, :-1, -1]
        of_squares, relative = sums[:, -1, -1] / self._squares, self.inverse @ of_information
        pairs = self.weights.reshape(-1, 4).T @ (2 * explained - self.weights).reshape(-1, 4)
        hessian = np.einsum("kab,lcd,bcda->kl", changes, changes, pairs.reshape(2, 2, 2, 2))
        hessian -= np.einsum("kpq,lqp->kl", relative, relative)
        hessian -= 2 * mixed @ self.inverse @ mixed.T / self.residual_variance
        hessian -= self._free * np.outer(of_squares, of_squares)
        hessian += 2 * np.einsum("ab,kac,lbc->kl", slope, entries, entries)
        gradient = changes.reshape(3, 4) @ slope.ravel()
        return _Derivatives(gradient, hessian, of_squares, of_information)
