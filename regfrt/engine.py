"""What the two engines, `core` and `reference`, are given and what they return.

This module holds no numerical code. docs/methods/ defines every quantity.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntFlag, auto
from typing import Protocol, TypeVar

import numpy as np

from regfrt.data.outcome import Outcome
from regfrt.progress import SILENT, Progress
from regfrt.spec.analyses import Alternative, Analysis
from regfrt.support.arrays import Flags, Floats, Integers

Whole = TypeVar("Whole", bound=Outcome)

GRID = tuple(step / 10 for step in range(11))
"""The thresholds among which the adaptive one is chosen."""
OTHER_ARM = 2**62
"""The `levels` of a column that marks an arm outside the comparison. Least-squares means take one
part in so many of a factor's column, and so nothing of this one."""


class Fallback(IntFlag):
    """The degenerate cases of a fit. Their names, in lower case, are the keys of `fallbacks`."""

    aliased_columns = auto()
    small_sample = auto()
    constant_outcome = auto()
    separation = auto()
    zero_variance = auto()
    too_few_borrowed = auto()
    calibration_failed = auto()
    constant_scale = auto()
    no_neighbor = auto()
    bounded_risk = auto()
    single_arm_stratum = auto()
    empty_arm = auto()
    quantile_stalled = auto()
    zero_standard_error = auto()
    aliased_arm = auto()
    no_events = auto()
    bounded_hazard_ratio = auto()
    flat_curve = auto()
    covariance_fallback = auto()
    covariance_failed = auto()
    bounded_ratio = auto()
    no_overdispersion = auto()


FALLBACK_MEANINGS = {
    "aliased_columns": "A covariate was constant or collinear in a fit and was left out of it.",
    "small_sample": "A group was too small for its model, which was fitted without covariates.",
    "constant_outcome": "A logistic model met only one outcome and predicted that outcome.",
    "separation": "A logistic fit was separated and was repeated with a ridge penalty.",
    "zero_variance": "A residual variance was zero, so the variance ratio was taken as 1.",
    "too_few_borrowed": "Too few external subjects were selected, so none was borrowed.",
    "calibration_failed": "Calibration had no solution, so a logistic propensity score was used.",
    "constant_scale": "The residual scale could not be modelled and was taken as constant.",
    "no_neighbor": "No training subject had the same outcome, so the score was infinite.",
    "bounded_risk": "A risk too near 0 or 1 for a ratio was moved to half an event in the larger "
    "group from that limit.",
    "single_arm_stratum": "A stratum lacked an arm and used the whole trial's allocation.",
    "empty_arm": "An arm was empty, so the estimate was taken as no effect.",
    "quantile_stalled": "A quantile regression ended before its optimum and was used as it stood.",
    "zero_standard_error": "A standard error was zero, so the statistic kept only its sign.",
    "aliased_arm": "The strata and the score determined the arm, so the estimate was taken as no "
    "effect.",
    "no_events": "No event occurred with both arms at risk, so the hazard ratio was taken as 1.",
    "bounded_hazard_ratio": "An arm had no events to compare, or too few for the adjustment, so "
    "the hazard ratio was computed as if it had up to half an event.",
    "flat_curve": "An arm's follow-up ended before the horizon, and its curve was continued flat.",
    "covariance_fallback": "The first structure of the covariance could not be fitted, so a later "
    "one of the spec's list was used.",
    "covariance_failed": "No structure of the covariance could be fitted, so the visits were taken "
    "as independent.",
    "bounded_ratio": "One side of the ratio had nothing to count, and was given a half.",
    "no_overdispersion": "The counts varied no more than Poisson's model allows, so it was used.",
}


