import pytest

from regfrt.errors import SpecError
from regfrt.spec import spec_sha256
from tests.designs.trials import Trial, blocks, minimisation


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (blocks([4, 5]), "a block of 5 cannot hold the ratio 1:1"),
        (blocks([4], ratio={"treated": 2}), "a block of 4 cannot hold the ratio 2:1"),
        (blocks([4, 4]), "4 is listed twice"),
        (blocks([4, 6], size_weights=[1]), "one weight for each of block_sizes"),
        (minimisation(probability=0.8, weights=[1]), "one weight for each of factors"),
        (minimisation(), "probability"),
        (minimisation(probability=0.5), "probability"),
        ({"design": "bernoulli", "probability": 1}, "probability"),
        ({"design": "stratified", "strata": ["site", "site"]}, "site is listed twice"),
    ],
)
def test_contradictory_settings_are_refused(design, message):
    with pytest.raises(SpecError, match=message):
        Trial(design).spec()


def test_default_weights_are_written_out():
    for implied, stated in (
        (blocks([4, 6]), {"size_weights": [1, 1]}),
        (minimisation(probability=0.8), {"weights": [1, 1]}),
    ):
        assert spec_sha256(Trial(implied).spec()) == spec_sha256(Trial(implied | stated).spec())


def test_a_design_lists_each_column_it_reads_once():
    design = minimisation(probability=0.8, order=["day", "id"], strata=["site", "sex"])
    assert Trial(design).spec().randomization.columns() == ["day", "id", "site", "sex", "age"]


@pytest.mark.parametrize(
    ("design", "phrases"),
    [
        ({"design": "bernoulli", "probability": 0.75}, ["probability 0.75"]),
        ({"design": "stratified", "strata": ["site", "sex"]}, ["each stratum of site and sex"]),
        ({"design": "matched_pairs", "pair": "twin"}, ["pairs, named by twin"]),
        ({"design": "clusters", "cluster": "ward", "strata": ["site"]}, ["ward", "of site"]),
        (
            blocks([3, 6], size_weights=[3, 1], ratio={"treated": 2}),
            ["ratio 2:1", "3 or 6 subjects", "0.75 and 0.25", "order of turn"],
        ),
        ({"design": "biased_coin", "order": ["day", "hour"]}, ["0.6667", "day then hour"]),
        (
            minimisation(probability=0.9, weights=[2, 1], imbalance="variance", burn_in=4),
            ["sex and age (weights 2 and 1)", "0.9", "squared", "first 4"],
        ),
        ({"design": "assignment_file", "file": "draws.csv"}, ["draws.csv", "cannot check"]),
    ],
)
def test_the_description_states_the_settings(design, phrases):
    words = Trial(design).spec().randomization.describe()
    assert [phrase for phrase in phrases if phrase not in words] == []
