"""What the follow-up of a time to event can contradict: horizon, cap, entry and censoring."""

import math
from collections.abc import Iterator

import numpy as np

from regfrt.analysis.subjects import Subjects
from regfrt.data.survival import cell_rows, endpoint_column
from regfrt.errors import DataError
from regfrt.results import Survival
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import ALARM, Caution, WarningCode
from regfrt.spec.variables import AtHorizon, TimeToEvent
from regfrt.support.arrays import Flags
from regfrt.support.text import listed

_FARTHEST_HORIZON = 4
"""In longest follow-ups. No two usual units of time are closer than weeks and months."""


def refuse_a_far_horizon(spec: Spec, subjects: Subjects, analysis: Analysis) -> None:
    if not isinstance(endpoint := spec.endpoint_of(analysis), AtHorizon):
        return
    times = subjects.times(analysis, subjects.in_trial)
    # A pseudo-observation leaves one subject out, so the last but one can end the curve too.
    last = times[np.argsort(times.time, kind="stable")[-2:]]
    open_ended = last.censored_before(endpoint.horizon).any()
    if open_ended and endpoint.horizon > _FARTHEST_HORIZON * last.time[-1]:
        raise DataError(
            f"`endpoints.{analysis.endpoint}.horizon` is {endpoint.horizon:g}, but the longest "
            f"follow-up in the trial is {last.time[-1]:.4g}, so nearly all of the result would be "
            f"extrapolation. Give the horizon in the unit of column {endpoint.time!r}."
        )


def blind_follow_up_cautions(
    spec: Spec, subjects: Subjects, analysis: Analysis, used: Flags
) -> Iterator[Caution]:
    """Those that show no outcome by arm."""
    yield from _entry(subjects, analysis, used)
    if isinstance(endpoint := spec.endpoint_of(analysis), AtHorizon):
        yield from _capped(subjects, analysis, endpoint)
        groups = {"the trial": subjects.in_trial}
        for position, source in enumerate(spec.data.external if analysis.traits.pools else []):
            groups[f"source {source.name!r}"] = subjects.in_source(position)
        yield from _short_follow_up(subjects, analysis, endpoint, used, groups)


def cautions_by_arm(
    spec: Spec, subjects: Subjects, analysis: Analysis, curves: Survival | None
) -> Iterator[Caution]:
    """Those that must wait for the run."""
    endpoint, used = spec.endpoint_of(analysis), subjects.used(spec, analysis)
    if curves and isinstance(endpoint, TimeToEvent):
        yield from _censoring(subjects, analysis, endpoint, used, curves)
    if not isinstance(endpoint, AtHorizon):
        return
    if not subjects.times(analysis, used & subjects.in_trial).open_before(endpoint.horizon):
        arms = {f"the {name} arm": arm for name, arm in subjects.arms.items()}
        yield from _short_follow_up(subjects, analysis, endpoint, used, arms)


def _entry(subjects: Subjects, analysis: Analysis, used: Flags) -> Iterator[Caution]:
    if analysis.endpoint not in subjects.follow_up:
        return
    one, other = (subjects.times(analysis, used & arm).entry for arm in subjects.arms.values())
    if one is None or other is None or not (len(one) and len(other) and (one.any() or other.any())):
        return
    from scipy.stats import mannwhitneyu

    if (p := mannwhitneyu(one, other, method="asymptotic").pvalue) < ALARM:
        yield Caution(
            "entry_differs_by_arm",
            f"The arms came under observation at different times: on average at {one.mean():.4g} "
            f"with treatment and at {other.mean():.4g} without (rank test, p = {p:.2g}). If "
            "treatment decides when a subject enters, the arms are not comparable.",
        )


def _capped(subjects: Subjects, analysis: Analysis, endpoint: AtHorizon) -> Iterator[Caution]:
    rows = subjects.in_trial & ~subjects.is_missing(analysis)
    if not endpoint.cap or analysis.estimator_traits.curves or not rows.any():
        return
    times, cells = subjects.times(analysis, rows), subjects.cells(endpoint.censoring_strata)[rows]
    free = endpoint.model_copy(update={"cap": False})
    uncapped = endpoint_column(free, times.time, times.event, cells, times.competing).mean()
    capped = subjects.outcome(analysis)[rows]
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
    endpoint: AtHorizon,
    used: Flags,
    groups: dict[str, Flags],
) -> Iterator[Caution]:
    for name, group in groups.items():
        if (times := subjects.times(analysis, used & group)).open_before(endpoint.horizon):
            yield Caution(
                "short_follow_up",
                f"Follow-up in {name} ends at {times.time.max():.4g}, before the horizon of "
                f"{endpoint.horizon:g}. The data say nothing of survival after that time, so the "
                "estimate is an extrapolation.",
            )


def _censoring(
    subjects: Subjects, analysis: Analysis, endpoint: TimeToEvent, used: Flags, curves: Survival
) -> Iterator[Caution]:
    traits = analysis.estimator_traits
    pooled = endpoint.traits.pseudo_observations and not traits.curves
    rows = used & subjects.in_trial & ~subjects.is_missing(analysis)
    horizon = getattr(endpoint, "horizon", math.inf)
    cells = subjects.cells(getattr(endpoint, "censoring_strata", []) if pooled else [])
    times, treated = subjects.follow_up[str(analysis.endpoint)], subjects.arms["treated"]
    excess = variance = 0.0
    for members in cell_rows(cells, rows):
        # The log-rank test of the times to censoring.
        stratum, ours = times[members], times[members[treated[members]]]
        moments, leaving = np.unique(
            stratum.time[stratum.censored_before(horizon)], return_counts=True
        )
        everyone = stratum.at_risk_of_censoring(moments)
        share = ours.at_risk_of_censoring(moments) / everyone
        excess += float(ours.censored_before(horizon).sum() - leaving @ share)
        spread = share * (1 - share) * (everyone - leaving) / np.maximum(everyone - 1, 1)
        variance += float(leaving @ spread)
    if not variance or (p := math.erfc(abs(excess) / math.sqrt(2 * variance))) >= ALARM:
        return
    counts = [
        f"{times[rows & arm].censored_before(horizon).sum():,} of {(rows & arm).sum():,} {name}"
        for name, arm in subjects.arms.items()
    ]
    code: WarningCode = "censoring_differs_by_arm"
    harm = "This statistic can then miss its level; `statistic: studentized` allows for it."
    if pooled and curves.at_horizon:
        one, other = curves.at_horizon
        harm = (
            f"Pseudo-observations pool the arms, so the estimate is biased. Arm by arm, the curves "
            f"give {one:#.4g} against {other:#.4g}, a difference of {one - other:#.4g}. The remedy "
            "is `estimator: kaplan_meier`."
        )
    elif not pooled and analysis.statistic == "studentized":
        code, harm = "censoring_allowed_for", "This analysis allows for that, in large samples."
    when = " before the horizon" if horizon < math.inf else ""
    yield Caution(
        code,
        f"Censoring differs between the arms: {listed(counts)} subjects were censored{when} "
        f"(log-rank p = {p:.2g}). {harm}",
    )
