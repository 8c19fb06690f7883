"""Rules on sources, covariates, endpoints, matching and subgroups."""

import math
from collections.abc import Iterable, Iterator

from regfrt.spec.document import Fault, Place
from regfrt.spec.hints import suggest
from regfrt.spec.model import Spec
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import fold, fold_text, spell
from regfrt.spec.variables import (
    AtHorizon,
    BinaryEndpoint,
    CategoricalCovariate,
    ContinuousEndpoint,
    Endpoint,
    HazardRatioEndpoint,
    NumericCovariate,
    StatedValue,
    Subgroup,
    TimeToEvent,
)

_OUTPUT_COLUMNS = ("subject", "source", "group")


def variable_faults(spec: Spec) -> Iterator[Fault]:
    yield from _name_faults(spec)
    yield from _column_faults(spec)
    yield from _range_faults(spec)
    yield from _time_faults(spec)
    yield from _reference_faults(spec)
    yield from _matching_faults(spec)
    for name, subgroup in spec.subgroups.items():
        yield from _subgroup_faults(spec, subgroup, ("subgroups", name))
    if conflict := spec.randomization.conflict(len(spec.data.arm.other)):
        yield Fault(("randomization",), f"{conflict}.")


def repeats(names: Iterable[tuple[Place, str]]) -> Iterator[tuple[Place, str]]:
    """Each place whose name was already taken, whatever its letter case, with the earlier name."""
    taken: dict[str, str] = {}
    for place, name in names:
        if name.casefold() in taken:
            yield place, taken[name.casefold()]
        taken.setdefault(name.casefold(), name)


def outcome_columns(spec: Spec) -> Iterator[tuple[Place, str]]:
    for name, endpoint in spec.endpoints.items():
        if isinstance(endpoint, TimeToEvent):
            yield ("endpoints", name, "time"), endpoint.time
            yield ("endpoints", name, "event", "column"), endpoint.event.column
            if endpoint.entry:
                yield ("endpoints", name, "entry"), endpoint.entry
        else:
            yield ("endpoints", name, "column"), endpoint.column


def hazard_strata(spec: Spec) -> Iterator[tuple[Place, str]]:
    """Each names a covariate or, failing that, a column of the trial."""
    for name, endpoint in spec.endpoints.items():
        for index, stratum in enumerate(getattr(endpoint, "strata", [])):
            yield ("endpoints", name, "strata", index), stratum


def covariate_references(spec: Spec) -> Iterator[tuple[Place, str, str | None]]:
    """Each place that names a covariate, the name, and the type needed there."""
    lists: dict[Place, tuple[list[str], str]] = {
        ("endpoints", name, "censoring_strata"): (endpoint.censoring_strata, "categorical")
        for name, endpoint in spec.endpoints.items()
        if isinstance(endpoint, AtHorizon)
    }
    if spec.matching:
        lists["matching", "exact"] = spec.matching.exact, "categorical"
        lists["matching", "common_range"] = spec.matching.common_range, "numeric"
    for place, (names, needed) in lists.items():
        for index, name in enumerate(names):
            yield (*place, index), name, needed
    for name, subgroup in spec.subgroups.items():
        yield ("subgroups", name, "covariate"), subgroup.covariate, None
    for place, name in hazard_strata(spec):
        if name in spec.covariates:
            yield place, name, "categorical"
    for index, analysis in enumerate(spec.analyses):
        for position, name in enumerate(analysis.covariates or []):
            yield ("analyses", index, "covariates", position), name, None
        if supplied := analysis.prognostic:
            yield ("analyses", index, "prognostic", "covariate"), supplied.covariate, "numeric"


def why_no_outcome(endpoint: Endpoint, value: float) -> str | None:
    """Why a value supposed for a missing outcome is not on the endpoint's analysed scale."""
    if isinstance(endpoint, BinaryEndpoint):
        return None if value in (0, 1) else "for a binary endpoint it is 1 (an event) or 0 (none)."
    if isinstance(endpoint, HazardRatioEndpoint):
        return "no one value can stand for a time to an event. Censor it, or use complete cases."
    if isinstance(endpoint, ContinuousEndpoint):
        low, high, words = endpoint.min, endpoint.max, "the endpoint's `min` and `max`"
    elif not endpoint.traits.probability:
        low, high, words = 0, endpoint.horizon, f"0 to the horizon of {endpoint.horizon:g}"
    else:
        low, high, words = 0, 1, "0 to 1: it is a probability, not a time"
    outside = (low is not None and value < low) or (high is not None and value > high)
    return f"{value:g} lies outside {words}." if outside else None


def _name_faults(spec: Spec) -> Iterator[Fault]:
    variables: list[tuple[Place, str]] = [
        *((("covariates", name), name) for name in spec.covariates),
        *((("endpoints", name), name) for name in spec.endpoints),
    ]
    for place, name in variables:
        if not name.strip():
            yield Fault(place, "needs a name.")
        elif name in _OUTPUT_COLUMNS:
            message = f"the outputs have a column `{name}` of their own."
            yield Fault(place, f"{message} Choose another name, and write `column: {name}`.")
    for place, name in repeats(variables):
        message = f"`{name}` already names a covariate or endpoint, and each is an output column."
        yield Fault(place, f"{message} Choose another name.")
    sources: list[tuple[Place, str]] = [
        (("data", "external", index, "name"), source.name)
        for index, source in enumerate(spec.data.external)
    ]
    for place, name in repeats([((), TRIAL), *sources]):
        yield Fault(place, f"`{name}` already names a source in the outputs. Choose another name.")


