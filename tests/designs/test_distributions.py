"""Redraws and enumerations against brute force."""

import subprocess
import sys
from collections import Counter
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from regfrt import streams
from regfrt.designs import draw_assignments, plan
from regfrt.designs.observed import checked_enrolment
from regfrt.designs.redraw import lay_out
from regfrt.errors import DataError, SpecError
from tests.designs.trials import TRIALS, Trial, blocks, minimisation, spelt

every_trial = pytest.mark.parametrize("trial", TRIALS.values(), ids=TRIALS)


def one_of_each_kind(trial):
    """An observed assignment for each placing of the other arms that leaves someone to analyse."""
    kinds = {arms.replace("C", "T"): arms for arms in sorted(trial.distribution)}
    return [arms for arms in kinds.values() if trial.analysed(arms)]


def chances_of(assignments):
    count = len(assignments.treated)
    equal = assignments.probabilities is None
    return np.full(count, 1 / count) if equal else assignments.probabilities


@every_trial
def test_enumeration_equals_brute_force(trial):
    spec = trial.spec()
    for observed in one_of_each_kind(trial):
        assignments = draw_assignments(spec, trial.prepared(observed))
        rows, expected = spelt(assignments.treated), trial.redraw(observed)
        assert assignments.enumerated
        assert rows[0] == "".join(observed[i] for i in trial.analysed(observed))
        assert sorted(rows) == sorted(expected)
        np.testing.assert_allclose(chances_of(assignments), [float(expected[r]) for r in rows])
        assert (assignments.probabilities is None) == (len(set(expected.values())) == 1)


@every_trial
def test_redraw_frequencies_match_brute_force(trial):
    spec, draws = trial.spec(), 40_000
    enrolment = checked_enrolment(spec, trial.prepared(trial.typical))
    counts = Counter(spelt(lay_out(spec.randomization, enrolment).scheme.draw(1, 1, draws + 1)))
    expected = trial.redraw(trial.typical)
    assert len(expected) > 1
    assert set(counts) <= set(expected)
    fit = stats.chisquare(
        [counts[a] for a in expected], [float(p * draws) for p in expected.values()]
    )
    assert fit.pvalue > 1e-4


@pytest.mark.parametrize(
    "name",
    [
        "pairs",
        "blocks",
        "blocks, 2:1 in strata",
        "blocks, random sizes",
        "minimisation, deterministic in strata",
    ],
)
def test_exactly_the_possible_assignments_are_accepted(name):
    trial = TRIALS[name]
    spec, data = trial.spec(), trial.prepared(trial.typical)
    accepted = set()
    for arms in product("TC", repeat=len(trial.typical)):
        data.randomized["group"] = ["treated" if arm == "T" else "control" for arm in arms]
        try:
            checked_enrolment(spec, data)
        except DataError:
            continue
        accepted.add("".join(arms))
    assert accepted == set(trial.distribution)


@pytest.mark.parametrize("name", ["complete", "pairs", "bernoulli", "blocks", "minimisation"])
def test_enumeration_begins_where_the_draws_would_be_as_many(name):
    trial = TRIALS[name]
    count, data = len(trial.distribution), trial.prepared(trial.typical)
    assert draw_assignments(trial.spec(draws=count), data).enumerated
    sampled = draw_assignments(trial.spec(draws=count - 1), data)
    assert not sampled.enumerated
    assert sampled.probabilities is None
    assert len(sampled.treated) == count
    assert spelt(sampled.treated)[0] == trial.typical


SIZE = 60
COLUMNS = {
    "turn": np.arange(SIZE),
    "sex": np.arange(SIZE) % 2,
    "age": np.arange(SIZE) % 7,
    "site": np.arange(SIZE) // 2 % 3,
    "unit": np.arange(SIZE) // 2,
}
LARGE = [
    {"design": "complete"},
    {"design": "bernoulli"},
    {"design": "stratified", "strata": ["site"]},
    {"design": "matched_pairs", "pair": "unit"},
    {"design": "clusters", "cluster": "unit", "strata": ["site"]},
    blocks([4, 6], strata=["site"]),
    {"design": "biased_coin", "order": "turn"},
    minimisation(probability=0.8),
]
every_design = pytest.mark.parametrize("design", LARGE, ids=lambda design: design["design"])


