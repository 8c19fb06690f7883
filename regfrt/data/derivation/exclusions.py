"""Which subjects of a tidy table the spec's rules leave out, and why."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regfrt.data.prepared import FlowStep
from regfrt.data.values.cells import decided_by_ties, distinct, holds, is_missing, judge, judge_all
from regfrt.data.values.identifiers import look_alikes
from regfrt.data.wording import SHOWN, first_few, quoted, quoted_list
from regfrt.spec import Spec
from regfrt.spec.base import Value
from regfrt.spec.filters import Condition, Filter, filter_in_words, named_values
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import Vocabulary, fold, is_number, spell
from regfrt.spec.variables import CategoricalCovariate
from regfrt.support.arrays import Flags
from regfrt.support.text import counted

_COMPARISON = re.compile(r"[<>=!\u2264\u2265].*|[0-9.]+ ?(\+|(-|\u2013|:|to|\.\.) ?[0-9.]+)")
_SHORT_FORMS = {"male": "m", "female": "f", "yes": "y", "no": "n"}


@dataclass
class Exclusions:
    """The reasons for excluding subjects of one source, and the resulting subject flow."""

    source: str
    reason: NDArray[np.object_]
    """The reason for each subject's exclusion; empty for those not excluded."""
    flow: list[FlowStep] = field(default_factory=list)

    @property
    def kept(self) -> Flags:
        return np.asarray(self.reason == "")

    def remove(self, subjects: Flags, reason: str) -> None:
        """Exclude the flagged `subjects`. One who is already excluded keeps the first reason."""
        removed = subjects & self.kept
        self.reason[removed] = reason
        self.flow.append(FlowStep(self.source, reason, int(removed.sum()), int(self.kept.sum())))


def apply_rules(spec: Spec, source: str, table: pd.DataFrame) -> Exclusions:
    """Exclude subjects: arms not analysed first, then by `exclude`, then for missing covariates."""
    exclusions = Exclusions(source, np.full(len(table), "", dtype=object))
    for subjects, reason in _rules(spec, source, table):
        exclusions.remove(subjects, reason)
    return exclusions


def _rules(spec: Spec, source: str, table: pd.DataFrame) -> Iterator[tuple[Flags, str]]:
    arm = spec.data.arm
    if source == TRIAL and (idle := spec.idle_arms):
        yield holds(table[arm.column], idle), "Randomized to another arm"
    for rule in spec.data.sources()[source].exclude:
        yield judge_all(rule.where, table, spec.data.subject)[0], rule.reason
    for name, covariate in spec.covariates.items():
        if covariate.missing == "exclude":
            yield is_missing(table[covariate.column]), f"Missing {name}"


def _absent(spec: Spec, where: Filter, table: pd.DataFrame) -> Iterator[tuple[str, Value]]:
    """The columns and values of a rule that no subject has, and no covariate lists as a level."""
    for column, values in where.items():
        levels = Vocabulary(_levels(spec, column))
        for value in named_values(values):
            listed = value == "" or levels.find(value) is not None
            if not listed and not judge(table[column], value, column == spec.data.subject)[0].any():
                yield column, value


def _levels(spec: Spec, column: str) -> list[Value]:
    return [
        level
        for covariate in spec.covariates.values()
        if isinstance(covariate, CategoricalCovariate) and covariate.column == column
        for level in covariate.levels
    ]


def _filters(spec: Spec, source: str, table: pd.DataFrame) -> Iterator[tuple[str, str, Filter]]:
    """Yield each exclusion, set and flag in use: its key, its name in words, and its filter."""
    for number, rule in enumerate(spec.data.sources()[source].exclude, 1):
        yield f"{{source}}.exclude[{number}]", f"the exclusion {quoted(rule.reason)}", rule.where
    for name, members in spec.analysis_sets.items() if source == TRIAL else ():
        yield f"analysis_sets.{name}", f"the analysis set {quoted(name)}", members.where
    for name, derivation in spec.data.derivations(source).items():
        if derivation.flag and name in table:
            home = "{source}" if name in spec.data.sources()[source].derive else "data"
            yield f"{home}.derive.{name}", f"the flag {quoted(name)}", derivation.flag


def ties_decide(spec: Spec, source: str, table: pd.DataFrame) -> bool:
    """Whether a subject is on the cut-off of an exclusion or a flag, and rounding would move it."""
    return any(
        decided_by_ties(table[column], wanted).any()
        for _, _, where in _filters(spec, source, table)
        for column, wanted in where.items()
        if table[column].dtype == float
    )


