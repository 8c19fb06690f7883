"""Tables, figures and listings as plain data. All their text is text, never markup."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

INDENT = "  "
"""The prefix of a row's first cell that indents the row under the heading above it.

A cell that starts with it twice is indented by a second level.
"""

APPENDIX = "A-"
"""What the numbers of the exhibits in the appendices begin with."""

COUNT, NUMBER, P_VALUE, INTERVAL = "xx", "x.xxx", "x.xxxx", "(x.xxx, x.xxx)"
"""What a shell shows in place of each kind of figure."""

LISTING_WIDTH, LISTING_LINES = 86, 45
"""The characters in a line of a listing, and its lines on a page."""

TEXT_WIDTH = 9360
"""The width of the text in Word and RTF, in twentieths of a point."""

# A table's widths are estimated in digits of 9 pt.
_LINE, _PADDING = 104, 1.7
"""The width of a table, and that of each column's margins."""
_NAMES, _FEWEST_NAMES = 28, 16
"""The width that the names of the rows should have, and the least that they get."""
_LONGEST_WORD = 20
"""The width beyond which a word may be broken."""


def indentation(cell: str) -> int:
    """The level of indentation of a row's first cell: 0, 1 or 2."""
    return cell.startswith(INDENT) + cell.startswith(2 * INDENT)


def is_numbered(footnote: str) -> bool:
    """Whether a footnote starts with a mark such as `[1]`, which then hangs in the margin."""
    return bool(re.match(r"\[\w\] ", footnote))


@dataclass(frozen=True, kw_only=True)
class Exhibit:
    """The title, population and footnotes that let a table, figure or listing stand alone."""

    title: str
    population: str = ""
    """The subjects whom the exhibit describes."""
    footnotes: Sequence[str] = ()
    number: int | str | None = None
    """The exhibit's number, such as `14.2.1`. If None, it follows the last of its kind."""
    warnings: Sequence[str] = ()
    """The warnings that bear on the exhibit's conclusions. They stand between it and its notes."""
    source: str = ""
    """A last line that says where the figures come from."""

    def __post_init__(self) -> None:
        # Callers pass an empty string for a footnote that does not apply.
        kept = [" ".join(note.split()) for note in self.footnotes if note.strip()]
        object.__setattr__(self, "footnotes", kept)


@dataclass(frozen=True, kw_only=True)
class Table(Exhibit):
    """A table of text cells. A row of one cell is a heading across all columns."""

    columns: Sequence[str]
    """The column headings, in which a newline breaks the line."""
    rows: Sequence[Sequence[str]]
    analyses: Sequence[str] = ()
    """The ids of the analyses whose results the table shows, if it is one of the study report's."""
    place: tuple[str, int] = ("", 0)
    """The section of the report that holds the table, and its position there."""
    align: str = ""
    """The alignment of each column, as one letter.

    `l` is text, `n` text on one line, `r` numbers, `c` centred numbers, and `m` a hash or a path.
    By default the first column is text and the others are centred.
    """

    @property
    def alignments(self) -> str:
        return self.align or "l" + "c" * (len(self.columns) - 1)

    @property
    def is_crowded(self) -> bool:
        """Whether the columns of numbers, unbroken, would leave too little room for the names."""
        needed = [
            _PADDING + _longest(self.rows, at, "\n")
            for at, align in enumerate(self.alignments)
            if align in "cr"
        ]
        return sum(needed) > _LINE - _NAMES

    @property
    def printed_rows(self) -> Sequence[Sequence[str]]:
        """The rows. In a crowded table, a number's parenthesis goes on a line of its own."""
        if not self.is_crowded:
            return self.rows
        return [
            [
                cell.replace(" (", "\n(", 1) if align in "cr" and len(row) > 1 else cell
                for cell, align in zip(row, self.alignments, strict=False)
            ]
            for row in self.rows
        ]

    @property
    def widths(self) -> list[int]:
        """Each column's share of `TEXT_WIDTH`. Numbers keep their lines whole, and text wraps."""
        rows, least, most = self.printed_rows, [], []
        for at, align in enumerate(self.alignments):
            # The headings are bold, and fixed-width type is wider still.
            word, line = (1.2 * _longest([self.columns], at, gap) for gap in (r"\s", "\n"))
            scale = 1.35 if align == "m" else 1
            unbroken = _longest(rows, at, "\n" if align in "crn" else r"\s")
            least.append(_PADDING + min(max(word, scale * unbroken), _LONGEST_WORD))
            most.append(_PADDING + min(max(line, scale * _longest(rows, at, "\n")), _LINE))
        if self.alignments[0] == "l":
            least[0] = max(least[0], min(most[0], _FEWEST_NAMES))
        share = min(1, max(0, _LINE - sum(least)) / (sum(most) - sum(least) or 1))
        needs = [low + share * (high - low) for low, high in zip(least, most, strict=True)]
        return [int(TEXT_WIDTH * need / sum(needs)) for need in needs]

    @property
    def is_short(self) -> bool:
        """Whether the table surely fits on one page, beneath a heading or two."""
        lines = sum(
            1.15 + max(cell.count("\n") + len(cell) // 45 for cell in row)
            for row in self.printed_rows
        )
        lines += sum(2.5 + len(warning) / 100 for warning in self.warnings) + bool(self.source)
        return lines + sum(1 + len(note) / 120 for note in self.footnotes) <= 46


def _longest(rows: Sequence[Sequence[str]], column: int, gap: str) -> float:
    """The width of the longest piece of a column's cells, which break at the pattern `gap`."""
    cells = (row[column] for row in rows if len(row) > 1)
    pieces = (piece for cell in cells for piece in re.split(gap, cell))
    return max((len(text) - 0.45 * sum(map(text.count, " .,()[]")) for text in pieces), default=0)


@dataclass(frozen=True, kw_only=True)
class Figure(Exhibit):
    """A figure as SVG text, made with `regfrt.report.drawing`."""

    svg: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Listing(Exhibit):
    """Fixed-width text, for thousands of rows that would take minutes to set as a table."""

    header: str
    lines: Sequence[str] = field(repr=False)
    table: Table | None = field(default=None, repr=False)
    """The same entries cell by cell, which a browser lets the reader sort and filter."""
