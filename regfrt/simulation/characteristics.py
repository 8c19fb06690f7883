"""Summarises the replicates of each cell as a table of operating characteristics."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from regfrt.simulation import montecarlo
from regfrt.simulation.montecarlo import Estimate
from regfrt.simulation.replicate import (
    AVERAGED,
    FIELDS,
    OF_A_FAMILY,
    OF_THE_LOOKS,
    STOPS,
    TESTS,
    levels,
)
from regfrt.simulation.setting import Setting, reference_for, rests_on_external_data
from regfrt.spec import Spec
from regfrt.spec.analyses import ALTERNATIVES, Alternative, Analysis
from regfrt.support.arrays import Floats
from regfrt.support.numbers import rejects

TABLE_VERSION = 2
DIGITS = 8
"""The significant digits kept in the table.

They are far finer than any Monte Carlo error, and coarser than the rounding by which processors
differ.
"""

Fields = dict[str, dict[str, Floats]]
"""A cell's results, each of shape (replicates,), by analysis and then by field."""

_NORMAL = NormalDist()


def characteristics(settings: Sequence[Setting], records: Sequence[Floats]) -> pd.DataFrame:
    """The operating characteristics, with a row for each cell and analysis.

    `records` has an array (replicates, analyses, FIELDS) for each setting.
    """
    trials = []
    for setting, values in zip(settings, records, strict=True):
        names = [analysis.id for analysis in setting.spec.analyses]
        trials.append({name: by_field(values[:, at]) for at, name in enumerate(names)})
    rows = [
        _row(setting, analysis, fields)
        for setting, fields in zip(settings, trials, strict=True)
        for analysis in setting.spec.analyses
    ]
    worst = _worst_errors(settings, trials)
    return pd.DataFrame([row | more for row, more in zip(rows, worst, strict=True)])


def on_own_sides(spec: Spec, table: pd.DataFrame) -> pd.DataFrame:
    """Add columns such as `reject_own` to the table, for the side that each row tests."""
    sides = {analysis.id: spec.inference_of(analysis).alternative for analysis in spec.analyses}
    own = [table["analysis"].map(sides) == side for side in ALTERNATIVES]
    columns = {}
    for name in table.filter(like="two_sided"):
        by_side = [table[name.replace("two_sided", side)] for side in ALTERNATIVES]
        columns[name.replace("two_sided", "own")] = np.select(own, by_side)
    return table.assign(**columns)


def by_field(values: Floats) -> dict[str, Floats]:
    """Split one analysis's array (replicates, FIELDS) into its columns, by field name."""
    return dict(zip(FIELDS, values.T, strict=True))


def with_errors(estimates: dict[str, Estimate]) -> dict[str, float]:
    """Each estimate's column, followed by that of its Monte Carlo standard error."""
    return {
        name + suffix: _rounded(number)
        for name, estimate in estimates.items()
        for suffix, number in zip(("", "_mcse"), estimate, strict=True)
    }


