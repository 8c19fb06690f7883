"""A file with a record for each subject and visit, turned into a row for each subject."""

from dataclasses import replace

import numpy as np
import pandas as pd

from regfrt.data.prepared import FlowStep
from regfrt.data.reading.labels import visit_key
from regfrt.data.reading.records import FileReader, Records
from regfrt.data.reading.roles import Role
from regfrt.data.reading.rows import differing_columns, refuse_split_subjects
from regfrt.data.values.cells import as_text, is_missing, level_codes
from regfrt.data.wording import SHOWN, first_few, quoted, quoted_list
from regfrt.spec.values import fold, is_number, split_visit
from regfrt.support.arrays import Flags, Positions
from regfrt.support.text import counted


def read_records(
    reader: FileReader, roles: dict[str, Role], main: Records | None = None
) -> Records:
    """Read a file as `FileReader.read` does, and give one with visits a row for each subject.

    A role such as `CHG[4]` then gets that visit's values, and any other role the value that all of
    a subject's records share.
    """
    if (clock := reader.file.visit) is None:
        return reader.read(roles, main)
    wanted = {name: split_visit(name) for name in roles}
    visits = list(dict.fromkeys(visit for _, visit in wanted.values() if visit))
    columns = {
        column: replace(roles[name], optional=False, baseline=False)
        for name, (column, visit) in wanted.items()
        if visit
    }
    varying = list(columns)
    columns |= {name: roles[name] for name, (_, visit) in wanted.items() if visit is None}
    long = reader.read(columns | {clock: Role(values=list(visits), na_is_missing=True)}, main)
    if clock not in long.columns:
        raise reader.request.refusal(
            f"has no column {quoted(clock)}. Name the column of visits in "
            f"{reader.request.option('visit')}."
        )
    found = _LongFile(reader, long, clock, visits)
    if main is None:
        found.refuse_respelt()
    found.refuse_other_visits(varying)
    found.refuse_repeats()
    first = found.places(np.ones(len(long.rows), bool))
    flow = long.flow
    if not flow and len(first) < len(long.rows):
        flow = [FlowStep(reader.name, "Subjects read", 0, len(first), len(long.rows))]
    wide = Records(
        long.subjects.iloc[first].reset_index(drop=True),
        *(long.rows[first], long.rows_left, {}, {}, {}, long.sifting),
        flow=flow,
    )
    for name, (column, visit) in wanted.items():
        if column in long.columns:
            rows = found.steady(column) if visit is None else found.codes == visits.index(visit)
            wide.take(name, long, column, found.places(rows))
            if column in long.labels:
                wide.labels[name] = long.labels[column]
            if visit and (label := long.labels.get(visit_key(fold(visit)))):
                wide.labels[visit_key(name)] = label
    return wide


class _LongFile:
    def __init__(self, reader: FileReader, records: Records, clock: str, visits: list[str]) -> None:
        self._reader, self._request, self._records = reader, reader.request, records
        self._clock, self._visits = clock, visits
        self._owners = pd.factorize(records.subjects)[0]
        self._texts = as_text(self._column(clock))
        self.codes = level_codes(self._column(clock), visits)
        """Each record's position among the visits, or -1."""

    def _column(self, name: str) -> pd.Series:
        return pd.Series(self._records.columns[name])

    def places(self, rows: Flags) -> Positions:
        """The position of each subject's first record among `rows`, or -1."""
        found, chosen = np.full(self._owners.max(initial=-1) + 1, -1), np.flatnonzero(rows)[::-1]
        found[self._owners[chosen]] = chosen
        return found

    def _cases(self, rows: Flags, details: list[str] | None = None) -> str:
        """List records for a message, as in `3 records: 1503 at visit 8 (row 5), ...`."""
        places = np.flatnonzero(rows)
        cases = [
            f"{self._records.subjects.iloc[place]} at {_named(self._texts[place])} "
            f"(row {self._records.rows[place]}{f': {details[place]}' if details else ''})"
            for place in places[:SHOWN]
        ]
        return f"{counted(len(places), 'record')}: {first_few(cases, len(places))}"

    def refuse_other_visits(self, varying: list[str]) -> None:
        """Add a fault for the records at visits that the spec does not list.

        A record with neither a visit nor a value only shows that the subject exists.
        """
        present = self._records.columns.keys() & varying
        read = [~is_missing(self._column(name)) for name in present]
        other = (self.codes < 0) & np.any([self._texts != "", *read], axis=0)
        if other.any() and self._visits:
            request = self._request
            self._reader.faults.add(
                f"{request.file}, column {quoted(self._reader.stored(self._clock))}: none of the "
                f"visits {quoted_list(self._visits, 12)} in {self._cases(other)}. Add the visit "
                "to the endpoint's `visits`, map it in `recode`, or leave its records out with "
                f"{request.option('where')}."
            )

    def refuse_repeats(self) -> None:
        pairs = pd.Series(self._owners * len(self._visits) + self.codes).where(self.codes >= 0)
        if not (twice := (pairs.duplicated(keep=False) & pairs.notna()).to_numpy()).any():
            return
        request, rows = self._request, self._records.rows[twice]
        differing = differing_columns(pairs[twice], rows, self._reader.content, request)
        advice = (
            f"They differ in {quoted_list(differing, 20)}. Choose one with "
            f"{request.option('where')}."
            if differing
            else "They are identical; delete the copies."
        )
        self._reader.faults.add(
            f"{request.file}: more than one record for a subject and visit, in "
            f"{self._cases(twice)}. {advice}"
        )

    def refuse_respelt(self) -> None:
        records = pd.DataFrame(self._records.columns)
        refuse_split_subjects(self._records.subjects, self.codes, records, self._request)

    def steady(self, name: str) -> Flags:
        """Flag the records that can give each subject's value of a column; a change is a fault."""
        column = self._column(name)
        filled = ~is_missing(column)
        unreadable = np.isinf(column.to_numpy()) if column.dtype == float else np.zeros_like(filled)
        codes, known = pd.factorize(column)[0], filled & ~unreadable
        changed = known & (codes != codes[self.places(known)[self._owners]])
        if changed.any():
            texts, earlier = as_text(column), self.places(known)[self._owners]
            details = [
                f"{quoted(new)} after {quoted(old)}"
                for new, old in zip(texts, texts[earlier], strict=True)
            ]
            self._reader.faults.add(
                f"{self._request.file}, column {quoted(self._reader.stored(name))}: changes within "
                f"a subject, in {self._cases(changed, details)}. The spec reads one value for each "
                "subject. Correct the data or, to use the value at one visit, write "
                f"`{name}[VISIT]`."
            )
        # What is unreadable comes first, to be reported; and who has no value, by any record.
        rank = 2 * unreadable + filled
        best = np.zeros(self._owners.max(initial=-1) + 1, int)
        np.maximum.at(best, self._owners, rank)
        return np.asarray(rank == best[self._owners])


def _named(visit: str) -> str:
    return f"visit {visit}" if is_number(visit) else quoted(visit) if visit else "no visit"
