"""Building the eCTD module 5 tree from a run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory

from regfrt import data
from regfrt.audit import contents
from regfrt.audit.disk import take_inventory, write_files
from regfrt.audit.formats import json_bytes
from regfrt.audit.ledger import Ledger
from regfrt.audit.recording import recorded
from regfrt.data.prepared import Tidy
from regfrt.errors import RefusedError, VerificationError
from regfrt.progress import SILENT, Progress
from regfrt.report import Rendered, main_tables, write_report, write_sap
from regfrt.report.document import INSTALL_PANGO
from regfrt.results import Results
from regfrt.spec import canonical_bytes
from regfrt.submission.columns import short_label
from regfrt.submission.comparison import compare_data
from regfrt.submission.corrections import as_failure, known_errors
from regfrt.submission.datasets import Dataset, package_datasets
from regfrt.submission.define import define_xml
from regfrt.submission.ectd import Layout, misnamed, slug
from regfrt.submission.guide import write_guide
from regfrt.submission.programs import pinned_environment, program_files
from regfrt.submission.rtf import table_rtf
from regfrt.submission.stored import INDEX, Index, Run, StoredTable, open_stored
from regfrt.submission.xpt import write_xpt

Files = dict[str, bytes]


@dataclass(frozen=True)
class Built:
    guide: Path
    cautions: list[str]
    """What the sender should know."""


def build_package(folder: Path, out: Path, progress: Progress = SILENT) -> Built:
    """Write the package `out`, whole or not at all."""
    run = _open_run(folder)
    spec, places = run.spec, Layout.of(run.spec.study.id)
    ledger, pinned = Ledger(run.sealed.entries), pinned_environment(run.environment)
    with recorded(ledger, "package", canonical_bytes(spec), out, draft=False) as job:
        with progress.task("Writing the data sets", None):
            with as_failure(run):
                tidy = run.tidy()
                results = _results(run, tidy)
            datasets = package_datasets(results, tidy)
            files = _data_files(run, tidy, datasets, places, job.trail.time)
            files[f"{places.datasets}/define.xml"] = define_xml(results, datasets, job.trail.time)
            files |= _under(places.programs, program_files(spec, pinned))
            files |= _under(places.reports, _rtf_tables(results))
            for name in (contents.RESULTS, contents.LOCK):
                files[name] = run.sealed.read(name)
            write_files(job.folder, files)
        with progress.task("Writing the documents", None):
            reports = job.folder / places.reports
            _require_pdf(write_sap(spec, job.trail, pdf=reports / "analysis-plan.pdf"))
            (reports / "report.pdf").write_bytes(_report(run, results))
            _require_pdf(write_guide(job.folder, run, results, datasets, job.trail))
        _check_names(job.folder)
    return Built(out / places.guide, [*known_errors(run, results.data), *_cautions(run)])


def _open_run(folder: Path) -> Run:
    run = open_stored(folder, verified=True)
    if not isinstance(run, Run):
        raise RefusedError(f"{folder} is a package already. Name a run folder.")
    if run.sealed.record.draft:
        raise RefusedError(f"{folder} is a draft. Freeze the spec, run it, and package that run.")
    return run


def _results(run: Run, tidy: Tidy) -> Results:
    """The run's results as stored, with the data prepared again."""
    prepared = data.derive(run.spec, tidy)
    if differences := compare_data(run, prepared.subjects).differences:
        refusal = (
            f"The inputs of {run.sealed.path} do not give its analysis data (first at "
            f"{differences[0].place}), so its package would not reproduce."
        )
        raise VerificationError("\n".join([refusal, *known_errors(run, prepared)]))
    names = [analysis.id for analysis in run.spec.analyses]
    stored = run.table("analysis_data")
    return Results(
        summary=run.summary,
        spec=run.spec,
        data=replace(prepared, subjects=stored.astype(prepared.subjects.dtypes)),
        assignments=run.table("assignments"),
        selection={name: run.table(f"selection/{name}") for name in names},
        draws={name: run.table(f"draws/{name}") for name in names},
    )


def _data_files(run: Run, tidy: Tidy, datasets: list[Dataset], places: Layout, time: str) -> Files:
    """The data sets, any file that the design reads, and the index."""
    files, tables, design_files = {}, {}, {}
    for dataset in datasets:
        path, label = f"{places.datasets}/{dataset.file}", short_label(dataset.label)
        files[path] = write_xpt(
            dataset.name, label, dataset.variables, datetime.fromisoformat(time)
        )
        tables[dataset.table] = StoredTable(file=path, columns=dataset.columns)
    for number, name in enumerate(run.spec.randomization.files(), 1):
        design_files[name] = f"{places.misc}/assignment-file-{number}.txt"
        files[design_files[name]] = tidy.inputs[name].content
    index = Index(
        run_environment=run.environment, tables=tables, design_files=design_files, reading=tidy.log
    )
    return files | {INDEX: json_bytes(index)}


def _rtf_tables(results: Results) -> Files:
    study = results.spec.study
    heading = study.id + (" (SIMULATED DATA)" if study.simulated else "")
    source = f"Source: the statistical report of the spec with SHA-256 {results.spec_sha256}."
    return {
        f"table-{table.number:02}-{slug(name, 40)}.rtf": table_rtf(table, heading, source)
        for name, table in main_tables(results).items()
    }


def _report(run: Run, results: Results) -> bytes:
    """The run's own PDF, which its signatures cover; rendered now only if it has none."""
    if "report.pdf" in run.sealed.inventory.hashes:
        return run.sealed.read("report.pdf")
    with TemporaryDirectory() as scratch:
        return _require_pdf(write_report(results, run.sealed.trail, Path(scratch))).read_bytes()


def _require_pdf(rendered: Rendered) -> Path:
    if rendered.pdf is None:
        raise RefusedError(f"No package was made, since it needs PDF documents. {INSTALL_PANGO}")
    return rendered.pdf


def _under(folder: str, files: Files) -> Files:
    return {f"{folder}/{name}": content for name, content in files.items()}


def _check_names(folder: Path) -> None:
    if wrong := misnamed(take_inventory(folder).hashes):
        raise RefusedError(f"An eCTD does not allow these file names: {', '.join(wrong)}.")


def _cautions(run: Run) -> Iterator[str]:
    if pinned_environment(run.environment) != run.environment:
        yield (
            f"The run was made with other source code (regfrt {run.environment.regfrt}) than the "
            "package holds, and its guide says so. Reproduce the package before sending it."
        )
    for path in run.inputs:
        if PureWindowsPath(path).anchor:
            yield (
                f"The frozen spec names the absolute path {path}, which goes out with it. "
                "Reanalysis does not use it. To avoid this, amend the spec and run it again."
            )
