"""The selection logs, as listings of several columns to a page."""

from collections.abc import Iterator

import pandas as pd

from regfrt.report.context import Context
from regfrt.report.exhibits import LISTING_LINES, LISTING_WIDTH, Listing, Table
from regfrt.report.typefaces import printable
from regfrt.results import Results
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import NOT_APPLICABLE, count, number, stated

MOST_ROWS = 20_000
"""The most subjects in all listings together, about 150 pages. A log that does not fit says so."""

_GUTTER = " | "


def listings(context: Context, results: Results) -> Iterator[Listing]:
    """The selection logs of the primary analysis, if it pools, and of each one that selects."""
    spec, room = context.spec, MOST_ROWS
    analyses = [
        analysis
        for analysis in (spec.analyses if spec.data.registries else [])
        if analysis.traits.selects or (analysis.role == "primary" and analysis.traits.pools)
    ]
    for analysis in sorted(analyses, key=lambda candidate: candidate.role != "primary"):
        log = context.log(analysis)
        notes = _notes(results, analysis, log)
        title = f"Selection log: {context.name(analysis)}"
        header, lines, table = "", list[str](), None
        if len(log) > room:
            notes.append(
                f"Not printed: the report lists at most {count(MOST_ROWS)} subjects in all, and "
                f"this log has {count(len(log))} with room left for {count(room)}. "
                "The file is complete."
            )
        elif len(log):
            table = _table(context, analysis, log, title)
            header, lines = _side_by_side(_entries(table))
            room -= len(log)
        yield Listing(
            title=title,
            population=f"external subjects after exclusions and matching ({count(len(log))})",
            footnotes=notes,
            header=header,
            lines=lines,
            table=table,
        )


def _notes(results: Results, analysis: Analysis, log: pd.DataFrame) -> list[str]:
    threshold = results[analysis.id].threshold
    reasons = log.groupby(["borrowed", "reason"]).size().sort_index(ascending=[False, True])
    tally = " ".join(
        f"{'Borrowed' if taken else 'Not borrowed'}, {reason}: {count(size)}."
        for (taken, reason), size in reasons.items()
    )
    key = ""
    if threshold is not None:
        key = f"p: conformal p-value; the threshold is {stated(threshold)}. "
    return [
        tally,
        f"{key}Used: borrowed. Weight: in the estimate of the control mean. The run folder's file "
        f"selection/{analysis.id}.csv has every external subject read, each with the reason.",
    ]


def _table(context: Context, analysis: Analysis, log: pd.DataFrame, title: str) -> Table:
    """A selection log with a row for each subject."""
    names = {"Subject": log["subject"]}
    if len(context.spec.data.registries) > 1:
        names = {"Source": log["source"]} | names
    columns = {
        heading: [printable(" ".join(name.splitlines())) for name in column]
        for heading, column in names.items()
    }
    if analysis.conformal:
        columns["p"] = [number(p, 4) for p in log["conformal_p"]]
    columns["Used"] = ["yes" if taken else "no" for taken in log["borrowed"]]
    columns["Weight"] = [
        number(weight, 3) if taken else NOT_APPLICABLE
        for weight, taken in zip(log["weight"], log["borrowed"], strict=True)
    ]
    return Table(
        title=title,
        columns=list(columns),
        rows=list(zip(*columns.values(), strict=True)),
        align="l" * len(names) + "r" * bool(analysis.conformal) + "cr",
    )


def _entries(table: Table) -> list[str]:
    """The lines of a selection log, all of one width: the header, and then each subject."""
    rows = [table.columns, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    line = " ".join(
        f"{{:{'<' if align == 'l' else '>'}{width}}}"
        for align, width in zip(table.alignments, widths, strict=True)
    )
    return [line.format(*cells) for cells in rows]


def _side_by_side(entries: list[str]) -> tuple[str, list[str]]:
    """Set a log's lines in columns, which each page reads downwards. Return header and lines."""
    header, *rows = entries
    across = max(1, (LISTING_WIDTH + len(_GUTTER)) // (len(header) + len(_GUTTER)))
    across, lines = min(across, len(rows)), []
    for first in range(0, len(rows), across * LISTING_LINES):
        page = rows[first : first + across * LISTING_LINES]
        depth = -(-len(page) // across)
        lines += [_GUTTER.join(page[line::depth]) for line in range(depth)]
    return _GUTTER.join([header] * across), lines
