"""Building the eCTD module 5 tree from a run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory

from regfrt.audit import contents
from regfrt.audit.contents import Seals
from regfrt.audit.disk import take_inventory, write_files
from regfrt.audit.formats import json_bytes
from regfrt.audit.ledger import FileLedger, Ledger
from regfrt.audit.recording import recorded
from regfrt.audit.trail import Since, history_since
from regfrt.data.prepared import Tidy
from regfrt.errors import RefusedError, VerificationError
from regfrt.progress import SILENT, Progress
from regfrt.report import Rendered, write_report, write_sap
from regfrt.report.context import Context
from regfrt.report.document import INSTALL_PANGO
from regfrt.report.tables.contents import SPECIFICATION, numbered_tables
from regfrt.results import Results
from regfrt.spec import canonical_bytes
from regfrt.submission.columns import short_label
from regfrt.submission.comparison import compare_data
from regfrt.submission.corrections import CORRECTIONS, as_failure, known_errors
from regfrt.submission.datasets import Dataset, package_datasets
from regfrt.submission.define import define_files
from regfrt.submission.ectd import PATH_LENGTH, Layout, misnamed, slug
from regfrt.submission.guide import write_guide
from regfrt.submission.programs import pinned_environment, program_files
from regfrt.submission.rtf import table_rtf
from regfrt.submission.stored import INDEX, Index, Run, StoredTable, open_stored
from regfrt.submission.xpt import write_xpt

Files = dict[str, bytes]


@dataclass(frozen=True)
class Built:
    """A package that has been built: the path of its guide, and whether its run was signed."""

    guide: Path
    run_signed: bool
    cautions: list[str]
    """Warnings for whoever submits the package."""


def build_package(
    folder: Path,
    out: Path,
    progress: Progress = SILENT,
    *,
    study_folder: str | None = None,
    indication: str | None = None,
    rtf: bool = True,
    spec_path: Path | None = None,
) -> Built:
    """Build the submission package of the run in `folder`, and write `out` whole or not at all.

    With `spec_path`, the guide says what the spec's own ledger records after the run.
    """
    run = _open_run(folder)
    spec, since = run.spec, _since(run, spec_path)
    places = Layout(study_folder or Layout.of(spec.study.id).study, indication)
    _check_places(places)
    ledger, pinned = Ledger(run.sealed.entries), pinned_environment(run.environment)
    with recorded(ledger, "package", canonical_bytes(spec), out, draft=False) as job:
        job.seals = seals = Seals(places.programs)
        with progress.task("Writing the data sets", None):
            with as_failure(run):
                tidy = run.tidy()
                results = _results(run, tidy)
            datasets = package_datasets(results, tidy)
            files = _data_files(run, tidy, datasets, places, job.trail.time)
            files |= _under(
                places.datasets, define_files(results, datasets, places, job.trail.time)
            )
            files |= _under(places.programs, program_files(spec, pinned))
            files |= _rtf_tables(results, places) if rtf else {}
            files |= {name: run.sealed.read(name) for name in (contents.RESULTS, contents.LOCK)}
            as_data = run.sealed.inventory.hashes.keys() & {contents.ARD, contents.ARS}
            files |= {name: run.sealed.read(name) for name in as_data}
            write_files(job.folder, {seals.path(name): files[name] for name in files})
        with progress.task("Writing the documents", None):
            write_files(job.folder, {f"{places.reports}/report.pdf": _report(run, results)})
            plan = job.folder / places.reports / "analysis-plan.pdf"
            _require_pdf(write_sap(spec, job.trail, pdf=plan))
            _require_pdf(write_guide(job.folder, places, run, results, datasets, job.trail, since))
        _check_names(take_inventory(job.folder).hashes)
    signed = any(signature.subject == "run" for signature in job.trail.signatures)
    return Built(
        out / places.guide, signed, [*known_errors(run, results.data), *_cautions(run, since)]
    )


def _since(run: Run, spec_path: Path | None) -> Since | None:
    if spec_path is None:
        return None
    ledger = FileLedger(spec_path)
    if (since := history_since(run.sealed.entries, ledger.read())) is None:
        raise RefusedError(f"{ledger.path} does not record the run {run.sealed.path}.")
    return since


def _open_run(folder: Path) -> Run:
    run = open_stored(folder, verified=True)
    if not isinstance(run, Run):
        raise RefusedError(f"{folder} is a package already. Name a run folder.")
    if run.sealed.record.draft:
        raise RefusedError(f"{folder} is a draft. Freeze the spec, run it, and package that run.")
    for analysis in run.spec.analyses if run.summary.results_version == 1 else ():
        if not run.spec.validity_of(analysis).redraws:
            raise RefusedError(
                f"Release 0.1.0 made {folder}, and its conclusion for {analysis.id} does not "
                f"stand. {CORRECTIONS['landmark_margin'].text} Run the spec again, and package "
                "that run."
            )
    return run


def _results(run: Run, tidy: Tidy) -> Results:
    prepared = run.prepared(tidy)
    if differences := compare_data(run, prepared.subjects).differences:
        refusal = (
            f"The inputs of {run.sealed.path} do not give its analysis data (first at "
            f"{differences[0].place}), so its package would not reproduce."
        )
        raise VerificationError("\n".join([refusal, *known_errors(run, prepared)]))
    return run.results(prepared)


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
        design_files[name] = f"{places.programs}/assignment-file-{number}.txt"
        files[design_files[name]] = tidy.inputs[name].content
    index = Index(
        run_environment=run.environment, tables=tables, design_files=design_files, reading=tidy.log
    )
    return files | {INDEX: json_bytes(index)}


def _rtf_tables(results: Results, places: Layout) -> Files:
    study = results.spec.study
    heading = study.id + (" (SIMULATED DATA)" if study.simulated else "")
    source = f"Source: the statistical report of the spec with SHA-256 {results.spec_sha256}."
    return {
        places.table(number, name): table_rtf(table, heading, source)
        for number, (name, table) in enumerate(
            numbered_tables(Context(results.spec, results)).items(), 1
        )
        if name not in SPECIFICATION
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


def _check_places(places: Layout) -> None:
    for name in filter(None, (places.study, places.indication)):
        if slug(name, len(name)) != name:
            raise RefusedError(
                f"An eCTD does not allow the folder name {name!r}. Use lower-case letters and "
                "digits, with single hyphens between them."
            )
    longest = Seals(places.programs).path(contents.SIGNATURE_LEDGER)
    _check_names([longest, f"{places.reports}/analysis-plan.pdf"])


def _check_names(paths: Iterable[str]) -> None:
    if wrong := misnamed(paths):
        raise RefusedError(
            f"An eCTD does not allow these paths, of which none may have more than {PATH_LENGTH} "
            f"characters: {', '.join(wrong)}."
        )


def _cautions(run: Run, since: Since | None) -> Iterator[str]:
    if since and (since.runs or since.amendments):
        yield f"After this run, the spec's ledger records {since}. The guide says so."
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
