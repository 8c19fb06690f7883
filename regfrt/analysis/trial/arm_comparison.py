"""One analysis of one set of subjects: its estimate, and its test of any constant effect.

`ArmComparison` serves the estimators that the engines compute in full. Any other has a subclass in
its family's folder `fitting/`, which says what a draw compares and fits the usual software's model.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from inspect import getfile
from pathlib import Path
from pkgutil import iter_modules
from typing import ClassVar, Literal, Self, cast

import numpy as np

from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.analysis.trial.model_frame import with_outcome
from regfrt.data.outcome import Outcome
from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import Draws, Engine, Fallback, Fit, ModelFrame, PValues, Refits
from regfrt.errors import DataError
from regfrt.progress import SILENT, Progress
from regfrt.spec.analyses import Alternative, Analysis
from regfrt.spec.estimator import Estimator
from regfrt.support.arrays import Flags, Floats, Integers

EngineName = Literal["core", "reference"]

_NO_COMPARISON = Fallback.empty_arm | Fallback.aliased_arm


def engine_for(analysis: Analysis, name: str = "core") -> Engine:
    """The engine asked for, except that only the reference engine runs learners."""
    module = "reference" if analysis.models.uses_learners else name
    return cast(Engine, import_module(f"regfrt.{module}"))


@dataclass(frozen=True)
class ArmComparison:
    """An analysis with its subjects and the assignments to which it is referred."""

    frame: ModelFrame
    analysis: Analysis
    assignments: Flags
    """(assignments, trial_size) who is treated, in shuffled order; row 0 is as observed.

    For a trend it holds the codes of `Assignments.arms`.
    """
    probabilities: Floats | None = None
    engine: str = "core"
    jobs: int = 1
    progress: Progress = SILENT
    filled: Flags | None = None
    """(trial_size,) the subjects whose value no effect shifts, as `unshifted` flags them."""
    sources: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    """(external,) the position of each external subject's source in the spec."""
    rows: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    """(trial_size,) each trial subject's position among all subjects."""
    others: Flags | None = None
    """(trial_size,) with `all_arms`, the subjects of the arms outside the comparison. They count as
    untreated in every assignment, and the frame has a column for each of their arms."""
    _scored: list[ModelFrame] = field(default_factory=list, repr=False)
    """A cached frame, without and with its scores. Copies with other assignments share it."""

    serves: ClassVar[type[Estimator]] = Estimator
    """The estimator that this class computes, with any that extend it."""
    products_per_subject: ClassVar[float] = 4
    """A subject's share of the cost of a draw, apart from the covariates, in multiplications."""
    widest_se: ClassVar[float] = math.inf
    """The largest standard error, in units of `spread`, that sets the steps of an inversion."""

    def __post_init__(self) -> None:
        if type(self) is not (kind := comparison_class(self.analysis)):
            raise TypeError(f"{self.analysis.estimator} is computed by {kind.__name__}")

    @cached_property
    def estimator(self) -> Estimator:
        return estimator_of(self.analysis)

    @property
    def arms(self) -> tuple[Flags, Flags]:
        """(trial_size,) the treated subjects and the controls, as observed."""
        treated = self.assignments[0] > 0
        return treated, ~treated if self.others is None else ~(treated | self.others)

    @property
    def treatment(self) -> Floats:
        """(trial_size,) the observed values of the variable whose effect is estimated."""
        return self.assignments[0].astype(float)

    def of_its_own_arms(self) -> Self:
        """The observed comparison without the other arms that `all_arms` has added to it."""
        frame, rows = self.frame, np.logical_or(*self.arms)
        by_subject = (
            "covariates",
            "outcome",
            "strata",
            "chances",
            "design_strata",
            "score",
            "whole",
        )
        some = {name: own[rows] for name in by_subject if (own := getattr(frame, name)) is not None}
        frame = replace(frame, trial_size=int(rows.sum()), **some)
        return replace(
            self, frame=frame, assignments=self.assignments[:1, rows], filled=None, others=None
        )

    def errors_of_means(self, fit: Fit) -> tuple[float, float] | None:
        """The standard errors of the treated and the control mean, if the usual model has them."""
        return None

    def interaction(self, covariate: str) -> float | None:
        """The p-value of the model's own test that the effect varies with one of its factors."""
        return None

    @property
    def outside_the_engines(self) -> Literal["nothing", "error", "estimate"]:
        """Whether this class computes the standard error, or the scores and the whole estimate."""
        if self.estimator.in_draws() is not self.analysis:
            return "estimate"
        own = type(self).estimated, type(self).usual_wald
        return "nothing" if own == (ArmComparison.estimated, ArmComparison.usual_wald) else "error"

    def scores(self, frame: ModelFrame) -> Floats | None:
        """(subjects,) the numbers that a draw compares in place of the outcome, if any.

        They must not depend on the arms.
        """
        return None

    def estimated(self, fit: Fit) -> Fit:
        """Turn an engine's `fit` of two arms that can be compared into the usual software's."""
        return fit

    def usual_wald(self, fit: Fit) -> Wald | str | None:
        """The usual software's test, or why it has none; None if the reported `fit` gives it."""
        return None

    def why_rough(self, fit: Fit) -> str | None:
        """Why the reported `fit` shows its own approximation to be rough; continues "because"."""
        return None

    def notes(self) -> Iterator[str]:
        """Sentences on the rules for degenerate data that the usual model has applied."""
        yield from ()

    @staticmethod
    def unshifted(outcome: Outcome) -> Flags:
        """Flag the subjects from whose value an effect under test is not subtracted.

        A value stated for a missing outcome is not shifted. A composite value is part of the
        outcome, and is shifted with it.
        """
        return outcome.missing

    @staticmethod
    def spread_of(values: Floats, sd: float) -> float:
        """The size against which effects on `values` are judged: their standard deviation."""
        return sd

    @property
    def spread(self) -> float:
        return self.spread_of(self.frame.outcome, self.frame.scale)

    def fit(self) -> Fit:
        """An engine's analysis of the observed assignment."""
        frame, analysis = self.under(0), self.estimator.in_draws().for_an_engine()
        return engine_for(analysis, self.engine).fit(
            frame, analysis, self.assignments[0], self.jobs, self.progress
        )

    @cached_property
    def kept_fit(self) -> Fit:
        """The `fit`, computed once for a comparison that several analyses share."""
        return self.fit()

    def reported(self, fit: Fit) -> Fit:
        """Turn an engine's `fit` into the fit that the analysis's estimator reports."""
        return fit if fit.fallbacks & _NO_COMPARISON else self.estimated(fit)

    def refits(self, counts: Integers) -> Refits:
        """Analyse resamples of the observed assignment, as `Engine.refits` does."""
        engine = engine_for(self.analysis, self.engine)
        return engine.refits(self.frame, self.analysis.for_an_engine(), self.assignments[0], counts)

    def imputed_sets(self) -> Floats:
        """(sets, trial_size, visits of the estimand) the values after multiple imputation."""
        raise NotImplementedError

    def sets_without_a_fit(self) -> int:
        """The number of `imputed_sets` that fell back on the whole trial's covariance."""
        raise NotImplementedError

    def expected_without_the_arm(self) -> tuple[Floats, Floats]:
        """The means and standard deviations of missed values, each in the shape of an imputed set.

        They come from the imputation model without the arm, and so hold for every assignment.
        """
        raise NotImplementedError

    def test(self, effect: float | None = None, held: int | None = None) -> tuple[Draws, PValues]:
        """Test that treatment adds `effect` (by default the analysis's null) to every outcome.

        `held` is as in `Engine.draws`.
        """
        frame = self.under(self.analysis.null if effect is None else effect)
        draws = self.draws(frame, held)
        return draws, self.p_values(frame, draws)

    def p_values(self, frame: ModelFrame, draws: Draws) -> PValues:
        """Return the randomization p-values of the `draws` that were made on `frame`."""
        engine = engine_for(self.analysis, self.engine)
        return engine.p_values(frame, self.analysis.for_an_engine(), draws, self.probabilities)

    def draws(self, frame: ModelFrame | None = None, held: int | None = None) -> Draws:
        """The statistic of each assignment, on a `frame` from `under`: by default of no effect."""
        engine = engine_for(self.analysis, self.engine)
        analysis = self.estimator.in_draws().for_an_engine()
        draws = engine.draws(
            frame or self.under(0), analysis, self.assignments, self.jobs, self.progress, held
        )
        # A NaN would compare as less extreme than anything, and so make the p-value too small.
        if not np.isfinite(draws.statistics).all():
            raise DataError(
                f"Analysis {self.analysis.id!r} met a statistic that is not a finite number, so it "
                "has no p-value. Check the outcome and the covariates for values of extreme size."
            )
        return draws

    def test_each_offset(self, side: Alternative) -> list[tuple[float, float]]:
        """The estimate and the p-value of each of the frame's `offsets`, from one pass."""
        draws = self.test()[0]
        columns = (
            replace(draws, chosen=draws.chosen + at) for at in range(draws.estimates.shape[1])
        )
        tests = (self.p_values(self.frame, column) for column in columns)
        return list(
            zip(draws.estimates[0].tolist(), (test.exact[side] for test in tests), strict=True)
        )

    def test_null(self, fit: Fit) -> tuple[Draws, PValues]:
        """Test the analysis's null effect.

        If that is zero, the threshold tuned in `fit` is reused.
        """
        return self.test(held=None if self.analysis.null else fit.column)

    def under(self, effect: float) -> ModelFrame:
        """Return the frame that the engines analyse to test that treatment adds `effect`."""
        if effect:
            return self._with_scores(self.as_controls(effect))
        if not (self._scored and self._scored[0] is self.frame):
            self._scored[:] = self.frame, self._with_scores(self.frame)
        return self._scored[1]

    def _with_scores(self, frame: ModelFrame) -> ModelFrame:
        if (scores := self.scores(frame)) is None:
            return frame
        if not self.estimator.uses_covariates:
            frame = replace(frame, covariates=frame.covariates[:, :0])
        return with_outcome(frame, scores)

    def as_controls(self, effect: float) -> ModelFrame:
        """Return the frame with everyone's untreated outcome, if treatment adds `effect`."""
        treated = self.assignments[0] if self.filled is None else self.assignments[0] & ~self.filled
        outcome = self.frame.outcome.copy()
        outcome[: self.frame.trial_size] -= effect * treated
        whole = self.frame.whole and self.frame.whole.less(effect * treated)
        return replace(with_outcome(self.frame, outcome), whole=whole)


_CLASSES: dict[type[Estimator], type[ArmComparison]] = {}


def comparison_class(analysis: Analysis) -> type[ArmComparison]:
    """Find the class that computes an analysis's estimator, in the folder `fitting/` beside it."""
    if (estimator := type(estimator_of(analysis))) not in _CLASSES:
        family = estimator.__module__.rpartition(".")[0]
        for module in iter_modules([str(Path(getfile(estimator)).with_name("fitting"))]):
            import_module(f"{family}.fitting.{module.name}")
        known = [ArmComparison]
        for kind in known:
            known += kind.__subclasses__()
        own = {kind.serves: kind for kind in known if "serves" in vars(kind)}
        _CLASSES[estimator] = next(own[base] for base in estimator.__mro__ if base in own)
    return _CLASSES[estimator]
