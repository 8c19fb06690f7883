"""Rules on sources, covariates, endpoints, matching and subgroups."""

from collections.abc import Iterable, Iterator
from itertools import chain

from regfrt.spec.document import Fault, Place
from regfrt.spec.endpoint import Endpoint, StatedValue
from regfrt.spec.hints import either, suggest
from regfrt.spec.model import Spec
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import fold, fold_text, spell
from regfrt.spec.variables import CategoricalCovariate, NumericCovariate, Subgroup, range_faults

_OUTPUT_COLUMNS = ("subject", "source", "group")


def variable_faults(spec: Spec) -> Iterator[Fault]:
    yield from _name_faults(spec)
    yield from _column_faults(spec)
    yield from _own_faults(spec)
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
        for reading in endpoint.all_readings():
            yield ("endpoints", name, *reading.place), reading.column


def endpoint_strata(spec: Spec) -> Iterator[tuple[Place, str]]:
    """Yield the place and name of each stratification variable of the endpoints.

    It names a covariate or, failing that, a column of the trial.
    """
    for name, endpoint in spec.endpoints.items():
        for index, stratum in enumerate(endpoint.strata_names()):
            yield ("endpoints", name, "strata", index), stratum


def covariate_references(spec: Spec) -> Iterator[tuple[Place, str, str | None]]:
    """Each place that names a covariate, the name, and the type needed there."""
    lists: dict[Place, tuple[list[str], str]] = {
        ("endpoints", name, key): (names, "categorical")
        for name, endpoint in spec.endpoints.items()
        for key, names in endpoint.covariate_lists().items()
    }
    if spec.matching:
        lists["matching", "exact"] = spec.matching.exact, "categorical"
        lists["matching", "common_range"] = spec.matching.common_range, "numeric"
    for place, (names, needed) in lists.items():
        for index, name in enumerate(names):
            yield (*place, index), name, needed
    for name, subgroup in spec.subgroups.items():
        yield ("subgroups", name, "covariate"), subgroup.covariate, None
    for key, endpoint in spec.endpoints.items():
        if isinstance(endpoint.baseline, str):
            yield ("endpoints", key, "baseline"), endpoint.baseline, None
    for place, name in endpoint_strata(spec):
        if name in spec.covariates:
            yield place, name, "categorical"
    for index, analysis in enumerate(spec.analyses):
        for position, name in enumerate(analysis.covariates or []):
            yield ("analyses", index, "covariates", position), name, None
        for position, name in enumerate((analysis.mmrm and analysis.mmrm.by_visit) or []):
            yield ("analyses", index, "mmrm", "by_visit", position), name, None
        for position, name in enumerate(analysis.by):
            yield ("analyses", index, "by", position), name, "categorical"
        if supplied := analysis.prognostic:
            yield ("analyses", index, "prognostic", "covariate"), supplied.covariate, "numeric"


def _name_faults(spec: Spec) -> Iterator[Fault]:
    variables: list[tuple[Place, str]] = [
        *((("covariates", name), name) for name in spec.covariates),
        *((("endpoints", name), name) for name in spec.endpoints),
    ]
    for place, name in variables:
        if not name.strip():
            yield Fault(place, "needs a name.")
        elif name in _OUTPUT_COLUMNS:
            message = f"regfrt's output tables already have a column `{name}`."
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
    for place, column in [*covariates, *design, *endpoint_strata(spec)]:
        if fold_text(column) in outcomes:
            message = f"`{column}` is the outcome of `{outcomes[fold_text(column)]}`."
            yield Fault(place, f"{message} Only what is known before randomization belongs here.")
    for place, column in [*covariates, *outcome_columns(spec)]:
        if fold_text(column) == fold_text(spec.data.subject):
            yield Fault(place, f"`{column}` holds the subjects' identifiers. Name another column.")


def _own_faults(spec: Spec) -> Iterator[Fault]:
    """Yield the faults within each covariate and endpoint, and those between endpoints."""
    for name, covariate in spec.covariates.items():
        if isinstance(covariate, NumericCovariate):
            for fault in range_faults(covariate.min, covariate.max):
                yield Fault(("covariates", name, *fault.place), fault.message)
    for name, endpoint in spec.endpoints.items():
        own = (endpoint.faults(), endpoint.faults_among(spec.endpoints))
        for fault in chain(*own, _intercurrent_faults(endpoint)):
            yield Fault(("endpoints", name, *fault.place), fault.message)
        missing = endpoint.missing
        if isinstance(missing, StatedValue) and (why := endpoint.why_no_outcome(missing.value)):
            yield Fault(("endpoints", name, "missing", "value"), why)


def _intercurrent_faults(endpoint: Endpoint) -> Iterator[Fault]:
    events = endpoint.intercurrent_events
    for name, event in events.items():
        place = ("intercurrent_events", name)
        if event.strategy not in endpoint.strategies:
            message = f"{endpoint.noun} takes only the strategy {either(endpoint.strategies)}."
            yield Fault((*place, "strategy"), message)
        elif found := endpoint.why_not_after(event):
            yield Fault((*place, found[0]), found[1])
        if event.timing not in endpoint.timings:
            message = f"{endpoint.noun} takes {either(endpoint.timings)} in place of this key."
            yield Fault((*place, event.timing), f"{message} `data.derive` can make such a column.")
        elif event.date and not endpoint.date:
            message = "needs the endpoint's `date`, the column of the assessments' dates. Add it."
            yield Fault((*place, "date"), message)
    if endpoint.date and not any(event.date for event in events.values()):
        yield Fault(("date",), "is used only by an intercurrent event with a `date`. Remove it.")


def _reference_faults(spec: Spec) -> Iterator[Fault]:
    by_column = {covariate.column: name for name, covariate in spec.covariates.items()}
    seen = set()
    for place, name, needed in covariate_references(spec):
        if name not in spec.covariates:
            advice = suggest(by_column.get(name, name), spec.covariates)
            yield Fault(place, f"`{name}` is not under `covariates`. {advice}")
        elif needed not in (None, found := spec.covariates[name].type):
            yield Fault(place, f"`{name}` is {found}; this key needs a {needed} covariate.")
        elif not (spec.covariates[name].adjust or place[0] == "subgroups" or place[2:3] == ("by",)):
            yield Fault(place, f"`{name}` has `adjust: false`, so it enters no model or matching.")
        elif (place[:-1], name) in seen:
            yield Fault(place, f"`{name}` is listed twice.")
        seen.add((place[:-1], name))


def _matching_faults(spec: Spec) -> Iterator[Fault]:
    if (matching := spec.matching) is None:
        return
    if not spec.data.external:
        yield Fault(("matching",), "`data.external` lists no source to match. Add one.")
    elif not spec.adjustable:
        yield Fault(("matching",), "there are no `covariates` to match on. Add some.")
    elif matching.ratio is None and (matching.exact or matching.caliper):
        place = ("matching", "exact" if matching.exact else "caliper")
        yield Fault(place, "has no effect, since `ratio: null` matches nobody. Give a `ratio`.")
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
                yield Fault((*place, "levels", index), f"is not a level of `{name}`. {advice}")
    elif covariate is not None:
        if subgroup.levels is not None or (low is None and below is None):
            yield Fault(place, f"`{name}` is numeric: give `min` or `below`, not `levels`.")
        elif low is not None and below is not None and low >= below:
            yield Fault(place, f"nothing is at least {low:g} and below {below:g}. Swap them.")
