"""Randomization p-values from the statistics of all assignments."""

import numpy as np

from regfrt.engine import Draws, Floats, Problem, PValues
from regfrt.reference.sample import TIE, effect_scale
from regfrt.spec.analyses import Alternative, Analysis


def p_values(
    problem: Problem, analysis: Analysis, draws: Draws, probabilities: Floats | None
) -> PValues:
    """Refer row 0 to all rows, weighted by `probabilities`, or equally if that is None."""
    rows = np.arange(len(draws.statistics))
    weights = np.ones(len(rows)) if probabilities is None else probabilities
    tie = TIE * (1.0 if analysis.statistic == "studentized" else effect_scale(problem, analysis))
    adaptive = analysis.threshold == "adaptive"
    combined = adaptive and analysis.tuning is not None and analysis.tuning.test == "combined"
    directed: dict[Alternative, Floats] = {
        "two_sided": np.abs(draws.statistics),
        "greater": draws.statistics,
        "less": -draws.statistics,
    }
    exact, tuned_once, statistics = {}, {}, {}
    for alternative, values in directed.items():
        by_threshold = np.array([_share_at_least(column, weights, tie) for column in values.T])
        if combined:
            statistic, statistic_tie = -np.log(by_threshold).sum(axis=0), TIE
        else:
            statistic, statistic_tie = values[rows, draws.chosen], tie
        statistics[alternative] = statistic
        exact[alternative] = float(_share_at_least(statistic, weights, statistic_tie)[0])
        tuned_once[alternative] = float(by_threshold[draws.chosen[0], 0])
    return PValues(exact, tuned_once if adaptive else None, statistics)


def _share_at_least(values: Floats, weights: Floats, tie: float) -> Floats:
    """For each row, the p-value that it would have as the observed one."""
    order = np.argsort(values, kind="stable")
    tails = np.cumsum(weights[order][::-1])[::-1]
    return tails[np.searchsorted(values[order], values - tie)] / tails[0]
