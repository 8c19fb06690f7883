"""Converts a document's HTML to a Word file, so that the templates hold the only copy of the words.

Text only ever becomes the text of a run. No field, style or bookmark is named by a user's text.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import count
from typing import Any

import docx
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml.ns import qn
from docx.oxml.parser import oxml_parser, parse_xml
from docx.shared import Inches, Twips
from lxml import html as markup

from regfrt.report.exhibits import TEXT_WIDTH, Exhibit, Figure, Table

Element = Any
"""An element of lxml, of the HTML or of the Word file."""
Span = tuple[str, tuple[Element, ...]]
"""A piece of text, and the HTML elements that format it, from the outermost."""

_WORD = qn("w:")
_STYLES = {
    "h1": "Title",
    "h2": "Heading1",
    "h3": "Heading2",
    "h4": "Heading3",
    "pre": "Preformatted",
    ".study": "Subtitle",
    ".subtitle": "Subtitle",
    ".formula": "Formula",
    ".warning": "Warning",
    ".population": "Population",
    ".footnotes": "TableNote",
    ".numbered": "TableNoteNumbered",
    ".c": "TableCentred",
    ".r": "TableRight",
    ".m": "TableCode",
    ".indent-1": "TableIndent1",
    ".indent-2": "TableIndent2",
}
"""The style in `word-styles.xml` of a tag or a class. Any other element takes its parent's."""
_CHARACTER_STYLES = {"code": "Code", "em": "Emphasis", "i": "Emphasis"}
_BOLD, _SHIFTED = {"b", "strong", "th"}, {"sub": "subscript", "sup": "superscript"}
_INLINE = {"a", "b", "br", "small", "span", "strong", *_CHARACTER_STYLES, *_SHIFTED}
_CONTENTS_STYLES = {"section": "Toc1", "subsection": "Toc2"}
_NAMES_WIDTH = 2016
"""The width of the first column of a table of facts."""
_DEEPEST_LIST = 2
_NO_TIME = datetime(1980, 1, 1)
"""The earliest time that a ZIP file can hold."""


def to_word(html: str, exhibits: Mapping[str, Exhibit], styles: str) -> bytes:
    """Convert a document to the bytes of a Word file, which depend on nothing but the arguments.

    Args:
        html: The document, from a template that extends `base.html`.
        exhibits: Its exhibits by their anchors, for the widths of columns and the pictures.
        styles: The rendered template `word-styles.xml`.
    """
    page = markup.document_fromstring(html, markup.HTMLParser(huge_tree=True))
    document = _blank(styles)
    _add_running_text(document, page)
    body, end = document.element.body, document.element.body.sectPr
    for block in _Converter(document, page, exhibits).blocks(page.body, "BodyText"):
        if block.tag == qn("w:tbl") and end.getprevious().tag == block.tag:
            end.addprevious(_w("p"))  # Word would join the two tables.
        end.addprevious(block)
    if body[-2].tag == qn("w:tbl"):
        end.addprevious(_w("p"))
    return _saved(document)


