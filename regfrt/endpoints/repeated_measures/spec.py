"""The keys, rules and words of repeated measures."""

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from regfrt.spec.base import Value, added
from regfrt.spec.document import Fault, Keys
from regfrt.spec.endpoint import FromDataset, Packaged, Reading, Values
from regfrt.spec.intercurrent import Strategy
from regfrt.spec.measured import Measured
from regfrt.spec.values import as_list, at_visit, first_repeat, fold, is_number, keys_as_text, spell
from regfrt.spec.variables import range_faults
from regfrt.spec.visits import first_out_of_order
from regfrt.spec.visits import visit_name as visit_name
from regfrt.support.numbers import stated
from regfrt.support.text import listed

MOST_VISITS = 20


class RepeatedMeasuresEndpoint(Measured, FromDataset):
    """A measured outcome at several visits after randomization, some of which may be missed."""

    type: Literal["repeated_measures"]
    column: str | None = None
    """The column that holds the outcome, in files with a `visit`. Its value at visit 4 is then
    known as `CHG[4]`, to which name a source with one row for each subject can `rename` a
    column."""
    columns: Annotated[dict[str, str], BeforeValidator(keys_as_text)] = added({})
    """In place of `column`, for files with one row for each subject: the column of each visit."""
    visits: list[Value] = Field(min_length=2, max_length=MOST_VISITS)
    """The visits after baseline, in order of time. Numbered `columns` imply them."""
    at: Values | None = None
    """The visit at which the arms are compared, or several to average. Defaults to the last."""
    times: list[float] = added([])
    """For `estimator: random_slope`: each visit's planned time since randomization."""
    actual_times: str | None = added()
    """The column of the times at which the values were measured, in the unit of `times`. The slope
    is then fitted to these."""
    time_unit: str | None = added()
    """The unit of `times` in the report, such as `week`."""
    missing: Literal["at_random"] = "at_random"  # type: ignore[assignment]
    """Every value is analysed, and those that are missing are taken to be so at random."""

    noun = "an outcome at several visits"
    level = "mean"
    measures = ("difference",)
    shift = "approximate"
    bounded = False
    diagnosed = True
    has_unit = True
    strategies: ClassVar[dict[Strategy, str]] = {
        "treatment_policy": "later values count regardless",
        "hypothetical": "later values are set aside, as missing",
        "composite": "each later value is {value}",
        "while_on_treatment": "the last value before it stands for the later ones",
    }
    timings = ("visit", "date")
    simulated_keys = ("visits", "at", "times", "transform")
    simulated_columns: ClassVar[dict[str, Any]] = {"column": "(outcome)"}
    packaged_keys: ClassVar[dict[str, Packaged]] = {
        "visits": Packaged("NVISITS", "Variables of Visits After OUTCOME", absent=math.nan),
        "at": Packaged("ATVISITS", "Positions of the Estimand's Visits", absent=""),
    }
    packaged_columns: ClassVar[dict[str, Packaged]] = {
        "stated_from": Packaged(
            "STATEDAT", "First Visit With a Stated Value", "A position; by a composite strategy."
        ),
        "carried_from": Packaged(
            "CARRYAT", "First Visit With a Carried Value", "A position; while on treatment."
        ),
        "times": Packaged(
            "VISTIMES", "Times of the Visits", "Actual or planned; separated by spaces."
        ),
        "assumption": Packaged(
            "ASSUMED", "Assumption of the Imputation", "By the subject's intercurrent event."
        ),
        "departure": Packaged(
            "ASSUMEAT", "First Visit Under the Assumption", "A position; none if missing at random."
        ),
    }

    @model_validator(mode="before")
    @classmethod
    def _visits_of_the_columns(cls, given: Any) -> Any:
        columns = given.get("columns") if isinstance(given, dict) else None
        if columns and isinstance(columns, dict) and all(map(is_number, columns)):
            numbers = sorted(float(fold(key)) for key in columns)
            visits = [int(number) if number.is_integer() else number for number in numbers]
            return {"visits": visits, **given}
        return given

    @field_validator("visits", mode="before")
    @classmethod
    def _several_visits(cls, visits: Any) -> Any:
        if isinstance(visits, list) and len(visits) == 1:
            raise ValueError(
                "repeated measures need two or more. One visit is a `continuous` endpoint, on its "
                'own column or on one such as "CHG[4]" of a file with visits. Analyse it with '
                "`estimator: least_squares`, which is the MMRM of one visit"
            )
        return visits

    @classmethod
    def dataset_columns(cls, given: Keys, column: Callable[[str], str]) -> Keys:
        timed = {key: column(given[key]) for key in ["actual_times"] if given.get(key)}
        return super().dataset_columns(given, column) | timed

    @property
    def compared_at(self) -> list[int]:
        """The positions of `at` among the visits."""
        wanted = set(map(fold, self.visits[-1:] if self.at is None else as_list(self.at)))
        return [position for position, visit in enumerate(self.visits) if fold(visit) in wanted]

    @property
    def when(self) -> str:
        """The compared visits in words: `at visit 12`, or `over visit 8 and visit 12`."""
        names = [visit_name(self.visits[position]) for position in self.compared_at]
        return f"{'over' if names[1:] else 'at'} {listed(names)}"

    def visit_list(self) -> list[Value]:
        return self.visits

    def readings(self) -> list[Reading]:
        demands = self.demands()
        keys = {fold(key): key for key in self.columns}

        def reading(visit: Value) -> Reading:
            key = keys.get(fold(visit))
            place = ("column",) if key is None else ("columns", key)
            column = at_visit(str(self.column), visit) if key is None else self.columns[key]
            return Reading(place, column, optional=True, demands=demands)

        return list(map(reading, self.visits))

    def time_columns(self) -> list[str]:
        """The columns of the `actual_times`, one for each visit."""
        return [at_visit(column, visit) for visit in self.visits if (column := self.actual_times)]

    def all_readings(self) -> list[Reading]:
        times = (Reading(("actual_times",), name, optional=True) for name in self.time_columns())
        return [*super().all_readings(), *times]

    def in_one_unit(self) -> set[str]:
        return set(self.column_names)

    def faults(self) -> Iterator[Fault]:
        yield from range_faults(self.min, self.max)
        known, visits = set(map(fold, self.visits)), listed(map(spell, self.visits))
        if (self.column is None) == (not self.columns):
            yield Fault((), "give either `column`, or `columns` with one for each visit.")
        elif self.columns and set(map(fold, self.columns)) != known:
            yield Fault(("columns",), f"needs one for each of the visits {visits}, and no other.")
        elif (twice := first_repeat(self.columns.values())) is not None:
            yield Fault(("columns",), f"{twice!r} stands for two visits.")
        if (twice := first_repeat(self.visits)) is not None:
            yield Fault(("visits",), f"{twice!r} is listed twice.")
        elif pair := first_out_of_order(self.visits):
            late, early = map(visit_name, pair)
            yield Fault(
                ("visits",),
                f"{late} stands before {early}; list them in order of time, on which the last "
                "visit and the covariance rest. If the labels mislead, give others with `recode`.",
            )
        for visit in [] if self.at is None else as_list(self.at):
            if fold(visit) not in known:
                yield Fault(("at",), f"{visit!r} is none of the visits {visits}.")
        rising = self.times == sorted(set(self.times)) and min(self.times, default=0) >= 0
        if (self.times or self.actual_times or self.time_unit) and not (
            rising and len(self.times) == len(self.visits)
        ):
            yield Fault(
                ("times",),
                f"needs the planned time since randomization of each of the visits {visits}, in "
                "rising order and none negative.",
            )

    def packaged_values(self) -> dict[str, Any]:
        positions = " ".join(str(position + 1) for position in self.compared_at)
        return {"visits": float(len(self.visits)), "at": positions}

    def date_columns(self) -> list[str]:
        return [at_visit(self.date, visit) for visit in self.visits] if self.date else []

    def when_missing(self) -> str:
        return "without a value at any visit, they count only where values are imputed"

    def analysed_subjects(self) -> str:
        return "with a value at some visit"

    def summary(self, unit: str | None) -> str:
        return f"{self.mean_in_words(unit)} {self.when}"

    def definition(self, unit: str | None) -> str:
        where = f"column {self.column}" if self.column else f"columns {listed(self.column_names)}"
        times = ""
        if self.times:
            unit = f" (unit: {self.time_unit})" * bool(self.time_unit)
            actual = f", but fitted to those in column {self.actual_times}" * bool(
                self.actual_times
            )
            times = f"; a slope is over the times {listed(map(stated, self.times))}{unit}{actual}"
        return (
            f"Repeated measures at {listed(map(visit_name, self.visits))}, compared {self.when}; "
            f"{where}{self.scale_in_words()}{times}"
        )

    def derivation(self) -> str:
        columns = [self.column_names[position] for position in self.compared_at]
        return (
            f"{'The mean of' if columns[1:] else 'The value of'} {listed(columns)}, where known. "
            "It only describes: the model takes the variables of the visits, which follow."
            + " All are natural logarithms."
            * self.logged
        )
