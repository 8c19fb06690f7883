"""The rules and words of the estimators that work from the times to an event."""

from collections.abc import Iterator
from typing import ClassVar

from regfrt.endpoints.of_means import Ancova, Penalised
from regfrt.endpoints.time_to_event.spec import AtHorizon, HazardRatioEndpoint
from regfrt.spec.analyses import Analysis, VarianceRatio
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.estimator import (
    WEIGHTED_TO_THE_TRIAL,
    Conditional,
    Estimator,
    Regression,
    WeakPoint,
)


class KaplanMeier(Estimator):
    key, title, kinds = "kaplan_meier", "Kaplan-Meier by arm", (AtHorizon,)
    statistics, options = ("studentized", "estimate"), ("exact_ci",)
    routine, whole_outcome, small_sample_factor = "kaplan_meier", True, False
    standard_error = "Greenwood's formula or the infinitesimal jackknife for a curve"
    description = (
        "<em>Kaplan-Meier by arm</em> computes each arm's own curve anew for every assignment; for "
        "a cumulative incidence that is Aalen and Johansen's. It uses no covariates, and its "
        "estimate allows censoring to differ between the arms."
    )

    def margin_rule(self) -> str:
        return bool(self.analysis.null or self.analysis.exact_ci) * (
            "Censored times cannot be shifted. To test an effect other than none on the arms' own "
            "curves, that effect is subtracted from the observed estimate before it is "
            "studentised, and the redraws stay as they are."
        )

    def inverts(self, endpoint: Endpoint | type[Endpoint]) -> bool:
        return self.analysis.statistic == "studentized" and super().inverts(endpoint)

    def quotes_interval(self, endpoint: Endpoint, *, inverted: bool) -> bool:
        return False

    def faults(self, endpoint: Endpoint) -> Iterator[Fault]:
        for key in ("exact_ci", "null_effect"):
            if getattr(self.analysis, key) and endpoint.shift and not self.inverts(endpoint):
                message = "is valid with `kaplan_meier` only for `statistic: studentized`."
                yield Fault((key,), f"`{key}` {message}")


class OfHazards(Estimator):
    """An estimator of Cox's ratio. It compares the arms within the endpoint's own strata only."""

    kinds = (HazardRatioEndpoint,)
    has_means, whole_outcome = False, True
    allocation_remedy = "List the design's strata under the endpoint's `strata`."

    @property
    def weak_points(self) -> set[WeakPoint]:
        return set()  # The family's diagnostics judge by the numbers of events.

    def corrects_allocation(self, *, by_strata: bool, adjusted: bool, weighable: bool) -> bool:
        return False


class LogRank(OfHazards):
    key, title, routine = "log_rank", "log-rank test and Cox's ratio", "log_rank"
    standard_error = "the information for Cox's ratio"
    statistic_name = "Observed less expected events"
    description = (
        "The <em>log-rank test</em> sets the treated arm's events against those expected, within "
        "any strata of the endpoint; their difference is the sum of its log-rank scores. The "
        "hazard ratio is Cox's, with the arm as the only term."
    )


class AdjustedLogRank(Penalised, OfHazards):
    routine, statistics = "adjusted_log_rank", Ancova.statistics
    options = ("covariates",)
    standard_error = "Cox's information and score residuals at the estimate for an adjusted ratio"
    statistic_name = "Effect on the log-rank scores"
    description = (
        f"{Penalised.description}\n"
        "For a <em>hazard ratio</em>, ANCOVA of the log-rank scores gives a covariate-adjusted "
        "log-rank test. It estimates the same marginal ratio as Cox's model with the arm alone, "
        "and not one that is conditional on the covariates (Ye, Shao and Yi, 2024)."
    )


class WeightedCox(OfHazards):
    key, title = "weighted_cox", "weighted Cox model"
    ways = ("full", "conformal", "bias_bound", "robust_prior")
    statistics, options = ("estimate",), ("covariates",)
    weights, small_sample_factor = True, False
    alone, alone_name = "log_rank", "Cox's model"
    standard_error = "the robust formula for a weighted Cox model"
    statistic_name = "Effect on the pooled log-rank scores"
    also_assumed = (
        f"{WEIGHTED_TO_THE_TRIAL} Censoring must say nothing of the time to the event, in any "
        "source."
    )
    notes: ClassVar = {
        "selection": " Selection also biases Cox's ratio, the more so the fewer subjects have the "
        "event.",
        "tuning": " The estimates here are from the log-rank scores, to first order.",
    }
    description = (
        "The <em>weighted Cox model</em> has the arm as its only term, and the robust standard "
        "error. A treated subject has the weight 1. Each control, of the trial or borrowed, has "
        "the weight below with <i>r</i> = 1, scaled so that these sum to the number of the trial's "
        "controls. Its randomization test, and any selection and its threshold, take AIPW on "
        "log-rank scores that are computed once, over all sources together and up to the trial's "
        "last time. That estimates a covariate-adjusted log hazard ratio to first order. For the "
        "scores of a selection, a source that is followed for longer is first censored as the "
        "trial is, so that follow-up alone decides nothing."
    )

    @property
    def name(self) -> str:
        return "Cox's ratio and its discrepancy" if self.analysis.assumes else self.title

    def describe(self) -> list[str]:
        return [] if self.analysis.assumes else super().describe()

    def in_draws(self) -> Analysis:
        ratio = VarianceRatio(fixed=1)
        changes = {"estimator": "aipw", "variance_ratio": ratio, "measure": "difference"}
        return self.analysis.model_copy(update=changes)

    def freedom_lost(self, columns: int) -> float:
        return 0


class Cox(Conditional, Regression):
    key, title, kinds = "cox", "Cox regression", (HazardRatioEndpoint,)
    whole_outcome, effect_name = True, "conditional hazard ratio"
    allocation_remedy = OfHazards.allocation_remedy
    description = (
        "<em>Cox regression</em> has the arm, the covariates and any prognostic score as its "
        "terms, and a baseline hazard for each stratum of the endpoint. A subject's score is the "
        "martingale residual."
    )

    @property
    def weak_points(self) -> set[WeakPoint]:
        return super().weak_points | {"fitted_terms"}


ESTIMATORS = (KaplanMeier, LogRank, AdjustedLogRank, WeightedCox, Cox)
