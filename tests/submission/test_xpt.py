import io
from datetime import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from regfrt.submission.columns import Meaning, decode, encode
from regfrt.submission.xpt import LARGEST, SMALLEST, Variable, read_xpt, write_xpt

TIME = datetime(2030, 9, 4, 5, 6, 7)


def written(frame):
    columns, variables = encode(frame, {name: Meaning(name, name, "") for name in frame})
    return columns, write_xpt("TEST", "A test", variables, TIME)


def round_trip(frame):
    columns, content = written(frame)
    return decode(columns, read_xpt(content))


@pytest.fixture
def other_reader(tmp_path):
    def read(content):
        (tmp_path / "test.xpt").write_bytes(content)
        return pyreadstat.read_xport(tmp_path / "test.xpt")

    return read


def test_numbers_have_the_bytes_of_ibm_floating_point():
    # 118.625 is 0x76.A, that is 0x0.76A times 16 to the power 2, stored as 64 + 2.
    _, content = written(pd.DataFrame({"x": [1.0, -118.625, 0.0, np.nan]}))
    expected = "4110000000000000 c276a00000000000 0000000000000000 2e00000000000000"
    assert content[-80:-48] == bytes.fromhex(expected)


def test_another_reader_gets_every_double_in_range_exactly(other_reader):
    random = np.random.default_rng(1)
    spread = np.ldexp(random.uniform(1, 2, 20_000), random.integers(-260, 252, 20_000))
    edges = [0.0, np.nan, SMALLEST, np.nextafter(LARGEST, 0), 0.1, 1 - 2**-53, 2.0**53 - 1]
    numbers = np.concatenate([spread, -spread, edges])
    frame, about = other_reader(written(pd.DataFrame({"x": numbers}))[1])
    np.testing.assert_array_equal(frame["X"], numbers)
    assert about.column_names == ["X"]
    assert (about.table_name, about.file_label) == ("TEST", "A test")
    assert about.creation_time.replace(tzinfo=None) == TIME


def test_numbers_out_of_range_are_spelt_out_beside_the_nearest_in_range(other_reader):
    numbers = [1.5, 1e-100, -1e300, np.inf, -0.0]
    frame, _ = other_reader(written(pd.DataFrame({"p": numbers}))[1])
    assert frame["P2"].tolist() == ["", "1e-100", "-1e+300", "inf", "-0.0"]
    assert frame["P"].tolist() == pytest.approx([1.5, 0, -(2.0**252), 2.0**252, 0])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(), st.text(max_size=90), st.booleans()), max_size=6))
def test_any_value_survives(rows):
    numbers, texts, flags = zip(*rows, strict=True) if rows else ([], [], [])
    frame = pd.DataFrame(
        {
            "n": np.array(numbers, float),
            "t": pd.Series(texts, dtype=str),
            "f": np.array(flags, bool),
        }
    )
    back = round_trip(frame)
    assert list(map(repr, back["n"].tolist())) == list(map(repr, numbers))
    assert back["t"].tolist() == list(texts)
    assert back["f"].tolist() == list(flags)


def test_text_is_ascii_of_at_most_200_bytes(other_reader):
    texts = ["Müller", "007", " 7 ", "<U+0041>", "a" * 199 + "  b", "患者\n😀"]
    original = pd.DataFrame({"id": texts, "row": range(6)})
    frame, about = other_reader(written(original)[1])
    assert frame["ID"].tolist() == [
        "M<U+00FC>ller",
        "007",
        "<U+0020>7<U+0020>",
        "<U+003C>U+0041>",
        "a" * 199,
        "<U+60A3><U+8005><U+000A><U+1F600>",
    ]
    assert about.variable_storage_width == {"ID": 200, "ID2": 2, "ROW": 8}
    pd.testing.assert_frame_equal(round_trip(original), original)


def test_names_are_short_and_never_cut_into_duplicates():
    names = ["tumour_size_a", "tumour_size_b", "TUMOURS2", "âge", "AGE", "1st", "年齢", "性別"]
    names += [f"biomarker_{number}" for number in range(120)]
    frame = pd.DataFrame({name: [float(place)] for place, name in enumerate(names)})
    meanings = {name: Meaning(name, f"{name} " + "very " * 10, "") for name in names}
    _, variables = encode(frame, meanings)
    assert [variable.name for variable in variables[:8]] == [
        *("TUMOURSI", "TUMOURS2", "TUMOURS3", "AGE", "AGE2", "V1ST", "V", "V2")
    ]
    read = pd.read_sas(io.BytesIO(write_xpt("TEST", "", variables, TIME)), format="xport")
    assert read.columns.is_unique
    assert read.round().iloc[0].tolist() == list(range(len(names)))


@pytest.mark.parametrize(
    "variables",
    [
        [Variable("TOOLONGNAME", "", np.ones(1))],
        [Variable("X", "", np.ones(1))] * 2,
        [Variable("X", "a" * 41, np.ones(1))],
        [Variable("X", "", np.array([b"a" * 201]))],
        [Variable("X", "", np.array([1e-90]))],
    ],
)
def test_the_writer_refuses_what_version_5_cannot_hold(variables):
    with pytest.raises(ValueError, match="XPT"):
        write_xpt("TEST", "", variables, TIME)
