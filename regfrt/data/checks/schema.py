"""What a spec demands of each column of a tidy table, as a pandera schema, and what to tell the
user whose data fall short.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from regfrt.data.checks.arm_checks import refuse_copies
from regfrt.data.checks.faults import Faults, Origin
from regfrt.data.derivation.exclusions import apply_rules, impossible_rules
from regfrt.data.formats.table import cell_text
from regfrt.data.reading.roles import Role, column_roles, plain_strata
from regfrt.data.values.cells import days_of, distinct, holds, is_missing
from regfrt.data.values.cut_offs import snap
from regfrt.data.values.dates import (
    DATE_ADVICE,
    PLACEHOLDER,
    PLACEHOLDER_ADVICE,
    is_date,
    placeholders,
)
from regfrt.data.values.numbers import NOT_AVAILABLE
from regfrt.data.wording import SHOWN, quoted, quoted_list
from regfrt.spec import Spec
from regfrt.spec.base import Value
from regfrt.spec.derivations import with_inputs
from regfrt.spec.endpoint import EventCodes
from regfrt.spec.measured import POSITIVE
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import fold, spell
from regfrt.spec.variables import CategoricalCovariate, Demand, NumericCovariate, range_demands
from regfrt.support.arrays import Flags, Positions
from regfrt.support.text import counted

UNREADABLE_NUMBER = "no readable number"
_MARKED_NUMBER = re.compile(r"'[+-]?[0-9]*([.,][0-9]+)+'")
_DATE = re.compile(r"'[0-9]{4}-[0-9]{2}-[0-9]{2}")
_DECIMAL_ADVICE = (
    'The point or comma may mark decimals or group thousands: set `{file}.decimal` to "." or ",", '
    "and use that decimal mark throughout."
)
_SINGLE_ARM = (
    " If the trial has a single arm, regfrt cannot analyse it, since its tests need randomized "
    "controls: use a method for externally controlled trials. Do not stack external controls into "
    "the trial's file, since the test would be called exact although nothing was randomized."
)
_REGIONS = ["EU", "Europe", "EMEA", "APAC", "Asia", "LATAM", "ROW"]


@dataclass(frozen=True)
class Rule:
    """One demand on one column. `{file}` and `{source}` in the advice become keys of the spec."""

    column: str
    broken: Callable[[pd.Series], Flags]
    problem: str
    advice: str
    everyone: bool = False
    """Whether the rule binds excluded subjects too."""


def _source_rules(spec: Spec, source: str) -> list[Rule]:
    variables = [*_covariate_rules(spec), *_endpoint_rules(spec)]
    return [*_subject_rules(spec, source), *_reading_rules(spec, source), *variables]


def _reading_rules(spec: Spec, source: str) -> Iterator[Rule]:
    roles = column_roles(spec, source)
    for name, role in roles.items():
        if role.numeric:
            advice = "Correct it, or list a code for missing in `{file}.missing_values`."
            yield Rule(name, lambda values: np.isinf(values.to_numpy()), UNREADABLE_NUMBER, advice)
        if role.date:
            yield Rule(name, lambda values: np.isinf(days_of(values)), "no full date", DATE_ADVICE)
    yield from _placeholder_rules(spec, source, roles)
    for name, derivation in spec.data.derivations(source).items():
        for column in derivation.operands if name in roles else []:
            advice = f"Make `derive.{name}` a `duration`."
            yield Rule(column, _all_dates, "a date used as a number", advice)
        if derivation.percent_change and name in roles:
            advice = (
                f"It would reverse the sign of the change. Make `derive.{name}` a `difference`."
            )
            positive = Demand(partial(np.greater, 0), "a negative baseline", advice)
            yield from _number_rules(derivation.percent_change[1], [positive], name, [0])
        if (log := derivation.log) and name in roles:
            advice = f"Correct it, or give `derive.{name}.log` a constant to `add`."
            too_small = partial(np.greater_equal, -log.add)
            positive = Demand(too_small, "a value without a logarithm", advice)
            yield from _number_rules(log.column, [positive], name, [-log.add])


def _placeholder_rules(spec: Spec, source: str, roles: dict[str, Role]) -> Iterator[Rule]:
    """Yield a rule against placeholder dates for each column of dates.

    A date that decides an exclusion or the order of enrolment is checked for everyone.
    """
    plan = spec.data.sources()[source]
    order = set(getattr(spec.randomization, "order_columns", ()) if source == TRIAL else ())
    judged = [column for rule in plan.exclude for column in rule.where]
    decisive = order | with_inputs(judged, spec.data.derivations(source))
    for name, role in roles.items():
        if role.date or name in order:
            broken = partial(_placeholders, list(plan.recode.get(name, {}).values()))
            yield Rule(name, broken, PLACEHOLDER, PLACEHOLDER_ADVICE, everyone=name in decisive)


def _placeholders(confirmed: list[Value | None], dates: pd.Series) -> Flags:
    return placeholders(days_of(dates), confirmed)


def _all_dates(numbers: pd.Series) -> Flags:
    """Flag the numbers of a column in which all look like dates, such as 20210304.

    Subtracted as numbers, two such days can differ by 70 across the end of a month.
    """
    known = numbers.notna().to_numpy()
    return known & all(is_date(cell_text(number)) for number in numbers[known].unique().tolist())


def _subject_rules(spec: Spec, source: str) -> Iterator[Rule]:
    arm = spec.data.arm
    yield Rule(
        spec.data.subject,
        lambda column: column.duplicated().to_numpy() | is_missing(column),
        "a missing or repeated identifier",
        "Give each subject one row.",
        everyone=True,
    )
    if source != TRIAL:
        yield Rule(
            arm.column,
            lambda column: ~holds(column, [arm.control, ""]),
            f"an arm other than the control {quoted(spell(arm.control))}",
            "External subjects must be untreated: choose them with `{source}.where`, or map this "
            "source's word for control in `{source}.recode`.",
        )
        return
    yield Rule(
        arm.column,
        lambda column: ~holds(column, arm.values()),
        f"none of the arms {quoted_list(map(spell, arm.values()))}",
        "List further arms in `data.arm.other`, and leave out those never randomized with "
        "`{source}.where`.",
        everyone=True,
    )
    for name in spec.randomization.columns():
        yield Rule(
            name,
            lambda column: is_missing(column) | column.isin([np.inf, -np.inf]).to_numpy(),
            "no value for the randomization design",
            "The test needs it for everyone randomized. Take it from the randomization list.",
            everyone=True,
        )
        yield _not_available_rule(spec, name)
    for name in plain_strata(spec):
        yield Rule(name, is_missing, "no stratum", "Take it from the randomization list.")
        yield _not_available_rule(spec, name)


def _not_available_rule(spec: Spec, name: str) -> Rule:
    """The rule against `NA` in a design column, where it would form a stratum, cluster or pair."""
    meant = [new for new in spec.data.trial.recode.get(name, {}).values() if new is not None]
    for covariate in spec.covariates.values():
        if isinstance(covariate, CategoricalCovariate) and covariate.column == name:
            meant += covariate.levels

    def broken(column: pd.Series) -> Flags:
        texts, codes = distinct(column)
        marks = np.array([bool(re.fullmatch(NOT_AVAILABLE, text)) for text in texts], dtype=bool)
        north_america = ["NA"] if holds(column, _REGIONS).any() else []
        return marks[codes] & ~holds(column, [*meant, *north_america])

    return Rule(
        name,
        broken,
        "a code for a missing value in a stratum or other design column",
        "Take the true value from the randomization list. If the code is a real value, map it in "
        "`{source}.recode`, as in `{NA: North America}`.",
        everyone=True,
    )


def _covariate_rules(spec: Spec) -> Iterator[Rule]:
    for name, covariate in spec.covariates.items():
        column, key = str(covariate.column), f"covariates.{name}"
        if isinstance(covariate, CategoricalCovariate):
            yield _level_rule(column, covariate.levels, key)
        else:
            limits = covariate.min, covariate.max
            yield from _number_rules(column, range_demands(*limits), key, limits)
            if name in map(spec.logged_baseline, spec.analyses):
                yield from _number_rules(column, [POSITIVE], key, limits)
        # An endpoint's baseline is needed only with its outcome, so that waits for the derivation.
        baseline = any(endpoint.baseline == name for endpoint in spec.endpoints.values())
        if covariate.missing == "refuse" and not baseline:
            fill = "median" if isinstance(covariate, NumericCovariate) else "mode"
            advice = f"Fill it in, or set `{key}.missing` to `{fill}` or `exclude`."
            yield Rule(column, is_missing, "a missing value", advice)


def _level_rule(column: str, levels: Sequence[Value], key: str) -> Rule:
    return Rule(
        column,
        lambda values: ~holds(values, [*levels, ""]),
        f"none of the levels {quoted_list(map(spell, levels), 12)}",
        f"Add it to `{key}.levels`, map it in `{{source}}.recode`, or list it in "
        "`{file}.missing_values`.",
    )


def _endpoint_rules(spec: Spec) -> Iterator[Rule]:
    for name, endpoint in spec.endpoints.items():
        key = f"endpoints.{name}"
        limits = [getattr(endpoint, end, None) for end in ("min", "max")]
        for reading in endpoint.readings():
            yield from _number_rules(reading.column, reading.demands, key, limits)
            if reading.levels:
                yield _level_rule(reading.column, reading.levels, key)
        if (codes := endpoint.event_codes()) and not codes.any_other:
            yield _event_rule(codes, codes.advice.replace("{key}", key))
        # After a composite event an outcome may be missing, so that waits for the derivation.
        if endpoint.missing == "refuse" and not endpoint.intercurrent_events:
            advice = f"Fill it in, or set `{key}.missing` to `complete_cases` or to a `value`."
            for column in endpoint.column_names:
                yield Rule(column, is_missing, "a missing outcome", advice)


def _event_rule(event: EventCodes, advice: str) -> Rule:
    def broken(column: pd.Series) -> Flags:
        other = ~holds(column, [*event.events, *event.others, *event.competing, ""])
        if event.others or not other.any():
            return other
        texts, codes = distinct(column)
        if event.follows_adam:
            return other & ~np.array([fold(text).isdecimal() for text in texts])[codes]
        counts = np.bincount(codes[other], minlength=len(texts))
        commonest = min(range(len(texts)), key=lambda code: (-counts[code], texts[code]))
        return other & (codes != commonest)

    usual = "a positive whole number" if event.follows_adam else "the commonest other value"
    rest = quoted_list(map(spell, event.others)) or usual
    return Rule(
        event.column,
        broken,
        f"neither the event {quoted_list(map(spell, event.events))} nor {rest}",
        f"{advice}, map it in `{{source}}.recode`, or list it in `{{file}}.missing_values`.",
    )


def _number_rules(
    column: str, demands: Iterable[Demand], key: str, limits: Sequence[float | None]
) -> Iterator[Rule]:
    """Yield a rule for each demand on numbers. One tied with a limit is judged as that limit."""
    for demand in demands:
        broken = partial(_among_finite, demand, limits)
        yield Rule(column, broken, demand.problem, demand.advice.replace("{key}", key))


def _among_finite(demand: Demand, limits: Sequence[float | None], column: pd.Series) -> Flags:
    values = snap(column.to_numpy(), limits)
    return np.asarray(np.isfinite(values) & demand.broken(values))


def schema_of(
    name: str, roles: dict[str, Role], rules: Iterable[Rule], analysed: Flags
) -> pa.DataFrameSchema:
    """Build a pandera schema. A check's title is the problem, and its description the remedy."""
    checks = defaultdict(list)
    for rule in rules:
        checks[rule.column].append(_check(rule, rule.everyone | analysed))
    columns = {
        column: pa.Column(
            float if role.numeric else None,
            checks[column],
            nullable=True,
            required=not role.optional,
        )
        for column, role in roles.items()
    }
    return pa.DataFrameSchema(columns, name=name)