@dataclass(frozen=True)
class ModelFrame:
    """The subjects of one analysis: first the trial, in shuffled order, then the external ones."""

    covariates: Floats
    """(subjects, p) the covariates, dummy coded and standardised; no intercept. p may be 0."""
    outcome: Floats
    """(subjects,) the analysed value of each subject."""
    trial_size: int
    binary: bool
    scale: float
    """The outcome's standard deviation, on which the tolerance for ties rests."""
    seed: int
    strata: Integers | None = None
    """(subjects,) stratum codes from 0, where allocation goes by stratum; -1 for no stratum."""
    units: Integers | None = None
    """(trial_size,) clusters or pairs, numbered from 0 in order of first appearance."""
    paired: bool = False
    """Whether `units` are pairs, which span the arms, and not clusters."""
    chances: Floats | None = None
    """(trial_size,) each subject's probability of treatment, in place of `strata`."""
    design_strata: Integers | None = None
    """(trial_size,) codes of the strata of any design, for `ancova`. They may have gaps."""
    score: Floats | None = None
    """(trial_size,) the prognostic score, in any unit, for `ancova`."""
    names: tuple[str, ...] = ()
    """(p,) in a frame of the trial alone, each column's covariate; empty for another arm."""
    levels: Integers | None = None
    """(p,) how many levels of each column's covariate occur; 0 if numeric."""
    by_visit: Flags | None = None
    """(p,) for `mmrm`: whether each column is crossed with the visit; by default all are."""
    whole: Outcome | None = None
    """The subjects' whole outcome, for an estimator that needs it in place of `outcome`."""
    offsets: Floats | None = None
    """(columns, trial_size) for imputation: amounts added to the completed outcomes, each row for a
    column of `Draws` or `Refits`. They stay with the subjects in every draw."""
    doses: Floats | None = None
    """For a trend, whose assignments are codes of arms from 0 for the control: each arm's dose
    above the lowest. The engines are given shares of the range of doses."""
    shift: float = 0.0
    """For `kaplan_meier`: the effect under test, which `draws` takes from row 0's estimate."""

    @property
    def stratum_codes(self) -> Integers:
        """(trial_size,) the `design_strata` without gaps; all 0 if there are none."""
        if self.design_strata is None:
            return np.zeros(self.trial_size, np.int64)
        return np.unique(self.design_strata, return_inverse=True)[1]

    @property
    def free_columns(self) -> Floats:
        """(columns, trial_size) the `chances` and `score`, standardised, if given and varying."""
        given = (column for column in (self.chances, self.score) if column is not None)
        varying = (column for column in given if column.std() > 1e-13 * abs(column.mean()))
        return np.reshape(
            [(column - column.mean()) / column.std() for column in varying], (-1, self.trial_size)
        )

    @property
    def clustered(self) -> bool:
        return self.units is not None and not self.paired

    @property
    def outcome_scale(self) -> float:
        """The scale of the `whole` outcome if it has its own, and otherwise `scale`."""
        return (self.whole and self.whole.scale) or self.scale

    def whole_as(self, kind: type[Whole]) -> Whole:
        """Return the `whole` outcome, which must be of the class `kind`."""
        if not isinstance(self.whole, kind):
            raise ValueError(f"this estimator needs the outcome as {kind.__name__}")
        return self.whole


@dataclass(frozen=True)
class Tuned:
    """The figures that choose the adaptive threshold: one value for each threshold of `GRID`."""

    estimates: Floats
    borrowed: Integers
    squared_bias: Floats
    variance: Floats


@dataclass(frozen=True)
class Fit:
    """The full analysis of one assignment.

    Ratios and their standard errors are on the log scale.
    """

    estimate: float
    se: float
    """The standard error: by formula, or else by bootstrap. A linear model's is the sandwich."""
    treated_mean: float | None
    control_mean: float | None
    """The control arm's mean. Both means are None if the estimator gives none for an arm."""
    threshold: float | None
    """The fixed or chosen threshold of conformal borrowing."""
    conformal_p: Floats | None
    """(external,) each external subject's conformal p-value."""
    borrowed: Flags
    """(external,) whether each external subject is borrowed."""
    weights: Floats
    """(external,) each external subject's weight in the estimate; 0 where not borrowed."""
    sampling_odds: Floats
    """(external,) the odds of being in the trial; NaN where not borrowed, or not used."""
    effective_borrowed: float
    fallbacks: Fallback
    """The degenerate cases met at any threshold of the analysis; resamples do not count."""
    tuned: Tuned | None = None
    penalty: float | None = None
    """The penalty that `ancova` chose: infinite if it left the covariates out."""
    z: float | None = None
    """The z-value of the usual test of no effect, where that is not Wald's: the log-rank test."""
    covariance: Floats | None = None
    """(visits, visits) the covariance that `mmrm` fitted.

    With a covariance by arm it is (2, visits, visits): the controls', then the treated subjects'.
    """
    structure: int | None = None
    """The covariance structure's position in the analysis's list; its length if none fitted."""
    df: float | None = None
    """The degrees of freedom of `se`, where the usual software refers it to Student's t."""
    limits: Callable[[float], tuple[float, float]] | None = None
    """A function from a two-sided alpha to the asymptotic confidence interval, if not Wald's."""
    details: dict[str, dict[str, float]] | None = None
    """Further figures of the estimator, by arm or by component and then by name."""

    @property
    def means(self) -> tuple[float, float]:
        """The treated and the control mean, for an estimator that has them."""
        assert self.treated_mean is not None and self.control_mean is not None
        return self.treated_mean, self.control_mean

    @property
    def column(self) -> int:
        """The column of `Draws` that holds this estimate."""
        return GRID.index(self.threshold) if self.tuned and self.threshold else 0


