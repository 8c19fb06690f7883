"""The console, the plan and the report claim no more for a result than its guarantee."""

import re
from dataclasses import replace

import pytest

import regfrt
from regfrt.commands.run import say_results
from regfrt.report import main_tables
from regfrt.spec import Spec, load_spec

GREATER = {"alpha": 0.025, "alternative": "greater", "draws": 79}
CRUDE = {"id": "a", "borrowing": "none", "estimator": "difference_in_means"}
SURVIVAL = {"time": "months", "event": {"column": "died", "value": 1}, "horizon": 8}
SCORE = {"type": "continuous", "column": "score"}
RESPONSE = {"type": "binary", "column": "response", "event": 1}
MINUS = "\N{MINUS SIGN}"


@pytest.fixture
def analysed(plain_spec, frames):
    def analysed(endpoint, *analyses, trial=frames[0], external=None, **changes):
        spec = plain_spec(endpoints={"y": endpoint}, analyses=analyses, inference=GREATER) | changes
        if external is not None:
            spec["data"]["external"] = [{"name": "registry"}]
        return regfrt.analyze(spec, trial, external, engine="reference", jobs=1)

    return analysed


@pytest.fixture
def outputs(prose, draft, capsys):
    def outputs(results):
        say_results(results)
        return "".join(capsys.readouterr()), prose(results, draft)

    return outputs


def changed(results, **fields):
    analyses = [results.primary.model_copy(update=fields)]
    return replace(results, summary=results.summary.model_copy(update={"analyses": analyses}))


@pytest.mark.parametrize(
    ("endpoint", "margin", "test"),
    [
        (SURVIVAL | {"type": "rmst"}, {"null_effect": -1}, "randomization"),
        (SCORE | {"missing": {"value": 10}}, {"null_effect": -1}, "randomization"),
        (RESPONSE, {"null_effect": 0.8, "measure": "risk_ratio"}, "score"),
        (SURVIVAL | {"type": "survival_probability"}, {"null_effect": -0.1}, "score"),
    ],
)
def test_an_approximate_test_is_nowhere_called_exact(
    analysed, outputs, plan_prose, endpoint, margin, test
):
    results = analysed(endpoint, CRUDE | margin)
    console, report = outputs(results)
    plan = plan_prose(results.spec)
    for text in (console, report, plan):
        assert not re.search(r"\bexact\b", text, re.IGNORECASE)
        assert results.spec.validity_of(results.spec.primary).reason in text
    assert f"the approximate {test} test" in report
    assert "Approximate p" in console
    for text in (report, plan):
        assert ("Farrington and Manning" in text) == (test == "score")
        assert ("redrawn assignments, or" in text or "79 redrawn" in text) == (test != "score")


def test_an_exact_test_can_have_an_approximate_interval(analysed, outputs):
    console, report = outputs(analysed(SURVIVAL | {"type": "rmst"}, CRUDE))
    assert re.search(r"Exact p .* 95% CI .*\n.* test inversion, approximate", console)
    assert "the exact randomization test" in report
    assert "the approximate 95% confidence interval is" in report
    assert not re.search(
        r"exact (\S+% )?(CI|(confidence )?interval)", console + report, re.IGNORECASE
    )


def test_a_table_of_several_kinds_of_test_labels_each(analysed):
    margin = CRUDE | {"id": "b", "null_effect": -0.1}
    table = main_tables(analysed(RESPONSE, CRUDE | {"role": "primary"}, margin))["results"]
    assert table.columns[-1] == "p of\nthe test"
    assert [row[-1].split()[1] for row in table.rows[1:]] == ["exact", "approximate"]


def test_data_that_contradict_the_design_take_the_word_away(plain, outputs):
    warned = {"warning_codes": ["implausible_design"], "warnings": ["Too lopsided."]}
    for text in outputs(changed(plain, guarantee="approximate", **warned)):
        assert "approximate at best" in text
        assert not re.search("Exact p|exact randomization|is exact", text)


