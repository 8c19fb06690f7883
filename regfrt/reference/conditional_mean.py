"""Conditional mean imputation from the MMRM, and the ANCOVA of the completed outcomes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.engine import Fallback, ModelFrame, Refits
from regfrt.reference.effect import Comparison, studentized, unit_totals
from regfrt.reference.mmrm import FittedMmrm, MixedModel
from regfrt.reference.mmrm_design import EVERYONE, Design, Resample, uncrossed_design
from regfrt.spec.analyses import Analysis
from regfrt.spec.intercurrent import ASSUMPTIONS
from regfrt.support.arrays import Flags, Floats, Integers

_CODES = {assumption: position for position, assumption in enumerate(ASSUMPTIONS)}


def conditional_means(
    outcome: Visits, treated: Flags, covariance: Floats, fitted: Floats, effects: Floats
) -> Floats:
    """(subjects, visits) the values seen, and the conditional means of those missed.

    The `covariance`, in either shape of `Fit.covariance`, the `fitted` means (subjects, visits) and
    the arm's `effects` (visits,) are in the outcome's unit.
    """
    imputer = Imputer.of(outcome, treated, covariance)
    return imputer.complete(outcome.by_visit[: len(treated)], fitted, effects)


def subject_covariances(outcome: Visits, treated: Flags, covariance: Floats) -> Floats:
    """(subjects, visits, visits) each subject's V, from either shape of `Fit.covariance`.

    Let P be the controls' regression of all visits on the first k. Then Σ₀ + P (Σ₁ - Σ₀) Pᵀ has the
    treated arm's covariance at those k visits, and the controls' at the later ones, given those.
    """
    visits = covariance.shape[-1]
    of_controls, of_treated = np.broadcast_to(covariance, (2, visits, visits))
    regressions = _regressions(of_controls, np.tri(visits + 1, visits, -1, bool))
    joined = of_controls + regressions @ (of_treated - of_controls) @ regressions.swapaxes(1, 2)
    return np.asarray(joined[np.where(treated, _own_visits(outcome)[: len(treated)], 0)])


@dataclass(frozen=True)
class Imputer:
    """Imputes the conditional means under given covariances. They are linear in all else."""

    seen: Flags
    """(subjects, visits) whether there is a value."""
    shifts: Floats
    """(subjects, visits, visits): times the arm's effects, what the assumption adds to the mean."""
    regressions: Floats
    """(subjects, visits, visits) V_to V_oo⁻¹ in row t, zero in the columns of missed visits."""

    @classmethod
    def of(
        cls, outcome: Visits, treated: Flags, covariance: Floats, resample: Resample = EVERYONE
    ) -> "Imputer":
        if outcome.assumed is None:
            raise ValueError("imputation needs an outcome with each subject's assumption")
        trial, positions = slice(len(treated)), np.arange(outcome.by_visit.shape[1])
        own = _own_visits(outcome)[trial, None]
        departed = treated[:, None] & (positions >= own)
        copies = outcome.assumed[trial, None] == _CODES["copy_increments"]
        reached = copies & (positions == own - 1)
        shifts = departed[:, :, None] * (reached[:, None, :] - np.eye(len(positions)))
        seen = outcome.seen[trial][resample]
        covariances = subject_covariances(outcome, treated, covariance)[resample]
        return cls(seen, shifts[resample], _regressions(covariances, seen))

    def complete(self, values: Floats, fitted: Floats, effects: Floats) -> Floats:
        """`values` and `fitted` are (subjects, visits), as is the result; `effects` (visits,)."""
        means = fitted + self.shifts @ effects
        residuals = np.where(self.seen, values - means, 0.0)
        expected = means + np.einsum("itu,iu->it", self.regressions, residuals)
        return np.where(self.seen, values, expected)


@dataclass(frozen=True)
class Completed:
    """The completed outcomes of the trial or a resample, and their ANCOVA."""

    mmrm: FittedMmrm
    imputer: Imputer
    ancova: Design
    outcomes: Floats
    """(columns, subjects) ỹ in the outcome's unit, for each row of offsets."""
    solver: Floats
    """(the ANCOVA's columns, subjects): times ỹ, its coefficients. The last row is w."""


