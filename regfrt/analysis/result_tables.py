"""The tables stored beside `results.json`: assignments, draws, selections and imputed values."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from regfrt.analysis.multiplicity.dunnett import Redrawn
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.engine import GRID, Draws, Fallback, Fit, PValues
from regfrt.spec.analyses import ALTERNATIVES, Analysis
from regfrt.spec.traits import TOO_FEW
from regfrt.support.arrays import Flags, Floats


def fallback_names(bits: int) -> list[str]:
    return [str(fallback.name) for fallback in Fallback if fallback & bits]


def assignments_table(trial: HybridTrial) -> pd.DataFrame:
    """Tabulate every assignment as a string with a letter for each subject.

    With several arms, the draws of one comparison follow those of another. A trend numbers the arms
    other than the control from 1, in the order of `data.arm`.
    """
    if not (spec := trial.spec).several_arms:
        return _lettered(trial, trial.assignments.treated.view(np.uint8), "CT")
    tables = {}
    for contrast in dict.fromkeys(map(spec.contrast_of, spec.analyses)):
        part = trial.comparing(contrast)
        codes, letters = part.assignments.arms, "C123456789"
        if codes is None:
            codes, letters = part.assignments.treated.view(np.uint8), "CT"
        tables[spec.data.arm.name_of_contrast(contrast)] = _lettered(part, codes, letters)
    return _stacked(tables, "treated")


def intersections_table(trial: HybridTrial, tested: list[tuple[Redrawn, Floats]]) -> pd.DataFrame:
    """Tabulate the assignments and statistics of each intersection of Dunnett's test.

    An arm is written as the position of its analysis in the intersection, from 1.
    """
    tables = {}
    for redrawn, statistics in tested:
        arms = redrawn.test.arms
        letters = (
            str(arms.index(code) + 1) if code in arms else "C" for code in range(max(arms) + 2)
        )
        table = _lettered(trial.among(tuple(sorted(arms))), redrawn.assignments, "".join(letters))
        tables[" ".join(member.id for member in redrawn.members)] = table.assign(
            statistic=statistics
        )
    return _stacked(tables, "analyses")


def _stacked(tables: dict[str, pd.DataFrame], name: str) -> pd.DataFrame:
    return pd.concat(tables, names=[name]).reset_index(level=0).reset_index(drop=True)


def _lettered(trial: HybridTrial, codes: NDArray[np.integer], alphabet: str) -> pd.DataFrame:
    """Spell each assignment with a letter for each code, and O for the subjects of other arms.

    The letters become the column's storage, so that no row is held as a Python string.
    """
    rows = trial.part_of[1] if trial.part_of else np.ones(codes.shape[1], bool)
    letters = np.full((len(codes), len(rows)), ord("O"), np.uint8)
    letters[:, slice(None) if rows.all() else rows] = np.frombuffer(alphabet.encode(), np.uint8)[
        codes
    ]
    starts = np.arange(len(codes) + 1, dtype=np.int64) * len(rows)
    strings = pa.LargeStringArray.from_buffers(
        len(codes), pa.py_buffer(starts), pa.py_buffer(letters.ravel())
    )
    return pd.DataFrame(
        {"draw": np.arange(len(codes)), "assignment": pd.array(strings, dtype="str")}
    )


def draws_table(
    analysis: Analysis, draws: Draws, p_values: PValues, probabilities: Floats | None
) -> pd.DataFrame:
    """Tabulate each draw's estimate and statistics, as `Results.draws` holds them."""
    rows = np.arange(len(draws.chosen))
    adaptive = analysis.threshold == "adaptive"
    thresholds = np.array(GRID if adaptive else [analysis.threshold], dtype=float)
    names = {bits: " ".join(fallback_names(bits)) for bits in set(draws.fallbacks.tolist())}
    estimates = draws.estimates[rows, draws.chosen]
    if analysis.is_ratio:  # As `Analysis.reported` does, but without a call for each draw.
        estimates = np.array(list(map(math.exp, np.minimum(estimates, 700).tolist())))
    columns = {
        "draw": rows,
        "estimate": estimates,
        "threshold": thresholds[draws.chosen],
        "borrowed": draws.borrowed[rows, draws.chosen],
        "probability": 1 / len(rows) if probabilities is None else probabilities,
        **{f"statistic_{name}": values for name, values in p_values.statistics.items()},
        "fallbacks": [names[bits] for bits in draws.fallbacks.tolist()],
    }
    if adaptive:
        columns |= {f"at_{at:.1f}": draws.statistics[:, column] for column, at in enumerate(GRID)}
    return pd.DataFrame(columns)


