"""From the replicates of each cell to the table of operating characteristics."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import pandas as pd

from regfrt.simulation import montecarlo
from regfrt.simulation.montecarlo import Estimate
from regfrt.simulation.replicate import AVERAGED, FIELDS, OF_A_FAMILY, TESTS, levels
from regfrt.simulation.setting import Setting, question
from regfrt.spec.analyses import ALTERNATIVES, Alternative, Analysis
from regfrt.support.arrays import Floats

TABLE_VERSION = 2
DIGITS = 8
"""Significant digits kept. Far finer than any Monte Carlo error, and coarser than the rounding
by which processors differ."""

_NORMAL = NormalDist()


def characteristics(settings: Sequence[Setting], records: Sequence[Floats]) -> pd.DataFrame:
    """A row for each cell and analysis, from the cells' (replicates, analyses, FIELDS)."""
    rows = []
    for setting, values in zip(settings, records, strict=True):
        analyses = setting.spec.analyses
        fields = {one.id: by_field(values[:, index]) for index, one in enumerate(analyses)}
        rows += [_row(setting, analysis, fields) for analysis in analyses]
    return pd.DataFrame(rows)


def by_field(values: Floats) -> dict[str, Floats]:
    """One analysis's (replicates, FIELDS) by name."""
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
    """1 - F(F^-1(1 - level) - effect / sd), the paper's model-based power, for a normal F."""
    if not sd.value > 0:
        return montecarlo.UNDEFINED
    signs = {"two_sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]
    critical, shift = _NORMAL.inv_cdf(1 - level / len(signs)), effect / sd.value
    power = sum(_NORMAL.cdf(sign * shift - critical) for sign in signs)
    slope = sum(sign * _NORMAL.pdf(sign * shift - critical) for sign in signs)
    return Estimate(power, abs(slope * shift) * sd.error / sd.value)


def _row(
    setting: Setting, analysis: Analysis, fields: dict[str, dict[str, Floats]]
) -> dict[str, Any]:
    cell, own, truth = setting.cell, fields[analysis.id], setting.true_effect(analysis)
    errors, sd = own["estimate"] - truth, montecarlo.standard_deviation(own["estimate"])
    estimates = {"bias": montecarlo.mean(errors), "sd": sd, "mse": montecarlo.mean(errors**2)}
    estimates |= {f"reject_{test}": montecarlo.mean(own[test]) for test in (*ALTERNATIVES, *TESTS)}
    level = levels(setting.spec.inference)
    for side in ALTERNATIVES:
        power = approximate_power(truth - analysis.null, sd, level[side], side)
        estimates[f"approximate_power_{side}"] = power
    estimates |= {name: montecarlo.mean(own[name]) for name in AVERAGED}
    if setting.spec.multiplicity:
        estimates |= {name: montecarlo.mean(own[name]) for name in OF_A_FAMILY}
    basis = setting.spec.basis_of(analysis)
    reference = _reference_for(analysis, setting.spec.analyses)
    estimates |= _ratios(own, fields[reference.id] if reference else None, truth, setting)
    return {
        "table_version": TABLE_VERSION,
        **cell._asdict(),
        "analysis": analysis.id,
        "test": basis.test,
        "guarantee": basis.guarantee,
        "true_effect": _rounded(truth),
        "rejection_is": "type I error" if setting.null_holds(analysis) else "power",
        "replicates": len(errors),
        "reference": reference.id if reference else "",
        **with_errors(estimates),
    }


def _reference_for(analysis: Analysis, analyses: Sequence[Analysis]) -> Analysis | None:
    """The first analysis of the same quantity and hypothesis that borrows nobody."""
    trial_only = (one for one in analyses if not one.traits.pools)
    return next((one for one in trial_only if question(one) == question(analysis)), None)


def _ratios(
    own: dict[str, Floats], reference: dict[str, Floats] | None, truth: float, setting: Setting
) -> dict[str, Estimate]:
    """Against the analysis without borrowing, on the same simulated trials."""
    names = ("mse_ratio", "reject_exact_ratio", "reject_tuned_once_ratio")
    if reference is None:
        return dict.fromkeys(names, montecarlo.UNDEFINED)
    side = setting.spec.inference.alternative
    pairs = (
        ((own["estimate"] - truth) ** 2, (reference["estimate"] - truth) ** 2),
        (own[f"exact_{side}"], reference[f"exact_{side}"]),
        (own[f"tuned_once_{side}"], reference[f"exact_{side}"]),
    )
    return {name: montecarlo.ratio(*pair) for name, pair in zip(names, pairs, strict=True)}


def _rounded(number: float) -> float:
    return float(f"{number:.{DIGITS}g}") if math.isfinite(number) else math.nan
