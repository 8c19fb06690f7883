"""The `covariates`, `endpoints`, `matching` and `subgroups` sections."""

from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, field_validator, model_validator

from regfrt.spec.base import Section, Value, added
from regfrt.spec.traits import ENDPOINTS, EndpointTraits
from regfrt.spec.values import as_list, first_repeat, fold, fold_text


def is_cnsr(column: str) -> bool:
    """Whether this is ADaM's censoring variable, in which 0 is an event."""
    return fold_text(column) == "cnsr"


Values = Value | Annotated[list[Value], Field(min_length=1)]


def _refuse_overlap(marked: list[Value], what: str, others: list[Value], key: str) -> None:
    for value in marked:
        if fold(value) in map(fold, others):
            raise ValueError(f"{value!r} marks {what}, so `{key}` cannot list it")


class Variable(Section):
    """How a variable is shown."""

    label: str | None = None
    """Its name in the report. Defaults to the data file's label, then to its key."""
    unit: str | None = None
    """Its unit in the report."""


class NumericCovariate(Variable):
    """A measured baseline covariate."""

    type: Literal["numeric"]
    column: str | None = None
    """The column that holds it. Defaults to its key."""
    min: float | None = None
    """Smaller values are refused."""
    max: float | None = None
    """Larger values are refused."""
    missing: Literal["refuse", "median", "exclude"] = "refuse"
    """Refuse missing values, impute the median, or exclude the subject."""


class CategoricalCovariate(Variable):
    """A baseline covariate with named levels."""

    type: Literal["categorical"]
    column: str | None = None
    """The column that holds it. Defaults to its key."""
    levels: list[Value] = Field(min_length=1)
    """Every value it may take; the first that occurs is the reference."""
    missing: Literal["refuse", "mode", "exclude"] = "refuse"
    """Refuse missing values, impute the commonest level, or exclude the subject."""

    @field_validator("levels")
    @classmethod
    def _distinct(cls, levels: list[Value]) -> list[Value]:
        if (twice := first_repeat(levels)) is not None:
            raise ValueError(f"level {twice!r} is listed twice")
        if "" in levels:
            raise ValueError('an empty cell is missing; name it with `recode`, as in {"": N}')
        return levels


Covariate = Annotated[NumericCovariate | CategoricalCovariate, Field(discriminator="type")]


class StatedValue(Section):
    """One value for every missing outcome, whatever the arm."""

    value: float
    """On the analysed scale; for a binary endpoint 1 is an event and 0 is none."""


class Outcome(Variable):
    """What all endpoints share."""

    missing: Literal["refuse", "complete_cases"] | StatedValue = "refuse"
    """Refuse missing outcomes, analyse complete cases, or use `{value: ...}`."""

    @property
    def traits(self) -> EndpointTraits:
        return ENDPOINTS[cast("Endpoint", self).type]


class ContinuousEndpoint(Outcome):
    """A measured outcome."""

    type: Literal["continuous"]
    column: str
    """The column that holds it."""
    min: float | None = None
    """Smaller values are refused."""
    max: float | None = None
    """Larger values are refused."""


class BinaryEndpoint(Outcome):
    """An outcome that happens or does not."""

    type: Literal["binary"]
    column: str
    """The column that holds it."""
    event: Values
    """The value, or the values, that mark the event."""
    no_event: list[Value] = Field(default_factory=list)
    """The values that mark its absence; needed only if there are several."""

    @property
    def events(self) -> list[Value]:
        return as_list(self.event)

    @model_validator(mode="after")
    def _apart(self) -> Self:
        _refuse_overlap(self.events, "the event", self.no_event, "no_event")
        return self


