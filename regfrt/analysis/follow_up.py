"""What the follow-up of a time to event can contradict: horizon, cap, entry and censoring."""

import math
from collections.abc import Iterator

import numpy as np

from regfrt.analysis.asymptotics import LINKS, TwoProbabilities
from regfrt.analysis.curves import by_arm
from regfrt.analysis.hybrid_trial import HybridTrial
from regfrt.analysis.subjects import Subjects, Times
from regfrt.data.survival import cell_rows, endpoint_column, kaplan_meier, log_rank_scores
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import ALARM, Caution, WarningCode
from regfrt.spec.variables import AtHorizon, RmstEndpoint, TimeToEvent
from regfrt.support.arrays import Flags
from regfrt.support.text import counted, listed

_FARTHEST_HORIZON = 4
"""In longest follow-ups. No two usual units of time are closer than weeks and months."""
FEW_EVENTS = 5
"""With fewer in an arm, its variance cannot be estimated."""
_FEW_AT_RISK = 10
_COLLAPSING = 5
"""With fewer at risk, one event takes a quarter or more off a curve."""
_LATER_START = (
    "Give the endpoint a `start` by which enough subjects have entered; its curves are then "
    "conditional on being free of the event at that time"
)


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


def events_by_arm(spec: Spec, subjects: Subjects, analysis: Analysis) -> dict[str, int]:
    """The counts on which a variance rests, each by a clause with a place for it in words."""
    endpoint = spec.endpoint_of(analysis)
    used, counts = subjects.used(spec, analysis), {}
    for name, arm in subjects.arms.items():
        if isinstance(endpoint, TimeToEvent):
            times = subjects.times(analysis, used & arm)
            events = times.event & (times.time <= getattr(endpoint, "horizon", math.inf))
            spared = ~events & ~times.censored_before(getattr(endpoint, "horizon", math.inf))
        elif endpoint.traits.binary:
            events = subjects.outcome(analysis)[used & arm] == 1
            spared = ~events
        else:
            break
        when = " by the horizon" if isinstance(endpoint, AtHorizon) else ""
        counts[f"{{}} of the {name} arm had the event{when}"] = int(events.sum())
        if endpoint.traits.probability:
            counts[f"{{}} of the {name} arm stayed free of the event"] = int(spared.sum())
    return counts


def informative_sizes(spec: Spec, subjects: Subjects, analysis: Analysis) -> list[int]:
    """In each arm, the subjects whose state at the end is known."""
    endpoint = spec.endpoint_of(analysis)
    known = subjects.used(spec, analysis)
    if isinstance(endpoint, AtHorizon):
        known &= ~subjects.follow_up[str(analysis.endpoint)].censored_before(endpoint.horizon)
    return [int((known & arm).sum()) for arm in subjects.arms.values()]


def why_unsupported(spec: Spec, subjects: Subjects, analysis: Analysis) -> str | None:
    """Why the follow-up can support no conclusion, if it cannot; continues "because"."""
    if not isinstance(endpoint := spec.endpoint_of(analysis), AtHorizon):
        return None
    if why := _collapse(_by_arm(spec, subjects, analysis), endpoint):
        return f"{why}. {_LATER_START}"
    if isinstance(endpoint, RmstEndpoint) and analysis.null:
        return _why_too_few_events(spec, subjects, analysis, endpoint)
    return None


def _by_arm(spec: Spec, subjects: Subjects, analysis: Analysis) -> dict[str, Times]:
    used = subjects.used(spec, analysis)
    return {name: subjects.times(analysis, used & arm) for name, arm in subjects.arms.items()}


def _why_too_few_events(
    spec: Spec, subjects: Subjects, analysis: Analysis, endpoint: RmstEndpoint
) -> str | None:
    """Few events cannot show how much time the unseen ones would cost.

    The margin must then also pass the score test of the restricted means as shares of the horizon.
    That takes every event to cost all of it, which gives the largest variance that a mean allows.
    """
    events = list(events_by_arm(spec, subjects, analysis).values())
    if min(events) >= FEW_EVENTS:
        return None
    horizon, sizes = endpoint.horizon, informative_sizes(spec, subjects, analysis)
    treated, control = (
        kaplan_meier(arm.time, arm.event, arm.entry).restricted_mean(horizon) / horizon
        for arm in _by_arm(spec, subjects, analysis).values()
    )
    if min(sizes):
        worst = TwoProbabilities(LINKS["difference"], (treated, control), (sizes[0], sizes[1]))
        if worst.p_value(analysis.null / horizon, "two_sided") <= spec.inference.two_sided_alpha:
            return None
    return (
        f"{counted(events[0], 'event')} with treatment and {events[1]} without, by the horizon, "
        "are too few to test the margin: early events that chance left out could outweigh it"
    )


def _collapse(arms: dict[str, Times], endpoint: TimeToEvent) -> str | None:
    """An event that sets the height of a whole curve, before most of its subjects have entered."""
    for name, times in arms.items():
        if times.entry is None:
            continue
        curve = kaplan_meier(times.time, times.ended, times.entry)
        waiting = len(times.entry) - np.searchsorted(np.sort(times.entry), curve.time)
        thin = (curve.events > 0) & (curve.at_risk < _COLLAPSING) & (waiting > curve.at_risk)
        if (
            found := np.flatnonzero(thin & (curve.time <= getattr(endpoint, "horizon", math.inf)))
        ).size:
            at = found[0]
            return (
                f"the {name} arm's curve falls to {curve.survival[at]:.2g} at time "
                f"{curve.time[at]:.4g}, when {curve.at_risk[at]:.0f} of its subjects "
                f"{'was' if curve.at_risk[at] == 1 else 'were'} at risk and {waiting[at]:,} had "
                "yet to enter"
            )
    return None


