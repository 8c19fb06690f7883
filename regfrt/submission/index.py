"""`package.json`: what a program needs to read a package's data sets back."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from regfrt.audit.environment import Environment
from regfrt.data.tidy import ReadingLog
from regfrt.submission.columns import Column

INDEX = "package.json"


class StoredTable(BaseModel):
    model_config = ConfigDict(extra="forbid")

    file: str
    columns: list[Column]


class Index(BaseModel):
    """Paths are relative to the package."""

    model_config = ConfigDict(extra="forbid")

    package_version: Literal[1] = 1
    run_environment: Environment
    """Where the results were computed; `environment.json` says where they were packaged."""
    tables: dict[str, StoredTable]
    """A table without rows is absent."""
    design_files: dict[str, str]
    """By their path in the spec."""
    reading: ReadingLog
