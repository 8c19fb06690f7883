"""The rules and words of the estimators that only a continuous endpoint has."""

from collections.abc import Iterator

from regfrt.endpoints.continuous.spec import ContinuousEndpoint
from regfrt.endpoints.of_means import OF_VALUES
from regfrt.spec.analyses import Analysis
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Endpoint, StatedValue
from regfrt.spec.estimator import LinearModel, OnScores


class LeastSquares(LinearModel):
    key, title, kinds = "least_squares", "least-squares ANCOVA", (ContinuousEndpoint,)
    ways, statistics = ("none", "prognostic"), ("studentized", "estimate")
    routine, options = "ancova", (*OF_VALUES, "covariates", "all_arms")
    standard_error = "the residual variance for least squares"
    description = (
        "<em>Least-squares ANCOVA</em> is the ordinary linear model of the outcome on the arm, the "
        "design's strata, the covariates and any prognostic score, in the trial's subjects alone. "
        "Its asymptotic figures are those of the model's t test. The randomization test refits it "
        "for every assignment, and studentises by the sandwich formula."
    )

    @classmethod
    def serves(cls, analysis: Analysis) -> bool:
        return not analysis.trend

    def has_normal_dunnett(self, endpoint: Endpoint) -> bool:
        return True


class Trend(LinearModel):
    key, title, kinds = "least_squares", "least-squares trend", (ContinuousEndpoint,)
    ways, statistics = ("none", "prognostic"), ("studentized", "estimate")
    routine, options = "trend", ("covariates", "missing.value", "all_arms", "trend")
    has_means, standard_error = False, LeastSquares.standard_error
    effect_name, statistic_name = "slope for each unit of dose", "Slope times the range of doses"
    description = (
        "The <em>trend</em> is the slope of the ordinary linear model of the outcome on the dose, "
        "the design's strata, the covariates and any prognostic score, in all arms of the trial. "
        "Its randomization test redraws all arms, so its hypothesis is that no dose has any "
        "effect. A rejection does not show that the effect grows with the dose, nor which dose "
        "works."
    )

    @classmethod
    def serves(cls, analysis: Analysis) -> bool:
        return analysis.trend

    def faults(self, endpoint: Endpoint) -> Iterator[Fault]:
        if self.analysis.null_effect:
            yield Fault(("null_effect",), "a trend is tested against no effect only. Remove this.")


class Wilcoxon(OnScores):
    key, title, kinds = "wilcoxon", "Wilcoxon test", (ContinuousEndpoint,)
    options, within_strata = OF_VALUES, True
    standard_error = "the width of Moses's interval for a shift"
    effect_name, statistic_name = "Hodges-Lehmann shift", "Effect on the relative ranks"
    description = (
        "The <em>Wilcoxon test</em> compares the arms' mid-ranks. Under strata it is van "
        "Elteren's: subjects are ranked within their stratum, and a rank is divided by one more "
        "than the stratum's size. The estimate is the <em>Hodges-Lehmann shift</em>, the median of "
        "the differences between a treated subject and a control of the same stratum, weighted "
        "likewise. Its asymptotic confidence interval is Moses's, and the asymptotic test has no "
        "continuity correction. Where many pairs of subjects tie, the confidence intervals and the "
        "test of a margin are withheld, and the Mann-Whitney probability is reported."
    )

    def quotes_interval(self, endpoint: Endpoint, *, inverted: bool) -> bool:
        return endpoint.has_composite_value or super().quotes_interval(endpoint, inverted=inverted)

    def why_not_constant(self, endpoint: Endpoint) -> str | None:
        if isinstance(endpoint.missing, StatedValue) or not endpoint.has_composite_value:
            return super().why_not_constant(endpoint)
        return (
            "treatment cannot add to the value that follows an intercurrent event. If that value "
            "only gives the worst rank, it is of the effect in subjects without the event, whereas "
            "the estimate and its asymptotic interval are of the composite"
        )


ESTIMATORS = (LeastSquares, Trend, Wilcoxon)
