"""A simulated trial with interim analyses: its data at each look, and where it stops."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regfrt import core
from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.analysis.inference.conclusion import Conclusion
from regfrt.analysis.inference.deciders import conclude
from regfrt.analysis.interim.monitoring import (
    Seen,
    monitor,
    paths_of,
    power_ahead,
    stage_of,
    without_pooling,
)
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.designs.enrolment import Enrolment
from regfrt.designs.randomized_trial import RandomizedTrial
from regfrt.results import Look, Stage
from regfrt.simulation.scenario import Calendar
from regfrt.simulation.setting import Setting, belongs
from regfrt.simulation.simulated_trial import Observed, has_both_arms, observe, simulate_trial
from regfrt.spec.sources import CONTROL, TREATED
from regfrt.support.arrays import Flags, Floats, Integers


class Taken(NamedTuple):
    """One look at a simulated trial: its time, its data and each analysis's result."""

    stage: Stage
    time: float
    looks: dict[str, Look]
    conclusions: dict[str, Conclusion]
    trial: HybridTrial
    biased: Flags


def every_look(setting: Setting, replicate: int) -> list[Taken]:
    """Take every look at a replicate, even after a stop, so that other rules can be judged too."""
    spec, taken = setting.spec, list[Taken]()
    seen: dict[str, list[Seen | None]] = {planned.id: [] for planned in spec.sequential}
    for time, enrolled, data in cuts(setting, observe(setting, replicate)):
        trial, biased = simulate_trial(setting, replicate, data)
        stages = [*(earlier.stage for earlier in taken), stage_of(trial, len(taken) + 1, enrolled)]
        able = [planned for planned in spec.analyses if has_both_arms(trial.of(planned), planned)]
        found = {planned.id: conclude(trial.of(planned), planned) for planned in able}
        for analysis in spec.sequential:
            side = spec.inference_of(analysis).alternative
            part, own = trial.of(analysis), found.get(analysis.id)
            drawn = None
            if own and not own.closed:
                drawn = own.comparison.test_null(own.fit)[1].statistics[side]
            test = own.wald if own and isinstance(own.wald, Wald) else None
            if own and part.diagnostics(analysis).why_no_interval(own.fit):
                test = None
            se, df = (test.se, test.df) if test else (None, None)
            now = Seen(paths_of(part, analysis, drawn), own.fit.estimate if own else 0.0, se, df)
            now = replace(now, trial_only=without_pooling(part, analysis) if own else None)
            trend = found.get(spec.trend_analysis.id)
            if analysis is spec.primary and trend and drawn is not None:
                power = power_ahead(spec, stages, now, trend.fit.estimate)
                now = replace(now, conditional_power=power)
            seen[analysis.id].append(now)
        taken.append(Taken(stages[-1], time, monitor(spec, stages, seen), found, trial, biased))
        if stages[-1].last:
            break
    return taken


def cuts(setting: Setting, data: Observed) -> Iterator[tuple[float, int, Observed]]:
    """Each look's time, the subjects enrolled by then, and the data that it analyses."""
    plan, size = setting.spec.interim, len(data.entry)
    assert plan
    by_events, several = plan.information == "events", data.assignments.several
    arms = several.observed if several else np.where(data.assignments.treated[0], TREATED, CONTROL)
    known, end, counts = _known(setting, data, arms)
    moments, joined = np.sort(known[counts & np.isfinite(known)]), np.zeros(size, np.int64)
    for look in range(1, len(plan.looks) + 1):
        # If the information never comes, the last look is at the end of follow-up.
        due = plan.due(look)
        time = float(moments[due - 1]) if due <= len(moments) else end
        present = (data.entry if by_events else known) <= time
        joined[present & (joined == 0)] = look
        rows = np.flatnonzero(present)
        everyone = np.append(present, np.ones(len(data.biased), bool))
        outcome = data.outcome[everyone]
        if by_events:
            ends = np.append(time - data.entry[rows], np.full(len(data.biased), np.inf))
            outcome = outcome.until(ends)
        order = np.argsort(data.entry, kind="stable")
        enrolment = Enrolment(
            data.values, 1.0 * (arms == TREATED), arms, present, order, joined, look
        )
        draws = setting.spec.inference.draws
        trial = RandomizedTrial(
            setting.spec.randomization, enrolment.only(rows), data.seed, draws, core.choose_smallest
        )
        active = (TREATED, *range(2, len(setting.scenario.arms) + 1))
        cut = replace(
            data,
            covariates={name: values[everyone] for name, values in data.covariates.items()},
            assignments=replace(trial.pooled(active), several=trial if several else None),
            outcome=outcome,
            prognosis=None if data.prognosis is None else data.prognosis[rows],
            factors={name: codes[rows] for name, codes in data.factors.items()},
            sets={name: members[rows] for name, members in data.sets.items()},
        )
        yield time, int((data.entry <= time).sum()), cut


def _known(setting: Setting, data: Observed, arms: Integers) -> tuple[Floats, float, Flags]:
    """When each outcome or event is known, when follow-up ends, and who counts as information."""
    spec, size = setting.spec, len(arms)
    assert spec.interim
    in_trial = np.arange(len(data.outcome.values)) < size
    outcome = data.outcome.scored(setting.endpoint, data.covariates, in_trial)
    outcome = outcome.filled(setting.endpoint).for_analysis(spec.primary)[:size]
    covariates = {name: values[:size] for name, values in data.covariates.items()}
    counts = np.isin(arms, (CONTROL, *spec.active_arms)) & belongs(spec, spec.primary, covariates)
    counts &= data.sets.get(str(spec.primary.analysis_set), True)
    if spec.interim.information == "subjects":
        known = data.entry + (setting.scenario.calendar or Calendar()).delay
        return known, float(known.max()), counts & outcome.complete()
    times = outcome.event_times()
    assert times is not None
    return data.entry + times, float(np.nanmax(data.entry + outcome.comparable()[0])), counts
