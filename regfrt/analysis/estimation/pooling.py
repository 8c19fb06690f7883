"""Rubin's rules, which pool the analyses of imputed data sets."""

import math

from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.support.arrays import Floats


def by_rubins_rules(estimates: Floats, variances: Floats, free: float | None) -> Wald:
    """Pool the sets' `estimates` and positive `variances`, on the working scale.

    The degrees of freedom are Barnard and Rubin's if one set's analysis has `free` of them, and
    otherwise Rubin's. Those are infinite, and so None, where all sets give the same estimate.
    """
    sets, within = len(estimates), float(variances.mean())
    between = (1 + 1 / sets) * float(estimates.var(ddof=1))
    share = between / (within + between)
    df = (sets - 1) / share**2 if share > 1e-12 else None
    if free is not None:
        seen = (free + 1) / (free + 3) * free * (1 - share)
        df = 1 / (share**2 / (sets - 1) + 1 / seen)
    return Wald(float(estimates.mean()), math.sqrt(within + between), df)
