"""Tidy tables that a package stored, checked as the files were."""

from collections.abc import Mapping

import pandas as pd

from regfrt.data.conversion import single_precision_note
from regfrt.data.faults import Faults, Origin
from regfrt.data.identifiers import natural_order
from regfrt.data.inputs import Inputs
from regfrt.data.numbers import as_typed
from regfrt.data.roles import column_roles
from regfrt.data.schema import check_table
from regfrt.data.sources import source_key
from regfrt.data.tidy import ReadingLog, Tidy
from regfrt.data.wording import quoted
from regfrt.errors import DataError
from regfrt.spec import Spec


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
    faults.raise_any()
    for path in spec.randomization.files():
        inputs.get(path)
    return Tidy(restored, log, inputs.read)


def _mend_floats(source: str, table: pd.DataFrame, log: ReadingLog) -> ReadingLog:
    notes = list(log.notes)
    for name in table.select_dtypes(float):
        stored = table[name].to_numpy()
        if (typed := as_typed(stored)) is not stored:
            notes.append(f"Source {quoted(source)}: {single_precision_note(name, stored, typed)}.")
            table[name] = typed
    return log.model_copy(update={"notes": notes})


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
