"""The reference engine against the values that R computed."""

import pytest

from regfrt import reference
from regfrt.qualification import cases


@pytest.fixture(scope="module", params=cases.NAMES)
def case(request):
    folder = request.getfixturevalue("shared") / "data" if request.param in cases.FILES else None
    return cases.named_case(request.param, folder)


def test_estimates(case):
    for analysis, expected in case.estimates():
        # No stored value is a bootstrap standard error, so two resamples are enough.
        quick = analysis.model_copy(update={"bootstrap": 2})
        found = cases.figures(reference.fit(case.problem, quick, case.treated))
        assert found["borrowed"] == expected["borrowed"], analysis
        assert {name: found[name] for name in expected} == pytest.approx(
            expected, rel=cases.TOLERANCE, abs=cases.TOLERANCE
        ), analysis


@pytest.mark.parametrize("name", cases.SIMULATED)
def test_conformal_p_values(name):
    case = cases.simulated_case(name)
    for analysis, expected in case.conformal_p_values():
        found = reference.fit(case.problem, analysis, case.treated).conformal_p
        assert found.tolist() == expected, analysis.conformal
