"""Competing events, delayed entry and strata, and what a prognostic score is given to learn."""

import numpy as np
import pandas as pd
import pytest

from regfrt.data.survival import aalen_johansen, kaplan_meier, log_rank_scores
from tests.data.study import SURVIVAL, from_frames, notes, refusal, registry, trial, with_cells

HAZARD = {"type": "hazard_ratio", "time": "time", "event": SURVIVAL["event"]}
INCIDENCE = SURVIVAL | {
    "type": "cumulative_incidence",
    "event": {"column": "died", "value": 1, "competing": [2]},
}


def prepared(endpoint, frame, outside=None, analysis=None, **settings):
    analyses = [{"id": "main", "borrowing": "none", **(analysis or {})}]
    return from_frames(frame, outside, endpoints={"end": endpoint}, analyses=analyses, **settings)


def competing():
    return trial().assign(died=np.arange(30) % 3)


def late(frame):
    return frame.assign(entry=frame.stage - 1.0, time=frame.time + 1.5)


def test_a_third_code_points_to_competing_risks_and_not_to_censoring_alone():
    message = refusal(prepared, SURVIVAL, competing())
    assert "`endpoints.end.event.competing` with `type: cumulative_incidence`" in message
    censoring = SURVIVAL | {"event": {"column": "died", "value": 1, "censored": [0, 2]}}
    assert "If one of them is a competing event" in notes(prepared(censoring, competing()))


def test_an_incidence_is_analysed_as_pseudo_observations():
    frame = competing().assign(time=lambda one: np.where(one.died == 0, 9, one.time))
    data = prepared(INCIDENCE, frame)
    expected = frame.set_index("id").loc[data.subjects["subject"]]
    assert data.follow_up["end"]["competing"].tolist() == (expected.died == 2).tolist()
    happened = (expected.died == 1) & (expected.time <= 3)
    assert data.subjects["end"].tolist() == pytest.approx(
        happened.astype(float).tolist(), abs=1e-12
    )


def test_several_values_may_mark_the_event():
    either = SURVIVAL | {"event": {"column": "died", "value": [1, 2]}}
    binary = {"type": "binary", "column": "died", "event": [1, 2]}
    assert prepared(either, competing()).follow_up["end"]["event"].sum() == 20
    assert prepared(binary, competing()).subjects["end"].sum() == 20
    scale = trial().assign(died=["CR", "PR", "SD", "PD", "PD"] * 6)
    data = prepared(binary | {"event": ["CR", "PR"]}, scale)
    assert data.subjects["end"].sum() == 12
    assert "takes 'PD', 'SD' as no event" in notes(data)
    assert "'PD'" in refusal(prepared, binary | {"event": ["CR", "PR"], "no_event": ["SD"]}, scale)


@pytest.mark.parametrize("stratum", ["stage", "site"])
def test_a_hazard_ratio_has_log_rank_scores_within_source_and_stratum(stratum):
    frame = trial().assign(site=lambda one: one.stage.map({1: "north", 2: "south"}))
    data = prepared(HAZARD | {"strata": [stratum], "entry": "entry"}, frame, late(registry()))
    table = data.follow_up["end"].join(data.subjects)
    assert table[:30].groupby("stratum")["stage"].nunique().tolist() == [1, 1]
    assert table.groupby("source")["entry"].max().to_dict() == {"trial": 0, "registry": 1}
    for _, rows in table.groupby(["source", "stratum"]):
        assert rows["end"].tolist() == log_rank_scores(rows.time, rows.event, rows.entry).tolist()
    assert "without a column 'entry', everyone enters end at time 0" in notes(data)


@pytest.mark.parametrize(
    ("changes", "cells", "words"),
    [
        ({"entry": "start"}, {}, "No source has the column 'start'"),
        ({"entry": "entry"}, {"entry": {3: -1}}, "a negative time for 1 subject: 4"),
        ({"entry": "entry"}, {"entry": {3: 99}}, "is not after 'entry' for 1 subject (4)"),
        ({"entry": "entry"}, {"entry": {3: None}}, "a missing outcome for 1 subject: 4"),
        ({"strata": ["site"]}, {"site": {3: None}}, "no stratum for 1 subject: 4"),
        ({"strata": ["site"]}, {"site": {3: "NA"}}, "a code for a missing value"),
        ({"strata": ["actual"]}, {}, "its values reveal the randomized arm"),
    ],
)
def test_entries_and_strata_are_checked(changes, cells, words):
    frame = late(trial()).assign(site="north", actual=lambda one: one.arm)
    assert words in refusal(prepared, HAZARD | changes, with_cells(frame, **cells))


def test_pseudo_observations_are_refused_only_where_someone_enters_late_and_they_are_used():
    endpoint = SURVIVAL | {"entry": "entry"}
    at_once = prepared(endpoint, trial().assign(entry=0)).subjects
    assert at_once.equals(prepared(SURVIVAL, trial()).subjects)
    assert "`estimator: kaplan_meier`" in refusal(prepared, endpoint, late(trial()))
    pooling = {"borrowing": "full"}
    assert "`borrowing: prognostic`" in refusal(
        prepared, endpoint, trial(), late(registry()), pooling
    )


def test_with_delayed_entry_the_column_still_averages_to_the_curve():
    frame, curves = late(competing()), {"estimator": "kaplan_meier"}
    data = prepared(INCIDENCE | {"entry": "entry"}, frame, analysis=curves)
    curve = aalen_johansen(frame.time, frame.died == 1, frame.died == 2, frame.entry)
    assert data.subjects["end"].mean() == pytest.approx(curve.incidence_at(3))
    frame = late(trial())
    data = prepared(SURVIVAL | {"entry": "entry"}, frame, analysis=curves)
    curve = kaplan_meier(frame.time, frame.died, frame.entry)
    assert data.subjects["end"].mean() == pytest.approx(curve.restricted_mean(3))


def test_a_score_learns_from_all_eligible_subjects_before_matching():
    whole = from_frames(trial(), registry()).subjects[30:].reset_index(drop=True)
    data = from_frames(trial(), registry(), matching={"ratio": 1, "common_range": ["weight"]})
    eligible = whole[data.external["eligible"]].reset_index(drop=True)
    assert 30 < len(eligible) < 80
    pd.testing.assert_frame_equal(data.eligible_outcomes, eligible[["score", "survival"]])
    assert data.eligible_sources.tolist() == ["registry"] * len(eligible)


def test_a_score_learns_log_rank_scores_where_a_registry_enters_late():
    scored = {"borrowing": "prognostic"}
    data = prepared(SURVIVAL | {"entry": "entry"}, trial(), late(registry()), scored)
    times = data.follow_up["end"][30:]
    expected = -log_rank_scores(times.time, times.event & (times.time <= 3), times.entry)
    assert data.eligible_outcomes["end"].tolist() == expected.tolist()
