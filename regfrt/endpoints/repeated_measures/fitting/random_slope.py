"""The difference in slopes, and the scores on which it is tested."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from regfrt.analysis.estimation.influence import by_influence
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.endpoints.repeated_measures.estimators import RandomSlope
from regfrt.endpoints.repeated_measures.fitting.random_lines import Lines, RandomLines
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.engine import Fit, ModelFrame
from regfrt.support.arrays import Floats

_FEWEST_TO_SPARE = 5
"""The subjects beyond its terms that an arm needs for a covariance of its own."""


def lines_of(outcome: Visits) -> Lines:
    assert outcome.times is not None
    return Lines.of(outcome.by_visit, outcome.times)


class SlopeComparison(ArmComparison):
    serves = RandomSlope

    def _terms(self, frame: ModelFrame) -> tuple[Floats, Floats]:
        """The terms (terms, subjects) without the arm: the constant ones, and those with time.

        Another arm of `all_arms` has only a slope of its own.
        """
        columns, names = frame.covariates.T, np.array(frame.names, str)
        strata = frame.stratum_codes == np.arange(frame.stratum_codes.max() + 1)[:, None]
        constant = [strata, frame.free_columns, columns[names != ""]]
        crossed = [frame.free_columns, columns[np.isin(names, self.analysis.by_time)]]
        ones, others = np.ones(frame.trial_size), columns[names == ""] > 0
        return np.vstack(constant), np.vstack([ones, *crossed, others])

    def scores(self, frame: ModelFrame) -> Floats:
        """Each subject's t'Wr in the model without the arm, in about the unit of a slope."""
        lines = lines_of(frame.whole_as(Visits))
        model = RandomLines.fitted(lines, lines.design(*self._terms(frame))[0])
        information = float(lines.time @ model.weights.mean(axis=0) @ lines.time) or 1.0
        return np.asarray(model.scores @ lines.time / information * lines.unit / lines.time_unit)

    @cached_property
    def model(self) -> tuple[RandomLines, Floats] | None:
        """The model with the arm last, and the contrast that gives the controls' slope.

        There is none if the other terms determine the arm's slope.
        """
        lines = lines_of(self.frame.whole_as(Visits))
        constant, by_time = self._terms(self.frame)
        design, kept = lines.design(constant, np.vstack([by_time, self.treatment]))
        if kept[-1] < len(constant) + len(by_time):
            return None
        # Covariates are centred, so the slope on the time itself is that at their means.
        return RandomLines.fitted(lines, design), 1.0 * (np.array(kept) == len(constant))

    def estimated(self, fit: Fit) -> Fit:
        """Give the fit the difference in slopes, its standard error, and the model's figures."""
        fit = replace(fit, estimate=0.0, se=0.0, treated_mean=None, control_mean=None)
        if self.model is None:
            return fit
        model, control = self.model
        arm, unit = np.eye(len(control))[-1], model.lines.unit / model.lines.time_unit
        slopes = {"treated": control + arm, "control": control}
        details = {
            name: {"slope": unit * float(own @ model.coefficients)} for name, own in slopes.items()
        }
        fit = replace(
            fit,
            estimate=unit * float(model.coefficients[-1]),
            se=unit * model.standard_error(arm),
            details=details | {"model": _variances(model)},
        )
        if not self.frame.clustered:
            return replace(fit, df=model.degrees_of_freedom(arm))
        influence = unit * (model.design @ model.inverse[-1] * model.scores).sum(axis=1)
        return by_influence(self, fit, influence, np.zeros(len(influence), np.int64))

    def with_a_covariance_by_arm(self) -> tuple[float, float, float] | None:
        """The estimate with one covariance and with each arm's own, and the p-value of equal ones.

        That test is by the likelihood ratio. There is none if an arm cannot be fitted alone.
        """
        if self.model is None:
            return None
        model, (constant, by_time), groups = self.model[0], self._terms(self.frame), []
        for arm in self.arms:
            lines = model.lines[arm]
            design = lines.design(constant[:, arm], by_time[:, arm])[0]
            if lines.straight or arm.sum() < design.shape[2] + _FEWEST_TO_SPARE:
                return None
            groups.append((arm, RandomLines.fitted(lines, design)))
        coefficients, criterion = model.at_own_covariances(groups)
        unit = model.lines.unit / model.lines.time_unit
        p = float(chdtrc(4, max(model.criterion - criterion, 0)))
        return unit * float(model.coefficients[-1]), unit * float(coefficients[-1]), p

    def usual_wald(self, fit: Fit) -> str | None:
        failed = self.model and not self.model[0].converged
        return "the fit of the mixed model did not converge" if failed else None


def _variances(model: RandomLines) -> dict[str, float]:
    """The standard deviations of the random effects and the residual, and the covariance."""
    lines = model.lines
    residual = lines.unit * math.sqrt(model.residual_variance)
    at_time_zero = np.array([[1, lines.origin], [0, 1 / lines.time_unit]])
    intercept, slope = residual * at_time_zero @ model.root[:, : model.rank]
    return {
        "intercept_sd": math.hypot(*intercept),
        "slope_sd": math.hypot(*slope),
        "covariance": float(intercept @ slope),
        "residual_sd": residual,
    }
