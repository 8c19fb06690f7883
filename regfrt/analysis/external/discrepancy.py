"""What a bias bound or a prior works on, for any endpoint: three kinds of independent mean.

The effect t is the treated mean less the controls', and a source's discrepancy d its own mean less
the controls'. So any t and d with the variances Vt and Vd and the covariance C are such means, with
the variances Vt - C, C and Vd - C.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from regfrt.analysis.estimation.approximation import why_unreliable
from regfrt.analysis.external.means import Mean, arm_means, external_mean, standardised
from regfrt.analysis.external.standardization import Balance
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.engine import Fit
from regfrt.spec.endpoint import Endpoint
from regfrt.support.arrays import Flags


@dataclass(frozen=True)
class Groups:
    """The treated, control and external means, on the working scale at the trial's covariates."""

    treated: Mean
    control: Mean
    external: Sequence[Mean | str]
    """For each set of external subjects: its mean, or why it has none."""
    vague: float
    """The variance of a control mean of which next to nothing is known."""


class WithDiscrepancy(ArmComparison):
    """An estimator that joins the trial's own effect to a discrepancy of the external controls.

    The engines then analyse the trial alone.
    """

    def groups(
        self, alone: ArmComparison, fit: Fit, sources: list[tuple[Flags, Balance]]
    ) -> Groups | None:
        """Return the means of `groups_of`, for external `sources` that are balanced."""
        raise NotImplementedError


def groups_of(
    endpoint: Endpoint, alone: ArmComparison, fit: Fit, pooled: ArmComparison, sets: list[Flags]
) -> Groups | None:
    """Return the means on which a bias bound or a prior works; None if they have no variance.

    `fit` is the fit of the trial `alone`. Each of the `sets` picks some of the external subjects of
    `pooled`.
    """
    if why_unreliable(alone):
        return None
    if isinstance(pooled, WithDiscrepancy):
        balances = [standardised(pooled.frame, rows) for rows in sets]
        each = zip(sets, balances, strict=True)
        usable = [(rows, balance) for rows, balance in each if not isinstance(balance, str)]
        if (found := pooled.groups(alone, fit, usable)) is None:
            return None
        means = iter(found.external)
        placed = [balance if isinstance(balance, str) else next(means) for balance in balances]
        return replace(found, external=placed)
    frame, treated, probability = alone.frame, alone.assignments[0], endpoint.probability
    treated_mean, control_mean = arm_means(frame, treated, fit, probability=probability)
    if min(treated_mean.variance, control_mean.variance) <= (1e-7 * frame.scale) ** 2:
        return None
    external = [external_mean(pooled.frame, rows, probability=probability) for rows in sets]
    vague = int((~treated).sum()) * control_mean.variance
    return Groups(treated_mean, control_mean, external, vague)
