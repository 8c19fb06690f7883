"""The standard error after imputation: by the jackknife, or by multiple imputation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from regfrt import streams
from regfrt.analysis.estimation.approximation import by_units
from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.analysis.estimation.pooling import by_rubins_rules
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.endpoints.repeated_measures.estimators import Imputing, MultipleImputation
from regfrt.endpoints.repeated_measures.fitting.usual_figures import LeastSquares
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.engine import Fit
from regfrt.reference.conditional_mean import Imputer as MeanImputer
from regfrt.reference.conditional_mean import conditional_means, subject_covariances
from regfrt.reference.mmrm import LinearModel
from regfrt.reference.mmrm_design import ancova_design, design_of
from regfrt.spec.analyses import Mmrm
from regfrt.spec.estimator import Estimator
from regfrt.support.arrays import Floats, Integers

_AT_ONCE = 100
"""The number of resamples refitted at once, which bounds the memory."""


def _jackknife(comparison: ArmComparison) -> list[Wald | str]:
    frame = comparison.frame
    units = np.arange(frame.trial_size) if frame.units is None else frame.units
    left_out = np.arange(-1, count := int(units.max()) + 1)
    parts = np.split(left_out, range(_AT_ONCE, len(left_out), _AT_ONCE))
    refits = (comparison.refits(1 * (units != part[:, None])) for part in parts)
    whole, *others = np.vstack([refit.estimates for refit in refits])
    if np.isnan(others).any():
        return ["without one of its subjects the trial gives no estimate"] * len(whole)
    errors, df = np.sqrt((count - 1) * np.var(others, axis=0)), by_units(comparison)[1]
    return [Wald(*pair, df) for pair in zip(whole.tolist(), errors.tolist(), strict=True)]


class Imputer:
    """Imputes the missing values under the observed assignment, at any covariance."""

    def __init__(self, comparison: ArmComparison) -> None:
        self._treated, self.outcome = comparison.assignments[0], comparison.frame.whole_as(Visits)
        self._design, self._scale = design_of(comparison.frame, self._treated), self.outcome.scale

    def completed(self, covariance: Floats, noise: Floats | None = None) -> Floats:
        """(subjects, visits) the values completed by conditional means, or by a random draw.

        For a draw, `noise` holds as many standard normal numbers as `normals` says.
        """
        design, scale = self._design, self._scale
        model = LeastSquares(design.matrix, self.outcome, self._treated, covariance / scale**2)
        coefficients, errors = model.coefficients * scale, np.zeros(self.outcome.by_visit.shape)
        if noise is not None:
            of_the_model, own = np.split(noise, [len(coefficients)])
            coefficients = coefficients + scale * np.linalg.cholesky(model.inverse) @ of_the_model
            # Conditioning on the values seen leaves just the conditional part of these errors.
            roots = np.linalg.cholesky(subject_covariances(self.outcome, self._treated, covariance))
            errors = np.einsum("itu,iu->it", roots, own.reshape(len(self._treated), -1))
        fitted, effects = design.at_every_visit @ coefficients, design.arm_effects @ coefficients
        return conditional_means(self.outcome, self._treated, covariance, fitted + errors, effects)

    @property
    def normals(self) -> int:
        return int(self._design.matrix.shape[2] + self.outcome.by_visit.size)


@dataclass(frozen=True)
class ImputedSets:
    values: Floats
    """(sets, subjects, visits of the estimand) the completed values."""
    without_a_fit: int

    def analysed(self, comparison: ArmComparison) -> tuple[Floats, Floats, Floats, int]:
        """Analyse each imputed set by ANCOVA.

        Return the estimates, their variances and the control arm's means, each (offsets, sets), and
        the residual degrees of freedom.
        """
        frame, outcomes = comparison.frame, self.values.mean(axis=2)
        design, control = ancova_design(frame, comparison.assignments[0])
        solver, free = np.linalg.pinv(design), len(design) - design.shape[1]
        found = []
        for offsets in [0.0] if frame.offsets is None else frame.offsets:
            coefficients = (outcomes + offsets) @ solver.T
            squares = ((outcomes + offsets - coefficients @ design.T) ** 2).sum(axis=1)
            variances = squares / max(free, 1) * (solver[-1] @ solver[-1])
            found.append([coefficients[:, -1], variances, coefficients @ control])
        estimates, variances, means = np.swapaxes(found, 0, 1)
        return estimates, variances, means, free

    def pooled(self, comparison: ArmComparison) -> list[Wald | str]:
        *figures, free = self.analysed(comparison)
        return [_by_rubins_rules(*row, free=int(free)) for row in zip(*figures, strict=True)]


def _by_rubins_rules(
    estimates: Floats, variances: Floats, means: Floats, *, free: int
) -> Wald | str:
    between = (1 + 1 / len(estimates)) * float(estimates.var(ddof=1))
    if free < 1 or (within := float(variances.mean())) <= 1e-14 * between or not within:
        return "the ANCOVA leaves no residual variance"
    pooled, control = by_rubins_rules(estimates, variances, free), float(means.mean())
    return replace(pooled, means=(control + pooled.estimate, control))


def _resampled_covariances(comparison: ArmComparison) -> Iterator[Floats]:
    assert comparison.analysis.imputation
    treated, sets = comparison.assignments[0], comparison.analysis.imputation.imputations
    seed = comparison.frame.seed
    for start in range(0, sets, _AT_ONCE):
        numbers = range(start, min(start + _AT_ONCE, sets))
        chances = streams.uniforms(seed, "imputation-resamples", numbers, len(treated))
        counts: Integers = np.zeros(chances.shape, np.int64)
        for arm in map(np.flatnonzero, (treated, ~treated)):
            drawn = arm[(chances[:, arm] * len(arm)).astype(np.int64)]
            np.add.at(counts, (np.arange(len(numbers))[:, None], drawn), 1)
        yield from comparison.refits(counts).covariances


class ConditionalMeanComparison(ArmComparison):
    serves: ClassVar[type[Estimator]] = Imputing

    def usual_wald(self, fit: Fit) -> Wald | str:
        return self.walds[0]

    @cached_property
    def walds(self) -> list[Wald | str]:
        """The Wald test for each of the frame's offsets, or a single test if it has none.

        Where there is no standard error, the reason stands in place of the test.
        """
        return _jackknife(self)


class MultipleImputationComparison(ConditionalMeanComparison):
    serves = MultipleImputation

    @cached_property
    def walds(self) -> list[Wald | str]:
        return self.sets.pooled(self)

    def imputed_sets(self) -> Floats:
        return self.sets.values

    def sets_without_a_fit(self) -> int:
        return self.sets.without_a_fit

    def expected_without_the_arm(self) -> tuple[Floats, Floats]:
        """Fit the MMRM to every value seen, with one covariance and the usual fallbacks."""
        outcome, nobody = self.frame.whole_as(Visits), np.zeros(self.frame.trial_size, bool)
        design = design_of(replace(self.frame, whole=replace(outcome, assumed=None)), None)
        model = LinearModel(design.matrix, outcome.by_visit / outcome.scale)
        identity = np.eye(outcome.by_visit.shape[1])
        fits = (model.reml(kind, identity) for kind in (self.analysis.mmrm or Mmrm()).covariance)
        fit = next((fit for fit in fits if fit is not None), None)
        covariance = fit.covariances[0] if fit else identity * max(model.residual_variance(), 1e-12)
        fitted = design.at_every_visit @ model.given_coefficients(fit or model.gls(identity))
        given = MeanImputer.of(outcome, nobody, covariance)
        means = given.complete(outcome.by_visit, fitted * outcome.scale, np.zeros(len(identity)))
        left = np.diagonal(covariance - given.regressions @ covariance, axis1=1, axis2=2)
        spreads = outcome.scale * np.sqrt(np.where(outcome.seen, 1.0, left))
        return means[:, outcome.at], spreads[:, outcome.at]

    @cached_property
    def sets(self) -> ImputedSets:
        """The imputed data sets. A resample that allows no fit takes the trial's covariance."""
        imputer, values, failed, whole = Imputer(self), [], 0, None
        for number, covariance in enumerate(_resampled_covariances(self)):
            if not (np.isfinite(covariance).all() and covariance.flat[0] > 0):
                whole, failed = whole or self.fit(), failed + 1
                covariance = np.asarray(whole.covariance)
            chances = streams.uniforms(
                self.frame.seed, "imputation-noise", [number], imputer.normals
            )
            drawn = imputer.completed(covariance, ndtri(np.maximum(chances[0], 2.0**-54)))
            values.append(drawn[:, list(imputer.outcome.at)])
        return ImputedSets(np.array(values), failed)