@pytest.mark.parametrize("stored_by_version", [1, 2])
def test_a_withheld_conclusion_is_withheld_everywhere(
    plain_spec, frames, outputs, stored_by_version
):
    selective = {"id": "a", "borrowing": "conformal", "threshold": 0.3}
    selective |= {"conformal": {"score": "absolute_residual", "folds": 2}}
    plan = plain_spec(
        endpoints={"y": SURVIVAL | {"type": "survival_probability"}},
        analyses=[selective | {"sensitivity": {"thresholds": [0.5]}}],
        inference=GREATER,
    )
    plan["data"]["external"] = [{"name": "registry"}]
    # Only a plan that is already frozen can have this margin.
    frozen: Spec = load_spec(plan)
    frozen.primary.null_effect = -0.15
    results = regfrt.analyze(frozen, frames[0], frames[1]["registry"], engine="reference", jobs=1)
    if stored_by_version == 1:
        passing = dict.fromkeys(("p_exact", "p_value", "p_exact_greater", "p_asymptotic"), 0.0125)
        passing |= {"rejected": True, "ci": (0.0125, 0.9), "warnings": [], "warning_codes": []}
        results = changed(results, guarantee=None, test="randomization", **passing)
    console, report = outputs(results)
    for text in (console, report.rpartition("Selection logs")[0]):
        assert "The conclusion is withheld." in text
        assert not re.search(r"\b(0\.0125|1\.0000|test rejects|does not reject the)", text)
    assert f"at time 8 is {MINUS}0.15 was not tested" in report
    tables = main_tables(results)
    assert tables["results"].rows[1][3:6] == ["withheld"] * 3
    assert tables["threshold/a"].rows[0][2:4] == ["withheld"] * 2


@pytest.mark.parametrize(
    ("settings", "assumption", "figures"),
    [
        (
            {"borrowing": "full", "bias_bound": 0.25},
            "by at most 0.25 points",
            ["P-value against the bias bound", "Pre-specified bound", "Observed difference"],
        ),
        (
            {"borrowing": "robust_prior", "prior": {"weight": 0.5, "heterogeneity": 0.125}},
            "a standard deviation of 0.125 points",
            ["posterior of the control mean", "Posterior probability against the prior's weight"],
        ),
    ],
)
def test_under_an_assumption_only_the_trial_alone_is_called_exact(
    analysed, outputs, frames, settings, assumption, figures
):
    endpoint = SCORE | {"unit": "points", "missing": "complete_cases"}
    analysis = {"id": "a", "exact_ci": False} | settings
    results = analysed(endpoint, analysis, external=frames[1]["registry"])
    console, report = outputs(results)
    synopsis = report[report.index("Synopsis Study") : report.index("Standing of this result")]
    assumed, alone = synopsis.split("On the trial alone")
    assert assumption in assumed
    assert not re.search(r"exact|randomization test|Monte Carlo", assumed, re.IGNORECASE)
    assert "the exact randomization test" in alone
    assert f"p = {results.primary.p_exact:.4f}" in alone
    assert all(words in report for words in figures)
    heading, first, second = console.splitlines()[2:5]
    assert "xact" not in heading + first
    assert re.match(rf"a, trial alone .* {results.primary.p_exact:.4f} +exact", second)
    assert assumption in console


def test_a_conflict_of_signs_is_the_first_thing_in_the_synopsis(plain, prose, draft):
    codes, texts = ["near_the_level", "sign_conflict"], ["A lesser matter.", "They conflict."]
    report = prose(changed(plain, warning_codes=codes, warnings=texts), draft)
    assert "Synopsis Warning. They conflict. Study" in report
    assert report.index("Conclusion.") < report.index("A lesser matter.")


def test_the_report_says_what_the_second_engine_checked(plain, prose, draft):
    checked = "The reference engine recomputed the estimate. All agreed."
    assert checked in prose(changed(plain, cross_check=checked), draft)
    assert "second engine" not in prose(changed(plain, cross_check=None), draft)
