"""From a document's HTML to PDF/A. Importing this module loads Pango."""

import re
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib.ft2font import FT2Font
from weasyprint import CSS, HTML
from weasyprint.text.fonts import FontConfiguration
from weasyprint.urls import URLFetcher, URLFetcherResponse

from regfrt.report.typefaces import FACES

_FONTS = {
    f"font:{file}": Path(matplotlib.get_data_path(), "fonts", "ttf", file) for *_, file in FACES
}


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
        return URLFetcherResponse(url, _spelt_out(response.read().decode()), response.headers)


@cache
def _covered() -> set[int]:
    """The characters of the family that stands behind all the others, in both weights."""
    regular, bold = (
        set(FT2Font(str(_FONTS[f"font:{file}"])).get_charmap())
        for family, *_, file in FACES
        if family == "Regfrt Sans"
    )
    return regular & bold


def _spelt_out(markup: str) -> str:
    """Code points for other characters, which would be blank boxes or need the machine's fonts."""
    return re.sub(
        r"[^\x00-\x7f]",
        lambda found: found[0] if ord(found[0]) in _covered() else f"[U+{ord(found[0]):04X}]",
        markup,
    )


def to_pdf(html: str) -> bytes:
    fetcher, fonts = EmbeddedOnly(), FontConfiguration()
    rules = "".join(
        f"@font-face {{font-family: '{family}'; font-weight: {weight}; font-style: {style};"
        f" src: url(font:{file})}}"
        for family, weight, style, file in FACES
    )
    faces = CSS(string=rules, font_config=fonts, url_fetcher=fetcher)
    document = HTML(string=_spelt_out(html), url_fetcher=fetcher)
    return document.write_pdf(stylesheets=[faces], font_config=fonts, pdf_variant="pdf/a-2u")
