"""The estimator `mmrm`: a mixed model for repeated measures, fitted by REML.

Each subject's vectors and matrices span all visits, and are zero at those that are not modelled.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.engine import Fallback, ModelFrame
from regfrt.reference.covariances import covariance_of, derivatives, parameters_of
from regfrt.reference.effect import Comparison, studentized, unit_totals
from regfrt.reference.mmrm_design import EVERYONE, Design, Resample, design_of
from regfrt.reference.trial_alone import TrialAlone
from regfrt.spec.analyses import Analysis, Mmrm, Structure
from regfrt.support.arrays import Flags, Floats, Integers

ROUNDS = 200
STEP_LENGTHS = 30
FEWEST_IN_AN_ARM = 3
SMALLEST_VARIANCE = 1e-12
COVARIANCE_PIVOT = 1e-5
HESSIAN_PIVOT = 1e-13
CONVERGED = 1e-16
ALLOWED_RISE = 1e-9
"""The rise in the REML criterion that a step may cause, for each value modelled."""
SMALLEST_TERM = 1e-8
"""The smallest variance of a term of the sandwich that counts, relative to the estimate's."""


@dataclass(frozen=True)
class Gls:
    """Generalised least squares under given covariances."""

    covariances: Floats
    """(groups, visits, visits) the covariance Σ of each group."""
    weights: Floats
    """(subjects, visits, visits) W: the inverse covariance of each subject's modelled visits."""
    weighted_design: Floats
    """(subjects, visits, columns) WX: the weights times the design."""
    coefficients: Floats
    """(columns,) the coefficients β."""
    coefficient_covariance: Floats
    """(columns, columns) the covariance C of the coefficients."""
    residuals: Floats
    """(subjects, visits) the residuals; zero where a value is not modelled."""
    criterion: float
    """The REML criterion f: minus twice the restricted log likelihood, but for a constant."""


