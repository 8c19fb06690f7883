"""Warnings about settings that are allowed but can mislead. They need no data."""

import math
import re
from collections.abc import Iterator

from regfrt.spec.after_randomization import later_variables
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import Caution
from regfrt.spec.interim import alpha_spent
from regfrt.spec.model import Spec
from regfrt.spec.visits import first_out_of_order
from regfrt.support.text import listed

_ONE_SIDE = "For a claim in one direction, state that `alternative`, at half the `alpha`."
_NAMED = {
    "mmrm": "mmrm|mixed model",
    "multiple": "multiple imputation",
    "jump_to_reference": "jump.to.(reference|control)|j2r",
    "copy_reference": "copy.reference",
    "copy_increments": "copy.increments?",
    "hypothetical": "hypothetical strategy",
    "while_on_treatment": "while.on.treatment",
}


def plan_warnings(spec: Spec) -> list[str]:
    """The text of each distinct warning about the plan, after the ids of the analyses concerned."""
    found: dict[str, list[str]] = {}
    for analysis in spec.analyses:
        for caution in plan_cautions(spec, analysis):
            found.setdefault(caution.text, []).append(analysis.id)
    return [f"{', '.join(names)}: {text}" for text, names in found.items()]


def design_warnings(spec: Spec) -> list[str]:
    """Warn if the spec leaves its randomization design to be assumed.

    No result carries this warning: it depends on what the file stated, and the hash does not.
    """
    advice = "State `randomization` before the freeze, or the plan and the report will say this."
    return [f"{spec.assumed_design} {advice}"] if spec.assumed_design else []


def plan_cautions(spec: Spec, analysis: Analysis) -> Iterator[Caution]:
    """Yield the warnings about one analysis that follow from the spec alone."""
    inference = spec.inference_of(analysis)
    if inference.alternative == "two_sided":
        yield from _either_side(spec, analysis)
    elif inference.two_sided_alpha > spec.inference.two_sided_alpha:
        yield Caution(
            "one_sided_at_full_level",
            f"The spec is two-sided at {inference.alpha:g}, and this analysis spends all of that "
            "on one side, which doubles the probability of a false claim there. For the usual "
            f"standard, give `inference` one side and `alpha: {inference.alpha / 2:g}`.",
        )
    yield from _gates(spec, analysis)
    yield from _visits_out_of_order(spec, analysis)
    yield from later_variables(spec, analysis)
    if analysis is spec.primary or analysis in spec.family:
        yield from _too_few_paths(spec, analysis)
    if analysis.role == "primary":
        yield from _words_of_the_estimand(spec)
    if analysis.null and analysis.imputation and analysis.imputation.uses_reference:
        yield Caution(
            "margin_under_a_reference",
            f"The margin of {analysis.null_effect:g} is tested under {analysis.imputation.name}. "
            "Imputing from the control arm draws the arms together, which is cautious for "
            "superiority, but lets an inferior treatment pass for non-inferior, the more so the "
            "more subjects leave. Impute at random, and add a `sensitivity.delta` of the margin.",
        )
    if analysis.traits.selects and spec.endpoint_of(analysis).shift == "approximate":
        yield from _selection_of_shifted_outcomes(analysis)
    if analysis.traits.pools and spec.validity_of(analysis).redraws:
        yield from _risky_pooling(spec, analysis)


def _visits_out_of_order(spec: Spec, analysis: Analysis) -> Iterator[Caution]:
    """Warn of visits out of time order. Only a plan frozen before that was refused has them."""
    visits = spec.endpoint_of(analysis).visit_list()
    if pair := first_out_of_order(visits):
        yield Caution(
            "visits_out_of_order",
            f"The endpoint lists {pair[0]} before {pair[1]}. The analysis takes that for the order "
            f"of time: in the covariance, in dropout and imputation, and in {visits[-1]} as the "
            "last visit. Amend the spec to list the `visits` in order of time.",
        )


