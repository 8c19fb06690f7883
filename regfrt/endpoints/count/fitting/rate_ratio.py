"""The rate ratio, the scores on which it is tested, and the external controls' discrepancy."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from regfrt.analysis.estimation.influence import by_influence
from regfrt.analysis.external.discrepancy import Groups, WithDiscrepancy
from regfrt.analysis.external.means import Mean, standardised_mean
from regfrt.analysis.external.standardization import Balance
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.model_frame import independent_columns
from regfrt.endpoints.count.estimators import OfCounts
from regfrt.endpoints.count.fitting.negative_binomial import Regression, regress
from regfrt.endpoints.count.outcome import Counts
from regfrt.engine import OTHER_ARM, Fallback, Fit, ModelFrame
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats

_ONE_EVENT = 1.0
"""The variance of a log rate that rests on one event, apart from the dispersion."""
_DIVERGED = 1e4
"""A variance of the log ratio that only a fit without a maximum reaches, held by its ridge."""


def _design(frame: ModelFrame, analysis: Analysis, covariates: Floats | None = None) -> Floats:
    """The design matrix (subjects, terms) without the arm: the intercept and the covariates.

    `ancova` adjusts afterwards, so it takes no covariates here. Other `covariates` give the same
    columns at their values.
    """
    columns = np.ones((1, frame.trial_size))
    if analysis.estimator != "ancova":
        columns = np.vstack([columns, frame.free_columns, frame.covariates.T])
    kept = independent_columns(columns)
    if covariates is not None:
        columns[-covariates.shape[1] :] = covariates.T
    return columns[kept].T


@dataclass(frozen=True)
class RateRatio:
    model: Regression
    """The fitted regression, whose last term is the arm."""
    variance: float
    """The variance of the log rate ratio, from the expected information."""
    influence: Floats
    control_rates: Floats
    """(subjects,) each subject's fitted rate under control."""
    separated: bool = False
    """Whether the covariates leave the ratio no finite estimate, so that this one is a bound."""

    @property
    def estimate(self) -> float:
        return float(self.model.coefficients[-1])


def _fitted(terms: Floats, treated: Flags, events: Floats, exposure: Floats) -> RateRatio:
    model = regress(np.column_stack([terms, treated]), events, exposure)
    root = np.sqrt(model.weights)
    contrast: Floats = treated - terms @ np.linalg.lstsq(terms * root[:, None], treated * root)[0]
    variance = 1 / max(float(model.weights @ contrast**2), 1e-12)
    influence = variance * contrast * model.scores(events)
    control_rates = model.means / exposure / np.exp(model.coefficients[-1] * treated)
    return RateRatio(model, variance, influence, control_rates)


def fit_rate_ratio(terms: Floats, treated: Flags, counts: Counts) -> RateRatio:
    """Fit the rate ratio by negative binomial regression on `terms` (subjects, columns).

    An arm without events shares half an event, by exposure. So do all subjects without events, if
    the covariates leave the ratio no finite estimate.
    """
    events, exposure = counts.values.copy(), counts.exposure
    for arm in (treated, ~treated):
        if not events[arm].any():
            events[arm] = 0.5 * exposure[arm] / exposure[arm].sum()
    found, empty = _fitted(terms, treated, events, exposure), events == 0
    if found.variance < _DIVERGED or not empty.any():
        return found
    events[empty] = 0.5 * exposure[empty] / exposure[empty].sum()
    return replace(_fitted(terms, treated, events, exposure), separated=True)


def totals_by_arm(counts: Counts, treated: Flags, controls: Flags) -> dict[str, dict[str, float]]:
    """Each arm's events and exposure, as the results' `details` hold them."""
    return {
        name: {"events": float(arm.values.sum()), "exposure": math.fsum(arm.exposure)}
        for name, arm in (("treated", counts[treated]), ("control", counts[controls]))
    }


