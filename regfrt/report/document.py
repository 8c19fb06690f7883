"""Renders a template as one self-contained HTML file, as a PDF and as a Word file."""

import base64
import contextlib
import hashlib
import io
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from regfrt.report.exhibits import APPENDIX, LISTING_LINES, Exhibit, indentation, is_numbered
from regfrt.report.typefaces import MONO, SERIF, printable
from regfrt.support import numbers
from regfrt.support.package import TEMPLATES, __version__
from regfrt.support.text import counted, listed

INSTALL_PANGO = (
    "Install Pango: `apt install libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0` on Debian "
    "or Ubuntu, `brew install pango` on macOS, or `pacman -S mingw-w64-ucrt-x86_64-pango` in MSYS2 "
    "on Windows."
)
PANGO_MISSING = (
    "The PDF was not written, because the Pango library could not be loaded; the HTML has the same "
    f"content. {INSTALL_PANGO}"
)
_LIBRARY_MISSING = (
    "The PDF was not written, because {} is not installed; the HTML has the same content."
)


@dataclass(frozen=True, kw_only=True)
class Cover:
    """The title page, and what every page repeats."""

    title: str
    """The kind of document, such as `Statistical report`."""
    study: str
    subtitle: str | None = None
    facts: Sequence[tuple[str, str]] = ()
    """The title page's names and values. A value whose name ends in `SHA-256` is in fixed width."""
    time: str | None = None
    """The document's time in ISO 8601, for the PDF's metadata."""
    draft: bool = False
    not_prespecified: bool = False
    simulated: bool = False
    closed: bool = False

    @property
    def marks(self) -> list[str]:
        applies = {
            "CLOSED: UNBLINDED": self.closed,
            "DRAFT": self.draft,
            "NOT PRE-SPECIFIED": self.not_prespecified,
            "SIMULATED DATA": self.simulated,
        }
        return [mark for mark in applies if applies[mark]]


@dataclass(frozen=True)
class Rendered:
    """The files that were written for a document."""

    html: Path | None
    pdf: Path | None
    problem: str | None = None
    """Why a PDF that was asked for is missing, and what to install. Show it to the user."""
    word: Path | None = None
    """The Word file: the whole of a plan, or the tables and figures of a report."""


@dataclass(frozen=True)
class Entry:
    """A line of a document's table of contents."""

    kind: str
    """The kind of entry: `section`, `subsection`, `table`, `figure` or `listing`."""
    number: str
    title: str
    exhibit: Exhibit | None = field(default=None, repr=False)

    @property
    def caption(self) -> str:
        return f"{self.kind.capitalize()} {self.number}. {self.title}"

    @property
    def anchor(self) -> str:
        return f"{self.kind}-{self.number or self.title.lower().replace(' ', '-')}"


class Outline:
    """Numbers headings and exhibits, for the contents. Templates call its methods by name."""

    def __init__(self, macros: Any) -> None:
        self.headings: list[Entry] = []
        self.exhibits: list[Entry] = []
        self._macros = macros
        self._last: Counter[str] = Counter()
        self._prefix = self._section = self._stem = ""

    def numbering(self, prefix: str) -> str:
        """Number the following sections from 1 after `prefix`: `14.`, or `A.` for appendices."""
        self._prefix, self._last["section"] = prefix, 0
        return ""

    def section(self, title: str, new_page: bool = False, numbered: bool = True) -> Markup:
        """A heading. Exhibits are numbered within a section 14, and through all the appendices."""
        self._last["section"] += numbered
        self._last["subsection"] = 0
        self._section = f"{self._prefix}{self._last['section']}" * numbered
        self._stem = {"": "", "A.": APPENDIX}.get(self._prefix, f"{self._section}.")
        return self._heading(Entry("section", self._section, title), new_page)

    def subsection(self, title: str, new_page: bool = False) -> Markup:
        self._last["subsection"] += 1
        number = f"{self._section}.{self._last['subsection']}" if self._section else ""
        return self._heading(Entry("subsection", number, title), new_page)

    def show(self, *exhibits: Exhibit) -> Markup:
        return Markup("\n").join(self._exhibit(exhibit) for exhibit in exhibits)

    def link(self, table: Exhibit) -> Markup:
        """A link such as `Table 3` to a table that already has its number."""
        return Markup('<a href="#table-{0}">Table {0}</a>').format(table.number)

    def _heading(self, entry: Entry, new_page: bool) -> Markup:
        self.headings.append(entry)
        return self._macros.heading(entry, new_page)

    def _exhibit(self, exhibit: Exhibit) -> Markup:
        kind = type(exhibit).__name__.lower()
        series = f"{kind} {self._stem}"
        number = str(exhibit.number or f"{self._stem}{self._last[series] + 1}")
        if number.startswith(self._stem) and (last := number.removeprefix(self._stem)).isdigit():
            self._last[series] = int(last)
        entry = Entry(kind, number, exhibit.title, exhibit)
        self.exhibits.append(entry)
        return getattr(self._macros, kind)(exhibit, entry)


