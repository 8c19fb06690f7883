"""The two engines agree on small, awkward data sets, under every design."""

from random import Random

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from regfrt import reference
from regfrt.engine import Fallback
from regfrt.qualification.agreement import disagreements
from regfrt.qualification.engine_cases import DESIGNS, generated


@pytest.mark.parametrize("design", DESIGNS)
@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(random=st.randoms(use_true_random=False))
def test_engines_agree(design, random):
    assert disagreements(generated(random, design)) == []


def test_the_generator_reaches_every_fallback_that_data_can_cause():
    of_the_mmrm = Fallback.covariance_fallback | Fallback.covariance_failed  # See its own tests.
    outside_the_engines = Fallback.bounded_ratio | Fallback.no_overdispersion
    missing = ~(Fallback.quantile_stalled | of_the_mmrm | outside_the_engines)
    for number in range(500):
        case = generated(Random(number))
        draws = reference.draws(case.frame, case.analysis, case.assignments)
        missing &= ~Fallback(int(np.bitwise_or.reduce(draws.fallbacks)))
        if case.frame.whole:  # Only a fit solves for a hazard ratio.
            missing &= ~reference.fit(case.frame, case.analysis, case.assignments[0]).fallbacks
        if not missing:
            break
    assert not missing
