"""What the report and the plan say."""

import json
import re
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import regfrt
from regfrt.audit.trail import CANNOT_SHOW
from regfrt.cli import app
from regfrt.commands.run import say_results
from regfrt.engine import FALLBACK_MEANINGS
from regfrt.report import Rendered, main_tables, synopsis, wording
from regfrt.report.context import Context
from regfrt.results import ExactInterval
from regfrt.spec import load_spec, spec_sha256
from regfrt.spec.randomization import Randomization


def with_primary(results, **changes):
    changed = [results.primary.model_copy(update=changes), *results.analyses[1:]]
    return replace(results, summary=results.summary.model_copy(update={"analyses": changed}))


def in_words(results):
    paragraphs = synopsis.primary_result(Context(results.spec, results), results)
    return " ".join(" ".join(paragraphs).split())


def test_the_title_page_has_the_hash_and_the_freeze_record(rich, report):
    title_page = report.pages[0]
    assert rich.spec_sha256 in title_page
    assert "2030-01-04 10:00:00 UTC by statistician (ledger entry 4)" in title_page
    assert "Trial Statistician, 2030-01-04 10:00:00 UTC; meaning: approval" in title_page
    assert "by Test Authority" in title_page


def test_the_synopsis_states_the_primary_result_and_its_history(rich, report):
    page, result = next(one for one in report.pages if "Conclusion." in one), rich.primary
    assert f"{result.estimate:.2f} ({result.ci[0]:.2f}, {result.ci[1]:.2f})" in page
    assert f"treated minus control, was {result.estimate:.2f} points" in report.text
    assert f"(p = {result.p_exact:.4f}," in page
    assert f"p = {result.p_exact_greater:.4f} for a higher outcome" in report.text
    assert f"borrowed {result.borrowed} of 44 external controls" in page
    assert "The ledger records 1 amendment of the spec, 1 of them after a run" in page
    # This freeze is signed, which takes nothing from the caveat.
    assert CANNOT_SHOW in page
    assert "Earlier runs in the ledger: 1, of which 1 before that freeze" in page
    assert page.count("Warning.") == len(result.warnings) > 0


def test_nothing_that_the_run_recorded_is_left_out(rich, report):
    text = report.words
    recorded = [
        *rich.data.notes,
        "Wrong horizon",
        "horizon: 24 became 12",
        "Run failed",
        "Same era",
    ]
    for result in rich.analyses:
        recorded += result.warnings + [FALLBACK_MEANINGS[name] for name in result.fallbacks]
    for sentence in recorded:
        assert sentence in text
    assert "Yes: 1 run had been started by then" in text
    assert rich.spec.describe_design() in text


def test_a_shared_warning_is_said_once_with_its_analyses(rich, capsys):
    said = [["Shared.", "Its own."], ["Shared."]] + [[]] * (len(rich.analyses) - 2)
    analyses = [
        one.model_copy(update={"warnings": texts, "notes": ["A note."] * (one.id == "full")})
        for one, texts in zip(rich.analyses, said, strict=True)
    ]
    results = replace(rich, summary=rich.summary.model_copy(update={"analyses": analyses}))
    say_results(results)
    assert capsys.readouterr().err.splitlines() == [
        "Warning: selective, full: Shared.",
        "Warning: selective: Its own.",
    ]
    assert repr(results).count("Shared.") == 1
    tables = main_tables(results)
    assert tables["question/selective"].warnings == ["Shared.", "Its own."]
    (again,) = tables["further/selective"].warnings
    assert again == "AIPW with full borrowing: Shared. See Table 14.2.1."
    assert [notes for _, notes in Context(results.spec, results).remarks()] == [["A note."]]


def test_the_kaplan_meier_legend_has_the_area_under_each_curve(frames, report):
    treated = frames[0].query("arm == 'Active'").sort_values(["months", "died"], ascending=[1, 0])
    area, alive, last = 0.0, 1.0, 0.0
    for position, subject in enumerate(treated.itertuples()):
        area += alive * (min(subject.months, 12) - last)
        alive, last = alive * (1 - subject.died / (24 - position)), min(subject.months, 12)
    assert f"Active: {area:.2f}" in report.text