def no_draws_table(analysis: Analysis, fit: Fit) -> pd.DataFrame:
    """The table of draws for a test that needs none: the observed row, without a statistic."""
    columns = len(GRID) if fit.tuned else 1
    estimates = np.full((1, columns), fit.estimate)
    counts, chosen = np.full((1, columns), fit.borrowed.sum()), np.array([fit.column])
    draws = Draws(estimates, estimates * np.nan, counts, chosen, np.array([int(fit.fallbacks)]))
    statistics = dict.fromkeys(ALTERNATIVES, np.array([np.nan]))
    return draws_table(analysis, draws, PValues({}, None, statistics), None)


def imputed_table(subjects: pd.Series, columns: dict[str, Any]) -> pd.DataFrame:
    """Tabulate the imputed values by imputation and subject.

    A subject's visits keep their order.
    """
    table = pd.DataFrame(columns).sort_values(
        ["imputation", "row"], kind="stable", ignore_index=True
    )
    table.insert(0, "subject", subjects.iloc[table.pop("row")].reset_index(drop=True))
    return table.assign(type=np.where(table["imputation"], "MI", "CONDMEAN"))


def selection_table(
    trial: HybridTrial, read: pd.DataFrame, analysis: Analysis, fit: Fit
) -> pd.DataFrame:
    """Every external subject `read`, and why each was or was not borrowed."""
    subjects = trial.subjects
    external = ~subjects.in_trial
    prepared = np.flatnonzero(read["reason"] == "")
    used = prepared[subjects.used(trial.spec, analysis)[external]]

    def spread(values: Floats | Flags | None, otherwise: float | bool) -> Floats | Flags:
        column = np.full(len(read), otherwise)
        if values is not None and analysis.traits.pools:
            column[used] = values
        return column

    reason = read["reason"].to_numpy(object, copy=True)
    in_subgroup = subjects.in_subgroup(trial.spec, analysis)[external]
    reason[prepared] = np.where(in_subgroup, "outcome missing", "outside the subgroup")
    reason[used] = _reasons(analysis, fit) if analysis.traits.pools else analysis.traits.reasons[1]
    if analysis.prognostic:
        reason[used] = "the score was supplied"
    elif analysis.learns_score:
        trained = trial.score(analysis).values is not None
        words = analysis.traits.reasons[0 if trained else 1]
        trainees = subjects.pool.trainees(analysis)
        reason[read["eligible"].to_numpy()] = np.where(trainees, words, "outcome missing")
    return pd.DataFrame(
        {
            "subject": read["subject"],
            "source": read["source"],
            "conformal_p": spread(fit.conformal_p, np.nan),
            "borrowed": spread(fit.borrowed, False),
            "weight": spread(fit.weights, 0.0),
            "reason": reason,
            "sampling_odds": spread(fit.sampling_odds, np.nan),
        }
    )


def _reasons(analysis: Analysis, fit: Fit) -> list[str]:
    taken, left = analysis.traits.reasons
    if fit.conformal_p is not None and fit.threshold is not None:
        # Both are correctly rounded ratios of integers, so this is the engines' own comparison.
        above = fit.conformal_p > round(fit.threshold, 9)
        return np.where(above, taken if fit.borrowed.any() else TOO_FEW, left).tolist()
    return np.where(fit.borrowed, taken, left).tolist()
