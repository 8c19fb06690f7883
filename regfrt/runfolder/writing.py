"""The files of a run, apart from the report and those that seal the folder."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from regfrt.audit import layout
from regfrt.audit.disk import write_files
from regfrt.results import Results
from regfrt.runfolder.tables import to_csv
from regfrt.spec.lock import Lock


def write_run(folder: Path, results: Results, spec: bytes, lock: Lock | None) -> dict[str, Any]:
    """Write the results, the inputs, the spec's text and its lock; return the record's details."""
    files = result_files(results) | {layout.SPEC_TEXT: spec}
    if lock is not None:
        files[layout.LOCK] = lock.to_bytes()
    write_files(folder, files)
    inputs = {path: file.content for path, file in results.data.inputs.items()}
    return {"inputs": store_inputs(folder, inputs)}


def result_files(results: Results) -> dict[str, bytes]:
    """`results.json` and the tables, by name. Two runs of one spec give the same bytes."""
    tables = {"analysis_data": results.data.subjects, "assignments": results.assignments}
    tables |= {f"selection/{name}": table for name, table in results.selection.items()}
    tables |= {f"draws/{name}": table for name, table in results.draws.items()}
    files = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    return {layout.RESULTS: results.to_json().encode()} | files


def store_inputs(folder: Path, inputs: Mapping[str, bytes]) -> dict[str, str]:
    """Copy the inputs under names that are safe anywhere; return those by the path in the spec."""
    stored = {}
    for number, path in enumerate(sorted(inputs), start=1):
        name = re.split(r"[\\/]", path)[-1]
        plain = re.sub(r"[^a-z0-9._-]+", "-", name.lower())[-60:].strip(".")
        stored[path] = f"inputs/{number}-{plain}"
    write_files(folder, {name: inputs[path] for path, name in stored.items()})
    return stored