def _thin_risk_sets(arms: dict[str, Times], endpoint: AtHorizon) -> Iterator[Caution]:
    last = -math.inf
    for times in arms.values():
        entries = np.sort(times.entry) if times.entry is not None else np.empty(0)
        entered = np.searchsorted(entries, entries)
        at_risk = entered - np.searchsorted(np.sort(times.time), entries)
        thin = (at_risk < _FEW_AT_RISK) & (len(entries) - entered > at_risk)
        counts = (entries > (endpoint.start or 0)) & (entries < endpoint.horizon)
        last = max(last, entries[thin & counts].max(initial=last))
    if last > 0:
        yield Caution(
            "thin_risk_set",
            f"As late as time {last:.4g}, an arm has fewer than {_FEW_AT_RISK} subjects at risk "
            "while more have yet to enter. What happens to those few sets the height of its whole "
            f"curve, and the standard error cannot show that. {_LATER_START}.",
        )


def blind_follow_up_cautions(
    trial: HybridTrial, analysis: Analysis, used: Flags
) -> Iterator[Caution]:
    """Those that show no outcome by arm."""
    spec, subjects = trial.spec, trial.subjects
    yield from _entry(trial, analysis, used)
    if isinstance(endpoint := spec.endpoint_of(analysis), AtHorizon):
        yield from _capped(subjects, analysis, endpoint)
        yield from _thin_risk_sets(_by_arm(spec, subjects, analysis), endpoint)
        groups = {"the trial": subjects.in_trial}
        for position, source in enumerate(spec.data.external if analysis.traits.pools else []):
            groups[f"source {source.name!r}"] = subjects.in_source(position)
        yield from _short_follow_up(subjects, analysis, endpoint, used, groups)


def cautions_by_arm(trial: HybridTrial, analysis: Analysis) -> Iterator[Caution]:
    """Those that must wait for the run."""
    spec, subjects = trial.spec, trial.subjects
    endpoint, used = spec.endpoint_of(analysis), subjects.used(spec, analysis)
    if not isinstance(endpoint, TimeToEvent):
        return
    yield from _censoring(trial, analysis, endpoint, used)
    if not isinstance(endpoint, AtHorizon):
        if why := _collapse(_by_arm(spec, subjects, analysis), endpoint):
            text = f"The ratio stands, but not the medians and rates: {why}. {_LATER_START}."
            yield Caution("thin_risk_set", text)
        return
    if not subjects.times(analysis, used & subjects.in_trial).open_before(endpoint.horizon):
        arms = {f"the {name} arm": arm for name, arm in subjects.arms.items()}
        yield from _short_follow_up(subjects, analysis, endpoint, used, arms)


def _entry(trial: HybridTrial, analysis: Analysis, used: Flags) -> Iterator[Caution]:
    if analysis.endpoint not in (subjects := trial.subjects).follow_up:
        return
    one, other = (arm.entry for arm in _by_arm(trial.spec, subjects, analysis).values())
    if one is None or other is None or not (len(one) and len(other) and (one.any() or other.any())):
        return
    from scipy.stats import mannwhitneyu, rankdata

    if (p := mannwhitneyu(one, other, method="asymptotic").pvalue) >= ALARM:
        return
    rows, ranks = (
        used & subjects.in_trial & ~subjects.is_missing(analysis),
        np.full(len(used), np.nan),
    )
    ranks[rows] = rankdata(subjects.times(analysis, rows).entry)
    if trial.assignments.confirm_difference(ranks[subjects.in_trial]):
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
    trial: HybridTrial, analysis: Analysis, endpoint: TimeToEvent, used: Flags
) -> Iterator[Caution]:
    subjects, traits = trial.subjects, analysis.estimator_traits
    pooled = endpoint.traits.pseudo_observations and not traits.curves
    rows = used & subjects.in_trial & ~subjects.is_missing(analysis)
    horizon = getattr(endpoint, "horizon", math.inf)
    cells = subjects.cells(getattr(endpoint, "censoring_strata", []) if pooled else [])
    times, treated = subjects.follow_up[str(analysis.endpoint)], subjects.arms["treated"]
    if endpoint.start:  # Events before it stand as censorings.
        rows &= times.time > endpoint.start
    excess, variance, scores = 0.0, 0.0, np.full(len(rows), np.nan)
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
        scores[members] = log_rank_scores(
            stratum.time, stratum.censored_before(horizon), stratum.entry
        )
    if not variance or (p := math.erfc(abs(excess) / math.sqrt(2 * variance))) >= ALARM:
        return
    if not trial.assignments.confirm_difference(scores[subjects.in_trial]):
        return
    counts = [
        f"{times[rows & arm].censored_before(horizon).sum():,} of {(rows & arm).sum():,} {name}"
        for name, arm in subjects.arms.items()
    ]
    code: WarningCode = "censoring_differs_by_arm"
    harm = "This statistic can then miss its level; `statistic: studentized` allows for it."
    if pooled and (curves := by_arm(trial.spec, subjects, analysis)) and curves.at_horizon:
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
