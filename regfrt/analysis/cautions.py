"""What the reader of a result must not miss, in words."""

from collections.abc import Iterator

import numpy as np

from regfrt.analysis.interval import rejects
from regfrt.analysis.subjects import Study
from regfrt.analysis.testing import Experiment, two_sided_alpha
from regfrt.engine import Fit, Floats, PValues
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import Analysis, Inference
from regfrt.spec.variables import TimeToEvent

_FEWEST_UNITS = 8


def why_no_asymptotics(experiment: Experiment, fit: Fit) -> str | None:
    """The reason to withhold the standard error with its interval and p-value, if there is one."""
    problem, treated = experiment.problem, experiment.assignments[0]
    withheld = "The asymptotic standard error, interval and p-value are withheld: "
    if problem.units is not None:
        kind = "pairs" if problem.paired else "clusters"
        arms = [len(np.unique(problem.units[arm])) for arm in (treated, ~treated)]
        if problem.units.max() + 1 < _FEWEST_UNITS or min(arms) < _FEWEST_UNITS // 2:
            return (
                f"{withheld}they need at least {_FEWEST_UNITS} {kind}, "
                f"and {_FEWEST_UNITS // 2} in each arm."
            )
    if min(treated.sum(), (~treated).sum()) < 2:
        return f"{withheld}an arm has one subject."
    if fit.se <= 1e-7 * problem.scale:
        return f"{withheld}the estimated standard error is zero."
    return None


def warnings(
    study: Study,
    experiment: Experiment,
    result: AnalysisResult,
    p_values: PValues,
    fit: Fit,
    trial_only: Fit | None,
) -> Iterator[str]:
    inference = study.spec.inference
    if trial_only and fit.borrowed.any():
        yield from _far_from_the_trial(experiment, fit, trial_only)
    yield from _sides_disagree(result, inference, fit.estimate >= experiment.analysis.null_effect)
    statistics = p_values.statistics[inference.alternative]
    yield from _too_few_draws(statistics, experiment.probabilities, result, inference.alpha)
    yield from _confounded_by_strata(experiment, adjusted=bool(study.strata_covariates()))
    yield from _short_follow_up(study, experiment.analysis)


def _far_from_the_trial(experiment: Experiment, fit: Fit, trial_only: Fit) -> Iterator[str]:
    gap = abs(fit.estimate - trial_only.estimate)
    if gap > trial_only.se > 1e-7 * experiment.problem.scale:
        before, after = (_figure(experiment, one.estimate) for one in (trial_only, fit))
        other_cause = "" if experiment.analysis.estimator == "aipw" else ", or the estimators may"
        yield (
            f"Borrowing moves the estimate from {before} (trial only, AIPW) to {after}, by "
            f"{gap / trial_only.se:.1f} standard errors of the trial-only estimate. The borrowed "
            f"controls may differ from the trial's{other_cause}."
        )


def _figure(experiment: Experiment, effect: float) -> str:
    value = experiment.analysis.reported(effect)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def _sides_disagree(result: AnalysisResult, inference: Inference, upwards: bool) -> Iterator[str]:
    alpha = two_sided_alpha(inference)
    two_sided = rejects(result.p_exact_two_sided, alpha)
    if not two_sided:
        upwards = result.p_exact_greater <= result.p_exact_less
    side, p = ("greater", result.p_exact_greater) if upwards else ("less", result.p_exact_less)
    if two_sided != rejects(p, alpha / 2):
        first, second = ("rejects", "does not") if two_sided else ("does not reject", "does")
        yield (
            f"The two-sided and one-sided conclusions differ: the two-sided exact test {first} at "
            f"{alpha:g} (p = {result.p_exact_two_sided:.3g}), but the one-sided test for "
            f'"{side}" {second} at {alpha / 2:g} (p = {p:.3g}).'
        )


def _too_few_draws(
    statistics: Floats, chances: Floats | None, result: AnalysisResult, alpha: float
) -> Iterator[str]:
    # Mirror images tie in a two-sided test, and so do draws that differ outside a subgroup only.
    most_extreme = np.isclose(statistics, statistics.max(), rtol=1e-9, atol=0)
    smallest = float(np.average(most_extreme, weights=chances))
    if not rejects(smallest, alpha):
        yield (
            f"The test could not have rejected at {alpha:g}: with these assignments no p-value "
            f"can be below {smallest:.3g}."
        )
    elif (
        result.p_exact_interval and result.p_exact_interval[0] < alpha < result.p_exact_interval[1]
    ):
        yield (
            f"The Monte Carlo interval of the exact p-value includes {alpha:g}. The test is valid "
            "as it stands, but another seed could lead to the other conclusion."
        )


def _confounded_by_strata(experiment: Experiment, *, adjusted: bool) -> Iterator[str]:
    """`adjusted`: the strata are among the covariates."""
    problem, analysis = experiment.problem, experiment.analysis
    weighted_by_stratum = analysis.borrowing == "none" and analysis.estimator != "outcome_model"
    accounted_for = analysis.estimator != "difference_in_means" and (
        adjusted or weighted_by_stratum
    )
    if problem.strata is None or accounted_for:
        return
    _, strata = np.unique(problem.strata[: problem.trial_size], return_inverse=True)
    # Averaged over the draws, so that an unfinished block is not taken for unequal allocation.
    chances = experiment.assignments.mean(axis=0)
    shares = np.bincount(strata, chances) / np.bincount(strata)
    if np.abs(shares[strata] - chances.mean()).mean() > 0.05:
        yield (
            "The share treated differs between strata, and this estimate is not adjusted for "
            "them, so it may be biased. The exact test is valid. AIPW with the strata among the "
            "covariates avoids the bias."
        )


def _short_follow_up(study: Study, analysis: Analysis) -> Iterator[str]:
    endpoint = study.spec.endpoint_of(analysis)
    if not isinstance(endpoint, TimeToEvent):
        return
    follow_up, chosen = study.data.follow_up[str(analysis.endpoint)], study.in_subgroup(analysis)
    for arm in ("treated", "control"):
        subjects = follow_up[chosen & study.in_group(arm)]
        last = subjects["time"].max()
        if last < endpoint.horizon and not subjects["event"][subjects["time"] == last].all():
            yield (
                f"Follow-up in the {arm} arm ends at {last:.4g}, before the horizon of "
                f"{endpoint.horizon:g}. The data say nothing of survival after that time, so the "
                "estimate is an extrapolation."
            )
