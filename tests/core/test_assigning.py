"""The compiled drawer changes no bit of any design's draws."""

import numpy as np
import pytest

from regfrt import core
from regfrt.designs import draw_assignments, permutations
from tests.designs.trials import TRIALS


@pytest.mark.parametrize("trial", TRIALS.values(), ids=TRIALS)
def test_every_design_draws_the_same(trial):
    spec, data = trial.spec(draws=5), trial.prepared(trial.typical)
    faster = draw_assignments(spec, data, core.choose_smallest)
    assert (faster.treated == draw_assignments(spec, data).treated).all()


def test_strata_of_any_size_and_allocation_draw_the_same():
    sizes, treated = [1, 1, 2, 2, 3, 7, 7, 50, 50, 600], [0, 1, 1, 1, 3, 1, 6, 49, 1, 400]
    strata = np.random.default_rng(0).permutation(np.repeat(range(10), sizes))
    scheme = permutations.stratified(strata, treated)
    expected = scheme.draw(3, 5, 3000)
    scheme.speed_up(core.choose_smallest)
    assert (scheme.draw(3, 5, 3000) == expected).all()
