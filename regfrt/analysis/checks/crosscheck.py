"""Every run has the reference engine recompute the observed assignment, and stops on a difference.

A fault in the compiled code, or in its cache, would otherwise be repeated by `reproduce`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from regfrt.analysis.inference.cost import conformal_fits
from regfrt.analysis.trial.arm_comparison import ArmComparison, engine_for
from regfrt.engine import Draws, Fit, PValues
from regfrt.errors import VerificationError
from regfrt.progress import SILENT
from regfrt.support.arrays import Floats, Integers
from regfrt.support.text import listed

_TOLERANCE = 1e-6
_MOST_FITS = 400
"""The most conformal fits for which the whole selection is redone, which takes some seconds."""

Pairs = dict[str, tuple[Any, Any, float]]
"""For each figure compared: the compiled engine's value, the reference's, and their unit."""


def cross_check(comparison: ArmComparison, fit: Fit, tested: tuple[Draws, PValues] | None) -> str:
    """Have the reference engine redo the observed assignment, and say what it checked.

    `tested` is the randomization test, if that was run. A difference raises `VerificationError`.
    """
    analysis = comparison.analysis
    if comparison.engine == "reference" or analysis.models.uses_learners:
        return "The reference engine computed this analysis, and no second engine checked it."
    fixed = {"threshold": fit.threshold, "tuning": None, "bootstrap": 2}
    again = replace(
        comparison,
        analysis=analysis.model_copy(update=fixed),
        assignments=comparison.assignments[:1],
        probabilities=None,
        engine="reference",
        jobs=1,
        progress=SILENT,
    )
    if conformal_fits(comparison) <= _MOST_FITS:
        other = again.fit()
        pairs = _estimates(again, fit, other)
        if analysis.traits.pools:
            pairs["the subjects borrowed"] = fit.borrowed, other.borrowed, 1
        if fit.conformal_p is not None:
            pairs["the conformal p-values"] = fit.conformal_p, other.conformal_p, 1
        if tested:
            pairs["the test statistic"] = _statistic(again, fit, other, tested[0])
    else:
        pairs = _in_parts(again, fit)
    at = " at the chosen threshold" if analysis.tuning else ""
    words = f"For the observed assignment{at}, the reference engine recomputed {listed(pairs)}"
    if tested:
        pairs["the p-values"] = _p_values(comparison, *tested)
        words += "; from the statistics of all draws it recomputed the p-values"
    _require_agreement(analysis.id, pairs)
    return f"{words}. These agreed.{_unchecked(comparison)}"


def _unchecked(comparison: ArmComparison) -> str:
    """A sentence on the estimator's reported figures that neither engine computes, if any."""
    what = {
        "estimate": "The scores and the reported estimate, standard error and interval",
        "error": "The reported standard error and interval",
    }.get(comparison.outside_the_engines)
    return f" {what} are computed outside the engines, so no second engine checked them." * bool(
        what
    )


def _unit(comparison: ArmComparison) -> float:
    return 1.0 if comparison.analysis.is_ratio else comparison.under(0).scale


def _estimates(again: ArmComparison, fit: Fit, other: Fit) -> Pairs:
    on_scores, pairs = again.outside_the_engines == "estimate", Pairs()
    name = "the effect on the scores" if on_scores else "the estimate"
    pairs[name] = fit.estimate, other.estimate, _unit(again)
    if fit.treated_mean is not None:
        name = "both mean scores" if on_scores else "both means"
        pairs[name] = fit.means, other.means, again.under(0).scale
    if not again.estimator.resamples:
        reported = again.outside_the_engines == "nothing"
        name = "the standard error" if reported else "the test's standard error"
        pairs[name] = fit.se, other.se, _unit(again)
    if fit.covariance is not None and other.covariance is not None:
        pairs["the covariance"] = fit.covariance, other.covariance, again.frame.outcome_scale**2
    return pairs


def _statistic(again: ArmComparison, fit: Fit, other: Fit, draws: Draws) -> tuple[Any, Any, float]:
    """Return both engines' observed test statistic, and its unit.

    The draws run through other compiled code than the estimate does.
    """
    analysis = again.analysis
    plain = analysis.statistic == "estimate"
    if plain and analysis.traits.pools and not analysis.null:  # Spares a second selection.
        expected = other.estimate
    else:
        expected = again.test()[0].statistics[0, 0]
    return draws.statistics[0, fit.column], expected, _unit(again) if plain else 1


def _p_values(comparison: ArmComparison, draws: Draws, found: PValues) -> tuple[Any, Any, float]:
    analysis = comparison.analysis.for_an_engine()
    other = engine_for(analysis, "reference").p_values(
        comparison.under(comparison.analysis.null), analysis, draws, comparison.probabilities
    )
    return list(found.exact.values()), [other.exact[side] for side in found.exact], 1


def _in_parts(again: ArmComparison, fit: Fit) -> Pairs:
    """Recompute the estimate given who was borrowed, and some of the conformal p-values.

    This serves where the whole selection would take minutes.
    """
    analysis, borrowed = again.analysis, np.flatnonzero(fit.borrowed)
    taken = analysis.model_copy(update={"borrowing": "full", "conformal": None, "threshold": None})
    given = replace(_with_external(again, borrowed), analysis=taken)
    pairs = _estimates(again, fit, given.fit())
    estimate = next(iter(pairs))
    pairs[f"{estimate}, given who was borrowed"] = pairs.pop(estimate)
    # By the full method, a subject's p-value depends on no other external subject.
    if analysis.conformal and analysis.conformal.method == "full" and fit.conformal_p is not None:
        some = np.linspace(0, len(fit.borrowed) - 1, _MOST_FITS // 2).astype(np.int64)
        name = f"{len(some)} of the {len(fit.borrowed):,} conformal p-values"
        pairs[name] = fit.conformal_p[some], _with_external(again, some).fit().conformal_p, 1
    return pairs


def _with_external(comparison: ArmComparison, external: Integers) -> ArmComparison:
    frame = comparison.frame
    rows = np.append(np.arange(frame.trial_size), frame.trial_size + external)
    fewer = replace(
        frame,
        covariates=frame.covariates[rows],
        outcome=frame.outcome[rows],
        strata=None if frame.strata is None else frame.strata[rows],
    )
    return replace(comparison, frame=fewer)


def _require_agreement(analysis_id: str, pairs: Pairs) -> None:
    for name, (compiled, plain, unit) in pairs.items():
        ours: Floats = np.atleast_1d(np.asarray(compiled, float))
        theirs: Floats = np.atleast_1d(np.asarray(plain, float))
        differ = ~np.isclose(ours, theirs, rtol=_TOLERANCE, atol=_TOLERANCE * unit)
        if differ.any():
            raise VerificationError(
                f"Analysis {analysis_id!r}: the two engines disagree on {name} "
                f"({ours[differ][0]:.9g} from the compiled one, {theirs[differ][0]:.9g} from the "
                "reference), so there is no result. Set REGFRT_CACHE_DIR to an empty folder and "
                "run again. If they still disagree, use --engine reference and report the fault."
            )
