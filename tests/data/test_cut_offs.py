"""A number that is on a cut-off but for rounding is on it."""

import numpy as np
import pandas as pd
import pytest

from regfrt import load_spec
from regfrt.analysis.trial.subjects import in_subgroup
from regfrt.data import prepare
from tests.data.study import from_frames, plan, refusal
from tests.data.test_deriving import NEW, SIX, new_column
from tests.data.test_intercurrent import BY_VISIT, VISITS, prepared

CHANGES = [-89.99999999999999, -90.00000000000001, -90, -89.9999, -90.0001, -50]
TIES = frozenset({"cut_off_ties"})


def kept(source, values=CHANGES, **settings):
    frame = SIX.assign(x=values, new=1.5)
    data = from_frames(frame, trial=source, **{"covariates": {}, "endpoints": NEW} | settings)
    return data.subjects["subject"].astype(int).tolist(), data.mended


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ({"max": -90}, [1, 1, 1, 0, 1, 0]),
        ({"min": -90}, [1, 1, 1, 1, 0, 1]),
        ({"below": -90}, [0, 0, 0, 0, 1, 0]),
        ({"above": -90}, [0, 0, 0, 1, 0, 1]),
        ({"min": -95, "not": -90}, [0, 0, 0, 1, 1, 1]),
    ],
)
def test_a_flag_ties_a_value_with_its_cut_off(condition, expected):
    assert new_column({"flag": {"x": condition}}, x=CHANGES) == expected


def test_near_zero_the_typical_size_decides():
    values = [0.1 + 0.2 - 0.3, 0, 1e-6, 1, 2, -3]
    assert new_column({"flag": {"x": {"above": 0}}}, x=values) == [0, 0, 1, 1, 1, 0]


def test_long_whole_numbers_stay_apart():
    seconds = 1_900_000_000_000 + np.arange(6)
    flag = {"flag": {"x": {"max": 1_900_000_000_002}}}
    assert new_column(flag, x=seconds) == [1, 1, 1, 0, 0, 0]


def test_a_where_and_an_exclusion_tie_alike():
    rule = {"where": {"x": {"below": -90}}, "reason": "Too low"}
    for source in ({"where": {"x": {"min": -90}}}, {"exclude": [rule]}):
        assert kept(source) == ([1, 2, 3, 4, 6], TIES)


def test_a_tie_that_moves_nobody_is_no_correction():
    values = [-89.99999999999999, *CHANGES[2:], -10]
    assert kept({"where": {"x": {"min": -90}}}, values) == ([1, 2, 3, 5, 6], frozenset())


def test_another_parameter_does_not_widen_the_ties():
    low = SIX.assign(test="titre", x=[1e-4, 2e-4, 3e-4, 4e-4, 0, 0], new=1.5)
    frame = pd.concat([low, *[low.assign(test="cells", x=4e9)] * 2])
    source = {"where": {"test": "titre", "x": {"above": 0}}}
    assert len(from_frames(frame, trial=source, covariates={}, endpoints=NEW).subjects) == 4


def test_a_subgroup_and_its_complement_agree_on_a_tie():
    subgroups = {"high": {"covariate": "x", "min": -90}, "low": {"covariate": "x", "below": -90}}
    content = plan(covariates={"x": {"type": "numeric"}}, endpoints=NEW, subgroups=subgroups)
    content["analyses"] += [
        {"id": name, "subgroup": name, "borrowing": "none"} for name in subgroups
    ]
    spec = load_spec(content)
    data = prepare(spec, trial=SIX.assign(x=CHANGES, new=1.5))
    high, low = (in_subgroup(spec, data, analysis) for analysis in spec.analyses[1:])
    assert np.flatnonzero(low).tolist() == np.flatnonzero(~high).tolist() == [4]
    assert data.mended == TIES


@pytest.mark.parametrize("section", ["covariates", "endpoints"])
def test_a_stated_range_holds_a_value_on_its_end(section):
    kind = "numeric" if section == "covariates" else "continuous"
    settings = {section: {"v": {"type": kind, "column": "x", "min": 0, "max": 0.3}}}
    values = [0.1 + 0.2, 0.3 - 0.2 - 0.1, 0.1, 0.2, 0.1, 0.2]
    assert len(kept({}, values, **settings)[0]) == 6
    assert "a value above 0.3 for 1 subject" in refusal(kept, {}, [*values[:5], 0.3001], **settings)


def test_what_is_zero_but_for_rounding_is_no_divisor_and_has_no_logarithm():
    values = [0.1 + 0.2 - 0.3, 1, 2, 4, 1, 2]
    assert new_column({"ratio": ["y", "x"]}, x=values, y=4) == [None, 4, 2, 1, 4, 2]
    assert "without a logarithm for 1 subject" in refusal(new_column, {"log": "x"}, x=values)


def test_the_common_range_holds_a_value_on_its_end():
    outside = SIX.assign(x=[6.0000000001, 6.0001, 1, 2, 3, 0.9], new=1.5).drop(columns="arm")
    data = from_frames(
        SIX.assign(x=range(1, 7), new=1.5),
        outside,
        covariates={"x": {"type": "numeric"}},
        endpoints=NEW,
        matching={"common_range": ["x"]},
    )
    assert data.external["eligible"].tolist() == [True, False, True, True, True, False]
    assert data.mended == TIES


def test_an_event_at_a_visit_but_for_rounding_affects_that_visit():
    events = {"rescue": {"visit": "rescue", "strategy": "hypothetical"}}
    data = prepared(BY_VISIT.replace({"rescue": {8: 8.000000000000002}}), VISITS, events)
    np.testing.assert_array_equal(data.outcomes["y"].by_visit[1], [1, np.nan, np.nan])
    assert data.mended == TIES
