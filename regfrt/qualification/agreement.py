"""The comparison of the two engines, draw by draw."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.engine import Fallback

TOLERANCE = 1e-8
"""The largest difference allowed between the engines.

It is relative to the larger of the value and its scale: the outcome's, or 1 if it has no unit.
"""


def disagreements(comparison: ArmComparison) -> list[str]:
    """Run both engines, and describe each quantity in which they differ; none if they agree.

    Everything that an engine returns is compared: the observed fit, every draw and the p-values.
    Counts, selections and fallbacks must be equal.
    """
    core, reference = (
        dict(_quantities(replace(comparison, engine=name))) for name in ("core", "reference")
    )
    found = [f"{name}: given by one engine only" for name in sorted(core.keys() ^ reference.keys())]
    for name in core:
        if name in reference:
            found += _differences(name, core[name], reference[name], _scale(name, comparison))
    return found


def _quantities(comparison: ArmComparison) -> Iterator[tuple[str, np.ndarray]]:
    yield from _flatten("fit", comparison.fit())
    draws, p_values = comparison.test()
    yield from _flatten("draws", draws)
    yield from _flatten("p_values", p_values)


def _flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _flatten(f"{name}.{key}", part)
    elif value is not None:
        yield name, np.atleast_1d(np.asarray(value, float))


def _scale(name: str, comparison: ArmComparison) -> float:
    """The scale of the named quantity, or 0 for one that must be equal."""
    analysis, frame = comparison.analysis, comparison.under(0)
    outcome = frame.outcome_scale
    effect = 1.0 if analysis.is_ratio else outcome
    discrete = name.endswith(("borrowed", "chosen", "fallbacks", "penalty", "structure"))
    if discrete and name != "fit.effective_borrowed":
        return 0.0
    if name.endswith("_mean"):
        return outcome
    if name.endswith(("squared_bias", "variance")):
        return effect**2
    if name.endswith(("estimate", "estimates", ".se")):
        return effect
    if name == "draws.statistics" or (".statistics." in name and not analysis.combined):
        return effect if analysis.statistic == "estimate" else 1.0
    return 1.0


def _differences(name: str, core: np.ndarray, reference: np.ndarray, scale: float) -> list[str]:
    if core.shape != reference.shape:
        return [f"{name}: shape {core.shape} in core, {reference.shape} in reference"]
    allowed = TOLERANCE * np.maximum(scale, np.abs(reference))
    agree = np.abs(core - reference) <= allowed if scale else core == reference
    if name == "fit.sampling_odds":  # The only quantity that may be undefined.
        agree |= np.isnan(core) & np.isnan(reference)
    if agree.all():
        return []
    first = tuple(np.argwhere(~agree)[0].tolist())
    in_core, in_reference = (_show(name, values[first]) for values in (core, reference))
    return [
        f"{name}: {(~agree).sum()} of {agree.size} differ, first at {list(first)}: "
        f"{in_core} in core, {in_reference} in reference"
    ]


def _show(name: str, value: float) -> str:
    if name.endswith("fallbacks"):
        return Fallback(int(value)).name or "none"
    return f"{value:.15g}"