def approximate_power(
    effect: float, sd: Estimate, level: float, alternative: Alternative
) -> Estimate:
    """The model-based power, 1 - F(F^-1(1 - level) - effect / sd), for a normal F."""
    if not sd.value > 0:
        return montecarlo.UNDEFINED
    signs = {"two_sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]
    critical, shift = _NORMAL.inv_cdf(1 - level / len(signs)), effect / sd.value
    power = sum(_NORMAL.cdf(sign * shift - critical) for sign in signs)
    slope = sum(sign * _NORMAL.pdf(sign * shift - critical) for sign in signs)
    return Estimate(power, abs(slope * shift) * sd.error / sd.value)


def _row(setting: Setting, analysis: Analysis, fields: Fields) -> dict[str, Any]:
    cell, own, truth = setting.cell, fields[analysis.id], setting.true_effect(analysis)
    block, interim = setting.scenario.trials_per_registry, setting.spec.interim
    mean = partial(montecarlo.mean, block=block)
    errors, sd = own["estimate"] - truth, montecarlo.standard_deviation(own["estimate"], block)
    estimates = {"bias": mean(errors), "sd": sd, "mse": mean(errors**2)}
    estimates |= {f"reject_{test}": mean(own[test]) for test in (*ALTERNATIVES, *TESTS)}
    level = levels(inference := setting.spec.inference_of(analysis))
    for side in ALTERNATIVES:
        power = approximate_power(truth - analysis.null, sd, level[side], side)
        estimates[f"approximate_power_{side}"] = montecarlo.UNDEFINED if interim else power
    estimates |= {name: mean(own[name]) for name in AVERAGED}
    if setting.spec.multiplicity:
        estimates |= {name: mean(own[name]) for name in OF_A_FAMILY}
    if interim:
        estimates |= {name: mean(own[name]) for name in OF_THE_LOOKS}
        for stop, look in product(STOPS, range(1, len(interim.looks) + 1)):
            estimates[f"{stop}_at_{look}"] = mean(1.0 * (own[stop] == look))
    validity = setting.spec.validity_of(analysis)
    reference = reference_for(setting.spec, analysis)
    alone = fields[reference.id] if reference else None
    estimates |= _ratios(own, alone, truth, inference.alternative, block)
    return {
        "table_version": TABLE_VERSION,
        **cell._asdict(),
        "analysis": analysis.id,
        "test": validity.test,
        "guarantee": validity.guarantee,
        "true_effect": _rounded(truth),
        "rejection_is": "type I error" if setting.null_holds(analysis) else "power",
        "replicates": len(errors),
        "reference": reference.id if reference else "",
        **with_errors(estimates),
    }


def _worst_errors(
    settings: Sequence[Setting], trials: Sequence[Fields]
) -> Iterator[dict[str, float]]:
    """For each row, its analysis's worst type I error at these sizes, and a power to compare.

    That power is the trial-only analysis's, tested at the larger of the worst error and the
    significance level.
    """
    spec, block = settings[0].spec, settings[0].scenario.trials_per_registry
    worst: dict[object, Estimate] = {}
    for setting, fields in zip(settings, trials, strict=True):
        for analysis in spec.analyses:
            if rests_on_external_data(spec, analysis) and setting.null_holds(analysis):
                key, side = (setting.cell[:3], analysis.id), spec.inference_of(analysis).alternative
                error = montecarlo.mean(fields[analysis.id][side], block)
                worst[key] = max(error, worst.get(key, error))
    for setting, fields in zip(settings, trials, strict=True):
        for analysis in spec.analyses:
            error = worst.get((setting.cell[:3], analysis.id), montecarlo.UNDEFINED)
            power, reference = montecarlo.UNDEFINED, reference_for(spec, analysis)
            if reference and math.isfinite(error.value) and not setting.null_holds(analysis):
                level = max(error.value, spec.inference_of(analysis).alpha)
                rejected = [rejects(p, level) for p in fields[reference.id]["p_value"]]
                power = montecarlo.mean(np.array(rejected, float), block)
            yield with_errors({"worst_error": error, "power_alone_at_worst_error": power})


def _ratios(
    own: dict[str, Floats],
    reference: dict[str, Floats] | None,
    truth: float,
    side: Alternative,
    block: int,
) -> dict[str, Estimate]:
    """The ratios of MSE and rejection rates to those without borrowing, on the same trials."""
    names = ("mse_ratio", "reject_exact_ratio", "reject_tuned_once_ratio")
    if reference is None:
        return dict.fromkeys(names, montecarlo.UNDEFINED)
    pairs = (
        ((own["estimate"] - truth) ** 2, (reference["estimate"] - truth) ** 2),
        (own[f"exact_{side}"], reference[f"exact_{side}"]),
        (own[f"tuned_once_{side}"], reference[f"exact_{side}"]),
    )
    return {name: montecarlo.ratio(*pair, block) for name, pair in zip(names, pairs, strict=True)}


def _rounded(number: float) -> float:
    return float(f"{number:.{DIGITS}g}") if math.isfinite(number) else math.nan
