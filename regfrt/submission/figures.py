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

HEADINGS = ("Estimate", "Exact p", "Exact CI", "Threshold", "Borrowed")


def name_of(result: AnalysisResult) -> str:
    return result.id + (" (primary)" if result.role == "primary" else "")


def figures(result: AnalysisResult, spec: Spec, *, all_draws: bool = True) -> list[str]:
    return [
        number(result.estimate, decimals_for([result.estimate, result.se], 4)),
        p_value(result.p_exact if all_draws else None, spec.inference.alpha),
        interval(result.exact_ci),
        NOT_APPLICABLE if result.threshold is None else stated(result.threshold),
        f"{result.borrowed:,}",
    ]


def footnote(results: Results) -> str:
    return (
        "Estimates compare treated with control, in each analysis's measure and unit; an analysis "
        "of a subgroup or of complete cases has fewer subjects. P-values are "
        f"{sidedness(results.spec.inference)}. CI: {percent(results.primary.ci_level)} confidence "
        "interval. Borrowed: the number of external controls used. A dash marks what does not "
        "apply, or was not computed."
    )
