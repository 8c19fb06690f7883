"""One look of a real trial: what it takes from the earlier ones, and what it adds to them."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from regfrt.analysis.interim.boundaries import Paths
from regfrt.analysis.interim.look_remarks import with_decision
from regfrt.analysis.interim.monitoring import (
    Seen,
    TrialOnly,
    monitor,
    paths_of,
    power_ahead,
    stage_of,
    without_pooling,
)
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.data.checks import between_looks
from regfrt.data.prepared import Prepared
from regfrt.errors import RefusedError, SpecError, VerificationError, advice_to_retake
from regfrt.results import AnalysisResult, Look, Results, Stage, Summary
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.visits import first_out_of_order
from regfrt.support.text import listed

_FREE_OF_THE_HYPOTHESIS = {"label", "unit", "min", "max", "missing", "landmarks"}
"""The keys of an endpoint that may be amended after a look."""
_OF_THE_VISITS = {"visits", "columns", "at"}
_FACTS_OF_THE_TRIAL = {"randomization", "data.arm", "visits"}
"""The parts of a spec that describe the trial, and so can turn out to be wrong."""
_RESULTS_VERSION = Summary.model_fields["results_version"].default
_NEARLY_ALL = 0.9
"""A last look with less of the planned information needs a reason."""


class LookReasons(NamedTuple):
    """The user's reasons for retaking or ending at a look, and for going on past a boundary."""

    reason: str | None = None
    continued_because: str | None = None

    @classmethod
    def of(cls, *given: str | None) -> "LookReasons":
        return cls(
            *((text or "").strip().encode(errors="replace").decode() or None for text in given)
        )