def planned(design):
    return plan(Trial(design).spec().randomization, SIZE // 2, SIZE // 2, COLUMNS)


@every_design
def test_a_draw_depends_on_its_number_and_the_seed_alone(design):
    scheme = planned(design).scheme
    whole = scheme.draw(5, 0, 1200)
    np.testing.assert_array_equal(scheme.draw(5, 700, 703), whole[700:703])
    assert len(set(spelt(whole)) | set(spelt(scheme.draw(6, 0, 20)))) > 1200
    scheme.chunk_words = 400 * SIZE
    np.testing.assert_array_equal(scheme.draw(5, 0, 1200), whole)


@every_design
def test_an_analysis_redraws_as_a_simulation_does_whatever_was_observed(design):
    trial, simulated = (
        Trial(design, columns=COLUMNS),
        planned(design).assignments(seed=1, draws=30),
    )
    for observed, draws in zip(spelt(simulated.treated[:2]), (30, 12), strict=True):
        analysed = draw_assignments(trial.spec(draws=draws), trial.prepared(observed))
        assert spelt(analysed.treated) == [observed, *spelt(simulated.treated[1 : draws + 1])]
        assert (analysed.strata, analysed.paired) == (simulated.strata, simulated.paired)
        np.testing.assert_array_equal(analysed.units, simulated.units)


def test_draws_follow_the_documented_use_of_the_stream():
    words = streams.bits(3, "assignment", [7], SIZE)[0].tolist()
    smallest = sorted(words)[: SIZE // 2]
    assert planned(LARGE[0]).scheme.draw(3, 7, 8)[0].tolist() == [w in smallest for w in words]
    assert planned(LARGE[1]).scheme.draw(3, 7, 8)[0].tolist() == [w < 2**63 for w in words]


@every_design
def test_renaming_strata_and_units_changes_no_draw(design):
    observed = spelt(planned(design).scheme.draw(9, 0, 1))[0]
    trial = Trial(design, columns=COLUMNS)
    renamed = replace(
        trial, columns={n: 99 - v for n, v in COLUMNS.items()} | {"turn": range(SIZE)}
    )
    first, second = (draw_assignments(t.spec(20), t.prepared(observed)) for t in (trial, renamed))
    np.testing.assert_array_equal(first.treated, second.treated)


def test_a_planned_trial_keeps_its_total_when_strata_need_rounding():
    sites = np.arange(75) % 7
    layout = plan(Trial(LARGE[2]).spec().randomization, 50, 25, {"site": sites})
    treated = layout.scheme.draw(1, 0, 1)[0]
    assert treated.sum() == 50
    assert np.abs(np.bincount(sites, treated) - np.bincount(sites) * 2 / 3).max() < 1


def test_a_small_planned_trial_is_enumerated_from_a_fresh_assignment():
    trial = TRIALS["biased coin"]
    layout = plan(trial.spec().randomization, 3, 3, {})
    assignments = layout.assignments(seed=4, draws=64)
    assert assignments.enumerated
    np.testing.assert_array_equal(assignments.treated[0], layout.scheme.draw(4, 0, 1)[0])


def test_a_file_cannot_assign_a_planned_trial():
    design = Trial({"design": "assignment_file", "file": "draws.csv"}).spec().randomization
    with pytest.raises(SpecError, match="cannot assign a simulated one"):
        plan(design, 5, 5, {})


def test_long_strata_with_another_arm_do_not_underflow():
    arms = "TCXXTC" * 500
    trial = Trial(blocks([3, 6], ratio={"other": [1]}), columns={"turn": range(3000)}, other="X")
    treated = draw_assignments(trial.spec(draws=5), trial.prepared(arms)).treated
    assert (treated.sum(axis=1) == 1000).all()
    assert len(set(spelt(treated))) == 6


def test_the_estimators_learn_of_strata_and_units():
    def drawn(name):
        trial = TRIALS[name]
        return draw_assignments(trial.spec(), trial.prepared(min(trial.distribution)))

    stratified = drawn("stratified")
    assert stratified.strata_columns == ("site", "stage")
    assert stratified.strata[:3] == [("1", "11"), ("11", "1"), ("1", "2")]
    assert stratified.units is None
    pairs = drawn("pairs")
    assert (pairs.units.tolist(), pairs.paired) == ([0, 1, 2, 3, 4, 4, 0, 1, 3, 2], True)
    clusters = drawn("clusters, stratified with other arm and exclusion")
    assert (clusters.units.tolist(), clusters.paired) == ([0, 1, 2, 3, 4, 4], False)
    assert clusters.strata == [("n",)] * 3 + [("s",)] * 3
    # Blocks allocate alike in every stratum.
    assert drawn("blocks, 2:1 in strata").strata is None
    assert drawn("clusters").strata is None


def test_designs_import_neither_numba_nor_pandas():
    code = "import sys, regfrt.designs; sys.exit(len({'numba', 'pandas'} & set(sys.modules)))"
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0
    )


@pytest.mark.parametrize("trial", TRIALS.values(), ids=TRIALS)
def test_every_design_with_strata_names_those_of_the_analysed_subjects(trial):
    found = draw_assignments(trial.spec(draws=5), trial.prepared(trial.typical)).design_strata
    columns = [list(trial.columns[name]) for name in trial.design.get("strata", [])]
    if not columns:
        assert found is None
        return
    keys = [tuple(column[i] for column in columns) for i in trial.analysed(trial.typical)]
    assert len(set(zip(keys, found, strict=True))) == len(set(keys)) == len(set(found))


def test_no_planned_stratum_misses_the_ratio_by_a_whole_subject():
    sites = np.repeat(list("abcd"), [5, 6, 2, 7])
    layout = plan(Trial(LARGE[2]).spec().randomization, 10, 10, {"site": sites})
    treated = layout.assignments(1, 1).treated[0]
    assert [int(treated[sites == site].sum()) for site in "bc"] == [3, 1]
    assert treated.sum() == 10
