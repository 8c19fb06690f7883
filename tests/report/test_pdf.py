"""What a regulator asks of the PDF as a file."""

import base64
import io
import math
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pikepdf
import pytest
from fontTools.ttLib import TTFont
from PIL import Image

import regfrt
from regfrt.report import write_report
from regfrt.report.typefaces import FACES, font_file

JAPANESE = "登録時の年齢"


@pytest.fixture(scope="module")
def awkward(plain_spec, frames, draft, read, tmp_path_factory):
    """Long labels in several scripts, and a scatter plot so full that it becomes an image."""
    age = {"type": "numeric", "label": JAPANESE}
    sex = {"type": "categorical", "levels": ["F", "M"], "label": "W" * 60}
    score = {"type": "continuous", "column": "months", "label": JAPANESE * 5, "unit": JAPANESE}
    selective = {"borrowing": "conformal", "threshold": 0.1, "exact_ci": False}
    spec = plain_spec(
        study={
            "id": JAPANESE * 4,
            "title": "Étude العمر ω\u200b\u00ad\ufeff \U0001f600 <&> office",
        },
        covariates={"age": age, "sex": sex},
        endpoints={"score": score},
        inference={"draws": 19},
        analyses=[{"id": "one", "label": JAPANESE * 3, "conformal": {"folds": 2}, **selective}],
    )
    spec["data"]["external"] = [{"name": JAPANESE}]
    registry = pd.concat([frames[1]["registry"]] * 4).assign(id=range(120))
    results = regfrt.analyze(spec, frames[0], registry, engine="reference", jobs=1)
    trail = replace(draft, departures=["seed: 1 became 2"])
    return read(write_report(results, trail, tmp_path_factory.mktemp("awkward")))


