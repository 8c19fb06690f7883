"""Numbers a document's headings and exhibits while its template runs, for the contents."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from regfrt.report.exhibits import Exhibit


@dataclass(frozen=True)
class Entry:
    """A line of the contents."""

    kind: str
    """`section`, `subsection`, `table`, `figure` or `listing`."""
    number: str
    title: str

    @property
    def caption(self) -> str:
        return f"{self.kind.capitalize()} {self.number}. {self.title}"

    @property
    def anchor(self) -> str:
        return f"{self.kind}-{self.number}"


class Outline:
    """Its methods are the functions of the same names in every template."""

    def __init__(self, macros: Any) -> None:
        self.headings: list[Entry] = []
        self.exhibits: list[Entry] = []
        self._macros = macros
        self._last: Counter[str] = Counter()

    def section(self, title: str, new_page: bool = False) -> Markup:
        self._last["section"] += 1
        self._last["subsection"] = 0
        return self._heading(Entry("section", str(self._last["section"]), title), new_page)

    def subsection(self, title: str, new_page: bool = False) -> Markup:
        self._last["subsection"] += 1
        number = f"{self._last['section']}.{self._last['subsection']}"
        return self._heading(Entry("subsection", number, title), new_page)

    def show(self, *exhibits: Exhibit) -> Markup:
        return Markup("\n").join(self._exhibit(exhibit) for exhibit in exhibits)

    def _heading(self, entry: Entry, new_page: bool) -> Markup:
        self.headings.append(entry)
        return self._macros.heading(entry, new_page)

    def _exhibit(self, exhibit: Exhibit) -> Markup:
        kind = type(exhibit).__name__.lower()
        self._last[kind] = exhibit.number or self._last[kind] + 1
        entry = Entry(kind, str(self._last[kind]), exhibit.title)
        self.exhibits.append(entry)
        return getattr(self._macros, kind)(exhibit, entry)
