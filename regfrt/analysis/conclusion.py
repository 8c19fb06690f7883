"""Which test decides an analysis, and its result where that is not the randomization test."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, assert_never

import numpy as np

from regfrt.analysis.asymptotics import LINKS, TwoProbabilities, normal_interval, normal_p
from regfrt.analysis.experiment import Experiment
from regfrt.analysis.means import Mean, arm_means, external_mean
from regfrt.analysis.trial import Trial
from regfrt.engine import Fallback, Fit
from regfrt.spec import Spec
from regfrt.spec.analyses import ALTERNATIVES, Alternative, Analysis
from regfrt.spec.variables import AtHorizon

_FEWEST_UNITS = 8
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

    @property
    def withheld(self) -> bool:
        return self.why_withheld is not None


def _withheld(why: str) -> ClosedForm:
    return ClosedForm(dict.fromkeys(ALTERNATIVES, 1.0), why_withheld=why)


@dataclass(frozen=True)
class Conclusion:
    experiment: Experiment
    """What an engine analyses: under a prior, the trial alone."""
    computed: Fit
    """The engine's fit of that."""
    fit: Fit
    """As it is reported: under a prior, the posterior's."""
    closed: ClosedForm | None
    """The test that decides, or None if that is `experiment.test`."""


def conclude(trial: Trial, analysis: Analysis, experiment: Experiment | None = None) -> Conclusion:
    """Estimate the effect and, unless that takes draws, test it.

    `experiment` is the analysis's own, unless one with other outcomes is given.
    """
    experiment = experiment or trial.experiment(analysis)
    test = trial.spec.basis_of(analysis).test
    if analysis.traits.prior:
        return _under_a_prior(trial, experiment, withheld=test == "withheld")
    fit, closed = experiment.fit(), None
    if test not in ("randomization", "withheld") and trial.ignores_allocation(experiment):
        # A randomization test would survive the bias. A test of the estimate does not.
        why = "the estimate ignores that the chance of treatment differs between subjects"
        return Conclusion(experiment, fit, fit, _withheld(why))
    match test:
        case "randomization":
            pass
        case "score":
            closed = _score_test(trial, experiment, fit)
        case "wald":
            closed = _wald_test(experiment, fit)
        case "bounded":
            closed = _under_a_bound(trial, experiment, fit)
        case "posterior" | "withheld":
            closed = _withheld(_BY_THE_PLAN)
        case _:
            assert_never(test)
    return Conclusion(experiment, fit, fit, closed)


def why_no_asymptotics(experiment: Experiment, fit: Fit) -> str | None:
    """The reason to withhold the standard error with its interval and p-value, if there is one."""
    why = _why_unreliable(experiment)
    if not why and _is_zero(experiment, fit):
        why = "the estimated standard error is zero"
    return why and f"The asymptotic standard error, interval and p-value are withheld: {why}."


def too_many_columns(analysis: Analysis, columns: int, trial_size: int) -> bool:
    """Whether the standard error's correction for fitted columns would more than double it."""
    return analysis.estimator_traits.outcome_model and 4 * columns > trial_size


def _is_zero(experiment: Experiment, fit: Fit) -> bool:
    return fit.se <= 1e-7 * experiment.problem.scale


def _why_unreliable(experiment: Experiment) -> str | None:
    problem, treated = experiment.problem, experiment.assignments[0]
    if problem.units is not None:
        kind = "pairs" if problem.paired else "clusters"
        arms = [len(np.unique(problem.units[arm])) for arm in (treated, ~treated)]
        if problem.units.max() + 1 < _FEWEST_UNITS or min(arms) < _FEWEST_UNITS // 2:
            return (
                f"they need at least {_FEWEST_UNITS} {kind}, and {_FEWEST_UNITS // 2} in each arm"
            )
    if min(treated.sum(), (~treated).sum()) < 2:
        return "an arm has one subject"
    if too_many_columns(experiment.analysis, problem.covariates.shape[1], problem.trial_size):
        return "the models have more than one column for every four trial subjects"
    return None


def _wald_test(experiment: Experiment, fit: Fit) -> ClosedForm:
    if why_no_asymptotics(experiment, fit):
        return _withheld(_NO_VARIANCE)
    excess = fit.estimate - experiment.analysis.null
    p_values = {side: normal_p(excess, fit.se, side) for side in ALTERNATIVES}
    return ClosedForm(p_values, lambda alpha: normal_interval(fit.estimate, fit.se, alpha))


def _alone(trial: Trial, analysis: Analysis) -> tuple[Experiment, Fit, tuple[Mean, Mean] | None]:
    """The analysis of the trial alone, and its two means if their variances can be relied on."""
    experiment = trial.experiment(analysis.trial_only())
    fit, problem = experiment.fit(), experiment.problem
    if _why_unreliable(experiment):
        return experiment, fit, None
    probability = trial.spec.endpoint_of(analysis).traits.probability
    means = arm_means(problem, experiment.assignments[0], fit, probability=probability)
    usable = min(mean.variance for mean in means) > (1e-7 * problem.scale) ** 2
    return experiment, fit, means if usable else None