@dataclass(frozen=True)
class History:
    """What a look is given besides its data."""

    stages: list[Stage] = field(default_factory=list)
    looks: dict[str, list[Look]] = field(default_factory=dict)
    """The earlier looks of each analysis, by its id."""
    paths: pd.DataFrame = field(default_factory=pd.DataFrame)
    corrections: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The values corrected between looks, up to and including this look."""
    reasons: LookReasons = field(default_factory=LookReasons)

    @classmethod
    def before(cls, number: int, summary: Summary, tables: dict[str, pd.DataFrame]) -> "History":
        """Build the history of look `number`, from what it or the look before has stored."""
        looks = {
            result.id: [look for look in result.looks_so_far if look.number < number]
            for result in summary.analyses
            if result.look
        }
        paths, reasons = tables["paths"][tables["paths"]["look"] < number], LookReasons()
        for stage in summary.looks[number - 1 : number]:
            reasons = LookReasons(stage.reason, stage.continued_because)
        corrections = tables.get("corrections", pd.DataFrame())
        return cls(summary.looks[: number - 1], looks, paths, corrections, reasons)


def check_sequel(
    spec: Spec, number: int | None, earlier: Results | None, reasons: LookReasons
) -> None:
    """Refuse a look that cannot follow the `earlier` one. This needs no new data."""
    if spec.interim is None:
        if number is not None or earlier or any(reasons):
            raise RefusedError("The spec has no `interim` section, so it has no looks.")
        return
    if number is None or not 1 <= number <= len(spec.interim.looks):
        raise RefusedError(
            f"The spec plans {len(spec.interim.looks)} looks. Say which this is: --look N. To add "
            "a look, amend `interim.looks`."
        )
    taken = earlier.summary.looks if earlier else []
    if len(taken) != number - 1 or (earlier and not taken):
        needed = f"the run folder of look {number - 1} as" if number > 1 else "no"
        given = f" That one is of look {len(taken)}." if taken else ""
        advice = (
            " If the folder is lost, take that look again on the same files. If a planned look was "
            "left out, give this one the next number, and amend `interim.looks` if it is the last."
        )
        raise RefusedError(f"Look {number} needs {needed} --earlier.{given}{advice * (number > 1)}")
    if earlier is None:
        return
    if taken[-1].last:
        raise RefusedError(
            f"Look {number - 1} was the last: it spent all of the significance level. To analyse "
            f'later or corrected data, take look {number - 1} again with --reason "...".'
        )
    check_unchanged(earlier.spec, spec, number - 1)
    looks = (earlier[analysis.id].look for analysis in (earlier.spec.primary, *earlier.spec.family))
    crossed = any(look and look.decision in ("efficacy", "futility") for look in looks)
    if crossed and not reasons.continued_because:
        raise RefusedError(
            f"Look {number - 1} crossed a boundary, as its closed report shows. To go on all the "
            'same, say why: --continue-because "...".'
        )


def check_unchanged(old: Spec, new: Spec, look: int, *, from_the_start: bool = False) -> None:
    """Refuse an amendment of what that look's draws, hypotheses or spending rest on.

    If the looks are taken again `from_the_start`, the design, the arms and the list of visits may
    be corrected. The visit that is compared may change only if the visits were out of order.
    """

    def fixed(spec: Spec) -> dict[str, object]:
        assert spec.interim
        found = spec.model_dump(include={"seed", "inference", "randomization", "multiplicity"})
        found |= {"data.arm": spec.data.arm, "primary analysis": spec.primary.id}
        found["interim.information"] = spec.interim.information
        for analysis in spec.sequential:
            subgroup = spec.subgroups.get(str(analysis.subgroup))
            endpoint = spec.endpoint_of(analysis)
            if endpoint.visit_list() and not first_out_of_order(endpoint.visit_list()):
                found[f"visit compared of {analysis.id}"] = endpoint.summary(None)
            own = {
                "endpoint": endpoint.model_dump(exclude=_FREE_OF_THE_HYPOTHESIS | _OF_THE_VISITS),
                "visits": endpoint.model_dump(include=_OF_THE_VISITS),
                "subgroup": subgroup and subgroup.model_dump(exclude={"label"}),
                "treated": spec.arms_of(analysis),
                "control": spec.contrast_of(analysis).control,
                "analysis_set": analysis.analysis_set
                and spec.analysis_sets[analysis.analysis_set].where,
                "spending": spec.spending_of(analysis),
                "alternative": spec.inference_of(analysis).alternative,
                **analysis.model_dump(include={"measure", "null_effect"}),
            }
            found |= {f"{key} of {analysis.id}": value for key, value in own.items()}
        return found

    before, now = fixed(old), fixed(new)
    changed = [key for key in now if key in before and before[key] != now[key]]
    factual = _FACTS_OF_THE_TRIAL.issuperset(key.partition(" of ")[0] for key in changed)
    if changed and not (factual and from_the_start):
        advice = f" If the earlier spec misstated the trial, keep this one. {advice_to_retake(1)}"
        raise SpecError(
            f"The spec has another {listed(f'`{key}`' for key in changed)} than at look {look}. "
            "The draws and the alpha spent depend on that, so it cannot change after a look. "
            f"Amend it back.{advice * factual}"
        )


def begin_look(
    spec: Spec, data: Prepared, number: int, earlier: Results | None, reasons: LookReasons
) -> tuple[Prepared, History]:
    """Return the data marked with the look at which each subject joined, and the history."""
    if earlier is None:
        joined = np.ones(len(data.randomized), np.int64)
        return replace(data, joined=joined, look=1), History(reasons=reasons)
    data = replace(data, joined=between_looks.joined_at(number, earlier.data, data), look=number)
    history = History.before(number, earlier.summary, earlier.looks)
    if (version := earlier.summary.results_version) < _RESULTS_VERSION:
        latest = history.stages[-1].model_copy(update={"results_version": version})
        history = replace(history, stages=[*history.stages[:-1], latest])
    found = [history.corrections, between_looks.corrections(spec, number, earlier.data, data)]
    every = pd.concat([table for table in found if len(table)] or found, ignore_index=True)
    return data, replace(history, corrections=every, reasons=reasons)


def stages_so_far(trial: HybridTrial, data: Prepared, history: History) -> list[Stage]:
    """Return the earlier looks and this one, which is refused if its information is too little."""
    assert trial.spec.interim
    corrections = history.corrections
    corrected = int((corrections["look"] == data.look).sum()) if len(corrections) else 0
    stage = stage_of(trial, data.look, len(data.randomized))
    holds = f"Look {data.look} has {stage.reached:,} {trial.spec.interim.information}"
    if stage.reached <= max((earlier_stage.reached for earlier_stage in history.stages), default=0):
        advice = (
            " If the trial has ended with no more than at the look before, amend `interim.planned` "
            f'to {stage.reached}, and take look {data.look - 1} again on them with --reason "...".'
        )
        raise RefusedError(
            f"{holds}, which adds no information. Check that these are its data."
            + advice * bool(history.stages)
        )
    if stage.last and stage.information < _NEARLY_ALL and not history.reasons.reason:
        raise RefusedError(
            f"{holds}, of {trial.spec.interim.planned:,} planned, and as the last would spend all "
            'that is left. If the trial does end here, say why: --reason "...".'
        )
    own = stage.model_copy(update={"corrections": corrected, **history.reasons._asdict()})
    return [*history.stages, own]


def at_the_look(
    trial: HybridTrial,
    data: Prepared,
    history: History,
    stages: list[Stage],
    results: list[AnalysisResult],
    draws: dict[str, pd.DataFrame],
) -> tuple[list[AnalysisResult], dict[str, pd.DataFrame]]:
    """Return the results with the boundaries' decisions, and the tables of `Results.looks`."""
    spec, by_id = trial.spec, {result.id: result for result in results}
    seen, tables = {}, [history.paths]
    assert spec.interim
    for analysis in spec.sequential:
        result, part = by_id[analysis.id], trial.of(analysis)
        statistics = draws[analysis.id][f"statistic_{result.alternative}"].to_numpy(float)
        paths = paths_of(part, analysis, statistics if result.draws else None)
        now = Seen(paths, analysis.working(result.estimate), result.se, result.df)
        now = replace(now, trial_only=without_pooling(part, analysis))
        if analysis is spec.primary:
            trend = by_id[spec.trend_analysis.id]
            power = power_ahead(spec, stages, now, analysis.working(trend.estimate))
            now = replace(now, conditional_power=power if result.draws else None)
        seen[analysis.id] = [*_seen_before(analysis, history), now]
        tables.append(_table(analysis, data.look, paths))
    each = [monitor(spec, stages[:number], seen) for number in range(1, len(stages) + 1)]
    stored = {
        "enrolled": pd.DataFrame({"subject": data.randomized["subject"], "look": data.joined}),
        "paths": pd.concat([table for table in tables if len(table)], ignore_index=True),
    }
    if len(history.corrections):
        stored["corrections"] = history.corrections
    looks = {name: [found[name] for found in each if name in found] for name in by_id}
    return [with_decision(result, looks[result.id], stages) for result in results], stored


