"""Which test decides an analysis, and its result where that is not the randomization test."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, assert_never

import numpy as np

from regfrt.analysis.approximation import Wald, by_units, is_zero, wald, why_unreliable
from regfrt.analysis.arm_comparison import ArmComparison
from regfrt.analysis.asymptotics import LINKS, TwoProbabilities
from regfrt.analysis.diagnostics import diagnose
from regfrt.analysis.hybrid_trial import HybridTrial
from regfrt.analysis.means import Mean, arm_means, external_mean
from regfrt.engine import Fallback, Fit
from regfrt.spec import Spec
from regfrt.spec.analyses import ALTERNATIVES, Alternative, Analysis

_FEWEST_EVENTS = 10
_BY_THE_PLAN = "the plan cannot be tested"
_NO_VARIANCE = "the trial has too few subjects, or too little variation, for a standard error"


@dataclass(frozen=True)
class ClosedForm:
    """A test that needs no draws."""

    p_values: dict[Alternative, float]
    interval: Callable[[float], tuple[float, float] | None] = lambda alpha: None
    """Gives the effects not rejected at a two-sided level, a ratio's on the log scale."""
    details: Callable[[], dict[str, Any]] = dict
    """Gives the fields of the result that only this test has."""
    why_withheld: str | None = None
    """To follow "because"."""
    df: float | None = None
    """Of the t distribution to which it refers, if to one."""

    @property
    def withheld(self) -> bool:
        return self.why_withheld is not None


def _withheld(why: str) -> ClosedForm:
    return ClosedForm(dict.fromkeys(ALTERNATIVES, 1.0), why_withheld=why)


@dataclass(frozen=True)
class Conclusion:
    comparison: ArmComparison
    """What an engine analyses: under a prior, the trial alone."""
    computed: Fit
    """The engine's fit of that."""
    fit: Fit
    """As it is reported: under a prior the posterior's, and under a bound the standardised one."""
    closed: ClosedForm | None
    """The test that decides, or None if that is `comparison.test`."""
    alone: tuple[ArmComparison, Fit] | None = None
    """Under a bias bound or a prior: the trial alone, as far as it was analysed on the way."""

    @cached_property
    def wald(self) -> Wald | str:
        """The estimate's own approximation, or why it is withheld."""
        return wald(self.comparison, self.fit)

    def interval(self, alpha: float) -> tuple[float, float] | None:
        """The asymptotic one: a test without draws has its own, so that the two agree."""
        if self.closed:
            return self.closed.interval(alpha)
        return self.wald.interval(alpha) if isinstance(self.wald, Wald) else None


def conclude(
    trial: HybridTrial,
    analysis: Analysis,
    comparison: ArmComparison | None = None,
    fit: Fit | None = None,
) -> Conclusion:
    """Estimate the effect and, unless that takes draws, test it.

    `comparison` is the analysis's own, unless one with other outcomes is given. `fit` is its
    fit, if that is known already.
    """
    comparison = comparison or trial.comparison(analysis)
    test = trial.spec.validity_of(analysis).test
    if analysis.traits.prior:
        return _under_a_prior(trial, comparison, withheld=test == "withheld")
    fit, closed = fit or comparison.fit(), None
    if test not in ("randomization", "withheld") and trial.ignores_allocation(comparison):
        # A randomization test would survive the bias. A test of the estimate does not.
        why = "the estimate ignores that the chance of treatment differs between subjects"
        return Conclusion(comparison, fit, fit, _withheld(why))
    if test != "withheld" and (
        unsupported := diagnose(trial.spec, trial.subjects, analysis).why_unsupported()
    ):
        return Conclusion(comparison, fit, fit, _withheld(unsupported))
    match test:
        case "randomization":
            pass
        case "score":
            closed = _score_test(trial, comparison, fit)
        case "wald":
            closed = _wald_test(comparison, fit)
        case "rubin":
            reported = fit
            if isinstance(pooled := wald(comparison, fit), Wald) and pooled.means:
                treated, control = pooled.means
                reported = replace(
                    fit, estimate=pooled.estimate, treated_mean=treated, control_mean=control
                )
            return Conclusion(comparison, fit, reported, _wald_test(comparison, fit))
        case "bounded":
            return _under_a_bound(trial, comparison, fit)
        case "posterior" | "withheld":
            closed = _withheld(_BY_THE_PLAN)
        case _:
            assert_never(test)
    return Conclusion(comparison, fit, fit, closed)


def _wald_test(comparison: ArmComparison, fit: Fit) -> ClosedForm:
    if not isinstance(test := wald(comparison, fit), Wald):
        return _withheld(_NO_VARIANCE)
    p_values = {side: test.p_value(comparison.analysis.null, side) for side in ALTERNATIVES}
    return ClosedForm(p_values, test.interval, df=test.df)


def _alone(
    trial: HybridTrial, analysis: Analysis
) -> tuple[ArmComparison, Fit, tuple[Mean, Mean] | None]:
    """The analysis of the trial alone, and its two means if their variances can be relied on."""
    comparison = trial.comparison(analysis.trial_only())
    fit, frame = comparison.fit(), comparison.frame
    if why_unreliable(comparison):
        return comparison, fit, None
    probability = trial.spec.endpoint_of(analysis).probability
    means = arm_means(frame, comparison.assignments[0], fit, probability=probability)
    usable = min(mean.variance for mean in means) > (1e-7 * frame.scale) ** 2
    return comparison, fit, means if usable else None


