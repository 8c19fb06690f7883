"""External controls in a hazard ratio: the weighted Cox model, and their discrepancy."""

import math
from dataclasses import replace

import numpy as np

from regfrt.analysis.external.discrepancy import Groups, WithDiscrepancy
from regfrt.analysis.external.means import Mean, standardised_mean
from regfrt.analysis.external.standardization import Balance
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.data.derivation.sampling_score import sampling_scores
from regfrt.endpoints.time_to_event.estimators import WeightedCox
from regfrt.endpoints.time_to_event.fitting.cox import cox
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.engine import Fallback, Fit, ModelFrame
from regfrt.support.arrays import Flags, Floats

_ONE_EVENT = 1.0
"""The variance of a log hazard that rests on one event."""


class WeightedCoxComparison(WithDiscrepancy):
    serves = WeightedCox

    def scores(self, frame: ModelFrame) -> Floats:
        """The pooled log-rank scores, which the frame already has from `FollowUp.pooled`."""
        return frame.outcome

    def estimated(self, fit: Fit) -> Fit:
        """The weighted Cox model of the trial and of those whom an engine's `fit` borrows."""
        frame, treated = self.frame, self.assignments[0]
        follow_up, size = frame.whole_as(FollowUp), frame.trial_size
        group = np.append(treated, np.zeros_like(fit.borrowed))
        controls, odds = np.append(~treated, fit.borrowed), self._odds(fit.borrowed)
        weights = np.where(controls, odds / (odds * (1 - treated.mean()) + 1), 0.0)
        weights *= (~treated).sum() / weights.sum()
        model = cox(follow_up, group, weights + group)
        terms = (weights + group) * model.influence
        own = terms[:size] if frame.units is None else np.bincount(frame.units, terms[:size])
        factor = 1 if frame.units is None else len(own) / max(len(own) - 1, 1)
        variance, met = factor * (own @ own) + terms[size:] @ terms[size:], fit.fallbacks
        if model.bounded:  # Residuals cannot show the variance of events that did not occur.
            variance = max(variance, 1 / model.information)
            met |= Fallback.bounded_hazard_ratio
        gained = weights.sum() ** 2 / (weights @ weights) - (~treated).sum()
        return replace(
            fit,
            estimate=model.estimate,
            se=math.sqrt(variance),
            treated_mean=float(follow_up.event[group].mean()),
            control_mean=float(follow_up.event[:size][~treated].mean()),
            weights=weights[size:],
            sampling_odds=np.where(fit.borrowed, odds[size:], np.nan),
            effective_borrowed=max(float(gained), 0.0) if fit.borrowed.any() else 0.0,
            fallbacks=met if model.information else met | Fallback.no_events,
        )

    def _odds(self, borrowed: Flags) -> Floats:
        """(subjects,) the odds of being in the trial, among its subjects and those borrowed."""
        frame, size = self.frame, self.frame.trial_size
        odds = np.full(len(frame.outcome), size / max(borrowed.sum(), 1))
        if frame.covariates.shape[1] and borrowed.any():
            trial, external = (
                {str(at): column for at, column in enumerate(part.T)}
                for part in (frame.covariates[:size], frame.covariates[size:][borrowed])
            )
            chances = np.minimum(sampling_scores(trial, external)[0], 1 - 1e-15)
            odds[np.append(np.ones(size, bool), borrowed)] = chances / (1 - chances)
        return odds

    def groups(
        self, alone: ArmComparison, fit: Fit, sources: list[tuple[Flags, Balance]]
    ) -> Groups | None:
        """The groups' log hazards, relative to that of the trial's controls.

        The effect t and each discrepancy d are Cox's, and the controls' variance is the covariance
        of the two. It is lowered where it would leave another group less than its own part.
        """
        treated, size = alone.assignments[0], alone.frame.trial_size
        follow_up = self.frame.whole_as(FollowUp)
        events = [follow_up[:size][arm].events() for arm in (treated, ~treated)]
        effect = cox(follow_up[:size], treated, np.ones(size))
        if min(events) < 2 or effect.bounded or not effect.information:
            return None
        ours, found = effect.influence[~treated], []
        covariance = float(ours @ ours)
        for rows, balanced in sources:
            members, count = np.append(~treated, rows), int(rows.sum())
            theirs = np.arange(members.sum()) >= len(ours)
            weights = np.append(np.ones(len(ours)), count * balanced.weights)
            gap = cox(follow_up[members], theirs, weights)
            if gap.bounded or not gap.information:
                return None
            shared = gap.influence[~theirs]
            # The weights balance the terms exactly, so only what those leave unexplained is noise.
            own = standardised_mean(
                balanced.terms, count * gap.influence[theirs], balanced.weights, probability=False
            )
            # Without terms that is the plain sum of squares: the usual software's robust variance.
            squares = own.variance * (count - 1) / count + own.value**2 / count
            variance = float(shared @ shared) + squares
            covariance = min(covariance, float(shared @ ours), float(shared @ shared))
            freedom = min(own.freedom, max(follow_up[size:][rows].events() - 1, 1))
            found.append(Mean(gap.estimate, variance, freedom, own.weights))
        if covariance <= 0:
            return None
        external = [replace(mean, variance=mean.variance - covariance) for mean in found]
        rest = float(effect.influence @ effect.influence) - covariance
        arms = Mean(effect.estimate, rest, events[0] - 1), Mean(0.0, covariance, events[1] - 1)
        of_the_sources = 1 / sum(1 / mean.variance for mean in external) if external else 0.0
        return Groups(*arms, external, vague=_ONE_EVENT + of_the_sources)
