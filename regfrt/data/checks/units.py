"""Checks of a unit in a column's type, as in R's difftime, against other files and the spec."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from regfrt.data.checks.faults import Faults, Origin
from regfrt.data.reading.records import Records
from regfrt.data.wording import quoted
from regfrt.spec import Spec
from regfrt.spec.derivations import DAYS_IN
from regfrt.spec.sources import Rescaling
from regfrt.spec.values import fold_text

_DAY = 86400
_SECONDS_IN = {
    spelling: seconds
    for spellings, seconds in {
        "s sec secs second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": _DAY,
        "wk wks week weeks": _DAY * DAYS_IN["weeks"],
        "mo mos month months": _DAY * DAYS_IN["months"],
        "y yr yrs year years": _DAY * DAYS_IN["years"],
    }.items()
    for spelling in spellings.split()
}
_TOLERANCE = 0.02
"""A `rescale` may count 30 days to the month."""


@dataclass(frozen=True)
class _Unit:
    """The unit that a file or the spec gives a column."""

    name: str
    holder: str
    origin: Origin | None = None
    """The column's origin, if its own type carries the unit."""
    rescaling: Rescaling | None = None

    @property
    def seconds(self) -> float | None:
        """The seconds in one unit, after any rescaling; None unless it is a unit of time."""
        name = re.sub(r"\(s\)| (since|from|after|of|to) .*", "", fold_text(self.name))
        seconds, by = _SECONDS_IN.get(name), self.rescaling or Rescaling()
        return abs(seconds * by.divide / by.multiply) if seconds and by.multiply else None

    def contradicts(self, other: "_Unit") -> bool:
        if self.seconds and other.seconds:
            return not math.isclose(self.seconds, other.seconds, rel_tol=_TOLERANCE)
        if other.origin is None and self.seconds:  # The spec's unit is free text.
            return False
        if self.rescaling or other.rescaling:
            return False
        return fold_text(self.name) != fold_text(other.name)

    def __str__(self) -> str:
        return f"{self.holder} is in {self.name}" + (", then rescaled" if self.rescaling else "")


def check_units(spec: Spec, found: dict[str, Records], faults: Faults) -> None:
    """Add a fault where a column's own unit contradicts another, or is doubtful.

    Nothing is converted unasked: the spec's limits and margins are in a unit of its own.
    """
    for columns in _in_one_unit(spec, found):
        in_files = list(_in_files(spec, found, columns))
        stated = list(_in_spec(spec, columns))
        units = [*stated, *filter(None, in_files)]
        against_numbers = None in in_files or any(
            endpoint.compared_with_a_key() & columns for endpoint in spec.endpoints.values()
        )
        # The advice is for one that contradicts the spec, or else for the shortest.
        in_turn = sorted(units, key=lambda u: (not any(map(u.contradicts, stated)), u.seconds or 0))
        for unit in in_turn:
            if unit.origin is None:
                continue
            source = unit.origin.key.partition(".join")[0]
            if other := next(filter(unit.contradicts, units), None):
                faults.add(
                    f"{unit}, but {other}. Save them in one unit, or convert one with its "
                    f"source's `rescale`{_conversion(unit, other, source)}."
                )
                break
            # R's difftime() falls back on seconds as soon as one subject has 0 days.
            short = not unit.rescaling and (unit.seconds or _DAY) < _DAY
            if short and against_numbers and not any(in_spec.seconds for in_spec in stated):
                faults.add(
                    f"{unit}, and is compared with numbers that have no unit. If they are "
                    f"{unit.name} too, say so in the variable's `unit`. Otherwise save the column "
                    "in their unit, or convert it with "
                    f"`rescale`{_conversion(unit, _Unit('days', ''), source)}."
                )
                break


def _conversion(unit: _Unit, to: _Unit, source: str) -> str:
    if not (unit.seconds and to.seconds) or unit.rescaling or to.rescaling:
        return ""
    shorter, longer = sorted([unit.seconds, to.seconds])
    step = "divide" if unit.seconds == shorter else "multiply"
    return f": for {to.name}, {{{step}: {longer / shorter:.10g}}} in `{source}.rescale`"


def _in_one_unit(spec: Spec, found: dict[str, Records]) -> list[set[str]]:
    """Group the columns that must share a unit, because they are compared or subtracted."""
    links = [{name} for records in found.values() for name in records.origins]
    links += filter(None, (endpoint.in_one_unit() for endpoint in spec.endpoints.values()))
    for source in found:
        derivations = spec.data.derivations(source).items()
        links += [{name, *new.difference} for name, new in derivations if new.difference]
        links += [set(new.percent_change) for _, new in derivations if new.percent_change]
    groups: list[set[str]] = []
    for link in links:
        merged = link.union(*(group for group in groups if group & link))
        groups = [*(group for group in groups if not group & link), merged]
    return groups


def _in_files(spec: Spec, found: dict[str, Records], columns: set[str]) -> Iterator[_Unit | None]:
    """Yield the unit that each source gives these columns; None for a column of bare numbers."""
    for source, records in found.items():
        derivations = spec.data.derivations(source)
        for name in sorted(columns & records.origins.keys()):
            origin, label = records.origins[name], records.labels.get(name)
            holder = f"{origin.file}, column {quoted(origin.column)}"
            if origin.unit:
                rescaling = spec.data.sources()[source].rescale.get(name)
                yield _Unit(origin.unit, holder, origin, rescaling)
            elif name not in derivations or not derivations[name].difference:
                timed = label and fold_text(label.unit or "") in _SECONDS_IN
                yield _Unit(str(label.unit), holder) if label and timed else None


def _in_spec(spec: Spec, columns: set[str]) -> Iterator[_Unit]:
    for name, covariate in spec.covariates.items():
        if covariate.unit and covariate.column in columns:
            yield _Unit(covariate.unit, f"`covariates.{name}`")
    for name, endpoint in spec.endpoints.items():
        if endpoint.unit and endpoint.measured_column in columns:
            yield _Unit(endpoint.unit, f"`endpoints.{name}`")
