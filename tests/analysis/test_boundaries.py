"""Spending, exact and normal boundaries, conditional power, and a family over the looks."""

import json
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regfrt
from regfrt.analysis.interim.boundaries import Paths, exact_boundaries, normal_boundaries
from regfrt.errors import SpecError
from regfrt.spec import load_spec
from regfrt.spec.cautions import plan_warnings
from regfrt.spec.interim import PowerFamily, alpha_spent
from tests.endpoints.trials import assignments, spec_of

Y = {"y": {"type": "continuous", "column": "y"}}
MEANS = {"estimator": "difference_in_means"}
SPENDING = {"obrien_fleming": "obrien_fleming", "pocock": "pocock", "power_2": PowerFamily(power=2)}


def with_looks(sizes, *analyses, endpoints=Y, alpha=0.025, draws=1999, side="greater", **sections):
    interim = {"information": "subjects", "planned": sizes[-1]}
    interim |= {"looks": [size / sizes[-1] for size in sizes]} | sections.pop("interim", {})
    inference = {"alpha": alpha, "alternative": side, "draws": draws}
    return spec_of(
        endpoints, *analyses or [MEANS], interim=interim, inference=inference, **sections
    )


def take(spec, table, sizes, external=None):
    """The results of each look, going on whatever happens."""
    found, table = [None], table.assign(id=range(len(table)))
    for look, size in enumerate(sizes, 1):
        keys = {"look": look, "earlier": found[-1], "continue_because": "To see it all", "jobs": 1}
        found.append(regfrt.analyze(spec, table[:size], external, **keys))
    return found[1:]


@pytest.mark.parametrize("name", SPENDING)
def test_the_spending_and_the_normal_boundaries_are_rpacts(name, shared):
    expected = json.loads((shared / "reference" / "trials.json").read_text())["spending"][name]
    spent = [alpha_spent(SPENDING[name], 0.025, one, 1) for one in expected["information"]]
    assert spent == pytest.approx(expected["spent"], abs=2e-8)
    found = normal_boundaries(tuple(expected["information"]), tuple(spent), 1)
    assert found == pytest.approx(expected["normal_boundaries"], abs=1e-5)


def test_two_sided_normal_boundaries_spend_their_level():
    spent = tuple(alpha_spent("obrien_fleming", 0.2, one, 2) for one in (0.4, 1))
    assert spent[0] == pytest.approx(4 * stats.norm.sf(stats.norm.isf(0.05) / 0.4**0.5))
    limits = np.array(normal_boundaries((0.4, 1), spent, 2))
    both = stats.multivariate_normal(cov=[[1, 0.4**0.5], [0.4**0.5, 1]], seed=1)
    assert both.cdf(limits, lower_limit=-limits) == pytest.approx(0.8, abs=1e-4)


def test_a_large_trials_boundaries_are_nearly_normal():
    table = pd.DataFrame({"arm": [0, 1] * 300, "y": np.random.default_rng(1).normal(size=600)})
    result = take(with_looks([300, 450, 600], draws=39_999), table, [300, 450, 600])[-1].primary
    looks = [*result.earlier_looks, result.look]
    # Three Monte Carlo errors of a quantile, and the tails of Student's t.
    for look, error in zip(looks, (0.15, 0.07, 0.05), strict=True):
        assert look.boundary == pytest.approx(look.boundary_asymptotic, abs=error)
        assert look.alpha_spent - 1 / 40_000 < look.alpha_used <= look.alpha_spent + 1e-12


TINY = np.array([3.0, 1.0, 2.0, 2.0, 0.5, 4.0, 2.5, 0.1, 1.0, 3.5])
SIZES, COHORTS, FIRST = [6, 10], [0] * 6 + [1] * 4, np.array([1, 1, 1, 0, 0, 0, 1, 1, 0, 0])


