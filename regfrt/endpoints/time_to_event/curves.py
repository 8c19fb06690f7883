"""Each arm's own curve, in the figures that a report on a time to event gives."""

import math

from regfrt.analysis.estimation.asymptotics import critical_value, wald_interval
from regfrt.data.survival import aalen_johansen, kaplan_meier, median_follow_up
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.endpoints.time_to_event.spec import AtHorizon, TimeToEvent
from regfrt.results import ArmSurvival, Estimate, Survival

_MOST_LANDMARKS = 4


def by_arm(endpoint: TimeToEvent, arms: list[FollowUp], alpha: float) -> Survival | None:
    """Each arm's median, rates and restricted mean, with two-sided confidence intervals.

    `arms` has the treated first. Return None unless each arm has follow-up.
    """
    if not all(len(arm.time) for arm in arms):
        return None
    if isinstance(endpoint, AtHorizon):
        landmarks, horizon = sorted(set(endpoint.landmarks)) or [endpoint.horizon], endpoint.horizon
    else:
        shortest = min(float(arm.time.max()) for arm in arms)
        landmarks = sorted(set(endpoint.landmarks)) or _round_times(shortest, endpoint.unit)
        horizon = landmarks[-1]
    treated, control = (_arm(arm, endpoint, landmarks, horizon, alpha) for arm in arms)
    at_horizon, se = None, None
    if isinstance(endpoint, AtHorizon):
        ours, theirs = treated.restricted_mean, control.restricted_mean
        if endpoint.probability:
            ours, theirs = (_rate(arm, endpoint, horizon, alpha) for arm in arms)
        at_horizon, se = (ours.value, theirs.value), math.hypot(ours.se, theirs.se)
    return Survival(treated=treated, control=control, at_horizon=at_horizon, difference_se=se)


def _round_times(longest: float, unit: str | None) -> list[float]:
    """Default landmarks: multiples of a round step, as far as both arms were followed."""
    if longest <= 0:
        return [0.0]
    power = 10.0 ** math.floor(math.log10(longest / (_MOST_LANDMARKS + 1)))
    steps = [power * factor for factor in (1, 2, 5, 10, 20)]
    if "month" in (unit or "").lower() and 3 <= longest < 300:
        steps = [1, 3, 6, 12, 24, 60]
    step = next(step for step in steps if longest / step < _MOST_LANDMARKS + 1)
    return [float(f"{step * count:.3g}") for count in range(1, int(longest / step) + 1)]


def _arm(
    times: FollowUp, endpoint: TimeToEvent, landmarks: list[float], horizon: float, alpha: float
) -> ArmSurvival:
    free = kaplan_meier(times.time, times.ended, times.entry)
    mean, se = free.restricted_mean(horizon), free.restricted_mean_se(horizon)
    return ArmSurvival(
        subjects=len(times.time),
        events=int(times.event.sum()),
        competing=int(times.competing.sum()),
        censored=int((~times.ended).sum()),
        median=free.median(),
        median_ci=free.median_interval(1 - alpha),
        landmarks=[_rate(times, endpoint, landmark, alpha) for landmark in landmarks],
        restricted_mean=Estimate(
            time=horizon,
            value=mean,
            se=se,
            ci=wald_interval(mean, se, alpha),
            extrapolated=times.open_before(horizon),
        ),
        median_follow_up=median_follow_up(times.time, times.ended, times.entry),
    )


def _rate(times: FollowUp, endpoint: TimeToEvent, time: float, alpha: float) -> Estimate:
    """Survival or incidence, with limits from the standard error of its logarithm."""
    if endpoint.competing:
        incidence = aalen_johansen(times.time, times.event, times.competing, times.entry)
        value, se = incidence.incidence_at(time), incidence.incidence_se(time)
    else:
        curve = kaplan_meier(times.time, times.event, times.entry)
        value, se = curve.survival_at(time), curve.survival_se(time)
    factor = math.exp(critical_value(alpha) * se / value) if value > 0 else None
    ci = None if factor is None else (value / factor, min(value * factor, 1.0))
    return Estimate(time=time, value=value, se=se, ci=ci, extrapolated=times.open_before(time))
