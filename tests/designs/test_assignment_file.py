import hashlib

import numpy as np
import pytest

from regfrt.designs import draw_assignments
from regfrt.errors import DataError
from tests.designs.trials import Trial, spelt

DESIGN = {"design": "assignment_file", "file": "draws.csv"}
TRIAL = Trial(DESIGN, other="X", excluded=(1,))
HEADER = "draw,S5,S4,S3,S2,S1\n"
ROWS = "1,C,T,X,C,T\n2,T,C,X,T,C\n3,T,T,X,C,C\n"


def drawn(content, trial=TRIAL, draws=3):
    content = content.encode() if isinstance(content, str) else content
    return draw_assignments(trial.spec(draws), trial.prepared("TTXCC", {"draws.csv": content}))


def test_columns_are_matched_by_identifier_and_only_analysed_subjects_kept():
    assignments = drawn(HEADER + ROWS)
    assert spelt(assignments.treated) == ["TCC", "TTC", "CCT", "CTT"]
    assert not assignments.enumerated


def test_the_first_draws_of_a_longer_file_are_used():
    assert spelt(drawn(HEADER + ROWS, draws=2).treated) == ["TCC", "TTC", "CCT"]


@pytest.mark.parametrize(
    "content",
    [
        (HEADER + ROWS).replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        (HEADER + ROWS).encode("utf-16"),
        (HEADER + ROWS).replace(",", ";"),
        (HEADER + ROWS).replace(",", "\t"),
        '"Draw","S5","S4","S3","S2","S1"\n' + ROWS.lower().replace(",", ", "),
    ],
)
def test_a_file_as_saved_gives_the_same_draws(content):
    assert spelt(drawn(content).treated) == ["TCC", "TTC", "CCT", "CTT"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "draws.csv"),
        (b"PK\x03\x04\xff\xfe\x00", "draws.csv"),
        (ROWS, "must begin with a header of `draw`"),
        (HEADER, "holds 0 draws, but inference.draws is 3"),
        (HEADER + ROWS[:24], "holds 2 draws, but inference.draws is 3"),
        (HEADER + ROWS[:-3], "line 4 has 5 cells, but the header has 6"),
        ("draw,S5,S4,S3,S9,S1\n" + ROWS, "lacks the randomized subjects 'S2'; .* trial: 'S9'"),
        ("draw,S5,S4,S3,S2,S1,S1\n" + ROWS, "repeats the subjects 'S1'"),
        (HEADER + ROWS.replace("2,T,C", "2,T,B"), "line 3: subject S4 has 'B', which is not one"),
        (HEADER + ROWS.replace("2,T,C", "2,,C"), "line 3: subject S5 has ''"),
        (HEADER + ROWS.replace("T,T,X", "T,X,T"), "line 4: subject S3 .* as they were observed"),
        (HEADER + ROWS.replace("3,", "1,"), "line 4 repeats draw '1'"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place(content, message):
    with pytest.raises(DataError, match=message):
        drawn(content)


def test_a_pinned_file_must_be_the_one_supplied():
    pinned = hashlib.sha256((HEADER + ROWS).encode()).hexdigest()
    trial = Trial(DESIGN | {"sha256": pinned}, other="X")
    assert len(drawn(HEADER + ROWS, trial).treated) == 4
    with pytest.raises(DataError, match=pinned):
        drawn(HEADER + ROWS + "\n", trial)


def test_clusters_reach_the_estimators_and_must_move_whole():
    trial = Trial(DESIGN | {"cluster": "clinic"}, columns={"clinic": "aabcd"}, other="X")
    assert drawn(HEADER + "1,C,T,X,C,C\n", trial, draws=1).units.tolist() == [0, 0, 1, 2]
    with pytest.raises(DataError, match=r"line 2: subject S2 .* same cluster"):
        drawn(HEADER + ROWS, trial)


def chances_of(rows):
    """With the first of `rows`, each a string of arms, as the observed one."""
    lines = [["draw", *(f"S{i + 1}" for i in range(len(rows[0])))]]
    lines += [[str(number), *row] for number, row in enumerate(rows[1:])]
    files = {"draws.csv": "\n".join(map(",".join, lines)).encode()}
    trial = Trial(DESIGN)
    return draw_assignments(trial.spec(len(rows) - 1), trial.prepared(rows[0], files)).chances


def test_unequal_chances_are_read_from_all_rows_whichever_was_observed():
    rows = [first + second for first in ("TTTC", "TTCT", "TCTT", "CTTT") for second in ("TC", "CT")]
    rows *= 50
    assert chances_of(rows).tolist() == [0.75] * 4 + [0.5] * 2
    assert chances_of(rows[::-1]).tolist() == [0.75] * 4 + [0.5] * 2


@pytest.mark.parametrize("draws", [19, 199, 1999])
def test_chances_that_differ_by_monte_carlo_error_are_not_used(draws):
    rng = np.random.default_rng(draws)
    assert chances_of(spelt(rng.random((draws + 1, 60)) < 2 / 3)) is None
