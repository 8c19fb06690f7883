"""The two engines agree draw by draw, for every method, on the reference and lung data."""

from functools import cache

import pytest

from regfrt.qualification import cases, trial_cases
from regfrt.qualification.agreement import disagreements
from regfrt.qualification.engine_cases import comparison, methods
from validation.compare_engines import of_the_trial_alone

simulated_case, lung_case = cache(cases.simulated_case), cache(cases.lung_case)

# The reference engine solves hundreds of programmes a draw for these, so they get one redraw.
SLOW = (
    "jackknife+ quantile",
    "full quantile",
    "jackknife+ scaled_residual",
    "full scaled_residual",
)


def compare(case, method, draws):
    settings = methods(case.frame.binary)[method]
    draws = 1 if method in SLOW else draws
    return disagreements(comparison(case.frame, case.treated, settings, draws))


@pytest.mark.parametrize("name", ["small", "correlated"])
@pytest.mark.parametrize("method", methods(binary=False))
def test_continuous(name, method):
    assert compare(simulated_case(name), method, draws=3) == []


@pytest.mark.parametrize("method", methods(binary=True))
def test_binary(method):
    assert compare(simulated_case("binary"), method, draws=3) == []


# `full quantile` needs 670 programmes a draw here, and is left to validation/compare_engines.py.
@pytest.mark.parametrize(
    "method", [name for name in methods(binary=False) if name != "full quantile"]
)
def test_lung(shared, method):
    assert compare(lung_case(shared / "data"), method, draws=2) == []


@pytest.mark.parametrize("name", [trial_cases.SIMULATED, *trial_cases.SUPPLIED])
def test_estimators_of_the_trial_alone(request, name):
    folder = request.getfixturevalue("shared") / "data" if name in trial_cases.SUPPLIED else None
    found = {label: disagreements(one) for label, one in of_the_trial_alone(name, folder, draws=5)}
    assert len(found) >= 12
    assert not any(found.values()), found
