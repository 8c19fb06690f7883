"""Rules within one analysis, beyond the table of what goes together."""

from collections.abc import Iterator

from regfrt.endpoints import KINDS
from regfrt.spec.analyses import Analysis, Conformal
from regfrt.spec.deciding import LARGEST_RATIO, DecidingTest
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Endpoint, StatedValue
from regfrt.spec.hints import suggest
from regfrt.spec.intercurrent import Imputation
from regfrt.spec.model import Spec
from regfrt.spec.rules.combinations import combination_faults, mismatch
from regfrt.spec.traits import OF_LOGARITHMS, OF_SLOPES
from regfrt.support.text import listed


def method_faults(spec: Spec, analysis: Analysis) -> Iterator[Fault]:
    """The faults of an analysis whose defaults are filled, at places relative to it."""
    test, endpoint = spec.test_of(analysis), spec.endpoint_of(analysis)
    fault = endpoint.fault_in(analysis) or _wrong_measure(analysis, endpoint)
    if fault := fault or mismatch(spec, analysis):
        yield fault  # Whatever else seems wrong follows from it.
        return
    yield from _endpoint_faults(analysis, endpoint)
    yield from combination_faults(spec, analysis)
    yield from _null_faults(test)
    yield from test.faults()
    yield from test.estimator.faults(endpoint)
    if analysis.variance_ratio.cap is not None and analysis.variance_ratio.fixed is not None:
        yield Fault(("variance_ratio", "cap"), "a fixed ratio needs no cap. Keep one of the two.")
    if spec.derives(analysis):
        yield from _derivation_faults(spec, analysis)
        endpoint = spec.endpoints.get(str(spec.imputing(analysis).endpoint), endpoint)
    if analysis.imputation:
        yield from _imputation_faults(analysis.imputation, endpoint)
    if analysis.traits.conformal and analysis.conformal:
        yield from _conformal_faults(analysis, analysis.conformal, endpoint)


def _wrong_measure(analysis: Analysis, endpoint: Endpoint) -> Fault | None:
    if analysis.measure in (*endpoint.measures, OF_LOGARITHMS, OF_SLOPES):
        return None
    kind = next(name for name, other in KINDS.items() if analysis.measure in other.measures)
    message = f"`{analysis.measure}` needs an endpoint with `type: {kind}`."
    return Fault(("measure",), f"{message} Or did you mean `{endpoint.measures[0]}`?")


def _conformal_faults(
    analysis: Analysis, conformal: Conformal, endpoint: Endpoint
) -> Iterator[Fault]:
    score, default = conformal.score, Conformal()
    if score not in endpoint.scores:
        problem = "is for binary endpoints" if score == "nearest_neighbor" else "does not suit it"
        yield Fault(
            ("conformal", "score"),
            f"this is {endpoint.noun}, and `{score}` {problem}. "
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


def _endpoint_faults(analysis: Analysis, endpoint: Endpoint) -> Iterator[Fault]:
    if analysis.exact_ci and not endpoint.shift:
        message = "inverts a test of a constant effect, so it needs a measured or RMST endpoint."
        yield Fault(("exact_ci",), f"{message} Remove it.")
    if analysis.sensitivity.external_shifts and endpoint.zero_or_one:
        message = "would shift outcomes by a constant, and a binary outcome is 0 or 1. Remove it."
        yield Fault(("sensitivity", "external_shifts"), message)


def _imputation_faults(plan: Imputation, endpoint: Endpoint) -> Iterator[Fault]:
    events, usual = endpoint.intercurrent_events, Imputation.model_fields["imputations"].default
    if plan.method != "multiple" and plan.imputations != usual:
        yield Fault(("imputation", "imputations"), "applies only to `method: multiple`.")
    for name in plan.by_event:
        place = ("imputation", "by_event", name)
        if name not in events:
            yield Fault(
                place, f"is not among the endpoint's `intercurrent_events`. {suggest(name, events)}"
            )
        elif events[name].strategy not in ("hypothetical", "treatment_policy"):
            yield Fault(place, f"`{events[name].strategy}` leaves nothing to impute after it.")


def _derivation_faults(spec: Spec, analysis: Analysis) -> Iterator[Fault]:
    """Refuse what an endpoint that is derived from imputed values does not allow."""
    assert analysis.imputation
    endpoint, sources = spec.endpoint_of(analysis), spec.sources_of(analysis.endpoint)
    place, components = ("imputation",), endpoint.component_names()
    names = sorted({source.endpoint for source in sources.values()})
    if analysis.borrowing != "none":
        yield Fault(("borrowing",), "a derived endpoint is imputed in the trial alone. Use `none`.")
    if not (endpoint.zero_or_one or components):
        message = f"for the mean at a visit, analyse `{names[0]}` itself, with that visit as `at`."
        yield Fault(place, message)
    elif analysis.imputation.method != "multiple":
        message = "a response or a rank derived from a conditional mean is biased."
        yield Fault(place, f"{message} Add `method: multiple`.")
    if names[1:]:
        yield Fault(place, f"imputes one endpoint, but the components come from {listed(names)}.")
    for name in (components[at] for at in sources if components):
        own = spec.endpoints[name]
        if own.intercurrent_events or isinstance(own.missing, StatedValue):
            message = f"`{name}` is imputed, so it takes no stated value or events of its own."
            yield Fault(place, f"{message} Declare intercurrent events on `{names[0]}`.")


def _null_faults(test: DecidingTest) -> Iterator[Fault]:
    analysis, place, null = test.analysis, ("null_effect",), test.analysis.null_effect
    if not analysis.is_ratio and (why := test.endpoint.why_too_large(null)):
        yield Fault(place, why)
    elif why := test.why_untestable():
        remedy = "`borrowing: none`" if analysis.traits.selects else "`missing: complete_cases`"
        yield Fault(place, f"{why} Remove it, or use {remedy}.")
    elif analysis.is_ratio and not 0 <= null < LARGEST_RATIO:
        yield Fault(place, f"is a ratio here, such as 0.8 or 1.25, and cannot be {null:g}.")
