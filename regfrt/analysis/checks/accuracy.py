"""Whether a trial is large and regular enough for its approximate figures to be trusted.

The error of a one-sided test at 2.5% is forecast from the first terms of Edgeworth's expansion, and
a warning is given where it passes 3.5%. An interval that decides nothing is held to 93% instead. An
exact test is held to the same 3.5%, because its reader concludes an effect on average, and as a
test of that it is approximate.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from regfrt.analysis.checks.diagnostics import FEW_EVENTS
from regfrt.analysis.estimation.approximation import cluster_correction
from regfrt.analysis.estimation.asymptotics import Wald, critical_value, upper_tail
from regfrt.analysis.inference.conclusion import Conclusion
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.endpoints.estimators import estimator_of
from regfrt.spec.analyses import Analysis
from regfrt.spec.deciding import Validity
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.estimator import WeakPoint
from regfrt.spec.guarantee import Caution
from regfrt.support.arrays import Floats
from regfrt.support.text import counted

_Z = 1.96
_NOMINAL = 0.025
_WORST_LEVEL = 0.035
_PER_SKEWNESS = 0.085
"""What the estimate's skewness adds to one side's error: φ(z)(2z² + 1)/6."""
_PER_SQUARED_SKEWNESS = 0.125
"""What the squared skewness adds to each side's error: φ(z) z (z⁴ + 2z² - 3)/18."""
_BEYOND_DOUBT = 1.5
"""The standard errors past the critical value that no simulated inaccuracy reached."""
_FEWEST_FREEDOM = 3
"""The fewest degrees of freedom of clusters for which `ancova`'s small-sample factor suffices."""


@dataclass(frozen=True)
class _Arm:
    """The moments of the residuals of an arm's subjects, or of the totals of its clusters."""

    size: float
    variance: float
    skewness: float


def about_the_approximation(
    trial: HybridTrial, analysis: Analysis, found: Conclusion
) -> Iterator[Caution]:
    """Warn where the asymptotic figures are rough, or ignore the selection of external controls."""
    planned = trial.spec.validity_of(analysis)
    if found.fit.se == math.inf and not found.closed:
        yield Caution(
            "rough_approximation",
            f"The estimate is no usual figure, because {found.wald}. The randomization test is not "
            "affected.",
        )
    if found.withheld or (not found.closed.normal if found.closed else isinstance(found.wald, str)):
        return
    if not planned.exact and (why := _doubt(trial, analysis, found, planned)):
        yield Caution(
            "rough_approximation",
            f"The approximation behind this conclusion is rough, because {why}. The test may "
            "reject a true null clearly more often than its significance level, and the "
            "confidence intervals may be too short.",
        )
    elif not found.closed and (why := _doubt(trial, analysis, found, None)):
        also = (
            " The confidence interval from the test is too."
            if planned.interval == "approximate"
            else ""
        )
        yield Caution(
            "rough_approximation",
            f"The asymptotic confidence interval and p-value are rough, because {why}.{also} The "
            "randomization test stays exact for its sharp null hypothesis.",
        )
    if analysis.traits.selects and found.fit.borrowed.any():
        yield Caution(
            "ignores_selection",
            "The asymptotic standard error, confidence interval and p-value ignore that the "
            "external controls were selected by their outcomes, and overstate the precision. The "
            "randomization test allows for the selection."
            + estimator_of(analysis).notes.get("selection", ""),
        )


def about_the_average_effect(
    trial: HybridTrial, analysis: Analysis, found: Conclusion, *, rejected: bool, inverted: bool
) -> Iterator[Caution]:
    """Warn where a randomization test may have answered to something else than the average effect.

    That concerns a test that has `rejected`, unless the evidence is overwhelming, and an interval
    from the `inverted` test. An arm's probability has no spread apart from its mean.
    """
    spec, planned = trial.spec, trial.spec.validity_of(analysis)
    if found.closed or spec.endpoint_of(analysis).probability or not (rejected or inverted):
        return
    comparison, why, doubted = found.comparison, None, []
    if analysis.traits.pools and comparison.estimator.weak_points:
        distances = np.abs(_residuals(comparison))
        if (p := trial.arms_differ_in(distances, comparison.rows)) is not None:
            why = (
                f"controls are pooled while the arms differ in spread (Levene's test, p = {p:.2g})"
            )
    if why is None and planned.exact and isinstance(test := found.wald, Wald):
        critical = critical_value(spec.inference_of(analysis).two_sided_alpha)
        rejected &= abs(test.estimate - analysis.null) < (critical + _BEYOND_DOUBT) * test.se
        why = _doubt(trial, analysis, found, planned)
    doubted += ["it can reject clearly too often where the average effect is nil"] * rejected
    doubted += ["the confidence interval that inverts it can be too short"] * inverted
    if why and doubted:
        yield Caution(
            "average_effect_in_doubt",
            "The randomization test is exact only if treatment changes every outcome alike, or "
            f"none. If treatment changes their spread, {', and '.join(doubted)}, because {why}.",
        )


