"""One file of a source: its rows chosen by `where`, one for each subject, converted."""

from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa

from regfrt.data.checks.faults import Faults, Origin
from regfrt.data.formats import Content, read_table
from regfrt.data.formats.table import Column, Request, Table
from regfrt.data.prepared import FlowStep, Label
from regfrt.data.reading.census import Census
from regfrt.data.reading.derived_records import DTYPE, caution_imputed, note_measured_left_out
from regfrt.data.reading.labels import companions, file_label, sole_visit, visit_key, visit_labels
from regfrt.data.reading.roles import Role
from regfrt.data.reading.rows import (
    Sieve,
    Sifting,
    describe_repeats,
    differing_columns,
    joining,
    notation_of,
    refuse_look_alikes,
    refuse_split_subjects,
)
from regfrt.data.values.cells import is_missing
from regfrt.data.values.clock import dated_times, holds_dates, readable
from regfrt.data.values.conversion import Converter
from regfrt.data.values.identifiers import natural_order, read_identifiers
from regfrt.data.values.numbers import Notation
from regfrt.data.wording import SHOWN, choices, first_few, quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec.adam import ANALYSED, ANALYSIS_FLAG, PARAMETER
from regfrt.spec.column_names import names_subjects
from regfrt.spec.sources import Data, DataFile, Join, Source
from regfrt.spec.values import fold, split_visit
from regfrt.support.arrays import Flags, Floats, Positions
from regfrt.support.text import counted

_CDISC_SUBJECT = "USUBJID"


@dataclass
class Records:
    """The converted rows of one file, in natural order of their subjects.

    A subject has several rows only until they are summarised, or spread over the visits.
    """

    subjects: pd.Series
    rows: Positions
    rows_left: list[int]
    """The number of rows as read, and after each of the `filter_steps`."""
    columns: dict[str, Floats | pd.Categorical]
    origins: dict[str, Origin]
    labels: dict[str, Label]
    sifting: Sifting | None = None
    times: Floats | None = None
    """The time of each record, in a join that is summarised over time."""
    flow: list[FlowStep] = field(default_factory=list)
    """The flow counted in subjects, for a main file with several rows for a subject."""

    def take(self, name: str, others: "Records", column: str, places: Positions) -> None:
        """Set the column `name` to the values of `others`' `column` at `places`; -1 is missing."""
        values, origin = others.columns[column], others.origins[column]
        if isinstance(values, pd.Categorical):
            values = values.set_categories(values.categories.union([""]))
            self.columns[name] = values.take(places, allow_fill=True, fill_value="")
        else:
            self.columns[name] = np.append(values, np.nan)[places]
        rows = np.append(others.rows if origin.rows is None else origin.rows, 0)[places]
        self.origins[name] = replace(origin, column=origin.column + name[len(column) :], rows=rows)


