"""A spec or scenario as plain data, before validation, and how its faults are reported."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from regfrt.errors import SpecError
from regfrt.spec.canonical import LARGEST_INTEGER
from regfrt.spec.values import spell

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 50_000
"""The most values that a document may hold, counted after aliases are expanded."""
MAX_FAULTS_SHOWN = 50

TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep, which is the limit."
TOO_MANY = f"beyond the limit of {MAX_VALUES:,} values, counting each use of an alias."

_NOT_TEXT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")

Place = tuple[str | int, ...]
"""The keys and list positions that lead from the top of a document to a value."""
Keys = dict[str, Any]
"""A mapping of a document, before it is validated."""


def spell_place(place: Place) -> str:
    """Write a place as messages show it, as in `analyses[1].id`. Entries are counted from 1."""
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)
    return "".join(steps).removeprefix(".")


def walk(content: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Every value of `content` with its place, containers before what they hold."""
    yield place, content
    if isinstance(content, dict | list):
        for step in content if isinstance(content, dict) else range(len(content)):
            yield from walk(content[step], (*place, step))


class Fault(NamedTuple):
    """What is wrong, and where. `line` is given only if the place does not determine it."""

    place: Place
    message: str
    line: int | None = None


@dataclass
class Document:
    """The content of a spec or scenario as plain data, with the line of each value."""

    name: str | None = None
    """The file's name; None for a mapping given in Python."""
    content: Any = None
    lines: dict[Place, int] = field(default_factory=dict)
    unquoted: dict[Place, str] = field(default_factory=dict)
    """The spelling of each scalar written without quotes, which leaves its type open."""
    faults: list[Fault] = field(default_factory=list)
    """The faults found while reading, which are reported together with those of validation."""
    moves: list[dict[Place, Place]] = field(default_factory=list)
    """For each step that wrote out a shorthand: where the parts that it made or moved came from.
    `lines`, `unquoted` and `faults` keep the places of the file."""

    def as_written(self, place: Place) -> Place:
        """The place in the file from which a place of `content` comes."""
        for moved in reversed(self.moves):
            depth = next((n for n in range(len(place), 0, -1) if place[:n] in moved), 0)
            place = (*moved.get(place[:depth], ()), *place[depth:])
        return place

    def refusal(self, faults: Iterable[Fault]) -> SpecError:
        """One error for all faults, in the order of the file."""
        if self.moves:  # One mistake is reported once, however often it was repeated.
            first: dict[Place, Fault] = {}
            for fault in faults:
                place = self.as_written(fault.place)
                first.setdefault(place, fault._replace(place=place))
            faults = first.values()
        ordered = sorted(dict.fromkeys([*self.faults, *faults]), key=self._line)
        lines = [self._in_words(fault) for fault in ordered[:MAX_FAULTS_SHOWN]]
        if len(ordered) == 1:
            return SpecError(lines[0])
        if len(ordered) > MAX_FAULTS_SHOWN:
            lines.append(f"and {len(ordered) - MAX_FAULTS_SHOWN} more")
        return SpecError("\n  ".join([f"{len(ordered)} faults:", *lines]))

    def check_text(self, text: str, place: Place) -> str:
        """Record a fault if `text` has a forbidden character, and return it with `?` there."""
        if found := _NOT_TEXT.search(text):
            message = (
                f"holds the character U+{ord(found[0]):04X}. Between double quotes a backslash "
                "starts an escape: write a path with / instead."
            )
            self.faults.append(Fault(place, message))
        return _NOT_TEXT.sub("?", text)

    def _line(self, fault: Fault) -> int:
        """The line of a fault. A key that was left out is reported at the nearest one above it."""
        above = (fault.place[:depth] for depth in range(len(fault.place), -1, -1))
        return fault.line or next((self.lines[place] for place in above if place in self.lines), 0)

    def _in_words(self, fault: Fault) -> str:
        line = self._line(fault)
        parts = [self.name, line and f"line {line}", spell_place(fault.place)]
        return f"{', '.join(part for part in parts if part) or 'spec'}: {fault.message}"


def from_mapping(mapping: Mapping[str, Any]) -> Document:
    """A copy of `mapping` in which paths, tuples and NumPy's values are plain ones."""
    document, count = Document(), 0

    def plain(value: Any, place: Place) -> Any:
        nonlocal count
        count += 1
        if len(place) > MAX_DEPTH or count > MAX_VALUES:
            raise document.refusal([Fault(place, TOO_MANY if count > MAX_VALUES else TOO_DEEP)])
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping):
            keys = [document.check_text(spell(key), place) for key in value]
            if len(set(keys)) < len(keys):
                document.faults.append(Fault(place, "has the same key twice."))
            pairs = zip(keys, value.values(), strict=True)
            return {key: plain(inner, (*place, key)) for key, inner in pairs}
        if isinstance(value, list | tuple | range):
            return [plain(inner, (*place, index)) for index, inner in enumerate(value)]
        if isinstance(value, str | os.PathLike):
            return document.check_text(os.fspath(value), place)
        if isinstance(value, int) and abs(value) > LARGEST_INTEGER:
            raise document.refusal([Fault(place, "too large a number; give a long code as text.")])
        if value is None or isinstance(value, int | float):
            return value
        raise document.refusal([Fault(place, f"a spec cannot hold a {type(value).__name__}.")])

    document.content = plain(mapping, ())
    return document
