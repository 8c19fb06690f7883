"""The warnings about an analysis's design, estimate and draws."""

from collections.abc import Iterator

import numpy as np

from regfrt.analysis.external.standardization import balance, imbalance, why_extrapolated
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.engine import Draws, Fit, PValues
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import Inference
from regfrt.spec.guarantee import Caution
from regfrt.support.arrays import Flags, Floats
from regfrt.support.numbers import rejects, unrounded


def about_the_allocation(trial: HybridTrial, comparison: ArmComparison) -> Iterator[Caution]:
    """Warn if the estimate ignores that the probability of treatment varies."""
    if trial.ignores_allocation(comparison):
        drawn = trial.spec.validity_of(comparison.analysis).redraws
        yield Caution(
            "unadjusted_strata",
            "The probability of treatment differs between "
            f"{'subjects' if comparison.frame.strata is None else 'strata'}, and this estimate "
            "is not adjusted for that, so it may be biased. "
            f"{'The randomization test is not affected' if drawn else 'Its test is withheld'}. "
            + comparison.estimator.allocation_remedy,
        )


def unbalanced(
    trial: HybridTrial,
    pooled: ArmComparison,
    rows: Flags,
    who: str = "The external controls",
    *,
    flexible: bool = False,
    if_extrapolated: str = "",
) -> Iterator[Caution]:
    """Warn where the covariates of these external `rows` differ from the trial's, as analysed.

    `flexible` weights balance curves and products too. `if_extrapolated` says what follows if no
    weights reach the trial's covariates; without it, that is not checked.
    """
    analysis, estimator = pooled.analysis, pooled.estimator
    ours, theirs = np.split(pooled.frame.covariates, [pooled.frame.trial_size])
    used = trial.subjects.used(trial.spec, analysis)
    names = trial.subjects.column_names(trial.spec, analysis, used)
    learnt = analysis.models.outcome != "glm" and estimator.outcome_model
    if learnt or not names or rows.sum() < max(5, len(names) + 2):
        return
    weights = np.full(rows.sum(), 1 / rows.sum())
    if weighted := estimator.weights or flexible:
        found = balance(ours, theirs[rows], flexible=flexible)
        weights = found.weights
        if if_extrapolated and (why := why_extrapolated(ours, theirs[rows], found)):
            text = f"The external data cannot be taken to the trial's covariates: {why}."
            yield Caution("no_overlap", f"{text} {if_extrapolated}")
            return
    if differing := imbalance(ours, theirs[rows], weights, names):
        drawn = trial.spec.validity_of(analysis).exact
        bias = "is biased if the outcome depends on that"
        if estimator.has_means:
            bias = "then depends on the shape of the outcome model, and is biased if that misses a "
            bias += "curve"
        yield Caution(
            "unbalanced_covariates",
            f"{who} differ from the trial in {differing[0]}{', even when weighted' * weighted} "
            f"(standardised difference {differing[1]:.2f}). The estimate {bias}. "
            + ("The exact test is not affected." if drawn else "The test shares that bias.")
            + " Narrow the source with `matching`, or add the curve as a covariate.",
        )


def about_the_estimate(
    comparison: ArmComparison, fit: Fit, trial_only: Fit | None
) -> Iterator[Caution]:
    """Warn if borrowing moves the estimate by more than the trial-only standard error."""
    if not (trial_only and (fit.borrowed.any() or fit.effective_borrowed)):
        return
    gap, estimator = abs(fit.estimate - trial_only.estimate), comparison.estimator
    if gap > trial_only.se > 1e-7 * comparison.frame.scale:
        before, after = (figure(comparison, compared.estimate) for compared in (trial_only, fit))
        by_aipw = estimator.alone == "aipw"
        other_cause = ", or the estimators may" * (by_aipw and estimator.key != "aipw")
        yield Caution(
            "borrowing_moves_estimate",
            f"Borrowing moves the estimate from {before} (trial only{', AIPW' * by_aipw}) to "
            f"{after}, by {gap / trial_only.se:.1f} standard errors of the trial-only estimate. "
            f"The borrowed controls may differ from the trial's{other_cause}.",
        )