def by_brute_force():
    """Every path, with the look at which it stops, at a level of 1/4 spent evenly."""
    every, stops = np.array(list(assignments(FIRST, COHORTS))), np.zeros(120, int)
    for look, size in enumerate(SIZES, 1):
        y = TINY[:size]
        gaps = np.array([y[row[:size]].mean() - y[~row[:size]].mean() for row in every]).round(9)
        for value in sorted(set(gaps[stops == 0]), reverse=True):
            tied = (stops == 0) & (gaps == value)
            if Fraction(int((tied | (stops > 0)).sum()), 120) > Fraction(size, 40):
                break
            stops[tied] = look
    return every, stops


def tiny_trial(arm, draws=120):
    spec = with_looks(
        SIZES,
        MEANS | {"statistic": "estimate"},
        alpha=0.25,
        draws=draws,
        interim={"spending": {"power": 1}},
    )
    return take(spec, pd.DataFrame({"arm": 1 * arm, "y": TINY}), SIZES)


def test_a_tiny_enumerated_trial_equals_brute_force():
    every, stops = by_brute_force()
    assert set(stops) == {0, 1, 2}
    for row in [*(stops.tolist().index(look) for look in (0, 1, 2)), *range(5, 120, 23)]:
        looks = [one.primary.look for one in tiny_trial(every[row])]
        expected = {
            0: ["continue", "not_rejected"],
            1: ["efficacy"] * 2,
            2: ["continue", "efficacy"],
        }
        assert [one.decision for one in looks] == expected[stops[row]]
        assert [one.alpha_used for one in looks] == pytest.approx(
            [np.mean(stops == 1), np.mean(stops > 0)]
        )
        assert (looks[1].p_value <= 0.25) == (stops[row] > 0)


def test_sampled_paths_go_on_from_an_enumerated_look():
    first, second = tiny_trial(FIRST, draws=59)
    assert (first.primary.enumerated, second.primary.enumerated) == (True, False)
    assert second.primary.earlier_looks == [first.primary.look]
    assert first.primary.look.alpha_used < second.primary.look.alpha_used <= 0.25


def test_whichever_path_is_the_observed_one_the_same_ones_stop():
    statistics = np.random.default_rng(4).integers(30, size=(3, 200)).cumsum(axis=0)
    chances, spent, crossed = (
        np.random.default_rng(5).dirichlet(np.ones(200)),
        [0.02, 0.06, 0.1],
        [],
    )
    for row in range(200):
        order = np.roll(np.arange(200), -row)
        looks = [
            Paths(1.0 * one[order], chances[order], np.arange(200), 1e-9) for one in statistics
        ]
        *_, last = exact_boundaries(looks, spent)
        crossed.append(last.crossed)
    assert 0.08 < chances[crossed].sum() <= 0.1
    assert chances[crossed].sum() == pytest.approx(last.alpha_used)


def two_endpoints(strong, weak):
    """The t statistics of 80 subjects are about those given."""
    noise = stats.norm.ppf((np.arange(80) % 40 + 0.5) / 40).repeat(2)
    arm = np.array([0, 1] * 80)
    return pd.DataFrame(
        {"arm": arm} | {name: noise + t * 0.222 * arm for name, t in (("y", strong), ("z", weak))}
    )