class ConditionalMean(MixedModel):
    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None:
        super().__init__(frame, analysis)
        self.outcome = frame.whole_as(Visits)
        self.offsets = np.zeros((1, frame.trial_size)) if frame.offsets is None else frame.offsets
        self.columns = len(self.offsets)

    def compare(self, treated: Flags) -> Comparison:
        if (found := self._completed(treated)) is None:
            return Comparison(fallbacks=Fallback.aliased_arm)
        coefficients = found.outcomes @ found.solver.T
        residuals = found.outcomes - coefficients @ found.ancova.matrix[:, 0].T
        sizes = np.where(treated, treated.sum(), (~treated).sum())
        terms = found.solver[-1] * residuals + self._imputation_terms(found)
        terms *= np.sqrt(sizes / np.maximum(sizes - 1, 1))

        estimates, met = coefficients[:, -1], set(found.mmrm.fallbacks)
        errors = [float(np.linalg.norm(unit_totals(row, self.frame.units))) for row in terms]
        statistics = [
            studentized(estimate, se, self.scale, met)
            for estimate, se in zip(estimates, errors, strict=True)
        ]
        treated_mean, control_mean = found.ancova.means[:, 0] @ coefficients[0]
        return Comparison(
            estimate=estimates[0],
            se=errors[0],
            means=(treated_mean, control_mean),
            statistic=statistics[0],
            fallbacks=Fallback(sum(met)),
            covariance=found.mmrm.covariance,
            structure=found.mmrm.structure,
            by_offset=np.array([estimates, statistics]),
        )

    def refits(self, treated: Flags, counts: Integers) -> Refits:
        """Refit each resample, as `Engine.refits` says. An empty arm counts as aliased."""
        estimates = np.full((len(counts), self.columns), np.nan)
        shape = (2, *self.identity.shape) if self.by_arm else self.identity.shape
        covariances = np.full((len(counts), *shape), np.nan)
        for number, times in enumerate(counts):
            found = self._completed(treated, np.repeat(np.arange(len(treated)), times))
            if found is not None:
                estimates[number] = found.outcomes @ found.solver[-1]
                covariances[number] = found.mmrm.covariance
        return Refits(estimates, covariances)

    def _completed(self, treated: Flags, resample: Resample = EVERYONE) -> Completed | None:
        """Fit the MMRM, impute, and set up the ANCOVA; None if the arm is aliased in either."""
        ancova = uncrossed_design(self.frame, treated, resample)
        if not ancova.has_arm.all() or (mmrm := self.fit_mmrm(treated, resample)) is None:
            return None
        imputer = Imputer.of(self.outcome, treated, mmrm.gls.covariances, resample)
        coefficients = mmrm.model.given_coefficients(mmrm.gls)
        values = imputer.complete(
            self.outcome.by_visit[: len(treated)][resample] / self.scale,
            mmrm.design.at_every_visit @ coefficients,
            mmrm.design.arm_effects @ coefficients,
        )
        outcomes = self.scale * values[:, self.at].mean(axis=1) + self.offsets[:, resample]
        orthonormal, triangle = np.linalg.qr(ancova.matrix[:, 0])
        return Completed(mmrm, imputer, ancova, outcomes, solve_triangular(triangle, orthonormal.T))

    def _imputation_terms(self, found: Completed) -> Floats:
        """(subjects,) the imputation's influence terms kᵀC X_iᵀW_i r_i, in the outcome's unit.

        ỹ is linear in β, so its derivative is what a column of the design completes zeros to.
        """
        design, fit, zeros = found.mmrm.design, found.mmrm.gls, np.zeros(self.values.shape)
        columns = zip(design.at_every_visit.transpose(2, 0, 1), design.arm_effects.T, strict=True)
        derivatives = np.array([found.imputer.complete(zeros, *column) for column in columns])
        gradient = derivatives[:, :, self.at].mean(axis=2) @ found.solver[-1]
        direction = fit.coefficient_covariance @ found.mmrm.model.contrast(gradient)
        return self.scale * (fit.weighted_design @ direction * fit.residuals).sum(axis=1)


def _own_visits(outcome: Visits) -> Integers:
    """(subjects,) at how many of the first visits a treated subject is like the treated arm."""
    departure = outcome.departure
    departs = departure < outcome.by_visit.shape[1]
    return np.where(departs & (outcome.assumed == _CODES["copy_reference"]), 0, departure)


def _regressions(covariances: Floats, given: Flags) -> Floats:
    """(rows, visits, visits) V_to V_oo⁻¹ for each row of `given` visits, with one V or one each."""
    identity = np.eye(given.shape[1])
    if not covariances.any():  # What `covariance_failed` reports of an exact fit.
        covariances = identity
    both_given = given[:, :, None] & given[:, None, :]
    weights = np.linalg.inv(np.where(both_given, covariances, identity)) * both_given
    return np.asarray(covariances @ weights)
