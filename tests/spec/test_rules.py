import pytest

from regfrt.errors import SpecError
from regfrt.spec import load_spec

OTHER = "endpoint: score, borrowing: none"
CONFORMAL = "endpoint: score, borrowing: conformal"
BINARY = "endpoint: response, borrowing: conformal"
FULL = "endpoint: score, borrowing: full"
LASSO = "models: {outcome: lasso}"


@pytest.mark.parametrize(
    ("keys", "place", "expected"),
    [
        (f"{OTHER}, role: primary", "role", "`main` is already primary"),
        ("borrowing: none", "endpoint", "Use `response`, `score` or `survival`"),
        ("endpoint: scor, borrowing: none", "endpoint", "Did you mean `score`?"),
        (f"{OTHER}, subgroup: old", "subgroup", "not under `subgroups`"),
        (f"{FULL}, threshold: 0.5", "threshold", "only to `borrowing: conformal`"),
        (f"{FULL}, conformal: {{}}", "conformal", "only to `borrowing: conformal`"),
        (f"{FULL}, tuning: {{}}", "tuning", "only to `borrowing: conformal`"),
        (f"{FULL}, models: {{conformal: lasso}}", "models.conformal", "only to"),
        (f"{FULL}, sensitivity: {{thresholds: [0.5]}}", "sensitivity.thresholds", "only to"),
        (f"{FULL}, variance_ratio: {{cap: 2, fixed: 1}}", "variance_ratio.cap", "needs no cap"),
        (
            f"{FULL}, estimator: pooled, variance_ratio: {{cap: 2}}",
            "variance_ratio",
            "by a variance ratio",
        ),
        (
            f"{FULL}, estimator: ipw, statistic: studentized",
            "statistic",
            "takes the statistic `estimate`.",
        ),
        (f"{FULL}, sensitivity: {{leave_one_source_out: true}}", "sensitivity.leave", "two or"),
        (f"{OTHER}, variance_ratio: {{cap: 2}}", "variance_ratio", "applies only to"),
        (f"{OTHER}, models: {{sampling: lasso}}", "models.sampling", "applies only to"),
        (
            f"{OTHER}, estimator: difference_in_means, models: {{outcome: lasso}}",
            "models",
            "fits an outcome model",
        ),
        (
            f"{OTHER}, sensitivity: {{external_shifts: [1]}}",
            "sensitivity.external",
            "applies only to",
        ),
        (f"{OTHER}, estimator: ipw, {LASSO}", "models.outcome", "no outcome model"),
        (f"{BINARY}, estimator: calibration, {LASSO}", "models.outcome", "no outcome model"),
        (f"{FULL}, estimator: ipw, variance_ratio: {{fixed: 1}}, {LASSO}", "models", "no outcome"),
        (
            f"{FULL}, estimator: pooled, models: {{sampling: lasso}}",
            "models",
            "fits a propensity score",
        ),
        (f"{OTHER}, measure: odds_ratio", "measure", "`type: binary`"),
        (
            f"{OTHER}, sensitivity: {{tipping_point: {{treated: [0], control: [0]}}}}",
            "sensitivity.tipping_point",
            "refuses missing",
        ),
        (f"{CONFORMAL}, threshold: 0.5, tuning: {{}}", "tuning", "not tuned"),
        (f"{CONFORMAL}, conformal: {{score: nearest_neighbor}}", "conformal.score", "for binary"),
        (f"{CONFORMAL}, conformal: {{label_conditional: true}}", "conformal.label", "only to"),
        (
            f"{CONFORMAL}, conformal: {{method: split, folds: 5}}",
            "conformal.folds",
            "`method: cv+`",
        ),
        (
            f"{CONFORMAL}, conformal: {{training_share: 0.5}}",
            "conformal.training",
            "`method: split`",
        ),
        (f"{BINARY}, conformal: {{score: quantile}}", "conformal.score", "`nearest_neighbor`?"),
        (f"{BINARY}, models: {{conformal: lasso}}", "models.conformal", "fits no model"),
        (f"{BINARY}, null_effect: 0.1", "null_effect", "cannot be shifted"),
        ("endpoint: response, borrowing: none, null_effect: -10", "null_effect", "write -0.1."),
        (
            "endpoint: response, borrowing: none, measure: risk_ratio, null_effect: -0.2",
            "null_effect",
            "is a ratio",
        ),
        (f"{BINARY}, exact_ci: true", "exact_ci", "measured or RMST"),
        (f"{BINARY}, sensitivity: {{external_shifts: [1]}}", "sensitivity.external", "0 or 1"),
    ],
)
def test_an_impossible_analysis(edited, refusal, keys, place, expected):
    message = refusal(edited(OTHER, keys))
    assert f"line 20, analyses[2].{place}" in message
    assert expected in message
    assert "\n" not in message


