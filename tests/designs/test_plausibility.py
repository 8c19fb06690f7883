import numpy as np
import pytest

from regfrt.designs import implausible_design, plan
from tests.designs.trials import Trial, minimisation, spelt

RNG = np.random.default_rng(0)
COLUMNS = {"turn": range(150), "sex": RNG.integers(2, size=150), "age": RNG.integers(3, size=150)}
COIN = {"design": "bernoulli"}
EFRON = {"design": "biased_coin", "order": "turn"}
DESIGNS = [COIN, EFRON, EFRON | {"strata": ["age"]}, minimisation(probability=0.8)]


def doubt(design, arms):
    trial = Trial(design, columns=COLUMNS)
    return implausible_design(trial.spec(), trial.prepared(arms))


@pytest.mark.parametrize("design", DESIGNS)
def test_two_to_one_is_doubted_under_a_design_for_equal_arms(design):
    assert "100 treated and 50 control" in doubt(design, "TTC" * 50)


@pytest.mark.parametrize("design", [*DESIGNS, COIN | {"probability": 2 / 3}])
def test_a_designs_own_assignments_are_not_doubted(design):
    layout = plan(Trial(design).spec().randomization, 75, 75, COLUMNS)
    assert [doubt(design, arms) for arms in spelt(layout.scheme.draw(7, 0, 5))] == [None] * 5


def test_the_coin_is_doubted_from_a_binomial_p_value_of_one_in_a_thousand():
    # binom.test in R: 0.00137 for 95 of 150, and 0.00076 for 96.
    assert doubt(COIN, "T" * 95 + "C" * 55) is None
    assert doubt(COIN, "T" * 96 + "C" * 54)
    assert doubt(COIN, "T" * 54 + "C" * 96)


def test_equal_arms_are_doubted_if_a_minimised_factor_is_far_from_balance():
    arms = "".join(np.where(np.argsort(np.argsort(COLUMNS["sex"])) < 75, "T", "C"))
    assert "strata or factors" in doubt(minimisation(probability=0.8), arms)


def test_a_file_is_doubted_if_its_draws_treat_another_number():
    trial = Trial({"design": "assignment_file", "file": "draws.csv"})
    rows = [f"{draw},{','.join(RNG.permutation(list('TTTCCC')))}" for draw in range(30)]
    files = {"draws.csv": "\n".join(["draw,S1,S2,S3,S4,S5,S6", *rows]).encode()}
    assert implausible_design(trial.spec(30), trial.prepared("TCTCTC", files)) is None
    assert "5 of the analysed" in implausible_design(
        trial.spec(30), trial.prepared("TTTTTC", files)
    )