def render_document(
    template: str,
    cover: Cover,
    *,
    html: Path | None = None,
    pdf: Path | None = None,
    word: Path | None = None,
    word_exhibits: Path | None = None,
    **values: Any,
) -> Rendered:
    """Write `template`, which extends `base.html`, to the paths given.

    `word` is for the whole document, and `word_exhibits` for the tables and figures outside its
    appendices. WeasyPrint and python-docx are imported only for the files that need them.
    """
    text, outline = _render(template, cover, values)
    if html:
        html.write_text(text, encoding="utf-8", newline="\n")
    if word:
        word.write_bytes(_to_word(text, outline))
    if word_exhibits:
        exhibits = [
            replace(entry.exhibit, number=entry.number)
            for entry in outline.exhibits
            if entry.exhibit and entry.kind != "listing" and not entry.number.startswith(APPENDIX)
        ]
        word_exhibits.write_bytes(_to_word(*_render("tables.html", cover, {"exhibits": exhibits})))
    written = Rendered(html, None, word=word or word_exhibits)
    if not pdf:
        return written
    try:
        to_pdf = _pdf_writer()
    except ModuleNotFoundError as missing:
        return replace(written, problem=_LIBRARY_MISSING.format(missing.name))
    if to_pdf is None:
        return replace(written, problem=PANGO_MISSING)
    pdf.write_bytes(to_pdf(text))
    return replace(written, pdf=pdf)


def render_html(template: str, cover: Cover, **values: Any) -> str:
    return _render(template, cover, values)[0]


def _render(template: str, cover: Cover, values: dict[str, Any]) -> tuple[str, Outline]:
    environment = template_environment()
    outline = Outline(environment.get_template("parts.html").module)
    functions = {
        name: getattr(outline, name)
        for name in ("numbering", "section", "subsection", "show", "link")
    }
    page = environment.get_template(template)
    return printable(page.render(cover=cover, outline=outline, **functions, **values)), outline


def _to_word(html: str, outline: Outline) -> bytes:
    from regfrt.report.word import to_word

    exhibits = {entry.anchor: entry.exhibit for entry in outline.exhibits if entry.exhibit}
    return to_word(html, exhibits, template_environment().get_template("word-styles.xml").render())


def _script_hash(script: str) -> str:
    """The hash by which a Content-Security-Policy allows a script."""
    return "sha256-" + base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _pdf_writer() -> Callable[[str], bytes] | None:
    try:
        # WeasyPrint prints its own advice before it fails.
        with contextlib.redirect_stdout(io.StringIO()):
            from regfrt.report.pdf import to_pdf
    except OSError:
        return None
    return to_pdf


@cache
def template_environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(version=__version__, serif=SERIF, mono=MONO)
    environment.globals.update(listing_lines=LISTING_LINES)
    environment.filters.update(count=numbers.count, stated=numbers.stated)
    environment.filters.update(counted=counted, listed=listed)
    environment.filters.update(indentation=indentation, script_hash=_script_hash)
    environment.tests.update(numbered=is_numbered)
    environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    return environment
