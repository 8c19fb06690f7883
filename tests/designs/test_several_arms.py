"""Redraws among some arms have the design's distribution, given who is in the others."""

from collections import Counter

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy.stats import chisquare

from regfrt.designs.enrolment import Enrolment
from regfrt.designs.randomized_trial import RandomizedTrial
from regfrt.spec.randomization import Randomization
from tests.designs.brute_force import blocked, by_group, picked, shuffled

DRAWS = 20_000
VALUES = {"turn": range(7), "site": "aaaabbb", "ward": "ppqrsst"}


LETTERS = "TCXY"
"""The arms, by their codes."""
OBSERVED, IN_WARDS = "TCYXCXT", "TTYXCCT"
BLOCKS = {"design": "permuted_blocks", "order": "turn"}
DESIGNS = {
    "complete": ({"design": "complete"}, OBSERVED, shuffled(OBSERVED)),
    "stratified": (
        {"design": "stratified", "strata": ["site"]},
        OBSERVED,
        by_group(VALUES["site"], a=shuffled(OBSERVED[:4]), b=shuffled(OBSERVED[4:])),
    ),
    "clusters": (
        {"design": "clusters", "cluster": "ward"},
        IN_WARDS,
        picked(shuffled("TYXCT"), [0, 0, 1, 2, 3, 3, 4]),
    ),
    "random blocks": (
        BLOCKS | {"block_sizes": [4, 8], "ratio": {"other": [1, 1]}},
        OBSERVED,
        blocked(7, {"TCXY": 0.5, "TCXY" * 2: 0.5}),
    ),
    "unequal blocks": (
        BLOCKS | {"block_sizes": [5], "ratio": {"control": 2, "other": [1, 1]}},
        OBSERVED,
        blocked(7, {"TCCXY": 1}),
    ),
}


def codes(letters):
    return list(map(LETTERS.index, letters))


def trial_of(name, draws):
    design, observed, _ = DESIGNS[name]
    arms = np.array(codes(observed))
    enrolment = Enrolment(VALUES, 1.0 * (arms == 0), arms, np.ones(7, bool), np.arange(7))
    return RandomizedTrial(TypeAdapter(Randomization).validate_python(design), enrolment, 1, draws)


def given_the_others(name, arms, seen=lambda code: code):
    _, observed, chances = DESIGNS[name]

    def held(row):
        return [None if code in (1, *arms) else code for code in codes(row)]

    found = Counter()
    for row, chance in chances.items():
        if held(row) == held(observed):
            found[tuple(seen(code) for code in codes(row) if code in (1, *arms))] += float(chance)
    return {row: chance / sum(found.values()) for row, chance in found.items()}


@pytest.mark.parametrize("arms", [(2,), (0, 2), (0, 2, 3)])
@pytest.mark.parametrize("name", DESIGNS)
def test_pooled_arms(name, arms):
    found = trial_of(name, DRAWS).pooled(arms)
    chances = found.probabilities
    chances = np.full(len(found.treated), 1 / len(found.treated)) if chances is None else chances
    expected = given_the_others(name, arms, lambda code: code != 1)
    assert dict(zip(map(tuple, found.treated.tolist()), chances, strict=True)) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("name", DESIGNS)
def test_draws_that_keep_the_arms_apart(name):
    expected, trial = given_the_others(name, (0, 2)), trial_of(name, DRAWS)
    counts = Counter(map(tuple, trial._drawn((0, 2), np.arange(1, DRAWS + 1)).tolist()))
    assert counts.keys() <= expected.keys()
    seen, due = zip(*((counts[row], DRAWS * expected[row]) for row in expected), strict=True)
    assert chisquare(seen, due).pvalue > 1e-3


@pytest.mark.parametrize("name", ["complete", "stratified", "clusters"])
def test_few_assignments_are_enumerated_with_the_observed_one_first(name):
    expected = given_the_others(name, (0, 2))
    rows, enumerated = trial_of(name, len(expected)).apart((0, 2))
    assert enumerated
    assert sorted(map(tuple, rows.tolist())) == sorted(expected)
    assert rows[0].tolist() == [code for code in codes(DESIGNS[name][1]) if code != 3]
    rows, enumerated = trial_of(name, len(expected) - 1).apart((0, 2))
    assert (len(rows), enumerated) == (len(expected), False)
