"""`ard.csv` and `ars.json` hold the figures of the study report's tables."""

import json
from dataclasses import replace

import numpy as np
import pytest

import regfrt
from regfrt.report.ars import results_as_data
from regfrt.runfolder.csv_files import from_csv
from regfrt.spec import load_spec
from tests.report.as_data import check, rounds_to

CRUDE = {"borrowing": "none", "estimator": "difference_in_means", "exact_ci": False}
FORMULA = "=1+1"
QUICK = {"engine": "reference", "jobs": 1}


@pytest.fixture(scope="module")
def trial(frames):
    rows = frames[0].assign(left=np.resize(["", "", "", "Moved", "@home"], 44))
    rows.loc[:11, "arm"] = FORMULA
    return rows.assign(score=rows["score"].fillna(10), rescued=np.resize([""] * 6 + ["Y"], 44))


@pytest.fixture(scope="module")
def arms(plain_spec, rich_spec, trial):
    """Three arms, one of which is named like a formula, with a set, a subgroup and `by`."""
    arm = {"column": "arm", "treated": "Active", "control": "Placebo", "other": [FORMULA]}
    arm["doses"] = {"Placebo": 0, FORMULA: 1, "Active": 2}
    model = CRUDE | {"estimator": "least_squares", "analysis_set": "adults", "by": ["sex"]}
    rescue = {"strategy": "treatment_policy", "flag": "rescued"}
    spec = plain_spec(
        data={"subject": "id", "arm": arm, "disposition": "left"},
        covariates=rich_spec["covariates"],
        endpoints={
            "y": {
                "type": "continuous",
                "column": "score",
                "intercurrent_events": {"rescue": rescue},
            }
        },
        analysis_sets={"adults": {"where": {"age": {"min": 45, "below": 90, "or_missing": True}}}},
        subgroups={"old": {"covariate": "age", "min": 58}},
        analyses=[
            model | {"id": "high", "role": "primary", "exact_ci": True},
            model | {"id": "low", "role": "secondary", "treated": FORMULA},
            model | {"id": "between", "role": "secondary", "control": FORMULA},
            model | {"id": "trend", "role": "secondary", "trend": True},
            CRUDE | {"id": "old", "subgroup": "old", "treated": [FORMULA, "Active"]},
        ],
        multiplicity={"method": "holm", "analyses": ["high", "low"]},
    )
    return regfrt.analyze(spec, trial, **QUICK)


@pytest.fixture(scope="module")
def looks(plain_spec, frames):
    interim = {"information": "subjects", "planned": 44, "looks": [0.2, 1]}
    spec, trial = plain_spec(interim=interim, analyses=[CRUDE | {"id": "only"}]), frames[0]
    first = regfrt.analyze(spec, trial[::5], look=1, **QUICK)
    return regfrt.analyze(spec, trial, look=2, earlier=first, **QUICK)


@pytest.fixture(params=["plain", "rich", "broad", "arms", "looks"])
def results(request):
    return request.getfixturevalue(request.param)


def test_a_value_must_round_to_the_printed_number():
    assert rounds_to(-1234.56, "\N{MINUS SIGN}1,234.6")
    assert rounds_to(1.24e-5, "1.2e-05")
    assert not any(
        [rounds_to(2.56, "2.5"), rounds_to(1.3e-5, "1.2e-05"), rounds_to(0.0002, "<0.0001")]
    )


def test_every_number_of_the_tables_is_in_both_files(results, draft):
    check(results, results_as_data(results, draft))


def test_the_reporting_event_is_valid_by_the_standards_schema(results, draft, shared):
    from jsonschema import Draft7Validator

    schema = json.loads((shared / "reference" / "ars.schema.json").read_bytes())
    # The schema's top level allows unknown keys, and its definition of the event does not.
    strict = {"$defs": schema["$defs"], "$ref": "#/$defs/ReportingEvent"}
    event = json.loads(results_as_data(results, draft)["ars.json"])
    for rules in (schema, strict):
        Draft7Validator(rules).validate(event)


