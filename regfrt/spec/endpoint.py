"""What every kind of endpoint tells the rest of regfrt. The kinds are in `regfrt.endpoints`."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import ConfigDict, Field

from regfrt.spec.analyses import Analysis
from regfrt.spec.base import SHA256_PATTERN, Section, Value, added
from regfrt.spec.document import Fault, Keys, Place
from regfrt.spec.filters import Filter
from regfrt.spec.intercurrent import IntercurrentEvent, Strategy, Timing
from regfrt.spec.sources import FileOptions
from regfrt.spec.traits import OF_LOGARITHMS, OF_SLOPES, Measure, Score
from regfrt.spec.values import fold, fold_text, spell
from regfrt.spec.variables import Demand, Variable
from regfrt.support.text import listed

Values = Value | Annotated[list[Value], Field(min_length=1)]
Part = Literal["outcome", "diagnostics", "exhibits", "simulate"]


class StatedValue(Section):
    """One value for every missing outcome, whatever the arm."""

    value: float
    """The value, on the analysed scale but before any `transform`; for a binary endpoint 1 is an
    event and 0 is none."""


@dataclass(frozen=True)
class Reading:
    """A column that an endpoint reads."""

    place: Place
    """The place, within the endpoint, of the key that names the column."""
    column: str
    numeric: bool = True
    optional: bool = False
    """Whether a source may lack the column, as long as another has it."""
    demands: Sequence[Demand] = ()
    date: bool = False
    levels: Sequence[Value] = ()
    """The values that the column may hold, as the endpoint's key `levels` lists them."""


@dataclass(frozen=True)
class EventCodes:
    """How a column marks an endpoint's events."""

    column: str
    events: list[Value]
    others: list[Value]
    """The codes of no event, as far as the spec lists them."""
    others_key: str
    """The spec key that lists `others`."""
    others_mean: str
    advice: str
    """The advice for a code that is not listed; `{key}` becomes the endpoint's place."""
    competing: Sequence[Value] = ()
    any_other: bool = False
    """Whether every unlisted code is no event, as when CR and PR are picked from a scale."""
    censoring: bool = False
    """Whether the codes in `others` are censorings, as in ADaM's CNSR."""

    @property
    def follows_adam(self) -> bool:
        """Whether 0 is the event, so that any positive whole number is a censoring."""
        return self.censoring and list(map(fold, self.events)) == ["0"]


class Packaged(NamedTuple):
    """A variable that an endpoint adds to the data sets of a submission package."""

    name: str
    label: str
    derivation: str = ""
    """How the variable is derived; empty for a value that the spec states."""
    absent: Any = None
    """For a spec key: the value in the row of an endpoint that lacks the key."""


