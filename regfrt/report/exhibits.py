"""Tables, figures and listings as plain data. All their text is text, never markup."""

from collections.abc import Sequence
from dataclasses import dataclass, field

INDENT = "  "
"""The prefix of a row's first cell that indents the row under the heading above it."""

APPENDIX = "A-"
"""What the numbers of the exhibits in the appendices begin with."""

COUNT, NUMBER, P_VALUE, INTERVAL = "xx", "x.xxx", "x.xxxx", "(x.xxx, x.xxx)"
"""What a shell shows in place of each kind of figure."""

LISTING_WIDTH, LISTING_LINES = 86, 45
"""The characters in a line of a listing, and its lines on a page."""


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
    def is_short(self) -> bool:
        """Whether the table surely fits on one page, beneath a heading or two."""
        lines = sum(
            1.3 + max(cell.count("\n") + len(cell) // 45 for cell in row) for row in self.rows
        )
        return lines + sum(1 + len(note) / 120 for note in self.footnotes) <= 42


@dataclass(frozen=True, kw_only=True)
class Figure(Exhibit):
    """A figure as SVG text, made with `regfrt.report.drawing`."""

    svg: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Listing(Exhibit):
    """Fixed-width text, for thousands of rows that would take minutes to set as a table."""

    header: str
    lines: Sequence[str] = field(repr=False)
