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
    external = {"near": frames[1]["near"].assign(site=True)}
    modelled = {"borrowing": "none", "estimator": "outcome_model"}
    analyses = (DIFFERENCE, {"borrowing": "none"}, modelled, {"borrowing": "full"})

    def warned(**sections):
        results = analyze(trial, external, *analyses, randomization=design, **sections)
        return [warns(result, "differs between strata") for result in results.analyses]

    assert warned() == [True, False, True, True]
    site = {"type": "categorical", "levels": [False, True]}
    assert warned(covariates={"site": site}) == [True, False, False, False]


def test_three_against_three_cannot_reject_two_sided(frames, analyze):
    trial = frames[0][:6].assign(y=[9, 1, 8, 2, 7, 3])
    results = analyze(trial, {}, DIFFERENCE)
    assert results.primary.p_exact == pytest.approx(2 / 20)
    assert warns(results.primary, "can be below 0.1.")
    assert "can be below 0.1." in repr(results)
    assert "can be below 0.1." in results._repr_html_()


def test_an_estimator_that_borrowed_nobody_does_not_blame_the_external_controls(frames, analyze):
    trial = frames[0].assign(y=frames[0]["y"] + 10 * frames[0]["age"])
    settings = {"borrowing": "conformal", "threshold": 1, "estimator": "ipw"}
    result = analyze(trial, frames[1], settings).primary
    assert abs(result.estimate - result.trial_only_estimate) > result.trial_only_se
    assert not warns(result, "Borrowing moves")


@pytest.mark.parametrize(
    ("horizon", "dead", "warned"), [(36, 0, True), (36, 1, False), (3, 0, False)]
)
def test_a_horizon_beyond_the_follow_up_draws_a_warning(frames, analyze, horizon, dead, warned):
    trial = frames[0].assign(dead=(frames[0]["y"] < 6) | dead)
    event = {"column": "dead", "value": 1}
    endpoints = {"rmst": {"type": "rmst", "time": "y", "event": event, "horizon": horizon}}
    result = analyze(trial, {}, DIFFERENCE, endpoints=endpoints).primary
    assert warns(result, "before the horizon") == warned
