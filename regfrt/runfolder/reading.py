"""A run folder read back."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from regfrt.audit import layout
from regfrt.audit.chain import Entry
from regfrt.audit.environment import Environment
from regfrt.audit.errors import FormatError
from regfrt.audit.formats import parse
from regfrt.audit.sealed import Sealed, open_sealed
from regfrt.audit.trail import Trail
from regfrt.errors import VerificationError
from regfrt.results import Summary
from regfrt.runfolder.tables import from_csv
from regfrt.spec import Spec
from regfrt.spec.canonical import parse_json
from regfrt.spec.lock import Lock


@dataclass(frozen=True)
class StoredRun:
    sealed: Sealed
    spec: Spec
    summary: Summary

    @property
    def draft(self) -> bool:
        return self.sealed.record.draft

    @property
    def engine(self) -> str:
        return str(self.sealed.started.details.get("engine"))

    @property
    def entries(self) -> list[Entry]:
        return self.sealed.entries

    @property
    def environment(self) -> Environment:
        return self.sealed.environment

    @property
    def trail(self) -> Trail:
        return self.sealed.trail

    @property
    def inputs(self) -> dict[str, bytes]:
        """The input files by their path in the spec, for `prepare(spec, files=...)`."""
        stored = self.sealed.record.details.get("inputs")
        if not isinstance(stored, dict):
            raise VerificationError(f"{self.sealed.path / layout.RECORD} lists no inputs.")
        return {path: self.sealed.read(str(name)) for path, name in stored.items()}

    def table(self, name: str) -> pd.DataFrame:
        """One of the CSV files, such as `selection/primary.csv`."""
        text = ["subject", "source", "reason", "assignment", "fallbacks"]
        if name == "analysis_data.csv":
            covariates = self.spec.covariates.items()
            levels = [key for key, one in covariates if one.type == "categorical"]
            text = ["subject", "source", "group", *levels]
        try:
            return from_csv(self.sealed.read(name), text)
        except ValueError as error:
            raise VerificationError(f"{self.sealed.path / name} is damaged: {error}") from None


def read_run(folder: str | Path, *, verified: bool = True) -> StoredRun:
    """Open a run folder, which must be intact unless `verified` is false."""
    return stored_run(open_sealed(Path(folder), "run", verified=verified))


def stored_run(sealed: Sealed) -> StoredRun:
    """Read the spec and the results of an open run or package."""
    try:
        summary = parse(sealed.read(layout.RESULTS), Summary, "results_version")
    except FormatError as error:
        raise VerificationError(f"{sealed.path / layout.RESULTS} {error}.") from None
    try:
        canonical = dict(parse_json(sealed.read(layout.SPEC)))
    except (ValueError, TypeError):
        raise VerificationError(f"{sealed.path / layout.SPEC} is damaged.") from None
    return StoredRun(sealed, Lock(canonical, frozenset()).plan(Spec), summary)