@dataclass(frozen=True)
class Draws:
    """The statistics of many assignments: a row each, and a column for each threshold.

    The columns are all of `GRID` for an adaptive threshold, or the `offsets` if there are any.
    Otherwise there is one column.
    """

    estimates: Floats
    """(assignments, columns) the estimates; if the estimator tests scores, effects on those."""
    statistics: Floats
    """(assignments, columns): the analysis's test statistic."""
    borrowed: Integers
    """(assignments, columns) the number of external subjects borrowed."""
    chosen: Integers
    """(assignments,) the column tuned on each row for the retuned test; else on row 0 for all."""
    fallbacks: Integers
    """(assignments,) `Fallback` bits, as in `Fit`."""


@dataclass(frozen=True)
class PValues:
    """The randomization test of row 0 of a `Draws`."""

    exact: dict[Alternative, float]
    tuned_once: dict[Alternative, float] | None
    """The p-values with an adaptive threshold held at row 0's choice. They are not exact."""
    statistics: dict[Alternative, Floats]
    """(assignments,) the statistic behind each exact p-value; large values speak against the
    null."""


@dataclass(frozen=True)
class Refits:
    """The analyses of resamples under conditional mean imputation.

    Values are NaN where a resample lacks an arm, or the arm is aliased.
    """

    estimates: Floats
    """(resamples, columns) the estimate of each resample."""
    covariances: Floats
    """The fitted covariance of each resample, shaped as `Fit.covariance`."""


class Routine(Protocol):
    """An analysis of a model frame. Each engine finds its own by the estimator's `routine`."""

    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None: ...

    def fit(self, treated: Flags, jobs: int, progress: Progress) -> Fit:
        """Analyse one assignment, as `Engine.fit` does."""

    def draws(self, assignments: Flags, jobs: int, progress: Progress, held: int | None) -> Draws:
        """Compute the statistic of each assignment, as `Engine.draws` does."""


class Engine(Protocol):
    """An implementation of the statistics: the module `regfrt.core` or `regfrt.reference`."""

    def fit(
        self,
        frame: ModelFrame,
        analysis: Analysis,
        treated: Flags,
        jobs: int = 1,
        progress: Progress = SILENT,
    ) -> Fit:
        """Analyse one assignment, `treated` of shape (trial_size,)."""

    def draws(
        self,
        frame: ModelFrame,
        analysis: Analysis,
        assignments: Flags,
        jobs: int = 1,
        progress: Progress = SILENT,
        held: int | None = None,
    ) -> Draws:
        """Compute the statistic of each row of `assignments` (assignments, trial_size).

        For the combined test, `held` is the column to report as chosen. It spares the bootstrap
        that tunes row 0, on which only `p_tuned_once` depends.
        """

    def refits(
        self, frame: ModelFrame, analysis: Analysis, treated: Flags, counts: Integers
    ) -> Refits:
        """Analyse one assignment with each subject `counts` (resamples, trial_size) times over."""

    def p_values(
        self, frame: ModelFrame, analysis: Analysis, draws: Draws, probabilities: Floats | None
    ) -> PValues:
        """Compute the p-values of row 0 among all rows, weighted by `probabilities` or equally."""
