"""The attributes of each estimand (ICH E9(R1)), written from what its analyses execute."""

from collections.abc import Iterator
from typing import NamedTuple

from regfrt.report.context import Context, together
from regfrt.spec.analyses import Analysis
from regfrt.spec.endpoint import StatedValue
from regfrt.spec.filters import filter_in_words
from regfrt.spec.values import spell
from regfrt.support.numbers import stated
from regfrt.support.text import capital, listed


class Attribute(NamedTuple):
    """An attribute of an estimand, with a description of what the analysis executes."""

    name: str
    executed: str
    words: str | None
    """The attribute as the spec's `estimand` section words it, if it does."""


def estimands(context: Context) -> Iterator[tuple[str, list[Attribute]]]:
    """Each distinct estimand, the primary first: the names of its analyses, and its attributes.

    Later estimands have only the attributes in which they differ from the primary.
    """
    analyses = sorted(context.spec.analyses, key=lambda analysis: analysis.role != "primary")
    primary = _executed(context, analyses[0])
    for group in together(analyses, lambda analysis: tuple(_executed(context, analysis).values())):
        words = dict(context.spec.estimand or ()) if group[0].role == "primary" else {}
        first = group[0] is analyses[0]
        attributes = [
            Attribute(capital(key.replace("_", " ")), text, words.get(key))
            for key, text in _executed(context, group[0]).items()
            if first or text != primary[key]
        ]
        names = listed(map(context.name, group))
        yield names if first else f"{names}: as the primary, but for", attributes


def _executed(context: Context, analysis: Analysis) -> dict[str, str]:
    arm, key = context.spec.data.arm, str(analysis.endpoint)
    endpoint, codes = context.spec.endpoints[key], context.spec.arms_of(analysis)
    treated = listed(f"“{arm.name_of(code)}”" for code in codes) + " pooled," * (len(codes) > 1)
    treated += f" against “{arm.name_of(context.spec.contrast_of(analysis).control)}”"
    if analysis.trend:
        doses = sorted(zip(arm.dose_list(), map(spell, arm.values()), strict=True))
        treated = "All arms, by their doses: " + listed(
            f"“{name}” {dose:g}" for dose, name in doses
        )
    return {
        "treatment": f"{treated} ({arm.column}).",
        "population": _population(context, analysis),
        "variable": f"{context.label(key).text}. {endpoint.definition(context.label(key).unit)}.",
        "intercurrent_events": " ".join(
            text for part in context.spec.parts_of(key) for text in strategies(context, part)
        )
        or "None is declared, so the outcomes count as collected.",
        "missing_values": _missing(context, analysis),
        "summary": f"{capital(context.measure(analysis))}.",
    }


def _population(context: Context, analysis: Analysis) -> str:
    trial, text = context.spec.data.trial, "That from which the trial's subjects come"
    if trial.where:
        text += f", with records where {filter_in_words(trial.where)}"
    if name := analysis.analysis_set:
        rule = filter_in_words(context.spec.analysis_sets[name].where)
        text += f"; only the set “{context.set_label(name)}”, where {rule}"
    if analysis.subgroup:
        text += f"; only where {context.subgroup_rule(analysis.subgroup)}"
    reasons = [rule.reason for rule in trial.exclude]
    reasons += [
        f"missing {key}"
        for key, covariate in context.spec.covariates.items()
        if covariate.missing == "exclude"
    ]
    return f"{text}. Excluded: {'; '.join(reasons)}." if reasons else f"{text}."


def strategies(context: Context, key: str) -> Iterator[str]:
    """A sentence on each intercurrent event of an endpoint."""
    endpoint = context.spec.endpoints[key]
    for name, event in sorted(endpoint.intercurrent_events.items()):
        done = endpoint.strategies[event.strategy].format(value=stated(event.value or 0))
        yield (
            f"{capital(event.label or name)} ({event.timing} in column {event.column}), by the "
            f"{event.strategy.replace('_', '-')} strategy: {done}."
        )
    events = endpoint.intercurrent_events.values()
    if sum(event.strategy != "treatment_policy" for event in events) > 1:
        yield "Of those that are not ignored, a subject's earliest counts."


def _missing(context: Context, analysis: Analysis) -> str:
    missing = context.spec.endpoint_of(analysis).missing
    if analysis.imputation:
        return analysis.imputation.meaning
    if context.spec.endpoint_of(analysis).component_names():
        return "A pair ties on a component that either subject lacks."
    if isinstance(missing, StatedValue):
        return f"Taken as {stated(missing.value)}, whatever the arm."
    return {
        "refuse": "None is accepted.",
        "complete_cases": "Left out, as if missing at random given the covariates alone.",
        "at_random": "Assumed missing at random.",
    }[missing]