ALLOWED = {
    "difference_in_means": {"none"},
    "aipw": {"none", "full", "conformal"},
    "outcome_model": {"none", "full", "conformal"},
    "ipw": {"none", "full", "conformal"},
    "normalized_ipw": {"none", "full", "conformal"},
    "pooled": {"full", "conformal"},
    "calibration": {"full", "conformal"},
    "augmented_calibration": {"full", "conformal", "adaptive_lasso"},
}


@pytest.mark.parametrize("estimator", ALLOWED)
def test_each_estimator_with_each_borrowing(edited, saved, estimator):
    accepted = set()
    for borrowing in ("none", "full", "conformal", "adaptive_lasso"):
        text = edited("borrowing: none", f"borrowing: {borrowing}, estimator: {estimator}")
        try:
            accepted.add(load_spec(saved(text)).analyses[1].borrowing)
        except SpecError as error:
            assert "analyses[2].estimator" in str(error)
    assert accepted == ALLOWED[estimator]


def section(text):
    return "seed: 5", text


def tipping(endpoint, last_key, value):
    display = f"sensitivity: {{tipping_point: {{treated: [0], control: [1, {value}]}}}}"
    rule = last_key.replace("}", ", missing: complete_cases}")
    return last_key, rule, f"endpoint: {endpoint}", f"endpoint: {endpoint}, {display}"


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        (("role: primary, ", ""), "line 18, analyses: none is primary"),
        (("id: other", "id: MAIN"), "line 20, analyses[2].id: `main` is taken"),
        (("id: other", "id: Aux.1"), "Windows reserves"),
        (("  external:\n    - {name: registry, file: registry.csv}\n", ""), "nothing to borrow"),
        (("name: registry", "name: Trial"), "line 9, data.external[1].name: `trial` already"),
        (("  age:", "  group:"), "line 11, covariates.group: regfrt's output tables"),
        (("age: {", "score: {column: age, "), "endpoints.score: `score` already names"),
        (("age: {", "age: {column: MONTHS, "), "is the outcome of `survival`"),
        (("age: {", "age: {column: id, "), "holds the subjects' identifiers"),
        (("column: died", "column: months"), "also the column of times"),
        (("min: 18", "min: 180"), "line 11, covariates.age.min: 180 is above"),
        (("event: Y", "event: Y, missing: {value: 2}"), "1 (an event) or 0"),
        (("column: score", "column: score, min: 1, missing: {value: 0}"), "lies outside"),
        (("24}", "24, missing: {value: 36}}"), "36 lies outside 0 to the horizon of 24"),
        (("rmst", "survival_probability", "24}", "24, missing: {value: 12}}"), "outside 0 to 1"),
        (tipping("survival", "24}", 25), "tipping_point.control[2]: 25 lies outside 0 to the"),
        (tipping("response", "event: Y}", 0.5), "control[2]: for a binary endpoint it is 1"),
        (section("subgroups: {old: {covariate: age, min: 65}}"), "Add one with `subgroup: old`"),
        (("endpoint: survival", "endpoint: score"), "line 16, endpoints.survival: no analysis"),
        (("24}", "24, censoring_strata: [age]}"), "`age` is numeric; this key needs a categorical"),
        (
            ("24}", "24, censoring_strata: [sex, sex]}"),
            "censoring_strata[2]: `sex` is listed twice",
        ),
        (
            (
                "type: rmst",
                "type: survival_probability",
                OTHER,
                "endpoint: survival, borrowing: none, exact_ci: true",
            ),
            "measured or RMST",
        ),
        (section("matching: {exact: [Sex]}"), "line 3, matching.exact[1]: `Sex` is not under"),
        (section("matching: {common_range: [sex]}"), "needs a numeric"),
        (section("matching: {ratio: null, exact: [sex]}"), "matches nobody"),
        (section("matching: {ratio: null}"), "does nothing"),
        (section("subgroups: {a: {covariate: sex, min: 1}}"), "give `levels`"),
        (section("subgroups: {a: {covariate: sex, levels: [X]}}"), "Use `F` or `M`"),
        (section("subgroups: {a: {covariate: age}}"), "give `min` or `below`"),
        (section("subgroups: {a: {covariate: age, min: 60, below: 60}}"), "nothing is at least"),
        (section("multiplicity: {method: holm, analyses: [main, othr]}"), "Did you mean `other`?"),
        (section("multiplicity: {method: holm, analyses: [main, main]}"), "listed twice"),
        (section("randomization: {design: stratified, strata: [response]}"), "is the outcome"),
        (
            (
                *section("randomization: {design: biased_coin, order: day}"),
                "Placebo",
                "Placebo, other: [Low]",
            ),
            "cannot be re-randomized without the arms",
        ),
        (
            (
                *section("randomization: {design: biased_coin, order: day}"),
                "trial.csv",
                "t.csv, where: {arm: [Drug, Placebo]}",
            ),
            "no arm may be filtered out",
        ),
    ],
)
def test_an_impossible_combination(edited, refusal, edits, expected):
    message = refusal(edited(*edits))
    assert expected in message
    assert "\n" not in message


