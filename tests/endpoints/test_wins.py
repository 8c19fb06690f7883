"""Ordinal and hierarchical endpoints."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest

from regfrt import DataError, SpecError, load_spec
from regfrt.endpoints.hierarchical import outcome
from tests.endpoints.trials import BY_SITE, analysed, brute_force, spec_of

MEASURES = [{"measure": name} for name in ("win_ratio", "win_odds", "net_benefit")]
DEATH = {"type": "hazard_ratio", "time": "time", "event": {"column": "died", "value": 1}}
WALK = {"endpoint": "walk", "better": "higher", "threshold": 0.3}
TINY = pd.DataFrame(
    {
        "arm": [1, 1, 1, 0, 0, 0, 1, 1, 0, 0],
        "site": list("aaaaaabbbb"),
        "time": [5, 2, 8, 2, 3, 8, 4, 6, 4, 1],
        "died": [1, 0, 0, 1, 0, 0, 1, 0, 1, 0],
        "walk": [np.nan, 1.0, 0.7, np.nan, 0.9, 0.4, 0.2, 2.0, 0.8, np.nan],
    }
)


def hierarchy(*components):
    return {
        "death": DEATH,
        "walk": {"type": "continuous", "column": "walk"},
        "rank": {"type": "hierarchical", "components": components or [{"endpoint": "death"}, WALK]},
    }


def wins(one, other):
    """The rule, for one pair of TINY's rows."""
    for sign, a, b in ((1, one, other), (-1, other, one)):
        if b.died and (a.time > b.time or (a.time == b.time and not a.died)):
            return sign
    gap = round(one.walk - other.walk, 9)
    return int(gap >= 0.3) - int(gap <= -0.3)


SIGNS = np.array([[wins(one, other) for other in TINY.itertuples()] for one in TINY.itertuples()])


def assert_as_published(results, expected):
    for result in results.analyses:
        assert {"estimate": result.estimate, "se": result.se} == pytest.approx(
            expected[result.measure], rel=1e-6
        )
    steps = results.primary.details.values()
    totals = [sum(step[name] for step in steps) for name in ("wins", "losses")]
    assert totals == [expected["wins"], expected["losses"]]


@pytest.fixture
def published(shared):
    return json.loads((shared / "reference" / "trials.json").read_text())


def test_the_ordinal_scale_of_actt1(shared, published):
    table = pd.read_csv(shared / "data" / "actt1.csv").rename(columns={"TRTP": "arm"})
    scale = {"status": {"type": "ordinal", "column": "GROUP", "levels": list(range(1, 9))}}
    results = analysed(table, scale, *MEASURES, arm=("Active", "Placebo"))
    assert_as_published(results, published["actt1"])


def test_the_kidney_composite(shared, published):
    table = pd.read_csv(shared / "data" / "kidney.csv").rename(columns={"TRTP": "arm", "ID": "id"})
    endpoints = {
        "value": {"type": "continuous", "column": "AVAL"},
        "rank": {"type": "hierarchical", "components": [{"endpoint": "value", "better": "higher"}]},
    }
    assert_as_published(analysed(table, endpoints, *MEASURES, arm=("A", "P")), published["kidney"])


def test_each_component_counts_the_pairs_that_reach_it():
    """At site a, the death at 2 loses three times, and that at 5 to the subject seen until 8. Of
    the other five pairs, 0.7 beats 0.4 by just the threshold, and 1.0 beats it too."""
    result = analysed(TINY[:6], hierarchy()).primary
    assert result.details == {
        "component 1": {"wins": 3, "losses": 1, "ties": 5, "missing": 0},
        "component 2": {"wins": 2, "losses": 0, "ties": 3, "missing": 1},
    }
    assert result.estimate == pytest.approx(5)


@pytest.mark.parametrize("stratified", [False, True])
def test_a_tiny_trial_equals_brute_force(stratified, monkeypatch):
    monkeypatch.setattr(outcome, "_PAIRS_AT_ONCE", 12)  # So that the pairs come in pieces.
    strata = TINY.site.to_numpy() if stratified else np.zeros(10)
    together = strata[:, None] == strata
    weights = together / together.sum(axis=1)

    def share(treated, sign):
        pairs = np.outer(treated, ~treated) * weights
        return pairs[sign == SIGNS].sum() / pairs.sum()

    design = {"randomization": BY_SITE} if stratified else {}
    results = analysed(TINY, hierarchy(), *MEASURES, **design)
    won, lost, tied = (share(TINY.arm.to_numpy() == 1, sign) for sign in (1, -1, 0))
    expected = [won / lost, (won + tied / 2) / (lost + tied / 2), won - lost]
    assert [result.estimate for result in results.analyses] == pytest.approx(expected)
    p_values = brute_force(lambda arm: share(arm, 1) - share(arm, -1), TINY.arm, strata)
    for result in results.analyses:
        assert result.enumerated
        assert result.tests[0].p_values == pytest.approx(p_values)


