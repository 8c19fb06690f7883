"""One analysis of one set of subjects: its estimate, and its test of any constant effect."""

from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, Literal, cast

import numpy as np

from regfrt.analysis.model_frame import with_outcome
from regfrt.engine import Draws, Engine, Fit, ModelFrame, PValues, Refits
from regfrt.errors import DataError
from regfrt.progress import SILENT, Progress
from regfrt.spec.analyses import Alternative, Analysis
from regfrt.support.arrays import Flags, Floats, Integers

EngineName = Literal["core", "reference"]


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
    """(assignments, trial_size) in dealing order; row 0 is the observed one."""
    probabilities: Floats | None = None
    engine: str = "core"
    jobs: int = 1
    progress: Progress = SILENT
    filled: Flags | None = None
    """(trial_size,) whose outcome is a stated value, on which treatment has no effect."""
    sources: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    """(external,) the position of each one's source in the spec."""
    rows: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    """(trial_size,) each one's position among all subjects."""
    kept: dict[str, Any] = field(default_factory=dict, init=False, repr=False)
    """What was costly to compute for the observed assignment."""

    def fit(self) -> Fit:
        """Analyse the observed assignment."""
        return engine_for(self.analysis, self.engine).fit(
            self.frame, self.analysis, self.assignments[0], self.jobs, self.progress
        )

    def refits(self, counts: Integers) -> Refits:
        """As `Engine.refits`, of the observed assignment."""
        engine = engine_for(self.analysis, self.engine)
        return engine.refits(self.frame, self.analysis, self.assignments[0], counts)

    def test(self, effect: float | None = None, held: int | None = None) -> tuple[Draws, PValues]:
        """Test that treatment adds `effect` (by default the analysis's null) to every outcome.

        `held` is as in `Engine.draws`.
        """
        frame = self.under(self.analysis.null if effect is None else effect)
        engine = engine_for(self.analysis, self.engine)
        draws = engine.draws(frame, self.analysis, self.assignments, self.jobs, self.progress, held)
        # A NaN would compare as less extreme than anything, and so make the p-value too small.
        if not np.isfinite(draws.statistics).all():
            raise DataError(
                f"Analysis {self.analysis.id!r} met a statistic that is not a finite number, so it "
                "has no p-value. Check the outcome and the covariates for values of extreme size."
            )
        return draws, engine.p_values(frame, self.analysis, draws, self.probabilities)

    def test_each_offset(self, side: Alternative) -> list[tuple[float, float]]:
        """The estimate and the p-value of each of the frame's `offsets`, from one pass."""
        draws, engine = self.test()[0], engine_for(self.analysis, self.engine)
        columns = (
            replace(draws, chosen=draws.chosen + at) for at in range(draws.estimates.shape[1])
        )
        tests = (
            engine.p_values(self.frame, self.analysis, one, self.probabilities) for one in columns
        )
        return list(
            zip(draws.estimates[0].tolist(), (test.exact[side] for test in tests), strict=True)
        )

    def test_null(self, fit: Fit) -> tuple[Draws, PValues]:
        """Test the analysis's null. If that is no effect, `fit` has tuned the same outcomes."""
        return self.test(held=None if self.analysis.null else fit.column)

    def under(self, effect: float) -> ModelFrame:
        """The outcomes that everyone would have had as a control, if treatment adds `effect`."""
        if not effect:
            return self.frame
        if self.analysis.estimator_traits.curves:  # Censored times cannot be shifted.
            return replace(self.frame, shift=effect)
        treated = self.assignments[0] if self.filled is None else self.assignments[0] & ~self.filled
        outcome = self.frame.outcome.copy()
        outcome[: self.frame.trial_size] -= effect * treated
        whole = self.frame.whole and self.frame.whole.less(effect * treated)
        return replace(with_outcome(self.frame, outcome), whole=whole)
