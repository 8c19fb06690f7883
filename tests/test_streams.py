import hashlib

import numpy as np
import pytest
from scipy import stats

from regfrt import streams

GOLDEN = 0x9E3779B97F4A7C15
PUBLISHED = [
    6457827717110365317,
    3203168211198807973,
    9817491932198370423,
    4593380528125082431,
    16408922859458223821,
]
"""The first outputs of SplitMix64 from the seed 1234567."""


def splitmix64(seed, position):
    """In Python's unbounded integers."""
    word = (seed + (position + 1) * GOLDEN) % 2**64
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


def word(seed, purpose, draw, position):
    key = int(hashlib.sha256(f"regfrt:{seed}:{purpose}".encode()).hexdigest()[:16], 16)
    return splitmix64(splitmix64(key, draw), position)


def test_the_generator_is_splitmix64():
    assert [splitmix64(1234567, position) for position in range(5)] == PUBLISHED
    states = np.array([(1234567 + step * GOLDEN) % 2**64 for step in range(1, 6)], np.uint64)
    assert streams._mix(states).tolist() == PUBLISHED


@pytest.mark.parametrize(("seed", "purpose"), [(0, "assignment"), (2**53 - 1, "dealing")])
def test_streams_follow_their_documented_formula(seed, purpose):
    draws = [0, 1, 9_999_999, 2**40]
    words = [[word(seed, purpose, draw, position) for position in range(6)] for draw in draws]
    assert streams.bits(seed, purpose, draws, 6).tolist() == words
    uniforms = [[(one >> 11) / 2**53 for one in row] for row in words]
    assert streams.uniforms(seed, purpose, np.array(draws), 6).tolist() == uniforms
    assert streams.child_seed(seed, purpose, 1) == words[1][0] >> 33


def test_the_words_of_a_draw_are_distinct():
    assert len(np.unique(streams.bits(1, "assignment", [3], 100_000))) == 100_000


def test_neighbouring_counters_look_independent_and_uniform():
    def sample(seed=1, purpose="assignment", first=0):
        return streams.uniforms(seed, purpose, np.arange(first, first + 20_000), 2)

    base = sample()[:, 0]
    for other in (
        sample()[:, 1],
        sample(2)[:, 0],
        sample(1, "tuning")[:, 0],
        sample(first=1)[:, 0],
    ):
        cells = np.histogram2d(base, other, bins=10, range=[(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-4
