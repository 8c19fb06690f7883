"""What a regulator asks of the PDF as a file."""

import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image


def objects(pdf):
    return [pdf.get_object(number) for number in range(1, pdf.trailer["/Size"])]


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
def test_no_ink_lies_within_three_quarters_of_an_inch_of_the_edge(report, tmp_path):
    command = ["pdftoppm", "-r", "24", "-gray", "-", tmp_path / "page"]
    subprocess.run(command, input=report.pdf.stream.getvalue(), check=True)
    pages = list(tmp_path.iterdir())
    assert len(pages) == len(report.pages)
    for path in pages:
        ink = np.array(Image.open(path)) < 200
        assert 0 < ink.sum() == ink[18:-18, 18:-18].sum(), path.name


def test_only_the_bundled_fonts_are_used_and_all_are_embedded(report):
    fonts = [one for one in objects(report.pdf) if isinstance(one, dict) and "/FontName" in one]
    assert fonts
    for font in fonts:
        assert "+Regfrt-" in font["/FontName"]
        assert len(font["/FontFile2"].get_data()) > 1000


def test_it_declares_pdf_a_2_and_has_no_scripts_attachments_or_outside_links(report):
    metadata = report.pdf.xmp_metadata
    assert (metadata.pdfaid_part, metadata.pdfaid_conformance) == ("2", "U")
    assert "/OutputIntents" in report.pdf.root_object
    assert not report.pdf.attachments
    everything = repr(objects(report.pdf))
    for key in ("/JavaScript", "/JS'", "/Launch", "/URI", "/EmbeddedFile", "/OpenAction"):
        assert key not in everything


def test_contents_and_bookmarks_lead_to_the_right_pages(report):
    sections = [one for one in report.pdf.outline if not isinstance(one, list)][2:]
    contents = "".join(report.pages[1:3]).replace(".", "").replace(" ", "")
    assert len(sections) == 11
    for bookmark in sections:
        page, title = report.pdf.get_destination_page_number(bookmark), bookmark.title.split()
        assert " ".join(title) in report.pages[page]
        assert f"{''.join(title[1:])}{page + 1}" in contents


def test_the_synopsis_is_one_page(report):
    page = next(n for n, text in enumerate(report.pages) if "Primary result" in text)
    assert "1 Synopsis" in report.pages[page]
    assert "Standing of this result" in report.pages[page]
    assert "2 Estimand" in report.pages[page + 1]


def test_the_text_of_figures_can_be_searched(report):
    assert "Number at risk" not in report.html
    assert "Number at risk" in report.text


def test_each_table_and_figure_has_one_bookmark(report):
    def titles(outline):
        for one in outline:
            yield from titles(one) if isinstance(one, list) else [one.title]

    marked = [one for one in titles(report.pdf.outline) if one.startswith(("Table", "Figure"))]
    assert marked == re.findall(r'<p class="caption">((?:Table|Figure) [^<]+)', report.html)
