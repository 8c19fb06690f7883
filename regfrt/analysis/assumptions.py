"""The assumptions that the data can contradict before any estimate is made."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regfrt.analysis.conclusion import too_many_columns
from regfrt.analysis.subjects import Subjects, Times
from regfrt.data.arm_checks import unequal_losses
from regfrt.data.survival import kaplan_meier, pseudo_observations
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import WarningCode
from regfrt.spec.variables import (
    RmstEndpoint,
    StatedValue,
    SurvivalProbabilityEndpoint,
    TimeToEvent,
)
from regfrt.support.arrays import Flags, Floats, Integers
from regfrt.support.text import counted, listed

_ALARM = 0.01
"""The level of each check, and so the share of clean studies that it troubles."""
_FARTHEST_HORIZON = 4
"""In longest follow-ups. No two usual units of time are closer than weeks and months."""


class Caution(NamedTuple):
    code: WarningCode
    text: str


def refuse_the_impossible(spec: Spec, subjects: Subjects, analysis: Analysis) -> None:
    used = subjects.used(spec, analysis)
    population = subjects.population(used)
    if not (population.treated and population.control):
        raise DataError(
            f"Analysis {analysis.id!r} has {population.treated} treated and "
            f"{population.control} control subjects with an outcome"
            + (f" in subgroup {analysis.subgroup!r}" if analysis.subgroup else "")
            + ". It needs both arms: check the data, or amend the spec."
        )
    if not isinstance(endpoint := spec.endpoint_of(analysis), TimeToEvent):
        return
    times = _observed(subjects, analysis, subjects.in_trial)
    # A pseudo-observation leaves one subject out, so the last but one can end the curve too.
    last = times[np.argsort(times.time, kind="stable")[-2:]]
    open_ended = last.censored_before(endpoint.horizon).any()
    if open_ended and endpoint.horizon > _FARTHEST_HORIZON * last.time[-1]:
        raise DataError(
            f"`endpoints.{analysis.endpoint}.horizon` is {endpoint.horizon:g}, but the longest "
            f"follow-up in the trial is {last.time[-1]:.4g}, so nearly all of the result would be "
            f"extrapolation. Give the horizon in the unit of column {endpoint.time!r}."
        )


def blind_cautions(spec: Spec, subjects: Subjects, analysis: Analysis) -> Iterator[Caution]:
    """Those that show no outcome by arm, and so belong in `check` too."""
    used = subjects.used(spec, analysis)
    yield from _losses(spec, subjects, analysis)
    yield from _too_many_covariates(spec, subjects, analysis, used)
    yield from _ignored_strata(spec, subjects, analysis, used & subjects.in_trial)
    if analysis.traits.pools:
        yield from _no_overlap(spec, subjects, used)
        if analysis.statistic == "studentized":
            yield Caution(
                "studentized_borrowing",
                "With borrowed controls, studentising does not make the test valid for the average "
                "effect. If the effect varies and the external controls are biased, it can reject "
                "far too often where the average effect is nil.",
            )
    if isinstance(endpoint := spec.endpoint_of(analysis), TimeToEvent):
        yield from _capped(subjects, analysis, endpoint)
        groups = {"the trial": subjects.in_trial}
        for position, source in enumerate(spec.data.external if analysis.traits.pools else []):
            groups[f"source {source.name!r}"] = subjects.in_source(position)
        yield from _short_follow_up(subjects, analysis, endpoint, used, groups)


def cautions_by_arm(spec: Spec, subjects: Subjects, analysis: Analysis) -> Iterator[Caution]:
    """Those that must wait for the run."""
    if isinstance(endpoint := spec.endpoint_of(analysis), TimeToEvent):
        used = subjects.used(spec, analysis)
        yield from _censoring(subjects, analysis, endpoint, used)
        if not any(_short_follow_up(subjects, analysis, endpoint, used, {"": subjects.in_trial})):
            arms = {f"the {name} arm": arm for name, arm in subjects.arms.items()}
            yield from _short_follow_up(subjects, analysis, endpoint, used, arms)


def _observed(subjects: Subjects, analysis: Analysis, rows: Flags) -> Times:
    return subjects.follow_up[str(analysis.endpoint)][rows & ~subjects.is_missing(analysis)]


def _losses(spec: Spec, subjects: Subjects, analysis: Analysis) -> Iterator[Caution]:
    rows = subjects.in_trial & subjects.in_subgroup(spec, analysis)
    stated = isinstance(spec.endpoint_of(analysis).missing, StatedValue)
    what = f"The outcome is missing, and {'filled in' if stated else 'not analysed'}, for"
    lost, treated = subjects.is_missing(analysis)[rows], subjects.arms["treated"][rows]
    if text := unequal_losses(what, lost, treated):
        yield Caution("losses_differ_by_arm", text)


def _too_many_covariates(
    spec: Spec, subjects: Subjects, analysis: Analysis, used: Flags
) -> Iterator[Caution]:
    trial = used & subjects.in_trial
    size, rows = int(trial.sum()), used if analysis.traits.pools else trial
    columns = subjects.model_columns(spec, analysis, rows).shape[1]
    smaller = min(int((used & arm).sum()) for arm in subjects.arms.values())
    found = f"The covariates make {counted(columns, 'column')} for {size:,} trial subjects"
    remedy = "Use fewer covariates or levels."
    if too_many_columns(analysis, columns, size):
        yield Caution(
            "too_many_covariates",
            f"{found}. With more than one for every four the estimate is noisy, and the "
            f"asymptotic figures are withheld. {remedy}",
        )
    elif analysis.estimator_traits.outcome_model and columns and smaller < columns + 2:
        yield Caution(
            "too_many_covariates",
            f"{found}, too many for the smaller arm of {smaller}, whose own model can use none of "
            f"them. {remedy}",
        )


def _ignored_strata(
    spec: Spec, subjects: Subjects, analysis: Analysis, trial: Flags
) -> Iterator[Caution]:
    """Strata that predict the outcome, and that the standard error knows nothing of."""
    if not subjects.factors:
        return
    from scipy.special import fdtrc

    modelled = analysis.estimator_traits.outcome_model
    known = subjects.model_columns(spec, analysis, trial)[:, : None if modelled else 0]
    known = np.column_stack([np.ones(len(known)), known - known.mean(axis=0)])
    outcome = subjects.outcome(analysis)[trial]
    outcome = outcome - outcome.mean()
    before, free = _residual_squares(known, outcome)
    ignored = []
    for column, codes in subjects.factors.items():
        levels = codes[trial[: len(codes)]]
        after, left = _residual_squares(known, outcome, levels)
        if 0 < left < free and before > 1e-12 * (outcome @ outcome):
            ratio = (before - after) / (free - left) / max(after / left, 1e-300)
            if fdtrc(free - left, left, max(ratio, 0)) < _ALARM:
                ignored.append(repr(column))
    if ignored:
        yield Caution(
            "unadjusted_strata",
            f"The design balanced the arms by {listed(ignored)}, on which the outcome depends, but "
            "the estimate is not adjusted for that. Its asymptotic standard error is too large; "
            "the randomization test is not affected. Adjust for it as a categorical covariate.",
        )


def _residual_squares(
    columns: Floats, outcome: Floats, levels: Integers | None = None
) -> tuple[float, int]:
    """The residual sum of squares on `columns` and the levels, and its degrees of freedom."""
    table, absorbed = np.column_stack([columns, outcome]), 0
    table = table / np.maximum(np.abs(table).max(axis=0), 1e-300)
    if levels is not None:
        _, levels, counts = np.unique(levels, return_inverse=True, return_counts=True)
        means = np.column_stack([np.bincount(levels, column) / counts for column in table.T])
        table, absorbed = table - means[levels], len(counts)
    basis, sizes, _ = np.linalg.svd(table[:, :-1], full_matrices=False)
    basis = basis[:, sizes > 1e-8]
    residuals = (table[:, -1] - basis @ (basis.T @ table[:, -1])) * np.abs(outcome).max()
    return float(residuals @ residuals), len(outcome) - basis.shape[1] - absorbed


def _no_overlap(spec: Spec, subjects: Subjects, used: Flags) -> Iterator[Caution]:
    trial, external = used & subjects.in_trial, used & ~subjects.in_trial
    inside = {}
    for name, covariate in spec.covariates.items():
        ours, theirs = subjects.covariates[name][trial], subjects.covariates[name][external]
        if covariate.type == "categorical":
            inside[f"levels of {name}"] = np.isin(theirs, ours)
        else:
            words = f"range of {name} ({ours.min():g} to {ours.max():g})"
            inside[words] = (theirs >= ours.min()) & (theirs <= ours.max())
    if len(inside) > 1:
        inside["ranges of all covariates at once"] = np.all(list(inside.values()), axis=0)
    for words, rows in inside.items():
        if rows.sum() < min(5, len(rows) / 10):
            who = f"Only {rows.sum()} of {len(rows):,} external subjects lie" if rows.any() else ""
            yield Caution(
                "no_overlap",
                f"{who or 'No external subject lies'} in the trial's {words}. Borrowing them "
                "rests on extrapolating the working models, which the data cannot check.",
            )
            return


def _censoring_strata(subjects: Subjects, endpoint: TimeToEvent, rows: Flags) -> Iterator[Flags]:
    cells = subjects.cells(endpoint.censoring_strata)
    return (rows & (cells == cell) for cell in np.unique(cells[rows]))


def _capped(
    subjects: Subjects, analysis: Analysis, endpoint: RmstEndpoint | SurvivalProbabilityEndpoint
) -> Iterator[Caution]:
    rows = subjects.in_trial & ~subjects.is_missing(analysis)
    if not endpoint.cap or not rows.any():
        return
    capped, uncapped = subjects.outcome(analysis)[rows], 0.0
    for stratum in _censoring_strata(subjects, endpoint, rows):
        times = _observed(subjects, analysis, stratum)
        values = pseudo_observations(times.time, times.event, endpoint.horizon, endpoint.type)
        uncapped += values.sum() / len(capped)
    # A tenth of a standard error of the trial's mean.
    if uncapped - capped.mean() > max(0.1 * capped.std() / len(capped) ** 0.5, 1e-9 * uncapped):
        yield Caution(
            "capped_outcome",
            f"Capping the pseudo-observations lowers the trial's mean from {uncapped:.4g} to "
            f"{capped.mean():.4g}, and tends to pull the estimate towards no effect. Without `cap` "
            "the estimate has no such bias.",
        )


def _short_follow_up(
    subjects: Subjects,
    analysis: Analysis,
    endpoint: TimeToEvent,
    used: Flags,
    groups: dict[str, Flags],
) -> Iterator[Caution]:
    for name, group in groups.items():
        times = _observed(subjects, analysis, used & group)
        last = times.time.max(initial=0)
        if times[times.time == last].censored_before(endpoint.horizon).any():
            yield Caution(
                "short_follow_up",
                f"Follow-up in {name} ends at {last:.4g}, before the horizon of "
                f"{endpoint.horizon:g}. The data say nothing of survival after that time, so the "
                "estimate is an extrapolation.",
            )


def _censoring(
    subjects: Subjects, analysis: Analysis, endpoint: TimeToEvent, used: Flags
) -> Iterator[Caution]:
    """The log-rank test of the times to censoring, within the censoring strata."""
    from scipy.special import chdtrc

    times, treated = subjects.follow_up[str(analysis.endpoint)], subjects.arms["treated"]
    rows = used & subjects.in_trial & ~subjects.is_missing(analysis)
    censored, excess, variance = times.censored_before(endpoint.horizon), 0.0, 0.0
    for stratum in _censoring_strata(subjects, endpoint, rows):
        moments, leaving = np.unique(times.time[stratum & censored], return_counts=True)
        everyone, ours = (
            times.at_risk_of_censoring(group, moments) for group in (stratum, stratum & treated)
        )
        share = ours / everyone
        excess += (stratum & censored & treated).sum() - float(leaving @ share)
        spread = share * (1 - share) * (everyone - leaving) / np.maximum(everyone - 1, 1)
        variance += float(leaving @ spread)
    if variance and (p := chdtrc(1, excess**2 / variance)) < _ALARM:
        counts = [
            f"{(rows & arm & censored).sum():,} of {(rows & arm).sum():,} {name}"
            for name, arm in subjects.arms.items()
        ]
        treated_value, control_value = (
            _product_limit(times[rows & arm], endpoint) for arm in subjects.arms.values()
        )
        yield Caution(
            "censoring_differs_by_arm",
            f"Censoring differs between the arms: {listed(counts)} subjects were censored before "
            f"the horizon (log-rank p = {p:.2g}). Pseudo-observations pool the arms, so the "
            f"estimate is biased. Arm by arm, Kaplan-Meier gives {treated_value:#.4g} against "
            f"{control_value:#.4g}, a difference of {treated_value - control_value:#.4g}.",
        )


def _product_limit(times: Times, endpoint: TimeToEvent) -> float:
    curve = kaplan_meier(times.time, times.event)
    summary = curve.survival_at if endpoint.traits.probability else curve.restricted_mean
    return summary(endpoint.horizon)
