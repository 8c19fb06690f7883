"""Rules within one analysis: which methods go together, and with which endpoint."""

from collections.abc import Iterator

from regfrt.spec.analyses import Analysis, Conformal, VarianceRatio
from regfrt.spec.document import Fault
from regfrt.spec.guarantee import why_untestable
from regfrt.spec.hints import either
from regfrt.spec.traits import EndpointTraits
from regfrt.spec.variables import Endpoint

_ONLY_CONFORMAL = "applies only to `borrowing: conformal`. Remove it, or change the borrowing."
_ONLY_BORROWING = "does nothing with `borrowing: none`. Remove it, or change the borrowing."


def method_faults(analysis: Analysis, endpoint: Endpoint) -> Iterator[Fault]:
    """The faults of an analysis whose defaults are filled, at places relative to it."""
    yield from _estimator_faults(analysis)
    yield from _model_faults(analysis, endpoint.traits)
    yield from _borrowing_faults(analysis)
    yield from _endpoint_faults(analysis, endpoint.traits)
    yield from _null_faults(analysis, endpoint)
    if analysis.traits.conformal and analysis.conformal:
        yield from _conformal_faults(analysis, analysis.conformal, endpoint.traits)


def _estimator_faults(analysis: Analysis) -> Iterator[Fault]:
    estimator, traits, ratio = (
        analysis.estimator,
        analysis.estimator_traits,
        analysis.variance_ratio,
    )
    if analysis.borrowing not in traits.borrowings:
        yield Fault(
            ("estimator",),
            f"`{estimator}` works with borrowing {either(traits.borrowings)}, "
            f"not `{analysis.borrowing}`. Did you mean `{analysis.traits.estimator}`?",
        )
    if analysis.statistic == "studentized" and traits.bootstrap:
        message = f"`{estimator}` has only a bootstrap standard error, too slow for every draw."
        yield Fault(("statistic",), f"{message} Use `estimator: aipw`, or `statistic: estimate`.")
    if ratio.cap is not None and ratio.fixed is not None:
        yield Fault(("variance_ratio", "cap"), "a fixed ratio needs no cap. Keep one of the two.")
    if ratio != VarianceRatio() and analysis.traits.pools and not traits.weights:
        yield Fault(("variance_ratio",), f"`{estimator}` uses no variance ratio. Remove it.")


def _model_faults(analysis: Analysis, endpoint: EndpointTraits) -> Iterator[Fault]:
    """A learner for a model that the estimator never fits would be reported as used."""
    estimator, traits, models = analysis.estimator, analysis.estimator_traits, analysis.models
    pools, advice = analysis.traits.pools, "Did you mean `estimator: aipw`?"
    # The weighting estimators need an outcome model only for an estimated variance ratio.
    estimates_ratio = pools and not endpoint.binary and analysis.variance_ratio.fixed is None
    if models.outcome != "glm" and not traits.outcome_model:
        if not traits.weights:
            yield Fault(("models", "outcome"), f"`{estimator}` fits no model. {advice}")
        elif not estimates_ratio:
            message = f"`{estimator}` fits no outcome model here. {advice}"
            yield Fault(("models", "outcome"), message)
    if models.sampling != "glm" and pools and not traits.weights:
        yield Fault(("models", "sampling"), f"`{estimator}` fits no sampling model. {advice}")


def _borrowing_faults(analysis: Analysis) -> Iterator[Fault]:
    models, sensitivity = analysis.models, analysis.sensitivity
    needs_conformal = {
        ("conformal",): analysis.conformal is not None,
        ("threshold",): analysis.threshold is not None,
        ("tuning",): analysis.tuning is not None,
        ("models", "conformal"): models.conformal != "glm",
        ("sensitivity", "thresholds"): bool(sensitivity.thresholds),
    }
    needs_borrowing = {
        ("variance_ratio",): analysis.variance_ratio != VarianceRatio(),
        ("models", "sampling"): models.sampling != "glm",
        ("sensitivity", "external_shifts"): bool(sensitivity.external_shifts),
        ("sensitivity", "leave_one_source_out"): sensitivity.leave_one_source_out,
    }
    if not analysis.traits.conformal:
        yield from (Fault(place, _ONLY_CONFORMAL) for place, on in needs_conformal.items() if on)
    if not analysis.traits.pools:
        yield from (Fault(place, _ONLY_BORROWING) for place, on in needs_borrowing.items() if on)


def _conformal_faults(
    analysis: Analysis, conformal: Conformal, endpoint: EndpointTraits
) -> Iterator[Fault]:
    score, default = conformal.score, Conformal()
    if score not in endpoint.scores:
        problem = "is for binary endpoints" if score == "nearest_neighbor" else "does not suit it"
        yield Fault(
            ("conformal", "score"),
            f"this is {endpoint.name}, and `{score}` {problem}. "
            f"Did you mean `{endpoint.scores[0]}`?",
        )
    if conformal.label_conditional and score != "nearest_neighbor":
        message = "applies only to `score: nearest_neighbor`, for a binary endpoint."
        yield Fault(("conformal", "label_conditional"), message)
    if score == "nearest_neighbor" and analysis.models.conformal != "glm":
        message = (
            "`nearest_neighbor` fits no model. Remove this, or use `score: absolute_residual`."
        )
        yield Fault(("models", "conformal"), message)
    for key, method in (("folds", "cv+"), ("training_share", "split")):
        if conformal.method != method and getattr(conformal, key) != getattr(default, key):
            message = f"applies only to `method: {method}`, and the method is `{conformal.method}`."
            yield Fault(("conformal", key), message)
    if analysis.tuning and analysis.threshold != "adaptive":
        message = "a fixed threshold is not tuned. Remove this, or write `threshold: adaptive`."
        yield Fault(("tuning",), message)


def _endpoint_faults(analysis: Analysis, endpoint: EndpointTraits) -> Iterator[Fault]:
    if analysis.exact_ci and not endpoint.shift:
        message = "inverts a test of a constant effect, so it needs a continuous or RMST endpoint."
        yield Fault(("exact_ci",), f"{message} Remove it.")
    if analysis.measure not in endpoint.measures:
        message = f"`{analysis.measure}` needs a binary endpoint. Did you mean `difference`?"
        yield Fault(("measure",), message)
    if analysis.sensitivity.external_shifts and endpoint.binary:
        message = "would shift outcomes by a constant, and a binary outcome is 0 or 1. Remove it."
        yield Fault(("sensitivity", "external_shifts"), message)


def _null_faults(analysis: Analysis, endpoint: Endpoint) -> Iterator[Fault]:
    place, null = ("null_effect",), analysis.null_effect
    if why := why_untestable(endpoint, analysis):
        remedy = "`borrowing: none`" if analysis.traits.selects else "`missing: complete_cases`"
        yield Fault(place, f"{why} Remove it, or use {remedy}.")
    elif analysis.is_ratio and null < 0:
        yield Fault(place, f"is a ratio here, such as 0.8 or 1.25, and cannot be {null:g}.")
    elif endpoint.traits.probability and not analysis.is_ratio and abs(null) >= 1:
        message = "is a difference of probabilities, between -1 and 1. "
        yield Fault(place, f"{message}For {null:g} percentage points write {null / 100:g}.")