@dataclass
class FileReader:
    """The reader of one file of a source.

    Faults that leave the rest readable go to `faults`, and the others are raised.
    """

    content: Content
    file: DataFile
    name: str
    """The name of the file's source."""
    request: Request
    faults: Faults
    data: Data
    census: Census | None = None
    """The count of subjects in a main file with a `where`, once the file is read."""
    _donors: dict[str, pd.Series] = field(default_factory=dict)

    @property
    def source(self) -> Source:
        return self.data.sources()[self.name]

    def read(self, roles: dict[str, Role], main: Records | None = None) -> Records:
        """Read the columns in `roles`; of a joined file, only for the subjects in `main`."""
        clock = self.file.time_column if isinstance(self.file, Join) else None
        subject = self.stored(self.data.subject)
        if main is not None and all(
            roles[name].intercurrent for name in roles.keys() - {self.file.visit}
        ):
            self.request = replace(self.request, may_be_empty=True)
        table = self._read_columns(self.data.subject, roles | ({clock: Role()} if clock else {}))
        if main is not None and self._summarised and len(table.rows):
            # Check the identifiers now, since the file's `where` may rightly leave nobody.
            everyone = read_identifiers(table.columns[subject], Request(""))
            joining(everyone, main.subjects, replace(self.request, notes=[]))
        rows_left, sifting = self._sift(table, subject, roles)
        if self.request.may_be_empty and not len(table.rows):
            chosen = " that `where` takes" if rows_left[0] else ""
            self.request.note(f"has no record{chosen}, so nobody is taken to have had the event")
        if self.data.identifiers is None:
            self._refuse_numbered_records(table)
        subjects = self._sort_by_subject(table, subject, main, roles)
        roles = {name: role for name, role in roles.items() if self.stored(name) in table.columns}
        records = Records(subjects, table.rows, rows_left, {}, {}, {}, sifting)
        records.flow = self.census.flow if self.census else []
        if main is None and not self.file.where and len(subjects) < rows_left[0]:
            records.flow = [FlowStep(self.name, "Subjects read", 0, len(subjects), rows_left[0])]
        notation = self._notation(table, roles)
        if clock:
            records.times = self._times(table, clock, roles)
        for name, role in roles.items():
            with self.faults.collecting():
                if label := file_label(table, self.stored(name), role, self.request):
                    rescaled = name in self.source.rescale
                    records.labels[name] = replace(label, unit=None) if rescaled else label
        if self.file.visit and self.file.visit not in self.source.recode:
            records.labels |= visit_labels(table, self.stored(self.file.visit))
        elif visit := sole_visit(table, self.request):
            records.labels |= dict.fromkeys(map(visit_key, roles), Label(visit))
        columns = {name: table.columns[self.stored(name)] for name in roles}
        types = table.columns.get(self.stored(DTYPE))
        table.columns.clear()  # Each column's text is freed as soon as it is converted.
        for name, role in roles.items():
            self._convert(name, columns.pop(name), role, notation, records)
            pa.default_memory_pool().release_unused()
        outcomes = [name for name in roles if not roles[name].baseline and name != self.file.visit]
        if types and outcomes:
            filled = [~is_missing(pd.Series(records.columns[name])) for name in outcomes]
            caution_imputed(types, np.any(filled, axis=0), self.file, self.request)
        return records

    @property
    def _summarised(self) -> bool:
        return isinstance(self.file, Join) and bool(self.file.tallies or self.file.summarize)

    def stored(self, name: str) -> str:
        """The file's name for a column of the spec."""
        if name == self.data.subject and self.data.identifiers == "":
            name = ""
        return next((old for old, new in self.file.rename.items() if new == name), name)

    def _sift(
        self, table: Table, subject: str, roles: dict[str, Role]
    ) -> tuple[list[int], Sifting | None]:
        """Keep the rows that `where` takes, and add one for each subject who stays without any."""
        count = len(table.rows)
        columns = {name: table.columns[self.stored(name)] for name in self.file.where}
        sieve = Sieve(self.file, self.source, self.request, self.data.subject, roles, table.rows)
        held, unknown, left = sieve.judge(columns, table.any_locale)
        if not held:
            return [count], None
        if DTYPE in held:
            note_measured_left_out(columns[DTYPE], held, self.file, self.request)
        # Where rows are numbered, only this column shows which are one subject's.
        named = table.columns.get(_CDISC_SUBJECT) if self.data.identifiers is None else None
        sifting = Sifting(
            self.request,
            read_identifiers(named or table.columns[subject], Request("")),
            table.columns.get(self.stored(self.data.arm.column)),
            {name: (columns[name], held[name]) for name in columns},
            unknown,
        )
        if self.file is self.source:
            self.census = Census(self.data, self.name, sifting)
        if self.census and self.census.unrecorded.any():
            baseline = [self.stored(name) for name, role in roles.items() if role.baseline]
            identifiers = [subject, *([_CDISC_SUBJECT] if named else [])]
            self._donors = self.census.fill(table, identifiers, baseline)
        elif left[-1] < count:
            table.keep(np.flatnonzero(sifting.kept))
        return [count, *left], sifting

    def _read_columns(self, subject: str, roles: dict[str, Role]) -> Table:
        needed = [subject, *self.file.where, *(name for name in roles if not roles[name].optional)]
        required = dict.fromkeys([*map(self.stored, needed), *self.file.rename])
        wanted = {*required, *map(self.stored, [*roles, DTYPE])}
        wanted |= {other for name in wanted for other in companions(name)}
        numbered = self.data.identifiers is None
        if numbered:
            wanted = wanted - {subject} | {_CDISC_SUBJECT}
        self.request = replace(self.request, wanted=wanted)
        table = read_table(self.content, self.request)
        if not table.columns:  # The wrong file or header: one fault says it all.
            raise DataError(self._no_column(list(required)[numbered], table))
        unread = {name.strip() for name in table.header if names_subjects(name)} - {*table.columns}
        if numbered and unread:  # They may show that the rows are not subjects.
            more = replace(self.request, wanted={*self.request.wanted, *unread}, notes=[])
            table = read_table(self.content, more)
        if numbered:
            table.columns[subject] = Column(numbers=np.arange(1, len(table.rows) + 1, dtype=float))
            self.request.note(
                "numbered the subjects by row. Identifiers order the random numbers, so sorting "
                "the file acts as another seed"
            )
        if self._lacks_analysis_flags(table):
            where = {name: wanted for name, wanted in self.file.where.items() if name != ANALYSED}
            self.file = self.file.model_copy(update={"where": where})
            del required[ANALYSED]
            self.request.note(f"has no analysis flag, so no record is left out by {ANALYSED}")
        absent = [name for name in required if name not in table.columns]
        for name in absent:
            self.faults.add(self._no_column(name, table))
        for name in map(self.stored, [subject, *self.file.where]):
            if name in absent:  # Without it, no row can be chosen or checked.
                raise DataError(self._no_column(name, table))
        return table

    def _lacks_analysis_flags(self, table: Table) -> bool:
        """Whether a join asks for a parameter's records with ANL01FL, in a file without such flags.

        ADaM needs the flag only where a subject has several records, and those are still refused.
        """
        where = self.file.where if isinstance(self.file, Join) and not self._summarised else {}
        asked = where.get(ANALYSED) == "Y" and PARAMETER in where
        flags = (ANALYSIS_FLAG.fullmatch(name.strip().upper()) for name in table.header)
        return asked and self.stored(ANALYSED) == ANALYSED and not any(flags)

    def _refuse_numbered_records(self, table: Table) -> None:
        """Refuse to number the subjects by row if a column of identifiers shows that they repeat.

        Ten repeated identifiers that each keep to one arm are not numbers that begin again at each
        site.
        """
        if named := table.columns.get(_CDISC_SUBJECT):
            codes = named.distinct()[1]
            if len(np.unique(codes)) < len(codes):
                raise self.request.refusal(
                    f"{_CDISC_SUBJECT} repeats, so the file's rows are not subjects and cannot be "
                    f"numbered. Set `data.subject` to {_CDISC_SUBJECT}."
                )
        arm = table.columns.get(self.stored(self.data.arm.column))
        for name in filter(names_subjects, table.columns):
            subjects = read_identifiers(table.columns[name], Request(""))
            repeats = (subjects.duplicated(keep=False) & (subjects != "")).to_numpy()
            if arm is None or subjects[repeats].nunique() < 10:
                continue
            arms = pd.Series(arm.distinct()[1][repeats]).groupby(subjects[repeats].to_numpy())
            if arms.nunique().max() == 1:
                raise self.request.refusal(
                    f"{quoted(name)} has {subjects.nunique():,} values in {len(subjects):,} rows, "
                    "so the rows are not subjects. Name that column in `data.subject`, and the "
                    f"column of visits in {self.request.option('visit')}."
                )

    def _no_column(self, name: str, table: Table) -> str:
        identifiers = name == self.stored(self.data.subject) and not isinstance(self.file, Join)
        return (
            f"{self.request.file}: has no column {quoted(name)}; {choices(name, table.header)} If "
            f"the file has another name for it, map that in {self.request.option('rename')}."
            + (" Without identifiers, set `data.subject` to null." if identifiers else "")
        )

    def _sort_by_subject(
        self, table: Table, subject: str, main: Records | None, roles: dict[str, Role]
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
        if main is not None:
            kept = kept & self._joining(subjects, main)
        if not (self._summarised or self.request.may_be_empty or kept.any()):
            raise self.request.refusal(
                f"no row holds a subject in column {quoted(subject)}. Check `data.subject`."
            )
        if not (self._summarised or self.file.visit):
            kept = self._one_row_each(table, subjects, kept, roles)
        positions = np.flatnonzero(kept)
        positions = positions[natural_order(subjects.iloc[positions].tolist())]
        table.keep(positions)
        return subjects.iloc[positions].reset_index(drop=True)

    def _joining(self, subjects: pd.Series, main: Records) -> Flags:
        needed = bool(len(subjects)) and not self._summarised
        joins = joining(subjects, main.subjects, self.request, needed)
        strangers = subjects[~joins]
        if main.sifting:  # Whom the main file itself tells apart is somebody else.
            strangers = strangers[~strangers.isin(main.sifting.subjects)]
        several = self._summarised or self.file.visit
        exposed = main.subjects if several else main.subjects[~main.subjects.isin(subjects)]
        refuse_look_alikes(strangers, exposed, self.request)
        return joins

    def _times(self, table: Table, clock: str, roles: dict[str, Role]) -> Floats:
        if (column := table.columns.get(self.stored(clock))) is None:
            over = self.request.option("over")
            raise self.request.refusal(
                f"has no column {quoted(clock)} to order the records. Name the column of the "
                f"records' times in {over}."
            )
        recode = self.source.recode.get(clock, {})
        converter = Converter(self.stored(clock), self.request, self.file.missing_values, recode)
        join = cast(Join, self.file)
        if holds_dates(column, join):
            return dated_times(column, table.rows, converter, join)
        notation = self._notation(table, roles | {clock: Role(numeric=True)})
        times = converter.to_numbers(column, notation, self.source.rescale.get(clock))
        return readable(times, table.rows, converter)

    def _one_row_each(
        self, table: Table, subjects: pd.Series, kept: Flags, roles: dict[str, Role]
    ) -> Flags:
        first = np.asarray(kept & ~subjects.duplicated().to_numpy())
        if not (twice := kept & subjects.duplicated(keep=False).to_numpy()).any():
            return first
        columns = filter(None, (table.columns.get(self.stored(name)) for name in roles))
        codes = pd.DataFrame(dict(enumerate(column.distinct()[1] for column in columns)))
        agree = codes.assign(subject=subjects)[twice].drop_duplicates()["subject"].is_unique
        # A long file that lacks its `visit` agrees only because its outcomes were not found.
        unread = any(
            split_visit(name)[1] for name in roles if self.stored(name) not in table.columns
        )
        agree = agree and not (unread or self._agree_by_accident(table, twice, roles))
        if agree and isinstance(self.file, Join):
            self.request.note("joined one of a subject's records where they agree")
            return first
        rows = table.rows[twice]
        differing = differing_columns(subjects[twice], rows, self.content, self.request)
        if not (agree and differing):
            self.faults.add(describe_repeats(subjects[twice], rows, differing, self.request))
            return first
        no_visits = np.zeros(kept.sum(), np.intp)
        refuse_split_subjects(subjects[kept], no_visits, codes[kept], self.request)
        names = subjects[twice].unique().tolist()
        self.request.note(
            f"read several records as one for {counted(len(names), 'subject')} "
            f"({first_few(names)}). They agree in the columns used, and differ in "
            f"{quoted_list(differing, 20)}"
        )
        return first

    def _agree_by_accident(self, table: Table, rows: Flags, roles: dict[str, Role]) -> bool:
        """Whether the repeated records hold numbers that belong to each record, even if equal.

        Joined measurements that agree would rather show a `where` that mixes parameters. In a main
        file, an outcome of 1 on every record would rather count the episodes.
        """
        if isinstance(self.file, Join):
            return any(role.numeric for role in roles.values())
        outcomes = [name for name, role in roles.items() if role.numeric and not role.baseline]
        columns = filter(None, (table.columns.get(self.stored(name)) for name in outcomes))
        cells = (column.take(np.flatnonzero(rows)).distinct()[0] for column in columns)
        return any(set(map(fold, texts)) == {"1"} for texts in cells)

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
        rows = records.rows
        if stored in self._donors:
            own = pd.Series(rows)
            rows = own.map(self._donors[stored]).fillna(own).to_numpy(np.intp)
        origin = Origin(self.request.file, self.request.key, stored, rows, unit=column.unit)
        if role.numeric:
            numbers = converter.to_numbers(column, notation, self.source.rescale.get(name))
            records.columns[name] = numbers
            if len(bad := np.flatnonzero(np.isinf(numbers))):
                texts, codes = column.take(bad).distinct()
                cells = np.array([text.strip() for text in texts], dtype=object)[codes]
                origin = replace(origin, unreadable=pd.Series(cells, index=rows[bad]))
        else:
            records.columns[name] = converter.to_text(column, role)
        records.origins[name] = origin
