"""Converts a document's HTML to PDF/A. Importing this module loads Pango."""

import io
import re
from functools import cache
from pathlib import Path

import pikepdf
from matplotlib.ft2font import FT2Font
from weasyprint import CSS, HTML
from weasyprint.text.fonts import FontConfiguration
from weasyprint.urls import URLFetcher, URLFetcherResponse

from regfrt.report.typefaces import FACES, font_file, spelt_out

_FONTS = {f"font:{file}": font_file(file) for *_, file in FACES}


class EmbeddedOnly(URLFetcher):
    """Serves embedded data and the bundled fonts, and no other file or address."""

    def __init__(self) -> None:
        super().__init__(allowed_protocols={"data"})

    def fetch(self, url: str, headers: dict[str, str] | None = None) -> URLFetcherResponse:
        if url in _FONTS:
            return URLFetcherResponse(url, _FONTS[url].read_bytes())
        response = super().fetch(url, headers)
        if response.content_type != "image/svg+xml":
            return response
        return URLFetcherResponse(url, spelt_out(response.read().decode()), response.headers)


def to_pdf(html: str) -> bytes:
    fetcher, fonts = EmbeddedOnly(), FontConfiguration()
    rules = "".join(
        f"@font-face {{font-family: '{family}'; font-weight: {weight}; font-style: {style};"
        f" src: url(font:{file})}}"
        for family, weight, style, file in FACES
    )
    faces = CSS(string=rules, font_config=fonts, url_fetcher=fetcher)
    # Scripts and their data are for the screen, and would only take time to parse.
    html = re.sub(r"<script[^<]*(<(?!/script>)[^<]*)*</script>", "", html)
    document = HTML(string=spelt_out(html), url_fetcher=fetcher)
    draft = document.write_pdf(stylesheets=[faces], font_config=fonts, pdf_variant="pdf/a-2u")
    return _finished(draft)


def _finished(draft: bytes) -> bytes:
    """Add to WeasyPrint's PDF what PDF/A-2 and the FDA's PDF specification still ask for."""
    with pikepdf.open(io.BytesIO(draft)) as pdf:
        pdf.Root.PageMode = pikepdf.Name.UseOutlines
        for part in pdf.objects:
            if isinstance(part, pikepdf.Stream) and "/Interpolate" in part:
                del part["/Interpolate"]
            elif isinstance(part, pikepdf.Dictionary) and "/DescendantFonts" in part:
                _embed_whole(part)
        finished = io.BytesIO()
        pdf.save(
            finished,
            linearize=True,
            # Some readers find fault with the linearisation of a file that has object streams.
            object_stream_mode=pikepdf.ObjectStreamMode.disable,
            deterministic_id=True,
            fix_metadata_version=False,
        )
    return finished.getvalue()


def _embed_whole(font: pikepdf.Object) -> None:
    """Put the whole font in place of its subset, which numbers the glyphs alike.

    WeasyPrint can embed whole fonts, but then forgets which text a ligature stands for.
    """
    glyphs = font.DescendantFonts[0]
    program = glyphs.FontDescriptor.get("/FontFile2")
    if program is None or not str(glyphs.FontDescriptor.FontFamily).startswith("Regfrt"):
        return  # A symbol that Pango took for an emoji, from a font of the machine's.
    name = FT2Font(io.BytesIO(program.read_bytes())).postscript_name
    whole = _files_by_name()[name].read_bytes()
    program.write(whole)
    program.Length1 = len(whole)
    font.BaseFont = glyphs.BaseFont = glyphs.FontDescriptor.FontName = pikepdf.Name(f"/{name}")


@cache
def _files_by_name() -> dict[str, Path]:
    return {FT2Font(str(file)).postscript_name: file for file in _FONTS.values()}
