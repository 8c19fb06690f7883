"""The sections on covariates, matching, analysis sets and subgroups, and what variables share."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, field_validator

from regfrt.spec.base import Section, Value, added
from regfrt.spec.document import Fault
from regfrt.spec.filters import Filter
from regfrt.spec.values import first_repeat, spell
from regfrt.support.numbers import stated


class Demand(NamedTuple):
    """A requirement that every finite number of a column must meet."""

    broken: Callable[[Any], Any]
    """Maps an array of numbers to flags of those that break the requirement."""
    problem: str
    advice: str
    """What to do about a breach; `{key}`, `{source}` and `{file}` become places in the spec."""


def range_demands(lowest: float | None, highest: float | None) -> Iterator[Demand]:
    """Yield the requirements that the keys `min` and `max` put on a column."""
    advice = (
        "Correct the value or `{{key}}.{}`. Convert another unit with `{{source}}.rescale`, and "
        "list a code for missing in `{{file}}.missing_values`."
    ).format
    if lowest is not None:
        yield Demand(
            lambda values: values < lowest, f"a value below {spell(lowest)}", advice("min")
        )
    if highest is not None:
        yield Demand(
            lambda values: values > highest, f"a value above {spell(highest)}", advice("max")
        )


def range_faults(lowest: float | None, highest: float | None) -> Iterator[Fault]:
    if lowest is not None and highest is not None and lowest > highest:
        yield Fault(("min",), f"{lowest:g} is above the `max` of {highest:g}. Are they swapped?")


def range_in_words(lowest: float | None, highest: float | None) -> str:
    """A range as a clause to append to a sentence, such as `, at least 0, at most 10`."""
    bounds = (("at least", lowest), ("at most", highest))
    return "".join(f", {words} {stated(bound)}" for words, bound in bounds if bound is not None)


class Variable(Section):
    """The label and unit with which a covariate or an endpoint is shown."""

    label: str | None = None
    """The variable's name in the report. Defaults to the data file's label, then to its key."""
    unit: str | None = None
    """The variable's unit in the report."""


class BaselineVariable(Variable):
    """What numeric and categorical covariates share."""

    adjust: bool = added(True)
    """If false, the variable serves tables and subgroups only, and enters no model or matching."""


class NumericCovariate(BaselineVariable):
    """A measured baseline covariate."""

    type: Literal["numeric"]
    column: str | None = None
    """The column that holds the covariate. Defaults to its key."""
    min: float | None = None
    """Smaller values are refused."""
    max: float | None = None
    """Larger values are refused."""
    missing: Literal["refuse", "median", "exclude"] = "refuse"
    """Refuse missing values, impute the median, or exclude the subject."""


class CategoricalCovariate(BaselineVariable):
    """A baseline covariate with named levels."""

    type: Literal["categorical"]
    column: str | None = None
    """The column that holds the covariate. Defaults to its key."""
    levels: list[Value] = Field(min_length=1)
    """Every value the covariate may take; the first that occurs is the reference."""
    missing: Literal["refuse", "mode", "exclude"] = "refuse"
    """Refuse missing values, impute the commonest level, or exclude the subject."""

    @field_validator("levels")
    @classmethod
    def _distinct(cls, levels: list[Value]) -> list[Value]:
        if (twice := first_repeat(levels)) is not None:
            raise ValueError(f"level {twice!r} is listed twice")
        if "" in levels:
            raise ValueError('an empty cell is missing; to make it a level, `recode` it: {"": N}')
        return levels


Covariate = Annotated[NumericCovariate | CategoricalCovariate, Field(discriminator="type")]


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


class AnalysisSet(Section):
    """Some of the trial's subjects, chosen once and never redrawn. External controls all stay."""

    where: Filter = Field(min_length=1)
    """The subjects who belong, by the trial's columns after `recode`, `rescale` and `derive`."""
    label: str | None = None
    """The set's name in the report. Defaults to its key."""


class Subgroup(Section):
    """Subjects picked by one baseline covariate, in the trial and the external sources alike."""

    covariate: str
    """The covariate that defines the subgroup."""
    levels: list[Value] | None = None
    """For a categorical covariate: the levels that belong."""
    min: float | None = None
    """For a numeric covariate: the smallest value that belongs."""
    below: float | None = None
    """For a numeric covariate: values that belong are strictly below this."""
    label: str | None = None
    """The subgroup's name in the report."""
