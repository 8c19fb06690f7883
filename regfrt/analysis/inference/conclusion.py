"""An analysis's estimate with the test that decides it, and the base of the classes that do so."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from regfrt.analysis.checks.cautions import unbalanced
from regfrt.analysis.estimation.approximation import wald
from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.engine import Fit
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import ALTERNATIVES, Alternative, Analysis
from regfrt.spec.guarantee import Caution

NO_VARIANCE = "the trial has too few subjects, or too little variation, for a standard error"


@dataclass(frozen=True)
class ClosedForm:
    """A test that needs no draws."""

    p_values: dict[Alternative, float]
    interval: Callable[[float], tuple[float, float] | None] = lambda alpha: None
    """A function from a two-sided alpha to the effects not rejected; ratios as logarithms."""
    details: Callable[[], dict[str, Any]] = dict
    """A function that gives the fields of the result that only this test has."""
    why_withheld: str | None = None
    """Why the conclusion is withheld, if it is, as a clause to follow "because"."""
    df: float | None = None
    """The degrees of freedom, if the test refers to a t distribution."""
    normal: bool = True
    """Whether the test rests on a normal approximation."""

    @property
    def withheld(self) -> bool:
        return self.why_withheld is not None

    @classmethod
    def withholding(cls, why: str) -> Self:
        return cls(dict.fromkeys(ALTERNATIVES, 1.0), why_withheld=why)


@dataclass(frozen=True)
class Conclusion:
    """An analysis's estimate and, unless that takes draws, the test that decides."""

    comparison: ArmComparison
    """The comparison that an engine analyses: under a prior, the trial alone."""
    computed: Fit
    """The engine's fit of `comparison`."""
    fit: Fit
    """The reported fit: under a prior the posterior's, and under a bound the standardised one."""
    closed: ClosedForm | None
    """The test that decides, or None if that is `comparison.test`."""
    alone: tuple[ArmComparison, Fit] | None = None
    """The trial-only comparison and its fit, if a bias bound or a prior has needed them."""
    se: float | None = None
    """The estimate's standard error, where that is not for the `comparison`'s estimator to give."""

    @cached_property
    def wald(self) -> Wald | str:
        """The estimate with its standard error and degrees of freedom, or why it has none."""
        return Wald(self.fit.estimate, self.se) if self.se else wald(self.comparison, self.fit)

    @property
    def withheld(self) -> bool:
        return bool(self.closed and self.closed.withheld)

    def interval(self, alpha: float) -> tuple[float, float] | None:
        """The asymptotic confidence interval. A test without draws gives its own, so both agree."""
        if self.closed:
            return self.closed.interval(alpha)
        return self.wald.interval(alpha) if isinstance(self.wald, Wald) else None


@dataclass(frozen=True)
class Decider:
    """Computes the test that decides one analysis. This base class is the randomization test.

    That takes draws, which `ArmComparison.test` makes, so it has no closed form.
    """

    trial: HybridTrial
    analysis: Analysis

    def closed_form(self, comparison: ArmComparison, fit: Fit) -> ClosedForm | None:
        """The test of the reported `fit`, or None if it takes draws."""
        return None

    def conclude(self, comparison: ArmComparison, computed: Fit | None) -> Conclusion:
        """Estimate the effect and test it. `computed` is the engine's fit, if that is known."""
        computed = computed or comparison.fit()
        fit, why = comparison.reported(computed), self.why_withheld(comparison)
        closed = ClosedForm.withholding(why) if why else self.closed_form(comparison, fit)
        return Conclusion(comparison, computed, fit, closed)

    def why_withheld(self, comparison: ArmComparison) -> str | None:
        """Why the plan or the data allow no conclusion, if so; continues "because"."""
        if (planned := self.trial.spec.validity_of(self.analysis)).withheld:
            return "the plan cannot be tested"
        if not planned.redraws and self.trial.ignores_allocation(comparison):
            # A randomization test would survive the bias. A test of the estimate does not.
            return "the estimate ignores that the probability of treatment differs between subjects"
        return self.trial.diagnostics(self.analysis).why_unsupported()

    def about_the_sources(self, pooled: ArmComparison) -> Iterator[Caution]:
        """Warn where the covariates of the external controls are unlike the trial's."""
        return unbalanced(self.trial, pooled, np.ones(len(pooled.sources), bool))

    def conflicts(self, alone: ArmComparison, result: AnalysisResult) -> Iterator[Caution]:
        """Warn if the estimate and this test conflict, other than through draws."""
        yield from ()

    def about_the_assumption(
        self, alone: ArmComparison, result: AnalysisResult
    ) -> Iterator[Caution]:
        """Warn if the data speak against what this test assumes of the external controls."""
        yield from ()
