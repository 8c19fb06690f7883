"""All estimators, and how an analysis finds its own."""

from regfrt.endpoints import of_means
from regfrt.endpoints.binary import estimators as binary
from regfrt.endpoints.continuous import estimators as continuous
from regfrt.endpoints.count import estimators as count
from regfrt.endpoints.hierarchical import estimators as hierarchical
from regfrt.endpoints.ordinal import estimators as ordinal
from regfrt.endpoints.repeated_measures import estimators as repeated_measures
from regfrt.endpoints.time_to_event import estimators as time_to_event
from regfrt.spec.analyses import Analysis, Conformal, EstimatorName, Tuning
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.estimator import Estimator
from regfrt.spec.traits import OF_LOGARITHMS

ESTIMATORS: tuple[type[Estimator], ...] = (
    *(*of_means.ESTIMATORS, *binary.ESTIMATORS, *continuous.ESTIMATORS),
    *(*time_to_event.ESTIMATORS, *repeated_measures.ESTIMATORS),
    *(*count.ESTIMATORS, *hierarchical.ESTIMATORS, *ordinal.ESTIMATORS),
)
"""The estimators, in the order of the documents. Several share a key, such as `ancova`, where it
means another computation for another kind of endpoint."""


def estimator_of(analysis: Analysis) -> Estimator:
    """Return the estimator of an analysis."""
    key = analysis.estimator or analysis.traits.estimator
    if not (named := [estimator for estimator in ESTIMATORS if estimator.key == key]):
        raise KeyError(f"there is no estimator {key!r}")
    return next((found for found in named if found.serves(analysis)), named[0])(analysis)


def estimators_for(kind: type[Endpoint]) -> list[type[Estimator]]:
    """The estimators that can analyse a kind of endpoint."""
    return [estimator for estimator in ESTIMATORS if issubclass(kind, estimator.kinds)]


def usual_estimator(analysis: Analysis, kind: type[Endpoint]) -> EstimatorName:
    """The default estimator: the borrowing's, or else the endpoint's first that allows it.

    Only those count that give the analysis's measure, if it states one.
    """
    own = estimators_for(kind)
    if measure := analysis.measure:
        own = [other for other in own if measure in (other.measures or [measure])] or own
    usual = [estimator for estimator in own if estimator.key == analysis.traits.estimator]
    able = [estimator for estimator in own if analysis.way in estimator.ways]
    return (usual or able or own)[0].key


def fill_defaults(
    analysis: Analysis, kind: type[Endpoint], *, studentized: bool = False, logged: bool = False
) -> None:
    """Write out the defaults of an analysis that depend on its other keys and its endpoint.

    `studentized` makes that statistic the default if the estimator has it. `logged` says that the
    endpoint has `transform: log`.
    """
    analysis.measure = analysis.measure or (OF_LOGARITHMS if logged else None)
    analysis.estimator = analysis.estimator or usual_estimator(analysis, kind)
    synonym = (analysis.measure, kind.measures[0]) == ("difference", "risk_difference")
    if analysis.measure is None or synonym:
        analysis.measure = (estimator_of(analysis).measures or kind.measures)[0]
    estimator = estimator_of(analysis)
    estimator.fill_defaults()
    if "statistic" not in analysis.model_fields_set:
        able = studentized and "studentized" in estimator.statistics
        analysis.statistic = "studentized" if able else estimator.statistics[0]
    if analysis.exact_ci is None:
        wanted = analysis.role == "primary" and estimator.inverts(kind)
        analysis.exact_ci = "auto" if wanted else False
    if not analysis.traits.conformal:
        return
    analysis.conformal = analysis.conformal or Conformal()
    analysis.conformal.score = analysis.conformal.score or next(iter(kind.scores), None)
    if analysis.threshold is None:
        analysis.threshold = "adaptive"
    if analysis.threshold == "adaptive":
        analysis.tuning = analysis.tuning or Tuning()