class RateComparison(WithDiscrepancy):
    serves = OfCounts

    def scores(self, frame: ModelFrame) -> Floats:
        """The scores of the model without the arm; an effect on them is about the log ratio."""
        counts = frame.whole_as(Counts)
        if not counts.values.any():
            return np.zeros(frame.trial_size)
        model = regress(_design(frame, self.analysis), counts.values, counts.exposure)
        # What a perfect fit leaves is rounding, which must not be taken for a ranking.
        return np.round(model.scores(counts.values), 12) / model.weights.mean()

    @cached_property
    def rate_ratio(self) -> RateRatio:
        """The rate ratio under the observed assignment."""
        frame, terms = self.frame, _design(self.frame, self.analysis)
        found = fit_rate_ratio(terms, self.assignments[0], frame.whole_as(Counts))
        if self.others is None or not self.others.any():
            return found
        as_controls = np.where(
            frame.levels == OTHER_ARM, frame.covariates.min(axis=0), frame.covariates
        )
        logs = _design(frame, self.analysis, as_controls) @ found.model.coefficients[:-1]
        return replace(found, control_rates=np.exp(logs))

    def estimated(self, fit: Fit) -> Fit:
        """Give the fit the log rate ratio, its standard error, and each arm's rate and events."""
        counts, (treated, controls) = self.frame.whole_as(Counts), self.arms
        details = totals_by_arm(counts, treated, controls)
        events = [arm["events"] for arm in details.values()]
        met = fit.fallbacks if all(events) else fit.fallbacks | Fallback.bounded_ratio
        if not any(events):
            return replace(fit, fallbacks=met, details=details)
        found = self.rate_ratio
        plain = replace(
            fit,
            estimate=found.estimate,
            se=math.sqrt(found.variance),
            fallbacks=met if found.model.dispersion else met | Fallback.no_overdispersion,
            details=details | {"model": {"dispersion": found.model.dispersion}},
        )
        if found.separated:  # The rates that it would fit under the other arm mean nothing either.
            bounded = plain.fallbacks | Fallback.bounded_ratio
            return replace(plain, se=0.0, treated_mean=None, control_mean=None, fallbacks=bounded)
        if all(events):  # Residuals cannot show the variance of events that did not occur.
            plain = by_influence(self, plain, found.influence, np.zeros(len(treated), np.int64))
        # An adjustment moves both arms' rates, and leaves the trial's own on average.
        moved, share = plain.estimate - found.estimate, float(treated.mean())
        control = float(found.control_rates.mean()) * math.exp(-share * moved)
        return replace(plain, treated_mean=control * math.exp(plain.estimate), control_mean=control)

    def groups(
        self, alone: ArmComparison, fit: Fit, sources: list[tuple[Flags, Balance]]
    ) -> Groups | None:
        """The groups' log rates at the trial's covariates, relative to the trial's controls.

        The effect is the model's, and its covariance with a discrepancy is the controls' part of
        its variance. A discrepancy compares means of the subjects' own rates, which need no model.
        """
        treated, size = alone.assignments[0], alone.frame.trial_size
        counts = self.frame.whole_as(Counts)
        if any(counts[:size][arm].why_no_estimate() for arm in (treated, ~treated)):
            return None
        found = cast(RateComparison, alone).rate_ratio
        sizes = (int(treated.sum()), int((~treated).sum()))
        residuals = (counts.rates[:size] - found.control_rates)[~treated]
        ours = float(found.control_rates.mean() + residuals.mean())
        squares = found.influence**2
        flat = ours <= 0 or not residuals.std() > 1e-7 * ours or not squares[treated].any()
        if flat or found.separated:
            return None
        variance = float(residuals.var(ddof=1)) / sizes[1] / ours**2
        covariance = min(found.variance * float(squares[~treated].sum() / squares.sum()), variance)
        external = []
        for rows, balanced in sources:
            rates = counts.rates[size:][rows]
            theirs = standardised_mean(balanced.terms, rates, balanced.weights, probability=False)
            if theirs.value <= 0 or not theirs.variance:
                return None
            own = theirs.variance / theirs.value**2 + variance - covariance
            log_ratio = math.log(theirs.value / ours)
            external.append(Mean(log_ratio, own, theirs.freedom, theirs.weights))
        return Groups(
            Mean(found.estimate, found.variance - covariance, sizes[0] - 1),
            Mean(0.0, covariance, sizes[1] - 1),
            external,
            vague=_ONE_EVENT + found.model.dispersion,
        )
