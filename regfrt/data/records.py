"""One file of a source: its rows chosen by `where`, one for each subject, converted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from regfrt.data.conversion import Converter, find_reading, readings
from regfrt.data.faults import Faults, Origin
from regfrt.data.formats import read_table
from regfrt.data.formats.table import Column, Request, Table
from regfrt.data.identifiers import natural_order, read_identifiers
from regfrt.data.labels import companions, file_label
from regfrt.data.numbers import Notation, find_notation
from regfrt.data.prepared import Label
from regfrt.data.roles import Role
from regfrt.data.wording import SHOWN, choices, counted, listed, quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec.base import Value
from regfrt.spec.sources import DataFile, Source, as_list
from regfrt.spec.values import Vocabulary, spell


@dataclass
class Records:
    """Rows in natural order of their subjects."""

    subjects: pd.Series
    rows: NDArray[np.intp]
    rows_read: int
    columns: dict[str, NDArray[np.float64] | pd.Categorical]
    origins: dict[str, Origin]
    labels: dict[str, Label]


@dataclass
class FileReader:
    """Faults that leave the rest readable go to `faults`; the others are raised."""

    content: bytes | pd.DataFrame
    file: DataFile
    source: Source
    request: Request
    faults: Faults

    def read(self, subject: str, roles: dict[str, Role], among: pd.Series | None = None) -> Records:
        """The columns in `roles`; for a joined file, only of the subjects `among` the source's."""
        table = self._read_columns(subject, roles)
        rows_read = len(table.rows)
        self._apply_where(table, subject)
        subjects = self._one_row_each(table, subject, among)
        roles = {name: role for name, role in roles.items() if self.stored(name) in table.columns}
        records = Records(subjects, table.rows, rows_read, {}, {}, {})
        notation = self._notation(table, roles)
        for name, role in roles.items():
            with self.faults.collecting():
                if label := file_label(table, self.stored(name), role, self.request):
                    rescaled = name in self.source.rescale
                    records.labels[name] = replace(label, unit=None) if rescaled else label
        columns = {name: table.columns[self.stored(name)] for name in roles}
        table.columns.clear()  # Each column's text is freed as soon as it is converted.
        for name, role in roles.items():
            self._convert(name, columns.pop(name), role, notation, records)
            pa.default_memory_pool().release_unused()
        return records

    def stored(self, name: str) -> str:
        """The file's name for a column of the spec."""
        return next((old for old, new in self.file.rename.items() if new == name), name)

    def _read_columns(self, subject: str, roles: dict[str, Role]) -> Table:
        needed = [subject, *self.file.where, *(name for name in roles if not roles[name].optional)]
        required = dict.fromkeys([*map(self.stored, needed), *self.file.rename])
        wanted = {*required, *map(self.stored, roles)}
        wanted |= {other for name in wanted for other in companions(name)}
        table = read_table(self.content, replace(self.request, wanted=wanted))
        if self.stored(subject) not in table.columns:
            absent = self.stored(subject)
        else:
            absent = next(
                (c for c in map(self.stored, self.file.where) if c not in table.columns), ""
            )
        for name in required:
            if name not in table.columns and name != absent and table.columns:
                self.faults.add(self._no_column(name, table))
        if absent:
            raise DataError(self._no_column(absent, table))
        return table

    def _no_column(self, name: str, table: Table) -> str:
        return (
            f"{self.request.file}: has no column {quoted(name)}; {choices(name, table.header)} "
            f"If it has another name there, say so in {self.request.option('rename')}."
        )

    def _apply_where(self, table: Table, subject: str) -> None:
        chosen = np.ones(len(table.rows), dtype=bool)
        for name, values in sorted(self.file.where.items()):
            column = table.columns[self.stored(name)]
            if name == subject:
                identifiers = read_identifiers(column, self.request)
                holds = identifiers.isin([spell(value) for value in as_list(values)]).to_numpy()
            else:
                holds = self._holds(name, column, as_list(values))
            if not (chosen & holds).any():
                present = {
                    text.strip() for text in column.take(np.flatnonzero(chosen)).distinct()[0]
                }
                raise self.request.refusal(
                    f"no row is left by {self.request.option('where')}: it asks for "
                    f"{quoted_list(map(spell, as_list(values)))} in column {quoted(name)}, and the "
                    f"rows hold {quoted_list(sorted(present), 12)}."
                )
            chosen &= holds
        if not chosen.all():
            table.keep(np.flatnonzero(chosen))

    def _holds(self, name: str, column: Column, values: list[Value]) -> NDArray[np.bool_]:
        stored, codes = column.distinct()
        vocabulary = Vocabulary(values)
        found = [find_reading(vocabulary, readings(text.strip(), column)) for text in stored]
        pairs = zip(stored, found, strict=True)
        if loose := sorted({text for text, value in pairs if value not in (None, text)}):
            self.request.note(f"in column {quoted(name)}, `where` also took {quoted_list(loose)}")
        return np.array([value is not None for value in found])[codes]

    def _one_row_each(self, table: Table, subject: str, among: pd.Series | None) -> pd.Series:
        subjects = read_identifiers(table.columns[self.stored(subject)], self.request)
        named = (subjects != "").to_numpy()
        if not named.all():
            rows = table.rows[~named]
            self.faults.add(
                f"{self.request.file}, column {quoted(self.stored(subject))}: no identifier in "
                f"{counted(len(rows), 'row')}: {listed(list(map(str, rows[:SHOWN])), len(rows))}. "
                "Fill it in, or delete rows that are not subjects."
            )
        kept = named if among is None else named & self._joining(subjects, among)
        if not kept.any():
            raise self.request.refusal(f"no row holds a subject in column {quoted(subject)}.")
        repeated = kept & subjects.duplicated(keep=False).to_numpy()
        if repeated.any():
            self._report_repeats(subjects[repeated], table.rows[repeated])
        positions = np.flatnonzero(kept & ~subjects.duplicated().to_numpy())
        positions = positions[natural_order(subjects.iloc[positions].tolist())]
        table.keep(positions)
        return subjects.iloc[positions].reset_index(drop=True)

    def _joining(self, subjects: pd.Series, among: pd.Series) -> NDArray[np.bool_]:
        joins = pd.Index(among).get_indexer(subjects) >= 0
        if not joins.any():
            raise self.request.refusal(
                f"has none of its source's subjects: its identifiers look like "
                f"{quoted(subjects.iloc[0])}, and the source's like {quoted(among.iloc[0])}. "
                f"Check {self.request.option('where')} and the column of identifiers."
            )
        if unused := int((~joins).sum()):
            self.request.note(
                f"did not join {counted(unused, 'record')} of subjects outside the source "
                f"({self.request.key})"
            )
        return joins

    def _report_repeats(self, subjects: pd.Series, rows: NDArray[np.intp]) -> None:
        names = subjects.unique()
        cases = [
            f"{name} (rows {listed([str(row) for row in rows[(subjects == name).to_numpy()]])})"
            for name in names[:SHOWN]
        ]
        # What tells the records apart is seldom among the columns that the spec uses.
        whole = read_table(self.content, replace(self.request, wanted=None, notes=[]))
        positions = np.flatnonzero(np.isin(whole.rows, rows))
        owners = subjects.to_numpy()[np.isin(rows, whole.rows)]
        differing = [
            name
            for name, column in whole.columns.items()
            if pd.Series(column.take(positions).distinct()[1]).groupby(owners).nunique().max() > 1
        ]
        advice = (
            f"They differ in {quoted_list(differing, 20)}. Choose one record for each subject "
            f"with {self.request.option('where')}."
            if differing
            else "They are identical; delete the copies."
        )
        self.faults.add(
            f"{self.request.file}: more than one record for {counted(len(names), 'subject')}: "
            f"{listed(cases, len(names))}. {advice}"
        )

    def _notation(self, table: Table, roles: dict[str, Role]) -> Notation:
        if self.file.decimal:
            return Notation(self.file.decimal, groups=True)
        columns = [table.columns[self.stored(name)] for name in roles if roles[name].numeric]
        texts = [column.text for column in columns if column.text is not None]
        notation = find_notation(texts, table.any_locale)
        if notation.decimal == ",":
            self.request.note("read numbers with a decimal comma")
        if notation.groups:
            self.request.note("read numbers with a mark between thousands")
        return notation

    def _convert(
        self, name: str, column: Column, role: Role, notation: Notation, records: Records
    ) -> None:
        stored = self.stored(name)
        recode = self.source.recode.get(name, {})
        converter = Converter(stored, self.request, self.file.missing_values, recode)
        origin = Origin(self.request.file, self.request.key, stored, records.rows)
        if role.numeric:
            numbers = converter.to_numbers(column, notation, self.source.rescale.get(name))
            records.columns[name] = numbers
            if len(bad := np.flatnonzero(np.isinf(numbers))):
                texts, codes = column.take(bad).distinct()
                cells = np.array([text.strip() for text in texts], dtype=object)[codes]
                origin = replace(origin, unreadable=pd.Series(cells, index=records.rows[bad]))
        else:
            records.columns[name] = converter.to_text(column, role)
        records.origins[name] = origin
