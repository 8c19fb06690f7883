"""The pandera schema that a spec sets for the tidy table of a source."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from regfrt.data.arm_checks import refuse_copies
from regfrt.data.cells import Mask, holds
from regfrt.data.exclusions import apply_rules, impossible_rules
from regfrt.data.faults import Faults, Origin
from regfrt.data.formats.table import Positions, cell_text
from regfrt.data.roles import column_roles
from regfrt.data.rules import UNREADABLE_NUMBER, Rule, source_rules
from regfrt.data.wording import SHOWN, quoted
from regfrt.spec import Spec
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import spell

_MARKED_NUMBER = re.compile(r"'[+-]?[0-9]*([.,][0-9]+)+'")
_DECIMAL_ADVICE = (
    'Its mark may be decimal or may group thousands: set `{file}.decimal` to "." or ",", and '
    "use that one throughout."
)


def build_schema(spec: Spec, source: str, analysed: Mask) -> pa.DataFrameSchema:
    """Each check has the problem as its title and the remedy as its description."""
    checks = defaultdict(list)
    for rule in source_rules(spec, source):
        checks[rule.column].append(_check(rule, rule.everyone | analysed))
    roles = column_roles(spec, source)
    columns = {
        name: pa.Column(
            float if name in roles and roles[name].numeric else None,
            checks[name],
            nullable=True,
            required=name not in roles or not roles[name].optional,
        )
        for name in [spec.data.subject, *roles]
    }
    return pa.DataFrameSchema(columns, name=source)


def _check(rule: Rule, bound: Mask) -> pa.Check:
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
    subjects, home = table[spec.data.subject], origins[spec.data.subject]
    for column, check, broken in _failures(build_schema(spec, source, analysed), table):
        if origin := origins.get(column):
            found, advice = _found(table[column], broken, origin), str(check.description)
            if check.title == UNREADABLE_NUMBER and any(map(_MARKED_NUMBER.fullmatch, found)):
                advice = _DECIMAL_ADVICE
            advice = advice.replace("{file}", origin.key).replace("{source}", home.key)
            cases = origin.describe(subjects, broken, found)
            faults.add_cases(origin, len(broken), str(check.title), cases, advice)
    for fault in impossible_rules(spec, source, table, home.key):
        faults.add(fault)
    if source == TRIAL and spec.data.arm.column in origins:
        _check_arms(spec, table[analysed], origins[spec.data.arm.column], faults)
        refuse_copies(spec, table, origins, faults)


def _failures(
    schema: pa.DataFrameSchema, table: pd.DataFrame
) -> Iterator[tuple[str, pa.Check, Positions]]:
    """Each failed check with its column and rows."""
    try:
        # pandera's environment variables must not switch the checks off.
        with config_context(
            validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA
        ):
            schema.validate(table, lazy=True, inplace=True)
    except SchemaErrors as errors:
        for error in errors.schema_errors:
            if not isinstance(error.check_output, pd.Series):
                raise error from None
            yield error.schema.name, error.check, np.flatnonzero(~error.check_output.to_numpy())


def _found(column: pd.Series, broken: Positions, origin: Origin) -> list[str]:
    """What the first faulty cells hold."""
    found = []
    for position in broken[:SHOWN]:
        text = cell_text(column.iloc[position])
        if origin.rows is not None:
            text = origin.unreadable.get(origin.rows[position], text)
        found.append(quoted(text) if text else "")
    return found


def _check_arms(spec: Spec, analysed: pd.DataFrame, origin: Origin, faults: Faults) -> None:
    arm = spec.data.arm
    for role, value in [("treated", arm.treated), ("control", arm.control)]:
        if not holds(analysed[arm.column], [value]).any():
            faults.add(
                f"{origin.file}, column {quoted(origin.column)}: the {role} arm is empty: no "
                f"analysed subject has {quoted(spell(value))}. Check `data.arm.{role}`, "
                "`data.trial.where` and the exclusions."
            )
