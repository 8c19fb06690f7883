import pytest

DIFFERENCE = {"borrowing": "none", "estimator": "difference_in_means"}


def warns(result, words):
    return any(words in warning for warning in result.warnings)


def test_biased_controls_draw_a_warning_and_selection_avoids_it(frames, analyze):
    results = analyze(
        frames[0],
        {"far": frames[1]["far"]},
        {"borrowing": "full"},
        {"borrowing": "conformal", "threshold": 0.5},
        {"borrowing": "none"},
    )
    assert results["a0"].trial_only_estimate == results["a2"].estimate
    assert warns(results["a0"], "Borrowing moves the estimate")
    assert not warns(results["a1"], "Borrowing moves the estimate")


def test_two_sided_and_one_sided_conclusions_that_differ_are_pointed_out(frames, analyze):
    # Of 26 assignments, the observed one is the most extreme: 1/26 lies between 0.025 and 0.05.
    trial = frames[0][:26].assign(y=range(26), arm="placebo")
    trial.loc[25, ["arm", "y"]] = ["drug", 100]
    result = analyze(trial, {}, DIFFERENCE).primary
    assert result.p_exact == result.p_exact_greater == pytest.approx(1 / 26)
    assert warns(result, "two-sided and one-sided conclusions differ")
    assert "an arm has one subject" in result.notes[0]


def test_a_clear_result_draws_no_warning(frames, analyze):
    trial = frames[0].assign(y=frames[0]["y"] + 5 * (frames[0]["arm"] == "drug"))
    assert analyze(trial, {}, DIFFERENCE).primary.warnings == []


def test_an_unadjusted_estimate_under_unequal_allocation_draws_a_warning(frames, analyze):
    trial = frames[0].assign(site=(frames[0]["arm"] == "drug") ^ (frames[0]["id"] % 5 == 0))
    design = {"design": "stratified", "strata": ["site"]}
    results = analyze(trial, {}, DIFFERENCE, {"borrowing": "none"}, randomization=design)
    assert warns(results["a0"], "differs between strata")
    assert not warns(results["a1"], "differs between strata")
