from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from regfrt.data.survival import incidence_pseudo_observations, kaplan_meier, pseudo_observations


def plain_estimate(subjects, horizon, measure):
    """Kaplan-Meier from its definition, in exact arithmetic, for whole-number times."""
    survival, area = Fraction(1), 0
    for day in range(horizon + 1):
        if deaths := sum(time == day and event for time, event in subjects):
            survival *= 1 - Fraction(deaths, sum(time >= day for time, _ in subjects))
        area += survival * (day < horizon)
    return area if measure == "rmst" else survival


def jackknife(subjects, horizon, measure, which):
    whole, count = plain_estimate(subjects, horizon, measure), len(subjects)
    without = [plain_estimate(subjects[:i] + subjects[i + 1 :], horizon, measure) for i in which]
    return [float(count * whole - (count - 1) * one) for one in without]


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 7), st.booleans()), min_size=1, max_size=12),
    st.integers(1, 9),
    st.sampled_from(["rmst", "survival_probability"]),
)
def test_pseudo_observations_equal_the_brute_force_jackknife(subjects, horizon, measure):
    found = pseudo_observations(*zip(*subjects, strict=True), horizon, measure)
    expected = jackknife(subjects, horizon, measure, range(len(subjects)))
    assert found == pytest.approx(expected, abs=1e-12)


def test_without_censoring_they_are_the_outcomes_even_for_a_large_registry():
    time = np.random.default_rng(0).exponential(2, 200_000)
    event = np.ones(len(time), dtype=bool)
    assert abs(pseudo_observations(time, event, 3) - np.minimum(time, 3)).max() < 1e-9
    alive = pseudo_observations(time, event, 3, "survival_probability")
    assert abs(alive - (time > 3)).max() < 1e-9


@pytest.mark.parametrize(("measure", "most"), [("rmst", 4), ("survival_probability", 1)])
def test_cap_limits_only_from_above(measure, most):
    time, event = [1, 2, 3, 5, 6], [0, 1, 1, 0, 1]
    free = pseudo_observations(time, event, 4, measure)
    assert free.max() > most
    assert (pseudo_observations(time, event, 4, measure, cap=True) == np.minimum(free, most)).all()


def test_an_event_at_the_landmark_counts_in_any_unit():
    assert 3 * 0.1 > 0.3
    found = pseudo_observations([0.1, 3 * 0.1, 0.5], [1, 1, 1], 0.3, "survival_probability")
    assert found == pytest.approx([0, 0, 1])


def test_a_misspelt_measure_is_refused():
    with pytest.raises(ValueError, match="'RMST'"):
        pseudo_observations([1, 2, 3], [1, 0, 1], 2, "RMST")


def test_curve_of_five_subjects():
    curve = kaplan_meier([1, 2, 2, 4, 5], [1, 1, 0, 1, 0])
    assert curve.at_risk.tolist() == [5, 4, 2, 1]
    assert curve.survival == pytest.approx([0.8, 0.6, 0.3, 0.3])
    assert [curve.survival_at(time) for time in (0.5, 2, 9)] == pytest.approx([1, 0.6, 0.3])
    assert curve.restricted_mean(7) == pytest.approx(1 + 0.8 + 2 * 0.6 + 3 * 0.3)


def plain_incidence(subjects, horizon):
    free, incidence = Fraction(1), 0
    for day in range(horizon + 1):
        if at_risk := sum(time >= day for time, _ in subjects):
            today = [status for time, status in subjects if time == day]
            incidence += free * Fraction(today.count(1), at_risk)
            free *= 1 - Fraction(len(today) - today.count(0), at_risk)
    return incidence


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 7), st.integers(0, 2)), min_size=1, max_size=12),
    st.integers(1, 9),
)
def test_incidence_pseudo_observations_equal_the_brute_force_jackknife(subjects, horizon):
    time, status = np.array(subjects).T
    whole, count = plain_incidence(subjects, horizon), len(subjects)
    without = [plain_incidence(subjects[:i] + subjects[i + 1 :], horizon) for i in range(count)]
    expected = [float(count * whole - (count - 1) * one) for one in without]
    found = incidence_pseudo_observations(time, status == 1, status == 2, horizon)
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("estimate", [kaplan_meier, partial(pseudo_observations, horizon=2)])
@pytest.mark.parametrize(
    ("time", "event", "message"),
    [
        ([1, 2, 3], [1, 0], r"`event` needs one value for each of the 3 subjects .* \(2,\)"),
        ([[1, 2]], [[1, 0]], r"`time` needs one value for each subject, .* \(1, 2\)"),
        ([1, np.nan], [1, 0], r"`time\[1\]` is nan, and must be a time of 0 or more"),
        ([-1, 2], [1, 0], r"`time\[0\]` is -1"),
        ([1, 2], [1, 2], r"`event\[1\]` is 2, and must be 0 for a censoring or 1 for an event"),
        ([1, 2], [np.nan, 1], r"`event\[0\]` is nan"),
        ([1, 2], ["dead", "alive"], "Each value of `event` must be 0 for a censoring"),
    ],
)
def test_bad_follow_up_is_refused(estimate, time, event, message):
    with pytest.raises(ValueError, match=message):
        estimate(time, event)


@pytest.mark.parametrize("entry", [[0], [0, -1], [0, np.nan]])
def test_bad_entries_are_refused(entry):
    with pytest.raises(ValueError, match="`entry"):
        kaplan_meier([1, 2], [1, 0], entry)


def test_times_of_zero_or_without_end_and_no_subjects_are_accepted():
    curve = kaplan_meier([0, 1, np.inf, np.inf], [True, 1.0, 0, False])
    assert curve.survival == pytest.approx([3 / 4, 1 / 2, 1 / 2])
    assert kaplan_meier([], []).survival_at(1) == 1
