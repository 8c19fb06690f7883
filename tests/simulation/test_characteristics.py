import math

import numpy as np
import pytest
from scipy import stats

from regfrt.simulation import montecarlo
from regfrt.simulation.characteristics import approximate_power, characteristics
from regfrt.simulation.findings import cautions, worst_error_sentences
from regfrt.simulation.montecarlo import Estimate
from regfrt.simulation.replicate import FIELDS, run_replicates
from regfrt.simulation.sample_size import first_to_reach


def test_a_mean_leaves_out_replicates_to_which_it_does_not_apply():
    assert montecarlo.mean(np.array([1, np.nan, 2, 6])) == pytest.approx((3, math.sqrt(7 / 3)))
    assert np.isnan(montecarlo.mean(np.full(3, np.nan))).all()
    assert np.isnan(montecarlo.ratio(np.ones(3), np.zeros(3))).all()


def test_monte_carlo_errors_match_the_spread_over_repeated_studies():
    common, own = np.random.default_rng(1).gamma(4, size=(2, 1000, 400))
    for summaries in (
        [montecarlo.standard_deviation(study) for study in common],
        [
            montecarlo.ratio(shared + 0.2 * extra, shared)
            for shared, extra in zip(common, own, strict=True)
        ],
    ):
        values, errors = np.transpose(summaries)
        # A standard deviation over 1,000 studies is itself known to about 2.2%.
        assert errors.mean() == pytest.approx(values.std(ddof=1), rel=0.09)


def test_the_approximation_gives_the_textbook_power():
    sd = Estimate(1, 0.01)
    assert approximate_power(2.801585, sd, 0.025, "greater").value == pytest.approx(0.8)
    assert approximate_power(-2.801585, sd, 0.025, "less").value == pytest.approx(0.8)
    assert approximate_power(0, sd, 0.05, "two_sided").value == pytest.approx(0.05)
    low, high = (approximate_power(2, Estimate(at, 0), 0.05, "two_sided") for at in (1.01, 0.99))
    error = approximate_power(2, sd, 0.05, "two_sided").error
    assert error == pytest.approx((high.value - low.value) / 2, rel=1e-3)


def test_a_difference_in_means_has_the_characteristics_of_theory(setting):
    analyses = [{"id": "plain", "borrowing": "none", "estimator": "difference_in_means"}]
    settings = [
        setting(
            generator={"covariates": []},
            grid={"effect": [effect]},
            analyses=analyses,
            inference={"draws": 399},
        )
        for effect in (0, 0.6)
    ]
    table = characteristics(settings, [run_replicates(one, range(400)) for one in settings])
    assert list(table["rejection_is"]) == ["type I error", "power"]
    null, other = table.to_dict("records")
    se, t = math.sqrt(2 / 20), stats.t(38)
    power = stats.nct(38, 0.6 / se).sf(t.isf(0.025))
    for row, name, expected in [
        (null, "reject_exact_two_sided", 0.05),
        (null, "reject_exact_less", 0.025),
        (null, "reject_asymptotic_two_sided", 2 * t.sf(1.96)),
        (other, "reject_exact_greater", power),
        (other, "approximate_power_greater", stats.norm.sf(1.96 - 0.6 / se)),
        (other, "bias", 0),
        (other, "sd", se),
        (other, "mse", se**2),
        (other, "coverage", 1 - 2 * t.sf(1.96)),
    ]:
        assert abs(row[name] - expected) < 3.5 * row[f"{name}_mcse"], name


@pytest.mark.parametrize(("rejections", "warned"), [(7, False), (20, True)])
def test_only_a_clear_excess_of_errors_is_warned_of(planned, rejections, warned):
    plan = planned(grid={"effect": [0]}, replicates=100)
    records = np.zeros((100, 2, len(FIELDS)))
    records[:rejections, 1, FIELDS.index("asymptotic_two_sided")] = 1
    table = characteristics([plan.setting(plan.cells[0])], [records])
    starts = [text.partition(" reaches")[0] for text in cautions(plan, table)]
    assert starts == ["full: the type I error of the asymptotic test"] * warned


@pytest.mark.parametrize("needed", [1, 7, 20, 21, 64, 100, 101])
def test_the_search_finds_the_first_size_that_is_enough(needed):
    found = first_to_reach(lambda size: size >= needed, 20, 100)
    assert found == (needed if needed <= 100 else None)


def test_errors_allow_for_trials_that_share_a_registry():
    rng = np.random.default_rng(1)
    studies = rng.normal(size=(1000, 400)) + np.repeat(rng.normal(size=(1000, 40)), 10, axis=1)
    errors = [montecarlo.mean(study, block=10).error for study in studies]
    assert np.mean(errors) == pytest.approx(math.sqrt(1 / 400 + 1 / 40), rel=0.02)


def test_the_trial_alone_is_tested_at_the_worst_error_of_a_bound(planned):
    plan = planned(
        replicates=10,
        grid={"effect": [0, 1], "hidden_bias": [0, 1, 2], "biased_share": [1]},
        analyses=[
            {"id": "alone", "borrowing": "none"},
            {"id": "bound", "borrowing": "full", "bias_bound": 0.1},
        ],
    )
    records = np.zeros((6, 10, 2, len(FIELDS)))
    for cell, rejections in enumerate([0, 9, 3, 10, 1, 10]):
        records[cell, :rejections, 1, FIELDS.index("two_sided")] = 1
    records[:, :, 0, FIELDS.index("p_value")] = np.arange(1, 11) / 20
    table = characteristics([plan.setting(cell) for cell in plan.cells], records)
    assert table.query("analysis == 'alone'")["worst_error"].isna().all()
    assert list(worst_error_sentences(plan, table)) == [
        "bound: the type I error is at its worst, 30.0%, at hidden bias 1 in 100% of the external "
        "controls. At effect 1 and hidden bias 0 its power is 90.0%; alone, allowed the same "
        "error, has 60.0%."
    ]