def _words_of_the_estimand(spec: Spec) -> Iterator[Caution]:
    """Warn if the estimand's text names a method or a strategy that the spec does not use."""
    text = " ".join(filter(None, dict(spec.estimand).values())).lower() if spec.estimand else ""
    plans = [analysis.imputation for analysis in spec.analyses if analysis.imputation]
    done = {str(analysis.estimator) for analysis in spec.analyses} | {plan.method for plan in plans}
    done |= {
        assumption for plan in plans for assumption in (plan.assumption, *plan.by_event.values())
    }
    for endpoint in spec.endpoints.values():
        done |= {event.strategy for event in endpoint.intercurrent_events.values()}
    named = (re.search(words, text) for key, words in _NAMED.items() if key not in done)
    if idle := [f"“{found[0]}”" for found in named if found]:
        yield Caution(
            "estimand_not_executed",
            f"The `estimand` speaks of {listed(idle)}, which no analysis of the spec executes. Its "
            "words change nothing: see the endpoint's `intercurrent_events`, and `imputation`.",
        )


def _either_side(spec: Spec, analysis: Analysis) -> Iterator[Caution]:
    if spec.interim and analysis is spec.primary:
        yield Caution(
            "two_sided_looks",
            "The looks are two-sided, so harm crosses the boundary for efficacy as a benefit does, "
            "and counts as conditional power. With a skewed statistic, most of the significance "
            f"level can be spent on one side. {_ONE_SIDE}",
        )
    if analysis.null:
        yield Caution(
            "two_sided_margin",
            f"The margin of {analysis.null_effect:g} is tested two-sided, so it is rejected also "
            "where the treatment is shown to be worse than the margin. `rejected` alone does not "
            f"show non-inferiority. {_ONE_SIDE}",
        )


def _gates(spec: Spec, analysis: Analysis) -> Iterator[Caution]:
    sides = {other.id: spec.inference_of(other).alternative for other in spec.analyses}
    family = spec.multiplicity
    if family is None or analysis.id not in family.analyses:
        return
    if family.method == "co_primary":
        names, noun, effect = family.analyses, "co-primary family", "counts towards its success"
    else:
        names, noun = family.gates(), family.method.replace("_", " ")
        effect = "opens the way to the next test"
    if gates := [f"`{name}`" for name in names if sides.get(name) == "two_sided"]:
        yield Caution(
            "two_sided_gate",
            f"The {noun} is two-sided, so significant harm in {listed(gates, 'or')} {effect} as a "
            f"benefit would. {_ONE_SIDE}",
        )


def _too_few_paths(spec: Spec, analysis: Analysis) -> Iterator[Caution]:
    if not spec.interim:
        return
    inference, level = spec.inference_of(analysis), spec.first_level(analysis)
    first = alpha_spent(spec.spending_of(analysis), level, spec.interim.looks[0], inference.sides)
    if first * (inference.draws + 1) < 1:
        remedy = "Look later, or spend more early."
        if first > 1e-6:
            remedy = (
                f"It takes {math.ceil(1 / first):,} draws, and ten times as many to do it well."
            )
        yield Caution(
            "cannot_reject",
            f"The first look spends {first:.2g}, so with {inference.draws:,} draws it cannot stop "
            f"the trial for efficacy, however large the effect. {remedy}",
        )


def _selection_of_shifted_outcomes(analysis: Analysis) -> Iterator[Caution]:
    if analysis.null or analysis.exact_ci:
        what = "test of the margin" if analysis.null else "confidence interval from the test"
        yield Caution(
            "rough_approximation",
            f"The {what} is rough. It shifts outcomes that treatment cannot shift alike, and the "
            "redraws then select other external controls than the trial could have. In simulation "
            "one side erred up to three times as often as it should. A test of no effect is not "
            "affected; for any other, consider `borrowing: prognostic`.",
        )


def _risky_pooling(spec: Spec, analysis: Analysis) -> Iterator[Caution]:
    if analysis.statistic == "studentized":
        yield Caution(
            "studentized_borrowing",
            "With borrowed controls, studentising does not make the test valid for the average "
            "effect. If the effect varies and the external controls are biased, it can reject "
            "far too often where the average effect is nil.",
        )
    if analysis.role == "primary" and spec.inference_of(analysis).alternative != "two_sided":
        yield Caution(
            "one_sided_pooling",
            "In a one-sided randomization test, pooling external controls with the trial's gains "
            "nothing over a good adjustment for covariates, and biased ones cost power. For a "
            "primary analysis, consider `borrowing: prognostic`.",
        )
