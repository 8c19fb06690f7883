"""An analysis repeated with one thing changed, on the same draws."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from regfrt.analysis.inference.deciders import conclude
from regfrt.analysis.inference.derived import OverImputedSets
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.data.outcome import transformed
from regfrt.results import SensitivityPoint
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Floats


def sensitivity_points(trial: HybridTrial, analysis: Analysis) -> list[SensitivityPoint]:
    points: list[SensitivityPoint] = []
    for change, changed, outcome in _changes(trial, analysis):
        label = f"{analysis.id}, sensitivity {len(points) + 1}"
        supposed = change["kind"] == "tipping_point"
        comparison = trial.labelled(label).comparison(changed, outcome, supposed=supposed)
        found = conclude(trial, changed, comparison)
        fit, closed = found.fit, found.closed
        p_values = closed.p_values if closed else comparison.test(held=fit.column)[1].exact
        points.append(
            SensitivityPoint(
                **change,
                estimate=analysis.reported(fit.estimate),
                p_exact=p_values[trial.spec.inference_of(analysis).alternative],
                borrowed=int(fit.borrowed.sum()),
            )
        )
    if analysis.sensitivity.delta:
        comparison = trial.labelled(f"{analysis.id}, deltas").comparison(analysis)
        derives = trial.spec.derives(analysis)
        imputer = OverImputedSets(trial, analysis) if derives else trial.diagnostics(analysis)
        points += imputer.with_deltas(comparison)
    return points


def count_points(trial: HybridTrial, analysis: Analysis) -> int:
    """The number of further tests that the sensitivity displays take. All deltas share one."""
    return sum(1 for _ in _changes(trial, analysis)) + bool(analysis.sensitivity.delta)


def _changes(
    trial: HybridTrial, analysis: Analysis
) -> Iterator[tuple[dict[str, Any], Analysis, Floats]]:
    """What is changed, and the analysis and the outcomes that result."""
    subjects = trial.subjects
    plan, outcome = analysis.sensitivity, subjects.outcome(analysis).values
    for threshold in plan.thresholds:
        fixed = analysis.model_copy(update={"threshold": threshold, "tuning": None})
        yield {"kind": "threshold", "threshold": threshold}, fixed, outcome
    for shift in plan.external_shifts:
        shifted = outcome + shift * ~subjects.in_trial
        yield {"kind": "external_shift", "shift": shift}, analysis, shifted
    for position, source in enumerate(
        trial.spec.data.registries if plan.leave_one_source_out else []
    ):
        others = np.where(
            subjects.in_source(position), np.nan, subjects.outcome(analysis).stand_ins
        )
        yield {"kind": "source_left_out", "source": source.name}, analysis, others
    if plan.tipping_point:
        missing, endpoint = subjects.outcome(analysis).missing, trial.spec.endpoint_of(analysis)
        for treated, control in product(plan.tipping_point.treated, plan.tipping_point.control):
            supposed = outcome.copy()
            supposed[missing & subjects.arms["treated"]] = transformed(endpoint, treated)
            supposed[missing & subjects.arms["control"]] = transformed(endpoint, control)
            change = {"kind": "tipping_point", "treated_value": treated, "control_value": control}
            yield change, analysis, supposed
