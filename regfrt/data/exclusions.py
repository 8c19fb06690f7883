"""Which subjects of a tidy table the spec's rules leave out, and why."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regfrt.data.cells import distinct, holds, is_missing
from regfrt.data.prepared import FlowStep
from regfrt.data.wording import quoted, quoted_list
from regfrt.spec import Spec
from regfrt.spec.base import Value
from regfrt.spec.sources import TRIAL, Exclusion, as_list, filter_in_words
from regfrt.spec.values import Vocabulary, fold, is_number, spell
from regfrt.spec.variables import CategoricalCovariate
from regfrt.support.arrays import Flags

_COMPARISON = re.compile(r"[<>=!\u2264\u2265].*|[0-9.]+ ?(\+|(-|\u2013|:|to|\.\.) ?[0-9.]+)")
_SHORT_FORMS = {"male": "m", "female": "f", "yes": "y", "no": "n"}


@dataclass
class Exclusions:
    """The subjects of one source, as one rule after another thins them out."""

    source: str
    reason: NDArray[np.object_]
    """Empty for those still in."""
    flow: list[FlowStep] = field(default_factory=list)

    @property
    def kept(self) -> Flags:
        return np.asarray(self.reason == "")

    def remove(self, subjects: Flags, reason: str) -> None:
        """Exclude those of these subjects who are still in; the first reason stands."""
        removed = subjects & self.kept
        self.reason[removed] = reason
        self.flow.append(FlowStep(self.source, reason, int(removed.sum()), int(self.kept.sum())))


def apply_rules(spec: Spec, source: str, table: pd.DataFrame) -> Exclusions:
    """Other arms go first, then the source's `exclude` rules, then missing covariates."""
    exclusions = Exclusions(source, np.full(len(table), "", dtype=object))
    for subjects, reason in _rules(spec, source, table):
        exclusions.remove(subjects, reason)
    return exclusions


def _rules(spec: Spec, source: str, table: pd.DataFrame) -> Iterator[tuple[Flags, str]]:
    arm = spec.data.arm
    if source == TRIAL and arm.other:
        yield holds(table[arm.column], arm.other), "Randomized to another arm"
    for rule in spec.data.sources()[source].exclude:
        yield _matches(spec, rule, table), rule.reason
    for name, covariate in spec.covariates.items():
        if covariate.missing == "exclude":
            yield is_missing(table[covariate.column]), f"Missing {name}"


def _matches(spec: Spec, rule: Exclusion, table: pd.DataFrame) -> Flags:
    found = [_holds(spec, table, column, as_list(values)) for column, values in rule.where.items()]
    return np.asarray(np.all(found, axis=0))


def _holds(spec: Spec, table: pd.DataFrame, column: str, values: list[Value]) -> Flags:
    if column == spec.data.subject:
        return np.asarray(table[column].isin(list(map(spell, values))))
    return holds(table[column], values)


def _absent(spec: Spec, rule: Exclusion, table: pd.DataFrame) -> Iterator[tuple[str, Value]]:
    """The columns and values of a rule that no subject has, and no covariate lists as a level."""
    for column, values in rule.where.items():
        levels = Vocabulary(_levels(spec, column))
        for value in as_list(values):
            listed = value == "" or levels.find(value) is not None
            if not listed and not _holds(spec, table, column, [value]).any():
                yield column, value


def _levels(spec: Spec, column: str) -> list[Value]:
    return [
        level
        for covariate in spec.covariates.values()
        if isinstance(covariate, CategoricalCovariate) and covariate.column == column
        for level in covariate.levels
    ]


def impossible_rules(spec: Spec, source: str, table: pd.DataFrame, key: str) -> Iterator[str]:
    """A fault for each value of an `exclude` rule that cannot mean what it says."""
    for number, rule in enumerate(spec.data.sources()[source].exclude, 1):
        for column, value in _absent(spec, rule, table):
            if column != spec.data.subject and (
                why := _why_never(spec, source, table[column], value)
            ):
                yield (
                    f"`{key}.exclude[{number}]` can match nobody: it asks for "
                    f"{quoted(spell(value))} in column {quoted(column)}, {why}"
                )


def _why_never(spec: Spec, source: str, column: pd.Series, value: Value) -> str | None:
    plan, name, text = spec.data.sources()[source], str(column.name), fold(value)
    present = [one for one in distinct(column)[0] if one]
    numeric = column.dtype == float
    changes = dict.fromkeys(map(spell, plan.missing_values if numeric else []))
    changes |= plan.recode.get(name, {})
    if (old := Vocabulary(changes).find(value)) and text not in (
        fold(new) for new in changes.values() if new is not None
    ):
        new = changes[old]
        return f"which by then reads {quoted('' if new is None else spell(new))}. Write that."
    if not is_number(value) and (
        numeric or (_COMPARISON.fullmatch(text) and present and all(map(is_number, present)))
    ):
        return 'which holds numbers. List the numbers themselves, or "" for a missing one.'
    for other in [*map(spell, _levels(spec, name)), *present]:
        if text != fold(other) and _short(text) == _short(fold(other)):
            return f"which spells that {quoted(other)}. Write it so."
    return None


def _short(text: str) -> str:
    return _SHORT_FORMS.get(text, text)


def idle_rules(spec: Spec, source: str, table: pd.DataFrame) -> Iterator[str]:
    """A caution for each `exclude` rule that matches nobody, or names what nobody has."""
    for rule in spec.data.sources()[source].exclude:
        named = f"Source {quoted(source)}: the exclusion {quoted(rule.reason)}"
        absent = [one for one in _absent(spec, rule, table) if table[one[0]].dtype != float]
        for column in dict.fromkeys(column for column, _ in absent):
            values = [spell(value) for name, value in absent if name == column]
            present = sorted(filter(None, distinct(table[column])[0]))
            yield (
                f"{named} asks for {quoted_list(values)} in column {quoted(column)}, which no "
                f"subject has; there are {quoted_list(present) or 'only empty cells'}. Check the "
                "spelling."
            )
        if not absent and not _matches(spec, rule, table).any():
            yield f"{named} matches nobody ({filter_in_words(rule.where)}). Check its values."
