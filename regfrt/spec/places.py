"""Places in a document, such as `analyses[2].conformal.score`."""

from collections.abc import Iterator
from typing import Any

Place = tuple[str | int, ...]
"""The keys and list positions that lead from the top of a document to a value."""


def spell_place(place: Place) -> str:
    """A place as messages show it. People count the entries of a list from 1."""
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)
    return "".join(steps).removeprefix(".")


def walk(content: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Every value of `content` with its place, containers before what they hold."""
    yield place, content
    if isinstance(content, dict | list):
        for step in content if isinstance(content, dict) else range(len(content)):
            yield from walk(content[step], (*place, step))
