"""One analysis of one set of subjects: its estimate, and its test of any constant effect."""

import math
from dataclasses import dataclass
from importlib import import_module
from statistics import NormalDist
from typing import Literal, cast

import numpy as np

from regfrt.analysis.problem import with_outcome
from regfrt.engine import Draws, Engine, Fit, Flags, Floats, Problem, PValues
from regfrt.errors import DataError
from regfrt.progress import SILENT, Progress
from regfrt.spec.analyses import Alternative, Analysis, Inference

EngineName = Literal["core", "reference"]


def engine_for(analysis: Analysis, name: str = "core") -> Engine:
    """The engine asked for, except that only the reference engine runs learners."""
    module = "reference" if analysis.models.uses_learners else name
    return cast(Engine, import_module(f"regfrt.{module}"))


@dataclass(frozen=True)
class Experiment:
    """An analysis with its subjects and the assignments to which it is referred."""

    problem: Problem
    analysis: Analysis
    assignments: Flags
    """(assignments, trial_size) in dealing order; row 0 is the observed one."""
    probabilities: Floats | None = None
    engine: str = "core"
    jobs: int = 1
    progress: Progress = SILENT

    def fit(self) -> Fit:
        """Analyse the observed assignment."""
        return engine_for(self.analysis, self.engine).fit(
            self.problem, self.analysis, self.assignments[0], self.jobs, self.progress
        )

    def test(self, effect: float | None = None, held: int | None = None) -> tuple[Draws, PValues]:
        """Test that treatment adds `effect` (by default the analysis's null) to every outcome.

        `held` is as in `Engine.draws`.
        """
        effect = self.analysis.null_effect if effect is None else effect
        problem = self.problem
        if effect:
            outcome = problem.outcome.copy()
            outcome[: problem.trial_size] -= effect * self.assignments[0]
            problem = with_outcome(problem, outcome)
        engine = engine_for(self.analysis, self.engine)
        draws = engine.draws(
            problem, self.analysis, self.assignments, self.jobs, self.progress, held
        )
        # A NaN would compare as less extreme than anything, and so make the p-value too small.
        if not np.isfinite(draws.statistics).all():
            raise DataError(
                f"Analysis {self.analysis.id!r} met a statistic that is not a finite number, so it "
                "has no p-value. Check the outcome and the covariates for values of extreme size."
            )
        return draws, engine.p_values(problem, self.analysis, draws, self.probabilities)

    def test_null(self, fit: Fit) -> tuple[Draws, PValues]:
        """Test the analysis's null. If that is no effect, `fit` has tuned the same outcomes."""
        return self.test(held=None if self.analysis.null_effect else fit.column)


def two_sided_alpha(inference: Inference) -> float:
    """The level of the two-sided test or interval that goes with the spec's test."""
    return inference.alpha if inference.alternative == "two_sided" else 2 * inference.alpha


def normal_p(difference: float, se: float, alternative: Alternative) -> float:
    """The asymptotic p-value of an estimate that lies `difference` above its null value."""
    z = difference / se / math.sqrt(2)
    if alternative == "two_sided":
        return math.erfc(abs(z))
    return math.erfc(z if alternative == "greater" else -z) / 2


def normal_interval(estimate: float, se: float, alpha: float) -> tuple[float, float]:
    """The asymptotic two-sided interval of level 1 - alpha."""
    margin = NormalDist().inv_cdf(1 - alpha / 2) * se
    return estimate - margin, estimate + margin


def monte_carlo_interval(p: float, draws: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for the p-value that all assignments would give."""
    from scipy.special import betaincinv

    count = round(p * (draws + 1)) - 1
    lower = betaincinv(count, draws - count + 1, 0.025) if count else 0.0
    upper = betaincinv(count + 1, draws - count, 0.975) if count < draws else 1.0
    return float(lower), float(upper)
