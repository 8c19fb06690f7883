"""The stages in order: spec, data, statistics, stored results, report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from regfrt import analysis, data
from regfrt.analysis.interim.looks import LookReasons
from regfrt.audit import freezing
from regfrt.audit.disk import read_file, write_files
from regfrt.audit.ledger import FileLedger
from regfrt.audit.recording import recorded
from regfrt.look import PermittedRun, input_hashes
from regfrt.progress import SILENT, Progress
from regfrt.results import Results
from regfrt.runfolder import write_run
from regfrt.spec import Spec, canonical_bytes, load_spec
from regfrt.spec.lock import make_lock

if TYPE_CHECKING:
    from regfrt.data.formats import Frame
    from regfrt.data.reading.inputs import External
    from regfrt.report import Rendered


@dataclass(frozen=True)
class Run:
    """A finished run: its results, its folder and any report."""

    results: Results
    """The results of every analysis."""
    folder: Path
    """The run folder that was written."""
    report: Rendered | None
    retakes: list[str] = field(default_factory=list)
    """What the report says of any looks that were taken again."""


def analyze(
    spec: str | Path | Mapping[str, Any] | Spec,
    trial: Frame | None = None,
    external: External | None = None,
    *,
    engine: str = "core",
    jobs: int | None = None,
    progress: Progress = SILENT,
    look: int | None = None,
    earlier: Results | None = None,
    reason: str | None = None,
    continue_because: str | None = None,
) -> Results:
    """Analyse a spec in memory. Nothing is written, and no ledger records it.

    Args:
        spec: The path of a spec, its content as a mapping, or a `Spec`. Data files are found
            relative to the spec's path, or else to the working directory.
        trial: A pandas, polars or Arrow table in place of the trial's file.
        external: A table in place of the external files, or one for each source: by name in a
            mapping, or in a list in the spec's order.
        engine: `core`, the compiled engine, or `reference`, the plain one.
        jobs: The number of processor cores to use; by default all.
        progress: Where progress is reported; by default nowhere.
        look: The number of this look, from 1. A spec with `interim` needs it.
        earlier: The results of the look before, from look 2 on.
        reason: Why the last look ends the trial with less than 90% of the planned information.
        continue_because: Why the trial goes on although the look before crossed a boundary.

    Returns:
        The results of every analysis of the spec.

    Raises:
        SpecError: The spec is invalid, or differs from the earlier look's in what must stay fixed.
        DataError: The data cannot be read, or contradict the spec.
        RefusedError: An argument is invalid, or the look cannot follow `earlier`.
        VerificationError: The two engines disagree, or the draws do not extend those of `earlier`.
    """
    base = Path(spec).parent if isinstance(spec, str | Path) else Path()
    plan = spec if isinstance(spec, Spec) else load_spec(spec)
    prepared = data.prepare(plan, base, trial=trial, external=external)
    reasons = LookReasons.of(reason, continue_because)
    return analysis.analyze_look(
        plan, prepared, look, earlier, reasons, engine=engine, jobs=jobs, progress=progress
    )


def freeze(spec: str | Path) -> str:
    """Freeze a spec: write its lock and start its ledger, both beside it.

    Freezing an unchanged spec again is recorded in the ledger, and restores a missing lock.

    Args:
        spec: The path of the spec.

    Returns:
        The SHA-256 of the spec's canonical form.

    Raises:
        SpecError: The spec is invalid or has changed since it was frozen, or its lock contradicts
            the ledger.
        RefusedError: The ledger is damaged, or the lock or the ledger cannot be written.
    """
    return str(freezing.freeze(Path(spec)).spec_sha256)


def run(
    spec: str | Path,
    out: str | Path,
    *,
    draft: bool = False,
    report: bool = True,
    engine: str = "core",
    jobs: int | None = None,
    progress: Progress = SILENT,
    look: int | None = None,
    earlier: str | Path | None = None,
    reason: str | None = None,
    continue_because: str | None = None,
) -> Run:
    """Run a frozen spec, record that in its ledger, and write a sealed run folder.

    Args:
        spec: The path of the spec. Data files are found relative to it.
        out: The run folder to write. It must be new or empty.
        draft: Whether to run the spec as a draft, for which it need not be frozen.
        report: Whether to write the report too.
        engine: `core`, the compiled engine, or `reference`, the plain one.
        jobs: The number of processor cores to use; by default all.
        progress: Where progress is reported; by default nowhere.
        look: The number of this look, from 1. A spec with `interim` needs it.
        earlier: The run folder of the look before, from look 2 on.
        reason: Why a look is taken again on other data or under an amended spec, or why the last
            look ends the trial with less than 90% of the planned information.
        continue_because: Why the trial goes on although the look before crossed a boundary.

    Returns:
        The finished run, with its results and its folder.

    Raises:
        SpecError: The spec is invalid or, unless this is a draft, not frozen or changed since.
        DataError: The data cannot be read, or contradict the spec.
        RefusedError: An argument is invalid, `out` is taken, the ledger is damaged, or the look is
            out of turn.
        VerificationError: The two engines disagree, or the folder `earlier` is not intact.
    """
    from regfrt.report import write_report
    from regfrt.report.ars import results_as_data

    path, out = Path(spec), Path(out)
    text = read_file(path)
    lock = make_lock(path, Spec, text) if draft else freezing.require_frozen(path, Spec, text)
    plan, ledger, rendered = lock.plan(Spec), FileLedger(path), None
    reasons = LookReasons.of(reason, continue_because)
    permitted = PermittedRun.of(
        plan, ledger, look, Path(earlier) if earlier else None, reasons, draft=draft
    )
    settings = {"engine": engine, **permitted.settings()}
    with recorded(ledger, "run", canonical_bytes(plan), out, draft=draft, **settings) as job:
        prepared = data.prepare(plan, path.parent)
        permitted.check(job.started, prepared)
        results = analysis.analyze_look(
            plan,
            prepared,
            look,
            permitted.earlier,
            reasons,
            engine=engine,
            jobs=jobs,
            progress=progress,
        )
        job.details = write_run(job.folder, results, text, None if draft else lock)
        write_files(job.folder, results_as_data(results, job.trail))
        if report:
            with progress.task("Writing the report", None):
                rendered = write_report(results, job.trail, job.folder)
        permitted.check(job.started, prepared)
    return Run(results, out, rendered, job.trail.retakes(input_hashes(prepared), results.to_json()))
