"""The table of what goes together. The refusals and the manual's page are both made from it.

Each estimator gives its row by its `kinds`, `ways`, `statistics` and `options`, and each deciding
test by what it `refuses`. The rows of the settings are here.
"""

from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import NamedTuple, get_args

from regfrt.endpoints import KINDS
from regfrt.endpoints.estimators import ESTIMATORS, estimator_of, estimators_for
from regfrt.spec.analyses import Analysis, Option, Way
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import StatedValue
from regfrt.spec.estimator import Estimator
from regfrt.spec.hints import either
from regfrt.spec.model import Spec
from regfrt.spec.traits import BORROWINGS, Borrowing
from regfrt.support.text import listed


class Setting(NamedTuple):
    """A setting that does not go with every method."""

    borrowings: tuple[Borrowing, ...] = tuple(BORROWINGS)
    needs: str = ""
    """What an estimator must do to take the setting; empty if all estimators take it."""
    name: str = ""
    """The setting's name, if it is no key of the analysis."""
    applies: Callable[[Spec, Analysis], object] | None = None
    """Whether such a setting concerns an analysis."""
    remedy: str = "Remove it."


def _has_boundaries(spec: Spec, analysis: Analysis) -> object:
    decides = analysis.role == "primary" or analysis in spec.family
    return spec.interim and (decides or analysis.spending)


_OF_THE_TRIAL: tuple[Borrowing, ...] = ("none", "prognostic")
_WEIGHTING: tuple[Borrowing, ...] = ("full", "conformal", "adaptive_lasso")
_POOLING: tuple[Borrowing, ...] = (*_WEIGHTING, "robust_prior")
_OF_THE_SOURCE: tuple[Option, ...] = ("covariates", "mmrm", "imputation", "sensitivity.delta")
"""The settings that the imputation takes, where an analysis derives its endpoint from that."""
_INDEPENDENT = "That test takes the subjects to be independent. Choose another method."

SETTINGS: dict[Option, Setting] = {
    "covariates": Setting(needs="adjusts for covariates"),
    "control": Setting(_OF_THE_TRIAL),
    "all_arms": Setting(_OF_THE_TRIAL, "fits one regression to all arms"),
    "trend": Setting(_OF_THE_TRIAL, "fits a slope on the dose"),
    "by": Setting(),
    "prognostic": Setting(("prognostic",)),
    "bias_bound": Setting(("full",)),
    "prior": Setting(("robust_prior",)),
    "conformal": Setting(("conformal",)),
    "threshold": Setting(("conformal",)),
    "tuning": Setting(("conformal",)),
    "variance_ratio": Setting(_WEIGHTING, "weights external controls by a variance ratio"),
    "models.outcome": Setting(needs="fits an outcome model of your choice"),
    "models.sampling": Setting(_WEIGHTING, "fits a propensity score of your choice"),
    "models.conformal": Setting(("conformal",), "selects by a model of your choice"),
    "mmrm": Setting(needs="fits an MMRM to repeated measures"),
    "imputation": Setting(
        needs="imputes repeated measures",
        remedy="Remove it, or derive the endpoint `from` repeated measures.",
    ),
    "exact_ci": Setting(needs="can subtract a constant effect from the outcomes"),
    "sensitivity.thresholds": Setting(("conformal",)),
    "sensitivity.external_shifts": Setting(_POOLING, "pools the external outcomes' values"),
    "sensitivity.leave_one_source_out": Setting(_POOLING),
    "sensitivity.tipping_point": Setting(needs="analyses one value for each subject"),
    "sensitivity.delta": Setting(needs="has `imputation`"),
    "missing.value": Setting(
        needs="analyses one value for each subject",
        name="a stated value for missing outcomes",
        applies=lambda spec, analysis: isinstance(spec.endpoint_of(analysis).missing, StatedValue),
        remedy="Give the endpoint `missing: complete_cases`.",
    ),
    "clusters": Setting(
        name="cluster randomization",
        applies=lambda spec, _: getattr(spec.randomization, "cluster", None),
        remedy=_INDEPENDENT,
    ),
    "matched_pairs": Setting(
        name="randomization in matched pairs",
        applies=lambda spec, _: spec.randomization.design == "matched_pairs",
        remedy=_INDEPENDENT,
    ),
    "interim": Setting(
        name="a boundary of `interim`",
        applies=_has_boundaries,
        remedy="Boundaries need a randomization test. Without a `spending` of its own, this "
        "analysis may be a supplementary one outside the family, and can serve `interim.futility`.",
    ),
    "dunnett": Setting(
        _OF_THE_TRIAL,
        name="Dunnett's test",
        applies=lambda spec, analysis: analysis.in_dunnett(spec.multiplicity),
        remedy="Use `holm` or `graph`, which take any p-values.",
    ),
}
# Any other setting is a key that belongs to the estimators that list it among their `options`.
SETTINGS |= {key: Setting(needs="has it") for key in get_args(Option) if key not in SETTINGS}