def _under_a_bound(trial: Trial, experiment: Experiment, fit: Fit) -> ClosedForm:
    from regfrt.analysis.bounded import TwoTests

    analysis, problem, inference = experiment.analysis, experiment.problem, trial.spec.inference
    if (means := _alone(trial, analysis)[2]) is None or _why_unreliable(experiment):
        return _withheld(_NO_VARIANCE)
    test, bound = TwoTests.of(*means, fit, problem.trial_size), analysis.bias_bound or 0.0

    def details() -> dict[str, Any]:
        gap, probability = None, trial.spec.endpoint_of(analysis).traits.probability
        if fit.borrowed.any() and isinstance(
            theirs := external_mean(problem, fit.borrowed, probability=probability), Mean
        ):
            gap = theirs.value - means[1].value, math.sqrt(theirs.variance + means[1].variance)
        return {"bounded": test.result(analysis.null, bound, inference, gap)}

    p_values = {side: test.p_value(analysis.null, bound, side) for side in ALTERNATIVES}
    return ClosedForm(p_values, lambda alpha: test.interval(bound, alpha), details)


def source_means(spec: Spec, pooled: Experiment) -> dict[str, Mean | str]:
    """Each source's mean at the trial's covariates, or why it has none."""
    probability = spec.endpoint_of(pooled.analysis).traits.probability
    return {
        source.name: external_mean(
            pooled.problem, pooled.sources == position, probability=probability
        )
        for position, source in enumerate(spec.data.external)
    }


def _under_a_prior(trial: Trial, pooled: Experiment, *, withheld: bool) -> Conclusion:
    from regfrt.analysis.posterior import RobustModel

    analysis, spec = pooled.analysis, trial.spec
    alone, computed, means = _alone(trial, analysis)
    found = source_means(spec, pooled)
    sources = {name: mean for name, mean in found.items() if isinstance(mean, Mean)}
    used = np.array([name in sources for name in found])[pooled.sources]
    blank = np.full(len(used), np.nan)
    fit = replace(computed, borrowed=used, weights=blank, sampling_odds=blank)
    if withheld or means is None or not sources or (prior := analysis.prior) is None:
        why = _NO_VARIANCE if sources else "no external source can enter the prior"
        closed = _withheld(_BY_THE_PLAN if withheld else why)
        return Conclusion(alone, computed, replace(fit, borrowed=np.zeros_like(used)), closed)
    controls = int((~alone.assignments[0]).sum())
    model = RobustModel(*means, controls, sources, prior.weight, prior.heterogeneity)
    estimate, se = model.moments()
    fit = replace(fit, estimate=estimate, se=se, control_mean=fit.treated_mean - estimate)
    closed = ClosedForm(
        model.p_values(analysis.null),
        model.interval,
        lambda: {"posterior": model.result(analysis.null, spec.inference.two_sided_alpha)},
    )
    return Conclusion(
        alone, computed, replace(fit, effective_borrowed=model.prior_subjects()), closed
    )


def _score_test(trial: Trial, experiment: Experiment, fit: Fit) -> ClosedForm:
    analysis = experiment.analysis
    treated, control = _informative_sizes(trial, analysis)
    means = risks = (min(max(fit.treated_mean, 0), 1), min(max(fit.control_mean, 0), 1))
    if not analysis.is_ratio:  # An adjusted mean can lie just outside, where a ratio has no value.
        means = (fit.treated_mean, fit.control_mean)
    test = TwoProbabilities(
        LINKS[str(analysis.measure)], means, (treated, control + fit.effective_borrowed)
    )
    # At a probability of 0 or 1 the data cannot say how the variance differs from the binomial one.
    inside = [1e-9 < mean < 1 - 1e-9 for mean in means]
    measurable = not _is_zero(experiment, fit) and (all if analysis.is_ratio else any)(inside)
    measurable &= Fallback.bounded_risk not in fit.fallbacks
    clustered = experiment.problem.units is not None and not experiment.problem.paired
    if _why_unreliable(experiment) or min(treated, control) < 2 or (clustered and not measurable):
        return _withheld(_NO_VARIANCE)
    if measurable:
        design_effect = fit.se**2 / test.binomial_variance(risks)
        # With few events, a gain from the covariates is more likely an overfit.
        rarest = min(min(risk, 1 - risk) * n for risk, n in zip(risks, test.sizes, strict=True))
        test = replace(test, design_effect=max(design_effect, float(rarest < _FEWEST_EVENTS)))
    z = test.z(analysis.null)
    return ClosedForm({side: normal_p(z, 1, side) for side in ALTERNATIVES}, test.interval)


def _informative_sizes(trial: Trial, analysis: Analysis) -> list[int]:
    """In each arm, the subjects whose state at the end is known."""
    subjects, endpoint = trial.subjects, trial.spec.endpoint_of(analysis)
    known = subjects.used(trial.spec, analysis)
    if isinstance(endpoint, AtHorizon):
        known &= ~subjects.follow_up[str(analysis.endpoint)].censored_before(endpoint.horizon)
    return [int((known & arm).sum()) for arm in subjects.arms.values()]
