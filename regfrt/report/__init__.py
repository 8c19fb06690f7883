"""Tables, figures and their rendering as HTML and PDF."""

from regfrt.report.assembly import cover, write_report, write_sap
from regfrt.report.document import Cover, Rendered, render_document
from regfrt.report.exhibits import Figure, Listing, Table
from regfrt.report.tables.contents import main_tables

__all__ = [
    "Cover",
    "Figure",
    "Listing",
    "Rendered",
    "Table",
    "cover",
    "main_tables",
    "render_document",
    "write_report",
    "write_sap",
]