class _Converter:
    """Turns the elements of a page into Word's paragraphs and tables."""

    def __init__(self, document: Any, page: Element, exhibits: Mapping[str, Exhibit]) -> None:
        self._document, self._exhibits = document, exhibits
        self._targets = {target.get("id"): target for target in page.body.iterfind(".//*[@id]")}
        self._serial = count(1)

    def blocks(self, parent: Element, style: str) -> Iterator[Element]:
        """Convert the content of an element, in which text may alternate with other blocks."""
        for name in (parent.tag, *(f".{name}" for name in parent.classes)):
            style = _STYLES.get(name, style)
        spans: list[Span] = [(parent.text or "", (parent,))]
        for child in parent:
            if child.tag in _INLINE:
                spans += _spans(child, (parent,))
            elif isinstance(child.tag, str):
                yield from _paragraphs(style, spans)
                spans, converted = [], list(self._block(child, style))
                if converted and (child.tag in ("nav", "main") or "new-page" in child.classes):
                    next(converted[0].iter(qn("w:p"))).pPr.pageBreakBefore_val = True
                yield from converted
            spans.append((child.tail or "", (parent,)))
        yield from _paragraphs(style, spans)

    def _block(self, element: Element, style: str) -> Iterator[Element]:
        if element.get("id") in self._exhibits:
            yield from self._exhibit(element)
        elif element.tag == "nav":
            yield from self._contents(element)
        elif element.tag == "table":
            yield from [self._table(element)] if len(element) else []
        elif element.tag in ("ul", "ol"):
            yield from self._list(element)
        elif element.tag != "header":
            for at, block in enumerate(self.blocks(element, style)):
                is_target = not at and element.tag in ("h2", "h3") and element.get("id")
                yield self._bookmarked(block, element) if is_target else block

    def _bookmarked(self, paragraph: Element, target: Element) -> Element:
        serial = next(self._serial)
        paragraph.insert(1, _w("bookmarkStart", id=serial, name=_bookmark(target.get("id"))))
        paragraph.append(_w("bookmarkEnd", id=serial))
        return paragraph

    def _list(self, items: Element) -> Iterator[Element]:
        style, number = "ListBullet", 1
        level = min(len(list(items.iterancestors("ul", "ol"))), _DEEPEST_LIST)
        if items.tag == "ol":
            afresh = self._document.part.numbering_part.element.add_num(2)
            afresh.add_lvlOverride(level).add_startOverride(1)
            style, number = "ListNumber", afresh.numId
        for item in items.iterfind("li"):
            for at, block in enumerate(self.blocks(item, "BodyText")):
                if not at and block.tag == qn("w:p"):
                    block.style = style
                    block.pPr.append(_w("numPr", _w("ilvl", val=level), _w("numId", val=number)))
                yield block

    def _contents(self, nav: Element) -> Iterator[Element]:
        """Tables of contents as fields, whose entries are links until Word adds their pages."""
        for part in nav.iter("h2", "h4", "ol"):
            if part.tag != "ol":
                yield _paragraph("TocHeading", _run(part.text_content()))
            elif entries := [self._entry(item) for item in part]:
                kind = part[0].get("class")
                scope = r'\o "1-2"' if kind in _CONTENTS_STYLES else rf'\c "{kind.capitalize()}"'
                *start, end = _field(rf"TOC \h \z {scope}")
                entries[0][1:1] = start
                entries[-1].append(end)
                yield from entries

    def _entry(self, item: Element) -> Element:
        anchor = item.find("a").get("href")[1:]
        target = self._targets[anchor]
        words = _run(_collapsed(target.get("aria-label") or target.text_content()))
        link = _w("hyperlink", words, anchor=_bookmark(anchor))
        return _paragraph(_CONTENTS_STYLES.get(item.get("class"), "TableOfFigures"), link)

    def _exhibit(self, element: Element) -> Iterator[Element]:
        exhibit = self._exhibits[element.get("id")]
        # The HTML of a long table has its caption in the table's head, where Word has none.
        yield self._bookmarked(_caption(element.get("aria-label")), element)
        for population in element.find_class("population")[:1]:
            yield from self.blocks(population, "Population")
        if isinstance(exhibit, Table):
            yield self._table(element.find("table"), exhibit)
        elif isinstance(exhibit, Figure):
            yield self._picture(exhibit, element.find("img").get("alt"))
        else:
            raise TypeError(f"A Word file cannot hold the listing {exhibit.title!r}.")
        parts = element.xpath("p[@class='warning'] | div[@class='footnotes']")
        notes = [note for part in parts for note in self.blocks(part, "TableNote")]
        for note in notes[:-1]:
            note.pPr.keepNext_val = True
        yield from notes

    def _picture(self, figure: Figure, description: str) -> Element:
        from regfrt.report.drawing import to_png

        png = io.BytesIO(to_png(figure.svg))
        picture = self._document.part.new_pic_inline(png, Twips(TEXT_WIDTH), None)
        picture.docPr.attrib.update({"id": str(next(self._serial)), "descr": description})
        picture.attrib.update(dict.fromkeys(("distT", "distB", "distL", "distR"), "0"))
        return _paragraph("Figure", _w("r", _w("drawing", picture)))

    def _table(self, table: Element, exhibit: Table | None = None) -> Element:
        rows = table.xpath("tr | tbody/tr | thead/tr[th]")
        across = max(map(len, rows)) - 1 or 1
        shared = [(TEXT_WIDTH - _NAMES_WIDTH) // across] * across
        widths = exhibit.widths if exhibit else [_NAMES_WIDTH, *shared]
        has_head = bool(rows[0].xpath("th[@scope='col']"))
        settings = _w(
            "tblPr",
            _w("tblStyle", val="ReportTable"),
            _w("tblW", w=sum(widths), type="dxa"),
            _w("tblLayout", type="fixed"),  # A very long word then breaks within its cell.
            _w("tblLook", val="0020" if has_head else "0000", firstRow=int(has_head)),
        )
        converted = _w("tbl", settings, _w("tblGrid", *(_w("gridCol", w=at) for at in widths)))
        is_whole = exhibit is None or exhibit.is_short
        has_notes = bool(exhibit and (exhibit.footnotes or exhibit.warnings or exhibit.source))
        for row in rows:
            is_head = has_head and row is rows[0]
            stays = has_notes if row is rows[-1] else is_whole or is_head or "group" in row.classes
            rules = _w("trPr", _w("cantSplit"), *([_w("tblHeader")] if is_head else []))
            converted.append(_w("tr", rules, *self._cells(row, widths, stays)))
        return converted

    def _cells(self, row: Element, widths: Sequence[int], stays: bool) -> Iterator[Element]:
        """The cells of a row. One that `stays` is kept on the page of whatever follows it."""
        first = 0
        for cell in row.iterchildren("td", "th"):
            span = int(cell.get("colspan", 1))
            shape = _w("tcPr", _w("tcW", w=sum(widths[first : first + span]), type="dxa"))
            shape.extend([_w("gridSpan", val=span)] if span > 1 else [])
            paragraphs = list(self.blocks(cell, "TableText")) or [_paragraph("TableText")]
            if stays:
                paragraphs[0][0].insert(1, _w("keepNext"))
            yield _w("tc", shape, *paragraphs)
            first += span


def _spans(element: Element, within: tuple[Element, ...]) -> Iterator[Span]:
    within = (*within, element)
    yield "\v" if element.tag == "br" else element.text or "", within
    for child in element:
        yield from _spans(child, within)
        yield child.tail or "", within


def _paragraphs(style: str, spans: list[Span]) -> Iterator[Element]:
    """The paragraph of some text with its white space as a browser shows it, unless it is blank."""
    pieces: list[Span] = []
    for text, within in spans:
        block = within[0]
        if block.tag == "pre" or (block.tag in ("td", "th") and "class" in block.attrib):
            text = text.replace("\n", "\v")
        if block.tag != "pre":
            at_a_space = not pieces or pieces[-1][0].endswith((" ", "\v"))
            text = _collapsed(text).lstrip(" " * at_a_space)
        pieces += [(text, within)] if text else []
    if pieces:
        pieces[-1] = pieces[-1][0].rstrip(" "), pieces[-1][1]
        yield _paragraph(style, *(_formatted(*piece) for piece in pieces))


def _collapsed(text: str) -> str:
    return re.sub(r"[ \t\r\n]+", " ", text)


def _formatted(text: str, within: tuple[Element, ...]) -> Element:
    tags = [element.tag for element in within]
    formats = [_w("rStyle", val=_CHARACTER_STYLES[tag]) for tag in tags if tag in _CHARACTER_STYLES]
    formats = formats[-1:]
    if _BOLD.intersection(tags) or "group" in within[0].getparent().classes:
        formats.append(_w("b"))
    formats += [_w("vertAlign", val=_SHIFTED[tag]) for tag in tags if tag in _SHIFTED][-1:]
    run = _run(text, *formats)
    address = within[tags.index("a")].get("href", "") if "a" in tags else ""
    return _w("hyperlink", run, anchor=_bookmark(address[1:])) if address[:1] == "#" else run


def _caption(text: str) -> Element:
    """A caption whose number ends in a field, which lists it in Word but never renumbers it."""
    kind, text = text.partition(" ")[0], _collapsed(text)
    if found := re.match(r"(\w+ \S*?)([1-9][0-9]{0,3})(\. .*)", text):
        stem, last, title = found.groups()
        number = _field(rf"SEQ {kind} \r {int(last)} \* ARABIC", last)
        return _paragraph("Caption", _run(stem), *number, _run(title))
    return _paragraph("Caption", _run(text), *_field(rf"SEQ {kind} \h"))


def _bookmark(anchor: str) -> str:
    return f"_Ref{zlib.crc32(anchor.encode())}"


def _w(tag: str, *children: Element, **attributes: object) -> Element:
    """An element of WordprocessingML."""
    named = {_WORD + name: str(value) for name, value in attributes.items()}
    element = oxml_parser.makeelement(_WORD + tag, named)
    element.extend(children)
    return element


def _paragraph(style: str, *runs: Element) -> Element:
    return _w("p", _w("pPr", _w("pStyle", val=style)), *runs)


def _text(tag: str, text: str) -> Element:
    element = _w(tag)
    element.text = text
    element.set(qn("xml:space"), "preserve")
    return element


def _run(text: str, *formats: Element) -> Element:
    """A run of text, in which a vertical tab breaks the line, as it does in Word."""
    lines = [part for line in text.split("\v") for part in (_w("br"), _text("t", line))]
    return _w("r", *([_w("rPr", *formats)] if formats else []), *lines[1:])


def _tab() -> Element:
    return _w("r", _w("tab"))


def _field(code: str, result: str = "") -> list[Element]:
    begin, separate, end = (
        _w("r", _w("fldChar", fldCharType=kind)) for kind in ("begin", "separate", "end")
    )
    instruction = _w("r", _text("instrText", f" {code} "))
    return [begin, instruction, separate, *([_run(result)] if result else []), end]


def _blank(styles: str) -> Any:
    """An empty document on US Letter, with our styles and lists in place of the library's."""
    document = docx.Document()
    own_styles, own_lists = parse_xml(styles.strip())
    document.styles.element[:] = own_styles
    document.part.numbering_part.element[:] = own_lists
    for relationships in (document.part.rels, document.part.package.rels):
        for key, relationship in list(relationships.items()):
            kind = relationship.reltype
            if kind == RELATIONSHIP_TYPE.THUMBNAIL or kind.endswith("/stylesWithEffects"):
                del relationships[key]
    section = document.sections[0]
    section.left_margin = section.right_margin = Inches(1)
    section.top_margin = section.bottom_margin = Inches(1.15)
    section.header_distance = section.footer_distance = Inches(0.75)
    word_2013 = {"name": "compatibilityMode", "uri": "http://schemas.microsoft.com/office/word"}
    # Only Word knows its page numbers, so it is asked to fill in the contents on opening.
    document.settings.element[:] = [
        _w("updateFields", val="true"),
        _w("compat", _w("compatSetting", **word_2013, val=15)),
    ]
    return document


def _add_running_text(document: Any, page: Element) -> None:
    """Give the document the page's running header, a footer with page numbers, and its metadata."""
    meta = {tag.get("name"): tag.get("content") for tag in page.head.iterfind("meta")}
    title, marks = (_collapsed(span.text or "") for span in page.body.iterfind("header/span"))
    header = [_run(title), _tab(), _run(marks, _w("rStyle", val="Marks"))]
    pages = [_run("Page "), *_field("PAGE", "1"), _run(" of "), *_field("NUMPAGES", "1")]
    section = document.sections[0]
    section.header.part.element[:] = [_paragraph("Header", *header)]
    section.footer.part.element[:] = [_paragraph("Footer", _run(meta["generator"]), _tab(), *pages)]
    about, time = document.core_properties, meta.get("dcterms.created")
    about.title, about.author, about.comments = title, meta["generator"], ""
    about.created = about.modified = datetime.fromisoformat(time) if time else _NO_TIME


def _saved(document: Any) -> bytes:
    """The document's bytes, without the time of day that the library puts on each part."""
    draft, finished = io.BytesIO(), io.BytesIO()
    document.save(draft)
    with zipfile.ZipFile(draft) as parts, zipfile.ZipFile(finished, "w") as archive:
        for name in parts.namelist():
            entry = zipfile.ZipInfo(name)
            entry.create_system = 0
            method = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            archive.writestr(entry, parts.read(name), method)
    return finished.getvalue()
