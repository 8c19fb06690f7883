"""Rules within one analysis: which methods go together, and with which endpoint."""

from collections.abc import Iterator

from regfrt.spec.analyses import BOOTSTRAP_ESTIMATORS, Analysis, Conformal, VarianceRatio
from regfrt.spec.document import Fault
from regfrt.spec.suggestions import either

_USUAL_BORROWING = ("none", "full", "conformal")
_BORROWING_OF = {
    "difference_in_means": ("none",),
    "pooled": ("full", "conformal"),
    "calibration": ("full", "conformal"),
    "augmented_calibration": ("full", "conformal", "adaptive_lasso"),
}
_WEIGHTING = ("ipw", "normalized_ipw", "calibration")
_ONLY_CONFORMAL = "applies only to `borrowing: conformal`. Remove it, or change the borrowing."
_ONLY_BORROWING = "does nothing with `borrowing: none`. Remove it, or change the borrowing."


def method_faults(analysis: Analysis, endpoint_type: str) -> Iterator[Fault]:
    """The faults of an analysis whose defaults are filled, at places relative to it."""
    yield from _estimator_faults(analysis)
    yield from _model_faults(analysis, endpoint_type == "binary")
    yield from _borrowing_faults(analysis)
    yield from _endpoint_faults(analysis, endpoint_type)
    if analysis.borrowing == "conformal" and analysis.conformal:
        yield from _conformal_faults(analysis, analysis.conformal, endpoint_type == "binary")


def _estimator_faults(analysis: Analysis) -> Iterator[Fault]:
    estimator, ratio = str(analysis.estimator), analysis.variance_ratio
    allowed = _BORROWING_OF.get(estimator, _USUAL_BORROWING)
    if analysis.borrowing not in allowed:
        usual = "augmented_calibration" if analysis.borrowing == "adaptive_lasso" else "aipw"
        yield Fault(
            ("estimator",),
            f"`{estimator}` works with borrowing {either(allowed)}, "
            f"not `{analysis.borrowing}`. Did you mean `{usual}`?",
        )
    if analysis.statistic == "studentized" and estimator in BOOTSTRAP_ESTIMATORS:
        message = f"`{estimator}` has only a bootstrap standard error, too slow for every draw."
        yield Fault(("statistic",), f"{message} Use `estimator: aipw`, or `statistic: estimate`.")
    if ratio.cap is not None and ratio.fixed is not None:
        yield Fault(("variance_ratio", "cap"), "a fixed ratio needs no cap. Keep one of the two.")
    if ratio != VarianceRatio() and estimator in ("outcome_model", "pooled"):
        yield Fault(("variance_ratio",), f"`{estimator}` uses no variance ratio. Remove it.")


def _model_faults(analysis: Analysis, binary: bool) -> Iterator[Fault]:
    """A learner for a model that the estimator never fits would be reported as used."""
    estimator, models, borrows = analysis.estimator, analysis.models, analysis.borrowing != "none"
    # The weighting estimators need an outcome model only for an estimated variance ratio.
    estimates_ratio = borrows and not binary and analysis.variance_ratio.fixed is None
    advice = "Did you mean `estimator: aipw`?"
    if models.outcome != "glm" and estimator == "difference_in_means":
        yield Fault(("models", "outcome"), f"`{estimator}` fits no model. {advice}")
    if models.outcome != "glm" and estimator in _WEIGHTING and not estimates_ratio:
        yield Fault(("models", "outcome"), f"`{estimator}` fits no outcome model here. {advice}")
    if models.sampling != "glm" and borrows and estimator in ("outcome_model", "pooled"):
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
    if analysis.borrowing != "conformal":
        yield from (Fault(place, _ONLY_CONFORMAL) for place, on in needs_conformal.items() if on)
    if analysis.borrowing == "none":
        yield from (Fault(place, _ONLY_BORROWING) for place, on in needs_borrowing.items() if on)


def _conformal_faults(analysis: Analysis, conformal: Conformal, binary: bool) -> Iterator[Fault]:
    score, default = conformal.score, Conformal()
    if binary and score in ("quantile", "scaled_residual"):
        message = f"`{score}` does not suit a binary endpoint. Did you mean `nearest_neighbor`?"
        yield Fault(("conformal", "score"), message)
    if not binary and score == "nearest_neighbor":
        message = (
            "`nearest_neighbor` is for binary endpoints. Use `absolute_residual` or `quantile`."
        )
        yield Fault(("conformal", "score"), message)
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


def _endpoint_faults(analysis: Analysis, endpoint_type: str) -> Iterator[Fault]:
    if analysis.exact_ci and endpoint_type not in ("continuous", "rmst"):
        message = "inverts a test of a constant effect, so it needs a continuous or RMST endpoint."
        yield Fault(("exact_ci",), f"{message} Remove it.")
    if endpoint_type != "binary":
        if analysis.measure != "difference":
            message = f"`{analysis.measure}` needs a binary endpoint. Did you mean `difference`?"
            yield Fault(("measure",), message)
        return
    unshiftable = "would shift outcomes by a constant, and a binary outcome is 0 or 1. Remove it."
    if analysis.null_effect:
        yield Fault(("null_effect",), unshiftable)
    if analysis.sensitivity.external_shifts:
        yield Fault(("sensitivity", "external_shifts"), unshiftable)
