"""The data once read and checked, before anything is imputed, derived or matched."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from regfrt.data.prepared import FlowStep, InputFile, Label


class ReadingLog(BaseModel):
    """What reading found besides the values. Its JSON can be stored beside the tables."""

    model_config = ConfigDict(extra="forbid")

    reading_version: Literal[1, 2] = 2
    """Version 1 has no cautions, and its tables may hold 32-bit floats as they were widened."""
    labels: dict[str, Label] = Field(default_factory=dict)
    """The files' labels and units, by column of the tidy tables."""
    flow: list[FlowStep] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    cautions: list[tuple[str, str]] = Field(default_factory=list)


@dataclass(frozen=True)
class Tidy:
    """All that `derive` needs besides the spec."""

    tables: dict[str, pd.DataFrame]
    """By source, the trial first. One row for each subject read, in natural order, and only the
    columns that the spec uses, under its names, joined, recoded and rescaled. A column holds
    floats (NaN is missing) or text without surrounding spaces (empty text is missing)."""
    log: ReadingLog = field(default_factory=ReadingLog)
    inputs: dict[str, InputFile] = field(default_factory=dict)