def test_the_conclusion_follows_the_adjusted_decision(rich):
    assert "test rejects the" in in_words(with_primary(rich, rejected=True))
    text = in_words(with_primary(rich, p_value=0.03, p_adjusted=0.09, rejected=False))
    assert "does not reject" in text
    assert "adjusted for multiplicity, p = 0.0900" in text


@pytest.mark.parametrize(
    ("shape", "limits", "said"),
    [
        ("interval", (0.5, 1.5), "interval is (0.50, 1.50)."),
        ("unbounded", (0.5, None), "is unbounded: (0.50, ∞)"),
        ("broken", (0.5, 1.5), "spans (0.50, 1.50), but is broken"),
        ("empty", None, "is empty"),
    ],
)
def test_an_exact_interval_is_reported_with_its_shape_and_assumption(rich, shape, limits, said):
    spec = rich.spec.model_copy(deep=True)
    spec.primary.exact_ci = True
    search = ExactInterval(level=0.95, shape=shape, resolution=0.01, tried=[])
    text = in_words(with_primary(replace(rich, spec=spec), exact_ci=limits, exact_ci_search=search))
    assert said in text
    assert "adds the same amount to every outcome" in text


def test_a_plain_trial_is_told_nothing_of_methods_that_it_did_not_use(plain, draft, prose):
    text = prose(plain, draft).lower()
    assert "without external controls" in text
    assert "no baseline covariate was used" in text
    for unused in ("conformal", "threshold", "matching", "pseudo", "lasso", "studentised", "holm"):
        assert unused not in text


@pytest.mark.parametrize(
    ("design", "by_stratum"),
    [({"design": "stratified"}, True), ({"design": "biased_coin", "order": "day"}, False)],
)
def test_weights_are_said_to_go_by_stratum_only_where_they_do(
    plain_spec, plan_prose, design, by_stratum
):
    spec = load_spec(plain_spec(randomization=design | {"strata": ["site"]}))
    text = plan_prose(spec)
    ending = ", within the subject's stratum." if by_stratum else "."
    assert f"the share of the trial in that arm{ending}" in text


def test_a_common_range_alone_is_not_shown_as_matching(rich):
    spec = rich.spec.model_copy(deep=True)
    assert "After matching" in "".join(main_tables(rich)["balance"].columns)
    spec.matching.ratio, spec.matching.common_range = None, ["age"]
    table = main_tables(replace(rich, spec=spec))["balance"]
    assert [name.split()[0] for name in table.columns[1:]] == [
        "Trial",
        "External",
        "Borrowed",
        "Weighted",
    ]
    assert "matching" not in " ".join(table.footnotes)


def test_the_borrowed_column_holds_those_borrowed_and_no_others(rich):
    assert 0 < rich.primary.borrowed < rich.population.external
    assert main_tables(rich)["baseline"].columns[-1] == f"Borrowed\n(N = {rich.primary.borrowed})"


def test_an_enumerated_one_sided_test_of_a_margin(plain_spec, frames, draft, prose):
    analysis = {"id": "a", "borrowing": "none", "null_effect": -30, "exact_ci": True}
    inference = {"alpha": 0.025, "alternative": "greater"}
    spec = plain_spec(
        analyses=[analysis | {"estimator": "difference_in_means"}], inference=inference
    )
    results = regfrt.analyze(spec, frames[0].iloc[20:28], engine="reference", jobs=1)
    text = prose(results, draft)
    assert "all 70 assignments of the design" in text
    assert "outcome by \N{MINUS SIGN}30, in favour of an effect above that value" in text
    lower = re.search(r"the exact 95% confidence interval is \((\S+), [^∞]+?\)", text)[1]
    assert f"({lower}, ∞)" in text  # The one-sided interval stands beside it in the table.
    assert "Monte Carlo interval" not in text