def _column_faults(spec: Spec) -> Iterator[Fault]:
    outcomes = {fold_text(column): place[1] for place, column in outcome_columns(spec)}
    covariates: list[tuple[Place, str]] = [
        (("covariates", name), covariate.column or name)
        for name, covariate in spec.covariates.items()
    ]
    design = [(("randomization",), column) for column in spec.randomization.columns()]
    for place, column in [*covariates, *design, *hazard_strata(spec)]:
        if fold_text(column) in outcomes:
            message = f"`{column}` is the outcome of `{outcomes[fold_text(column)]}`."
            yield Fault(place, f"{message} Only what is known before randomization belongs here.")
    for place, column in [*covariates, *outcome_columns(spec)]:
        if fold_text(column) == fold_text(spec.data.subject):
            yield Fault(place, f"`{column}` holds the subjects' identifiers. Name another column.")


def _time_faults(spec: Spec) -> Iterator[Fault]:
    for name, endpoint in spec.endpoints.items():
        if not isinstance(endpoint, TimeToEvent):
            continue
        place, event = ("endpoints", name), endpoint.event
        if fold(endpoint.time) == fold(event.column):
            message = "is also the column of times. Name the one that marks the event."
            yield Fault((*place, "event", "column"), message)
        if endpoint.entry and fold(endpoint.entry) in (fold(endpoint.time), fold(event.column)):
            yield Fault((*place, "entry"), "needs a column of its own: when observation began.")
        if endpoint.start and not endpoint.entry:
            yield Fault((*place, "start"), "is for delayed entry. Name its column in `entry`.")
        times = [*endpoint.landmarks, getattr(endpoint, "horizon", math.inf)]
        if endpoint.start and endpoint.start >= min(times):
            message = f"must be before the horizon and every landmark, and {min(times):g} is one."
            yield Fault((*place, "start"), message)
        if event.competing and not endpoint.traits.competing:
            yield Fault(
                (*place, "event", "competing"),
                "needs `type: cumulative_incidence`. To count the first event of any kind, list "
                "them all under `value`; for a cause-specific hazard ratio, list it as `censored`.",
            )


def _range_faults(spec: Spec) -> Iterator[Fault]:
    for section, variables in (("covariates", spec.covariates), ("endpoints", spec.endpoints)):
        for name, variable in variables.items():
            if isinstance(variable, NumericCovariate | ContinuousEndpoint):
                low, high = variable.min, variable.max
                if low is not None and high is not None and low > high:
                    message = f"{low:g} is above the `max` of {high:g}. Are they swapped?"
                    yield Fault((section, name, "min"), message)
    for name, endpoint in spec.endpoints.items():
        missing = endpoint.missing
        if isinstance(missing, StatedValue) and (why := why_no_outcome(endpoint, missing.value)):
            yield Fault(("endpoints", name, "missing", "value"), why)


def _reference_faults(spec: Spec) -> Iterator[Fault]:
    by_column = {covariate.column: name for name, covariate in spec.covariates.items()}
    seen = set()
    for place, name, needed in covariate_references(spec):
        if name not in spec.covariates:
            advice = suggest(by_column.get(name, name), spec.covariates)
            yield Fault(place, f"`{name}` is not under `covariates`. {advice}")
        elif needed not in (None, found := spec.covariates[name].type):
            yield Fault(place, f"`{name}` is {found}; only a {needed} covariate can stand here.")
        elif (place[:-1], name) in seen:
            yield Fault(place, f"`{name}` is listed twice.")
        seen.add((place[:-1], name))


def _matching_faults(spec: Spec) -> Iterator[Fault]:
    if (matching := spec.matching) is None:
        return
    if not spec.data.external:
        yield Fault(("matching",), "`data.external` lists no source to match. Add one.")
    elif not spec.covariates:
        yield Fault(("matching",), "there are no `covariates` to match on. Add some.")
    elif matching.ratio is None and matching.exact:
        yield Fault(("matching", "exact"), "`ratio: null` matches nobody. Give a ratio.")
    elif matching.ratio is None and matching.caliper:
        yield Fault(("matching", "caliper"), "`ratio: null` matches nobody. Give a ratio.")
    elif matching.ratio is None and not matching.common_range:
        yield Fault(("matching",), "does nothing. Give a `ratio` or a `common_range`.")


def _subgroup_faults(spec: Spec, subgroup: Subgroup, place: Place) -> Iterator[Fault]:
    name, low, below = subgroup.covariate, subgroup.min, subgroup.below
    covariate = spec.covariates.get(name)
    if isinstance(covariate, CategoricalCovariate):
        if not subgroup.levels or low is not None or below is not None:
            yield Fault(place, f"`{name}` is categorical: give `levels`, not `min` or `below`.")
        for index, level in enumerate(subgroup.levels or []):
            if fold(level) not in map(fold, covariate.levels):
                advice = suggest(spell(level), map(spell, covariate.levels))
                yield Fault((*place, "levels", index), f"is no level of `{name}`. {advice}")
    elif covariate is not None:
        if subgroup.levels is not None or (low is None and below is None):
            yield Fault(place, f"`{name}` is numeric: give `min` or `below`, not `levels`.")
        elif low is not None and below is not None and low >= below:
            yield Fault(place, f"nothing is at least {low:g} and below {below:g}.")
