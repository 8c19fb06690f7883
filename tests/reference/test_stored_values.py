"""The reference engine against the values that R computed."""

from dataclasses import replace

import pytest

from regfrt import reference
from regfrt.qualification import cases, trial_cases


@pytest.fixture(scope="module", params=cases.NAMES)
def case(request):
    folder = request.getfixturevalue("shared") / "data" if request.param in cases.FILES else None
    return cases.named_case(request.param, folder)


def test_estimates(case):
    for analysis, expected in case.estimates():
        # No stored value is a bootstrap standard error, so two resamples are enough.
        quick = analysis.model_copy(update={"bootstrap": 2})
        found = cases.figures(reference.fit(case.frame, quick, case.treated))
        assert found["borrowed"] == expected["borrowed"], analysis
        assert {name: found[name] for name in expected} == pytest.approx(
            expected, rel=cases.TOLERANCE, abs=cases.TOLERANCE
        ), analysis


@pytest.mark.parametrize("name", cases.SIMULATED)
def test_conformal_p_values(name):
    case = cases.simulated_case(name)
    for analysis, expected in case.conformal_p_values():
        found = reference.fit(case.frame, analysis, case.treated).conformal_p
        assert found.tolist() == expected, analysis.conformal


@pytest.mark.parametrize("name", [trial_cases.SIMULATED, *trial_cases.SUPPLIED])
def test_estimators_of_the_trial_alone(request, name):
    folder = request.getfixturevalue("shared") / "data" if name in trial_cases.SUPPLIED else None
    for comparison, entry in trial_cases.stored_analyses(name, folder):
        found = trial_cases.figures(replace(comparison, engine="reference"))
        # RobinCar2's estimator differs slightly: it fits each arm by itself, without a penalty.
        for source, tolerance in {"expected": cases.TOLERANCE, "robincar2": 0.01}.items():
            expected = entry.get(source, {})
            assert {key: found[key] for key in expected} == pytest.approx(
                expected, rel=tolerance, abs=tolerance
            ), entry
