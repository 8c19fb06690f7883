"""The subjects that a source's `where` leaves, in a file with several records for each.

An entry such as an analysis flag keeps or drops subjects whole. One such as a visit or a parameter
chooses among a subject's records, and whoever has no such record was randomized all the same.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from regfrt.data.formats.table import Column, Request, Table
from regfrt.data.prepared import FlowStep
from regfrt.data.reading.roles import Role
from regfrt.data.reading.rows import Sifting
from regfrt.data.values.cells import level_codes
from regfrt.data.values.conversion import Converter
from regfrt.data.values.identifiers import misspelt, natural_order
from regfrt.data.values.numbers import NOT_AVAILABLE, SAS_MISSING
from regfrt.data.wording import SHOWN, first_few
from regfrt.spec.filters import Condition, filter_in_words, filter_steps
from regfrt.spec.sources import TRIAL, Data
from regfrt.spec.values import fold
from regfrt.support.arrays import Flags, Positions
from regfrt.support.text import counted

_NAMES_A_STUDY = re.compile(r"study|source|cohort|trial|rct|origin|data_?(set|id)|extern|registr")
_NAMES_A_TIME = re.compile(r"visit|day|week|month|time")
_BLANK = re.compile(f"|{SAS_MISSING}|{NOT_AVAILABLE}")


def arms_in_file(data: Data, source: str, sifting: Sifting) -> Positions:
    """The arm of each row of a file: 0 control, 1 treated, more for other arms, and -1 for none."""
    if sifting.arm is None:
        return np.full(len(sifting.subjects), -1)
    arm, recode = data.arm, data.sources()[source].recode
    converter = Converter("", Request(""), recode=recode.get(arm.column, {}))
    texts = converter.to_text(sifting.arm, Role(values=arm.values()))
    return level_codes(pd.Series(texts), [arm.control, arm.treated, *arm.other])


def picks_the_study(data: Data, source: str, name: str, holds: Flags, arms: Positions) -> bool:
    """Whether an entry of `where` may separate a source from other studies in the same file."""
    own = data.sources()[source].where[name]
    if (isinstance(own, Condition) and own.limits) or _NAMES_A_TIME.search(fold(name)):
        return False
    if any(other.where.get(name, own) != own for other in data.sources().values()):
        return True
    dropped = arms[~holds]
    a_registry = not (dropped == 1).any() and (dropped == 0).sum() > holds.sum()
    return bool(a_registry) or _names_a_study(name)


class Census:
    """The subject flow of a main file, and the trial's subjects who stay without a record."""

    def __init__(self, data: Data, source: str, sifting: Sifting) -> None:
        self._source, self._sifting, self._request = source, sifting, sifting.request
        self._where = data.sources()[source].where
        self._holds = {name: holds for name, (_, holds) in sorted(sifting.conditions.items())}
        self._named = (sifting.subjects != "").to_numpy()
        self._who = pd.factorize(sifting.subjects)[0]
        self.flow: list[FlowStep] = []
        """The steps of the subject flow; empty if every row is a subject."""
        self.unrecorded = np.zeros(len(self._who), dtype=bool)
        """The rows of the subjects who stay in the trial although `where` takes none of them."""
        self.reading = ""
        """The note on the subjects who stay without a record; empty if there are none."""
        if self._repeats(self._named):
            self._arms = arms_in_file(data, source, sifting)
            self._part_studies(data)
        if self._repeats(self._named):
            self._count()

    def _part_studies(self, data: Data) -> None:
        """Tell apart different people to whom two studies in one file give the same identifier."""
        for name, holds in self._holds.items():
            if picks_the_study(data, self._source, name, holds, self._arms) and (
                (self._sifting.arm is None and _names_a_study(name))
                or self._varies(self._arms + 1, self._meeting(self._holds.keys() - {name})).any()
            ):
                study = _codes(self._sifting.conditions[name][0]) + 1
                self._who = pd.factorize(self._who * (study.max() + 1) + study)[0]

    def _count(self) -> None:
        splitting = [name for name, holds in self._holds.items() if self._split(holds).any()]
        last = [name for name in splitting if self._judges_the_record(name)]
        whole = [name for name in self._holds if name not in last and self._of_subjects(name)]
        choosing = [name for name in splitting if name not in last]
        self._step("Subjects read", self._named)
        rows = self._apply(whole, self._named)
        doubted = self._named
        for name in whole:
            if not self._split(self._holds[name], name).any():
                doubted = doubted & self._all_rows(self._holds[name])
        if choosing:
            rows = self._choose(choosing, rows, self._all_rows(self._meeting(last)))
        rows = self._apply(last, rows, widen=False)
        if self._source == TRIAL:
            self._caution(doubted & ~self._all_rows(rows) & ~self.unrecorded, splitting)

    def _of_subjects(self, name: str) -> bool:
        """Whether an entry of `where` drops whole subjects: it names a study, or splits few."""
        holds = self._holds[name]
        failing = self._size(self._named & ~self._all_rows(holds))
        return _names_a_study(name) or bool(10 * self._split(holds, name).sum() <= failing)

    def _judges_the_record(self, name: str) -> bool:
        """Whether failing an entry of `where` may mean more than that a record is absent.

        A range on the one record that the other entries choose may be a limit of eligibility, and
        an entry across which the arm changes may part the periods of a trial, or different people.
        """
        others = self._meeting(self._holds.keys() - {name})
        ranged = isinstance(self._where[name], Condition) and not self._repeats(others)
        return bool(ranged or self._varies(self._arms, others).any())

    def _apply(self, names: list[str], rows: Flags, widen: bool = True) -> Flags:
        where = {name: self._where[name] for name in names}
        for label, columns, only_missing in filter_steps(where):
            for name in columns:
                passes = ~self._sifting.unknown[name] if only_missing else self._holds[name]
                rows = rows & (self._all_rows(passes) if widen else passes)
            self._step(label, rows)
        return rows

    def _choose(self, names: list[str], rows: Flags, eligible: Flags) -> Flags:
        chosen = rows & self._meeting(names)
        lost = rows & ~self._all_rows(chosen)
        words = filter_in_words({name: self._where[name] for name in names})
        if self._source == TRIAL and lost.any():
            arm_rows = self._steady_rows(self._arms) & (self._arms >= 0)
            self.unrecorded = lost & eligible & self._all_rows(arm_rows)
        label = f"No record where {words}"
        if staying := self._size(self.unrecorded):
            label = f"Records where {words} (kept without one: {counted(staying, 'subject')})"
            self._keep_unrecorded(chosen, words)
        elif lost.any() and self._source != TRIAL:
            self._request.note(
                f"left out {self._who_are(lost)} without a record where {words}. The others may "
                "fare differently from the source as a whole"
            )
        self._step(label, chosen)
        return chosen

    def _keep_unrecorded(self, chosen: Flags, words: str) -> None:
        subjects, request = self._sifting.subjects, self._request
        if pairs := misspelt(subjects[self.unrecorded], subjects[chosen]):
            raise request.refusal(
                f"the records of a subject seem to be under two identifiers: {pairs}. Write them "
                "alike or, if they are different people, leave out those who are not in the trial "
                f"with {request.option('where')}."
            )
        request.mend("subjects_without_record")
        self.reading = (
            f"no record where {words} for {self._who_are(self.unrecorded)} of the "
            f"{self._size(chosen | self.unrecorded):,} randomized. They stay, and lack the "
            f"outcomes of this file. To leave subjects out, use {request.option('exclude')}"
        )
        request.note(self.reading)

    def _caution(self, dropped: Flags, splitting: list[str]) -> None:
        if self._sifting.arm is not None:
            dropped = dropped & (self._arms >= 0)
        if dropped.any():
            words = filter_in_words({name: self._where[name] for name in splitting})
            text = (
                f"{self._request.file}: {self._request.option('where')} drops "
                f"{self._who_are(dropped)} without a record where {words}. If they were "
                "randomized, the analysis leaves them out unseen by the rule for missing outcomes. "
                "Take the subjects from a file with one row for each, and `join` this one; leave "
                "out the ineligible with `exclude`."
            )
            self._request.cautions.append(("filter_drops_subjects", text))

    def fill(
        self, table: Table, identifiers: list[str], baseline: list[str]
    ) -> dict[str, pd.Series]:
        """Keep the chosen rows of the whole `table`, and add a row for each subject without one.

        The new row has the subject's `baseline` values, as far as the other records show them.
        Returns for each column the row that gave the value, or 0, by the number of the new row.
        """
        kept, first = np.flatnonzero(self._sifting.kept), self._first(self.unrecorded)
        staying = np.flatnonzero(first >= 0)
        numbers, taken = table.rows[first[staying]], {}
        for name, column in table.columns.items():
            donors = first[staying] if name in identifiers else np.full(len(staying), -1)
            if name in baseline:
                codes = self._arms if column is self._sifting.arm else _codes(column)
                steady = self._steady_rows(codes)
                filled, any_row = (
                    self._first(rows)[staying] for rows in (steady & (codes >= 0), steady)
                )
                donors = np.where(filled >= 0, filled, any_row)
            table.columns[name] = _taken(column, np.append(kept, donors))
            taken[name] = pd.Series(np.where(donors >= 0, table.rows[donors], 0), index=numbers)
        table.rows = np.append(table.rows[kept], numbers)
        return taken

    def _steady_rows(self, codes: Positions) -> Flags:
        """The rows that meet the filter entries on which a column depends, as BASE on PARAMCD."""
        needed = set(self._holds)
        for name in 2 * list(self._holds):  # One entry may hide the records that another lets in.
            before, after = self._meeting(needed), self._meeting(needed - {name})
            shown = (after & ~before & self._all_rows(before)).any()
            if shown and not self._varies(codes, after).any():
                needed.discard(name)
        return self._meeting(needed)

    def _step(self, label: str, rows: Flags) -> None:
        left = self._size(rows | self.unrecorded)
        removed = self.flow[-1].remaining - left if self.flow else 0
        self.flow.append(FlowStep(self._source, label, removed, left, int(rows.sum())))

    def _meeting(self, names: Iterable[str]) -> Flags:
        return np.asarray(np.all([self._named, *(self._holds[name] for name in names)], axis=0))

    def _split(self, holds: Flags, column: str | None = None) -> Flags:
        """For each subject, whether some records meet an entry of `where` and some do not.

        Given its `column`, empty cells do not count against a flag that spells out its No.
        """
        rows = self._named
        if column is not None:
            filled = _codes(self._sifting.conditions[column][0]) >= 0
            if (filled & ~holds).any() and not (holds & ~filled).any():
                rows = rows & filled
        return self._varies(holds.astype(np.intp), rows)

    def _varies(self, codes: Positions, rows: Flags) -> Flags:
        """For each subject, whether `rows` hold more than one code besides -1."""
        rows = rows & (codes >= 0)
        differing = rows & (codes != codes[self._first(rows)[self._who]])
        return self._first(differing) >= 0

    def _first(self, rows: Flags) -> Positions:
        """The position of each subject's first row among `rows`, or -1."""
        first = np.full(self._who.max() + 1, -1)
        subjects, places = np.unique(self._who[rows], return_index=True)
        first[subjects] = np.flatnonzero(rows)[places]
        return first

    def _all_rows(self, rows: Flags) -> Flags:
        """Flag every row of the subjects who have a row among `rows`."""
        return np.isin(self._who, self._who[rows], kind="table")

    def _size(self, rows: Flags) -> int:
        return int(np.count_nonzero(np.bincount(self._who[rows])))

    def _repeats(self, rows: Flags) -> bool:
        return bool(self._size(rows) < rows.sum())

    def _who_are(self, rows: Flags) -> str:
        names = self._sifting.subjects[rows].unique().tolist()
        first = [names[place] for place in natural_order(names)[:SHOWN]]
        return f"{counted(self._size(rows), 'subject')} ({first_few(first, self._size(rows))})"


def _names_a_study(column: str) -> bool:
    return bool(_NAMES_A_STUDY.search(fold(column))) and not _NAMES_A_TIME.search(fold(column))


def _codes(column: Column) -> Positions:
    """Integer codes that are equal for cells that mean the same, and -1 for empty cells."""
    texts, places = column.distinct()
    values = [None if _BLANK.fullmatch(text.strip()) else fold(text) for text in texts]
    return np.asarray(pd.factorize(np.array(values, dtype=object))[0][places])


def _taken(column: Column, positions: Positions) -> Column:
    """The column's cells at `positions`; -1 gives an empty cell."""
    found, empty = column.take(np.maximum(positions, 0)), positions < 0
    return replace(
        found,
        text=None if found.text is None else pc.if_else(empty, "", found.text),
        numbers=None if found.numbers is None else np.where(empty, np.nan, found.numbers),
    )
