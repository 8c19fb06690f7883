"""A table of the report as an RTF file that stands alone, for the study report."""

import re
import struct
from collections.abc import Sequence
from itertools import accumulate

from regfrt.report.exhibits import Table, indentation, is_numbered

# Lengths are in twentieths of a point: US Letter, with margins of one inch.
_PAGE = r"\paperw12240\paperh15840\margl1440\margr1440\margt1440\margb1440"
_FONTS = r"{\fonttbl{\f0\froman Times New Roman;}{\f1\fmodern Courier New;}}"
_PAGE_NUMBER = (
    r"Page {\field{\*\fldinst PAGE}{\fldrslt 1}} of {\field{\*\fldinst NUMPAGES}{\fldrslt 1}}"
)
_ALIGNMENTS = {"l": r"\ql", "n": r"\ql", "c": r"\qc", "r": r"\qr", "m": r"\ql\f1"}
_RULE_ABOVE, _RULE_BELOW = r"\clbrdrt\brdrs\brdrw10", r"\clbrdrb\brdrs\brdrw10"


def table_rtf(table: Table, heading: str, source: str) -> bytes:
    """Render a table as RTF, with `heading` atop every page and `source` as the last footnote."""
    edges = list(accumulate(table.widths))
    last = len(table.rows) - 1
    lines = [
        rf"{{\rtf1\ansi\ansicpg1252\uc1\deff0{_FONTS}{_PAGE}",
        r"{\header" + _paragraph(heading, r"\fs18") + "}",
        rf"{{\footer\pard\plain\qr\fs18 {_PAGE_NUMBER}\par}}",
        _paragraph(f"Table {table.number}. {table.title}", r"\keepn\sa60\b\fs20"),
        *(
            _paragraph(f"Analysis set: {population}", r"\keepn\sa120\fs18")
            for population in filter(None, [table.population])
        ),
        _row(table.columns, table.alignments, edges, _RULE_ABOVE + _RULE_BELOW, header=True),
        *(
            _row(cells, table.alignments, edges, _RULE_BELOW if at == last else "")
            for at, cells in enumerate(table.printed_rows)
        ),
        *(_paragraph(f"Warning. {warning}", r"\sb60\b\fs18") for warning in table.warnings),
        *(
            _paragraph(note, r"\li255\fi-255" * is_numbered(note) + r"\sb60\fs18")
            for note in filter(None, [*table.footnotes, table.source, source])
        ),
        "}\n",
    ]
    return "\n".join(lines).encode("ascii")


def _row(
    cells: Sequence[str], alignments: str, edges: list[int], rules: str, *, header: bool = False
) -> str:
    bold = r"\b" if header else ""
    if len(cells) < len(edges):
        alignments, edges, bold = "l", edges[-1:], r"\keepn\b"
    start = r"\trowd\trgaph60\trkeep" + (r"\trhdr" if header else "")
    shapes = "".join(rf"{rules}\cellx{edge}" for edge in edges)
    contents = "".join(
        rf"\pard\plain\intbl\sb20\sa20\li{180 * indentation(cell)}{_ALIGNMENTS[align]}"
        rf"\fs18{bold} {_text(cell.strip())}\cell"
        for cell, align in zip(cells, alignments, strict=True)
    )
    return rf"{start}{shapes}{contents}\row"


def _paragraph(text: str, style: str) -> str:
    return rf"\pard\plain{style} {_text(text)}\par"


def _text(text: str) -> str:
    return re.sub(r"[\\{}]|[^ -~]", lambda found: _character(found[0]), text)


def _character(character: str) -> str:
    if character in "\\{}":
        return f"\\{character}"
    if character == "\n":
        return r"\line "
    if character < " ":
        return " "
    # RTF counts in signed UTF-16 units, each followed by a stand-in for old readers.
    units = struct.iter_unpack("<h", character.encode("utf-16-le", "replace"))
    return "".join(rf"\u{unit}\'3f" for (unit,) in units)