def _check(rule: Rule, bound: Flags) -> pa.Check:
    def passes(column: pd.Series) -> pd.Series:
        broken = np.zeros(len(column), dtype=bool)
        broken[bound] = rule.broken(column[bound])
        return pd.Series(~broken, index=column.index)

    return pa.Check(
        passes, ignore_na=False, n_failure_cases=1, title=rule.problem, description=rule.advice
    )


def check_table(
    spec: Spec, source: str, table: pd.DataFrame, origins: dict[str, Origin], faults: Faults
) -> None:
    """Add every fault of a source's table to `faults`.

    A column without an origin only stands in for one that is already reported as absent.
    """
    analysed = apply_rules(spec, source, table).kept
    roles = {spec.data.subject: Role()} | column_roles(spec, source)
    schema = schema_of(source, roles, _source_rules(spec, source), analysed)
    report_failures(schema, table, spec.data.subject, origins, faults)
    for fault in impossible_rules(spec, source, table):
        faults.add(fault.replace("{source}", origins[spec.data.subject].key))
    if source == TRIAL and spec.data.arm.column in origins:
        _check_arms(spec, table[analysed], origins[spec.data.arm.column], faults)
        for _, pair in spec.each_arm():
            refuse_copies(pair, table, origins, faults)


def report_failures(
    schema: pa.DataFrameSchema,
    table: pd.DataFrame,
    names: str,
    origins: dict[str, Origin],
    faults: Faults,
    noun: str = "subject",
) -> None:
    """Add a fault for each check of `schema` that the table fails.

    `names` is the column by which the message names the rows.
    """
    for column, check, broken in _failures(schema, table):
        if origin := origins.get(column):
            found, advice = _found(table[column], broken, origin), str(check.description)
            if check.title == UNREADABLE_NUMBER and any(map(_MARKED_NUMBER.fullmatch, found)):
                advice = _DECIMAL_ADVICE
            elif check.title == UNREADABLE_NUMBER and any(map(_DATE.match, found)):
                advice = "Make a time from two dates with a `duration` under `data.derive`."
            advice = advice.replace("{file}", origin.key).replace("{source}", origins[names].key)
            cases = origin.describe(table[names], broken, found)
            faults.add(
                f"{origin.file}, column {quoted(origin.column)}: {check.title} for "
                f"{counted(len(broken), noun)}: {cases}. {advice}"
            )


