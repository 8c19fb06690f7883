"""Choosing the rows of a file, and explaining a choice that fails."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from regfrt.data.conversion import find_reading, readings
from regfrt.data.formats import read_table
from regfrt.data.formats.table import Column, Request, Table
from regfrt.data.identifiers import read_identifiers
from regfrt.data.wording import SHOWN, first_few, quoted, quoted_list
from regfrt.spec.base import Filter, Value
from regfrt.spec.sources import as_list
from regfrt.spec.values import Vocabulary, spell
from regfrt.support.arrays import Flags, Positions
from regfrt.support.text import counted


@dataclass(frozen=True)
class Sifting:
    """What a `where` made of all rows of a file."""

    request: Request
    subjects: pd.Series
    arm: Column | None
    conditions: dict[str, tuple[Column, Flags]]
    """By the spec's name of each column: its cells, and where the condition holds."""

    @property
    def kept(self) -> Flags:
        return np.asarray(np.all([holds for _, holds in self.conditions.values()], axis=0))


def apply_where(table: Table, where: Filter, subject: str, request: Request) -> dict[str, Flags]:
    """Keep the rows that meet every condition, and return where each held.

    Identifiers must be spelt exactly.
    """
    chosen, held = np.ones(len(table.rows), dtype=bool), {}
    for name in sorted(where):
        column, values = table.columns[name], as_list(where[name])
        if name == subject:
            holds = read_identifiers(column, request).isin(list(map(spell, values))).to_numpy()
        else:
            holds = _holds(name, column, values, request)
        if not (chosen & holds).any():
            present = {text.strip() for text in column.take(np.flatnonzero(chosen)).distinct()[0]}
            raise request.refusal(
                f"no row is left by {request.option('where')}: it asks for "
                f"{quoted_list(map(spell, values))} in column {quoted(name)}, and the rows hold "
                f"{quoted_list(sorted(present), 12)}."
            )
        chosen &= holds
        held[name] = holds
    if not chosen.all():
        table.keep(np.flatnonzero(chosen))
    return held


def _holds(name: str, column: Column, values: list[Value], request: Request) -> Flags:
    stored, codes = column.distinct()
    vocabulary = Vocabulary(values)
    found = [find_reading(vocabulary, readings(text.strip(), column)) for text in stored]
    pairs = zip(stored, found, strict=True)
    if loose := sorted({text for text, value in pairs if value not in (None, text)}):
        request.note(f"in column {quoted(name)}, `where` also took {quoted_list(loose)}")
    if unseen := sorted(vocabulary.spellings.keys() - set(found)):
        request.note(f"in column {quoted(name)}, `where` found no {quoted_list(unseen)}")
        if others := sorted({text for text, value in zip(stored, found, strict=True) if not value}):
            text = (
                f"{request.file}: {request.option('where')} asks for {quoted_list(unseen)} in "
                f"column {quoted(name)}, which no row holds. It drops the rows with "
                f"{quoted_list(others, 12)}; check the spelling."
            )
            request.cautions.append(("rule_matches_nobody", text))
    return np.array([value is not None for value in found])[codes]


def joining(subjects: pd.Series, among: pd.Series, request: Request) -> Flags:
    """The records of a joined file whose subjects are `among` those of its source."""
    joins = pd.Index(among).get_indexer(subjects) >= 0
    if not joins.any():
        raise request.refusal(
            f"has none of its source's subjects: its identifiers look like "
            f"{quoted(subjects.iloc[0])}, and the source's like {quoted(among.iloc[0])}. "
            f"Check {request.option('where')} and the column of identifiers."
        )
    if unused := int((~joins).sum()):
        request.note(
            f"did not join {counted(unused, 'record')} of subjects outside the source "
            f"({request.key})"
        )
    return joins


def describe_repeats(
    subjects: pd.Series, rows: Positions, content: bytes | pd.DataFrame, request: Request
) -> str:
    """Name the subjects who have several records, and the columns in which those differ."""
    names = subjects.unique()
    cases = [
        f"{name} (rows {first_few([str(row) for row in rows[(subjects == name).to_numpy()]])})"
        for name in names[:SHOWN]
    ]
    # What tells the records apart is seldom among the columns that the spec uses.
    whole = read_table(content, replace(request, all_columns=True, notes=[]))
    positions = np.flatnonzero(np.isin(whole.rows, rows))
    owners = pd.factorize(subjects)[0][np.isin(rows, whole.rows)]
    differing = [
        name
        for name, column in whole.columns.items()
        if pd.Series(column.take(positions).distinct()[1]).groupby(owners).nunique().max() > 1
    ]
    advice = (
        f"They differ in {quoted_list(differing, 20)}. Choose one record for each subject with "
        f"{request.option('where')}."
        if differing
        else "They are identical; delete the copies."
    )
    return (
        f"{request.file}: more than one record for {counted(len(names), 'subject')}: "
        f"{first_few(cases, len(names))}. {advice}"
    )
