"""One source: its files read, joined by subject and checked."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from regfrt.data.checks.arm_checks import FilterCheck, of_one_arm
from regfrt.data.checks.faults import Faults, Origin
from regfrt.data.checks.schema import check_table
from regfrt.data.formats import Content, Frame
from regfrt.data.formats.table import Request
from regfrt.data.prepared import FlowStep, ReadingLog
from regfrt.data.reading.census import Census
from regfrt.data.reading.inputs import Inputs
from regfrt.data.reading.joins import join_file
from regfrt.data.reading.labels import derived_label
from regfrt.data.reading.records import FileReader, Records
from regfrt.data.reading.roles import Role, column_roles
from regfrt.data.reading.rows import Sifting
from regfrt.data.reading.visits import read_records
from regfrt.data.values.cells import derived, distinct, is_zero
from regfrt.data.values.cut_offs import CUT_OFF_TIES
from regfrt.data.wording import choices, first_few, quoted
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.adam import endpoint_of_join, records_of
from regfrt.spec.derivations import with_inputs
from regfrt.spec.endpoint import is_cnsr
from regfrt.spec.filters import Condition, filter_steps
from regfrt.spec.sources import TRIAL, DataFile, Source
from regfrt.spec.values import spell, split_visit
from regfrt.support.arrays import Floats
from regfrt.support.text import counted, listed


def source_key(spec: Spec, name: str) -> str:
    """The source's place in the spec. As in all messages, a list is counted from 1."""
    place = list(spec.data.sources()).index(name)
    return "data.trial" if name == TRIAL else f"data.external[{place}]"


class _DatasetRequest(Request):
    """The request for an endpoint's `dataset`, whose messages name the endpoint's own keys."""

    def option(self, name: str) -> str:
        endpoint = self.key.removeprefix("endpoints.").removesuffix(".dataset")
        return records_of(endpoint) if name == "where" else super().option(name)