class Endpoint(Variable):
    """The base class of all kinds of endpoint, with the keys that they share."""

    missing: Literal["refuse", "complete_cases"] | StatedValue = "refuse"
    """Refuse missing outcomes, analyse complete cases, or use `{value: ...}`."""
    intercurrent_events: dict[str, IntercurrentEvent] = added({})
    """Intercurrent events by name. Of those that are not ignored, a subject's earliest counts."""
    baseline: str | bool | None = added()
    """The covariate that holds this endpoint's baseline. By default it enters the analyses of this
    endpoint only. With a `dataset`, `true` makes one of BASE, and is the default for CHG and
    PCHG."""
    date: str | None = added()
    """The column of the assessments' dates, for an intercurrent event that has a `date`."""

    if TYPE_CHECKING:
        type: Any

    noun: ClassVar[str]
    """What a sentence calls this kind of endpoint, such as `a binary outcome`."""
    level: ClassVar[str]
    """The quantity that `alternative: greater` says is higher with treatment."""
    compared: ClassVar[str] = "outcome"
    """A general word for `level`, for a sentence that must suit several endpoints."""
    mean_name: ClassVar[str] = "mean outcome"
    measures: ClassVar[tuple[Measure, ...]]
    """The effect measures that suit the endpoint; the first is the default."""
    scores: ClassVar[tuple[Score, ...]] = ()
    """The conformal scores that suit the endpoint; the first is the default."""
    shift: ClassVar[Literal["exact", "approximate"] | None] = None
    """Whether "treatment adds the same amount to every outcome" can be true, or nearly so."""
    zero_or_one: ClassVar[bool] = False
    """Whether each analysed value is 0 or 1, so that the working models are logistic."""
    probability: ClassVar[bool] = False
    """Whether the endpoint's mean is a probability."""
    bounded: ClassVar[bool] = True
    """Whether the values have a limit, so that an arm's skewness changes with its mean."""
    has_events: ClassVar[bool] = False
    """Whether the information at an interim analysis can be counted in `Outcome.events`."""
    has_unit: ClassVar[bool] = False
    """Whether the endpoint's mean has the unit of `measured_column`."""
    summarised_by: ClassVar[Literal["events", "mean"] | None] = None
    """The key of a source's `summaries` that suits the endpoint."""
    strategies: ClassVar[dict[Strategy, str]] = {
        "treatment_policy": "the outcome counts regardless",
        "hypothetical": "the outcome is set aside, as missing",
        "composite": "the outcome is {value}",
    }
    """The intercurrent-event strategies that the endpoint supports, each with what it does."""
    timings: ClassVar[tuple[Timing, ...]] = ("flag", "date")
    """The keys by which the endpoint's intercurrent events can be timed."""
    better: ClassVar[Literal["higher", "either"] | None] = None
    """Which values win when the endpoint is a component of a hierarchy; `either` if the spec must
    say. None if two subjects cannot be compared on it."""
    diagnosed: ClassVar[bool] = False
    """Whether the endpoint's family has a `diagnostics.py`."""

    simulated_keys: ClassVar[tuple[str, ...]] = ("missing",)
    """The keys that a scenario may state."""
    simulated_columns: ClassVar[dict[str, Any]]
    """The keys that name columns, for a simulated trial. No covariate's name has brackets."""
    packaged_keys: ClassVar[dict[str, Packaged]] = {}
    """The keys that the check in R needs."""
    packaged_columns: ClassVar[dict[str, Packaged]] = {}
    """The package's variable for each of `Outcome.columns`."""

    @classmethod
    def part(cls, name: Part) -> ModuleType:
        """Import the module `name` of this endpoint's family.

        Only a family's `spec.py` and `estimators.py` are loaded before they are needed.
        """
        return import_module(f"{cls.__module__.rpartition('.')[0]}.{name}")

    @abstractmethod
    def readings(self) -> list[Reading]:
        """The columns that the outcome is read from. The first gives the label and the unit."""

    @abstractmethod
    def summary(self, unit: str | None) -> str:
        """What is estimated within an arm: `restricted mean to 3 years`."""

    @abstractmethod
    def definition(self, unit: str | None) -> str:
        """The endpoint's entry in the analysis plan's table of variables."""

    @abstractmethod
    def derivation(self) -> str | None:
        """How the analysed value comes from the columns, for Define-XML; None for a copy."""

    @abstractmethod
    def why_no_outcome(self, value: float) -> str | None:
        """Why `value` cannot be an outcome on the analysed scale, or None if it can."""

    @property
    def column_names(self) -> list[str]:
        return [reading.column for reading in self.readings()]

    @property
    def logged(self) -> bool:
        """Whether the logarithms of the outcomes are analysed."""
        return False

    @property
    def has_composite_value(self) -> bool:
        """Whether a composite strategy states the outcome after some intercurrent event."""
        return any(event.value is not None for event in self.intercurrent_events.values())

    def date_columns(self) -> list[str]:
        """The columns of the assessments' dates, one for each assessment."""
        return [self.date] if self.date else []

    def all_readings(self) -> list[Reading]:
        """The endpoint's `readings`, and the columns of its dates and intercurrent events."""
        found = [Reading(("date",), name, False, True, date=True) for name in self.date_columns()]
        for name, event in sorted(self.intercurrent_events.items()):
            place, timing = ("intercurrent_events", name, event.timing), event.timing
            found.append(
                Reading(place, event.column, timing == "time", True, date=timing == "date")
            )
        return [*self.readings(), *found]

    def why_not_after(self, event: IntercurrentEvent) -> tuple[str, str] | None:
        """The key at fault and the reason, if the event's strategy cannot be applied as stated."""
        if event.strategy == "hypothetical" and self.missing == "refuse":
            return (
                "strategy",
                "sets outcomes aside, and the endpoint refuses missing ones. Give it a `missing` "
                "rule.",
            )
        if event.strategy == "composite" and event.value is None:
            return (
                "strategy",
                "needs the `value` that stands for the outcome, such as 0 for no response.",
            )
        why = None if event.value is None else self.why_no_outcome(event.value)
        return ("value", why) if why else None

    @property
    def measured_column(self) -> str:
        return next(iter(self.column_names), "")

    def component_names(self) -> list[str]:
        """The names of the other endpoints that this one is made of."""
        return []

    def why_no_component(self) -> str | None:
        """Why the endpoint cannot be a component of a hierarchy, or None if it can."""
        if self.better:
            return None
        return (
            f"is {self.noun}, on which two subjects cannot be compared. Declare a time to an event "
            "as `type: hazard_ratio`, and one visit's value as `type: continuous`."
        )

    def visit_list(self) -> list[Value]:
        """The endpoint's visits, one for each column of `Outcome.at_visits`."""
        return []

    def when_missing(self) -> str:
        """What becomes of subjects without an outcome, for the notes on the data."""
        if isinstance(self.missing, StatedValue):
            return f"the stated value {self.missing.value:g} was used"
        return (
            "its analyses use complete cases, which assumes that being missing depends on "
            "neither the arm nor, given the covariates, the outcome"
        )

    def analysed_subjects(self) -> str | None:
        """Who is analysed, if not everyone."""
        return "complete cases" if self.missing == "complete_cases" else None

    def packaged_values(self) -> dict[str, Any]:
        return self.model_dump(include=set(self.packaged_keys))

    def event_codes(self) -> EventCodes | None:
        return None

    def in_one_unit(self) -> set[str]:
        """The endpoint's columns that are compared with each other, and so must share a unit."""
        return set()

    def compared_with_a_key(self) -> set[str]:
        """The columns that are compared with a number of the spec, whose unit is unknown."""
        return set()

    def covariate_lists(self) -> dict[str, list[str]]:
        """The endpoint's lists of categorical covariates, by the key that holds each."""
        return {}

    def strata_names(self) -> list[str]:
        """The endpoint's `strata`: categorical covariates or, failing that, the trial's columns."""
        return []

    def faults(self) -> Iterator[Fault]:
        """Yield the conflicts between the endpoint's own keys, at places relative to it."""
        yield from ()

    def faults_among(self, endpoints: Mapping[str, "Endpoint"]) -> Iterator[Fault]:
        """Yield the conflicts between this endpoint and the spec's other endpoints."""
        yield from ()

    def fault_in(self, analysis: Analysis) -> Fault | None:
        """The fault of an analysis that the endpoint's keys rule out, placed in the analysis."""
        if analysis.measure == OF_LOGARITHMS:
            return Fault(
                ("measure",), f"`{OF_LOGARITHMS}` needs an endpoint with `transform: log`."
            )
        if analysis.measure == OF_SLOPES and analysis.estimator != "random_slope":
            return Fault(("measure",), f"`{OF_SLOPES}` needs `estimator: random_slope`.")
        return None

    def why_too_large(self, difference: float) -> str | None:
        """Why two means of the endpoint cannot differ by `difference`, or None if they can."""
        if self.probability and abs(difference) >= 1:
            return (
                f"is a difference of probabilities, between -1 and 1. For {difference:g} "
                f"percentage points write {difference / 100:g}."
            )
        return None


