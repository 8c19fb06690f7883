"""The `data` section: where the subjects come from."""

from pydantic import Field

from regfrt.spec.base import Filter, Section, Value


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


class Exclusion(Section):
    """A rule that keeps subjects out of the analysis."""

    where: Filter
    """The subjects to exclude."""
    reason: str
    """Why; printed in the subject flow and the selection log."""


class Source(Section):
    """One group of subjects and the file that holds them."""

    file: str | None = None
    """Path relative to the spec. Only `regfrt.analyze` with data frames does without it."""
    sha256: str | None = Field(default=None, pattern=r"^[0-9a-f]{64}$")
    """The file's SHA-256; any other content is refused."""
    where: Filter = Field(default_factory=dict)
    """The rows that belong to this source. For the trial: everyone randomized."""
    exclude: list[Exclusion] = Field(default_factory=list)
    """Subjects to leave out. Excluded trial subjects still take part in a sequential redraw."""
    description: str | None = None
    """What the source is; printed in the report."""


class ExternalSource(Source):
    """A source of external controls."""

    name: str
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
