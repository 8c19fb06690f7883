"""The score finds a known function, says when there is none, and has one value for one input."""

import numpy as np
import pytest

from regfrt.prognostic import NoScore, Score, learn, learners, training


def curved(x):
    return np.sin(2 * x[:, 0]) + 0.6 * x[:, 1] ** 2 + abs(x[:, 2]) + 0.5 * x[:, 3] * (1 + x[:, 4])


def registry(size, function=curved, p=6, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (size, p))
    return x, function(x) + rng.normal(size=size), np.zeros(size, int)


NEW = registry(4000, seed=99)[0]


def error(score, function):
    """What the score misses of the function's shape, beside a noise variance of 1."""
    return (score.predict(NEW) - function(NEW)).var()


def test_curves_and_products_are_found():
    x, y, source = registry(500)
    score = learn(x, y, source, seed=1)
    signal = curved(NEW).var()
    assert error(score, curved) < 0.05 * signal
    assert score.predict(NEW).mean() == pytest.approx(curved(NEW).mean(), abs=0.15)
    limit = 1 - (y - curved(x)).var() / y.var()
    assert limit - 0.06 < score.r_squared < limit
    assert sum(score.weights.values()) == pytest.approx(1)
    assert score.calibration[:, 0] == pytest.approx(score.calibration[:, 1], abs=0.5)


def test_trees_find_what_the_regressions_cannot():
    def corner(x):
        return 4.0 * (x[:, :3] > 0).all(axis=1)

    score = learn(*registry(2000, corner), seed=1)
    # The function's three-way interaction alone has a variance of 0.25.
    assert score.weights["boosting"] > 0.5
    assert error(score, corner) < 0.25


def test_importances_are_shares_of_variance_and_join_a_covariates_columns():
    score = learn(*registry(900, lambda x: x @ [2, 1, 1, 0, 0, 0]), seed=1)
    found = score.importances(["a", "b", "b", "c", "d", "d"])
    assert list(found)[:2] == ["a", "b"]
    assert found == pytest.approx({"a": 4 / 6, "b": 2 / 6, "c": 0, "d": 0}, abs=0.06)


@pytest.mark.parametrize("size", [60, 1100])
def test_neither_row_order_nor_workers_nor_unit_changes_the_score(size):
    x, y, _ = registry(size, lambda x: 2 * x[:, 0] + 3 * (x[:, 1] > 0) * (x[:, 2] > 0))
    x, y, source = x.round(), y.round(), np.arange(size) % 2  # With ties.
    first = learn(x, y, source, seed=1)
    expected, rows = first.predict(NEW), np.random.default_rng(0).permutation(size)
    again = learn(np.asfortranarray(x[rows]), y[rows], source[rows], seed=1, jobs=2)
    assert again.r_squared == first.r_squared
    assert again.predict(NEW[::-1])[::-1].tolist() == expected.tolist()
    assert again.predict(NEW[:1])[0] == expected[0]
    assert learn(x, y / 7, source, seed=1).predict(NEW) * 7 == pytest.approx(expected, abs=1e-9)
    assert learn(x, y, source, seed=2).predict(NEW).tolist() != expected.tolist()


def test_a_registry_in_blocks_gives_the_same_regressions(monkeypatch):
    expected = learn(*registry(300), seed=1).predict(NEW)
    monkeypatch.setattr(training, "BLOCK", 25)
    assert learn(*registry(300), seed=1).predict(NEW) == pytest.approx(expected, abs=1e-6)


def test_every_subject_of_a_large_registry_trains_trees_but_none_its_own(monkeypatch):
    seen = []

    def spy(self, x, y):
        seen.append(set(x[:, 0]))
        return self

    kind = "sklearn.ensemble.HistGradientBoostingRegressor"
    monkeypatch.setattr(f"{kind}.fit", spy)
    monkeypatch.setattr(f"{kind}.predict", lambda self, x: np.isin(x[:, 0], list(seen[-1])))
    monkeypatch.setattr(learners, "MOST_FOR_TREES", 20)
    subjects = training.Training.of(*registry(100), seed=1)
    assert not learners.boosting(subjects, subjects.outcome, seed=1, jobs=1).held_out.any()
    assert [len(one) for one in seen] == [20] * 5
    assert len(set.union(*seen)) == 100


def test_a_sources_bias_is_ignored_and_its_case_mix_flattens_no_slope():
    x, y, _ = registry(600, lambda x: x[:, 0])
    source = (x[:, 0] > 0).astype(int)
    plain, biased = (learn(x, y + bias * source, source, seed=1) for bias in (0, -30))
    assert biased.predict(NEW) + 30 * source.mean() == pytest.approx(plain.predict(NEW), abs=1e-6)
    assert np.polyfit(NEW[:, 0], biased.predict(NEW), 1)[0] == pytest.approx(1, abs=0.2)
    # Within a source the covariate has variance 1/3.
    assert biased.r_squared == pytest.approx(1 / 4, abs=0.08)


def test_noise_seldom_gives_a_score():
    found = [learn(*registry(80, lambda x: 0, 3, seed), seed) for seed in range(40)]
    assert sum(isinstance(one, Score) for one in found) <= 4
    assert {one.reason for one in found if isinstance(one, NoScore)} == {"useless"}


@pytest.mark.parametrize("size", [0, 19])
def test_too_few_subjects_give_no_score(size):
    found = learn(*registry(size), seed=1)
    assert found == NoScore("too_few", size)
    assert found.words.endswith(f"there are {size}")


def test_nothing_to_learn_from():
    x, y, source = registry(50)
    own_source = np.arange(50)
    for case in [(x, y * 0 + 0.1, source), (x * 0 + 0.1, y, source), (x[:, :0], y, source)]:
        assert learn(*case, seed=1) == NoScore("useless", 50)
    assert learn(x, y, own_source, seed=1) == NoScore("useless", 50)


def test_awkward_columns_do_no_harm():
    x, y, source = registry(120, lambda x: 2 * x[:, 0])

    def awkward(x):
        rare, constant = x[:, 1] > 1.97, np.full(len(x), 0.1)
        return np.column_stack([x[:, 0] * 1e9, x[:, 0] + 1e6, rare, constant, np.exp(4 * x[:, 2])])

    score = learn(awkward(x), y, source, seed=1)
    assert (score.predict(awkward(NEW)) - 2 * NEW[:, 0]).var() < 0.2


def test_missing_values_and_wrong_shapes_are_refused():
    x, y, source = registry(50, lambda x: 2 * x[:, 0])
    with pytest.raises(ValueError, match="missing"):
        learn(x, np.append(y[1:], np.nan), source, seed=1)
    with pytest.raises(ValueError, match="a row of covariates"):
        learn(x[1:], y, source, seed=1)
    with pytest.raises(ValueError, match="6 finite covariates"):
        learn(x, y, source, seed=1).predict(x[:, :1])
