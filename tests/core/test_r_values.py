"""The compiled engine against the values computed in R."""

import math
from dataclasses import replace

import pytest

from regfrt import core
from regfrt.designs import permutations
from regfrt.qualification import cases, trial_cases


@pytest.fixture(scope="module", params=cases.NAMES)
def case(request):
    folder = request.getfixturevalue("shared") / "data" if request.param in cases.FILES else None
    return cases.named_case(request.param, folder)


def test_every_stored_value_is_matched(case):
    assert case.estimates()
    for analysis, expected in case.estimates():
        found = cases.figures(core.fit(case.frame, analysis, case.treated))
        assert found["borrowed"] == expected["borrowed"], analysis
        found = {name: found[name] for name in expected}
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-6), analysis
    for analysis, expected in case.conformal_p_values():
        found = core.fit(case.frame, analysis, case.treated).conformal_p
        assert found.tolist() == expected, analysis.conformal


@pytest.fixture(scope="module", params=[trial_cases.SIMULATED, *trial_cases.SUPPLIED])
def analyses(request):
    supplied = request.param in trial_cases.SUPPLIED
    folder = request.getfixturevalue("shared") / "data" if supplied else None
    return trial_cases.stored_analyses(request.param, folder)


def test_every_stored_value_of_the_trial_alone_is_matched(analyses):
    assert len(analyses) >= 6
    for comparison, entry in analyses:
        found = trial_cases.figures(comparison)
        # RobinCar2 adjusts in a slightly different way.
        for key, tolerance in (("expected", 1e-8), ("robincar2", 0.01)):
            expected = entry.get(key, {})
            some = {name: found[name] for name in expected}
            assert some == pytest.approx(expected, abs=tolerance), entry


@pytest.mark.parametrize("name", trial_cases.SUPPLIED)
def test_the_exact_log_rank_p_value_is_coins_within_monte_carlo_error(shared, name):
    comparison, entry = trial_cases.stored_analyses(name, shared / "data")[0]
    observed, expected = comparison.assignments[0], entry["coin_p"]
    rows = permutations.complete(len(observed), observed.sum()).draw(1, 0, 50_001)
    rows[0] = observed
    found = replace(comparison, assignments=rows).test()[1].exact["two_sided"]
    error = math.sqrt(expected * (1 - expected) * (1 / 50_000 + 1 / 200_000))
    assert found == pytest.approx(expected, abs=3 * error)
