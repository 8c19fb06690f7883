"""Which columns the spec reads from a source, and what each must hold."""

from collections import defaultdict
from dataclasses import dataclass, field

from regfrt.spec import Spec
from regfrt.spec.base import Value
from regfrt.spec.derivations import Derivation, with_inputs
from regfrt.spec.filters import Condition, Filter, named_values
from regfrt.spec.rules.variables import hazard_strata
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import Vocabulary, fold, spell
from regfrt.spec.variables import (
    BinaryEndpoint,
    CategoricalCovariate,
    Endpoint,
    Event,
    TimeToEvent,
)


@dataclass
class Role:
    """What the spec expects of a column."""

    numeric: bool = False
    values: list[Value] = field(default_factory=list)
    """The levels, arms or codes that the spec names."""
    na_is_missing: bool = False
    """Whether `NA` cannot be a value that the spec forgot to name."""
    optional: bool = False
    date: bool = False
    """It is held as ISO 8601 text."""
    baseline: bool = False
    """It describes the subject, so any record may show it: the arm, a covariate, a stratum."""


def event_of(endpoint: Endpoint) -> Event | None:
    """How a binary or time-to-event endpoint marks its events."""
    if isinstance(endpoint, BinaryEndpoint):
        return Event.model_construct(
            column=endpoint.column, value=endpoint.event, censored=endpoint.no_event
        )
    return endpoint.event if isinstance(endpoint, TimeToEvent) else None


def follows_adam(endpoint: Endpoint) -> bool:
    """Whether 0 is the event, so that any positive whole number is a censoring."""
    return isinstance(endpoint, TimeToEvent) and list(map(fold, endpoint.event.events)) == ["0"]


def takes_any_other(endpoint: Endpoint) -> bool:
    """Whether the spec picks its events from a scale, such as CR and PR, and the rest are none."""
    return (
        isinstance(endpoint, BinaryEndpoint) and len(endpoint.events) > 1 and not endpoint.no_event
    )


def measured_column(endpoint: Endpoint) -> str:
    """The column that gives an endpoint its label and unit."""
    return endpoint.time if isinstance(endpoint, TimeToEvent) else endpoint.column


def outcome_columns(endpoint: Endpoint) -> list[str]:
    if isinstance(endpoint, TimeToEvent):
        return [endpoint.time, endpoint.event.column, *filter(None, [endpoint.entry])]
    return [endpoint.column]


def plain_strata(spec: Spec) -> list[str]:
    """The strata of hazard ratios that are columns of the trial, and no covariates."""
    return [name for _, name in hazard_strata(spec) if name not in spec.covariates]


def column_roles(spec: Spec, source: str) -> dict[str, Role]:
    """The columns of the source's tidy table, apart from the subject's."""
    roles: dict[str, Role] = defaultdict(Role)
    external = source != TRIAL
    roles[spec.data.arm.column] = Role(
        values=spec.data.arm.values(), na_is_missing=True, optional=external
    )
    for covariate in spec.covariates.values():
        role = roles[str(covariate.column)]
        if isinstance(covariate, CategoricalCovariate):
            role.values += covariate.levels
            role.na_is_missing = not any(isinstance(level, str) for level in covariate.levels)
        else:
            role.numeric = True
    for endpoint in spec.endpoints.values():
        if not isinstance(endpoint, BinaryEndpoint):
            roles[measured_column(endpoint)].numeric = True
        if event := event_of(endpoint):
            roles[event.column].values += [*event.events, *event.censored, *event.competing]
            roles[event.column].na_is_missing = True
        if isinstance(endpoint, TimeToEvent) and endpoint.entry:
            roles.setdefault(endpoint.entry, Role(optional=True)).numeric = True
    for column in [] if external else [*spec.randomization.columns(), *plain_strata(spec)]:
        roles.setdefault(column, Role())
    for rule in spec.data.sources()[source].exclude:
        _add_filter(roles, rule.where)
    outcomes = {column for one in spec.endpoints.values() for column in outcome_columns(one)}
    baseline = with_inputs(roles.keys() - outcomes, spec.data.derivations(source)) - outcomes
    for name, derivation in reversed(spec.data.derivations(source).items()):
        if name in roles:
            _add_derivation(roles, name, derivation)
    for join in spec.data.sources()[source].join:
        if join.any in roles:
            roles[str(join.any)].numeric = True
        for name, count in join.counts().items():
            if name in roles:
                roles[name].numeric |= join.summarize != "last" and not roles[name].date
                roles[count].numeric = True
    for name in baseline:
        roles[name].baseline = True
    roles.pop(spec.data.subject, None)
    return dict(roles)


def _add_filter(roles: dict[str, Role], where: Filter) -> None:
    for column, wanted in where.items():
        role, known = roles[column], Vocabulary(roles[column].values)
        role.values += [v for v in named_values(wanted) if spell(v) and known.find(v) is None]
        role.optional = False
        if isinstance(wanted, Condition):
            role.date |= wanted.on_dates
            role.numeric |= bool(wanted.limits) and not wanted.on_dates
            role.na_is_missing = True


def _add_derivation(roles: dict[str, Role], name: str, derivation: Derivation) -> None:
    roles[name].numeric, roles[name].optional = True, False
    _add_filter(roles, derivation.flag or {})
    for column in derivation.inputs():
        role = roles[column]
        role.na_is_missing, role.optional = True, False
        role.date |= derivation.duration is not None
        role.numeric |= bool(derivation.difference or derivation.log)
