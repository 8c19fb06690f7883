"""The short report of a reanalysis, as HTML and as JSON."""

import os
import tempfile
from dataclasses import replace
from itertools import count
from pathlib import Path

from regfrt.audit.disk import check_destination, is_writable, package_homes, staged
from regfrt.audit.environment import Environment
from regfrt.audit.formats import json_bytes
from regfrt.report import Table, cover, render_document
from regfrt.report.context import Context
from regfrt.report.wording import moment
from regfrt.submission.figures import HEADINGS, figures, footnote
from regfrt.submission.reanalysis import Reanalysis
from regfrt.support.text import capital

REPORT, RECORD = "reanalysis.html", "reanalysis.json"


def destination(out: Path | None, folder: Path) -> Path:
    """The folder for the report, checked before the long work.

    By default it is in the current folder, or in the temporary one if that must not change.
    """
    if out is None:
        usable = _is_free(Path.cwd(), folder)
        parent = Path() if usable else Path(tempfile.gettempdir())
        names = (parent / f"reanalysis-{number}" for number in count(1))
        out = next(name for name in names if not os.path.lexists(name))
    check_destination(out)
    return out


def _is_free(place: Path, folder: Path) -> bool:
    in_a_package = any(map(package_homes, (place, *place.parents)))
    return not (in_a_package or place.is_relative_to(folder.resolve())) and is_writable(place)


def write_reanalysis(done: Reanalysis, out: Path) -> Path:
    record, spec = done.record, done.stored.spec
    trail = replace(done.stored.sealed.trail, departures=record.departures)
    page = cover("Reanalysis report", spec, trail)
    made = f"{capital(record.kind)} made"
    facts = [(name.replace("Produced", made), text) for name, text in page.facts]
    how = f"{moment(record.time)}, from the {record.kind}; {record.engine} engine"
    facts.append(("Reanalysed", how))
    with staged(out) as folder:
        (folder / RECORD).write_bytes(json_bytes(record))
        render_document(
            "reanalysis.html",
            replace(page, facts=facts, time=record.time),
            html=folder / REPORT,
            done=done,
            record=record,
            trail=trail,
            side_by_side=side_by_side(done),
            comparisons=_comparisons(done),
            differences=_differences(done),
            environments=_environments(done),
        )
    return out / REPORT


def side_by_side(done: Reanalysis) -> Table:
    """The table of the main results, as stored and as recomputed."""
    changed, spec = bool(done.record.departures), done.stored.spec
    labels = ("pre-specified", "NOT PRE-SPECIFIED") if changed else ("stored", "recomputed")
    stored = {result.id: result for result in done.stored.summary.analyses}
    rows = []
    for new in done.results.analyses:
        old = figures(stored[new.id], spec) if new.id in stored else {}
        for name, again in figures(new, spec, all_draws=done.scope.rows is None).items():
            if name in old:
                rows.append([name, labels[0], *old[name]])
            rows.append(["" if name in old else name, labels[1], *again])
    return Table(
        title=f"Results, {labels[0]} and {labels[1]}",
        population=Context(spec, done.results).population(),
        columns=["Analysis", "Result", *HEADINGS],
        rows=rows,
        align="llcccccc",
        footnotes=[footnote(done.results)],
    )


def differences(done: Reanalysis) -> list[list[str]]:
    """A row for each named difference: its part, place, stored value and recomputed value."""
    return [
        [tally.part, difference.place, difference.stored, difference.recomputed]
        for tally in done.record.comparisons
        for difference in tally.differences
    ]


def _comparisons(done: Reanalysis) -> Table:
    rows = []
    for tally in done.record.comparisons:
        counts = f"{tally.compared:,}", f"{tally.differing:,}"
        rows.append([capital(tally.part), *counts, f"{tally.largest_deviation:.1g}"])
    return Table(
        title="Values compared",
        columns=["Part", "Compared", "Differing", "Largest deviation\namong the others"],
        rows=rows,
        align="lrrr",
        footnotes=[
            "Counts, flags, assignments and text must be equal. Another number may deviate by "
            f"{done.record.tolerance:g} of its size or, if larger, of its scale: the outcome's "
            "standard deviation, or 1 for a number without a unit. Randomization and conformal "
            "p-values have no scale, so a count that is off by one is a difference."
        ],
    )


def _differences(done: Reanalysis) -> Table:
    return Table(
        title="Differences",
        columns=["Part", "Place", "Stored", "Recomputed"],
        rows=differences(done),
        align="llll",
        footnotes=["Only the first differences of each part are named."],
    )


def _environments(done: Reanalysis) -> Table:
    old, new = map(_versions, (done.record.stored_environment, done.record.environment))
    rows = []
    for name in {**old, **new}:
        pair = [side.get(name, "absent") for side in (old, new)]
        rows.append([name, *pair, "" if pair[0] == pair[1] else "differs"])
    return Table(
        title="Environments",
        columns=["Component", "Stored run", "Reanalysis", "Remark"],
        rows=rows,
        align="llll",
        footnotes=["Results should not depend on the platform, or on the number of cores."],
    )


def _versions(environment: Environment) -> dict[str, str]:
    source = {"regfrt": environment.regfrt, "Source hash": environment.source_sha256[:16]}
    return source | environment.brief() | environment.packages
