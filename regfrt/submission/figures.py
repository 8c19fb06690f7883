"""An analysis's main results, printed alike in the reviewer's guide and by a reanalysis."""

from regfrt.report.context import Context
from regfrt.report.wording import sidedness
from regfrt.results import AnalysisResult, Results
from regfrt.spec import Spec
from regfrt.spec.analyses import Inference
from regfrt.spec.guarantee import GUARANTEES
from regfrt.support.numbers import (
    NOT_APPLICABLE,
    decimals_for,
    interval,
    number,
    p_value,
    percent,
    stated,
)

HEADINGS = ("Estimate", "P-value", "Guarantee", "CI", "Threshold", "Borrowed")


def figures(result: AnalysisResult, spec: Spec, *, all_draws: bool = True) -> dict[str, list[str]]:
    """The cells under `HEADINGS`, by row name: the deciding test, then any counterpart."""
    decimals = decimals_for([result.estimate, result.se], 4, magnitude=result.magnitude)
    analysis = next((planned for planned in spec.analyses if planned.id == result.id), spec.primary)

    def row(estimate: float | None, p: float | None, guarantee: str, limits: str) -> list[str]:
        alpha = spec.inference_of(analysis).alpha
        return [number(estimate, decimals), p_value(p, alpha), guarantee, limits]

    drawn = result.p_exact if all_draws or not result.draws else None
    inverted = interval(result.inverted_limits)
    if result.exact_ci and result.interval_guarantee == "approximate":
        inverted += ", approximate"
    p, limits = drawn, inverted
    if result.test != "randomization":
        p, limits = None if result.test == "withheld" else result.p_value, interval(result.ci)
    guarantee = GUARANTEES[result.guarantee] if result.guarantee else NOT_APPLICABLE
    threshold = NOT_APPLICABLE if result.threshold is None else stated(result.threshold)
    name = result.id + (" (primary)" if result.role == "primary" else "")
    rows = {name: [*row(result.estimate, p, guarantee, limits), threshold, f"{result.borrowed:,}"]}
    for counterpart in result.tests[1:]:
        p = None if counterpart.test == "withheld" else drawn
        alone = row(counterpart.estimate, p, GUARANTEES[counterpart.guarantee or "none"], inverted)
        rows[f"{result.id}, {spec.test_of(analysis).counterpart_name}"] = [
            *alone,
            NOT_APPLICABLE,
            "0",
        ]
    return rows


def footnote(results: Results) -> str:
    context, analyses = Context(results.spec, results), results.spec.analyses
    one_limit = any(
        context.inverted_level(analysis) != 1 - context.inference(analysis).two_sided_alpha
        for analysis in analyses
    )

    def intervals(inference: Inference) -> str:
        own = f"{sidedness(inference)} at {percent(1 - inference.alpha)} from a randomization test"
        usual = f"two-sided at {percent(1 - inference.two_sided_alpha)}"
        return f"{own}, and else {usual}" if one_limit else usual

    return (
        "Estimates compare treated with control, in each analysis's measure and unit; an analysis "
        "of a subgroup or of complete cases has fewer subjects. P-values are "
        f"{context.sidedness(analyses)}; under a prior, posterior tail probabilities stand for "
        "them. Guarantee: how far the row's test controls the type I error. The confidence "
        f"interval is {context.said_of(analyses, intervals)}. Borrowed: the number of external "
        "controls pooled. A dash marks what does not apply, or was not computed."
        + " P-values and intervals are nominal: the boundaries of the looks decide."
        * bool(results.spec.interim)
    )
