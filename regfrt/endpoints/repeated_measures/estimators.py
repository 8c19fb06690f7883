"""The rules and words of the MMRM, of the imputations from it, and of the random slope."""

from collections.abc import Iterator
from html import escape
from typing import ClassVar, cast

from regfrt.endpoints.repeated_measures.spec import RepeatedMeasuresEndpoint
from regfrt.spec.analyses import Analysis, Mmrm
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.estimator import WEIGHTED_TO_THE_TRIAL, LinearModel, OnScores, WeakPoint
from regfrt.spec.traits import OF_SLOPES
from regfrt.support.text import listed


class OfVisits(LinearModel):
    """`mmrm`, whether the model gives the estimate or imputes the missing values."""

    key, kinds, statistics = "mmrm", (RepeatedMeasuresEndpoint,), ("studentized",)
    whole_outcome, small_sample_factor = True, False
    imputes_by: ClassVar[str | None] = None
    also_unchanged = " By that hypothesis, treatment does not change who misses a visit either."

    @classmethod
    def serves(cls, analysis: Analysis) -> bool:
        return (analysis.imputation and analysis.imputation.method) == cls.imputes_by

    def fill_defaults(self) -> None:
        self.analysis.mmrm = self.analysis.mmrm or Mmrm()

    def why_not_constant(self, endpoint: Endpoint) -> str:
        return (
            "an effect is seldom the same at every visit, and may change who leaves. It depends on "
            "values being missing at random"
        )


class MixedModel(OfVisits):
    title, routine, alone_name = "MMRM", "mmrm", "the MMRM"
    ways = ("none", "prognostic", "bias_bound", "robust_prior")
    options = ("covariates", "exact_ci", "mmrm", "all_arms")
    standard_error = "the fitted covariance for an MMRM"
    also_assumed = f"{WEIGHTED_TO_THE_TRIAL} Values must be missing at random in every source."
    description = (
        "The <em>mixed model for repeated measures (MMRM)</em> has a mean for each arm and visit, "
        "the design's strata and the covariates; any prognostic score is crossed with the visit. "
        "It is fitted by restricted maximum likelihood (REML) to the trial's subjects, and anew "
        "for every assignment. Where a structure of the covariance cannot be fitted the next is "
        "tried, and last of all independence; each such fallback is counted. The studentised "
        "statistic divides the estimate by its sandwich standard error, corrected for leverage."
    )

    @property
    def weak_points(self) -> set[WeakPoint]:
        by_arm = self.analysis.mmrm and self.analysis.mmrm.covariance_by_arm
        return {"skewness", "small_arms" if by_arm else "one_variance"}

    def faults(self, endpoint: Endpoint) -> Iterator[Fault]:
        if self.analysis.all_arms and self.analysis.mmrm and self.analysis.mmrm.covariance_by_arm:
            message = "has one covariance for all arms. Remove it, or `mmrm.covariance_by_arm`."
            yield Fault(("all_arms",), message)


class Imputing(OfVisits):
    """An ANCOVA of imputed values. The engines compute the conditional mean, by either method."""

    routine, ways = "conditional_mean", ("none", "prognostic")
    options = ("covariates", "mmrm", "imputation", "sensitivity.delta")


class ConditionalMean(Imputing):
    title, imputes_by = "ANCOVA after conditional mean imputation", "conditional_mean"
    standard_error = "the jackknife for a conditional mean"
    description = (
        f"{MixedModel.description}\n"
        "<em>Conditional mean imputation</em> replaces each missing value by its expectation under "
        "that MMRM and the stated assumption, given the subject's other values (Wolbers et al., "
        "2022). A reference applies from the first visit that the intercurrent event affects, or "
        "else after the last value; values seen from then on are analysed, but the MMRM is not "
        "fitted to them. An ordinary ANCOVA on the same terms compares the completed values. Both "
        "are redone for every assignment, and the statistic is studentised by a sandwich that "
        "allows for the imputation."
    )

    @property
    def weak_points(self) -> set[WeakPoint]:
        return {"skewness", "small_arms"}

    @property
    def caveat(self) -> str | None:
        plan = self.analysis.imputation
        if self.analysis.null or not (plan and plan.uses_reference):
            return None
        return (
            "The randomization test after conditional mean imputation gives nearly the p-value of "
            "missing at random, since without an effect all assumptions coincide. So it does not "
            "show that the result survives the reference-based assumption. Rubin's rules "
            "(`method: multiple`) and deltas can show that."
        )


