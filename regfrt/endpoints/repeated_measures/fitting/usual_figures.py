"""The MMRM's standard errors and degrees of freedom as the usual software gives them.

They are computed once, from the covariance that an engine fitted. Sums over the subjects are taken
within each pattern of visits, which has one weight matrix W. With a covariance for each arm, the
treated subjects' visits count as further visits, so that one block-diagonal covariance serves all.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.special import chdtrc

from regfrt.analysis.estimation.approximation import by_units
from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.engine import Fit
from regfrt.reference.covariances import derivatives
from regfrt.reference.mmrm_design import design_of
from regfrt.spec.analyses import Mmrm
from regfrt.support.arrays import Flags, Floats, Integers


class LeastSquares:
    """Generalised least squares at a given covariance, in units of the outcome's scale."""

    def __init__(self, rows: Floats, outcome: Visits, treated: Flags, covariance: Floats) -> None:
        seen = outcome.modelled
        values = np.where(seen, outcome.by_visit, 0.0) / outcome.scale
        self._blocks = covariance.reshape(-1, *covariance.shape[-2:])
        if covariance.ndim == 3:
            rows, seen, values = (_by_arm(array, treated) for array in (rows, seen, values))
            covariance = block_diag(*covariance)
        visits = len(covariance)
        codes = (seen << np.arange(visits)).sum(axis=1)
        _, first, self._pattern = np.unique(codes, return_index=True, return_inverse=True)
        both = seen[first, :, None] & seen[first, None, :]
        self._rows = rows
        self._parts = np.where(both, covariance, np.eye(visits))
        self._weights = np.linalg.inv(self._parts) * both
        self._weighted = self._weights[self._pattern] @ rows
        """(subjects, visits, columns) WX: each subject's weight matrix times its design rows."""
        self.inverse = np.linalg.inv(_summed(rows, self._weighted))
        self.coefficients = self.inverse @ np.tensordot(values, self._weighted, 2)
        self._residuals = values - rows @ self.coefficients


