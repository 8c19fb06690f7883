"""The graphical, Hochberg and co-primary procedures, and Dunnett's closed test."""

import json
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regfrt
from regfrt.analysis.inference.significance import adjusted_p_values
from regfrt.errors import SpecError
from regfrt.report.context import Context
from regfrt.report.synopsis import primary_result, warnings
from regfrt.spec import load_spec
from regfrt.spec.analyses import Multiplicity
from regfrt.spec.cautions import plan_warnings
from tests.endpoints.trials import spec_of

Y = {"y": {"type": "continuous", "column": "y"}}


def adjusted(p, method="graph", **keys):
    names = [f"h{at}" for at in range(len(p))]
    plan = Multiplicity(method=method, analyses=names, **keys)
    found = adjusted_p_values(plan, dict(zip(names, p, strict=True)))
    return [found[name] for name in names]


@pytest.mark.parametrize("size", [2, 3, 5])
def test_holms_procedure_and_the_fixed_sequence_are_graphs(size):
    evenly, onward = (1 - np.eye(size)) / (size - 1), np.eye(size, k=1)
    for p in np.random.default_rng(size).random((50, size)).round(2) ** 2:
        order = np.argsort(p)
        holm = np.minimum(np.maximum.accumulate(p[order] * np.arange(size, 0, -1)), 1)
        found = adjusted(p, weights=[1 / size] * size, transitions=evenly.tolist())
        assert found == pytest.approx(holm[np.argsort(order)])
        assert found == pytest.approx(adjusted(p, "holm"))
        found = adjusted(p, weights={"h0": 1}, transitions=onward.tolist())
        assert found == np.maximum.accumulate(p).tolist() == adjusted(p, "fixed_sequence")


def test_a_graph_is_the_closed_test_of_its_weights():
    """A set's weights are the chances that the level, passed on at random, first reaches each."""
    random = np.random.default_rng(3)
    for _ in range(20):
        weights, p = random.dirichlet(np.ones(4)), random.random(4) ** 3
        matrix = random.random((4, 4)) * (1 - np.eye(4))
        matrix /= matrix.sum(axis=1, keepdims=True)
        expected = np.zeros(4)
        for some in (list(one) for size in range(1, 5) for one in combinations(range(4), size)):
            rest = [at for at in range(4) if at not in some]
            visits = np.linalg.inv(np.eye(len(rest)) - matrix[np.ix_(rest, rest)])
            own = weights[some] + weights[rest] @ visits @ matrix[np.ix_(rest, some)]
            expected[some] = np.maximum(expected[some], min((p[some] / own).min(), 1))
        found = adjusted(p, weights=weights.tolist(), transitions=matrix.tolist())
        assert found == pytest.approx(expected)


def three_arms(multiplicity, *analyses, **sections):
    arm = {"column": "arm", "treated": "High", "control": "Placebo", "other": ["Low"]}
    listed = analyses or ({}, {"treated": "Low"})
    family = {"analyses": [f"a{at}" for at in range(len(listed))]} | multiplicity
    data = {"arm": arm} | sections.pop("data", {})
    return spec_of(Y, *listed, data=data, multiplicity=family, **sections)


SWAP = [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("weights", "transitions", "words"),
    [
        ([0.6, 0.6], SWAP, "weights.*add up to 1.2"),
        ([0.4, 0.4], SWAP, "weights.*add up to 0.8"),
        ([1.5, -0.5], SWAP, "weights"),
        ([1], SWAP, "has 1 entries, and the family has 2"),
        ({"a0": 0.5, "b": 0.5}, SWAP, "`b` is not in the family"),
        ([0.5, 0.5], [[0, 0.5], [1, 0]], "from `a0` add up to 0.5"),
        ([0.5, 0.5], [[0, 1], [0, 1]], "`a1` cannot pass its significance level to itself"),
        ([0.5, 0.5], [[0, 1]], "has 1 entries"),
        ([0.5, 0.5], {"a0": {"a2": 1}}, "`a2` is not in the family"),
        ([1, 0], {"a1": {"a0": 1}}, "`a1` has no weight.*never be rejected"),
        ([0.5, 0.5], None, "transitions.*is needed for `method: graph`"),
    ],
)
def test_a_graph_that_does_not_add_up_is_refused(weights, transitions, words):
    with pytest.raises(SpecError, match=words):
        load_spec(three_arms({"method": "graph", "weights": weights, "transitions": transitions}))


def test_harm_that_opens_a_gate_of_a_graph_is_warned_of():
    gated, open_ = (
        {"method": "graph", "weights": one, "transitions": SWAP} for one in ([1, 0], [0.5, 0.5])
    )
    assert "significant harm in `a0`" in plan_warnings(load_spec(three_arms(gated)))[0]
    assert not plan_warnings(load_spec(three_arms(open_)))


