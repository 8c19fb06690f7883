"""The smallest trial at which an analysis reaches the target power."""

import math
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import pandas as pd

from regfrt.simulation import montecarlo
from regfrt.simulation.characteristics import TABLE_VERSION, by_field, with_errors
from regfrt.simulation.chunks import Runner
from regfrt.simulation.montecarlo import Estimate
from regfrt.simulation.resolved_scenario import Plan
from regfrt.simulation.scenario import Cell, Scenario, TargetPower
from regfrt.simulation.setting import reference_for
from regfrt.spec.analyses import Analysis

_NORMAL = NormalDist()


def sample_sizes(plan: Plan, target: TargetPower, runner: Runner) -> pd.DataFrame:
    """Every size tried for each analysis, in ascending order, with the one found marked."""
    wanted = [
        planned for planned in plan.spec.analyses if planned.id in (target.analyses or [planned.id])
    ]
    searches = {planned.id: _search(plan, target, planned, runner) for planned in wanted}
    found = {row["analysis"]: row for rows in searches.values() for row in rows if row["found"]}
    for analysis in wanted:
        reference = reference_for(plan.spec, analysis, wanted)
        if reference and reference is not analysis and {analysis.id, reference.id} <= set(found):
            saved = found[reference.id]["trial_size"] - found[analysis.id]["trial_size"]
            found[analysis.id] |= {"reference": reference.id, "subjects_saved": saved}
    return pd.DataFrame([row for rows in searches.values() for row in rows])


def first_to_reach(reaches: Callable[[int], bool], start: int, largest: int) -> int | None:
    """Search for a number that `reaches` while the one before does not; None if `largest` fails."""
    low, high = 0, min(start, largest)
    while not reaches(high):
        if high == largest:
            return None
        low, high = high, min(2 * high, largest)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return high


def _search(
    plan: Plan, target: TargetPower, analysis: Analysis, runner: Runner
) -> list[dict[str, Any]]:
    scenario, block = plan.scenario, plan.scenario.trials_per_registry
    side, family = plan.spec.inference_of(analysis).alternative, plan.spec.multiplicity
    if family and analysis.id not in family.analyses:
        family = None
    needed = dict.fromkeys([analysis.id, *(family.analyses if family else [])])
    by_id = {planned.id: planned for planned in plan.spec.analyses}
    analyses = [by_id[name].model_copy(update={"exact_ci": False}) for name in needed]
    alone = plan.spec.model_copy(update={"analyses": analyses, "multiplicity": family})
    tried: dict[int, Estimate] = {}
    events: dict[int, Estimate] = {}

    def reaches(units: int) -> bool:
        cell = _cell(scenario, target, units)
        setting = replace(plan.setting(cell), spec=alone)
        label = f"simulated trials of {sum(scenario.arm_sizes(cell))} for {analysis.id}"
        fields = by_field(runner.records([setting], label)[0][:, 0])
        tried[units] = montecarlo.mean(fields["reject_adjusted" if family else side], block)
        events[units] = montecarlo.mean(fields["events"], block)
        return tried[units].value >= target.power

    base = scenario.grid.sizes[0]
    largest = target.largest_trial * base.control // sum(scenario.arm_sizes(base))
    unit = scenario.unit_size
    found = first_to_reach(reaches, base.control // unit, max(1, largest // unit))
    rows = []
    for units, power in sorted(tried.items()):
        cell = _cell(scenario, target, units)
        size = sum(scenario.arm_sizes(cell))
        share = _relative_error(plan, analysis, target, power) if units == found else math.nan
        rows.append(
            {
                "table_version": TABLE_VERSION,
                **cell._asdict(),
                "analysis": analysis.id,
                "target_power": target.power,
                "replicates": scenario.replicates,
                "found": units == found,
                **with_errors({"power": power, "trial_size": Estimate(size, size * share)}),
                **with_errors({"events": events[units]}),
                "reference": "",
                "subjects_saved": math.nan,
            }
        )
    return rows


def _cell(scenario: Scenario, target: TargetPower, units: int) -> Cell:
    """The cell of a trial with `units` control subjects, or control clusters."""
    base, unit = scenario.grid.sizes[0], scenario.unit_size
    treated = max(1, round(units * base.treated / base.control))
    truth = (target.effect, target.hidden_bias, target.biased_share)
    return Cell(treated * unit, units * unit, base.external, *truth)


def _relative_error(plan: Plan, analysis: Analysis, target: TargetPower, power: Estimate) -> float:
    """The relative Monte Carlo error of a sample size, if power follows the normal-theory curve."""
    quantile = _NORMAL.inv_cdf(target.power)
    distance = quantile + _NORMAL.inv_cdf(1 - plan.spec.inference_of(analysis).two_sided_alpha / 2)
    error = math.sqrt(target.power * (1 - target.power) / plan.scenario.replicates)
    if plan.scenario.trials_per_registry > 1:
        error = max(error, power.error)
    return 2 * error / (_NORMAL.pdf(quantile) * distance)
