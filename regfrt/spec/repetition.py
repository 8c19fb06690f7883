"""The key `for_each`, by which one entry of `analyses` stands for several, and its writing out."""

import math
import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from itertools import product
from typing import Annotated, Any, NamedTuple, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from regfrt.spec.base import LONGEST_IDENTIFIER, Identifier, Section, Value, added
from regfrt.spec.document import Document, Fault, Keys, Place
from regfrt.spec.values import as_list, first_repeat, fold, spell
from regfrt.spec.visits import visit_name

MOST_ANALYSES = 500
_NAMING_ANALYSES = ("multiplicity", "target_power")
"""The sections in whose `analyses` an entry's id stands for all its repetitions."""


class Variant(Section):
    """One version of a repeated analysis. Besides `id` it takes any key of an analysis, which then
    replaces that of the entry."""

    model_config = ConfigDict(extra="allow")

    id: Identifier
    """The variant's part of the analysis's id."""


class ForEach(Section):
    """What an analysis is repeated over: every combination, with the last key changing fastest."""

    endpoint: list[str] = added([], min_length=1)
    """Keys of `endpoints`."""
    visit: list[Value] = added([], min_length=1)
    """Values for the endpoint's `at`. The endpoint is copied for each, under a key such as
    `adas.8`."""
    analysis_set: list[str | None] = added([], min_length=1)
    """Keys of `analysis_sets`; `null` stands for all subjects."""
    subgroup: list[str | None] = added([], min_length=1)
    """Keys of `subgroups`; `null` stands for all subjects."""
    treated: list[Value | Annotated[list[Value], Field(min_length=1)]] = added([], min_length=1)
    """Arms, or lists of arms to pool."""
    variant: list[Variant] = added([], min_length=1)
    """Versions of the analysis that differ in any other keys."""

    @field_validator("*")
    @classmethod
    def _distinct(cls, values: list[Any]) -> list[Any]:
        parts = (_id_part(getattr(value, "id", value)).casefold() for value in values)
        if (twice := first_repeat(parts)) is not None:
            raise ValueError(
                f"two entries would both put `{twice}` in the id. List each once, or tell them "
                "apart as variants, each with an `id`"
            )
        return values

    @model_validator(mode="after")
    def _repeats(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("lists nothing to repeat over. Write it like {treated: [Low, High]}")
        return self


class _Choice(NamedTuple):
    """One value of one key of `for_each`."""

    key: str
    value: Any
    place: Place


def file_safe(text: str) -> str:
    """Put `_` for each run of characters that an id may not hold."""
    return re.sub(r"[^A-Za-z0-9_.+-]+", "_", text)


def _id_part(value: Any) -> str:
    if isinstance(value, dict):
        return str(value["id"])
    return "all" if value is None else file_safe("+".join(map(spell, as_list(value))))


def write_out_repetitions(document: Document, has_visits: Callable[[Keys], bool]) -> None:
    """Replace each entry that has `for_each` by its analyses. The document's types are valid.

    `has_visits` tells from an endpoint's keys whether its `at` can be set.
    """
    entries = document.content.get("analyses", [])
    if not any(entry.get("for_each") for entry in entries):
        return
    writer = _Writer(document.content, has_visits)
    if faults := list(writer.entry_faults()) or writer.write():
        raise document.refusal(faults)
    document.moves.append(writer.moves)


class _Writer:
    """Writes the repetitions into a spec or scenario, and notes where each value was stated."""

    def __init__(self, content: Keys, has_visits: Callable[[Keys], bool]) -> None:
        self.content, self.entries, self.has_visits = content, content["analyses"], has_visits
        self.endpoints: dict[str, Keys] = content.get("endpoints", {})
        self.stated = deepcopy(self.endpoints)
        self.components = {
            part["endpoint"] for keys in self.stated.values() for part in keys.get("components", [])
        } | {keys["from"]["endpoint"] for keys in self.stated.values() if keys.get("from")}
        self.moves: dict[Place, Place] = {}
        self.faults: list[Fault] = []
        self.visited: set[str] = set()

    def entry_faults(self) -> Iterator[Fault]:
        total, ids = 0, [entry["id"] for entry in self.entries]
        for index, entry in enumerate(self.entries):
            place, lists = ("analyses", index), entry.get("for_each") or {}
            total += math.prod(map(len, lists.values()))
            if entry["id"] in ids[:index]:
                yield Fault((*place, "id"), f"`{entry['id']}` is taken. Choose another.")
            owners: dict[Place, Keys] = {place: entry}
            for position, variant in enumerate(lists.get("variant", [])):
                owners[inner := (*place, "for_each", "variant", position)] = variant
                if "for_each" in variant:
                    yield Fault((*inner, "for_each"), "cannot stand in a variant. Add an entry.")
            for (owner, keys), key in product(owners.items(), lists):
                if keys.get(key) is not None and key not in ("visit", "variant"):
                    yield Fault((*owner, key), "is also listed in `for_each`. Keep one of them.")
            for key in () if self.endpoints else ("endpoint", "visit", "analysis_set"):
                if key in lists:
                    message = "a scenario has one endpoint, and no analysis sets. Remove this key."
                    yield Fault((*place, "for_each", key), message)
        if total > MOST_ANALYSES:
            message = f"`for_each` makes {total:,} analyses, and the limit is {MOST_ANALYSES}."
            yield Fault(("analyses",), f"{message} Shorten its lists, or split the plan.")

    def write(self) -> list[Fault]:
        analyses: list[Keys] = []
        ids = {}
        for index, entry in enumerate(self.entries):
            lists, origin = entry.pop("for_each", None) or {}, ("analyses", index)
            choices = [
                [
                    _Choice(key, value, (*origin, "for_each", key, position))
                    for position, value in enumerate(lists[key])
                ]
                for key in ForEach.model_fields
                if key in lists
            ]
            own = [
                (self._analysis(entry, chosen, origin, ("analyses", position)), chosen)
                for position, chosen in enumerate(product(*choices), len(analyses))
            ]
            self._keep_one_primary(entry, own)
            analyses += [analysis for analysis, _ in own]
            ids[entry["id"]] = [analysis["id"] for analysis, _ in own]
        self.content["analyses"] = analyses
        for name in self.visited - self.components - {keys.get("endpoint") for keys in analyses}:
            del self.endpoints[name]
        for section in _NAMING_ANALYSES:
            if named := (self.content.get(section) or {}).get("analyses"):
                pairs = [(at, new) for at, old in enumerate(named) for new in ids.get(old, [old])]
                named[:] = [name for _, name in pairs]
                for position, (stated_at, _) in enumerate(pairs):
                    self.moves[section, "analyses", position] = (section, "analyses", stated_at)
        return list({fault.place: fault for fault in self.faults}.values())

    def _analysis(
        self, entry: Keys, chosen: tuple[_Choice, ...], origin: Place, place: Place
    ) -> Keys:
        """One repetition of the entry at `origin`, which is to stand at `place`."""
        analysis, self.moves[place] = deepcopy(entry), origin
        for key, value, stated_at in chosen:
            if key == "variant":
                analysis |= deepcopy(value)
                self.moves |= {(*place, name): (*stated_at, name) for name in value}
            elif key != "visit":
                analysis[key], self.moves[(*place, key)] = deepcopy(value), stated_at
        analysis["id"] = ".".join([entry["id"], *(_id_part(choice.value) for choice in chosen)])
        self.moves[(*place, "id")] = (*origin, "id")
        if len(analysis["id"]) > LONGEST_IDENTIFIER:
            message = (
                f"the id `{analysis['id']}` has more than {LONGEST_IDENTIFIER} characters. Shorten "
                "this one, or give long values as variants with a short `id`."
            )
            self.faults.append(Fault((*origin, "id"), message))
        if chosen and isinstance(analysis.get("label"), str):
            words = [self._in_words(choice) for choice in chosen]
            title = entry.get("label") or words.pop()
            analysis["label"] = f"{title}: {', '.join(words)}" if words else title
        # With its copies a sole endpoint is no longer the default, so every analysis names it.
        wholes = self.stated.keys() - self.components
        if analysis.get("endpoint") is None and len(wholes) == 1:
            analysis["endpoint"] = wholes.pop()
        for choice in chosen:
            name = analysis.get("endpoint")
            if choice.key == "visit" and isinstance(name, str) and name in self.stated:
                analysis["endpoint"] = self._endpoint_at(name, choice)
        return analysis

    def _in_words(self, choice: _Choice) -> str:
        key, value, _ = choice
        if key == "variant":
            return spell(value.get("label") or value["id"])
        if key == "visit":
            return visit_name(value)
        if key == "treated":
            return " + ".join(map(spell, as_list(value)))
        section = self.stated if key == "endpoint" else self.content.get(f"{key}s", {})
        return str(section.get(value, {}).get("label") or value or "all subjects")

    def _endpoint_at(self, name: str, visit: _Choice) -> str:
        """The key of the endpoint `name` at a visit, which is a copy unless that is its own."""
        keys, copy = deepcopy(self.stated[name]), f"{name}.{_id_part(visit.value)}"
        if not self.has_visits(keys):
            message = (
                f"`{name}` has no visit to choose. That takes repeated measures, or an endpoint "
                "with a `dataset` that is no time to an event."
            )
            self.faults.append(Fault(visit.place[:-1], message))
            return name
        own = keys.get("visits", [])[-1:] if keys.get("at") is None else as_list(keys["at"])
        if list(map(fold, own)) == [fold(visit.value)]:
            copy = name
        elif copy in self.stated:
            message = f"would copy `{name}` as `{copy}`, which is another endpoint. Rename that."
            self.faults.append(Fault(visit.place, message))
        else:
            keys["at"] = visit.value
            self.moves["endpoints", copy] = ("endpoints", name)
            self.moves.setdefault(("endpoints", copy, "at"), visit.place)
        if keys.get("label"):
            keys["label"] += f", {visit_name(visit.value)}"
        self.endpoints[copy] = keys
        self.visited.add(name)
        return copy

    def _keep_one_primary(self, entry: Keys, own: list[tuple[Keys, tuple[_Choice, ...]]]) -> None:
        """Make secondary all but the first of the repetitions that one `role: primary` covers.

        A variant's own role goes before that of the entry, and co-primary analyses all stay.
        """
        family = self.content.get("multiplicity") or {}
        together = set(family["analyses"]) if family.get("method") == "co_primary" else set()
        covered: dict[str | None, list[Keys]] = {}
        for analysis, chosen in own:
            variant = chosen[-1].value if chosen and chosen[-1].key == "variant" else {}
            if analysis.get("role") == "primary":
                stated_by = variant["id"] if "role" in variant else None
                covered.setdefault(stated_by, []).append(analysis)
        for stated_by, analyses in covered.items():
            kept = [keys for keys in analyses if together & {entry["id"], keys["id"]}]
            if not kept and (stated_by or len(covered) == 1):
                kept = analyses[:1]
            for analysis in analyses:
                analysis["role"] = "primary" if analysis in kept else "secondary"