def about_the_draws(
    inference: Inference, comparison: ArmComparison, result: AnalysisResult, p_values: PValues
) -> Iterator[Caution]:
    """Warn if one- and two-sided conclusions differ, or the draws are too few to decide."""
    analysis = comparison.analysis
    yield from _sides_disagree(
        result, inference, result.estimate >= analysis.reported(analysis.null)
    )
    statistics = p_values.statistics[inference.alternative]
    yield from _too_few_draws(statistics, comparison.probabilities, result, inference.alpha)


def sign_conflict(
    inference: Inference, comparison: ArmComparison, result: AnalysisResult, fit: Fit, draws: Draws
) -> Iterator[Caution]:
    """Warn of a rejection against the estimate's sign, or an estimate outside its own interval."""
    analysis, level = comparison.analysis, inference.two_sided_alpha / 2
    gap = unrounded(fit.estimate - analysis.null, 1e3 * comparison.spread)
    against = "less" if gap > 0 else "greater"
    p_against = result.p_exact_less if gap > 0 else result.p_exact_greater
    lower, upper = result.inverted_limits or (None, None)
    estimate = figure(comparison, fit.estimate)
    if gap and inference.alternative in (against, "two_sided") and rejects(p_against, level):
        found = (
            f"the test rejects in favour of a {'lower' if gap > 0 else 'higher'} outcome with "
            f"treatment than the null effect gives, but the estimate is {estimate}"
        )
    elif (lower is not None and result.estimate < lower) or (
        upper is not None and result.estimate > upper
    ):
        found = (
            f"the estimate of {estimate} lies outside the confidence interval that inverts the test"
        )
    else:
        return
    cause = "the estimate is biased, or the statistic weighs the subjects otherwise"
    if analysis.traits.pools:
        cause = "the borrowed controls differ from the trial's, which biases the estimate"
    elif comparison.filled is not None:
        cause = "the values imputed for missing outcomes pull the estimate towards no effect"
    centre = np.average(draws.estimates[:, fit.column], weights=comparison.probabilities)
    yield Caution(
        "sign_conflict",
        f"The test and the estimate conflict: {found}. The test compares the estimate with those "
        f"of redrawn assignments, which average {figure(comparison, centre + analysis.null)} "
        f"under the null. The likely cause is that {cause}. Do not rely on the estimate.",
    )


def figure(comparison: ArmComparison, effect: float) -> str:
    """Format an effect on the working scale for a warning, as it is reported."""
    value = comparison.analysis.reported(unrounded(effect, comparison.spread))
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def _sides_disagree(
    result: AnalysisResult, inference: Inference, upwards: bool
) -> Iterator[Caution]:
    alpha = inference.two_sided_alpha
    two_sided = rejects(result.p_exact_two_sided, alpha)
    if not two_sided:
        upwards = result.p_exact_greater <= result.p_exact_less
    side, p = ("greater", result.p_exact_greater) if upwards else ("less", result.p_exact_less)
    if two_sided != rejects(p, alpha / 2):
        first, second = ("rejects", "does not") if two_sided else ("does not reject", "does")
        yield Caution(
            "sides_disagree",
            f"The two-sided and one-sided conclusions differ: the two-sided test {first} at "
            f"{alpha:g} (p = {result.p_exact_two_sided:.3g}), but the one-sided test for "
            f'"{side}" {second} at {alpha / 2:g} (p = {p:.3g}).',
        )


def _too_few_draws(
    statistics: Floats, chances: Floats | None, result: AnalysisResult, alpha: float
) -> Iterator[Caution]:
    # Mirror images tie in a two-sided test, and so do draws that differ outside a subgroup only.
    most_extreme = np.isclose(statistics, statistics.max(), rtol=1e-9, atol=0)
    smallest = float(np.average(most_extreme, weights=chances))
    if not rejects(smallest, alpha):
        yield Caution(
            "cannot_reject",
            f"The test could not have rejected at {alpha:g}: with these assignments no p-value "
            f"can be below {smallest:.3g}.",
        )
    elif (
        result.p_exact_interval and result.p_exact_interval[0] < alpha < result.p_exact_interval[1]
    ):
        yield Caution(
            "near_the_level",
            f"The Monte Carlo interval of the p-value includes {alpha:g}. That leaves the "
            "type I error as it is, but another seed could lead to the other conclusion.",
        )
