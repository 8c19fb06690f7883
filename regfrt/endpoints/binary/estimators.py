"""The rules and words of the estimators that only a binary endpoint has."""

from typing import ClassVar

from regfrt.endpoints.binary.spec import BinaryEndpoint
from regfrt.endpoints.of_means import DifferenceInMeans
from regfrt.spec.analyses import Analysis
from regfrt.spec.estimator import Conditional, OnScores, Options, Regression, WeakPoint
from regfrt.spec.traits import Measure

_OF_EVENTS: Options = ("missing.value", "sensitivity.tipping_point")


class Proportions(DifferenceInMeans):
    kinds, title = (BinaryEndpoint,), "unadjusted proportions"
    description = "<em>Unadjusted proportions</em> are each arm's share of subjects with the event."


class MantelHaenszel(OnScores):
    key, title, kinds = "mantel_haenszel", "Mantel-Haenszel estimator", (BinaryEndpoint,)
    measures: ClassVar[tuple[Measure, ...]] = ("risk_difference", "risk_ratio")
    options, within_strata = _OF_EVENTS, True
    standard_error = "the formulas of Sato, Greenland, Robins and Breslow for Mantel-Haenszel"
    statistic_name = "Effect on the events within strata"
    description = (
        "The <em>Mantel-Haenszel estimator</em> compares the arms within the design's strata, and "
        "uses no covariates. A stratum with one arm has no weight. The asymptotic p-value is that "
        "of the Cochran-Mantel-Haenszel test, without a continuity correction. The randomization "
        "test compares the treated arm's events with those expected within the strata. A ratio "
        "with an empty side is reported as a bound."
    )

    @classmethod
    def serves(cls, analysis: Analysis) -> bool:
        return analysis.measure in cls.measures

    def describe(self) -> list[str]:
        margin = (
            "With the Mantel-Haenszel estimator, a margin is tested by the <em>stratified score "
            "test of Miettinen and Nurminen</em> (1985). Each stratum's variance is taken at the "
            "likeliest pair of risks that the margin allows. The strata have Mantel and Haenszel's "
            "weights or, for an odds ratio, those of their information. The confidence interval "
            "holds the effects that this test does not reject."
        )
        return super().describe() + [margin] * bool(self.analysis.null)

    @property
    def weak_points(self) -> set[WeakPoint]:
        return super().weak_points - {"pairs"}


class MantelHaenszelOdds(Conditional, MantelHaenszel):
    measures, effect_name = ("odds_ratio",), "conditional odds ratio"


class Logistic(Conditional, Regression):
    key, title, kinds = "logistic", "logistic regression", (BinaryEndpoint,)
    measures, effect_name = ("odds_ratio",), "conditional odds ratio"
    options = (*Regression.options, *_OF_EVENTS, "firth")
    description = (
        "<em>Logistic regression</em> has the arm, the covariates and any prognostic score as its "
        "terms. A subject's score is the outcome less the fitted risk."
    )

    @property
    def name(self) -> str:
        return "Firth's " * self.analysis.firth + self.title

    def describe(self) -> list[str]:
        firth = (
            "<em>Firth's penalty</em> adds half the log determinant of the information to the log "
            "likelihood, with and without the arm, which keeps the estimate finite under "
            "separation. The confidence interval is Wald's, from the information at that estimate."
        )
        return super().describe() + [firth] * self.analysis.firth


ESTIMATORS = (Proportions, MantelHaenszel, MantelHaenszelOdds, Logistic)
