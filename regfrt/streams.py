"""Counter-based random numbers: a function of seed, purpose, draw and position, and nothing else.

NumPy does not promise that its streams stay the same between releases, so regfrt has its own.
With ``mix`` the SplitMix64 output function and G = 0x9E3779B97F4A7C15, all modulo 2**64::

    key   = the first 8 bytes, big-endian, of SHA-256("regfrt:<seed>:<purpose>")
    state = mix(key + (draw + 1) * G)
    bits  = mix(state + (position + 1) * G)

Each draw is thus one ordinary SplitMix64 sequence.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

GOLDEN = np.uint64(0x9E3779B97F4A7C15)

Counters = Sequence[int] | NDArray[np.integer]


def _mix(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Scramble `values` in place."""
    values ^= values >> np.uint64(30)
    values *= np.uint64(0xBF58476D1CE4E5B9)
    values ^= values >> np.uint64(27)
    values *= np.uint64(0x94D049BB133111EB)
    values ^= values >> np.uint64(31)
    return values


def states(seed: int, purpose: str, draws: Counters) -> NDArray[np.uint64]:
    """The state from which each draw's sequence starts."""
    digest = hashlib.sha256(f"regfrt:{seed}:{purpose}".encode()).digest()
    key = np.uint64(int.from_bytes(digest[:8], "big"))
    return _mix(key + (np.asarray(draws, dtype=np.uint64) + np.uint64(1)) * GOLDEN)


def bits(seed: int, purpose: str, draws: Counters, size: int) -> NDArray[np.uint64]:
    """Random 64-bit words of shape (len(draws), size). The words of one draw are distinct."""
    steps = np.arange(1, size + 1, dtype=np.uint64) * GOLDEN
    return _mix(states(seed, purpose, draws)[:, None] + steps)


def uniforms(seed: int, purpose: str, draws: Counters, size: int) -> NDArray[np.float64]:
    """Uniform numbers in [0, 1) of shape (len(draws), size), from each word's top 53 bits."""
    return np.asarray((bits(seed, purpose, draws, size) >> np.uint64(11)) * 2.0**-53, np.float64)


def child_seed(seed: int, purpose: str, draw: int = 0) -> int:
    """A seed below 2**31 for a learner or a simulated trial."""
    return int(bits(seed, purpose, [draw], 1)[0, 0] >> np.uint64(33))
