"""The designs through the whole analysis, against exact fractions and SciPy."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regfrt
from regfrt.analysis import analyze_prepared
from regfrt.data import prepare
from tests.designs.trials import GROUPS, TRIALS, Trial

MEANS = {"id": "means", "borrowing": "none", "estimator": "difference_in_means", "exact_ci": False}
TENTHS = [1, 2, 3, 7, 4, 3, 6, 1, 5, 2]
"""Outcomes in tenths. Many sums of them tie, but not in floating point: 0.1 + 0.2 is not 0.3."""


def analysed(trial, arms, tenths, null_tenths=0, **sections):
    spec = trial.spec(analyses=[MEANS | {"null_effect": null_tenths / 10}], **sections)
    return regfrt.analyze(spec, trial.frame(arms, y=np.array(tenths) / 10), jobs=1).primary


def p_values(result):
    return [result.p_exact, result.p_exact_greater, result.p_exact_less]


def difference(arms, outcomes):
    groups = [[y for y, arm in zip(outcomes, arms, strict=True) if arm == one] for one in "TC"]
    if not all(groups):
        return 0
    treated, control = (Fraction(sum(group), len(group)) for group in groups)
    return treated - control


def brute_force(trial, arms, tenths, null_tenths):
    rows = trial.analysed(arms)
    untreated = [tenths[i] - null_tenths * (arms[i] == "T") for i in rows]
    observed = difference([arms[i] for i in rows], untreated)
    redraws = [(difference(one, untreated), p) for one, p in trial.redraw(arms).items()]
    return [
        float(sum(p for value, p in redraws if side(value) >= side(observed)))
        for side in (abs, lambda value: value, lambda value: -value)
    ]


@pytest.mark.parametrize("null_tenths", [0, -2])
@pytest.mark.parametrize("trial", TRIALS.values(), ids=TRIALS)
def test_enumerated_p_values_equal_brute_force(trial, null_tenths):
    arms = trial.typical
    tenths = TENTHS[: len(arms)]
    result = analysed(trial, arms, tenths, null_tenths)
    assert (result.enumerated, result.draws) == (True, len(trial.redraw(arms)))
    assert p_values(result) == pytest.approx(brute_force(trial, arms, tenths, null_tenths))


PAIRED = Trial({"design": "matched_pairs", "pair": "pair"}, columns={"pair": "abcde" * 2})


@pytest.mark.parametrize(
    ("trial", "kind"),
    [(Trial({"design": "complete"}), "independent"), (PAIRED, "samples")],
    ids=["complete", "pairs"],
)
@pytest.mark.parametrize(
    ("treated", "control", "null_tenths"),
    [
        ([131, 257, 89, 412, 303], [17, 149, 101, 220, 58], 0),
        ([3, 7, 4, 6, 3], [1, 2, 3, 1, 5], 0),
        ([1, 2, 7, 6, 1], [3, 3, 4, 2, 5], 0),
        ([3, 7, 4, 6, 3], [1, 2, 3, 1, 5], -1),
        ([4, 5, 10, 9, 4], [3, 3, 4, 2, 5], 3),
    ],
    ids=["untied", "tied decimals", "zero statistic", "non-zero null", "zero under that null"],
)
def test_enumerated_p_values_equal_scipy(trial, kind, treated, control, null_tenths):
    # SciPy gets whole numbers, because its tolerance for ties vanishes at a statistic of zero.
    samples = (np.array(treated) - null_tenths, np.array(control))
    expected = [
        stats.permutation_test(
            samples,
            lambda x, y, axis, side=side: side(x.sum(axis) - y.sum(axis)),
            permutation_type=kind,
            n_resamples=np.inf,
            alternative="greater",
        ).pvalue
        for side in (np.abs, np.positive, np.negative)
    ]
    result = analysed(trial, "TTTTTCCCCC", treated + control, null_tenths)
    assert p_values(result) == pytest.approx(expected)


def test_a_file_of_all_other_assignments_gives_the_enumerated_p_values(tmp_path, monkeypatch):
    trial, tenths = TRIALS["complete"], TENTHS[:7]
    others = [list(arms) for arms in trial.distribution if arms != trial.typical]
    table = pd.DataFrame(others, columns=trial.frame(trial.typical)["id"])
    table.to_csv(tmp_path / "draws.csv", index_label="draw")
    monkeypatch.chdir(tmp_path)
    from_file = Trial({"design": "assignment_file", "file": "draws.csv"})
    result = analysed(from_file, trial.typical, tenths, draws=len(others))
    assert p_values(result) == pytest.approx(brute_force(trial, trial.typical, tenths, 0))


def with_arms(data, trial, arms):
    """The same subjects and outcomes under another assignment: the null hypothesis holds."""
    subjects, groups = data.subjects.copy(), [GROUPS[arm] for arm in arms]
    rows = trial.analysed(arms)
    subjects.loc[: len(rows) - 1, "group"] = [groups[row] for row in rows]
    randomized = data.randomized.assign(group=groups, arm=list(arms))
    return replace(data, subjects=subjects, randomized=randomized)


@pytest.mark.parametrize(
    "name",
    [
        "complete",
        "bernoulli",
        "stratified",
        "pairs",
        "clusters",
        "blocks, 2:1 in strata",
        "blocks, random sizes out of order with exclusion",
        "biased coin",
        "minimisation, variance, weights, burn-in and exclusion",
    ],
)
def test_the_level_holds_over_all_assignments_with_biased_external_controls(name):
    trial = TRIALS[name]
    selective = {"id": "selective", "borrowing": "conformal", "threshold": 0.3, "exact_ci": False}
    data_section = trial.spec().data.model_dump() | {"external": [{"name": "registry"}]}
    spec = trial.spec(data=data_section, analyses=[selective])
    # A drift over enrolment is what makes a test under the wrong design fail.
    outcomes = np.arange(len(trial.typical)) + np.sin(np.arange(len(trial.typical)))
    external = pd.DataFrame({"id": range(20), "y": np.linspace(-6, 6, 20)})
    data = prepare(spec, trial=trial.frame(trial.typical, y=outcomes), external=external)
    results, chances = [], []
    for arms, chance in trial.distribution.items():
        # A trial that leaves an arm empty is refused, and so rejects nothing.
        if trial.has_both_arms(arms):
            results.append(analyze_prepared(spec, with_arms(data, trial, arms), jobs=1).primary)
            chances.append(float(chance))
    assert len({result.borrowed for result in results}) > 1
    for p in np.array([p_values(result) for result in results]).T:
        rejected = (p <= p[:, None] + 1e-12) @ chances
        assert (rejected <= p + 1e-12).all()
        # A test that never rejects would pass too, so some level must be used in full.
        assert np.isclose(rejected, p)[p < 0.5].any()


def test_the_standard_error_of_pairs_is_that_of_the_paired_t_test():
    trial = replace(PAIRED, columns={"pair": [*range(10)] * 2})
    result = analysed(trial, "T" * 10 + "C" * 10, TENTHS + TENTHS[::-1])
    assert result.se == pytest.approx(stats.sem(np.subtract(TENTHS, TENTHS[::-1]) / 10))


def test_a_standard_error_from_few_pairs_is_withheld_with_the_reason():
    result = analysed(PAIRED, "TTTTTCCCCC", TENTHS)
    assert result.se is None
    assert any("pairs" in note for note in result.notes)


def test_copying_subjects_within_clusters_adds_no_evidence():
    def with_copies(copies):
        clinics = np.repeat(range(10), copies)
        trial = Trial({"design": "clusters", "cluster": "clinic"}, columns={"clinic": clinics})
        result = analysed(trial, np.repeat(list("TC" * 5), copies), np.repeat(TENTHS, copies))
        return [result.estimate, result.se, result.draws, *p_values(result)]

    assert with_copies(4) == pytest.approx(with_copies(1))


@pytest.mark.parametrize("name", [name for name in TRIALS if "exclusion" in name])
def test_the_order_of_rows_changes_no_draw(name):
    trial = TRIALS[name]
    frame = trial.frame(trial.typical, y=TENTHS[: len(trial.typical)])
    first, second = (
        regfrt.analyze(trial.spec(draws=3), rows, jobs=1) for rows in (frame, frame[::-1])
    )
    pd.testing.assert_frame_equal(first.assignments, second.assignments)
