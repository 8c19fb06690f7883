"""Reads a run or a package back, through one interface."""

import json
import struct
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from regfrt import data
from regfrt.audit import contents
from regfrt.audit.environment import Environment
from regfrt.audit.formats import FormatError, parse
from regfrt.audit.sealed import Sealed, failure, open_sealed
from regfrt.data.prepared import Prepared, ReadingLog, Tidy
from regfrt.errors import RefusedError, VerificationError
from regfrt.results import Results, Summary
from regfrt.runfolder import StoredRun, stored_run
from regfrt.spec import Spec
from regfrt.submission.columns import Column, decode
from regfrt.submission.stored_looks import inconsistency
from regfrt.submission.xpt import read_xpt
from regfrt.support.arrays import Floats

INDEX = "package.json"


class StoredTable(BaseModel):
    model_config = ConfigDict(extra="forbid")

    file: str
    columns: list[Column]


class Index(BaseModel):
    """The content of `package.json`, which a program needs to read the data sets back.

    Paths start at `m5`.
    """

    model_config = ConfigDict(extra="forbid")

    package_version: Literal[1, 2, 3, 4] = 4
    run_environment: Environment
    """The environment that computed the results; `environment.json` has that of packaging."""
    tables: dict[str, StoredTable]
    """Each table's file and columns, by its key. A table without rows is absent."""
    design_files: dict[str, str]
    """The package's path of each file that the design reads, by its path in the spec."""
    reading: ReadingLog


@dataclass(frozen=True)
class Stored(ABC):
    """A sealed run or package, opened for reading."""

    sealed: Sealed
    spec: Spec
    summary: Summary

    @property
    def earlier_release(self) -> str | None:
        """The release that computed the results; None if they are of the present version."""
        return {1: "0.1.0", 2: "0.2.0", 3: "0.3.0"}.get(self.summary.results_version)

    @property
    def engine(self) -> str:
        """The name of the engine that computed the results."""
        runs = [entry for entry in self.sealed.entries if entry.action == "run_started"]
        own = self.sealed.started if self.sealed.started in runs or not runs else runs[-1]
        return str(own.details.get("engine"))

    @cached_property
    def written(self) -> dict[str, Any]:
        """`results.json` as it stands, without the fields that its version lacks."""
        return dict(json.loads(self.sealed.read(contents.RESULTS)))

    @cached_property
    def scores(self) -> dict[str, Floats]:
        """The stored prognostic scores, by analysis id, as in `Results.scores`."""
        if (table := self.table("scores")).empty:
            return {}
        try:
            by_analysis = table.groupby("id", sort=False)
            return {str(name): rows["score"].to_numpy(float) for name, rows in by_analysis}
        except (KeyError, ValueError):
            raise VerificationError(f"The scores of {self.sealed.path} are damaged.") from None

    @cached_property
    def looks(self) -> dict[str, pd.DataFrame]:
        """The stored tables of the looks, by name, as in `Results.looks`."""
        names = ("enrolled", "paths", "corrections")
        return {name: table for name in names if len(table := self.table(f"looks/{name}"))}

    def prepared(self, tidy: Tidy | None = None) -> Prepared:
        """The data prepared again, from `tidy` if that has been read already."""
        prepared = data.derive(self.spec, tidy or self.tidy())
        if not self.spec.interim:
            return prepared
        if not (fault := inconsistency(self.spec, self.summary, self.looks)):
            same = list(prepared.randomized["subject"]) == list(self.looks["enrolled"]["subject"])
            fault = None if same else "The table `enrolled` lists other subjects than the data"
        if fault:
            raise VerificationError(
                f"The stored paths and record of the looks in {self.sealed.path} are "
                f"inconsistent. {fault}."
            )
        joined = self.looks["enrolled"]["look"].to_numpy(np.int64)
        return replace(prepared, joined=joined, look=len(self.summary.looks))

    def results(self, prepared: Prepared) -> Results:
        """The results as stored, with the rest of the data taken from `prepared`."""
        names = [analysis.id for analysis in self.spec.analyses]
        subjects = self.table("analysis_data").astype(prepared.subjects.dtypes)
        return Results(
            summary=self.summary,
            spec=self.spec,
            data=replace(prepared, subjects=subjects),
            assignments=self.table("assignments"),
            selection={name: self.table(f"selection/{name}") for name in names},
            draws={name: self.table(f"draws/{name}") for name in names},
            scores=self.scores,
            imputed={name: table for name in names if len(table := self.table(f"imputed/{name}"))},
            intersections=self.table("intersections") if self.summary.intersections else None,
            looks=self.looks,
        )

    @property
    @abstractmethod
    def environment(self) -> Environment:
        """The environment in which the results were computed."""

    @abstractmethod
    def tidy(self) -> Tidy:
        """The data before imputation, derivation and matching, checked against the spec."""

    @abstractmethod
    def table(self, name: str) -> pd.DataFrame:
        """Read the stored table `name`.

        It is `analysis_data`, `assignments`, `intersections`, `scores`, a table of `looks/`, or an
        analysis's id after `selection/`, `draws/` or `imputed/`.
        """


class Run(Stored):
    @property
    def environment(self) -> Environment:
        return self.sealed.environment

    def tidy(self) -> Tidy:
        return data.read_tidy(self.spec, files=self.inputs)

    def table(self, name: str) -> pd.DataFrame:
        optional = name.startswith(("scores", "intersections", "imputed/", "looks/"))
        if optional and f"{name}.csv" not in self.sealed.inventory.hashes:
            return pd.DataFrame()
        return self._run.table(f"{name}.csv")

    @property
    def inputs(self) -> dict[str, bytes]:
        return self._run.inputs

    @property
    def _run(self) -> StoredRun:
        return StoredRun(self.sealed, self.spec, self.summary)


class Package(Stored):
    @cached_property
    def index(self) -> Index:
        try:
            return parse(self.sealed.read(INDEX), Index, "package_version")
        except FormatError as error:
            raise VerificationError(f"{self.sealed.path / INDEX} {error}.") from None

    @property
    def environment(self) -> Environment:
        return self.index.run_environment

    def tidy(self) -> Tidy:
        names = self.spec.data.every_source()
        tables = {source: self.table(f"source/{source}") for source in names}
        files = {path: self.sealed.read(name) for path, name in self.index.design_files.items()}
        return data.restore_tidy(self.spec, tables, self.index.reading, files=files)

    def table(self, name: str) -> pd.DataFrame:
        if (entry := self.index.tables.get(name)) is None:
            return pd.DataFrame()
        try:
            return decode(entry.columns, read_xpt(self.sealed.read(entry.file)))
        except (ValueError, struct.error) as error:
            raise VerificationError(f"{self.sealed.path / entry.file}: {error}.") from None


def open_stored(folder: Path, *, verified: bool) -> Stored:
    """Open a run or a package for reading.

    Without `verified`, a folder with faults is opened too; `sealed.findings` lists them.
    """
    sealed = open_sealed(folder, verified=verified)
    if sealed.record.kind == "simulation":
        raise RefusedError(f"{folder} is a simulation. Name a run folder or a package.")
    try:
        run = stored_run(sealed)
    except RefusedError:
        if sealed.findings.faults:
            raise failure(folder, sealed.findings.faults) from None
        raise
    return (Run if sealed.record.kind == "run" else Package)(sealed, run.spec, run.summary)
