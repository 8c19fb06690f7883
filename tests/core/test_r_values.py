"""The compiled engine against the values that intFRT computed in R."""

import pytest

from regfrt import core
from regfrt.qualification import cases


@pytest.fixture(scope="module", params=cases.NAMES)
def case(request):
    folder = request.getfixturevalue("shared") / "data" if request.param in cases.FILES else None
    return cases.named_case(request.param, folder)


def test_every_stored_value_is_matched(case):
    assert case.estimates()
    for analysis, expected in case.estimates():
        found = cases.figures(core.fit(case.problem, analysis, case.treated))
        assert found["borrowed"] == expected["borrowed"], analysis
        found = {name: found[name] for name in expected}
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-6), analysis
    for analysis, expected in case.conformal_p_values():
        found = core.fit(case.problem, analysis, case.treated).conformal_p
        assert found.tolist() == expected, analysis.conformal