@pytest.mark.parametrize("outcomes", [[0.1, 0.2, 0.3, 0.3, 0.2, 0.1], [0.1] * 3 + [0.3 - 0.2] * 3])
def test_a_rounding_error_is_printed_as_zero(plain_spec, draft, prose, capsys, outcomes):
    arms = np.repeat(["Active", "Placebo"], len(outcomes) // 2)
    trial = pd.DataFrame({"id": range(len(arms)), "arm": arms, "age": outcomes})
    analysis = {"id": "only", "borrowing": "none", "estimator": "difference_in_means"}
    results = regfrt.analyze(plain_spec(analyses=[analysis]), trial, engine="reference", jobs=1)
    results = with_primary(results, estimate=2.22e-17)
    say_results(results)
    console, text = capsys.readouterr().out, prose(results, draft)
    assert re.search(r"only \(primary\) +0\.0+ ", console)
    assert re.search(r"treated minus control, was 0\.0+\.", text)
    assert not re.search(r"\.0{8}|e.1[5-9]\b", console + text)


def test_every_design_has_a_name():
    designs = get_args(get_args(Randomization)[0])
    names = {get_args(design.model_fields["design"].annotation)[0] for design in designs}
    assert set(wording.DESIGNS) == names


def test_the_plan_describes_its_methods_in_the_future_tense(rich_spec, plan_prose):
    more = [
        {"id": "forest", "borrowing": "full", "models": {"outcome": "random_forest", "trees": 50}},
        {"id": "lasso", "borrowing": "adaptive_lasso"},
        {"id": "weighted", "borrowing": "full", "estimator": "calibration", "bootstrap": 200},
    ]
    analyses = rich_spec["analyses"] + [one | {"endpoint": "score"} for one in more]
    text = plan_prose(load_spec(rich_spec | {"analyses": analyses}))
    assert not re.search(r"\b(was|were)\b", text.rpartition("History of the plan")[0])
    for phrase in (
        "An adaptive threshold will be chosen",
        "outcome model by random forest (50 trees)",
        "Adaptive lasso borrowing takes",
        "bootstrap standard errors instead (200 resamples)",
        "fixed-sequence procedure on the p-values of “Symptom score",
    ):
        assert phrase in text
    assert "retuned" not in text


def test_scores_curves_and_assumptions_are_described_as_planned_and_as_found(
    broad, draft, prose, plan_prose
):
    plan, report = plan_prose(broad.spec), prose(broad, draft)
    assert not re.search(r"\b(was|were)\b", plan.rpartition("History of the plan")[0])
    for phrase in (
        "Penalised ANCOVA is a linear regression",
        "learnt once, from all eligible external subjects",
        "is supplied, as the covariate “Marker”",
        "covariates: Age",
        "The hazard ratio is Cox's",
        "covariate-adjusted log-rank test",
        "Aalen-Johansen cumulative incidence at 12 months",
        "the larger of two z-values",
        "The robust mixture prior of the control mean",
    ):
        assert phrase in plan
        assert phrase in report
    score = broad.primary.prognostic
    for phrase in (
        f"{score.learnt.r_squared:.0%} among 50 external subjects",
        f"about {abs(score.equivalent_subjects):.0f} ",
        "Fit of the prognostic score of “Symptom score: Penalised ANCOVA",
        "Kaplan-Meier curves: Survival",
        "incidence curves of the competing event",
        "Are the hazards proportional? Survival",
    ):
        assert phrase in report


def test_sap_needs_no_data_and_follows_the_freeze(plain_spec, read, tmp_path):
    path, plan = tmp_path / "study.yaml", plain_spec()
    plan["data"]["trial"] = {"file": "not-yet.csv"}
    path.write_text(json.dumps(plan), encoding="utf-8")
    written = Rendered(tmp_path / "study-sap.html", tmp_path / "study-sap.pdf")

    def call(*arguments):
        return CliRunner().invoke(app, [*arguments, str(path)])

    assert call("sap").exit_code == 0
    assert all("DRAFT" in page for page in read(written).pages)

    assert call("freeze").exit_code == 0
    refused = call("sap")
    assert refused.exit_code == 2
    assert "--force" in refused.output
    assert call("sap", "--force").exit_code == 0
    frozen = read(written)
    assert "DRAFT" not in frozen.text
    assert spec_sha256(load_spec(path)) in frozen.pages[0]
    assert (tmp_path / "study-sap.docx").exists()
    assert "(ledger entry" in frozen.pages[0]

    path.write_text(json.dumps(plan | {"seed": 2}), encoding="utf-8")
    changed = call("sap", "--force")
    assert changed.exit_code == 2
    assert "seed" in changed.output
    assert read(written).html == frozen.html
