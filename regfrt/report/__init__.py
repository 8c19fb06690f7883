"""Tables, figures and their rendering as HTML and PDF."""

from regfrt.report.document import Cover, Rendered, render_document
from regfrt.report.exhibits import Figure, Listing, Table

__all__ = ["Cover", "Figure", "Listing", "Rendered", "Table", "render_document"]