class FittedModel(LeastSquares):
    """The MMRM at the covariance that an engine fitted, with its standard errors and tests."""

    def __init__(self, comparison: ArmComparison, fit: Fit) -> None:
        assert fit.covariance is not None and fit.structure is not None
        self._comparison, self._settings = comparison, comparison.analysis.mmrm or Mmrm()
        outcome, treated = comparison.frame.whole_as(Visits), comparison.assignments[0]
        self.design = design_of(comparison.frame, treated)
        self.structure = [*self._settings.covariance, None][fit.structure]
        self._scale, self._at = outcome.scale, list(outcome.at)
        covariance = fit.covariance / self._scale**2
        if self.structure is None:
            covariance = np.eye(covariance.shape[-1])
        super().__init__(self.design.matrix, outcome, treated, covariance)

    @property
    def contrast(self) -> Floats:
        """The contrast of the coefficients that gives the estimand."""
        return np.asarray((self.design.means[0] - self.design.means[1])[self._at].mean(axis=0))

    def value(self, contrast: Floats) -> float:
        return float(contrast @ self.coefficients) * self._scale

    def wald(self, contrast: Floats) -> Wald | str:
        value, by_the_units = self.value(contrast), self._comparison.frame.units is not None
        if self.structure is None:
            se = self._sandwich(contrast)
            return Wald(value, se * self._scale, by_units(self._comparison)[1])
        if self._of_parameters is None:
            return "the data do not determine the covariance of the visits"
        direction = self.inverse @ contrast
        variance = float(contrast @ direction)
        inflation = self._inflated(contrast)
        if by_the_units:
            se = self._sandwich(contrast) * math.sqrt(inflation)
            return Wald(value, se * self._scale, by_units(self._comparison)[1])
        slopes = self._changes @ direction @ direction
        df = 2 * variance**2 / float(slopes @ self._of_parameters @ slopes)
        variance *= inflation if self._settings.degrees_of_freedom == "kenward_roger" else 1
        return Wald(value, math.sqrt(variance) * self._scale, df)

    def against(self, simpler: "FittedModel") -> float:
        """The p-value of the REML likelihood ratio against a model with a simpler covariance."""
        freedom = len(self._derivatives[0]) - len(simpler._derivatives[0])
        return float(chdtrc(freedom, max(simpler._criterion() - self._criterion(), 0)))

    def _criterion(self) -> float:
        """Minus twice the restricted log likelihood, but for a constant."""
        residuals, weights = self._residuals, self._weights[self._pattern]
        determinants = np.linalg.slogdet(self._parts)[1][self._pattern].sum()
        squares = np.einsum("it,itu,iu->", residuals, weights, residuals)
        return float(determinants - np.linalg.slogdet(self.inverse)[1] + squares)

    def fitted(self) -> Floats:
        """(subjects,) each subject's fitted mean at the estimand's visits."""
        means = self.design.at_every_visit[:, self._at] @ self.coefficients
        return np.asarray(means.mean(axis=1) * self._scale)

    def linearised(self, rows: Flags) -> Floats:
        """Each subject's fitted mean plus its influence on the arm's mean, for `rows` of one arm.

        Without missed visits, that is the value seen.
        """
        weights = self._weights[self._pattern[rows]]
        scores = np.einsum("itu,iu->it", weights, self._residuals[rows])
        influence = scores @ np.linalg.pinv(weights.mean(axis=0), hermitian=True)
        influence = influence.reshape(len(scores), len(self._blocks), -1).sum(axis=1)[:, self._at]
        return np.asarray(self.fitted()[rows] + influence.mean(axis=1) * self._scale)

    def parts_of_the_variance(self) -> Floats:
        """(subjects,) the terms of the estimand's sandwich variance, Kenward-Roger inflated."""
        factor = self._scale**2
        if self.structure is not None and self._of_parameters is not None:
            factor *= self._inflated(self.contrast)
        return self._squares(self.contrast, None) * factor

    def _inflated(self, contrast: Floats) -> float:
        direction = self.inverse @ contrast
        return 1 + 2 * float(direction @ self._inflation @ direction) / float(contrast @ direction)

    def _sandwich(self, contrast: Floats) -> float:
        return math.sqrt(self._squares(contrast, self._comparison.frame.units).sum())

    def _squares(self, contrast: Floats, units: Integers | None) -> Floats:
        direction = self.inverse @ contrast
        h = self._weighted @ direction
        score = (h * self._residuals).sum(axis=1)
        variance = (h * (self._rows @ direction)).sum(axis=1)
        terms = np.column_stack([score, variance, np.einsum("it,itc->ic", h, self._rows)])
        if units is not None:
            terms = _within(units, terms)
        score, variance, z = terms[:, 0], terms[:, 1], terms[:, 2:]
        left = variance - (z @ self.inverse * z).sum(axis=1)
        used = left > 1e-8 * (contrast @ direction)
        return np.divide(score**2 * variance, left, out=np.zeros(len(left)), where=used)

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats | None]:
        assert self.structure
        each = [derivatives(self.structure, block) for block in self._blocks]
        first, second = zip(*each, strict=True)
        return _block_diagonal(first), None if second[0] is None else _block_diagonal(second)

    @cached_property
    def _changes(self) -> Floats:
        """(parameters, columns, columns) the sums of X'W E_a WX: minus Kenward and Roger's P."""
        subjects, visits, columns = self._weighted.shape
        flat = self._weighted.reshape(subjects, -1)
        products = (flat.T @ flat).reshape(visits, columns, visits, columns)
        return np.tensordot(self._derivatives[0], products, ([1, 2], [0, 2]))

    @cached_property
    def _of_parameters(self) -> Floats | None:
        """The covariance of the covariance parameters, from the exact Hessian; None if singular."""
        (first, second), weights, inverse = self._derivatives, self._weights, self.inverse
        scores = np.einsum("itu,iu->it", weights[self._pattern], self._residuals)
        each = scores[:, :, None] * scores[:, None, :]
        each += self._weighted @ inverse @ self._weighted.transpose(0, 2, 1)
        moments = _within(self._pattern, each)
        expected = np.bincount(self._pattern)[:, None, None] * weights
        pairs = np.tensordot(weights, 2 * moments - expected, (0, 0))
        hessian = np.tensordot(first, pairs, ([1, 2], [3, 0]))
        hessian = np.tensordot(hessian, first, ([1, 2], [1, 2]))
        changes = inverse @ self._changes
        hessian -= np.tensordot(changes, changes, ([1, 2], [2, 1]))
        moved = np.tensordot(first, np.tensordot(scores, self._weighted, (0, 0)), 2)
        hessian -= 2 * moved @ inverse @ moved.T
        if second is not None:
            hessian -= np.tensordot(second, (moments - expected).sum(axis=0), 2)
        diagonals = np.tensordot(weights.diagonal(0, 1, 2), expected.diagonal(0, 1, 2), (0, 0))
        sizes = np.sqrt(np.tensordot(first**2, diagonals, 2))
        if np.linalg.eigvalsh(hessian / np.outer(sizes, sizes))[0] <= 1e-12:
            return None
        return np.asarray(2 * np.linalg.inv(hessian), float)

    @cached_property
    def _inflation(self) -> Floats:
        """The sum of Q_ab - P_a C P_b, weighted by the parameters' covariance."""
        first, changes, covariance = self._derivatives[0], self._changes, self._of_parameters
        assert covariance is not None
        pairs = np.tensordot(first, np.tensordot(covariance, first, 1), (0, 0))
        middle = np.tensordot(self._weights, pairs, ([1, 2], [1, 2]))
        weighted_changes = np.tensordot(covariance, changes, 1)
        of_q = _summed(self._weighted, middle[self._pattern] @ self._weighted)
        return of_q - np.sum(changes @ self.inverse @ weighted_changes, axis=0)


def _by_arm(array: NDArray[Any], treated: Flags) -> NDArray[Any]:
    """Widen to (subjects, 2 visits, ...): controls fill the first half, the treated the second."""
    own = treated.reshape(-1, *[1] * (array.ndim - 1))
    return np.concatenate([array * ~own, array * own], axis=1)


def _block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """Place arrays of one shape along the diagonal of every axis."""
    found = np.zeros([len(blocks) * size for size in blocks[0].shape])
    for position, block in enumerate(blocks):
        found[tuple(slice(position * size, (position + 1) * size) for size in block.shape)] = block
    return found


def _summed(left: Floats, right: Floats) -> Floats:
    """The sum over the subjects of left' right."""
    return np.tensordot(left, right, ([0, 1], [0, 1]))


def _within(groups: Integers, values: Floats) -> Floats:
    sums = np.zeros((groups.max() + 1, *values.shape[1:]))
    np.add.at(sums, groups, values)
    return sums
