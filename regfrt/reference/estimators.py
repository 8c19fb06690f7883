"""The estimators, for one assignment and any set of borrowed subjects."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import Fallback
from regfrt.reference.effect import Arm, link, sample_variance, sum_of_squares
from regfrt.reference.models import Glm
from regfrt.reference.sample import Sample
from regfrt.reference.working_models import working_model
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats


@dataclass(frozen=True)
class Estimate:
    """The estimate with one borrowed set. Its arrays cover all subjects, borrowed or not."""

    treated: Arm
    control: Arm
    se: float
    """The standard error by the formula, which does not hold for estimators that need the
    bootstrap."""
    influence: Floats
    borrowed: Flags
    weights: Floats
    sampling_odds: Floats

    @property
    def value(self) -> float:
        return self.treated.linked - self.control.linked


class Estimator:
    """The analysis's estimator on one sample. Fits that do not depend on borrowing are shared."""

    def __init__(self, sample: Sample, analysis: Analysis, met: set[Fallback]) -> None:
        self.sample, self.analysis, self.met = sample, analysis, met

    def borrowing(self, selected: Flags) -> Estimate:
        """The estimate with the external subjects that `selected` (external,) marks."""
        sample = self.sample
        borrowed, zeros = np.zeros_like(sample.in_trial), np.zeros(len(sample.outcome))
        if not sample.has_both_arms:
            self.met.add(Fallback.empty_arm)
            return Estimate(Arm(0, 0), Arm(0, 0), 0.0, zeros, borrowed, zeros, zeros + np.nan)
        if selected.sum() >= sample.fewest_borrowed:
            borrowed[sample.external] = selected
        elif selected.any():
            self.met.add(Fallback.too_few_borrowed)
        match self.analysis.estimator:
            case "difference_in_means":
                return self._difference_in_means()
            case "aipw" | "outcome_model" | "normalized_ipw" | None:
                return self._adjusted(borrowed)
            case "ipw":
                return self._adjusted(borrowed, rescaled=False)
            case "calibration" | "augmented_calibration":
                return self._adjusted(borrowed, calibrated=True)
            case "pooled":
                return self._adjusted(borrowed, pooled=True)
        raise ValueError(f"{self.analysis.estimator} is not made of outcome models and weights.")

    def fitted_means(self, train: Flags) -> Floats:
        """Every subject's mean under the outcome model trained on `train`."""
        sample = self.sample
        model = working_model("outcome", self.analysis.models, sample.frame, self.met)
        binary = sample.frame.binary
        return model.fitted_means(sample.covariates, sample.outcome, binary, train, sample.units)

    @cached_property
    def treated_means(self) -> Floats:
        return self.fitted_means(self.sample.treated)

    @cached_property
    def trial_control_means(self) -> Floats:
        return self.fitted_means(self.sample.controls)

    def _difference_in_means(self) -> Estimate:
        sample, y = self.sample, self.sample.outcome
        arms, influence, variance = [], np.zeros(len(y)), 0.0
        larger = int(max(sample.treated.sum(), sample.controls.sum()))
        for rows, sign in ((sample.treated, 1), (sample.controls, -1)):
            arm = link(y[rows].mean(), int(rows.sum()), larger, self.analysis.measure, self.met)
            influence[rows] = sign * arm.slope * (y[rows] - arm.mean) / rows.sum()
            variance += arm.slope**2 * sample_variance(y[rows]) / rows.sum()
            arms.append(arm)
        if sample.frame.units is not None:
            variance = sum_of_squares(influence, sample)
        se = math.sqrt(variance + sum(arm.added_variance for arm in arms))
        nobody, zeros = np.zeros_like(sample.in_trial), np.zeros(len(y))
        return Estimate(arms[0], arms[1], se, influence, nobody, zeros, zeros + np.nan)

    def _adjusted(
        self, borrowed: Flags, rescaled: bool = True, calibrated: bool = False, pooled: bool = False
    ) -> Estimate:
        sample, planned, y = self.sample, estimator_of(self.analysis), self.sample.outcome
        all_controls = sample.controls | borrowed
        population = sample.in_trial | borrowed if pooled else sample.in_trial

        # The weighting estimators are the augmented ones with outcome models of zero.
        m1 = m0 = np.zeros(len(y))
        if planned.outcome_model:
            m1 = self.treated_means
            m0 = self.fitted_means(all_controls) if borrowed.any() else self.trial_control_means
        f1, f0 = population * m1, population * m0
        weights, odds = borrowed.astype(float), np.full(len(y), np.nan)
        if planned.weights or pooled:
            allocation = np.full(len(y), sample.treated[population].mean())
            if not pooled:
                allocation = self._by_design(allocation)
            if borrowed.any() and not pooled:
                odds = self._sampling_odds(borrowed, calibrated)
                weights = self._borrowing_weights(borrowed, odds, allocation)
                if rescaled:
                    weights = weights * sample.in_trial.sum() / weights.sum()
            else:
                weights = all_controls / (1 - allocation)
            f1 = f1 + sample.treated * (y - m1) / allocation
            f0 = f0 + weights * (y - m0)

        size, measure = population.sum(), self.analysis.measure
        counts = int(sample.treated.sum()), int(all_controls.sum())
        treated = link(f1.sum() / size, counts[0], max(counts), measure, self.met)
        control = link(f0.sum() / size, counts[1], max(counts), measure, self.met)
        influence = treated.slope * (f1 - population * treated.mean)
        influence -= control.slope * (f0 - population * control.mean)
        variance = sum_of_squares(influence, sample) / self._divisor(borrowed, pooled) ** 2
        se = math.sqrt(variance + treated.added_variance + control.added_variance)
        return Estimate(treated, control, se, influence, borrowed, weights, odds)

    def _divisor(self, borrowed: Flags, pooled: bool) -> float:
        """The divisor that turns the root of the influence terms' sum of squares into an SE."""
        trial_size = int(self.sample.in_trial.sum())
        size = trial_size + int(borrowed.sum())
        # A learner's residuals are out of fold, so they need no allowance for fitted coefficients.
        p = self.sample.covariates.shape[1] if self.analysis.models.outcome == "glm" else 0
        if size == trial_size or pooled:
            return max(size - 2 * p, 1)
        return max(size - 3 * p, 1) * trial_size / size

    def _by_design(self, overall: Floats) -> Floats:
        """Every subject's chance of treatment: `overall`, unless the design says otherwise."""
        sample, allocation = self.sample, overall.copy()
        for stratum in np.unique(sample.strata[sample.in_trial & (sample.strata >= 0)]):
            members = sample.strata == stratum
            share = sample.treated[members & sample.in_trial].mean()
            if 0 < share < 1:
                allocation[members] = share
            else:
                self.met.add(Fallback.single_arm_stratum)
        if np.isin(sample.chances, (0, 1)).any():
            self.met.add(Fallback.single_arm_stratum)
        return np.where((sample.chances > 0) & (sample.chances < 1), sample.chances, allocation)

    def _sampling_odds(self, borrowed: Flags, calibrated: bool) -> Floats:
        """Each subject's odds of being in the trial; NaN for external subjects not borrowed."""
        sample, used = self.sample, self.sample.in_trial | borrowed
        x, in_trial, fitted = sample.covariates[used], sample.in_trial[used], None
        if calibrated:
            fitted = Glm(self.met).calibrated_odds(x, in_trial)
            if fitted is None:
                self.met.add(Fallback.calibration_failed)
        if fitted is None:
            model = working_model("sampling", self.analysis.models, sample.frame, self.met)
            fitted = model.sampling_odds(x, in_trial, sample.units[used])
        odds = np.full(len(used), np.nan)
        odds[used] = fitted
        return odds

    def _borrowing_weights(self, borrowed: Flags, odds: Floats, allocation: Floats) -> Floats:
        sample, ratio = self.sample, self._variance_ratio(borrowed)
        weights = odds * (sample.controls + borrowed * ratio) / (odds * (1 - allocation) + ratio)
        weights[sample.external & ~borrowed] = 0
        return weights

    def _variance_ratio(self, borrowed: Flags) -> float:
        sample, limits, ratio = self.sample, self.analysis.variance_ratio, 1.0
        if limits.fixed is not None:
            return limits.fixed
        if not sample.frame.binary:
            trial = sample_variance((sample.outcome - self.trial_control_means)[sample.controls])
            external = sample_variance((sample.outcome - self.fitted_means(borrowed))[borrowed])
            if min(trial, external) > 1e-12 * sample.frame.scale**2:
                ratio = trial / external
            else:
                self.met.add(Fallback.zero_variance)
        return min(ratio, limits.cap or math.inf)