class MultipleImputation(Imputing):
    title, imputes_by = "ANCOVA after multiple imputation", "multiple"
    standard_error = "Rubin's rules for multiple imputation"
    description = (
        f"{ConditionalMean.description}\n"
        "<em>Multiple imputation</em> draws the covariance by a bootstrap within the arms, and "
        "then the model's coefficients and the missing values, from the spec's seed. The ANCOVAs "
        "are pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom. That test "
        "decides, and the conditional mean's is reported with it."
    )


class RandomSlope(OnScores):
    key, title, kinds = "random_slope", "random-slope model", (RepeatedMeasuresEndpoint,)
    measures, ways, statistics = (OF_SLOPES,), ("none", "prognostic"), ("studentized",)
    options = ("covariates", "by_time", "exact_ci", "all_arms")
    whole_outcome = within_strata = True
    standard_error = "the fitted covariance for a random-slope model"
    effect_name = "difference in slopes"
    also_unchanged = (
        " By that hypothesis, treatment changes neither who misses a visit nor its time."
    )
    allocation_remedy = "It is not biased if the strata are a covariate under `by_time`."
    description = (
        "The <em>random-slope model</em> is a linear mixed model of all values, with an intercept "
        "that the arms share at time 0, a slope on the time for each arm, the design's strata and "
        "the covariates; any prognostic score is also crossed with the time. Each subject has a "
        "random intercept and a random slope, which may be correlated. It is fitted by restricted "
        "maximum likelihood (REML), and its t test has Satterthwaite's degrees of freedom. A "
        "variance may be estimated as 0, or the correlation as &plusmn;1; that fit is kept, and "
        "the report says so. The randomization test compares the arms on the subjects' scores for "
        "the slope in the model without the arm, adjusted by least squares for the covariates, "
        "any prognostic score and the design's strata."
    )

    def describe(self) -> list[str]:
        crossed = escape(listed(self.analysis.by_time))
        own = f"In the analysis {self.analysis.id}, the time is also crossed with {crossed}."
        return super().describe() + [own] * bool(crossed)

    def margin_rule(self) -> str:
        return bool(self.analysis.null) * (
            "A <em>non-zero difference in slopes</em> is tested by subtracting it, times the time, "
            "from each value of the subjects actually treated, and running the same test."
        )

    def fill_defaults(self) -> None:
        if self.analysis.measure == "difference":
            self.analysis.measure = OF_SLOPES

    def faults(self, endpoint: Endpoint) -> Iterator[Fault]:
        if len(cast(RepeatedMeasuresEndpoint, endpoint).times) < 3:
            yield Fault(
                ("estimator",),
                "`random_slope` needs three or more visits, and the endpoint's `times`: each "
                "visit's planned time since randomization, as in `times: [4, 8, 12]`.",
            )

    @property
    def weak_points(self) -> set[WeakPoint]:
        return {"skewness", "pairs", "one_variance"}

    def corrects_allocation(self, *, by_strata: bool, adjusted: bool, weighable: bool) -> bool:
        return not by_strata  # The strata have intercepts of their own, but share the slopes.

    def why_not_constant(self, endpoint: Endpoint) -> str:
        return (
            "an effect seldom grows in proportion to the time, and may change who leaves. It "
            "depends on values being missing at random"
        )


ESTIMATORS = (MixedModel, ConditionalMean, MultipleImputation, RandomSlope)