class Dataset(FileOptions):
    """An ADaM data set that needs more than its path."""

    file: str
    """Path relative to the spec."""
    sha256: str | None = Field(default=None, pattern=SHA256_PATTERN)
    """The file's SHA-256; any other content is refused."""
    rename: dict[str, str] = Field(default_factory=dict)
    """Columns of the file, each with its name in ADaM or, for the subject's, in the spec."""
    missing_values: list[Value] = Field(default_factory=list)
    """Codes that mean a missing value in any column, such as -99."""


def _columns_unless_dataset(schema: Keys, kind: type["FromDataset"]) -> None:
    """Let the JSON Schema require the keys that name columns only where there is no `dataset`."""
    supplied = kind.dataset_columns({}, str)
    if required := [key for key in schema["required"] if key in supplied]:
        schema["required"] = [key for key in schema["required"] if key not in supplied]
        schema |= {"if": {"required": ["dataset"]}, "else": {"required": required}}


class FromDataset(Endpoint):
    """The base class of the endpoints that may name an ADaM data set in place of columns.

    Loading replaces these keys by a join, so a loaded spec never has them.
    """

    model_config = ConfigDict(json_schema_extra=_columns_unless_dataset)

    dataset: Annotated[str, Field(min_length=1)] | Dataset | None = added()
    """The trial's [ADaM data set](data.md#adam) that holds the outcome. It takes the place of
    `column`, or of `time` and `event`."""
    parameter: str | None = added()
    """With `dataset`: the PARAMCD of the endpoint's records."""
    variable: str | None = added()
    """With `dataset`: the column of the outcome, such as CHG or AVALC. Defaults to AVAL."""
    records: Filter = added({})
    """With `dataset`: a further filter, such as `{DTYPE: ""}` for observed values only. At a visit,
    ANL01FL must be Y unless this names an analysis flag."""

    @classmethod
    def dataset_columns(cls, given: Keys, column: Callable[[str], str]) -> Keys:
        """The keys that name columns, for the `given` keys of an endpoint with a `dataset`.

        `column` joins a variable of the data set, and returns its name in the spec.
        """
        return {"column": column(given.get("variable") or "AVAL")}


class AtOneVisit(FromDataset):
    """The base class of the endpoints that are one value, which may be that of a visit."""

    at: Value | None = added()
    """With `dataset`: the visit. A number is an AVISITN, and text an AVISIT."""


def is_cnsr(column: str) -> bool:
    """Whether this is ADaM's censoring variable, in which 0 is an event."""
    return fold_text(column) == "cnsr"


def refuse_overlap(marked: list[Value], what: str, others: list[Value], key: str) -> None:
    for value in marked:
        if fold(value) in map(fold, others):
            raise ValueError(f"{value!r} marks {what}, so `{key}` cannot list it")


def any_of(values: Sequence[Value]) -> str:
    """List values as alternatives, as in `1, 2 or 3`."""
    return listed(map(spell, values), "or")


def why_outside(value: float, low: float | None, high: float | None, words: str) -> str | None:
    outside = (low is not None and value < low) or (high is not None and value > high)
    return f"{value:g} lies outside {words}." if outside else None
