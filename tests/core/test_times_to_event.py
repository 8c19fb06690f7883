"""The log-rank test, the hazard ratio and the curves by arm, on trials small enough to count."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from regfrt import core
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.engine import Fallback

TIME = np.array([5, 9, 4, 7, 2, 2, 6, 3, 5, 1.0])
EVENT = np.array([1, 0, 1, 1, 1, 1, 0, 1, 1, 1], bool)
ENTRY = np.array([0, 2, 0, 4, 0, 1, 0, 0, 3, 0.0])
ALL = np.array([np.isin(range(10), some) for some in combinations(range(10), 4)])


@pytest.fixture
def timed(case_of):
    def build(follow_up, treated=4, **settings):
        case = case_of(follow_up.time[:treated], follow_up.time[treated:])
        analysis = case.analysis(borrowing="none", **settings)
        if follow_up.functional is None:
            analysis.measure = "hazard_ratio"
        return replace(case.frame, whole=follow_up), analysis, case.treated

    return build


def observed_less_expected(treated, entry, strata):
    """From the table at each event, in fractions, and without any score."""
    total = Fraction(0)
    for i in np.flatnonzero(EVENT):
        at_risk = (entry < TIME[i]) & (TIME[i] <= TIME) & (strata == strata[i])
        total += int(treated[i]) - Fraction(int(treated[at_risk].sum()), int(at_risk.sum()))
    return total


@pytest.mark.parametrize("strata", [np.zeros(10, int), np.arange(10) % 2 * 3])
@pytest.mark.parametrize("entry", [np.zeros(10), ENTRY])
def test_the_enumerated_log_rank_test_equals_brute_force(timed, entry, strata):
    follow_up = FollowUp.seen(TIME, EVENT, entry=entry, strata=strata)
    frame, analysis, _ = timed(follow_up, estimator="log_rank")
    draws = core.draws(frame, analysis, ALL)
    sums = [observed_less_expected(row, entry, strata) for row in ALL]
    assert draws.statistics[:, 0] == pytest.approx([float(one) for one in sums], abs=1e-12)
    assert core.p_values(frame, analysis, draws, None).exact == {
        "two_sided": sum(abs(one) >= abs(sums[0]) for one in sums) / 210,
        "greater": sum(one >= sums[0] for one in sums) / 210,
        "less": sum(one <= sums[0] for one in sums) / 210,
    }


def test_the_enumerated_difference_of_restricted_means_equals_brute_force(timed):
    def area(arm):
        survival, total = Fraction(1), Fraction(0)
        for day in range(1, 7):
            total += survival
            at_risk = int((arm & (day > ENTRY) & (day <= TIME)).sum())
            survival *= 1 - Fraction(int((arm & EVENT & (day == TIME)).sum()), at_risk or 1)
        return total

    follow_up = FollowUp.seen(TIME, EVENT, functional="area", horizon=6, entry=ENTRY)
    frame, analysis, _ = timed(follow_up, estimator="kaplan_meier", statistic="estimate")
    differences = [area(row) - area(~row) for row in ALL]
    draws = core.draws(frame, analysis, ALL)
    assert draws.estimates[:, 0] == pytest.approx([float(one) for one in differences], abs=1e-12)
    expected = sum(one >= differences[0] for one in differences) / 210
    assert core.p_values(frame, analysis, draws, None).exact["greater"] == expected


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_shift_lowers_the_observed_row_alone(timed, jobs):
    frame, analysis, treated = timed(
        FollowUp.seen(TIME, EVENT, functional="area", horizon=6), estimator="kaplan_meier"
    )
    fit, plain = core.fit(frame, analysis, treated), core.draws(frame, analysis, ALL)
    shifted = core.draws(replace(frame, shift=0.5), analysis, ALL, jobs)
    assert shifted.statistics[0, 0] == pytest.approx((fit.estimate - 0.5) / fit.se)
    assert (shifted.statistics[1:] == plain.statistics[1:]).all()


def test_an_arm_that_ends_censored_before_the_horizon_is_counted(timed):
    for horizon, expected in [(9, Fallback.flat_curve), (6, Fallback(0))]:
        follow_up = FollowUp.seen(TIME, EVENT, functional="height", horizon=horizon)
        assert core.fit(*timed(follow_up, estimator="kaplan_meier")).fallbacks == expected


@pytest.mark.parametrize("estimator", ["log_rank", "ancova"])
@pytest.mark.parametrize(("treated", "ratio"), [(8, 1 / 6), (5, 1 / 3), (2, 4 / 9)])
def test_an_arm_without_events_has_a_ratio_below_one(timed, estimator, treated, ratio):
    # One control dies first. Of the treated arm's expected share of that death, half is kept:
    # 8 r / (8 r + 2) = 0.4, 5 r / (5 r + 5) = 0.25, 2 r / (2 r + 8) = 0.1.
    follow_up = FollowUp.seen(np.array([2.0] * 9 + [1]), np.arange(10) == 9)
    fit = core.fit(*timed(follow_up, treated, estimator=estimator))
    assert math.exp(fit.estimate) == pytest.approx(ratio)
    assert 0 < fit.se < math.inf
    assert fit.fallbacks == Fallback.bounded_hazard_ratio


@pytest.mark.parametrize("estimator", ["log_rank", "ancova"])
def test_a_trial_without_events_shows_no_effect(timed, estimator):
    follow_up = FollowUp.seen(TIME, np.zeros(10, bool))
    frame, analysis, treated = timed(follow_up, estimator=estimator)
    fit, draws = core.fit(frame, analysis, treated), core.draws(frame, analysis, ALL)
    assert (fit.estimate, fit.se, fit.fallbacks) == (0, 0, Fallback.no_events)
    assert set(core.p_values(frame, analysis, draws, None).exact.values()) == {1}
