"""Hazard ratios and curves against R's survival package, and by hand where R has no answer."""

from dataclasses import replace

import numpy as np
import pytest

from regfrt import reference
from regfrt.endpoints import KINDS
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.engine import Fallback, ModelFrame
from regfrt.spec.analyses import Analysis

# A made-up trial with ties, events at time 0, late entry and competing events.
ROW = np.arange(40)
TIME = ROW * 7 % 11 * 1.0
ENTRY = np.where((ROW % 3 == 0) & (TIME > 2), TIME // 2, 0)
STATE = np.array([0, 1, 1, 2])[(ROW * 5 + ROW // 4) % 4]
TREATED = ROW // 2 % 5 < 2
MADE_UP = FollowUp.seen(
    TIME, STATE == 1, horizon=8, competing=STATE == 2, entry=ENTRY, strata=ROW % 2 * 3
)


def prepared(follow_up, estimator, covariates=None, statistic="estimate", **more):
    size = len(follow_up.time)
    x = np.zeros((size, 0)) if covariates is None else covariates
    frame = ModelFrame(x, np.zeros(size), size, False, 1.0, 1, whole=follow_up, **more)
    measure = "difference" if follow_up.functional else "hazard_ratio"
    settings = {"estimator": estimator, "statistic": statistic, "measure": measure}
    return frame, Analysis(id="a", borrowing="none", **settings)


def fit(follow_up, treated, estimator="log_rank", **more):
    return reference.fit(*prepared(follow_up, estimator, **more), treated)


@pytest.mark.parametrize(
    ("ties", "expected"),
    [("breslow", (0.4385511321514, 0.4815860553387)), ("efron", (0.4367008926647, 0.481765923736))],
)
def test_coxs_ratio_with_strata_and_late_entry(ties, expected):
    found = fit(replace(MADE_UP, ties=ties), TREATED)
    assert (found.estimate, found.se) == pytest.approx(expected, rel=1e-9)
    assert found.z**2 == pytest.approx(0.8897863799437, rel=1e-9)


@pytest.mark.parametrize(
    ("statistic", "expected"), [("estimate", 1.937280040221), ("studentized", 1.002124777267**0.5)]
)
def test_the_log_rank_statistics(statistic, expected):
    case = prepared(replace(MADE_UP, entry=np.zeros(40)), "log_rank", statistic=statistic)
    found = reference.draws(*case, np.array([TREATED, ~TREATED])).statistics[:, 0]
    assert found == pytest.approx([expected, -expected], rel=1e-9)


@pytest.mark.parametrize(
    ("summary", "units", "expected"),
    [
        ("rmst", None, (6.025470858955, 5.261475150364, 1.107034966649)),
        ("survival_probability", None, (0.4851297520981, 0.1624986810172, 0.1853492285659)),
        ("survival_probability", ROW // 2, (0.4851297520981, 0.1624986810172, 0.165861522769)),
        ("cumulative_incidence", None, (0.4437531422826, 0.7162604199641, 0.1728608403435)),
    ],
)
def test_curves_with_late_entry(summary, units, expected):
    found = fit(
        replace(MADE_UP, functional=KINDS[summary].functional), TREATED, "kaplan_meier", units=units
    )
    assert (found.control_mean, found.treated_mean, found.se) == pytest.approx(expected, rel=1e-9)


def test_a_shift_moves_the_observed_row_alone():
    follow_up = replace(MADE_UP, functional="area")
    case = prepared(follow_up, "kaplan_meier", statistic="studentized", shift=2.0)
    found = reference.draws(*case, np.array([TREATED, TREATED])).statistics[:, 0]
    difference = 5.261475150364 - 6.025470858955
    assert found == pytest.approx(np.array([difference - 2, difference]) / 1.107034966649)


def test_an_arm_without_events_gets_half_of_one():
    """Four tied events among four subjects an arm: 4p = 1/2, so the ratio p/(1 - p) is 1/7."""
    treated = np.arange(8) < 4
    found = fit(FollowUp.seen(np.ones(8), ~treated), treated)
    assert np.exp(found.estimate) == pytest.approx(1 / 7)
    assert found.fallbacks == Fallback.bounded_hazard_ratio


@pytest.mark.parametrize("event", [[False, False, False], [False, False, True]])
def test_no_event_with_both_arms_at_risk_is_no_effect(event):
    found = fit(FollowUp.seen(np.arange(3.0), np.array(event)), np.arange(3) == 0)
    assert (found.estimate, found.se, found.fallbacks) == (0, 0, Fallback.no_events)
