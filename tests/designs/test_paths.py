"""A later look extends the draws of the earlier ones, under every design."""

import numpy as np
import pytest
from pydantic import TypeAdapter

from regfrt import core
from regfrt.designs import plan
from regfrt.designs.enrolment import Enrolment
from regfrt.designs.randomized_trial import RandomizedTrial
from regfrt.spec.randomization import Randomization
from tests.designs.brute_force import blocked, by_group, efron, shuffled

IN_TURN = {"order": "turn", "strata": ["site"]}
DESIGNS = [
    {"design": "complete"},
    {"design": "bernoulli", "probability": 0.6},
    {"design": "stratified", "strata": ["site"]},
    {"design": "matched_pairs", "pair": "pair"},
    {"design": "clusters", "cluster": "ward"},
    {"design": "permuted_blocks", "block_sizes": [2, 4]} | IN_TURN,
    {"design": "biased_coin"} | IN_TURN,
    {"design": "minimisation", "factors": ["ward"], "probability": 0.8, "burn_in": 3} | IN_TURN,
]


def at_look(design, values, arms, joined, look, draws, analysed=None, choose=None):
    """The rows that the look has, and their draws."""
    analysed = np.ones(len(arms), bool) if analysed is None else analysed
    order = np.argsort(values["turn"])
    whole = Enrolment(values, 1.0 * (arms == 0), arms, analysed, order, joined, look)
    rows = np.flatnonzero(joined <= look)
    trial = RandomizedTrial(design, whole.only(rows), 7, draws, choose)
    return rows[analysed[rows]], trial.pooled((0,))


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design["design"])
@pytest.mark.parametrize("first", [4, 30])
def test_a_later_look_assigns_nobody_anew(design, first):
    """The identifiers are not in the order of enrolment, and who is excluded changes."""
    random, design = (
        np.random.default_rng(first),
        TypeAdapter(Randomization).validate_python(design),
    )
    turn = random.permutation(80)
    values = {
        "turn": turn,
        "site": random.integers(3, size=80),
        "pair": turn // 2,
        "ward": turn % 2 + turn // 8 * 2,
    }
    arms = 1 - plan(design, 40, 40, values, np.argsort(turn)).scheme.draw(3, 0, 1)[0]
    joined, earlier = 1 + (turn >= first) + (turn >= 56), None
    for look in (1, 2, 3):
        analysed, choose = turn != 3 * look, core.choose_smallest if look == 2 else None
        rows, now = at_look(design, values, arms, joined, look, 99, analysed, choose)
        assert now.treated[0].tolist() == (arms[rows] == 0).tolist()
        if earlier:
            _, old, new = np.intersect1d(earlier[0], rows, return_indices=True)
            assert now.extends[0] == 0
            assert np.array_equal(earlier[1].treated[now.extends][:, old], now.treated[:, new])
        assert now.enumerated or look > 1 or first > 4
        earlier = rows, now
    assert not now.enumerated
    assert len(np.unique(now.treated, axis=0)) > 20


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({"design": "complete"}, by_group("aaabbbb", a=shuffled("TTC"), b=shuffled("TCCT"))),
        ({"design": "biased_coin", "order": "turn", "probability": 0.75}, efron(7, 0.75)),
        (
            {"design": "permuted_blocks", "order": "turn", "block_sizes": [2, 4]},
            blocked(7, {"TC": 0.5, "TTCC": 0.5}),
        ),
    ],
)
def test_the_paths_are_the_design_with_its_sizes_held_at_each_look(design, expected):
    arms, joined = np.array([0, 0, 1, 1, 0, 1, 0]), np.array([1, 1, 1, 2, 2, 2, 2])
    design = TypeAdapter(Randomization).validate_python(design)
    _, found = at_look(design, {"turn": range(7)}, arms, joined, 2, 500)
    rows = ["".join(row) for row in np.where(found.treated, "T", "C")]
    chances = [1 / len(rows)] * len(rows) if found.probabilities is None else found.probabilities
    assert dict(zip(rows, chances, strict=True)) == pytest.approx(
        {k: float(p) for k, p in expected.items()}
    )
