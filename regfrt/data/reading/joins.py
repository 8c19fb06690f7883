"""A further file of a source, joined by subject: one record each, or a summary of several."""

from dataclasses import replace

import numpy as np
import pandas as pd

from regfrt.data.checks.faults import Origin
from regfrt.data.formats.table import Request
from regfrt.data.prepared import Label
from regfrt.data.reading.labels import visit_key
from regfrt.data.reading.records import FileReader, Records
from regfrt.data.reading.roles import Role
from regfrt.data.reading.rows import Sifting
from regfrt.data.reading.visits import read_records
from regfrt.data.values.cells import days_of, is_missing
from regfrt.data.values.conversion import UNREADABLE
from regfrt.data.values.numbers import RESULT_DIGITS, rounded
from regfrt.data.wording import first_few, quoted
from regfrt.spec.filters import filter_steps
from regfrt.spec.sources import Join
from regfrt.spec.values import split_visit
from regfrt.support.arrays import Floats, Positions
from regfrt.support.text import counted


def join_file(
    records: Records, reader: FileReader, join: Join, roles: dict[str, Role]
) -> Sifting | None:
    """Add the file's columns to `records`, and return what its `where` did."""
    named = sorted(filter(join.supplies, roles), key=lambda name: _place(join, name))
    wanted = {name: replace(roles[name], optional=False) for name in named}
    joined = read_records(reader, wanted, records)
    _note_unjudged(join, joined.rows_left, reader.request)
    owners = pd.Index(records.subjects).get_indexer(joined.subjects)
    for name in join.tallies:
        found = np.bincount(owners, minlength=len(records.subjects))
        records.columns[name] = (found > 0 if name == join.any else found).astype(float)
        records.origins[name] = Origin(reader.request.file, reader.request.key, name)
    times = np.zeros(len(owners)) if joined.times is None else joined.times
    for name in wanted:
        if name in joined.labels:
            records.labels[name] = _label(join, joined.labels[name])
        if visit := joined.labels.get(visit_key(name)):
            records.labels[visit_key(name)] = visit
        if name in joined.columns and join.summarize:
            _summarise(records, joined, name, join, owners, times, reader.request)
        elif name in joined.columns:
            _take(records, joined, name, owners, np.arange(len(owners)))
    return joined.sifting


def _place(join: Join, name: str) -> int:
    return join.columns.index(name if name in join.columns else split_visit(name)[0])


def _note_unjudged(join: Join, left: list[int], request: Request) -> None:
    steps = filter_steps(join.where)
    for (_, names, only_missing), lost in zip(steps, -np.diff(left), strict=True):
        if only_missing and lost:
            request.note(
                f"`where` left out {counted(int(lost), 'record')} without {quoted(names[0])}"
            )


def _label(join: Join, label: Label) -> Label:
    if join.summarize is None:
        return label
    unit = None if join.summarize == "slope" else label.unit
    return Label(f"{label.text} ({join.summarize})" if label.text else "", unit)


def _take(records: Records, joined: Records, name: str, owners: Positions, rows: Positions) -> None:
    """Give the subject of each of the joined `rows` its value, and all others a missing one."""
    place = np.full(len(records.subjects), -1)
    place[owners[rows]] = rows
    records.take(name, joined, name, place)


def _as_numbers(values: Floats | pd.Categorical) -> Floats:
    return days_of(pd.Series(values)) if isinstance(values, pd.Categorical) else values


def _summarise(
    records: Records,
    joined: Records,
    name: str,
    join: Join,
    owners: Positions,
    times: Floats,
    request: Request,
) -> None:
    values, count = joined.columns[name], len(records.subjects)
    rows = np.flatnonzero(~is_missing(pd.Series(values)))
    records.columns[join.counts()[name]] = np.bincount(owners[rows], minlength=count).astype(float)
    if join.summarize in ("mean", "slope", "sum"):
        if isinstance(values, pd.Categorical):
            raise request.refusal(
                f"column {quoted(name)} holds dates, which have no {join.summarize}. Set "
                f"{request.option('summarize')} to `min`, `max` or `last`."
            )
        unreadable = np.isinf(values[rows])
        good, bad = rows[~unreadable], rows[unreadable]
        _take(records, joined, name, owners, np.append(good, bad))  # For the row in a message.
        summary = _arithmetic(join.summarize, owners[good], values[good], times[good], count)
        summary[owners[bad]] = UNREADABLE
        records.columns[name] = summary
        return
    keys = times[rows]
    if join.summarize != "last":
        # What is unreadable comes out on top, to be reported.
        keys = _as_numbers(values)[rows]
        keys = np.where(np.isinf(keys) | (join.summarize == "max"), keys, -keys)
    rows = rows[_highest(owners[rows], keys)]
    chosen = pd.DataFrame({"owner": owners[rows], "value": values[rows]}).drop_duplicates()
    if join.summarize == "last" and not chosen["owner"].is_unique:
        tied = records.subjects[chosen["owner"][chosen["owner"].duplicated()].unique()].tolist()
        raise request.refusal(
            f"column {quoted(name)} has several values at the last {join.time_column} of "
            f"{counted(len(tied), 'subject')}: {first_few(tied)}. Keep one record for each visit "
            f"with {request.option('where')}."
        )
    _take(records, joined, name, owners, rows)


def _highest(owners: Positions, keys: Floats) -> Positions:
    """The positions of the records that have their subject's highest key."""
    top = np.full(owners.max(initial=-1) + 1, -np.inf)
    np.maximum.at(top, owners, keys)
    return np.flatnonzero(keys == top[owners])


def _arithmetic(kind: str, owners: Positions, values: Floats, times: Floats, count: int) -> Floats:
    """(count,) each subject's sum, mean or slope; NaN for one with too few records."""
    order = np.lexsort((values, times, owners))  # So that the file's order does not round a sum.
    records = pd.DataFrame({"value": values[order], "time": times[order]})
    groups = records.groupby(owners[order])
    found = groups["value"].sum() if kind == "sum" else groups["value"].mean()
    if kind == "slope":
        centred = records - groups.transform("mean")
        sums = centred.mul(centred["time"], axis=0).groupby(owners[order]).sum()
        found = (sums["value"] / sums["time"]).where(groups["time"].nunique() > 1)
    return rounded(found.reindex(range(count)).to_numpy(float), RESULT_DIGITS) + 0.0
