"""The rules and words of the MMRM, and of the imputations from it."""

from collections.abc import Iterator
from typing import ClassVar

from regfrt.endpoints.repeated_measures.spec import RepeatedMeasuresEndpoint
from regfrt.spec.analyses import Analysis, Mmrm
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.estimator import WEIGHTED_TO_THE_TRIAL, LinearModel, WeakPoint


class OfVisits(LinearModel):
    """`mmrm`, whether the model gives the estimate or imputes the missing values."""

    key, kinds, statistics = "mmrm", (RepeatedMeasuresEndpoint,), ("studentized",)
    whole_outcome, small_sample_factor = True, False
    imputes_by: ClassVar[str | None] = None
    also_unchanged = " It must not change who misses a visit either."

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


ESTIMATORS = (MixedModel, ConditionalMean, MultipleImputation)
