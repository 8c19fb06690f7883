"""The `data` section: where the subjects come from."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    field_validator,
    model_validator,
)

from regfrt.spec.base import SHA256_PATTERN, Section, Value, added
from regfrt.spec.derivations import Derivation, in_order
from regfrt.spec.filters import Condition, Filter
from regfrt.spec.filters import filter_in_words as filter_in_words
from regfrt.spec.values import Vocabulary, at_visit, first_repeat, keys_as_text, spell, split_visit

Format = Literal["csv", "xlsx", "xpt", "sas7bdat", "dataset_json", "parquet", "stata", "r"]
Summary = Literal["mean", "slope", "last", "min", "max", "sum"]

TRIAL = "trial"
"""The name of the trial among the sources."""


Recoding = Annotated[dict[str, Value | None], BeforeValidator(keys_as_text)]


TREATED, CONTROL = 0, 1
"""The codes of arms, in the order of a ratio's parts. Other arms follow from 2."""

Arms = tuple[int, ...]
"""The codes of some arms other than the control, in ascending order."""


class Contrast(NamedTuple):
    """The arms that an analysis compares, which are those that its test redraws."""

    arms: Arms
    control: int = CONTROL
    trend: bool = False
    """Whether the `arms` keep their own doses, and are not pooled."""


class Arm(Section):
    """The randomized arm."""

    column: str
    """The column that holds the arm. External sources may lack it."""
    treated: Value
    """The column's value for the treated arm."""
    control: Value
    """The column's value for the control arm."""
    other: list[Value] = Field(default_factory=list)
    """Further arms of the trial. One is analysed only if an analysis names it, or has `all_arms` or
    `trend`."""
    doses: Annotated[dict[str, float], BeforeValidator(keys_as_text)] = added({})
    """For `trend`: the dose of every arm, by the arm's value."""
    labels: Annotated[dict[str, str], BeforeValidator(keys_as_text)] = added({})
    """The arms' names in the documents, by their values. Defaults to the values themselves."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if (twice := first_repeat(self.values())) is not None:
            raise ValueError(f"{twice!r} stands for two arms; give each arm its own value")
        return self

    def values(self) -> list[Value]:
        """The values of all arms in the data. An arm's position in this list is its code."""
        return [self.treated, self.control, *self.other]

    def code_of(self, value: Value) -> int | None:
        names = list(map(spell, self.values()))
        found = Vocabulary(names).find(value)
        return None if found is None else names.index(found)

    def dose_list(self) -> list[float]:
        """The dose of each arm, by its code."""
        by_code = {self.code_of(value): dose for value, dose in self.doses.items()}
        return [by_code[code] for code in range(len(self.values()))]

    def name_of(self, *codes: int) -> str:
        """The name of the arms with these codes: `Low`, or `High + Low` for pooled arms."""
        return " + ".join(spell(self.values()[code]) for code in codes)

    def name_of_contrast(self, contrast: Contrast) -> str:
        """A contrast's name in stored tables: `High`, `High vs Low` or `trend`."""
        if contrast.trend:
            return "trend"
        against = f" vs {self.name_of(contrast.control)}" * (contrast.control != CONTROL)
        return self.name_of(*contrast.arms) + against


