"""From a document's HTML to PDF/A. Importing this module loads Pango."""

from pathlib import Path

import matplotlib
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
        return super().fetch(url, headers)


def to_pdf(html: str) -> bytes:
    fetcher, fonts = EmbeddedOnly(), FontConfiguration()
    rules = "".join(
        f"@font-face {{font-family: '{family}'; font-weight: {weight}; font-style: {style};"
        f" src: url(font:{file})}}"
        for family, weight, style, file in FACES
    )
    faces = CSS(string=rules, font_config=fonts, url_fetcher=fetcher)
    document = HTML(string=html, url_fetcher=fetcher)
    return document.write_pdf(stylesheets=[faces], font_config=fonts, pdf_variant="pdf/a-2u")
