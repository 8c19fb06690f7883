"""Which test decides an analysis, and its result where that is not the randomization test."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import assert_never

import numpy as np

from regfrt.analysis.asymptotics import LINKS, TwoProbabilities, normal_p
from regfrt.analysis.experiment import Experiment
from regfrt.analysis.trial import Trial
from regfrt.engine import Fallback, Fit
from regfrt.spec.analyses import ALTERNATIVES, Alternative, Analysis
from regfrt.spec.variables import TimeToEvent

_FEWEST_UNITS = 8
_FEWEST_EVENTS = 10


@dataclass(frozen=True)
class ClosedForm:
    """A test that needs no draws."""

    p_values: dict[Alternative, float]
    interval: Callable[[float], tuple[float, float]] | None = None
    """Gives the effects not rejected at a two-sided level, a ratio's on the log scale."""
    withheld: bool = False


WITHHELD = ClosedForm(dict.fromkeys(ALTERNATIVES, 1.0), withheld=True)


def closed_form(trial: Trial, experiment: Experiment, fit: Fit) -> ClosedForm | None:
    """The test that decides, or None if that is `experiment.test`."""
    test = trial.spec.basis_of(experiment.analysis).test
    match test:
        case "randomization":
            return None
        case "score":
            return _score_test(trial, experiment, fit)
        case "withheld":
            return WITHHELD
    assert_never(test)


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


def _score_test(trial: Trial, experiment: Experiment, fit: Fit) -> ClosedForm:
    analysis = experiment.analysis
    treated, control = _informative_sizes(trial, analysis)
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
        return WITHHELD
    if measurable:
        risks = (min(max(means[0], 0), 1), min(max(means[1], 0), 1))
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
    if isinstance(endpoint, TimeToEvent):
        known &= ~subjects.follow_up[str(analysis.endpoint)].censored_before(endpoint.horizon)
    return [int((known & arm).sum()) for arm in subjects.arms.values()]