def _table(analysis: Analysis, look: int, paths: Paths) -> pd.DataFrame:
    columns = {"id": analysis.id, "look": look, "draw": np.arange(len(paths.extends))}
    own = {"extends": paths.extends, "probability": paths.probabilities}
    return pd.DataFrame(columns | own | {"statistic": paths.statistics})


def _seen_before(analysis: Analysis, history: History) -> list[Seen | None]:
    seen: list[Seen | None] = [None] * len(history.stages)
    for look in history.looks.get(analysis.id, []):
        stored = history.paths
        rows = stored[(stored["id"] == analysis.id) & (stored["look"] == look.number)]
        if rows.empty:
            raise VerificationError(
                f"The paths of {analysis.id!r} at look {look.number} are missing."
            )
        statistics, probabilities = rows[["statistic", "probability"]].to_numpy(float).T
        paths = Paths(statistics, probabilities, rows["extends"].to_numpy(np.int64), look.tolerance)
        estimate, alone = analysis.working(look.estimate), None
        if look.trial_only_estimate is not None:
            centre = analysis.working(look.trial_only_estimate)
            alone = TrialOnly(centre, look.trial_only_se, look.trial_only_df)
        seen[look.number - 1] = Seen(
            paths, estimate, look.se, look.df, look.conditional_power, alone
        )
    return seen


def check_extension(earlier: Results, now: Results) -> None:
    """Stop unless the draws begin as the stored ones did, whatever software made those."""
    names = [
        results.data.subjects.query("group != 'external'")["subject"] for results in (earlier, now)
    ]
    places = pd.Index(names[1]).get_indexer(names[0])
    before = {analysis.id for analysis in earlier.spec.sequential}
    shared = [analysis for analysis in now.spec.sequential if analysis.id in before]
    for analysis in {now.spec.contrast_of(analysis): analysis for analysis in shared}.values():
        old, new = (_letters(results, analysis) for results in (earlier, now))
        paths = now.looks["paths"]
        extends = paths["extends"][(paths["id"] == analysis.id) & (paths["look"] == now.data.look)]
        if not np.array_equal(old[extends.to_numpy()][:, places >= 0], new[:, places[places >= 0]]):
            raise VerificationError(
                "The draws of this look do not extend those of the one before, so there is no "
                "result. Report the fault. Take this look with the release of regfrt that took "
                "that one, or take all looks again with this release, each on its own files."
            )


def _letters(results: Results, analysis: Analysis) -> np.ndarray:
    table, spec = results.assignments, results.spec
    if spec.several_arms:
        table = table[
            table["treated"] == spec.data.arm.name_of_contrast(spec.contrast_of(analysis))
        ]
    return np.frombuffer("".join(table["assignment"]).encode(), np.uint8).reshape(len(table), -1)
