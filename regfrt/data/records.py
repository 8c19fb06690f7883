"""One file of a source: its rows chosen by `where`, one for each subject, converted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from regfrt.data.conversion import Converter
from regfrt.data.faults import Faults, Origin
from regfrt.data.formats import Content, read_table
from regfrt.data.formats.table import Column, Request, Table
from regfrt.data.identifiers import natural_order, read_identifiers
from regfrt.data.labels import companions, file_label
from regfrt.data.numbers import Notation
from regfrt.data.prepared import Label
from regfrt.data.roles import Role
from regfrt.data.rows import Sieve, Sifting, describe_repeats, joining, notation_of
from regfrt.data.wording import SHOWN, choices, first_few, quoted
from regfrt.errors import DataError
from regfrt.spec.sources import Data, DataFile, Join, Source
from regfrt.support.arrays import Flags, Floats, Positions
from regfrt.support.text import counted

_CDISC_SUBJECT = "USUBJID"


@dataclass
class Records:
    """Rows in natural order of their subjects; several for one only until they are summarised."""

    subjects: pd.Series
    rows: Positions
    rows_left: list[int]
    """As read, and after each of the `filter_steps`."""
    columns: dict[str, Floats | pd.Categorical]
    origins: dict[str, Origin]
    labels: dict[str, Label]
    sifting: Sifting | None = None


@dataclass
class FileReader:
    """Faults that leave the rest readable go to `faults`; the others are raised."""

    content: Content
    file: DataFile
    source: Source
    request: Request
    faults: Faults
    data: Data

    def read(self, roles: dict[str, Role], among: pd.Series | None = None) -> Records:
        """The columns in `roles`; for a joined file, only of the subjects `among` the source's."""
        subject = self.stored(self.data.subject)
        table = self._read_columns(self.data.subject, roles)
        if among is not None and self._summarised:  # Its `where` may rightly leave nobody.
            joining(
                read_identifiers(table.columns[subject], Request("")),
                among,
                replace(self.request, notes=[]),
            )
        rows_left, sifting = self._sift(table, subject, roles)
        if self.data.identifiers is None and (named := table.columns.get(_CDISC_SUBJECT)):
            codes = named.distinct()[1]
            if len(np.unique(codes)) < len(codes):
                raise self.request.refusal(
                    f"{_CDISC_SUBJECT} repeats, so its rows are not subjects. Name it in "
                    "`data.subject`, in place of row numbers."
                )
        subjects = self._sort_by_subject(table, subject, among, roles)
        roles = {name: role for name, role in roles.items() if self.stored(name) in table.columns}
        records = Records(subjects, table.rows, rows_left, {}, {}, {}, sifting)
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

    @property
    def _summarised(self) -> bool:
        return isinstance(self.file, Join) and bool(self.file.any or self.file.summarize)

    def stored(self, name: str) -> str:
        """The file's name for a column of the spec."""
        if name == self.data.subject and self.data.identifiers == "":
            name = ""
        return next((old for old, new in self.file.rename.items() if new == name), name)

    def _sift(
        self, table: Table, subject: str, roles: dict[str, Role]
    ) -> tuple[list[int], Sifting | None]:
        """Keep the rows that `where` takes."""
        count, sifting = len(table.rows), None
        columns = {name: table.columns[self.stored(name)] for name in self.file.where}
        sieve = Sieve(self.file, self.source, self.request, self.data.subject, roles)
        held, left = sieve.judge(columns, count, table.any_locale)
        if held and self.source is self.data.trial:
            sifting = Sifting(
                self.request,
                read_identifiers(table.columns[subject], Request("")),
                table.columns.get(self.stored(self.data.arm.column)),
                {name: (columns[name], held[name]) for name in columns},
            )
        if held and left[-1] < count:
            table.keep(np.flatnonzero(np.all(list(held.values()), axis=0)))
        return [count, *left], sifting

    def _read_columns(self, subject: str, roles: dict[str, Role]) -> Table:
        needed = [subject, *self.file.where, *(name for name in roles if not roles[name].optional)]
        required = dict.fromkeys([*map(self.stored, needed), *self.file.rename])
        wanted = {*required, *map(self.stored, roles)}
        wanted |= {other for name in wanted for other in companions(name)}
        numbered = self.data.identifiers is None
        self.request = replace(
            self.request, wanted=wanted - {subject} | {_CDISC_SUBJECT} if numbered else wanted
        )
        table = read_table(self.content, self.request)
        if not table.columns:  # The wrong file or header: one fault says it all.
            raise DataError(self._no_column(list(required)[numbered], table))
        if numbered:
            table.columns[subject] = Column(numbers=np.arange(1, len(table.rows) + 1, dtype=float))
            self.request.note(
                "numbered the subjects by row. Identifiers order the random numbers, so sorting "
                "the file acts as another seed"
            )
        absent = [name for name in required if name not in table.columns]
        for name in absent:
            self.faults.add(self._no_column(name, table))
        for name in map(self.stored, [subject, *self.file.where]):
            if name in absent:  # Without it, no row can be chosen or checked.
                raise DataError(self._no_column(name, table))
        return table

    def _no_column(self, name: str, table: Table) -> str:
        identifiers = name == self.stored(self.data.subject) and not isinstance(self.file, Join)
        return (
            f"{self.request.file}: has no column {quoted(name)}; {choices(name, table.header)} "
            f"If it has another name there, say so in {self.request.option('rename')}."
            + (" Without identifiers, set `data.subject` to null." if identifiers else "")
        )

    def _sort_by_subject(
        self, table: Table, subject: str, among: pd.Series | None, roles: dict[str, Role]
    ) -> pd.Series:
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
            kept = kept & joining(subjects, among, self.request, needed=not self._summarised)
        if not self._summarised:
            kept = self._one_row_each(table, subjects, kept, subject, roles)
        positions = np.flatnonzero(kept)
        positions = positions[natural_order(subjects.iloc[positions].tolist())]
        table.keep(positions)
        return subjects.iloc[positions].reset_index(drop=True)

    def _one_row_each(
        self, table: Table, subjects: pd.Series, kept: Flags, subject: str, roles: dict[str, Role]
    ) -> Flags:
        if not kept.any():
            raise self.request.refusal(f"no row holds a subject in column {quoted(subject)}.")
        if (twice := kept & subjects.duplicated(keep=False).to_numpy()).any():
            if isinstance(self.file, Join) and self._same_codes(table, subjects, twice, roles):
                self.request.note("joined one of a subject's records where they agree")
            else:
                rows = table.rows[twice]
                self.faults.add(describe_repeats(subjects[twice], rows, self.content, self.request))
        return np.asarray(kept & ~subjects.duplicated().to_numpy())

    def _same_codes(
        self, table: Table, subjects: pd.Series, rows: Flags, roles: dict[str, Role]
    ) -> bool:
        """Whether repeated records supply only codes, and the same ones. Measurements that agree
        would rather show a `where` that mixes parameters."""
        columns = [table.columns.get(self.stored(name)) for name in roles]
        codes = {str(place): one.distinct()[1] for place, one in enumerate(columns) if one}
        records = pd.DataFrame({"subject": subjects, **codes})[rows].drop_duplicates()
        return records["subject"].is_unique and not any(role.numeric for role in roles.values())

    def _notation(self, table: Table, roles: dict[str, Role]) -> Notation:
        columns = [table.columns[self.stored(name)] for name in roles if roles[name].numeric]
        notation = notation_of(columns, self.file, table.any_locale)
        if self.file.decimal:
            return notation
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
        origin = Origin(self.request.file, self.request.key, stored, records.rows, unit=column.unit)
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
