"""What a look leads with, and the warnings on intervals that disagree with its decision."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from regfrt.analysis.checks.disagreement import with_disagreements
from regfrt.analysis.interim.look_remarks import with_decision
from regfrt.commands.run import say_results
from tests.analysis.test_boundaries import take, with_looks
from tests.submission import in_r

POCOCK = {"side": "less", "interim": {"spending": "pocock"}}


def disagreements(result):
    coded = zip(result.warning_codes, result.warnings, strict=True)
    return [text for code, text in coded if code == "interval_against_test"]


@pytest.fixture(scope="module")
def near_miss():
    """A simulated trial whose nominal p-value is below the level, and that crosses no boundary."""
    random = np.random.default_rng(20)
    arm = random.permutation([1] * 60 + [0] * 60)
    table = pd.DataFrame({"arm": arm, "y": (random.normal(size=120) - 0.37 * arm).round(4)})
    spec = with_looks([60, 120], {"estimator": "least_squares", "exact_ci": True}, **POCOCK)
    return take(spec, table, [60, 120])[-1]


def test_the_console_leads_with_the_decision_and_calls_the_rest_nominal(near_miss, capsys):
    say_results(near_miss)
    heading, row = (re.split("  +", line) for line in capsys.readouterr().out.splitlines()[2:4])
    assert heading[1:7] == [
        *("Decision", "Stage-wise p (one-sided, less)", "Repeated 95% CI"),
        *("Estimate", "Nominal p", "Nominal 95% CI"),
    ]
    look = near_miss.primary.look
    assert row[1:4] == [
        "Not rejected",
        f"{look.p_value:.4f}",
        "({:.3f}, {:.3f})".format(*look.repeated_ci),
    ]
    assert float(row[5]) < 0.025 < float(row[2])
    (warning,) = disagreements(near_miss.primary)
    assert "nominal randomization interval and the nominal asymptotic interval exclude" in warning


BELOW, AROUND, ABOVE = (-2, -1), (-1, 1), (1, 2)


@pytest.mark.parametrize(
    ("decision", "repeated", "nominal", "words"),
    [
        ("efficacy", BELOW, BELOW, None),
        ("continue", AROUND, AROUND, None),
        ("continue", None, AROUND, None),
        ("efficacy", AROUND, BELOW, "the repeated confidence interval includes"),
        ("efficacy", BELOW, AROUND, "the nominal asymptotic interval includes"),
        ("not_rejected", BELOW, AROUND, "the repeated confidence interval excludes"),
        ("futility", AROUND, BELOW, "the nominal asymptotic interval excludes"),
        ("continue", ABOVE, ABOVE, "the side that is not tested"),
        ("efficacy", ABOVE, BELOW, "the repeated confidence interval"),
    ],
)
def test_each_disagreement_is_named(near_miss, decision, repeated, nominal, words):
    cleared = {"warnings": [], "warning_codes": [], "exact_ci_two_sided": None}
    result = near_miss.primary.model_copy(update=cleared | {"ci": nominal})
    look = result.look.model_copy(update={"decision": decision, "repeated_ci": repeated})
    decided = with_decision(result, [look], near_miss.summary.looks)
    decided = with_disagreements(near_miss.spec, near_miss.spec.primary, decided)
    assert [words in text for text in disagreements(decided)] == [True] * bool(words)


def test_biased_external_controls_do_not_move_the_repeated_interval(tmp_path, capsys):
    random = np.random.default_rng(2)
    table = pd.DataFrame(
        {"arm": random.permutation([1] * 60 + [0] * 30), "y": random.normal(size=90)}
    )
    external = pd.DataFrame({"id": range(1000, 1200), "y": random.normal(0.4, 1, 200)})
    pooled = {"borrowing": "full", "exact_ci": False}
    spec = with_looks([45, 90], pooled, data={"external": [{"name": "old"}]}, **POCOCK)
    first, results = take(spec, table, [45, 90], external)
    result = results.primary
    assert result.earlier_looks == [first.primary.look]
    treated, controls = (table["y"][table["arm"] == arm] for arm in (1, 0))
    se = np.hypot(stats.sem(treated), stats.sem(controls))
    margin = stats.norm.isf(result.look.nominal_level) * se
    lower, upper = result.look.repeated_ci
    assert (lower + upper) / 2 == pytest.approx(treated.mean() - controls.mean())
    # Welch's standard error divides by n - 1 in each arm, which with 30 controls is within 2%.
    assert (upper - lower) / 2 == pytest.approx(margin, rel=0.02)
    assert lower < 0 < upper and result.ci[1] < 0 and not result.rejected
    assert "At look 2, the nominal asymptotic interval excludes" in disagreements(result)[-1]
    say_results(results)
    assert "), trial alone" in capsys.readouterr().out
    if not in_r.needs_r.args[0]:
        in_r.check(in_r.write(results, tmp_path))