class Exclusion(Section):
    """A rule that keeps subjects out of the analysis."""

    where: Filter = Field(min_length=1)
    """The subjects to exclude, by their values after `recode` and `rescale`."""
    reason: str = Field(min_length=1)
    """The reason, as printed in the subject flow and the selection log."""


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
    dates: Literal["day_first", "month_first", "sas", "spreadsheet"] | None = added()
    """How to read dates that do not show it: 03/04/2021, or days counted as in SAS or a sheet."""
    object: str | None = added()
    """The data frame in an R file; needed if it holds several."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{encoding!r} is not a known encoding; try utf-8 or cp1252") from None
        return encoding


class DataFile(FileOptions):
    """A file, and the rows to take from it."""

    file: str | None = None
    """Path relative to the spec. Only `regfrt.analyze` with data frames does without it."""
    sha256: str | None = Field(default=None, pattern=SHA256_PATTERN)
    """The file's SHA-256; any other content is refused."""
    where: Filter = Field(default_factory=dict)
    """The rows to take, by their values in the file. For the trial: everyone randomized;
    whoever only lacks a record that it chooses, such as a visit's, stays with missing outcomes."""
    visit: str | None = added()
    """The column of visits, in a file with a record for each subject and visit."""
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
    """A further file, such as ADTTE. `where` must leave one record for each subject, or for each
    subject and `visit`, unless they are summarised."""

    file: str
    """Path relative to the spec."""
    columns: list[str] = added([])
    """The columns that the file supplies, by their names after `rename`."""
    any: str | None = added()
    """A new column: 1 for a subject with any record after `where`, and 0 for all others."""
    count: str | None = added()
    """A new column: the number of the subject's records after `where`, which may be 0."""
    summarize: Summary | None = added()
    """What to make of a subject's values in each of `columns`; missing ones are skipped."""
    over: str | None = added()
    """For `slope` and `last`: the column of the records' times or dates. Defaults to the one
    column with a range in `where`, and else to AVISITN."""

    @model_validator(mode="after")
    def _supplies(self) -> Self:
        if not self.supplied():
            raise ValueError("give the file's `columns`, or name a new one in `any` or `count`")
        if self.tallies and self.columns and not self.summarize:
            key = "any" if self.any else "count"
            raise ValueError(
                f"with `{key}`, a subject may have several records: set `summarize` to say how "
                "their values in `columns` are combined"
            )
        if self.visit and (self.tallies or self.summarize):
            raise ValueError(
                "`visit` keeps each visit's value, so there is nothing to summarise. Remove either "
                "`visit`, or `summarize`, `any` and `count`"
            )
        if self.summarize and not self.columns:
            raise ValueError("`summarize` needs `columns`")
        if self.over and not self.time_column:
            raise ValueError("`over` applies only to `summarize: slope` and `summarize: last`")
        return self

    def supplied(self) -> list[str]:
        return [*self.columns, *self.tallies]

    @property
    def tallies(self) -> list[str]:
        """The new columns that come from the number of a subject's records."""
        return [name for name in (self.any, self.count) if name]

    def supplies(self, name: str) -> bool:
        """Whether the file supplies the column `name`, which may be that of one visit."""
        return name in self.columns or bool(self.visit and split_visit(name)[0] in self.columns)

    @property
    def time_column(self) -> str | None:
        if self.summarize not in ("slope", "last"):
            return None
        ranges = [
            name
            for name, wanted in self.where.items()
            if isinstance(wanted, Condition) and wanted.limits
        ]
        return self.over or (ranges[0] if len(ranges) == 1 else "AVISITN")

    def counts(self) -> dict[str, str]:
        """For each summarised column, the new column that counts the values behind it."""
        return {name: f"{name}_records" for name in self.columns if self.summarize}

    def describe(self, column: str) -> str | None:
        """Say how a column is made from a subject's records; None if copied from a single one."""
        where = f" where {filter_in_words(self.where)}" if self.where else ""
        records = f"in {self.file}{where}"
        if column == self.any:
            return f"1 if the subject has any record {records}, and 0 if not"
        if column == self.count:
            return f"the number of the subject's records {records}"
        for name, count in self.counts().items():
            if column == count:
                return f"the number of the subject's values of {name} {records}"
        if not self.summarize:
            return None
        summary = {
            "slope": f"least-squares slope on {self.time_column}",
            "last": f"last by {self.time_column}",
            "min": "minimum",
            "max": "maximum",
        }.get(self.summarize, self.summarize)
        return f"the {summary} of the subject's values of {column} {records}"


class Source(DataFile):
    """One group of subjects and the files that hold them."""

    join: list[Join] = Field(default_factory=list)
    """Further files, joined by subject. A subject without a record there has missing values."""
    recode: dict[str, Recoding] = Field(default_factory=dict)
    """For a column, values of this source with the spec's value for each; `null` is missing."""
    rescale: dict[str, Rescaling] = Field(default_factory=dict)
    """For a numeric column, the change from this source's unit to the spec's."""
    derive: dict[str, Derivation] = added({})
    """New columns of this source alone; one of the same name in `data.derive` gives way."""
    exclude: list[Exclusion] = Field(default_factory=list)
    """Subjects to leave out. Excluded trial subjects still take part in a sequential redraw."""
    description: str | None = None
    """What the source is; printed in the report."""

    @field_validator("join")
    @classmethod
    def _one_supplier(cls, joins: list[Join]) -> list[Join]:
        if (twice := first_repeat(name for join in joins for name in join.supplied())) is not None:
            raise ValueError(f"column {twice!r} is supplied twice; tell them apart with `rename`")
        return joins


