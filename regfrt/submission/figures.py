"""An analysis's main figures, printed alike in the reviewer's guide and by a reanalysis."""

from regfrt.report.numbers import (
    NOT_APPLICABLE,
    decimals_for,
    interval,
    number,
    p_value,
    percent,
    stated,
)
from regfrt.report.wording import sidedness
from regfrt.results import AnalysisResult, Results
from regfrt.spec import Spec
from regfrt.spec.guarantee import GUARANTEES

HEADINGS = ("Estimate", "P-value", "Guarantee", "Interval", "Threshold", "Borrowed")


def name_of(result: AnalysisResult) -> str:
    return result.id + (" (primary)" if result.role == "primary" else "")


def figures(result: AnalysisResult, spec: Spec, *, all_draws: bool = True) -> list[str]:
    size = max(abs(result.treated_mean), abs(result.control_mean))
    shown = result.test != "withheld" and (all_draws or not result.draws)
    limits = interval(result.exact_ci)
    if result.exact_ci and result.interval_guarantee == "approximate":
        limits += ", approximate"
    return [
        number(result.estimate, decimals_for([result.estimate, result.se], 4, beside=size)),
        p_value(result.p_value if shown else None, spec.inference.alpha),
        GUARANTEES[result.guarantee] if result.guarantee else NOT_APPLICABLE,
        limits,
        NOT_APPLICABLE if result.threshold is None else stated(result.threshold),
        f"{result.borrowed:,}",
    ]


def footnote(results: Results) -> str:
    return (
        "Estimates compare treated with control, in each analysis's measure and unit; an analysis "
        "of a subgroup or of complete cases has fewer subjects. P-values are "
        f"{sidedness(results.spec.inference)}. Guarantee: what the test rests on. Interval: the "
        f"{percent(results.primary.ci_level)} confidence interval from inverting the randomization "
        "test of a constant effect. Borrowed: the number of external controls used. A dash marks "
        "what does not apply, or was not computed."
    )
