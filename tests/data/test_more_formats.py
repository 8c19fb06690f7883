"""R files, compressed files, Arrow tables, and ordinary files with a quirk."""

import bz2
import gzip
import io
import json
import lzma
import zlib
from zipfile import ZipFile

import pyarrow as pa
import pytest

from regfrt.data import limits, read_file
from regfrt.data.prepared import Label
from regfrt.spec.sources import FileOptions
from tests.data import saving
from tests.data.in_r import saved_by
from tests.data.study import as_csv, assert_same, from_file, from_frames, notes, refusal, trial

IN_R = """
d$arm <- factor(d$arm, c("Placebo", "Active"))
d$died <- d$died == 1
attr(d$weight, "label") <- "Body weight (kg)"
saveRDS(d, "gzip.rds"); saveRDS(d, "xz.rds", compress = "xz")
saveRDS(d, "plain.rds", compress = FALSE, version = 2); saveRDS(d, "ascii.rds", ascii = TRUE)
f <- function(x) x + 1
save(d, f, file = "one.rda", compress = "bzip2")
odd <- data.frame(day = as.Date(c("2021-03-04", NA)), count = c(NA, 2L), row.names = c("a", "b"),
  moment = as.POSIXct(c("2021-03-04 23:30", NA), tz = "America/New_York"),
  printed = as.character(c(7L, NA)), level = factor(c(NA, 20)),
  latin = iconv("Z\\u00fc", "UTF-8", "latin1"))
odd$nested <- list(1, 2)
save(d, odd, file = "two.RData"); saveRDS(1:3, "vector.rds")
"""


@pytest.fixture(scope="module")
def saved_by_r(tmp_path_factory):
    return saved_by(IN_R, tmp_path_factory)


@pytest.mark.parametrize("name", ["gzip.rds", "xz.rds", "plain.rds", "ascii.rds", "one.rda"])
def test_a_data_frame_as_r_saves_it(saved_by_r, name):
    content = (saved_by_r / name).read_bytes()
    data = from_file(content, name)
    assert_same(data, from_frames(trial()))
    assert data.labels["weight"] == Label("Body weight", "kg")
    assert "truncated or damaged" in refusal(from_file, content[: len(content) // 2], name)


def test_one_of_several_data_frames_with_dates_factors_and_missing_values(saved_by_r):
    path = saved_by_r / "two.RData"
    assert "holds the data frames 'd', 'odd'. Name one in `object`" in refusal(read_file, path)
    assert "did you mean 'odd'?" in refusal(read_file, path, FileOptions(object="od"))
    assert "holds no data frame" in refusal(read_file, saved_by_r / "vector.rds")
    found = read_file(path, FileOptions(object="odd"))
    assert found.row_names
    assert found.frame.astype(object).fillna("").to_dict("list") == {
        "day": ["2021-03-04", ""],
        "count": ["", 2],
        "moment": ["2021-03-04T23:30:00-05:00", ""],
        "printed": [7, ""],
        "level": ["", 20],
        "latin": ["Zü", "Zü"],
    }


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("t.csv.gz", gzip.compress),
        ("t.csv.bz2", bz2.compress),
        ("t.csv.xz", lzma.compress),
        ("t.dsjc", gzip.compress),
        ("t.dsjc", zlib.compress),
    ],
)
def test_a_compressed_file_is_limited_by_its_unpacked_size(name, pack, monkeypatch):
    plain = saving.dataset_json(trial(), lines=True) if "dsjc" in name else as_csv(trial()).encode()
    assert_same(from_file(pack(plain), name), from_frames(trial()))
    assert "truncated or damaged" in refusal(from_file, pack(plain)[:-20], name)
    for what in ("bytes", "bytes of XML or JSON"):
        monkeypatch.setitem(limits.LIMITS, what, len(plain) - 1)
    assert "once unpacked" in refusal(from_file, pack(plain), name)


def test_public_files(shared):
    case = shared / "cases/r-data-file"
    frames = [read_file(case / name).frame for name in ("E1690.rda", "E1690.rds")]
    assert [frame.shape for frame in frames] == [(426, 8)] * 2
    assert len(read_file(case / "adsl.dsjc").frame) == 254


def test_tables_of_arrow_and_polars():
    table = pa.Table.from_pandas(trial())
    assert_same(from_frames(table), from_frames(trial()))
    polars = pytest.importorskip("polars")
    frame = polars.from_arrow(table).with_columns(polars.col("arm").cast(polars.Categorical))
    assert_same(from_frames(frame), from_frames(trial()))


def test_a_decimal_of_dataset_json_may_group_thousands(tmp_path):
    columns = [{"name": "y", "dataType": "decimal"}]
    document = {"datasetJSONVersion": "1.1.0", "records": 2, "columns": columns}
    (tmp_path / "t.json").write_text(json.dumps(document | {"rows": [["1,234"], ["7"]]}))
    assert read_file(tmp_path / "t.json").frame["y"].tolist() == [1234, 7]


def test_a_datetime_that_sas_prints_as_a_date(tmp_path):
    frame = trial().assign(moment=86400.0 * 22343 + 60)
    for name, form in [("dt", "DTDATE9."), ("wrong", "DATE9.")]:
        saving.pyreadstat.write_xport(
            frame, tmp_path / f"{name}.xpt", variable_format={"moment": form}
        )
    assert set(read_file(tmp_path / "dt.xpt").frame["moment"]) == {"2021-03-04T00:01:00"}
    assert "a number that is no date" in refusal(read_file, tmp_path / "wrong.xpt")


def test_a_label_cut_within_a_character():
    content = saving.xpt(trial(), {"age": "A" * 40}).replace(b"A" * 40, ("年齢" * 7).encode()[:40])
    data = from_file(content, "t.xpt")
    assert_same(data, from_frames(trial()))
    assert data.labels["age"].text == "年齢" * 6 + "年"


def workbook(old, new, sheet=1):
    """The trial and a sheet of remarks, with one change to the XML."""
    plain = saving.workbook({"Data": trial(), "Remarks": trial()[["y"]][:1]})
    changed = io.BytesIO()
    with ZipFile(io.BytesIO(plain)) as before, ZipFile(changed, "w") as after:
        for name in before.namelist():
            part = before.read(name)
            if name.endswith(f"sheet{sheet}.xml"):
                assert old.encode() in part
                part = part.replace(old.encode(), new.encode(), 1)
            after.writestr(name, part)
    return changed.getvalue()


def test_a_far_cell_matters_only_if_it_is_filled_and_on_the_sheet_that_is_read():
    far = '<row r="1048576"><c r="XFD1048576"{}</row></sheetData>'
    empty, filled = far.format(' s="0"/>'), far.format("><v>1</v></c>")
    for content in (workbook("</sheetData>", empty), workbook("</sheetData>", filled, sheet=2)):
        assert_same(from_file(content, "t.xlsx"), from_frames(trial()))
    message = refusal(from_file, workbook("</sheetData>", filled), "t.xlsx")
    assert "sheet 'Data' has 279 filled cells, but they reach as far as XFD1048576" in message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('<row r="3"', '<row r="3" hidden="1"', "hidden and filtered rows"),
        ("</sheetData>", '</sheetData><mergeCells><mergeCell ref="K1:K2"/></mergeCells>', "merged"),
        ("</row>", '<c r="K1"><f>A1</f><v/></c></row>', "formulas without a stored value"),
    ],
)
def test_what_a_sheet_does_not_show_is_noted(old, new, words):
    assert words in notes(from_file(workbook(old, new), "t.xlsx"))
    assert words not in notes(from_file(workbook(old, old), "t.xlsx"))