class LinearModel:
    """The linear model of `values` (subjects, visits) on a `design` (subjects, visits, columns).

    Missed values are NaN. The subjects share one covariance or, if `treated` (subjects,) is given,
    form two groups with a covariance each: the controls, and then the treated.

    It works with orthonormal columns, and from the residuals of ordinary least squares. That
    changes no result, and keeps nearly collinear columns or a large mean from adding rounding
    noise to the gradient, which would never let a fit converge.
    """

    def __init__(self, design: Floats, values: Floats, treated: Flags | None = None) -> None:
        self.groups = 1 if treated is None else 2
        self.group = np.zeros(len(values), int) if treated is None else treated.astype(int)
        self.seen = ~np.isnan(values)
        self.size, self.visits = int(self.seen.sum()), values.shape[1]
        self.design = np.zeros(design.shape)
        self.design[self.seen], self.triangle = np.linalg.qr(design[self.seen])
        known = np.where(self.seen, values, 0.0)
        self.ordinary_coefficients = np.tensordot(known, self.design, 2)
        self.ordinary_residuals = known - self.design @ self.ordinary_coefficients

    def contrast(self, row: Floats) -> Floats:
        """Convert a contrast (columns,) from the given columns to the model's orthonormal ones."""
        return solve_triangular(self.triangle, row, trans="T")

    def given_coefficients(self, fit: Gls) -> Floats:
        """(columns,) the coefficients of the design's columns as they were given."""
        return solve_triangular(self.triangle, fit.coefficients)

    def residual_variance(self) -> float:
        return float((self.ordinary_residuals**2).sum() / max(self.size - len(self.triangle), 1))

    def gls(self, covariances: Floats) -> Gls:
        """Fit by generalised least squares, under one covariance Σ for all or one for each group.

        Raises `LinAlgError` unless each Σ and C⁻¹ are positive definite.
        """
        covariances = np.broadcast_to(covariances, (self.groups, self.visits, self.visits))
        np.linalg.cholesky(covariances)
        both_seen = self.seen[:, :, None] & self.seen[:, None, :]
        parts = np.where(both_seen, covariances[self.group], np.eye(self.visits))
        weights = np.linalg.inv(parts) * both_seen
        weighted = weights @ self.design
        root = np.linalg.cholesky(np.tensordot(self.design, weighted, ((0, 1), (0, 1))))
        inverse = cho_solve((root, True), np.eye(len(root)))
        change = inverse @ np.tensordot(self.ordinary_residuals, weighted, 2)
        residuals = self.ordinary_residuals - self.design @ change
        criterion = np.linalg.slogdet(parts)[1].sum() + 2 * np.log(root.diagonal()).sum()
        criterion += np.einsum("it,itu,iu->", residuals, weights, residuals)
        coefficients = self.ordinary_coefficients + change
        return Gls(covariances, weights, weighted, coefficients, inverse, residuals, criterion)

    def reml(self, structure: Structure, start: Floats) -> Gls | None:
        """Fit by REML from the covariance `start` (visits, visits); None if the fit fails."""
        fit = self._admissible(start)
        for _ in range(ROUNDS):
            if fit is None or any(map(_is_degenerate, fit.covariances)):
                return None
            gradients, steps = [], []
            for group, covariance in enumerate(fit.covariances):
                gradient, information, hessian = _reml_derivatives(
                    structure, covariance, fit, self.group == group
                )
                curvature = hessian if _is_regular(hessian, HESSIAN_PIVOT) else information
                if not _is_regular(curvature, HESSIAN_PIVOT):
                    return None
                gradients.append(gradient)
                steps.append(cho_solve((np.linalg.cholesky(curvature), True), gradient))
            if np.vdot(gradients, steps) <= CONVERGED:
                return fit
            fit = self._after_steps(structure, fit, np.array(steps))
        return None

    def sandwich_se(self, fit: Gls, contrast: Floats, units: Integers | None) -> float:
        direction = fit.coefficient_covariance @ contrast
        influence = fit.weighted_design @ direction
        terms = unit_totals((influence * fit.residuals).sum(axis=1), units)
        own = np.einsum("it,itu,iu->i", influence, fit.covariances[self.group], influence)
        variances = unit_totals(own, units)
        products = np.einsum("itk,it->ki", self.design, influence)
        totals = np.column_stack([unit_totals(column, units) for column in products])
        expected = variances - (totals @ fit.coefficient_covariance * totals).sum(axis=1)
        used = expected > SMALLEST_TERM * (contrast @ direction)
        return math.sqrt((terms[used] ** 2 * variances[used] / expected[used]).sum())

    def _after_steps(self, structure: Structure, fit: Gls, steps: Floats) -> Gls | None:
        """Take the `steps` (groups, parameters), halved until the criterion allows; else None."""
        parameters = np.array([parameters_of(structure, sigma) for sigma in fit.covariances])
        for halvings in range(STEP_LENGTHS):
            moved = parameters + steps / 2**halvings
            covariances = [covariance_of(structure, theta, self.visits) for theta in moved]
            found = self._admissible(np.array(covariances))
            if found is not None and found.criterion <= fit.criterion + ALLOWED_RISE * self.size:
                return found
        return None

    def _admissible(self, covariances: Floats) -> Gls | None:
        try:
            return self.gls(covariances)
        except np.linalg.LinAlgError:
            return None


@dataclass(frozen=True)
class FittedMmrm:
    design: Design
    model: LinearModel
    gls: Gls
    """The fit, in units of the scale; under the identity matrix if every structure failed."""
    covariance: Floats
    """The covariance as `Fit.covariance` reports it, in the outcome's unit."""
    structure: int
    fallbacks: Fallback