@pytest.mark.parametrize(
    ("analyses", "words"),
    [
        ([{}], "compares 2 to 5 arms"),
        ([{}, {"treated": "high"}], "same arm as `a0`"),
        ([{}, {"treated": ["Low", "High"]}], "pools arms"),
        ([{}, {"treated": "Low", "estimator": "ancova"}], "differs from `a0` in `estimator`"),
        ([{}, {"treated": "Low", "alternative": "less"}], "in `alternative`"),
        ([{"statistic": "estimate"}, {"treated": "Low"}], "needs `statistic: studentized`"),
        ([{"null_effect": 1}, {"treated": "Low", "null_effect": 1}], "has a margin"),
        ([{"borrowing": "full"}, {"treated": "Low"}], "not to `full`"),
    ],
)
def test_what_dunnetts_test_does_not_cover_is_refused(analyses, words):
    with pytest.raises(SpecError, match=words):
        load_spec(three_arms({"method": "dunnett"}, *analyses))


@pytest.mark.parametrize("side", ["greater", "less", "two_sided"])
@pytest.mark.parametrize("estimator", ["difference_in_means", "least_squares"])
def test_a_tiny_trial_of_three_arms_equals_brute_force(estimator, side):
    y = np.array([2.9, 4.1, 1.2, 2.2, 0.3, 1.9, -0.4, 0.6])
    arm = ("High",) * 2 + ("Low",) * 3 + ("Placebo",) * 3
    every = np.array(sorted(set(permutations(arm))))
    extreme = {"greater": np.positive, "less": np.negative, "two_sided": np.abs}[side]

    def t(rows, name):
        first, second = (np.array([y[row == one] for row in rows]) for one in (name, "Placebo"))
        if estimator == "difference_in_means":
            return extreme(stats.ttest_ind(first, second, axis=1, equal_var=False).statistic)
        sandwich = sum(one.var(axis=1) / one.shape[1] for one in (first, second))
        return extreme((first.mean(axis=1) - second.mean(axis=1)) / np.sqrt(sandwich))

    def p(names):
        held = ~np.isin(arm, [*names, "Placebo"])
        rows = np.vstack([arm, every[(every[:, held] == np.array(arm)[held]).all(axis=1)]])
        largest = np.max([t(rows, name) for name in names], axis=0)
        return np.mean(largest[1:] >= largest[0] - 1e-9)

    analyses = ({"estimator": estimator, "treated": name} for name in ("High", "Low"))
    spec = three_arms({"method": "dunnett"}, *analyses, inference={"alternative": side})
    results = regfrt.analyze(spec, pd.DataFrame({"id": range(8), "arm": arm, "y": y}), jobs=1)
    (both,) = results.summary.intersections
    assert (both.draws, both.enumerated) == (560, True)
    assert both.p_value == pytest.approx(p(["High", "Low"]))
    for result, name in zip(results.analyses, ("High", "Low"), strict=True):
        assert result.p_value == pytest.approx(p([name]))
        assert result.p_adjusted == pytest.approx(max(p([name]), both.p_value))


def test_four_doses_meet_multcomp_on_the_bowel_trial(shared):
    expected = json.loads((shared / "reference" / "trials.json").read_text())["bowel"]
    spec = spec_of(
        {"y": {"type": "continuous", "column": "resp"}},
        *({"treated": dose, "estimator": "least_squares"} for dose in (1, 2, 3, 4)),
        data={"arm": {"column": "dose", "treated": 4, "control": 0, "other": [1, 2, 3]}},
        inference={"alternative": "greater", "draws": 299},
        multiplicity={"method": "dunnett", "analyses": ["a0", "a1", "a2", "a3"]},
    )
    found = regfrt.analyze(spec, pd.read_csv(shared / "data" / "bowel.csv"), jobs=1).to_frame()
    assert found["estimate"].tolist() == pytest.approx(expected["estimates"], abs=1e-7)
    usual = np.array(expected["step_down_dunnett_p"])
    # multcomp's own integration has an error of 0.001.
    assert found["p_adjusted_asymptotic"].tolist() == pytest.approx(usual, abs=1e-3)
    assert (np.abs(found["p_adjusted"] - usual) < 3 * np.sqrt(usual / 300) + 1 / 300).all()


