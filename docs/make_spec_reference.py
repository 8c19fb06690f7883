"""Rewrite the table of keys in docs/reference/spec.md from the docstrings of the spec's fields."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from regfrt.spec import Spec
from regfrt.spec.base import Section
from regfrt.spec.shapes import Shape, Shapes, entries

PAGE = Path(__file__).parent / "reference" / "spec.md"
MARKER = "<!-- What follows is written by `python docs/make_spec_reference.py`. -->"


def page() -> str:
    introduction = PAGE.read_text(encoding="utf-8").partition(MARKER)[0]
    return introduction + "\n".join([MARKER, *_reference()]) + "\n"


def _reference() -> Iterator[str]:
    shapes, models = Shapes(Spec), _models(Section)
    homes: dict[str, list[str]] = {}
    sections = {}
    for path, section in shapes.sections(shapes.root):
        homes.setdefault(section["title"], []).append(path + _tag(section))
        sections[section["title"]] = section
    described: dict[str, str] = {}
    for title, section in sections.items():
        first, *others = homes[title]
        also = f" Also at {', '.join(f'`{path}`' for path in others)}." if others else ""
        yield from ("", f"### `{first}`" if first else "### Top level", "")
        yield _one_line(section.get("description", "")) + also
        rows = {
            key: _row(shapes, key, shape, _field(models[title], key))
            for key, shape in section["properties"].items()
            if not ("const" in shape and _tag(section))
        }
        yield from _table(rows, described, first)


def _field(model: type[Section], key: str) -> FieldInfo:
    return next(one for name, one in model.model_fields.items() if (one.alias or name) == key)


def _table(rows: dict[str, str], described: dict[str, str], path: str) -> Iterator[str]:
    """The sources share many keys, which are described once."""
    shared = [key for key, row in rows.items() if row in described and path.startswith("data.")]
    if shared:
        names = ", ".join(f"`{key}`" for key in shared)
        yield from ("", f"As in `{described[rows[shared[-1]]]}`: {names}.")
    if own := [row for key, row in rows.items() if key not in shared]:
        yield from ("", "| Key | Takes | Default | Meaning |", "|---|---|---|---|", *own)
    described.update(dict.fromkeys(own, path))


def _row(shapes: Shapes, key: str, shape: Shape, field: FieldInfo) -> str:
    takes = shapes.in_words(shape)
    if takes == "a list":
        takes += f", each entry {shapes.in_words(entries(shapes.options(shape)[0]))}"
    return f"| `{key}` | {takes} | {_default(field)} | {_one_line(field.description or '')} |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value: Any = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel):
        return f"`design: {design}`" if (design := getattr(value, "design", None)) else ""
    return "" if value in (None, [], {}) else "`" + json.dumps(value).strip('"') + "`"


def _tag(section: Shape) -> str:
    keys = section["properties"]
    return "".join(f" ({key}: {keys[key]['const']})" for key in ("type", "design") if key in keys)


def _models(base: type[Section]) -> dict[str, type[Section]]:
    found = (
        {base.__name__: base}
        if base.__module__.startswith(("regfrt.spec.", "regfrt.endpoints."))
        else {}
    )
    for model in base.__subclasses__():
        found |= _models(model)
    return found


def _one_line(text: str) -> str:
    return " ".join(text.split())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
