"""The Word files, and the style of a study report's tables in every format."""

import io
import re
import time
import zipfile
from dataclasses import replace

import docx
import numpy as np
import pytest
from lxml import html
from PIL import Image
from pypdf import PdfReader
from striprtf.striprtf import rtf_to_text

from regfrt.report import Cover, Figure, Listing, Table, render_document, write_sap
from regfrt.report.drawing import drawing, to_svg
from regfrt.spec import load_spec
from regfrt.submission.rtf import table_rtf

ODD = '<w:br/></w:t> &amp; {{ 6 * 7 }} {DATE \\@ "d"} \x13PAGE\x15\v 統計 ' + "W" * 300
PRINTED = re.sub("[\x13\x15\v]", "\N{REPLACEMENT CHARACTER}", ODD)
ARMS = [f"Xanomeline {dose} mg\n(N = 84)" for dose in range(10, 70, 10)]
TABLE = Table(
    number="14.2.1",
    title="Change at week 24",
    population="full analysis set",
    columns=["", *ARMS],
    rows=[
        ["Week 24"],
        ["  Change, mean (SD)", *["-10.25 (12.34)"] * 6],
        ["    Difference (95% CI) [1]", "", *["-12.85 (-21.69, -14.00)"] * 5],
    ],
    warnings=["Few subjects remain."],
    footnotes=["[1] By analysis of covariance."],
    source="Spec 20a99149",
)
COVER = Cover(title="Report", study="S-1", draft=True, simulated=True, closed=True)


def text_of(element):
    return "".join(part.text or "\n" for part in element.xpath(".//w:t[text()] | .//w:br"))


def styled(document, name):
    return [text_of(part._p) for part in document.paragraphs if part.style.name == name]


def fields(element):
    return [code.text.strip() for code in element.xpath(".//w:instrText")]


def write(folder, *exhibits, cover=COVER, **paths):
    path = folder / "tables.docx"
    render_document("tables.html", cover, word_exhibits=path, exhibits=exhibits, **paths)
    return docx.Document(path)


@pytest.fixture(scope="module")
def figure():
    with drawing(2) as canvas:
        canvas.subplots().bar([1], [1], color="#ff0000")
        return Figure(title="A bar", number="14.2.1", svg=to_svg(canvas))


