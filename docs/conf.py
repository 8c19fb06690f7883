"""Sphinx's settings for `make docs`. The site loads nothing from a network."""

from collections.abc import Callable
from typing import Any

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging

from regfrt import __version__

project, release = "regfrt", __version__
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nitpicky = True
smartquotes = False
highlight_language = "none"

html_theme = "furo"
html_title = f"regfrt {release}"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["style"], ["manual.css"]
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"top_of_page_buttons": []}


def _typesetter(*, block: bool) -> Callable[[Any, nodes.Element], None]:
    def visit(writer: Any, node: nodes.Element) -> None:
        try:
            mathml = tex2mathml(node.astext().strip(), as_block=block)
        except MathError as error:
            logging.getLogger(__name__).warning(str(error), location=node)
            raise nodes.SkipNode from None
        writer.body.append(f'<div class="formula">{mathml}</div>' if block else mathml)
        raise nodes.SkipNode

    return visit


def setup(app: Sphinx) -> None:
    """Browsers typeset MathML themselves. Sphinx's default would fetch MathJax."""
    inline, block = ((_typesetter(block=block), None) for block in (False, True))
    app.add_html_math_renderer("mathml", inline, block)
