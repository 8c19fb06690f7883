"""What is refused, and whether the message says where."""

import pytest

from regfrt.designs import draw_assignments
from regfrt.errors import DataError, SpecError
from tests.designs.trials import Trial, blocks, minimisation, spelt

TURNS = {"turn": range(8)}
PAIRS = {"design": "matched_pairs", "pair": "pair"}
CLUSTERS = {"design": "clusters", "cluster": "clinic"}


def check(trial, arms):
    draw_assignments(trial.spec(), trial.prepared(arms))


@pytest.mark.parametrize(
    ("trial", "arms", "message"),
    [
        (
            Trial(blocks([4]), columns=TURNS),
            "TCCTTTCT",
            "block 2 breaks the ratio 1:1. It has S5 (treated), S6 (treated), S7 (control), S8",
        ),
        (Trial(blocks([6]), columns=TURNS, excluded=(0,)), "TTTTCCTC", "block 1 breaks"),
        (Trial(blocks([4]), columns={"turn": range(7)}), "TCCTCCC", "block 2 breaks"),
        (
            Trial(blocks([2], strata=["site"]), columns=TURNS | {"site": "abababab"}),
            "TTCCTCCC",
            "In stratum (site = 'b'), block 2",
        ),
        (
            Trial(blocks([2, 4]), columns=TURNS),
            "TCTTTCCC",
            "at most the first 2 subjects. No block of 2 or 4 can begin with the next subjects: S3",
        ),
        (
            Trial(blocks([4], ratio={"other": [1, 1]}), columns=TURNS, other="XY"),
            "TCXXTCYY",
            "S3 (other arm 1), S4 (other arm 1)",
        ),
        (
            Trial(PAIRS, columns={"pair": "aabb"}),
            "TCTT",
            "Pair 'b' needs one treated subject and one control, but has S3 (treated), S4",
        ),
        (Trial(PAIRS, columns={"pair": "aab"}), "TCT", "Pair 'b'"),
        (Trial(PAIRS, columns={"pair": "aaaa"}), "TCTC", "Pair 'a'"),
        (Trial(PAIRS, columns={"pair": "aabb"}, other="X"), "TCTX", "Pair 'b'"),
        (
            Trial(CLUSTERS, columns={"clinic": "aabbb"}, excluded=(4,)),
            "TTCCT",
            "Cluster 'b' spans arms: it has S5 (treated), S3 (control)",
        ),
        (
            Trial(CLUSTERS | {"strata": ["region"]}, columns={"clinic": "aabb", "region": "nsss"}),
            "TTCC",
            "Cluster 'a' has subjects in stratum (region = 'n') and in stratum (region = 's')",
        ),
        (
            Trial(
                {"design": "stratified", "strata": ["site"], "ratio": {}},
                columns={"site": "aaabbbb"},
            ),
            "TTCTTTC",
            "assignment:\n  In stratum (site = 'b') the arms have 3:1 subjects",
        ),
        (
            Trial({"design": "biased_coin", "order": "turn", "probability": 1}, columns=TURNS),
            "TCCCTTTC",
            "subject S4 (control) joined the arm that worsens the balance",
        ),
        (Trial(PAIRS, columns={"pair": range(14)}), "TC" * 7, "... and 4 more."),
    ],
)
def test_an_impossible_assignment_is_refused_by_name(trial, arms, message):
    with pytest.raises(DataError) as refusal:
        check(trial, arms)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"design": "biased_coin", "order": "turn"}, "would not be exact"),
        (minimisation(probability=0.8), "would not be exact"),
        (blocks([6]), "ratio.other needs one part for each arm"),
    ],
)
def test_other_arms_are_refused_where_the_design_cannot_hold_them_fixed(design, message):
    with pytest.raises(SpecError, match=message):
        check(
            Trial(design, columns={"turn": "123", "sex": "fmf", "age": "yyo"}, other="X"),
            "TCX",
        )


def in_order(order="turn", **columns):
    """Blocks of two accept TTCC only if the first two subjects are not in one block."""
    trial = Trial(blocks([2], order=order), columns=columns)
    return set(spelt(draw_assignments(trial.spec(), trial.prepared("TTCC")).treated))


@pytest.mark.parametrize(
    "turns",
    [
        ["9", "100", "10", "1e3"],
        ["-1.5", "9007199254740993", "9007199254740992", "9007199254740994"],
        ["007", "010", "008", "011"],
        ["2023-12-31", "2024-02-01", "2024-01-15", "2024-10-01"],
        ["2024-01-01", "2024-01-02T09:05", "2024-01-02 09:00:30", "2024-01-03"],
        ["2024-01-01T09:00Z", "2024-01-01T06:00-05:00", "2024-01-01T12:00+02:00", "2024-01-02T00Z"],
    ],
)
def test_the_order_is_read_from_numbers_dates_and_times(turns):
    assert in_order(turn=turns) == {"TTCC", "TCCT", "CTTC", "CCTT"}


def test_a_second_column_breaks_ties():
    days = ["2024-01-01", "2024-01-02", "2024-01-02", "2024-01-03"]
    found = in_order(["day", "hour"], day=days, hour=["17:00", "10:30", "09:15", "08:00"])
    assert found == {"TTCC", "TCCT", "CTTC", "CCTT"}


@pytest.mark.parametrize(
    ("turns", "message"),
    [
        (["1", "3", "3.0", "4"], "whether subject S2 or S3 came first"),
        (["2024-01-01", "2024-01-02T08:00", "2024-01-02", "2024-01-03"], "subject S3 or S2"),
        (["1", "2", "03/04/2024", "4"], "Subject S3 has '03/04/2024' in turn"),
        (["2024-01-01", "2024-03", "2024-04-01", "2024-05-01"], "Subject S2 has '2024-03'"),
        (["1", "nan", "3", "4"], "Subject S2 has 'nan'"),
        (["1", "2024-01-02", "3", "4"], "a number for subject S1 .* a date for subject S2"),
        (["2024-01-01T08:00", "2024-01-02T08:00Z"] * 2, "a date with a time zone for subject S2"),
    ],
)
def test_an_unclear_order_is_refused(turns, message):
    with pytest.raises(DataError, match=message):
        in_order(turn=turns)