class Event(Section):
    """Whether follow-up ended in the event."""

    column: str
    """The column that says so."""
    value: Values
    """The value, or the values, that mark the event. For a column named `CNSR` it is 0, and may be
    left out."""
    censored: list[Value] = Field(default_factory=list)
    """The values that mark a censoring; needed only if there are several. Where the event is 0,
    every positive whole number is one."""
    competing: list[Value] = added([])
    """For a cumulative incidence: the values that mark an event that prevents this one."""

    @property
    def events(self) -> list[Value]:
        return as_list(self.value)

    @model_validator(mode="before")
    @classmethod
    def _adam_default(cls, given: Any) -> Any:
        adam = isinstance(given, dict) and is_cnsr(str(given.get("column")))
        return {"value": 0, **given} if adam else given

    @model_validator(mode="after")
    def _apart(self) -> Self:
        _refuse_overlap(self.events, "the event", self.censored, "censored")
        _refuse_overlap(self.events, "the event", self.competing, "competing")
        _refuse_overlap(self.competing, "a competing event", self.censored, "censored")
        if is_cnsr(self.column) and "0" not in map(fold, self.events) and not self.censored:
            raise ValueError(
                "in ADaM, CNSR 0 is the event: write `value: 0`, or list the `censored` values if "
                "this column is coded otherwise"
            )
        return self


class TimeToEvent(Outcome):
    """A censored time."""

    time: str
    """The column of follow-up times."""
    event: Event
    """Whether follow-up ended in the event."""
    entry: str | None = added()
    """The column of the times at which subjects came under observation, on the scale of `time`."""
    start: float | None = added(gt=0)
    """With `entry`: events count after this time only, so that every curve and estimate is
    conditional on being free of the event then. Choose a time by which enough have entered."""
    landmarks: list[Annotated[float, Field(gt=0)]] = added([])
    """Times at which the report gives each arm's curve. They default to the horizon or, for a
    hazard ratio, to round times within the follow-up; the last also restricts its mean."""


class AtHorizon(TimeToEvent):
    """A summary of the curve up to a time, which pseudo-observations can stand for."""

    horizon: float = Field(gt=0)
    """The restriction or landmark time, in the unit of `time`."""
    censoring_strata: list[str] = Field(default_factory=list)
    """Categorical covariates on which censoring may depend."""
    cap: bool = False
    """Limit the pseudo-observations to the horizon (to 1 for a probability)."""


class RmstEndpoint(AtHorizon):
    """Restricted mean survival time up to the horizon."""

    type: Literal["rmst"]


class SurvivalProbabilityEndpoint(AtHorizon):
    """The probability of being free of the event at the horizon."""

    type: Literal["survival_probability"]


class CumulativeIncidenceEndpoint(AtHorizon):
    """The probability of the event by the horizon, where a competing event can prevent it."""

    type: Literal["cumulative_incidence"]


class HazardRatioEndpoint(TimeToEvent):
    """The hazard with treatment over that without; `alternative: less` means a ratio below 1."""

    type: Literal["hazard_ratio"]
    strata: list[str] = Field(default_factory=list)
    """Categorical covariates, or columns of the trial, with a baseline hazard for each value."""
    ties: Literal["breslow", "efron"] = "breslow"
    """How Cox's ratio treats events at the same time."""


HorizonEndpoint = RmstEndpoint | SurvivalProbabilityEndpoint | CumulativeIncidenceEndpoint
Endpoint = Annotated[
    ContinuousEndpoint | BinaryEndpoint | HorizonEndpoint | HazardRatioEndpoint,
    Field(discriminator="type"),
]


class Matching(Section):
    """Which external subjects are analysed; decided once, without looking at the arms."""

    ratio: int | None = Field(default=1, ge=1)
    """External subjects matched to each trial subject; `null` applies the common range alone."""
    exact: list[str] = Field(default_factory=list)
    """Categorical covariates that matched subjects must share."""
    common_range: list[str] = Field(default_factory=list)
    """Numeric covariates; external subjects outside the trial's range are excluded."""
    caliper: float | None = added(gt=0)
    """The largest distance of a match, in standard deviations of the log odds of being in the
    trial. A trial subject without a match so near goes without."""


class Subgroup(Section):
    """Subjects picked by one baseline covariate, in the trial and the external sources alike."""

    covariate: str
    """The covariate."""
    levels: list[Value] | None = None
    """For a categorical covariate: the levels that belong."""
    min: float | None = None
    """For a numeric covariate: the smallest value that belongs."""
    below: float | None = None
    """For a numeric covariate: values that belong are strictly below this."""
    label: str | None = None
    """Its name in the report."""
