"""Users' text stays text, nothing outside is read, and Pango is optional."""

import base64
import json
import re
import socket
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest

import regfrt
from regfrt.report import write_report, write_sap
from regfrt.report.drawing import drawing, to_svg
from regfrt.report.pdf import EmbeddedOnly
from regfrt.spec import load_spec
from regfrt.support.package import TEMPLATES

ODD = ["<script>a()</script>", "$x$ $\\frac$", "{{ 6 * 7 }}", '"; url(x.png)', "_a\x01b", "統計"]


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.names, self.addresses = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]


@pytest.fixture
def listener():
    """A port of this test's own, on which nobody should call."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield f"http://127.0.0.1:{server.getsockname()[1]}/x.png"
        with pytest.raises(BlockingIOError):
            server.accept()


def test_users_text_stays_text(plain_spec, frames, draft, read, tmp_path, listener):
    script, maths, braces, css, control, chinese = ODD
    private = tmp_path / "private.txt"
    private.write_text("must not be printed", encoding="utf-8")
    image, link = f'<img src="{listener}">', f'<link rel="attachment" href="{private.as_uri()}">'
    spec = plain_spec(
        study={"id": css, "title": script, "sponsor": image},
        estimand={"treatment": link, "population": braces, "variable": str(private)},
        covariates={"sex": {"type": "categorical", "levels": ["F", "M"], "label": "_sex"}},
        endpoints={"age": {"type": "continuous", "column": "age", "unit": maths, "label": chinese}},
        analyses=[{"id": "one", "label": script, "borrowing": "full", "exact_ci": False}],
    )
    spec["data"]["external"] = [{"name": braces}]
    registry = frames[1]["registry"].assign(id=lambda rows: "<b>" + rows["id"].astype(str))
    results = regfrt.analyze(spec, frames[0], registry, engine="reference", jobs=1)
    trail = replace(draft, user=script, departures=[image, control])
    document = read(write_report(results, trail, tmp_path))

    tags = Tags(document.html)
    assert not tags.names & {"link", "b"}
    # The only scripts are the selection log's data, and the program that sorts it.
    data, program = re.findall("<script.*?>(.*?)</script>", document.html, re.DOTALL)
    assert json.loads(data)["rows"][0][0] == "<b>1"
    assert program.strip() == (TEMPLATES / "listings.js").read_text("utf-8").strip()
    assert all(address.startswith(("#", "data:image/svg+xml;")) for address in tags.addresses)
    assert "url(" not in document.html.partition("</style>")[0].partition("<style>")[2]
    for text in (script, maths, braces, css, "<img src=", "<b>1", "_a\N{REPLACEMENT CHARACTER}b"):
        assert text in document.text
    assert chinese in document.html
    assert "[U+7D71][U+8A08]" in document.text
    assert "must not be printed" not in document.text
    assert not document.pdf.attachments
    assert all("DRAFT · NOT PRE-SPECIFIED" in page for page in document.pages)

    drawings = re.findall(r"base64,([^\"]+)", document.html)
    lettering = [
        text
        for one in drawings
        for text in ElementTree.fromstring(base64.b64decode(one)).itertext()
    ]
    assert f"Difference ({maths})" in lettering
    assert f"{script} (primary)" in lettering


def test_the_fetcher_serves_only_embedded_data_and_the_fonts(tmp_path, listener):
    (tmp_path / "a.txt").write_text("a", encoding="utf-8")
    fetcher = EmbeddedOnly()
    assert fetcher.fetch("data:text/plain,a").read() == b"a"
    assert fetcher.fetch("font:DejaVuSans.ttf").read(4) == b"\0\1\0\0"
    for address in ((tmp_path / "a.txt").as_uri(), listener, f"font:{tmp_path / 'a.txt'}"):
        with pytest.raises(ValueError, match="disallowed protocol"):
            fetcher.fetch(address)


def test_a_drawing_depends_on_neither_chance_nor_the_users_settings():
    def draw():
        with drawing() as canvas:
            canvas.subplots().plot([1, 2], [3, 5], "o-")
            return to_svg(canvas)

    first = draw()
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        assert draw() == first


WITHOUT_PANGO = """
import sys
from pathlib import Path
import cffi
from regfrt.audit.trail import Trail
from regfrt.report import write_sap
from regfrt.spec import load_spec

def refuse(*arguments):
    raise OSError("cannot load library")

cffi.FFI.dlopen = refuse
folder, spec = Path(sys.argv[1]), load_spec({spec})
trail = Trail(draft=True, time="2030-01-05T10:00:00Z", user="statistician")
assert write_sap(spec, trail, html=folder / "alone.html").problem is None
assert not [name for name in sys.modules if name.startswith(("weasyprint", "matplotlib", "docx"))]
print(write_sap(spec, trail, html=folder / "both.html", pdf=folder / "both.pdf").problem)
"""


def test_without_weasyprint_the_html_is_written_and_the_message_names_it(
    plain_spec, draft, tmp_path, monkeypatch
):
    monkeypatch.delitem(sys.modules, "regfrt.report.pdf")
    monkeypatch.setitem(sys.modules, "weasyprint", None)
    written = write_sap(load_spec(plain_spec()), draft, html=tmp_path / "a", pdf=tmp_path / "b")
    assert list(tmp_path.iterdir()) == [written.html]
    assert "because weasyprint is not installed" in written.problem


def test_without_pango_the_html_is_written_and_the_message_says_what_to_install(
    plain_spec, tmp_path
):
    command = [sys.executable, "-c", WITHOUT_PANGO.format(spec=plain_spec()), tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("The PDF was not written")
    assert "apt install libpango" in done.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["alone.html", "both.html"]
    assert (tmp_path / "both.html").read_bytes() == (tmp_path / "alone.html").read_bytes()
