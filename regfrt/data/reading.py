"""The first half of the preparation: from files or data frames to checked tidy tables."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from regfrt.data.event_codes import compare_event_codes
from regfrt.data.faults import Faults
from regfrt.data.formats.delimited import note_assignment_file
from regfrt.data.formats.encoding import ASSUMED_CODE_PAGE
from regfrt.data.formats.table import Request
from regfrt.data.frames import External, frames_by_source
from regfrt.data.inputs import Inputs
from regfrt.data.records import Records
from regfrt.data.sources import SourceReader, source_key
from regfrt.data.tidy import ReadingLog, Tidy
from regfrt.data.wording import SHOWN, first_few, quoted
from regfrt.spec import Spec
from regfrt.spec.values import fold_text
from regfrt.words import counted


def read_tidy(
    spec: Spec,
    base: str | Path | None = None,
    *,
    trial: pd.DataFrame | None = None,
    external: External | None = None,
    files: Mapping[str, bytes] | None = None,
    only_external: bool = False,
) -> Tidy:
    """Read and check the spec's sources, or raise a `DataError` that lists all their faults.

    Paths are relative to `base`. A data frame takes the place of a source's main file, and
    `files` (bytes by the spec's paths) that of the disk.
    """
    frames = frames_by_source(spec, trial, external)
    inputs, faults, log = Inputs(base, files), Faults(), ReadingLog()
    tables, found = {}, {}
    for name in list(spec.data.sources())[1 if only_external else 0 :]:
        reader = SourceReader(spec, name, inputs, faults, log)
        with faults.collecting():
            tables[name], found[name] = reader.read(frames.get(name))
            log.flow += reader.flow(found[name])
    for path in [] if only_external else spec.randomization.files():
        with faults.collecting():
            note_assignment_file(inputs.get(path).content, Request(path, notes=log.notes))
    for first, second in combinations(found, 2):
        origins = [
            id(frames[name]) if name in frames else _file_identity(spec, name, inputs)
            for name in (first, second)
        ]
        _compare_subjects(spec, found, (first, second), origins[0] == origins[1], log, faults)
    compare_event_codes(spec, tables, faults, log.notes)
    _merge_labels(found, log)
    log.notes = list(dict.fromkeys(log.notes))
    faults.raise_any(note for note in log.notes if ASSUMED_CODE_PAGE in note)
    return Tidy(tables, log, inputs.read)


def _file_identity(spec: Spec, name: str, inputs: Inputs) -> tuple[str, str]:
    source = spec.data.sources()[name]
    return inputs.get(str(source.file)).sha256, fold_text(source.sheet or "")


def _compare_subjects(
    spec: Spec,
    found: dict[str, Records],
    names: tuple[str, str],
    same_file: bool,
    log: ReadingLog,
    faults: Faults,
) -> None:
    """Two sources may use the same identifiers, but not the same rows of one file."""
    first, second = (found[name] for name in names)
    both = f"the sources {quoted(names[0])} and {quoted(names[1])}"
    twice = first.subjects[np.isin(first.rows, second.rows) & same_file]
    if len(twice):
        faults.add(
            f"{first.origins[spec.data.subject].file}: {both} both take "
            f"{counted(len(twice), 'subject')}: {first_few(twice[:SHOWN].tolist(), len(twice))}. "
            f"Tell them apart with `{source_key(spec, names[1])}.where`."
        )
    elif shared := int((pd.Index(first.subjects).get_indexer(second.subjects) >= 0).sum()):
        log.notes.append(
            f"In {both}, {counted(shared, 'identifier')} coincide; they were taken to be "
            "different people."
        )


def _merge_labels(found: dict[str, Records], log: ReadingLog) -> None:
    """The first source that labels a column names it; the trial comes first."""
    for source, records in found.items():
        for column, label in records.labels.items():
            unit = log.labels.setdefault(column, label).unit
            if unit and label.unit and fold_text(unit) != fold_text(label.unit):
                log.notes.append(
                    f"Source {quoted(source)} gives {quoted(column)} in {label.unit}, and an "
                    f"earlier source in {unit}. The spec has no `rescale` for it, so the values "
                    "were used as they stand."
                )