class MixedModel(TrialAlone):
    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None:
        super().__init__(frame, analysis)
        outcome = frame.whole_as(Visits)
        self.scale, self.at = outcome.scale, list(outcome.at)
        self.values = np.where(outcome.modelled, outcome.by_visit, np.nan)[: frame.trial_size]
        self.values /= self.scale
        self.identity = np.eye(self.values.shape[1])
        settings = analysis.mmrm or Mmrm()
        self.structures, self.by_arm = settings.covariance, settings.covariance_by_arm
        self.starts: dict[Structure, Floats] = {}

    def fit_mmrm(self, treated: Flags, resample: Resample = EVERYONE) -> FittedMmrm | None:
        """Fit the MMRM to one assignment; None if the arm is aliased at a visit of the estimand."""
        design = design_of(self.frame, treated, resample)
        if not design.has_arm[self.at].all():
            return None
        met = Fallback(0) if design.has_arm.all() else Fallback.aliased_columns
        groups = treated[resample] if self.by_arm else None
        model = LinearModel(design.matrix, self.values[resample], groups)
        arms = [] if groups is None else [groups, ~groups]
        too_few = any(model.seen[arm].sum(axis=0).min() < FEWEST_IN_AN_ARM for arm in arms)
        position, fit = (len(self.structures), None) if too_few else self._first_to_converge(model)
        if fit is None:
            met |= Fallback.covariance_failed
            fit = model.gls(self.identity)
            covariances = fit.covariances * model.residual_variance()
        else:
            covariances = fit.covariances
            if position > 0:
                met |= Fallback.covariance_fallback
        reported = (covariances if self.by_arm else covariances[0]) * self.scale**2
        return FittedMmrm(design, model, fit, reported, position, met)

    def compare(self, treated: Flags) -> Comparison:
        if (mmrm := self.fit_mmrm(treated)) is None:
            return Comparison(fallbacks=Fallback.aliased_arm)
        model, fit, met = mmrm.model, mmrm.gls, set(mmrm.fallbacks)
        treated_row, control_row = mmrm.design.means[:, self.at].mean(axis=1)
        estimate, treated_mean, control_mean = (
            self.scale * float(model.contrast(row) @ fit.coefficients)
            for row in (treated_row - control_row, treated_row, control_row)
        )
        contrast = model.contrast(treated_row - control_row)
        se = self.scale * model.sandwich_se(fit, contrast, self.frame.units)
        statistic = studentized(estimate, se, self.scale, met)
        return Comparison(
            estimate=estimate,
            se=se,
            means=(treated_mean, control_mean),
            statistic=statistic,
            fallbacks=Fallback(sum(met)),
            covariance=mmrm.covariance,
            structure=mmrm.structure,
        )

    def _first_to_converge(self, model: LinearModel) -> tuple[int, Gls | None]:
        for position, structure in enumerate(self.structures):
            if (fit := model.reml(structure, self._start(structure))) is not None:
                return position, fit
        return len(self.structures), None

    def _start(self, structure: Structure) -> Floats:
        if structure not in self.starts:
            blind = LinearModel(design_of(self.frame, None).matrix, self.values)
            fit = blind.reml(structure, self.identity)
            self.starts[structure] = self.identity if fit is None else fit.covariances[0]
        return self.starts[structure]


def _reml_derivatives(
    structure: Structure, covariance: Floats, fit: Gls, members: Flags
) -> tuple[Floats, Floats, Floats]:
    """The REML gradient g, information I and Hessian H in the `covariance` of `members`.

    g is (parameters,), and I and H are (parameters, parameters).
    """
    first, second = derivatives(structure, covariance)
    weights, weighted_design = fit.weights[members], fit.weighted_design[members]
    weighted = weights @ fit.residuals[members, :, None]
    spread = np.tensordot(weighted_design, fit.coefficient_covariance, 1)
    observed = weighted @ weighted.swapaxes(1, 2) + spread @ weighted_design.swapaxes(1, 2)
    excess = (observed - weights).sum(axis=0)
    information = _traces(first, weights, weights)
    hessian = _traces(first, weights, 2 * observed - weights)
    if second is not None:
        hessian -= np.tensordot(second, excess, 2)
    return np.tensordot(first, excess, 2), information, hessian


def _traces(first: Floats, left: Floats, right: Floats) -> Floats:
    """tr(E_a L E_b R), summed over the subjects' `left` and `right` (subjects, visits, visits)."""
    products = np.tensordot(left, right, (0, 0))
    halfway = np.tensordot(first, products, ((1, 2), (3, 0)))
    return np.tensordot(halfway, first, ((1, 2), (1, 2)))


def _is_degenerate(covariance: Floats) -> bool:
    vanishes = covariance.diagonal().min() <= SMALLEST_VARIANCE
    return bool(vanishes) or not _is_regular(covariance, COVARIANCE_PIVOT)


def _is_regular(matrix: Floats, share: float) -> bool:
    """Whether a matrix is positive definite, with each pivot above `share` of its diagonal.

    The pivots of LDLᵀ are the squares of the diagonal of Cholesky's factor.
    """
    try:
        pivots = np.linalg.cholesky(matrix).diagonal() ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > share * matrix.diagonal()).all())