def _doubt(
    trial: HybridTrial, analysis: Analysis, found: Conclusion, deciding: Validity | None
) -> str | None:
    """Say why the `deciding` test, or else the Wald interval, is rough; None if it is not."""
    comparison, frame, estimator = found.comparison, found.comparison.frame, estimator_of(analysis)
    by_factor = frame.clustered and estimator.small_sample_factor
    if by_factor and cluster_correction(comparison)[1] < _FEWEST_FREEDOM:
        return "the clusters are too few for their unequal sizes and their covariates"
    weak = deciding.by.weak_points(estimator.weak_points) if deciding else estimator.weak_points
    if (why := comparison.why_rough(found.fit)) or weak is None:
        return why
    spec, subjects = trial.spec, trial.subjects
    used, outcome = subjects.used(spec, analysis), subjects.outcome(analysis)
    counts = {
        f"of the {name} arm {what}": count
        for name, arm in subjects.arms.items()
        for what, count in outcome[used & arm].counts().items()
    }
    if counts and (fewest := min(counts.values())) < FEW_EVENTS:
        what = min(counts, key=counts.__getitem__)
        return f"{counted(fewest, 'subject') if fewest else 'no subject'} {what}"
    why = trial.diagnostics(analysis).why_rough(decides=deciding is not None)
    if why or "skewness" not in weak or (frame.paired and "pairs" not in weak):
        return why
    arms = _arms(comparison, spec.endpoint_of(analysis))
    excess = _excess_errors(found, arms, weak, decides=deciding is not None)
    worst = max(excess, key=excess.__getitem__)
    return worst if _NOMINAL + sum(excess.values()) > _WORST_LEVEL else None


def _excess_errors(
    found: Conclusion, arms: tuple[_Arm, _Arm], weak: set[WeakPoint], *, decides: bool
) -> dict[str, float]:
    """Return what each of the `weak` points, named in words, adds to one side's type I error."""
    comparison, frame, (treated, control) = found.comparison, found.comparison.frame, arms
    controls = [control.size + found.fit.effective_borrowed]
    controls += [control.size] * comparison.analysis.assumes  # A bound may borrow nothing.
    skewness = max(abs(_skewness(treated, control, size)) for size in controls)
    small = f"the smaller arm has only {min(treated.size, control.size):.0f} subjects"
    excess = {
        "the outcome is too skewed for arms of these sizes": _PER_SQUARED_SKEWNESS * skewness**2
        + _PER_SKEWNESS * skewness * decides
    }
    own = treated.variance / treated.size + control.variance / control.size
    pooled = treated.variance / control.size + control.variance / treated.size
    by_pooling = upper_tail(_Z * math.sqrt(pooled / own)) - _NOMINAL if own else 0
    if "unstudentized" in weak:
        excess["the arms differ in variance, and the statistic is not `studentized`"] = by_pooling
    if "one_variance" in weak and frame.units is None:
        excess["the arms differ in size and in variance, and the model has one"] = by_pooling
    if comparison.others is not None and own and weak & {"one_variance", "one_dispersion"}:
        shared = np.mean(_residuals(comparison) ** 2) * (1 / treated.size + 1 / control.size)
        by_the_others = upper_tail(_Z * math.sqrt(shared / own)) - _NOMINAL - by_pooling
        excess["the other arms vary less, and the model has one variance for all"] = by_the_others
    if "small_arms" in weak and not frame.clustered:
        columns, reach = frame.covariates.shape[1] * comparison.estimator.outcome_model, _Z
        if "fitted_terms" in weak:  # A likelihood does not allow for what it has fitted.
            fitted = frame.covariates.shape[1] + len(frame.free_columns) + 3
            reach *= math.sqrt(max(1 - fitted / frame.trial_size, 0))
        parts = [(1 / arm.size, max(arm.size - 1 - columns, 1)) for arm in arms]
        df = sum(part for part, _ in parts) ** 2 / sum(part**2 / own for part, own in parts)
        excess[small] = upper_tail(reach, df) - _NOMINAL
    if "one_dispersion" in weak and frame.units is None:
        cause = "the arms differ in size and in dispersion, and the model has one"
        excess[cause] = max(by_pooling, 0)
    return excess


def _skewness(treated: _Arm, control: _Arm, controls: float) -> float:
    """The skewness of the difference of the arms' means, with so many controls."""
    variance = treated.variance / treated.size + control.variance / controls
    third = treated.skewness * treated.variance**1.5 / treated.size**2
    third -= control.skewness * control.variance**1.5 / controls**2
    return third / variance**1.5 if variance else 0.0


def _residuals(comparison: ArmComparison) -> Floats:
    """(trial_size,) the outcome's residuals, given the arm and what the estimator adjusts for."""
    frame, treated = comparison.under(0), comparison.treatment
    columns: list[Floats] = [np.ones(len(treated)), treated]
    if comparison.estimator.uses_covariates:
        columns += [*frame.covariates[: len(treated)].T]
    if frame.score is not None:
        columns.append(frame.score)
    design, outcome = np.column_stack(columns), frame.outcome[: len(treated)] / frame.scale
    return np.asarray(outcome - design @ np.linalg.lstsq(design, outcome)[0])


def _arms(comparison: ArmComparison, endpoint: Endpoint) -> tuple[_Arm, _Arm]:
    """Return the moments of the treated and the control arm.

    Unless the endpoint is bounded, the arms share one skewness, which is less noisy.
    """
    frame, residuals = comparison.frame, _residuals(comparison)
    groups = [residuals[arm] for arm in comparison.arms]
    if frame.units is not None:
        codes = (np.unique(frame.units[arm], return_inverse=True)[1] for arm in comparison.arms)
        groups = [
            np.bincount(units, own).astype(float) for units, own in zip(codes, groups, strict=True)
        ]
    variances = [float(np.mean(own**2)) for own in groups]
    cubes = [
        (own / math.sqrt(max(v, 1e-18))) ** 3 for own, v in zip(groups, variances, strict=True)
    ]
    shared = float(np.concatenate(cubes).mean())
    factor = comparison.estimator.unseen_skewness
    treated_arm, control_arm = (
        _Arm(len(own), variance, factor * float(own.mean()) if endpoint.bounded else shared)
        for own, variance in zip(cubes, variances, strict=True)
    )
    return treated_arm, control_arm
