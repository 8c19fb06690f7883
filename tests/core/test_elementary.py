import math

import numba
import numpy as np
from scipy.special import ndtri

from regfrt.core.elementary import exp, take_logarithms, take_normal_quantiles


def test_exp_is_within_rounding_of_the_system_library_and_limited():
    compiled = numba.njit(lambda x: exp(x))
    points = [*np.linspace(-300, 300, 5001), *np.linspace(-1, 1, 1001)]
    np.testing.assert_allclose([*map(compiled, points)], [*map(math.exp, points)], rtol=1e-15)
    assert compiled(1e9) == compiled(300.0)
    assert compiled(-math.inf) == compiled(-300.0)


def test_log_is_within_rounding_of_the_system_library():
    points = np.concatenate([np.logspace(-307, 308, 5001), np.linspace(0.5, 2, 1501)])
    values = points.copy()
    take_logarithms(values)
    np.testing.assert_allclose(values, [*map(math.log, points)], rtol=1e-15)


def test_normal_quantiles_equal_scipys():
    shares = np.array([1e-5, 0.001, 0.025, 0.3, 0.5, 0.5001, 0.9, 1 - 1e-5])
    found = shares.copy()
    take_normal_quantiles(found)
    assert np.abs(found - ndtri(shares)).max() < 1e-10
