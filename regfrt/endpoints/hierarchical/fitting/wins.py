"""Wins and losses of the treated against the controls, within the design's strata."""

import math
from dataclasses import replace

import numpy as np

from regfrt.analysis.estimation.influence import by_influence
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.data.outcome import Outcome
from regfrt.endpoints.hierarchical.estimators import OfWins
from regfrt.endpoints.hierarchical.outcome import Pairs, as_hierarchy
from regfrt.engine import Fallback, Fit, ModelFrame
from regfrt.support.arrays import Floats, cell_rows

TALLIES = ("wins", "losses", "ties", "missing")
"""What is counted among the pairs that reach a component. The `missing` are among the ties."""


class WinComparison(ArmComparison):
    serves = OfWins

    def scores(self, frame: ModelFrame) -> Floats:
        """Each subject's wins less losses against its whole stratum, over the stratum's size.

        The effect on these scores (Finkelstein and Schoenfeld, 1999) is the net benefit. For a
        ratio they are doubled.
        """
        pairs, found = Pairs(as_hierarchy(frame.whole_as(Outcome))), np.zeros(frame.trial_size)
        for rows in cell_rows(frame.stratum_codes):
            found[rows] = pairs.net(rows, rows) / len(rows)
        return 2 * found if self.analysis.is_ratio else found

    def estimated(self, fit: Fit) -> Fit:
        """Give the fit the win ratio, win odds or net benefit, and each component's tallies.

        A stratum's pairs are weighted by one over its size (Dong et al., 2018).
        """
        frame, treated = self.frame, self.assignments[0]
        outcome, strata = as_hierarchy(frame.whole_as(Outcome)), frame.stratum_codes
        pairs, absent = Pairs(outcome), np.isnan(outcome.parts)
        own = np.zeros((3, len(treated)))
        tallies = np.zeros((len(outcome.components), len(TALLIES)))
        for rows in cell_rows(strata):
            ours, theirs = rows[treated[rows]], rows[~treated[rows]]
            own[2, ours], own[2, theirs] = len(theirs), len(ours)
            for piece, at, won, lost in pairs.decided(ours, theirs):
                if not at:
                    tied = np.ones_like(won)
                tied ^= won | lost
                for counts, decided in zip(own, (won, lost), strict=False):
                    counts[ours[piece]] += decided.sum(axis=1)
                    counts[theirs] += decided.sum(axis=0)
                lacking = tied & (absent[ours[piece], at, None] | absent[theirs, at])
                tallies[at] += list(map(np.count_nonzero, (won, lost, tied, lacking)))
        weighted = own / np.bincount(strata)[strata]
        estimate, influence = _contrast(weighted, str(self.analysis.measure))
        plain = replace(
            fit,
            estimate=estimate,
            se=0.0 if influence is None else math.sqrt(influence @ influence),
            treated_mean=None,
            control_mean=None,
            details={
                f"component {at}": dict(zip(TALLIES, row, strict=True))
                for at, row in enumerate(tallies.tolist(), 1)
            },
        )
        if influence is None:
            return replace(plain, fallbacks=fit.fallbacks | Fallback.bounded_ratio)
        return by_influence(self, plain, influence, strata)


def _contrast(own: Floats, measure: str) -> tuple[float, Floats | None]:
    """The net benefit or the log ratio, and each subject's influence term.

    `own` (3, subjects) has the weighted wins, losses and pairs in which each subject has a part. A
    ratio that lacks a side has no influence terms, and gets half a pair of the least weight.
    """
    won, lost, pairs = own
    if measure == "net_benefit":
        net = float((won - lost).sum() / pairs.sum())
        return net, (won - lost - net * pairs) / (pairs.sum() / 2)
    if measure == "win_odds":
        won, lost = (pairs + won - lost) / 2, (pairs - won + lost) / 2
    wins, losses, half = float(won.sum()) / 2, float(lost.sum()) / 2, 0.5 / len(pairs)
    if min(wins, losses) < half / 2:
        return math.log(max(wins, half) / max(losses, half)), None
    return math.log(wins / losses), won / wins - lost / losses
