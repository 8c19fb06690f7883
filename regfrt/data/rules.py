"""What a spec demands of each column, and what to tell the user whose data fall short."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from regfrt.data.cells import Mask, distinct, holds, is_missing
from regfrt.data.numbers import NOT_AVAILABLE
from regfrt.data.roles import event_of, follows_adam, outcome_columns
from regfrt.data.wording import quoted, quoted_list
from regfrt.spec import Spec
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import fold, spell
from regfrt.spec.variables import (
    CategoricalCovariate,
    ContinuousEndpoint,
    Event,
    NumericCovariate,
    TimeToEvent,
)

UNREADABLE_NUMBER = "no readable number"
_REGIONS = ["EU", "Europe", "EMEA", "APAC", "Asia", "LATAM", "ROW"]


@dataclass(frozen=True)
class Rule:
    """One demand on one column. `{file}` and `{source}` in the advice become keys of the spec."""

    column: str
    broken: Callable[[pd.Series], Mask]
    problem: str
    advice: str
    everyone: bool = False
    """Whether it binds excluded subjects too."""


def source_rules(spec: Spec, source: str) -> list[Rule]:
    return [*_subject_rules(spec, source), *_covariate_rules(spec), *_endpoint_rules(spec)]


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
            "no value for the design",
            "The redraw needs it for everyone randomized; take it from the randomization list.",
            everyone=True,
        )
        yield _not_available_rule(spec, name)


def _not_available_rule(spec: Spec, name: str) -> Rule:
    """`NA` would gather unrelated subjects in one stratum, cluster or pair."""
    meant = [new for new in spec.data.trial.recode.get(name, {}).values() if new is not None]
    for covariate in spec.covariates.values():
        if isinstance(covariate, CategoricalCovariate) and covariate.column == name:
            meant += covariate.levels

    def broken(column: pd.Series) -> Mask:
        texts, codes = distinct(column)
        marks = np.array([bool(re.fullmatch(NOT_AVAILABLE, text)) for text in texts], dtype=bool)
        north_america = ["NA"] if holds(column, _REGIONS).any() else []
        return marks[codes] & ~holds(column, [*meant, *north_america])

    return Rule(
        name,
        broken,
        "a mark for a missing value in the design",
        "Take the true value from the randomization list. If the mark is a name, say so in "
        "`{source}.recode`, as in `{NA: North America}`.",
        everyone=True,
    )


def _covariate_rules(spec: Spec) -> Iterator[Rule]:
    for name, covariate in spec.covariates.items():
        column, key = str(covariate.column), f"covariates.{name}"
        if isinstance(covariate, CategoricalCovariate):
            yield _level_rule(column, covariate, key)
        else:
            yield from _number_rules(column, covariate, key)
        if covariate.missing == "refuse":
            fill = "median" if isinstance(covariate, NumericCovariate) else "mode"
            advice = f"Fill it in, or set `{key}.missing` to `{fill}` or `exclude`."
            yield Rule(column, is_missing, "a missing value", advice)


def _level_rule(column: str, covariate: CategoricalCovariate, key: str) -> Rule:
    return Rule(
        column,
        lambda values: ~holds(values, [*covariate.levels, ""]),
        f"none of the levels {quoted_list(map(spell, covariate.levels), 12)}",
        f"Add it to `{key}.levels`, map it in `{{source}}.recode`, or list it in "
        "`{file}.missing_values`.",
    )


def _endpoint_rules(spec: Spec) -> Iterator[Rule]:
    for name, endpoint in spec.endpoints.items():
        key = f"endpoints.{name}"
        if isinstance(endpoint, ContinuousEndpoint):
            yield from _number_rules(endpoint.column, endpoint, key)
        if isinstance(endpoint, TimeToEvent):
            yield _readable_rule(endpoint.time)
            advice = "Correct it, or leave the subject out with `{source}.exclude`."
            yield Rule(endpoint.time, _beyond(0, -1), "a negative time", advice)
        if event := event_of(endpoint):
            others = "event.censored" if isinstance(endpoint, TimeToEvent) else "no_event"
            yield _event_rule(event, follows_adam(endpoint), f"{key}.{others}")
        if endpoint.missing == "refuse":
            advice = f"Fill it in, or set `{key}.missing` to `complete_cases` or to a `value`."
            for column in outcome_columns(endpoint):
                yield Rule(column, is_missing, "a missing outcome", advice)


def _event_rule(event: Event, adam: bool, others_key: str) -> Rule:
    def broken(column: pd.Series) -> Mask:
        other = ~holds(column, [event.value, *event.censored, ""])
        if event.censored or not other.any():
            return other
        texts, codes = distinct(column)
        if adam:
            return other & ~np.array([fold(text).isdecimal() for text in texts])[codes]
        counts = np.bincount(codes[other], minlength=len(texts))
        commonest = min(range(len(texts)), key=lambda code: (-counts[code], texts[code]))
        return other & (codes != commonest)

    rest = quoted_list(map(spell, event.censored))
    rest = rest or ("a positive whole number" if adam else "the commonest other value")
    return Rule(
        event.column,
        broken,
        f"neither the event {quoted(spell(event.value))} nor {rest}",
        f"List every value that is no event in `{others_key}`, map it in `{{source}}.recode`, or "
        "list it in `{file}.missing_values`.",
    )


def _readable_rule(column: str) -> Rule:
    return Rule(
        column,
        lambda values: np.isinf(values.to_numpy()),
        UNREADABLE_NUMBER,
        "Correct it, or list a code for missing in `{file}.missing_values`.",
    )


def _beyond(limit: float, side: int) -> Callable[[pd.Series], Mask]:
    return lambda values: (np.isfinite(values) & (side * (values - limit) > 0)).to_numpy()


def _number_rules(
    column: str, variable: NumericCovariate | ContinuousEndpoint, key: str
) -> Iterator[Rule]:
    yield _readable_rule(column)
    for name, limit, side in [("min", variable.min, -1), ("max", variable.max, 1)]:
        if limit is not None:
            yield Rule(
                column,
                _beyond(limit, side),
                f"a value {'below' if side < 0 else 'above'} {spell(limit)}",
                f"Correct it, or see `{key}.{name}`, `{{source}}.rescale` for another unit and "
                "`{file}.missing_values` for a code.",
            )
