"""Which columns the spec reads from a source, and what each must hold."""

from collections import defaultdict
from dataclasses import dataclass, field

from regfrt.spec import Spec
from regfrt.spec.base import Value
from regfrt.spec.derivations import Derivation, with_inputs
from regfrt.spec.filters import Condition, Filter, named_values
from regfrt.spec.rules.variables import endpoint_strata
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import Vocabulary, spell
from regfrt.spec.variables import CategoricalCovariate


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
    """Whether the column holds dates, which are kept as ISO 8601 text."""
    baseline: bool = False
    """Whether the column describes the subject, as the arm, a covariate or a stratum does, so that
    any record may show it."""
    intercurrent: bool = False
    """Whether the column only tells of an intercurrent event, and so may be empty for everyone."""


def plain_strata(spec: Spec) -> list[str]:
    """The endpoints' strata that are columns of the trial, and no covariates."""
    return [name for _, name in endpoint_strata(spec) if name not in spec.covariates]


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
        for reading in endpoint.all_readings():
            role = roles.setdefault(reading.column, Role(optional=reading.optional))
            role.numeric |= reading.numeric
            role.date |= reading.date
            role.na_is_missing |= not reading.numeric
        if codes := endpoint.event_codes():
            roles[codes.column].values += [*codes.events, *codes.others, *codes.competing]
            roles[codes.column].na_is_missing = True
    for column in [] if external else [*spec.randomization.columns(), *plain_strata(spec)]:
        roles.setdefault(column, Role())
    if spec.data.disposition and not external:
        roles.setdefault(spec.data.disposition, Role())
    for rule in spec.data.sources()[source].exclude:
        _add_filter(roles, rule.where)
    for members in () if external else spec.analysis_sets.values():
        _add_filter(roles, members.where)
    outcomes = {column for endpoint in spec.endpoints.values() for column in endpoint.column_names}
    stated = set(roles)
    baseline = with_inputs(stated - outcomes, spec.data.derivations(source)) - outcomes
    for name, derivation in reversed(spec.data.derivations(source).items()):
        if name in roles:
            _add_derivation(roles, name, derivation)
    for join in spec.data.sources()[source].join:
        for name in roles.keys() & join.tallies:
            roles[name].numeric = True
        for name, count in join.counts().items():
            if name in roles:
                roles[name].numeric |= join.summarize != "last" and not roles[name].date
                roles[count].numeric = True
    for name in baseline:
        roles[name].baseline = True
    events = {
        event.column
        for endpoint in spec.endpoints.values()
        for event in endpoint.intercurrent_events.values()
    }
    others = with_inputs(stated - events, spec.data.derivations(source))
    for name in with_inputs(events, spec.data.derivations(source)) - others - outcomes:
        roles[name].intercurrent = True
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
        role.numeric |= bool(derivation.operands or derivation.log)
