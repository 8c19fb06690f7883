"""An analysis within every level of its `by` variables, and the tests of interaction."""

import math
from dataclasses import replace
from typing import Any

from regfrt.analysis.checks.accuracy import about_the_approximation
from regfrt.analysis.checks.assumptions import blind_cautions, refuse_the_impossible
from regfrt.analysis.estimation.asymptotics import Wald, wald_p
from regfrt.analysis.inference.deciders import conclude
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.errors import DataError
from regfrt.results import SubgroupLevel
from regfrt.spec.analyses import Analysis
from regfrt.spec.base import Value
from regfrt.spec.values import spell
from regfrt.spec.variables import Subgroup


def subgroup_levels(trial: HybridTrial, analysis: Analysis) -> list[SubgroupLevel]:
    """The result within each level of each variable. One that fails does not stop the others."""
    found = []
    for name in analysis.by:
        levels = getattr(trial.spec.covariates[name], "levels", [])
        each = [_within(trial, analysis, name, level) for level in levels]
        p = _interaction(trial, analysis, name, [test for _, test in each if test])
        found += [SubgroupLevel(**fields, p_interaction=p) for fields, _ in each]
    return found


def _within(
    trial: HybridTrial, analysis: Analysis, name: str, level: Value
) -> tuple[dict[str, Any], Wald | None]:
    """The fields of one level's result, and its estimate with the standard error if it has one."""
    key, spec = f"{name} = {spell(level)}", trial.spec
    subgroups = {key: Subgroup(covariate=name, levels=[level])}
    spec = spec.model_copy(update={"subgroups": subgroups})
    own = analysis.model_copy(update={"subgroup": key, "by": [], "exact_ci": False})
    trial = replace(trial, spec=spec).labelled(f"{analysis.id}, {key}")
    sizes = trial.subjects.population(trial.subjects.used(spec, own))
    fields: dict[str, Any] = {"variable": name, "level": spell(level)}
    fields |= {"treated": sizes.treated, "control": sizes.control}
    lacking = f"The subgroup {key} has no estimate, because"
    if not (sizes.treated and sizes.control):
        whom = "control" if sizes.treated else "treated subject" if sizes.control else "subject"
        return fields | {"note": f"{lacking} it has no {whom} with an outcome."}, None
    try:
        refuse_the_impossible(spec, trial.subjects, own)
    except DataError as error:
        return fields | {"note": f"{lacking} its data do not allow the model. {error}"}, None
    found, inference = conclude(trial, own), spec.inference_of(own)
    side, closed = inference.alternative, found.closed
    cautions = [*blind_cautions(trial, own), *about_the_approximation(trial, own, found)]
    codes = [caution.code for caution in cautions]
    fields |= {
        "estimate": own.reported(found.fit.estimate),
        "rough": "rough_approximation" in codes,
    }
    if closed and closed.withheld:
        note = f"The subgroup {key} has no p-value or interval, because {closed.why_withheld}."
        return fields | {"note": note}, None
    p_values = closed.p_values if closed else found.comparison.test_null(found.fit)[1].exact
    fields |= {"p_value": p_values[side], "guarantee": spec.validity_of(own, codes).guarantee}
    test, why = found.wald, trial.diagnostics(own).why_no_interval(found.fit)
    if why or not isinstance(test, Wald):
        return fields | {"note": f"The subgroup {key} has no interval: {why or test}."}, None
    if limits := found.interval(inference.two_sided_alpha):
        fields["ci"] = (
            own.reported(limits[0]),
            own.reported(limits[1]) if limits[1] < math.inf else None,
        )
    p = test.p_value(own.null, side) if found.fit.z is None else wald_p(found.fit.z, side)
    fields |= {"se": test.se, "df": test.df, "p_asymptotic": p_values[side] if closed else p}
    return fields, test


def _interaction(
    trial: HybridTrial, analysis: Analysis, name: str, levels: list[Wald]
) -> float | None:
    """The p-value for one effect at all `levels`: by the model's own test, or else by Wald's.

    Levels that share clusters or pairs are not independent, and have no test.
    """
    from scipy.special import chdtrc

    if len(levels) < 2 or trial.assignments.units is not None:
        return None
    covariates = sorted({*trial.spec.covariates_of(analysis), name})
    with_the_factor = analysis.model_copy(update={"covariates": covariates})
    if (own := trial.first(0).comparison(with_the_factor).interaction(name)) is not None:
        return own
    weights = [level.se**-2 for level in levels]
    mean = math.fsum(w * level.estimate for w, level in zip(weights, levels, strict=True))
    mean /= math.fsum(weights)
    squares = math.fsum(((level.estimate - mean) / level.se) ** 2 for level in levels)
    return float(chdtrc(len(levels) - 1, squares))