@pytest.fixture(params=["report", "awkward"])
def document(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def pdf(document):
    with pikepdf.open(io.BytesIO(document.pdf.stream.getvalue())) as opened:
        yield opened


def dictionaries(pdf):
    """All of them, those inside others and those of streams too."""

    def within(part):
        if isinstance(part, pikepdf.Dictionary | pikepdf.Stream):
            yield part
            children = [part[key] for key in part.keys()]  # noqa: SIM118
        else:
            children = list(part) if isinstance(part, pikepdf.Array) else []
        for child in children:
            if isinstance(child, pikepdf.Object) and not child.is_indirect:
                yield from within(child)

    return [one for part in pdf.objects for one in within(part)]


def test_every_page_is_us_letter_numbered_and_marked(report):
    for number, (page, text) in enumerate(zip(report.pdf.pages, report.pages, strict=True), 1):
        assert list(page.mediabox) == [0, 0, 612, 792]
        assert f"Page {number} of {len(report.pages)}" in text
        assert "SIMULATED DATA" in text
        assert "DRAFT" not in text


def test_all_type_is_9_to_12_points(report):
    sizes = set()

    def measure(text, matrix, text_matrix, font, size):
        if text.strip():
            scales = (math.hypot(*one[2:4]) for one in (matrix, text_matrix))
            sizes.add(round(size * math.prod(scales), 1))

    for page in report.pdf.pages:
        page.extract_text(visitor_text=measure)
    assert (min(sizes), max(sizes)) == (9, 12)


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs poppler to draw the pages")
def test_no_ink_lies_within_three_quarters_of_an_inch_of_the_edge(document, tmp_path):
    command = ["pdftoppm", "-r", "24", "-gray", "-", tmp_path / "page"]
    subprocess.run(command, input=document.pdf.stream.getvalue(), check=True)
    pages = list(tmp_path.iterdir())
    assert len(pages) == len(document.pages)
    for path in pages:
        ink = np.array(Image.open(path)) < 200
        assert 0 < ink.sum() == ink[18:-18, 18:-18].sum(), path.name


def test_a_label_spelt_in_code_points_is_whole_in_its_figure_and_kept_in_the_html(awkward):
    page = next(one for one in awkward.pdf.pages if "Dashed lines mark ±0.1" in one.extract_text())
    starts = []

    def note(text, matrix, text_matrix, font, size):
        if "[U+767B]" in text:
            starts.append(text_matrix[4] * matrix[0] + matrix[4])

    page.extract_text(visitor_text=note)
    assert min(starts) >= 72 - 0.01
    drawings = [
        base64.b64decode(one).decode() for one in re.findall('base64,([^"]+)', awkward.html)
    ]
    assert any(JAPANESE[:4] in one for one in drawings)
    assert not any("[U+" in one for one in drawings)


def test_only_the_bundled_fonts_are_used_and_each_is_embedded_whole(pdf):
    bundled = [font_file(file).read_bytes() for *_, file in FACES]
    fonts = [one for one in dictionaries(pdf) if "/FontName" in one]
    assert fonts
    for font in fonts:
        assert "+" not in str(font.FontName)
        assert font.FontFile2.read_bytes() in bundled


def test_it_opens_on_its_bookmarks_and_is_linearised(pdf):
    assert pdf.Root.PageMode == "/UseOutlines"
    assert not {"/PageLayout", "/OpenAction"} & set(pdf.Root.keys())
    assert pdf.is_linearized
    assert pdf.check_linearization(io.StringIO())
    targets = [one.Dest for one in dictionaries(pdf) if "/Dest" in one and "/Title" in one]
    targets += list(pdf.Root.Names.Dests.Names)[1::2]
    inherits_zoom = {(str(target[1]), target[4]) for target in targets}
    assert inherits_zoom == {("/XYZ", 0)}


# The clauses are those of ISO 19005-2, which defines PDF/A-2.


def test_the_file_is_built_and_declared_as_pdf_a_2(document, pdf):
    """Clauses 6.1, 6.2.3 and 6.6."""
    data = document.pdf.stream.getvalue()
    assert re.match(rb"%PDF-1\.[0-7]\r?\n%[\x80-\xff]{4}", data)
    assert re.search(rb"%%EOF\r?\n?\Z", data)
    assert not re.search(rb"[^\r\n]endstream", data)
    assert len(pdf.trailer.ID) == 2
    assert not pdf.is_encrypted
    assert pdf.check_pdf_syntax() == []
    (intent,) = pdf.Root.OutputIntents
    assert intent.S == "/GTS_PDFA1"
    assert intent.DestOutputProfile.read_bytes()[12:20] == b"mntrRGB "
    ElementTree.fromstring(pdf.Root.Metadata.read_bytes())
    metadata = document.pdf.xmp_metadata
    assert (metadata.pdfaid_part, metadata.pdfaid_conformance) == ("2", "U")
    assert metadata.dc_title["x-default"] == str(pdf.docinfo.Title)


def test_it_has_nothing_that_pdf_a_2_forbids(pdf):
    """Clauses 6.1.7, 6.2.5, 6.2.8, 6.2.9 and 6.3 to 6.11; nor has it links that lead outside."""
    forbidden = {"/Interpolate", "/Alternates", "/OPI", "/TR", "/TR2", "/HTP", "/Ref", "/PS"}
    forbidden |= {
        "/A",
        "/AA",
        "/JS",
        "/JavaScript",
        "/AcroForm",
        "/EF",
        "/EmbeddedFiles",
        "/FFilter",
    }
    parts = dictionaries(pdf)
    assert any(one.get("/Subtype") == "/Image" for one in parts) or "RICH" in str(pdf.docinfo.Title)
    for part in parts:
        assert not forbidden & set(part.keys())
        assert part.get("/Filter") in (None, "/FlateDecode")
        assert part.get("/ColorSpace") != "/DeviceCMYK"
        if part.get("/Type") == "/Annot":
            assert (part.Subtype, part.F) == ("/Link", 4)
        if part.get("/Subtype") == "/Form" or part.get("/Type") == "/Page":
            assert "/Resources" in part


def test_the_drawing_keeps_the_limits_and_every_glyph_has_a_shape_a_width_and_a_text(pdf):
    """Clauses 6.1.13, 6.2.4 and 6.2.11."""
    fonts = dict(pdf.pages[0].Resources.Font.items())
    used = {name: set() for name in fonts}
    forms = [one for one in dictionaries(pdf) if one.get("/Subtype") == "/Form"]
    for content in (*pdf.pages, *forms):
        depth, font = 0, None
        for operands, operator in pikepdf.parse_content_stream(content, "q Q Tf TJ Tj k K cm m l"):
            name = str(operator)
            depth += (name == "q") - (name == "Q")
            assert depth <= 28
            assert name not in ("k", "K")
            if name == "Tf":
                font = str(operands[0])
            elif name in ("TJ", "Tj"):
                shown = operands[0] if name == "TJ" else operands
                codes = b"".join(bytes(one) for one in shown if isinstance(one, pikepdf.String))
                used[font].update(np.frombuffer(codes, ">u2").tolist())
            else:
                assert all(abs(one) < 2**31 for one in operands)
    for name, font in fonts.items():
        glyphs = font.DescendantFonts[0]
        assert (font.Encoding, glyphs.CIDToGIDMap) == ("/Identity-H", "/Identity")
        program = TTFont(io.BytesIO(glyphs.FontDescriptor.FontFile2.read_bytes()))
        runs = zip(list(glyphs.W)[::2], list(glyphs.W)[1::2], strict=True)
        widths = {first + at: width for first, run in runs for at, width in enumerate(run)}
        texts = dict(re.findall(r"<(\w{4})> <(\w*)>", font.ToUnicode.read_bytes().decode()))
        for glyph in used[name]:
            assert 0 < glyph < program["maxp"].numGlyphs
            advance = program["hmtx"][program.getGlyphName(glyph)][0]
            assert abs(1000 * advance / program["head"].unitsPerEm - float(widths[glyph])) <= 1
            assert re.fullmatch(r"(?!0000|feff|fffe)(\w{4}){1,3}", texts[f"{glyph:04x}"])


def test_contents_and_bookmarks_lead_to_the_right_pages(report):
    sections = [one for one in report.pdf.outline if not isinstance(one, list)][2:]
    contents = "".join(report.pages[1:3]).replace(".", "").replace(" ", "")
    assert len(sections) == 11
    for bookmark in sections:
        page, title = report.pdf.get_destination_page_number(bookmark), bookmark.title.split()
        assert " ".join(title) in report.pages[page]
        assert f"{''.join(title[1:])}{page + 1}" in contents


def test_the_synopsis_is_one_page(report):
    assert report.pages[1].startswith("Synopsis")
    assert "Standing of this result" in report.pages[1]
    assert report.pages[2].startswith("Contents")


def test_the_text_of_figures_can_be_searched(report):
    assert "Number at risk" not in report.html
    assert "Number at risk" in report.text


def test_each_table_and_figure_has_one_bookmark(report):
    def titles(outline):
        for one in outline:
            yield from titles(one) if isinstance(one, list) else [one.title]

    marked = [one for one in titles(report.pdf.outline) if one.startswith(("Table", "Figure"))]
    assert marked == re.findall(r'<p class="caption">((?:Table|Figure) [^<]+)', report.html)