class Summaries(Section):
    """The columns of a file with a row for each published control group."""

    source: str
    """The column of the study's name."""
    subjects: str
    """The column of the number of subjects."""
    events: str | None = None
    """For a binary endpoint: the column of the number with the event."""
    mean: str | None = None
    """For a continuous endpoint: the column of the mean."""
    sd: str | None = None
    """With `mean`: the column of the standard deviation, not the standard error."""

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if list(self.figures()) not in (["subjects", "events"], ["subjects", "mean", "sd"]):
            raise ValueError("give either `events`, or both `mean` and `sd`")
        if (twice := first_repeat([self.source, *self.figures().values()])) is not None:
            raise ValueError(f"column {twice!r} is named twice")
        return self

    def figures(self) -> dict[str, str]:
        """The numeric columns, by their keys."""
        return {key: column for key, column in self if key != "source" and column is not None}


class ExternalSource(Source):
    """A source of external controls."""

    name: str = Field(min_length=1)
    """The source's name in every output."""
    comparability: str | None = None
    """An assessment of the source's comparability with the trial; printed in the report."""
    summaries: Summaries | None = added()
    """The columns of a file whose rows are published studies, not subjects. Only for
    `robust_prior`."""


class Data(Section):
    """The trial and its external controls."""

    model_config = ConfigDict(serialize_by_alias=True)

    identifiers: str | None = Field(alias="subject")
    """The column of subject identifiers, unique within each source. `""` is a first column without
    a name, and `null` numbers the rows. The identifiers order the random numbers."""
    arm: Arm
    """The randomized arm."""
    disposition: str | None = added()
    """The trial's column of reasons for leaving, such as DCSREAS, for the table of disposition. It
    is empty, or says `Completed`, for a subject who did not leave."""
    trial: Source = Field(default_factory=Source)
    """The randomized trial."""
    external: list[ExternalSource] = Field(default_factory=list)
    """Any number of sources of external controls."""
    derive: dict[str, Derivation] = added({})
    """New columns of every source, by name. One may read another."""

    _read: list[str] = PrivateAttr(default_factory=list)
    """The columns that the rest of the spec names."""

    def derive_for(self, columns: list[str]) -> None:
        """Record the columns that the spec reads, so that each is derived at the visits named."""
        self._read = columns

    @property
    def subject(self) -> str:
        """What the identifiers' column is called once it is read."""
        return "row_number" if self.identifiers is None else self.identifiers or "row_name"

    def derivations(self, source: str) -> dict[str, Derivation]:
        """The derivations of one source's new columns, each after any that it reads."""
        own = self.sources()[source]
        stated = in_order(self.derive | own.derive)

        def varies(column: str) -> bool:
            if column in stated:
                return any(map(varies, stated[column].inputs()))
            file = next((join for join in own.join if column in join.columns), own)
            return bool(file.visit) and split_visit(column)[1] is None

        found, wanted = dict(stated), list(self._read)
        for name in wanted:
            column, visit = split_visit(name)
            if visit and column in stated and name not in found:
                varying = filter(varies, stated[column].inputs())
                renamed = {read: at_visit(read, visit) for read in varying}
                found[name] = stated[column].reading(renamed)
                wanted += found[name].inputs()
        return in_order(found)

    def made_columns(self, source: str) -> dict[str, str]:
        """How each column that no file of the source holds is made, in words."""
        made = {
            name: words
            for join in self.sources()[source].join
            for name in [*join.supplied(), *join.counts().values()]
            if (words := join.describe(name))
        }
        derivations = self.derivations(source)
        return made | {name: derivation.describe() for name, derivation in derivations.items()}

    @property
    def registries(self) -> list[ExternalSource]:
        """The external sources whose rows are subjects."""
        return [source for source in self.external if source.summaries is None]

    @property
    def published(self) -> ExternalSource | None:
        """The external source that has `summaries` of published studies, if there is one."""
        return next((source for source in self.external if source.summaries), None)

    def every_source(self) -> dict[str, Source]:
        """All sources by name, with the trial first and including any of published summaries."""
        return {TRIAL: self.trial, **{source.name: source for source in self.external}}

    def sources(self) -> dict[str, Source]:
        """The sources whose rows are subjects, by name: the trial and then each registry."""
        return {TRIAL: self.trial, **{source.name: source for source in self.registries}}
