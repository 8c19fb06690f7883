"""Rewrite the table of keys in docs/reference/spec.md from the docstrings of the spec's fields."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from regfrt.data.limits import MOST_ASSIGNED
from regfrt.data.reading.summaries import MOST_STUDIES, MOST_SUBJECTS
from regfrt.endpoints.count.spec import LARGEST
from regfrt.endpoints.repeated_measures.diagnostics import MOST_COLUMNS
from regfrt.spec import Spec
from regfrt.spec.base import Section
from regfrt.spec.deciding import LARGEST_RATIO
from regfrt.spec.rules.interim import LARGEST_FAMILY
from regfrt.spec.rules.multiplicity import MOST_DUNNETT_ARMS
from regfrt.spec.shapes import Shape, Shapes, entries

PAGE = Path(__file__).parent / "reference" / "spec.md"
MARKER = "<!-- What follows is written by `python docs/make_spec_reference.py`. -->"
SELECTORS = ("type", "design")
"""The keys that select a kind of mapping. They stand in its heading, and have no row."""


def page() -> str:
    introduction = PAGE.read_text(encoding="utf-8").partition(MARKER)[0]
    return introduction + "\n".join([MARKER, *_reference(), *_joint_limits()]) + "\n"


@dataclass
class _Mapping:
    """A mapping of the spec that has fixed keys, such as one type of endpoint."""

    kind: str
    """What selects it where its place has several, such as `type: binary`; otherwise empty."""
    description: str
    rows: dict[str, str]
    """The row of the table for each key."""
    paths: list[str]
    """Every place where it can stand."""


def _mappings() -> list[_Mapping]:
    shapes, models = Shapes(Spec), _models(Section)
    found: dict[str, _Mapping] = {}
    for path, section in shapes.sections(shapes.root):
        title, kind = section["title"], _kind(section)
        rows = {
            key: _row(shapes, key, shape, _field(models[title], key))
            for key, shape in section["properties"].items()
            if key not in SELECTORS
        }
        description = _one_line(section.get("description", ""))
        found.setdefault(title, _Mapping(kind, description, rows, [])).paths.append(path)
    return list(found.values())


def _reference() -> Iterator[str]:
    mappings = _mappings()
    # The sources share many rows, and each stands under the first source that has it.
    source_of_row: dict[str, str] = {}
    for mapping in mappings:
        path, *others = dict.fromkeys(mapping.paths)
        kinds = [other for other in mappings if other.kind and other.paths[0] == path]
        shared = _shared_rows(kinds)
        if shared and mapping is kinds[0]:
            yield from _shared_section(path, shared, len(kinds))
        name = f"{path} ({mapping.kind})" if mapping.kind else path
        yield from ("", f"### `{name}`" if name else "### Top level", "")
        yield mapping.description + (f" Also at {_names(others)}." if others else "")
        elsewhere: dict[str, list[str]] = {}
        own = []
        for key, row in mapping.rows.items():
            if row in shared:
                anchor = "shared-keys-of-" + path.replace(".", "").lower()
                elsewhere.setdefault(f"[Shared keys](#{anchor})", []).append(key)
            elif path.startswith("data.") and source_of_row.setdefault(row, path) != path:
                elsewhere.setdefault(f"As in `{source_of_row[row]}`", []).append(key)
            else:
                own.append(row)
        for place, keys in elsewhere.items():
            yield from ("", f"{place}: {_names(keys)}.")
        yield from _table(own)


def _shared_rows(kinds: list[_Mapping]) -> dict[str, list[str]]:
    """Return each row that several of these mappings have word for word, with their kinds."""
    users: dict[str, list[str]] = {}
    for mapping in kinds:
        for row in mapping.rows.values():
            users.setdefault(row, []).append(mapping.kind)
    return {row: names for row, names in users.items() if len(names) > 1}


def _shared_section(path: str, shared: dict[str, list[str]], kind_count: int) -> Iterator[str]:
    """Yield a table for each group of kinds that have keys in common, the largest group first."""
    yield from ("", f"### Shared keys of `{path}`")
    by_size = sorted(shared.items(), key=lambda entry: (-len(entry[1]), entry[1]))
    for kinds, group in groupby(by_size, key=lambda entry: entry[1]):
        selector = kinds[0].partition(": ")[0]
        values = _names(kind.partition(": ")[2] for kind in kinds)
        scope = f"every {selector}" if len(kinds) == kind_count else f"the {selector}s {values}"
        yield from ("", f"For {scope}:", *_table([row for row, _ in group]))


def _joint_limits() -> Iterator[str]:
    """The limits that no single key shows."""
    limits = {
        "`multiplicity.analyses`, with `interim`": f"At most {LARGEST_FAMILY}",
        "`multiplicity.analyses`, for `dunnett`": f"2 to {MOST_DUNNETT_ARMS}",
        "`null_effect` and `bias_bound`, for a ratio": f"Below {LARGEST_RATIO}",
        "`inference.draws` times the trial's subjects and, with several arms, the hypotheses": (
            f"At most {MOST_ASSIGNED:,}"
        ),
        "The columns of an MMRM, with one at each visit for whatever is crossed with it": (
            f"At most {MOST_COLUMNS}"
        ),
        "The studies of a source with `summaries`": (
            f"At most {MOST_STUDIES}, each of at most {MOST_SUBJECTS:,} subjects"
        ),
        "A subject's count": f"At most {LARGEST:,}",
    }
    yield from ("", "## Further limits", "")
    yield "Each key's own limits stand beside it above, and those of files in [data](data.md)."
    yield from ("", "| What | Limit |", "|---|---|")
    yield from (f"| {what} | {limit} |" for what, limit in limits.items())


def _field(model: type[Section], key: str) -> FieldInfo:
    return next(field for name, field in model.model_fields.items() if (field.alias or name) == key)


def _table(rows: list[str]) -> list[str]:
    return ["", "| Key | Takes | Default | Meaning |", "|---|---|---|---|", *rows] if rows else []


def _names(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _row(shapes: Shapes, key: str, shape: Shape, field: FieldInfo) -> str:
    takes = shapes.in_words(shape)
    first, *others = shapes.options(shape)
    inner = shapes.in_words(entries(first))
    if not others and ("items" in first or "(" in inner):  # A mapping's values may have limits too.
        takes += f", each entry {inner}"
    return f"| `{key}` | {takes} | {_default(field)} | {_one_line(field.description or '')} |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value: Any = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel):
        return f"`design: {design}`" if (design := getattr(value, "design", None)) else ""
    return "" if value in (None, [], {}) else "`" + json.dumps(value).strip('"') + "`"


def _kind(section: Shape) -> str:
    keys = section["properties"]
    return "".join(f"{key}: {keys[key]['const']}" for key in SELECTORS if key in keys)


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