def test_the_other_direction_exchanges_wins_and_losses():
    lower = hierarchy({"endpoint": "death", "better": "lower"}, WALK | {"better": "lower"})
    one, other = (analysed(TINY, endpoints).primary for endpoints in (hierarchy(), lower))
    assert (other.estimate, other.se) == pytest.approx((1 / one.estimate, one.se))


def test_a_threshold_of_a_time_needs_follow_up_beyond_it():
    table = pd.DataFrame({"arm": [1, 1, 0, 0], "time": [4, 9, 3, 7], "died": [0, 0, 1, 1]})
    endpoints = hierarchy({"endpoint": "death", "threshold": 2}, {"endpoint": "death"})
    del endpoints["walk"]
    first, second = analysed(table, endpoints).primary.details.values()
    assert [(step["wins"], step["ties"]) for step in (first, second)] == [(2, 2), (1, 1)]


def test_counts_are_compared_as_rates_and_events_by_the_stated_direction():
    table = pd.DataFrame({"arm": [1, 1, 0, 0], "fell": [0, 1, 0, 1], "n": [4, 1, 3, 1]})
    steps = [{"endpoint": name, "better": "lower"} for name in ("fell", "n")]
    endpoints = {
        "fell": {"type": "binary", "column": "fell", "event": 1},
        "n": {"type": "count", "column": "n", "exposure": "years"},
        "rank": {"type": "hierarchical", "components": steps},
    }
    first, second = analysed(table.assign(years=[2, 2, 1, 1]), endpoints).primary.details.values()
    assert [(step["wins"], step["losses"]) for step in (first, second)] == [(1, 1), (2, 0)]


SCALE = {"status": {"type": "ordinal", "column": "y", "levels": ["dead", "ward", "home"]}}
GRADED = pd.DataFrame(
    {"arm": [1, 1, 1, 0, 0, 0], "y": ["home", "Home", "ward", "ward", "dead", ""]}
)


def test_a_missing_level_may_be_stated_as_the_worst():
    result = analysed(GRADED, {"status": SCALE["status"] | {"missing": {"value": 1}}}).primary
    assert result.details["component 1"] == {"wins": 8, "losses": 0, "ties": 1, "missing": 0}
    assert (result.estimate, result.se) == (pytest.approx(16), None)
    assert result.fallbacks_observed == ["bounded_ratio"]


def test_a_value_off_the_scale_is_refused():
    with pytest.raises(DataError, match=r"(?s)none of the levels.*ICU"):
        analysed(GRADED.replace("", "ICU"), SCALE)


@pytest.mark.parametrize(
    ("components", "words"),
    [
        ([{"endpoint": "dead"}, WALK], "Did you mean `death`"),
        ([{"endpoint": "death"}, {"endpoint": "walk"}], "needs `better: higher` or"),
        ([{"endpoint": "death"}, WALK, WALK], "only with a smaller threshold"),
        ([{"endpoint": "death"}, WALK, {"endpoint": "rank"}], "cannot be compared"),
        ([WALK], "no analysis uses it"),
    ],
)
def test_a_faulty_hierarchy_is_refused(components, words):
    with pytest.raises(SpecError, match=words):
        load_spec(spec_of(hierarchy(*components), {"endpoint": "rank"}))


def test_only_a_mere_component_may_be_missing_unasked():
    for own, stated in product((False, True), repeat=2):
        endpoints = hierarchy()
        endpoints["walk"] |= {"missing": "refuse"} if stated else {}
        analyses = [{"endpoint": "rank"}, *[{"endpoint": "walk"}] * own]
        missing = load_spec(spec_of(endpoints, *analyses)).endpoints["walk"].missing
        assert missing == ("refuse" if own or stated else "complete_cases")


def test_censoring_that_differs_by_arm_takes_away_the_label_exact():
    random, arm = np.random.default_rng(1), np.arange(120) % 2
    death, end = random.exponential(3, 120), np.where(arm, 4, random.exponential(1, 120))
    table = pd.DataFrame({"arm": arm, "time": np.minimum(death, end), "died": 1 * (death <= end)})
    result = analysed(table.assign(walk=random.normal(size=120)), hierarchy()).primary
    assert "censoring_differs_by_arm" in result.warning_codes
    assert result.guarantee == "approximate"