@pytest.mark.parametrize(
    ("method", "strong", "levels", "decisions"),
    [
        ("fixed_sequence", 5, [0.025, 0.025], ["efficacy", "continue"]),
        ("fixed_sequence", 1, [0.025, 0], ["continue", "continue"]),
        ("holm", 5, [0.0125, 0.025], ["efficacy", "continue"]),
        ("holm", 1, [0.0125, 0.0125], ["continue", "continue"]),
    ],
)
def test_a_secondary_endpoint_has_its_own_boundary(method, strong, levels, decisions):
    spec = with_looks(
        [80, 160],
        *(MEANS | {"endpoint": name} for name in "yz"),
        endpoints=Y | {"z": {"type": "continuous", "column": "z"}},
        multiplicity={"method": method, "analyses": ["a0", "a1"]},
        draws=9999,
    )
    (results,) = take(spec, two_endpoints(strong, 2.5), [80])
    assert results["a1"].p_value < 0.0125  # It would pass at the full level.
    assert not results["a1"].tests[0].rejected
    assert [one.look.level for one in results.analyses] == levels
    assert [one.look.decision for one in results.analyses] == decisions
    spec["analyses"][1]["spending"] = "pocock"
    own = take(spec, two_endpoints(strong, 2.5), [80])[0]["a1"].look
    assert own.alpha_spent == pytest.approx(levels[1] * np.log(1 + (np.e - 1) / 2))


def test_the_spending_follows_the_information_reached():
    table, spec = (
        two_endpoints(0, 0),
        with_looks([40, 80, 120], draws=199, interim={"spending": {"power": 2}}),
    )
    looks = [one.primary.look for one in take(spec, table, [52, 70, 110])]
    assert [one.information for one in looks] == [52 / 120, 70 / 120, 110 / 120]
    assert [one.alpha_spent for one in looks] == pytest.approx(
        [0.025 * (52 / 120) ** 2, 0.025 * (70 / 120) ** 2, 0.025]
    )
    early = take(spec, table, [40, 130])[-1]
    assert (early.primary.look.alpha_spent, early.primary.look.decision) == (0.025, "not_rejected")
    with pytest.raises(regfrt.RefusedError, match="was the last"):
        regfrt.analyze(spec, table.assign(id=range(160)), look=3, earlier=early)
    for sizes in ([40, 40], [40, 115, 115]):
        with pytest.raises(regfrt.RefusedError, match="adds no information"):
            take(spec, table, sizes)
    with pytest.raises(regfrt.RefusedError, match="If the trial does end here, say why"):
        take(spec, table, [40, 80, 100])


def test_more_planned_information_takes_back_nothing_that_was_spent():
    table, pocock = two_endpoints(0, 0).assign(id=range(160)), {"spending": "pocock"}
    (first,) = take(with_looks([30, 45, 60], draws=199, interim=pocock), table, [30])
    amended = with_looks([30, 46, 100], draws=199, interim=pocock)
    result = regfrt.analyze(amended, table[:46], look=2, earlier=first, jobs=1).primary
    assert result.earlier_looks == [first.primary.look]
    assert (result.look.information, result.look.alpha_spent) == (
        0.46,
        first.primary.look.alpha_spent,
    )


def test_the_information_of_several_arms_does_not_tell_them_apart():
    counts, arms = {"y": {"type": "count", "column": "y"}}, {"arm": THREE["arm"]}
    spec = with_looks([20, 60], {}, {"treated": 2}, endpoints=counts, data=arms, draws=19)
    spec["interim"]["information"] = "events"
    for arm in ([0, 0, 1, 1, 2, 2], [2, 2, 1, 1, 0, 0]):
        (results,) = take(spec, pd.DataFrame({"arm": arm, "y": [1, 2, 3, 4, 7, 9]}), [6])
        assert results.summary.looks[0].reached == 26


def test_futility_may_use_the_external_controls_and_moves_no_boundary():
    table = two_endpoints(1.5, 0)
    external = pd.DataFrame({"id": range(1000, 1400), "y": np.tile(table["y"][1::2], 5)})
    prior = {"borrowing": "robust_prior", "prior": {"weight": 1, "heterogeneity": 0}}
    found = {}
    for name in ("a0", "a1"):
        interim = {"futility": {"conditional_power": 0.2, "analysis": name}}
        spec = with_looks(
            [80, 160], MEANS, prior, interim=interim, data={"external": [{"name": "old"}]}
        )
        (found[name],) = take(spec, table, [80], external)
    for name, decision in (("a0", "continue"), ("a1", "futility")):
        results, look = found[name], found[name].primary.look
        last = normal_boundaries((0.5, 1), (look.alpha_spent, 0.025), 1)[1]
        # The final estimate is the mean of this half's and the next one's, which is as precise.
        needed = 2 * last * look.se / 2**0.5 - look.estimate
        assert look.conditional_power == pytest.approx(
            stats.norm.sf(needed, results[name].estimate, look.se)
        )
        assert (look.decision, look.boundary) == (decision, found["a0"].primary.look.boundary)
        margin = stats.norm.isf(look.nominal_level) * look.se
        assert look.repeated_ci == pytest.approx((look.estimate - margin, look.estimate + margin))
        assert (results["a1"].look, results["a1"].rejected) == (None, False)


