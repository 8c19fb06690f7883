"""The objectives and the estimands (ICH E9(R1)), written from what the analyses execute."""

from collections.abc import Iterator
from typing import NamedTuple

from regfrt.report.context import Context
from regfrt.spec.analyses import Analysis
from regfrt.spec.endpoint import StatedValue
from regfrt.spec.filters import filter_in_words
from regfrt.spec.model import Objectives
from regfrt.spec.questions import in_order_of_testing, together
from regfrt.spec.traits import OF_SLOPES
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
    executed = {analysis.id: _executed(context, analysis) for analysis in analyses}
    primary = executed[analyses[0].id]

    def estimand(analysis: Analysis) -> object:
        """Comparisons that differ from the primary one, and only in their arms, stand together."""
        own = executed[analysis.id]
        measure = own["summary"] if own == primary else analysis.measure
        return (
            own == primary,
            measure,
            *(own[key] for key in own if key not in ("treatment", "summary")),
        )

    for group in together(analyses, estimand):
        words = dict(context.spec.estimand or ()) if group[0].role == "primary" else {}
        first = group[0] is analyses[0]
        texts = {
            key: " ".join(dict.fromkeys(executed[own.id][key] for own in group)) for key in primary
        }
        attributes = [
            Attribute(capital(key.replace("_", " ")), text, words.get(key))
            for key, text in texts.items()
            if first or text != primary[key]
        ]
        ids = listed(analysis.id for analysis in group)
        about = "; ".join(
            filter(None, [context.label(str(group[0].endpoint)).text, context.whom(group[0])])
        )
        yield (
            f"Primary estimand ({ids})" if first else f"{about} ({ids}): as the primary, but for",
            attributes,
        )


def objectives(context: Context) -> dict[str, list[str]]:
    """The primary and the secondary objectives: the spec's own, or else those of its analyses."""
    found = {}
    for role, words in context.spec.objectives or Objectives():
        ordered = (own for own in in_order_of_testing(context.spec) if own.role == role)
        alike = together(ordered, lambda own: (own.endpoint, context.whom(own)))
        found[role] = words or [_objective(context, analyses) for analyses in alike]
    return {role: texts for role, texts in found.items() if texts}


def _objective(context: Context, analyses: list[Analysis]) -> str:
    def aim(analysis: Analysis) -> str:
        if analysis.trend:
            return "to test for a trend over the doses"
        side = context.inference(analysis).alternative
        treated, control = context.treated(analysis), context.control(analysis)
        if analysis.null:
            beyond = {"two_sided": "differs from", "greater": "is above", "less": "is below"}[side]
            effect = f"the {context.measure(analysis)} of {treated} against {control}"
            return f"to show that {effect} {beyond} {stated(analysis.null_effect)}"
        slopes = analysis.measure == OF_SLOPES
        level = "slope" if slopes else context.spec.endpoint_of(analysis).level
        if side == "two_sided":
            return f"to show that the {level} differs between {treated} and {control}"
        way = "higher" if side == "greater" else "lower"
        return f"to show a {way} {level} with {treated} than with {control}"

    first = analyses[0]
    about = "; ".join(filter(None, [context.label(str(first.endpoint)).text, context.whom(first)]))
    return f"{about}: {listed(dict.fromkeys(map(aim, analyses)))}."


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
        "missing_values": missing_values(context, analysis),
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


def missing_values(context: Context, analysis: Analysis) -> str:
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
