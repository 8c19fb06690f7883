"""The first half of the preparation: from files, data frames or a package to checked tables."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from regfrt.data.checks.faults import Faults, Origin
from regfrt.data.checks.schema import check_table
from regfrt.data.checks.units import check_units
from regfrt.data.derivation.exclusions import apply_rules
from regfrt.data.formats import Frame
from regfrt.data.formats.delimited import note_assignment_file
from regfrt.data.formats.encoding import ASSUMED_CODE_PAGE
from regfrt.data.formats.table import Request
from regfrt.data.prepared import ReadingLog, Tidy
from regfrt.data.reading.inputs import External, Inputs, frames_by_source
from regfrt.data.reading.records import Records
from regfrt.data.reading.roles import column_roles
from regfrt.data.reading.sources import SourceReader, source_key
from regfrt.data.reading.summaries import read_summaries, restore_summaries
from regfrt.data.values.cells import distinct, holds
from regfrt.data.values.conversion import single_precision_note
from regfrt.data.values.identifiers import natural_order
from regfrt.data.values.numbers import as_typed
from regfrt.data.wording import SHOWN, first_few, quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.document import spell_place
from regfrt.spec.endpoint import EventCodes
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import fold, fold_text, spell, split_visit
from regfrt.support.text import counted, listed


def read_tidy(
    spec: Spec,
    base: str | Path | None = None,
    *,
    trial: Frame | None = None,
    external: External | None = None,
    files: Mapping[str, bytes] | None = None,
    only_external: bool = False,
) -> Tidy:
    """Read the spec's sources, and check them against the spec.

    Args:
        spec: The study's spec.
        base: The folder to which the spec's paths are relative; by default the working directory.
        trial: A data frame to use in place of the trial's main file.
        external: Data frames to use in place of the external sources' main files: one for all
            sources, a mapping by source name, or a sequence in the spec's order.
        files: The files' bytes by their paths in the spec. If given, nothing is read from disk.
        only_external: Whether to skip the trial's data and the design's files.

    Returns:
        A checked table for each source, with the log of the reading and the files read.

    Raises:
        DataError: The data cannot be read, or do not meet the spec. The message lists all the
            faults found.
    """
    frames = frames_by_source(spec, trial, external)
    inputs, faults, log = Inputs(base, files), Faults(), ReadingLog()
    tables, found = {}, {}
    for name in list(spec.data.sources())[1 if only_external else 0 :]:
        reader = SourceReader(spec, name, inputs, faults, log)
        with faults.collecting():
            tables[name], found[name] = reader.read(frames.get(name))
            log.flow += reader.flow(found[name])
    summaries = None
    if published := spec.data.published:
        with faults.collecting():
            summaries = read_summaries(spec, frames.get(published.name), inputs, faults, log)
    for path in [] if only_external else spec.randomization.files():
        with faults.collecting():
            note_assignment_file(inputs.get(path).content, Request(path, notes=log.notes))
    for first, second in combinations(found, 2):
        origins = [
            id(frames[name]) if name in frames else _file_identity(spec, name, inputs)
            for name in (first, second)
        ]
        _compare_subjects(spec, found, (first, second), origins[0] == origins[1], log, faults)
    _compare_event_codes(spec, tables, faults, log.notes)
    if len(tables) == len(spec.data.sources()):
        _check_optional_columns(spec, tables, faults)
    check_units(spec, found, faults)
    _merge_labels(found, log)
    log.notes = list(dict.fromkeys(log.notes))
    faults.hints += [note for note in log.notes if ASSUMED_CODE_PAGE in note]
    faults.raise_any()
    return Tidy(tables, log, inputs.read, summaries)


def _file_identity(spec: Spec, name: str, inputs: Inputs) -> tuple[str, str, str | None]:
    source = spec.data.sources()[name]
    return inputs.get(str(source.file)).sha256, fold_text(source.sheet or ""), source.object


def _compare_subjects(
    spec: Spec,
    found: dict[str, Records],
    names: tuple[str, str],
    same_file: bool,
    log: ReadingLog,
    faults: Faults,
) -> None:
    """Add a fault if two sources take the same rows of one file; only note shared identifiers."""
    first, second = (found[name] for name in names)
    both = f"the sources {quoted(names[0])} and {quoted(names[1])}"
    twice = first.subjects[np.isin(first.rows, second.rows) & same_file]
    if len(twice):
        faults.add(
            f"{first.origins[spec.data.subject].file}: {both} both take "
            f"{counted(len(twice), 'subject')}: {first_few(twice[:SHOWN].tolist(), len(twice))}. "
            f"Tell them apart with `{source_key(spec, names[1])}.where`."
        )
    elif spec.data.identifiers and (
        shared := int((pd.Index(first.subjects).get_indexer(second.subjects) >= 0).sum())
    ):
        log.notes.append(
            f"In {both}, {counted(shared, 'identifier')} coincide; they were taken to be "
            "different people."
        )


def _check_optional_columns(spec: Spec, tables: dict[str, pd.DataFrame], faults: Faults) -> None:
    """Add a fault for an endpoint's optional column that no source has.

    The column of an intercurrent event must be in the trial.
    """
    for name, endpoint in spec.endpoints.items():
        for reading in endpoint.all_readings():
            key = spell_place(("endpoints", name, *reading.place))
            if not reading.optional or reading.column in tables[TRIAL]:
                continue
            if any(join.supplies(reading.column) for join in spec.data.trial.join):
                continue  # The fault of that file is reported already.
            if any(reading.column in table for table in tables.values()):
                if reading.place[0] == "intercurrent_events":
                    faults.add(f"The trial lacks the column {quoted(reading.column)} of `{key}`.")
            else:
                fault = f"No source has the column {quoted(reading.column)} of `{key}`."
                if split_visit(reading.column)[1]:
                    fault = (
                        f"`{key}` is read at each visit, but no file has visits. Name the column "
                        "of visits in the file's `visit`, or give the endpoint `columns`."
                    )
                faults.add(fault)


def _merge_labels(found: dict[str, Records], log: ReadingLog) -> None:
    """Give each column the label of the first source that has one, and note units that differ."""
    for source, records in found.items():
        for column, label in records.labels.items():
            unit = log.labels.setdefault(column, label).unit
            if unit and label.unit and fold_text(unit) != fold_text(label.unit):
                log.notes.append(
                    f"Source {quoted(source)} gives {quoted(column)} in {label.unit}, and an "
                    f"earlier source in {unit}. The spec has no `rescale` for it, so the values "
                    "were used as they stand."
                )


def _compare_event_codes(
    spec: Spec, tables: dict[str, pd.DataFrame], faults: Faults, notes: list[str]
) -> None:
    """Check that the sources share their code for no event, where the spec names only the event's.

    A registry with 1 for alive and 2 for dead passes on its own, and would be read backwards beside
    a trial with 1 for dead and 0 for alive.
    """
    for name, endpoint in spec.endpoints.items():
        event = endpoint.event_codes()
        if event is None or event.others or event.follows_adam or event.any_other:
            continue
        others = _other_codes(spec, tables, event)
        codes = set(map(fold, others.values()))
        if len(codes) > 1:
            found = listed(f"{quoted(code)} in {quoted(source)}" for source, code in others.items())
            marks = quoted_list(map(spell, event.events))
            faults.add(
                f"The sources code column {quoted(event.column)} differently: besides the event "
                f"code {marks}, it holds {found}, so events could be read backwards. Map each "
                "source's codes in its `recode` or, if none of these is an event, list them in "
                f"`endpoints.{name}.{event.others_key}`."
            )
        elif codes and (*map(fold, event.events), *codes) != ("1", "0"):
            notes.append(
                f"In column {quoted(event.column)}, {quoted(next(iter(others.values())))} was "
                f"taken as {event.others_mean}."
            )


def _other_codes(spec: Spec, tables: dict[str, pd.DataFrame], event: EventCodes) -> dict[str, str]:
    """Each source's one code for no event. One with several is left out: its schema refuses it."""
    others = {}
    for source, table in tables.items():
        column = table[event.column][apply_rules(spec, source, table).kept]
        codes, _ = distinct(column[~holds(column, [*event.events, *event.competing, ""])])
        if len(codes) == 1:
            others[source] = codes[0]
    return others


