"""The `data` section: where the subjects come from."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from regfrt.spec.base import SHA256_PATTERN, Filter, Section, Value
from regfrt.spec.values import first_repeat, spell

Format = Literal["csv", "xlsx", "xpt", "sas7bdat", "dataset_json", "parquet", "stata"]

TRIAL = "trial"
"""The name of the trial among the sources."""


def as_list(values: Value | list[Value]) -> list[Value]:
    return values if isinstance(values, list) else [values]


def filter_in_words(where: Filter) -> str:
    """As in "AVISIT is Week 24 and SEX is F or M"."""
    return " and ".join(
        f"{column} is {' or '.join(spell(value) or 'empty' for value in as_list(values))}"
        for column, values in sorted(where.items())
    )


def _keys_as_text(mapping: Any) -> Any:
    """JSON has only text keys, and a frozen spec must read back as it was written."""
    if not isinstance(mapping, dict):
        return mapping
    spelt = {spell(key): value for key, value in mapping.items()}
    if len(spelt) < len(mapping):
        raise ValueError("a value is listed twice")
    return spelt


Recoding = Annotated[dict[str, Value | None], BeforeValidator(_keys_as_text)]


class Arm(Section):
    """The randomized arm."""

    column: str
    """The column that holds it. External sources may lack it."""
    treated: Value
    """Its value for the treated arm."""
    control: Value
    """Its value for the control arm."""
    other: list[Value] = Field(default_factory=list)
    """Further arms of the trial. Their subjects are not analysed and never reassigned."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if (twice := first_repeat(self.values())) is not None:
            raise ValueError(f"{twice!r} stands for two arms; give each arm its own value")
        return self

    def values(self) -> list[Value]:
        return [self.treated, self.control, *self.other]


class Exclusion(Section):
    """A rule that keeps subjects out of the analysis."""

    where: Filter = Field(min_length=1)
    """The subjects to exclude, by their values after `recode` and `rescale`."""
    reason: str = Field(min_length=1)
    """Why; printed in the subject flow and the selection log."""


class Rescaling(Section):
    """A change of unit: the value times `multiply`, over `divide`, plus `add`."""

    multiply: float = 1.0
    """The factor."""
    divide: float = Field(default=1.0, gt=0)
    """The divisor, such as 365.25 from days to years."""
    add: float = 0.0
    """The constant added last."""


class FileOptions(Section):
    """How a file was saved. Whatever is left out is detected, and listed in the data notes."""

    format: Format | None = None
    """The file's format, where its extension misleads. `csv` covers all delimited text."""
    sheet: str | None = None
    """The sheet of a workbook; needed if more than one has the spec's columns."""
    header_row: int | None = Field(default=None, ge=1)
    """The row of column names in a sheet or text file, counted from 1."""
    encoding: str | None = None
    """The character encoding of a text, SAS or Stata file, such as `cp1250`."""
    delimiter: str | None = Field(default=None, pattern=r'^[^"\r\n]$')
    """The character between the fields of a text file."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers stored as text; the other mark may then group thousands."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{encoding!r} is no encoding; try utf-8 or cp1252") from None
        return encoding


class DataFile(FileOptions):
    """A file, and the rows to take from it."""

    file: str | None = None
    """Path relative to the spec. Only `regfrt.analyze` with data frames does without it."""
    sha256: str | None = Field(default=None, pattern=SHA256_PATTERN)
    """The file's SHA-256; any other content is refused."""
    where: Filter = Field(default_factory=dict)
    """The rows to take, by their values in the file. For the trial: everyone randomized."""
    rename: dict[str, str] = Field(default_factory=dict)
    """Columns of the file, each with the name by which the spec calls it."""
    missing_values: list[Value] = Field(default_factory=list)
    """Codes that mean a missing value in any column, such as -99. For one column, use `recode`."""

    @field_validator("rename")
    @classmethod
    def _one_origin(cls, rename: dict[str, str]) -> dict[str, str]:
        if (twice := first_repeat(rename.values())) is not None:
            raise ValueError(f"two columns are renamed to {twice!r}")
        return rename


class Join(DataFile):
    """A further file with at most one record for each subject after `where`, such as ADTTE."""

    file: str
    """Path relative to the spec."""
    columns: list[str] = Field(min_length=1)
    """The columns that it supplies, by their names after `rename`."""


class Source(DataFile):
    """One group of subjects and the files that hold them."""

    join: list[Join] = Field(default_factory=list)
    """Further files, joined by subject. A subject without a record there has missing values."""
    recode: dict[str, Recoding] = Field(default_factory=dict)
    """For a column, values of this source with the spec's value for each; `null` is missing."""
    rescale: dict[str, Rescaling] = Field(default_factory=dict)
    """For a numeric column, the change from this source's unit to the spec's."""
    exclude: list[Exclusion] = Field(default_factory=list)
    """Subjects to leave out. Excluded trial subjects still take part in a sequential redraw."""
    description: str | None = None
    """What the source is; printed in the report."""

    @field_validator("join")
    @classmethod
    def _one_supplier(cls, joins: list[Join]) -> list[Join]:
        if (twice := first_repeat(name for join in joins for name in join.columns)) is not None:
            raise ValueError(f"column {twice!r} is supplied twice; tell them apart with `rename`")
        return joins


class ExternalSource(Source):
    """A source of external controls."""

    name: str = Field(min_length=1)
    """Its name in every output."""
    comparability: str | None = None
    """The assessment of its comparability with the trial; printed in the report."""


class Data(Section):
    """The trial and its external controls."""

    subject: str
    """The column of subject identifiers, unique within each source."""
    arm: Arm
    """The randomized arm."""
    trial: Source = Field(default_factory=Source)
    """The randomized trial."""
    external: list[ExternalSource] = Field(default_factory=list)
    """Any number of sources of external controls."""

    def sources(self) -> dict[str, Source]:
        """The trial and then each external source, by name."""
        return {TRIAL: self.trial, **{source.name: source for source in self.external}}
