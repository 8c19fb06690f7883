"""The rules and words of the estimators of a rate ratio."""

from typing import ClassVar

from regfrt.endpoints.count.spec import CountEndpoint
from regfrt.endpoints.of_means import Penalised
from regfrt.spec.analyses import EstimatorName
from regfrt.spec.estimator import WEIGHTED_TO_THE_TRIAL, OnScores, Regression, WeakPoint


class OfCounts(OnScores):
    """An estimator of a rate ratio, which is tested on the scores of a negative binomial model."""

    kinds, whole_outcome, unseen_skewness = (CountEndpoint,), True, 2
    statistic_name = "Effect on the negative binomial scores"
    also_unchanged = " The time at risk counts among the outcomes."


class NegativeBinomial(OfCounts):
    key, title = "negative_binomial", "negative binomial regression"
    ways, alone_name = ("none", "prognostic", "bias_bound", "robust_prior"), title
    statistics, options = ("studentized", "estimate"), ("covariates", "all_arms")
    standard_error = "the expected information for a negative binomial model"
    also_assumed = (
        f"{WEIGHTED_TO_THE_TRIAL} The time at risk must say nothing of the rate, in any source."
    )
    description = (
        "<em>Negative binomial regression</em> of the counts has the arm, the covariates and any "
        "prognostic score as its terms, and the logarithm of the exposure as its offset. It is "
        "fitted by maximum likelihood. Without overdispersion it is Poisson's, and an arm without "
        "events is given half of one. So are the subjects without events, if the covariates leave "
        "the ratio no finite estimate; it then has no confidence interval. The randomization test "
        "compares the arms on the scores (<i>y</i> &minus; <i>m</i>) / (1 + <i>km</i>) of the "
        "model without the arm, adjusted by least squares for the same terms and the design's "
        "strata."
    )

    @property
    def weak_points(self) -> set[WeakPoint]:
        return super().weak_points | {"fitted_terms", "one_dispersion"}


class AdjustedRateRatio(Penalised, OfCounts):
    options = ("covariates",)
    description = (
        f"{Penalised.description}\n"
        f"{NegativeBinomial.description}\n"
        "For a <em>rate ratio</em>, ANCOVA tests the scores of a negative binomial model that has "
        "only an intercept. Its estimate is the unadjusted ratio, less the part of its error that "
        "the covariates explain."
    )


class Poisson(Regression):
    key: ClassVar[EstimatorName] = "poisson"
    title, kinds = "Poisson regression", (CountEndpoint,)
    whole_outcome, unseen_skewness = True, OfCounts.unseen_skewness
    also_unchanged = OfCounts.also_unchanged
    description = (
        "<em>Poisson regression</em> of the counts has the arm, the covariates and any prognostic "
        "score as its terms, and the logarithm of the exposure as its offset. A subject's score is "
        "the count less its fitted mean. The model's standard error is too small if the counts "
        "are overdispersed, but the randomization test does not use it."
    )

    @property
    def weak_points(self) -> set[WeakPoint]:
        return super().weak_points | {"one_dispersion"}


class QuasiPoisson(Poisson):
    key, title = "quasi_poisson", "quasi-Poisson regression"
    standard_error = "the information and Pearson's scale for a quasi-Poisson model"
    description = (
        f"{Poisson.description}\n"
        "<em>Quasi-Poisson regression</em> is that model, with the variance multiplied by "
        "Pearson's chi-square over its degrees of freedom, and with Student's t."
    )

    @property
    def uses_t(self) -> bool:
        return True


ESTIMATORS = (NegativeBinomial, AdjustedRateRatio, Poisson, QuasiPoisson)