def _failures(
    schema: pa.DataFrameSchema, table: pd.DataFrame
) -> Iterator[tuple[str, pa.Check, Positions]]:
    """Each failed check with its column and rows."""
    try:
        # pandera's environment variables must not switch the checks off.
        with config_context(
            validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA
        ):
            # pandera holds the schema for as long as the validated frame lives. Checks that refer
            # to that frame would keep both until Python exits, when pandera's clean-up fails.
            schema.validate(table.copy(deep=False), lazy=True, inplace=True)
    except SchemaErrors as errors:
        for error in errors.schema_errors:
            if not isinstance(error.check_output, pd.Series):
                raise error from None
            yield error.schema.name, error.check, np.flatnonzero(~error.check_output.to_numpy())


def _found(column: pd.Series, broken: Positions, origin: Origin) -> list[str]:
    """The contents of the first faulty cells, quoted for a message."""
    found = []
    for position in broken[:SHOWN]:
        text = cell_text(column.iloc[position])
        if origin.rows is not None:
            text = origin.unreadable.get(origin.rows[position], text)
        found.append(quoted(text) if text else "")
    return found


def _check_arms(spec: Spec, analysed: pd.DataFrame, origin: Origin, faults: Faults) -> None:
    arm = spec.data.arm
    further = [("other", arm.values()[code]) for code in spec.active_arms[1:]]
    for role, value in [("treated", arm.treated), ("control", arm.control), *further]:
        if not holds(analysed[arm.column], [value]).any():
            faults.add(
                f"{origin.file}, column {quoted(origin.column)}: the {role} arm is empty: no "
                f"analysed subject has {quoted(spell(value))}. Check `data.arm.{role}`, "
                "`data.trial.where` and the exclusions."
                + (_SINGLE_ARM if role == "control" else "")
            )
