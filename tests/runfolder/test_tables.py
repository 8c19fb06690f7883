import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from regfrt.runfolder.csv_files import from_csv, to_csv


def cells(frame):
    return list(csv.reader(io.StringIO(to_csv(frame).decode(), newline="")))


@pytest.mark.parametrize("kind", [object, "str", "category"])
@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@A1", "\t=1", "\r=1", " =1", "'x", "-"])
def test_text_that_a_spreadsheet_would_compute_is_guarded(text, kind):
    frame = pd.DataFrame({text: pd.Series([text, "plain"], dtype=kind), "y": [-1.5, -1e-30]})
    assert cells(frame) == [[f"'{text}", "y"], [f"'{text}", "-1.5"], ["plain", "-1e-30"]]
    restored = from_csv(to_csv(frame), [text])
    assert restored.to_dict("list") == {text: [text, "plain"], "y": [-1.5, -1e-30]}


def test_text_that_looks_like_a_number_or_a_gap_stays_as_it_is():
    texts = ["007", "7", "-1", "-0.5", "NA", "None", "", "1e3", "True"]
    frame = pd.DataFrame({"subject": texts, "y": np.nan})
    assert cells(frame)[1:] == [[text, ""] for text in texts]
    pd.testing.assert_frame_equal(from_csv(to_csv(frame), ["subject"]), frame)


def test_a_column_of_numbers_may_have_any_name():
    assert cells(pd.DataFrame({"self": [1.5], "id": [1]})) == [["self", "id"], ["1.5", "1"]]


TEXT = st.text(st.sampled_from("'=+-@\t\r\n\", 1.aé"), max_size=4)


@given(st.lists(st.tuples(TEXT, st.floats(allow_nan=False), st.booleans()), max_size=5))
def test_reading_restores_every_value_exactly(rows):
    content = to_csv(pd.DataFrame(rows, columns=["subject", "y", "borrowed"]))
    restored = from_csv(content, ["subject"])
    assert [(s, y.hex(), b) for s, y, b in restored.itertuples(index=False)] == [
        (s, y.hex(), b) for s, y, b in rows
    ]
    assert to_csv(restored) == content