def _under_a_bound(trial: HybridTrial, comparison: ArmComparison, full: Fit) -> Conclusion:
    from regfrt.analysis.bounded import External, TwoTests

    analysis, frame = comparison.analysis, comparison.frame
    inference = trial.spec.inference_of(analysis)
    alone, computed, means = _alone(trial, analysis)
    if means is None or why_unreliable(comparison):
        return Conclusion(comparison, full, full, _withheld(_NO_VARIANCE))
    external, gap, size = None, None, frame.trial_size
    if full.borrowed.any():
        probability = trial.spec.endpoint_of(analysis).probability
        theirs = external_mean(frame, full.borrowed, probability=probability)
        if isinstance(theirs, Mean):
            gap = theirs.value - means[1].value, math.sqrt(theirs.variance + means[1].variance)
        if not frame.covariates.shape[1]:
            external = External.pooled(*means, full, size)
        elif isinstance(theirs, Mean):
            external = External.standardised(*means, theirs, full, size)
        else:
            why = f"the external data cannot be taken to the trial's covariates: {theirs}"
            return Conclusion(comparison, full, full, _withheld(why))
    test, bound, fit = TwoTests.of(*means, external), analysis.bias_bound or 0.0, full
    if external and frame.covariates.shape[1] and isinstance(theirs, Mean):
        controls, share = len(means[1].weights), external.share
        squares = (1 - share) ** 2 / controls + share**2 * (theirs.weights @ theirs.weights)
        fit = replace(
            full,
            estimate=test.full.estimate,
            se=test.full.se,
            treated_mean=means[0].value,
            control_mean=means[0].value - test.full.estimate,
            weights=size * share * theirs.weights,
            effective_borrowed=max(float(1 / squares) - controls, 0.0),
        )
    closed = ClosedForm(
        {side: test.p_value(analysis.null, bound, side) for side in ALTERNATIVES},
        lambda alpha: test.interval(bound, alpha),
        lambda: {"bounded": test.result(analysis.null, bound, inference, gap)},
    )
    return Conclusion(comparison, full, fit, closed, (alone, computed))


def source_means(spec: Spec, pooled: ArmComparison) -> dict[str, Mean | str]:
    """Each source's mean at the trial's covariates, or why it has none."""
    probability = spec.endpoint_of(pooled.analysis).probability
    return {
        source.name: external_mean(
            pooled.frame, pooled.sources == position, probability=probability
        )
        for position, source in enumerate(spec.data.external)
    }


def _under_a_prior(trial: HybridTrial, pooled: ArmComparison, *, withheld: bool) -> Conclusion:
    from regfrt.analysis.posterior import RobustModel

    analysis, spec = pooled.analysis, trial.spec
    alone, computed, means = _alone(trial, analysis)
    found = source_means(spec, pooled)
    sources = {name: mean for name, mean in found.items() if isinstance(mean, Mean)}
    used = np.array([name in sources for name in found])[pooled.sources]
    blank = np.full(len(used), np.nan)
    fit = replace(computed, borrowed=used, weights=blank, sampling_odds=blank)
    why = (
        diagnose(trial.spec, trial.subjects, analysis).why_unsupported()
        if sources
        else "no external source can enter the prior"
    )
    if withheld or why or means is None or (prior := analysis.prior) is None:
        closed = _withheld(_BY_THE_PLAN if withheld else why or _NO_VARIANCE)
        return Conclusion(alone, computed, replace(fit, borrowed=np.zeros_like(used)), closed)
    controls = int((~alone.assignments[0]).sum())
    model = RobustModel(*means, controls, sources, prior.weight, prior.heterogeneity)
    estimate, se = model.moments()
    fit = replace(fit, estimate=estimate, se=se, control_mean=fit.means[0] - estimate)
    closed = ClosedForm(
        model.p_values(analysis.null),
        model.interval,
        lambda: {
            "posterior": model.result(analysis.null, spec.inference_of(analysis).two_sided_alpha)
        },
    )
    return Conclusion(
        alone,
        computed,
        replace(fit, effective_borrowed=model.prior_subjects()),
        closed,
        (alone, computed),
    )


def _score_test(trial: HybridTrial, comparison: ArmComparison, fit: Fit) -> ClosedForm:
    analysis = comparison.analysis
    treated, control = trial.subjects.informative(trial.spec, analysis)
    if why_unreliable(comparison) or min(treated, control) < 2:
        return _withheld(_NO_VARIANCE)
    means = risks = (min(max(fit.means[0], 0), 1), min(max(fit.means[1], 0), 1))
    if not analysis.is_ratio:  # An adjusted mean can lie just outside, where a ratio has no value.
        means = fit.means
    sizes, (factor, df) = (treated, control + fit.effective_borrowed), by_units(comparison)
    test = TwoProbabilities(LINKS[str(analysis.measure)], means, sizes, df=df)
    # At a probability of 0 or 1 the data cannot say how the variance differs from the binomial one.
    inside = [1e-9 < mean < 1 - 1e-9 for mean in means]
    measurable = not is_zero(comparison, fit) and (all if analysis.is_ratio else any)(inside)
    measurable &= Fallback.bounded_risk not in fit.fallbacks
    if comparison.frame.units is not None and not (comparison.frame.paired or measurable):
        return _withheld(_NO_VARIANCE)
    if measurable:
        design_effect = factor * fit.se**2 / test.binomial_variance(risks)
        # With few events, a gain from the covariates is more likely an overfit.
        rarest = min(min(risk, 1 - risk) * n for risk, n in zip(risks, test.sizes, strict=True))
        test = replace(test, design_effect=max(design_effect, float(rarest < _FEWEST_EVENTS)))
    p_values = {side: test.p_value(analysis.null, side) for side in ALTERNATIVES}
    return ClosedForm(p_values, test.interval, df=df)
