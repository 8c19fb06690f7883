"""An analysis repeated with one thing changed, on the same draws."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from regfrt.analysis.subjects import Study
from regfrt.engine import Floats
from regfrt.results import SensitivityPoint
from regfrt.spec.analyses import Analysis


def sensitivity_points(study: Study, analysis: Analysis) -> list[SensitivityPoint]:
    points: list[SensitivityPoint] = []
    for change, changed, outcome in _changes(study, analysis):
        label = f"{analysis.id}, sensitivity {len(points) + 1}"
        experiment = study.labelled(label).experiment(changed, outcome)
        fit = experiment.fit()
        _, p_values = experiment.test(held=fit.column)
        points.append(
            SensitivityPoint(
                **change,
                estimate=analysis.reported(fit.estimate),
                p_exact=p_values.exact[study.spec.inference.alternative],
                borrowed=int(fit.borrowed.sum()),
            )
        )
    return points


def count_points(study: Study, analysis: Analysis) -> int:
    return sum(1 for _ in _changes(study, analysis))


def _changes(study: Study, analysis: Analysis) -> Iterator[tuple[dict[str, Any], Analysis, Floats]]:
    """What is changed, and the analysis and the outcomes that result."""
    plan, outcome = analysis.sensitivity, study.outcome(analysis)
    for threshold in plan.thresholds:
        fixed = analysis.model_copy(update={"threshold": threshold, "tuning": None})
        yield {"kind": "threshold", "threshold": threshold}, fixed, outcome
    for shift in plan.external_shifts:
        shifted = outcome + shift * study.in_group("external")
        yield {"kind": "external_shift", "shift": shift}, analysis, shifted
    for source in study.spec.data.external if plan.leave_one_source_out else []:
        others = np.where(study.data.subjects["source"] == source.name, np.nan, outcome)
        yield {"kind": "source_left_out", "source": source.name}, analysis, others
    if plan.tipping_point:
        missing = study.data.missing_outcomes[analysis.endpoint].to_numpy()
        for treated, control in product(plan.tipping_point.treated, plan.tipping_point.control):
            supposed = outcome.copy()
            supposed[missing & study.in_group("treated")] = treated
            supposed[missing & study.in_group("control")] = control
            change = {"kind": "tipping_point", "treated_value": treated, "control_value": control}
            yield change, analysis, supposed
