"""The data once read and checked, and as the statistics and the documents receive them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, field_serializer, model_validator

from regfrt.data.derivation.sampling_score import sampling_scores
from regfrt.data.outcome import Outcome
from regfrt.support.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class InputFile:
    """A file as it was read."""

    path: str
    """The file's path, as the spec names it."""
    sha256: str
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class FlowStep:
    """One line of the subject flow."""

    source: str
    label: str
    removed: int
    remaining: int
    records: int | None = None
    """The number of rows that remain, where a subject may have several."""


@dataclass(frozen=True)
class Label:
    """How the documents name a covariate or an endpoint."""

    text: str
    unit: str | None = None


class ReadingLog(BaseModel):
    """What reading found besides the values. Its JSON can be stored beside the tables."""

    model_config = ConfigDict(extra="forbid")

    reading_version: Literal[1, 2, 3] = 3
    """The version of this log. Version 1 has no cautions, and its tables may hold 32-bit floats as
    they were widened. Versions 1 and 2 do not store `mended`."""
    labels: dict[str, Label] = Field(default_factory=dict)
    """The files' labels and units, by column of the tidy tables."""
    flow: list[FlowStep] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    cautions: list[tuple[str, str]] = Field(default_factory=list)
    mended: set[str] = Field(default_factory=set)
    """Codes for what an earlier release read otherwise, as in `Prepared.mended`."""

    @model_validator(mode="after")
    def _migrate(self) -> Self:
        """Fill `mended` for version 2, which recorded its one code in the fixed words of a note."""
        if self.reading_version == 2 and any(
            "holds 32-bit or shortened floats" in note for note in self.notes
        ):
            self.mended.add("single_precision")
        return self

    @field_serializer("mended")
    def _in_order(self, codes: set[str]) -> list[str]:
        return sorted(codes)


@dataclass(frozen=True)
class Tidy:
    """The sources' checked tables and the log of their reading: all that `derive` needs of them."""

    tables: dict[str, pd.DataFrame]
    """The table of each source, by its name, the trial first. It has one row for each subject read,
    in natural order, and only the columns that the spec uses, under its names, joined, recoded and
    rescaled. A column holds floats (NaN is missing) or text without surrounding spaces (empty text
    is missing)."""
    log: ReadingLog = field(default_factory=ReadingLog)
    inputs: dict[str, InputFile] = field(default_factory=dict)
    summaries: pd.DataFrame | None = None
    """The published studies, if a source has `summaries`: a row for each, under its keys."""