@dataclass
class SourceReader:
    """The reader of one source, which joins its files and checks the result."""

    spec: Spec
    name: str
    inputs: Inputs
    faults: Faults
    log: ReadingLog

    @property
    def source(self) -> Source:
        return self.spec.data.sources()[self.name]

    @property
    def key(self) -> str:
        return source_key(self.spec, self.name)

    def read(self, frame: Frame | None) -> tuple[pd.DataFrame, Records]:
        """Return the source's tidy table, and the records that say where its columns came from.

        A `frame` replaces the source's main file.
        """
        subject, roles = self.spec.data.subject, column_roles(self.spec, self.name)
        self._check_keys(roles)
        derivations = {
            name: derivation
            for name, derivation in self.spec.data.derivations(self.name).items()
            if name in roles
        }
        joined = {name for join in self.source.join for name in filter(join.supplies, roles)}
        made = {*joined, *self.spec.data.made_columns(self.name)}
        main = self.file_reader(self.source, self.key, frame)
        in_main = {name: role for name, role in roles.items() if name not in made}
        records = read_records(main, in_main)
        origin = Origin(main.request.file, self.key, main.stored(subject), records.rows)
        records.origins[subject] = origin
        own, siftings = set(records.columns), []
        for place, join in enumerate(self.source.join, 1):
            with self.faults.collecting():
                reader = self.file_reader(join, f"{self.key}.join[{place}]")
                siftings.append(join_file(records, reader, join, roles))
        self._check_censoring(records)
        table = _as_table(subject, records, roles)
        for name, derivation in derivations.items():
            table[name] = derived(derivation, table)
            # A flag may hold for an empty cell, but not for want of the record.
            inputs = own & with_inputs([name], derivations)
            rows = [records.rows, *(records.origins[column].rows for column in inputs)]
            table.loc[np.any([numbers == 0 for numbers in rows], axis=0), name] = np.nan
            if all(column in records.origins for column in derivation.inputs()):
                records.origins[name] = replace(origin, column=name)
            if derivation.duration and any(_has_clock(table[end]) for end in derivation.inputs()):
                self.log.notes.append(
                    f"Source {quoted(self.name)}: {quoted(name)} counts calendar days, and leaves "
                    "out the times of day."
                )
            if derivation.divisor and (zero := is_zero(table[derivation.divisor].to_numpy())).any():
                if table[derivation.divisor][zero].any():
                    self.log.mended.add(CUT_OFF_TIES)
                who = first_few(table[subject][zero].tolist())
                self.log.notes.append(
                    f"Source {quoted(self.name)}: {quoted(name)} is missing for "
                    f"{counted(int(zero.sum()), 'subject')} ({who}), whose "
                    f"{quoted(derivation.divisor)} is 0."
                )
            if label := derived_label(name, derivation, records.labels):
                records.labels[name] = label
        known = len(self.faults)
        check_table(self.spec, self.name, table, records.origins, self.faults)
        if len(self.faults) > known and main.census and main.census.reading:
            self.faults.hints.append(f"{main.request.file}: {main.census.reading}.")
        if self.name == TRIAL:
            self._check_filters(table, main.census, [records.sifting, *siftings])
        records.sifting = None
        for name in table.select_dtypes(float):
            if np.isinf(table[name]).any():  # By now only an excluded subject's value can be so.
                table[name] = table[name].where(np.isfinite(table[name]))
        return table, records

    def _check_filters(
        self, table: pd.DataFrame, census: Census | None, siftings: list[Sifting | None]
    ) -> None:
        main, *joined = siftings
        for code, pair in self.spec.each_arm():
            check = FilterCheck(pair, table, self.faults)
            if main and census:
                check.main_file(main, census.unrecorded)
            for sifting in filter(None, joined):
                check.joined_file(sifting)
            texts = (of_one_arm(self.spec, code, text) for text in check.cautions)
            self.log.cautions += [("losses_differ_by_arm", text) for text in texts]

    def flow(self, records: Records) -> list[FlowStep]:
        labels = ["Rows read", *(label for label, _, _ in filter_steps(self.source.where))]
        left = records.rows_left
        return records.flow or [
            FlowStep(self.name, label, before - after, after)
            for label, before, after in zip(labels, [left[0], *left], left, strict=False)
        ]

    def file_reader(self, file: DataFile, key: str, frame: Frame | None = None) -> FileReader:
        content: Content
        if frame is not None:
            name, content = f"The data frame of source {quoted(self.name)}", frame
            if file.sha256:
                self.log.notes.append(
                    f"{name} replaced a pinned file, whose SHA-256 was not checked."
                )
        elif file.file is not None:
            name, content = file.file, self.inputs.get(file.file, file.sha256).content
        else:
            raise DataError(f"`{key}.file` is not set, and no data frame was passed in its place.")
        log = self.log
        kind = Request
        if self.name == TRIAL and (endpoint := endpoint_of_join(self.spec, file)):
            kind, key = _DatasetRequest, f"endpoints.{endpoint}.dataset"
        request = kind(
            name, file, key=key, notes=log.notes, cautions=log.cautions, mended=log.mended
        )
        return FileReader(content, file, self.name, request, self.faults, self.spec.data)

    def _check_keys(self, roles: dict[str, Role]) -> None:
        """Add a fault for each unused, and so perhaps misspelt, column in `recode` or `rescale`."""
        files = [self.source, *self.source.join]
        if visits := [file.visit for file in files if file.visit]:
            whole = {split_visit(name)[0]: role for name, role in roles.items()}
            roles = roles | whole | dict.fromkeys(visits, Role())
        numeric = [name for name, role in roles.items() if role.numeric]
        entries = [entry for file in files for entry in file.where.items()]
        judged = [name for name, wanted in entries if isinstance(wanted, Condition)]
        judged += filter(None, (join.time_column for join in self.source.join))
        for option, names, allowed, kind in [
            ("recode", set(self.source.recode), [*roles, *judged], "column"),
            ("rescale", set(self.source.rescale), numeric, "numeric column"),
        ]:
            for name in sorted(names - set(allowed)):
                self.faults.add(
                    f"`{self.key}.{option}` names {quoted(name)}, which is no {kind} that the spec "
                    f"uses (give its name after `rename`); {choices(name, allowed)}"
                )

    def _check_censoring(self, records: Records) -> None:
        """Add a fault for a renaming to or from CNSR that could swap events and censorings.

        In CNSR, 0 is the event.
        """
        for endpoint in self.spec.endpoints.values():
            if not ((event := endpoint.event_codes()) and event.censoring):
                continue
            origin = records.origins.get(event.column)
            if origin is None or event.column in self.source.recode:
                continue
            stored_as_adam, read_as_adam = is_cnsr(origin.column), is_cnsr(event.column)
            if not stored_as_adam and origin.column != event.column:
                read_as_adam |= event.column.endswith(".CNSR")  # As a `dataset` names it.
            if stored_as_adam != read_as_adam and stored_as_adam != event.follows_adam:
                marks = listed(map(spell, event.events), "or")
                self.faults.add(
                    f"{origin.file}, column {quoted(origin.column)}: renamed to "
                    f"{quoted(event.column)}, in which {marks} is the event, but only one of the "
                    "two names is ADaM's CNSR, in which 0 is the event. Events and censored times "
                    f"could be swapped. Say what each value becomes in `{self.key}.recode`, even "
                    "if it stays the same."
                )


def _has_clock(dates: pd.Series) -> bool:
    return any(text[10:11] == "T" for text in distinct(dates)[0])


def _as_table(subject: str, records: Records, roles: dict[str, Role]) -> pd.DataFrame:
    """Assemble the source's table from its records.

    An absent column, already reported, is left empty so that the rest can be checked.
    """
    count = len(records.subjects)
    columns: dict[str, pd.Series | pd.Categorical | Floats] = {}
    for name, role in roles.items():
        if name in records.columns:
            columns[name] = records.columns.pop(name)
        elif not role.optional:
            columns[name] = np.full(count, np.nan) if role.numeric else pd.Categorical([""] * count)
    return pd.DataFrame({subject: records.subjects, **columns}, copy=False)