@pytest.fixture(scope="module")
def plan(rich_spec, history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    written = write_sap(load_spec(rich_spec), history, html=folder / "a", word=folder / "b")
    return html.fromstring(written.html.read_text("utf-8")), docx.Document(written.word)


def test_the_plan_has_every_word_of_the_html_in_its_order(plan):
    page, document = plan
    expected = "".join(page.find("body/main").text_content().split())
    assert len(expected) > 10_000
    assert "".join(text_of(document.element).split()).endswith(expected)


def test_the_plan_has_real_headings_lists_and_tables(plan):
    page, document = plan

    def texts(path):
        return [re.sub("[ \n]+", " ", part.text_content()).strip(" ") for part in page.xpath(path)]

    assert styled(document, "Heading 1") == texts("//main//h2")
    assert styled(document, "Heading 2") == texts("//main//h3")
    assert styled(document, "List Bullet") == texts("//main//ul/li") != []
    assert styled(document, "Caption") == texts("//p[@class='caption']")
    assert len(document.tables) == len(page.xpath("//table"))
    used = set(document.element.xpath("//w:pStyle/@w:val | //w:rStyle/@w:val"))
    assert used <= {style.style_id for style in document.styles}


def test_the_contents_are_a_field_and_every_link_has_its_target(plan):
    _, document = plan
    assert r'TOC \h \z \o "1-2"' in fields(document.element)
    assert styled(document, "toc 1") == styled(document, "Heading 1")
    targets = document.element.xpath("//w:bookmarkStart/@w:name")
    assert len(targets) == len(set(targets))
    assert set(document.element.xpath("//w:hyperlink/@w:anchor")) == set(targets)


def test_the_tables_leave_out_appendices_and_listings_and_show_each_figure(figure, tmp_path):
    listing = Listing(title="Log", header="a", lines=["b"])
    own = replace(TABLE, number="14-3.01")
    document = write(tmp_path, TABLE, figure, own, replace(TABLE, number="A-3"), listing)
    assert styled(document, "Caption") == [
        "Table 14.2.1. Change at week 24",
        "Figure 14.2.1. A bar",
        "Table 14-3.01. Change at week 24",
    ]
    assert r"SEQ Figure \r 1 \* ARABIC" in fields(document.element)
    (picture,) = document.inline_shapes
    assert (picture.width.inches, picture.height.inches) == (6.5, 2)
    (image,) = document.part.package.image_parts
    pixels = np.array(Image.open(io.BytesIO(image.blob)).convert("RGB"))
    assert (pixels == (255, 0, 0)).all(axis=2).mean() > 0.5


def test_a_table_keeps_together_under_a_marked_header(tmp_path):
    document = write(tmp_path, TABLE)
    table = document.tables[-1]
    assert [len(row._tr.xpath("*/w:tblHeader")) for row in table.rows] == [1, 0, 0, 0]
    assert all(row._tr.xpath("*/w:cantSplit") for row in table.rows)
    names = [row.cells[0].paragraphs[0] for row in table.rows]
    assert all(name.paragraph_format.keep_with_next for name in names)
    assert [name.style.paragraph_format.left_indent.pt for name in names[2:]] == [9, 18]
    assert document.styles["Caption"].paragraph_format.keep_with_next
    assert [part.text for part in document.paragraphs[-3:]] == [
        "Warning. Few subjects remain.",
        "[1] By analysis of covariance.",
        "Spec 20a99149",
    ]
    section = document.sections[0]
    assert section.header.paragraphs[0].text.endswith("CLOSED: UNBLINDED · DRAFT · SIMULATED DATA")
    assert fields(section.footer.part.element) == ["PAGE", "NUMPAGES"]


def test_users_text_stays_text(tmp_path):
    notes = {"footnotes": [], "warnings": [ODD], "source": ODD, "population": ODD}
    odd = Table(number='1" \\h', title=ODD, columns=[ODD, ODD], rows=[[ODD, ODD]], **notes)
    document = write(tmp_path, odd, cover=replace(COVER, study=ODD, facts=[(ODD, ODD)]))
    # The study, a fact and its name, the contents, the title, four cells and three notes.
    assert text_of(document.element).count(PRINTED) == 12
    codes = fields(document.element)
    assert codes == [r'TOC \h \z \c "Table"', r"SEQ Table \h"]
    assert sum(column.width for column in document.tables[-1].columns) <= docx.shared.Inches(6.5)


def test_the_bytes_do_not_depend_on_the_clock(figure, tmp_path, monkeypatch):
    write(tmp_path, TABLE, figure)
    first = (tmp_path / "tables.docx").read_bytes()
    monkeypatch.setattr(time, "time", lambda: 2e9)
    assert write(tmp_path, TABLE, figure).core_properties.modified.year == 1980
    assert (tmp_path / "tables.docx").read_bytes() == first
    assert zipfile.ZipFile(io.BytesIO(first)).testzip() is None


def test_six_arms_fit_on_the_page_of_the_pdf_with_two_levels_of_indentation(tmp_path):
    written = render_document("tables.html", COVER, pdf=tmp_path / "a.pdf", exhibits=[TABLE])
    starts = {}

    def note(text, matrix, text_matrix, font, size):
        starts[text.strip()] = text_matrix[4] * matrix[0] + matrix[4]

    PdfReader(written.pdf).pages[-1].extract_text(visitor_text=note)
    left = [
        next(start for text, start in starts.items() if text.startswith(word))
        for word in ("Week 24", "Change,", "Difference")
    ]
    assert np.diff(left) == pytest.approx([9, 9])
    # Eight digits, four narrow signs and four others take 36 + 9 + 12 pt. The text ends at 540.
    assert 72 < starts["(-21.69, -14.00)"] < 540 - 57


def test_the_rtf_has_the_warnings_the_source_and_the_second_level():
    content = table_rtf(TABLE, "S-1", "Source: here.").decode("ascii")
    lines = rtf_to_text(content).strip().splitlines()
    assert lines[0] == "Table 14.2.1. Change at week 24"
    assert lines[-4:] == [
        "Warning. Few subjects remain.",
        "[1] By analysis of covariance.",
        "Spec 20a99149",
        "Source: here.",
    ]
    assert r"\li360\ql\fs18 Difference" in content
