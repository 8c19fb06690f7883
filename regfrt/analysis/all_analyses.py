"""All analyses of a spec, on the same draws."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, cast, get_args

import numpy as np
from joblib import cpu_count

from regfrt import core
from regfrt.analysis.checks.assumptions import blind_cautions, refuse_the_impossible
from regfrt.analysis.checks.disagreement import with_disagreements
from regfrt.analysis.duration import announce_duration
from regfrt.analysis.inference.significance import adjusted_p_values
from regfrt.analysis.interim.looks import (
    History,
    LookReasons,
    at_the_look,
    begin_look,
    check_extension,
    check_sequel,
    stages_so_far,
)
from regfrt.analysis.interim.monitoring import information_reached
from regfrt.analysis.multiplicity.dunnett import closed_test
from regfrt.analysis.multiplicity.normal_dunnett import normal_theory
from regfrt.analysis.one_analysis import about_the_design, analyze_one
from regfrt.analysis.result_tables import (
    assignments_table,
    imputed_table,
    intersections_table,
    selection_table,
)
from regfrt.analysis.trial.arm_comparison import EngineName
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.analysis.trial.scoring import learn_score
from regfrt.analysis.trial.subjects import Subjects
from regfrt.data.limits import check_draws
from regfrt.data.prepared import Prepared
from regfrt.designs import data_cautions, draw_assignments, implausible_design
from regfrt.errors import RefusedError
from regfrt.progress import SILENT, Progress
from regfrt.results import AnalysisResult, Intersection, Results, Summary
from regfrt.spec import Spec, spec_sha256
from regfrt.spec.guarantee import Caution, WarningCode
from regfrt.support.arrays import Floats
from regfrt.support.numbers import rejects


class Checked(NamedTuple):
    """What can be said of a spec and its data without showing an outcome by arm."""

    warnings: dict[str, list[str]]
    """The analyses that each warning concerns, by its text: none if it concerns all."""
    information: int | None
    """The number of events or subjects that a look would count; None if the spec has no looks."""


def check_prepared(spec: Spec, data: Prepared) -> Checked:
    """Refuse what a run would refuse, and return the findings that show no outcome by arm."""
    # A few draws give each subject's probability of treatment, unless they come from a file.
    few = spec.inference.model_copy(update={"draws": min(spec.inference.draws, 20)})
    drawn = spec if spec.randomization.files() else spec.model_copy(update={"inference": few})
    trial = HybridTrial(spec, Subjects.of(spec, data), draw_assignments(drawn, data), spec.seed)
    _refuse_the_impossible(trial, data)
    found: dict[str, list[str]] = {
        caution.text: list(data.concerning.get(caution.text, []))
        for caution in _shared_cautions(spec, data)
    }
    for analysis in spec.analyses:
        part = trial.of(analysis)
        for caution in (*blind_cautions(part, analysis), *about_the_design(part, analysis)):
            found.setdefault(caution.text, []).append(analysis.id)
    return Checked(found, information_reached(trial) if spec.interim else None)


def expected_scores(spec: Spec, data: Prepared) -> dict[str, str]:
    """For each analysis that learns a score, say how well it predicts the external outcomes."""
    if not any(analysis.learns_score for analysis in spec.analyses):
        return {}
    subjects, kept = Subjects.of(spec, data), dict[object, Any]()
    return {
        analysis.id: learn_score(spec, subjects, analysis, spec.seed, cpu_count(), kept).forecast
        for analysis in spec.analyses
        if analysis.learns_score
    }


def analyze_prepared(
    spec: Spec,
    data: Prepared,
    *,
    engine: str = "core",
    jobs: int | None = None,
    progress: Progress = SILENT,
    first_draws: int | None = None,
    scores: Mapping[str, Floats] | None = None,
    history: History | None = None,
    former_search: bool = False,
) -> Results:
    """Run every analysis of the spec, on `jobs` cores or on all.

    `first_draws` stops after so many draws and leaves out exact intervals and sensitivity displays.
    It serves to compare draw by draw; its p-values are not those of the plan. `scores`, as in
    `Results.scores`, take the place of learning. A spec with `interim` needs the `history` and the
    data that `begin_look` gives. `former_search` finds confidence limits as release 0.2.0 did, so
    that its runs are reproduced effect by effect.
    """
    if engine not in get_args(EngineName):
        raise RefusedError(f"There is no engine {engine!r}. Choose core or reference.")
    for name, number in (("jobs", jobs), ("first draws", first_draws)):
        if number is not None and number < 1:
            raise RefusedError(f"The number of {name} must be at least 1, not {number}.")
    if spec.interim and not (history and data.look):
        check_sequel(spec, None, None, LookReasons())
    compiled = engine == "core" and not all(
        analysis.models.uses_learners for analysis in spec.analyses
    )
    assignments = draw_assignments(spec, data, core.choose_smallest if compiled else None)
    subjects, jobs = Subjects.of(spec, data), jobs or cpu_count()
    trial = HybridTrial(
        spec,
        subjects,
        assignments,
        spec.seed,
        engine,
        jobs,
        progress,
        scores,
        former_search=former_search,
    )
    if first_draws is not None:
        trial = trial.first(first_draws)
    _refuse_the_impossible(trial, data)
    stages = stages_so_far(trial, data, history) if history else []
    extras, shared = first_draws is None, _shared_cautions(spec, data)
    announce_duration(trial, extras=extras)
    done = {}
    for analysis in spec.analyses:
        cautions = [caution for caution in shared if data.concerns(caution.text, analysis.id)]
        done[analysis.id] = analyze_one(trial.of(analysis), analysis, cautions, extras=extras)
    closed = list(closed_test(trial))
    intersections = [redrawn.result(statistics) for redrawn, statistics in closed]
    results = [analysed.result for analysed in done.values()]
    draws = {name: analysed.draws for name, analysed in done.items()}
    looks: dict[str, Any] = {}
    if history is None:
        results = _adjusted(trial, results, intersections)
    elif first_draws is None:
        results, looks = at_the_look(trial, data, history, stages, results, draws)
    results = list(map(partial(with_disagreements, spec), spec.analyses, results))
    summary = Summary(
        spec_sha256=spec_sha256(spec),
        population=subjects.population(np.ones(len(subjects), bool)),
        analyses=results,
        arms=_arm_sizes(spec, data) if spec.several_arms else None,
        intersections=intersections,
        looks=stages,
    )
    selection, imputed, found_scores = {}, {}, {}
    for analysis in spec.analyses:
        part, analysed = trial.of(analysis), done[analysis.id]
        selection[analysis.id] = selection_table(part, data.external, analysis, analysed.fit)
        if analysed.imputed:
            names = data.subjects["subject"].iloc[part.members]
            imputed[analysis.id] = imputed_table(names, analysed.imputed)
        if (values := trial.score(analysis).values) is not None:
            found_scores[analysis.id] = values
    return Results(
        summary=summary,
        spec=spec,
        data=data,
        assignments=assignments_table(trial),
        selection=selection,
        draws=draws,
        imputed=imputed,
        scores=found_scores,
        intersections=intersections_table(trial, closed) if closed else None,
        looks=looks,
    )


def analyze_look(
    spec: Spec,
    data: Prepared,
    number: int | None,
    earlier: Results | None,
    reasons: LookReasons,
    **settings: Any,
) -> Results:
    """Run every analysis, at look `number` if the spec has looks.

    The `settings` go to `analyze_prepared`.
    """
    check_sequel(spec, number, earlier, reasons)
    if number is None:
        return analyze_prepared(spec, data, **settings)
    data, history = begin_look(spec, data, number, earlier, reasons)
    results = analyze_prepared(spec, data, history=history, **settings)
    if earlier:
        check_extension(earlier, results)
    return results


def _refuse_the_impossible(trial: HybridTrial, data: Prepared) -> None:
    spec = trial.spec
    redrawn = len(set(map(spec.contrast_of, spec.analyses))) + len(spec.intersections)
    check_draws(spec.inference.draws, len(data.randomized), redrawn)
    for analysis in spec.analyses:
        refuse_the_impossible(spec, trial.of(analysis).subjects, analysis)


def _arm_sizes(spec: Spec, data: Prepared) -> dict[str, int]:
    names = map(spec.data.arm.name_of, spec.active_arms)
    return {name: int((data.subjects["arm"] == name).sum()) for name in names}


def _shared_cautions(spec: Spec, data: Prepared) -> list[Caution]:
    found = [Caution(cast(WarningCode, code), text) for code, text in data_cautions(spec, data)]
    doubt = implausible_design(spec, data)
    return [Caution("implausible_design", doubt), *found] if doubt else found


def _adjusted(
    trial: HybridTrial, results: list[AnalysisResult], intersections: list[Intersection]
) -> list[AnalysisResult]:
    if (spec := trial.spec).multiplicity is None:
        return results
    adjusted = adjusted_p_values(
        spec.multiplicity,
        {result.id: result.p_value for result in results},
        [(intersection.analyses, intersection.p_value) for intersection in intersections],
    )
    usual = normal_theory(trial, spec.family) if intersections else {}
    levels = {analysis.id: spec.inference_of(analysis).alpha for analysis in spec.analyses}
    changes = {
        name: {
            "p_adjusted": p,
            "p_adjusted_asymptotic": usual.get(name),
            "rejected": rejects(p, levels[name]),
        }
        for name, p in adjusted.items()
    }
    return [result.model_copy(update=changes.get(result.id)) for result in results]