@pytest.mark.parametrize("side", ["greater", "two_sided"])
def test_the_normal_theory_figure_is_scipys(side):
    arm = np.repeat(["High", "Low", "Placebo"], [5, 9, 7])
    y = np.random.default_rng(2).normal(size=21) + 1.5 * (arm == "High")
    spec = three_arms({"method": "dunnett"}, inference={"alternative": side, "draws": 1})
    results = regfrt.analyze(spec, pd.DataFrame({"id": range(21), "arm": arm, "y": y}), jobs=1)
    high, low, placebo = (y[arm == name] for name in ("High", "Low", "Placebo"))
    usual = stats.dunnett(high, low, control=placebo, alternative=side.replace("_", "-"), rng=1)
    first, second = (one.p_adjusted_asymptotic for one in results.analyses)
    assert first == pytest.approx(usual.pvalue[0], abs=2e-4)
    t = usual.statistic[1]
    assert second == pytest.approx(
        stats.t.sf(t, 18) if side == "greater" else 2 * stats.t.sf(abs(t), 18)
    )


@pytest.mark.parametrize(
    ("p", "expected"),
    [  # From R's p.adjust(p, "hochberg").
        ([0.01, 0.04, 0.03, 0.005], [0.03, 0.04, 0.04, 0.02]),
        ([0.02, 0.9, 0.02, 0.6, 0.001], [0.06, 0.9, 0.06, 0.9, 0.005]),
        ([1, 0.7], [1, 1]),
        ([0.3], [0.3]),
    ],
)
def test_hochbergs_procedure_is_rs_and_co_primary_analyses_take_the_largest(p, expected):
    assert adjusted(p, "hochberg") == pytest.approx(expected)
    assert adjusted(p, "co_primary") == [max(p)] * len(p)


CO_PRIMARY = {"method": "co_primary"}
BOTH_PRIMARY = ({}, {"treated": "Low", "role": "primary"})
LOOKS = {"information": "subjects", "planned": 90, "looks": [0.5, 1]}


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (three_arms({"method": "hochberg"}, *BOTH_PRIMARY), "already primary.*co_primary"),
        (three_arms(CO_PRIMARY | {"analyses": ["a0", "a2"]}, *BOTH_PRIMARY, {}), "already primary"),
        (three_arms(CO_PRIMARY | {"analyses": ["a1", "a2"]}, *BOTH_PRIMARY, {}), "already primary"),
        (three_arms(CO_PRIMARY, {}), "needs two or more"),
        (three_arms(CO_PRIMARY, interim=LOOKS), "`co_primary` has no boundaries"),
        (three_arms({"method": "hochberg"}, interim=LOOKS), "`hochberg` has no boundaries"),
    ],
)
def test_what_hochberg_and_co_primary_do_not_cover_is_refused(spec, words):
    with pytest.raises(SpecError, match=words):
        load_spec(spec)


def test_harm_that_counts_towards_a_co_primary_success_is_warned_of():
    (warning,) = plan_warnings(load_spec(three_arms(CO_PRIMARY, *BOTH_PRIMARY)))
    assert "significant harm in `a0` or `a1` counts towards its success" in warning
    one_sided = three_arms(CO_PRIMARY, *BOTH_PRIMARY, inference={"alternative": "greater"})
    assert not plan_warnings(load_spec(one_sided))


@pytest.mark.parametrize(
    ("method", "low", "twentieths", "words"),
    [
        ("co_primary", [4, 5, 6], [1, 1], "All did, so all their null hypotheses are rejected."),
        ("co_primary", [2.5, 5, 6], [2, 2], "“Low against Placebo: AIPW” did not, so no null hypo"),
        ("hochberg", [4, 5, 6], [1, 1], "control of the family-wise error rate is not exact"),
    ],
)
def test_the_synopsis_gives_the_conclusion_of_the_family(method, low, twentieths, words):
    """Of 20 assignments, only the observed one is as extreme; with 2.5 among `low`, two are."""
    analyses = BOTH_PRIMARY if method == "co_primary" else ()
    spec = three_arms({"method": method}, *analyses, inference={"alternative": "greater"})
    arm = np.repeat(["High", "Low", "Placebo"], 3)
    table = pd.DataFrame({"id": range(9), "arm": arm, "y": [7, 8, 9, *low, 1, 2, 3]})
    results = regfrt.analyze(spec, table, jobs=1)
    assert results.primary.p_value == pytest.approx(1 / 20)
    for result, expected in zip(results.analyses, twentieths, strict=True):
        assert result.p_adjusted == pytest.approx(expected / 20)
        assert result.rejected == (expected == 1)
    assert words in " ".join(primary_result(Context(results.spec, results), results))
    doubt = {"warnings": ["Beware."], "warning_codes": ["sign_conflict"]}
    results.summary.analyses[1] = results.analyses[1].model_copy(update=doubt)
    assert warnings(results)[0] == ["a1: Beware."] * (method == "co_primary")
