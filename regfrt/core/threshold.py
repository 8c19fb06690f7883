"""The adaptive threshold: the one with the smallest estimated mean squared error."""

import numpy as np

from regfrt.engine import Floats, Integers


def variance(resampled: Floats) -> Floats:
    """The sample variance along axis 1. A running sum fixes the order of the additions."""
    count = resampled.shape[1]
    deviations = resampled - np.cumsum(resampled, axis=1)[:, -1:] / count
    return np.cumsum(deviations * deviations, axis=1)[:, -1] / (count - 1)


def squared_bias_and_variance(estimates: Floats, resampled: Floats) -> tuple[Floats, Floats]:
    """Of `estimates` (assignments, thresholds), from (assignments, resamples, thresholds).

    The last threshold borrows nobody, so its estimate is taken as unbiased.
    """
    distance = estimates - estimates[:, -1:]
    noise = variance(resampled - resampled[..., -1:])
    return np.maximum(0, distance * distance - noise), variance(resampled)


def choose(squared_bias: Floats, variances: Floats, scale: float) -> Integers:
    """(assignments,) the best column; equal errors go to the larger threshold."""
    errors = squared_bias + variances
    best = errors <= errors.min(axis=1, keepdims=True) + 1e-9 * scale * scale
    return errors.shape[1] - 1 - best[:, ::-1].argmax(axis=1)
