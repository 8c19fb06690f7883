"""Pydantic's validation errors as faults that a statistician can act on."""

import json
import re
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from regfrt.spec.document import Fault, Place
from regfrt.spec.hints import either, meanings, suggest
from regfrt.spec.shapes import Shape, Shapes, entries
from regfrt.support.text import listed

_OUT_OF_RANGE = ("greater_than", "greater_than_equal", "less_than", "less_than_equal")


@dataclass(frozen=True)
class Complaint:
    """One of pydantic's errors, at its place in the document."""

    error: ErrorDetails
    place: Place
    value: Any
    shape: Shape
    """The schema of what is accepted at `place`."""
    section: Shape
    """The schema of the mapping or list that holds `place`."""

    @property
    def kind(self) -> str:
        return self.error["type"]

    @property
    def is_mismatch(self) -> bool:
        """Whether the value is of another type, or another literal, than an alternative takes."""
        return self.kind.endswith("_type") or self.kind == "literal_error"


class Explainer:
    """Turns the errors of one failed pydantic validation into faults."""

    def __init__(self, errors: list[ErrorDetails], content: Any, model: type[BaseModel]) -> None:
        self._shapes = Shapes(model)
        self._sections = list(self._shapes.sections(self._shapes.root))
        self.complaints = [self._locate(details, content) for details in errors]

    def faults(self) -> list[Fault]:
        # Every alternative of a union complains. Where one got further, the others say nothing new.
        reached = {c.place[:depth] for c in self.complaints for depth in range(len(c.place))}
        reached |= {c.place for c in self.complaints if not c.is_mismatch}
        misspelt = {
            (*c.place[:-1], key)
            for c in self.complaints
            if c.kind == "extra_forbidden"
            for key in meanings(str(c.place[-1]), c.section.get("properties", []))
        }
        return [
            self._fault(c)
            for c in self.complaints
            if not (c.is_mismatch and c.place in reached)
            and not (c.kind == "missing" and c.place in misspelt)
        ]

    def _locate(self, error: ErrorDetails, value: Any) -> Complaint:
        """Follow an error's location, which also names the alternative tried at each union."""
        place: Place = ()
        shape = section = self._shapes.root
        label = None
        for position, step in enumerate(error["loc"], 1):
            options = self._shapes.options(shape)
            if len(options) > 1 and label is None:
                label = step
                continue
            absent = error["type"] == "missing" and position == len(error["loc"])
            if absent or _holds(value, step):
                section = self._alternative(options, value, label)
                shape = section.get("properties", {}).get(step) or entries(section)
                place, value, label = (*place, step), None if absent else value[step], None
        return Complaint(error, place, value, shape, section)

    def _alternative(self, options: list[Shape], value: Any, label: str | int | None) -> Shape:
        kind = "array" if isinstance(value, list) else "object"
        fitting = [option for option in options if option.get("type") == kind]
        for option in fitting:
            tags = [key.get("const") for key in option.get("properties", {}).values()]
            if label is not None and label in (*tags, option.get("title")):
                return option
        return fitting[0] if fitting else {}

    def _fault(self, complaint: Complaint) -> Fault:
        place, kind, context = complaint.place, complaint.kind, complaint.error.get("ctx", {})
        if kind in ("union_tag_invalid", "union_tag_not_found"):
            return self._bad_tag(complaint, context["discriminator"].strip("'"))
        expected = self._shapes.in_words(complaint.shape)
        if kind == "extra_forbidden":
            return Fault(place, f"unknown key. {self._intended_key(complaint)}")
        if kind == "missing":
            about = " ".join(complaint.shape.get("description", "").split())
            return Fault(place, f"is missing; give {expected}. {about}".rstrip())
        if kind == "value_error":  # A validator of ours has worded it.
            return Fault(place, f"{str(context['error']).rstrip('.')}.")
        if kind.endswith(("too_short", "too_long")):
            return Fault(place, _wrong_size(complaint))
        advised = complaint.is_mismatch or kind in _OUT_OF_RANGE
        found, advice = _found(complaint.value), self._intended_value(complaint) if advised else ""
        return Fault(place, f"expected {expected}, found {found}. {advice}".rstrip())

    def _bad_tag(self, complaint: Complaint, key: str) -> Fault:
        keys = [option.get("properties", {}) for option in self._shapes.options(complaint.shape)]
        tags = [str(tag) for known in keys for tag in self._shapes.choices(known.get(key, {}))]
        given = complaint.value if isinstance(complaint.value, dict) else {}
        if key in given:
            message = f"{_found(given[key])} is unknown. {suggest(str(given[key]), tags)}"
            return Fault((*complaint.place, key), message)
        if misspelt := meanings(key, given):
            return Fault((*complaint.place, misspelt[0]), f"unknown key. Did you mean `{key}`?")
        return Fault((*complaint.place, key), f"is missing. {suggest('', tags)}")

    def _intended_key(self, complaint: Complaint) -> str:
        key, known = str(complaint.place[-1]), complaint.section.get("properties", {})
        if ":" in key:
            return "Put a space after the colon."
        if meanings(key, known):
            return suggest(key, known)
        homes = [path for path, section in self._sections if key in section["properties"]]
        here = [path for path, section in self._sections if section is complaint.section]
        if homes and not set(homes) & set(here):
            names = dict.fromkeys(re.sub(r"\[\]|\.NAME", "", path) for path in homes)
            places = [f"under `{name}`" if name else "at the top" for name in names]
            return f"It belongs {listed(places[:3], 'or')}; check the indentation."
        if complaint.value is None:
            return "Between { and } a comma ends a value: quote text that holds one."
        return suggest(key, known)

    def _intended_value(self, complaint: Complaint) -> str:
        value = complaint.value
        if value is None or isinstance(value, dict):
            return ""
        if isinstance(value, list):
            return self._as_mapping(complaint.shape)
        if likely := meanings(str(value), map(str, self._shapes.choices(complaint.shape))):
            quoted = likely == [str(value)]
            return "Leave out the quotes." if quoted else f"Did you mean {either(likely)}?"
        types = {option.get("type") for option in self._shapes.options(complaint.shape)}
        if types == {"array"}:
            return f"Did you mean [{value}]?"
        if isinstance(value, str) and types & {"integer", "number"} and re.search(r"\d", value):
            return "Write a number like 10000 or -0.05: no quotes, commas or units."
        return self._as_mapping(complaint.shape)

    def _as_mapping(self, shape: Shape) -> str:
        """A hint with the main keys of the mapping that `shape` accepts, if it accepts just one."""
        sections = [option for option in self._shapes.options(shape) if "properties" in option]
        if len(sections) != 1:
            return ""
        keys = sections[0].get("required") or list(sections[0]["properties"])[:2]
        return f"The mapping is written like {{{', '.join(f'{key}: ...' for key in keys)}}}."


def _wrong_size(complaint: Complaint) -> str:
    context, size = complaint.error["ctx"], len(complaint.error["input"])
    if not size:
        return "must not be empty."
    what = "characters" if complaint.kind.startswith("string") else "entries"
    if "max_length" in context:
        return f"has {size:,} {what}, and may have at most {context['max_length']:,}."
    return f"needs at least {context['min_length']:,} {what}, and has {size:,}."


def _holds(value: Any, step: str | int) -> bool:
    if isinstance(value, list):
        return isinstance(step, int) and step < len(value)
    return isinstance(value, dict) and step in value


def _found(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    spelt = json.dumps(value, ensure_ascii=False)
    return "nothing" if value is None else spelt if len(spelt) <= 60 else f"{spelt[:56]}..."
