"""The ordinary analysis of covariance: its standard errors, least-squares means and trend."""

import math
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.model_frame import independent_columns
from regfrt.endpoints.continuous.estimators import LeastSquares, Trend
from regfrt.engine import Fit, ModelFrame
from regfrt.spec.estimator import Estimator
from regfrt.support.arrays import Floats, Integers, means_within


class _Terms(NamedTuple):
    """The terms of the model, other than the strata and the arm, that are not aliased."""

    within: Floats
    """(subjects, terms) their values less the means of the strata."""
    from_typical: Floats
    """(terms, subjects) their values less those at which least-squares means are taken."""


class LeastSquaresComparison(ArmComparison):
    serves: ClassVar[type[Estimator]] = LeastSquares

    @cached_property
    def _terms(self) -> _Terms:
        """The levels of a categorical covariate get equal weights in least-squares means."""
        frame, free = self.frame, self.frame.free_columns
        assert frame.levels is not None
        typical = [0.0] * len(free) + [
            column.min() + np.ptp(column) / levels if levels else 0.0
            for column, levels in zip(frame.covariates.T, frame.levels, strict=True)
        ]
        columns = np.vstack([free, frame.covariates.T])
        centred = _within(frame.stratum_codes, columns)
        kept = independent_columns(centred)
        return _Terms(centred[kept].T, (columns - np.array(typical)[:, None])[kept])

    def estimated(self, fit: Fit) -> Fit:
        """Add the least-squares means, standard error and degrees of freedom to the engines' fit.

        The engines' estimate is kept. So is their sandwich standard error, for clusters.
        """
        frame, arm, strata, terms = (
            self.frame,
            self.treatment,
            self.frame.stratum_codes,
            self._terms,
        )
        as_controls = frame.outcome - fit.estimate * arm
        both = np.column_stack(list(_within(strata, np.array([as_controls, arm]))))
        slopes = np.linalg.lstsq(terms.within, both)[0]
        residuals, contrast = (both - terms.within @ slopes).T
        control = _over_strata(strata, as_controls - slopes[:, 0] @ terms.from_typical)
        fit = replace(fit, treated_mean=control + fit.estimate, control_mean=control)
        if frame.clustered:
            return fit
        df = len(arm) - int(strata.max()) - 2 - len(terms.from_typical)
        variance = residuals @ residuals / df / (contrast @ contrast) if df > 0 else 0.0
        return replace(fit, se=math.sqrt(variance), df=float(df))

    def errors_of_means(self, fit: Fit) -> tuple[float, float] | None:
        if fit.df is None or fit.treated_mean is None:
            return None
        arm, strata, terms = self.treatment, self.frame.stratum_codes, self._terms
        within = np.column_stack([terms.within, arm - means_within(strata, arm)])
        inverse, sizes = np.linalg.inv(within.T @ within), np.bincount(strata)
        variance, of_strata = fit.se**2 / inverse[-1, -1], np.mean(1 / sizes) / len(sizes)
        gaps = [_over_strata(strata, column) for column in terms.from_typical]
        treated, control = (np.array([*gaps, _over_strata(strata, arm - at)]) for at in (1, 0))
        return (
            math.sqrt(variance * (of_strata + treated @ inverse @ treated)),
            math.sqrt(variance * (of_strata + control @ inverse @ control)),
        )

    def interaction(self, covariate: str) -> float | None:
        """The F test of the terms that cross the arm with a factor, last in the model.

        With `all_arms`, the other arms are crossed with the factor in both models.
        """
        from scipy.special import fdtrc

        frame, arm, strata = self.frame, self.treatment, self.frame.stratum_codes
        columns, names = frame.covariates.T, np.array(frame.names)
        levels, others = columns[names == covariate], columns[names == ""]
        crossed = [(other > 0) * level for other in others for level in levels]
        common = [*frame.free_columns, *columns, arm, *crossed]
        squares, ranks = [], []
        for terms in (common, [*common, *(arm * levels)]):
            design = _within(strata, np.array(terms))
            design = design[independent_columns(design)].T
            outcome = frame.outcome - means_within(strata, frame.outcome)
            residuals = outcome - design @ np.linalg.lstsq(design, outcome)[0]
            squares.append(float(residuals @ residuals))
            ranks.append(design.shape[1])
        tested, left = ranks[1] - ranks[0], len(arm) - int(strata.max()) - 1 - ranks[1]
        if not (tested and left > 0 and squares[1]):
            return None
        return float(fdtrc(tested, left, max(squares[0] / squares[1] - 1, 0) * left / tested))


class TrendComparison(LeastSquaresComparison):
    """The engines take the doses as shares of their range, so that their unit changes no test."""

    serves = Trend

    @property
    def _doses(self) -> Floats:
        assert self.frame.doses is not None
        return self.frame.doses

    @property
    def treatment(self) -> Floats:
        return np.asarray(self._doses[self.assignments[0]] / self._doses.max())

    @property
    def spread(self) -> float:
        return self.frame.scale / float(self._doses.max())

    def under(self, effect: float) -> ModelFrame:
        return replace(self.frame, doses=self._doses / self._doses.max())

    def estimated(self, fit: Fit) -> Fit:
        fit, unit = super().estimated(fit), float(self._doses.max())
        slope, se = fit.estimate / unit, fit.se / unit
        return replace(fit, estimate=slope, se=se, treated_mean=None, control_mean=None)


def _within(strata: Integers, columns: Floats) -> Floats:
    """Each of `columns` (columns, subjects) less its means within the strata."""
    centred = [column - means_within(strata, column) for column in columns]
    return np.reshape(centred, columns.shape)


def _over_strata(strata: Integers, values: Floats) -> float:
    """The mean of the strata's means."""
    return float(np.mean(np.bincount(strata, values) / np.bincount(strata)))