@pytest.mark.parametrize(("side", "sign"), [("greater", 1), ("less", -1)])
@pytest.mark.parametrize("t", [1.5, -1.0])
def test_conditional_power_is_that_of_the_side_tested(side, sign, t):
    table = two_endpoints(t, 0).assign(y=lambda table: sign * table["y"])
    spec = with_looks([80, 160], {"estimator": "least_squares"}, side=side, draws=19)
    look = take(spec, table, [80])[0].primary.look
    treated, controls = (table["y"][start:80:2] for start in (1, 0))
    z = sign * stats.ttest_ind(treated, controls).statistic
    # Under the present trend, z at the end is normal with mean z sqrt(2) and variance 1/2.
    # 1.9686 is rpact's last boundary for asOF at the information rates 0.5 and 1.
    expected = stats.norm.sf(1.9686, z * 2**0.5, 0.5**0.5)
    assert look.conditional_power == pytest.approx(expected, rel=1e-3)


def test_too_few_draws_for_the_first_look_are_warned_of_before_the_freeze():
    (warning,) = plan_warnings(load_spec(with_looks([50, 100], draws=600)))
    assert "spends 0.0015" in warning
    assert "It takes 656 draws" in warning
    assert not plan_warnings(load_spec(with_looks([50, 100], draws=655)))


def test_two_sided_looks_are_warned_of():
    assert (
        "harm crosses"
        in plan_warnings(load_spec(with_looks([50, 100], side="two_sided", alpha=0.05)))[0]
    )


THREE = {"arm": {"column": "arm", "treated": 1, "control": 0, "other": [2]}}
BLOCKS = {
    "design": "permuted_blocks",
    "order": "id",
    "block_sizes": [3, 6],
    "ratio": {"other": [1]},
}


@pytest.mark.parametrize(
    ("analyses", "sections", "words"),
    [
        ([], {"interim": {"looks": [0.5, 0.9]}}, "must rise from above 0 to 1"),
        ([], {"interim": {"looks": [0.5, 0.4, 1]}}, "must rise"),
        ([], {"interim": {"looks": [0.501, 0.502, 1]}}, "due at the same number"),
        ([], {"interim": {"information": "events"}}, "Write `information: subjects`"),
        (
            [],
            {"randomization": {"design": "assignment_file", "file": "a.csv"}},
            "cannot be extended",
        ),
        ([], {"randomization": BLOCKS, "data": THREE}, "where earlier blocks ended"),
        (
            [],
            {"interim": {"futility": {"conditional_power": 0.1, "analysis": "b"}}},
            "no analysis has",
        ),
        (
            [{"borrowing": "full", "bias_bound": 1}],
            {"data": {"external": [{"name": "old"}]}},
            "Boundaries need a randomization test",
        ),
        (
            [{}, {"treated": 2}],
            {"data": THREE, "multiplicity": {"method": "dunnett", "analyses": ["a0", "a1"]}},
            "`dunnett` has no boundaries",
        ),
    ],
)
def test_what_exact_boundaries_do_not_cover_is_refused(analyses, sections, words):
    with pytest.raises(SpecError, match=words):
        load_spec(with_looks([50, 100], *analyses, **sections))
