"""Results of versions 1 and 2 in today's form, with their tests as a list."""

from regfrt.analysis.estimation.asymptotics import wald_interval, wald_p
from regfrt.analysis.inference.significance import monte_carlo_intervals
from regfrt.results import (
    OF_THE_DECIDING_TEST,
    OF_THE_DRAWS,
    AnalysisResult,
    HypothesisTest,
    Summary,
)
from regfrt.spec import Spec
from regfrt.spec.analyses import ALTERNATIVES, Analysis
from regfrt.support.numbers import rejects


def with_tests(summary: Summary, spec: Spec) -> Summary:
    """Give each result of version 1 or 2 its list of tests.

    Every stored field stays as it is. Nothing is validated, since `reproduce` judges that.
    """
    planned = {analysis.id: analysis for analysis in spec.analyses}
    results = [
        result
        if result.tests or result.id not in planned
        else _with_tests(result, spec, planned[result.id])
        for result in summary.analyses
    ]
    return summary.model_copy(update={"analyses": results})


def _with_tests(result: AnalysisResult, spec: Spec, analysis: Analysis) -> AnalysisResult:
    inference = spec.inference_of(analysis)
    p_values = {side: getattr(result, f"p_exact_{side}") for side in ALTERNATIVES}
    sampled = result.p_exact_interval is not None
    drawn = HypothesisTest.model_construct(
        **{name: getattr(result, name) for name in (*OF_THE_DECIDING_TEST, *OF_THE_DRAWS)}
        | {"p_value": result.p_exact, "rejected": rejects(result.p_exact, inference.alpha)},
        decides=True,
        p_values=p_values,
        monte_carlo=monte_carlo_intervals(p_values, result.draws) if sampled else None,
    )
    tests = [drawn]
    if counterpart := spec.validity_of(analysis, result.warning_codes).counterpart:
        deciding = HypothesisTest.model_construct(
            **{name: getattr(result, name) for name in OF_THE_DECIDING_TEST}
            | {"rejected": rejects(result.p_value, inference.alpha)},
            decides=True,
            p_values={inference.alternative: result.p_value},
        )
        estimate, se = result.trial_only_estimate or 0.0, result.trial_only_se
        alone: dict[str, object] = {
            "test": counterpart.test,
            "decides": False,
            "guarantee": counterpart.guarantee,
        }
        alone |= {"estimate": estimate, "se": se, "ci": None, "p_asymptotic": None}
        if counterpart.test == "score":  # Its own interval was not stored.
            alone["p_asymptotic"] = result.p_exact
        elif se:
            alone["ci"] = wald_interval(estimate, se, inference.two_sided_alpha)
            alone["p_asymptotic"] = wald_p((estimate - analysis.null) / se, inference.alternative)
        tests = [deciding, drawn.model_copy(update=alone)]
    return result.model_copy(update={"alternative": inference.alternative, "tests": tests})