def way_in_words(way: Way) -> str:
    return "`full` (with a `bias_bound`)" if way == "bias_bound" else f"`{way}`"


def mismatch(spec: Spec, analysis: Analysis) -> Fault | None:
    """The fault of an estimator that does not suit the endpoint or the borrowing, if it has one."""
    endpoint, estimator = spec.endpoint_of(analysis), estimator_of(analysis)
    own, way = estimators_for(type(endpoint)), way_in_words(analysis.way)
    if not (able := list(dict.fromkeys(other.key for other in own if analysis.way in other.ways))):
        ways = dict.fromkeys(way_in_words(way) for other in own for way in other.ways)
        message = f"no estimator of {endpoint.noun} goes with the borrowing {way}."
        return Fault(("borrowing",), f"{message} Use {listed(ways, 'or')}.")
    if type(estimator) not in own:
        if named := [other for other in own if other.key == estimator.key and other.measures]:
            return Fault(("measure",), f"`{estimator.key}` gives only {either(named[0].measures)}.")
        suited = tuple(other.kinds for other in ESTIMATORS if other.key == estimator.key)
        kinds = [name for name, kind in KINDS.items() if issubclass(kind, suited)]
        message = f"`{estimator.key}` needs an endpoint of type {either(kinds)}."
        return Fault(("estimator",), f"{message} Remove it to use the default.")
    if analysis.way not in estimator.ways:
        ways = dict.fromkeys(map(way_in_words, estimator.ways))
        message = f"{_named(estimator)} goes with the borrowing {listed(ways, 'or')}, not {way}."
        remedy = "remove `imputation`" if able == [estimator.key] else f"use {either(able)}"
        return Fault(("estimator",), f"{message} For that borrowing, {remedy}.")
    return None


def combination_faults(spec: Spec, analysis: Analysis) -> Iterator[Fault]:
    """Refuse the settings that an analysis's borrowing, estimator or test does not take."""
    estimator, test = estimator_of(analysis), spec.test_of(analysis)
    own = estimators_for(type(test.endpoint))
    own = [other for other in own if analysis.way in other.ways]
    if estimator.measures and analysis.measure not in estimator.measures:
        yield Fault(("measure",), f"`{estimator.key}` gives only {either(estimator.measures)}.")
    if analysis.statistic not in estimator.statistics:
        able = [other.key for other in own if analysis.statistic in other.statistics]
        yield Fault(
            ("statistic",),
            f"`{estimator.key}` takes the statistic {either(estimator.statistics)}."
            + f" `{analysis.statistic}` needs the estimator {either(able)}." * bool(able),
        )
    options = estimator.options + _OF_THE_SOURCE * spec.derives(analysis)
    for option, setting in SETTINGS.items():
        if not (setting.applies(spec, analysis) if setting.applies else _is_set(analysis, option)):
            continue
        if analysis.borrowing not in setting.borrowings:
            allowed = either([f"borrowing: {setting.borrowings[0]}", *setting.borrowings[1:]])
            why = f"applies only to {allowed}, not to `{analysis.borrowing}`"
        elif setting.needs and option not in options:
            able = list(dict.fromkeys(other.key for other in own if option in other.options))
            why = f"needs an estimator that {setting.needs}, and {_named(estimator)} does not"
            why += f"; {either(able)} can" * bool(able and able != [estimator.key])
        elif option in test.refuses:
            why = f"does not go with the {test.name}, which decides this analysis"
        else:
            continue
        place = () if setting.name else tuple(option.split("."))
        yield Fault(place, f"{setting.name or 'this setting'} {why}. {setting.remedy}")


def _is_set(analysis: Analysis, option: Option) -> bool:
    """Whether a key of an analysis differs from its default, and asks for something."""
    value, default = map(attrgetter(option), (analysis, Analysis(id="a", borrowing="none")))
    return value is not False and value not in (default, [])


def _named(estimator: Estimator) -> str:
    return f"`{estimator.key}`" + " with `imputation`" * ("imputation" in estimator.options)