def restore_tidy(
    spec: Spec,
    tables: Mapping[str, pd.DataFrame],
    log: ReadingLog,
    files: Mapping[str, bytes] | None = None,
) -> Tidy:
    """Check tidy tables that were stored elsewhere. `files` holds the design's files."""
    inputs, faults, restored = Inputs(None, files or {}), Faults(), {}
    for name in spec.data.sources():
        restored[name] = _restore_table(spec, name, tables.get(name, pd.DataFrame()))
        if log.reading_version == 1:
            log = _mend_floats(name, restored[name], log)
        where = f"The stored table of source {quoted(name)}", source_key(spec, name)
        origins = {column: Origin(*where, column) for column in restored[name]}
        check_table(spec, name, restored[name], origins, faults)
    summaries = None
    if published := spec.data.published:
        summaries = restore_summaries(spec, tables.get(published.name, pd.DataFrame()), faults)
    faults.raise_any()
    for path in spec.randomization.files():
        inputs.get(path)
    return Tidy(restored, log, inputs.read, summaries)


def _mend_floats(source: str, table: pd.DataFrame, log: ReadingLog) -> ReadingLog:
    notes, mended = list(log.notes), set(log.mended)
    for name in table.select_dtypes(float):
        stored = table[name].to_numpy()
        if (typed := as_typed(stored)) is not stored:
            notes.append(f"Source {quoted(source)}: {single_precision_note(name, stored, typed)}.")
            mended.add("single_precision")
            table[name] = typed
    return log.model_copy(update={"notes": notes, "mended": mended})


def _restore_table(spec: Spec, source: str, stored: pd.DataFrame) -> pd.DataFrame:
    subject, roles = spec.data.subject, column_roles(spec, source)
    names = [name for name, role in roles.items() if name in stored or not role.optional]
    try:
        columns = {subject: stored[subject].astype("str").fillna("")}
        for name in names:
            if roles[name].numeric:
                columns[name] = stored[name].astype(float)
            else:
                columns[name] = stored[name].astype("str").fillna("").astype("category")
    except (KeyError, ValueError) as error:
        raise DataError(
            f"The stored table of source {quoted(source)} lacks a column, or has text for a "
            f"number: {error}."
        ) from None
    order = natural_order(columns[subject].tolist())
    return pd.DataFrame(columns).iloc[order].reset_index(drop=True)
