"""The stages of a simulation in order: scenario, replicates, tables, report."""

import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from joblib import cpu_count

from regfrt.analysis.inference.deciders import conclude
from regfrt.audit.disk import read_file, write_files
from regfrt.audit.environment import source_sha256
from regfrt.audit.formats import sha256
from regfrt.audit.freezing import require_frozen
from regfrt.audit.ledger import FileLedger
from regfrt.audit.recording import Job, recorded
from regfrt.errors import RefusedError
from regfrt.progress import SILENT, Progress
from regfrt.report import Rendered
from regfrt.runfolder import store_inputs
from regfrt.runfolder.csv_files import to_csv
from regfrt.simulation.characteristics import characteristics
from regfrt.simulation.chunks import ChunkStore, Runner
from regfrt.simulation.resolved_scenario import Plan, make_plan
from regfrt.simulation.sample_size import sample_sizes
from regfrt.simulation.scenario import MOST_REPLICATES, Scenario
from regfrt.simulation.setting import Setting
from regfrt.simulation.simulated_trial import has_both_arms, simulate_trial
from regfrt.simulation.workers import Workers, cluster_workers, local_workers
from regfrt.spec import canonical_bytes, spec_sha256
from regfrt.spec.loading import read_document, write_out
from regfrt.spec.lock import lock_path, make_lock

CHARACTERISTICS = "operating_characteristics.csv"
SAMPLE_SIZE = "sample_size.csv"


@dataclass(frozen=True)
class Simulation:
    """What a simulation found, and where it is stored."""

    plan: Plan
    characteristics: pd.DataFrame
    """The operating characteristics, with a row for each cell and analysis."""
    sample_sizes: pd.DataFrame | None
    """The sample sizes tried, with those found marked; None without `target_power`."""
    folder: Path
    draft: bool
    report: Rendered | None


def simulate(
    scenario: str | Path,
    out: str | Path,
    *,
    replicates: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Progress = SILENT,
) -> Simulation:
    """Run a simulation scenario, record the run in its ledger, and write the folder `out`.

    Until it succeeds, finished chunks are kept in `<out>.chunks`, and the same call resumes.

    Args:
        scenario: The path of the scenario's YAML file. If it is not frozen, the result is a draft.
        out: The folder to create.
        replicates: The number of simulated trials in each cell, from 2 to 1,000,000. A number other
            than the scenario's makes the result a draft.
        jobs: The number of local cores to use; all by default.
        scheduler: The address of a Dask scheduler whose workers do the work, in place of `jobs`.
        report: Whether to write `report.html` and, where Pango is installed, `report.pdf`.
        progress: Receives notes and progress; by default nothing is shown.

    Returns:
        The simulation, with its tables `characteristics` and `sample_sizes`.

    Raises:
        SpecError: The scenario, or a spec that it names, is invalid or cannot be simulated.
        DataError: The external data to be read or resampled are refused.
        RefusedError: An argument is out of range, `jobs` is given with `scheduler`, a frozen file
            has been edited, `out` cannot be created, or the workers cannot be reached or fail.
    """
    path, out = Path(scenario), Path(out)
    if jobs is not None and scheduler:
        raise RefusedError("Leave out --jobs with --scheduler: a cluster sets its own cores.")
    if jobs is not None and jobs < 1:
        raise RefusedError(
            f"--jobs is a number of local cores, and must be at least 1, not {jobs}."
        )
    text = read_file(path)
    stated, draft = _read_scenario(path, text, replicates)
    plan = make_plan(stated, write_out(read_document(path, text), Scenario), path.parent)
    store = ChunkStore(Path(f"{os.path.abspath(out)}.chunks"), _identity(plan))  # noqa: PTH100
    ledger, rendered, spec = FileLedger(path), None, canonical_bytes(stated)
    with recorded(
        ledger, "simulation", spec, out, draft=draft, replicates=stated.replicates
    ) as job:
        settings = [plan.setting(cell) for cell in plan.cells]
        with _workers(settings[0], jobs, scheduler, progress) as workers:
            runner = Runner(store, workers, progress)
            table = characteristics(settings, runner.records(settings, "simulated trials"))
            sizes = sample_sizes(plan, stated.target_power, runner) if stated.target_power else None
        _store(job, plan, text, {CHARACTERISTICS: table, SAMPLE_SIZE: sizes})
        if report:
            from regfrt.simulation.report import write_report

            with progress.task("Writing the report", None):
                rendered = write_report(plan, table, sizes, job.trail, job.folder)
    store.discard()
    return Simulation(plan, table, sizes, out, draft, rendered)


def _read_scenario(path: Path, text: bytes, replicates: int | None) -> tuple[Scenario, bool]:
    """The scenario to run, and whether it is a draft: not frozen, or with other replicates."""
    frozen = lock_path(path).exists()
    lock = require_frozen(path, Scenario, text) if frozen else make_lock(path, Scenario, text)
    scenario = lock.plan(Scenario)
    if replicates in (None, scenario.replicates):
        return scenario, not frozen
    if not 2 <= (replicates or 0) <= MOST_REPLICATES:
        raise RefusedError(f"--replicates must be from 2 to {MOST_REPLICATES:,}, not {replicates}.")
    return scenario.model_copy(update={"replicates": replicates}), True


def _identity(plan: Plan) -> str:
    """A hash of everything on which a replicate depends."""
    hashes = [spec_sha256(plan.scenario), spec_sha256(plan.spec), source_sha256()]
    return sha256("".join([*hashes, *map(sha256, plan.inputs.values())]).encode())


def _workers(
    first: Setting, jobs: int | None, scheduler: str | None, progress: Progress
) -> AbstractContextManager[Workers]:
    if scheduler:
        return cluster_workers(scheduler, progress)
    # Any compilation happens here, where it can be announced, and the workers find it cached.
    trial = simulate_trial(first, 0)[0]
    for analysis in first.spec.analyses:
        if has_both_arms(trial.of(analysis), analysis) and not analysis.models.uses_learners:
            conclude(replace(trial.of(analysis), progress=progress), analysis)
    return nullcontext(local_workers(jobs or cpu_count()))


def _store(job: Job, plan: Plan, text: bytes, tables: dict[str, pd.DataFrame | None]) -> None:
    files = {name: to_csv(table) for name, table in tables.items() if table is not None}
    files |= {"scenario.yaml": text, "analyses.json": canonical_bytes(plan.spec)}
    write_files(job.folder, files)
    job.details = {
        "inputs": store_inputs(job.folder, plan.inputs),
        "frozen_spec_sha256": spec_sha256(plan.frozen) if plan.frozen else None,
    }