def impossible_rules(spec: Spec, source: str, table: pd.DataFrame) -> Iterator[str]:
    """Yield a fault for each value in a rule that can never match, as if misspelt.

    `{source}` in the text stands for the source's key in the spec.
    """
    for key, _, where in _filters(spec, source, table):
        for column, value in _absent(spec, where, table):
            if why := _why_never(spec, source, table[column], value):
                yield (
                    f"`{key}` can match nobody: it asks for {quoted(spell(value))} in column "
                    f"{quoted(column)}, {why}"
                )


def _why_never(spec: Spec, source: str, column: pd.Series, value: Value) -> str | None:
    plan, name, text = spec.data.sources()[source], str(column.name), fold(value)
    if name == spec.data.subject:
        place = look_alikes(pd.Series([spell(value)], dtype="str"), column)[0]
        if place < 0:
            return None
        return f"which spells that {quoted(column.iloc[place])}. Write it so, in quotes."
    present = [cell for cell in distinct(column)[0] if cell]
    numeric = column.dtype == float
    changes = dict.fromkeys(map(spell, plan.missing_values if numeric else []))
    changes |= plan.recode.get(name, {})
    written = [fold(new) for new in changes.values() if new is not None]
    if (old := Vocabulary(changes).find(value)) and text not in written:
        new = changes[old]
        return f"which by then reads {quoted('' if new is None else spell(new))}. Write that."
    is_range = _COMPARISON.fullmatch(text) and present and all(map(is_number, present))
    if not is_number(value) and (numeric or is_range):
        return 'which holds numbers. Write a range as in {above: 75}, and a missing value as "".'
    for other in [*map(spell, _levels(spec, name)), *present]:
        if text != fold(other) and _short(text) == _short(fold(other)):
            return f"which spells that {quoted(other)}. Write it so."
    return None


def _short(text: str) -> str:
    return _SHORT_FORMS.get(text, text)


def idle_rules(spec: Spec, source: str, table: pd.DataFrame) -> Iterator[str]:
    """A caution for each rule that matches nobody, or names what nobody has."""
    for _, rule, where in _filters(spec, source, table):
        named = f"Source {quoted(source)}: {rule}"
        absent = [entry for entry in _absent(spec, where, table) if table[entry[0]].dtype != float]
        for column in dict.fromkeys(column for column, _ in absent):
            values = [spell(value) for name, value in absent if name == column]
            present = sorted(filter(None, distinct(table[column])[0]))
            yield (
                f"{named} asks for {quoted_list(values)} in column {quoted(column)}, which no "
                f"subject has; there are {quoted_list(present) or 'only empty cells'}. Check the "
                "spelling."
            )
        # A range that nobody violates is an eligibility limit that holds.
        ranged = any(isinstance(wanted, Condition) for wanted in where.values())
        if not (absent or ranged or judge_all(where, table, spec.data.subject)[0].any()):
            yield f"{named} matches nobody ({filter_in_words(where)}). Check its values."


def undecided(spec: Spec, source: str, table: pd.DataFrame) -> Iterator[tuple[str, Flags]]:
    """Yield each exclusion with a condition: its reason, and who lacks a value to judge by."""
    for rule in spec.data.sources()[source].exclude:
        if any(isinstance(wanted, Condition) for wanted in rule.where.values()):
            yield rule.reason, judge_all(rule.where, table, spec.data.subject)[1]


class SourceSubjects:
    """The subjects of one source with their exclusions, and what has been noted about them."""

    def __init__(self, spec: Spec, name: str, table: pd.DataFrame) -> None:
        self.spec, self.name, self.table = spec, name, table
        self.subjects: pd.Series = table[spec.data.subject]
        self.exclusions = apply_rules(spec, name, table)
        self.included: Flags = self.exclusions.kept
        """The subjects whom the spec's rules leave, before the common range and matching."""
        self.notes: list[str] = []
        self.mended: set[str] = set()
        self.cautions: list[tuple[str, str, str]] = []
        """The cautions, each as its code, its text and the endpoint that it concerns."""

    def note(self, text: str) -> None:
        self.notes.append(f"Source {quoted(self.name)}: {text}.")

    def name_subjects(self, rows: Flags) -> str:
        count = int(rows.sum())
        names = first_few(self.subjects[rows][:SHOWN].tolist(), count)
        return f"{counted(count, 'subject')} ({names})"
