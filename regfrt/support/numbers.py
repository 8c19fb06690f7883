"""Numbers as the documents print them, and their comparison in spite of rounding."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

NOT_APPLICABLE = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"
INFINITY = "\N{INFINITY}"

P_ROUNDING = 1e-12
_MOST_DECIMALS = 10


class Statistic(NamedTuple):
    """A number within a table's cell."""

    value: float
    text: str
    name: str = ""
    """What the number is, such as `mean`. `STATISTICS` in `report/ard.py` lists the names."""
    analysis: str = ""
    """The id of the analysis whose result it is; empty for a descriptive figure."""
    counterpart: str = ""
    """The name of that analysis's counterpart, if the number is a result of the counterpart."""
    guarantee: str = ""
    """The guarantee of a p-value's test, where it can differ from that of the analysis."""
    variable: str = ""
    """The key of the covariate or endpoint described, unless the table's analyses give it."""
    group: str = ""
    """The group of subjects described, unless the column's heading is that of a group."""
    within: tuple[tuple[str, str], ...] = ()
    """The factors by which the figures are repeated, such as the visit, each with its level."""


class Printed(str):
    """Formatted text that keeps its numbers unrounded, so that tables can be written as data."""

    statistics: tuple[Statistic, ...]

    def __new__(cls, text: str, statistics: Iterable[Statistic] = ()) -> Self:
        self = super().__new__(cls, text)
        self.statistics = tuple(statistics)
        return self


def _printed(value: float, text: str) -> Printed:
    return Printed(text, [Statistic(value, text)])


def statistics_of(text: str) -> tuple[Statistic, ...]:
    return text.statistics if isinstance(text, Printed) else ()


def composed(form: str, **parts: str) -> Printed:
    """Fill the fields of `form` with formatted numbers, and name each number after its field."""
    statistics = (
        statistic._replace(name=f"{name}_{statistic.name}".removesuffix("_"))
        for name, part in parts.items()
        for statistic in statistics_of(part)
        if f"{{{name}}}" in form
    )
    return Printed(form.format(**parts), statistics)


def named(name: str, text: str) -> Printed:
    """Name a formatted number."""
    return composed(f"{{{name}}}", **{name: text})


def joined(*parts: str) -> Printed:
    """Concatenate texts, and keep their numbers as they are named."""
    return Printed("".join(parts), (own for part in parts for own in statistics_of(part)))


def tagged(text: str, within: tuple[str, str] | None = None, **fields: Any) -> Printed:
    """Set fields of a cell's numbers. `within` adds a factor and its level, ahead of any others."""
    outer = (within,) if within else ()
    return Printed(
        text, (own._replace(within=outer + own.within, **fields) for own in statistics_of(text))
    )


def tagged_rows(rows: Iterable[Sequence[str]], **fields: Any) -> list[list[str]]:
    """Set fields of the numbers in all cells of some rows, as `tagged` does."""
    return [[tagged(cell, **fields) for cell in row] for row in rows]


def of_analysis(text: str, analysis_id: str) -> Printed:
    """Mark the numbers of a cell as results of an analysis."""
    return tagged(text, analysis=analysis_id)


def rejects(p: float, alpha: float) -> bool:
    """Whether p <= alpha, allowing for rounding in a sum of probabilities."""
    return p <= alpha + P_ROUNDING


def unrounded(value: float, magnitude: float) -> float:
    """Return zero if `value` is only the rounding error of figures as large as `magnitude`."""
    return 0.0 if abs(value) <= 1e-12 * abs(magnitude) else value


def decimals_for(values: Iterable[float | None], digits: int = 3, magnitude: float = 0) -> int:
    """The decimals that give the largest of `values` that many significant digits.

    If they are all zero but for rounding, `magnitude` takes their place: the size of the figures
    from which they were computed.
    """
    sizes = [
        abs(value)
        for value in values
        if value and math.isfinite(value) and unrounded(value, magnitude)
    ]
    largest = max(sizes, default=abs(magnitude) if 0 < abs(magnitude) < math.inf else 1)
    return max(0, digits - 1 - math.floor(math.log10(largest)))


def number(value: float | None, decimals: int | None = None) -> str:
    """Format a number with fixed decimals, or else three significant digits.

    Extreme values get an exponent.
    """
    if value is None or math.isnan(value):
        return NOT_APPLICABLE
    if decimals is None:
        decimals = decimals_for([value])
    if math.isinf(value):
        text = INFINITY if value > 0 else f"-{INFINITY}"
    elif abs(value) >= 1e12 or decimals > _MOST_DECIMALS:
        text = f"{value:.2e}" if round(value, decimals) else "0"
    else:
        text = f"{value:z,.{decimals}f}"
    return _printed(value, text.replace("-", MINUS))


def stated(value: float) -> str:
    """Format a setting with the digits that its author gave it."""
    return _printed(value, f"{value:z,.12g}".replace("-", MINUS))


def scientific(value: float) -> str:
    """Format a small positive number with two digits and an exponent."""
    return _printed(value, f"{value:.1e}")


def count(value: int) -> str:
    return _printed(value, f"{value:,}")


def percent(share: float | None, decimals: int | None = None) -> str:
    """A share as a percentage: with fixed decimals, or else as stated (`97.5%`)."""
    if share is None or math.isnan(share):
        return NOT_APPLICABLE
    text = stated(100 * share) if decimals is None else number(100 * share, decimals)
    return _printed(100 * share, f"{text}%")


def p_value(value: float | None, alpha: float | None = None) -> str:
    """Format a p-value with four decimals, or more where rounding would carry it across `alpha`."""
    if value is None or math.isnan(value):
        return NOT_APPLICABLE
    if value < 0.0001:
        return _printed(value, "<0.0001")
    if 0.9999 < value < 1 - 1e-12:
        return _printed(value, ">0.9999")
    decimals = 4
    while alpha and decimals < 10 and (round(value, decimals) <= alpha) != (value <= alpha):
        decimals += 1
    return _printed(value, f"{value:.{decimals}f}")


def unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def p_equals(value: float, alpha: float | None = None) -> str:
    """Format a p-value as `p = 0.0123` or `p < 0.0001`, kept on one line."""
    text = p_value(value, alpha)
    return unbroken(f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}")


def interval(
    limits: Sequence[float | None] | None,
    decimals: int | None = None,
    apart_from: float | None = None,
) -> str:
    """Format an interval as `(low, high)`.

    A limit of None is unbounded. Up to three more decimals keep a limit from being rounded onto
    `apart_from`.
    """
    if limits is None:
        return NOT_APPLICABLE
    if decimals is None:
        decimals = decimals_for(limits)
    low, high = limits
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    apart = [
        end for end in (low, high) if unrounded(end - (apart_from or 0), 10.0 ** (3 - decimals))
    ]
    for _ in range(3):
        decimals += any(round(end, decimals) == apart_from for end in apart)
    # Thousands separators would make a comma between the limits hard to find.
    lower, upper = number(low, decimals), number(high, decimals)
    form = "({lower}; {upper})" if "," in lower + upper else "({lower}, {upper})"
    return composed(form, lower=lower, upper=upper)