@dataclass(frozen=True)
class Prepared:
    """Checked and derived data. Nothing here depends on the order of the files' rows.

    Subjects stand in natural order of their identifiers (2 before 10): the trial first, then each
    external source in the spec's order. Identifiers are text. A categorical covariate is a pandas
    categorical of its levels as text, in the spec's order. Every frame has a default index.
    """

    subjects: pd.DataFrame
    """The analysed subjects: `subject`, `source`, `group` (treated, control or external), the
    covariates, and one float column for each endpoint, NaN where a complete-case outcome is
    missing. The column of a repeated-measures endpoint is followed by one for each visit. With
    several active arms, all are `treated`, and `arm` tells them apart. This is
    `analysis_data.csv`."""
    randomized: pd.DataFrame
    """Everyone randomized: `subject`, `group` (treated, control or other), `arm` (its value in
    the spec, as text) and `reason` (why not analysed; empty for the trial rows of `subjects`)."""
    external: pd.DataFrame
    """Every external subject read: `subject`, `source`, `reason` (why not analysed; empty for the
    external rows of `subjects`) and `eligible` (offered to matching)."""
    design_values: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The design's columns for the rows of `randomized`, as text, with none missing; one value has
    one spelling (`1.0` is `1`), which for a categorical covariate is that of its level."""
    eligible_covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The covariates of the eligible rows of `external`, for the balance before matching."""
    eligible_outcomes: pd.DataFrame = field(default_factory=pd.DataFrame)
    """What a prognostic score learns of each endpoint, for the eligible rows of `external`: its
    analysed value or, where pseudo-observations would have to honour delayed entry, a log-rank
    score of that sign."""
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    """The outcomes of each endpoint, for the rows of `subjects`."""
    records: pd.DataFrame = field(default_factory=pd.DataFrame)
    """For the rows of `subjects`, how many values lie behind each column that a join summarises;
    NaN in a source that does not summarise it."""
    intercurrent: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The intercurrent events of each endpoint that has some, for the rows of `subjects`. The
    columns say whether each event occurred (NaN if not recorded), under its position among the
    sorted names; which one is `counting`, or -1; and how many observed values or events were
    `set_aside`."""
    sets: dict[str, Flags] = field(default_factory=dict)
    """The members of each analysis set, among the trial rows of `subjects`."""
    disposition: pd.Series = field(default_factory=lambda: pd.Series(dtype="str"))
    """With `data.disposition`: why each row of `randomized` left the trial; empty if it did not."""
    descriptive: frozenset[str] = frozenset()
    """The covariates that serve tables and subgroups only."""
    labels: dict[str, Label] = field(default_factory=dict)
    """The label and unit of each covariate and endpoint."""
    flow: list[FlowStep] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Every reading, imputation and extrapolation that a reviewer should know of."""
    cautions: list[tuple[str, str]] = field(default_factory=list)
    """What could mislead the analyses of these data, each as a warning's code and its words."""
    concerning: dict[str, list[str]] = field(default_factory=dict)
    """The ids of the analyses that a caution concerns, by its text; absent if it concerns all."""
    losses: dict[str, Floats] = field(default_factory=dict)
    """The evidence for each caution of unequal losses, by its text: for the rows of `randomized`, 1
    if lost, 0 if not, or NaN. The caution took the subjects for independent, and has yet to be
    tested under the design."""
    mended: frozenset[str] = frozenset()
    """A code for each way in which these data were read to other values or subjects than an
    earlier release gave. `submission.corrections` explains them."""
    inputs: dict[str, InputFile] = field(default_factory=dict)
    """The files read, by their paths in the spec, the design's files included."""
    joined: Integers | None = None
    """The first look whose data held each row of `randomized`; None except at a look."""
    look: int = 0
    """The number of the look to which these data belong; 0 without looks."""
    tidy: Tidy | None = field(default=None, repr=False)
    """The checked tables from which all this was derived."""

    @property
    def summaries(self) -> pd.DataFrame | None:
        return self.tidy.summaries if self.tidy else None

    @property
    def missing_outcomes(self) -> pd.DataFrame:
        """Whether each row of `subjects` lacked its outcome, with a column for each endpoint."""
        return pd.DataFrame({name: outcome.missing for name, outcome in self.outcomes.items()})

    @property
    def follow_up(self) -> dict[str, pd.DataFrame]:
        """Each endpoint's further arrays, such as times and events, as a table, if it has any."""
        return {
            name: pd.DataFrame(columns).rename(columns={"hazard_stratum": "stratum"})
            for name, outcome in self.outcomes.items()
            if (columns := outcome.columns())
        }

    @cached_property
    def propensity_scores(self) -> tuple[Floats, Floats]:
        """The probabilities of being in the trial: of its subjects, and of the external ones.

        They describe the balance of the covariates. Each analysis fits weights of its own.
        """
        external = self.subjects["group"] == "external"
        if not external.any():
            return np.ones(len(external)), np.zeros(0)
        covariates = self.subjects[
            [name for name in self.eligible_covariates if name not in self.descriptive]
        ]
        scores = sampling_scores(covariates[~external], covariates[external])[0]
        return scores[~external], scores[external]

    def concerns(self, caution: str, analysis_id: str) -> bool:
        return analysis_id in self.concerning.get(caution, [analysis_id])

    @property
    def eligible_sources(self) -> pd.Series:
        return self.external["source"][self.external["eligible"]].reset_index(drop=True)
