"""YAML 1.2 text to plain data. The library only parses; no tag ever constructs an object."""

import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from regfrt.errors import SpecError
from regfrt.spec.document import MAX_DEPTH, MAX_VALUES, TOO_DEEP, TOO_MANY, Document, Fault, Place
from regfrt.spec.hints import scalar_slip, syntax_slip

_WORDS: dict[str, bool | None] = {
    **dict.fromkeys(["", "~", "null", "Null", "NULL"]),
    **dict.fromkeys(["true", "True", "TRUE"], True),
    **dict.fromkeys(["false", "False", "FALSE"], False),
}
# `007`, `1e3` and very long runs of digits may be codes. They are text until a key needs a number.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,14})")
_DECIMAL = re.compile(r"[-+]?((0|[1-9][0-9]{0,14})\.[0-9]*|\.[0-9]+)")
_TEXT_TAG = "tag:yaml.org,2002:str"
_MERGE = "<<"
# YAML allows a tab between tokens and at the end of a line, but the library does not.
_SEPARATING_TABS = re.compile(r"(?m)(?<=[:,-])[ \t]+|(?<![ \t])[ \t]+(?=#|$)")


def parse(text: str, name: str) -> Document:
    """Parse the one YAML document that `text` holds. `name` is for messages."""
    document = Document(name)
    try:
        return _Builder(document, _events(text, name)).build()
    except MarkedYAMLError as error:
        spaced = _SEPARATING_TABS.sub(lambda found: found[0].replace("\t", " "), text)
        if spaced != text:
            return parse(spaced, name)
        fault = syntax_slip(error, text)
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        fault = Fault((), f"remove the invisible character U+{error.character:04X}.", line)
    raise document.refusal([fault])


def _scalar(spelling: str) -> Any:
    if _INTEGER.fullmatch(spelling):
        return int(spelling)
    return float(spelling) if _DECIMAL.fullmatch(spelling) else _WORDS.get(spelling, spelling)


def _events(text: str, name: str) -> Iterator[Any]:
    try:
        yield from YAML(typ="safe", pure=True).parse(text)
    except (AssertionError, ValueError, OverflowError) as error:
        # The library lets these escape for an unknown %YAML version or an impossible \U escape.
        raise SpecError(f"{name} is not valid YAML 1.2: {error}") from None


class _Builder:
    """Assembles the parser's events, noting lines and enforcing the limits as it goes."""

    def __init__(self, document: Document, stream: Iterator[Any]) -> None:
        self._document, self._events = document, stream
        self._anchors: dict[str, tuple[Place, Any]] = {}
        self._values = 0

    def build(self) -> Document:
        for event in self._events:
            if not isinstance(event, events.DocumentStartEvent):
                continue
            node = next(self._events)
            if self._document.content is None:
                self._document.lines[()] = _line(node)
                self._document.content = self._node(node, ())
            elif getattr(node, "value", None) != "":
                raise self._stop((), "a second document starts here. Remove the `---`.", event)
        return self._document

    def _node(self, event: Any, place: Place) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                message = (
                    f"no &{event.anchor} is defined above. If *{event.anchor} is text, quote it."
                )
                raise self._stop(place, message, event)
            return self._copy(*self._anchors[event.anchor], place, event)
        self._count(place, event)
        is_scalar = isinstance(event, events.ScalarEvent)
        if event.tag and not (is_scalar and event.tag == _TEXT_TAG):
            message = f"a spec holds plain data, so the tag {event.tag} is refused. Remove it."
            raise self._stop(place, message, event)
        value: Any
        if is_scalar:
            value = self._text(event, place)
            if event.style is None and not event.tag:
                self._document.unquoted[place] = value
                value = _scalar(value)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._list(place)
        else:
            value = self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = place, value
        return value

    def _text(self, event: Any, place: Place) -> str:
        if event.style is None and (slip := scalar_slip(event.value)):
            self._document.faults.append(Fault(place, slip, _line(event)))
        return self._document.check_text(event.value, place)

    def _list(self, place: Place) -> list[Any]:
        entries: list[Any] = []
        while not isinstance(event := next(self._events), events.SequenceEndEvent):
            inner = (*place, len(entries))
            self._document.lines[inner] = _line(event)
            entries.append(self._node(event, inner))
        return entries

    def _mapping(self, place: Place) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent) or event.tag not in (None, _TEXT_TAG):
                raise self._stop(place, "a key must be plain text.", event)
            key = self._text(event, place)
            inner = (*place, key)
            if key in mapping:
                message = f"repeated key, also on line {self._document.lines[inner]}. Keep one."
                self._document.faults.append(Fault(inner, message, _line(event)))
            self._document.lines[inner] = _line(event)
            self._document.unquoted.pop(inner, None)
            mapping[key] = self._node(next(self._events), inner)
        if _MERGE in mapping:
            self._merge(mapping, place, event)
        return mapping

    def _merge(self, mapping: dict[str, Any], place: Place, event: Any) -> None:
        """Apply YAML's `<<: *other`, which supplies the keys that the mapping does not state."""
        merged, origin = mapping.pop(_MERGE), (*place, _MERGE)
        several = isinstance(merged, list)
        for index, other in enumerate(merged if several else [merged]):
            if not isinstance(other, dict):
                raise self._stop(origin, "`<<` can merge only a mapping of keys and values.", event)
            for key in other:
                if key not in mapping:
                    source = (*origin, index, key) if several else (*origin, key)
                    mapping[key] = self._copy(source, other[key], (*place, key), event)

    def _copy(self, origin: Place, value: Any, place: Place, event: Any) -> Any:
        self._count(place, event)
        document = self._document
        document.lines.setdefault(place, document.lines.get(origin, _line(event)))
        if origin in document.unquoted:
            document.unquoted[place] = document.unquoted[origin]
        if isinstance(value, dict):
            return {k: self._copy((*origin, k), v, (*place, k), event) for k, v in value.items()}
        if isinstance(value, list):
            return [self._copy((*origin, i), v, (*place, i), event) for i, v in enumerate(value)]
        return value

    def _count(self, place: Place, event: Any) -> None:
        self._values += 1
        if len(place) > MAX_DEPTH or self._values > MAX_VALUES:
            raise self._stop((), TOO_DEEP if len(place) > MAX_DEPTH else TOO_MANY, event)

    def _stop(self, place: Place, message: str, event: Any) -> SpecError:
        return self._document.refusal([Fault(place, message, _line(event))])


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