@pytest.mark.parametrize(
    "edits",
    [
        ("  sex:", "  ARM:"),
        ("sex: {", "sex: {column: arm, "),
        ("column: response", "column: arm"),
        ("24}", "24, censoring_strata: [arm]}"),
        section("matching: {exact: [arm]}"),
        section("subgroups: {a: {covariate: arm, levels: [Drug]}}"),
        section("randomization: {design: stratified, strata: [site, arm]}"),
        ("trial.csv", "t.csv, exclude: [{where: {arm: Drug, site: 3}, reason: closed}]"),
        ("trial.csv", "t.csv, where: {arm: Drug}"),
        ("trial.csv", "t.csv, rename: {TRT: arm}, where: {TRT: Placebo}"),
        ("trial.csv", "t.csv, join: [{file: j.csv, columns: [score], where: {arm: Drug}}]"),
    ],
)
def test_nothing_done_once_may_look_at_the_arm(edited, refusal, edits):
    message = refusal(edited(*edits))
    assert "must not depend on the arm" in message
    assert "\n" not in message


@pytest.mark.parametrize(
    "edits",
    [
        ("trial.csv", "t.csv, where: {arm: [placebo, Drug]}"),
        ("trial.csv", "t.csv, where: {arm: [1, 2]}, recode: {arm: {1: Drug, 2: Placebo}}"),
        ("registry.csv", "r.csv, where: {arm: Placebo}"),
        (OTHER, f"{FULL}, estimator: ipw, {LASSO}"),
        ("24}", "24, missing: {value: 24}}"),
        (OTHER, f"{BINARY}, conformal: {{score: absolute_residual}}"),
    ],
)
def test_what_only_resembles_a_fault_is_accepted(edited, saved, edits):
    assert load_spec(saved(edited(*edits))).primary.id == "main"
