"""The estimators that suit any endpoint whose values have a meaningful mean."""

from collections.abc import Iterator
from typing import ClassVar

from regfrt.endpoints.binary.spec import BinaryEndpoint
from regfrt.endpoints.continuous.spec import ContinuousEndpoint
from regfrt.endpoints.time_to_event.spec import AtHorizon
from regfrt.spec.analyses import Way
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.estimator import Estimator, Options, RoutineName, Statistics, WeakPoint

OF_VALUES: Options = ("exact_ci", "missing.value", "sensitivity.tipping_point")
"""The settings that work wherever each subject has one analysed value."""
_POOLING: Options = (
    *OF_VALUES,
    *("covariates", "models.outcome", "models.conformal", "sensitivity.external_shifts"),
)
_WEIGHTING: Options = (*_POOLING, "models.sampling", "variance_ratio")
_USUAL: tuple[Way, ...] = ("none", "full", "conformal")

_AIPW = (
    "<em>Augmented inverse probability weighting (AIPW)</em> averages each outcome model's "
    "predictions over the trial's subjects and adds its weighted residuals. Without borrowing, a "
    "subject's weight is the inverse of the share of the trial in that arm{within_strata}."
)
_IPW = (
    "<em>Inverse probability weighting (IPW)</em> weights the outcomes themselves, without an "
    "outcome model. Its <em>normalised</em> form rescales the control weights to sum to the size "
    "of the trial."
)
_CALIBRATION = (
    "<em>Calibration weighting</em> is normalised IPW, and <em>augmented calibration</em> is AIPW, "
    "with propensity score odds chosen so that the borrowed subjects reproduce the trial's "
    "covariate totals."
)


class OfMeans(Estimator):
    """An estimator of each arm's mean, which the engines compute anew in every draw."""

    kinds: ClassVar[tuple[type[Endpoint], ...]] = (ContinuousEndpoint, BinaryEndpoint, AtHorizon)
    routine: ClassVar[RoutineName] = "of_means"
    small_sample_factor = False

    def has_normal_dunnett(self, endpoint: Endpoint) -> bool:
        return isinstance(endpoint, ContinuousEndpoint)

    def quotes_interval(self, endpoint: Endpoint, *, inverted: bool) -> bool:
        return inverted and super().quotes_interval(endpoint, inverted=inverted)


class DifferenceInMeans(OfMeans):
    key, title = "difference_in_means", "difference in means"
    kinds: ClassVar[tuple[type[Endpoint], ...]] = (ContinuousEndpoint, AtHorizon)
    options = OF_VALUES
    standard_error = "Welch's formula for the difference in means"
    description = "<em>Difference in means</em> compares the plain means of the trial's arms."


class Pooling(OfMeans):
    """An estimator of means that can count external subjects among the controls."""

    ways, options = _USUAL, _WEIGHTING
    outcome_model = weights = True
    alone, alone_name = "aipw", "augmented inverse probability weighting"

    def freedom_lost(self, columns: int) -> float:
        return columns * self.outcome_model


class Aipw(Pooling):
    key, title, description = "aipw", "AIPW", _AIPW
    ways = (*_USUAL, "bias_bound", "robust_prior")
    also_assumed = (
        "Where there are covariates, it also assumes that one of two models is about right: the "
        "regression of the external outcomes, or the weights that balance the external controls "
        "with the trial. Both have curves and products as far as the source is large enough."
    )

    @property
    def name(self) -> str:
        plain = self.analysis.traits.prior and self.analysis.covariates == []
        return "unadjusted" if plain else self.title


class AugmentedCalibration(Pooling):
    key, title = "augmented_calibration", "augmented calibration"
    ways = ("full", "conformal", "adaptive_lasso")
    description = f"{_AIPW}\n{_CALIBRATION}"


class PooledAipw(Pooling):
    key, title = "pooled", "pooled AIPW"
    ways, options, weights = ("full", "conformal"), _POOLING, False
    description = (
        f"{_AIPW}\n"
        "<em>Pooled AIPW</em> counts the borrowed subjects as trial controls, and ignores any "
        "strata."
    )


class Bootstrapped(Pooling):
    """An estimator without an augmentation term, whose standard error has no formula."""

    statistics = ("estimate",)  # A bootstrap in every draw would take too long.

    @property
    def resamples(self) -> int:
        return self.analysis.bootstrap


class OutcomeModel(Bootstrapped):
    key, title = "outcome_model", "outcome model"
    options, weights = _POOLING, False
    description = (
        "The <em>outcome model</em> estimator averages the models' predictions over the trial's "
        "subjects."
    )


class OnlyWeighted(Bootstrapped):
    outcome_model, description = False, _IPW

    def faults(self, endpoint: Endpoint) -> Iterator[Fault]:
        analysis = self.analysis
        fixed = endpoint.zero_or_one or analysis.variance_ratio.fixed is not None
        if analysis.models.outcome != "glm" and (fixed or not analysis.traits.pools):
            yield Fault(
                ("models", "outcome"),
                f"`{self.key}` fits no outcome model here, since it needs one only to estimate a "
                "variance ratio. Did you mean `estimator: aipw`?",
            )


class Ipw(OnlyWeighted):
    key, title = "ipw", "IPW"


class NormalizedIpw(OnlyWeighted):
    key, title = "normalized_ipw", "normalised IPW"


class Calibration(OnlyWeighted):
    key, title = "calibration", "calibration weighting"
    ways, description = ("full", "conformal"), f"{_IPW}\n{_CALIBRATION}"


class Penalised(Estimator):
    """`ancova`, whether it adjusts an outcome's values or another estimator's scores."""

    key, title = "ancova", "penalised ANCOVA"
    ways = ("none", "prognostic")
    statistics: ClassVar[Statistics] = ("studentized", "estimate")
    within_strata = small_sample_factor = True
    standard_error = "the sandwich formula with a small-sample factor for ANCOVA"
    description = (
        "<em>Penalised ANCOVA</em> is a linear regression of the outcome on the arm, in the "
        "trial's subjects alone. It adjusts in full for the design's strata and any prognostic "
        "score, and for the standardised covariates under a ridge penalty. The penalty is chosen "
        "among eight values by generalised cross-validation, without the arms, so that one choice "
        "serves every assignment. Covariates that do not help are thus shrunk away."
    )

    @property
    def weak_points(self) -> set[WeakPoint]:
        return super().weak_points & {"skewness", "pairs"}


class Ancova(Penalised, OfMeans):
    routine, options = "ancova", (*OF_VALUES, "covariates")
    statistics = ("studentized", "estimate", "normal_scores")


ESTIMATORS = (
    *(DifferenceInMeans, Aipw, OutcomeModel, Ipw, NormalizedIpw, Calibration),
    *(AugmentedCalibration, PooledAipw, Ancova),
)