def test_a_row_says_whose_figure_it_is(arms, trial, draft):
    ard = from_csv(
        results_as_data(arms, draft)["ard.csv"], ["analysis_set", "subgroup", "versus", "by_1"]
    )
    estimates = ard.query("statistic == 'estimate' and by_1 == ''")
    columns = ["analysis", "endpoint", "analysis_set", "subgroup", "group", "versus"]
    assert sorted(estimates[columns].values.tolist()) == [
        ["between", "y", "adults", "", "Active", FORMULA],
        ["high", "y", "adults", "", "Active", "Placebo"],
        ["low", "y", "adults", "", FORMULA, "Placebo"],
        ["old", "y", "", "old", f"Active + {FORMULA}", "Placebo"],
        ["trend", "y", "adults", "", "All doses", ""],
    ]
    means = ard.query("statistic == 'mean' and by_1 == 'sex'").set_index(["level_1", "group"])
    expected = trial.query("age >= 45").groupby(["sex", "arm"])["score"].mean()
    assert means["value"].to_dict() == pytest.approx(expected.to_dict())


def test_no_cell_is_a_formula(arms, draft):
    rows = check(arms, results_as_data(arms, draft))
    assert {f"'{FORMULA}", "'@home"} <= {cell for row in rows for cell in row.values()}
    assert not [cell for row in rows for cell in row.values() if cell.startswith(("=", "@", "+"))]


def test_sets_and_comparisons_have_the_standards_meaning(arms, draft):
    event = json.loads(results_as_data(arms, draft)["ars.json"])
    by_id = {
        own["id"]: own for kind in ("analysisSets", "analysisGroupings") for own in event[kind]
    }
    analysis = next(
        own
        for own in event["analyses"]
        if own.get("label") == "between" and not own["orderedGroupings"][0]["resultsByGroup"]
    )
    assert analysis["purpose"] == {"controlledTerm": "SECONDARY OUTCOME MEASURE"}
    groups = by_id[analysis["orderedGroupings"][0]["groupingId"]]["groups"]
    assert [group["condition"]["value"] for group in groups] == [["Active"], [FORMULA]]

    def words(clause):
        if own := clause.get("condition"):
            return clause["level"], own["variable"], own["comparator"], own["value"]
        expression = clause["compoundExpression"]
        return expression["logicalOperator"], *map(words, expression["whereClauses"])

    limits = "AND", (3, "age", "GE", ["45"]), (3, "age", "LT", ["90"])
    assert words(by_id[analysis["analysisSetId"]]) == ("OR", limits, (2, "age", "EQ", []))
    assert words(event["dataSubsets"][0]) == (1, "age", "GE", ["58"])


def test_only_a_run_of_the_frozen_spec_is_called_specified(plain, draft, history):
    def reasons(trail):
        event = json.loads(results_as_data(plain, trail)["ars.json"])
        return {reason for own in event["analyses"] for reason in own["reason"].values()}

    assert reasons(history) == {"SPECIFIED IN SAP"}
    assert reasons(draft) == reasons(replace(history, departures=["No"])) == {"not_prespecified"}


def test_a_withheld_figure_is_left_out(plain_spec, frames, draft):
    timed = {"time": "months", "event": {"column": "died", "value": 1}, "horizon": 8}
    selective = {"id": "a", "borrowing": "conformal", "threshold": 0.3}
    selective |= {"conformal": {"score": "absolute_residual", "folds": 2}}
    plan = plain_spec(
        endpoints={"y": timed | {"type": "survival_probability"}},
        analyses=[selective | {"sensitivity": {"thresholds": [0.5]}}],
        inference={"draws": 39, "alternative": "greater"},
    )
    plan["data"]["external"] = [{"name": "registry"}]
    spec = load_spec(plan)
    spec.primary.null_effect = -0.15  # Only a plan that is already frozen can have this margin.
    results = regfrt.analyze(spec, frames[0], frames[1]["registry"], **QUICK)
    assert results.primary.test == "withheld"
    names = {row["statistic"] for row in check(results, results_as_data(results, draft))}
    assert "estimate" in names
    assert not names & {"p", "p_asymptotic", "ci_lower", "ci_upper", "exact_ci_lower"}
