"""One file of a source: its rows chosen by `where`, one for each subject, converted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from regfrt.data.conversion import Converter
from regfrt.data.faults import Faults, Origin
from regfrt.data.formats import read_table
from regfrt.data.formats.table import Column, Request, Table
from regfrt.data.identifiers import natural_order, read_identifiers
from regfrt.data.labels import companions, file_label
from regfrt.data.numbers import Notation, find_notation
from regfrt.data.prepared import Label
from regfrt.data.roles import Role
from regfrt.data.rows import Sifting, apply_where, describe_repeats, joining
from regfrt.data.wording import SHOWN, choices, first_few, quoted
from regfrt.errors import DataError
from regfrt.spec.sources import DataFile, Source
from regfrt.support.arrays import Floats, Positions
from regfrt.support.text import counted


@dataclass
class Records:
    """Rows in natural order of their subjects."""

    subjects: pd.Series
    rows: Positions
    rows_read: int
    columns: dict[str, Floats | pd.Categorical]
    origins: dict[str, Origin]
    labels: dict[str, Label]
    sifting: Sifting | None = None


@dataclass
class FileReader:
    """Faults that leave the rest readable go to `faults`; the others are raised."""

    content: bytes | pd.DataFrame
    file: DataFile
    source: Source
    request: Request
    faults: Faults
    arm: str | None = None
    """For a file of the trial: the arm's column, against which its `where` will be checked."""

    def read(self, subject: str, roles: dict[str, Role], among: pd.Series | None = None) -> Records:
        """The columns in `roles`; for a joined file, only of the subjects `among` the source's."""
        table = self._read_columns(subject, roles)
        rows_read = len(table.rows)
        sifting = self._sift(table, self.stored(subject))
        subjects = self._one_row_each(table, self.stored(subject), among)
        roles = {name: role for name, role in roles.items() if self.stored(name) in table.columns}
        records = Records(subjects, table.rows, rows_read, {}, {}, {}, sifting)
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

    def _sift(self, table: Table, subject: str) -> Sifting | None:
        where = {self.stored(name): values for name, values in self.file.where.items()}
        whole = dict(table.columns) if where and self.arm is not None else {}
        held = apply_where(table, where, subject, self.request)
        if not whole:
            return None
        conditions = {
            name: (whole[self.stored(name)], held[self.stored(name)]) for name in self.file.where
        }
        subjects = read_identifiers(whole[subject], Request(""))
        return Sifting(self.request, subjects, whole.get(self.stored(str(self.arm))), conditions)

    def _read_columns(self, subject: str, roles: dict[str, Role]) -> Table:
        needed = [subject, *self.file.where, *(name for name in roles if not roles[name].optional)]
        required = dict.fromkeys([*map(self.stored, needed), *self.file.rename])
        wanted = {*required, *map(self.stored, roles)}
        wanted |= {other for name in wanted for other in companions(name)}
        self.request = replace(self.request, wanted=wanted)
        table = read_table(self.content, self.request)
        if not table.columns:  # The wrong file or header: one fault says it all.
            raise DataError(self._no_column(self.stored(subject), table))
        absent = [name for name in required if name not in table.columns]
        for name in absent:
            self.faults.add(self._no_column(name, table))
        for name in map(self.stored, [subject, *self.file.where]):
            if name in absent:  # Without it, no row can be chosen or checked.
                raise DataError(self._no_column(name, table))
        return table

    def _no_column(self, name: str, table: Table) -> str:
        return (
            f"{self.request.file}: has no column {quoted(name)}; {choices(name, table.header)} "
            f"If it has another name there, say so in {self.request.option('rename')}."
        )

    def _one_row_each(self, table: Table, subject: str, among: pd.Series | None) -> pd.Series:
        subjects = read_identifiers(table.columns[subject], self.request)
        kept = (subjects != "").to_numpy()
        if not kept.all():
            rows = table.rows[~kept]
            numbers = first_few(list(map(str, rows[:SHOWN])), len(rows))
            self.faults.add(
                f"{self.request.file}, column {quoted(subject)}: no identifier in "
                f"{counted(len(rows), 'row')}: {numbers}. "
                "Fill it in, or delete rows that are not subjects."
            )
        if among is not None:
            kept = kept & joining(subjects, among, self.request)
        if not kept.any():
            raise self.request.refusal(f"no row holds a subject in column {quoted(subject)}.")
        if (twice := kept & subjects.duplicated(keep=False).to_numpy()).any():
            self.faults.add(
                describe_repeats(subjects[twice], table.rows[twice], self.content, self.request)
            )
        positions = np.flatnonzero(kept & ~subjects.duplicated().to_numpy())
        positions = positions[natural_order(subjects.iloc[positions].tolist())]
        table.keep(positions)
        return subjects.iloc[positions].reset_index(drop=True)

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
