"""Filters: which rows a `where` takes, an exclusion removes or a flag marks."""

from datetime import date
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, model_validator

from regfrt.spec.base import Section, Value, added
from regfrt.spec.values import as_list, spell


def _number_or_date(limit: Any) -> Any:
    if isinstance(limit, str | bool):
        try:
            return date.fromisoformat(str(limit)).isoformat()
        except ValueError:
            raise ValueError(f"{limit!r} is not a number or a date such as 2020-12-31") from None
    return limit


Limit = Annotated[float | str | None, BeforeValidator(_number_or_date)]


class Condition(Section):
    """A range of numbers or dates, or values that a column must not hold."""

    model_config = ConfigDict(serialize_by_alias=True)

    min: Limit = added()
    """The smallest number, or the first date, that meets the condition."""
    above: Limit = added()
    """Values must be strictly above, or after, this."""
    max: Limit = added()
    """The largest number, or the last date, that meets the condition."""
    below: Limit = added()
    """Values must be strictly below, or before, this."""
    not_: Value | list[Value] = added([], alias="not")
    """Values that do not meet the condition."""
    or_missing: bool = added(False)
    """A missing value meets the condition too. Otherwise it is unknown, and counted apart."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        limits: dict[str, Any] = self.limits
        if not limits and not self.barred:
            raise ValueError("give `min`, `above`, `max`, `below` or `not`")
        if len(set(map(type, limits.values()))) > 1:
            raise ValueError("the limits mix numbers and dates; use one or the other")
        for low in limits.keys() & {"min", "above"}:
            for high in limits.keys() & {"max", "below"}:
                closed = (low, high) == ("min", "max")
                if limits[low] > limits[high] or (limits[low] == limits[high] and not closed):
                    raise ValueError(f"nothing is {self.describe()}. Are the limits swapped?")
        return self

    @property
    def limits(self) -> dict[str, float | str]:
        stated = {"min": self.min, "above": self.above, "max": self.max, "below": self.below}
        return {key: limit for key, limit in stated.items() if limit is not None}

    @property
    def barred(self) -> list[Value]:
        return as_list(self.not_)

    @property
    def on_dates(self) -> bool:
        return any(isinstance(limit, str) for limit in self.limits.values())

    def describe(self) -> str:
        words = {"min": "at least", "above": "above", "max": "at most", "below": "below"}
        if self.on_dates:
            words = {
                "min": "on or after",
                "above": "after",
                "max": "on or before",
                "below": "before",
            }
        parts = [f"{words[key]} {spell(limit)}" for key, limit in self.limits.items()]
        parts += [f"not {spell(value) or 'empty'}" for value in self.barred]
        return " and ".join(parts) + (", or missing" if self.or_missing else "")


Filter = dict[str, Value | list[Value] | Condition]
"""Columns, and what each must hold: a value, any of a list of values, or a condition."""


def named_values(wanted: Value | list[Value] | Condition) -> list[Value]:
    return wanted.barred if isinstance(wanted, Condition) else as_list(wanted)


def filter_in_words(where: Filter) -> str:
    """Describe a filter, as in "AVISIT is Week 24 and SEX is F or M"."""
    return " and ".join(
        f"{column} is {wanted.describe()}"
        if isinstance(wanted, Condition)
        else f"{column} is {' or '.join(spell(value) or 'empty' for value in as_list(wanted))}"
        for column, wanted in sorted(where.items())
    )


def filter_steps(where: Filter) -> list[tuple[str, list[str], bool]]:
    """The lines of a source's `where` in the subject flow, in the order in which they apply.

    Each has its label, its columns, and whether it counts only their missing values. Plain values
    pick the source from its file and share a line; each condition has lines of its own.
    """
    plain = {name: wanted for name, wanted in where.items() if not isinstance(wanted, Condition)}
    label = f"Not in this source (kept: {filter_in_words(dict(plain))})"
    steps = [(label, sorted(plain), False)] if plain else []
    for name, wanted in sorted(where.items()):
        if isinstance(wanted, Condition):
            if not wanted.or_missing:
                steps.append((f"No value of {name} to judge by", [name], True))
            steps.append((f"Not eligible (kept: {filter_in_words({name: wanted})})", [name], False))
    return steps
