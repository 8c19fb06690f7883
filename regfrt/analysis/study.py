"""All analyses of a spec, on the same draws."""

from typing import get_args

import numpy as np
from joblib import cpu_count

from regfrt.analysis.duration import announce_duration
from regfrt.analysis.interval import rejects
from regfrt.analysis.multiplicity import adjusted_p_values
from regfrt.analysis.single import analyze_one
from regfrt.analysis.subjects import Study
from regfrt.analysis.tables import assignments_table
from regfrt.analysis.testing import EngineName
from regfrt.core.designs import draw_assignments
from regfrt.data.prepared import Prepared
from regfrt.errors import RefusedError
from regfrt.progress import SILENT, Progress
from regfrt.results import AnalysisResult, Results, Summary
from regfrt.spec import Spec, spec_sha256


def analyze_prepared(
    spec: Spec,
    data: Prepared,
    *,
    engine: str = "core",
    jobs: int | None = None,
    progress: Progress = SILENT,
    first_draws: int | None = None,
) -> Results:
    """Run every analysis of the spec, on `jobs` cores or on all.

    `first_draws` stops after so many draws and leaves out exact intervals and sensitivity displays.
    It serves to compare draw by draw; its p-values are not those of the plan.
    """
    if engine not in get_args(EngineName):
        raise RefusedError(f"There is no engine {engine!r}. Choose core or reference.")
    for name, number in (("jobs", jobs), ("first draws", first_draws)):
        if number is not None and number < 1:
            raise RefusedError(f"The number of {name} must be at least 1, not {number}.")
    study = Study(spec, data, draw_assignments(spec, data), engine, jobs or cpu_count(), progress)
    if first_draws is not None:
        study = study.first(first_draws)
    for analysis in spec.analyses:
        study.require_both_arms(analysis)
    extras = first_draws is None
    announce_duration(study, extras=extras)
    done = {one.id: analyze_one(study, one, extras=extras) for one in spec.analyses}
    summary = Summary(
        spec_sha256=spec_sha256(spec),
        population=study.population(np.ones(len(data.subjects), bool)),
        analyses=_adjusted(spec, [one.result for one in done.values()]),
    )
    return Results(
        summary=summary,
        spec=spec,
        data=data,
        assignments=assignments_table(study.assignments.treated),
        selection={name: one.selection for name, one in done.items()},
        draws={name: one.draws for name, one in done.items()},
    )


def _adjusted(spec: Spec, results: list[AnalysisResult]) -> list[AnalysisResult]:
    if spec.multiplicity is None:
        return results
    adjusted = adjusted_p_values(spec.multiplicity, {one.id: one.p_exact for one in results})
    changes = {
        name: {"p_adjusted": p, "rejected": rejects(p, spec.inference.alpha)}
        for name, p in adjusted.items()
    }
    return [result.model_copy(update=changes.get(result.id)) for result in results]
